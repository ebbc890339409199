"""The audit of the accounts, entry by entry, and of the totals that they add up to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Inputs
from mohub.modelling.objectives import priced_kind
from mohub.series.timeline import Array
from mohub.study.escalation import escalation_of
from mohub.verification.sheet import AuditSheet

# An entry's attributes, and its amount in each scenario.
Entry = tuple[Mapping[str, Any], Array]


def audit_accounts(sheet: AuditSheet, inputs: Inputs) -> tuple[dict[str, Array], list[Entry]]:
    """Compare the stored entries with those that were worked out. Returns each objective's outcomes, and the entries.

    An entry that no component has worked out is taken as stored.
    """
    shape = sheet.shape[0], len(sheet.unrolling.sequence)
    stored = {str(name): variable for name, variable in sheet.plan.variables.items() if "account" in variable.attrs}
    amounts = {name: _by_period(sheet, variable) for name, variable in stored.items()}
    about: dict[str, Any] = {name: variable.attrs for name, variable in stored.items()}
    worked_out = {}
    for (owner, account, kind, suffix), amount in sheet.entries.items():
        name = f"{owner}.{account}.{kind}{suffix}"
        worked_out[name], about[name] = amount, {"component": owner, "account": account, "kind": kind}
    for name, entry in list(about.items()):
        if entry["account"] == "emissions" and (keys := inputs.study.pollutants.get(entry["kind"])) and keys.price:
            kind = priced_kind(name.removeprefix(f"{entry['component']}.emissions."))
            charge = f"{entry['component']}.cost.{kind}"
            emitted = worked_out[name] if name in worked_out else amounts[name]
            worked_out[charge] = worked_out.get(charge, 0.0) + emitted * keys.price
            about[charge] = {**entry, "account": "cost", "kind": kind}

    for name, entry in list(about.items()):
        if growth := escalation_of(inputs.study, entry):
            rise, amount = f"{entry['component']}.cost.escalation", (amounts | worked_out)[name]
            worked_out[rise] = worked_out.get(rise, 0.0) + amount * (_levelised(sheet, growth) - 1)
            about[rise] = {**entry, "kind": "escalation"}

    entries = {name: np.broadcast_to(amount, shape) for name, amount in (amounts | worked_out).items()}
    gross: dict[str, float] = defaultdict(float)
    for name, amount in entries.items():
        gross[about[name]["account"]] += float(np.abs(amount).max())
    invested = np.full(shape[0], sum(each.price - each.grant for each in sheet.purchases), dtype=float)
    outcomes = {name: own.weight_of({"investment": 1}) * invested for name, own in inputs.objectives.items()}
    del outcomes["cvar"]
    for name, amount in entries.items():
        if sheet.as_planned:
            sheet.equal(name, "the stored amount", amounts.get(name, 0.0), amount, size=gross[about[name]["account"]])
        for objective in outcomes:
            outcomes[objective] += inputs.objectives[objective].weight_of(about[name]) * amount.mean(axis=1)
    for name, outcome in outcomes.items():
        if sheet.as_planned and f"total.{name}" in sheet.plan.variables:
            sheet.equal("total", name, outcome, sheet.plan.variables[f"total.{name}"].values, size=gross[name])
    return outcomes, [(about[name], amount.mean(axis=1)) for name, amount in entries.items()]


def _levelised(sheet: AuditSheet, growth: float) -> float:
    """The mean of a rising price over the years that the plan stands for, weighted by their discount factors."""
    years = sheet.setting.years
    ahead = np.arange(years.year, [*years.listed, years.until + 1][years.now + 1]) - years.listed[0] + 1.0
    return float(np.average((1 + growth) ** ahead, weights=(1 + sheet.setting.discount_rate) ** -ahead))


def _by_period(sheet: AuditSheet, entry: xr.Variable) -> Array:
    sizes = {dim: entry.sizes.get(dim, 1) for dim in ("scenario", "period")}
    table = entry.set_dims(sizes).transpose(*sizes)
    return table.values[:, sheet.unrolling.sequence] if "period" in entry.dims else table.values
