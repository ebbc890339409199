"""A study with its series read, and what the names of its series and keys refer to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.components.equipment import Equipment
from mohub.errors import Fault, Key, StudyError, dotted, quoted, suggestion
from mohub.modelling.objectives import Objective
from mohub.modelling.time import TimeMode, time_mode
from mohub.schema import Daily, Quantity, Section, SeriesName, Share, Span, Steps
from mohub.series.reader import Reading, SeriesReader
from mohub.series.timeline import Array, Timeline
from mohub.series.years import Years
from mohub.study.binding import along, bind, quantities, series_label, windows
from mohub.study.study import Study, objectives_of
from uncertainty import ScenarioSet


@dataclass(frozen=True)
class Inputs:
    """`timeline` says which steps are modelled. `openings` are levels before the horizon that a replay sets.

    A study with a pathway or futures has `cases`, whose own inputs are what is modelled. `tables` and `fitted`
    hold, by component, what its `read_table` and its `fit_to_scenarios` gave.
    """

    study: Study
    timeline: Timeline
    readings: dict[str, Reading]
    reader: SeriesReader
    warnings: list[str] = field(default_factory=list)
    openings: Mapping[str, float] = field(default_factory=dict)
    years: Years = field(default_factory=Years)
    cases: tuple[Case, ...] = ()
    tables: Mapping[str, Any] = field(default_factory=dict)
    fitted: Mapping[str, Any] = field(default_factory=dict)

    @property
    def series(self) -> dict[str, Array]:
        return {name: reading.values for name, reading in self.readings.items()}

    @property
    def time(self) -> TimeMode:
        return time_mode(self.timeline)

    @property
    def has_only_our_components(self) -> bool:
        """A user's own may not be safe on threads, and a cluster may not know them."""
        return all(type(component).__module__.startswith("mohub.") for component in self.study.components.values())

    @cached_property
    def keys(self) -> list[tuple[Key, Any, Quantity]]:
        """Every numeric key of every component, with its path from the component's name on."""
        return [found for name, component in self.study.components.items() for found in quantities(component, (name,))]

    @cached_property
    def windows(self) -> dict[Key, tuple[Daily | Span, ...]]:
        """Likewise every key that holds windows."""
        return dict(found for name, component in self.study.components.items() for found in windows(component, (name,)))

    @cached_property
    def factors(self) -> list[Key]:
        """The paths of all emission factors, each of which ends in its pollutant."""
        return [
            at
            for at, _, _ in self.keys
            if at[-2] in ("emissions", "embodied")
            and isinstance(along(self.study.components[str(at[0])], at[1:])[-1], dict)
        ]

    @cached_property
    def pollutants(self) -> list[str]:
        of_cases = [name for case in self.cases for name in case.inputs.pollutants]
        return list(dict.fromkeys([*self.study.pollutants, *(str(at[-1]) for at in self.factors), *of_cases]))

    @cached_property
    def objectives(self) -> dict[str, Objective]:
        """All that the study may name."""
        return objectives_of(self.study, self.pollutants)

    def portable(self) -> Inputs:
        """What building a model needs, without the files that were read and without a Dask client."""
        study = self.study.model_copy(update={"solver": self.study.solver.model_copy(update={"scheduler": None})})
        study._origin = replace(study.origin, data={})
        return replace(self, study=study, reader=SeriesReader(self.reader.folder, study.units))

    def on(self, timeline: Timeline) -> Inputs:
        """The same inputs, and those of their cases, on other steps of the horizon."""
        cases = tuple(replace(case, inputs=case.inputs.on(timeline)) for case in self.cases)
        return replace(self, timeline=timeline, cases=cases)

    def year_weights(self, objective: str) -> Array:
        """How often each listed year's horizon counts in an objective's total. Only cost is discounted."""
        years, known = self.years, self.objectives.get(objective)
        if not years.is_pathway or (known and known.is_investment):
            return np.ones(len(years.listed))
        counts = years.present_worth(self.study.discount_rate) if objective == "cost" else years.spans
        return np.asarray(counts / self.timeline.years)

    @property
    def yearly_limits(self) -> dict[str, float]:
        """The `pathway.limits` on the operation of a case, as totals over its horizon."""
        limits = self.study.pathway.limits_in(self.years.year) if self.study.pathway else {}
        running = [name for name in limits if not self.objectives[name].is_investment]
        return {name: limits[name] * self.timeline.years for name in running}

    def own_objective(self, account: str) -> Objective:
        """An objective for an account that only the search needs, under a name that the study does not use."""
        name = account
        while name in self.objectives:
            name += "'"
        return Objective(name, "", {account: 1.0})

    def label(self, name: str) -> str:
        """What scenarios call a series or a key's path."""
        if name in self.readings:
            return series_label(name)
        return name if "components" in self.study.components else name.removeprefix("components.")

    def name(self, label: str) -> str:
        """The reverse of `label`."""
        return next((name for name in self.readings if series_label(name) == label), label)

    def forecast_of(self, value: Any) -> Any:
        """A numeric key's value, as an array if it varies in time."""
        if isinstance(value, SeriesName):
            return self.readings[value.name].values
        return np.array(value.values) if isinstance(value, Steps) else value

    def components(self, scenarios: xr.Dataset | None = None, timeline: Timeline | None = None) -> list[Any]:
        """The components with their data in place, by default the forecast on the modelled steps."""
        data = xr.Dataset() if scenarios is None else positional(scenarios)
        series = self.series
        timeline = timeline or self.timeline
        bound = [bind(component, name, timeline, series, data) for name, component in self.study.components.items()]
        for component in bound:
            component._table, component._fitted = self.tables.get(component.name), self.fitted.get(component.name)
        return bound

    def fitted_to(self, scenarios: ScenarioSet) -> Inputs:
        """With what the components take from the scenarios that are planned on."""
        whole = Timeline.of(self.study.horizon)
        found = {
            c.name: c.fit_to_scenarios(whole, scenarios.probabilities) for c in self.components(scenarios.data, whole)
        }
        return replace(self, fitted={name: data for name, data in found.items() if data is not None})

    @cached_property
    def devices(self) -> dict[str, int]:
        """Each component's `device_count`."""
        own = {c.name: c for c in self.components() if c.name in self.tables} if self.tables else {}
        return {name: component.device_count() for name, component in (self.study.components | own).items()}

    def error(self, key: Key, message: str) -> StudyError:
        """`message` goes on from the key's path."""
        return self.study.origin.error(Fault(f"{dotted(key)} {message}", key))


