"""Branch and cut (branch and Benders cut) on the first stage's integers."""

from __future__ import annotations

import heapq
import itertools
import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from decomposition import tuning
from decomposition.clock import Clock
from decomposition.methods.benders.diving import dive
from decomposition.methods.benders.plans import PlanFinder
from decomposition.methods.benders.relaxation import Estimate, Relaxation
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.recourse.evaluation import RecourseResult
from decomposition.recourse.group import ScenarioGroup

_log = logging.getLogger(__name__)
# A sample's estimate of a box, given a guess, the prices of the limits, and whether to hold those.
Scout = Callable[[tuple[Array, Array], Array, Array, bool], Estimate | None]


@dataclass(order=True)
class TreeNode:
    """A box on the first stage, with its bound, and a point and prices of the limits to start its relaxation from."""

    bound: float
    number: int
    lower: Array = field(compare=False)
    upper: Array = field(compare=False)
    guess: Array = field(compare=False)
    multipliers: Array = field(compare=False)
    split: tuple[int, float] | None = field(default=None, compare=False)  # The parent's column and value.


class BranchAndCut:
    """The search tree of one solve. Its incumbent (`value`, `solution`) and dual `bound` are valid at any time.

    `known_bound` is a bound from outside the tree, `multipliers` are the Lagrange multipliers of the limits at the
    incumbent, and `root` is the root's relaxation.
    """

    def __init__(
        self, relaxation: Relaxation, question: Question, clock: Clock, report: Callable[[float, float], None]
    ) -> None:
        self.relaxation, self.question, self.clock, self.report = relaxation, question, clock, report
        self.problem = relaxation.recourse.problem
        self.integer = self.problem.integer[: self.problem.first_count]
        self.value, self.solution = np.inf, np.empty(0)
        self.multipliers = np.zeros(len(question.weights))
        self.root: Estimate | None = None
        self.known_bound = -np.inf
        self.guided = False  # A sample of the scenarios has given a good plan, so few nodes need to look for one.
        self.only_guides = False  # It is on a sample, whose bounds prove nothing.
        self.is_too_slow: Callable[[BranchAndCut], bool] | None = None  # Asked between nodes.
        self.gave_up, self.gap_on_sample = False, 0.0  # The latter in tolerances, after the sample's own search.
        self.scout: Scout | None = None
        self._open: list[TreeNode] = []
        self._current: TreeNode | None = None
        self._closed_bound = np.inf
        self._numbers, self._unpolished = itertools.count(), itertools.count()
        self._polished: set[bytes] = set()
        self.plans = PlanFinder(self)
        relaxation.master.ask(question)

    @property
    def bound(self) -> float:
        if self._current is None:
            return self.known_bound
        waiting = self._open[0].bound if self._open else np.inf
        return max(self.known_bound, min(self._closed_bound, self._current.bound, waiting))

    @property
    def is_convex(self) -> bool:
        """Whether the recourse is a linear or convex program, without integers or exclusive pairs."""
        return not (self.problem.integer_recourse or len(self.problem.exclusive))

    @property
    def can_prove(self) -> bool:
        """Whether the search closes any gap in exact arithmetic, so that a gap left open is numerical trouble."""
        return bool(self.is_convex or self.integer[self.problem.linking].all()) and not self.question.soft_limits

    @property
    def _first_step(self) -> float:
        return tuning.GUIDED_FIRST_STEP if self.guided else tuning.FIRST_STEP

    def tolerance(self, value: float) -> float:
        """The absolute gap that the question allows at this value."""
        return self.question.tolerance_near(self.multipliers).at(value if np.isfinite(value) else 0)

    def cutoff(self) -> float:
        """The bound from which a node is pruned, as it cannot beat the incumbent by more than the requested gap."""
        return self.value - tuning.PRUNING_TOLERANCE * self.tolerance(self.value)

    def is_steep(self, multipliers: Array) -> bool:
        """Whether there is a plan, and the soft limits times their prices come to more than its value.

        That happens at a steep end of a Pareto front. A proof would need the limited objectives far more exactly than
        they were asked for, so the search only improves the plan.
        """
        return self.question.tolerance_near(multipliers).worth > abs(self.value)

    def is_closed_by_cuts(self) -> bool:
        """Take the bound that the cuts so far give, and say whether it proves the plan."""
        self.known_bound = max(self.known_bound, self._bound_from_cuts(*self.problem.first_bounds))
        return self.known_bound >= self.cutoff()

    def _bound_from_cuts(self, lower: Array, upper: Array) -> float:
        return self.relaxation.master.bound_towards(self.cutoff(), lower, upper)

    def relaxed_within(self, box: tuple[Array, Array], guess: Array, prices: Array, hold: bool) -> Estimate:
        """The relaxation in a box, as closely as a finer level needs to know where to start."""

        def enough(estimate: Estimate) -> bool:
            return estimate.value - estimate.bound <= tuning.SCOUTING_TOLERANCE * self.tolerance(estimate.value)

        return self.relaxation.estimate(
            self.question, box, guess, prices, lambda: np.inf, enough, self.clock, hold_prices=hold
        )

    def aim_closer(self, share: float) -> None:
        """Ask for this share of the gap."""
        tolerance = self.question.tolerance
        closer = replace(tolerance, relative=share * tolerance.relative, absolute=share * tolerance.absolute)
        self.question = replace(self.question, tolerance=closer)

    def run(self, guess: Array, multipliers: Array, passes: float = np.inf) -> None:
        """Search best bound first from a new root, until no node is open or about so many `passes` have a plan."""
        self._open = [TreeNode(self.known_bound, next(self._numbers), *self.problem.first_bounds, guess, multipliers)]
        before, if_steep = self.relaxation.work, min(passes, tuning.STEEP_SOLVES / self.problem.scenario_count)
        if_steep = min(if_steep, tuning.STEEP_PASSES)
        while self._open:
            far = self.value - self.bound > tuning.FAR_TOLERANCE * self.tolerance(self.value)
            allowed = if_steep if self.is_steep(self._open[0].multipliers) else passes * tuning.FAR_PASSES**far
            if self.relaxation.work - before > allowed and np.isfinite(self.value):
                return
            if self.is_too_slow and self.is_too_slow(self):
                self.gave_up = True
                return
            node = self._current = heapq.heappop(self._open)
            _log.debug(
                "Node %d on %d scenarios; %d more are open.", node.number, self.problem.scenario_count, len(self._open)
            )
            children = [] if node.bound >= self.cutoff() else self._work(node)
            for child in children:
                heapq.heappush(self._open, child)
            if not children:
                self._closed_bound = min(self._closed_bound, node.bound)
            node.bound = np.inf

    def _estimate(self, node: TreeNode) -> Estimate:
        """Solve a node's relaxation just well enough to prune, evaluate or branch, and record its pseudocost."""

        def enough(estimate: Estimate) -> bool:
            node.bound = max(node.bound, estimate.bound)
            self.report(self.bound, self.value)
            if np.isinf(estimate.value):
                return False
            tolerance, room = self.tolerance(estimate.value), self.cutoff() - estimate.value
            if self.is_integral(estimate.centre):
                return estimate.value - node.bound <= tuning.INTEGRAL_NODE_TOLERANCE * tolerance
            if room <= 0:
                # The last of a gap closes slowly, so a node that needs nearly all of it closed is split instead.
                left = estimate.value - node.bound
                marginal = -room < tuning.MARGINAL_NODE_MARGIN * left
                share = tuning.MARGINAL_NODE_TOLERANCE if marginal else tuning.PRUNABLE_NODE_TOLERANCE
                return left <= share * tolerance
            # The node must be split anyway, so its relaxation is needed only well enough to round and to branch on.
            if node.number == 0 or np.isinf(room):
                rough = tuning.ROUGH_GAP * abs(estimate.value)
            else:
                rough = tuning.ROUGH_GAP_OVER_DISTANCE * room
            return estimate.value - node.bound <= max(tolerance, rough)

        box = node.lower, node.upper
        held = self.guided and bool(node.multipliers.any()) and self.relaxation.joint is None
        ask = partial(self.relaxation.estimate, self.question, box, node.guess, node.multipliers, self.cutoff, enough)
        estimate = self._scouted(node, held) or ask(self.clock, self._first_step, held)
        if held and self.is_integral(estimate.centre):
            estimate = ask(self.clock, self._first_step)
        node.bound = max(node.bound, estimate.bound)
        if node.split is not None:
            (column, before), node.split = node.split, None
            reached = estimate.value if np.isfinite(estimate.value) else self.value
            up, tolerance = node.lower[column] > node.guess[column], self.tolerance(before)
            distance = abs((node.lower if up else node.upper)[column] - node.guess[column])
            if np.isfinite(reached - before):
                self.relaxation.pseudocosts.record(column, up, distance, (reached - before) / tolerance)
        if estimate.centre is not None and estimate.multipliers is not None:
            node.guess, node.multipliers = estimate.centre, estimate.multipliers
            self.root = estimate if node.number == 0 else self.root
            if node.number == 0 and self.is_steep(estimate.multipliers):
                self.multipliers = estimate.multipliers
        return estimate

    def _scouted(self, node: TreeNode, held: bool) -> Estimate | None:
        """Let a sample solve the node first. One that would stay open there is split without a pass."""
        if self.scout is None or np.isinf(self.value):
            return None
        box, tolerance = (node.lower, node.upper), self.tolerance(self.value)

        def is_pruned() -> bool:
            return self._bound_from_cuts(*box) >= self.cutoff()

        node.bound = max(node.bound, self._bound_from_cuts(*box))
        if node.bound >= self.cutoff():
            return Estimate(node.bound)
        seen = self.scout(box, node.guess, node.multipliers, held)
        if seen is None or seen.centre is None or seen.multipliers is None:
            return None
        stays_open = seen.value < self.cutoff() + tuning.SCOUTING_MARGIN_TOLERANCE * tolerance
        if node.number and stays_open and not self.is_integral(seen.centre):
            return replace(seen, bound=node.bound)
        if not self.relaxation.has_visited(seen.centre):
            weights = self.question.weights + seen.multipliers
            self.relaxation.visit(seen.centre, weights, tolerance, self.clock, is_pruned)
        return None

    def _work(self, node: TreeNode) -> list[TreeNode]:
        """Bound a node, look for plans in it, and return its children if it must be split."""
        rounds = 0
        while True:
            estimate = self._estimate(node)
            if node.bound >= self.cutoff() or estimate.centre is None:
                return []
            before = self.value
            if not self.is_integral(estimate.centre):
                if self.relaxation.joint is not None:
                    if np.isinf(self.value) or next(self._unpolished) % tuning.DIVE_EVERY == 0:
                        dive(self, node)
                elif not self.guided or next(self._unpolished) % tuning.GUIDED_POLISH_EVERY == 0:
                    self._polish(node)
                if node.bound >= self.cutoff():
                    return []
                if self.value < before and estimate.value > self.cutoff():
                    continue
                return self._split(node, estimate)
            first = np.where(self.integer, np.round(estimate.centre), estimate.centre)
            known = self.plans.has_tried(first)
            bound = self.evaluate(first, node.multipliers, node.bound)
            self.plans.complete()
            settled = (node.lower == node.upper)[self.integer].all()
            if settled and self._is_only_point(node):
                node.bound = max(node.bound, bound)
                return []
            if node.bound >= self.cutoff():
                return []
            if self.integer[self.problem.linking].all() and not settled:
                return self._split(node, estimate)
            if self.only_guides and np.isfinite(self.value):
                return []
            if (rounds or not known) and rounds < tuning.LAGRANGIAN_ROUNDS and self._add_lagrangian_cuts(node, first):
                rounds += 1
                continue
            # Branching may not close this gap, but it leads to other integers, which may suit the true recourse better.
            patience = np.clip(tuning.IDLE_SOLVES // self.problem.scenario_count, *tuning.IDLE_EVALUATIONS)
            hopeful = np.isinf(self.value) or self.plans.idle_evaluations < patience
            return self._split(node, estimate) if hopeful and not settled and node.bound < self.cutoff() else []

    def _is_only_point(self, node: TreeNode) -> bool:
        """Whether every unfixed first-stage variable is absent from the recourse and the objectives."""
        free = node.lower < node.upper
        unseen = not free[self.problem.linking].any() and not self.problem.first_costs[:, free].any()
        return bool(unseen)

    def _add_lagrangian_cuts(self, node: TreeNode, first: Array) -> bool:
        """Add Lagrangian cuts, and say whether they gained enough for another round."""
        weights, tolerance = self.question.weights + node.multipliers, self.tolerance(node.bound)
        unit = weights.max()
        relaxation = self.relaxation
        gap = tuning.LAGRANGIAN_TOLERANCE * tolerance / unit
        relaxation.learn(relaxation.recourse.ask(ScenarioGroup.strengthened, first, weights / unit, gap, self.clock))
        before, outer = node.bound, relaxation.master.solve(node.lower, node.upper, tuning.CUT_TOLERANCE * tolerance)
        node.bound = max(before, outer.bound)
        return node.bound - before > tuning.LAGRANGIAN_GAIN_TOLERANCE * tolerance and node.bound < self.cutoff()

    def is_integral(self, first: Array | None) -> bool:
        return first is not None and bool((np.abs(first - np.round(first))[self.integer] < 1e-6).all())

    def _split(self, node: TreeNode, estimate: Estimate) -> list[TreeNode]:
        """Branch on the column with the best pseudocost score. The child nearer to the centre comes first."""
        centre, outer = node.guess, estimate.outer
        score = self.relaxation.pseudocosts.scores(centre)
        if outer is not None and outer.point is not None:
            score = score + tuning.BRANCHING_MASTER_WEIGHT * self.relaxation.pseudocosts.scores(outer.point)
        column = int(np.argmax(np.where(self.integer & (node.lower < node.upper), score, -1)))
        below = min(np.floor(centre[column] + 1e-6), node.upper[column] - 1)
        upper, lower = node.upper.copy(), node.lower.copy()
        upper[column], lower[column] = below, below + 1
        boxes = [(node.lower, upper), (lower, node.upper)][:: 1 if centre[column] < below + 0.5 else -1]
        split = column, estimate.value
        return [TreeNode(node.bound, next(self._numbers), *box, centre, node.multipliers, split) for box in boxes]

    def _polish(self, node: TreeNode) -> None:
        """Round a node's centre, and optimise the rest of the first stage with those integers fixed."""
        first = self.relaxation.master.nearest(node.guess, node.lower, node.upper, self.clock, integer=True)
        if first is not None:
            self.polish(first, node.multipliers)

    def polish(self, first: Array, multipliers: Array) -> None:
        """Fix the integers at those of `first`, optimise the rest, and evaluate the result if it looks better."""
        if (key := first[self.integer].astype(int).tobytes()) in self._polished:
            return
        self._polished.add(key)
        lower, upper = (np.where(self.integer, first, side) for side in self.problem.first_bounds)

        def cutoff() -> float:
            return self.value - tuning.POLISH_CUTOFF_TOLERANCE * self.tolerance(self.value)

        steps = itertools.count()

        def enough(estimate: Estimate) -> bool:
            if np.isinf(estimate.value):
                return next(steps) >= tuning.POLISH_INFEASIBLE_ROUNDS
            tolerance = self.tolerance(estimate.value)
            return (
                estimate.value - estimate.bound <= tuning.POLISH_TOLERANCE * tolerance
                or estimate.value - self.bound <= tuning.POLISH_CLOSING_TOLERANCE * tolerance
            )

        estimate = self.relaxation.estimate(
            self.question, (lower, upper), first, multipliers, cutoff, enough, self.clock, self._first_step
        )
        if (
            estimate.centre is not None
            and estimate.multipliers is not None
            and estimate.value < self.value - tuning.POLISH_GAIN_TOLERANCE * self.tolerance(self.value)
        ):
            self.evaluate(np.where(self.integer, first, estimate.centre), estimate.multipliers, estimate.value)

    def evaluate(self, first: Array, multipliers: Array, near: float) -> float:
        """Try a first stage as a plan, and return a bound on what it can achieve. `near` is the value to expect."""
        return self.plans.evaluate(first, multipliers, near)

    def offer(self, found: RecourseResult) -> None:
        """Keep a solution if it is the best so far."""
        if found.solution is not None and found.value < self.value:
            if found.value < self.value - self.tolerance(found.value):
                self.plans.idle_evaluations = 0
            self.value, self.solution = found.value, found.solution
            self.multipliers = self.multipliers if found.multipliers is None else found.multipliers
            self.report(self.bound, self.value)
