"""Primal feasibility checks: a solution against every constraint, and the recession cone in which rays lie."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.outer_approximation import OuterApproximation
from decomposition.problem.spilling import chunks
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.problem.units import ScaleFactors

# A constraint may be violated by this much of its unit, at most 1, plus this share of the size of its terms.
OF_UNIT = 2e-5
OF_TERMS = 1e-6


def worst_violation(problem: TwoStageProblem, solution: Array, units: ScaleFactors) -> tuple[float, str]:
    """A solution's largest constraint violation, as a multiple of the tolerance, and the constraint that has it."""
    if not all(np.isfinite(solution[rows]).all() for rows in chunks(solution)):
        return np.inf, "finite values"
    # Large units are the solver's guess, so no constraint gets more room than in the user's own.
    units = ScaleFactors(*(np.minimum(each, 1) for each in units))
    first = solution[0, : problem.first_count]
    activity = problem.first_matrix @ first
    excess = np.maximum(problem.first_row_lower - activity, activity - problem.first_row_upper)
    allowed = OF_UNIT * units.first_rows + OF_TERMS * (abs(problem.first_matrix) @ np.abs(first))
    violations = [_worst(excess / allowed, "first-stage row")]
    for rows in chunks(solution):
        violations += _violations(problem.take(rows), solution[rows], first, units)
    return max(violations)


def _violations(
    problem: TwoStageProblem, solution: Array, first: Array, units: ScaleFactors
) -> Iterator[tuple[float, str]]:
    """The worst violation of each kind that a scenario can have."""
    apart = np.abs(solution[:, : len(first)] - first) / (OF_UNIT * units.columns[: len(first)])
    yield _worst(apart, "non-anticipativity in column")
    integers = solution.compress(problem.integer, axis=1)
    yield _worst(np.abs(integers - np.round(integers)) / OF_TERMS, "the integrality of integer variable")
    both = np.minimum(*(solution.take(side, axis=1) / units.columns[side] for side in problem.exclusive.T))
    yield _worst(both / OF_UNIT, "exclusive pair")
    matrix = problem.matrix
    activity = np.ascontiguousarray(matrix.dot(solution))
    excess = np.maximum(problem.row_lower.dense() - activity, activity - problem.row_upper.dense())
    allowed = OF_UNIT * units.rows
    if (excess > 1e-3 * allowed).any():
        allowed = allowed + OF_TERMS * matrix.with_data(matrix.data.absolute()).dot(np.abs(solution))
        yield _worst(excess / allowed, "row")


def _worst(ratios: Array, kind: str) -> tuple[float, str]:
    """The largest ratio, and the name of its constraint, which is numbered along the last axis."""
    if not ratios.size:
        return 0.0, ""
    return float(ratios.max()), f"{kind} {int(ratios.argmax()) % ratios.shape[-1]}"


def recession(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem whose solutions are the recession directions of the feasible set, cut off at length one."""

    def cone(bounds: Varying, length: float) -> Varying:
        return bounds.mapped(lambda values, _: np.where(np.isinf(values), np.copysign(length, values), 0))

    lower = cone(problem.lower, 1)
    upper = cone(problem.upper, 1)
    matrix = problem.matrix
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
