"""Branch and bound on the extensive form, as a method that a solver can hold."""

from __future__ import annotations

import numpy as np

from decomposition import tuning
from decomposition.backends.other_solvers import other_solver
from decomposition.backends.program import Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.methods.task import Found, Task
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem


class ExtensiveMethod:
    """Branch and bound on the extensive form, by the solver `name`. With HiGHS, relax-and-fix goes first."""

    def __init__(self, problem: TwoStageProblem, name: str = "highs", careful: bool = False) -> None:
        self.uses_highs = name == "highs"
        engine = None if self.uses_highs else other_solver(name)
        self._program = Program(ExtensiveForm.of(problem), engine, careful=careful)
        self._program.audited = True

    def solve(self, task: Task) -> Found:
        form, question, start = self._program.form, task.question, task.start
        point = None if start is None else form.flatten(start.solution)
        if self.uses_highs and not question.soft_limits:
            outcome = solve_with_relax_and_fix(self._program, question, task.clock, point, task.bound, task.report)
        else:
            outcome = self._program.solve(question, task.clock, start=point, bound=task.bound, watch=task.report)
        trouble = "the branch and bound could not close its gap" * (outcome.status == "stalled")
        if outcome.point is None:
            return Found(outcome.status, outcome.bound, trouble=trouble)
        weights = question.weights + (0 if outcome.multipliers is None else outcome.multipliers)
        solution = outcome.point[form.places]
        if start is not None and np.array_equal(solution, start.solution):
            solution = start.solution
        return Found(outcome.status, outcome.bound, solution, weights, trouble)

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

    def close(self) -> None:
        """It has no workers to release."""
