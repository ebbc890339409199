"""The header and the body within a grid, past title lines, units rows and footers."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, time
from typing import Any

import numpy as np

from mohub.errors import quoted, suggestion
from mohub.series import numbers
from mohub.series.grid import Grid
from mohub.series.numbers import is_blank, is_missing, is_number

_TOP = 200
_SUMMARY = re.compile(r"(?i)(#|(grand |sub)?total|sum|gesamt|mean\b|average|mittel|min(imum)?\b|max(imum)?\b|somme)")
# A unit in brackets, which may itself be the square of one in brackets.
_BRACKETS = re.compile(r"[\[(](\([^\[\]()]*\)\^?[2²]|[^\[\]()]*)[\])]")


def normal(text: Any) -> str:
    """Header text without the differences that people do not see."""
    plain = unicodedata.normalize("NFKC", "" if text is None else str(text)).casefold()
    return re.sub(r"[\s_\u200b]+", " ", plain).strip(" #")


@dataclass(frozen=True)
class Table:
    """Rows of data, all as wide as the header. `remarks` is the text around them."""

    grid: Grid
    header: list[str]
    header_line: int | None
    units: list[str]
    rows: list[list[Any]]
    lines: list[int]
    remarks: list[list[Any]]

    def cells(self, index: int) -> list[Any]:
        return [row[index] for row in self.rows]

    def column(self, wanted: str | int) -> int:
        found = matches(self.header, wanted)
        if not found and isinstance(wanted, int) and 1 <= wanted <= len(self.header):
            return wanted - 1
        if len(found) == 1:
            return found[0]
        if found:
            listed = ", ".join(f"{index + 1} ({quoted(self.header[index])})" for index in found)
            message = f"The name {quoted(wanted)} fits the columns {listed}. Give the full header or the number."
        else:
            message = f"There is no column {quoted(wanted)}. {suggestion(wanted, filter(None, self.header))}"
        raise self.grid.error(message, self.header_line)

    def unit(self, index: int) -> str | None:
        """The unit that the file states for a column."""
        in_header = _BRACKETS.findall(self.header[index])
        in_cell = numbers.unit_in(self.rows[0][index]) if self.rows else None
        return self.units[index].strip("[]() ") or (in_header[-1] if in_header else None) or in_cell

    def keep(self, positions: Any) -> Table:
        return replace(self, rows=[self.rows[i] for i in positions], lines=[self.lines[i] for i in positions])

    def filtered(self, conditions: dict[str, str]) -> Table:
        table = self
        for name, wanted in conditions.items():
            cells = table.cells(table.column(name))
            seen = {cell: normal(cell).removesuffix(".0") for cell in dict.fromkeys(cells)}
            fitting = {cell for cell, text in seen.items() if text == normal(wanted)}
            fitting = fitting or {cell for cell, text in seen.items() if normal(wanted) in text}
            if len({seen[cell] for cell in fitting}) != 1:
                reason = "Several kinds of row have" if fitting else "No row has"
                raise self.grid.error(f"{reason} {quoted(wanted)} under {quoted(name)}. {suggestion(wanted, seen)}")
            table = table.keep([i for i, cell in enumerate(cells) if cell in fitting])
        return table

    def numbers(self, index: int, decimal: str | None) -> tuple[Any, dict[int, str]]:
        """A column's values, NaN where a cell is empty, and by position what is wrong with the others."""
        cells = self.cells(index)
        mark = decimal or numbers.shown_mark(cells)
        if mark is None:
            mark = numbers.shown_mark(cell for row in self.rows[:2000] for cell in row)
        values, wrong = np.full(len(cells), np.nan), {}
        unit = next((numbers.unit_in(cell) for cell in cells if is_number(cell)), None)
        known: dict[Any, tuple[float, str | None]] = {}
        for position, cell in enumerate(cells):
            if not is_missing(cell):
                if cell not in known:
                    known[cell] = self._number(cell, mark, unit)
                values[position], problem = known[cell]
                if problem:
                    wrong[position] = problem
        return values, wrong

    def _number(self, cell: Any, mark: str | None, unit: str | None) -> tuple[float, str | None]:
        if not isinstance(cell, str):
            usable = is_number(cell) and np.isfinite(float(cell))
            return (float(cell), None) if usable else (np.nan, f"{quoted(cell)} is not a finite number")
        found = numbers.readings(cell)
        if not found or numbers.unit_in(cell) != unit:
            return np.nan, f"{quoted(cell)} is not a number" + (" like the others in its column" if found else "")
        if mark is None and len(set(found.values())) > 1:
            if self.grid.separator != "," or "," in cell:
                choices = " or ".join(f"{value:g} (decimal: '{sign}')" for sign, value in found.items())
                return np.nan, f"{quoted(cell)} could be {choices}. Set 'decimal' to say which"
            mark = "."
        if mark is not None and mark not in found:
            return np.nan, f"{quoted(cell)} does not fit the decimal mark '{mark}' of the other cells"
        return found[mark or next(iter(found))], None


