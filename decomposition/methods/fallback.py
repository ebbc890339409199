"""The extensive form as a fallback for a decomposition whose gap stalls."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.benders.method import CutMethod
from decomposition.methods.extensive_method import ExtensiveMethod
from decomposition.methods.hedging import Hedging
from decomposition.methods.solver import Solver
from decomposition.methods.switching import Pace, relaxation_misleads
from decomposition.methods.task import Found, Method
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.recourse.evaluation import Unbounded

_log = logging.getLogger(__name__)


class ExtensiveFallback(Solver):
    """Benders decomposition or progressive hedging that falls back to the extensive form when its gap stalls.

    The extensive form starts from the method's incumbent and dual bound, and is built only if it is of a tractable
    size. It takes all later solves too if the LP relaxation of the recourse is weak, or once branch and cut has been
    too slow.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.
        make_method: Makes the method to try first, given the scaled problem. This solver takes its name.
    """

    _cuts: CutMethod

    def __init__(
        self,
        problem: TwoStageProblem,
        on_progress: Callable[[Progress], None] | None,
        make_method: Callable[[TwoStageProblem], CutMethod],
    ) -> None:
        super().__init__(problem, on_progress)
        self._make_method, self._cuts = make_method, make_method(self.problem)
        self._extensive: ExtensiveMethod | None = None
        self._has_switched: bool | None = None
        self.method = self._cuts.name

    def _method_for(self, problem: TwoStageProblem) -> Method:
        return self._make_method(problem)

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        task = self._task(question, clock, start, bound)
        largest = tuning.SMALL_ENTRIES if question.soft_limits else tuning.TRACTABLE_ENTRIES
        # Hedging is made for a relaxation that misleads.
        watched = self._cuts.name != Hedging.method and entry_count(self.problem) <= largest
        if self._has_switched is None:
            self._has_switched = watched and self._misleads(question, clock)
            if self._has_switched:
                _log.info("The LP relaxation of the recourse is too weak for Benders cuts. Using the extensive form.")
        if entry_count(self.problem) > largest and not self._has_switched:
            return self._cuts.solve(task)
        if not self._has_switched:
            found = self._cuts.solve(task, Pace if watched else None)
            if found.status not in ("stalled", "too slow") or found.trouble:
                return found
            if found.solution is not None and (start is None or found.solution is not start.solution):
                start = task.keep(found) or start
            self._has_switched = found.status == "too slow"
            _log.info("The decomposition's gap is not closing (%s). Going on with the extensive form.", found.status)
            task = replace(task, start=start, bound=max(bound, found.bound))
        self.method = "extensive" if self._has_switched else self.method
        self._extensive = self._extensive or ExtensiveMethod(self.problem)
        return self._extensive.solve(task)

    def _misleads(self, question: Question, clock: Clock) -> bool:
        """Whether the relaxed recourse is too weak.

        A joint LP's root may show at once that no exclusive pair is violated.
        """
        if (joint := self._cuts.relaxation.joint) is not None:
            with suppress(OutOfTime, NumericalFailure, Unbounded):
                self._cuts.relaxation.root_bound(question, 0, clock)
                if joint.keeps_exclusions:
                    return False
        return relaxation_misleads(self.problem, question, clock)

    def fork(self) -> ExtensiveFallback | None:
        """A solver for another thread, if this one solves one program, which keeps only one core busy."""
        if self._cuts.relaxation.joint is None and not self._has_switched:
            return None
        twin = ExtensiveFallback(self.original, self.on_progress, self._make_method)
        twin.plans, twin.answers, twin.checkpoint = list(self.plans), self.answers, self.checkpoint
        twin._has_switched = self._has_switched
        twin.follow(self)
        return twin

    def follow(self, earlier: Solver) -> None:
        """Take the bases of another solver's joint LP, and from a fork the finding that the relaxation serves."""
        serves = isinstance(earlier, ExtensiveFallback) and earlier._has_switched is False
        if serves and earlier.original is self.original and self._has_switched is None:
            self._has_switched = False
        own, other = self._cuts.relaxation.joint, earlier._cuts and earlier._cuts.relaxation.joint
        if own and other and earlier.problem.matrix.shape == self.problem.matrix.shape:
            own.roots += [root for root in other.roots if not any(root is known for known in own.roots)]

    @property
    def passes(self) -> int:
        """How often the recourse of all scenarios has been solved for one first stage."""
        return self._cuts.recourse.passes

    def repaired(self, wish: Array, weights: Mapping[str, float], absolute_gap: float, clock: Clock) -> Plan | None:
        """As `Benders.repaired`."""
        return self._cuts.repaired(self._scaling, wish, weights, absolute_gap, clock)
