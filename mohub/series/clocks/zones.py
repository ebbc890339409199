"""The zone that a file states for its time column, and wall-clock times in a zone as instants."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mohub.schema.times import parse_zone
from mohub.series.clocks.wall_clock import WallClock
from mohub.series.tables.table import Table, normal, said_of
from mohub.series.timeline import DAY, Array, on_the_clock

_NAME = re.compile(
    r"Etc/GMT[+-]\d+|\b(?:UTC|GMT)(?: ?[+-] ?\d\d?(?::?\d\d)?)?|\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+){1,2}", re.ASCII
)
_LABEL = re.compile(r"time ?zone|zeitzone|fuseau|\btz\b|(utc|gmt) offset")
_SENTENCE = re.compile(r"time ?zone|zeitzone|times? (are |is )?in|zeitangaben|\butc\b|\bgmt\b|\bin lst\b|standard time")
_OF_THE_DOWNLOAD = re.compile(r"(generated|created|exported|downloaded|erstellt)\b.*\d:\d\d")
_STANDARD = re.compile(r"\bLST\b|(?i:(local |in |\()standard time|normalzeit|winterzeit|no daylight saving)")
# Each zone's names for its standard time, and for its clock or its summer time.
_ABBREVIATIONS = {
    "Europe/London": ("", "BST WET"),
    "Europe/Berlin": ("MEZ", "CEST MESZ CET"),
    "Europe/Helsinki": ("", "EEST EET"),
    "America/New_York": ("EST", "EDT EPT"),
    "America/Chicago": ("CST", "CDT CPT"),
    "America/Denver": ("MST", "MDT MPT"),
    "America/Los_Angeles": ("PST", "PDT PPT"),
    "Australia/Sydney": ("AEST", "AEDT"),
}


class StatedZone(NamedTuple):
    """A name such as EST or CET is written both for standard time and for the clock, so there may be an `other`."""

    zone: Any
    other: Any = None


def standard_time(zone: Any, year: int) -> Any:
    """The fixed offset that a zone has in winter. No zone stays none."""
    if zone is None or isinstance(zone, timezone):
        return zone
    offsets = {pd.Timestamp(datetime(year, month, 1), tz=zone).utcoffset() for month in (1, 7)}
    return timezone(min(offsets))


def stated_zone(table: Table, wall: WallClock, local: Any, year: int) -> StatedZone | None:
    """What is said of the columns that were read comes first. `local` is the horizon's zone."""
    found = (_zone_in(text, local, year) for text in _texts(table, wall))
    return next(filter(None, found), None)


def _texts(table: Table, wall: WallClock) -> Iterator[str]:
    for index in wall.columns:
        for label in table.labels(index):
            yield re.sub(r"(?i)(?<![a-z])(utc|gmt)", r" UTC", label if "/" in label else label.replace("_", " "))
        yield from said_of(table, index)
    for index, name in enumerate(table.header):
        if _LABEL.fullmatch(normal(name)):
            yield " ".join(map(str, table.rows.column(index).distinct()[0][:5]))
    is_local = bool(wall.others) and any("local" in normal(table.header[index]) for index in wall.columns)
    for label, value in sorted(table.statements, key=lambda said: ("local" in said[0]) != is_local):
        if _LABEL.search(label) and ("local" in label or not is_local or "UTC" not in value):
            yield _offset_as_text(label, value) or value
    for line in () if is_local else table.remark_lines:
        of_others = [said for index in wall.others for said in said_of(table, index)]
        if _SENTENCE.search(line.lower()) and not _OF_THE_DOWNLOAD.search(line.lower()):
            yield re.sub("|".join(map(re.escape, of_others)) or "^$", "", line)
    for index in () if is_local else wall.others:
        if "local" in normal(table.header[index]) and table.sample(index) != table.sample(wall.columns[0]):
            yield "UTC"  # What else a second clock beside the local one would be.


def _offset_as_text(label: str, value: str) -> str | None:
    value = re.sub(r" ?(h|hrs?|hours?)$", "", value)
    if clock := re.fullmatch(r"[-+]\d\d:?\d\d", value) if "sec" not in label and "min" not in label else None:
        return f"UTC{clock[0]}"
    if not re.fullmatch(r"[-+−]?\d{1,5}([.,]\d+)?", value):
        return None
    number = float(value.replace(",", ".").replace("−", "-"))
    minutes = round(number / 60 if "sec" in label else number if "min" in label else number * 60)
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60}:{abs(minutes) % 60:02}"


def _zone_in(text: str, local: Any, year: int) -> StatedZone | None:
    text = re.sub(r"\bUT(?=[-+])", "UTC", text.replace("−", "-"))
    words = set(re.findall(r"\b[A-Z]{3,4}\b", text))
    for name in () if "BST" in words else _NAME.findall(text):
        with suppress(ValueError):
            return StatedZone(parse_zone(name.replace(" ", "")))
    own = {pd.Timestamp(datetime(year, month, 1), tz=local).tzname() for month in (1, 7)}
    for name, (standard, clock) in _ABBREVIATIONS.items():
        if said := words & {*standard.split(), *clock.split()}:
            zone: tzinfo = local if said & own else ZoneInfo(name)
            fixed = standard_time(zone, year)
            if said == {standard}:
                return StatedZone(fixed, zone)
            return StatedZone(zone, fixed if said <= {"WET", "CET", "EET"} else None)
    return StatedZone(standard_time(local, year)) if _STANDARD.search(text) and local else None


def localised(seconds: Array, zone: Any, shift: int = 0) -> tuple[Array, Array]:
    """Instants for wall-clock times in the order of time, and which of the times the clock skipped.

    An interval that ends as the clock jumps may be stamped on the old clock. `shift` is the length of such intervals.
    """
    if isinstance(zone, timezone):
        return seconds - zone.utcoffset(None) // timedelta(seconds=1), np.zeros(len(seconds), dtype=bool)
    instants, absent = _in_zone(seconds, zone)
    if shift:
        begun, skipped = _in_zone(seconds - shift, zone)
        if irregularities(begun, skipped, shift) < irregularities(instants, absent, shift):
            return begun + shift, skipped
    return instants, absent


def irregularities(instants: Array, absent: Array, step: int) -> int:
    return int(absent.sum() + (np.diff(np.sort(instants[~absent])) != step).sum())


def _in_zone(seconds: Array, zone: Any) -> tuple[Array, Array]:
    """pandas asks the zone about each stamp. So it gets only those near a clock change; the rest go by day."""
    codes, days = pd.factorize(seconds // DAY)
    around = ((days + later) * DAY for later in (-1, 2))
    before, after = (on_the_clock(midnights, zone).as_unit("s").asi8 - midnights for midnights in around)
    instants, absent = seconds - before[codes], np.zeros(len(seconds), dtype=bool)
    near = np.flatnonzero((before != after)[codes])
    stamps = pd.DatetimeIndex(seconds[near].astype("datetime64[s]"))
    first_time = ~stamps.duplicated()
    absent[near] = stamps.tz_localize(zone, ambiguous=first_time, nonexistent="NaT").isna()
    instants[near] = stamps.tz_localize(zone, ambiguous=first_time, nonexistent="shift_forward").as_unit("s").asi8
    return instants, absent
