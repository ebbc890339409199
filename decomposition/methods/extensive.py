"""The extensive form: all scenarios in one mixed-integer program."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from decomposition import tuning
from decomposition.backends.other_solvers import other_solver
from decomposition.backends.program import Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.solver import Solver
from decomposition.methods.task import Found, Task
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem


class ExtensiveMethod:
    """Branch and bound on the extensive form, by the solver `name`. With HiGHS, relax-and-fix goes first."""

    def __init__(self, problem: TwoStageProblem, name: str = "highs") -> None:
        self.uses_highs = name == "highs"
        self._program = Program(ExtensiveForm.of(problem), None if self.uses_highs else other_solver(name))

    def solve(self, task: Task) -> Found:
        form, question, start = self._program.form, task.question, task.start
        point = None if start is None else form.flatten(start.solution)
        if self.uses_highs and not question.soft_limits:
            outcome = solve_with_relax_and_fix(self._program, question, task.clock, point, task.bound, task.report)
        else:
            outcome = self._program.solve(question, task.clock, start=point, bound=task.bound, watch=task.report)
        if outcome.point is None:
            return Found(outcome.status, outcome.bound)
        weights = question.weights + (0 if outcome.multipliers is None else outcome.multipliers)
        solution = outcome.point[form.places]
        if start is not None and np.array_equal(solution, start.solution):
            solution = start.solution
        return Found(outcome.status, outcome.bound, solution, weights)

    def refit(self, solution: Array, weights: Array, clock: Clock) -> Array | None:
        """The best solution with the integer values of a similar problem's, or None if they are infeasible here."""
        form = self._program.form
        if solution.shape != form.places.shape:
            return None
        point = form.flatten(solution)
        if not ((point >= form.lower - 1e-6) & (point <= form.upper + 1e-6))[form.integer].all():
            return None
        question = Question.unlimited(weights, Tolerance(tuning.WARM_START_GAP, 1e-6))
        found = self._program.refit(point, question, clock).point
        return None if found is None else found[form.places]


class Extensive(Solver):
    """Solves all scenarios as one mixed-integer program.

    It is best for few scenarios, and is the only method that closes every gap if it is given the time.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.
        name: The solver for the branch and bound: `highs`, or any installed one that linopy knows.
    """

    method = "extensive"

    def __init__(
        self, problem: TwoStageProblem, on_progress: Callable[[Progress], None] | None = None, *, name: str = "highs"
    ) -> None:
        super().__init__(problem, on_progress)
        self._extensive = ExtensiveMethod(self.problem, name)

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        return self._extensive.solve(self._task(question, clock, start, bound))

    def fork(self) -> Extensive | None:
        """A solver for another thread, with a model of its own and the plans so far. None unless HiGHS is used."""
        if not self._extensive.uses_highs:
            return None
        twin = Extensive(self.original, self.on_progress)
        twin.plans, twin.answers, twin.checkpoint = list(self.plans), self.answers, self.checkpoint
        return twin

    def warm_start(self, solution: Array, weights: Mapping[str, float], clock: Clock) -> None:
        """Try the integer values of a similar problem's solution, and keep the plan if they are feasible here.

        The arguments are those of `Solver.warm_start`.
        """
        if (refitted := self._extensive.refit(solution, self._scaling.weights(weights), clock)) is not None:
            self.adopt(refitted, dict(weights))
