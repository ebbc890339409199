"""A study moved from its own horizon onto the days of a backtest."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from mohub import limits
from mohub.errors import Fault, Key, StudyError, dotted, quoted
from mohub.inputs.inputs import Inputs
from mohub.inputs.preparing import prepare, undecided
from mohub.schema import Steps, Total
from mohub.series.reader import SeriesReader
from mohub.series.spec import Series
from mohub.series.timeline import HOUR, Array, Timeline
from mohub.study.binding import along
from mohub.study.study import Study

_UNASKED = ("periods", "rolling", "economics", "variants", "uncertainty.history")
_DAY = 24 * HOUR
_ONE_BILL = "{} is billed for the horizon, so the backtest has one bill that counts as {:.3g} of those."


@dataclass(frozen=True)
class BacktestSpan:
    """The days of a backtest.

    Attributes:
        study: The study as it was given.
        happened: The inputs on all the days, with what happened as their series.
        bounds: The step at which each day begins, and the one after the last.
    """

    study: Study
    happened: Inputs
    dates: list[date]
    bounds: Array

    @property
    def uncertain(self) -> list[str]:
        """The series that `uncertainty.history` covers. All others are known ahead."""
        history = self.study.uncertainty.history
        return list(history.names) if history else []

    def steps_of(self, day: int) -> tuple[int, int, int]:
        """Where a day begins, where it ends, and where its look-ahead does."""
        timeline, rolling = self.happened.timeline, self.study.rolling
        start, end = self.bounds[day : day + 2].tolist()
        return start, end, min(end + timeline.whole_steps(rolling.look_ahead if rolling else 0), timeline.steps)

    def limits(self, day: int) -> dict[str, float]:
        """The study's limits are for its own horizon, so a day with its look-ahead gets its share."""
        (_, end, stop), own, known = self.steps_of(day), Timeline.of(self.study.horizon), self.happened.objectives
        share = (1 + (stop - end) * own.hours / 24) / (_days_of(own) or own.steps * own.hours / 24)
        return {name: limit * share for name, limit in self.study.limits.items() if not known[name].is_investment}


def date_of(given: Any, what: str) -> date:
    with suppress(ValueError):
        day = given.date() if isinstance(given, datetime) else date.fromisoformat(str(given).strip())
        if 1900 <= day.year <= 2200:
            return day
    raise StudyError(f"The {what} day must be a date such as 2024-03-01, not {quoted(given)}.")


def span_of(study: Study, first: date, last: date) -> BacktestSpan:
    _refuse(study, first, last)
    own, reader = Timeline.of(study.horizon), SeriesReader(study.origin.folder, study.units)
    dates = [first + timedelta(days) for days in range((last - first).days + 1)]
    midnights = own.instants(pd.date_range(first, periods=len(dates) + 1))
    bounds = np.ceil((midnights - midnights[0]) / (own.hours * HOUR) - 1e-9).astype(int)
    if bounds[-1] > limits.STEPS:
        raise StudyError(f"These days have {bounds[-1]:,} steps, past the limit of {limits.STEPS:,}.")
    start = datetime.combine(first, time())
    horizon = {
        "start": start.isoformat(),
        "steps": int(bounds[-1]),
        "step": f"{own.hours * HOUR:f}s",
        "timezone": own.zone,
    }
    moved = Timeline.of(study.horizon.model_copy(update=horizon | {"start": start, "step": own.hours, "end": None}))
    unread = Inputs(study, own, {}, reader)
    changes = dict.fromkeys(_UNASKED) | {"horizon": horizon}
    changes |= dict(_lists(unread, moved)) | dict(_per_horizon(unread, moved))
    for at, cure in undecided(unread):
        raise unread.error(at, f"cannot be decided day by day. For a backtest, {cure}.")
    # Which keys were set from outside matters only to messages, and these are not the user's.
    changed = study.with_values(changes)
    happened = prepare(Study.from_origin(replace(changed.origin, changed=study.origin.changed)), unread)
    happened.warnings.extend(unread.warnings)
    return BacktestSpan(study, happened, dates, bounds)


def _refuse(study: Study, first: date, last: date) -> None:
    if last < first:
        raise StudyError(f"The last day, {last}, lies before the first, {first}.")
    faults: dict[Key, tuple[Any, str]] = {
        ("pathway",): (study.pathway, "has no place in a backtest, which runs on days that have happened."),
        ("uncertainty", "futures"): (study.uncertainty.futures, "has no place in a backtest. Remove it."),
        ("uncertainty", "scenarios"): (
            study.uncertainty.scenarios,
            "holds those of one horizon. A backtest draws each day's from 'uncertainty.history'.",
        ),
        ("networks",): (study.networks, "cannot be backtested."),
        ("horizon", "step"): (study.horizon.step > 24, "must be at most a day for a backtest."),
    }
    if found := [Fault(f"{dotted(at)} {message}", at) for at, (is_so, message) in faults.items() if is_so]:
        raise study.origin.error(*found)


