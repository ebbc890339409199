"""How a design fares through the real horizon, window by window."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Plan
from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.scenarios import forecast_only
from mohub.modelling.time.rolling import Steering
from mohub.results.dataset import expected_values, with_totals
from mohub.results.summary import ReplaySummary, Sections, Values
from mohub.series.timeline import Timeline
from mohub.study.search_keys import Rolling
from mohub.workflows.checkpoints import RunCheckpoint
from mohub.workflows.outcomes import operating_weights
from mohub.workflows.progress import Tracker
from mohub.workflows.rolling import Roll
from mohub.workflows.solving import solver_for

# The share of the time left that a design on the forecast may take.
_TIME_FOR_FORECAST = 0.3


def replay(
    formulation: Formulation,
    plan: Plan,
    found: Sections,
    keys: Rolling,
    tracker: Tracker,
    checkpoint: RunCheckpoint | None,
) -> Sections:
    """Operate a design through every step of the horizon, on the forecast and under the weights that chose it."""
    inputs, columns = formulation.inputs, formulation.first_stage
    closed = {name: np.round(plan.first[own]).tolist() for name, own in columns.items() if name.endswith(".open")}
    inputs = replace(inputs, years=replace(inputs.years, design=closed))
    formulation = replace(formulation, inputs=inputs)
    sizes = {
        f"components.{name}.chosen": max(float(plan.first[columns[f"{name}_added"]][0]), 0)
        for name in found.summary.get("sizes", ())
    }
    asked = list(dict.fromkeys([*inputs.study.objectives, *inputs.study.limits]))
    weights = {asked[0]: 1.0} if len(asked) == 1 else plan.weights
    # The forecast alone has no risk, and no window changes what has been built.
    reported = [name for name in asked if name != "cvar" and not inputs.objectives[name].is_investment]
    if reported != asked:
        weights, reported = operating_weights(inputs, weights, plan.values), reported or ["cost"]
    limits = {name: limit for name, limit in inputs.study.limits.items() if name in reported}
    unasked: dict[str, Any] = dict.fromkeys(("periods", "rolling", "limits", "front", "compromise", "uncertainty"))
    study = inputs.study.with_values(sizes | unasked | {"objectives": reported})
    steering, planned = _steering(formulation, plan), found.summary["objectives"]
    if formulation.scenarios.names:
        steering, planned = _on_the_forecast(formulation, sizes, weights, tracker) or (steering, planned)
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
        roll = Roll(whole, keys, weights, context, tracker, checkpoint, f"{design}-")
        replayed = roll.sections([roll.rolled(steering)], 0)
    except (InfeasibleError, NoPlanError) as error:
        return Sections(warnings=[f"The design could not be replayed on the whole horizon. {error}"])
    covered, summary = inputs.timeline.real_positions.size / study.horizon.steps, replayed.summary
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
    exceeded = [
        f"Replayed on the whole horizon, the design comes to {real[name]:,.6g}, above limits.{name} ({limit:,.6g})."
        for name, limit in limits.items()
        if real[name] > limit + 1e-4 * abs(limit) + 1e-6
    ]
    return Sections({"replay": section}, warnings=[*replayed.warnings, *exceeded])


def _on_the_forecast(
    formulation: Formulation, sizes: Mapping[str, float], weights: Mapping[str, float], tracker: Tracker
) -> tuple[Steering, Values] | None:
    """The levels and objectives of a design's periods on what a replay sees, as the scenarios' mean may be far off."""
    tracker.begin("the design on the forecast")
    inputs, scenarios = replace(formulation.inputs, study=formulation.inputs.study.with_values(sizes)), forecast_only()
    with tracker.outside_the_limit():
        alone = formulate(inputs, scenarios, formulation.context)
    with solver_for(alone, tracker) as solver:
        clock = tracker.clock.part(_TIME_FOR_FORECAST)
        plan = solver.solve(weights, gap=inputs.study.solver.gap, time_limit=clock).plan
    if plan is None:
        return None
    totals = with_totals(alone.case.quantities(plan.solution), inputs)
    return _steering(alone, plan), expected_values(totals, inputs, scenarios.probabilities)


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
