"""The certificate of unboundedness: an improving ray within every constraint and limit, and a feasible point."""

from __future__ import annotations

import numpy as np

from decomposition.backends.program import Program
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.feasibility import recession
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TRACTABLE_ENTRIES, TwoStageProblem, entry_count
from decomposition.solver.scaling import Scaling
from decomposition.solver.verdicts import Evidence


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
