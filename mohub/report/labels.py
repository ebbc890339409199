"""A study's names and keys as a client reads them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from mohub.study.overrides import named_part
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
