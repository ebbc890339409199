"""The audit of one plan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from mohub.audit import exchanges, stores, units
from mohub.audit.sheet import Sheet
from mohub.components import Chp, Converter, Demand, Fleet, Generator, Market, Solar, Storage, Wind
from mohub.formulation.assembly import positional
from mohub.inputs.inputs import Inputs
from mohub.series.timeline import Array
from uncertainty import ScenarioSet

_CHECKS: dict[type, Callable[[Sheet, Any], None]] = {
    Market: exchanges.market,
    Demand: exchanges.demand,
    Generator: exchanges.source,
    Solar: exchanges.source,
    Wind: exchanges.source,
    Converter: units.converter,
    Chp: units.chp,
    Storage: stores.storage,
    Fleet: stores.fleet,
}


@dataclass(frozen=True)
class Audit:
    """Every rule that the plan breaks, and its `cost`, `emissions` and `lost_load` in each scenario."""

    violations: list[str]
    outcomes: dict[str, Array]


def audit(hub: Inputs, scenarios: ScenarioSet, plan: xr.Dataset) -> Audit:
    """Check one plan's quantities, and any `total.*` that it states.

    What has no audit of its own is taken as recorded.
    """
    sheet = Sheet(hub, plan)
    checked = set()
    for component in hub.components(positional(scenarios.data)):
        if type(component) in _CHECKS:
            _CHECKS[type(component)](sheet, component)
            checked.add(component.name)
    for name, variable in plan.data_vars.items():
        _as_recorded(sheet, str(name), variable, variable.attrs.get("component") in checked)
    for place, net in sheet.net.items():
        gross = sheet.gross[place]
        sheet.at_most(place, "the balance", gross - net, gross)
        sheet.at_most(place, "the balance", gross, gross - net, not hub.study.allows_surplus(place))
    for group in hub.study.exclusive:
        for pair in combinations([name for name in dict.fromkeys(group) if name in sheet.active], 2):
            sheet.at_most(" and ".join(pair), "taking turns", np.minimum(*(sheet.active[name] for name in pair)), 0)
    for carrier, share in hub.study.renewable_share.items():
        _renewable_share(sheet, carrier, share)

    nothing, pollutants = np.zeros(len(scenarios)), hub.study.pollutants
    emitted = {kind: amount for (account, kind), amount in sheet.totals.items() if account == "emissions"}
    charges = sum(amount * pollutants[kind].price for kind, amount in emitted.items() if kind in pollutants)
    outcomes = {
        "cost": nothing + sheet.totals["cost", ""] + charges,
        "emissions": nothing + sum(amount * hub.weight(kind) for kind, amount in emitted.items()),
        "lost_load": nothing + sheet.totals["lost", ""],
    }
    for name, recomputed in outcomes.items():
        if f"total.{name}" in plan:
            sheet.equal("total", name, recomputed, plan[f"total.{name}"].values)
    return Audit(sheet.violations, outcomes)


def _renewable_share(sheet: Sheet, carrier: str, share: float) -> None:
    def energy(sign: int, *roles: str) -> Array:
        flows = [
            sheet.data(flow)
            for flow in sheet.plan.data_vars.values()
            if (flow.attrs.get("sign"), flow.attrs.get("carrier", "").split("@")[0]) == (sign, carrier)
            and flow.attrs["role"] in roles
        ]
        return sheet.over_horizon(sum(flows) * sheet.hours)

    allowed = (1 - share) * energy(-1, "demand", "conversion")
    sheet.at_most(carrier, "the renewable share", energy(1, "import", "generation", "conversion"), allowed)


def _as_recorded(sheet: Sheet, name: str, variable: xr.DataArray, checked: bool) -> None:
    entry = variable.attrs
    if variable.dims[-1:] == ("time",) and not entry.get("signed"):
        sheet.at_most(name, "the sign", -sheet.data(variable), 0)
    if checked or entry.get("role") == "surplus":
        return
    if "sign" in entry:
        sheet.flow(entry["carrier"], entry["sign"] * sheet.data(variable))
    priced_emissions = entry.get("account") == "cost" and entry["kind"] in sheet.hub.study.pollutants
    if entry.get("account") in ("cost", "emissions", "lost") and not priced_emissions:
        amounts = np.broadcast_to(sheet.data(variable), (*sheet.shape[:2], 1))[..., 0]
        kind = entry["kind"] if entry["account"] == "emissions" else ""
        sheet.totals[entry["account"], kind] += (amounts * sheet.repeats).sum(axis=0) / sheet.repeats.sum()
