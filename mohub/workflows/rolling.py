"""Operation window by window, each starting where the last left off. Limits and fronts take several such runs."""

from __future__ import annotations

import hashlib
import json
import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from decomposition import Clock
from mohub.audit import audit
from mohub.errors import InfeasibleError, NoPlanError, UnboundedError
from mohub.formulation.assembly import BuildContext, lost_load_penalties
from mohub.formulation.formulation import Formulation, all_approximated
from mohub.inputs.inputs import Inputs
from mohub.inputs.scenarios import forecast_only
from mohub.modelling.time.mode import approximations
from mohub.modelling.time.rolling import Steering, Strictness
from mohub.pareto import choose
from mohub.pareto.search import HOLD
from mohub.progress import Tracker
from mohub.results.netcdf import read_dataset, write_dataset
from mohub.results.summary import Sections, Summary
from mohub.series.timeline import Array
from mohub.simulation.policy import Aim, Policy
from mohub.simulation.simulating import simulate
from mohub.study.search_keys import Rolling
from mohub.workflows.collecting import front_summary, summed_up
from mohub.workflows.saving import CHANGED_MODEL, RunCheckpoint
from mohub.workflows.solving import DIAGNOSIS_SECONDS, missed_rules
from mohub.workflows.windows import Stitched, Window, window_aim, window_results
from uncertainty import ScenarioSet

_log = logging.getLogger(__name__)

# If an even pace leaves a total out of reach, the run starts again and secures it this many times as fast.
_FASTER = {1.0: 2.0, 2.0: math.inf}
# A window may take this many times its even share of the time left.
_TIME_SHARES = 4
# A run that ends above a limit is repeated this often, each time with the limit drawn in by this multiple of the miss.
_REPEATS, _MARGIN = 2, 2.0
_BUDGETED = (
    "rolling: a window does not see the end of limits.{}, so its budget lies between what two other runs had used by "
    "then: that for the first objective alone, and that for this one alone. A plan that sees ahead may do better."
)
_FELL_BACK = (
    "rolling: no run with a budget kept {}, so one that minimises what is limited takes its place. It may cost far "
    "more than is needed; a longer look-ahead helps."
)


class _OutOfReach(Exception):
    """A window is infeasible only because of what the earlier ones left of some totals. `paces` are faster."""

    def __init__(self, paces: dict[tuple[str, str], float]) -> None:
        self.paces = paces


@dataclass(frozen=True)
class Rolled:
    """One run through all windows.

    Attributes:
        facts: What each window's solve says of itself.
        used: For each of the study's objectives and limits, the search's value up to each step's start, and the end.
    """

    plan: xr.Dataset
    facts: list[dict[Any, Any]]
    warnings: list[str]
    used: dict[str, Array]

    def total(self, name: str) -> float:
        return float(self.used[name][-1])

    def keeps(self, limits: Mapping[str, float]) -> bool:
        return all(self.total(name) <= limit + 4 * HOLD * abs(limit) + 1e-7 for name, limit in limits.items())


