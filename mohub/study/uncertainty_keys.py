"""The `uncertainty` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from mohub.errors import quoted, suggestion
from mohub.schema import (
    Count,
    Name,
    NonNegative,
    Number,
    Problems,
    Quantity,
    Section,
    Stamp,
    Weekdays,
    Windows,
    key,
)
from mohub.schema.times import Length
from mohub.series.spec import Series, TableOptions
from mohub.study.investment_keys import Future

AtLeastOne = Annotated[Any, Quantity(1, whole=True)]


def _known_reduction(name: str) -> str:
    from uncertainty.reduction import METHODS

    if name not in METHODS:
        raise ValueError(f"cannot be {quoted(name)}. {suggestion(name, METHODS)}")
    return name


class UncertainInput(Section):
    """The probability distribution of an uncertain input's forecast error.

    The mean is the forecast, and samples stay within what the keys that use them allow.
    """

    distribution: Literal["normal", "lognormal", "weibull", "beta", "uniform", "bernoulli"] = key(
        "normal", "The probability distribution of the input. For `bernoulli`, the forecast is the probability of a 1."
    )
    relative_std: NonNegative = key(
        None, "The standard deviation of the forecast error, as a fraction of the forecast."
    )
    std: NonNegative = key(
        None, "In place of `relative_std`: the standard deviation of the forecast error, in the input's own unit."
    )
    upper: Number = key(
        None,
        "The largest value that a sample may take, in the input's own unit. A `beta` distribution lies between 0 and "
        "this.",
    )
    autocorrelation: Annotated[Any, Quantity(0, 1)] = key(
        None,
        "The autocorrelation of the forecast error over one hour, from 0 to 1. Without it, a series' steps are "
        "independent, and a single number is drawn once.",
    )
    levels: Annotated[Any, Quantity(1, 1001, whole=True)] = key(
        None, "The number of values into which the distribution is discretised; by default it is not discretised."
    )


class ForcedOutage(Section):
    """Forced outages: random failures that come without warning."""

    rate: Annotated[Any, Quantity(0, 1, below_high=True)] = key(
        ..., "The forced outage rate (FOR): the fraction of the time that the element is out."
    )
    repair_time: Length = key(..., "The mean time to repair (MTTR): the mean length of an outage.")


class ScenarioFile(TableOptions):
    """The user's own scenarios, in place of sampling."""

    file: str = key(
        ...,
        "The path of a table with the columns `scenario`, `probability` and `step` (from 1), and then the inputs "
        "with their final values.",
    )


class History(Section):
    """Scenarios from the past: stretches as long as the horizon, which start at its time of day."""

    series: tuple[Name, ...] = key(
        (), "The series whose scenarios are historical values, all drawn from the same stretch of their own files."
    )
    errors: dict[Name, Series] = key(
        {}, "Series → a record of its historical forecast errors (outcome − forecast), which are added to it."
    )
    forecasts: dict[Name, Series] = key(
        {}, "Series → a record of its forecasts. Past forecast errors are added to the forecast for the horizon."
    )
    start: Stamp = key(
        None, "The time from which the historical record is used; by default its beginning.", alias="from"
    )
    end: Stamp = key(None, "The time up to which the historical record is used; by default its end.", alias="to")
    days: Weekdays = key((), "The weekdays whose history is used; by default all.")
    align: Literal["day", "week", "year"] | None = key(
        None,
        "Whether historical stretches start on any `day`, on the horizon's weekday (`week`) or on its date (`year`). "
        "For `series`, the default is `year` from 28 days on, and `week` from 7 days on or for several days with "
        "rates by weekday.",
    )
    fit: bool = key(
        False,
        "Sample from probability distributions that are fitted to the history, in place of the history itself. "
        "`inputs` may name their kinds.",
    )

    @property
    def names(self) -> list[str]:
        return [*self.series, *self.errors, *self.forecasts]

    def problems(self) -> Problems:
        if not self.names or len(set(self.names)) < len(self.names):
            yield (), "needs series under 'series', 'errors' or 'forecasts', each named once."


class SingleOutages(Section):
    """An N-1 list: one more scenario for each element, in which only that one is out. Reduction leaves these alone."""

    probability: Annotated[Any, Quantity(0, 1, above_low=True)] = key(
        ..., "The probability of each one of the N-1 contingency scenarios."
    )
    of: tuple[Name, ...] = key(
        (),
        "The components and branches (`carrier.branch`) that fail, one at a time; by default all branches and "
        "stations.",
    )
    window: Windows = key((), "The time windows in which the element is out; by default the whole horizon.")


