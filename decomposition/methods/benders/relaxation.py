"""The LP relaxation at a branch-and-cut node, solved by Benders cuts with in-out stabilisation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from decomposition import tuning
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.benders.batches import Batches
from decomposition.methods.benders.integer_cuts import takes_integer_cuts
from decomposition.methods.benders.joint_lp import JointLp
from decomposition.methods.benders.master import GrowingTable, Master, MasterSolution, cut_rounding
from decomposition.methods.benders.pseudocosts import Pseudocosts
from decomposition.methods.benders.repair import Repair
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import entry_count
from decomposition.recourse.evaluation import Pass, Recourse, Unbounded
from decomposition.recourse.group import ScenarioGroup
from decomposition.recourse.lp import RecourseLp
from decomposition.recourse.mixing import best_mix, best_priced, first_penalties


@dataclass(frozen=True)
class Estimate:
    """The relaxation's optimum lies between `bound` and `value`, which `centre` attains."""

    bound: float
    value: float = np.inf
    centre: Array | None = None
    multipliers: Array | None = None
    outer: MasterSolution | None = None


class Relaxation:
    """Cuts give a lower bound, and convex combinations (*blends*) of the points visited give an upper bound.

    Each step goes from the best blend, the stability centre, only part of the way to the master's solution (in-out,
    Ben-Ameur and Neto, 2007), and the step adapts like a trust region. The Lagrange multipliers (*prices*) of the
    limits are stabilised the other way round: the master's are the safe ones, and the blend's explore.

    With a `joint` LP of all scenarios, that gives every estimate instead, and passes only evaluate incumbents.
    """

    def __init__(
        self, recourse: Recourse, pseudocosts: Pseudocosts | None = None, joint: JointLp | None = None
    ) -> None:
        problem, self.joint = recourse.problem, joint
        self._joint_solves = 0
        self.recourse, self.master = recourse, Master(problem, recourse.masses, recourse.cut_counts)
        self.points, self.values = GrowingTable(problem.first_count), GrowingTable(len(problem.objectives))
        self.pseudocosts = pseudocosts or Pseudocosts(problem.first_count)
        large = entry_count(problem) >= tuning.BATCH_ENTRIES and len(self.master.blocks) > 1
        self.batches = Batches(recourse, self.master) if large else None
        self.repair = Repair(self.master)
        self._understated = 0.0
        self._probe = RecourseLp(problem.take([0]))
        self._rejected: set[bytes] = set()
        self._incomplete = False

    @property
    def work(self) -> int:
        """The passes so far, and the solves of the joint LP."""
        return self.recourse.passes + self._joint_solves

    def state(self) -> dict[str, Array]:
        """The cuts, the points visited with their values, and the groups and blocks that the cuts belong to."""
        known = {"cuts": self.master.pool.rows, "points": self.points.rows, "values": self.values.rows}
        return known | {"groups": _listed(self.recourse.groups), "blocks": _listed(self.master.blocks)}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Add the cuts and points of a `state`, unless its scenarios were grouped in another way."""
        if "groups" in state and np.array_equal(state["groups"], _listed(self.recourse.groups)):
            same_blocks = np.array_equal(state.get("blocks", []), _listed(self.master.blocks))
            self.master.pool.append(state["cuts"][same_blocks | (state["cuts"][:, 0] < len(self.recourse.groups))])
            self.points.append(state["points"])
            self.values.append(state["values"])

    def learn(self, done: Pass) -> None:
        """Take the cuts of a pass, and its point if that is feasible."""
        master = self.master
        if master.scenario_cuts is not None:
            master.scenario_cuts.add(done)
        if cuts := {
            group: reply.cuts.sum(axis=0) for group, reply in enumerate(done.replies) if reply.cuts is not None
        }:
            by_block = not takes_integer_cuts(master.problem)
            master.add_cuts(np.array(list(cuts)), done.weights, np.array(list(cuts.values())), done.first, by_block)
        for group, reply in enumerate(done.replies):
            if reply.cuts is None and reply.gradient is not None:
                weights = done.weights * (reply.status == "optimal")
                master.add_cut(group, weights, reply.bound, reply.gradient, done.first)
        self._note_point(done)

    def root_bound(self, question: Question, slack: float, clock: Clock) -> MasterSolution:
        """The bound at the root that the cuts so far give, without a pass."""
        box = self.recourse.problem.first_bounds
        if self.joint is not None:
            return self.joint.solve(question, box, box[0], np.inf, clock)
        self.master.ask(question)
        return self.master.solve(*box, slack)

    def has_visited(self, first: Array) -> bool:
        return bool(np.isclose(self.points.rows, first).all(axis=1).any())

    def _note_point(self, done: Pass) -> None:
        if done.values is not None:
            self.points.append(done.first[None])
            self.values.append(done.values[None])

    def visit(
        self, first: Array, weights: Array, tolerance: float, clock: Clock, is_pruned: Callable[[], bool] | None = None
    ) -> Pass:
        """One pass of the relaxed recourse at a first stage, whose cuts are kept. It may end once `is_pruned()`."""
        unit = weights.max()
        arguments = first, weights / unit, clock, self._understated > tuning.TANGENT_TOLERANCE * tolerance
        if is_pruned is not None and self.batches is not None:
            done = self.batches.visit(arguments, self.learn, is_pruned)
            self._note_point(done)
        else:
            self.learn(done := self.recourse.ask(ScenarioGroup.relaxed, *arguments))
        if done.values is not None:
            self._understated = float(weights @ done.values) - self.recourse.bound(done) * unit
        self._incomplete = self._incomplete or any(reply.status == "infeasible" for reply in done.replies)
        return done

    def _probe_rejects(self, first: Array | None) -> bool:
        """Once the recourse is known not to be relatively complete, one scenario tests each point before all do.

        It rejects a point only once: a cut that gives way for rounding may fail to cut it off.
        """
        if first is None or not self._incomplete or first.tobytes() in self._rejected:
            return False
        nothing = np.zeros(self.values.rows.shape[1])
        self._probe.prepare(first, nothing)
        if self._probe.solve(0) != "infeasible":
            return False
        level, gradient = self._probe.feasibility_cut(0, first)
        if rejects := level > 1e-6 + 2 * cut_rounding(level, gradient, first):
            self.master.add_cut(0, nothing, level, gradient, first)
            self._rejected.add(first.tobytes())
        return rejects

    def estimate(
        self,
        question: Question,
        box: tuple[Array, Array],
        guess: Array,
        multipliers: Array,
        cutoff: Callable[[], float],
        enough: Callable[[Estimate], bool],
        clock: Clock,
        step: float = tuning.FIRST_STEP,
        hold_prices: bool = False,
    ) -> Estimate:
        """Cut until the bound reaches `cutoff()` or the estimate is good `enough`.

        With `hold_prices`, all passes are at the given `multipliers`, where their cuts serve each other best. The
        estimate's value is then the Lagrangian one, which lies below the optimum unless those prices are right.
        """
        if self.joint is not None:
            self._joint_solves += 1
            found = self.joint.solve(question, box, guess, cutoff(), clock)
            if found.point is None or found.bound >= cutoff():
                return Estimate(found.bound)
            enough(estimate := Estimate(found.bound, self.joint.value, found.point, found.multipliers))
            return estimate
        master, (lower, upper) = self.master, box
        penalties, bound, narrowest, idle = None, -np.inf, np.inf, 0
        tolerance, reached = question.tolerance.at(cutoff() if np.isfinite(cutoff()) else 0), np.inf

        def is_pruned() -> bool:
            return master.bound_towards(cutoff(), lower, upper) >= cutoff()

        may_end = is_pruned if np.isfinite(cutoff()) else None
        while True:
            if clock.expired:
                raise OutOfTime
            outer = master.solve(lower, upper, tuning.CUT_TOLERANCE * tolerance, cutoff(), reached)
            bound = max(bound, outer.bound)
            if bound >= cutoff() or bound == np.inf:
                return Estimate(bound)
            if self._probe_rejects(outer.point):
                continue
            inside = np.flatnonzero(
                ((self.points.rows >= lower - 1e-9) & (self.points.rows <= upper + 1e-9)).all(axis=1)
            )
            if not len(inside):
                if (first := master.nearest(guess, lower, upper, clock)) is None:
                    if clock.expired:
                        raise OutOfTime
                    return Estimate(bound)
                if self._probe_rejects(first):
                    continue
                self.visit(first, question.weights + multipliers, tolerance, clock, may_end)
                if (idle := idle + 1) > tuning.IDLE_ROUNDS_WITHOUT_POINT:
                    return Estimate(bound)
                continue

            values = self.values.rows[inside]
            penalties = first_penalties(values[-1], question, multipliers) if penalties is None else penalties
            mix = best_priced(values, question, multipliers) if hold_prices else best_mix(values, question, penalties)
            centre = (mix.shares @ self.points.rows[inside]).clip(lower, upper)
            multipliers = mix.multipliers if outer.multipliers is None or hold_prices else outer.multipliers
            estimate, reached = Estimate(bound, mix.value, centre, multipliers, outer), mix.value
            narrower = mix.value - bound < tuning.PROGRESS_RATIO * narrowest
            idle = 0 if narrower or self._widen(centre, box) else idle + 1
            narrowest = narrowest if idle else mix.value - bound
            patience = tuning.IDLE_ROUNDS_WITHOUT_GAP if np.isinf(narrowest) else tuning.IDLE_ROUNDS
            if enough(estimate) or idle > patience:
                return estimate

            undamped = idle > tuning.UNDAMPED_AFTER
            if np.isinf(mix.value):
                penalties, prices = np.minimum(tuning.PENALTY_GROWTH * penalties, tuning.PENALTY_MOST), mix.multipliers
            else:
                tolerance = question.tolerance_near(multipliers).at(mix.value)
                prices = (
                    mix.multipliers if undamped or hold_prices else _damped(mix.multipliers, multipliers, penalties)
                )
            direction = 0 * centre if outer.point is None else outer.point - centre
            step = max(step, tuning.UNDAMPED_STEP * undamped, 1.0 * (idle > tuning.FULL_STEP_AFTER))
            # Only a cut on the limited objectives alone can show that the limits are out of reach.
            alone = np.isinf(mix.value) and prices.max() > tuning.LIMITS_ALONE_PRICE
            weights = question.weights * (not alone) + prices
            done = self.visit(
                centre + step * direction, weights, tolerance, clock, may_end if mix.value > cutoff() else None
            )
            if self._slope(done, direction) < 0:
                step = min(step * tuning.STEP_GROWTH, 1)
            else:
                step = max(step * tuning.STEP_SHRINKAGE, tuning.SHORTEST_STEP)

    def _slope(self, done: Pass, direction: Array) -> float:
        if done.values is None:
            return np.inf
        gradient = self.recourse.masses @ np.array([reply.gradient for reply in done.replies])
        return float((gradient + done.weights @ self.recourse.problem.first_costs) @ direction)

    def _widen(self, centre: Array, box: tuple[Array, Array]) -> bool:
        """Enlarge the box on unbounded first-stage columns if the best point nears its edge, and say whether it did."""
        unbounded = ~np.isfinite(box[0]) | ~np.isfinite(box[1])
        furthest = np.abs(centre - np.clip(0, *box))[unbounded].max(initial=0)
        if furthest < tuning.RADIUS_TRIGGER * self.master.radius:
            return False
        if furthest > tuning.UNBOUNDED_DISTANCE:
            raise Unbounded
        self.master.radius = tuning.RADIUS_GROWTH * furthest
        return True


def _damped(of_blend: Array, of_master: Array, penalties: Array) -> Array:
    """Prices for the limits, part of the way from the master's to the blend's, and not far above the master's."""
    prices = tuning.PRICE_STEP * of_blend + (1 - tuning.PRICE_STEP) * of_master
    return np.minimum(prices, tuning.PRICE_CAP_OVER_MASTER * of_master + tuning.PRICE_CAP_OVER_PENALTY * penalties)


def _listed(sets: list[Array]) -> Array:
    """Sets of numbers in one array, each ended by -1."""
    return np.array([number for members in sets for number in (*members, -1)], dtype=int)
