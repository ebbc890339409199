"""Warnings on data that is allowed, but is more likely a slip than meant."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mohub.components.base import FuelFactors
from mohub.errors import dotted, quoted
from mohub.inputs.inputs import Inputs
from mohub.series.units import POSSIBLE

_FOSSIL = re.compile(
    r"gas|gaz|fuel|(?<!b)oil|öl|diesel|petrol|coal|coke|kohle|lignite|l[np]g|cng|propane|butane|methane|ch4"
)
# These may rightly have no emission factor.
_CARBON_FREE = re.compile(r"bio|green|renew|wood|pellet|hydrogen|h2|ammonia|syn|sewage|landfill|waste|flue|exhaust")
_GREENHOUSE_GAS = re.compile(r"co2|ghg|carbon")
_NAMED = 3

Bookings = list[tuple[str, FuelFactors]]


def doubts(inputs: Inputs) -> Iterator[str]:
    for name, reading in inputs.readings.items():
        yield from (f"series.{name}: {note}" for note in reading.notes)
    zones = {reading.source["timezone"] for reading in inputs.readings.values() if "timezone" in reading.source}
    if len(zones) > 1 and inputs.timeline.dated and inputs.timeline.zone is None:
        yield "The files keep different clocks, and each reads 'horizon.start' on its own. Set 'horizon.timezone'."
    for component in inputs.components():
        yield from (f"components.{component.name} {warning}" for warning in component.warnings())
    yield from _unit_slips(inputs)
    yield from _fuel_warnings(inputs)
    yield from inputs.study.origin.notes
    for carrier, network in inputs.study.networks.items():
        for node in (node for node, keys in network.nodes.items() if keys.load):
            if (name := f"{carrier}_load_{node}") in (inputs.study.origin.data.get("components") or ()):
                yield f"components.{name} takes the place of node {node}'s passive load. Rename it to keep both."
    if "emissions" in (*inputs.study.objectives, *inputs.study.limits) and not inputs.factors:
        yield "No component has 'emissions', so the objective 'emissions' is always zero."


def horizon_warnings(inputs: Inputs) -> Iterator[str]:
    for component in inputs.components():
        for at, warning in component.horizon_warnings(inputs.time):
            yield f"{dotted(('components', component.name, *at))} {warning}"


def _unit_slips(inputs: Inputs) -> Iterator[str]:
    units = inputs.study.units
    per_kwh, energy = 1e3 / units.watts, units.energy
    familiar = units.currency.upper() in ("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "$", "€", "£")
    for at, value, _ in inputs.keys:
        values = inputs.forecast_of(value)
        if not isinstance(values, float | np.ndarray) or not np.any(values):
            continue
        typical = float(np.median(np.abs(values)))
        highest = float(np.max(values))
        key = f"components.{dotted(at)}"
        if at[1:] in (("price",), ("export_price",)) and familiar and typical and not 0.001 < typical * per_kwh < 8:
            price = f"{typical:.4g} {units.currency}/{energy}"
            yield f"{key} is about {price}. Is it in another unit, such as cents or per MWh?"
        elif at[-2] == "emissions" and at[-1] == "co2" and typical and not 0.002 < typical * per_kwh < 20:
            yield f"{key} is about {typical:.4g} kg/{energy}. Is it in another unit, such as grams or tonnes?"
        elif at[-1] == "irradiance" and not 2 < highest < 1600:
            yield f"{key} peaks at {highest:.4g}. It should be in W/m²."
        elif at[-1] == "speed" and typical > 18:
            yield f"{key} is about {typical:.3g}. Is it in km/h? Add 'unit: km/h' to its series."
        elif at[-1] == "speed" and highest > POSSIBLE["speed"][1]:
            yield f"{key} reaches {highest:.4g} m/s, which no wind does. If that marks a gap, list it under 'missing'."
        elif at[-1] == "efficiency" and typical > 15:
            yield f"{key} is {typical:.4g}. An efficiency is a factor such as 0.9, not a percentage."


def _fuel_warnings(inputs: Inputs) -> Iterator[str]:
    """Warnings on fuels whose emissions are counted nowhere, in part or twice.

    Only a study that counts some emissions gets any. A factor of 0 says that a fuel is meant to have none.
    """
    counted = {str(at[-1]) for at in inputs.factors}
    main = {name for name in counted if _GREENHOUSE_GAS.search(name.lower())} or counted
    by_carrier: dict[str | None, Bookings] = defaultdict(list)
    for component in inputs.components() if counted else ():
        for booking in component.fuel_factors():
            by_carrier[booking.carrier].append((component.name, booking))
    if unbooked := [name for name, own in by_carrier.pop(None, []) if not main & own.factors.keys()]:
        yield f"The emissions of what {_listed(unbooked)} burns are counted nowhere. Give it a 'fuel', or 'emissions'."
    for carrier, bookings in by_carrier.items():
        if _FOSSIL.search(str(carrier).lower()) or any(own.is_fuel for _, own in bookings):
            sources, burners = ([each for each in bookings if each[1].burns == burns] for burns in (False, True))
            if sources and burners and (warning := _fuel_warning(str(carrier), sources, burners, main)):
                yield warning


def _fuel_warning(carrier: str, sources: Bookings, burners: Bookings, main: set[str]) -> str | None:
    fuel, bought = f"The emissions of {quoted(carrier)} are counted", _listed([name for name, _ in sources])
    for pollutant in sorted({name for _, own in sources for name in own.factors}):
        where_bought, where_burnt = (_emitting(side, pollutant) for side in (sources, burners))
        if where_bought and where_burnt:
            return (
                f"{fuel} twice: {quoted(pollutant)} has a factor where bought ({_listed(where_bought)}) and where "
                f"burnt ({_listed(where_burnt)}). Remove one, unless the first covers only the supply chain."
            )
    without_source, without_burner = (
        [n for n, own in side if not main & own.factors.keys()] for side in (sources, burners)
    )
    if len(without_source) < len(sources):
        fossil = [name for name in without_source if not _CARBON_FREE.search(name.lower())]
        if not fossil:
            return None
        return f"{fuel} only in part: {_listed(fossil)} has no factor. Give it 'emissions', if only 0."
    if len(without_burner) == len(burners):
        if _CARBON_FREE.search(carrier.lower()):
            return None
        return f"{fuel} nowhere, though {_listed(without_burner)} burns it. Give {bought} 'emissions', if only 0."
    gaps = [f"{_listed(without_burner)} has no factor"] * bool(without_burner)
    gaps += [
        f"{quoted(name)} counts nothing for {own.left_out}" for name, own in burners if own.left_out and own.factors
    ]
    if gaps:
        return f"{fuel} only in part: {'; '.join(gaps[:_NAMED])}. To count all of it, move the factors to {bought}."
    return None


def _emitting(bookings: Bookings, pollutant: str) -> list[str]:
    return [name for name, own in bookings if np.any(np.asarray(own.factors.get(pollutant, 0)) > 0)]


def _listed(names: list[str]) -> str:
    different = list(dict.fromkeys(names))
    return ", ".join(map(quoted, different[:_NAMED])) + " and others" * (len(different) > _NAMED)
