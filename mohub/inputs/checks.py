"""Mistakes that show only once the whole study and its series are at hand."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mohub.errors import Key, dotted, quoted, suggestion
from mohub.inputs.fuel_emissions import fuel_warnings
from mohub.inputs.inputs import Inputs
from mohub.modelling.objectives import BUILT_IN_OBJECTIVES
from mohub.modelling.sizes import Size
from mohub.networks.expansion import expanded
from mohub.schema import SeriesName, Span, Steps
from mohub.series.units import POSSIBLE
from mohub.study.binding import along

Found = Iterator[tuple[Key, str]]


def faults(inputs: Inputs) -> Found:
    """Each key at fault, with a sentence that goes on from its path."""
    for check in (_values, _supplies, _objectives, _windows, _modes):
        yield from check(inputs)


def _values(inputs: Inputs) -> Found:
    steps = inputs.study.horizon.steps
    for at, value, quantity in inputs.keys:
        if isinstance(value, Steps) and len(value.values) != steps:
            yield ("components", *at), f"has {len(value.values)} values, but the horizon has {steps} steps."
        if isinstance(value, SeriesName) and value.name in inputs.readings:
            values = inputs.readings[value.name].values
            if breach := quantity.breach(values.min(), values.max()):
                worst = np.argmin(values) if quantity.breach(values.min(), values.min()) else np.argmax(values)
                where = f"the series {quoted(value.name)} at {inputs.timeline.label(int(worst))}"
                yield ("components", *at), f"{breach}, as in {where}."


def _supplies(inputs: Inputs) -> Found:
    components = inputs.study.components
    supplied = {c.place(carrier) for c in components.values() for carrier in c.supplies()} | inputs.study.carried
    for name, component in components.items():
        for carrier in component.needs():
            if component.place(carrier) not in supplied and not component.runs_without_supply():
                yield (
                    ("components", name),
                    f"needs {quoted(carrier)}, but that carrier has no supply. "
                    f"Add a market, generator or converter for it.",
                )


def _objectives(inputs: Inputs) -> Found:
    study = inputs.study
    known = list(inputs.objectives)
    named: list[tuple[Key, str]] = [(("objectives", number), name) for number, name in enumerate(study.objectives)]
    named += [(("limits", name), name) for name in study.limits]
    named += [(("pathway", "limits", name), name) for name in (study.pathway.limits if study.pathway else ())]
    for at, name in named:
        if name not in known:
            yield at, f"names {quoted(name)}, which is no objective. {suggestion(name, known)}"
    if study.risk and (study.risk.of == "cvar" or study.risk.of not in known):
        yield ("risk", "of"), f"cannot be {quoted(study.risk.of)}. {suggestion(study.risk.of, set(known) - {'cvar'})}"
    for at in inputs.factors:
        if at[-1] in (*BUILT_IN_OBJECTIVES, "gap"):
            yield ("components", *at), "has the name of an objective. Rename the pollutant."


def _windows(inputs: Inputs) -> Found:
    for at, listed in inputs.windows.items():
        if not inputs.timeline.dated and any(isinstance(window, Span) for window in listed):
            yield ("components", *at), "has time stamps, which need 'horizon.start'."
    for name, component in () if inputs.timeline.dated else inputs.study.components.items():
        for at in component.calendar_keys():
            yield ("components", name, *at), "needs 'horizon.start'."


def _modes(inputs: Inputs) -> Found:
    study = inputs.study
    risky = "cvar" in (*study.objectives, *study.limits)
    if study.networks and study.rolling:
        yield ("networks",), "cannot be combined with 'rolling'."
    if study.has_cases and study.rolling:
        yield ("rolling",), "follows one forecast, so it cannot be combined with a pathway or futures."
    if study.flexibility and study.periods:
        yield ("flexibility",), "cannot be combined with 'periods'."
    if "flexibility" in (*study.objectives, *study.limits) and not study.flexibility:
        yield ("objectives",), "names 'flexibility', which needs the section 'flexibility'; '{}' will do."
    if study.periods:
        steps = study.periods.length / study.horizon.step
        if abs(steps - round(steps)) > 1e-6 or not 1 <= round(steps) <= study.horizon.steps:
            yield ("periods", "length"), "must be a whole number of steps, and no longer than the horizon."
        for name in (*study.periods.keep_highest, *study.periods.keep_lowest):
            if name not in study.series:
                yield ("periods",), f"names {quoted(name)}, which is no series. {suggestion(name, study.series)}"
    if study.rolling and not study.periods:
        if len(study.objectives) > 2:
            yield ("rolling",), "traces fronts of at most two objectives. Put the others under 'limits'."
        if risky:
            yield (
                ("rolling",),
                "cannot follow 'cvar', which is that of the whole horizon. 'mohub backtest' can, by day.",
            )
        for at, cure in undecided(inputs):
            yield at, f"cannot be decided window by window. Add 'periods', or {cure}."


def undecided(inputs: Inputs) -> Found:
    """Each size and closure that is left to the optimiser, with how to settle it."""
    for at, _, _ in inputs.keys:
        section = along(inputs.study.components[str(at[0])], at[1:])[-1]
        if at[-1] == "max" and isinstance(section, Size) and section.chosen is None:
            yield ("components", *at[:-1]), "set 'chosen'"
    for name, component in inputs.study.components.items():
        if at := component.closing_key():
            yield ("components", name, *at), "set it to false"


def warnings(inputs: Inputs) -> Iterator[str]:
    """Data that is allowed, but is more likely a slip than meant."""
    for name, reading in inputs.readings.items():
        yield from (f"series.{name}: {note}" for note in reading.notes)
    zones = {reading.source["timezone"] for reading in inputs.readings.values() if "timezone" in reading.source}
    if len(zones) > 1 and inputs.timeline.dated and inputs.timeline.zone is None:
        yield "The files keep different clocks, and each reads 'horizon.start' on its own. Set 'horizon.timezone'."
    for component in inputs.components():
        yield from (f"components.{component.name} {warning}" for warning in component.warnings())
    yield from _unit_slips(inputs)
    yield from fuel_warnings(inputs)
    table_notes: list[str] = []
    expanded(inputs.study.origin.data, inputs.study.origin.folder, table_notes)
    yield from table_notes
    yield from (note for offer in inputs.study.catalogues.values() for note in offer.notes)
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
        values = inputs.series[value.name] if isinstance(value, SeriesName) else getattr(value, "values", value)
        if not isinstance(values, float | tuple | np.ndarray) or not np.any(values):
            continue
        typical, highest, key = (
            float(np.median(np.abs(values))),
            float(np.max(values)),
            f"components.{'.'.join(map(str, at))}",
        )
        if at[1:] in (("price",), ("export_price",)) and familiar and typical and not 0.001 < typical * per_kwh < 8:
            yield (
                f"{key} is about {typical:.4g} {units.currency}/{energy}. "
                f"Is it in another unit, such as cents or per MWh?"
            )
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
