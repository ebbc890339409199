"""The progressive hedging solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from decomposition import tuning
from decomposition.clock import Clock
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.benders.method import CutMethod
from decomposition.methods.hedging.iterations import hedge
from decomposition.methods.solver import Solver
from decomposition.methods.task import Found
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Recourse


def hedging_method(
    problem: TwoStageProblem, workers: int | None, scheduler: Any, groups: int | None = None
) -> CutMethod:
    """Progressive hedging on bundles. Each is dealt scenarios from all k-means clusters, to resemble the full set."""
    size = int(np.clip(tuning.BUNDLE_ENTRIES // max(len(problem.matrix.row), 1), 1, tuning.BUNDLE_SCENARIOS))
    count = min(groups or max(-(-problem.scenario_count // size), 2), problem.scenario_count)
    order = np.concatenate(cluster(problem, size))
    bundles = [np.sort(order[start::count]) for start in range(count)]
    return CutMethod(Hedging.method, Recourse(problem, bundles, workers, scheduler), hedge, workers)


class Hedging(Solver):
    """Progressive hedging (Rockafellar and Wets, 1991) on bundles of scenarios, with a Lagrangian bound.

    It is best for an integer recourse below a first stage that is not all integer. The LP relaxation first gives the
    multipliers of the limits. Each Lagrangian bound also enters the cut pool, where it serves later solves. If the
    recourse is continuous or depends on integers alone, branch and cut closes the gap that is left. Otherwise a duality
    gap may remain, and the status is then `stalled`.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.
        workers: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a Dask scheduler, in place of local workers.
        groups: How many bundles to split the scenarios into. By default a bundle has up to 10 scenarios, and fewer if
            they are large.
    """

    method = "hedging"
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
        return hedging_method(problem, *self._options)

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        return self._cuts.solve(self._task(question, clock, start, bound))

    @property
    def passes(self) -> int:
        """How many passes this solver has made. A pass solves the recourse of all scenarios for one first stage."""
        return self._cuts.recourse.passes

    def repaired(self, wish: Array, weights: Mapping[str, float], absolute_gap: float, clock: Clock) -> Plan | None:
        """Project a proposed first stage onto the feasible ones, and complete it as `Benders.repaired` does.

        Args:
            wish: A value for each first-stage column, or NaN where any will do.
            weights: The objective weights for the recourse, by name.
            absolute_gap: The absolute optimality gap of each scenario's recourse under those weights.
            clock: When to give up.

        Returns:
            The plan, which is not added to `plans`, or None if none is found in time.
        """
        return self._cuts.repaired(self._scaling, wish, weights, absolute_gap, clock)
