"""A design from typical periods on the whole horizon: at once for its financial case, or replayed window by window."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Clock, Plan, entry_count
from mohub.audit import Audit, Audited, audit, audit_study, case_plans
from mohub.economics import Ledger, ledger_of
from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.assembly import BuildContext
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.cases import cases_of
from mohub.inputs.inputs import Case, Inputs
from mohub.inputs.scenarios import forecast_only
from mohub.modelling.time.rolling import Steering
from mohub.progress import Tracker
from mohub.results.dataset import expected_values
from mohub.results.summary import ReplaySummary, Sections, StoredPlan, Values
from mohub.series.timeline import Timeline
from mohub.simulation.policy import (
    Aim,
    Policy,
    case_weights,
    exceeds,
    operating_limits,
    operating_weights,
    priced_objectives,
)
from mohub.simulation.simulating import simulate
from mohub.simulation.stored_plans import design_of, stored_plan
from mohub.workflows.rolling import Roll, Rolled, Rolls
from mohub.workflows.saving import RunCheckpoint
from uncertainty import ScenarioSet

# The most coefficients that one future and year may have on all periods, without and with flow equations.
_MOST_ENTRIES = 20_000_000
_MOST_CURVED_ENTRIES = 2_000_000
# The share of the time left for the whole year of the design, and then for that of the baseline.
_TIME_FOR_WHOLE_YEAR = 0.4
# The share of the time left that a design on the forecast may take.
_TIME_FOR_FORECAST = 0.3


@dataclass(frozen=True)
class Outcome:
    """One plan in each future and year of its study, and their audits. A baseline has its solve's `gap` and plan."""

    inputs: Inputs
    cases: Sequence[Case]
    plans: Sequence[xr.Dataset]
    audits: Sequence[Audit]
    gap: float | None = None
    stored: StoredPlan | None = None

    @classmethod
    def of(cls, inputs: Inputs, scenarios: ScenarioSet, plan: xr.Dataset, audit: Audit | None = None) -> Outcome:
        audit = audit or audit_study(inputs, scenarios, plan, real_calendar=False)
        return cls(inputs, cases_of(inputs, scenarios), case_plans(inputs, plan), audit.cases)

    @cached_property
    def ledger(self) -> Ledger:
        return ledger_of(self.cases, self.plans)

    @property
    def audited(self) -> Audited:
        return list(zip(self.cases, self.audits))

    @property
    def violations(self) -> list[str]:
        return [text for audit in self.audits for text in audit.violations]


class NotWorkedOut(Exception):
    """Why a design has no figures for the whole year, as the end of a sentence."""


def on_the_whole_year(
    own: Outcome, baseline: Outcome | None, formulation: Formulation, plan: Plan, tracker: Tracker
) -> tuple[Outcome, Outcome | None]:
    """The chosen design and the baseline, each on all periods."""
    timeline = formulation.inputs.timeline
    problem = formulation.cases[0].problem
    entries = entry_count(problem) * timeline.repeats / len(timeline.positions)
    if entries > (_MOST_CURVED_ENTRIES if problem.curves else _MOST_ENTRIES):
        raise NotWorkedOut("the model of all periods and scenarios would be too large")
    if tracker.clock.expired:
        raise NotWorkedOut("no time was left")
    after = _whole_year(own, stored_plan(formulation, plan), formulation.context, tracker)
    if baseline is None or baseline.stored is None:
        return after, None
    try:
        # The baseline is run for cost alone, whatever weights broke its ties.
        return after, _whole_year(baseline, baseline.stored | {"weights": {"cost": 1.0}}, formulation.context, tracker)
    except NotWorkedOut as reason:
        raise NotWorkedOut(f"for the baseline, {reason}") from None


def _whole_year(typical: Outcome, stored: StoredPlan, context: BuildContext, tracker: Tracker) -> Outcome:
    """With what is built and closed as it was planned, each future and year is a problem of its own.

    Futures that have been the same up to some year are solved once for it.
    """
    clock = tracker.clock.part(_TIME_FOR_WHOLE_YEAR)
    decided = stored.get("cases", [stored])
    cases = [_on_all_periods(case, own["first"]) for case, own in zip(typical.cases, decided)]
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
        aim = _aim(typical.inputs, case, stored, planned)
        plan = _operated(case, aim, decided[number]["first"], context, tracker, clock)
        with tracker.outside_the_limit():
            earlier = plans[number - case.inputs.years.now :]
            audits.append(audit(case.inputs, case.scenarios, plan, real_calendar=False, earlier=earlier))
        plans.append(plan)
    return Outcome(typical.inputs, cases, plans, audits)


