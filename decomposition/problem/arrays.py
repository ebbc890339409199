"""Vectors and matrices that store what all scenarios share once, and only the differences per scenario."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]


@dataclass(frozen=True)
class Varying:
    """One vector for each scenario: `base`, with the entries at `index` replaced by a row of `values`."""

    base: Array
    index: Array
    values: Array

    @classmethod
    def of(cls, table: Array) -> Varying:
        """Compress a table with one row for each scenario."""
        table = np.asarray(table, dtype=float)
        index = np.flatnonzero((table != table[0]).any(axis=0))
        return cls(table[0].copy(), index, np.ascontiguousarray(table[:, index]))

    @classmethod
    def same(cls, vector: Array | Sequence[float], scenarios: int) -> Varying:
        """The same vector in so many scenarios."""
        return cls(np.asarray(vector, dtype=float), np.empty(0, dtype=int), np.empty((scenarios, 0)))

    @classmethod
    def join(cls, parts: Sequence[Varying]) -> Varying:
        """Put vectors end to end."""
        starts = np.cumsum([0] + [len(part.base) for part in parts])
        return cls(
            np.concatenate([part.base for part in parts]),
            np.concatenate([part.index + start for part, start in zip(parts, starts)]),
            np.hstack([part.values for part in parts]),
        )

    @classmethod
    def stack(cls, parts: Sequence[Varying]) -> Varying:
        """Collect the scenarios of several vectors of one length."""
        base = parts[0].base
        differs = np.zeros(len(base), dtype=bool)
        for part in parts:
            differs |= part.base != base
            differs[part.index] = True
        index = np.flatnonzero(differs)
        return cls(base, index, np.vstack([part.entries(index).dense() for part in parts]))

    def at(self, scenario: int) -> Array:
        """One scenario's vector, as a new array."""
        vector = self.base.copy()
        vector[self.index] = self.values[scenario]
        return vector

    def dense(self) -> Array:
        """The table with a row for each scenario."""
        table = np.tile(self.base, (len(self.values), 1))
        table[:, self.index] = self.values
        return table

    def take(self, scenarios: Array | slice) -> Varying:
        """The vectors of these scenarios."""
        return Varying(self.base, self.index, self.values[scenarios])

    def entries(self, positions: Array) -> Varying:
        """The vector made of these positions."""
        slot = np.full(len(self.base), -1)
        slot[self.index] = np.arange(len(self.index))
        slots = slot[positions]
        index = np.flatnonzero(slots >= 0)
        return Varying(self.base[positions], index, self.values[:, slots[index]])

    def spread(self, positions: Array, length: int) -> Varying:
        """A longer vector that holds this one at `positions`, and zero elsewhere."""
        base = np.zeros(length)
        base[positions] = self.base
        return Varying(base, positions[self.index], self.values)

    def with_entries(self, positions: Array, values: Array) -> Varying:
        """The vector that has these values at these positions, in every scenario."""
        base = self.base.copy()
        base[positions] = values
        kept = ~np.isin(self.index, positions)
        return Varying(base, self.index[kept], self.values[:, kept])

    def mapped(self, change: Callable[[Array, Any], Array]) -> Varying:
        """The vector after an elementwise function, which is called with entries and their positions."""
        return Varying(change(self.base, slice(None)), self.index, change(self.values, self.index))

    def times(self, factor: float | Array) -> Varying:
        factors = np.broadcast_to(factor, self.base.shape)
        return self.mapped(lambda values, at: values * factors[at])

    def absolute(self) -> Varying:
        return self.mapped(lambda values, _: np.abs(values))

    def highest(self) -> Array:
        """Each entry's highest value in any scenario."""
        highest = self.base.copy()
        highest[self.index] = self.values.max(axis=0)
        return highest

    def lowest(self) -> Array:
        """Each entry's lowest value in any scenario."""
        lowest = self.base.copy()
        lowest[self.index] = self.values.min(axis=0)
        return lowest

    def largest(self) -> Array:
        """Each entry's largest finite magnitude in any scenario, or zero."""
        return self.mapped(lambda values, _: np.where(np.isinf(values), 0, np.abs(values))).highest()

    def applied(self, operation: Callable[[Array, Array], Array], table: Array) -> Array:
        """An operation on each scenario's row of `table` and its vector."""
        result = operation(table, self.base)
        result[:, self.index] = operation(table.take(self.index, axis=1), self.values)
        return result

    def averaged(self, shares: Any) -> Varying:
        """New scenarios, each a weighted mean of the old ones: `shares` is new by old."""
        return Varying(self.base, self.index, np.asarray(shares @ self.values))

    def mean(self, probabilities: Array) -> Array:
        return self.averaged(probabilities[None, :]).at(0)

    def dot(self, table: Array) -> Array:
        """Each scenario's vector times that scenario's row of `table`."""
        changes = (self.values - self.base[self.index]) * table.take(self.index, axis=1)
        return table @ self.base + changes.sum(axis=1)


