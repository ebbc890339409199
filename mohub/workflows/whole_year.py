"""A design from typical periods, operated on every period of the horizon."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Clock, entry_count
from mohub.audit import audit
from mohub.formulation.context import BuildContext
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.inputs import Case
from mohub.results.summary import StoredPlan
from mohub.series.timeline import Timeline
from mohub.workflows.outcomes import Outcome, case_weights, read_cases, solved_closely
from mohub.workflows.progress import Tracker

# The most coefficients that one future and year may have on all periods, without and with flow equations.
_MOST_ENTRIES, _MOST_CURVED_ENTRIES = 20_000_000, 2_000_000


class NotWorkedOut(Exception):
    """Why a design has no figures for the whole year, as the end of a sentence."""


def has_typical_periods(timeline: Timeline) -> bool:
    return timeline.sequence is not None and len(timeline.positions) < timeline.repeats


def refuse_too_large(formulation: Formulation) -> None:
    timeline, one = formulation.inputs.timeline, formulation.cases[0]
    entries = entry_count(one.problem) * timeline.repeats / len(timeline.positions)
    if entries > (_MOST_CURVED_ENTRIES if one.problem.curves else _MOST_ENTRIES):
        raise NotWorkedOut("the model of all periods and scenarios would be too large")


def on_the_whole_year(
    cases: Sequence[Case],
    stored: StoredPlan,
    weights: Mapping[str, float],
    context: BuildContext,
    tracker: Tracker,
    clock: Clock,
) -> Outcome:
    """With what is built and closed as it was planned, each future and year is a problem of its own."""
    timeline = cases[0].inputs.timeline
    every = Timeline(timeline.horizon, timeline.real_positions.reshape(-1, timeline.steps), np.arange(timeline.repeats))
    whole, plans, audits, known = [], list[xr.Dataset](), [], dict[str, Any]()
    for number, (case, decided) in enumerate(zip(cases, stored.get("cases", [stored]))):
        years = replace(case.inputs.years, design=_design(decided["first"]))
        case = replace(case, inputs=replace(case.inputs, timeline=every, years=years))
        # Futures that have been the same up to this year are solved once.
        past = [own.inputs.study.origin.data for own in cases[number - years.now : number + 1]]
        history = repr((past, {name: values[: years.now + 1] for name, values in years.design.items()}))
        if history not in known:
            plan = _operated(case, weights, context, tracker, clock)
            with tracker.outside_the_limit():
                earlier = plans[number - years.now :]
                known[history] = plan, audit(case.inputs, case.scenarios, plan, real_calendar=False, earlier=earlier)
        whole.append(case)
        plans.append(known[history][0])
        audits.append(known[history][1])
    return Outcome(whole, plans, audits)


def _design(decisions: Mapping[str, Any]) -> dict[str, list[float]]:
    built = {name: np.ravel(values) for name, values in decisions.items() if name.endswith("size_added")}
    design = {name: np.where(values > 1e-7, values, 0.0).tolist() for name, values in built.items()}
    return design | {name: np.round(values).tolist() for name, values in decisions.items() if name.endswith(".open")}


def _operated(
    case: Case, weights: Mapping[str, float], context: BuildContext, tracker: Tracker, clock: Clock
) -> xr.Dataset:
    """Where the year's limits cannot be kept, what they limit is made as small as it can be."""
    inputs, pathway = case.inputs, case.inputs.study.pathway
    tracker.begin("the whole year" + f" in {case.title}" * bool(case.title))
    with tracker.outside_the_limit():
        formulation = formulate(inputs, case.scenarios, replace(context, by_scenario=False, without_risk=True))
    own = case_weights(inputs, weights, inputs.years.now)
    limits = {
        name: limit * inputs.timeline.years
        for name, limit in (pathway.limits_in(inputs.years.year) if pathway else {}).items()
        if not inputs.objectives[name].is_investment
    }
    answer = solved_closely(formulation, own, tracker, clock, limits)
    if answer.plan is None and limits and not clock.expired:
        answer = solved_closely(formulation, dict.fromkeys(limits, 1.0), tracker, clock)
        if answer.plan is not None:
            reached = {name: answer.plan.values[name] for name in limits}
            room = {
                name: max(limits[name], value + inputs.study.solver.gap * abs(value)) for name, value in reached.items()
            }
            cheaper = solved_closely(formulation, own, tracker, clock, room)
            answer = answer if cheaper.plan is None else cheaper
    if answer.status == "infeasible":
        where = f" in {case.title}" * bool(case.title)
        raise NotWorkedOut(
            f"it cannot serve every period{where}. Keep the peaks with 'keep_highest', or price lost load"
        )
    if answer.plan is None or answer.status in ("time_limit", "interrupted"):
        raise NotWorkedOut("no time was left")
    with tracker.outside_the_limit():
        return read_cases(formulation, answer.plan.solution)[0]
