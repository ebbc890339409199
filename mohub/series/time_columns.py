"""Which columns of a table tell the time, and what the clock on the wall read in each row."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from mohub.errors import quoted
from mohub.series.numbers import is_blank, is_number, readings
from mohub.series.spec import Series
from mohub.series.stamps import ORDERS, Stamp, parse_clock, parse_stamp, split_range, stamp_of_number
from mohub.series.table import Table, normal
from mohub.series.timeline import Array

_TIME = re.compile(r"time|date|datum|zeit|stamp|fecha|\bdata\b|epoch|unix|\butc\b")
_END = re.compile(r"\b(end|ends|ending|ended|ende|to|until|bis|fin|he)\b|(end(time|date|zeit))|(interval|period)end")
_HOUR = re.compile(r"(hour|hr|he|h|stunde|heure|hora|ora|uur)\b.*")
COUNTER = re.compile(_HOUR.pattern + r"|step|time|t|period|interval")
_PARTS = [r"year|yr|jahr", r"month|mo|monat", r"day|dy|tag"]


@dataclass(frozen=True)
class WallClock:
    """Seconds since 1970 on the clock as written, for each row.

    `offsets` are the stated UTC offsets, and `lengths` the stated lengths of the intervals; both NaN where absent.
    """

    seconds: Array
    offsets: Array
    lengths: Array
    marks_end: bool
    columns: list[int]


def read_wall_clock(table: Table, spec: Series, value: int | None, needed: bool) -> WallClock | None:
    """None if the table has no dates. Unless they are `needed`, an ambiguous date may be read either way."""
    allowed = [table.column(name) for name in spec.time] or [i for i in range(len(table.header)) if i != value]
    names = {index: normal(table.header[index]) for index in allowed}
    dated = [index for index in allowed if _mostly(table, index, _reader(names[index], bool(spec.time)))]
    dated.sort(key=lambda index: (bool(_END.search(names[index])), "utc" not in names[index]))
    varying = [index for index in dated if len(set(table.cells(index)[:5000])) > 1]
    dated = varying or dated
    parts = [next((i for i in allowed if re.fullmatch(pattern, names[i])), None) for pattern in _PARTS]
    if dated:
        used, cells = [dated[0]], table.cells(dated[0])
    elif None not in parts:
        used = [index for index in parts if index is not None]
        cells = ["-".join(str(row[index]).removesuffix(".0") for index in used) for row in table.rows]
    elif spec.time:
        raise table.grid.error(f"{quoted(table.rows[0][allowed[0]])} cannot be read as a date.", table.lines[0])
    else:
        return None

    read = _reader(names[used[0]], bool(spec.time))
    dash_ends = len({cell[-6:] for cell in cells[:50] if isinstance(cell, str) and cell[-6:-5] == "-"}) > 2
    pairs = [split_range(cell, dash_ends) if isinstance(cell, str) else (cell, None) for cell in cells]
    stamps = _all(table, [first for first, _ in pairs], read, "a date and time")
    clock = np.array([stamp.seconds for stamp in stamps])
    offsets = np.array([np.nan if stamp.offset is None else stamp.offset for stamp in stamps])
    ends = [second for _, second in pairs]
    if len(dated) > 1 and _END.search(names[dated[1]]) and not _END.search(names[dated[0]]):
        ends = table.cells(dated[1])
    marks_end = bool(_END.search(names[used[0]]))
    if not clock.any() and (found := _clock_column(table, {i: n for i, n in names.items() if i not in dated + used})):
        index, clock, stated, ends = found
        offsets = np.where(np.isnan(stated), offsets, stated)
        used.append(index)
        marks_end = bool(_END.search(names[index]))
    marks_end = marks_end or bool(clock.max() == 86400 and clock.min() > 0)
    order = _date_order(table, spec, stamps, clock, cells, needed)
    seconds = np.array([stamp.days[order] for stamp in stamps], dtype=np.int64) * 86400 + clock
    lengths = np.array([_length(end, start, order) for end, start in zip(ends, seconds.tolist())])
    ranged = bool(np.isfinite(lengths).any())
    return WallClock(seconds, offsets, lengths, marks_end and not ranged, [*used, *dated])


def _reader(name: str, chosen: bool) -> Any:
    def read(cell: Any) -> Stamp | None:
        if isinstance(cell, str) and not cell.isdigit() and (stamp := parse_stamp(split_range(cell)[0])):
            return stamp
        if not is_number(cell):
            return parse_stamp(cell)
        if not timely:
            return None
        return stamp_of_number(min(readings(cell).values()) if isinstance(cell, str) else float(cell))

    timely = chosen or bool(_TIME.search(name))
    return read


def _mostly(table: Table, index: int, read: Any) -> bool:
    sample = [row[index] for row in table.rows[:20]]
    return 2 * sum(read(cell) is not None for cell in sample) > len(sample)


def _all(table: Table, cells: list[Any], read: Any, what: str) -> list[Any]:
    """Every cell read; a blank one below a bare date repeats that date, as merged cells do."""
    values: list[Any] = []
    for cell, line in zip(cells, table.lines):
        merged = is_blank(cell) and values and isinstance(values[-1], Stamp) and not values[-1].seconds
        value = values[-1] if merged else read(cell)
        if value is None:
            raise table.grid.error(f"{quoted(cell or '')} cannot be read as {what}.", line)
        values.append(value)
    return values


def _clock_cell(cell: Any) -> tuple[int, int | None, str | None] | None:
    if isinstance(cell, timedelta):
        return round(cell.total_seconds()), None, None
    if isinstance(cell, time | datetime):
        next_day = 86400 * (isinstance(cell, datetime) and cell.year == 1900)
        return next_day + cell.hour * 3600 + cell.minute * 60 + cell.second + round(cell.microsecond / 1e6), None, None
    if not isinstance(cell, str) or not re.search(r"\d:\d\d|\d ?[apAP]\.?[mM]", cell):
        return None
    begin, end = split_range(cell)
    clock = parse_clock(begin)
    return None if clock is None else (*clock, end)


def _clock_column(table: Table, names: dict[int, str]) -> tuple[int, Array, Array, list[Any]] | None:
    """The time of day from its own column: the column, the seconds, the offsets and the ends of the intervals."""
    clocks = sorted((i for i in names if _mostly(table, i, _clock_cell)), key=lambda i: bool(_END.search(names[i])))
    if clocks:
        seconds, offsets, ends = zip(*_all(table, table.cells(clocks[0]), _clock_cell, "a time of day"))
        return clocks[0], np.array(seconds), np.array(offsets, dtype=float), list(ends)
    for index, name in names.items():
        if _HOUR.fullmatch(name):
            hours = table.numbers(index, None)[0]
            if (wrong := np.flatnonzero(~((hours >= 0) & (hours <= 24)))).size:
                cell = quoted(table.rows[wrong[0]][index])
                raise table.grid.error(f"{cell} cannot be read as an hour of the day.", table.lines[wrong[0]])
            minute = next((i for i, other in names.items() if re.fullmatch(r"min(ute)?", other)), None)
            minutes = 0 if minute is None else np.nan_to_num(table.numbers(minute, None)[0])
            seconds = np.round(hours * 3600 + minutes * 60).astype(np.int64)
            return index, seconds, np.full(len(hours), np.nan), [None] * len(hours)
    return None


def _date_order(table: Table, spec: Series, stamps: list[Stamp], clock: Array, cells: list[Any], needed: bool) -> int:
    """The one reading under which every date exists and the rows run on without jumps."""
    days = np.array([stamp.days for stamp in stamps], dtype=float)
    failures = np.isnan(days).sum(axis=0)
    orders = [ORDERS.index(spec.date_order)] if spec.date_order else [int(np.argmin(failures))]
    if failures[orders[0]]:
        at = int(np.flatnonzero(np.isnan(days[:, orders[0]]))[0])
        message = f"{quoted(cells[at])} is no date in the order '{ORDERS[orders[0]]}' of the other rows."
        raise table.grid.error(message, table.lines[at])
    if spec.date_order:
        return orders[0]
    orders = [order for order in range(3) if not failures[order]]
    spans = {order: np.ptp(days[:, order] * 86400 + clock) for order in orders}
    if clock.any() or len(stamps) > 12:
        orders = [order for order in orders if spans[order] <= 5 * min(spans.values())]
    differing = np.flatnonzero((days[:, orders] != days[:, orders[:1]]).any(axis=1))
    if needed and differing.size:
        at = differing[0]
        dates = " or ".join(f"{np.datetime64(int(days[at, o]), 'D')} (date_order: {ORDERS[o]})" for o in orders)
        raise table.grid.error(f"{quoted(cells[at])} could be {dates}. Set 'date_order' to say which.", table.lines[at])
    return orders[0]


def _length(end: Any, start: int, order: int) -> float:
    if end is None:
        return np.nan
    if (stamp := parse_stamp(end)) and (day := stamp.days[order]) is not None:
        return day * 86400 + stamp.seconds - start
    clock = parse_clock(end) if isinstance(end, str) else None
    return (clock[0] - start) % 86400 if clock else np.nan
