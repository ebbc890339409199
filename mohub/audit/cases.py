"""The audit of a plan over all years and futures: each by itself, what holds between them, its cash flows and bills."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mohub.audit.auditing import Audit, audit
from mohub.inputs.inputs import Case, Inputs
from mohub.series.timeline import Array
from mohub.study.investment import escalation_of
from mohub.verification.sheet import ABSOLUTE, RELATIVE
from uncertainty import ScenarioSet

# Each case of a study, with its audit.
Audited = Sequence[tuple[Case, Audit]]
_BILLED = ("import", "export", "fee", "tiers", "net_metering", "peak")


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
