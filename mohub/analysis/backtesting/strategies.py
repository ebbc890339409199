"""The ways of planning a day and carrying it out, each of which goes through all days with a state of its own."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Answer, Clock
from mohub.analysis.backtesting.knowledge import Day
from mohub.analysis.backtesting.span import BacktestSpan
from mohub.errors import InfeasibleError, NoPlanError, StudyError, UnboundedError
from mohub.formulation.assembly import BuildContext
from mohub.formulation.formulation import Formulation, solver_for
from mohub.inputs.preparing import refuse_unlimited_arbitrage
from mohub.inputs.scenarios import forecast_only
from mohub.progress import Tracker
from mohub.results.folder import replacing
from mohub.results.netcdf import read_dataset, write_dataset
from mohub.series.timeline import Array
from mohub.simulation.policy import Aim, Policy, exceeds, operating_weights
from mohub.simulation.simulating import Simulation, simulate
from mohub.study.search_keys import Risk
from mohub.workflows.solving import UNEXPLAINED, failure, missed_in, solve
from mohub.workflows.windows import Stitched, Way, Window, window_aim, window_results

REALISED, STEP_BY_STEP, FORECAST_ONLY, PERFECT = "realised", "step_by_step", "forecast_only", "perfect_foresight"
FIGURES = ("cost", "emissions", "lost_load")
# By variable, its values in a window's first steps, with `time` as the first axis.
Fixed = Mapping[str, Array]
# Guides give way before balances do.
_WAYS: tuple[Way, ...] = ("firm", "soft", "elastic")
_OFF_LIMITS = "what was decided ahead breaks the units' own limits."


def weights_of(day: Day, point: int | None, context: BuildContext, tracker: Tracker) -> dict[str, float]:
    """With several objectives, those of the compromise or of another point of a day's own front."""
    span, study = day.span, day.span.study
    if len(study.objectives) == 1:
        if point:
            raise StudyError(f"There is no point {point}, as the study has one objective.")
        return {study.objectives[0]: 1.0}
    (_, _, stop), inputs = span.steps_of(day.number), day.expected.fitted_to(day.scenarios)
    inputs = replace(inputs, study=inputs.study.model_copy(update={"limits": span.limits(day.number)}))
    time = Stitched(inputs.timeline).next_window(stop)
    formulation = Window(inputs, day.scenarios, time, context, tracker).formulation()
    with solver_for(formulation, tracker) as solver:
        if isinstance(solved := solve(formulation, solver, tracker.clock, tracker), Answer):
            raise failure(formulation, solver, solved, tracker.clock)
    if not 0 <= (number := solved.chosen if point is None else point) < len(solved.points):
        raise StudyError(f"There is no point {point}; the first day's front has 0 to {len(solved.points) - 1}.")
    plan = solved.points[number].plan
    if plan.weights.get("cvar"):
        return {name: weight for name, weight in plan.weights.items() if weight}
    return operating_weights(inputs, plan.weights, plan.values)


