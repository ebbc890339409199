"""The extensive form: all scenarios in one mixed-integer program."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from decomposition.backends.other_solvers import other_solver
from decomposition.backends.program import Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.methods.solver import Found, Plan, Progress, Solver
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem


class Extensive(Solver):
    """Best for few scenarios, and the only method that closes every gap if it is given the time.

    Args:
        name: The solver for the branch and bound: `highs`, or any installed one that linopy knows.
    """

    method = "extensive"

    def __init__(
        self, problem: TwoStageProblem, on_progress: Callable[[Progress], None] | None = None, *, name: str = "highs"
    ) -> None:
        super().__init__(problem, on_progress)
        self._name = name
        self._program = Program(ExtensiveForm.of(self.problem), None if name == "highs" else other_solver(name))

    def fork(self) -> Extensive | None:
        if self._name != "highs":
            return None
        twin = Extensive(self.original, self.on_progress)
        twin.plans, twin.answers, twin.checkpoint = list(self.plans), self.answers, self.checkpoint
        return twin

    def warm_start(self, solution: Array, weights: Mapping[str, float], clock: Clock) -> None:
        """Try the integers of a similar problem's solution, and keep the plan if they are feasible here."""
        form = self._program.form
        if solution.shape == form.places.shape:
            question = Question.unlimited(self._vector(weights, 0.0) * self._scales, Tolerance(1e-4, 1e-6))
            point = form.flatten(solution)
            inside = ((point >= form.lower - 1e-6) & (point <= form.upper + 1e-6))[form.integer].all()
            if inside and (found := self._program.refit(point, question, clock).point) is not None:
                self.adopt(found[form.places], dict(weights))

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        form = self._program.form
        point = None if start is None else form.flatten(start.solution)
        if self._name == "highs" and not question.soft_limits:
            outcome = solve_with_relax_and_fix(self._program, question, clock, point, bound, self.report)
        else:
            outcome = self._program.solve(question, clock, start=point, bound=bound, watch=self.report)
        if outcome.point is None:
            return Found(outcome.status, outcome.bound)
        weights = question.weights + (0 if outcome.multipliers is None else outcome.multipliers)
        solution = outcome.point[form.places]
        if start is not None and np.array_equal(solution, start.solution):
            solution = start.solution
        return Found(outcome.status, outcome.bound, solution, weights)