@dataclass(frozen=True)
class Case:
    """One future in one listed year: the future's probability, all its scenarios, and those that are planned on."""

    future: str | None
    probability: float
    inputs: Inputs
    everything: ScenarioSet
    scenarios: ScenarioSet

    @property
    def title(self) -> str:
        """What messages call it."""
        year = [str(self.inputs.years.year)] * self.inputs.years.is_pathway
        return " of ".join(year + [f"the future '{self.future}'"] * (self.future is not None))

    @property
    def where(self) -> str:
        """The words that place a message in this case, which a study's only case does without."""
        return f" in {self.title}" if self.title else ""


def positional(scenarios: xr.Dataset) -> xr.Dataset:
    """Scenarios numbered from zero, as the model has them."""
    return scenarios.reset_coords(drop=True).assign_coords(scenario=pd.RangeIndex(scenarios.sizes["scenario"]))


@dataclass(frozen=True)
class UncertainKey:
    """`timed` says whether it may differ between steps."""

    forecast: Any
    low: float
    high: float
    timed: bool = True
    integer: bool = False


def uncertain_key(inputs: Inputs, name: str, at: Key) -> UncertainKey:
    """Look up a series, a component's key or its `working` state. `at` is where the study names it."""
    if name in inputs.series:
        ranges = [_range(quantity) for _, value, quantity in inputs.keys if value == SeriesName(name)]
        low, high = max((r[0] for r in ranges), default=-np.inf), min((r[1] for r in ranges), default=np.inf)
        return UncertainKey(inputs.series[name], low, high)
    name = inputs.label(name)
    owner = name.removesuffix(".working")
    if owner != name and (isinstance(inputs.study.components.get(owner), Equipment) or owner in inputs.study.branches):
        return UncertainKey(1.0, 0.0, 1.0, integer=True)
    keys = {dotted(path): (path, value, quantity) for path, value, quantity in inputs.keys}
    if name not in keys:
        choices = [*inputs.study.components, *inputs.study.branches] if owner != name else [*inputs.series, *keys]
        kind = "component that can fail" if owner != name else "series or numeric key of a component"
        raise inputs.error(at, f"names {quoted(owner)}, which is no {kind}. {suggestion(owner, choices)}")

    path, value, quantity = keys[name]
    component = inputs.study.components[str(path[0])]
    nodes = along(component, path[1:])
    if isinstance(value, str) or any(
        isinstance(n, Section) and part in n.structural_keys() for n, part in zip(nodes, path[1:])
    ):
        raise inputs.error(at, "cannot be uncertain, because it shapes the model.")
    try:
        low, high = component.uncertain_range(path[1:], *_range(quantity))
    except ValueError as error:
        raise inputs.error(at, str(error)) from None
    if isinstance(value, Share):
        whole = getattr(nodes[-1], "capacity", None) or getattr(nodes[-1], "max", None)
        if not isinstance(whole, float) or getattr(component, "size", None):
            raise inputs.error(at, "is a share. Write it as a number to make it uncertain.")
        value = value.fraction * whole
    return UncertainKey(inputs.forecast_of(value), low, high, quantity.series, quantity.whole)


def _range(quantity: Quantity) -> tuple[float, float]:
    return quantity.low + 1e-3 * quantity.above_low, quantity.high - 1e-6 * quantity.below_high
