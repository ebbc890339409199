"""A column of a table as values in the order of real time, with zones and clock changes resolved."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from mohub.errors import quoted
from mohub.schema.times import parse_zone
from mohub.series.numbers import is_number
from mohub.series.spec import Series
from mohub.series.table import Table, normal
from mohub.series.time_columns import COUNTER, WallClock, read_wall_clock
from mohub.series.timeline import Array, Timeline

_ZONE_NAME = re.compile(
    r"\b(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?|\b[A-Z][a-z]+/[A-Z][A-Za-z_]+|\b[CEW]ET(?=/)", re.ASCII
)


@dataclass(frozen=True)
class Record:
    """Rows in time order. `starts` and `lengths` are in seconds, or None if the table has no dates.

    `faults` says, by line, why a value that is NaN cannot be used. An empty cell has no entry there.
    """

    table: Table
    column: int
    values: Array
    lines: Array
    faults: dict[int, str]
    starts: Array | None = None
    lengths: Array | None = None
    zone: Any = None
    notes: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return quoted(self.table.header[self.column] or self.column + 1)

    @property
    def step(self) -> int | None:
        return None if self.lengths is None else _commonest(self.lengths)

    def when(self, instant: float) -> str:
        moment = pd.Timestamp(int(instant), unit="s")
        if self.zone is None:
            return f"{moment:%Y-%m-%d %H:%M}"
        return f"{moment.tz_localize('UTC').tz_convert(self.zone):%Y-%m-%d %H:%M %Z}"


def read_record(table: Table, spec: Series, dated: bool) -> tuple[Record, WallClock | None]:
    """A column in the order of its rows, and their clock times. `dated` says whether a horizon will need those."""
    table = table.filtered(spec.where)
    column = None if spec.column is None else table.column(spec.column)
    wall = read_wall_clock(table, spec, column, dated)
    column = _only_column(table, wall) if column is None else column
    values, wrong = table.numbers(column, spec.decimal)
    faults = {table.lines[position]: problem for position, problem in wrong.items()}
    return Record(table, column, values, np.array(table.lines), faults), wall


def placed(record: Record, wall: WallClock | None, spec: Series, timeline: Timeline) -> Record:
    """What `read_record` gave, in time order and on a horizon's clock."""
    return _counted(record, timeline) if wall is None else _dated(record, wall, spec, timeline)


def _only_column(table: Table, wall: WallClock | None) -> int:
    numeric = [
        index
        for index, name in enumerate(table.header)
        if any(is_number(row[index]) for row in table.rows[:20]) and not (wall and index in wall.columns)
    ]
    chosen = [index for index in numeric if not COUNTER.fullmatch(normal(table.header[index]))] or numeric
    if len(chosen) != 1:
        names = ", ".join(quoted(table.header[index] or index + 1) for index in chosen[:25])
        raise table.grid.error(f"Set 'column' to one of {names}." if chosen else "No column holds numbers.")
    return chosen[0]


def _counted(record: Record, timeline: Timeline) -> Record:
    """Rows without dates stay in order, unless a column that counts the steps runs backwards or skips."""
    table = record.table
    for index, name in enumerate(table.header):
        if index == record.column or not COUNTER.fullmatch(normal(name)) or len(table.rows) < 4:
            continue
        count = table.numbers(index, None)[0]
        if np.isnan(count).any():
            continue
        if (np.diff(count) < 0).all():
            record, count = replace(record, values=record.values[::-1], lines=record.lines[::-1]), count[::-1]
        jumps = np.diff(count)[: timeline.horizon.steps - 1]
        wrong = np.flatnonzero((jumps != 1) & (count[1:][: len(jumps)] > 1))
        if wrong.size and 2 * (jumps == 1).sum() > len(jumps):
            at = wrong[0]
            message = f"The column {quoted(name)} goes from {count[at]:g} to {count[at + 1]:g}: a row is missing, "
            raise table.grid.error(message + "repeated or out of order.", record.lines[at + 1])
        break
    return record


