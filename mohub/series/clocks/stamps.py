"""Time stamps and times of day in the spellings that tables use, one by one and as whole columns.

A long column has few different dates and few different times. So it is cut in two, and each of those is read once.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mohub.series.tables.grid import Cells
from mohub.series.tables.numbers import is_number, smallest_reading
from mohub.series.timeline import DAY, Array

_MONTHS = [
    "jan ene gen", "feb fev", "mar mrz mae maa mrt", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
]  # fmt: skip
_MONTH_NUMBERS = {prefix: number for number, names in enumerate(_MONTHS, 1) for prefix in names.split()}
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_WORD = r"[^\W\d_]{3,10}"
_DATE = re.compile(
    rf"(?:{_WORD}\.?,?\s+|[^\W\d]{{2}}\.?,?\s+)??(?:(\d{{1,4}}|{_WORD})(?:st|nd|rd|th)?([-./ ])[ ]?(\d\d?|{_WORD})"
    rf"(?:st|nd|rd|th)?[-./, ]{{1,2}}(\d{{4}}|\d\d?)\.?(?![\d:])|"
    r"((?:19|20|21)\d\d)([01]\d)([0-3]\d))(?:[T_:, ]+|$|(?=\d))"
)
_YEARLESS = re.compile(rf"(\d\d?|{_WORD})([-./ ]) ?(\d\d?|{_WORD})\.?(?:[T, ]+|$)")
# What exports add to the hour that comes twice. The order of the rows already tells the two apart.
REPEAT_SUFFIX = re.compile(r"(?<=\d) ?(?:\(?(?:DST|ST|[ABXabx])\b(?!\.[mM])\)?|\*)")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)?h?\s*(?:([ap])\.?m\.?|uhr)?\s*"
    r"\(?([a-z]{1,4})?(?:\s*([+-])(\d\d?)(?::?(\d\d))?)?\)?",
    re.IGNORECASE,
)
_EPOCH = date(1970, 1, 1).toordinal()
ORDERS = ("ymd", "dmy", "mdy")
ANY_YEAR = 2000  # Where dates without a year are put. It has a 29 February.

Days = tuple[int | None, ...]
_RANGE = re.compile(r"\s+(?:-|–|to|bis)\s+|–|(?<=[\dZ])/(?=\d{4}-\d\d-)")
_SHORT_RANGE = re.compile(r"(\d\d?:\d\d(?::\d\d)?|\d\d?|\d{4})-(\d\d?:\d\d(?::\d\d)?|\d\d?|\d{4})")
_MOST_WIDTHS = 12  # Dates of further widths are read one by one.


@dataclass(frozen=True, slots=True)
class Stamp:
    """`days` since 1970 under each of `ORDERS` (None where that reading fails), the clock, and the UTC offset."""

    days: Days
    seconds: int = 0
    offset: int | None = None


def parse_stamp(cell: Any) -> Stamp | None:
    if isinstance(cell, datetime):
        shift = cell.utcoffset()
        seconds = cell.hour * 3600 + cell.minute * 60 + cell.second + round(cell.microsecond / 1e6)
        return Stamp((cell.toordinal() - _EPOCH,) * 3, seconds, None if shift is None else int(shift.total_seconds()))
    if isinstance(cell, date):
        return Stamp((cell.toordinal() - _EPOCH,) * 3)
    return _parse_text(cell) if isinstance(cell, str) and len(cell) < 80 else None


def _parse_text(cell: str, yearless: bool = False) -> Stamp | None:
    if (found := _leading_date(cell[:80], yearless)) is None:
        return None
    days, length = found
    clock = parse_clock(cell[length:]) if length < len(cell) else (0, None)
    return None if clock is None else Stamp(days, *clock)


def _leading_date(text: str, yearless: bool = False) -> tuple[Days, int] | None:
    """The date that a text begins with, and where the time of day would begin."""
    match = (_YEARLESS if yearless else _DATE).match(text)
    if match is None:
        return None
    days = _days(*match.groups(), str(ANY_YEAR)) if yearless else _days(*match.groups())
    return None if days == (None, None, None) else (days, match.end())


def stamp_of_number(number: float) -> Stamp | None:
    """A spreadsheet's day number, digits run together, or Unix time in seconds or milliseconds."""
    if 20_000 < number < 80_000:
        return parse_stamp(datetime(1899, 12, 30) + timedelta(seconds=round(number * 1440) * 60))
    if number == int(number) and len(digits := str(int(number))) in (8, 10, 12, 14) and (found := parse_stamp(digits)):
        return found
    seconds = number / 1000 if number > 1e11 else number
    return Stamp((int(seconds // DAY),) * 3, round(seconds % DAY), 0) if 3e8 < seconds < 4e9 else None


@lru_cache(maxsize=100_000)
def parse_clock(text: str) -> tuple[int, int | None] | None:
    """Seconds since midnight, and the UTC offset in seconds if one is written."""
    match = _CLOCK.fullmatch(REPEAT_SUFFIX.sub("", text).strip())
    if match is None:
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    half, zone, sign = (match[5] or "").lower(), (match[6] or "").lower(), match[7]
    if half:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    if minute > 59 or second > 60 or hour * 60 + minute > 1440 or (zone and zone not in _ZONES):
        return None
    offset = _ZONES[zone] * 3600 if zone else None
    if sign:
        offset = int(sign + "1") * (int(match[8]) * 3600 + int(match[9] or 0) * 60)
    return hour * 3600 + minute * 60 + second + round(float(f"0.{match[4] or 0}")), offset


@lru_cache(maxsize=100_000)
def _days(first: str, mark: str, middle: str, last: str, *compact: str) -> Days:
    if first is None:
        return (_day(*compact),) * 3
    if len(first) == 4 and first.isdigit():
        return (_day(first, middle, last),) * 3
    if not first.isdigit():
        return (_day(last, first, middle),) * 3
    if not middle.isdigit():
        return (_day(last, middle, first),) * 3
    year_first = _day(first, middle, last) if len(last) == 2 and mark != "." else None
    day_first = _day(last, middle, first)
    return year_first, day_first, None if mark == "." and day_first is not None else _day(last, first, middle)


def _day(year: str, month: str, day: str) -> int | None:
    word = unicodedata.normalize("NFKD", month.lower()).encode("ascii", "ignore").decode()
    try:
        number = int(month) if month.isdigit() else _MONTH_NUMBERS.get(word[:4]) or _MONTH_NUMBERS[word[:3]]
        full = int(year) if len(year) > 2 else int(year) + (2000 if int(year) < 70 else 1900)
        return date(full, number, int(day)).toordinal() - _EPOCH if 1900 <= full <= 2200 and len(year) > 1 else None
    except (KeyError, ValueError):
        return None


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
    if cells.objects is not None:
        begins = Cells.of([new if isinstance(old, str) else old for new, old in zip(begins.tolist(), cells.tolist())])
    return begins, Cells(pc.struct_field(parts, "end"))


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
    if (first := _leading_date(cells[0][:80], yearless)) is None:
        return
    width, has_clock = first[1], first[1] < len(cells[0])
    dates, date_codes = Cells(pc.utf8_slice_codeunits(cells.text, 0, width)).distinct()
    clocks, clock_codes = Cells(pc.utf8_slice_codeunits(cells.text, width, 100)).distinct()
    found = [_leading_date(text + "00:00" * has_clock, yearless) for text in dates]
    days = np.array([one[0] if one and one[1] == width else (None,) * 3 for one in found], dtype=float)[date_codes]
    read = [parse_clock(text) if has_clock else None if text else (0, None) for text in clocks]
    seconds, offsets = np.array([clock or (None, None) for clock in read], dtype=float)[clock_codes].T
    fits = ~np.isnan(days).all(axis=1) & ~np.isnan(seconds)
    stamps.put(positions[fits], days[fits], seconds[fits], offsets[fits])


def _stamp(cell: Any, numeric: bool, yearless: bool) -> Stamp | None:
    if yearless:
        return _parse_text(cell, yearless) if isinstance(cell, str) and not is_number(cell) else None
    if isinstance(cell, str) and not cell.isdigit() and (stamp := parse_stamp(cell)):
        return stamp
    if not is_number(cell):
        return parse_stamp(cell)
    return stamp_of_number(smallest_reading(cell)) if numeric else None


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
