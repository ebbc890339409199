"""Scenarios from the records that a study's series come from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import uncertainty
from mohub import limits
from mohub.errors import StudyError, quoted, suggestion
from mohub.inputs.inputs import Inputs
from mohub.inputs.uncertain_keys import uncertain_key
from mohub.series.spec import WEEKDAYS, Series
from mohub.series.timeline import Timeline
from mohub.study.uncertainty_keys import History
from uncertainty import ScenarioSet

_AT = ("uncertainty", "history")


def history_scenarios(hub: Inputs, history: History, count: int | None) -> ScenarioSet:
    study, steps = hub.study, hub.study.horizon.steps
    for name in history.names:
        if name not in study.series:
            raise hub.error(_AT, f"names {quoted(name)}, which is no series. {suggestion(name, study.series)}")
    outcomes = {name: study.series[name] for name in (*history.series, *history.forecasts)}
    for name, spec in [*outcomes.items(), *history.errors.items(), *history.forecasts.items()]:
        if spec.file is None and spec.data is None:
            raise hub.error(_AT, f"needs a table for {quoted(name)}, with its record.")
    try:
        past = _past(hub, history, [*outcomes.values(), *history.errors.values(), *history.forecasts.values()])
        record = {name: _values(hub, spec, past) for name, spec in (outcomes | history.errors).items()}
        for name, spec in history.forecasts.items():
            record[name] = record[name] - _values(hub, spec, past)
    except StudyError as error:
        raise study.origin.error(*(replace(fault, key=fault.key or _AT) for fault in error.faults)) from None

    local, first = past.stamps.tz_localize(None), hub.timeline.stamps[0]
    begins = (local.time == first.time()) & ~local.duplicated()
    begins &= np.isin(local.day_of_week, [WEEKDAYS.index(day) for day in history.days or WEEKDAYS])
    dataset = xr.Dataset({name: ("time", values) for name, values in record.items()}, {"time": local})
    drawn = uncertainty.from_history(
        dataset, steps, starts=np.flatnonzero(begins), count=count, seed=study.uncertainty.seed
    )
    data = drawn.data
    for name in record:
        target = uncertain_key(hub, name, _AT)
        if name not in history.series:
            stays_zero = (target.forecast == 0) & (target.low == 0)
            data[name] = (data[name] * ~stays_zero) + target.forecast
        data[name] = data[name].clip(target.low, target.high)
    return ScenarioSet(data)


def _values(hub: Inputs, spec: Series, past: Timeline) -> Any:
    return hub.reader.read(spec, past, {}, gaps=True).values


def _past(hub: Inputs, history: History, specs: list[Series]) -> Timeline:
    """A horizon with the study's steps and clock, over the time that all records cover."""
    timeline = hub.timeline
    records = [hub.reader.record(spec, timeline) for spec in specs]
    if not timeline.dated or any(record.starts is None for record in records):
        raise hub.error(_AT, "needs 'horizon.start', and tables with time stamps.")
    begin = max(int(record.starts[0]) for record in records if record.starts is not None)
    end = min(int(record.starts[-1]) + (record.step or 0) for record in records if record.starts is not None)
    begin = begin if history.start is None else max(begin, timeline.instant(history.start))
    end = end if history.end is None else min(end, timeline.instant(history.end))
    step = round(timeline.hours * 3600)
    begin += (timeline.edges[0] - begin) % step
    steps = (end - begin) // step
    if not timeline.horizon.steps <= steps <= 10 * limits.STEPS:
        raise hub.error(
            _AT, f"spans {max(steps, 0)} steps, but must span from {timeline.horizon.steps} to {10 * limits.STEPS}."
        )
    start = pd.Timestamp(int(begin), unit="s", tz=None if timeline.zone is None else "UTC").to_pydatetime()
    return Timeline.of(
        timeline.horizon.model_copy(update={"start": start, "steps": int(steps), "timezone": timeline.zone})
    )
