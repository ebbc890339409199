"""Progressive hedging as a method."""

from __future__ import annotations

import logging

import numpy as np

from decomposition.benders.method import CutMethod
from decomposition.benders.plans import PlanFinder
from decomposition.benders.relaxation import ROUGH_GAP, Estimate, Relaxation
from decomposition.benders.tree import BranchAndCut
from decomposition.hedging.iterations import Iterations
from decomposition.problem.clusters import cluster
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Recourse
from decomposition.workers.workers import Workers

_log = logging.getLogger(__name__)
# A bundle is filled up to this many entries and scenarios. Larger ones agree sooner and bound better, but solve slowly.
BUNDLE_ENTRIES = 2000
BUNDLE_SCENARIOS = 10


class HedgingMethod(CutMethod):
    """Progressive hedging (Rockafellar and Wets, 1991) on bundles of scenarios, with a Lagrangian bound.

    Each bundle is dealt scenarios from all k-means clusters, to resemble the full set. The Lagrangian bounds also enter
    the cut pool, where they serve later solves.
    """

    name = "hedging"

    def __init__(self, problem: TwoStageProblem, workers: Workers, groups: int | None = None) -> None:
        size = int(np.clip(BUNDLE_ENTRIES // max(len(problem.matrix.row), 1), 1, BUNDLE_SCENARIOS))
        count = min(groups or max(-(-problem.scenario_count // size), 2), problem.scenario_count)
        order = np.concatenate(cluster(problem, size))
        bundles = [np.sort(order[start::count]) for start in range(count)]
        super().__init__(Relaxation(Recourse(problem, bundles, workers)), workers)

    def _search(self, plans: PlanFinder, is_guided: bool) -> None:
        """Solve the LP relaxation for the limits' multipliers, iterate from there, and branch if that can help."""
        problem = self.problem
        task = plans.task
        incumbent = task.incumbent
        hint = self.samples.hint(task, is_guided)
        if hint.plan is not None:
            plans.evaluate(hint.plan, hint.multipliers, hint.value)

        def is_rough(estimate: Estimate) -> bool:
            return estimate.gap <= max(incumbent.tolerance(estimate.value), ROUGH_GAP * abs(estimate.value)) < np.inf

        root = self.relaxation.estimate(
            task.goal, problem.first_bounds, hint.centre, hint.multipliers, is_rough, task.clock, incumbent.cutoff()
        )
        incumbent.prove(root.bound)
        if root.centre is None or root.multipliers is None:
            return
        task.show()
        plans.complete()
        # Without a first stage the bundles have nothing to agree on, and one pass gives both the plan and its bound.
        if problem.first_count or len(task.goal.limited):
            bundles = len(self.relaxation.recourse.groups)
            _log.info("The LP relaxation is solved. Starting progressive hedging on %d bundles.", bundles)
            Iterations(plans, root.multipliers, root.value).run(root.centre)
        can_prove = not problem.integer_recourse or problem.integer[problem.linking].all()
        if not incumbent.is_closed and (can_prove or incumbent.solution is None):
            _log.info("The gap is still open. Going on with branch and cut.")
            BranchAndCut(plans, is_guided).run(root.centre, root.multipliers)
