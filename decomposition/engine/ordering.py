"""The order in which a pattern's rows are eliminated. It serves every scenario, whatever presolve leaves of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem


@dataclass(frozen=True)
class Ordering:
    """The `rows` in their order, and the most that a factorisation needs.

    Attributes:
        fill: The entries of the factor.
        products: The pairs of entries that share a column.
        work: The multiplications.
    """

    rows: Array
    fill: int
    products: int
    work: float

    @staticmethod
    def of(pattern: Any) -> Ordering:
        """Minimum degree on A Aᵀ, for a pattern in compressed rows."""
        return _ordered(pattern.indptr.astype(np.int32).tobytes(), pattern.indices.astype(np.int32).tobytes())

    @staticmethod
    def within(pattern: Any, work: float) -> Ordering | None:
        """The same, unless it takes more work. A long column makes a dense square, which is not even analysed."""
        if np.square(pattern.sum(axis=0)).sum() / 2 > min(work, 1e8):
            return None
        ordering = Ordering.of(pattern)
        return ordering if ordering.work <= work else None


def free_pattern(problem: TwoStageProblem) -> Any:
    """The entries of the recourse columns that some scenario leaves free, in compressed rows."""
    is_free = problem.upper.highest() > problem.lower.lowest()
    is_free[: problem.first_count] = False
    matrix = problem.matrix
    kept = is_free[matrix.column]
    return sparse.csr_array((np.ones(kept.sum()), (matrix.row[kept], matrix.column[kept])), matrix.shape)


@lru_cache(maxsize=8)
def _ordered(start_bytes: bytes, column_bytes: bytes) -> Ordering:
    starts = np.frombuffer(start_bytes, np.int32)
    columns = np.frombuffer(column_bytes, np.int32)
    height = len(starts) - 1
    if not len(columns):
        return Ordering(np.arange(height), height, height, height + 1.0)
    lengths = np.bincount(columns, minlength=1)
    products = int((lengths * (lengths + 1) // 2).sum()) + height
    pattern = sparse.csr_array((np.ones(len(columns)), columns, starts), (height, len(lengths)))
    graph = pattern @ pattern.T
    # In a dominant matrix with negative neighbours, no entry of the factor cancels.
    dominant = sparse.diags_array(graph.sum(axis=1) + 1e-3) - graph
    factors = splu(sparse.csc_array(dominant), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    work = np.square(np.diff(factors.L.indptr), dtype=float).sum() / 2 + products
    return Ordering(np.argsort(factors.perm_c), factors.nnz, products, float(work))
