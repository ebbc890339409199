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
from decomposition.problem.spilling import chunks, release_pages, spillable
from decomposition.problem.two_stage import TwoStageProblem, Unbounded, entry_count
from decomposition.recourse.group import ScenarioGroup
from decomposition.recourse.mixing import best_mix, first_penalties
from decomposition.recourse.on_lanes import suits_the_engine
from decomposition.recourse.simplex import Reply
from decomposition.workers.residents import Residents
from decomposition.workers.workers import Workers

# From this multiplier on, an extra pass tests whether the limits can be kept at all. Lower may waste that pass.
FEASIBILITY_TEST_MULTIPLIER = 1e3
# The scenarios' own cuts may fill this many numbers, for a count of passes in this range. If the fewest do not fit,
# neighbouring scenarios share a cut. More give better bounds for each pass, but take memory and time to sum.
SCENARIO_CUT_NUMBERS = 50_000_000
SCENARIO_CUT_PASSES = (16, 48)


@dataclass(frozen=True)
class Pass:
    """Every group's reply for one first stage and one set of weights. `values` is None unless all are feasible.

    An exact pass then has a `solution`, with a row for each scenario.
    """

    first: Array
    weights: Array
    replies: list[Reply]
    values: Array | None
    solution: Array | None = None


@dataclass(frozen=True)
class RecourseResult:
    """The best recourse found for one first stage.

    Attributes:
        passes: The passes that were made, whose cuts can be kept.
        bound: A lower bound on the value of any plan with this first stage.
        solution: The best feasible solution, if one was found.
        value: Its value.
        multipliers: The multipliers of the limits.
        shares: Each pass's share in the convex combination that gave the solution.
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
        on_lanes: Whether the engine solves the relaxations. By default it does if it suits the problem.
        masses: Each group's probability.
        cut_counts: How many rows each group's `Reply.cuts` has.
        effort: What a pass takes, as the entries that the simplex method would get through in that time.
        passes: How many passes have been begun.
        refused: The scenarios that have found a first stage infeasible, the latest last.
    """

    def __init__(
        self, problem: TwoStageProblem, groups: list[Array], workers: Workers, on_lanes: bool | None = None
    ) -> None:
        self.problem = problem
        self.on_lanes = suits_the_engine(problem) if on_lanes is None else on_lanes
        self.groups = groups
        self.masses = np.array([problem.probabilities[members].sum() for members in groups])
        numbers = problem.scenario_count * (1 + len(problem.linking)) * SCENARIO_CUT_PASSES[0]
        per_cut = -(-numbers // SCENARIO_CUT_NUMBERS)
        self.effort = entry_count(problem)
        if self.on_lanes:
            # Beside cheap passes, summing the cuts afresh must be cheap too.
            per_cut = max(per_cut, round(problem.scenario_count**0.5 / 16))
            self.effort //= 5
        self.cut_counts = [-(-len(members) // per_cut) for members in groups]
        kind = partial(ScenarioGroup, scenarios_per_cut=per_cut, on_lanes=self.on_lanes)
        is_compiled = self.on_lanes and not problem.integer_recourse
        self.residents = Residents(kind, [problem.take(members) for members in groups], workers, is_compiled)
        self.passes = 0
        self.refused: dict[int, None] = {}

    @classmethod
    def clustered(cls, problem: TwoStageProblem, workers: Workers, count: int | None = None) -> Recourse:
        """In about `count` k-means clusters; by default the usual number, or more to keep the workers busy."""
        on_lanes = suits_the_engine(problem)
        # The engine's groups grow in number with the scenarios, so its results do not depend on the workers.
        more = min(problem.scenario_count // 640, 4 * GROUPS) if on_lanes else workers.count
        return cls(problem, cluster(problem, count or max(GROUPS, more)), workers, on_lanes)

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
        """The pass that these replies make. It raises if a group is unbounded, has failed or was stopped."""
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
        if replies[0].solution is None:
            return Pass(first, weights, replies, values)
        solution = spillable((self.problem.scenario_count, self.problem.column_count))
        for number, members in enumerate(self.groups):
            solution[members] = replies[number].solution
            replies[number] = replace(replies[number], solution=None)
            release_pages([solution])
        return Pass(first, weights, replies, values, solution)

    def leave_lanes(self) -> None:
        """Use the simplex method from now on."""
        self.on_lanes = False
        self.residents.call(ScenarioGroup.leave_lanes)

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
        those of every limit that has a multiplier. The `multipliers` are then taken to be nearly right.
        """
        passes: list[Pass] = []
        limited = goal.limited
        bound = -np.inf
        penalties = None
        for _ in range(30):  # More passes meet awkward limits; fewer move on sooner to another first stage.
            weights = goal.weights + multipliers
            unit = weights.max()
            done = self.ask(ScenarioGroup.exact, first, weights / unit, 0.5 * tolerance / unit, clock)
            passes.append(done)
            if done.values is None:
                return RecourseResult(passes, np.inf)
            if windows is not None and _has_landed(done.values - goal.limits, multipliers, windows):
                return RecourseResult(passes, bound, done.solution, goal.value(done.values), multipliers)
            lagrangian = self.bound(done) * unit - multipliers[limited] @ goal.limits[limited] + goal.constant
            bound = max(bound, lagrangian)
            if unit > 1e9:  # The other weights are lost in the solver's tolerances.
                return RecourseResult(passes, bound)
            guess = first_penalties(done.values, goal, multipliers)
            penalties = guess if penalties is None else np.maximum(4 * penalties, guess)
            if self.problem.integer_recourse and _limits_stay_out_of_reach(passes, goal):
                # Integer passes are dear, so the next one shows at once whether any multiplier will do.
                if np.isinf(tolerance):
                    return RecourseResult(passes, bound)
                penalties = np.maximum(penalties, FEASIBILITY_TEST_MULTIPLIER)
            mix = best_mix(np.array([p.values for p in passes]), goal, penalties)
            if np.isinf(mix.value) and self._beyond_limits(done, multipliers, goal, clock):
                return RecourseResult(passes, np.inf)
            repeated = np.allclose(mix.multipliers, multipliers, rtol=1e-7, atol=0)
            if repeated or (np.isfinite(mix.value) and (mix.value - bound <= tolerance or mix.value <= enough)):
                break
            multipliers = mix.multipliers if windows is None else _damped(multipliers, mix.multipliers, len(passes))
        if np.isinf(mix.value):
            return RecourseResult(passes, bound)
        used = np.flatnonzero(mix.shares > 1e-12)
        solution = self._combined([passes[i].solution for i in used], mix.shares[used], goal, tolerance, clock)
        if solution is None:
            return RecourseResult(passes, bound, shares=mix.shares)
        value = goal.value(self.problem.probabilities @ self.problem.outcomes(solution))
        release_pages([solution])
        multipliers = _mean_multipliers([passes[i].weights for i in used], mix.shares[used], goal)
        return RecourseResult(passes, bound, solution, value, multipliers, mix.shares)

    def _beyond_limits(self, done: Pass, multipliers: Array, goal: Goal, clock: Clock) -> bool:
        """Whether a pass that weighs the limits alone proves that they cannot be kept at its first stage."""
        if multipliers.max() < FEASIBILITY_TEST_MULTIPLIER:
            return False
        weights = multipliers / multipliers.max()
        if self.on_lanes and not self.problem.integer_recourse:
            alone = self.ask(ScenarioGroup.relaxed, done.first, weights, clock)
        else:
            alone = self.ask(ScenarioGroup.exact, done.first, weights, 1e-7, clock)
        allowed = float(weights[goal.limited] @ goal.limits[goal.limited])
        return alone.values is not None and self.bound(alone) > allowed + 1e-6 + 1e-9 * abs(allowed)

    def _combined(
        self, solutions: list[Any], shares: Array, goal: Goal, tolerance: float, clock: Clock
    ) -> Array | None:
        """Mix the solutions in each scenario where the mix is feasible, and give each other scenario one unmixed."""
        problem = self.problem
        if len(solutions) == 1:
            return solutions[0]
        mixed = spillable(solutions[0].shape)
        clashes = np.empty(len(mixed), dtype=bool)
        for rows, *_ in zip(*map(chunks, [mixed, *solutions]), strict=True):
            parts = np.array([solution[rows] for solution in solutions])
            mixed[rows] = problem.take(rows).settle(np.tensordot(shares, parts, 1))
            is_fractional = (np.ptp(parts[:, :, problem.integer], axis=0) > 1e-6).any(axis=1)
            clashes[rows] = is_fractional | exclusions.broken(problem.exclusive, mixed[rows]).any(axis=1)
            mixed[rows, problem.integer] = parts[0][:, problem.integer]
        clashing = np.flatnonzero(clashes)
        if not len(clashing):
            return mixed
        targets = problem.outcomes(mixed)
        outcomes = np.array([problem.take(clashing).outcomes(solution[clashing]) for solution in solutions])
        weights = problem.probabilities[clashing]
        room = goal.limits - problem.probabilities @ targets + weights @ targets[clashing]
        split = _fewest_splits(outcomes * weights[:, None], goal.weights, room)
        for position, scenario in enumerate(clashing):
            mixed[scenario] = solutions[int(np.argmax(split[:, position]))][scenario]
        left = clashing[(split.max(axis=0) < 1 - 1e-9) & (weights > 0)]
        if len(left):
            # The few scenarios that are still split get a solve of their own, for what the others leave of the limits.
            mass = problem.probabilities[left].sum()
            kept = np.setdiff1d(np.arange(len(mixed)), left)
            limits = (goal.limits - problem.probabilities[kept] @ problem.outcomes(mixed)[kept]) / mass
            form = ExtensiveForm.of(problem.take(left).with_first_stage(mixed[0, : problem.first_count]))
            rest = Goal(goal.weights, limits, Tolerance(0, 0.2 * tolerance / mass))
            point = Program(form, **SMALL_MIP_OPTIONS).solve(rest, clock).point
            if point is None:
                return None
            mixed[left] = point[form.places]
        return mixed

    def solve_jointly(self, first: Array, goal: Goal, clock: Clock, start: Array | None) -> RecourseResult | None:
        """Close the duality gap of integer recourses under limits by one program of all, if that is small enough."""
        if entry_count(self.problem) > 100_000:
            return None
        form = ExtensiveForm.of(self.problem.with_first_stage(first))
        point = None if start is None else form.flatten(start)
        outcome = Program(form, audited=True).solve(goal.with_share_of_gap(0.5), clock, start=point)
        if outcome.point is None:
            return RecourseResult([], np.inf if outcome.status == "infeasible" else outcome.bound)
        return RecourseResult([], outcome.bound, outcome.point[form.places], outcome.value, outcome.multipliers)


def _has_landed(over: Array, multipliers: Array, windows: Array) -> bool:
    """Whether no limit is exceeded by more than its window, nor one with a multiplier undercut by more."""
    return bool(((over <= windows) & ((over >= -windows) | (multipliers == 0))).all())


def _damped(multipliers: Array, wanted: Array, passes: int) -> Array:
    """Multipliers that are nearly right first move by at most 15%, and three times as far with each further pass."""
    most = 1 + 0.15 * 3 ** (passes - 1)
    return np.where(multipliers > 0, wanted.clip(multipliers / most, multipliers * most), wanted)


def _mean_multipliers(weights: list[Array], shares: Array, goal: Goal) -> Array:
    """What the weights of some passes add to the goal's on average, once each is scaled back to the goal's size."""
    mean = np.sum([share * own / (own @ goal.weights) for share, own in zip(shares, weights)], axis=0)
    return (mean * (goal.weights @ goal.weights) - goal.weights).clip(0)


def _limits_stay_out_of_reach(passes: list[Pass], goal: Goal) -> bool:
    """Whether every pass has missed some limit, and the last has made up less than a fifth of the miss."""
    over = np.array([done.values for done in passes]) - goal.limits
    return len(passes) > 1 and bool(((over > 0).all(axis=0) & (over[-1] > 0.8 * over[-2])).any())


def _fewest_splits(outcomes: Array, weights: Array, room: Array) -> Array:
    """Each solution's share in each scenario, at a vertex: no more scenarios are split than there are limits."""
    options, count, _ = outcomes.shape
    limited = np.flatnonzero(np.isfinite(room))
    sums = sparse.hstack([sparse.eye(count)] * options)
    matrix = sparse.vstack([sums, outcomes.reshape(options * count, -1)[:, limited].T])
    lower = np.concatenate([np.ones(count), np.full(len(limited), -np.inf)])
    upper = np.concatenate([np.ones(count), room[limited]])
    lp = Highs(matrix, lower, upper, np.zeros(options * count), np.ones(options * count))
    lp.set_costs((outcomes @ weights).ravel())
    shares = lp.solution() if lp.run() == "optimal" else None
    return np.full((options, count), 1 / options) if shares is None else shares.reshape(options, count)
