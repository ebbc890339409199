"""The Benders solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from decomposition.clock import Clock
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.benders.method import CutMethod
from decomposition.methods.benders.sampling import SampleHierarchy
from decomposition.methods.solver import Solver
from decomposition.methods.task import Found
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Recourse


def benders_method(
    problem: TwoStageProblem, workers: int | None, scheduler: Any, groups: int | None = None
) -> CutMethod:
    """Branch and cut, warm-started from samples, with one optimality cut a pass for each cluster of scenarios."""
    return CutMethod(
        Benders.method, Recourse.clustered(problem, workers, scheduler, groups), SampleHierarchy.search, workers
    )


class Benders(Solver):
    """Benders decomposition (the L-shaped method of Van Slyke and Wets, 1969), as branch and cut on the first stage.

    A master problem proposes first stages, and the scenario subproblems return optimality and feasibility cuts. The
    cuts hold for any weights and limits, so all solves share them. An integer recourse adds integer L-shaped and
    strengthened Benders cuts.

    It is best for many scenarios. It proves any optimality gap if the recourse is continuous or the first stage is all
    integer, and may otherwise end as `stalled`, with a valid but wider gap.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.
        workers: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a Dask scheduler, in place of local workers.
        groups: How many clusters of scenarios get cuts of their own. One gives the single-cut method, and one for each
            scenario the multi-cut method. The default is 16, or one for each worker if those are more.
    """

    method = "benders"
    _cuts: CutMethod

    def __init__(
        self,
        problem: TwoStageProblem,
        on_progress: Callable[[Progress], None] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        groups: int | None = None,
    ) -> None:
        super().__init__(problem, on_progress)
        self._options = workers, scheduler, groups
        self._cuts = self._method_for(self.problem)

    def _method_for(self, problem: TwoStageProblem) -> CutMethod:
        return benders_method(problem, *self._options)

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        return self._cuts.solve(self._task(question, clock, start, bound))

    @property
    def passes(self) -> int:
        """How many passes this solver has made. A pass solves the recourse of all scenarios for one first stage."""
        return self._cuts.recourse.passes

    def repaired(self, wish: Array, weights: Mapping[str, float], absolute_gap: float, clock: Clock) -> Plan | None:
        """Project a proposed first stage onto the feasible ones, and complete it with its optimal recourse.

        This is a repair operator for searches by other means, such as evolutionary algorithms. The plan is not added to
        `plans`.

        Args:
            wish: The proposal: a value for each first-stage column, or NaN where any will do.
            weights: The weights under which the recourse is optimised, by objective.
            absolute_gap: How far each scenario's recourse may be from its optimum, in the unit of the weighted
                objectives.
            clock: When to give up.

        Returns:
            The plan with the nearest feasible first stage, or None if none is found in time.
        """
        return self._cuts.repaired(self._scaling, wish, weights, absolute_gap, clock)
