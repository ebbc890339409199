"""One solve of a problem with curves, in rounds of solving its outer approximation and repairing that solution."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from decomposition import tuning
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.answers import Answer, Plan
from decomposition.methods.verdicts import values_of
from decomposition.nonlinear.apart import repair_apart
from decomposition.nonlinear.relaxation import Centre, CurveRelaxation
from decomposition.nonlinear.repair import Repaired, is_small, repair
from decomposition.problem.arrays import Array
from decomposition.problem.feasibility import worst_breach
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, by_objective, entry_count

_log = logging.getLogger(__name__)


class Ask(Protocol):
    def __call__(self, question: Question, start: Plan | None, problem: TwoStageProblem | None = None) -> Answer:
        """Solve a linear problem; by default the relaxation."""


class Rounds:
    """The relaxation gains cuts until its bound proves a true plan.

    Where it is slack, its bound never will. The rules that the best plan presses on from their other side are then
    linearised there, and the gap is proven for that model, within a trust region if it keeps promising too much.

    Attributes:
        best: The best true plan.
        bound: The best bound that holds for every true plan.
        nearest: Without a true plan, the solution that came nearest to one.
        count: How many rounds there have been.
    """

    def __init__(
        self,
        relaxation: CurveRelaxation,
        question: Question,
        clock: Clock,
        ask: Ask,
        keep: Callable[[Plan], Plan],
        workers: int | None,
    ) -> None:
        self.relaxation, self.question, self.clock, self.workers = relaxation, question, clock, workers
        self._ask, self._keep = ask, keep
        self.best: Plan | None = None
        self.nearest: Array | None = None
        self.bound, self.count = -math.inf, 0
        self._prices: Array | None = None
        self._centre: Centre | None = None
        self._repaired: tuple[Plan, Centre] | None = None
        self._setbacks = 0

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.question.value(values_of(self.best))

    @property
    def _tolerance(self) -> Tolerance:
        return self.question.tolerance_near(self._prices)

    def run(self) -> Answer:
        status = "stalled"
        with suppress(OutOfTime):
            while not self._tolerance.closed(self.value, self.bound):
                if self.count == (tuning.SOFT_CURVE_ROUNDS if self.question.soft_limits else tuning.CURVE_ROUNDS):
                    break
                self.count += 1
                _log.debug("Non-linear round %d: incumbent %.9g, dual bound %.9g.", self.count, self.value, self.bound)
                local, answer = self._centre is not None, self._solve()
                if self.best is None and not local and answer.status in ("infeasible", "unbounded"):
                    return answer
                status = answer.status if answer.status in ("time_limit", "interrupted") else "stalled"
                if answer.plan is None:
                    break
                self.bound = self.bound if local else max(self.bound, answer.bound)
                self._prices = self._prices_of(answer.plan)
                before = self.value
                if not self._tolerance.closed(self.value, answer.bound):
                    repaired = self._repair(answer.plan)
                # A plan far below the bound of a linearisation shows that this did not fit it.
                fits = not local or self.value >= answer.bound - self._tolerance.at(self.value)
                if self._tolerance.closed(self.value, answer.bound) and fits:
                    return self._answer("optimal", max(self.bound, answer.bound))
                if status != "stalled" or not self._go_on(answer.plan, repaired, before):
                    break
        if self._tolerance.closed(self.value, self.bound):
            return self._answer("optimal", self.bound)
        return self._answer(self.clock.reason if self.clock.expired else status, self.bound)

    def _answer(self, status: str, bound: float) -> Answer:
        return Answer(status, self.best, self.value, min(bound, self.value))

    def _solve(self) -> Answer:
        """The linear solve leaves some of the gap to the repair, and more in each round."""
        share, asked = max(tuning.LINEAR_SHARE**self.count, tuning.LEAST_LINEAR_SHARE), self.question.tolerance
        question = replace(self.question, tolerance=Tolerance(asked.relative * share, asked.absolute * share))
        if self._centre is None:
            return self._ask(question, self.best)
        start = self.best if self.best is not None and self.best.solution is self._centre.solution else None
        answer = self._ask(question, start, self.relaxation.problem(self._centre))
        if answer.status != "infeasible" or self.best is not None:
            return answer
        weights, limits = np.append(0 * question.weights, 1), np.append(question.limits, np.inf)
        elastic = Question(weights, limits, Tolerance(tuning.ELASTIC_GAP, 1e-6))
        if (plan := (answer := self._ask(elastic, None, self.relaxation.elastic(self._centre.solution))).plan) is None:
            return answer
        solution = plan.solution[:, : self.relaxation.linear.column_count]
        return Answer("stalled", self.relaxation.scaling.plan(solution, {}))

    def _prices_of(self, plan: Plan) -> Array:
        """The prices of the limits, from the weights that a plan's recourse was chosen with."""
        asked, weights = self.question.weights, by_objective(self.relaxation.linear, plan.weights)
        lead = int(np.argmax(asked * (1 + 1e9 * np.isinf(self.question.limits))))
        if not weights[lead]:
            return 0 * asked
        return (weights * asked[lead] / weights[lead] - asked).clip(0) * np.isfinite(self.question.limits)

    def _repair(self, plan: Plan) -> Repaired:
        """A first plan is worth finishing even after the time limit."""
        relaxation, prices, patience = self.relaxation, self._prices_of(plan), min(self.count, 3)
        size = self.question.value(values_of(plan if self.best is None else self.best))
        question = replace(self.question, tolerance=Tolerance(0, self._tolerance.at(size)))
        clock = self.clock if self.best is not None else Clock(max(self.clock.remaining, tuning.FIRST_REPAIR_SECONDS))
        done = Repaired(None)
        if not is_small(relaxation):
            done = repair_apart(
                relaxation, question, prices, clock, plan.solution, self.workers, patience, tuning.FIRST_STAGE_MOVES
            )
        tractable = self.count > 1 or is_small(relaxation) or entry_count(relaxation.linear) <= tuning.TRACTABLE_ENTRIES
        if math.isinf(done.value) and tractable and not (self.question.soft_limits and not is_small(relaxation)):
            every = np.arange(len(plan.solution))
            together = repair(relaxation, every, question, clock, plan.solution, patience=patience)
            done = replace(together, cuts=[*done.cuts, *together.cuts])
        if done.reached is None or math.isinf(done.value):
            self.nearest = self.nearest if done.reached is None else done.reached.solution
            return done
        scaling, weights = relaxation.scaling, self.question.weights + done.reached.prices
        true = scaling.plan(done.reached.solution, scaling.named_weights(weights * scaling.scales))
        if worst_breach(scaling.original, true.solution, scaling.units)[0] > 1:
            return replace(done, reached=replace(done.reached, value=math.inf))
        if self.question.value(values_of(true)) < self.value:
            self.best = true = self._keep(true)
        if self.best is true or plan is self.best:
            self._repaired = self.best, Centre(self.best.solution, done.reached.pinned)
        return done

    def _go_on(self, plan: Plan, repaired: Repaired, before: float) -> bool:
        """Choose the next round's model, after one in which the linear solve gave this plan."""
        for scenarios, number, lines in repaired.cuts:
            self.relaxation.cuts[number].add(scenarios, lines)
        if self._centre is None:
            is_slack = repaired.value - repaired.relaxed > tuning.SLACK_RELAXATION * self._tolerance.at(
                repaired.relaxed
            )
            if repaired.reached is None or not is_slack or (math.isinf(repaired.value) and self.count == 1):
                return True
        if self.best is None:
            problem, self._setbacks = self.relaxation.linear, self._setbacks + 1
            self._centre = self._centre if self.nearest is None else self.relaxation.everywhere(self.nearest)
            return self._setbacks <= (tuning.CURVE_SETBACKS if problem.integer.any() or len(problem.exclusive) else 1)
        if self._repaired is None or self._repaired[0] is not self.best:
            self._repair(self.best)
        is_known = self._repaired is not None and self._repaired[0] is self.best
        centre = self._repaired[1] if self._repaired and is_known else self.relaxation.everywhere(self.best.solution)
        if self._centre is None or math.isinf(before):
            self._centre, self._setbacks = centre, 0
        else:
            self._setbacks += before - self.value < self._tolerance.at(self.value)
            self._centre = self._narrowed(centre, self._centre, plan.solution)
        return True

    def _narrowed(self, centre: Centre, earlier: Centre, promised: Array) -> Centre:
        """Pin the rules whose slack the last linearisation has used, and after setbacks allow less than its moves."""
        pinned, reach = [], []
        for curve, now, then in zip(self.relaxation.curves, centre.pinned, earlier.pinned):
            values = curve.at(promised)
            side, miss = curve.convex_side(values), curve.miss(values)
            pinned.append(now | then | ((miss * side <= 0) & (np.abs(miss) > tuning.NEAR_A_CUT * curve.size(values))))
            moved = np.abs(values[1] - curve.at(earlier.solution)[1]).max()
            reach.append(max(tuning.TRUST_NARROWING * moved, 1e-5 * np.abs(values[1]).max(), 1e-9))
        return Centre(centre.solution, pinned, reach if self._setbacks > 1 else None)
