"""Operation window by window, each starting where the last left off."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Clock
from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.assembly import Extension, lost_load_penalties, positional
from mohub.formulation.formulation import formulate
from mohub.inputs.inputs import Inputs
from mohub.inputs.scenarios import forecast_only
from mohub.pareto import Search
from mohub.results.dataset import with_totals
from mohub.results.folder import plain, replacing
from mohub.results.netcdf import read_dataset, write_dataset
from mohub.results.results import Results
from mohub.series.timeline import Array
from mohub.study.search_keys import Rolling
from mohub.workflows.collecting import summed_up
from mohub.workflows.diagnosis import missed_rules
from mohub.workflows.progress import Tracker
from mohub.workflows.solving import solver_for


def roll(
    hub: Inputs,
    keys: Rolling,
    weights: Mapping[str, float],
    tracker: Tracker,
    checkpoint: Path | None = None,
    extend: Extension | None = None,
    targets: Mapping[str, Array] | None = None,
) -> Results:
    """Run the forecast through the horizon. `targets` gives storages a level to hold at each step where a window ends.

    Each window is solved to the asked gap. Nothing is proven about the horizon as a whole, unless one covers it.
    """
    timeline, scenarios = hub.timeline, forecast_only()
    steps, carried = timeline.horizon.steps, timeline.whole_steps(keys.window)
    penalties = lost_load_penalties(hub, scenarios)
    stitched: dict[str, Any] = {}
    statuses, gaps, bound = [], [], None
    for number, start in enumerate(starts := range(0, steps, carried)):
        tracker.begin(f"window {number + 1} of {len(starts)}")
        window = replace(hub, timeline=timeline.window(start, start + carried + timeline.whole_steps(keys.look_ahead)))
        stored = checkpoint and checkpoint / f"window-{number}.nc"
        if stored and stored.exists():
            part = read_dataset(stored)
        else:
            history = {name: v.values.ravel()[:start] if "time" in v.dims else v.values for name, v in stitched.items()}
            clock = tracker.clock.part(min(4 / (len(starts) - number), 1))
            part = _solve_window(window, weights, history, targets or {}, penalties, extend, tracker, clock)
            if stored:
                with replacing(stored) as scratch:
                    write_dataset(part, scratch)
        _stitch(stitched, part, start, min(carried, steps - start), steps)
        statuses.append(part.attrs["status"])
        gaps.append(part.attrs["gap"])
        bound = part.attrs["bound"]

    plan = xr.Dataset(stitched, {"scenario": [0], **timeline.coords})
    plan = plan.assign(
        {
            n: v.sum("time", keep_attrs=True)
            for n, v in plan.data_vars.items()
            if "account" in v.attrs and "time" in v.dims
        }
    )
    for component in hub.components(positional(scenarios.data)):
        component.finish(plan, timeline)
    status = next((status for status in statuses if status != "optimal"), "optimal" if len(starts) == 1 else "stalled")
    results = summed_up(hub, scenarios, [with_totals(plan, hub)], 0, status, "rolling")
    whole = len(starts) == 1
    results.summary.update(
        bound=bound if whole else None, gap=gaps[0] if whole else None, windows=len(starts), window_gap=max(gaps)
    )
    return replace(results, summary=plain(results.summary), details=plain(results.details))


def _solve_window(
    window: Inputs,
    weights: Mapping[str, float],
    history: dict[str, Array],
    targets: Mapping[str, Array],
    penalties: dict[str, float],
    extend: Extension | None,
    tracker: Tracker,
    clock: Clock,
) -> xr.Dataset:
    keys, scenarios, timeline = window.study.solver, forecast_only(), window.timeline
    begins = timeline.label(int(timeline.positions[0]))
    ends_horizon = timeline.positions[-1] == timeline.horizon.steps - 1
    stores = [name for name, component in window.study.components.items() if component.type == "storage"]
    # A level to end the window at is only a guide, so it gives way before the window is called infeasible.
    guides = [{}] if ends_horizon else [targets, dict.fromkeys(stores, np.zeros(timeline.horizon.steps))]
    for guide in guides:
        known = history | {f"{name}.target": levels for name, levels in guide.items()}
        formulation = formulate(window, scenarios, extend, known, penalties)
        with solver_for(formulation, tracker) as solver:
            options: dict[str, Any] = {"gap": keys.gap, "absolute_gap": keys.absolute_gap}
            answer = solver.solve(weights, time_limit=clock, **options)
            if answer.status == "time_limit" and answer.plan is None:
                answer = solver.solve(weights, time_limit=tracker.clock, **options)
            plan = answer.plan
            if plan is not None and "cost" not in weights and len(weights) == 1:
                search = Search(solver, list(weights), clock=clock, **options)
                plan = search.improved("the window", plan, list(weights), ["cost"])
        if plan is not None:
            return formulation.quantities(plan.solution).assign_attrs(
                status=answer.status, gap=answer.gap, bound=answer.bound
            )
        if answer.status not in ("infeasible", "unbounded"):
            raise NoPlanError(f"The run stopped at the window from {begins}. Go on with 'mohub run --resume'.")
    causes = missed_rules(window, scenarios, extend, Clock(120), known) if answer.status == "infeasible" else []
    raise InfeasibleError(
        "\n  ".join([f"The window from {begins} is {answer.status}; a longer look-ahead may help:", *causes])
    )


def _stitch(stitched: dict[str, Any], part: xr.Dataset, start: int, count: int, steps: int) -> None:
    """Keep the steps that are carried out. An amount for the whole window counts by their share of it."""
    for name, array in part.data_vars.items():
        variable = array.variable
        if "time" in variable.dims:
            if name not in stitched:
                stitched[str(name)] = xr.Variable(
                    variable.dims, np.zeros((*variable.shape[:-1], steps)), variable.attrs
                )
            stitched[str(name)].values[..., start : start + count] = variable.values[..., :count]
        elif "account" in variable.attrs:
            earlier = stitched[str(name)].values if name in stitched else 0
            stitched[str(name)] = variable.copy(data=earlier + variable.values * count / part.sizes["time"])
        else:
            stitched.setdefault(str(name), variable)
