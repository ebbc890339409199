"""A table of charging sessions, or a weekly timetable of them, read onto a horizon."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from mohub import limits
from mohub.errors import StudyError, closest, quoted
from mohub.schema.times import WEEKDAYS
from mohub.series.clocks.stamps import ORDERS, Stamp, parse_clock, parse_stamp, stamp_of_number
from mohub.series.reader import SeriesReader
from mohub.series.sessions import AMOUNTS, COLUMNS, Sessions, SessionTable
from mohub.series.spec import Units
from mohub.series.tables.finding import find_table, is_summary
from mohub.series.tables.grid import Grid, Rows, object_grid
from mohub.series.tables.numbers import is_blank, is_missing, is_number, smallest_reading
from mohub.series.tables.table import Table, matches, normal
from mohub.series.timeline import DAY, Array, Timeline
from mohub.series.units import conversion

_DAY_NAMES = {
    name: number
    for number, names in enumerate(
        ["mo mon monday", "tu tue tues tuesday di", "we wed wednesday mi", "th thu thur thurs thursday do",
         "fr fri friday", "sa sat saturday", "su sun sunday so"]
    )
    for name in names.split()
}  # fmt: skip
_DAY_SETS = {"daily": "mon-sun", "all": "mon-sun", "weekday": "mon-fri", "weekend": "sat-sun"}
# The days of a time of day that has no date.
_NO_DATE = (None, None, None)


def read_sessions(keys: Sessions, reader: SeriesReader, timeline: Timeline) -> SessionTable:
    table = _table(keys, reader)
    found = {name: matches(table.header, name) for name in COLUMNS}
    wanted = {name: name for name in COLUMNS if found[name] or name in ("arrival", "departure", "energy")}
    columns = {name: table.column(header) for name, header in (wanted | keys.columns).items()}
    table = _with_every_session(table, columns["arrival"])
    amounts: dict[str, Array] = {}
    for name in AMOUNTS:
        amounts[name] = _amounts(table, columns.get(name), name, keys, reader.units, amounts.get("capacity"))
    _refuse_levels(table, amounts)
    rows, arrival, departure, notes = _times(table, columns, keys, timeline)
    names = table.cells(columns["vehicle"]) if "vehicle" in columns else [None] * len(table.rows)
    vehicles = np.array(list(map(_name, names)), dtype=object)
    on_rows: dict[str, Any] = {name: values[rows] for name, values in amounts.items()}
    lines = np.array(table.lines)[rows]
    sessions = SessionTable(vehicles[rows], arrival, departure, lines=lines, file=keys.file, **on_rows).on(timeline)
    return replace(sessions, notes=(*notes, *_unused(table, columns), *_doubts(sessions)))


def _name(cell: Any) -> str:
    return "" if is_blank(cell) else re.sub(r"[\s\x00-\x1f]+", " ", str(cell)).removesuffix(".0")


def _unused(table: Table, columns: dict[str, int]) -> Iterator[str]:
    for header in (header for index, header in enumerate(table.header) if header and index not in columns.values()):
        if meant := closest(normal(header), set(COLUMNS) - columns.keys()):
            yield f"does not use the column {quoted(header)}. If it is '{meant}', say so under 'columns'."


def _table(keys: Sessions, reader: SeriesReader) -> Table:
    column = keys.columns.get("arrival", "arrival")
    if keys.file is not None:
        return reader.table(keys.file, keys, column)
    if keys.data is not None:
        return find_table([object_grid(keys.data, "the given sessions")], column)
    header = list(dict.fromkeys(name for row in keys.rows for name in row))
    rows: list[list[Any]] = [header, *([row.get(name) for name in header] for row in keys.rows)]
    cells = [[" ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in row] for row in rows]
    return find_table([Grid("the rows", Rows.of(cells), list(range(len(cells))), labelled=True)], column)


def _with_every_session(table: Table, arrival: int) -> Table:
    """A row with an arrival is a session, even if its vehicle's name makes it look like a footer or a subtotal."""
    sums = {line for line, row in zip(table.lines, table.rows) if is_summary(row) and is_missing(row[arrival])}
    kept, width = set(table.lines) - sums, len(table.header)
    rows = [
        (line, [*row, *[None] * width][:width])
        for line, row in zip(table.grid.lines, table.grid.rows)
        if line in kept or (line > (table.header_line or 0) and len(row) > arrival and _is_session(row, arrival))
    ]
    if len(rows) > limits.SESSIONS:
        raise table.error(f"It has {len(rows):,} sessions, past the limit of {limits.SESSIONS:,}.")
    return replace(table, lines=[line for line, _ in rows], rows=Rows.of([row for _, row in rows]))


