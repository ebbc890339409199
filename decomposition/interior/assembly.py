"""Where each number of the Newton system goes. `newton.py` explains the system and its symbols."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from decomposition.interior.band import stride
from decomposition.interior.partition import Partition
from decomposition.problem.arrays import Array


def _pairs(left: Any, right: Any) -> tuple[Array, Array, Array]:
    """Every pair of entries that lie in the same row of two matrices: that row, and their positions in the data."""
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    repeats = np.diff(right.indptr)[rows]
    first = np.repeat(np.arange(len(rows)), repeats)
    rows = rows[first]
    return rows, first, right.indptr[rows] + np.arange(len(first)) - (np.cumsum(repeats) - repeats)[first]


def _entries(matrix: Any) -> tuple[Array, Array, Array]:
    matrix = sparse.coo_array(matrix)
    return matrix.row.astype(np.int64), matrix.col.astype(np.int64), matrix.data


class _LinearMatrix:
    """A matrix whose entries are `constant` plus a linear function of some inputs, in a pattern that never changes.

    Each term adds `factor * inputs[source]` to the entry at `row` and `column`.
    """

    def __init__(self, constant: Any, row: Array, column: Array, source: Array, factor: Array, inputs: int) -> None:
        height, width = constant.shape
        own_row, own_column, values = _entries(constant)
        keys = np.concatenate([own_row * width + own_column, row.astype(np.int64) * width + column])
        keys, places = np.unique(keys, return_inverse=True)
        self.row, self.column = np.divmod(keys, max(width, 1))
        self._constant = np.bincount(places[: len(values)], values, len(keys))
        self._terms = sparse.csr_array((factor, (places[len(values) :], source)), (len(keys), inputs))
        pointers = np.searchsorted(self.row, np.arange(height + 1))
        self.pattern = sparse.csr_array((np.ones(len(keys)), self.column, pointers), (height, width))

    def at(self, inputs: Array) -> Any:
        data = self._constant + self._terms @ inputs
        return sparse.csr_array((data, self.pattern.indices, self.pattern.indptr), self.pattern.shape)


class Assembly:
    """The patterns of all matrices, which are worked out once. Any number of `Newton` systems can share them."""

    def __init__(self, matrix: Any, partition: Partition) -> None:
        self.partition = part = partition
        count = len(part.joining_columns)
        local = sparse.csr_array(matrix[:, part.local_columns])
        shared = sparse.csr_array(matrix[:, part.joining_columns])
        shared.resize(matrix.shape[0], part.border_size)
        self.bounds = sparse.csr_array(matrix[part.bound_rows])
        self.banded = sparse.csr_array(local[part.band_rows])
        by_column = sparse.csr_array(self.banded.T)
        own = local[part.bound_rows]
        others = shared[part.bound_rows]
        self.squares = sparse.csr_array(own.power(2).T)

        # What the local columns have in common with the border: P.
        rows, left, right = _pairs(own, others)
        in_joining_rows = sparse.hstack([sparse.csr_array((local.shape[1], count)), local[part.joining_rows].T])
        products = -own.data[left] * others.data[right]
        self.coupling = _LinearMatrix(
            in_joining_rows, own.indices[left], others.indices[right], rows, products, len(part.bound_rows)
        )
        coupling = self.coupling.pattern
        # B, from the entries of h⁻¹ P.
        _, left, right = _pairs(by_column, coupling)
        places = by_column.indices[left], coupling.indices[right]
        self.border_part = _LinearMatrix(shared[part.band_rows], *places, right, by_column.data[left], coupling.nnz)
        self._place_bands(by_column)
        self._place_border(shared[part.joining_rows], others)

    def _place_bands(self, by_column: Any) -> None:
        """Lay out the lower triangle of A h⁻¹ Aᵀ in the bands' storage, and B in a dense table for each chunk."""
        chunks = self.partition.chunks
        count = by_column.shape[1]
        columns, left, right = _pairs(by_column, by_column)
        lower = left >= right
        places = by_column.indices[left[lower]], by_column.indices[right[lower]]
        products = (by_column.data[left] * by_column.data[right])[lower]
        empty = sparse.csr_array((count, count))
        self.normal = _LinearMatrix(empty, *places, columns[lower], products, by_column.shape[0])
        strides = np.repeat([stride(c.width) for c in chunks], [c.end - c.start for c in chunks]).astype(int)
        self.diagonal = np.append(0, np.cumsum(strides))
        self.in_band = self.diagonal[self.normal.column] + self.normal.row - self.normal.column
        self.in_table = np.empty(len(self.border_part.row), dtype=int)
        for chunk in chunks:
            own = slice(*self.border_part.pattern.indptr[[chunk.start, chunk.end]])
            slots = np.searchsorted(chunk.border, self.border_part.column[own])
            self.in_table[own] = slots * (chunk.end - chunk.start) + self.border_part.row[own] - chunk.start

    def _place_border(self, joining: Any, others: Any) -> None:
        """Lay out the border, from the bound rows' weights, the products in Pᵀ h⁻¹ P, the cliques and its diagonal."""
        part = self.partition
        coupling = self.coupling.pattern
        size = part.border_size
        rank = np.argsort(part.border_order)
        rows, left, right = _pairs(others, others)
        self.product_pairs = _pairs(coupling, coupling)[1:]
        firsts = [coupling.indices[self.product_pairs[0]], *(c.border.repeat(len(c.border)) for c in part.chunks)]
        seconds = [coupling.indices[self.product_pairs[1]], *(np.tile(c.border, len(c.border)) for c in part.chunks)]
        self.clique_starts = others.shape[0] + np.cumsum([len(each) for each in firsts])
        first = np.concatenate([others.indices[left], *firsts, np.arange(size)])
        second = np.concatenate([others.indices[right], *seconds, np.arange(size)])
        self.border_inputs = int(self.clique_starts[-1]) + size
        sources = np.append(rows, np.arange(others.shape[0], self.border_inputs))
        factors = np.append(-others.data[left] * others.data[right], np.ones(len(first) - len(rows)))
        row, column, values = _entries(joining)
        constant = sparse.coo_array((values, (rank[row + len(part.joining_columns)], rank[column])), (size, size))
        constant = constant + constant.T
        self.border = _LinearMatrix(constant, rank[first], rank[second], sources, factors, self.border_inputs)
