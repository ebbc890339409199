"""What Benders and progressive hedging share: subproblems on workers, a pool of cuts, and samples."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.answers import Plan
from decomposition.methods.benders.joint_lp import JointLp
from decomposition.methods.benders.relaxation import Relaxation
from decomposition.methods.benders.sampling import SampleHierarchy
from decomposition.methods.benders.tree import BranchAndCut
from decomposition.methods.scaling import Scaling
from decomposition.methods.task import Found, Task
from decomposition.problem.arrays import Array
from decomposition.recourse.evaluation import Recourse, Unbounded
from decomposition.recourse.group import ScenarioGroup

_log = logging.getLogger(__name__)
# Improves a tree's plan and bound in place. The last argument is any known solution, which may break the limits.
Strategy = Callable[[SampleHierarchy, BranchAndCut, Array | None], None]


class CutMethod:
    """A method that solves the scenarios as separate subproblems, and keeps their cuts from one solve to the next.

    Args:
        name: The `method` of a solver that holds it.
        recourse: The scenarios in their groups. `close` releases their workers.
        strategy: How it searches for plans and bounds.
        workers: How many local cores its samples may use.
        joint: An LP of all scenarios that takes the place of the cuts.
    """

    def __init__(
        self, name: str, recourse: Recourse, strategy: Strategy, workers: int | None, joint: JointLp | None = None
    ) -> None:
        self.name, self.recourse, self._strategy = name, recourse, strategy
        self.relaxation = Relaxation(recourse, joint=joint)
        self.samples = SampleHierarchy(self.relaxation, workers)
        self._drafted: list[dict[str, float]] = []

    def note_drafted(self, plan: Plan | None) -> None:
        """A plan that a guide has found needs no second search on the sample. Every form of it shares its weights."""
        self._drafted += [] if plan is None else [plan.weights]

    def solve(self, task: Task, pace: Callable[[BranchAndCut], Callable[[BranchAndCut], bool]] | None = None) -> Found:
        """Run the strategy. `pace`, if given, makes the test by which the search may be given up as `too slow`."""
        tree = BranchAndCut(self.relaxation, task.question, task.clock, task.report)
        tree.is_too_slow = pace and pace(tree)
        tree.known_bound = task.bound
        tree.plans.if_repair_fails = lambda: self.samples.try_exact_sample(tree)
        if task.start is not None:
            tree.value, tree.solution = task.value_of(task.start), task.start.solution
            tree.guided = any(weights is task.start.weights for weights in self._drafted)
        known = task.start or task.latest
        status, trouble, passes_before = "stalled", "", self.recourse.passes
        try:
            self._strategy(self.samples, tree, None if known is None else known.solution)
            if tree.gave_up:
                status = "too slow"
            else:
                tree.plans.complete()
                if tree.bound < tree.cutoff() and not tree.is_convex and not tree.is_steep(tree.multipliers):
                    self.samples.try_exact_sample(tree)
                if np.isinf(tree.value) or tree.can_prove:
                    trouble = "the Benders cuts stopped closing the optimality gap"
        except OutOfTime:
            status = task.clock.reason if task.clock.expired else "stalled"
        except NumericalFailure as failure:
            trouble = str(failure)
        except Unbounded:
            status = "unbounded"
        passes, cuts = self.recourse.passes - passes_before, self.relaxation.master.pool.count
        _log.info("The search took %d passes over the scenarios. The pool holds %d cuts.", passes, cuts)
        if np.isinf(tree.value):
            return Found("infeasible") if tree.bound == np.inf else Found(status, tree.bound, trouble=trouble)
        if tree.value - tree.bound <= tree.tolerance(tree.value) and status != "unbounded":
            status, trouble = "optimal", ""
        return Found(status, tree.bound, tree.solution, task.question.weights + tree.multipliers, trouble)

    def repaired(
        self, scaling: Scaling, wish: Array, weights: Mapping[str, float], absolute_gap: float, clock: Clock
    ) -> Plan | None:
        """Project a proposal onto the feasibility cuts, and add cuts until it is feasible in every scenario.

        The other arguments are those of `Benders.repaired`, in the user's units, which `scaling` converts.
        """
        recourse, scaled = self.recourse, scaling.weights(weights)
        unit, wish = scaled.max(), wish / scaling.units.columns[: len(wish)]
        with suppress(OutOfTime, NumericalFailure):
            for _ in range(tuning.REPAIR_PASSES):
                first = self.relaxation.master.nearest(wish, *recourse.problem.first_bounds, clock, integer=True)
                if first is None:
                    break
                done = recourse.ask(ScenarioGroup.exact, first, scaled / unit, absolute_gap / unit, clock)
                if done.values is not None:
                    return scaling.plan(scaling.outer(recourse.solution(done)), dict(weights))
                if all(reply.gradient is None for reply in done.replies):
                    break
                self.relaxation.learn(done)
        return None

    def close(self) -> None:
        self.samples.close()
