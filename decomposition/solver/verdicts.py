"""The checks, in the user's units, that a method's incumbent and bound must pass before they become an answer."""

from __future__ import annotations

import math

from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.feasibility import OF_TERMS, worst_violation
from decomposition.problem.goal import Goal
from decomposition.solver.answers import Answer, Plan, values_of
from decomposition.solver.scaling import Scaling
from decomposition.solver.spilling import spilled_to_disk


class Evidence:
    """The best plan that has passed the feasibility checks, and the dual bounds that no such plan contradicts.

    Args:
        goal: What is minimised, in the user's units.
        scaling: The solver's own, whose units say how large a violation may be.
        plan: A checked plan within the limits, to start from.

    Attributes:
        plan: The best plan, if there is one.
        feasible: Every plan that was offered and keeps the problem's constraints, whatever its value.
        multipliers: The Lagrange multipliers of the limits.
        failed_checks: The checks that have failed, in words.
        has_rejected_a_plan: Whether a solution has violated a constraint.
        is_out_of_time: Whether the last attempt was ended by a clock.
        is_unbounded: Whether an improving ray has been found, and a plan to start it from.
        lacks_a_ray: Whether a method has called the problem unbounded, but no such ray was found.
    """

    def __init__(self, goal: Goal, scaling: Scaling, plan: Plan | None = None) -> None:
        self.goal = goal
        self.scaling = scaling
        self.plan = plan
        self.feasible: list[Plan] = []
        self.multipliers: Array | None = None
        self.failed_checks: list[str] = []
        self.has_rejected_a_plan = False
        self.is_out_of_time = False
        self.is_unbounded = False
        self.lacks_a_ray = False
        self._bounds: list[float] = []
        self._local_bound = -math.inf
        self._violation = 0.0  # The best plan's, as a share of what is allowed.
        self._set_aside: Plan | None = None

    @property
    def value(self) -> float:
        """The best plan's value, or infinity."""
        return math.inf if self.plan is None else self.goal.value(values_of(self.plan))

    @property
    def bound(self) -> float:
        """The highest bound that holds for all plans."""
        return max(self._bounds, default=-math.inf)

    @property
    def is_settled(self) -> bool:
        """Whether the gap is closed, or the goal is known to be infeasible or unbounded."""
        if self.is_unbounded or (self.plan is None and self.bound == math.inf):
            return True
        return self.goal.tolerance_near(self.multipliers).closed(self.value, max(self.bound, self._local_bound))

    def offer(self, plan: Plan) -> None:
        """Check a plan, which is within its bounds already, and keep it if it is within the limits and the best."""
        violation, constraint = worst_violation(self.scaling.original, plan.solution, self.scaling.units)
        if violation > 1:
            self.has_rejected_a_plan = True
            self.failed_checks.append(f"a solution violated {constraint}")
            return
        plan = spilled_to_disk(plan)
        self.feasible.append(plan)
        if self._over_limits(plan) > 1:
            self.failed_checks.append("a solution violated a limit on an objective")
        elif self.goal.value(values_of(plan)) <= self.value:
            self.plan = plan
            self._violation = violation

    def prove(self, bound: float, local_bound: float = -math.inf) -> None:
        """Take a dual bound. One above the best plan is a numerical failure of either, and never a gap of zero."""
        self._bounds.append(bound)
        if local_bound > bound:
            self._local_bound = local_bound
        if self.plan is None or self.bound <= self.value:
            return
        highest = self._highest_bound(self.plan)
        if self.bound <= highest:
            return
        self.failed_checks.append(f"a dual bound of {self.bound:.10g} lay above the incumbent's {self.value:.10g}")
        self._bounds = [bound for bound in self._bounds if bound <= highest]
        # Only a plan that is feasible by a wide margin refutes a bound. Any other may owe its value to its violations.
        if max(self._violation, self._over_limits(self.plan)) > 1e-3:
            self._set_aside = self.plan
            self.plan = None

    def answer(self, clock: Clock) -> Answer:
        """The verdict, which claims only what has passed the checks."""
        if self.is_unbounded:
            return Answer("unbounded")
        if self.is_settled and self.plan is None:
            return Answer("infeasible", bound=math.inf)
        bound = max(self.bound, self._local_bound)
        if self.is_settled:
            # Within rounding of each other, the two are one number.
            return Answer("optimal", self.plan, self.value, min(bound, self.value))
        self.plan = self.plan or self._set_aside
        if bound > self.value:
            bound = -math.inf
        status = clock.reason if self.is_out_of_time or clock.expired else "stalled"
        if not self.failed_checks:
            return Answer(status, self.plan, self.value, bound)
        reasons = "; ".join(dict.fromkeys(self.failed_checks))
        warning = f"The solve met numerical trouble, and claims only what passed its checks: {reasons}."
        return Answer(status, self.plan, self.value, bound, (warning,))

    def _over_limits(self, plan: Plan) -> float:
        """A plan's largest violation of a limit, as a share of what is allowed."""
        over = values_of(plan) - self.goal.limits
        if not (over > 0).any():
            return 0.0
        allowed = 2 * OF_TERMS * (self.scaling.grains + self.scaling.sizes(plan))
        return float((over / allowed).max())

    def _highest_bound(self, plan: Plan) -> float:
        """The plan's value, plus what rounding and the solver's tolerance on the limits can be worth."""
        grains = self.scaling.grains
        of_objectives = 0.2 * OF_TERMS * grains + 1e-9 * self.scaling.sizes(plan)
        rounding = OF_TERMS * abs(self.value) + self.goal.weights @ of_objectives
        if self.multipliers is not None:
            rounding += self.multipliers @ (values_of(plan) - self.goal.limits + OF_TERMS * grains).clip(0)
        return self.value + float(rounding)