def _is_session(row: list[Any], arrival: int) -> bool:
    return not re.match(r"#\s*\D", str(row[0])) and not is_number(row[arrival]) and _stamp(row[arrival]) is not None


def _amounts(table: Table, index: int | None, name: str, keys: Sessions, units: Units, capacity: Array | None) -> Array:
    """In the study's units, from any that the file states. Levels may be in percent of the `capacity`."""
    if index is None:
        return np.full(len(table.rows), np.nan)
    (values, wrong), header, unit = table.numbers(index, keys.decimal), table.header[index], table.unit(index)
    wrong |= {int(at): f"{values[at]:g} is negative" for at in np.flatnonzero(values < 0)}
    wrong |= {int(at): f"{values[at]:g} is too large" for at in np.flatnonzero(values > limits.LARGEST_NUMBER)}
    if name == "energy":
        wrong = {int(at): "a cell is empty" for at in np.flatnonzero(np.isnan(values))} | wrong
    if wrong:
        raise table.error(f"In {quoted(header)}, {wrong[min(wrong)]}.", min(wrong))
    filled = [cell for cell in table.cells(index) if not is_missing(cell)]
    in_cells = bool(filled) and str(filled[0]).endswith("%")
    if capacity is not None and (in_cells or unit == "%"):
        return np.asarray(values * capacity * (1 if in_cells else 0.01))
    if not (unit := "%" if in_cells else unit):
        return np.asarray(values)
    if (change := conversion(unit, units)) is None or change.kind != "power" or change.per_row == (name == "max_power"):
        needed = units.power if name == "max_power" else units.energy
        message = f"{quoted(header)} is in {unit}, but must be in a unit such as {needed}."
        raise table.grid.error(message, table.header_line)
    return np.asarray(values * change.factor)


def _refuse_levels(table: Table, amounts: dict[str, Array]) -> None:
    initial, energy, capacity = amounts["initial_level"], amounts["energy"], amounts["capacity"]
    for at in np.flatnonzero(np.nan_to_num(initial) + energy > capacity * (1 + 1e-9)):
        on_top = f" on top of 'initial_level' ({initial[at]:g})" * bool(initial[at] > 0)
        message = f"The 'energy' ({energy[at]:g}){on_top} is more than the 'capacity' ({capacity[at]:g})."
        raise table.error(message, at)
    too_low = initial < amounts["min_level"]
    table.refuse(too_low, lambda at: f"The 'initial_level' ({initial[at]:g}) is below the 'min_level'.")


def _stamp(cell: Any) -> Stamp | None:
    """A date and time, or a time of day, which in a timetable may lie past 24:00."""
    if isinstance(cell, timedelta):
        return Stamp(_NO_DATE, round(cell.total_seconds()))
    if isinstance(cell, time) or (isinstance(cell, datetime) and cell.year <= 1900):
        next_day = isinstance(cell, datetime) and cell.year == 1900
        return Stamp(_NO_DATE, next_day * DAY + cell.hour * 3600 + cell.minute * 60 + cell.second)
    if is_missing(cell) or (found := parse_stamp(cell)) is not None:
        return None if is_missing(cell) else found
    if is_number(cell):
        return stamp_of_number(smallest_reading(cell))
    if late := re.fullmatch(r"(2[4-9]|[34]\d):([0-5]\d)(?::([0-5]\d))?", str(cell)):
        return Stamp(_NO_DATE, int(late[1]) * 3600 + int(late[2]) * 60 + int(late[3] or 0))
    clock = parse_clock(str(cell))
    return None if clock is None else Stamp(_NO_DATE, *clock)


