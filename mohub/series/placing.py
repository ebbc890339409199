"""A record's rows as intervals of real time, with zones, clock changes and the meaning of its stamps resolved."""

from __future__ import annotations

from dataclasses import replace
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from mohub.series.clocks.wall_clock import WallClock
from mohub.series.clocks.zones import StatedZone, irregularities, localised, standard_time, stated_zone
from mohub.series.record import Record, commonest
from mohub.series.spec import Series
from mohub.series.tables.table import Table, stated_place
from mohub.series.timeline import DAY, HOUR, Array, Timeline, on_the_clock
from mohub.series.typical_year import is_typical, without_design_days

_HOURS_FROM_THE_SUN = 3.2  # No place keeps a standard time that is further from its own.
_DRIFT = 180  # Seconds by which stamps may wander within their intervals.


def in_time(record: Record, wall: WallClock, spec: Series, timeline: Timeline) -> Record:
    """The rows in the order of time. A typical year stays in the years that it was written in."""
    if np.sign(np.diff(wall.seconds)).sum() < 0:
        record = record.take(np.arange(len(record.rows))[::-1])
    spacing = np.diff(np.sort(wall.seconds))
    step = commonest(spacing[spacing > 0]) if spacing.any() else round(timeline.hours * HOUR)
    if wall.yearless and spec.calendar == "actual":
        raise record.table.error("The dates have no year, so 'calendar' cannot be 'actual'.")
    by_itself = spec.calendar != "actual" and is_typical(wall, record.table.conventions)
    record = replace(record, typical=by_itself or spec.calendar == "typical")
    record = _with_meaning_of_stamps(record, wall, spec, timeline, step)
    if wall.yearless:
        record = without_design_days(record, wall.seconds[record.rows] - step * record.marks_end)
    record = _with_zone(record, wall, spec, timeline, step, by_itself)
    return _as_intervals(_with_instants(record, wall, step), wall, spec, timeline, step)


def _with_meaning_of_stamps(record: Record, wall: WallClock, spec: Series, timeline: Timeline, step: int) -> Record:
    """Stamps that run from one step after midnight to midnight mark ends, unless something speaks against it."""
    table, seconds = record.table, wall.seconds[record.rows]
    conventions = table.conventions
    stated = wall.marks_end or conventions.ends or table.header[record.column] in conventions.sums
    if spec.stamps or stated or conventions.name or np.isfinite(wall.lengths).any():
        return replace(record, marks_end=spec.stamps == "end" if spec.stamps else stated)
    first, last = (seconds[0], seconds[-1]) if record.typical else (seconds.min(), seconds.max())
    cycle = HOUR if step < HOUR and not last % HOUR else DAY
    is_long = len(seconds) * step >= DAY - HOUR and (step <= HOUR or (step <= 6 * HOUR and not last % DAY))
    if first % cycle != step or not is_long or not (timeline.dated or spec.solar):
        return record

    def are_ends() -> bool:
        zone = _declared_zone(table, wall, spec, timeline).zone or timeline.zone
        offsets = wall.offsets[record.rows[[0, -1]]]
        if np.isnan(offsets).any():
            offsets = np.zeros(2) if zone is None else [first, last] - localised(np.array([first, last]), zone)[0]
        begin, end = timeline.edges[[0, -1]] + (0 if timeline.zone is None else offsets)
        is_an_hour_ahead = bool(wall.others) or (offsets == HOUR).all()
        may_be_utc_days = step == HOUR and is_an_hour_ahead and begin != first - step and not record.typical
        fits_the_horizon = begin == first or end == last + step
        whole_days = first % DAY == step <= HOUR and not last % DAY
        return bool(whole_days and not may_be_utc_days and not fits_the_horizon)

    # The first horizon decides, so that a record's history is read as its present is.
    ends = table.once(("ends", *wall.columns), are_ends)
    run = f"its stamps run from {pd.Timestamp(first, unit='s'):%H:%M} to {pd.Timestamp(last, unit='s'):%H:%M}"
    if ends:
        note = f"{run}, so they are taken as the ends of their intervals. 'stamps: end' or 'stamps: start' settles it."
    else:
        note = f"{run}, and are taken as the starts of their intervals. If they mark the ends, add 'stamps: end'."
    return replace(record, marks_end=ends).noting(note)


