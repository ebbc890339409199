"""Durations, time stamps, zones, windows and limits on sums over time, as a study writes them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from mohub.errors import closest, quoted
from mohub.schema.quantities import NonNegative, Quantity
from mohub.schema.section import Problems, Section, key

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "w": 168.0, "y": 8760.0}


@dataclass(frozen=True)
class Daily:
    """A time window that recurs each day on the local clock, such as `07:00-15:00`.

    Both ends are in hours after the same midnight, so `end` is above 24 if the window wraps midnight.
    """

    start: float
    end: float


@dataclass(frozen=True)
class Span:
    """A time window that is written as `{from: STAMP, to: STAMP}`.

    Its end is not included, and a stamp without an offset is on the horizon's clock.
    """

    start: datetime
    end: datetime


def parse_duration(value: Any) -> float:
    """A duration in hours."""
    if isinstance(value, timedelta):
        return value.total_seconds() / 3600
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d+)?)\s*(s|min|h|d|w|y)\s*", str(value))
    if match is None and value != 0:
        raise ValueError(f"must be a duration with its unit, such as 15min, 2h or 1d, not {quoted(value)}.")
    return float(match[1]) * _HOURS[match[2]] if match else 0.0


def parse_length(value: Any) -> float:
    if (hours := parse_duration(value)) == 0:
        raise ValueError("must be longer than zero.")
    return hours


class CalendarDay(float):
    """As the length of a stretch: a day of the local calendar, which a clock change makes longer or shorter."""


def parse_stretch(value: Any) -> float:
    return CalendarDay(24) if value == "day" else parse_length(value)


def parse_stamp(value: Any) -> datetime:
    try:
        text = value.isoformat() if isinstance(value, date) else value.strip()
        if next_day := re.search(r"[T ]24:00", text):
            text = text.replace(next_day[0], " 00:00")
        stamp = datetime.fromisoformat(text) + timedelta(days=bool(next_day))
    except (AttributeError, ValueError, OverflowError):
        raise ValueError(f'must be a time stamp such as "2024-03-31 08:00", not {quoted(value)}.') from None
    if not 1900 <= stamp.year <= 2200:
        raise ValueError("must lie between the years 1900 and 2200.")
    return stamp


def parse_zone(value: Any) -> tzinfo:
    if isinstance(value, tzinfo):
        return value
    text = str(value).strip()
    if match := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.IGNORECASE):
        return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    try:
        return ZoneInfo("UTC" if text.upper() in ("UTC", "Z") else text)
    except (KeyError, ValueError, OSError):
        meant = closest(text, available_timezones())
        hint = f"Did you mean '{meant}'?" if meant else "Write one such as Europe/Berlin, UTC or UTC+01:00."
        raise ValueError(f"names the unknown time zone {quoted(value)}. {hint}") from None


def parse_window(value: Any) -> Daily | Span:
    if isinstance(value, dict) and set(value) == {"from", "to"}:
        span = Span(parse_stamp(value["from"]), parse_stamp(value["to"]))
        if (span.start.tzinfo is None) != (span.end.tzinfo is None) or span.end <= span.start:
            raise ValueError("must end after it starts, with an offset on both stamps or on neither.")
        return span
    if match := re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*[-–]\s*(\d\d?):([0-5]\d)\s*", str(value)):
        start, end = int(match[1]) + int(match[2]) / 60, int(match[3]) + int(match[4]) / 60
        if start < 24 and end <= 24 and start != end:
            return Daily(start, end if end > start else end + 24)
    raise ValueError(f'must be a window such as "07:00-15:00" or {{from: STAMP, to: STAMP}}, not {quoted(value)}.')


def _described(accepts: str, *types: str) -> WithJsonSchema:
    return WithJsonSchema({"type": ["string", *types] if types else "string", "x-accepts": accepts})


Duration = Annotated[Any, PlainValidator(parse_duration), _described("a duration")]
"""A duration with its unit, such as `15min` or `1d`, which becomes a number of hours."""
Length = Annotated[Any, PlainValidator(parse_length), _described("a duration")]
Stretch = Annotated[Any, PlainValidator(parse_stretch), _described("a duration or 'day'")]
Stamp = Annotated[Any, PlainValidator(parse_stamp), _described("a time stamp")]
Zone = Annotated[Any, PlainValidator(parse_zone), _described("a time zone")]
Window = Annotated[Any, PlainValidator(parse_window), _described("a window", "object")]
Windows = Annotated[
    tuple[Window, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, str | dict) else given),
    _described("a window or a list of them", "object", "array"),
]
Weekdays = tuple[Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"], ...]
Months = tuple[Annotated[Any, Quantity(1, 12, whole=True)], ...]


class Total(Section):
    """Limits on a sum over time, such as of energy, running hours or starts. A bare number is `max`.

    A stretch that the horizon cuts short gets its share of them.
    """

    min: NonNegative = key(None, "The lower limit on the sum in each stretch of time, in the unit of what is summed.")
    max: NonNegative = key(None, "The upper limit on the sum in each stretch of time, in the unit of what is summed.")
    per: Stretch = key(
        None,
        "The length of each stretch, counted from the horizon's start, or a calendar `day`; by default the whole "
        "horizon.",
    )

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"max": data} if isinstance(data, int | float) else data

    def structural_keys(self) -> set[str]:
        return {"min", "max"}

    def problems(self) -> Problems:
        if None not in (self.min, self.max) and self.min > self.max:
            yield "min", f"is {self.min:g}, above 'max' ({self.max:g})."