@dataclass(frozen=True)
class VaryingMatrix:
    """One sparse matrix for each scenario, all with the same pattern and no repeated entry."""

    row: Array
    column: Array
    data: Varying
    shape: tuple[int, int]

    @classmethod
    def same(cls, matrix: Any, scenarios: int) -> VaryingMatrix:
        """The same matrix in so many scenarios."""
        entries = sparse.coo_array(sparse.csr_array(matrix))
        return cls(entries.row, entries.col, Varying.same(entries.data, scenarios), entries.shape)

    @classmethod
    def join(cls, parts: Sequence[VaryingMatrix]) -> VaryingMatrix:
        """Put blocks of rows below each other."""
        starts = np.cumsum([0] + [part.shape[0] for part in parts])
        return cls(
            np.concatenate([part.row + start for part, start in zip(parts, starts)]),
            np.concatenate([part.column for part in parts]),
            Varying.join([part.data for part in parts]),
            (int(starts[-1]), max(part.shape[1] for part in parts)),
        )

    @classmethod
    def stack(cls, parts: Sequence[VaryingMatrix]) -> VaryingMatrix:
        """Collect the scenarios of several matrices of one shape."""
        if len(parts) == 1:
            return parts[0]
        shape = parts[0].shape
        keys = [part.row.astype(np.int64) * shape[1] + part.column for part in parts]
        pattern = np.unique(np.concatenate(keys))
        data = [part.data.spread(np.searchsorted(pattern, key), len(pattern)) for part, key in zip(parts, keys)]
        return cls(pattern // shape[1], pattern % shape[1], Varying.stack(data), shape)

    def at(self, scenario: int) -> Any:
        """One scenario's matrix, in CSR form."""
        return sparse.csr_array((self.data.at(scenario), (self.row, self.column)), shape=self.shape)

    def with_data(self, data: Varying) -> VaryingMatrix:
        return VaryingMatrix(self.row, self.column, data, self.shape)

    def dot(self, table: Array) -> Array:
        """Each scenario's matrix times that scenario's row of `table`."""
        data = self.data
        result = (sparse.csr_array((data.base, (self.row, self.column)), shape=self.shape) @ table.T).T
        if len(data.index):
            changes = (data.values - data.base[data.index]) * table.take(self.column[data.index], axis=1)
            count = len(data.index)
            to_rows = sparse.csr_array(
                (np.ones(count), (self.row[data.index], np.arange(count))), shape=(self.shape[0], count)
            )
            result = result + (to_rows @ changes.T).T
        return np.asarray(result)


def row_extremes(rows: Any, values: Array) -> tuple[Array, Array]:
    """The lowest and the highest value among each row's columns in a CSR matrix. Both are -1 for an empty row."""
    filled = np.diff(rows.indptr) > 0
    own = values[rows.indices]
    extremes = np.full((2, rows.shape[0]), -1)
    for extreme, operation in zip(extremes, (np.minimum, np.maximum)):
        extreme[filled] = operation.reduceat(own, rows.indptr[:-1][filled]) if len(own) else -1
    return extremes[0], extremes[1]
