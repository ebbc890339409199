"""A linear program without its fixed columns and the rows that are mere bounds, and the way back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array

# Bounds that cross, or a row that is missed, by this share of their size are rounding.
_ROUNDING = 1e-11
# A chain of fixed columns gives up one link a round. What is left after so many stays in the program.
_ROUNDS = 8


@dataclass(frozen=True)
class _Bounds:
    """Rows that became the lower bound (`side` 1) or the upper bound (`side` -1) of their only column."""

    side: int
    rows: Array
    columns: Array
    entries: Array


class Presolved:
    """The `rows` and `columns` that remain, as `matrix` with its sides and bounds.

    Attributes:
        fixed: A value for every column of the original, which is zero for those that remain.
        is_contradictory: Whether bounds have crossed, or a row without columns is broken.
    """

    def __init__(self, matrix: Any, row_lower: Array, row_upper: Array, lower: Array, upper: Array) -> None:
        self._original = matrix = sparse.csr_array(matrix)
        self._rounds: list[list[_Bounds]] = []
        self.rows, self.columns = np.arange(matrix.shape[0]), np.arange(matrix.shape[1])
        self.fixed, self.is_contradictory = np.zeros(matrix.shape[1]), False
        self.matrix, self.row_lower, self.row_upper = matrix, row_lower, row_upper
        self.lower, self.upper = lower.copy(), upper.copy()
        for _ in range(_ROUNDS):
            self._absorb_bounds()
            if not self._remove_fixed_columns():
                break

    def _absorb_bounds(self) -> None:
        counts = np.diff(self.matrix.indptr)
        single = np.flatnonzero(counts == 1)
        columns, entries = (part[self.matrix.indptr[single]] for part in (self.matrix.indices, self.matrix.data))
        ends = self.row_lower[single] / entries, self.row_upper[single] / entries
        made = []
        for side, bounds, own in (
            (1, self.lower, np.where(entries > 0, *ends)),
            (-1, self.upper, np.where(entries < 0, *ends)),
        ):
            tighter = np.flatnonzero(np.isfinite(own) & (side * own >= side * bounds[columns]))
            tighter = tighter[np.argsort(-side * own[tighter], kind="stable")]
            best = tighter[np.unique(columns[tighter], return_index=True)[1]]
            bounds[columns[best]] = own[best]
            made.append(_Bounds(side, self.rows[single[best]], self.columns[columns[best]], entries[best]))
        self._rounds.append(made)
        missed = np.maximum(self.row_lower, -self.row_upper)[counts == 0]
        self.is_contradictory |= bool((missed > 1e-9).any())
        kept = np.flatnonzero((counts > 1) & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper)))
        self.rows, self.matrix = self.rows[kept], self.matrix[kept]
        self.row_lower, self.row_upper = self.row_lower[kept], self.row_upper[kept]

    def _remove_fixed_columns(self) -> bool:
        rounding = _ROUNDING * np.nan_to_num(np.abs(self.lower), posinf=0)
        self.is_contradictory |= bool((self.lower - self.upper > rounding + _ROUNDING).any())
        if not (fixed := self.upper - self.lower <= rounding).any():
            return False
        values = np.where(fixed, self.lower, 0)
        self.fixed[self.columns] = values
        shift = self.matrix @ values
        self.row_lower, self.row_upper = self.row_lower - shift, self.row_upper - shift
        kept = np.flatnonzero(~fixed)
        self.columns, self.matrix = self.columns[kept], self.matrix[:, kept]
        self.lower, self.upper = self.lower[kept], self.upper[kept]
        return True

    def point(self, values: Array) -> Array:
        """All columns of the original, from those that remain."""
        point = self.fixed.copy()
        point[self.columns] = values.clip(self.lower, self.upper)
        return point

    def duals(self, values: Array, costs: Array) -> Array:
        """The dual values of all rows: one that became a bound takes over its column's reduced cost."""
        duals = np.zeros(self._original.shape[0])
        duals[self.rows] = values
        for made in reversed(self._rounds):
            reduced = costs - self._original.T @ duals
            for bounds in made:
                binding = bounds.side * np.maximum(bounds.side * reduced[bounds.columns], 0)
                duals[bounds.rows] += binding / bounds.entries
        return duals
