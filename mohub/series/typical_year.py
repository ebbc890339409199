"""Typical years, and dates without a year, on the calendar of any horizon."""

from __future__ import annotations

from calendar import isleap
from dataclasses import replace
from datetime import timezone

import numpy as np
import pandas as pd

from mohub.series.align import edges_for, in_order_note, values_needed
from mohub.series.clocks.wall_clock import WallClock
from mohub.series.clocks.zones import localised, standard_time
from mohub.series.record import Record
from mohub.series.spec import Series
from mohub.series.tables.grid import Conventions
from mohub.series.timeline import DAY, HOUR, Array, Timeline

_LEAP_DAY = 59  # Of a leap year's days, from 0.
_YEAR = 365.25 * DAY


def _into_the_year(seconds: Array) -> Array:
    """Seconds since 1 January, as if each year had a 29 February."""
    moments = pd.DatetimeIndex(seconds.astype("M8[s]"))
    days = moments.day_of_year - 1 + (~moments.is_leap_year & (moments.month > 2))
    return np.asarray(days, dtype=np.int64) * DAY + seconds % DAY


def is_typical(wall: WallClock, conventions: Conventions) -> bool:
    """Whether the dates lack a year, or each comes once and the format or a change of year between months says so."""
    if wall.yearless:
        return True
    steps = np.diff(wall.seconds)
    jumps = np.flatnonzero((np.abs(steps) > _YEAR / 2) & (np.abs(steps - np.round(steps / _YEAR) * _YEAR) < 3 * DAY))
    if not conventions.typical and not (len(jumps) and 2 * len(jumps) < len(steps)):
        return False
    within = _into_the_year(wall.seconds)
    sides = pd.DatetimeIndex(wall.seconds[[jumps, jumps + 1]].ravel().astype("M8[s]"))
    between_months = np.asarray(sides.day == 1).reshape(2, -1).any(axis=0).all() if len(jumps) else False
    return bool((conventions.typical or between_months) and len(np.unique(within)) > 0.9 * len(within))


