"""A linear program as the interior-point method sees it: equations, and inequalities that all point one way."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array


def _largest(matrix: Any) -> Array:
    sizes = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.ones(matrix.shape[0])
    return 2 ** np.round(np.log2(np.where(sizes > 0, sizes, 1)))


class StandardForm:
    """`matrix @ x` equals `sides` in the first `equations` rows, and is at least `sides` in the others.

    Each finite side of a row and each finite bound is one inequality. Rows are divided by their largest entry.
    """

    def __init__(self, matrix: Any, row_lower: Array, row_upper: Array, lower: Array, upper: Array) -> None:
        self.height, self.width = matrix.shape
        rows = sparse.vstack([matrix, sparse.eye_array(self.width)], format="csr")
        low, high = np.append(row_lower, lower), np.append(row_upper, upper)
        equal = low == high
        kinds = [np.flatnonzero(kind) for kind in (equal, np.isfinite(low) & ~equal, np.isfinite(high) & ~equal)]
        self.equations, self.source = len(kinds[0]), np.concatenate(kinds)
        self._is_upper = np.arange(len(self.source)) >= len(self.source) - len(kinds[2])
        self._factors = np.where(self._is_upper, -1, 1) / _largest(rows)[self.source]
        self.matrix = sparse.csr_array(sparse.diags_array(self._factors) @ rows[self.source])
        self.matrix.sort_indices()
        self._bounds = lower, upper

    def sides(self, row_lower: Array, row_upper: Array) -> Array:
        """For sides of the original rows that are finite, and equal, where those were that made this form."""
        low, high = np.append(row_lower, self._bounds[0]), np.append(row_upper, self._bounds[1])
        return np.where(self._is_upper, high[self.source], low[self.source]) * self._factors

    def row_duals(self, duals: Array) -> Array:
        """Those of the original rows."""
        return np.bincount(self.source, duals * self._factors, self.height + self.width)[: self.height]
