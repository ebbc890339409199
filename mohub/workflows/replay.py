"""How a design fares through the real horizon, window by window."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Plan
from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.scenarios import forecast_only
from mohub.modelling.time.rolling import Steering
from mohub.progress import Tracker
from mohub.results.dataset import expected_values
from mohub.results.summary import ReplaySummary, Sections, Values
from mohub.series.timeline import Timeline
from mohub.simulation.policy import Aim, Policy, exceeds, operating_limits, operating_weights, priced_objectives
from mohub.simulation.simulating import simulate
from mohub.simulation.stored_plans import design_of
from mohub.workflows.rolling import Roll, Rolled
from mohub.workflows.rolling_front import Rolls
from mohub.workflows.saving import RunCheckpoint

# The share of the time left that a design on the forecast may take.
_TIME_FOR_FORECAST = 0.3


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
