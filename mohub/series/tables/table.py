"""A header with the rows of data below it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mohub.errors import quoted, suggestion
from mohub.series.tables import numbers
from mohub.series.tables.cells import Cells, Rows
from mohub.series.tables.conventions import Conventions
from mohub.series.tables.grid import Grid
from mohub.series.tables.names import BRACKETS, matches, normal, weather_column
from mohub.series.timeline import Array

_T = TypeVar("_T")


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

    @cached_property
    def remark_lines(self) -> list[str]:
        return [", ".join(str(cell) for cell in row if not numbers.is_blank(cell))[:5000] for row in self.remarks]

    def cells(self, index: int) -> list[Any]:
        return self.rows.column(index).tolist()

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
        in_cell = numbers.unit_in(self.rows[0][index]) if len(self.rows) else None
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
                raise self.grid.error(f"{reason} {quoted(wanted)} under {quoted(name)}. {suggestion(wanted, seen)}")
            table = table.keep(np.flatnonzero(np.array([cell in fitting for cell in cells])[codes]))
        return table

    def numbers(self, index: int, decimal: str | None) -> tuple[Any, dict[int, str]]:
        """A column's values, NaN where a cell is empty, and by position what is wrong with the others."""
        cells = self.rows.column(index)
        mark = decimal or numbers.shown_mark(cells) or self.once("mark", self._shown_mark)
        return numbers.column_values(cells, mark, commas_separate=self.grid.separator == ",")

    def _shown_mark(self) -> str | None:
        return numbers.shown_mark(Cells.of([cell for row in self.rows[:2000] for cell in row]))
