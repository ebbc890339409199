"""Passes over all cases, and the first stages (*visits*) at which they have been made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.cases.master import CaseMaster
from decomposition.methods.cases.subproblem import NO_BUDGET, CaseGroup, CaseReply, elastic_case
from decomposition.parallel.executors import Executor
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Unbounded
from decomposition.recourse.nearest import nearest_within


@dataclass(frozen=True)
class Visit:
    """A first stage with the cases' answers.

    Attributes:
        values: Each case's objectives, without the first stage's costs.
        totals: The expected objectives.
        strays: For each first-stage column, the expected distance by which the cases have strayed from it.
        wanted: The first stage that would have spared them that.
        solution: If the answers are true recourses, and none has strayed.
    """

    first: Array
    values: Array
    totals: Array
    strays: Array
    wanted: Array
    solution: Array | None = None


class CasePasses:
    """The cases on their workers, the master that keeps their cuts, and the prices of straying.

    Straying only relaxes a case, so every cut holds at any price. A price starts at a few times what the same capacity
    costs to build, and is raised where a case still strays at the optimum.
    """

    def __init__(self, problem: TwoStageProblem, workers: int | None, scheduler: Any) -> None:
        self.problem, self.master = problem, CaseMaster(problem)
        cases, self._seen = zip(*(elastic_case(problem, case) for case in range(problem.scenario_count)))
        self._executor = Executor(CaseGroup, cases, workers, scheduler)
        low, high = problem.first_bounds
        self.ranges = np.where(np.isfinite(high - low) & (high > low), high - low, 1.0)
        self.made: list[Visit] = []
        self.passes, self._bounded, self._planned = 0, set[int](), list[Array]()
        self._sizes = np.abs(problem.first_costs) @ self.ranges + 1
        self._raised, self._budgets_raised = np.ones(problem.first_count), np.ones(len(problem.objectives))
        self._masses = np.zeros(problem.first_count)  # For each column, of the least likely case that sees it.
        for case in np.argsort(-problem.probabilities):
            self._masses[self._seen[case]] = problem.probabilities[case]
        self._last: list[tuple[bytes, CaseReply] | None] = [None] * problem.scenario_count

    def penalties(self, question: Question) -> tuple[Array, Array]:
        """For a unit of straying from each first-stage column, and for one above a budget of each objective."""
        size, built = question.weights @ self._sizes, np.abs(question.weights @ self.problem.first_costs)
        of_columns = tuning.STRAYING_OVER_COST * built / self._masses.clip(1e-6) + size / self.ranges
        return of_columns * self._raised, tuning.OVERRUN_OVER_RATIO * size / self._sizes * self._budgets_raised

    def raise_penalties(self, visit: Visit, question: Question) -> bool:
        """Where a visit has strayed or missed a limit. Says whether they could still be raised."""
        self._raised[self.has_strayed(visit)] *= tuning.STRAYING_GROWTH
        self._budgets_raised[visit.totals > question.limits] *= tuning.STRAYING_GROWTH
        return bool(max(self._raised.max(initial=0), self._budgets_raised.max()) < tuning.STRAYING_MOST)

    def has_planned(self, first: Array) -> bool:
        return any(np.allclose(first, other) for other in self._planned)

    def has_strayed(self, visit: Visit) -> Array:
        return np.asarray(np.abs(visit.wanted - visit.first) > 1e-9 * self.ranges + 1e-8)

    def open(self, question: Question, clock: Clock) -> None:
        """Bound each objective that the question has, by a pass at the largest first stage, which suits most cases."""
        problem, count = self.problem, len(question.weights)
        low, high = problem.first_bounds
        rules = problem.first_matrix, problem.first_row_lower, problem.first_row_upper
        for objective in sorted({0, *np.flatnonzero(question.weights), *question.limited} - self._bounded):
            first = nearest_within(problem, np.where(np.isfinite(high), high, low.clip(0)), rules, (low, high), clock)
            if first is None:
                return
            alone = Question.unlimited(np.eye(count)[objective], question.tolerance)
            if visit := self.visit(alone, first, np.zeros((problem.scenario_count, count)), clock):
                sizes = np.abs(problem.first_costs @ first) + problem.probabilities @ np.abs(visit.values)
                self._sizes = np.maximum(sizes + 1, self._sizes * bool(self._bounded))
                self._bounded.add(objective)

    def _arguments(self, question: Question, first: Array, budgets: Array) -> list[tuple[Array, Array]]:
        of_columns, of_budgets = self.penalties(question)
        budgets, unit = np.where(np.isfinite(question.limits), budgets, NO_BUDGET), question.weights.max()
        return [
            (np.append(first[seen], own), np.concatenate([question.weights, of_columns[seen], of_budgets]) / unit)
            for seen, own in zip(self._seen, budgets)
        ]

    def visit(
        self, question: Question, first: Array, budgets: Array, clock: Clock, refine: bool = False
    ) -> Visit | None:
        """A pass of the relaxed cases, but for those that would be asked the same again. None if one is infeasible."""
        arguments, count = self._arguments(question, first, budgets), len(question.weights)
        keys = [own.tobytes() + weights.tobytes() for own, weights in arguments]
        asked = [refine or not last or last[0] != key for last, key in zip(self._last, keys)]
        calls = [(*own, clock, refine) if is_asked else None for own, is_asked in zip(arguments, asked)]
        self.passes += 1
        for case, reply in enumerate(self._executor.call_each(CaseGroup.cut, calls)):
            if reply is not None and reply.gradient is not None:
                (own, weights), seen = arguments[case], self._seen[case]
                prices = np.maximum(-reply.gradient[-count:], 0) * np.isfinite(question.limits)
                level = reply.bound + prices @ own[-count:]
                weights = weights[:count] * (reply.status == "optimal") + prices
                self.master.add_cut(case, weights, level, seen, reply.gradient[:-count], own[:-count])
            if reply is not None:
                _refuse_failure(reply)
                self._last[case] = keys[case], reply
        visit = self._gathered(first, [last[1] for last in self._last if last])
        self.made += [visit] if visit else []
        return visit

    def plan(self, question: Question, first: Array, budgets: Array, tolerance: float, clock: Clock) -> Visit | None:
        """A pass of the true cases, each solved to within `tolerance`."""
        gap, arguments = tolerance / question.weights.max(), self._arguments(question, first, budgets)
        replies = self._executor.call_each(CaseGroup.plan, [(*own, gap, clock) for own in arguments])
        self.passes += 1
        self._planned.append(first)
        for reply in replies:
            _refuse_failure(reply)
        return self._gathered(first, replies)

    def _gathered(self, first: Array, replies: list[CaseReply]) -> Visit | None:
        if any(reply.status != "optimal" for reply in replies):
            return None
        problem, strays = self.problem, np.zeros((len(replies), len(first)))
        for case, (reply, seen) in enumerate(zip(replies, self._seen)):
            strays[case, seen] = np.asarray(reply.strays)[: len(seen)]
        values, above = np.array([reply.values for reply in replies]), strays.max(axis=0)
        wanted = first + np.where(above > 0, above, strays.min(axis=0))
        totals, solution = problem.first_costs @ first + problem.probabilities @ values, None
        if replies[0].recourse is not None and not (np.abs(strays) > 1e-9).any():
            solution = np.array([np.append(first, np.asarray(reply.recourse)) for reply in replies])
        return Visit(first, values, totals, problem.probabilities @ np.abs(strays), wanted, solution)

    def close(self) -> None:
        self._executor.close()


def _refuse_failure(reply: CaseReply) -> None:
    if reply.status == "unbounded":
        raise Unbounded
    if reply.status == "failed":
        raise NumericalFailure("HiGHS could not solve a case")
    if reply.status not in ("optimal", "infeasible"):
        raise OutOfTime
