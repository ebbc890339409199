"""The audit of a plan over several years and futures: each by itself, and then what holds between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from mohub.audit.auditing import Audit, audit
from mohub.inputs.inputs import Inputs
from mohub.series.timeline import Array
from mohub.verification.sheet import ABSOLUTE, RELATIVE
from uncertainty import ScenarioSet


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
