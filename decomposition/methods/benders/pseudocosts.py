"""Pseudocost branching: what branching on each column has raised the bound by so far (Bénichou et al., 1971)."""

from __future__ import annotations

import numpy as np

from decomposition import tuning
from decomposition.problem.arrays import Array


class Pseudocosts:
    """Gains are in units of the tolerance, so that other questions and samples of the scenarios can share them."""

    def __init__(self, count: int) -> None:
        self._sums, self._counts = np.zeros((2, count)), np.zeros((2, count))

    def record(self, column: int, up: bool, distance: float, gain: float) -> None:
        self._sums[int(up), column] += max(gain, 0) / max(distance, tuning.PSEUDOCOST_LEAST_DISTANCE)
        self._counts[int(up), column] += 1

    def scores(self, point: Array) -> Array:
        """The product of the gains expected on both sides. A column that is yet untried counts as the mean."""
        tried = self._counts > 0
        rates = self._sums / np.maximum(self._counts, 1)
        usual = max(float(rates[tried].mean()), 1e-6) if tried.any() else 1.0
        down = point - np.floor(point)
        gains = np.where(tried, np.maximum(rates, tuning.PSEUDOCOST_FLOOR * usual), usual) * [down, 1 - down]
        return gains[0] * gains[1] / usual**2
