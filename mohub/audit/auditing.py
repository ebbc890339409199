"""The audit of one plan: its rules, its accounts entry by entry, and the totals that those add up to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Inputs
from mohub.inputs.periods import choice_of
from mohub.modelling.objectives import priced_kind
from mohub.modelling.records import Named, Place, usual_share_role
from mohub.networks.base import Conditions
from mohub.networks.sites import audit_networks
from mohub.schema import Total
from mohub.series.timeline import Array, Timeline
from mohub.study.investment import escalation_of, size_limits
from mohub.verification.calendar import Calendar, Unrolling
from mohub.verification.plants import Vintage
from mohub.verification.sheet import AuditSheet, MissingQuantity, Setting
from uncertainty import ScenarioSet

# An entry's attributes, and its amount in each scenario.
Entry = tuple[Mapping[str, Any], Array]


@dataclass(frozen=True)
class Audit:
    """What the audit found.

    Attributes:
        violations: Every rule that the plan breaks, and every stored figure that does not follow from the others.
        outcomes: Each objective's value in each scenario, worked out again.
        approximated: What holds as the periods were planned, but not where they meet on the real calendar.
        entries: The accounts, worked out again.
        purchases: What is built in the plan's year.
        cases: For a whole study, the audit of each future and year.
    """

    violations: list[str]
    outcomes: dict[str, Array]
    approximated: list[str] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    purchases: list[Vintage] = field(default_factory=list)
    cases: list[Audit] = field(default_factory=list)


def audit(
    hub: Inputs,
    scenarios: ScenarioSet,
    plan: xr.Dataset,
    *,
    real_calendar: bool = True,
    earlier: Sequence[xr.Dataset] = (),
) -> Audit:
    """Check one plan's quantities and accounts, and any totals and inputs that it states, apart from the model.

    With periods, `real_calendar` also carries the plan out on the real calendar, to find what they approximate. On a
    pathway, `earlier` has the plans of the listed years before this one.
    """
    study, timeline, choice = hub.study, hub.timeline, choice_of(hub.timeline)
    periods = choice or {"sequence": [0], "origins": [0]}
    unrolling = Unrolling(timeline.steps, np.array(periods["sequence"]), np.array(periods["origins"]), bool(choice))
    setting = Setting(
        Calendar(study.horizon), unrolling, study.units, study.discount_rate, hub.openings, hub.years, earlier
    )
    components = hub.components(scenarios.data, Timeline.of(study.horizon))

    sheet = _rules(AuditSheet(setting, plan), hub, scenarios, components)
    _stored_inputs(sheet, hub, scenarios)
    outcomes, entries = _accounts(sheet, hub)
    if not (real_calendar and sheet.approximates) or sheet.violations:
        return Audit(sheet.violations, outcomes, [], entries, sheet.purchases)
    real = _rules(AuditSheet(setting, plan, as_planned=False), hub, scenarios, components)
    planned, paid = (float(scenarios.probabilities @ each["cost"]) for each in (outcomes, _accounts(real, hub)[0]))
    if abs(paid - planned) > 1e-4 + 1e-5 * abs(planned):
        change = f"{paid - planned:+,.4g} {study.units.currency}"
        real.violations.append(f"Its starts and stops there change the cost by {change}.")
    return Audit([], outcomes, real.violations, entries, sheet.purchases)


def _rules(sheet: AuditSheet, inputs: Inputs, scenarios: ScenarioSet, components: list[Any]) -> AuditSheet:
    study = inputs.study
    for component in components:
        try:
            component.audit_plan(sheet)
        except MissingQuantity as missing:
            sheet.violations.append(f"{component.name}: the plan lacks {missing.args[0]}, which its audit needs.")
    audit_networks(sheet, study, Conditions(scenarios.data, inputs.timeline))
    for name, variable in sheet.plan.variables.items():
        _signs_and_other_flows(sheet, str(name), variable)
    for place, supplied in sheet.supplied.items():
        used, allowed = sheet.used[place], study.allows_surplus(place)
        sheet.at_most(place, "the balance", used, supplied)
        sheet.at_most(place, "the balance", supplied, used, not allowed)
        if allowed:
            sheet.equal(place, "the stored surplus", sheet.get(Named(place), "surplus") + used, supplied)
    for group in study.exclusive:
        for pair in combinations([name for name in dict.fromkeys(group) if name in sheet.active], 2):
            sheet.at_most(" and ".join(pair), "taking turns", np.minimum(*(sheet.active[name] for name in pair)), 0)
    for carrier, share in study.renewable_share.items():
        other, use = sheet.shares[carrier, "other_source"], -sheet.shares[carrier, "use"]
        if np.any(other):
            none = Total.model_construct(max=0.0, per=study.renewable_share_per)
            sheet.within_total(carrier, "the renewable share", none, other - (1 - share) * use, size=np.max(other))
    for limit in size_limits(study):
        taken = [sum(sheet.added.get((name, "size"), 0) * use for name, use in own.items()) for own in limit.options]
        sheet.at_most(limit.key, "the shared limit", sum(taken), np.inf if limit.max is None else limit.max)
        built = sum(amount > 1e-4 for amount in taken)
        sheet.at_most(limit.key, "the number that are built", built, np.inf if limit.at_most is None else limit.at_most)
    return sheet


def _signs_and_other_flows(sheet: AuditSheet, name: str, variable: xr.Variable) -> None:
    """A flow that no component has checked enters its balance as it is stored."""
    entry = variable.attrs
    is_flow = "sign" in entry and entry["role"] != "surplus"
    if "component" not in entry or not (is_flow or variable.dims[-1:] == ("time",)):
        return
    values = sheet.unrolling.quantity(xr.DataArray(variable))
    if not entry.keys() & {"signed", "negative"}:
        sheet.at_most(name, "the sign", -values, 0)
    if is_flow and name not in sheet.balanced:
        place = Place.of(entry["carrier"])
        sheet.add_flow(
            name, place, place.carrier, entry["sign"], values, usual_share_role(entry["role"], entry["sign"])
        )


def _stored_inputs(sheet: AuditSheet, inputs: Inputs, scenarios: ScenarioSet) -> None:
    given = {name: xr.DataArray(values, dims="time") for name, values in inputs.series.items()}
    given |= {inputs.name(label): scenarios.data[label] for label in scenarios.names}
    for name, values in given.items():
        if f"series.{name}" in sheet.plan.variables:
            sheet.confirm(Named("series"), name, sheet.data(values))


def _accounts(sheet: AuditSheet, inputs: Inputs) -> tuple[dict[str, Array], list[Entry]]:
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
