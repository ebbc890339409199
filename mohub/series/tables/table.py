"""A header with the rows of data below it, and what the header and the text around it say of each column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mohub.errors import StudyError, quoted, suggestion
from mohub.series.tables.grid import Cells, Conventions, Grid, Rows
from mohub.series.tables.numbers import column_values, is_blank, readings, shown_mark, unit_in
from mohub.series.timeline import Array

_T = TypeVar("_T")
_PLACE = {"latitude": r"lat(itude)?\b", "longitude": r"lon(g|gitude)?\b", "altitude": r"(elev(ation)?|altitude)\b"}
# A unit in brackets, which may itself be the square of one in brackets.
BRACKETS = re.compile(r"[\[(](\([^\[\]()]*\)\^?[2²]|[^\[\]()]*)[\])]")
# pvlib's name for each quantity of the weather, and what the formats call it.
WEATHER_NAMES = {
    "ghi": (
        "ghi", "G(h)", "global horizontal irradiance", "global horizontal radiation", "shortwave radiation",
        "FG_LBERG", "GS_10", "ALLSKY_SFC_SW_DWN", "swgdn", "radiation surface",
    ),
    "dni": (
        "dni", "Gb(n)", "direct normal irradiance", "direct normal radiation", "beam irradiance", "ALLSKY_SFC_SW_DNI",
    ),
    "dhi": (
        "dhi", "Gd(h)", "diffuse horizontal irradiance", "diffuse horizontal radiation", "diffuse irradiance",
        "diffuse radiation", "FD_LBERG", "DS_10", "ALLSKY_SFC_SW_DIFF",
    ),
    "temp_air": (
        "temp air", "dry-bulb", "dry bulb", "dry bulb temperature", "T2m", "air temperature", "ambient temperature",
        "temperature 2m", "TT_TU", "TT_10", "temperature",
    ),
    "wind_speed": ("wind speed", "Wspd", "WS10m", "wind speed 10m", "FF_10", "WG"),
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of data, all as wide as the header. `remarks` is the text around them.

    `above` and `below` are any further header rows, such as groups and units.
    """

    grid: Grid
    header: list[str]
    header_line: int | None
    rows: Rows
    lines: list[int]
    remarks: list[list[Any]] = field(default_factory=list)
    above: list[list[str]] = field(default_factory=list)
    below: list[list[str]] = field(default_factory=list)
    conventions: Conventions = field(default_factory=Conventions)
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, key: Any, work: Callable[[], _T]) -> _T:
        """The result of some work on the table, which all of its series share."""
        if key not in self._known:
            self._known[key] = work()
        found: _T = self._known[key]
        return found

    def error(self, message: str, row: int | np.integer | None = None) -> StudyError:
        return self.grid.error(message, None if row is None else self.lines[row])

    def refuse(self, wrong: Any, problem: Callable[[int], str]) -> None:
        """Raise the problem of the first row that is marked as wrong, if there is one."""
        for row in np.flatnonzero(wrong)[:1].tolist():
            raise self.error(problem(row), row)

    @cached_property
    def remark_lines(self) -> list[str]:
        return [", ".join(str(cell) for cell in row if not is_blank(cell))[:5000] for row in self.remarks]

    @cached_property
    def statements(self) -> list[tuple[str, str]]:
        """Each label in the remarks, made `normal`, with what follows its colon or stands beside or below it."""
        return list(_statements(self))

    def cells(self, index: int) -> list[Any]:
        return self.rows.column(index).tolist()

    def texts(self, index: int) -> list[str]:
        """A column of names. A spreadsheet may have turned one into a number."""
        return ["" if is_blank(cell) else str(cell).strip().removesuffix(".0") for cell in self.cells(index)]

    def row_names(self, index: int, kind: str) -> list[str]:
        """A column that names each row once. `kind` is what the message calls a row."""
        names = self.texts(index)
        is_wrong = [not name or name in names[:row] for row, name in enumerate(names)]
        self.refuse(is_wrong, lambda _: f"Each {kind} needs a name of its own.")
        return names

    def sample(self, index: int) -> list[Any]:
        """The first cells of a column, which show what kind it is."""
        return [row[index] for row in self.once("sample", lambda: self.rows[:20])]

    def labels(self, index: int) -> list[str]:
        """What all header rows say of a column, from the top."""
        return [row[index] for row in (*self.above, self.header, *self.below) if row[index]]

    def column(self, wanted: str | int) -> int:
        """By its header, by its words in several header rows, by its number from 1, or by a name for weather."""
        found = matches(self.header, wanted)
        if len(found) != 1 and (self.above or self.below):
            found = self._in_header_rows(wanted) or found
        if not found and re.fullmatch(r"[0-9]{1,9}", str(wanted)) and 1 <= int(wanted) <= len(self.header):
            return int(wanted) - 1
        if not found and self.conventions.name and (known := weather_column(self.header, wanted)) is not None:
            return known
        if len(found) == 1:
            return found[0]
        if found:
            listed = ", ".join(f"{index + 1} ({quoted(' '.join(self.labels(index)))})" for index in found)
            message = (
                f"The name {quoted(wanted)} fits the columns {listed}. Set 'column' to the full header or the number."
            )
        else:
            message = f"There is no column {quoted(wanted)}. {suggestion(wanted, filter(None, self.header))}"
        raise self.grid.error(message, self.header_line)

    def _in_header_rows(self, wanted: str | int) -> list[int]:
        """The columns for which the name joins some labels that follow each other."""
        names = {str(wanted), re.sub(r"\s*[/|,]\s*", " ", str(wanted))}
        found = []
        for index in range(len(self.header)):
            labels = self.labels(index)[:10]
            joined = [" ".join(labels[start:end]) for end in range(len(labels) + 1) for start in range(end)]
            found += [index] * any(matches(joined, name) for name in names)
        return found

    def unit(self, index: int) -> str | None:
        """Whatever stands where a unit would: in a row below the header, in brackets, or after a number."""
        below = next((row[index] for row in self.below if row[index]), "")
        in_brackets = BRACKETS.findall(below) or ([] if below else BRACKETS.findall(self.header[index]))
        in_cell = unit_in(self.rows[0][index]) if len(self.rows) else None
        return (in_brackets[-1].strip() if in_brackets else below) or in_cell

    def keep(self, positions: Array) -> Table:
        return replace(self, rows=self.rows.take(positions), lines=np.array(self.lines)[positions].tolist())

    def filtered(self, conditions: dict[str, str]) -> Table:
        table = self
        for name, wanted in conditions.items():
            cells, codes = table.rows.column(table.column(name)).distinct()
            seen = {cell: normal(cell).removesuffix(".0") for cell in cells}
            fitting = {cell for cell, text in seen.items() if text == normal(wanted)}
            fitting = fitting or {cell for cell, text in seen.items() if normal(wanted) in text}
            if len({seen[cell] for cell in fitting}) != 1:
                reason = "Several kinds of row have" if fitting else "No row has"
                raise self.error(f"{reason} {quoted(wanted)} under {quoted(name)}. {suggestion(wanted, seen)}")
            table = table.keep(np.flatnonzero(np.array([cell in fitting for cell in cells])[codes]))
        return table

    def numbers(self, index: int, decimal: str | None) -> tuple[Any, dict[int, str]]:
        """A column's values, NaN where a cell is empty, and by position what is wrong with the others."""
        cells = self.rows.column(index)
        mark = decimal or shown_mark(cells) or self._mark_of_all_columns
        return column_values(cells, mark, commas_separate=self.grid.separator == ",")

    def checked_numbers(self, index: int, decimal: str | None, may_be_empty: bool) -> Array:
        """As `numbers`, but the first cell that is wrong is refused."""
        values, wrong = self.numbers(index, decimal)
        is_wrong = np.isin(np.arange(len(values)), list(wrong)) if may_be_empty else np.isnan(values)
        self.refuse(is_wrong, lambda row: f"In {quoted(self.header[index])}, {wrong.get(row, 'a cell is empty')}.")
        return np.asarray(values)

    @cached_property
    def _mark_of_all_columns(self) -> str | None:
        return shown_mark(Cells.of([cell for row in self.rows[:2000] for cell in row]))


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