@dataclass(frozen=True)
class Roll:
    """The horizon operated under fixed weights. Each scenario goes on from its own state.

    Each window is a two-stage problem that is solved to the asked gap. Nothing is proven about the horizon as a whole,
    unless one covers it.

    Attributes:
        label: Tells the stored windows of different runs apart, as `title` does their progress.
        budgets: For some objectives, the most that may be used up to each step's start, and the end.
    """

    inputs: Inputs
    keys: Rolling
    weights: Mapping[str, float]
    context: BuildContext
    tracker: Tracker
    checkpoint: RunCheckpoint | None = None
    label: str = ""
    scenarios: ScenarioSet = field(default_factory=forecast_only)
    budgets: Mapping[str, Array] = field(default_factory=dict)
    title: str = ""
    steering: Steering = field(default_factory=Steering)

    @property
    def sees_all(self) -> bool:
        """Whether the first window's look-ahead reaches the end."""
        timeline = self.inputs.timeline
        return timeline.whole_steps(self.keys.window) + timeline.whole_steps(self.keys.look_ahead) >= timeline.steps

    def rolled(self) -> Rolled:
        """Go through all windows, and again at a faster pace while that leaves a total out of reach."""
        steering = self.steering
        if self.checkpoint:
            self.checkpoint.refuse_changed_data()
        roll = replace(self, context=replace(self.context, penalties=lost_load_penalties(self.inputs, self.scenarios)))
        attempt = 0
        while True:
            try:
                return roll._through_the_horizon(steering, attempt)
            except _OutOfReach as blocked:
                steering = replace(steering, paces={**steering.paces, **blocked.paces})
                attempt += 1

    def sections(self, points: Sequence[Rolled], chosen: int) -> Sections:
        """Some runs, audited and summed up."""
        with self.tracker.outside_the_limit():
            plans = [point.plan for point in points]
            _log.info("Auditing %d plans of the rolling horizon.", len(plans))
            audits = [audit(self.inputs, self.scenarios, plan) for plan in plans]
            found = summed_up(self.inputs, self.scenarios, plans, audits, chosen)
        verdict = _verdict([fact for point in points for fact in point.facts], len(points[chosen].facts))
        return found | Sections(verdict, warnings=[warning for point in points for warning in point.warnings])

    def _through_the_horizon(self, steering: Steering, attempt: int) -> Rolled:
        timeline, study = self.inputs.timeline, self.inputs.study
        carried, ahead = (timeline.whole_steps(hours) for hours in (self.keys.window, self.keys.look_ahead))
        stitched, facts, warnings = Stitched(timeline, len(self.scenarios)), [], []

        def used(name: str) -> Array:
            return stitched.used(self.inputs.objectives[name], self._penalty(name), self.scenarios.probabilities)

        for number, start in enumerate(starts := range(0, timeline.steps, carried)):
            self.tracker.begin(f"window {number + 1} of {len(starts)}" + f", for {self.title}" * bool(self.title))
            stop = min(start + carried + ahead, timeline.steps)
            time = stitched.next_window(stop, steering)
            _log.info(
                "Window %d of %d of the rolling horizon has %d time steps.", number + 1, len(starts), stop - start
            )
            window = Window(self.inputs, self.scenarios, time, self.context, self.tracker)
            file = f"window-{self.label}{number}{f'-{attempt}' * bool(attempt)}.nc"
            stored = self.checkpoint and self.checkpoint.folder / file
            if stored and stored.exists() and number == 0 and not _fits(read_dataset(stored), window.formulation()):
                for path in stored.parent.glob("window-*.nc"):
                    path.unlink()
                warnings.append(f"{CHANGED_MODEL} Its windows were solved again.")
            if stored and stored.exists():
                part = read_dataset(stored)
            else:
                limits = {name: own[stop] - used(name)[-1] + HOLD * abs(own[-1]) for name, own in self.budgets.items()}
                part = self._solve_window(window, limits, min(_TIME_SHARES / (len(starts) - number), 1))
                if self.tracker.clock.expired:  # Its ties may not have been broken, so a resumed run solves it again.
                    part.attrs["status"] = self.tracker.clock.reason
                elif stored and self.checkpoint:
                    with self.tracker.outside_the_limit(), self.checkpoint.saving(file) as scratch:
                        write_dataset(part, scratch)
            stitched.add(part, min(carried, timeline.steps - start))
            facts.append(part.attrs)

        with self.tracker.outside_the_limit():
            plan = stitched.plan(self.inputs, self.scenarios)
        courses = {name: self._with_bills(plan, name, used(name)) for name in (*study.objectives, *study.limits)}
        return Rolled(plan, facts, [*warnings, *window_warnings(facts, steering.paces)], courses)

    def _penalty(self, name: str) -> float:
        return (self.context.penalties or {}).get(name, 0.0)

    def _with_bills(self, plan: xr.Dataset, name: str, used: Array) -> Array:
        """What was used up to each step, with the bills spread evenly."""
        outcomes = plan[f"total.{name}"].values + self._penalty(name) * plan["total.lost_load"].values
        return np.asarray(used + np.linspace(0, self.scenarios.probabilities @ outcomes - used[-1], len(used)))

    def _solve_window(self, window: Window, limits: Mapping[str, float], time_share: float) -> xr.Dataset:
        """Guides give way, by as little as they must, before a window is called infeasible."""
        sparing = math.inf in window.time.steering.paces.values()
        ways: list[Strictness] = ["soft"] if sparing else ["firm", "soft"]
        policy = Policy(window_aim(self.weights, limits))
        for strictness in ways:
            formulation = window.formulation(strictness)
            clock = self.tracker.clock
            answer = simulate(policy, formulation, clock.part(time_share), self.tracker, overtime=clock)
            if answer.solution is not None:
                facts = {"status": answer.status, "gap": answer.gap, "bound": answer.bound}
                return window_results(formulation, answer.solution).assign_attrs(facts)
            if answer.status != "infeasible":
                break
        raise self._failure(window, formulation, answer.status)

    def _failure(self, window: Window, formulation: Formulation, status: str) -> Exception:
        begins = window.beginning
        if status == "unbounded":
            return UnboundedError(f"The window from {begins} is unbounded: some flow pays without end.")
        if status != "infeasible":
            return NoPlanError(f"The run stopped at the window from {begins}. Go on with 'mohub run --resume'.")
        if window.time.history and (paces := self._faster_paces(window)):
            return _OutOfReach(paces)
        causes = missed_rules(formulation, Clock(DIAGNOSIS_SECONDS, self.tracker.clock.stop))
        headline = f"The window from {begins} is infeasible; a longer look-ahead may help:"
        return InfeasibleError("\n  ".join([headline, *causes]))

    def _faster_paces(self, window: Window) -> dict[tuple[str, str], float]:
        """For the totals that alone make a window infeasible, and that are not yet secured as fast as can be."""
        probe = window.formulation("probing")
        solution = simulate(Policy(Aim({})), probe, self.tracker.clock).solution
        variables = () if solution is None else probe.case.quantities(solution).variables.values()
        blocking = [
            (v.attrs["blocking"], v.attrs["side"]) for v in variables if "blocking" in v.attrs and v.max() > 1e-6
        ]
        paces = {key: window.time.steering.paces.get(key, 1.0) for key in blocking}
        return {key: _FASTER[pace] for key, pace in paces.items() if pace in _FASTER}


