"""Whole columns of time stamps and of times of day.

A long column has few different dates and few different times. So it is cut in two, and each of those is read once.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mohub.series.clocks.stamps import REPEAT_SUFFIX, Stamp, leading_date, parse_clock, parse_stamp, stamp_of_number
from mohub.series.tables.cells import Cells
from mohub.series.tables.numbers import is_number, readings
from mohub.series.timeline import Array

DAY = 86400
_RANGE = re.compile(r"\s+(?:-|–|to|bis)\s+|–|(?<=[\dZ])/(?=\d{4}-\d\d-)")
_SHORT_RANGE = re.compile(r"(\d\d?:\d\d(?::\d\d)?|\d\d?|\d{4})-(\d\d?:\d\d(?::\d\d)?|\d\d?|\d{4})")
_MOST_WIDTHS = 12  # Dates of further widths are read one by one.


@dataclass(frozen=True)
class Stamps:
    """As `Stamp`, with a row for each cell. A cell that is no stamp has NaN for all of its `days`."""

    days: Array
    seconds: Array
    offsets: Array

    @classmethod
    def unread(cls, count: int) -> Stamps:
        return cls(np.full((count, 3), np.nan), np.zeros(count, dtype=np.int64), np.full(count, np.nan))

    @property
    def are_read(self) -> Array:
        return np.asarray(~np.isnan(self.days).all(axis=1))

    def take(self, positions: Array) -> Stamps:
        return Stamps(self.days[positions], self.seconds[positions], self.offsets[positions])

    def put(self, positions: Array, days: Array, seconds: Any, offsets: Any) -> None:
        self.days[positions], self.seconds[positions], self.offsets[positions] = days, seconds, offsets


def split_ranges(cells: Cells) -> tuple[Cells, Cells | None]:
    """Both ends of each "from - to". After a date, "08:00-09:00" has an offset, unless that keeps changing."""
    sample = [cell for cell in cells.first(50) if isinstance(cell, str)]
    if found := next(filter(None, map(_RANGE.search, sample)), None):
        between = "/" if found[0] == "/" else r"(?:[\s\x{a0}]+(?:-|–|to|bis)[\s\x{a0}]+|–)"
        pattern = rf"^(?P<begin>.*?){between}(?P<end>.*)$"
    elif len({cell[-6:] for cell in sample if cell[-6:-5] == "-" and cell[-3:-2] == ":"}) > 2:
        pattern = r"^(?P<begin>.*\d:\d\d)-(?P<end>\d\d?:\d\d)$"
    else:
        return cells, None
    parts = pc.extract_regex(cells.text, pattern)
    begins = Cells(pc.coalesce(pc.struct_field(parts, "begin"), cells.text))
    return begins if cells.objects is None else _merged(begins, cells), Cells(pc.struct_field(parts, "end"))


def _merged(text: Cells, given: Cells) -> Cells:
    return Cells.of([new if isinstance(old, str) else old for new, old in zip(text.tolist(), given.tolist())])


def read_stamps(cells: Cells, numeric: bool = False, yearless: bool = False) -> Stamps:
    """With `numeric`, numbers count too: a spreadsheet's days, digits run together, and Unix time."""
    stamps = Stamps.unread(len(cells))
    _read_objects(cells, stamps)
    is_digits = cells.matching(r"^\d+$")
    waiting = np.flatnonzero(cells.matching(r".") & (numeric | ~is_digits))
    for _ in range(_MOST_WIDTHS):
        if len(waiting):
            _read_like_the_first(cells.take(waiting), waiting, stamps, yearless)
            waiting = waiting[1:][~stamps.are_read[waiting[1:]]]
    if numeric and (unix := np.flatnonzero(cells.matching(r"^1[0-8]\d{8}(\d{3})?$") & ~stamps.are_read)).size:
        number = cells.take(unix).text.cast("int64").to_numpy()
        days, seconds = np.divmod(np.where(number > 1e11, (number + 500) // 1000, number), DAY)
        stamps.put(unix, days[:, None], seconds, 0)
    rest = np.flatnonzero(~stamps.are_read)
    others, codes = cells.take(rest).distinct()
    found = [_stamp(cell, numeric, yearless) or Stamp((None,) * 3) for cell in others]
    if found:
        days, seconds, offsets = zip(*((stamp.days, stamp.seconds, stamp.offset) for stamp in found))
        stamps.put(rest, np.array(days, float)[codes], np.array(seconds)[codes], np.array(offsets, float)[codes])
    return stamps


def _read_objects(cells: Cells, stamps: Stamps) -> None:
    """Times that pandas can take as one index: all plain, or all in one zone."""
    at = np.flatnonzero(cells.of_type(datetime))
    moments = cells.take(at).tolist()
    if len({id(moment.tzinfo) for moment in moments}) > 3 or not len(at):
        return
    try:
        index = pd.DatetimeIndex(moments)
    except (ValueError, TypeError):
        return
    local = index.tz_localize(None).round("s").as_unit("s").asi8
    offsets = np.nan if index.tz is None else local - index.tz_convert(None).round("s").as_unit("s").asi8
    stamps.put(at, (local // DAY)[:, None], local % DAY, offsets)


def _read_like_the_first(cells: Cells, positions: Array, stamps: Stamps, yearless: bool) -> None:
    """All cells whose dates are as wide as that of the first."""
    if (first := leading_date(cells[0][:80], yearless)) is None:
        return
    width, has_clock = first[1], first[1] < len(cells[0])
    dates, date_codes = Cells(pc.utf8_slice_codeunits(cells.text, 0, width)).distinct()
    clocks, clock_codes = Cells(pc.utf8_slice_codeunits(cells.text, width, 100)).distinct()
    found = [leading_date(text + "00:00" * has_clock, yearless) for text in dates]
    days = np.array([one[0] if one and one[1] == width else (None,) * 3 for one in found], dtype=float)[date_codes]
    read = [parse_clock(text) if has_clock else None if text else (0, None) for text in clocks]
    seconds, offsets = np.array([clock or (None, None) for clock in read], dtype=float)[clock_codes].T
    fits = ~np.isnan(days).all(axis=1) & ~np.isnan(seconds)
    stamps.put(positions[fits], days[fits], seconds[fits], offsets[fits])


def _stamp(cell: Any, numeric: bool, yearless: bool) -> Stamp | None:
    if yearless:
        found = leading_date(cell[:80], yearless) if isinstance(cell, str) and not is_number(cell) else None
        clock = found and (parse_clock(cell[found[1] :]) if cell[found[1] :] else (0, None))
        return Stamp(found[0], *clock) if found and clock else None
    if isinstance(cell, str) and not cell.isdigit() and (stamp := parse_stamp(cell)):
        return stamp
    if not is_number(cell):
        return parse_stamp(cell)
    return stamp_of_number(min(readings(cell).values()) if isinstance(cell, str) else float(cell)) if numeric else None


def time_of_day(cell: Any) -> tuple[int, int | None, int | None] | None:
    """Seconds since midnight, the UTC offset, and the end if it is a range. A bare number is none."""
    if isinstance(cell, timedelta):
        return round(cell.total_seconds()), None, None
    if isinstance(cell, time | datetime):
        next_day = DAY * (isinstance(cell, datetime) and cell.year == 1900)
        return next_day + cell.hour * 3600 + cell.minute * 60 + cell.second + round(cell.microsecond / 1e6), None, None
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = REPEAT_SUFFIX.sub("", cell)
    short = _SHORT_RANGE.fullmatch(text)
    parts = list(short.groups()) if short else _RANGE.split(text, maxsplit=1)
    if len(parts) == 1 and not re.search(r"\d:\d\d|\dh\d\d|\d ?[apAP]\.?[mM]", text):
        return None
    begin, end = parse_clock(parts[0]), parse_clock(parts[-1]) if len(parts) > 1 else None
    return begin and (*begin, end and end[0])


def read_times_of_day(cells: Cells) -> Array:
    """A row for each cell, as `time_of_day` gives it, with NaN for what is absent."""
    different, codes = cells.distinct()
    return np.array([time_of_day(cell) or (None,) * 3 for cell in different], dtype=float)[codes]
