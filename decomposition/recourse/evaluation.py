"""The recourse of all scenario groups behind one handle, and its best feasible solution for a given first stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends import exclusions
from decomposition.backends.highs import Highs, NumericalFailure
from decomposition.backends.program import SMALL_MIP_OPTIONS, Program
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import GROUPS, cluster
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, Unbounded, entry_count
from decomposition.recourse.group import Reply, ScenarioGroup
from decomposition.recourse.mixing import best_mix, first_penalties
from decomposition.workers.residents import Residents
from decomposition.workers.workers import Workers

# Passes that search for the prices of the limits. More meet awkward limits; fewer move on to another first stage.
PRICING_PASSES = 30
# How exactly each of them solves the recourse.
PRICING_TOLERANCE = 0.5
# The penalties' growth with each pass, which trades the same.
PRICING_PENALTY_GROWTH = 4
# Prices from a sample are nearly right. They first move by this share, which then grows by this factor with each pass.
PRICE_NUDGE = 0.15
PRICE_NUDGE_GROWTH = 3
# From this price on, an extra pass tests whether the limits can be kept at all. Lower finds out sooner, or wastes it.
FEASIBILITY_TEST_PRICE = 1e3
# With integer recourse, prices leap there once a pass leaves more than this share of a limit's miss.
PRICING_PROGRESS = 0.8
# Above this price the search ends, as the other weights are then lost in the solver's tolerances.
PRICE_CEILING = 1e9
# The gap of the solve for scenarios that a blend leaves split between two integer solutions.
SPLIT_SCENARIOS_TOLERANCE = 0.2
# The largest problem whose recourses are solved as one program to close a duality gap, and the gap of that solve.
JOINT_ENTRIES = 100_000
JOINT_TOLERANCE = 0.5
# The scenarios' own cuts may fill this many numbers, for a count of passes in this range. If the fewest do not fit,
# neighbouring scenarios share a cut. More give better bounds for each pass, but take memory and time to sum.
SCENARIO_CUT_NUMBERS = 50_000_000
SCENARIO_CUT_PASSES = (16, 48)


@dataclass(frozen=True)
class Pass:
    """Every group's reply for one first stage and one set of weights. `values` is None unless all are feasible."""

    first: Array
    weights: Array
    replies: list[Reply]
    values: Array | None


@dataclass(frozen=True)
class RecourseResult:
    """The best recourse found for one first stage.

    Attributes:
        passes: The passes that were made, whose cuts can be kept.
        bound: A lower bound on the value of any plan with this first stage.
        solution: The best feasible solution, if one was found.
        value: Its value.
        multipliers: The prices of the limits.
        shares: Each pass's share in the blend.
    """

    passes: list[Pass]
    bound: float
    solution: Array | None = None
    value: float = np.inf
    multipliers: Array | None = None
    shares: Array | None = None


