"""The ways of planning and carrying out a day, each of which goes through all days with a state of its own."""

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
from mohub.analysis.backtesting.settling import planned, settled, settled_step_by_step
from mohub.analysis.backtesting.span import BacktestSpan
from mohub.errors import StudyError
from mohub.formulation.case_model import finish
from mohub.formulation.context import BuildContext
from mohub.formulation.formulation import solver_for
from mohub.inputs.preparing import refuse_unlimited_arbitrage
from mohub.inputs.scenarios import forecast_only
from mohub.progress import Tracker
from mohub.results.dataset import with_totals
from mohub.results.files import read_dataset, write_dataset
from mohub.results.folder import replacing
from mohub.simulation.policy import operating_weights
from mohub.study.search_keys import Risk
from mohub.workflows.diagnosis import failure
from mohub.workflows.solving import solve
from mohub.workflows.windows import Stitched, Window, window_aim, window_results

REALISED, STEP_BY_STEP, FORECAST_ONLY, PERFECT = "realised", "step_by_step", "forecast_only", "perfect_foresight"
FIGURES = ("cost", "emissions", "lost_load")


def weights_of(day: Day, point: int | None, context: BuildContext, tracker: Tracker) -> dict[str, float]:
    """With several objectives, those of the compromise or of another point of a day's own front."""
    span, study = day.span, day.span.study
    if len(study.objectives) == 1:
        if point:
            raise StudyError(f"There is no point {point}, as the study has one objective.")
        return {study.objectives[0]: 1.0}
    (_, _, stop), inputs = span.steps_of(day.number), day.expected.fitted_to(day.scenarios)
    inputs = replace(inputs, study=inputs.study.model_copy(update={"limits": span.limits(day.number)}))
    formulation = Window(
        inputs, day.scenarios, Stitched(inputs.timeline).next_window(stop), context, tracker
    ).formulation()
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
        premiums = [
            v
            for v in plan.variables.values()
            if (v.attrs.get("account"), v.attrs.get("kind")) == ("cost", "price_risk")
        ]
        totals = [plan.variables[f"total.{name}"].values.item() for name in FIGURES]
        self.totals.append([totals[0] - sum(premium.values.item() for premium in premiums), *totals[1:]])

    def plan(self) -> xr.Dataset:
        """What has been carried out so far."""
        inputs = self.span.happened
        inputs = replace(inputs, timeline=inputs.timeline.window(0, self._stitched.done))
        finish(plan := self._stitched.plan(), inputs, forecast_only())
        return with_totals(plan, inputs)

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
        if self.name == STEP_BY_STEP:
            window = Window(hindsight, day.by_step(), time, certain, tracker)
        elif self.name != PERFECT:
            window = Window(hindsight, forecast_only(), time, certain, tracker)
        settle = settled_step_by_step if self.name == STEP_BY_STEP else settled
        done = settle(window, plan.values(steps, ahead_only=True), steps, certain_aim)

        solution = np.broadcast_to(done.solution, (len(window.scenarios), done.solution.shape[1]))
        part = window_results(done.formulation, solution).isel(scenario=[-1])
        once = [name for name, v in part.data_vars.items() if "account" in v.attrs and "time" not in v.dims]
        part = part.assign({name: part[name].copy(data=part[name].values * steps / (stop - start)) for name in once})
        over = [
            name
            for name, limit in certain_aim.limits.items()
            if done.plan.values[name] > limit + 1e-5 * abs(limit) + 1e-6
        ]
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
