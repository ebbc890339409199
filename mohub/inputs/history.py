"""Scenarios from the records that a study's series come from."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import uncertainty
from mohub import limits
from mohub.errors import StudyError, quoted, suggestion
from mohub.inputs.inputs import Inputs, uncertain_key
from mohub.schema.times import WEEKDAYS
from mohub.series.reader import SeriesReader
from mohub.series.spec import Series
from mohub.series.timeline import DAY, HOUR, Array, Timeline
from mohub.study.study import Study
from mohub.study.uncertainty_keys import History
from uncertainty import ScenarioSet

_AT = ("uncertainty", "history")
_ALIGNMENTS = ("year", "week", "day")
# From this many days on, a stretch starts on the horizon's date. Up to the second number, several stretches from
# other seasons are still better than a single one.
_DAYS_FOR_DATES, _DAYS_OF_A_SEASON = 28, 92
# A record is read on at most this many grids. With more phases than that, a step takes the nearest.
_MOST_GRIDS = 24


class TooLittleHistory(StudyError):
    """The record holds no stretch like the horizon."""


@dataclass(frozen=True)
class _Past:
    """The steps of a record, on a grid for each phase at which the horizon's steps can fall there.

    A step of 2 h that starts at midnight in summer starts an hour later in winter, and one of 5 h moves each day.
    `starts` has the steps of all grids in the order of time, and `order` says where each lies among them.
    """

    grids: list[Timeline]
    starts: Array
    order: Array

    def nearest(self, instants: Array) -> Array:
        return np.searchsorted((self.starts[1:] + self.starts[:-1]) / 2, instants)


def forecasts_in_place(study: Study, reader: SeriesReader, timeline: Timeline) -> tuple[dict[str, Series], list[str]]:
    """The study's series, and warnings. One with a record of forecasts holds outcomes, so that record replaces it."""
    specs, notes, history = dict(study.series), [], study.uncertainty.history
    for name, spec in history.forecasts.items() if history else ():
        if name in specs and (spec.file is not None or spec.data is not None):
            try:
                reader.read(spec, timeline, {})
                specs[name] = spec
            except StudyError:
                notes.append(
                    f"uncertainty.history.forecasts.{name} does not cover the horizon, so series.{name} is taken as "
                    "the forecast there. If it holds what happened, the plan sees its own outcome."
                )
    return specs, notes


def history_scenarios(inputs: Inputs, history: History, count: int | None) -> ScenarioSet:
    study, steps = inputs.study, inputs.study.horizon.steps
    for name in history.names:
        if name not in study.series:
            raise inputs.error(_AT, f"names {quoted(name)}, which is no series. {suggestion(name, study.series)}")
    outcomes = {name: study.series[name] for name in (*history.series, *history.forecasts)}
    for name, spec in [*outcomes.items(), *history.errors.items(), *history.forecasts.items()]:
        if spec.file is None and spec.data is None:
            raise inputs.error(_AT, f"needs a table for {quoted(name)}, with its record.")
    try:
        past = _past(inputs, history, [*outcomes.values(), *history.errors.values(), *history.forecasts.values()])
        record = {name: _values(inputs, spec, past) for name, spec in (outcomes | history.errors).items()}
        for name, spec in history.forecasts.items():
            record[name] = record[name] - _values(inputs, spec, past)
    except TooLittleHistory:
        raise
    except StudyError as error:
        raise study.origin.error(*(replace(fault, key=fault.key or _AT) for fault in error.faults)) from None

    stretches = _stretches(inputs, history, past, np.asarray(np.isfinite(list(record.values())).all(axis=0)))
    positions = stretches.ravel()
    dataset = xr.Dataset({inputs.label(name): ("time", values[positions]) for name, values in record.items()})
    drawn = uncertainty.from_history(dataset, steps, count=count, seed=study.uncertainty.seed)
    origins = inputs.timeline.clock_times(past.starts[positions[drawn.data["origin"].values]])
    data = drawn.data.assign_coords(origin=("scenario", np.asarray(origins)))
    for name in record:
        target, label = uncertain_key(inputs, name, _AT), inputs.label(name)
        if name not in history.series:
            stays_zero = (target.forecast == 0) & (target.low == 0)
            data[label] = (data[label] * ~stays_zero) + target.forecast
        data[label] = data[label].clip(target.low, target.high)
    return ScenarioSet(data)


