"""Uncertain inputs: each turns standard normal scores into values around its forecast."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from uncertainty.scenario_set import Array, UncertaintyError

DISTRIBUTIONS = ("normal", "lognormal", "weibull", "beta", "uniform", "bernoulli")


@dataclass(frozen=True)
class Input:
    """A number or a series whose mean is `forecast`.

    Attributes:
        relative_std, std: The standard deviation, as a share of the forecast or in its unit. Give one, or for
            `bernoulli`, whose forecast is the chance of a one, neither.
        autocorrelation: Between the normal scores of neighbouring steps.
        levels: Discretise into this many values. Seven are the mean and three standard deviations either side.
        lower, upper: Samples are clipped to these. `beta` lies between 0 and `upper`. Where the forecast is 0
            and so is `lower`, as for sunshine at night, every sample is 0.
        whole: Round to whole numbers.
    """

    forecast: Any
    distribution: str = "normal"
    relative_std: float | None = None
    std: Any = None
    autocorrelation: float = 0.0
    levels: int | None = None
    lower: float = -np.inf
    upper: float = np.inf
    whole: bool = False

    @property
    def discrete(self) -> bool:
        return self.whole or self.distribution == "bernoulli"

    def values(self, name: str, scores: Array) -> Array:
        """Samples from scores, which have a row for each sample and a column for each step."""
        mean = np.atleast_1d(np.asarray(self.forecast, dtype=float))
        spread = self._checked_spread(name, mean)
        if self.distribution == "bernoulli":
            return (special.ndtr(scores) > 1 - mean).astype(float)
        random = (spread > 0) & ~((mean == 0) & (self.lower == 0 or self.distribution not in ("normal", "uniform")))
        if self.distribution == "beta":
            random &= mean < self.upper
            self._check_beta(name, mean[random], spread[random])
        samples = np.tile(mean, (len(scores), 1))
        if random.any():
            draw = self._quantiles if self.levels is None else self._levels
            samples[:, random] = draw(scores[:, random], mean[random], spread[random])
        return np.clip(np.round(samples) if self.whole else samples, self.lower, self.upper)

    def _checked_spread(self, name: str, mean: Array) -> Array:
        def refuse(reason: str) -> UncertaintyError:
            return UncertaintyError(f"'{name}' {reason}.", name)

        kind = self.distribution
        if kind not in DISTRIBUTIONS:
            raise refuse(f"has the unknown distribution '{kind}'; choose from {', '.join(DISTRIBUTIONS)}")
        if kind == "bernoulli":
            if ((mean < 0) | (mean > 1)).any():
                raise refuse("is Bernoulli, so its forecast is a chance and must lie between 0 and 1")
            return mean
        if (self.std is None) == (self.relative_std is None):
            raise refuse("needs either 'std' or 'relative_std'")
        if kind in ("lognormal", "weibull", "beta") and (mean < 0).any():
            raise refuse(f"has a negative forecast, which a {kind} distribution cannot have; use normal")
        if kind == "beta" and not np.isfinite(self.upper):
            raise refuse("is Beta, so it needs 'upper', its largest possible value")
        if (mean > self.upper).any():
            raise refuse(f"has a forecast of {mean.max():g}, above its upper end {self.upper:g}")
        spread = np.abs(mean) * self.relative_std if self.relative_std is not None else np.full(len(mean), self.std)
        if (spread < 0).any():
            raise refuse("has a negative standard deviation")
        return spread

    def _check_beta(self, name: str, mean: Array, spread: Array) -> None:
        most = np.sqrt(mean * (self.upper - mean))
        if (wrong := np.flatnonzero(spread >= most)).size:
            at = wrong[0]
            raise UncertaintyError(
                f"'{name}' cannot have a standard deviation of {spread[at]:g} at a forecast of {mean[at]:g}: a Beta "
                f"on 0 to {self.upper:g} allows less than {most[at]:g}. Lower the spread or raise 'upper'.",
                name,
            )

    def _quantiles(self, scores: Array, mean: Array, spread: Array) -> Array:
        if self.distribution == "normal":
            return mean + spread * scores
        if self.distribution == "uniform":
            return mean + spread * np.sqrt(3) * (2 * special.ndtr(scores) - 1)
        if self.distribution == "lognormal":
            variance = np.log1p((spread / mean) ** 2)
            return mean * np.exp(np.sqrt(variance) * scores - variance / 2)
        if self.distribution == "weibull":
            ratios, slots = np.unique(np.round(spread / mean, 12), return_inverse=True)
            shape = np.array([_weibull_shape(ratio) for ratio in ratios])[slots]
            return mean / special.gamma(1 + 1 / shape) * (-special.log_ndtr(-scores)) ** (1 / shape)
        share = mean / self.upper
        size = share * (1 - share) / (spread / self.upper) ** 2 - 1
        return self.upper * special.betaincinv(share * size, (1 - share) * size, special.ndtr(scores))

    def _levels(self, scores: Array, mean: Array, spread: Array) -> Array:
        count = self.levels or 1
        width = min(7 / count, np.sqrt(7 / count))
        centres = (np.arange(count) - (count - 1) / 2) * width
        edges = centres[:-1] + width / 2
        chances = np.diff(special.ndtr(np.concatenate([[-np.inf], edges, [np.inf]])))
        levels = self._quantiles(centres[:, None], mean, spread)
        if self.distribution not in ("normal", "uniform"):
            levels *= mean / (chances @ levels)  # A skewed distribution's levels would miss the forecast.
        return np.take_along_axis(levels, np.searchsorted(edges, scores), axis=0)


@dataclass(frozen=True)
class Outage:
    """Equipment that works (1) or is out (0) in each of `steps` steps, as a two-state Markov chain.

    It is out for the share `rate` of the time, and a repair takes `repair_steps` on average.
    """

    steps: int
    rate: float
    repair_steps: float
    discrete = True

    def values(self, name: str, scores: Array) -> Array:
        if not 0 <= self.rate < 1 or self.repair_steps <= 0:
            raise UncertaintyError(
                f"'{name}' needs an outage rate from 0 to below 1, and a positive repair time.", name
            )
        # The continuous-time chain seen at each step, so that the step length changes only the resolution.
        memory = np.exp(-1 / (self.repair_steps * (1 - self.rate)))
        draws, out = special.ndtr(scores), np.empty(scores.shape, dtype=bool)
        chance: Any = self.rate
        for step in range(self.steps):
            out[:, step] = draws[:, step] < chance
            chance = self.rate + memory * (out[:, step] - self.rate)
        return 1.0 - out


def _weibull_shape(ratio: float) -> float:
    """The shape whose standard deviation is `ratio` times its mean."""

    def excess(log_shape: float) -> float:
        inverse = np.exp(-log_shape)
        return special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse) - np.log1p(ratio**2)

    return 1.2825 / ratio if ratio < 1e-4 else float(np.exp(optimize.brentq(excess, -5, 12)))