def _fits(part: xr.Dataset, today: Formulation) -> bool:
    """Whether a stored window has the quantities that today's model gives and hands on."""
    names = {label for name, record in today.case.records.items() for label in record.parts or [name]}
    return names | today.case.handed_on.keys() == set(part.data_vars)


def _verdict(facts: list[dict[Any, Any]], windows: int) -> Summary:
    whole = len(facts) == 1
    return {
        "status": next((f["status"] for f in facts if f["status"] != "optimal"), "optimal" if whole else "stalled"),
        "method": "rolling",
        "bound": facts[0]["bound"] if whole else None,
        "gap": facts[0]["gap"] if whole else None,
        "windows": windows,
        "window_gap": max(fact["gap"] for fact in facts),
    }


def window_warnings(facts: Sequence[Mapping[Any, Any]], paces: Collection[tuple[str, str]] = ()) -> list[str]:
    """What the windows could not do exactly."""
    approximated = all_approximated(json.loads(fact.get("approximated", "{}")) for fact in facts)
    if paces:
        sentence = (
            "rolling: an even pace left these limits out of reach, so the run started again and secured them early:"
        )
        approximated[sentence] = dict.fromkeys(key for key, _ in paces)
    return approximations(approximated)


@dataclass
class Rolls:
    """The runs of one study. None is made twice."""

    roll: Roll
    alone: dict[str, Rolled] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def least(self, name: str) -> Rolled:
        """Without any limit."""
        if name not in self.alone:
            is_first = self.roll.weights == {name: 1.0}
            self.alone[name] = self.run({name: 1.0}, {}, "" if is_first else f"least {name}")
        return self.alone[name]

    def run(self, weights: Mapping[str, float], budgets: Mapping[str, Array], title: str) -> Rolled:
        """A run whose stored windows are told from those of the others."""
        asked = repr((title, weights, [(name, own[-1].round(6)) for name, own in budgets.items()]))
        label = self.roll.label
        if title:
            label += f"{hashlib.sha256(asked.encode()).hexdigest()[:8]}-"
        return replace(self.roll, weights=weights, budgets=budgets, label=label, title=title).rolled()

    def within(self, lead: str, limits: Mapping[str, float]) -> Rolled:
        """The best run that is found which keeps some limits."""
        return self.held(self.least(lead), {lead: 1.0}, limits)

    def held(self, free: Rolled, weights: Mapping[str, float], limits: Mapping[str, float]) -> Rolled:
        """The same under any weights, whose run without limits is `free`."""
        if free.keeps(limits):
            return free
        aims = dict(limits)
        for name in (name for name, limit in limits.items() if not free.keeps({name: limit})):
            if not self.least(name).keeps({name: limits[name]}):
                raise self._out_of_reach(f"{name} comes to {self.least(name).total(name):,.6g}", limits)
        for _ in range(_REPEATS + 1):
            budgets = {name: self._budget(free, name, aim) for name, aim in aims.items()}
            found = self.run(weights, budgets, ", ".join(f"{name} up to {aim:.6g}" for name, aim in aims.items()))
            if found.keeps(limits):
                return found
            aims = {name: aim - _MARGIN * max(found.total(name) - limits[name], 0) for name, aim in aims.items()}
        if kept := [run for run in self.alone.values() if run.keeps(limits)]:
            named = " and ".join(f"{name} ≤ {limit:,.6g}" for name, limit in limits.items())
            self.notes.append(_FELL_BACK.format(named))
            return min(kept, key=lambda run: sum(weights.get(name, 0.0) * run.total(name) for name in run.used))
        raise self._out_of_reach("no run was found that keeps them together", limits)

    def _budget(self, free: Rolled, name: str, limit: float) -> Array:
        """What may be used up to each step."""
        high = free.used[name]
        if high[-1] <= limit:
            return high + (limit - high[-1])
        low = self.least(name).used[name]
        return np.asarray(low + (high - low) * max(limit - low[-1], 0) / max(high[-1] - low[-1], 1e-12))

    def _out_of_reach(self, finding: str, limits: Mapping[str, float]) -> Exception:
        named = " and ".join(f"limits.{name} ({limit:,g})" for name, limit in limits.items())
        message = f"Window by window, {named} cannot be kept: at best, {finding}."
        if self.roll.sees_all and len(limits) == 1:
            return InfeasibleError(message)
        return NoPlanError(f"{message} That does not mean that there is no plan; a longer look-ahead may find one.")


