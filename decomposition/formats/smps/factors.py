"""The independent sources of randomness in a stoch file."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decomposition.formats.smps.core import Core, Place
from decomposition.formats.smps.lines import MpsLine
from decomposition.problem.arrays import Array

# What the two numbers of each continuous distribution mean, and when they are usable.
LAWS: dict[str, tuple[str, Callable[[float, float], bool]]] = {
    "UNIFORM": ("a lower end, and an upper end that is no less", lambda low, high: low <= high),
    "NORMAL": ("a mean, and a variance that is not negative", lambda _, variance: variance >= 0),
    "LOGNORM": ("the mean of the logarithm, and its variance", lambda mean, variance: 0 <= variance < 100 > mean),
    "GAMMA": ("a scale and a shape, both positive", lambda scale, shape: min(scale, shape) > 0),
    "BETA": ("two positive shapes", lambda first, second: min(first, second) > 0),
}


@dataclass
class Discrete:
    """Outcomes that exclude each other. Each changes some numbers of the core.

    Attributes:
        periods: For each outcome, the period in which it becomes known, if the file names one.
        parents: In a SCENARIOS section, the outcome that each branches from, or -1 for the core.
    """

    line: MpsLine
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[dict[Place, float]] = field(default_factory=list)
    periods: list[str | None] = field(default_factory=list)
    parents: list[int] = field(default_factory=list)

    def add(
        self, line: MpsLine, position: int, period: str | None, inherited: dict[Place, float]
    ) -> dict[Place, float]:
        if (probability := line.value(position)) < 0:
            raise line.error("A probability cannot be negative.")
        self.probabilities.append(probability)
        self.periods.append(period)
        self.outcomes.append(dict(inherited))
        return self.outcomes[-1]

    @property
    def places(self) -> list[Place]:
        return list(dict.fromkeys(place for outcome in self.outcomes for place in outcome))

    @property
    def chances(self) -> Array:
        return np.array(self.probabilities) / sum(self.probabilities)

    def values(self, core: Core, chosen: Array) -> dict[Place, Array]:
        """At each place, the values of the outcomes with these numbers."""
        table = {place: np.array([each.get(place, core.get(place)) for each in self.outcomes]) for place in self.places}
        if any(not np.isfinite(table[place]).all() for place in table if place[0] not in ("lower", "upper", "range")):
            raise self.line.error("The entries that begin here give a value that is not finite.")
        return {place: values[chosen] for place, values in table.items()}

    def at_quantiles(self, core: Core, quantiles: Array) -> dict[Place, Array]:
        ends = np.cumsum(self.chances)
        return self.values(core, np.searchsorted(ends, quantiles * ends[-1]))


@dataclass(frozen=True)
class Continuous:
    """One of the `LAWS`. At each of its `places`, the value is a constant plus a factor times the draw."""

    line: MpsLine
    law: str
    first: float
    second: float
    places: dict[Place, tuple[float, float]]

    def at_quantiles(self, core: Core, quantiles: Array) -> dict[Place, Array]:
        draws = self._draws(quantiles)
        return {place: constant + factor * draws for place, (constant, factor) in self.places.items()}

    def _draws(self, quantiles: Array) -> Any:
        from scipy import special

        if self.law == "UNIFORM":
            return self.first + (self.second - self.first) * quantiles
        if self.law == "GAMMA":
            return self.first * special.gammaincinv(self.second, quantiles)
        if self.law == "BETA":
            return special.betaincinv(self.first, self.second, quantiles)
        normal = self.first + math.sqrt(self.second) * special.ndtri(quantiles)
        return normal if self.law == "NORMAL" else np.exp(normal)


Factor = Discrete | Continuous
