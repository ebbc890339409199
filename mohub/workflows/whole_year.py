"""A design from typical periods, operated on every period of the horizon."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Clock, entry_count
from mohub.audit import Audit, audit
from mohub.formulation.context import BuildContext
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.inputs import Case, Inputs
from mohub.progress import Tracker
from mohub.results.summary import StoredPlan, Values
from mohub.series.timeline import Timeline
from mohub.simulation.policy import Aim, Policy, case_weights, operating_limits, operating_weights, priced_objectives
from mohub.simulation.simulating import simulate
from mohub.workflows.outcomes import Outcome

# The most coefficients that one future and year may have on all periods, without and with flow equations.
_MOST_ENTRIES = 20_000_000
_MOST_CURVED_ENTRIES = 2_000_000


class NotWorkedOut(Exception):
    """Why a design has no figures for the whole year, as the end of a sentence."""


def has_typical_periods(timeline: Timeline) -> bool:
    return timeline.sequence is not None and len(timeline.positions) < timeline.repeats


def refuse_too_large(formulation: Formulation) -> None:
    timeline = formulation.inputs.timeline
    problem = formulation.cases[0].problem
    entries = entry_count(problem) * timeline.repeats / len(timeline.positions)
    if entries > (_MOST_CURVED_ENTRIES if problem.curves else _MOST_ENTRIES):
        raise NotWorkedOut("the model of all periods and scenarios would be too large")


def on_the_whole_year(
    inputs: Inputs, cases: Sequence[Case], stored: StoredPlan, context: BuildContext, tracker: Tracker, clock: Clock
) -> Outcome:
    """With what is built and closed as it was planned, each future and year is a problem of its own.

    Futures that have been the same up to some year are solved once for it.
    """
    decided = stored.get("cases", [stored])
    cases = [_on_all_periods(case, own["first"]) for case, own in zip(cases, decided)]
    histories = [_history(cases[number - case.inputs.years.now : number + 1]) for number, case in enumerate(cases)]
    plans: list[xr.Dataset] = []
    audits: list[Audit] = []
    for number, case in enumerate(cases):
        alike = [other for other, history in enumerate(histories) if history == histories[number]]
        if alike[0] < number:
            plans.append(plans[alike[0]])
            audits.append(audits[alike[0]])
            continue
        chances = [cases[other].probability + 1e-300 for other in alike]
        planned = {
            name: float(np.average([decided[other]["values"][name] for other in alike], weights=chances))
            for name in decided[number]["values"]
        }
        plan = _operated(case, _aim(inputs, case, stored, planned), context, tracker, clock)
        with tracker.outside_the_limit():
            earlier = plans[number - case.inputs.years.now :]
            audits.append(audit(case.inputs, case.scenarios, plan, real_calendar=False, earlier=earlier))
        plans.append(plan)
    return Outcome(cases, plans, audits)


def _on_all_periods(case: Case, decisions: Mapping[str, Any]) -> Case:
    """A case on every period of its horizon, with what some decisions build and close."""
    design = {}
    for name, values in decisions.items():
        if name.endswith("size_added"):
            design[name] = np.where(np.ravel(values) > 1e-7, np.ravel(values), 0.0).tolist()
        elif name.endswith(".open"):
            design[name] = np.round(values).tolist()
    typical = case.inputs.timeline
    every = Timeline(typical.horizon, typical.real_positions.reshape(-1, typical.steps), np.arange(typical.repeats))
    return replace(case, inputs=replace(case.inputs, timeline=every, years=replace(case.inputs.years, design=design)))


def _history(past: Sequence[Case]) -> str:
    """All that the last of a future's years depends on."""
    design = {name: values[: len(past)] for name, values in past[-1].inputs.years.design.items()}
    return repr(([case.inputs.study.origin.data for case in past], design))


def _aim(inputs: Inputs, case: Case, stored: StoredPlan, planned: Values) -> Aim:
    """The plan's weights, under the year's limits and under its part of the study's.

    That part is what was `planned` for the case, with an even share of what the whole plan left unused.
    """
    limits = dict(case.inputs.yearly_limits)
    for name, limit in operating_limits(inputs, stored["values"]).items():
        unused = (limit - stored["values"][name]) / inputs.year_weights(name).sum()
        limits[name] = min(planned[name] + unused, limits.get(name, np.inf))
    weights = operating_weights(inputs, stored["weights"], stored["values"])
    return Aim(
        case_weights(inputs, weights, case.inputs.years.now),
        limits,
        room=inputs.study.solver.gap,
        targets={name: planned[name] for name in priced_objectives(inputs, stored["weights"])},
        is_close=True,
    )


def _operated(case: Case, aim: Aim, context: BuildContext, tracker: Tracker, clock: Clock) -> xr.Dataset:
    tracker.begin(f"the whole year{case.where}")
    with tracker.outside_the_limit():
        formulation = formulate(case.inputs, case.scenarios, replace(context, by_scenario=False, without_risk=True))
    simulation = simulate(Policy(aim), formulation, clock, tracker)
    if simulation.status == "infeasible":
        raise NotWorkedOut(
            f"it cannot serve every period{case.where}. Keep the peaks with 'keep_highest', or price lost load"
        )
    if simulation.solution is None or simulation.is_cut_off:
        raise NotWorkedOut("no time was left")
    with tracker.outside_the_limit():
        return simulation.case_plans()[0]