def _stretches(inputs: Inputs, history: History, past: _Past, known: Array) -> Array:
    """For each complete stretch of the record, the position there of each step of the horizon."""
    wanted = history.align or _usual_alignment(inputs, history)
    stretches, alignment = _aligned(inputs.timeline, past, history, wanted, known), wanted
    enough = 2 if inputs.study.horizon.steps * inputs.timeline.hours <= 24 * _DAYS_OF_A_SEASON else 1
    for looser in () if history.align else _ALIGNMENTS[_ALIGNMENTS.index(wanted) + 1 :]:
        if len(stretches) >= enough:
            break
        more = _aligned(inputs.timeline, past, history, looser, known)
        if len(more) > len(stretches):
            stretches, alignment = more, looser
    if not len(stretches):
        message = f"holds no complete stretch of {inputs.study.horizon.steps} steps that starts as the horizon does."
        raise TooLittleHistory(*inputs.error(_AT, message).faults)
    if alignment != wanted:
        start = "date" if wanted == "year" else "weekday"
        inputs.warnings.append(
            f"uncertainty.history has too few stretches that start on the horizon's {start}, so they start on others. "
            "Tariffs and series that follow the calendar may not fit them. 'align' settles this."
        )
    edges = inputs.timeline.edges
    own = (past.starts[stretches[:, 0]] < edges[-1]) & (past.starts[stretches[:, -1]] + np.diff(edges[:2]) > edges[0])
    if (history.errors or history.forecasts) and not own.all():
        return stretches[~own]  # The horizon's own errors would turn its forecast into its outcome.
    if own.any() and (alignment != "year" or own.all()):
        inputs.warnings.append(
            "uncertainty.history reaches into the horizon, so a scenario holds the plan's own outcome. "
            "Set 'to' to plan only on what was known."
        )
    return stretches


def _usual_alignment(inputs: Inputs, history: History) -> str:
    """Errors depend little on the calendar, and `days` is the user's own rule."""
    days = inputs.study.horizon.steps * inputs.timeline.hours / 24
    if history.days or not history.series:
        return "day"
    if days > _DAYS_FOR_DATES - 0.1:
        return "year"
    by_weekday = any(rate.days for spec in inputs.study.series.values() for rate in spec.rates)
    return "week" if days > 6.9 or (days > 1.1 and by_weekday) else "day"


def _aligned(timeline: Timeline, past: _Past, history: History, alignment: str, known: Array) -> Array:
    """The horizon moved by whole days, weeks or years on the local clock, so that leap days and clock changes fit."""
    clock, (first, last) = timeline.clock_times(timeline.edges[:-1]), timeline.clock_times(past.starts[[0, -1]])
    if alignment == "year":
        years = range(first.year - clock[0].year - 1, last.year - clock[0].year + 1)
        moved = np.array([(clock + pd.DateOffset(years=count)).as_unit("s") for count in years])
    else:
        days = np.arange((first - clock[0]).days - 1, (last - clock[-1]).days + 2)
        days = days[days % 7 == 0] if alignment == "week" else days
        moved = clock.as_unit("s").values + days[:, None].astype("m8[D]")
    weekdays = [WEEKDAYS.index(day) for day in history.days or WEEKDAYS]
    moved = moved[np.isin(pd.DatetimeIndex(moved[:, 0]).day_of_week, weekdays)]
    instants = timeline.instants(pd.DatetimeIndex(moved.ravel())).reshape(moved.shape)
    positions = past.nearest(instants[((instants >= past.starts[0]) & (instants <= past.starts[-1])).all(axis=1)])
    gaps = np.concatenate([[0], np.cumsum(~known)])
    return positions[gaps[positions.max(axis=1) + 1] == gaps[positions.min(axis=1)]]


def _values(inputs: Inputs, spec: Series, past: _Past) -> Any:
    return np.concatenate([inputs.reader.read(spec, grid, {}, gaps=True).values for grid in past.grids])[past.order]


def _past(inputs: Inputs, history: History, specs: list[Series]) -> _Past:
    """The study's steps and clock, over the time that all records cover."""
    timeline = inputs.timeline
    records = [inputs.reader.record(spec, timeline) for spec in specs]
    if not timeline.dated or any(record.starts is None for record in records):
        raise inputs.error(_AT, "needs 'horizon.start', and tables with time stamps.")
    begin = max(int(record.starts[0]) for record in records if record.starts is not None)
    end = min(int(record.starts[-1]) + record.step for record in records if record.starts is not None)
    begin = begin if history.start is None else max(begin, timeline.horizon.instant(history.start))
    end = end if history.end is None else min(end, timeline.horizon.instant(history.end))
    step = round(timeline.hours * 3600)
    day, shifts = math.gcd(step, DAY), (0,) if timeline.zone is None else (-HOUR, 0, HOUR)
    phases = np.unique((np.arange(0, step, day)[:, None] + shifts) % step)
    begins = begin + (timeline.edges[0] + phases[:: -(-len(phases) // _MOST_GRIDS)] - begin) % step
    steps = (end - begins.min()) // step
    if not timeline.horizon.steps <= steps <= 10 * limits.STEPS:
        allowed = f"from {timeline.horizon.steps} to {10 * limits.STEPS}"
        error = inputs.error(_AT, f"spans {max(steps, 0)} steps, but must span {allowed}.")
        raise TooLittleHistory(*error.faults) if steps < timeline.horizon.steps else error

    grids = []
    for first in begins[end - begins >= step].tolist():
        start = pd.Timestamp(first, unit="s", tz=None if timeline.zone is None else "UTC").to_pydatetime()
        changes = {"start": start, "steps": (end - first) // step, "timezone": timeline.zone}
        grids.append(Timeline.of(timeline.horizon.model_copy(update=changes)))
    starts = np.concatenate([grid.edges[:-1] for grid in grids])
    return _Past(grids, np.sort(starts), np.argsort(starts))
