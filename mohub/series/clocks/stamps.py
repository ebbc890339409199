"""Time stamps in the spellings that tables use."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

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


def _parse_text(cell: str) -> Stamp | None:
    if (found := leading_date(cell)) is None:
        return None
    days, length = found
    clock = parse_clock(cell[length:]) if length < len(cell) else (0, None)
    return None if clock is None else Stamp(days, *clock)


def leading_date(text: str, yearless: bool = False) -> tuple[Days, int] | None:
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
    return Stamp((int(seconds // 86400),) * 3, round(seconds % 86400), 0) if 3e8 < seconds < 4e9 else None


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
