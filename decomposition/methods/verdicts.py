"""The incumbent and the dual bound of one solve, after each claim of a method has been checked in the user's units."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from decomposition.methods.answers import Answer, Plan
from decomposition.methods.scaling import Scaling
from decomposition.problem.arrays import Array
from decomposition.problem.feasibility import OF_TERMS, worst_breach
from decomposition.problem.question import Question

# A plan whose worst miss is below this share of what is allowed refutes a bound. Any other may owe its value to that.
_CLEAN = 1e-3


def values_of(plan: Plan) -> Array:
    return np.array(list(plan.values.values()))


class Evidence:
    """The incumbent that has passed the feasibility checks, and the dual bounds that no such solution contradicts.

    Attributes:
        plan: The incumbent, if there is one.
        prices: The Lagrange multipliers of the limits that it was found with.
        status: How the last attempt ended.
        failed_checks: The checks that have failed, in words.
    """

    def __init__(self, question: Question, scaling: Scaling, plan: Plan | None, bound: float) -> None:
        self.question, self._scaling, self.plan = question, scaling, plan
        self.prices: Array | None = None
        self.status, self._bounds = "stalled", [bound]
        self.failed_checks: list[str] = []
        self._breaches: dict[int, float] = {}
        self._set_aside: Plan | None = None

    @property
    def value(self) -> float:
        return math.inf if self.plan is None else self.question.value(values_of(self.plan))

    @property
    def bound(self) -> float:
        return max(self._bounds, default=-math.inf)

    @property
    def is_settled(self) -> bool:
        closed = self.question.tolerance_near(self.prices).closed(self.value, self.bound)
        return closed or self.status == "unbounded" or (self.plan is None and self.bound == math.inf)

    @property
    def has_rejected_a_plan(self) -> bool:
        return any(breach > 1 for breach in self._breaches.values())

    def keeps_the_rules(self, plan: Plan) -> bool:
        """Whether a plan satisfies every constraint, integrality and exclusive pair.

        It is within its bounds already.
        """
        breach, rule = worst_breach(self._scaling.original, plan.solution, self._scaling.units)
        self._breaches[id(plan)] = breach
        if breach > 1:
            self.failed_checks.append(f"a solution violated {rule}")
        return breach <= 1

    def offer(self, plan: Plan) -> None:
        """Make a feasible plan the incumbent, if it is within the limits and is the best so far."""
        if self._over_limits(plan) > 1:
            self.failed_checks.append("a solution violated a limit on an objective")
        elif self.question.value(values_of(plan)) <= self.value:
            self.plan = plan

    def _over_limits(self, plan: Plan) -> float:
        over = values_of(plan) - self.question.limits
        if not (over > 0).any():
            return 0.0
        return float((over / (2 * OF_TERMS * (self._scaling.grains + self._scaling.sizes(plan)))).max())

    def prove(self, bound: float) -> None:
        """Take a dual bound. One above the incumbent is a numerical failure of either, and never a gap of zero."""
        self._bounds.append(bound)
        if self.plan is None or self.bound <= self.value or self.bound <= (most := self._highest_bound(self.plan)):
            return
        self.failed_checks.append(f"a dual bound of {self.bound:.10g} lay above the incumbent's {self.value:.10g}")
        self._bounds = [bound for bound in self._bounds if bound <= most]
        if max(self._breaches.get(id(self.plan), 0), self._over_limits(self.plan)) > _CLEAN:
            self.plan, self._set_aside = None, self.plan

    def _highest_bound(self, plan: Plan) -> float:
        """The plan's value, plus what rounding and the solver's tolerance on the limits can be worth."""
        question, grains, sizes = self.question, self._scaling.grains, self._scaling.sizes(plan)
        rounding = OF_TERMS * abs(self.value) + question.weights @ (0.2 * OF_TERMS * grains + 1e-9 * sizes)
        if self.prices is not None:
            rounding += self.prices @ np.maximum(values_of(plan) - question.limits + OF_TERMS * grains, 0)
        return self.value + float(rounding)

    def answer(self) -> Answer:
        if self.status == "unbounded":
            return Answer("unbounded")
        if self.is_settled:
            if self.plan is None:
                return Answer("infeasible", bound=math.inf)
            # Within rounding of each other, the two are one number.
            return Answer("optimal", self.plan, self.value, min(self.bound, self.value))
        self.plan = self.plan or self._set_aside
        status = self.status if self.status in ("time_limit", "interrupted") else "stalled"
        answer = Answer(status, self.plan, self.value, self.bound if self.bound <= self.value else -math.inf)
        if not self.failed_checks:
            return answer
        reasons = "; ".join(dict.fromkeys(self.failed_checks))
        return replace(
            answer, warnings=(f"The solve met numerical trouble, and claims only what passed its checks: {reasons}.",)
        )
