"""The extensive form: all scenarios in one mixed-integer program."""

from __future__ import annotations

from collections.abc import Callable

from decomposition.clock import Clock
from decomposition.form import Form
from decomposition.problem import TwoStageProblem
from decomposition.program import Program
from decomposition.question import Question
from decomposition.solver import Found, Plan, Progress, Solver


class Extensive(Solver):
    """Best for few scenarios, and the only method that closes every gap if it is given the time."""

    method = "extensive"

    def __init__(self, problem: TwoStageProblem, on_progress: Callable[[Progress], None] | None = None) -> None:
        super().__init__(problem, on_progress)
        self._program = Program(Form.of(self.problem))

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        form = self._program.form
        point = None if start is None else form.flatten(start.solution)
        outcome = self._program.solve(question, clock, start=point, bound=bound, watch=self.report)
        if outcome.point is None or outcome.point is point:
            return Found(outcome.status, outcome.bound)
        weights = question.weights + (0 if outcome.multipliers is None else outcome.multipliers)
        return Found(outcome.status, outcome.bound, outcome.point[form.places], weights)