def _stamps(table: Table, index: int, may_be_empty: bool = False) -> tuple[Array, Array, Array]:
    """A column's days under each order of dates, its seconds since midnight and its offsets; NaN where absent."""
    stamps = []
    for cell, line in zip(table.cells(index), table.lines):
        if (stamp := Stamp(_NO_DATE) if may_be_empty and is_missing(cell) else _stamp(cell)) is None:
            problem = "a cell is empty" if is_missing(cell) else f"{quoted(cell)} is no time, such as 2025-03-03 18:30"
            raise table.grid.error(f"In {quoted(table.header[index])}, {problem}.", line)
        stamps.append((*stamp.days, stamp.seconds, stamp.offset))
    values = np.array(stamps, dtype=float)
    return values[:, :3], values[:, 3], values[:, 4]


def _times(
    table: Table, columns: dict[str, int], keys: Sessions, timeline: Timeline
) -> tuple[Array, Array, Array, list[str]]:
    """The row, the arrival and the departure of each time that a session takes place, and notes."""
    (comes_on, comes, comes_offset), (goes_on, goes, goes_offset) = (
        _stamps(table, columns[name]) for name in ("arrival", "departure")
    )
    if "date" in columns:
        dates = _stamps(table, columns["date"], may_be_empty=True)[0]
        comes_on = np.where(np.isnan(comes_on).all(axis=1, keepdims=True), dates, comes_on)
    is_dated, ends_dated = (np.asarray(np.isfinite(days).any(axis=1)) for days in (comes_on, goes_on))
    table.refuse(ends_dated & ~is_dated, lambda _: "The departure has a date, but the arrival has none.")
    table.refuse(is_dated & (not timeline.dated), lambda _: "The session has a date, which needs 'horizon.start'.")
    # A time of day that is earlier than the arrival's lies on the next day.
    goes = goes + DAY * (~ends_dated & (goes < comes))
    comes_on = np.where(is_dated[:, None], comes_on, 0)
    goes_on = np.where(ends_dated[:, None], goes_on, comes_on)
    clocks = [days * DAY + seconds[:, None] for days, seconds in ((comes_on, comes), (goes_on, goes))]
    order = _date_order(table, keys, timeline, *clocks)

    repeated, days, notes = _repeats(table, columns.get("days"), np.flatnonzero(~is_dated), timeline)
    rows = np.concatenate([np.flatnonzero(is_dated), repeated])
    shifts = np.concatenate([np.zeros(is_dated.sum()), days * DAY])
    arrival, departure = (
        _instants(clock[rows, order] + shifts, offsets[rows], keys, timeline)
        for clock, offsets in zip(clocks, (comes_offset, goes_offset))
    )
    is_backward = np.where(is_dated[rows], departure <= arrival, goes[rows] <= comes[rows])
    for at in np.sort(rows[is_backward]):
        left, came = (quoted(table.rows[at][columns[name]]) for name in ("departure", "arrival"))
        raise table.error(f"The departure, {left}, is not after the arrival, {came}.", at)
    lasts = departure > arrival  # A timetable's stay within the hour that the clock skips does not take place.
    return rows[lasts], arrival[lasts], departure[lasts], notes


