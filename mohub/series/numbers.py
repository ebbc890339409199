"""Cells as numbers, under the decimal mark that the file itself shows."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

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
        if parts := pattern.fullmatch(shape["digits"]):
            value = factor * float(f"0{re.sub(r'[^0-9]', '', parts[1])}.{parts[2] or 0}{shape['power'] or ''}")
            if math.isfinite(value):
                values[mark] = value
    return values


def unit_in(cell: Any) -> str | None:
    """A unit written after the number in its cell."""
    shape = _SHAPE.fullmatch(cell) if isinstance(cell, str) and not cell[-1:].isdigit() else None
    return shape["unit"] if shape else None


def shown_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark that most of the cells which allow only one call for, among the first that do."""
    votes: list[str] = []
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and len(found := readings(cell)) == 1:
            votes.extend(found)
            if len(votes) > 50:
                break
    return max(".,", key=votes.count) if votes else None
