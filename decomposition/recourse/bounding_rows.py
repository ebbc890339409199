"""Rows on a single recourse column, such as a flow under a size. Once the first stage is fixed, they are bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem


class BoundingRows:
    """Turns such rows into bounds for the LP, and the reduced costs of those bounds back into the rows' dual values.

    Args:
        problem: The scenarios.
        matrix: Their rows over the recourse columns, in compressed rows.
        varying: The rows in which some recourse coefficient differs between scenarios.

    Attributes:
        rows: The rows that the LP can leave out.
        columns: The columns that they bound, each once.
    """

    def __init__(self, problem: TwoStageProblem, matrix: Any, varying: Array) -> None:
        first = problem.first_count
        rows = np.setdiff1d(np.flatnonzero(np.diff(matrix.indptr) == 1), varying)
        columns = matrix.indices[matrix.indptr[rows]]
        entries = matrix.data[matrix.indptr[rows]]
        has_lower, has_upper = (
            np.isfinite(side.entries(rows).dense()).any(axis=0) for side in (problem.row_lower, problem.row_upper)
        )
        # A dive sets the bounds of integers and of exclusive flows, which must not undo a row.
        dived = problem.integer[first + columns] | (
            np.isin(first + columns, problem.exclusive) & np.where(entries > 0, has_lower, has_upper)
        )
        # A row's tolerance changes by the size of its coefficient, so that must lie within a factor of 100 of one.
        usable = ~dived & (np.abs(np.log(np.abs(entries) + 1e-300)) <= np.log(100))
        self.rows = rows[usable]
        self._entries = entries[usable]
        self.columns, self._places = np.unique(columns[usable], return_inverse=True)
        # No two rows of a layer bound the same column.
        order = np.argsort(self._places, kind="stable")
        ranks = np.arange(len(order)) - np.searchsorted(self._places[order], self._places[order])
        self._layers = [order[ranks == rank] for rank in range(ranks.max(initial=-1) + 1)]
        self._sources = np.empty((2, 0, 0), dtype=int)

    def bounds(self, sides: tuple[Array, Array], own: tuple[Array, Array]) -> tuple[Array, Array]:
        """For each scenario, the bounds of `columns`, given their `own` and what the first stage leaves of `rows`."""
        ends = [side / self._entries for side in sides]
        signed = [np.where(self._entries > 0, *ends), -np.where(self._entries < 0, *ends)]
        best = np.array([own[0], -own[1]])
        self._sources = np.full((2, *own[0].shape), -1)  # The row that gives each bound, or -1.
        for layer in self._layers:
            places = self._places[layer]
            offered = np.array([table[:, layer] for table in signed])
            # On a tie the row counts, since its cut then says what a change of the first stage would do.
            tighter = (offered >= best[:, :, places]) & np.isfinite(offered)
            best[:, :, places] = np.where(tighter, offered, best[:, :, places])
            self._sources[:, :, places] = np.where(tighter, layer, self._sources[:, :, places])
        return best[0], -best[1]

    def duals(self, reduced: Array, scenarios: Any) -> Array:
        """The dual values of `rows`, from the reduced costs of `columns` in some scenarios."""
        sources = np.where(reduced > 0, self._sources[0, scenarios], self._sources[1, scenarios])
        duals = np.zeros((len(reduced), len(self.rows)))
        scenario, place = np.nonzero(sources >= 0)
        row = sources[scenario, place]
        duals[scenario, row] = reduced[scenario, place] / self._entries[row]
        return duals
