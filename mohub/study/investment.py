"""What the keys of an investment case mean: values by year or by future, costs that rise, and shared limits."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from mohub.errors import Key, dotted, quoted, suggestion
from mohub.modelling.objectives import priced_kind
from mohub.schema import Quantity, Section, SeriesName, Share, Steps, Total
from mohub.study.binding import quantity_of, sections_in, value_at
from mohub.study.investment_keys import year_of
from mohub.study.plain_data import named_part
from mohub.study.study_keys import StudyKeys

# The sections that describe the hub. The others hold for all years and futures together.
_MAY_VARY = (
    "components.", "series.", "pollutants.", "renewable_share.", "networks.", "shared_limits.", "flexibility.",
    "uncertainty.inputs.", "uncertainty.outages.",
)  # fmt: skip
# The kinds of cost that follow a market's prices, and those that are no running costs of a component.
_PRICES = {"import": "price", "tiers": "price", "net_metering": "price", "export": "export_price"}
_NEVER = ("capital", "grant", "escalation")


@dataclass(frozen=True)
class Change:
    """A key in full, its one value or its values by year, and the place where the study gives those."""

    key: str
    given: Any
    at: Key

    @property
    def by_year(self) -> dict[int, float] | None:
        if not isinstance(self.given, Mapping):
            return None
        return dict(sorted((year_of(year), _number(value)) for year, value in self.given.items()))

    @property
    def is_in_shares(self) -> bool:
        return isinstance(self.given, Mapping) and any(map(_share, self.given.values()))

    def number_in(self, year: int) -> float:
        by_year = self.by_year or {}
        return float(np.interp(year, list(by_year), list(by_year.values())))

    def value_in(self, year: int, integer: bool = False) -> Any:
        if self.by_year is None:
            return self.given
        value = self.number_in(year)
        return f"{100 * value:.9f}%" if self.is_in_shares else round(value) if integer else value


def _share(value: Any) -> Share | None:
    if isinstance(value, str) and (found := re.fullmatch(r"\s*(\d{1,9}(?:\.\d*)?)\s*%\s*", value)):
        return Share(float(found[1]) / 100)
    return value if isinstance(value, Share) else None


def _number(value: Any) -> Any:
    return share.fraction if (share := _share(value)) else value


def changes_of(study: StudyKeys, future: str | None) -> list[Change]:
    """Those of the pathway, of which a future's own take the place."""
    paths = study.pathway.paths if study.pathway else {}
    listed = [Change(study.full_key(key), given, ("pathway", "paths", key)) for key, given in paths.items()]
    if future is not None:
        at, own = ("uncertainty", "futures", future, "set"), study.uncertainty.futures[future].values
        listed += [Change(study.full_key(key), given, (*at, key)) for key, given in own.items()]
    return list({change.key: change for change in listed}.values())


def all_changes(study: StudyKeys) -> list[Change]:
    listed = (change for future in (None, *study.uncertainty.futures) for change in changes_of(study, future))
    return list({change.at: change for change in listed}.values())


def change_problems(study: StudyKeys) -> Iterator[tuple[Key, str]]:
    for change in all_changes(study):
        try:
            _check(study, change)
        except ValueError as error:
            yield change.at, str(error)
    lists: dict[Key, Mapping[str, Any]] = {("pathway", "paths"): study.pathway.paths if study.pathway else {}}
    lists |= {("uncertainty", "futures", name, "set"): own.values for name, own in study.uncertainty.futures.items()}
    for at, listed in lists.items():
        first: dict[str, str] = {}
        for key in (key for key in listed if first.setdefault(study.full_key(key), key) != key):
            yield (*at, key), f"is the same key as {quoted(first[study.full_key(key)])}. Keep one."


def idle_changes(study: StudyKeys) -> Iterator[str]:
    """A sentence for each key that was set from outside the file, but that a path or every future sets again."""
    by_future = [
        {change.key: change for change in changes_of(study, own)} for own in study.uncertainty.futures or [None]
    ]
    for key in dict.fromkeys(study.origin.changed):
        if all(key in changes for changes in by_future):
            places = " and ".join(dict.fromkeys(dotted(changes[key].at) for changes in by_future))
            yield f"Setting {key} has no effect, because its values come from {places}."


