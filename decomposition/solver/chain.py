"""Methods in turn: where one stalls, the next goes on from its incumbent and its bound."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Mapping
from dataclasses import replace

from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal
from decomposition.problem.two_stage import LARGEST_ENTRIES, SMALL_ENTRIES, TwoStageProblem, entry_count
from decomposition.solver.method import Declined, Method, Task
from decomposition.workers.workers import Workers

_log = logging.getLogger(__name__)


def is_worth_a_fallback(problem: TwoStageProblem, goal: Goal, most_entries: float) -> bool:
    """Whether a problem is small enough for a fallback to prove a plan. A tie-break is worth that only if tiny."""
    return entry_count(problem) <= (SMALL_ENTRIES if goal.soft_limits else most_entries)


class Chain(Method):
    """A method with a fallback, which may be a chain itself. It goes by the name of the one that is in charge.

    Args:
        first: Gets every task, until it declines one for good.
        fallback: Gets the tasks that the first declines, and those whose gap it leaves open.
        most_entries: On a larger problem, a plan is kept unproven rather than handed to the fallback.
        most_passes: After so many passes on one task, the first method is given up.
    """

    def __init__(
        self, first: Method, fallback: Method, most_entries: float = math.inf, most_passes: float = math.inf
    ) -> None:
        super().__init__(first.problem, first.workers)
        self.first = first
        self.name = first.name
        self._fallback = fallback
        self._most_entries = most_entries
        self._most_passes = most_passes
        self._has_switched = False

    def solve(self, task: Task) -> None:
        if self._has_switched or self._try_first(task):
            self._fallback.solve(task)

    def _try_first(self, task: Task) -> bool:
        """Run the first method, and say whether the fallback is to go on."""
        reason = "its gap has stalled"
        try:
            self.first.solve(self._with_patience(task))
            if not self._needs_fallback(task):
                return False
        except Declined as declined:
            reason = str(declined)
            if declined.for_good:
                self._has_switched = True
                self.name = self._fallback.name
        except (NumericalFailure, OutOfTime):
            if not self._needs_fallback(task):
                raise
        _log.info("Going on from the method %s with %s, as %s.", self.first.name, self._fallback.name, reason)
        return True

    def _needs_fallback(self, task: Task) -> bool:
        incumbent = task.incumbent
        if incumbent.is_closed or task.clock.expired:
            return False
        if incumbent.solution is None and entry_count(self.problem) <= LARGEST_ENTRIES:
            return True
        return is_worth_a_fallback(self.problem, task.goal, self._most_entries)

    def _with_patience(self, task: Task) -> Task:
        """The task, with a report that stops the first method once it has made too many passes."""
        last_pass = self.first.passes + self._most_passes

        def report(bound: float, best: float) -> None:
            task.report(bound, best)
            if self.first.passes > last_pass:
                raise Declined("it takes too many passes", for_good=True)

        return replace(task, report=report)

    @property
    def passes(self) -> int:
        return self.first.passes

    @property
    def in_charge(self) -> Method:
        return (self._fallback if self._has_switched else self.first).in_charge

    @property
    def state_name(self) -> str:
        return self.first.state_name

    def state(self) -> dict[str, Array]:
        return self.first.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self.first.restore(state)

    def fork(self, workers: Workers) -> Method | None:
        fallback = self._fallback.fork(workers)
        if fallback is None or self._has_switched:
            return fallback
        first = self.first.fork(workers)
        if first is None:
            return None
        twin = copy.copy(self)
        twin.first = first
        twin._fallback = fallback
        return twin

    def follow(self, other: Method) -> None:
        self.first.follow(other.in_charge)

    def completed(self, solution: Array, weights: Array, clock: Clock) -> Array | None:
        return self.in_charge.completed(solution, weights, clock)

    def repaired(self, target: Array, weights: Array, absolute_gap: float, clock: Clock) -> Array | None:
        return self.first.repaired(target, weights, absolute_gap, clock)

    def known_bound(self, goal: Goal, slack: float, clock: Clock) -> tuple[float, Array] | None:
        return self.first.known_bound(goal, slack, clock)

    def close(self) -> None:
        self.first.close()
        self._fallback.close()
