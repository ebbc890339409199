"""One scalarisation of a multi-objective problem: a weighted sum, upper limits on objectives, and the gap to prove."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from decomposition.problem.arrays import Array

# A solver cannot tell an objective from zero below this, if its coefficients are of an ordinary size.
ABSOLUTE_GAP = 1e-6


def relative_gap(value: float, bound: float, grain: float = 1.0) -> float:
    """The relative optimality gap: how far an objective value may lie above the optimum, as a share of that value.

    Mere rounding is no gap. `grain` is below 1 for an objective with small coefficients, whose rounding is as small.
    """
    if not math.isfinite(value) or not math.isfinite(bound):
        return math.inf
    if value - bound <= 1e-9 * grain or max(abs(value), abs(bound)) <= ABSOLUTE_GAP * grain:
        return 0.0
    return (value - bound) / abs(value) if value else math.inf


def is_rounding(value: float, bound: float) -> bool:
    """Whether a gap is so small that no further care would close it."""
    return math.isfinite(value) and value - bound <= 1e-6 * abs(value)


@dataclass(frozen=True)
class Tolerance:
    """A relative and an absolute gap; either suffices.

    Under soft limits, `worth` is the sum of each limit times its price. The relative gap applies to that instead of the
    value where it is larger, up to ten times the value. More would save proofs where the front is steep, but loosen
    those points.
    """

    relative: float
    absolute: float
    worth: float = 0.0

    def at(self, value: float) -> float:
        """The absolute gap that is allowed at this value."""
        size = min(max(self.worth, abs(value)), 10 * abs(value))
        return max(max(self.relative, 1e-10) * size, self.absolute)

    def closed(self, value: float, bound: float) -> bool:
        """Whether a bound proves a value to within this tolerance."""
        return math.isfinite(value) and value - bound <= self.at(value)


@dataclass(frozen=True)
class Goal:
    """What one solve is to minimise: a weighted sum of the objectives, under epsilon-constraints on any of them.

    `weights` and `limits` hold one entry for each objective, and a limit of infinity is none. With `soft_limits`, the
    limits are themselves known only to within the gap, as in the later steps of a lexicographic optimisation. The
    optimum then need not be proven more closely than what such a change in the limits is worth.
    """

    weights: Array
    limits: Array
    tolerance: Tolerance
    constant: float = 0.0
    soft_limits: bool = False

    @classmethod
    def unlimited(cls, weights: Array, tolerance: Tolerance) -> Goal:
        return cls(weights, np.full(len(weights), np.inf), tolerance)

    @property
    def limited(self) -> Array:
        """The positions of the objectives that have a limit."""
        return np.flatnonzero(np.isfinite(self.limits))

    def times(self, factor: float) -> Goal:
        """The same goal with its value in a smaller unit."""
        tolerance = replace(self.tolerance, absolute=self.tolerance.absolute * factor)
        return replace(self, weights=self.weights * factor, constant=self.constant * factor, tolerance=tolerance)

    def with_share_of_gap(self, share: float) -> Goal:
        """The same goal, to be proven to a share of its gap."""
        return replace(self, tolerance=Tolerance(share * self.tolerance.relative, share * self.tolerance.absolute))

    def value(self, values: Array) -> float:
        """The weighted sum of some objective values, with the constant."""
        return float(self.weights @ values) + self.constant

    def admits(self, values: Array, loosely: bool = False) -> bool:
        """Whether objective values keep the limits; `loosely` allows for the precision of a solver."""
        slack = 1e-6 + 1e-7 * np.abs(values) if loosely else 1e-9 + 1e-12 * np.abs(values)
        return bool((values <= self.limits + slack).all())

    def tolerance_near(self, multipliers: Array | None) -> Tolerance:
        """The tolerance, given the Lagrange multipliers of the limits."""
        if not self.soft_limits or multipliers is None:
            return self.tolerance
        worth = float(multipliers[self.limited] @ np.abs(self.limits[self.limited]))
        return replace(self.tolerance, worth=worth)
