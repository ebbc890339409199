"""The extensive form: all scenarios in one mixed-integer program."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from decomposition.clock import Clock
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.extensive_method import ExtensiveMethod
from decomposition.methods.solver import Solver
from decomposition.methods.task import Found, Method
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem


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
        self._name, self._extensive = name, ExtensiveMethod(self.problem, name)

    def _method_for(self, problem: TwoStageProblem) -> Method:
        return ExtensiveMethod(problem, self._name)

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
        self._refit(self._extensive, solution, weights, clock)
