"""A column of a table as numbers, with the time of each."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mohub.errors import quoted
from mohub.series.clocks.wall_clock import HOUR, WallClock, read_wall_clock, unread_calendar
from mohub.series.spec import Series
from mohub.series.tables.numbers import is_number
from mohub.series.tables.table import Table, normal, stated_marker
from mohub.series.tables.wide import intervals_across, is_meant, unpivoted
from mohub.series.timeline import DAY, Array

_COUNTER = re.compile(HOUR.pattern + r"|step|time|t|period|interval")
_NO_QUANTITY = re.compile(r"stations id|qn( \d+)?|yyyymmdd|hhmm(ss)?")
# Markers are numbers that stand for a missing value.
_USUAL_MARKERS = (-999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -32768, -99999, -999999)
_SUSPECT_MARKERS = (-99, -99.9, 999, 999.9, 9999, 9999.9, 99999, 999999)
# Prices do reach -999, and so may a net load.
_PRICE = re.compile(r"(?i)price|preis|prix|rrp|lmp|cost|[/_ ][km]wh.*[$€£]|[$€£]|/[km]wh")
_FAR = 5  # A marker is at least this many times as far from zero as any value on its side.


@dataclass(frozen=True)
class Record:
    """Some `rows` of a table, by their positions there, with their `values`.

    Attributes:
        faults: By row, why a value that is NaN cannot be used. An empty cell has no entry.
        markers: By row, the number that stood for a missing value.
        wall: What the table's time columns say, for all of its rows.
        starts: In seconds and in order, like `lengths`, once the rows have been placed in time.
        samples: The instants that the values are of, if they are no means over their intervals.
        typical: Whether the years are of no account.
        marks_end: Whether the stamps were taken as the ends of their intervals.
    """

    table: Table
    column: int
    rows: Array
    values: Array
    faults: dict[int, str]
    markers: dict[int, float]
    wall: WallClock | None
    notes: list[str] = field(default_factory=list)
    starts: Array | None = None
    lengths: Array | None = None
    samples: Array | None = None
    zone: Any = None
    typical: bool = False
    marks_end: bool = False

    @property
    def title(self) -> str:
        return quoted(self.table.header[self.column] or self.column + 1)

    @property
    def step(self) -> int:
        return 0 if self.lengths is None else commonest(self.lengths)

    def line(self, row: int) -> int:
        return self.table.lines[row]

    def when(self, instant: float) -> str:
        moment = pd.Timestamp(int(instant), unit="s")
        if self.zone is None:
            return f"{moment:%Y-%m-%d %H:%M}"
        return f"{moment.tz_localize('UTC').tz_convert(self.zone):%Y-%m-%d %H:%M %Z}"

    def take(self, positions: Array) -> Record:
        arrays = {name: getattr(self, name) for name in ("rows", "values", "starts", "lengths", "samples")}
        return replace(self, **{name: array[positions] for name, array in arrays.items() if array is not None})

    def noting(self, *notes: str) -> Record:
        return replace(self, notes=[*self.notes, *notes])


def commonest(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[np.argmax(counts)])


def read_record(table: Table, spec: Series, dated: bool) -> Record:
    """A column in the order of its rows. `dated` says whether a horizon will need their dates."""
    whole, notes = table, []
    table = whole.once(("where", *spec.where.items()), lambda: whole.filtered(spec.where))
    days = table.once("across", lambda: intervals_across(table))
    if len(meant := [across for across in days if is_meant(table, across, spec.column)]) > 1:
        stems = ", ".join(quoted(across.stem) for across in meant)
        raise table.error(f"A day's intervals run across the table several times. Set 'column' to one of {stems}.")
    if meant:
        wide = table
        table = wide.once(("long", meant[0].stem), lambda: unpivoted(wide, meant[0]))
        column: int | None = len(table.header) - 1
        spec = spec.model_copy(update={"time": (*spec.time, table.header[-2]) if spec.time else ()})
    else:
        column = None if spec.column is None else table.column(spec.column)
    if table.conventions.sparse and column is not None:
        table = table.keep(np.flatnonzero(~table.rows.column(column).blank))
        if not table.lines:
            raise table.error(f"{quoted(table.header[column])} is empty.")
    # Without a calendar, the time columns are only read to tell them from the values.
    has_calendar = spec.calendar != "none"
    wall = read_wall_clock(table, spec, column, dated and has_calendar) if has_calendar or column is None else None
    if wall is None and dated and has_calendar and unread_calendar(table):
        notes.append(
            "its months, days and hours make no calendar, so its rows are taken in order, as by 'calendar: none'."
        )
    if wall and not meant and not (wall.seconds % DAY).any() and any(column in across.columns for across in days):
        notes.append("a day's intervals seem to run across the table, and only one is read. Remove 'column' for all.")
    column = _only_column(table, wall) if column is None else column
    return column_record(table, column, spec, wall if has_calendar else None).noting(*notes)


def column_record(table: Table, column: int, spec: Series, wall: WallClock | None) -> Record:
    values, faults = table.numbers(column, spec.decimal)
    is_marker, notes = _missing_values(values, table, column, spec)
    markers = dict(zip(np.flatnonzero(is_marker).tolist(), values[is_marker].tolist()))
    values = np.where(is_marker, np.nan, values)
    return Record(table, column, np.arange(len(values)), values, faults, markers, wall, notes)


def _only_column(table: Table, wall: WallClock | None) -> int:
    numeric = [
        index
        for index in range(len(table.header))
        if any(map(is_number, table.sample(index))) and not (wall and index in (*wall.columns, *wall.others))
    ]
    names = {index: normal(table.header[index]) for index in numeric}
    numeric = [index for index in numeric if not _NO_QUANTITY.fullmatch(names[index])]
    chosen = [index for index in numeric if not _COUNTER.fullmatch(names[index])] or numeric
    if len(chosen) != 1:
        listed = ", ".join(quoted(table.header[index] or index + 1) for index in chosen[:25])
        raise table.error(f"Set 'column' to one of {listed}." if chosen else "No column holds numbers.")
    return chosen[0]


def counted(record: Record, steps: int) -> Record:
    """Rows without dates stay in order, unless a column that counts the steps runs backwards or skips."""
    table = record.table
    for index, name in enumerate(table.header):
        if index == record.column or not _COUNTER.fullmatch(normal(name)) or len(table.rows) < 4:
            continue
        count = table.numbers(index, None)[0]
        if np.isnan(count).any():
            continue
        if (np.diff(count) < 0).all():
            record, count = record.take(np.arange(len(count))[::-1]), count[::-1]
        jumps = np.diff(count)[: steps - 1]
        wrong = np.flatnonzero((jumps != 1) & (count[1:][: len(jumps)] > 1))
        if wrong.size and 2 * (jumps == 1).sum() > len(jumps):
            at = wrong[0]
            message = f"The column {quoted(name)} goes from {count[at]:g} to {count[at + 1]:g}: a row is missing, "
            raise table.error(message + "repeated or out of order.", record.rows[at + 1])
        break
    return record


def _missing_values(values: Array, table: Table, column: int, spec: Series) -> tuple[Array, list[str]]:
    """Which values are markers, and a warning on any that only may be."""
    if spec.missing is not None:
        return np.isin(values, spec.missing), []
    conventions = table.conventions
    own = (conventions.missing_in.get(table.header[column]), stated_marker(table))
    found = np.isin(values, [*conventions.missing, *(marker for marker in own if marker)])
    others = values[~found & ~np.isin(values, _USUAL_MARKERS + _SUSPECT_MARKERS) & ~np.isnan(values)]
    is_price = _PRICE.search(" ".join([*table.labels(column), spec.unit or "", *table.remark_lines[:3]]))
    notes = []
    for marker in (marker for marker in (*_USUAL_MARKERS, *_SUSPECT_MARKERS) if (values[~found] == marker).any()):
        is_far = abs(marker) > _FAR * (others * np.sign(marker)).max(initial=0)
        stands_out = is_far and (len(others) or marker in _USUAL_MARKERS)
        if stands_out and marker in _USUAL_MARKERS and not is_price:
            found |= values == marker
        elif stands_out:
            line = table.lines[int(np.argmax(values == marker))]
            notes.append(f"line {line}: {marker:g} is read as a value. If it marks a gap, add 'missing: [{marker:g}]'.")
    return found, notes
