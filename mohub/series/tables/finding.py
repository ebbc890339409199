"""The header and the body within a grid, past title lines, comments, units rows and footers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from datetime import date, time
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mohub.series.tables.formats import conventions_of
from mohub.series.tables.grid import Grid
from mohub.series.tables.numbers import is_blank, is_missing, is_number
from mohub.series.tables.table import Table, matches
from mohub.series.timeline import Array

_TOP = 200
_COMMENT = re.compile(r"#|//|%\s|!|\*\*\*")
_SUMMARY = re.compile(r"(?i)(grand |sub)?total|sum|gesamt|mean\b|average|mittel|min(imum)?\b|max(imum)?\b|somme")
_DATE = re.compile(
    r"\d{1,4}[-./]\w{1,9}[-./]\d|\d\d?/\d\d? +\d\d?:|(19|20)\d{6}"
    r"|([A-Z][a-z]+,? )?(\d\d?\.? [A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? \d\d?,?) (19|20)\d\d\b"
)
_TIME_NAME = re.compile(r"(?i)(date|day|month|time|datum|tag|monat|zeit)\b")


def find_table(grids: list[Grid], column: str | int | None) -> Table:
    """The table that holds a column, among the sheets of a file."""
    filled = [grid for grid in grids if grid.rows.filled_widths.any()]
    if not filled:
        raise grids[0].error("The file is empty.")
    if len(filled) > 1:
        named = [g for g in filled if isinstance(column, str) and any(matches(row, column) for row in g.rows[:_TOP])]
        if len(named) > 1 or not isinstance(column, str):
            raise filled[0].error("Several sheets or packed files could be meant. Set 'sheet', or name the column.")
        filled = named or filled
    grid = filled[0]
    position, first = (0, 1) if grid.labelled else _Top(grid).header(column)
    if position not in grid.tables:
        table = _table(grid, position, first)
        grid.tables[position] = replace(table, conventions=conventions_of(table))
    found: Table = grid.tables[position]
    return found


def is_summary(row: list[Any]) -> bool:
    """Whether a row begins as a total or a comment does."""
    return _is_comment(row) or bool(_SUMMARY.match(str(row[0])))


def _is_comment(row: list[Any]) -> bool:
    return bool(row) and bool(_COMMENT.match(str(row[0]))) and not is_missing(row[0])


def _is_data(cell: Any) -> bool:
    if isinstance(cell, date | time) or is_number(cell):
        return True
    return bool(re.match(r"\d{1,8}[-./:]\w|\d\d?\s+[-–]\s+\d", str(cell)))


def _is_date(cell: Any) -> bool:
    return isinstance(cell, date) or bool(_DATE.match(str(cell)))


def _heads_dates(row: list[Any], below: list[Any]) -> bool:
    """Whether a row with numbers in it is a header even so, because it has no date where the next row has one."""
    if any(map(_is_date, row[:3])) and not _TIME_NAME.match(str(row[0])):
        return False
    pairs = list(zip(row, below))
    return any(
        (_is_date(under) and not _is_data(cell) and not _is_date(cell))
        or (_TIME_NAME.match(str(cell)) and _is_data(under))
        for cell, under in pairs[:8] + pairs[-1:]
    )


class _Top:
    """The first rows of a grid, in which the header is sought."""

    def __init__(self, grid: Grid) -> None:
        self.rows: list[list[Any]] = grid.rows[: 2 * _TOP]
        self.widths: list[int] = grid.rows.filled_widths[: 2 * _TOP].tolist()
        self.is_data = [any(_is_data(cell) for cell in row) for row in self.rows]
        if any(row and _is_data(row[0]) for row in self.rows):
            self.is_data = [is_data and not _is_comment(row) for row, is_data in zip(self.rows, self.is_data)]
        counts = Counter(width for width, is_data in zip(self.widths, self.is_data) if is_data)
        self.usual = max(counts, key=lambda width: (counts[width], width), default=1)

    @cached_property
    def runs(self) -> dict[int, int]:
        """The length of each run of data, by its first row."""
        runs: dict[int, int] = {}
        start = None
        for position, row in enumerate(self.rows):
            if self.is_data[position] and (start is not None or self.widths[position] == self.usual):
                start = position if start is None else start
                runs[start] = runs.get(start, 0) + 1
            elif self.widths[position] and not _is_comment(row):
                start = None
        return runs

    def header(self, column: str | int | None) -> tuple[int | None, int]:
        """The header's row, if there is one, and the first row that may hold data."""
        position = self._naming(column) if isinstance(column, str) else None
        if position is not None:
            return position, position + 1
        first = max(self.runs, key=lambda start: self.runs[start], default=len(self.rows))
        while (earlier := self._before_a_repeated_header(first)) is not None:
            first = earlier
        position = self._above(first)
        return position, first if position is None else position + 1

    def _naming(self, column: str) -> int | None:
        """Of the rows that name a column, the last of those above the longest run of data. Comments come second."""
        named = [
            position
            for position, row in enumerate(self.rows[:_TOP])
            if len(row) >= self.usual and self.widths[position] >= self.usual - 1 and matches(row, column)
        ]
        headers = [p for p in named if not self.is_data[p] and self.rows.index(self.rows[p]) == p]

        def merit(position: int) -> tuple[int, bool, int]:
            length = next((length for start, length in self.runs.items() if start > position), 0)
            return length, not _is_comment(self.rows[position]), position

        if named and not self.is_data[named[0]] and not _is_comment(self.rows[named[0]]):
            headers = [p for p in headers if p == named[0] or merit(p)[0]]
        elif named and self.is_data[named[0]] and not any(merit(p)[0] for p in headers):
            return named[0]
        return max(headers, key=merit, default=next(iter(named), None))

    def _before_a_repeated_header(self, first: int) -> int | None:
        position = self._above(first)
        if position is None or (earliest := self.rows.index(self.rows[position])) == position:
            return None
        return next((start for start in self.runs if earliest < start < first), None)

    def _above(self, first: int) -> int | None:
        """The header of the run that starts in a row. Of several header rows, it is the first of the fullest."""
        if (position := self._with_numbers(first)) is not None:
            return position
        wide_enough = [p for p in range(first) if 2 * self.widths[p] > self.usual or self.is_data[p]]
        for candidates in ([p for p in wide_enough if not _is_comment(self.rows[p])], wide_enough):
            # Rows of data with fewer or more cells than usual may lie between the header and the run.
            while candidates and self.is_data[candidates[-1]]:
                last = candidates.pop()
                if self.widths[last] >= self.usual and _heads_dates(self.rows[last], self.rows[first]):
                    return last
            if candidates:
                return max(self._header_rows(candidates), key=self._filled)
        return None

    def _with_numbers(self, first: int) -> int | None:
        """A header that counts as data for its numbers, such as hours or the names of meters."""
        if first and not self.is_data[first - 1] and self._filled(first - 1) == self.usual > 2:
            return None
        filled = [p for p in range(first, len(self.rows)) if self.widths[p] and not _is_comment(self.rows[p])][:4]
        for position, below in pairwise(filled):
            if _heads_dates(self.rows[position], self.rows[below]):
                return position
            if any(map(_is_date, self.rows[position][:3])):
                break
        return None

    def _header_rows(self, candidates: list[int]) -> list[int]:
        """The last of the candidates, and up to two before it that belong to the same header."""
        block = candidates[-1:]
        for position in candidates[-2:-4:-1] if self.usual > 1 and not _is_comment(self.rows[block[0]]) else ():
            is_apart = position + 1 < block[0] and self._filled(block[0]) >= self.usual
            is_wider = self.widths[position] > max(self.usual, self.widths[block[-1]])
            if self.is_data[position] or is_apart or is_wider or str(self.rows[position][0]).endswith(":"):
                break
            block.insert(0, position)
        return block

    def _filled(self, position: int) -> int:
        return sum(not is_blank(cell) for cell in self.rows[position])


