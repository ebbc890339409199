"""Warnings on fuels whose emissions are counted nowhere, in part or twice."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mohub.components.base import FuelFactors
from mohub.errors import quoted
from mohub.inputs.inputs import Inputs

_FOSSIL = re.compile(
    r"gas|gaz|fuel|(?<!b)oil|öl|diesel|petrol|coal|coke|kohle|lignite|l[np]g|cng|propane|butane|methane|ch4"
)
# These may rightly have no emission factor.
_CARBON_FREE = re.compile(r"bio|green|renew|wood|pellet|hydrogen|h2|ammonia|syn|sewage|landfill|waste|flue|exhaust")
_GREENHOUSE_GAS = re.compile(r"co2|ghg|carbon")
_NAMED = 3

Bookings = list[tuple[str, FuelFactors]]


def fuel_warnings(inputs: Inputs) -> Iterator[str]:
    """Only a study that counts some emissions gets any. A factor of 0 says that a fuel is meant to have none."""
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
            if sources and burners and (warning := _warning(str(carrier), sources, burners, main)):
                yield warning


def _warning(carrier: str, sources: Bookings, burners: Bookings, main: set[str]) -> str | None:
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
        return (
            f"{fuel} only in part: {_listed(fossil)} has no factor. Give it 'emissions', if only 0." if fossil else None
        )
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
