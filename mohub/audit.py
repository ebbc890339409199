"""Checks of a plan against its study, in plain numpy. They share the data with the model, but no equation.

Each future and year is checked by itself: its rules, its accounts entry by entry, and their totals. Then come what
holds between them, the cash flows and the bills.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Case, Inputs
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
from mohub.verification.sheet import ABSOLUTE, RELATIVE, AuditSheet, MissingQuantity, Setting
from uncertainty import ScenarioSet

# An entry's attributes, and its amount in each scenario.
Entry = tuple[Mapping[str, Any], Array]
_BILLED = ("import", "export", "fee", "tiers", "net_metering", "peak")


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


# Each case of a study, with its audit.
Audited = Sequence[tuple[Case, Audit]]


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


def audit_study(inputs: Inputs, scenarios: ScenarioSet, plan: xr.Dataset, *, real_calendar: bool = True) -> Audit:
    """As `audit`, for any study. Its `cases` are the audits of each future and year, or else the only one."""
    if not inputs.cases:
        found = audit(inputs, scenarios, plan, real_calendar=real_calendar)
        return Audit(found.violations, found.outcomes, found.approximated, cases=[found])
    plans, audits = case_plans(inputs, plan), list[Audit]()
    for number, (case, own) in enumerate(zip(inputs.cases, plans)):
        earlier = plans[number - case.inputs.years.now : number]
        audits.append(audit(case.inputs, case.scenarios, own, real_calendar=real_calendar, earlier=earlier))
    outcomes = {name: _over_the_years(inputs, audits, name) for name in inputs.objectives if name != "cvar"}
    violations = [f"in {case.title}, {text}" for case, own in zip(inputs.cases, audits) for text in own.violations]
    violations += [*_totals(plan, outcomes), *_limits(inputs, audits, outcomes), *_shared_decisions(inputs, plans)]
    approximated = [f"In {case.title}: {text}" for case, own in zip(inputs.cases, audits) for text in own.approximated]
    return Audit(violations, outcomes, approximated, cases=audits)


def case_plans(inputs: Inputs, plan: xr.Dataset) -> list[xr.Dataset]:
    """Each future and year's part of a plan, with the totals of its own horizon."""
    if not inputs.cases:
        return [plan]
    count, years, parts = len(inputs.cases[0].scenarios), inputs.years, []
    variables = {str(name): variable for name, variable in plan.data_vars.variables.items()}
    for name, objective in inputs.objectives.items():
        if years.is_pathway and (yearly := variables.pop(f"yearly.{name}", None)) is not None:
            variables[f"total.{name}"] = yearly * (1 if objective.is_investment else inputs.timeline.years)
    for future, year in np.ndindex(len(inputs.cases) // len(years.listed), len(years.listed)):
        place = {"year": year, "scenario": slice(future * count, (future + 1) * count)}
        own = {name: variable.isel(place, missing_dims="ignore") for name, variable in variables.items()}
        parts.append(xr.Dataset(own, {"scenario": np.arange(count), **inputs.timeline.coords}))
    return parts


def _over_the_years(inputs: Inputs, audits: Sequence[Audit], name: str) -> Array:
    """An objective in each future and scenario. A pathway's is added up year by year."""
    years, count = inputs.years, len(inputs.cases[0].scenarios)
    table = np.reshape([own.outcomes.get(name, np.zeros(count)) for own in audits], (-1, len(years.listed), count))
    if not years.is_pathway or inputs.objectives[name].is_investment:
        return table.sum(axis=1).ravel()
    total, discount = np.zeros(table[:, 0].shape), 1.0
    for year in range(years.listed[0], years.until + 1):
        discount /= 1 + inputs.study.discount_rate * (name == "cost")
        total += discount * table[:, sum(listed <= year for listed in years.listed) - 1] / inputs.timeline.years
    return total.ravel()


def _exceeds(value: Array | float, limit: Array | float, size: float = 0.0) -> bool:
    return bool(np.any(value - limit > ABSOLUTE + RELATIVE * np.maximum(np.abs(limit), size)))


def _totals(plan: xr.Dataset, outcomes: dict[str, Array]) -> Iterator[str]:
    for name, outcome in outcomes.items():
        if f"total.{name}" in plan.variables:
            off = np.abs(plan.variables[f"total.{name}"].values - outcome)
            if _exceeds(off, 0.0, float(np.abs(outcome).max())):
                yield f"total: {name} is off by {off.max():.4g}."


def _limits(inputs: Inputs, audits: Sequence[Audit], outcomes: dict[str, Array]) -> Iterator[str]:
    study = inputs.study
    for case, own in zip(inputs.cases, audits):
        for name, limit in study.pathway.limits_in(case.inputs.years.year).items() if study.pathway else ():
            share = 1 if inputs.objectives[name].is_investment else inputs.timeline.years
            largest = max(float(np.abs(other.outcomes[name]).max()) for other in audits) / share
            if _exceeds(reached := float(case.scenarios.probabilities @ own.outcomes[name]) / share, limit, largest):
                yield f"in {case.title}, pathway.limits.{name} is off by {reached - limit:.4g}."
    most = study.limits.get("investment", np.inf) if inputs.objectives["investment"].is_investment else np.inf
    if _exceeds(outcomes["investment"], most):
        yield f"in some future, limits.investment is off by {outcomes['investment'].max() - most:.4g}."


def _shared_decisions(inputs: Inputs, plans: Sequence[xr.Dataset]) -> Iterator[str]:
    """Until the future is known, all build and close the same."""
    pathway, count = inputs.study.pathway, len(inputs.years.listed)
    marks = {"opening", "built"}
    names = [str(name) for name, variable in plans[0].variables.items() if variable.attrs.keys() & marks]
    for position, year in enumerate(inputs.years.listed):
        if not (pathway and pathway.known_from and year >= pathway.known_from):
            for name in names:
                values = [float(plan.variables[name].values.max()) for plan in plans[position::count]]
                if _exceeds(max(values), min(values)):
                    yield f"{name} differs between futures{f' in {year}' * bool(pathway)}, before the future is known."


def audit_cash_flows(stated: Mapping[str, Any], plan: Audited, baseline: Audited) -> Iterator[str]:
    paid, avoided = _payments(plan), _payments(baseline)
    flows, rate = avoided - paid, plan[0][0].inputs.study.discount_rate
    allowed = ABSOLUTE + RELATIVE * float(np.abs([paid, avoided]).max())

    def worth(at: float) -> float:
        return float(np.polyval(flows[::-1], 1 / (1 + at)))

    if (off := np.abs(flows - stated["cash_flows"])).max() > allowed:
        yield f"the cash flow of year {off.argmax()} is off by {off.max():.4g}."
    if abs(worth(rate) - stated["npv"]) > allowed * len(flows):
        yield f"the net present value is off by {abs(worth(rate) - stated['npv']):.4g}."
    irr = stated["irr"]
    if irr is not None and abs(worth(irr)) > allowed * np.polyval(np.ones(len(flows)), 1 / (1 + irr)):
        yield f"the internal rate of return leaves a present worth of {worth(irr):.4g}."
    invested = sum(case.probability * (each.price - each.grant) for case, own in plan for each in own.purchases)
    if abs(invested - stated["investment"]) > allowed:
        yield f"the investment is off by {abs(invested - stated['investment']):.4g}."


def _payments(cases: Audited) -> Array:
    """What leaves the till at each year's end, with the builds as loans that their annuities pay off.

    All of a year's cost is paid as it is booked. A build is then paid at once in place of its annuities, each
    replacement adds to the loan, and what is still owed when its service ends is its residual value.
    """
    years, rate = cases[0][0].inputs.years, cases[0][0].inputs.study.discount_rate
    first, ends = years.listed[0], [*years.listed[1:], years.until + 1]
    paid = np.zeros(years.until + 2 - first)
    for case, found in cases:
        inputs, start = case.inputs, case.inputs.years.year - first
        ahead = np.arange(start, ends[inputs.years.now] - first) + 1
        for entry, amounts in found.entries:
            if entry["account"] == "cost" and entry["kind"] != "escalation":
                yearly = case.scenarios.probabilities @ amounts / inputs.timeline.years
                paid[ahead] += case.probability * yearly * (1 + escalation_of(inputs.study, entry)) ** ahead
        for each in found.purchases:
            life = each.keys.lifetime
            service = next((year for year in years.listed if year - each.year >= life), ends[-1]) - each.year
            repaid = each.price / _worth(rate, life) - each.grant / _worth(rate, max(life, service))
            own = np.zeros(service + 1)
            own[0] = owed = each.price - each.grant
            for year in range(1, service + 1):
                ages = life * np.arange(1, min(year + 1e-9, service - 1e-9 * life) // life + 1)
                renewed = each.price * np.sum((1 + rate) ** (year - ages[ages > year - 1 + 1e-9]))
                own[year] = renewed - repaid
                owed = owed * (1 + rate) + own[year]
            own[-1] -= owed
            paid[start : start + service + 1] += case.probability * own
    return paid


def _worth(rate: float, years: float) -> float:
    return float((1 - (1 + rate) ** -years) / rate if rate else years)


def audit_bills(billed: Mapping[tuple[str, int | None, str, str], float], cases: Audited) -> Iterator[str]:
    """Each item's months must add up to what the audit has charged for it."""
    missing: dict[tuple[str, int | None, str], float] = defaultdict(float)
    for case, found in cases:
        years, components = case.inputs.years, case.inputs.study.components
        for entry, amounts in found.entries:
            charges = getattr(components.get(entry["component"]), "peak_charges", None)
            if entry["account"] == "cost" and charges is not None and entry["kind"] in (*_BILLED, *charges):
                key = entry["component"], years.year if years.is_pathway else None, entry["kind"]
                missing[key] += case.probability * float(case.scenarios.probabilities @ amounts)
    size = max(map(abs, missing.values()), default=0.0)
    for (market, year, _, item), amount in billed.items():
        if (market, year, item) in missing:
            missing[market, year, item] -= amount
    for (market, _, item), off in missing.items():
        if _exceeds(abs(off), 0.0, size):
            yield f"{market}: the bill's item '{item}' is off by {abs(off):.4g}."