def roll_study(roll: Roll) -> tuple[list[xr.Dataset], Sections]:
    """Each point's plan, and what the runs say of them."""
    study, rolls = roll.inputs.study, Rolls(roll)
    lead, *others = study.objectives
    points, notes, status = [rolls.within(lead, study.limits)], [_BUDGETED.format(name) for name in study.limits], None
    notes *= points[0] is not rolls.least(lead) and not roll.sees_all
    if not others:
        return [points[0].plan], roll.sections(points, 0) | Sections(warnings=[*notes, *rolls.notes])
    try:
        points.append(rolls.within(others[0], study.limits))
        grid = np.linspace(points[0].total(others[0]), points[1].total(others[0]), study.front.points)[1:-1]
        for limit in sorted(grid, key=lambda own: abs(own - grid.mean())) if len(grid) else ():
            points.append(rolls.within(lead, {**study.limits, others[0]: float(limit)}))
    except NoPlanError as error:
        status = roll.tracker.clock.reason if roll.tracker.clock.expired else None
        notes.append(f"The front lacks some points. {error}")
    payoff = {name: run.plan for name, run in zip(study.objectives, points)}
    points = _efficient(points, lead, others[0])
    searched = pd.DataFrame([{name: run.total(name) for name in study.objectives} for run in points])
    choice = choose(searched, searched.iloc[[0, -1]], study.compromise)
    summary = front_summary(roll.inputs, roll.scenarios, payoff, [(run.plan, np.nan) for run in points], choice)
    if status:
        summary["status"] = status
    warnings = [*notes, *rolls.notes, *filter(None, [choice.note])]
    return [run.plan for run in points], roll.sections(points, choice.position) | Sections(summary, warnings=warnings)


def _efficient(points: list[Rolled], lead: str, other: str) -> list[Rolled]:
    kept: list[Rolled] = []
    for point in sorted(points, key=lambda point: (point.total(lead), point.total(other))):
        if not kept or not kept[-1].keeps({other: point.total(other)}):
            kept.append(point)
    return kept