def without_design_days(record: Record, starts: Array) -> Record:
    """Leaves out the single days that a simulation runs before its year. `starts` are on the wall clock."""
    steps = np.diff(_into_the_year(starts))
    follows = ((steps >= 0) & (steps <= DAY)) | (steps < -365 * DAY)
    follows |= (steps > 0) & (steps <= 2 * DAY) & (_into_the_year(starts[1:]) // DAY == _LEAP_DAY + 1)
    follows &= (np.diff(starts // DAY) == 0) | (np.diff(starts) % DAY < DAY / 2) | (steps == DAY)
    begins = np.append(0, np.flatnonzero(~follows) + 1)
    single = [len(np.unique(run // DAY)) == 1 for run in np.split(starts, begins[1:])]
    leading = next((number for number, is_single in enumerate(single) if not is_single), len(single) - 1)
    goes_back = [number for number in range(1, leading + 1) if steps[begins[number] - 1] <= -DAY / 2]
    if not record.table.conventions.design_days:
        first = goes_back[-1] if goes_back and not single[leading] else 0
        return record.take(np.arange(begins[first], len(starts)))
    first = leading if not single[leading] else goes_back[-1] if goes_back else 0
    kept = np.arange(begins[first], len(starts))
    return record.take(kept[~pd.Index(starts[kept]).duplicated(keep="last")])


def typical_on(record: Record, spec: Series, timeline: Timeline) -> Record:
    """Placed by its calendar, unless the horizon has no dates, or the rows are a profile to be taken in order."""
    assert record.wall is not None and record.lengths is not None
    is_reversed = np.sign(np.diff(record.wall.seconds)).sum() < 0
    in_file_order = record.take(np.argsort(-record.rows if is_reversed else record.rows))
    ordered = replace(in_file_order, starts=None, lengths=None, samples=None)
    if not timeline.dated:
        is_off = spec.step is None and record.step != round(timeline.hours * HOUR)
        return ordered.noting(in_order_note(record)) if is_off else ordered
    if not record.wall.yearless or spec.calendar:
        return _on_calendar(record, timeline)
    if spec.repeat and record.lengths.sum() < 365 * DAY:
        return ordered
    placed, written = _on_calendar(record, timeline), record.wall.seconds[ordered.rows]
    if len(written) != values_needed(spec, timeline) or record.table.conventions.name:
        return placed
    if (np.diff(written) % (366 * DAY) > DAY + record.step).any():
        return ordered.noting("its days do not follow each other, so its rows are taken in order.")
    assert placed.starts is not None
    starts_alike = f"{np.datetime64(int(written[0]), 's').item():%m%d%H}" == f"{timeline.stamps[0]:%m%d%H}"
    follows_the_clock = placed.starts[0] > edges_for(placed, timeline)[0] or (np.diff(written) == 0).any()
    return replace(ordered, notes=[]) if starts_alike and follows_the_clock else placed


def _on_calendar(record: Record, timeline: Timeline) -> Record:
    """The rows by month, day and time in each year that the horizon touches. A missing 29 February repeats the 28th."""
    assert record.starts is not None and record.lengths is not None and record.wall is not None
    fixed = standard_time(record.zone, 2001 if record.wall.yearless else pd.Timestamp(record.starts[0], unit="s").year)
    offset = 0 if fixed is None else -int(localised(np.zeros(1, dtype=np.int64), fixed)[0][0])
    within = _into_the_year(record.starts + offset)
    day, leap_day = within // DAY, within[within // DAY == _LEAP_DAY]
    if len(leap_day) * record.step < DAY / 2 and not np.isin(leap_day - DAY, within).any():
        within = within - DAY * (day == _LEAP_DAY)  # The end of 28 February, stamped as the start of March.
        day = within // DAY

    edges = timeline.edges[[0, -1]] - [0, 1] + (offset if timeline.zone is not None else 0)
    first, last = pd.DatetimeIndex(edges.astype("M8[s]")).year
    positions, seconds, notes = [], [], []
    for year in range(first, last + 1):
        new_year = int(pd.Timestamp(year, 1, 1).timestamp())
        kept = np.flatnonzero(isleap(year) | (day != _LEAP_DAY))
        positions.append(kept)
        seconds.append(new_year + within[kept] - DAY * (not isleap(year)) * (day[kept] > _LEAP_DAY))
        if isleap(year) and _LEAP_DAY not in day and record.step <= DAY:
            positions.append(np.flatnonzero(day == _LEAP_DAY - 1))
            seconds.append(new_year + within[positions[-1]] + DAY)
            if edges[0] < new_year + (_LEAP_DAY + 1) * DAY and edges[1] >= new_year + _LEAP_DAY * DAY:
                notes = ["it has no 29 February, for which the 28th is used again."]
    if not sum(map(len, positions)):
        raise record.table.error("It holds only 29 February, which the horizon lacks.")
    placed, clock = record.take(np.concatenate(positions)).noting(*notes), np.concatenate(seconds)
    if record.wall.yearless and not isinstance(record.zone, timezone | None):
        placed = _following_the_clock(placed, clock)
    else:
        placed = replace(placed, starts=clock - offset, zone=fixed)
    assert placed.starts is not None
    return _with_lengths(placed.take(np.argsort(placed.starts, kind="stable")))


def _following_the_clock(record: Record, clock: Array) -> Record:
    """The hour that the clock skips is left out, and the one that it repeats is used twice."""
    stamps = pd.DatetimeIndex(clock.astype("M8[s]"))
    early, late = (
        stamps.tz_localize(record.zone, ambiguous=np.full(len(clock), is_summer), nonexistent="NaT")
        for is_summer in (True, False)
    )
    once, twice = np.flatnonzero(early.notna()), np.flatnonzero(early.notna() & (early != late))
    starts = np.concatenate([early[once].as_unit("s").asi8, late[twice].as_unit("s").asi8])
    return replace(record.take(np.concatenate([once, twice])), starts=starts)


def _with_lengths(record: Record) -> Record:
    """Days and months have the lengths of their new year."""
    assert record.starts is not None and record.lengths is not None
    until_next = np.diff(record.starts, append=record.starts[-1] + record.lengths[-1])
    is_near = (record.lengths >= DAY * 0.9) & (np.abs(until_next - record.lengths) <= 0.12 * record.lengths)
    return replace(record, lengths=np.where(is_near, until_next, record.lengths), samples=None)
