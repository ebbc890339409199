"""From a study to its checked inputs, with the checks that refuse it before any model is built."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

from mohub.components import Market
from mohub.errors import Fault, Key, StudyError, UnboundedError, dotted, quoted, suggestion
from mohub.inputs.doubts import doubts
from mohub.inputs.history import forecasts_in_place
from mohub.inputs.inputs import Inputs
from mohub.modelling.objectives import BUILT_IN_OBJECTIVES
from mohub.modelling.sizes import Size
from mohub.schema import SeriesName, Span, Steps
from mohub.series.reader import SeriesReader
from mohub.series.timeline import Timeline
from mohub.series.years import Years
from mohub.study.binding import along
from mohub.study.investment_keys import Economics
from mohub.study.study import Study
from uncertainty import ScenarioSet

# Each key at fault, with a sentence that goes on from its path.
Found = Iterator[tuple[Key, str]]
# The least that one step of one vehicle or group takes: in a model that is being solved, and in a stored plan.
_BYTES_TO_SOLVE, _BYTES_TO_KEEP = 3000, 100


def prepare(study: Study, like: Inputs | None = None) -> Inputs:
    """Read the series on the whole horizon and run every check, raising all faults at once.

    Tables are not read again if they are in `like`, the inputs of a study with the same folder, units and horizon.
    """
    timeline = Timeline.of(study.horizon)
    reader = like.reader if like else SeriesReader(study.origin.folder, study.units)
    specs, notes = forecasts_in_place(study, reader, timeline)
    readings, faults = reader.read_all(specs, timeline)
    tables = {}
    for name, component in study.components.items():
        try:
            if (table := component.read_table(reader, timeline)) is not None:
                tables[name] = table
        except StudyError as error:
            faults += error.under(("components", name))
    years = Years(until=(study.economics or Economics()).years)
    inputs = Inputs(study, timeline, readings, reader, notes, years=years, tables=tables)
    for check in (_values, _supplies, _objectives, _windows, _modes):
        faults += [Fault(f"{dotted(key)} {message}", key) for key, message in check(inputs)]
    if faults:
        raise study.origin.error(*faults)
    inputs.warnings.extend(doubts(inputs))
    return inputs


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
                cure = "Add a market, generator or converter for it."
                yield ("components", name), f"needs {quoted(carrier)}, but that carrier has no supply. {cure}"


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
    named = (*study.objectives, *study.limits)
    if study.networks and study.rolling:
        yield ("networks",), "cannot be combined with 'rolling'."
    if study.has_cases and study.rolling:
        yield ("rolling",), "follows one forecast, so it cannot be combined with a pathway or futures."
    if study.flexibility and study.periods:
        yield ("flexibility",), "cannot be combined with 'periods'."
    if "flexibility" in named and not study.flexibility:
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
        if "cvar" in named:
            cure = "'mohub backtest' can, by day."
            yield ("rolling",), f"cannot follow 'cvar', which is that of the whole horizon. {cure}"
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


def refuse_unlimited_arbitrage(inputs: Inputs, scenarios: ScenarioSet) -> None:
    """The model caps unlimited markets at what the hub could use, which would hide a profit without end."""
    if inputs.study.limits or (inputs.study.pathway and inputs.study.pathway.limits):
        return
    if inputs.cases:
        for case in inputs.cases:
            refuse_unlimited_arbitrage(case.inputs, case.scenarios)
        return
    markets = [c for c in inputs.components(scenarios.data) if isinstance(c, Market)]
    pollutants = inputs.study.pollutants
    timeline = inputs.timeline

    def charge(market: Market) -> Any:
        return sum(factor * pollutants[name].price for name, factor in market.emissions.items() if name in pollutants)

    def first_step(condition: Any) -> str | None:
        steps = xr.DataArray(condition) & timeline.cut(np.ones(timeline.horizon.steps, dtype=bool))
        steps = steps.any("scenario") if "scenario" in steps.dims else steps
        hits = timeline.positions[steps.transpose(*timeline.coords).values]
        return timeline.label(int(hits[0])) if hits.size else None

    for buyer in markets:
        if buyer.size or buyer.peak_charges or buyer.tiers or (buyer.total and buyer.total.max is not None):
            continue
        unlimited = np.isinf(np.inf if buyer.max_import is None else buyer.max_import) & (buyer.available(timeline) > 0)
        price = buyer.price + charge(buyer)
        place = buyer.place(buyer.carrier)
        if inputs.study.allows_surplus(place) and (at := first_step(unlimited & (price < 0))):
            raise UnboundedError(
                f"The study is unbounded: at {at}, {buyer.name} pays for imports without limit, and {buyer.carrier} "
                "may be thrown away. Give it a 'max_import'."
            )
        for seller in (other for other in markets if other is not buyer and other.place(other.carrier) == place):
            if buyer.price_risk or seller.price_risk or seller.export_total:
                continue
            paid = seller.export_price + charge(seller) * seller.export_credit
            pays = paid * seller.efficiency * buyer.efficiency > price + 1e-12
            open_end = np.isinf(seller.max_export) & (seller.available(timeline) > 0)
            if at := first_step(unlimited & open_end & pays):
                raise UnboundedError(
                    f"The study is unbounded: at {at}, buying from {buyer.name} and selling to {seller.name} pays "
                    "without limit. Give one a 'max_import' or the other a 'max_export'."
                )


def usable_bytes() -> float:
    """The machine's memory, or less if this process or its container is held to less."""
    known = [float(psutil.virtual_memory().total + psutil.swap_memory().total)]
    with suppress(AttributeError):  # Not every system has this limit.
        limit = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        known.append(math.inf if limit == psutil.RLIM_INFINITY else limit)
    with suppress(OSError, ValueError):
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(known)


def refuse_oversized(inputs: Inputs, scenarios: int) -> None:
    """Refuse a model that this machine cannot hold. A few keys can ask for thousands of vehicles, so devices count."""
    study, timeline = inputs.study, inputs.timeline
    devices = inputs.devices
    steps = at_once = timeline.positions.size
    if study.rolling and not study.periods:
        at_once = min(timeline.whole_steps(study.rolling.window + study.rolling.look_ahead), steps)
    name = max(devices, key=lambda name: devices[name])
    needed = (sum(devices.values()) - len(devices)) * (at_once * _BYTES_TO_SOLVE + steps * scenarios * _BYTES_TO_KEEP)
    if needed > usable_bytes():
        raise inputs.error(
            ("components", name),
            f"has {devices[name]:,} vehicles or groups over {steps:,} steps and {scenarios:,} scenario(s). That needs "
            f"over {needed / 1e9:,.0f} GB of memory, past the limit of {usable_bytes() / 1e9:,.0f} GB here. Vehicles "
            "that are alike and have no 'min' power can be one group; 'rolling' and 'periods.count' also help.",
        )
