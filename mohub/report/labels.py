"""Names, numbers and tables as a client reads them, so that a page and a workbook show the same."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from mohub.study.plain_data import named_part
from mohub.study.search_keys import Risk
from mohub.study.study import Study

# From this many kg on, emissions are given in tonnes.
LARGE_EMISSIONS = 10_000
_UNSAID = ("size", "outputs", "components", "series", "catalogue", "models", "existing")
_ACRONYMS = re.compile(r"\b(pv|chp|co2|cop|ev)\b")
_ITEMS = {
    "import": "Energy",
    "export": "Exports",
    "fee": "Standing charge",
    "peak": "Demand charge",
    "imbalance": "Imbalances",
    "tiers": "Tiered prices",
    "net_metering": "Net metering",
}


def words(name: object) -> str:
    return _ACRONYMS.sub(lambda found: found[0].upper(), str(name).replace("_", " "))


def title(name: object) -> str:
    return words(name)[:1].upper() + words(name)[1:]


def key_title(study: Study, key: str) -> str:
    """`components.heat_pump.size.capital_cost` reads "Heat pump: capital cost"."""
    section, *parts = study.full_key(key).split(".")
    names = {"components": {*study.components, *study.catalogues}, "series": study.series}.get(section, ())
    owner, rest = named_part(names, parts) if parts else (section, [])
    rest = [{"chosen": "added"}.get(part, part) for part in rest if part not in _UNSAID]
    owner = owner if section in ("components", "series", "pollutants") or not parts else f"{section} of {owner}"
    return title(owner) + f": {words(' '.join(rest))}" * bool(rest)


def size_title(label: str) -> str:
    """`battery.power_size` reads "Battery power"."""
    owner, _, key = label.rpartition(".")
    return title(f"{owner} {key.removesuffix('size')}".strip(" _"))


def item_title(kind: str) -> str:
    return _ITEMS.get(kind) or (f"Demand charge, {words(kind[5:])}" if kind.startswith("peak_") else title(kind))


def mass_unit(amounts: Iterable[float | None]) -> tuple[str, float]:
    """The unit for some emissions, and how many kg it is."""
    return ("t", 1000.0) if any(abs(amount or 0) >= LARGE_EMISSIONS for amount in amounts) else ("kg", 1.0)


def design_units(study: Study) -> dict[str, str]:
    """The units of the figures that `Results.sizes` has beside the sizes."""
    money = dict.fromkeys(("investment", "npv", "annual_cost", "annual_running_cost"), study.units.currency)
    return money | {"annual_emissions": "kg", "payback_years": "years"}


def listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def span(study: Study, objective: str) -> str:
    """The time that an objective's total is for, going on from its name."""
    if objective == "investment":
        return ""
    if not study.pathway:
        return " per year" if 364 <= study.horizon.steps * study.horizon.step / 24 <= 366 else ""
    of = (study.risk or Risk()).of if objective == "cvar" else objective
    worth = " in present worth" if of == "cost" else ""
    return f"{worth} from {study.pathway.years[0]} to {study.pathway.last_year}"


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