def _declared_zone(table: Table, wall: WallClock, spec: Series, timeline: Timeline) -> StatedZone:
    given = StatedZone(spec.timezone or table.conventions.zone)
    return given if given.zone else stated_zone(table, wall, timeline.zone, timeline.stamps[0].year) or given


def _with_zone(record: Record, wall: WallClock, spec: Series, timeline: Timeline, step: int, typical: bool) -> Record:
    """The series' own zone, the format's, the file's or the horizon's. A typical year is in standard time."""
    table, year = record.table, timeline.stamps[0].year
    conventions = table.conventions
    found = _declared_zone(table, wall, spec, timeline)
    if conventions.zone_doubt and not spec.timezone:
        record = record.noting(conventions.zone_doubt)
    zone, is_stated = found.zone or timeline.zone, found.zone is not None
    fixed = standard_time(zone, year)
    in_summer = timeline.dated and _differ(zone, found.other or fixed, timeline)
    longitude = stated_place(table).get("longitude") if conventions.standard_time and not is_stated else None
    if longitude and fixed and abs(fixed.utcoffset(None).total_seconds() / HOUR - longitude / 15) > _HOURS_FROM_THE_SUN:
        fixed = _fixed(round(longitude / 15) * HOUR)
        record = record.noting(f"it is read in {fixed}, by its longitude. 'timezone' settles it.")
    if conventions.standard_time or (typical and not wall.yearless):
        return replace(record, zone=fixed)
    if wall.yearless:
        if in_summer and not is_stated and step < DAY:
            note = f"it has no year, and is read in standard time. If it follows the clock, add 'timezone: {zone}'."
            record = record.noting(note)
        return replace(record, zone=zone if is_stated or step >= DAY else fixed)
    is_settled = np.isfinite(wall.offsets).any() or spec.timezone or (is_stated and not found.other)
    if is_settled or step >= DAY or zone is None:
        return replace(record, zone=zone)

    seconds, shift = wall.seconds[record.rows], step * record.marks_end
    (instants, absent), other = localised(seconds, zone, shift), found.other or fixed
    faults, others = irregularities(instants, absent, step), irregularities(*localised(seconds, other, shift), step)
    if is_stated and faults == others and in_summer:
        record = record.noting(f"its zone is taken as {zone}, but could be {other}. 'timezone' settles it.")
    elif not is_stated and faults > others and not absent.any() and wall.days is None:
        note = f"no hour comes twice in autumn, as it does in {zone}. If the file has no clock changes, give its"
        record = record.noting(f"{note} 'timezone', such as {other}.")
    return replace(record, zone=other if is_stated and others < faults else zone)


def _differ(zone: Any, other: Any, timeline: Timeline) -> bool:
    """Whether two clocks disagree anywhere on the horizon."""
    if zone is None or zone is other:
        return False
    days = np.append(timeline.edges[:: max(int(24 / timeline.hours), 1)], timeline.edges[-1])
    return bool((on_the_clock(days, zone) != on_the_clock(days, other)).any())


def _with_instants(record: Record, wall: WallClock, step: int) -> Record:
    """The instant of each stamp, as `starts`. Dates without a year stay on their clock, as no year's changes apply."""
    error, zone = record.table.error, record.zone
    seconds, offsets = wall.seconds[record.rows], wall.offsets[record.rows]
    if np.isfinite(offsets).all():
        instants = seconds - offsets.astype(np.int64)
        shown = offsets.min() if record.typical else None
        return replace(record, starts=instants, zone=None if shown is None else _fixed(shown))
    if np.isfinite(offsets[~pd.Index(seconds).duplicated(keep=False)]).any():
        at = np.flatnonzero(np.isnan(offsets) != np.isnan(offsets[0]))[0]
        raise error("Some stamps have a UTC offset and others have none.", record.rows[at])
    if zone is None:
        return replace(record, starts=seconds)
    if wall.yearless:
        return replace(record, starts=localised(seconds, standard_time(zone, 2001))[0])
    if wall.days is not None and not isinstance(zone, timezone):
        record, seconds = _counted_days_on_the_clock(record, wall, step)
    instants, absent = localised(seconds, zone, step * record.marks_end)
    record = replace(record, starts=instants)
    if (filled := absent & ~np.isnan(record.values)).any():
        problem = f"this time does not exist in {zone}. If the file has no clock changes, give its 'timezone', such as "
        problem += str(standard_time(zone, pd.Timestamp(instants[filled][0], unit="s").year))
        faults = record.faults | dict.fromkeys(record.rows[absent].tolist(), problem)
        record = replace(record, values=np.where(absent, np.nan, record.values), faults=faults)
        return record.noting(f"line {record.line(record.rows[filled][0])}: {problem}.")
    if absent.all():
        raise error(f"None of the times in the file exists in {zone}.")
    return record.take(np.flatnonzero(~absent))


