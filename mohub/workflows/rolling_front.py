"""Limits and Pareto fronts on a rolling horizon, each point of which is a run through all windows."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from mohub.errors import InfeasibleError, NoPlanError
from mohub.pareto import choose
from mohub.results.summary import Sections
from mohub.series.timeline import Array
from mohub.workflows.collecting import front_summary
from mohub.workflows.rolling import Roll, Rolled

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