def stated_numbers(table: Table, label: str) -> Iterator[tuple[str, float]]:
    """Each number whose label begins as a regular expression does, after that label."""
    for name, value in table.statements:
        if re.match(label, name) and (found := readings(value)):
            yield name, min(found.values(), key=abs)


def stated_place(table: Table) -> dict[str, float]:
    """Those of `latitude`, `longitude` and `altitude` that a file gives. North and east are positive."""
    place = {}
    for key, label in _PLACE.items():
        for name, number in stated_numbers(table, label):
            place[key] = -abs(number) if re.search(r"deg [ws]\b", name) else number
            break
    remarks = " ".join(table.remark_lines)
    for key in ("latitude", "longitude"):
        if key not in place and (found := re.search(rf"(?i)\b{_PLACE[key]}[: ]+(?P<degrees>-?\d+\.\d+)", remarks)):
            place[key] = float(found["degrees"])
    return place | dict(table.conventions.place)


def stated_marker(table: Table) -> float | None:
    """The number that the file says it writes for a missing value. A count of such values is none."""
    found = stated_numbers(table, r".*(missing|no ?(value|data)|fill ?value|fehlwert|fehlkennung)")
    return next((number for _, number in found if number < 0 or re.fullmatch(r"9{3,}(\.9*0?)", str(number))), None)


def said_of(table: Table, index: int) -> list[str]:
    """What the remarks say of one column, as in "time in UTC", "P: power (W)" or "GHI Units" above "W/m2"."""
    name = table.header[index]
    if not name:
        return []
    said = [value for label, value in table.statements if label in (normal(name), f"{normal(name)} units")]
    sentence = re.compile(rf"(?<![\w.]){re.escape(name)} (?:is )?in ([^,;]+)")
    return said + [found for line in table.remark_lines for found in sentence.findall(line)]


def normal(text: Any) -> str:
    """Header text without the differences that people do not see."""
    plain = unicodedata.normalize("NFKC", "" if text is None else str(text)).casefold()
    return re.sub(r"[\s_\u200b]+", " ", plain).strip(" #")


def matches(header: list[Any], wanted: str | int) -> list[int]:
    """Columns with this header: exactly, or but for case and spaces, or but for a unit in brackets."""
    text = normal(wanted)
    joined = text.replace(" ", "")
    for same in (
        lambda cell: str(cell) == str(wanted),
        lambda cell: normal(cell) == text,
        lambda cell: normal(cell).replace(" ", "") == joined,
        lambda cell: any(normal(cell[: at.start()]).replace(" ", "") == joined for at in BRACKETS.finditer(cell)),
        lambda cell: "]" in text and normal(cell).startswith(text),
    ):
        if found := [index for index, cell in enumerate(header) if not is_blank(cell) and same(str(cell))]:
            return found
    return []


def weather_column(header: list[str], wanted: str | int) -> int | None:
    """The column with the quantity of the weather that has this name in any format."""
    for names in WEATHER_NAMES.values():
        if normal(wanted) in map(normal, names):
            return next((found[0] for name in names if len(found := matches(header, name)) == 1), None)
    return None
