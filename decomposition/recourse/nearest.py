"""Projection: the first stage that is closest to a target and satisfies some constraints."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends.highs import Highs
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem


def distance_weights(problem: TwoStageProblem, target: Array) -> Array:
    """What a unit of each first-stage column counts in a distance: one over its range, or else over its target."""
    span = problem.first_bounds[1] - problem.first_bounds[0]
    return np.asarray(1 / np.maximum(np.where(np.isfinite(span), span, np.abs(target)), 1))


def nearest_within(
    problem: TwoStageProblem,
    target: Array,
    constraints: tuple[Any, Array, Array],
    box: tuple[Array, Array],
    clock: Clock,
    integer: bool = False,
) -> Array | None:
    """The first stage nearest to a target in a scaled 1-norm, or None if none is found.

    Args:
        target: A value for each first-stage column, or NaN where any will do.
        constraints: A matrix and its lower and upper row bounds, over the columns of `box`.
        box: Lower and upper bounds on the first stage, and on any further columns that the constraints use.
        integer: Whether integer columns must take integer values.
    """
    matrix, row_lower, row_upper = constraints
    lower, upper = box
    count = problem.first_count
    free = np.isnan(target)
    target = np.nan_to_num(target)
    rounded = problem.integer[:count] & integer

    def snapped(point: Array) -> Array:
        return np.where(rounded, np.round(point), point).clip(lower[:count], upper[:count])

    if len(lower) == count:
        rows = matrix @ snapped(target)
        if ((rows >= row_lower - 1e-9) & (rows <= row_upper + 1e-9)).all():
            return snapped(target)
    identity = sparse.eye(count)
    lp = Highs(
        sparse.block_array([[matrix, None, None], [sparse.eye(count, len(lower)), -identity, identity]]),
        np.concatenate([row_lower, target]),
        np.concatenate([row_upper, target]),
        np.concatenate([lower, np.zeros(2 * count)]),
        np.concatenate([upper, np.full(2 * count, np.inf)]),
        mip_rel_gap=0.05,  # Any near point will do, so speed counts for more.
        mip_heuristic_run_feasibility_jump=False,
    )
    per_unit = np.where(free, 0.0, distance_weights(problem, target))
    lp.set_costs(np.concatenate([np.zeros(len(lower)), per_unit, per_unit]))
    lp.set_integer(np.flatnonzero(rounded))
    lp.run(clock)
    found = lp.solution()
    return None if found is None else snapped(found[:count])