class Recourse:
    """The second stage of all scenarios, split into groups that live on workers.

    Attributes:
        groups: The scenario numbers in each group.
        masses: Each group's probability.
        cut_counts: How many rows each group's `Reply.cuts` has.
        passes: How many passes have been begun.
        refused: The scenarios that have found a first stage infeasible, the latest last.
    """

    def __init__(self, problem: TwoStageProblem, groups: list[Array], workers: Workers) -> None:
        self.problem, self.groups = problem, groups
        self.masses = np.array([problem.probabilities[members].sum() for members in groups])
        numbers = problem.scenario_count * (1 + len(problem.linking)) * SCENARIO_CUT_PASSES[0]
        per_cut = -(-numbers // SCENARIO_CUT_NUMBERS)
        self.cut_counts = [-(-len(members) // per_cut) for members in groups]
        kind = partial(ScenarioGroup, scenarios_per_cut=per_cut)
        self.residents = Residents(kind, [problem.take(members) for members in groups], workers)
        self.passes = 0
        self.refused: dict[int, None] = {}

    @classmethod
    def clustered(cls, problem: TwoStageProblem, workers: Workers, count: int | None = None) -> Recourse:
        """In about `count` k-means clusters; by default the usual number, or one for each worker if that is more."""
        count = count or max(GROUPS, workers.count)
        return cls(problem, cluster(problem, count), workers)

    def ask(self, solve: Callable[..., Reply], first: Array, weights: Array, *more: Any) -> Pass:
        """One pass: call `solve`, a method of `ScenarioGroup`, on every group."""
        self.passes += 1
        return self.gathered(first, weights, self.residents.call(solve, first, weights, *more))

    def ask_some(
        self, groups: Array, begins_pass: bool, solve: Callable[..., Reply], first: Array, weights: Array, *more: Any
    ) -> Pass:
        """The same for a batch of groups. The others' replies say `skipped`."""
        self.passes += int(begins_pass)
        arguments = [(first, weights, *more) if group in groups else None for group in range(len(self.groups))]
        replies = self.residents.call_each(solve, arguments)
        return self.gathered(first, weights, [reply or Reply("skipped") for reply in replies])

    def gathered(self, first: Array, weights: Array, replies: list[Reply]) -> Pass:
        statuses = {reply.status for reply in replies}
        if "infeasible" in statuses:
            for scenario in self.refusing(Pass(first, weights, replies, None)):
                self.refused[scenario] = self.refused.pop(scenario, None)
            return Pass(first, weights, replies, None)
        if "unbounded" in statuses:
            raise Unbounded
        if "failed" in statuses:
            raise NumericalFailure("HiGHS could not solve a scenario's recourse")
        if statuses - {"optimal", "skipped"}:
            raise OutOfTime
        if any(reply.values is None for reply in replies):
            return Pass(first, weights, replies, None)
        values = self.masses @ np.array([reply.values for reply in replies]) + self.problem.first_costs @ first
        return Pass(first, weights, replies, values)

    def close(self) -> None:
        self.residents.close()

    def bound(self, done: Pass) -> float:
        """A lower bound on the weighted objectives at a pass's first stage, with the first stage's own costs."""
        ahead = done.weights @ self.problem.first_costs @ done.first
        return float(self.masses @ [reply.bound for reply in done.replies] + ahead)

    def refusing(self, done: Pass) -> list[int]:
        """A scenario from each group in which the pass's first stage is infeasible."""
        replies = zip(self.groups, done.replies)
        return [int(members[reply.scenario]) for members, reply in replies if reply.scenario is not None]

    def solution(self, done: Pass) -> Array:
        solution = np.empty((self.problem.scenario_count, self.problem.column_count))
        for members, reply in zip(self.groups, done.replies):
            solution[members] = reply.solution
        return solution

    def evaluate(
        self,
        first: Array,
        goal: Goal,
        multipliers: Array,
        tolerance: float,
        clock: Clock,
        enough: float = -np.inf,
        windows: Array | None = None,
    ) -> RecourseResult:
        """Dualise the limits, and adjust their multipliers until a mix of recourses is optimal within `tolerance`.

        A value of `enough` or better ends the pricing early. So does, if there are `windows`, a pass that lands within
        those of every limit that has a price. The `multipliers` are then taken to be nearly right.
        """
        passes: list[Pass] = []
        bound, limited, penalties = -np.inf, goal.limited, None
        for _ in range(PRICING_PASSES):
            weights = goal.weights + multipliers
            unit = weights.max()
            gap = PRICING_TOLERANCE * tolerance / unit
            passes.append(done := self.ask(ScenarioGroup.exact, first, weights / unit, gap, clock))
            if done.values is None:
                return RecourseResult(passes, np.inf)
            if windows is not None and _has_landed(done.values - goal.limits, multipliers, windows):
                return RecourseResult(passes, bound, self.solution(done), goal.value(done.values), multipliers)
            priced = self.bound(done) * unit - multipliers[limited] @ goal.limits[limited] + goal.constant
            bound = max(bound, priced)
            guess = first_penalties(done.values, goal, multipliers)
            penalties = guess if penalties is None else np.maximum(PRICING_PENALTY_GROWTH * penalties, guess)
            if self.problem.integer_recourse and _limits_stay_out_of_reach(passes, goal):
                # Integer passes are dear, so the next one shows at once whether any price will do.
                if np.isinf(tolerance):
                    return RecourseResult(passes, bound)
                penalties = np.maximum(penalties, FEASIBILITY_TEST_PRICE)
            mix = best_mix(np.array([p.values for p in passes]), goal, penalties)
            if unit > PRICE_CEILING:
                return RecourseResult(passes, bound)
            if np.isinf(mix.value) and self._beyond_limits(done, multipliers, goal, clock):
                return RecourseResult(passes, np.inf)
            repeated = np.allclose(mix.multipliers, multipliers, rtol=1e-7, atol=0)
            if repeated or (np.isfinite(mix.value) and (mix.value - bound <= tolerance or mix.value <= enough)):
                break
            wanted = mix.multipliers
            if windows is not None:
                most = 1 + PRICE_NUDGE * PRICE_NUDGE_GROWTH ** (len(passes) - 1)
                wanted = np.where(multipliers > 0, wanted.clip(multipliers / most, multipliers * most), wanted)
            multipliers = wanted
        if np.isinf(mix.value):
            return RecourseResult(passes, bound)
        used = np.flatnonzero(mix.shares > 1e-12)
        prices = np.sum([mix.shares[i] * passes[i].weights / (passes[i].weights @ goal.weights) for i in used], axis=0)
        prices = (prices * (goal.weights @ goal.weights) - goal.weights).clip(0)
        solution = self._blend(
            [self.solution(passes[i]) for i in used], mix.shares[used], goal, prices, tolerance, clock
        )
        if solution is None:
            return RecourseResult(passes, bound, shares=mix.shares)
        value = goal.value(self.problem.probabilities @ self.problem.outcomes(solution))
        return RecourseResult(passes, bound, solution, value, prices, mix.shares)

    def _beyond_limits(self, done: Pass, multipliers: Array, goal: Goal, clock: Clock) -> bool:
        """Whether a pass that weighs the limits alone proves that they cannot be kept at its first stage."""
        if multipliers.max() < FEASIBILITY_TEST_PRICE:
            return False
        weights = multipliers / multipliers.max()
        alone = self.ask(ScenarioGroup.exact, done.first, weights, 1e-7, clock)
        allowed = float(weights[goal.limited] @ goal.limits[goal.limited])
        return alone.values is not None and self.bound(alone) > allowed + 1e-6 + 1e-9 * abs(allowed)

    def _blend(
        self, solutions: list[Array], shares: Array, goal: Goal, prices: Array, tolerance: float, clock: Clock
    ) -> Array | None:
        """Mix the solutions where the mix keeps every rule, and give each other scenario one of them unmixed."""
        problem = self.problem
        if len(solutions) == 1:
            return solutions[0]
        blend = problem.settle(np.sum([share * solution for share, solution in zip(shares, solutions)], axis=0))
        integers = [solution[:, problem.integer] for solution in solutions]
        clashes = exclusions.broken(problem.exclusive, blend).any(axis=1) | (np.ptp(integers, axis=0) > 1e-6).any(
            axis=1
        )
        blend[:, problem.integer] = integers[0]
        clashing = np.flatnonzero(clashes)
        if not len(clashing):
            return blend
        targets = problem.outcomes(blend)
        outcomes = np.array([problem.outcomes(solution)[clashing] for solution in solutions])
        weights = problem.probabilities[clashing]
        room = goal.limits - problem.probabilities @ targets + weights @ targets[clashing]
        split = _fewest_splits(outcomes * weights[:, None], goal.weights, room)
        for position, scenario in enumerate(clashing):
            blend[scenario] = solutions[int(np.argmax(split[:, position]))][scenario]
        left = clashing[(split.max(axis=0) < 1 - 1e-9) & (weights > 0)]
        if len(left):
            # The few scenarios that are still split get a solve of their own, for what the others leave of the limits.
            mass, kept = problem.probabilities[left].sum(), np.setdiff1d(np.arange(len(blend)), left)
            limits = (goal.limits - problem.probabilities[kept] @ problem.outcomes(blend)[kept]) / mass
            form = ExtensiveForm.of(problem.take(left).with_first_stage(blend[0, : problem.first_count]))
            rest = Goal(goal.weights, limits, Tolerance(0, SPLIT_SCENARIOS_TOLERANCE * tolerance / mass))
            point = Program(form, **SMALL_MIP_OPTIONS).solve(rest, clock).point
            if point is None:
                return None
            blend[left] = point[form.places]
        return blend

    def solve_jointly(self, first: Array, goal: Goal, clock: Clock, start: Array | None) -> RecourseResult | None:
        """Close the gap that prices leave between integer recourses under limits, if the problem is small enough."""
        problem = self.problem
        if entry_count(problem) > JOINT_ENTRIES:
            return None
        form = ExtensiveForm.of(problem.with_first_stage(first))
        tolerance = Tolerance(JOINT_TOLERANCE * goal.tolerance.relative, JOINT_TOLERANCE * goal.tolerance.absolute)
        point = None if start is None else form.flatten(start)
        program = Program(form)
        program.audited = True
        outcome = program.solve(replace(goal, tolerance=tolerance), clock, start=point)
        if outcome.point is None:
            return RecourseResult([], np.inf if outcome.status == "infeasible" else outcome.bound)
        return RecourseResult([], outcome.bound, outcome.point[form.places], outcome.value, outcome.multipliers)


def _has_landed(over: Array, multipliers: Array, windows: Array) -> bool:
    return bool(((over <= windows) & ((over >= -windows) | (multipliers == 0))).all())


def _limits_stay_out_of_reach(passes: list[Pass], goal: Goal) -> bool:
    """Whether every pass has missed some limit, and higher prices have hardly brought it nearer."""
    over = np.array([done.values for done in passes]) - goal.limits
    return len(passes) > 1 and bool(((over > 0).all(axis=0) & (over[-1] > PRICING_PROGRESS * over[-2])).any())


def _fewest_splits(outcomes: Array, weights: Array, room: Array) -> Array:
    """Each solution's share in each scenario, at a vertex: no more scenarios are split than there are limits."""
    options, count, _ = outcomes.shape
    limited = np.flatnonzero(np.isfinite(room))
    matrix = sparse.vstack(
        [sparse.hstack([sparse.eye(count)] * options), outcomes.reshape(options * count, -1)[:, limited].T]
    )
    lower = np.concatenate([np.ones(count), np.full(len(limited), -np.inf)])
    lp = Highs(
        matrix,
        lower,
        np.concatenate([np.ones(count), room[limited]]),
        np.zeros(options * count),
        np.ones(options * count),
    )
    lp.set_costs((outcomes @ weights).ravel())
    shares = lp.solution() if lp.run() == "optimal" else None
    return np.full((options, count), 1 / options) if shares is None else shares.reshape(options, count)