def _table(grid: Grid, position: int | None, first: int) -> Table:
    widths = grid.rows.filled_widths
    titles = [None] * widths[first : first + _TOP].max(initial=0) if position is None else grid.rows[position]
    width, remarks = len(titles), grid.rows[: first if position is None else position]
    below: list[list[Any]] = []
    body = first + np.flatnonzero(widths[first:] | grid.labelled)
    if not grid.labelled:
        while len(body) and _is_heading(row := grid.rows[body[0]], width, grid.rows[body[:2][-1]]):
            (remarks if _is_comment(row) else below).append(row)
            body = body[1:]
        lead, footers = grid.rows[body[0]] if len(body) else [], []
        while len(body) and _is_footer(row := grid.rows[body[-1]], lead, width):
            footers.append(row)
            body = body[:-1]
        remarks += footers[::-1]
        body = body[~_interruptions(grid, body, titles)]
    if not len(body):
        hint = " If the rows have several cells, set 'separator'." * (width == 1)
        line = grid.lines[min(first, len(grid.lines)) - 1]
        raise grid.error(f"There are no rows of numbers below the header.{hint}", line)
    if (long := body[widths[body] > width]).size:
        hint = " A decimal comma in a comma-separated file needs quotation marks." * (grid.separator == ",")
        at = long[0]
        raise grid.error(f"This row has {widths[at]} cells, but the header has {width}.{hint}", grid.lines[at])
    return Table(
        grid,
        header=_words(titles, width),
        header_line=None if position is None else grid.lines[position],
        rows=replace(grid.rows.take(body), width=width),
        lines=np.array(grid.lines)[body].tolist(),
        remarks=remarks,
        above=[] if position is None else _header_rows_above(grid, position, width),
        below=[_words(row, width) for row in below],
    )


