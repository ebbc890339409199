"""A linear program as the interior-point method sees it: presolved, and with all inequalities pointing one way."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array


@dataclass(frozen=True)
class _Bounds:
    """Rows that became the lower bound (`side` 1) or the upper bound (`side` -1) of their only column."""

    side: int
    rows: Array
    columns: Array
    entries: Array


class Presolved:
    """A linear program without its fixed columns and the rows that are mere bounds, and the way back.

    The `rows` and `columns` that remain make up `matrix`, with its sides and bounds.

    Attributes:
        fixed: A value for every column of the original, which is zero for those that remain.
        is_contradictory: Whether bounds have crossed, or a row without columns is broken.
    """

    def __init__(self, matrix: Any, row_lower: Array, row_upper: Array, lower: Array, upper: Array) -> None:
        self.matrix = self._original = sparse.csr_array(matrix)
        self.row_lower, self.row_upper = row_lower, row_upper
        self.lower, self.upper = lower.copy(), upper.copy()
        self.rows = np.arange(matrix.shape[0])
        self.columns = np.arange(matrix.shape[1])
        self.fixed = np.zeros(matrix.shape[1])
        self.is_contradictory = False
        self._rounds: list[list[_Bounds]] = []
        for _ in range(8):  # A chain of fixed columns loses one link a round. What is left stays in the program.
            self._absorb_bounds()
            if not self._remove_fixed_columns():
                break

    def _absorb_bounds(self) -> None:
        """Turn the rows with one column into bounds, and drop those with no column or no finite side."""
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
        self.rows = self.rows[kept]
        self.matrix = self.matrix[kept]
        self.row_lower, self.row_upper = self.row_lower[kept], self.row_upper[kept]

    def _remove_fixed_columns(self) -> bool:
        """Move the columns whose bounds meet into the rows' sides, and say whether there were any."""
        rounding = 1e-11 * np.nan_to_num(np.abs(self.lower), posinf=0)
        self.is_contradictory |= bool((self.lower - self.upper > rounding + 1e-11).any())
        fixed = self.upper - self.lower <= rounding
        if not fixed.any():
            return False
        values = np.where(fixed, self.lower, 0)
        self.fixed[self.columns] = values
        shift = self.matrix @ values
        self.row_lower, self.row_upper = self.row_lower - shift, self.row_upper - shift
        kept = np.flatnonzero(~fixed)
        self.columns = self.columns[kept]
        self.matrix = self.matrix[:, kept]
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


def _largest(matrix: Any) -> Array:
    """The size of each row's largest entry, rounded to a power of two."""
    sizes = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.ones(matrix.shape[0])
    return 2 ** np.round(np.log2(np.where(sizes > 0, sizes, 1)))


class StandardForm:
    """`matrix @ x` equals `sides` in the first `equations` rows, and is at least `sides` in the others.

    Each finite side of a row and each finite bound is one inequality. Rows are divided by their largest entry.
    """

    def __init__(self, matrix: Any, row_lower: Array, row_upper: Array, lower: Array, upper: Array) -> None:
        self.height, self.width = matrix.shape
        rows = sparse.vstack([matrix, sparse.eye_array(self.width)], format="csr")
        low = np.append(row_lower, lower)
        high = np.append(row_upper, upper)
        equal = low == high
        kinds = [np.flatnonzero(kind) for kind in (equal, np.isfinite(low) & ~equal, np.isfinite(high) & ~equal)]
        self.equations = len(kinds[0])
        self.source = np.concatenate(kinds)  # The original row, or after those the column, that each row stands for.
        self._is_upper = np.arange(len(self.source)) >= len(self.source) - len(kinds[2])
        self._factors = np.where(self._is_upper, -1, 1) / _largest(rows)[self.source]
        self.matrix = sparse.csr_array(sparse.diags_array(self._factors) @ rows[self.source])
        self.matrix.sort_indices()
        self._bounds = lower, upper

    def sides(self, row_lower: Array, row_upper: Array) -> Array:
        """The right-hand sides for new row bounds, which must be finite and equal where the first ones were."""
        low = np.append(row_lower, self._bounds[0])
        high = np.append(row_upper, self._bounds[1])
        return np.where(self._is_upper, high[self.source], low[self.source]) * self._factors

    def row_duals(self, duals: Array) -> Array:
        """The dual values of the original rows, from those of this form's."""
        return np.bincount(self.source, duals * self._factors, self.height + self.width)[: self.height]