def _lists(inputs: Inputs, moved: Timeline) -> Iterator[tuple[str, Any]]:
    """Values without dates, on the new steps. A component's list becomes a series, from which days can be cut."""
    for name, spec in inputs.study.series.items():
        if (values := _undated(inputs, spec)) is not None:
            keys = {"values": values[_positions(inputs, moved, ("series", name))].tolist()}
            yield f"series.{name}", keys | {"scale": spec.scale, "offset": spec.offset}
    for at, value, _ in inputs.keys:
        if isinstance(value, Steps) and len(value.values) == inputs.timeline.steps:
            name = " ".join(map(str, at)).replace(".", " ") + " as listed"
            yield f"series.{name}", np.array(value.values)[_positions(inputs, moved, ("components", *at))].tolist()
            yield dotted(("components", *at)), name


def _undated(inputs: Inputs, spec: Series) -> Array | None:
    """A series that cannot be read here is left for the checks of the whole study, which name its place."""
    with suppress(StudyError):
        is_table = spec.file is not None or spec.data is not None
        if isinstance(spec.values, Steps) or (is_table and inputs.reader.record(spec, inputs.timeline).starts is None):
            return inputs.reader.read(spec.model_copy(update={"scale": 1.0, "offset": 0.0}), inputs.timeline, {}).values
    return None


def _days_of(timeline: Timeline) -> int | None:
    """How many whole days of the local clock a horizon lasts, if it does."""
    begin, end = timeline.clock_times(timeline.edges[[0, -1]]).as_unit("s").asi8
    return next(
        (days for seconds in (end - begin, np.ptp(timeline.edges)) if (days := seconds // _DAY) * _DAY == seconds), None
    )


def _positions(inputs: Inputs, moved: Timeline, at: Key) -> Array:
    """For each new step, the study's own that it falls in, or that has its time of day if a day or a week repeats."""
    own, starts = inputs.timeline, moved.edges[:-1]
    if own.dated and own.edges[0] <= starts[0] and moved.edges[-1] <= own.edges[-1]:
        return np.asarray(np.searchsorted(own.edges, starts, "right") - 1)
    if (days := _days_of(own)) not in (1, 7):
        raise inputs.error(
            at, "has no dates, so the backtest must lie within the horizon, or that last a day or a week."
        )
    clock = np.maximum.accumulate(own.clock_times(own.edges[:-1]).as_unit("s").asi8)
    elapsed = (moved.clock_times(starts).as_unit("s").asi8 - clock[0]) % (days * _DAY)
    return np.asarray(np.searchsorted(clock - clock[0], elapsed, "right") - 1)


def _per_horizon(inputs: Inputs, moved: Timeline) -> Iterator[tuple[str, Any]]:
    """What a study says of its whole horizon holds in each stretch of that length, and 24 h are a calendar day."""
    study, is_day, times = inputs.study, bool(_days_of(inputs.timeline) == 1), moved.steps / inputs.timeline.steps
    length = "day" if is_day else f"{inputs.timeline.steps * inputs.timeline.hours:f}h"
    for at, value, _ in inputs.keys:
        section, above = along(study.components[str(at[0])], at[1:])[-1], dotted(("components", *at[:-1]))
        if isinstance(section, Total) and section.per in (None, 24):
            yield above, {"min": section.min, "max": section.max, "per": "day" if section.per else length}
        elif at[-2:] == ("shifting", "share") and section.window == 24:
            yield f"{above}.window", "day"
        elif at[-2:] == ("price_risk", "budget"):
            yield f"{above}.budget", value * times
        elif at[-1] == "price" and getattr(section, "per", None) == "horizon" and times != 1:
            yield (f"{above}.per", "day") if is_day else (f"{above}.price", value * times)
            inputs.warnings.extend([_ONE_BILL.format(above, times)] * (not is_day))
        elif at[-1] == "price" and getattr(section, "tiers", False) and section.tiers_per == "horizon" and times != 1:
            scaled = [{"above": tier.above * times, "surcharge": tier.surcharge} for tier in section.tiers]
            yield (f"{above}.tiers_per", "day") if is_day else (f"{above}.tiers", scaled)
            inputs.warnings.extend([_ONE_BILL.format(f"{above}.tiers", times)] * (not is_day))
    if study.renewable_share and study.renewable_share_per in (None, 24):
        yield "renewable_share_per", "day" if study.renewable_share_per else length
