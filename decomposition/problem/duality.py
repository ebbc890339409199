"""Bounds that follow from dual values by weak duality, whatever the solver that found those values believed.

For any row duals y, min c·x ≥ Σ y·(the row's lower side where y > 0, else its upper) + Σ min(r·lower, r·upper), with
the reduced costs r = c − Aᵀy (Neumaier and Shcherbina, 2004). With c = 0, a positive bound proves infeasibility
(Farkas). All functions work along the last axis, so they take one program or a row for each scenario.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from decomposition.problem.arrays import Array

# Where a missing bound is taken to lie, in a proof of infeasibility and in deciding to ask for more exact duals.
FAR = 1e9


def usable(duals: Array, lower: Array, upper: Array) -> tuple[Array, Any]:
    """The duals without those that point to a side which their row lacks, and what the rows then add to the bound."""
    sides = np.where(duals > 0, lower, upper)
    missing = np.isinf(sides)
    np.putmask(sides, missing, 0)
    duals = duals * ~missing
    return duals, np.einsum("...i,...i->...", duals, sides)


def without_rounding(reduced: Array, terms: Array) -> Array:
    """The reduced costs, with zero for those that are only rounding beside the size of the terms they are made of."""
    return np.where(np.abs(reduced) > 1e-10 * terms, reduced, 0)


def box_minimum(reduced: Array, lower: Array, upper: Array, reach: Any) -> Any:
    """What the columns add to the bound, where a missing bound counts as lying at `reach`."""
    ends = np.where(reduced > 0, lower, upper)
    missing = np.isinf(ends)
    if missing.any():
        np.copysign(reach, ends, out=ends, where=missing)
    return np.einsum("...i,...i->...", reduced, ends)


def near(point: Array) -> Any:
    """Where a missing bound is taken to lie in a dual bound: at a thousand times the solution's largest magnitude."""
    return 1e3 * (1 + np.maximum(point.max(-1, keepdims=True, initial=0), -point.min(-1, keepdims=True, initial=0)))


def confirms(bound: Any, value: Any) -> Any:
    """Whether a bound is as near to an LP's value as rounding lets it be."""
    return value - bound <= 1e-9 * (1 + np.abs(value))
