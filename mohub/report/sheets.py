"""Tables whose numbers know their units, so that a page and a workbook show the same."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any


@dataclass(frozen=True)
class Figure:
    """A number with so many decimals. The unit `%` stands for a share."""

    value: float | None
    unit: str = ""
    decimals: int = 0

    @classmethod
    def fitting(cls, value: float | None, unit: str = "") -> Figure:
        """With enough decimals for three digits, but no trailing zeros."""
        if value is None or not math.isfinite(value):
            return cls(None, unit)
        most = next((n for n in range(7) if abs(value) * 10**n >= 99.5), 6)
        return cls(value, unit, next(n for n in range(most + 1) if round(value, n) == round(value, most)))

    def __str__(self) -> str:
        if self.value is None or self.value != self.value:
            return "–"
        if self.unit == "%":
            return f"{round(100 * self.value, self.decimals) + 0.0:,.{self.decimals}f}%"
        return f"{round(self.value, self.decimals) + 0.0:,.{self.decimals}f} {self.unit}".strip()

    @property
    def number_format(self) -> str:
        digits = f"{0:.{self.decimals}f}"
        if self.unit == "%":
            return f"{digits}%"
        unit = self.unit.replace('"', "")
        return f'#,##{digits} "{unit}"' if self.unit else f"#,##{digits}"


@dataclass(frozen=True)
class Month:
    start: date

    def __str__(self) -> str:
        return f"{self.start:%b %Y}"


Cell = str | int | date | Month | Figure | None


@dataclass(frozen=True)
class Sheet:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    def as_text(self) -> dict[str, Any]:
        def shown(cell: Cell) -> str:
            return "" if cell is None else f"{cell.day} {cell:%b %Y}" if isinstance(cell, date) else str(cell)

        rows = [list(map(shown, row)) for row in self.rows]
        is_text = [all(isinstance(row[n], str | None) for row in self.rows) for n in range(len(self.columns))]
        return {"title": self.title, "columns": self.columns, "rows": rows, "note": self.note, "text": is_text}