def _on_all_periods(case: Case, decisions: Mapping[str, Any]) -> Case:
    """A case on every period of its horizon, with what some decisions build and close."""
    design = design_of(decisions)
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


def _operated(
    case: Case, aim: Aim, decisions: Mapping[str, Any], context: BuildContext, tracker: Tracker, clock: Clock
) -> xr.Dataset:
    """The model is built with its sizes and closures. Other design variables, such as a user's own, are fixed here."""
    tracker.begin(f"the whole year{case.where}")
    with tracker.outside_the_limit():
        formulation = formulate(case.inputs, case.scenarios, replace(context, by_scenario=False, without_risk=True))
    unsettled = formulation.case.designs - case.inputs.years.design.keys()
    policy = Policy(aim, {name: values for name, values in decisions.items() if name in unsettled})
    simulation = simulate(policy, formulation, clock, tracker)
    if simulation.status == "infeasible":
        raise NotWorkedOut(
            f"it cannot serve every period{case.where}. Keep the peaks with 'keep_highest', or price lost load"
        )
    if simulation.solution is None or simulation.is_cut_off:
        raise NotWorkedOut("no time was left")
    with tracker.outside_the_limit():
        return simulation.case_plans()[0]


def exceeded_limits(whole: Outcome) -> Iterator[str]:
    """The limits that a design keeps on typical periods, but cannot keep on all."""
    inputs = whole.inputs
    totals = dict.fromkeys(inputs.study.limits.keys() - {"cvar"}, 0.0)
    worst: dict[tuple[str, int], tuple[float, float, str]] = {}
    share = inputs.timeline.years
    for case, found in whole.audited:
        years = case.inputs.years
        means = {name: float(case.scenarios.probabilities @ values) for name, values in found.outcomes.items()}
        for name in totals:
            totals[name] += case.probability * inputs.year_weights(name)[years.now] * means.get(name, 0.0)
        for name, limit in case.inputs.yearly_limits.items():
            reached = means[name] / share, limit / share, f"pathway.limits.{name}{case.where}"
            worst[name, years.year] = max(reached, worst.get((name, years.year), reached))
    overall = [(total, inputs.study.limits[name], f"limits.{name}") for name, total in totals.items()]
    for value, limit, key in [*worst.values(), *overall]:
        if exceeds(value, limit, amount=1e-3):
            yield f"On the whole year the design comes to {value:,.0f}, above the {limit:,.0f} of {key}."