@dataclass
class Strategy:
    """One of the ways, and how far it has come.

    Attributes:
        folder: Keeps each day that is done.
        facts: For each day, what its solves say of themselves.
        totals: Each of the `FIGURES` up to each day's end. A demand charge counts on the day that sets its peak.
    """

    name: str
    span: BacktestSpan
    weights: Mapping[str, float]
    context: BuildContext
    folder: Path | None
    facts: list[dict[Any, Any]] = field(default_factory=list)
    totals: list[list[float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._stitched = Stitched(self.span.happened.timeline)

    def _stored(self) -> Path | None:
        return self.folder and self.folder / f"{self.name}-{self.span.dates[len(self.facts)]}.nc"

    def load(self) -> bool:
        """Take the next day from the folder, if it is there."""
        if len(self.facts) == len(self.span.dates) or not ((stored := self._stored()) and stored.exists()):
            return False
        self._add(read_dataset(stored))
        return True

    def advance(self, day: Day, tracker: Tracker) -> None:
        """Plan the next day and carry it out, within the study's time limit."""
        tracker.clock.deadline = Clock(self.span.study.solver.time_limit * 3600).deadline
        part = self._carried_out(day, tracker)
        if stored := self._stored():
            with replacing(stored) as scratch:
                write_dataset(part, scratch)
        self._add(part)

    def _add(self, part: xr.Dataset) -> None:
        self._stitched.add(part, part.sizes["time"])
        self.facts.append(part.attrs)
        plan = self.plan()
        costs = [variable for variable in plan.variables.values() if variable.attrs.get("account") == "cost"]
        premium = sum(cost.values.item() for cost in costs if cost.attrs.get("kind") == "price_risk")
        totals = [plan.variables[f"total.{name}"].values.item() for name in FIGURES]
        self.totals.append([totals[0] - premium, *totals[1:]])

    def plan(self) -> xr.Dataset:
        """What has been carried out so far."""
        inputs = self.span.happened
        inputs = replace(inputs, timeline=inputs.timeline.window(0, self._stitched.done))
        return self._stitched.plan(inputs, forecast_only())

    def _carried_out(self, day: Day, tracker: Tracker) -> xr.Dataset:
        start, end, stop = self.span.steps_of(day.number)
        steps = end - start
        draws = self.name in (REALISED, STEP_BY_STEP)
        time = self._stitched.next_window(stop)
        scenarios = day.scenarios if draws else forecast_only()
        known = (self.span.happened if self.name == PERFECT else day.expected).fitted_to(scenarios)
        refuse_unlimited_arbitrage(replace(known, timeline=time.timeline), scenarios)
        aim = window_aim(self.weights, self.span.limits(day.number))
        certain_aim = aim.without_risk(self.span.study.risk or Risk())
        certain = replace(self.context, without_risk=True)
        window = Window(known, scenarios, time, self.context if draws else certain, tracker)
        plan = planned(window, aim if draws else certain_aim)

        hindsight = known if self.name == PERFECT else replace(day.in_hindsight, fitted=known.fitted)
        certain = replace(certain, penalties=plan.formulation.context.penalties)
        decided = _values(plan, steps, ahead_only=True)
        if self.name == STEP_BY_STEP:
            window = Window(hindsight, day.by_step(), time, certain, tracker)
            done = _step_by_step(window, decided, steps, certain_aim)
        else:
            if self.name != PERFECT:
                window = Window(hindsight, forecast_only(), time, certain, tracker)
            done = _operated(window, 0, decided, certain_aim, steps)
        done = _with_faults(done, window, steps)

        assert done.plan and done.solution is not None
        part = window_results(done.formulation, done.solution).isel(scenario=[-1])
        once = [name for name, v in part.data_vars.items() if "account" in v.attrs and "time" not in v.dims]
        part = part.assign({name: part[name].copy(data=part[name].values * steps / (stop - start)) for name in once})
        over = [name for name, most in certain_aim.limits.items() if exceeds(done.plan.values[name], most, share=1e-5)]
        return part.isel(time=slice(steps)).assign_attrs(
            status=done.status if plan.status == "optimal" else plan.status,
            gap=max(plan.gap, done.gap),
            scenarios=len(scenarios),
            faults=" ".join(done.faults),
            plan_faults=" ".join(plan.faults),
            over=json.dumps(over),
            warnings=json.dumps(day.warnings if draws else []),
            undrawn=int(draws and day.drawn is None),
        )


def _values(found: Simulation, steps: int, ahead_only: bool = False) -> dict[str, Array]:
    """The variables in a window's first steps."""
    assert found.solution is not None
    case = found.formulation.case
    first = np.where(case.problem.integer, np.round(found.solution[0]), found.solution[0])
    names = case.decisions if ahead_only else case.layout.places
    timed = [name for name in names if "time" in case.layout.places[name].dims]
    return {name: first[_by_step(found.formulation, name)[:steps]] for name in timed}


def _by_step(formulation: Formulation, name: str) -> Array:
    return formulation.case.layout.places[name].transpose("time", ...).values


def _simulated(window: Window, formulation: Formulation, policy: Policy) -> Simulation | None:
    """None if it is infeasible. The solution has a row for each of the window's scenarios."""
    found = simulate(policy, formulation, window.tracker.clock, window.tracker)
    if found.status == "unbounded":
        raise UnboundedError(f"The day from {window.beginning} is unbounded: some flow pays without end.")
    if window.tracker.clock.stop.is_set() or (found.plan is None and found.status != "infeasible"):
        raise NoPlanError(f"The solves of the day from {window.beginning} stopped before they had a plan.")
    if found.plan is None:
        return None
    solution = np.broadcast_to(found.plan.solution, (len(window.scenarios), formulation.problem.column_count))
    return replace(found, solution=solution)


def planned(window: Window, aim: Aim) -> Simulation:
    """If no plan suits all scenarios, it is the one that misses least."""
    for formulation in map(window.formulation, _WAYS):
        if found := _simulated(window, formulation, Policy(aim)):
            return _with_faults(found, window)
    raise InfeasibleError(f"The day from {window.beginning} is infeasible: {UNEXPLAINED}")


def _with_faults(found: Simulation, window: Window, steps: int | None = None) -> Simulation:
    """With what an elastic model has missed. With `steps`, that is only in those, and in its only scenario."""
    formulation, scenarios = found.formulation, window.scenarios
    if not formulation.context.elastic or found.solution is None:
        return found
    plan = formulation.case.quantities(found.solution)
    if steps is not None:
        plan, scenarios = plan.isel(scenario=[-1], time=slice(steps)), forecast_only()
    return replace(found, faults=(*found.faults, *missed_in(formulation.inputs, scenarios, plan)))


def _step_by_step(window: Window, decided: Fixed, steps: int, aim: Aim) -> Simulation:
    """The window has a scenario for each step, with what is known then. Of each solve, that step is carried out."""
    done: dict[str, Array] = {}
    faults: dict[str, None] = {}
    ends = []
    for step in range(steps):
        found = _operated(window, step, done | dict(decided), aim, step + 1)
        done |= _values(found, step + 1)
        faults |= dict.fromkeys(found.faults)
        ends.append((found.gap, found.status))
    gap, status = max(ends, key=lambda end: end[0])  # The solve with the widest gap speaks for all.
    return replace(found, faults=tuple(faults), gap=gap, status=status)


def _operated(window: Window, scenario: int, fixed: Fixed, aim: Aim, steps: int) -> Simulation:
    """An elastic model misses nothing in the first `steps` if it can miss it later instead."""
    for formulation in map(window.formulation, _WAYS):
        spared = dict(fixed)
        for name in (name for name, record in formulation.case.records.items() if "missed" in record.attributes):
            if "time" in formulation.case.layout.places[name].dims:
                spared[name] = np.zeros(_by_step(formulation, name)[:steps].shape)
                spared[name][: len(fixed.get(name, ()))] = fixed.get(name, 0.0)
        if found := _with_fixed(window, formulation, scenario, spared, aim):
            return found
    if found := _with_fixed(window, formulation, scenario, fixed, aim):
        return found
    if found := _with_fixed(window, formulation, scenario, {}, aim):
        return replace(found, faults=(_OFF_LIMITS,))
    raise InfeasibleError(f"The day from {window.beginning} is infeasible: {UNEXPLAINED}")


def _with_fixed(window: Window, formulation: Formulation, scenario: int, fixed: Fixed, aim: Aim) -> Simulation | None:
    """Simulate one of the window's scenarios, with some variables fixed in its first steps."""
    decisions = {}
    for name in fixed.keys() & formulation.case.layout.places.keys():
        place = formulation.case.layout.places[name]
        values = np.full(place.shape, np.nan)
        np.moveaxis(values, place.get_axis_num("time"), 0)[: len(fixed[name])] = fixed[name]
        decisions[name] = values.ravel()
    alone = replace(formulation, problem=formulation.problem.take([scenario]))
    return _simulated(window, alone, Policy(aim, decisions, is_rounded=True))
