"""The extensive form (deterministic equivalent) as a method: all scenarios in one program."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.backends.other_solvers import check_installed
from decomposition.backends.program import Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, Unbounded
from decomposition.solver.method import Method, Task
from decomposition.workers.workers import Workers


class ExtensiveMethod(Method):
    """Branch and bound on the extensive form, which is built when it is first needed.

    With HiGHS, relax-and-fix looks for an incumbent and a bound first. Any other `solver_name` is that of an installed
    solver that linopy knows. A `careful` one uses the tightest tolerances from the start.
    """

    name = "extensive"

    def __init__(
        self, problem: TwoStageProblem, workers: Workers, solver_name: str = "highs", careful: bool = False
    ) -> None:
        super().__init__(problem, workers)
        if solver_name != "highs":
            check_installed(solver_name)
        self._solver_name = solver_name
        self._careful = careful

    @cached_property
    def _program(self) -> Program:
        form = ExtensiveForm.of(self.problem)
        return Program(form, self._solver_name, careful=self._careful, audited=True, cores=self.workers.cores)

    def solve(self, task: Task) -> None:
        program = self._program
        incumbent = task.incumbent
        start = None if incumbent.solution is None else program.form.flatten(incumbent.solution)
        if self._solver_name == "highs" and not task.goal.soft_limits:
            result = solve_with_relax_and_fix(program, task.goal, task.clock, start, incumbent.bound, task.report)
        else:
            result = program.solve(task.goal, task.clock, start=start, bound=incumbent.bound, watch=task.report)
        if result.status == "unbounded":
            raise Unbounded
        if result.point is not None and (start is None or not np.array_equal(result.point, start)):
            incumbent.offer(result.point[program.form.places], result.value, result.multipliers, result.duals)
        incumbent.price(result.multipliers)
        incumbent.prove(np.inf if result.status == "infeasible" else result.bound)
        if result.status == "stalled":
            raise NumericalFailure("the branch and bound could not close its gap")
        if result.status in ("time_limit", "interrupted"):
            raise OutOfTime

    def fork(self, workers: Workers) -> ExtensiveMethod | None:
        """Another solver may use all cores by itself, or have a licence for one model at a time."""
        return ExtensiveMethod(self.problem, workers) if self._solver_name == "highs" else None

    def completed(self, solution: Array, weights: Array, clock: Clock) -> Array | None:
        form = self._program.form
        point = form.flatten(solution)
        within_bounds = (point >= form.lower - 1e-6) & (point <= form.upper + 1e-6)
        if not within_bounds[form.integer].all():
            return None
        found = self._program.refit(point, Goal.unlimited(weights, Tolerance(1e-4, 1e-6)), clock).point
        return None if found is None else found[form.places]
