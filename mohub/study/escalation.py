"""Which costs rise faster than inflation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from mohub.errors import Key, quoted, suggestion
from mohub.modelling.objectives import priced_kind
from mohub.study.study_keys import StudyKeys

# The kinds of cost that follow a market's prices, and those that are no running costs of a component.
_PRICES = {"import": "price", "tiers": "price", "net_metering": "price", "export": "export_price"}
_NEVER = ("capital", "grant", "escalation")


def _rates(study: StudyKeys) -> dict[str, float]:
    rates = study.economics.escalation if study.economics else {}
    return {study.full_key(key): rate for key, rate in rates.items()}


def escalation_of(study: StudyKeys, entry: Mapping[str, Any]) -> float:
    """The yearly rise of an entry in the accounts, given by its attributes. The narrowest key counts."""
    if not (rates := _rates(study)) or entry.get("account") != "cost" or entry["kind"] in _NEVER:
        return 0.0
    for name in study.pollutants:
        if entry["kind"] in (priced_kind(name), f"{name}_embodied"):
            return rates.get(f"pollutants.{name}.price", 0.0)
    owner = entry["component"]
    keys = [f"{owner}.{_PRICES.get(entry['kind'])}", owner]
    keys += [name for name, offer in study.catalogues.items() if owner in offer.sizes]
    return next((rates[f"components.{key}"] for key in keys if f"components.{key}" in rates), 0.0)


def escalation_problems(study: StudyKeys) -> Iterator[tuple[Key, str]]:
    markets = [name for name, component in study.components.items() if component.is_supply_point()]
    known = [*study.components, *study.catalogues]
    known += [f"{market}.{key}" for market in markets for key in ("price", "export_price")]
    known += [f"pollutants.{name}.price" for name in study.pollutants]
    for key in study.economics.escalation if study.economics else ():
        short = study.full_key(key).removeprefix("components.")
        if short not in known:
            problem = f"names {quoted(key)}, which is no component, price of a market or pollutant's price."
            yield ("economics", "escalation", key), f"{problem} {suggestion(short, known)}"