def _fixed(offset: float) -> timezone:
    return timezone(timedelta(seconds=float(np.clip(offset, -86000, 86000))))


def _counted_days_on_the_clock(record: Record, wall: WallClock, step: int) -> tuple[Record, Array]:
    """A day with a clock change that counts exactly its 23 or 25 hours counts elapsed time, and is put on the clock."""
    assert wall.days is not None
    days, seconds, shift = wall.days[record.rows], wall.seconds[record.rows].copy(), step * record.marks_end
    listed, kept = np.unique(days), np.ones(len(days), dtype=bool)
    begins, ends = (localised((listed + later) * DAY, record.zone)[0] for later in (0, 1))
    for day, begin, end in zip(*(array[ends - begins != DAY] for array in (listed, begins, ends))):
        at = np.flatnonzero(days == day)
        elapsed = seconds[at] - day * DAY - shift
        unused = (elapsed >= end - begin) & np.isnan(record.values[at])
        if np.array_equal(np.sort(elapsed[~unused]), np.arange(0, end - begin, step)):
            seconds[at] = on_the_clock(begin + elapsed + shift, record.zone).as_unit("s").asi8
            kept[at[unused]] = False
    return record.take(np.flatnonzero(kept)), seconds[kept]


def _as_intervals(record: Record, wall: WallClock, spec: Series, timeline: Timeline, step: int) -> Record:
    assert record.starts is not None
    stamps, conventions, offsets = record.starts, record.table.conventions, wall.offsets[record.rows]
    if np.isfinite(offsets).all() and not record.typical:
        record = replace(record, zone=_fixed(offsets[np.argmin(np.abs(stamps - timeline.edges[0]))]))
    stated, late = wall.lengths[record.rows], wall.seconds[record.rows] % step
    is_sampled = conventions.sampled is not None and not spec.stamps
    misses_steps = timeline.dated and (stamps[0] - timeline.edges[0]) % min(step, round(timeline.hours * HOUR))
    if record.marks_end and conventions.sums:  # Its hours are those of the sun, which drift against the clock.
        since = np.diff(stamps, prepend=stamps[0] - step)
        stated = np.where(np.abs(since - step) <= _DRIFT, since, step)
        starts = stamps - stated
    elif step <= HOUR and late.all() and np.ptp(late) <= _DRIFT and (misses_steps or is_sampled):
        starts = stamps - late + step * (late.min() >= step - 60)
        if not is_sampled:
            record = record.noting(f"stamps lie {late[0] / 60:.0f} min into their interval, and stand for all of it.")
    else:
        starts = stamps - step * record.marks_end
    samples = stamps + round(conventions.sampled or 0) if is_sampled else None
    order = np.argsort(starts, kind="stable")
    record = replace(record, starts=starts, samples=samples).take(order)
    return replace(record, lengths=_interval_lengths(starts[order], stated[order], step))


def _interval_lengths(starts: Array, stated: Array, step: int) -> Array:
    until_next = np.diff(starts, append=starts[-1] + (stated[-1] if 0 < stated[-1] < step else step))
    # Days and months differ in length, and a stated end is an hour off across a clock change.
    follows = (until_next == stated) | ((step >= DAY) & (np.abs(until_next - step) <= 0.12 * step))
    return np.where(follows, until_next, step).astype(np.int64)