def _dated(record: Record, wall: WallClock, spec: Series, timeline: Timeline) -> Record:
    notes, order = [], np.arange(len(wall.seconds))
    if np.sign(np.diff(wall.seconds)).sum() < 0:
        order = order[::-1]
    seconds, offsets, stated = wall.seconds[order], wall.offsets[order], wall.lengths[order]
    values, lines, faults = record.values[order], record.lines[order], dict(record.faults)
    spacing = np.diff(np.unique(seconds))
    step = _commonest(spacing) if len(spacing) else round(timeline.hours * 3600)

    zone = spec.timezone or _stated_zone(record.table, wall) or timeline.zone
    instants = seconds - np.nan_to_num(offsets).astype(np.int64)
    if np.isfinite(offsets).all():
        near = np.argmin(np.abs(seconds - timeline.edges[0]))
        zone = timezone(timedelta(seconds=float(np.clip(offsets[near], -86000, 86000))))
    elif np.isfinite(offsets).any():
        at = np.flatnonzero(np.isnan(offsets) != np.isnan(offsets[0]))[0]
        raise record.table.grid.error("Some stamps have a UTC offset and others have none.", lines[at])
    elif zone is not None:
        ends = spec.stamps == "end" or (spec.stamps is None and wall.marks_end)
        instants, absent = _localise(seconds, zone, step if ends else 0)
        if (absent & ~np.isnan(values)).any():
            line = int(lines[absent & ~np.isnan(values)][0])
            problem = (
                f"this time does not exist in {zone}. If the file has no clock "
                f"changes, give its 'timezone', such as UTC+01:00"
            )
            faults |= dict.fromkeys(lines[absent].tolist(), problem)
            notes.append(f"line {line}: {problem}.")
            values = np.where(absent, np.nan, values)
        else:
            instants, seconds, stated, values, lines = (a[~absent] for a in (instants, seconds, stated, values, lines))
    if not len(instants):
        raise record.table.grid.error(f"None of the times in the file exists in {zone}.")

    late = seconds % step
    misses_steps = (instants[0] - timeline.edges[0]) % min(step, round(timeline.hours * 3600))
    if step <= 3600 and late.all() and np.ptp(late) <= 120 and misses_steps and timeline.dated:
        almost = late.min() >= step - 60
        instants = instants - late + step * almost
        notes.append(f"stamps lie {late[0] / 60:.0f} min into their interval, and stand for all of it.")
    elif spec.stamps == "end" or (spec.stamps is None and wall.marks_end):
        instants = instants - step

    order = np.argsort(instants, kind="stable")
    instants, stated = instants[order], stated[order]
    until_next = np.diff(instants, append=instants[-1] + (stated[-1] if 0 < stated[-1] < step else step))
    # Days and months differ in length, and a stated end is an hour off across a clock change.
    follows = (until_next == stated) | ((step >= 86400) & (np.abs(until_next - step) <= 0.12 * step))
    lengths = np.where(follows, until_next, step).astype(np.int64)
    return Record(record.table, record.column, values[order], lines[order], faults, instants, lengths, zone, notes)


def _localise(seconds: Array, zone: Any, shift: int) -> tuple[Array, Array]:
    """Instants for wall-clock times in file order, and which of the times the clock skipped."""
    stamps = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    first_time = ~stamps.duplicated()
    zoned = stamps.tz_localize(zone, ambiguous=first_time, nonexistent="NaT")
    absent = np.asarray(zoned.isna())
    if shift and absent.any():
        # An interval that ends as the clock jumps may be stamped on the old clock, and then so is its autumn twin.
        begun = pd.DatetimeIndex((seconds - shift).astype("datetime64[s]"))
        begun = begun.tz_localize(zone, ambiguous=first_time, nonexistent="NaT")
        if not begun.isna().any():
            return begun.as_unit("s").asi8 + shift, np.zeros(len(seconds), dtype=bool)
    forward = stamps.tz_localize(zone, ambiguous=first_time, nonexistent="shift_forward")
    return forward.as_unit("s").asi8, absent


def _stated_zone(table: Table, wall: WallClock) -> Any:
    """A zone named in the time column's header, or in the text around the table."""
    texts = [
        re.sub(r"(?i)(?<![a-z])(utc|gmt)", r" UTC", f"{table.header[i]} {table.units[i]}") for i in wall.columns[:2]
    ]
    for row, below in zip(table.remarks, [*table.remarks[1:], []]):
        for index, cell in enumerate(row):
            name, under = normal(cell), str(below[index]) if index < len(below) else ""
            if name == "utc offset seconds" and re.fullmatch(r"-?\d{1,5}", under) and abs(int(under)) < 86400:
                texts.append(
                    f"UTC{'-' if int(under) < 0 else '+'}{abs(int(under)) // 3600}:{abs(int(under)) % 3600 // 60:02}"
                )
            elif re.search(r"time ?zone|zeitzone|times? (are |is )?in|\butc\b", name):
                texts += [" ".join(str(part) for part in row[index : index + 2]), under]
            elif name.startswith("pvgis"):  # Its files are always in UTC, and never say so.
                return UTC
    for text in texts:
        for name in _ZONE_NAME.findall(text.replace("_", " ") if "/" not in text else text):
            with suppress(ValueError):
                return parse_zone(name)
    return None


def _commonest(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[np.argmax(counts)])
