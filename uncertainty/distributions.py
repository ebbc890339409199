"""The marginal distributions of uncertain inputs. Each turns standard normal scores into values around its forecast."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from uncertainty.scenario_set import Array, UncertaintyError

DISTRIBUTIONS = ("normal", "lognormal", "weibull", "beta", "uniform", "bernoulli")


@dataclass(frozen=True)
class Input:
    """An uncertain number or time series for `sample`: a marginal distribution around a forecast.

    Give exactly one of `std` and `relative_std`, except for `bernoulli`, which takes neither. The fields are checked
    when the input is sampled.

    Attributes:
        forecast: The mean: a number, a series with a value for each step, or a DataArray with further dimensions such
            as `site`. For `bernoulli`, it is the probability of a one.
        distribution: `normal`, `lognormal`, `weibull`, `beta`, `uniform` or `bernoulli`. Its parameters are chosen to
            match the mean and the standard deviation.
        relative_std: The standard deviation as a fraction of the forecast's magnitude.
        std: The standard deviation in the forecast's unit: one number, or one for each value of the forecast.
        autocorrelation: The lag-one correlation of the normal scores, from -1 to 1, which follow an AR(1) process. By
            default the steps are independent.
        levels: Discretise the distribution into this many values. Seven are the mean and one, two and three standard
            deviations either side. By default it is continuous.
        lower: Samples are clipped to at least this. Where both it and the forecast are 0, as for sunshine at night,
            every sample is 0.
        upper: Samples are clipped to at most this. `beta` needs it, and lies between 0 and it.
        whole: Whether to round the samples to integers, as for counts.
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
        """Whether the samples are integers, which scenario reduction must not average."""
        return self.whole or self.distribution == "bernoulli"

    def values(self, name: str, scores: Array) -> Array:
        """Transform standard normal scores, by sample and step, into samples by the inverse distribution function.

        If the fields describe no distribution, the `UncertaintyError` calls the input by `name`.
        """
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
        kind = self.distribution
        if kind not in DISTRIBUTIONS:
            raise _refusal(name, f"has the unknown distribution '{kind}'; choose from {', '.join(DISTRIBUTIONS)}")
        if kind == "bernoulli":
            if ((mean < 0) | (mean > 1)).any():
                raise _refusal(name, "is Bernoulli, so its forecast is a chance and must lie between 0 and 1")
            return mean
        if (self.std is None) == (self.relative_std is None):
            raise _refusal(name, "needs either 'std' or 'relative_std'")
        if kind in ("lognormal", "weibull", "beta") and (mean < 0).any():
            raise _refusal(name, f"has a negative forecast, which a {kind} distribution cannot have; use normal")
        if kind == "beta" and not np.isfinite(self.upper):
            raise _refusal(name, "is Beta, so it needs 'upper', its largest possible value")
        if (mean > self.upper).any():
            raise _refusal(name, f"has a forecast of {mean.max():g}, above its upper end {self.upper:g}")
        spread = np.abs(mean) * self.relative_std if self.relative_std is not None else np.full(len(mean), self.std)
        if (spread < 0).any():
            raise _refusal(name, "has a negative standard deviation")
        return spread

    def _check_beta(self, name: str, mean: Array, spread: Array) -> None:
        most = np.sqrt(mean * (self.upper - mean))
        if (wrong := np.flatnonzero(spread >= most)).size:
            at = wrong[0]
            raise _refusal(
                name,
                f"cannot have a standard deviation of {spread[at]:g} at a forecast of {mean[at]:g}: a Beta on 0 to "
                f"{self.upper:g} allows less than {most[at]:g}. Lower the spread or raise 'upper'",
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
    """Forced outages for `sample`: equipment that is available (1) or out (0), as a two-state Markov chain.

    Attributes:
        steps: The number of time steps.
        rate: The forced outage rate, which is the long-run fraction of the time that it is out, from 0 to below 1.
        repair_steps: The mean time to repair, in steps. It must be positive, and may be fractional.
        discrete: Always true, so that scenario reduction never averages availabilities.
    """

    steps: int
    rate: float
    repair_steps: float
    discrete = True

    def values(self, name: str, scores: Array) -> Array:
        """Simulate the chain from its stationary distribution. Low normal scores, by sample and step, give outages."""
        if not 0 <= self.rate < 1 or self.repair_steps <= 0:
            raise _refusal(name, "needs an outage rate from 0 to below 1, and a positive repair time")
        # The continuous-time chain seen at each step, so that the step length changes only the resolution.
        memory = np.exp(-1 / (self.repair_steps * (1 - self.rate)))
        draws, out = special.ndtr(scores), np.empty(scores.shape, dtype=bool)
        chance: Any = self.rate
        for step in range(self.steps):
            out[:, step] = draws[:, step] < chance
            chance = self.rate + memory * (out[:, step] - self.rate)
        return 1.0 - out


def _refusal(name: str, reason: str) -> UncertaintyError:
    return UncertaintyError(f"'{name}' {reason}.", name)


def _weibull_shape(ratio: float) -> float:
    """The shape whose standard deviation is `ratio` times its mean."""

    def excess(log_shape: float) -> float:
        inverse = np.exp(-log_shape)
        return special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse) - np.log1p(ratio**2)

    return 1.2825 / ratio if ratio < 1e-4 else float(np.exp(optimize.brentq(excess, -5, 12)))
