"""Diving: a feasible integer recourse from a few re-solves of the LP, at a fraction of a branch and bound's time."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends.highs import Highs
from decomposition.problem.arrays import Array


class IntegerDive:
    """Fixes together the integers whose rounding breaks no row. Failing those, one takes its cheaper side."""

    def __init__(self, matrix: Any, integers: Array) -> None:
        self.integers, self._entries = integers, sparse.coo_array(sparse.csc_array(matrix)[:, integers])

    def run(self, lp: Highs, solution: Array, sides: tuple[Array, Array], bounds: tuple[Array, Array]) -> Array | None:
        """The LP's solution once its integers are integral and fixed, or None at a dead end. The caller frees them."""
        integers = self.integers
        while (fractional := np.abs(solution[integers] - np.round(solution[integers])) > 1e-7).any():
            activity, values = np.array(lp.core.getSolution().row_value), solution[integers]
            down, up = (self._breach(side(values) - values, activity, sides) for side in (np.floor, np.ceil))
            rises = np.where(np.abs(up - down) < 1e-9, values - np.floor(values) > 0.5, up < down)
            wanted, breach = np.floor(values) + rises, np.where(fractional, np.minimum(down, up), np.inf)
            harmless, best = np.flatnonzero(breach < 1e-7), np.array([breach.argmin()])
            found = self._fixed(lp, harmless, wanted, bounds) if len(harmless) else None
            if found is None:
                sides_tried = [
                    (self._fixed(lp, best, ends, bounds), lp.value, ends)
                    for ends in (np.floor(values), np.ceil(values))
                ]
                if not (feasible := [side for side in sides_tried if side[0] is not None]):
                    return None
                found, _, ends = min(feasible, key=lambda side: side[1])
                found = found if found is sides_tried[1][0] else self._fixed(lp, best, ends, bounds)
            if found is None:
                return None
            solution = found
        return solution

    def _fixed(self, lp: Highs, chosen: Array, targets: Array, bounds: tuple[Array, Array]) -> Array | None:
        """The solution with some more integers fixed. If there is none, they are freed again."""
        columns = self.integers[chosen]
        lp.set_bounds(columns, targets[chosen], targets[chosen])
        if lp.run() == "optimal":
            return np.array(lp.core.getSolution().col_value)
        lp.set_bounds(columns, bounds[0][columns], bounds[1][columns])
        return None

    def _breach(self, moves: Array, activity: Array, sides: tuple[Array, Array]) -> Array:
        """By how much the rows would be missed in all, if each integer alone made its move."""
        row, column = self._entries.row, self._entries.col
        moved = activity[row] + self._entries.data * moves[column]
        return np.bincount(column, np.maximum(sides[0][row] - moved, moved - sides[1][row]).clip(0), len(moves))
