"""Pseudocost branching: what branching on each column has raised the bound by so far (Bénichou et al., 1971)."""

from __future__ import annotations

import numpy as np

from decomposition.problem.arrays import Array


class Pseudocosts:
    """Gains are in units of the requested gap, so that other goals and samples of the scenarios can share them."""

    def __init__(self, count: int) -> None:
        self._sums = np.zeros((2, count))
        self._counts = np.zeros((2, count))

    def record(self, column: int, up: bool, distance: float, gain: float) -> None:
        """A branch counts as moving its column at least 0.1, so that a tiny move cannot give a huge pseudocost."""
        self._sums[int(up), column] += max(gain, 0) / max(distance, 0.1)
        self._counts[int(up), column] += 1

    def scores(self, point: Array) -> Array:
        """The product of the gains expected on both sides. A column that is yet untried counts as the mean."""
        tried = self._counts > 0
        rates = self._sums / np.maximum(self._counts, 1)
        usual = max(float(rates[tried].mean()), 1e-6) if tried.any() else 1.0
        down = point - np.floor(point)
        # One poor branch must not rule a column out.
        gains = np.where(tried, np.maximum(rates, usual / 20), usual) * [down, 1 - down]
        return gains[0] * gains[1] / usual**2
