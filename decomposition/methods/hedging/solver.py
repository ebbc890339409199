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
    """Progressive hedging, which is best for an integer recourse below a first stage that is not all integer.

    The relaxation prices the limits first. Each Lagrangian bound also enters the pool of cuts, where it serves later
    questions. If the recourse is continuous or depends on integers alone, branch and cut closes the gap that is left.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.
        workers: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a scheduler, in place of local workers.
        groups: How many bundles to split the scenarios into. By default, smaller scenarios make larger bundles.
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
        """How often the recourse of all scenarios has been solved for one first stage."""
        return self._cuts.recourse.passes

    def repaired(self, wish: Array, weights: Mapping[str, float], absolute_gap: float, clock: Clock) -> Plan | None:
        """The plan nearest to a wish. The arguments and the result are those of `Benders.repaired`."""
        return self._cuts.repaired(self._scaling, wish, weights, absolute_gap, clock)

    def state(self) -> dict[str, Array]:
        """The cuts and the points visited, for a checkpoint."""
        return self._cuts.relaxation.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        """Add the cuts and points of a saved `state`. They are ignored if the scenarios were grouped in another way."""
        self._cuts.relaxation.restore(state)

    def close(self) -> None:
        """Release the workers."""
        self._cuts.close()
        super().close()
