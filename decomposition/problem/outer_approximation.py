"""Outer approximation of convex quadratic terms by tangent cuts, since HiGHS solves no mixed-integer QP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array

# Tangent cuts that each quadratic term starts with. More save rounds of outer approximation, but add rows to every LP.
TANGENTS = 6


@dataclass(frozen=True)
class OuterApproximation:
    """Constraints `square >= root ** 2` between columns, where `low <= root <= high` while `switch` is one.

    `switch` is a binary column that is zero only when the root is zero. It turns the tangents into perspective cuts
    (Frangioni and Gentile, 2006), which give a tighter LP relaxation.
    """

    square: Array
    root: Array
    switch: Array
    low: Array
    high: Array

    @classmethod
    def none(cls) -> OuterApproximation:
        nothing = np.empty(0, dtype=int)
        return cls(nothing, nothing, nothing, np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.square)

    def shortfall(self, solution: Array) -> Array:
        """How far each `square` column lies below its root squared."""
        return solution[..., self.root] ** 2 - solution[..., self.square]

    def tangents(self, which: Array, points: Array, columns: int) -> Any:
        """Rows, each to be at least zero, that touch the squares `which` at `points`."""
        rows = np.tile(np.arange(len(which)), 3)
        places = np.concatenate([self.square[which], self.root[which], self.switch[which]])
        data = np.concatenate([np.ones(len(which)), -2 * points, points**2])
        return sparse.csr_array((data, (rows, places)), shape=(len(which), columns))

    def deepest(self, solutions: Array) -> Any:
        """A tangent for each square with a tenth of the largest error or more, where its own error is largest."""
        shortfall = self.shortfall(solutions)
        which = np.flatnonzero(shortfall.max(axis=0) > max(1e-8, 0.1 * shortfall.max(initial=0)))
        return self.tangents(which, solutions[shortfall.argmax(axis=0)[which], self.root[which]], solutions.shape[1])

    def grid(self, count: int, columns: int) -> Any:
        """`count` tangents for each square, placed so that the largest error is least."""
        fractions = (np.arange(count) + 0.5) / count
        points = self.low[:, None] + (self.high - self.low)[:, None] * fractions
        return self.tangents(np.repeat(np.arange(len(self)), count), points.ravel(), columns)
