"""The solver for the extensive form (deterministic equivalent): all scenarios in one MILP."""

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
    """Solves the extensive form (deterministic equivalent): all scenarios as one MILP.

    It is best for few scenarios, and is the only method that closes every optimality gap if it is given the time. With
    HiGHS, a relax-and-fix heuristic looks for an incumbent and a bound before branch and bound starts.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.
        name: The MILP solver: `highs`, or any installed one that linopy knows, such as `scip`.

    Raises:
        ProblemError: If the named solver is not installed.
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
        """Make a solver for another thread, with a model of its own and the plans found so far.

        Returns:
            The new solver, or None unless the MILP solver is HiGHS.
        """
        if not self._extensive.uses_highs:
            return None
        twin = Extensive(self.original, self.on_progress)
        twin.plans, twin.answers, twin.checkpoint = list(self.plans), self.answers, self.checkpoint
        return twin

    def warm_start(self, solution: Array, weights: Mapping[str, float], clock: Clock) -> None:
        """Fix the integers at those of a similar problem's solution, and keep the best such plan as a MIP start.

        Nothing is kept if those integer values are infeasible here, or if the solution has another shape.

        Args:
            solution: All columns, a row for each scenario. Only its integer columns count.
            weights: The weights under which the continuous columns are optimised, by objective.
            clock: When to give up.
        """
        self._refit(self._extensive, solution, weights, clock)
