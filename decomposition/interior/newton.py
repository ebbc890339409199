"""The Newton system of the interior-point method, solved block by block with a Schur complement on the border.

With the rows A, and a weight d for each that is zero for an equation, the system is

    -ρ x + Aᵀ w = f
     A x + d w  = g

Rows that are bounds on a local column are folded into the first line, which leaves a diagonal h on the local columns.
Eliminating those gives the normal equations N = A h⁻¹ Aᵀ + d of each chunk, a band. With B for what the band rows
have in common with the border, the border's own system loses Bᵀ N⁻¹ B for each chunk (Birge and Qi, 1988; Gondzio and
Grothey, 2009).
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from decomposition.backends.highs import NumericalFailure
from decomposition.interior.assembly import Assembly
from decomposition.interior.band import BandMatrix, stride
from decomposition.problem.arrays import Array
from decomposition.workers.workers import Workers

# Each diagonal entry grows by the first of these shares with which its matrix can be factorised.
_REGULARISATIONS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-4)


class Newton:
    """One factorisation at a time, and solves with it."""

    def __init__(self, assembly: Assembly, workers: Workers) -> None:
        self._assembly = assembly
        self._workers = workers
        self._chunks = assembly.partition.chunks
        self._storage = np.zeros(assembly.diagonal[-1])
        self._bands = [
            BandMatrix(self._storage[assembly.diagonal[c.start] : assembly.diagonal[c.end]], c.end - c.start, c.width)
            for c in self._chunks
        ]

    def factor(self, weights: Array, proximal: Array) -> None:
        """Factorise the system for the weights d of the rows, and ρ of the columns."""
        assembly = self._assembly
        part = assembly.partition
        self._stiffness = 1 / weights[part.bound_rows]
        self._inverse = 1 / (assembly.squares @ self._stiffness + proximal[part.local_columns])
        self._coupling = assembly.coupling.at(self._stiffness)
        scaled = self._coupling.data * self._inverse[assembly.coupling.row]
        self._border_part = assembly.border_part.at(scaled)
        inputs = np.empty(assembly.border_inputs)
        factor_chunk = partial(self._factor_chunk, assembly.normal.at(self._inverse), weights[part.band_rows], inputs)
        self._workers.map_here(factor_chunk, range(len(self._chunks)))
        if not part.border_size:
            return
        starts = assembly.clique_starts
        left, right = assembly.product_pairs
        inputs[: starts[0]] = np.append(self._stiffness, self._coupling.data[left] * scaled[right])
        # The diagonal is a difference of large terms, whose rounding must not change its sign.
        terms = np.bincount(assembly.coupling.column, self._coupling.data * scaled, part.border_size)
        own = np.append(proximal[part.joining_columns], weights[part.joining_rows])
        signs = np.where(np.arange(part.border_size) < len(part.joining_columns), -1, 1)
        for share in _REGULARISATIONS:
            inputs[starts[-1] :] = signs * (own + share * terms)
            if self._factor_border(assembly.border.at(inputs)):
                return
        raise NumericalFailure("the interior-point method met a singular border")

    def _factor_chunk(self, normal: Any, weights: Array, inputs: Array, number: int) -> None:
        """Factorise one chunk's N = L Lᵀ, and write its clique -Bᵀ N⁻¹ B among the `inputs` of the border."""
        assembly = self._assembly
        chunk = self._chunks[number]
        band = self._bands[number]
        own = slice(*normal.indptr[[chunk.start, chunk.end]])
        diagonal = band.storage[:: stride(chunk.width)]
        for share in _REGULARISATIONS:
            band.storage.fill(0)
            self._storage[assembly.in_band[own]] = normal.data[own]
            diagonal *= 1 + share
            diagonal += weights[chunk.start : chunk.end]
            if band.factor():
                break
        else:
            raise NumericalFailure("the interior-point method met a singular block")
        if len(chunk.border):
            own = slice(*self._border_part.indptr[[chunk.start, chunk.end]])
            table = np.zeros((len(chunk.border), band.size))
            table.ravel()[assembly.in_table[own]] = self._border_part.data[own]
            band.forward(table)
            inputs[assembly.clique_starts[number] : assembly.clique_starts[number + 1]] = -(table @ table.T).ravel()

    def _factor_border(self, border: Any) -> bool:
        """Equilibrate and factorise the border's Schur complement, and say whether it was regular."""
        places = self._assembly.border
        self._scales = np.maximum.reduceat(np.abs(border.data), border.indptr[:-1]) ** -0.5
        border.data *= self._scales[places.row] * self._scales[places.column]
        # A quasi-definite matrix needs no pivoting, which could fill all of a large one. It is more exact, though.
        threshold = 1e-4 if border.shape[0] <= 1500 else 0.0
        try:
            self._border = splu(border.T, "NATURAL", diag_pivot_thresh=threshold, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        return True

    def _solve_bands(self, vector: Array) -> Array:
        address = vector.ctypes.data
        for chunk, band in zip(self._chunks, self._bands):
            band.solve(address + vector.itemsize * chunk.start)
        return vector

    def solve(self, of_columns: Array, of_rows: Array) -> tuple[Array, Array]:
        """Solve for x and w, given f and g: eliminate down to the border, solve there, and substitute back."""
        assembly = self._assembly
        part = assembly.partition
        pushed = of_rows[part.bound_rows] * self._stiffness
        of_columns = of_columns - assembly.bounds.T @ pushed
        own = of_columns[part.local_columns] * self._inverse
        banded = of_rows[part.band_rows] + assembly.banded @ own
        border = np.append(of_columns[part.joining_columns], of_rows[part.joining_rows])
        if part.border_size:
            border += self._coupling.T @ own - self._border_part.T @ self._solve_bands(banded.copy())
            border[part.border_order] = self._scales * self._border.solve(self._scales * border[part.border_order])
            banded -= self._border_part @ border
        self._solve_bands(banded)
        columns = np.empty(len(of_columns))
        rows = np.empty(len(of_rows))
        columns[part.local_columns] = (assembly.banded.T @ banded + self._coupling @ border) * self._inverse - own
        columns[part.joining_columns], rows[part.joining_rows] = np.split(border, [len(part.joining_columns)])
        rows[part.band_rows] = banded
        rows[part.bound_rows] = pushed - self._stiffness * (assembly.bounds @ columns)
        return columns, rows
