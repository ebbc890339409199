"""Primal feasibility checks: a solution against every constraint, and the recession cone in which rays lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.outer_approximation import OuterApproximation
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.problem.units import ScaleFactors

# A rule may be missed by this much of its unit, at most 1, plus this share of the size of its terms.
OF_UNIT, OF_TERMS = 2e-5, 1e-6
# Scenarios are checked in chunks of about this many values, which stay in the processor's cache.
_CHUNK = 100_000


def worst_breach(problem: TwoStageProblem, solution: Array, units: ScaleFactors) -> tuple[float, str]:
    """A solution's largest constraint violation, as a multiple of the tolerance, and the constraint that has it."""
    first, pairs = solution[0, : problem.first_count], problem.exclusive
    if not np.isfinite(solution).all():
        return np.inf, "finite values"
    # Large units are the solver's guess, so no rule gets more room than in the user's own.
    units = ScaleFactors(*(np.minimum(each, 1) for each in (units.columns, units.first_rows, units.rows)))
    ahead, integers = problem.first_matrix @ first, solution[:, problem.integer]
    missed = np.maximum(problem.first_row_lower - ahead, ahead - problem.first_row_upper)
    apart = np.abs(solution[:, : len(first)] - first) / (OF_UNIT * units.columns[: len(first)])
    both = np.minimum(*(solution[:, side] / units.columns[side] for side in pairs.T))
    breaches = [
        _worst(
            missed / (OF_UNIT * units.first_rows + OF_TERMS * (abs(problem.first_matrix) @ np.abs(first))),
            "first-stage row",
        ),
        _worst(apart, "non-anticipativity in column"),
        _worst(np.abs(integers - np.round(integers)) / OF_TERMS, "the integrality of integer variable"),
        _worst(both / OF_UNIT, "exclusive pair"),
    ]
    size = max(_CHUNK // problem.column_count, 1)
    for start in range(0, len(solution), size):
        chunk, matrix = np.arange(start, min(start + size, len(solution))), problem.matrix
        matrix, values = matrix.with_data(matrix.data.take(chunk)), solution[start : start + size]
        activity, allowed = matrix.dot(values), OF_UNIT * units.rows
        missed = np.maximum(
            problem.row_lower.take(chunk).dense() - activity, activity - problem.row_upper.take(chunk).dense()
        )
        if (missed > 1e-3 * allowed).any():
            allowed = allowed + OF_TERMS * matrix.with_data(matrix.data.absolute()).dot(np.abs(values))
            breaches.append(_worst(missed / allowed, "row"))
    return max(breaches)


def _worst(ratios: Array, rule: str) -> tuple[float, str]:
    if not ratios.size:
        return 0.0, ""
    return float(ratios.max()), f"{rule} {int(ratios.argmax()) % ratios.shape[-1]}"


def recession(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem whose solutions are the recession directions of the feasible set, cut off at length one."""

    def cone(bounds: Varying, length: float) -> Varying:
        return bounds.mapped(lambda values, _: np.where(np.isinf(values), np.copysign(length, values), 0))

    lower, upper, matrix = cone(problem.lower, 1), cone(problem.upper, 1), problem.matrix
    moving = np.maximum(lower.largest(), upper.largest()) > 0
    moving[problem.squares.root] = False
    kept = np.flatnonzero(moving[matrix.column])
    return replace(
        problem.relaxed(),
        lower=lower.times(moving * 1.0),
        upper=upper.times(moving * 1.0),
        first_row_lower=np.where(np.isinf(problem.first_row_lower), -np.inf, 0),
        first_row_upper=np.where(np.isinf(problem.first_row_upper), np.inf, 0),
        matrix=VaryingMatrix(matrix.row[kept], matrix.column[kept], matrix.data.entries(kept), matrix.shape),
        row_lower=cone(problem.row_lower, np.inf),
        row_upper=cone(problem.row_upper, np.inf),
        costs=tuple(cost.times(moving * 1.0) for cost in problem.costs),
        constants=np.zeros_like(problem.constants),
        squares=OuterApproximation.none(),
        modes=(),
    )
