"""The recourse of all scenario groups behind one handle, and its best feasible solution for a given first stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends import exclusions
from decomposition.backends.highs import Highs, NumericalFailure
from decomposition.backends.program import Program
from decomposition.clock import Clock, OutOfTime
from decomposition.parallel.executors import Executor, worker_count
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.recourse.group import Reply, ScenarioGroup
from decomposition.recourse.mixing import best_mix, first_penalties


class Unbounded(Exception):
    """Some scenario's recourse is unbounded."""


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

    def __init__(self, problem: TwoStageProblem, groups: list[Array], workers: int | None, scheduler: Any) -> None:
        self.problem, self.groups = problem, groups
        self.masses = np.array([problem.probabilities[members].sum() for members in groups])
        numbers = problem.scenario_count * (1 + len(problem.linking)) * tuning.SCENARIO_CUT_PASSES[0]
        per_cut = -(-numbers // tuning.SCENARIO_CUT_NUMBERS)
        self.cut_counts = [-(-len(members) // per_cut) for members in groups]
        kind = partial(ScenarioGroup, scenarios_per_cut=per_cut)
        self.executor = Executor(kind, [problem.take(members) for members in groups], workers, scheduler)
        self.passes = 0
        self.refused: dict[int, None] = {}

    @classmethod
    def clustered(
        cls, problem: TwoStageProblem, workers: int | None, scheduler: Any = None, count: int | None = None
    ) -> Recourse:
        """In about `count` k-means clusters; by default the usual number, or one for each worker if that is more."""
        count = count or max(tuning.GROUPS, worker_count(workers, scheduler))
        return cls(problem, cluster(problem, count), workers, scheduler)

    def ask(self, solve: Callable[..., Reply], first: Array, weights: Array, *more: Any) -> Pass:
        """One pass: call `solve`, a method of `ScenarioGroup`, on every group."""
        self.passes += 1
        return self.gathered(first, weights, self.executor.call(solve, first, weights, *more))

    def ask_some(self, groups: Array, solve: Callable[..., Reply], first: Array, weights: Array, *more: Any) -> Pass:
        """The same for some groups. The others' replies say `skipped`."""
        arguments = [(first, weights, *more) if group in groups else None for group in range(len(self.groups))]
        replies = self.executor.call_each(solve, arguments)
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
        self.executor.close()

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
        question: Question,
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
        bound, limited, penalties = -np.inf, question.limited, None
        for _ in range(tuning.PRICING_PASSES):
            weights = question.weights + multipliers
            unit = weights.max()
            gap = tuning.PRICING_TOLERANCE * tolerance / unit
            passes.append(done := self.ask(ScenarioGroup.exact, first, weights / unit, gap, clock))
            if done.values is None:
                return RecourseResult(passes, np.inf)
            if windows is not None and _has_landed(done.values - question.limits, multipliers, windows):
                return RecourseResult(passes, bound, self.solution(done), question.value(done.values), multipliers)
            priced = self.bound(done) * unit - multipliers[limited] @ question.limits[limited] + question.constant
            bound = max(bound, priced)
            guess = first_penalties(done.values, question, multipliers)
            penalties = guess if penalties is None else np.maximum(tuning.PRICING_PENALTY_GROWTH * penalties, guess)
            if self.problem.integer_recourse and _limits_stay_out_of_reach(passes, question):
                # Integer passes are dear, so the next one shows at once whether any price will do.
                if np.isinf(tolerance):
                    return RecourseResult(passes, bound)
                penalties = np.maximum(penalties, tuning.FEASIBILITY_TEST_PRICE)
            mix = best_mix(np.array([p.values for p in passes]), question, penalties)
            if unit > tuning.PRICE_CEILING:
                return RecourseResult(passes, bound)
            if np.isinf(mix.value) and self._beyond_limits(done, multipliers, question, clock):
                return RecourseResult(passes, np.inf)
            repeated = np.allclose(mix.multipliers, multipliers, rtol=1e-7, atol=0)
            if repeated or (np.isfinite(mix.value) and (mix.value - bound <= tolerance or mix.value <= enough)):
                break
            wanted = mix.multipliers
            if np.isfinite(mix.value) and np.count_nonzero(mix.shares) == 1 and not mix.multipliers.any():
                wanted = multipliers * (tuning.PRICE_DECAY if len(passes) < tuning.PRICE_DROP_PASS else 0)
            if windows is not None:
                most = 1 + tuning.PRICE_NUDGE * tuning.PRICE_NUDGE_GROWTH ** (len(passes) - 1)
                wanted = np.where(multipliers > 0, wanted.clip(multipliers / most, multipliers * most), wanted)
            multipliers = wanted
        if np.isinf(mix.value):
            return RecourseResult(passes, bound)
        used = np.flatnonzero(mix.shares > 1e-12)
        prices = np.sum(
            [mix.shares[i] * passes[i].weights / (passes[i].weights @ question.weights) for i in used], axis=0
        )
        prices = (prices * (question.weights @ question.weights) - question.weights).clip(0)
        solution = self._blend(
            [self.solution(passes[i]) for i in used], mix.shares[used], question, prices, tolerance, clock
        )
        if solution is None:
            return RecourseResult(passes, bound, shares=mix.shares)
        value = question.value(self.problem.probabilities @ self.problem.outcomes(solution))
        return RecourseResult(passes, bound, solution, value, prices, mix.shares)

    def _beyond_limits(self, done: Pass, multipliers: Array, question: Question, clock: Clock) -> bool:
        """Whether a pass that weighs the limits alone proves that they cannot be kept at its first stage."""
        if multipliers.max() < tuning.FEASIBILITY_TEST_PRICE:
            return False
        weights = multipliers / multipliers.max()
        alone = self.ask(ScenarioGroup.exact, done.first, weights, 1e-7, clock)
        allowed = float(weights[question.limited] @ question.limits[question.limited])
        return alone.values is not None and self.bound(alone) > allowed + 1e-6 + 1e-9 * abs(allowed)

    def _blend(
        self, solutions: list[Array], shares: Array, question: Question, prices: Array, tolerance: float, clock: Clock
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
        room = question.limits - problem.probabilities @ targets + weights @ targets[clashing]
        split = _fewest_splits(outcomes * weights[:, None], question.weights, room)
        for position, scenario in enumerate(clashing):
            blend[scenario] = solutions[int(np.argmax(split[:, position]))][scenario]
        left = clashing[(split.max(axis=0) < 1 - 1e-9) & (weights > 0)]
        if len(left):
            # The few scenarios that are still split get a solve of their own, for what the others leave of the limits.
            mass, kept = problem.probabilities[left].sum(), np.setdiff1d(np.arange(len(blend)), left)
            limits = (question.limits - problem.probabilities[kept] @ problem.outcomes(blend)[kept]) / mass
            form = ExtensiveForm.of(problem.take(left).with_first_stage(blend[0, : problem.first_count]))
            rest = Question(question.weights, limits, Tolerance(0, tuning.SPLIT_SCENARIOS_TOLERANCE * tolerance / mass))
            point = Program(form, **tuning.SMALL_MIP_OPTIONS).solve(rest, clock).point
            if point is None:
                return None
            blend[left] = point[form.places]
        return blend

    def solve_jointly(
        self, first: Array, question: Question, clock: Clock, start: Array | None
    ) -> RecourseResult | None:
        """Close the gap that prices leave between integer recourses under limits, if the problem is small enough."""
        problem = self.problem
        if entry_count(problem) > tuning.JOINT_ENTRIES:
            return None
        form = ExtensiveForm.of(problem.with_first_stage(first))
        tolerance = Tolerance(
            tuning.JOINT_TOLERANCE * question.tolerance.relative, tuning.JOINT_TOLERANCE * question.tolerance.absolute
        )
        point = None if start is None else form.flatten(start)
        program = Program(form)
        program.audited = True
        outcome = program.solve(replace(question, tolerance=tolerance), clock, start=point)
        if outcome.point is None:
            return RecourseResult([], np.inf if outcome.status == "infeasible" else outcome.bound)
        return RecourseResult([], outcome.bound, outcome.point[form.places], outcome.value, outcome.multipliers)


def _has_landed(over: Array, multipliers: Array, windows: Array) -> bool:
    return bool(((over <= windows) & ((over >= -windows) | (multipliers == 0))).all())


def _limits_stay_out_of_reach(passes: list[Pass], question: Question) -> bool:
    """Whether every pass has missed some limit, and higher prices have hardly brought it nearer."""
    over = np.array([done.values for done in passes]) - question.limits
    return len(passes) > 1 and bool(((over > 0).all(axis=0) & (over[-1] > tuning.PRICING_PROGRESS * over[-2])).any())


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
