"""Which columns of a table tell the date and the time of day, and what the clock on the wall read in each row."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mohub.errors import StudyError, quoted
from mohub.series.clocks.stamps import (
    ANY_YEAR,
    ORDERS,
    REPEAT_SUFFIX,
    Stamps,
    parse_clock,
    read_stamps,
    split_ranges,
    time_of_day,
)
from mohub.series.spec import Series
from mohub.series.tables.grid import Cells
from mohub.series.tables.numbers import is_number, smallest_reading
from mohub.series.tables.table import Table, normal
from mohub.series.tables.wide import INTERVALS_IN_A_DAY
from mohub.series.timeline import DAY, Array

_TIME = re.compile(r"time|date|datum|zeit|stamp|fecha|\bdata\b|epoch|unix|\butc\b|yyyymmdd")
_PARTS = [
    r"year|yr|jahr|yyyy|année",
    r"month|mo|mon|monat|mm|m|mois|mes",
    r"day|dy|tag|dd|dm|d|jour|d[ií]a|day of month",
]
_ORDER_IN_HEADER = {"mdy": r"\bmm?[-./]dd?\b", "dmy": r"\b(dd?|tt)[-./]mm?\b"}
_WRONG_SHARE = 0.1  # With more impossible dates than this, columns for month and day are taken to be something else.
END = re.compile(
    r"\b(end|ends|ending|ended|ende|to|until|bis|fin|he)\b|(end(time|date|zeit))|(interval|period|hour)end"
)
HOUR = re.compile(r"(hours?|hr|hh|he|h|stunde|heure|hora|ora|uur)\b.*|hourending|delivery ?hour")
_PERIOD = re.compile(r"(settlement|trading)? ?(period|periodo|interval)( ?(no|number|id))?|sp|quarter|viertelstunde")
_PART_OF_AN_HOUR = re.compile(r"(delivery ?)?interval|quarter")
_DIGITS = re.compile(r"hh ?mm( ?ss)?|time|zeit|uhrzeit")


@dataclass(frozen=True)
class WallClock:
    """Seconds since 1970 on the clock as written, for each row.

    `offsets` are the stated UTC offsets, and `lengths` the stated lengths of the intervals; both NaN where absent.
    `columns` were read, and `others` hold stamps too. `days` are given where a day's intervals are counted.
    """

    seconds: Array
    offsets: Array
    lengths: Array
    marks_end: bool
    columns: list[int]
    others: list[int]
    yearless: bool = False
    days: Array | None = None


@dataclass(frozen=True)
class _Dates:
    columns: list[int]
    stamps: Stamps
    ends: Cells | None = None
    yearless: bool = False


def read_wall_clock(table: Table, spec: Series, value: int | None, needed: bool) -> WallClock | None:
    """None if the table has no dates. Unless they are `needed`, an ambiguous date may be read either way."""
    given = spec.time or table.conventions.time
    chosen = bool(given)
    allowed = [table.column(name) for name in given] or [i for i in range(len(table.header)) if i != value]
    names = {index: _name(table, index) for index in allowed}
    dated = [index for index in names if _holds_dates(table, index, chosen)]
    dated.sort(key=lambda index: (bool(END.search(names[index])), not re.search("utc|gmt", names[index])))
    dated = [index for index in dated if len(set(table.rows.column(index).first(5000))) > 1] or dated
    dates = _stamped(table, dated, names, chosen) if dated else _from_parts(table, names, chosen)
    dates = dates or _without_years(table, names, chosen)
    if dates is None:
        if spec.time or (chosen and needed):
            raise table.error(f"{quoted(table.rows[0][allowed[0]])} cannot be read as a date.", 0)
        return None
    rest = {index: name for index, name in names.items() if index not in (*dated, *dates.columns)}
    try:
        times = None if dates.stamps.seconds.any() else read_times(table, rest, _repeat(dates.stamps), chosen)
    except StudyError:
        if not dates.yearless or chosen:
            raise
        return None  # Such as a count of the year's hours beside the month and the day.
    if dates.yearless and times is None and not dates.stamps.seconds.any() and _repeat(dates.stamps):
        return None
    order = _date_order(table, spec, dates, (times or dates.stamps).seconds, needed)
    return _joined(dates, times, order, names, others=dated[1:])


def _name(table: Table, index: int) -> str:
    return re.sub(r" ?[\[(](-|h|min)?[\])]$", "", normal(table.header[index] or " ".join(table.labels(index)[-1:])))


def _repeat(stamps: Stamps) -> bool:
    days = np.nanmax(stamps.days, axis=1)
    return bool(2 * (np.diff(days) == 0).sum() >= len(days))


def _holds_dates(table: Table, index: int, chosen: bool, yearless: bool = False) -> bool:
    sample, numeric = table.sample(index), chosen or bool(_TIME.search(_name(table, index)))
    if (yearless or not numeric) and all(is_number(cell) and len(str(cell)) < 9 for cell in sample):
        return False
    read = read_stamps(split_ranges(Cells.of(sample))[0], numeric, yearless)
    return bool(2 * read.are_read.sum() > len(sample))


def _stamped(table: Table, dated: list[int], names: dict[int, str], chosen: bool, yearless: bool = False) -> _Dates:
    """A blank cell below a bare date repeats that date, as merged cells do."""
    index, numeric = dated[0], chosen or bool(_TIME.search(names[dated[0]]))

    def read() -> tuple[Stamps, Cells | None]:
        cells, ends = split_ranges(table.rows.column(index))
        stamps = read_stamps(cells, numeric, yearless)
        source = np.maximum.accumulate(np.where(cells.blank, 0, np.arange(len(cells))))
        stamps = stamps.take(source)
        wrong = ~stamps.are_read | (cells.blank & (stamps.seconds != 0))
        table.refuse(wrong, lambda at: f"{quoted(cells[at] or '')} cannot be read as a date and time.")
        return stamps, ends

    stamps, ends = table.once(("stamps", index, numeric, yearless), read)
    if len(dated) > 1 and END.search(names[dated[1]]) and not END.search(names[index]):
        ends = table.rows.column(dated[1])
    return _Dates([index], stamps, ends, yearless)


def _without_years(table: Table, names: dict[int, str], chosen: bool) -> _Dates | None:
    """Stamps such as "01/31 24:00". A day and a month alone count only under a name for dates."""
    for index, name in names.items():
        is_timely = chosen or _TIME.search(name) or re.search(r"\d:\d\d", str(table.sample(index)[0]))
        if is_timely and _holds_dates(table, index, False, yearless=True):
            return _stamped(table, [index], names, False, yearless=True)
    return None


def _from_parts(table: Table, names: dict[int, str], chosen: bool) -> _Dates | None:
    """Columns for the month, the day and perhaps the year: by their names, or if `chosen` in that order."""
    year, month, day = (next((i for i in names if re.fullmatch(pattern, names[i])), None) for pattern in _PARTS)
    if None in (month, day) and chosen and len(listed := list(names)) >= 3:
        year, month, day = listed[:3] if table.numbers(listed[0], None)[0][0] > 31 else (None, *listed[:2])
    if month is None or day is None:
        return _from_day_of_year(table, names, year)
    used = [index for index in (year, month, day) if index is not None]
    written = pd.DataFrame({index: table.rows.column(index).distinct()[1] for index in used})
    codes = written.groupby(used, sort=False).ngroup().to_numpy()
    firsts = table.rows.take(np.unique(codes, return_index=True)[1])
    texts = ["-".join(_part(row[index]) for index in used) for row in firsts]
    stamps = read_stamps(Cells.of([text if year is not None else f"{ANY_YEAR}-{text}" for text in texts])).take(codes)
    if year is None and not chosen and (~stamps.are_read).mean() > _WRONG_SHARE:
        return None
    table.refuse(~stamps.are_read, lambda at: f"{quoted(texts[codes[at]])} cannot be read as a date.")
    # The order is known, even if the year has two digits.
    days = np.where(np.isnan(stamps.days[:, :1]), stamps.days, stamps.days[:, :1])
    return _Dates(used, replace(stamps, days=days), yearless=year is None)


def _from_day_of_year(table: Table, names: dict[int, str], year: int | None) -> _Dates | None:
    index = next((index for index, name in names.items() if re.fullmatch(r"doy|day of (the )?year", name)), None)
    if index is None:
        return None
    day = table.numbers(index, None)[0]
    years = np.full(len(day), ANY_YEAR) if year is None else table.numbers(year, None)[0]
    if not ((day >= 1) & (day <= 366) & (years >= 1900) & (years <= 2200)).all():
        return None
    if year is None and day.max() < 366:
        day = day + (day >= 60)  # Its year has no 29 February.
    days = (years - 1970).astype(np.int64).astype("M8[Y]").astype("M8[D]").astype(np.int64) + np.floor(day) - 1
    stamps = Stamps.unread(len(day))
    stamps.days[:] = days[:, None]
    return _Dates([index] if year is None else [year, index], stamps, yearless=year is None)


def _past_midnight(days: Array, clock: Array) -> Array:
    """The clock with a day added where it runs on under the old date, as on a gas day, or to a last stamp of 00:00."""
    order = slice(None, None, -1 if np.sign(np.diff(days * DAY + clock)).sum() < 0 else 1)
    day, time = days[order], clock[order]
    is_new_day = np.append(True, np.diff(day) != 0)
    wraps = np.cumsum(np.append(False, np.diff(time) < -DAY / 2) & ~is_new_day)
    later = wraps - wraps[np.flatnonzero(is_new_day)][np.cumsum(is_new_day) - 1]
    if later.max() != 1 or pd.Index(day * DAY + time).duplicated().sum() > len(day) / 20:
        return clock
    return np.asarray((time + later * DAY)[order])


def _part(cell: Any) -> str:
    """A number without its decimals or its exponent, or the name of a month."""
    text = str(cell)
    return text if text.isdigit() or not is_number(text) else f"{smallest_reading(text):g}"


def unread_calendar(table: Table) -> bool:
    """For a table without dates: whether it has columns for the month and the day even so."""
    names = [_name(table, index) for index in range(len(table.header))]
    return all(any(len(name) > 1 and re.fullmatch(pattern, name) for name in names) for pattern in _PARTS[1:])


def _joined(dates: _Dates, times: TimesOfDay | None, order: int, names: dict[int, str], others: list[int]) -> WallClock:
    stamps, columns = dates.stamps, [*dates.columns, *(times.columns if times else ())]
    days = stamps.days[:, order].astype(np.int64)
    clock = _past_midnight(days, (times or stamps).seconds)
    seconds = days * DAY + clock
    if times is None:
        offsets, lengths = stamps.offsets, _lengths(dates.ends, seconds, order)
    else:
        offsets, lengths = np.where(np.isnan(times.offsets), stamps.offsets, times.offsets), (times.ends - clock) % DAY
    runs_to_midnight = (clock.max() == DAY and clock.min() > 0) or (clock.max() == 25 * 3600 and clock.min() == 3600)
    marks_end = bool(END.search(names[times.columns[0] if times else columns[0]]) or runs_to_midnight)
    is_period = times is not None and times.counted and not clock.min()
    marks_end = marks_end and not np.isfinite(lengths).any() and not (is_period and "period" in names[columns[-1]])
    counted = days if times and times.counted else None
    return WallClock(seconds, offsets, lengths, marks_end, columns, others, dates.yearless, counted)


def _date_order(table: Table, spec: Series, dates: _Dates, clock: Array, needed: bool) -> int:
    """The one reading under which every date exists and the rows run on without jumps."""
    days, index = dates.stamps.days, dates.columns[0]
    failures = np.isnan(days).sum(axis=0)
    given = spec.date_order or table.conventions.date_order
    best = ORDERS.index(given) if given else int(np.argmin(failures))
    problem = f"is no date in the order '{ORDERS[best]}' of the other rows."
    table.refuse(np.isnan(days[:, best]), lambda at: f"{quoted(table.rows[at][index])} {problem}")
    if given:
        return best
    orders = [order for order in range(3) if not failures[order]]
    label = " ".join(table.labels(index)).lower()
    named = [o for o in orders if o and re.search(_ORDER_IN_HEADER[ORDERS[o]], label) and "yy-mm" not in label]
    orders = named or orders
    spans = {order: np.ptp(days[:, order] * DAY + clock) for order in orders}
    if clock.any() or len(days) > 12:
        orders = [order for order in orders if spans[order] <= 5 * min(spans.values())]
    differing = np.flatnonzero((days[:, orders] != days[:, orders[:1]]).any(axis=1))
    if needed and differing.size:
        at, shown = differing[0], slice(5 * dates.yearless, None)
        choices = (f"{str(np.datetime64(int(days[at, o]), 'D'))[shown]} (date_order: {ORDERS[o]})" for o in orders)
        message = f"{quoted(table.rows[at][index])} could be {' or '.join(choices)}. Set 'date_order' to say which."
        raise table.error(message, at)
    return orders[0]


def _lengths(ends: Cells | None, starts: Array, order: int) -> Array:
    """An interval's end is a stamp, or only a time of day."""
    if ends is None:
        return np.full(len(starts), np.nan)
    stamps = read_stamps(ends)
    lengths = stamps.days[:, order] * DAY + stamps.seconds - starts
    rest = np.flatnonzero(np.isnan(lengths))
    different, codes = ends.take(rest).distinct()
    clocks = [parse_clock(end) if isinstance(end, str) else None for end in different]
    lengths[rest] = (np.array([clock[0] if clock else np.nan for clock in clocks])[codes] - starts[rest]) % DAY
    return np.asarray(lengths)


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
    """The time of day where it has a column of its own: a clock, a range, or the number of the hour or the period.

    It is sought in the columns with these names. Unless they were `chosen`, numbers count only under a fitting name.
    """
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
