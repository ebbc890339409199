"""Passes over all cases, and the first stages (*visits*) at which they have been made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.benders.master import Master
from decomposition.cases.subproblem import NO_BUDGET, CaseGroup, CaseReply, elastic_case
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal
from decomposition.problem.two_stage import TwoStageProblem, Unbounded
from decomposition.recourse.nearest import nearest_within
from decomposition.workers.residents import Residents
from decomposition.workers.workers import Workers


@dataclass(frozen=True)
class Visit:
    """A first stage with the cases' answers.

    Attributes:
        values: Each case's objectives, without the first stage's costs.
        totals: The expected objectives.
        deviations: For each first-stage column, the expected distance by which the cases have deviated from it.
        wanted: The first stage that would have spared them that.
        solution: If the answers are feasible recourses, and none has deviated.
    """

    first: Array
    values: Array
    totals: Array
    deviations: Array
    wanted: Array
    solution: Array | None = None


class CasePasses:
    """The cases on their workers, the master that keeps their cuts, and the penalties on deviating.

    Deviating only relaxes a case, so every cut holds under any penalty. A penalty starts at a few times what the same
    capacity costs to build, and is raised where a case still deviates at the optimum. Equal cases, as are the years
    before futures part, are solved once.

    Attributes:
        problem: The distinct cases.
        ranges: Each first-stage column's range, or one if it has none.
        made: The visits of relaxed cases so far.
        losses: For each objective, the share by which a plan was last above its LP relaxation.
    """

    def __init__(self, whole: TwoStageProblem, workers: Workers) -> None:
        self._whole = whole
        self._distinct, self._twins = _distinct(whole)
        self.problem = problem = whole.take(self._distinct, np.bincount(self._twins, whole.probabilities))
        # The integer master has only the cuts that are in the LP, so they stay longer than usual.
        self.master = Master(problem, problem.probabilities, radius=np.inf, patience=20)
        lower, upper = problem.first_bounds
        self.ranges = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, 1.0)
        self.made: list[Visit] = []
        self.passes = 0
        self.losses = np.zeros(len(problem.objectives))
        cases, self._columns = zip(*(elastic_case(problem, case) for case in range(problem.scenario_count)))
        self.residents = Residents(CaseGroup, cases, workers)
        self._bounded: set[int] = set()  # The objectives that have cuts of their own.
        self._planned: list[Array] = []
        self._sizes = np.abs(problem.first_costs) @ self.ranges + 1  # About how large each objective is.
        self._column_factors = np.ones(problem.first_count)
        self._budget_factors = np.ones(len(problem.objectives))
        self._masses = np.zeros(problem.first_count)  # For each column, of the least likely case that depends on it.
        for case in np.argsort(-problem.probabilities):
            self._masses[self._columns[case]] = problem.probabilities[case]
        self._last: dict[int, tuple[bytes, CaseReply]] = {}

    def penalties(self, goal: Goal) -> tuple[Array, Array]:
        """For a unit of deviation from each first-stage column, and for one above a budget of each objective.

        Lower ones would give flatter cuts, but would have to be raised more often.
        """
        size = goal.weights @ self._sizes
        capital_costs = np.abs(goal.weights @ self.problem.first_costs)
        of_columns = 2 * capital_costs / self._masses.clip(1e-6) + size / self.ranges
        return of_columns * self._column_factors, 3 * size / self._sizes * self._budget_factors

    def raise_penalties(self, visit: Visit, goal: Goal) -> bool:
        """Where a visit has deviated or missed a limit. False once they are so high that no common plan is likely."""
        self._column_factors[self.has_deviated(visit)] *= 4
        self._budget_factors[visit.totals > goal.limits] *= 4
        return bool(max(self._column_factors.max(initial=0), self._budget_factors.max()) < 1e7)

    def has_planned(self, first: Array) -> bool:
        """Whether the integer cases have been solved at a first stage."""
        return any(np.allclose(first, other) for other in self._planned)

    def has_deviated(self, visit: Visit) -> Array:
        """Whether some case has deviated from each column."""
        return np.asarray(np.abs(visit.wanted - visit.first) > 1e-9 * self.ranges + 1e-8)

    def values_of(self, solution: Array) -> Array:
        """Each case's objectives in a solution of the whole problem, without the first stage's costs."""
        recourses = np.array(solution)
        recourses[:, : self.problem.first_count] = 0
        return self._whole.outcomes(recourses)[self._distinct]

    def open(self, goal: Goal, clock: Clock) -> None:
        """Bound each objective that the goal has, by a pass at the largest first stage, which suits most cases."""
        problem = self.problem
        count = len(goal.weights)
        lower, upper = problem.first_bounds
        for objective in sorted({0, *np.flatnonzero(goal.weights), *goal.limited} - self._bounded):
            first = self.nearest(np.where(np.isfinite(upper), upper, lower.clip(0)), problem.first_bounds, clock)
            if first is None:
                return
            alone = Goal.unlimited(np.eye(count)[objective], goal.tolerance)
            if visit := self.visit(alone, first, np.zeros((problem.scenario_count, count)), clock):
                sizes = np.abs(problem.first_costs @ first) + problem.probabilities @ np.abs(visit.values) + 1
                self._sizes = np.maximum(sizes, self._sizes) if self._bounded else sizes
                self._bounded.add(objective)

    def nearest(self, target: Array, box: tuple[Array, Array], clock: Clock) -> Array | None:
        """The first stage within a box that keeps its own rows and is closest to a target."""
        rows = self.problem.first_matrix, self.problem.first_row_lower, self.problem.first_row_upper
        return nearest_within(self.problem, target, rows, box, clock)

    def _arguments(self, goal: Goal, first: Array, budgets: Array) -> list[tuple[Array, Array]]:
        """Each case's own first stage and weights, as its `elastic_case` has them."""
        of_columns, of_budgets = self.penalties(goal)
        budgets = np.where(np.isfinite(goal.limits), budgets, NO_BUDGET)
        unit = goal.weights.max()
        return [
            (np.append(first[columns], own), np.concatenate([goal.weights, of_columns[columns], of_budgets]) / unit)
            for columns, own in zip(self._columns, budgets)
        ]

    def visit(self, goal: Goal, first: Array, budgets: Array, clock: Clock, refine: bool = False) -> Visit | None:
        """A pass of the relaxed cases, but for those that would be asked the same again. None if one is infeasible."""
        arguments = self._arguments(goal, first, budgets)
        keys = [own.tobytes() + weights.tobytes() for own, weights in arguments]
        known = {case for case, (key, _) in self._last.items() if key == keys[case] and not refine}
        calls = [None if case in known else (*own, clock, refine) for case, own in enumerate(arguments)]
        self.passes += 1
        for case, reply in enumerate(self.residents.call_each(CaseGroup.cut, calls)):
            if reply is not None:
                self._add_cut(case, reply, goal, first, budgets[case])
                _refuse_failure(reply)
                self._last[case] = keys[case], reply
        visit = self._gathered(first, [self._last[case][1] for case in range(len(calls))])
        if visit:
            self.made.append(visit)
        return visit

    def _add_cut(self, case: int, reply: CaseReply, goal: Goal, first: Array, budget: Array) -> None:
        """The slopes in a case's budgets become weights on its objectives, so the cut holds for any budgets."""
        if reply.gradient is None:
            return
        count = len(goal.weights)
        prices = np.maximum(-reply.gradient[-count:], 0) * np.isfinite(goal.limits)
        level = reply.bound + prices @ budget
        weights = prices + (goal.weights / goal.weights.max() if reply.status == "optimal" else 0)
        unit = weights.max() or 1.0
        gradient = reply.gradient[:-count]
        self.master.add_cut(case, weights / unit, level / unit, gradient / unit, first, self._columns[case])

    def plan(self, goal: Goal, first: Array, budgets: Array, tolerance: float, clock: Clock) -> Visit | None:
        """A pass of the integer cases, each solved to within `tolerance`."""
        gap = tolerance / goal.weights.max()
        calls = [(*own, gap, clock) for own in self._arguments(goal, first, budgets)]
        replies = self.residents.call_each(CaseGroup.plan, calls)
        self.passes += 1
        self._planned.append(first)
        for reply in replies:
            _refuse_failure(reply)
        return self._gathered(first, replies)

    def _gathered(self, first: Array, replies: list[CaseReply]) -> Visit | None:
        if any(reply.status != "optimal" for reply in replies):
            return None
        problem = self.problem
        deviations = np.zeros((len(replies), len(first)))
        for case, (reply, columns) in enumerate(zip(replies, self._columns)):
            deviations[case, columns] = np.asarray(reply.deviations)[: len(columns)]
        above = deviations.max(axis=0)
        wanted = first + np.where(above > 0, above, deviations.min(axis=0))
        values = np.array([reply.values for reply in replies])
        totals = problem.first_costs @ first + problem.probabilities @ values
        solution = None
        if replies[0].recourse is not None and not (np.abs(deviations) > 1e-9).any():
            solution = np.array([np.append(first, np.asarray(replies[case].recourse)) for case in self._twins])
        return Visit(first, values, totals, problem.probabilities @ np.abs(deviations), wanted, solution)


def _distinct(problem: TwoStageProblem) -> tuple[Array, Array]:
    """One of each set of equal cases, and each case's number among those."""
    table = np.hstack([problem.constants, *(vector.values for vector in problem.vectors)])
    firsts: dict[bytes, int] = {}
    equal = [firsts.setdefault(row.tobytes(), case) for case, row in enumerate(table)]
    return np.unique(equal, return_inverse=True)


def _refuse_failure(reply: CaseReply) -> None:
    if reply.status == "unbounded":
        raise Unbounded
    if reply.status == "failed":
        raise NumericalFailure("HiGHS could not solve a case")
    if reply.status not in ("optimal", "infeasible"):
        raise OutOfTime