class Reduce(Section):
    """Scenario reduction: plan on a few representative scenarios. With no more scenarios than `to`, all are kept."""

    to: AtLeastOne = key(..., "The number of scenarios that are kept after scenario reduction.")
    method: Annotated[str, AfterValidator(_known_reduction)] = key(
        "kmeans",
        "The scenario reduction method: clustering by `kmeans` or `kmedoids`, fast `forward` selection, or "
        "`backward` reduction.",
    )
    centres: bool = key(
        True, "For `kmeans`: keep the cluster means (centroids), or if false the real scenarios nearest to them."
    )
    keep_highest: tuple[Name, ...] = key(
        (), "Extreme scenarios: the inputs for each of which the scenario with its highest value is kept."
    )
    keep_lowest: tuple[Name, ...] = key(
        (), "Extreme scenarios: the inputs for each of which the scenario with its lowest value is kept."
    )
    keep_outages: bool = key(False, "Keep a scenario for each forced outage, with that outage's probability.")
    evaluate: bool = key(
        True, "Afterwards, evaluate the chosen plan's first stage on all scenarios, including those that were dropped."
    )


class Uncertainty(Section):
    """The scenarios of a two-stage stochastic program: what is not yet known when the first stage is decided."""

    inputs: dict[Name, UncertainInput] = key(
        {},
        "The uncertain inputs: a series, or a key's path such as `parking_lot.groups.cars.count` → its probability "
        "distribution.",
    )
    outages: dict[Name, ForcedOutage] = key(
        {},
        "Random failures: a component, a branch (`carrier.branch`) or all of a network's (`carrier.*`) → its forced "
        "outage rate and repair time.",
    )
    futures: dict[Name, Future] = key(
        {},
        "Long-term scenarios: name → its probability and its values. Each is crossed with the other scenarios, and "
        "never reduced.",
    )
    n_minus_1: SingleOutages | None = key(None, "N-1 security: add a contingency scenario for every single outage.")
    correlations: tuple[tuple[Name, Name, Annotated[Any, Quantity(-1, 1)]], ...] = key(
        (),
        "Correlations between inputs, each `[input, input, coefficient]`, of their normal scores in the same step (a "
        "Gaussian copula).",
    )
    samples: AtLeastOne = key(
        None, "The number of scenarios that are drawn: 100 by default, and from history all that there are."
    )
    seed: Count = key(0, "The random seed. The same seed gives the same scenarios.")
    sampler: Literal["monte_carlo", "latin_hypercube", "sobol", "roulette"] = key(
        "monte_carlo",
        "The sampling method: Monte Carlo, Latin hypercube, a Sobol sequence, or a roulette wheel among each input's "
        "`levels`, seven by default.",
    )
    scenarios: ScenarioFile | None = key(None, "Your own scenarios from a file, in place of sampling.")
    history: History | None = key(None, "Scenarios from historical data or from historical forecast errors.")
    reduce: Reduce | None = key(None, "Scenario reduction: plan on fewer, representative scenarios.")
    decide_ahead: tuple[Literal["commitment", "chp_zone", "storage_mode"], ...] = key(
        ("commitment", "chp_zone"),
        "The first-stage (here-and-now) decisions beside day-ahead trades and sizes: unit commitment, the CHP units' "
        "zones, and whether storages charge or discharge. All else is recourse.",
    )

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("futures"), dict):
            return data | {"futures": {name: {} if keys is None else keys for name, keys in data["futures"].items()}}
        return data

    @property
    def future_probabilities(self) -> dict[str, float]:
        weights = {name: future.probability or 1.0 for name, future in self.futures.items()}
        return {name: weight / sum(weights.values()) for name, weight in weights.items()}

    def problems(self) -> Problems:
        given = [future.probability for future in self.futures.values() if future.probability is not None]
        for name in (name for name, future in self.futures.items() if given and future.probability is None):
            yield ("futures", name), "needs a 'probability', since other futures have one."
        if given and len(given) == len(self.futures) and abs(sum(given) - 1) > 1.001e-3:
            yield "futures", f"has probabilities that sum to {sum(given):.6g}, but they must add up to 1."