def _check(study: StudyKeys, change: Change) -> None:
    value, quantity = numeric_key(study, change.key)
    if not change.key.startswith(_MAY_VARY):
        hint = " Limits by year go under 'pathway.limits'." * change.key.startswith("limits.")
        raise ValueError(f"holds for the study as a whole, so it cannot differ by year or future.{hint}")
    if change.given is None:
        raise ValueError("needs a value.")
    if not isinstance(change.given, Mapping):
        return
    if study.pathway is None:
        raise ValueError("has values by year, which need the section 'pathway'.")
    for given in (change.by_year or {}).values() or [change.given]:
        if isinstance(given, bool) or not isinstance(given, numbers.Real) or not math.isfinite(given):
            raise ValueError(f"must give a number for each year, not {quoted(given)}.")
    if change.is_in_shares and not (quantity.share and all(_share(own) or own == 0 for own in change.given.values())):
        raise ValueError("must be in shares in all years or in none." if quantity.share else "must be plain numbers.")
    if isinstance(value, SeriesName):
        raise ValueError(f"is no number, but the series {quoted(value.name)}. Give 'series.{value.name}.scale' a path.")
    if isinstance(value, Steps):
        raise ValueError("is no number, but a list. Make that a series, and give its 'scale' a path.")


def numeric_key(study: StudyKeys, key: str) -> tuple[Any, Quantity]:
    """A key's value in the study, and what it accepts.

    Raises:
        ValueError: There is no such key, or it is no number. The message goes on from the key.
    """
    node: Any = study
    annotation: Any = None
    parts, above = key.split("."), list[str]()
    while parts:
        if above == ["components"] and (found := named_part(study.catalogues, parts))[0] in study.catalogues:
            return _in_catalogue(study, *found)
        if node is None and (kinds := sections_in(annotation)):
            node = kinds[0].model_construct()
        name, parts = named_part(node, parts) if isinstance(node, dict) else (parts[0], parts[1:])
        node, annotation = _below(node, annotation, name, above)
        above.append(name)
    if quantity := quantity_of(getattr(annotation, "__metadata__", ())):
        return node, quantity
    if isinstance(node, Total) or (len(above) == 2 and above[0] == "pollutants") or above[-1].isdigit():
        return node, Quantity()  # A bare number is short for such a section, or is an entry of a list.
    raise ValueError("is no number, and only numbers can differ by year or future.")


def _below(node: Any, annotation: Any, name: str, above: list[str]) -> tuple[Any, Any]:
    """An entry, or None if the study leaves it out, and its type."""
    choices: Any = ()
    if isinstance(node, Section):
        choices = {field.alias or own: own for own, field in type(node).model_fields.items()}
        if name in choices:
            return getattr(node, choices[name], None), type(node).model_fields[choices[name]].rebuild_annotation()
    elif isinstance(node, dict):
        plain = annotation.__origin__ if hasattr(annotation, "__metadata__") else annotation
        choices, entry = node, get_args(plain)[-1]
        if name in node or above == ["pollutants"] or quantity_of(getattr(entry, "__metadata__", ())):
            return node.get(name), entry
    elif isinstance(node, tuple) and name.isdigit() and int(name) < len(node):
        return node[int(name)], None
    choices = choices if above else [*node.components, *node.catalogues, *choices]
    hint = f" {suggestion(name, choices)}" if choices else ""
    raise ValueError(f"is no key: {dotted(tuple(above)) if above else 'the study'} has no {quoted(name)}.{hint}")


def _in_catalogue(study: StudyKeys, name: str, parts: list[str]) -> tuple[Any, Quantity]:
    """The catalogue's own keys are checked when they are set. The others are those of each of its units."""
    if parts[:1] != ["catalogue"]:
        unit = next(iter(study.catalogues[name].models.values()))[0]
        return numeric_key(study, ".".join(["components", unit, *parts]))
    if parts[-1] not in ("price_factor", "price", "upkeep", "lifetime", "units", "at_most"):
        raise ValueError("cannot differ by year or future. A catalogue's prices can, as through 'price_factor'.")
    return None, Quantity(whole=parts[-1] in ("units", "at_most"))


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
