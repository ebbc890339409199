"""What is known of a day: when it is planned, and in each of its steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from mohub.analysis.backtesting.span import BacktestSpan
from mohub.errors import StudyError, dotted, quoted, suggestion
from mohub.inputs.history import TooLittleHistory
from mohub.inputs.inputs import Inputs, uncertain_key
from mohub.inputs.scenarios import all_scenarios, forecast_only, reduced, with_single_outages
from mohub.schema import SeriesName
from mohub.series.reader import Reading
from mohub.series.timeline import Array, Timeline
from mohub.study.binding import value_at
from uncertainty import ScenarioSet

_AT = ("uncertainty", "history")
# A step's error moves the expectation of a later step by at most this multiple of itself.
_MOST_GAIN = 2.0


def with_series(inputs: Inputs, replaced: Mapping[str, Array]) -> Inputs:
    """The inputs with other values for some series. Those that are derived from them follow."""
    readings = inputs.readings | {name: Reading(values) for name, values in replaced.items()}
    for name, spec in inputs.study.series.items():
        if name not in replaced and (spec.heat_pump or isinstance(spec.values, SeriesName)):
            readings[name] = inputs.reader.read(spec, inputs.timeline, readings)
    return replace(inputs, readings=readings)


def expected_inputs(span: BacktestSpan) -> Inputs:
    """With each recorded forecast in the place of what happened. A record of errors gives outcome − error."""
    inputs, history, forecasts = span.happened, span.study.uncertainty.history, {}
    for name in (name for name in span.uncertain if name not in inputs.readings):
        raise inputs.error(_AT, f"names {quoted(name)}, which is no series. {suggestion(name, span.study.series)}")
    for kind in ("forecasts", "errors") if history else ():
        for name, spec in getattr(history, kind).items():
            if spec.file is None and spec.data is None:
                raise inputs.error((*_AT, kind, name), "needs a table with time stamps.")
            try:
                values = inputs.reader.read(spec, inputs.timeline, {}).values
            except StudyError as error:
                raise span.study.origin.error(*(replace(f, key=(*_AT, kind, name)) for f in error.faults)) from None
            target = uncertain_key(inputs, name, _AT)
            forecast = values if kind == "forecasts" else target.forecast - values
            forecasts[name] = forecast.clip(target.low, target.high)
    return with_series(inputs, forecasts)


def knowledge_warnings(span: BacktestSpan) -> Iterator[str]:
    keys = span.study.uncertainty
    if keys.history is None:
        yield "The study has no uncertainty.history, so all series are known ahead, and the forecast is what happened."
    elif sampled := [dotted(("uncertainty", "inputs", name)) for name in keys.inputs if name not in keys.history.names]:
        yield f"These have no record of forecasts, so they are drawn around what happened: {', '.join(sampled)}."
    tables = {name: (own.file, own.column, own.sheet, own.where) for name, own in span.study.series.items() if own.file}
    uncertain = span.uncertain
    for name, twin in ((a, b) for a in tables for b in uncertain if a not in uncertain and tables[a] == tables.get(b)):
        yield (
            f"series.{name} reads the same column as {twin}, but is known ahead, so the plans see what happened. "
            "List it under uncertainty.history too."
        )
    if keys.outages or keys.n_minus_1:
        yield "Forced outages are planned for, but none happens, as there is no record of them."
    if keys.history and (keys.history.forecasts or keys.history.errors) and span.steps_of(0)[2] > span.bounds[1]:
        yield "rolling.look_ahead takes the recorded forecasts for later days as known when a day is planned."


@dataclass(frozen=True)
class Day:
    """One day of a span, planned `lead` hours before it begins. `forecasts` are what `expected_inputs` gives."""

    span: BacktestSpan
    forecasts: Inputs
    number: int
    lead: float

    @cached_property
    def _own(self) -> Inputs:
        """The day and its look-ahead as a study of their own, whose history ends when the day is planned."""
        (start, _, stop), inputs, keys = self.span.steps_of(self.number), self.forecasts, self.span.study.uncertainty
        begins = inputs.timeline.stamps[start]
        horizon = inputs.study.horizon.model_copy(update={"start": begins.to_pydatetime(), "steps": stop - start})
        if history := keys.history:
            ends = [(begins - pd.Timedelta(hours=self.lead)).to_pydatetime(), *filter(None, [history.end])]
            history = history.model_copy(update={"end": min(ends, key=horizon.instant)})
            keys = keys.model_copy(update={"history": history})
        records = {name: self.span.study.series[name] for name in self.span.uncertain}
        changes = {"horizon": horizon, "uncertainty": keys, "series": inputs.study.series | records}
        readings = {name: Reading(reading.values[start:stop]) for name, reading in inputs.readings.items()}
        return Inputs(inputs.study.model_copy(update=changes), Timeline.of(horizon), readings, inputs.reader)

    @cached_property
    def drawn(self) -> ScenarioSet | None:
        """All scenarios, on the day's own steps. None if the record of errors does not yet hold a day like it."""
        try:
            return all_scenarios(self._own)
        except TooLittleHistory:
            if (history := self.span.study.uncertainty.history) and history.series:
                lack = f"holds no earlier day like {self.span.dates[self.number]} to draw from."
                raise self.forecasts.error(_AT, f"{lack} Begin the backtest later.") from None
            return None

    @property
    def warnings(self) -> list[str]:
        return self._own.warnings

    @cached_property
    def expected(self) -> Inputs:
        """The forecast. That of a series which is drawn from its own past is the mean of those draws."""
        (start, _, stop), history, means = self.span.steps_of(self.number), self.span.study.uncertainty.history, {}
        for name in history.series if history else ():
            assert self.drawn is not None
            means[name] = np.zeros(self.forecasts.timeline.steps)
            means[name][start:stop] = self.drawn.probabilities @ self.drawn.table(self.forecasts.label(name))
        return with_series(self.forecasts, means) if means else self.forecasts

    @cached_property
    def scenarios(self) -> ScenarioSet:
        """Those that the day is planned on. Equal ones are one."""
        drawn = forecast_only() if self.drawn is None else self.drawn
        if drawn.names:
            rows = np.hstack([drawn.table(name) for name in drawn.names])
            _, firsts, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
            drawn = drawn.take(np.sort(firsts), np.bincount(which.ravel(), drawn.probabilities)[np.argsort(firsts)])
        return self._on_the_span(with_single_outages(self._own, reduced(self._own, drawn)))

    def _on_the_span(self, scenarios: ScenarioSet) -> ScenarioSet:
        start, _, stop = self.span.steps_of(self.number)
        around = start, self.forecasts.timeline.steps - stop
        variables = {
            name: own.pad(time=around, mode="edge") if "time" in own.dims else own
            for name, own in scenarios.data.data_vars.variables.items()
        }
        data = xr.Dataset(variables, {"scenario": scenarios.data["scenario"].values})
        return ScenarioSet(data, scenarios.probabilities)

    @cached_property
    def in_hindsight(self) -> Inputs:
        """What happened up to the day's end, and the forecast for its look-ahead."""
        is_past, expected = np.arange(self.forecasts.timeline.steps) < self.span.steps_of(self.number)[1], self.expected
        mixed = {n: np.where(is_past, values, expected.series[n]) for n, values in self.span.happened.series.items()}
        return replace(expected, readings={name: Reading(values) for name, values in mixed.items()})

    def by_step(self) -> ScenarioSet:
        """For each step of the day, a scenario with what has happened up to its end, and what is then expected."""
        (start, end, stop), inputs, tables = self.span.steps_of(self.number), self.in_hindsight, {}
        published = [
            value_at(component, key)
            for component in inputs.study.components.values()
            for key in component.known_on_the_day()
        ]
        for name, values in inputs.series.items():
            happened, forecast = values[start:stop], self.expected.series[name][start:stop]
            is_uncertain = name in self.span.uncertain or not np.array_equal(happened, forecast)
            if is_uncertain and SeriesName(name) not in published:
                label, target = inputs.label(name), uncertain_key(inputs, name, _AT)
                is_drawn = self.drawn is not None and label in self.drawn.names
                draws = self.drawn.table(label) if self.drawn and is_drawn else forecast[None]
                expected = _updated(draws, happened, end - start).clip(target.low, target.high)
                tables[label] = ("scenario", "time"), expected
        return self._on_the_span(ScenarioSet(xr.Dataset(tables, {"scenario": np.arange(end - start)})))


def _updated(draws: Array, happened: Array, steps: int) -> Array:
    """By the present step and any step. The present error fades as it does in the draws, taken as an AR(1) process."""
    mean, spread = draws.mean(axis=0), draws.std(axis=0)
    is_spread = spread > 1e-9 * np.abs(mean)
    scores = np.where(is_spread, (draws - mean) / np.where(is_spread, spread, 1), 0)
    pairs = np.count_nonzero(is_spread[1:] & is_spread[:-1]) * len(draws)
    persistence = np.clip((scores[:, 1:] * scores[:, :-1]).sum() / max(pairs, 1), 0, 1)
    later = np.arange(len(mean)) - np.arange(steps)[:, None]
    ratios = spread / np.where(is_spread, spread, np.inf)[:steps, None]
    gain = np.minimum(ratios, _MOST_GAIN) * persistence ** later.clip(0)
    return np.asarray(np.where(later > 0, mean + gain * (happened - mean)[:steps, None], happened))
