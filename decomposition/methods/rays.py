"""The certificate of unboundedness: an improving ray within every constraint and limit, and a feasible point."""

from __future__ import annotations

import numpy as np

from decomposition import tuning
from decomposition.backends.program import Program
from decomposition.clock import Clock
from decomposition.methods.scaling import Scaling
from decomposition.methods.task import Found
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.feasibility import recession
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, entry_count

# A ray keeps a row, and lowers the objective, by more than this share of the terms.
_ROUNDING = 1e-9
# HiGHS sees no reduced cost that is much smaller than this.
_FAINT_GAIN = 1e-8


def may_hide_a_ray(problem: TwoStageProblem, weights: Array, after_failed_check: bool) -> bool:
    """Whether a column without a bound gains so little that even exact dual values could overlook it.

    After a failed check, any gain counts as that little.
    """
    if entry_count(problem) > tuning.TRACTABLE_ENTRIES:
        return False
    costs = weights @ np.array([cost.mean(problem.probabilities) for cost in problem.costs])
    unbounded = np.isinf(np.where(costs < 0, problem.upper.base, problem.lower.base))
    return bool((unbounded & (costs != 0) & ((np.abs(costs) < _FAINT_GAIN) | after_failed_check)).any())


def has_ray(problem: TwoStageProblem, question: Question, clock: Clock) -> bool:
    """Whether a recession direction is found that lowers the objective, and raises no limited one."""
    form = ExtensiveForm.of(recession(problem))
    costs, limited = question.weights @ form.costs, form.costs[question.limited]
    if not costs.any():
        return False
    gains = np.abs(costs[np.where(costs < 0, form.upper, form.lower) != 0])
    weights = question.weights / max(gains[gains > 0].min(initial=np.inf), 1e-9 * np.abs(costs).max())
    along = Question(weights, np.where(np.isfinite(question.limits), 0.0, np.inf), Tolerance(0.1, 1e-6))
    found = Program(form, careful=True).solve(along, clock).point
    if found is None:
        return False
    ray = np.where(np.abs(found) > 1e-13, found, 0).clip(form.lower, form.upper)
    rows, room = form.matrix @ ray, _ROUNDING * (abs(form.matrix) @ np.abs(ray))
    return bool(
        ((rows >= form.row_lower - room) & (rows <= form.row_upper + room)).all()
        and (limited @ ray <= _ROUNDING * (np.abs(limited) @ np.abs(ray))).all()
        and costs @ ray < -_ROUNDING * (np.abs(costs) @ np.abs(ray))
    )


def any_solution(scaling: Scaling, asked: Question, clock: Clock) -> Found:
    """A solution of the scaled problem that keeps the limits, whatever its value."""
    form = ExtensiveForm.of(scaling.problem)
    outcome = Program(form).solve(Question(0 * asked.weights, asked.limits / scaling.scales, Tolerance(0, 1)), clock)
    return Found(outcome.status, solution=None if outcome.point is None else outcome.point[form.places])
