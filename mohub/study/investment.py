"""What the keys of an investment case mean for the components: whose costs rise, and which sizes share a limit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mohub.errors import Key, quoted, suggestion
from mohub.modelling.objectives import priced_kind
from mohub.study.binding import value_at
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


@dataclass(frozen=True)
class SizeLimit:
    """Each of the `options` has its components, with what a unit of their size takes of `max`."""

    key: str
    options: list[dict[str, float]]
    max: float | None
    at_most: int | None


def size_limits(study: StudyKeys) -> Iterator[SizeLimit]:
    for name, offer in study.catalogues.items():
        options = [{unit: 1 / offer.sizes[unit] for unit in units} for units in offer.models.values()]
        yield SizeLimit(f"components.{name}.catalogue", options, offer.keys.units, offer.keys.at_most)
    for name, limit in study.shared_limits.items():
        options = [
            dict.fromkeys(units, float(use)) for part, use in limit.of.items() for units in _options(study, part)
        ]
        yield SizeLimit(f"shared_limits.{name}", options, limit.max, limit.at_most)


def _options(study: StudyKeys, name: str) -> list[list[str]]:
    """A name stands for a catalogue's models, one of those, or a component."""
    if name in study.catalogues:
        return list(study.catalogues[name].models.values())
    models = {f"{own} {m}": units for own, offer in study.catalogues.items() for m, units in offer.models.items()}
    return [models.get(name, [name])]


def size_problems(study: StudyKeys) -> Iterator[tuple[Key, str]]:
    sized = [name for name, component in study.components.items() if getattr(component, "size", None)]
    for name, limit in study.shared_limits.items():
        for part in (part for part in limit.of if _options(study, part)[0][0] not in sized):
            choices = [*study.catalogues, *sized]
            yield ("shared_limits", name, "of", part), f"is no component with a 'size'. {suggestion(part, choices)}"
    for name in (name for offer in study.catalogues.values() for name in offer.sizes):
        if value_at(study.components[name], rated := study.components[name].rated_key()):
            yield ("components", name, *rated), "would be there already. A model's own goes under its 'size'."
    for name, component in study.components.items():
        if getattr(getattr(component, "existing", None), "retires", None) and not study.pathway:
            yield ("components", name, "existing", "retires"), "needs the section 'pathway'."
