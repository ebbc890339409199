"""The band between proven dual bounds and the solutions found, in which the true Pareto front must lie."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

Array = NDArray[Any]


@dataclass(frozen=True)
class Band:
    """An enclosure of the true Pareto front, with all objectives minimised.

    Each row of `weights`, `limits` and `bounds` is one proof from a solve: no feasible solution within those limits has
    a weighted sum below that bound. These bound the front from below, and the solutions that were `found` bound it from
    above. Columns follow the order of the front's objectives.

    Attributes:
        weights: For each proof, the weight of each objective.
        limits: For each proof, the upper limit on each objective, or infinity.
        bounds: For each proof, the dual bound on its weighted sum.
        found: For each solution found, the value of each objective.
    """

    weights: Array
    limits: Array
    bounds: Array
    found: Array

    def holds(self, values: Array, slack: float = 1e-6) -> bool:
        """Test whether an objective vector could lie on the true Pareto front.

        Args:
            values: One value for each objective.
            slack: The tolerance, relative to each value, or absolute for values below 1.

        Returns:
            False if a proof rules the vector out, or if a solution that was found dominates it.
        """
        margin = slack * np.maximum(np.abs(values), 1)
        excluded = (values + margin <= self.limits).all(axis=1) & (self.weights @ (values + margin) < self.bounds)
        beaten = (self.found <= values).all(axis=1) & (self.found < values - margin).any(axis=1)
        return not excluded.any() and not beaten.any()

    def least(self, others: Array) -> Array:
        """Give the band's lower edge: a dual bound on the first objective under limits on the others.

        `others` has a row of upper limits for each query. The bound is infinity if those are proven infeasible, and
        minus infinity if no proof applies.
        """
        least = np.full(len(others), -np.inf)
        for weights, limits, bound in zip(self.weights, self.limits, self.bounds):
            within = (others <= limits[1:] + 1e-12).all(axis=1)
            rest = bound - others @ weights[1:]
            proven = rest / weights[0] if weights[0] > 0 else np.where(rest > 1e-9, np.inf, -np.inf)
            least = np.where(within, np.maximum(least, np.minimum(proven, limits[0])), least)
        return least

    def least_sum(self, weights: Array) -> float:
        """A dual bound on a weighted sum, from the proofs that hold without limits. Minus infinity if none combine."""
        lines = np.isinf(self.limits).all(axis=1) & np.isfinite(self.bounds)
        if not lines.any():
            return -np.inf
        # The best mix of the lines that has these weights.
        sizes = np.where(weights > 0, weights, 1)
        mix = linprog(-self.bounds[lines], A_eq=(self.weights[lines] / sizes).T, b_eq=weights / sizes)
        return float(self.bounds[lines] @ mix.x) if mix.success else -np.inf

    def best(self, others: Array) -> Array:
        """The band's upper edge: the best first objective found within each row of limits, or else infinity."""
        within = (self.found[None, :, 1:] <= others[:, None, :] + 1e-9).all(axis=2)
        return np.where(within, self.found[:, 0], np.inf).min(axis=1)

    def grid(self, cells: int = 2000) -> tuple[Array, Array]:
        """About so many equal cells over the range found in the later objectives: their upper corners and size."""
        low = self.found[:, 1:].min(axis=0)
        high = self.found[:, 1:].max(axis=0)
        counts = np.full(len(low), max(round(cells ** (1 / len(low))), 2))
        counts[round(np.log2(cells)) + 1 :] = 1  # Halving every one of many objectives would make too many cells.
        corners = product(*(np.linspace(a, b, count + 1)[1:] for a, b, count in zip(low, high, counts)))
        return np.array(list(corners)), (high - low) / counts

    @property
    def width(self) -> float:
        """The most by which any solution could beat every point found in all objectives, as a share of their ranges.

        This is an additive epsilon indicator against the proofs, within the range of the points found. It is zero for a
        single point.
        """
        ranges = np.ptp(self.found, axis=0)
        if len(self.found) < 2 or not ranges.all():
            return 0.0
        corners, size = self.grid()
        hopes = np.column_stack([self.least(corners), corners - size])
        hopes = hopes[hopes[:, 0] < np.inf]
        shortfalls = [((self.found - hope) / ranges).max(axis=1).min() for hope in hopes]
        return float(max([0.0, *shortfalls]))


def efficient(values: Array, slack: float = 1e-9) -> list[int]:
    """The non-dominated (efficient) rows, without repeats, by rising first objective."""
    margin = slack * np.maximum(np.abs(values).max(axis=0, initial=0), 1e-3)
    kept: list[int] = []
    for row in np.lexsort(values.T[::-1]).tolist():
        if not (values[kept] <= values[row] + margin).all(axis=1).any():
            beaten = (values[row] <= values[kept] + margin).all(axis=1)
            kept = [*(other for other, gone in zip(kept, beaten) if not gone), row]
    return kept
