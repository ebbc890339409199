"""One window of a rolling horizon or of a backtest: its models, and what is minimised in them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import xarray as xr

from decomposition import Varying
from mohub.formulation.assembly import BuildContext, searched_objectives
from mohub.formulation.case_model import finish
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.inputs import Inputs
from mohub.modelling.objectives import Objective
from mohub.modelling.time.rolling import RollingWindow, Steering, Strictness
from mohub.pareto.search import HOLD
from mohub.progress import Tracker
from mohub.results.dataset import with_totals
from mohub.series.timeline import Array, Timeline
from mohub.simulation.policy import Aim
from uncertainty import ScenarioSet

Way = Strictness | Literal["elastic"]
_RESIDUE = 1e-7


@dataclass(frozen=True)
class Window:
    """`inputs` and `scenarios` are those of the whole horizon, and `time` says which steps are modelled."""

    inputs: Inputs
    scenarios: ScenarioSet
    time: RollingWindow
    context: BuildContext
    tracker: Tracker
    _built: dict[str, Formulation] = field(default_factory=dict, init=False)

    def formulation(self, way: Way = "firm") -> Formulation:
        """An elastic model may miss balances and targets, and has the usual objectives beside what it misses."""
        if way not in self._built:
            more = self.context.more_objectives
            if way == "elastic":
                more = (*searched_objectives(self.inputs), *more)
                context = replace(self.context, time=self.time, more_objectives=more, elastic=True)
            else:
                guide = () if way == "firm" else (self.inputs.own_objective("guide"),)
                context = replace(self.context, time=self.time.made(way), more_objectives=(*more, *guide))
            with self.tracker.outside_the_limit():
                built = formulate(replace(self.inputs, timeline=self.time.timeline), self.scenarios, context)
                self._built[way] = _without_residues(built) if self.time.history else built
        return self._built[way]

    @property
    def beginning(self) -> str:
        """What messages call its first step."""
        return self.time.timeline.label(int(self.time.timeline.positions[0]))


def window_aim(weights: Mapping[str, float], limits: Mapping[str, float]) -> Aim:
    """A window keeps a limit that is out of its reach as nearly as it can, and leaves no tie to chance."""
    return Aim(weights, limits, room=HOLD, breaks_ties=True)


def _without_residues(formulation: Formulation) -> Formulation:
    """Where earlier steps have used up a limit, their rounding is left on its row's side, and would set its scale."""

    def cleaned(side: Varying) -> Varying:
        base, values = (np.where(np.abs(own) < _RESIDUE, 0, own) for own in (side.base, side.values))
        return Varying(base, side.index, values)

    problem = formulation.problem
    problem = replace(problem, row_lower=cleaned(problem.row_lower), row_upper=cleaned(problem.row_upper))
    return replace(formulation, problem=problem)


def window_results(formulation: Formulation, solution: Array) -> xr.Dataset:
    """A window's quantities with what it hands on, but without what it has missed."""
    part, handed = formulation.case.quantities(solution), formulation.case.handed_values(solution)
    for number, (name, variable) in enumerate(handed.items()):
        dims = [dim if dim in part.dims else f"{dim}_{number}" for dim in variable.dims]  # Fleets differ in size.
        handed[name] = xr.Variable(dims, variable.values, {"handed_on": 1})
    missed = [
        n for n, v in part.variables.items() if "missed" in v.attrs or v.attrs.get("account") in ("guide", "missed")
    ]
    return part.drop_vars(missed).assign(handed).assign_attrs(approximated=json.dumps(formulation.approximated))


class Stitched:
    """`done` is how many steps have been carried out, each in every one of the `scenarios`."""

    def __init__(self, timeline: Timeline, scenarios: int = 1) -> None:
        self.timeline, self.scenarios, self.done = timeline, scenarios, 0
        self._variables: dict[str, xr.Variable] = {}

    def add(self, window: xr.Dataset, count: int) -> None:
        """Keep a window's first `count` steps. An amount for the whole window counts by their share of it."""
        start, self.done = self.done, self.done + count
        for key, variable in window.data_vars.variables.items():
            name, known = str(key), self._variables.get(str(key))
            if "time" in variable.dims:
                if known is None:
                    shape = [self.timeline.steps if dim == "time" else size for dim, size in variable.sizes.items()]
                    known = self._variables[name] = xr.Variable(variable.dims, np.zeros(shape), variable.attrs)
                _by_step(known)[start : self.done] = _by_step(variable)[:count]
            elif "account" in variable.attrs:
                earlier = 0 if known is None else known.values
                self._variables[name] = variable.copy(data=earlier + variable.values * count / window.sizes["time"])
            elif known is None:
                self._variables[name] = variable

    def next_window(self, stop: int, steering: Steering | None = None) -> RollingWindow:
        """The steps from those that are done up to another, with all that has gone before."""
        history, varying = {}, set()
        for name, variable in self._variables.items():
            if "scenario" in variable.dims and self.scenarios > 1:
                varying.add(name)
            elif "scenario" in variable.dims and ("time" in variable.dims or "handed_on" in variable.attrs):
                variable = variable.isel(scenario=0)
            history[name] = _by_step(variable)[: self.done] if "time" in variable.dims else variable.values
        return RollingWindow(self.timeline.window(self.done, stop), history, steering, varying=varying)

    def used(self, objective: Objective, penalty: float, probabilities: Array) -> Array:
        """An objective's expected value as the search counts it, up to the start and to the end of each step so far.

        Bills are left out, as each window has them in full.
        """
        amounts, sizes = np.zeros(self.done), {"scenario": self.scenarios, "time": self.timeline.steps}
        for variable in self._variables.values():
            weight = objective.weight_of(variable.attrs) + penalty * (variable.attrs.get("account") == "lost")
            if weight and "time" in variable.dims:
                amounts += weight * probabilities @ variable.set_dims(sizes).values[:, : self.done]
            elif weight and not variable.dims:
                amounts += weight * float(variable) / self.done
        return np.concatenate([[0], amounts.cumsum()])

    def plan(self, inputs: Inputs, scenarios: ScenarioSet) -> xr.Dataset:
        """The quantities and totals in the steps that are done, with each account summed over them."""
        variables = {}
        for name, variable in self._variables.items():
            if "handed_on" in variable.attrs:
                continue
            own = variable.isel(time=slice(self.done), missing_dims="ignore")
            variables[name] = own.sum("time", keep_attrs=True) if "account" in own.attrs and "time" in own.dims else own
        plan = xr.Dataset(variables, {"scenario": range(self.scenarios), **self.timeline.window(0, self.done).coords})
        finish(plan, inputs, scenarios)
        return with_totals(plan, inputs)


def _by_step(variable: xr.Variable) -> Array:
    return np.moveaxis(variable.values, variable.get_axis_num("time"), 0)