def matches(header: list[Any], wanted: str | int) -> list[int]:
    """Columns with this header: exactly, or but for case and spaces, or but for a unit in brackets."""
    text = normal(wanted)
    for same in (
        lambda cell: str(cell) == str(wanted),
        lambda cell: normal(cell) == text,
        lambda cell: normal(cell).replace(" ", "") == text.replace(" ", ""),
        lambda cell: text in (normal(str(cell)[: bracket.start()]) for bracket in _BRACKETS.finditer(str(cell))),
        lambda cell: "]" in text and normal(cell).startswith(text),
    ):
        if found := [index for index, cell in enumerate(header) if not is_blank(cell) and same(cell)]:
            return found
    return []


def find_table(grids: list[Grid], column: str | int | None) -> Table:
    """The table that holds a column, among the sheets of a file."""
    filled = [grid for grid in grids if any(not is_blank(cell) for row in grid.rows for cell in row)]
    if not filled:
        raise grids[0].error("The file is empty.")
    named = [
        grid for grid in filled if isinstance(column, str) and any(matches(row, column) for row in grid.rows[:_TOP])
    ]
    if len(named) > 1 or (len(filled) > 1 and not isinstance(column, str)):
        raise filled[0].error("Several sheets could be meant. Set 'sheet', or name the column.")
    return _table((named or filled)[0], column)


def _is_data(cell: Any) -> bool:
    return isinstance(cell, date | time) or is_number(cell) or bool(re.match(r"\d{1,8}[-./:]\w", str(cell)))


def _width(row: list[Any]) -> int:
    return next((width for width in range(len(row), 0, -1) if not is_blank(row[width - 1])), 0)


def _header_position(grid: Grid, column: str | int | None) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row that may hold data."""
    if grid.labelled:
        return 0, 1
    top = grid.rows[: 2 * _TOP]
    data = [any(_is_data(cell) for cell in row) for row in top]
    widths = Counter(_width(row) for row, is_data in zip(top, data) if is_data)
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    if isinstance(column, str):
        for position, row in enumerate(top[:_TOP]):
            if len(row) >= usual and _width(row) >= usual - 1 and matches(row, column):
                return position, position + 1
    runs: dict[int, int] = {}
    start = None
    for position, row in enumerate(top):
        if data[position] and (start is not None or _width(row) == usual):
            start = position if start is None else start
            runs[start] = runs.get(start, 0) + 1
        elif _width(row):
            start = None
    first = max(runs, key=lambda position: runs[position], default=len(top))
    above = [position for position in range(first) if _width(top[position])][-3:]
    headers = [position for position in above if not data[position] and 2 * _width(top[position]) > usual]
    if not headers:
        return None, first
    position = headers[-1] if usual == 1 else max(headers, key=lambda p: sum(not is_blank(c) for c in top[p]))
    return position, position + 1


def _table(grid: Grid, column: str | int | None) -> Table:
    position, first = _header_position(grid, column)
    width = max((_width(row) for row in grid.rows[first : first + _TOP]), default=0)
    titles = [None] * width if position is None else grid.rows[position]
    header = ["" if cell is None else " ".join(str(cell).split()) for cell in titles]
    width = len(header)
    units, remarks = [""] * width, grid.rows[: first if position is None else position]
    body = [index for index in range(first, len(grid.rows)) if grid.labelled or _width(grid.rows[index])]
    if not grid.labelled:
        while body and _is_units_row(row := grid.rows[body[0]], width):
            units = [old or str(new or "") for old, new in zip(units, [*row, *[""] * width])]
            body.pop(0)
        while body and _is_footer(grid.rows[body[-1]], grid.rows[body[0]], width):
            remarks.append(grid.rows[body.pop()])
        body = [index for index in body if not _is_interruption(grid.rows[index], titles, grid.rows[body[0]])]
    if not body:
        raise grid.error("There are no rows of numbers below the header.", grid.lines[min(first, len(grid.lines)) - 1])
    rows = []
    for index in body:
        row = grid.rows[index]
        if len(row) > width and _width(row) > width:
            hint = " A decimal comma in a comma-separated file needs quotation marks." * (grid.separator == ",")
            raise grid.error(f"This row has {_width(row)} cells, but the header has {width}.{hint}", grid.lines[index])
        rows.append(row if len(row) == width else [*row, *[None] * width][:width])
    line = None if position is None else grid.lines[position]
    return Table(grid, header, line, units, rows, [grid.lines[index] for index in body], remarks)


def _is_units_row(row: list[Any], width: int) -> bool:
    if any(_is_data(cell) for cell in row):
        return False
    return width > 1 or (
        bool(re.fullmatch(r"[\[(].*[\])]|[kMG]?Wh?|.+/.+|°.|%|-{3,}", str(row[0]))) and not is_missing(row[0])
    )


def _is_footer(row: list[Any], first: list[Any], width: int) -> bool:
    """A last row that has no data, or has words or nothing where the first row starts with a number."""
    if not any(_is_data(cell) for cell in row):
        return not (width == 1 and is_missing(row[0]))
    return _is_data(first[0]) and not is_blank(row[0]) and not is_missing(row[0]) and not _is_data(row[0])


def is_summary(row: list[Any]) -> bool:
    """Whether a row begins as a total or a comment does."""
    return bool(_SUMMARY.match(str(row[0])))


def _is_interruption(row: list[Any], titles: list[Any], first: list[Any]) -> bool:
    """A repeated header, a comment or a subtotal."""
    lead = row[0]
    if not isinstance(lead, str) or lead[:1].isdigit():
        return False
    return row == titles or (is_summary(row) and not is_missing(lead) and _is_data(first[0]))
