"""What the text around a table states: a place, a marker of missing values, or something of one column."""

from __future__ import annotations

import re
from collections.abc import Iterator

from mohub.series.tables.names import normal
from mohub.series.tables.numbers import is_blank, readings
from mohub.series.tables.table import Table

_PLACE = {"latitude": r"lat(itude)?\b", "longitude": r"lon(g|gitude)?\b", "altitude": r"(elev(ation)?|altitude)\b"}


def statements(table: Table) -> list[tuple[str, str]]:
    """Each label in the remarks, made `normal`, with what follows its colon or stands beside or below it."""
    return table.once("statements", lambda: list(_statements(table)))


def _statements(table: Table) -> Iterator[tuple[str, str]]:
    for row, below in zip(table.remarks, [*table.remarks[1:], []]):
        cells = ["" if is_blank(cell) else str(cell) for cell in row]
        # Names in one row with their values in the next, unless both rows are a name and a value.
        is_heading = sum(map(bool, cells)) > 1 and not any(re.search(r"^[-+]?\d|:", cell) for cell in cells)
        for index, cell in enumerate(cells):
            label, colon, value = re.sub(r"^([^:]*?)=", r"\1:", cell).partition(":")
            if colon and value.strip():
                yield normal(label), value.strip(" }")
            elif cell:
                if is_heading and index < len(below) and not is_blank(below[index]):
                    yield normal(label), str(below[index])
                if index + 1 < len(cells) and cells[index + 1] and (index == 0 or not is_heading):
                    yield normal(label), cells[index + 1]


def stated_number(table: Table, label: str) -> float | None:
    """The first number whose label begins as a regular expression does."""
    return next((number for _, number in _numbers(table, label)), None)


def _numbers(table: Table, label: str) -> Iterator[tuple[str, float]]:
    for name, value in statements(table):
        if re.match(label, name) and (found := readings(value)):
            yield name, min(found.values(), key=abs)


def stated_place(table: Table) -> dict[str, float]:
    """Those of `latitude`, `longitude` and `altitude` that a file gives. North and east are positive."""
    place = {}
    for key, label in _PLACE.items():
        for name, number in _numbers(table, label):
            place[key] = -abs(number) if re.search(r"deg [ws]\b", name) else number
            break
    remarks = " ".join(table.remark_lines)
    for key in ("latitude", "longitude"):
        if key not in place and (found := re.search(rf"(?i)\b{_PLACE[key]}[: ]+(?P<degrees>-?\d+\.\d+)", remarks)):
            place[key] = float(found["degrees"])
    return place | dict(table.conventions.place)


def stated_marker(table: Table) -> float | None:
    """The number that the file says it writes for a missing value. A count of such values is none."""
    found = _numbers(table, r".*(missing|no ?(value|data)|fill ?value|fehlwert|fehlkennung)")
    return next((number for _, number in found if number < 0 or re.fullmatch(r"9{3,}(\.9*0?)", str(number))), None)


def said_of(table: Table, index: int) -> list[str]:
    """What the remarks say of one column, as in "time in UTC", "P: power (W)" or "GHI Units" above "W/m2"."""
    name = table.header[index]
    if not name:
        return []
    said = [value for label, value in statements(table) if label in (normal(name), f"{normal(name)} units")]
    sentence = re.compile(rf"(?<![\w.]){re.escape(name)} (?:is )?in ([^,;]+)")
    return said + [found for line in table.remark_lines for found in sentence.findall(line)]