def _words(row: list[Any], width: int) -> list[str]:
    return ["" if cell is None else " ".join(str(cell).split()) for cell in [*row, *[None] * width][:width]]


def _header_rows_above(grid: Grid, position: int, width: int) -> list[list[str]]:
    """Rows of words that have the table's columns. A group's name also covers the blank cells to its right."""
    found: list[list[str]] = []
    for at in range(position - 1, max(position - 6, -1), -1):
        row = grid.rows[at]
        if not 1 < grid.rows.filled_widths[at] <= width or len(row) < width - 1 or _is_comment(row):
            break
        if any(_is_data(cell) for cell in row):
            break
        found.insert(0, _words(row, width))
    for words in found[:-1] if len(found) > 1 and all(found[-1][1:]) else found:
        for index in range(2, width):
            words[index] = words[index] or words[index - 1]
    return found


def _is_heading(row: list[Any], width: int, following: list[Any]) -> bool:
    """Whether a row below the header is a further one, such as of units, or a comment."""
    if _is_comment(row) and (len(row) != width or _is_data(following[0])):
        return True
    if any(_is_data(cell) for cell in row):
        return False
    is_unit = bool(re.fullmatch(r"[\[(].*[\])]|[kMG]?Wh?|.+/.+|°.|%|-{3,}", str(row[0])))
    return width > 1 or (is_unit and not is_missing(row[0]))


def _is_footer(row: list[Any], first: list[Any], width: int) -> bool:
    """A last row that has no data, is a total without a date, or has words where the first row starts with a number."""
    if not any(_is_data(cell) for cell in row):
        return not (width == 1 and is_missing(row[0]))
    if is_summary(row) and any(_is_date(cell) and is_blank(own) for cell, own in zip(first, row)):
        return True
    return _is_data(first[0]) and not is_blank(row[0]) and not is_missing(row[0]) and not _is_data(row[0])


def _interruptions(grid: Grid, body: Array, titles: list[Any]) -> Array:
    """Which rows of the body are repeated headers, comments or subtotals."""
    found, leads = np.zeros(len(body), dtype=bool), grid.rows.at(body, 0)
    worded = np.flatnonzero(leads.matching(r"^\D" if titles[0] else r"^\D|^$"))
    words, codes = leads.take(worded).distinct()
    suspects = worded[np.array([word == titles[0] or is_summary([word]) for word in words], dtype=bool)[codes]]
    among_data = len(body) > 0 and _is_data(leads[0])
    for at, row in zip(suspects, grid.rows.take(body[suspects])):
        is_short = sum(not is_blank(cell) for cell in row) < len(titles) - 1
        is_note = _is_comment(row) and not row[0][1:2].isdigit() and is_short
        found[at] = row == titles or is_note or (is_summary(row) and not is_missing(row[0]) and among_data)
    return found
