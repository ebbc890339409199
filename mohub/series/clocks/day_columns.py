"""The time of day where it has a column of its own: a clock, a range, or the number of the hour or the period."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mohub.errors import quoted
from mohub.series.clocks.stamps import REPEAT_SUFFIX, time_of_day
from mohub.series.tables.numbers import is_number, smallest_reading
from mohub.series.tables.table import Table
from mohub.series.tables.wide import INTERVALS_IN_A_DAY
from mohub.series.timeline import DAY, Array

END = re.compile(
    r"\b(end|ends|ending|ended|ende|to|until|bis|fin|he)\b|(end(time|date|zeit))|(interval|period|hour)end"
)
HOUR = re.compile(r"(hours?|hr|hh|he|h|stunde|heure|hora|ora|uur)\b.*|hourending|delivery ?hour")
_PERIOD = re.compile(r"(settlement|trading)? ?(period|periodo|interval)( ?(no|number|id))?|sp|quarter|viertelstunde")
_PART_OF_AN_HOUR = re.compile(r"(delivery ?)?interval|quarter")
_DIGITS = re.compile(r"hh ?mm( ?ss)?|time|zeit|uhrzeit")


@dataclass(frozen=True)
class TimesOfDay:
    """`ends` are those of ranges, and like `offsets` NaN where absent. `counted` times may run past midnight."""

    columns: list[int]
    seconds: Array
    offsets: Array
    ends: Array
    counted: bool = False

    @classmethod
    def plain(cls, columns: list[int], seconds: Array, counted: bool = False) -> TimesOfDay:
        absent = np.full(len(seconds), np.nan)
        return cls(columns, np.round(seconds).astype(np.int64), absent, absent, counted)


def read_times(table: Table, names: dict[int, str], dates_repeat: bool, chosen: bool) -> TimesOfDay | None:
    """From the columns with these names. Unless they were `chosen`, numbers count only under a fitting name."""
    clocks = [index for index in names if _mostly_times(table, index)]
    if clocks := sorted(clocks, key=lambda index: bool(END.search(names[index]))):
        cells, codes = table.rows.column(clocks[0]).distinct()
        seconds, offsets, ends = np.array([time_of_day(cell) or (None,) * 3 for cell in cells], dtype=float)[codes].T
        _refuse(table, clocks[0], np.isnan(seconds), "a time of day")
        return TimesOfDay(clocks[:1], seconds.astype(np.int64), offsets, ends)
    minute = next((index for index, name in names.items() if re.fullmatch(r"min(ute)?", name)), None)
    hour = next((i for i, name in names.items() if HOUR.fullmatch(name) and not re.search("mm|year", name)), None)
    if hour is not None:
        part = next((index for index, name in names.items() if _PART_OF_AN_HOUR.fullmatch(name)), None)
        in_parts = minute is None and part is not None and _parts_of_hours(table, hour, part)
        return in_parts or _hours(table, hour, minute)
    if not dates_repeat:
        return None
    if chosen and len(names) > 1:
        return _hours(table, *list(names)[:2])
    for index, name in names.items():
        if (chosen or _PERIOD.fullmatch(name) or _DIGITS.fullmatch(name)) and (found := _numbered(table, index)):
            return found
    return _hours(table, next(iter(names)), None) if chosen and names else None


def _mostly_times(table: Table, index: int) -> bool:
    sample = table.sample(index)
    found = [time for time in map(time_of_day, sample) if time]
    is_sound = all(
        end is None or 0 < (end - begin) % DAY <= DAY / 2 or ":" in str(sample[0]) for begin, _, end in found
    )
    return 2 * len(found) > len(sample) and is_sound


def _counts(table: Table, index: int) -> Array:
    different, codes = table.rows.column(index).distinct()
    plain = [REPEAT_SUFFIX.sub("", cell) if isinstance(cell, str) else cell for cell in different]
    return np.array([smallest_reading(cell) if is_number(cell) else np.nan for cell in plain])[codes]


def _hours(table: Table, hour: int, minute: int | None) -> TimesOfDay:
    hours = _counts(table, hour)
    _refuse(table, hour, ~((hours >= 0) & (hours <= 25)), "an hour of the day")
    if (count := table.conventions.rows_per_hour) > 1:
        begins = np.flatnonzero(np.diff(hours, prepend=-1))
        position = np.arange(len(hours)) - np.repeat(begins, np.diff(begins, append=len(hours)))
        return TimesOfDay.plain([hour], (hours - 1 + (position + 1) / count) * 3600)
    if minute is None:
        return TimesOfDay.plain([hour], hours * 3600, counted=True)
    minutes = np.nan_to_num(_counts(table, minute))
    _refuse(table, minute, (minutes < 0) | (minutes > 60), "a minute")
    # Hours from 1 to 24 are named for their end, and their minutes count from their start.
    from_one = hours.min() >= 1 and (minutes.max() == 60 or (minutes[hours == 24] > 0).any())
    return TimesOfDay.plain([hour, minute], (hours - from_one) * 3600 + minutes * 60)


def _parts_of_hours(table: Table, hour: int, part: int) -> TimesOfDay | None:
    """Hours, from 0 or from 1, and within each its intervals from 1."""
    hours, parts = _hours(table, hour, None).seconds, _counts(table, part)
    if parts.min() != 1 or parts.max() not in (2, 4, 12):
        return None
    return TimesOfDay.plain([part, hour], hours - 3600 * (hours.max() >= DAY) + (parts - 1) * 3600 / parts.max())


def _numbered(table: Table, index: int) -> TimesOfDay | None:
    """Periods from 1, hours from 0, a spreadsheet's fractions of a day, or hours and minutes run together."""
    counts = _counts(table, index)
    if np.isnan(counts).any() or counts.min() < 0 or not (highest := counts.max()):
        return None
    if (counts % 1).any():
        return TimesOfDay.plain([index], np.round(counts * 1440) * 60) if highest <= 1 else None
    for count in INTERVALS_IN_A_DAY:
        first = min(counts.min(), 1)
        if abs(highest + 1 - first - count) <= count // 24 and len(np.unique(counts)) > highest / 2:
            return TimesOfDay.plain([index], (counts - first) * DAY / count, counted=True)
    hours, rest = np.divmod(counts, 10000 if highest > 2400 else 100)
    minutes, seconds = np.divmod(rest, 100) if highest > 2400 else (rest, rest * 0)
    is_clock = highest >= 100 and hours.max() <= 24 and max(minutes.max(), seconds.max()) < 60
    return TimesOfDay.plain([index], hours * 3600 + minutes * 60 + seconds) if is_clock else None


def _refuse(table: Table, index: int, wrong: Array, what: str) -> None:
    table.refuse(wrong, lambda at: f"{quoted(table.rows[at][index] or '')} cannot be read as {what}.")