def _date_order(table: Table, keys: Sessions, timeline: Timeline, arrivals: Array, departures: Array) -> int:
    """The one reading under which all dates exist, no stay is absurdly long, and some reach into the horizon."""
    unread = np.isnan(arrivals + departures)
    orders = [ORDERS.index(keys.date_order)] if keys.date_order else np.flatnonzero(~unread.any(axis=0)).tolist()
    best = orders[0] if orders else int(np.argmin(unread.sum(axis=0)))
    table.refuse(unread[:, best], lambda _: f"This is no date in the order '{ORDERS[best]}' of the other rows.")
    longest = np.abs(departures - arrivals).max(axis=0)
    orders = [order for order in orders if longest[order] <= longest[orders].min() + 20 * DAY]
    begin, end = timeline.clock_times(timeline.edges[[0, -1]]).as_unit("s").asi8
    reaches_in = ((arrivals < end) & (departures > begin)).any(axis=0)
    orders = [order for order in orders if reaches_in[order]] or [best]
    spans = np.ptp(arrivals, axis=0)
    orders = [order for order in orders if spans[order] <= 5 * max(spans[orders].min(), DAY)]
    for at in np.flatnonzero((arrivals[:, orders] != arrivals[:, orders[:1]]).any(axis=1)):
        dates = (f"{np.datetime64(int(arrivals[at, o] // DAY), 'D')} (date_order: {ORDERS[o]})" for o in orders)
        raise table.error(f"The date could be {' or '.join(dates)}. Set 'date_order'.", at)
    return int(orders[0])


def _repeats(table: Table, index: int | None, rows: Array, timeline: Timeline) -> tuple[Array, Array, list[str]]:
    """A timetable's rows, once for each day near the horizon on which they arrive; those days; and notes."""
    first, last = timeline.clock_times(timeline.edges[[0, -1]]).as_unit("s").asi8 // DAY
    days = np.arange(first - 3, last + 2)
    runs = np.array([_weekdays(table, None if index is None else table.rows[at][index], at) for at in rows], dtype=bool)
    if (count := round(runs.sum() * (last - first) / 7)) > limits.SESSIONS:
        raise StudyError(f"makes about {count:,} sessions on the horizon, past the limit of {limits.SESSIONS:,}.")
    which, on = np.nonzero(runs.reshape(-1, 7)[:, (days + 3) % 7])  # The first day of 1970 was a Thursday.
    notes = ["has 'days', but the horizon has no 'start', so it is taken to begin on a Monday."]
    return rows[which], days[on], notes * (not timeline.dated and not runs.all())


def _weekdays(table: Table, cell: Any, at: int) -> list[bool]:
    text = "daily" if is_missing(cell) else re.sub(r"\s*(?:-|–|\bto\b)\s*", "-", normal(cell))
    runs = [False] * 7
    for part in filter(None, re.split(r"[\s,;/+&|.]+", text)):
        first, _, last = _DAY_SETS.get(part.removesuffix("s"), part).partition("-")
        if first not in _DAY_NAMES or (last or first) not in _DAY_NAMES:
            message = f"{quoted(cell)} names no weekdays. Write 'mon-fri', 'daily' or some of {', '.join(WEEKDAYS)}."
            raise table.error(message, at)
        for later in range((_DAY_NAMES[last or first] - _DAY_NAMES[first]) % 7 + 1):
            runs[(_DAY_NAMES[first] + later) % 7] = True
    return runs


def _instants(clock: Array, offsets: Array, keys: Sessions, timeline: Timeline) -> Array:
    """On a horizon without a zone, times are taken as they are written."""
    seconds = clock.astype(np.int64)
    if timeline.zone is None:
        return seconds
    own = replace(timeline, horizon=timeline.horizon.model_copy(update={"timezone": keys.timezone or timeline.zone}))
    local = own.instants(pd.DatetimeIndex(seconds.astype("datetime64[s]")))
    return np.where(np.isnan(offsets), local, seconds - np.nan_to_num(offsets).astype(np.int64))


def _doubts(sessions: SessionTable) -> Iterator[str]:
    if not len(sessions):
        yield "has no session within the horizon."
    back: dict[str, int] = {}
    for number, vehicle in enumerate(sessions.vehicle):
        if vehicle in back and sessions.arrival[number] < sessions.departure[back[vehicle]]:
            places = (sessions.place_of(each) for each in (back[vehicle], number))
            yield f"has a vehicle in two sessions at once, which count as two vehicles: {' and '.join(places)}."
            return
        if vehicle:
            back[vehicle] = number
