"""The huge numbers that stand for infinity in models that were written for other solvers."""

from __future__ import annotations

import numpy as np

from decomposition.problem.arrays import Array

# HiGHS, CPLEX and Gurobi take a bound or a right-hand side as infinite from this size on.
INFINITE = 1e20


def with_infinities(bounds: Array) -> Array:
    """The same bounds, in which the huge ones are infinite."""
    is_huge = np.abs(bounds) >= INFINITE
    return np.where(is_huge, np.copysign(np.inf, bounds), bounds) if is_huge.any() else bounds
