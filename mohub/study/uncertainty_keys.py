"""The `uncertainty` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from mohub.errors import quoted, suggestion
from mohub.schema import (
    Count,
    Duration,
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
from mohub.series.spec import Series, TableOptions
from mohub.study.investment_keys import Future

AtLeastOne = Annotated[Any, Quantity(1, whole=True)]


def _known_reduction(name: str) -> str:
    from uncertainty.reduction import METHODS

    if name not in METHODS:
        raise ValueError(f"cannot be {quoted(name)}. {suggestion(name, METHODS)}")
    return name


class UncertainInput(Section):
    """The mean is the forecast, and samples stay within what the keys that use them allow."""

    distribution: Literal["normal", "lognormal", "weibull", "beta", "uniform", "bernoulli"] = key(
        "normal", "For `bernoulli`, the forecast is the chance of a 1."
    )
    relative_std: NonNegative = key(None, "The standard deviation as a share of the forecast.")
    std: NonNegative = key(None, "Or in the input's unit.")
    upper: Number = key(None, "The largest value. `beta` lies between 0 and this.")
    autocorrelation: Annotated[Any, Quantity(0, 1)] = key(
        None, "Over one hour. Without it, a series' steps are independent, and a single number is drawn once."
    )
    levels: Annotated[Any, Quantity(1, 1001, whole=True)] = key(None, "Discretise into this many values.")


class ForcedOutage(Section):
    """Failures that come without warning."""

    rate: Annotated[Any, Quantity(0, 1, below_high=True)] = key(..., "The share of the time that it is out.")
    repair_time: Duration = key(..., "The mean length of an outage.")

    def problems(self) -> Problems:
        if self.repair_time == 0:
            yield "repair_time", "must be longer than zero."


class ScenarioFile(TableOptions):
    """The user's own scenarios, in place of sampling."""

    file: str = key(..., "Columns `scenario`, `probability`, `step` (from 1), then inputs with their final values.")


class History(Section):
    """Scenarios from the past: stretches as long as the horizon, which start at its time of day."""

    series: tuple[Name, ...] = key((), "Series that are drawn, all from the same stretch of their own files.")
    errors: dict[Name, Series] = key({}, "Series → a record of its past errors (outcome − forecast), added to it.")
    forecasts: dict[Name, Series] = key(
        {}, "Series → a record of its forecasts. Past errors are added to the one for the horizon."
    )
    start: Stamp = key(None, "Where the record begins.", alias="from")
    end: Stamp = key(None, "Where it ends.", alias="to")
    days: Weekdays = key((), "Use only these weekdays.")
    align: Literal["day", "week", "year"] | None = key(
        None,
        "Stretches start on any day, on the horizon's weekday, or on its date. For `series`, the default is `year` "
        "from 28 days on, and `week` from 7 days on or for several days with rates by weekday.",
    )
    fit: bool = key(False, "Sample from distributions fitted to the stretches; `inputs` may name their kinds.")

    @property
    def names(self) -> list[str]:
        return [*self.series, *self.errors, *self.forecasts]

    def problems(self) -> Problems:
        if not self.names or len(set(self.names)) < len(self.names):
            yield (), "needs series under 'series', 'errors' or 'forecasts', each named once."


class SingleOutages(Section):
    """An N-1 list: one more scenario for each element, in which only that one is out. Reduction leaves these alone."""

    probability: Annotated[Any, Quantity(0, 1, above_low=True)] = key(..., "Of each of these scenarios.")
    of: tuple[Name, ...] = key((), "Components and branches (`carrier.branch`); by default all branches and stations.")
    window: Windows = key((), "When the element is out; by default throughout.")


class Reduce(Section):
    """With no more scenarios than `to`, all are kept."""

    to: AtLeastOne = key(..., "How many are kept.")
    method: Annotated[str, AfterValidator(_known_reduction)] = key(
        "kmeans", "`kmeans`, `kmedoids`, `forward` or `backward`."
    )
    centres: bool = key(True, "For `kmeans`: cluster means, or if false the real scenarios nearest to them.")
    keep_highest: tuple[Name, ...] = key((), "Inputs whose scenario with the highest value is kept.")
    keep_lowest: tuple[Name, ...] = key((), "Likewise the lowest.")
    keep_outages: bool = key(False, "Keep a scenario for each forced outage, with that outage's probability.")
    evaluate: bool = key(True, "Run the chosen plan on all scenarios afterwards.")


class Uncertainty(Section):
    """What is not known when the plan is made."""

    inputs: dict[Name, UncertainInput] = key(
        {}, "A series, or a path such as `parking_lot.groups.cars.count` → its keys."
    )
    outages: dict[Name, ForcedOutage] = key(
        {}, "A component, a branch (`carrier.branch`) or all of a network's (`carrier.*`) → its forced outages."
    )
    futures: dict[Name, Future] = key({}, "Name → its keys. Each is crossed with the scenarios, and never reduced.")
    n_minus_1: SingleOutages | None = key(None, "Every single outage as a scenario.")
    correlations: tuple[tuple[Name, Name, Annotated[Any, Quantity(-1, 1)]], ...] = key(
        (), "`[input, input, coefficient]`, between their normal scores in the same step."
    )
    samples: AtLeastOne = key(None, "How many are drawn: 100 by default, and from history all that there are.")
    seed: Count = key(0, "The same seed gives the same scenarios.")
    sampler: Literal["monte_carlo", "latin_hypercube", "sobol", "roulette"] = key(
        "monte_carlo", "`roulette` draws among each input's levels, seven by default."
    )
    scenarios: ScenarioFile | None = key(None, "The user's own scenarios.")
    history: History | None = key(None, "Scenarios from the user's record.")
    reduce: Reduce | None = key(None, "Plan on fewer scenarios.")
    decide_ahead: tuple[Literal["commitment", "chp_zone", "storage_mode"], ...] = key(
        ("commitment", "chp_zone"), "What is fixed before the scenario is known, beside day-ahead trades and sizes."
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
