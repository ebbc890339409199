"""Cells as numbers, under the decimal mark that the file itself shows."""

from __future__ import annotations

import math
import numbers
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mohub.errors import quoted
from mohub.series.tables.grid import Cells
from mohub.series.timeline import Array

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none", "#n/a", "#nv", "nat"}
_SHAPE = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])?\s?[€$£¥]?\s?(?P<inner>[-−])?"
    r"(?P<digits>[.,]?\d(?:[\d.,'’_\s]{0,40}\d)?\.?)(?P<power>[eE][-+]?\d{1,3})?"
    r"(?P<after>-)?\s?(?P<unit>%|[€$£¥]|[a-zA-Z°€$£][a-zA-Z°€$£/²³]{0,9})?(?(open)\))"
)
_VALID = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{other}'’_\s]\d{{2,3}})*[{other}'’_\s]\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}
_VOTES, _VOTING_ROWS = 50, 2000


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell)


def is_missing(cell: Any) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and cell.lower() in _MISSING)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(readings(cell))
    return isinstance(cell, numbers.Number) and not is_missing(cell)


def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that can read the text."""
    shape = _SHAPE.fullmatch(text.removeprefix("'"))
    if shape is None:
        return {}
    negative = shape["open"] or shape["after"] or shape["inner"] or (shape["sign"] or "+") != "+"
    factor = (-1 if negative else 1) * (0.01 if shape["unit"] == "%" else 1)
    values = {}
    for mark, pattern in _VALID.items():
        parts = pattern.fullmatch(shape["digits"])
        if parts and (not shape["power"] or not parts[1] or parts[1].isdecimal()):
            whole = "".join(filter(str.isdecimal, parts[1]))
            value = factor * float(f"0{whole}.{parts[2] or 0}{shape['power'] or ''}")
            if math.isfinite(value):
                values[mark] = value
    return values


def smallest_reading(cell: Any) -> float:
    """A number as a count or a stamp, for which no file shows a decimal mark."""
    return min(readings(cell).values()) if isinstance(cell, str) else float(cell)


def unit_in(cell: Any) -> str | None:
    """A unit written after the number in its cell."""
    shape = _SHAPE.fullmatch(cell) if isinstance(cell, str) and not cell[-1:].isdigit() else None
    return shape["unit"] if shape else None


def shown_mark(cells: Cells) -> str | None:
    """The decimal mark that most of the cells which allow only one call for, among the first that do."""
    votes: list[str] = []
    telling = cells.matching(r"[.,]")
    for begin in range(0, len(cells), _VOTING_ROWS):
        some = cells.take(begin + np.flatnonzero(telling[begin : begin + _VOTING_ROWS]))
        for cell in some.take(np.flatnonzero(~some.matching(r"^-?[1-9]\d{0,2}[.,]\d{3}$"))).tolist():
            if len(found := readings(cell)) == 1:
                votes.extend(found)
            if len(votes) > _VOTES:
                return max(".,", key=votes.count)
    return max(".,", key=votes.count) if votes else None


def column_values(cells: Cells, mark: str | None, commas_separate: bool) -> tuple[Array, dict[int, str]]:
    """The values, NaN where a cell is empty, and by position what is wrong with the others.

    Arrow converts the cells in the usual spellings. Each different one of the rest is read on its own.
    """
    values, done = np.full(len(cells), np.nan), cells.blank.copy()
    filled = np.flatnonzero(~done)
    unit = next((unit_in(cells[at]) for at in filled if is_number(cells[at])), None)
    if (is_object := cells.of_type(int, float)).any():
        values[is_object] = cells.take(np.flatnonzero(is_object)).tolist()
        done |= np.isfinite(values)
    sure_mark = mark or ("." if commas_separate else None)
    if unit is None and (usual := np.flatnonzero(cells.matching(_usual_spelling(sure_mark, bool(mark))))).size:
        text = cells.take(usual).text
        text = pc.replace_substring(text, "." if sure_mark == "," else ",", "")
        values[usual], done[usual] = pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy(), True
    rest = np.flatnonzero(~done)
    others, codes = cells.take(rest).distinct()
    read = [(np.nan, None) if is_missing(cell) else _value(cell, mark, unit, commas_separate) for cell in others]
    values[rest] = np.array([value for value, _ in read])[codes]
    return values, {at: problem for at, code in zip(rest.tolist(), codes.tolist()) if (problem := read[code][1])}


def _usual_spelling(mark: str | None, may_group: bool) -> str:
    groups = rf"|[1-9]\d{{0,2}}(\{'.' if mark == ',' else ','}\d{{3}}){{1,5}}" if may_group else ""
    fraction = rf"(\{mark}\d{{1,20}})?" if mark else ""
    return rf"^-?(\d{{1,20}}{groups}){fraction}([eE][-+]?\d\d?)?$"


def _value(cell: Any, mark: str | None, unit: str | None, commas_separate: bool) -> tuple[float, str | None]:
    if not isinstance(cell, str):
        usable = is_number(cell) and np.isfinite(float(cell))
        return (float(cell), None) if usable else (np.nan, f"{quoted(cell)} is not a finite number")
    found = readings(cell)
    if not found or unit_in(cell) != unit:
        return np.nan, f"{quoted(cell)} is not a number" + (" like the others in its column" if found else "")
    if mark is None and len(set(found.values())) > 1:
        if not commas_separate or "," in cell:
            choices = " or ".join(f"{value:g} (decimal: '{sign}')" for sign, value in found.items())
            return np.nan, f"{quoted(cell)} could be {choices}. Set 'decimal' to say which"
        mark = "."
    if mark is not None and mark not in found:
        return np.nan, f"{quoted(cell)} does not fit the decimal mark '{mark}' of the other cells"
    return found[mark or next(iter(found))], None