def replay(
    formulation: Formulation, plan: Plan, quantities: xr.Dataset, tracker: Tracker, checkpoint: RunCheckpoint | None
) -> Sections:
    """Operate a design through every step of the horizon, on the forecast and under the weights that chose it."""
    keys = formulation.inputs.study.rolling
    assert keys is not None
    decided = formulation.decisions(plan.first)
    closed = {name: values for name, values in design_of(decided).items() if name.endswith(".open")}
    inputs = replace(formulation.inputs, years=replace(formulation.inputs.years, design=closed))
    formulation = replace(formulation, inputs=inputs)
    sizes = {
        f"components.{name}.chosen": max(float(decided[f"{name}_added"][0]), 0)
        for name in quantities.filter_by_attrs(design=bool)
    }
    asked = list(dict.fromkeys([*inputs.study.objectives, *inputs.study.limits]))
    weights = {asked[0]: 1.0} if len(asked) == 1 else plan.weights
    # The forecast alone has no risk, and no window changes what has been built.
    reported = [name for name in asked if name != "cvar" and not inputs.objectives[name].is_investment]
    if reported != asked or inputs.study.limits:
        weights = operating_weights(inputs, weights, plan.values)
    limits = operating_limits(inputs)
    reported = list(dict.fromkeys([*reported, *limits]))
    targets = {name: limits[name] for name in priced_objectives(inputs, weights) if name in limits}
    aim = Aim(weights, limits, targets=targets)
    unasked: dict[str, Any] = dict.fromkeys(("periods", "rolling", "limits", "front", "compromise", "uncertainty"))
    study = inputs.study.with_values(sizes | unasked | {"objectives": reported or ["cost"]})
    steering = _steering(formulation, plan)
    planned = expected_values(quantities, inputs, formulation.scenarios.probabilities)
    if formulation.scenarios.names:
        yielding = replace(aim, room=inputs.study.solver.gap)
        steering, planned = _on_the_forecast(formulation, sizes, yielding, tracker) or (steering, planned)
    openings = {
        label: float(level)
        for record in formulation.case.records.values()
        if record.state in steering.openings
        for label, level in zip(record.parts, steering.openings[record.state])
    }
    whole = replace(inputs, study=study, timeline=Timeline.of(study.horizon), warnings=[], openings=openings)
    weighted = tuple(inputs.objectives[name] for name in weights.keys() - {"cost", "emissions", *reported})
    context = replace(formulation.context, penalties=None, more_objectives=weighted)
    design = hashlib.sha256(plan.first.tobytes() + repr(weights).encode()).hexdigest()[:8]
    try:
        rolls = Rolls(Roll(whole, keys, weights, context, tracker, checkpoint, f"{design}-", steering=steering))
        replayed = rolls.roll.sections([_kept(rolls, aim)], 0)
    except (InfeasibleError, NoPlanError) as error:
        return Sections(warnings=[f"The design could not be replayed on the whole horizon. {error}"])
    covered = inputs.timeline.real_positions.size / study.horizon.steps
    summary = replayed.summary
    real = summary["objectives"]
    section: ReplaySummary = {
        "objectives": real,
        "lost_load": summary["lost_load"],
        "windows": summary["windows"],
        "window_gap": summary["window_gap"],
        "audit": summary["audit"],
        "error": {
            name: planned[name] / covered / real[name] - 1 if real[name] else None for name in ("cost", "emissions")
        },
    }
    keys_of = {name: name if inputs.study.limits.get(name) == limit else "cvar" for name, limit in limits.items()}
    exceeded = [
        f"Replayed on the whole horizon, the design comes to {real[name]:,.6g}, above limits.{keys_of[name]} "
        f"({limit:,.6g})."
        for name, limit in limits.items()
        if exceeds(real[name], limit)
    ]
    return Sections({"replay": section}, warnings=[*replayed.warnings, *rolls.notes, *exceeded])


def _kept(rolls: Rolls, aim: Aim) -> Rolled:
    """The run under an aim's weights. Where that breaks a limit or undercuts a target, it is repeated with budgets."""
    priced = free = rolls.roll.rolled()
    values = dict.fromkeys(aim.weights, 0.0) | {name: priced.total(name) for name in priced.used}
    with suppress(InfeasibleError, NoPlanError):
        if aim.undercut(values, rolls.roll.inputs.study.solver.gap):
            aim = aim.up_to_targets()
            free = rolls.run(aim.weights, {}, "lower prices on the limits")
        return rolls.held(free, aim.weights, aim.limits)
    return priced


def _on_the_forecast(
    formulation: Formulation, sizes: Mapping[str, float], aim: Aim, tracker: Tracker
) -> tuple[Steering, Values] | None:
    """The levels and objectives of a design's periods on what a replay sees, as the scenarios' mean may be far off."""
    tracker.begin("the design on the forecast")
    inputs = replace(formulation.inputs, study=formulation.inputs.study.with_values(sizes))
    scenarios = forecast_only()
    with tracker.outside_the_limit():
        alone = formulate(inputs, scenarios, formulation.context)
    simulation = simulate(Policy(aim), alone, tracker.clock.part(_TIME_FOR_FORECAST), tracker)
    if simulation.plan is None:
        return None
    [totals] = simulation.case_plans()
    return _steering(alone, simulation.plan), expected_values(totals, inputs, scenarios.probabilities)


def _steering(formulation: Formulation, plan: Plan) -> Steering:
    """The periods' expected levels: before the horizon, and for those that are carried on, at every step."""
    timeline, openings, courses = formulation.inputs.timeline, {}, {}
    probabilities = xr.Variable("scenario", formulation.scenarios.probabilities)
    for name, variable in formulation.case.handed_values(plan.solution).items():
        levels = (variable * probabilities).sum("scenario").transpose("boundary", ..., missing_dims="ignore").values
        openings[name] = levels[0] if "boundary" in variable.dims else levels
        if "boundary" in variable.dims:
            periods = (np.arange(1, timeline.horizon.steps + 1) / timeline.steps).clip(max=timeline.repeats)
            earlier = np.minimum(periods.astype(int), timeline.repeats - 1)
            courses[name] = (levels[earlier].T + (levels[earlier + 1] - levels[earlier]).T * (periods - earlier)).T
    return Steering(openings, courses)
