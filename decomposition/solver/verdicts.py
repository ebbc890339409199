"""The checks, in the user's units, that a method's incumbent and bound must pass before they become an answer.

Unboundedness needs a certificate: an improving ray within every constraint and limit, and a feasible point.
"""

from __future__ import annotations

import math

import numpy as np

from decomposition.backends.program import Program
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.feasibility import OF_TERMS, recession, worst_violation
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TRACTABLE_ENTRIES, TwoStageProblem, entry_count
from decomposition.solver.answers import Answer, Plan, values_of
from decomposition.solver.scaling import Scaling


class Evidence:
    """The best plan that has passed the feasibility checks, and the dual bounds that no such plan contradicts.

    Attributes:
        scaling: The solver's own, whose units say how large a violation may be.
        plan: The best plan, if there is one. The one to start from must be checked, and within the limits.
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


def may_hide_a_ray(problem: TwoStageProblem, weights: Array, after_failed_check: bool) -> bool:
    """Whether a column without a bound gains so little that even exact dual values could overlook it.

    After a failed check, any gain counts as that little.
    """
    if entry_count(problem) > TRACTABLE_ENTRIES:
        return False
    costs = weights @ np.array([cost.mean(problem.probabilities) for cost in problem.costs])
    unbounded = np.isinf(np.where(costs < 0, problem.upper.base, problem.lower.base))
    faint = np.abs(costs) < 1e-8  # HiGHS sees no reduced cost that is much smaller.
    return bool((unbounded & (costs != 0) & (faint | after_failed_check)).any())


def check_for_a_ray(evidence: Evidence, scaling: Scaling, seems_unbounded: bool, clock: Clock) -> bool:
    """Find out whether the problem, with its true penalties, is unbounded. Says whether the method's bound is void."""
    own = evidence.scaling
    uncapped = Scaling(own.original, own.units, 0 * own.scales)
    if not _has_ray(uncapped.problem, uncapped.goal(evidence.goal)[0], clock):
        if seems_unbounded:
            evidence.lacks_a_ray = True
            evidence.failed_checks.append("the problem seemed unbounded, but no feasible improving ray was found")
        return seems_unbounded
    if evidence.plan is None:
        _find_any_plan(evidence, scaling, clock)
    evidence.is_unbounded = evidence.plan is not None
    if not evidence.is_settled:
        evidence.failed_checks.append("there is an improving ray, but no feasible point was found")
    return True


def _has_ray(problem: TwoStageProblem, goal: Goal, clock: Clock) -> bool:
    """Whether a recession direction is found that lowers the objective, and raises no limited one."""
    form = ExtensiveForm.of(recession(problem))
    costs = goal.weights @ form.costs
    if not costs.any():
        return False
    gains = np.abs(costs[np.where(costs < 0, form.upper, form.lower) != 0])
    least_gain = max(gains[gains > 0].min(initial=np.inf), 1e-9 * np.abs(costs).max())
    limits = np.where(np.isfinite(goal.limits), 0.0, np.inf)
    along = Goal(goal.weights / least_gain, limits, Tolerance(0.1, 1e-6))
    found = Program(form, careful=True).solve(along, clock).point
    if found is None:
        return False
    ray = np.where(np.abs(found) > 1e-13, found, 0).clip(form.lower, form.upper)
    rounding = 1e-9 * np.abs(ray)
    rows = form.matrix @ ray
    room = abs(form.matrix) @ rounding
    limited = form.costs[goal.limited]
    return bool(
        ((rows >= form.row_lower - room) & (rows <= form.row_upper + room)).all()
        and (limited @ ray <= np.abs(limited) @ rounding).all()
        and costs @ ray < -np.abs(costs) @ rounding
    )


def _find_any_plan(evidence: Evidence, scaling: Scaling, clock: Clock) -> None:
    """Look for a plan within the limits, whatever its value."""
    form = ExtensiveForm.of(scaling.problem)
    feasibility = Goal(0 * evidence.goal.weights, evidence.goal.limits / scaling.scales, Tolerance(0, 1))
    result = Program(form).solve(feasibility, clock)
    if result.point is not None:
        evidence.offer(scaling.plan(scaling.outer(result.point[form.places]), {}))
    elif result.status == "infeasible":
        evidence.prove(np.inf)
