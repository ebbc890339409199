"""One window of a rolling horizon or of a backtest: its models, and what is minimised in them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Varying
from mohub.formulation.context import BuildContext
from mohub.formulation.formulation import Formulation, formulate
from mohub.formulation.objectives import searched_objectives
from mohub.inputs.inputs import Inputs
from mohub.modelling.time.rolling import RollingWindow, Strictness
from mohub.pareto.search import HOLD
from mohub.progress import Tracker
from mohub.series.timeline import Array
from mohub.simulation.policy import Aim
from uncertainty import ScenarioSet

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

    def formulation(self, strictness: Strictness = "firm") -> Formulation:
        guide = () if strictness == "firm" else (self.inputs.own_objective("guide"),)
        more = (*self.context.more_objectives, *guide)
        return self._formulated(strictness, time=self.time.made(strictness), more_objectives=more)

    def elastic(self) -> Formulation:
        """With balances and targets that may be missed, and the usual objectives beside what is missed."""
        more = (*searched_objectives(self.inputs), *self.context.more_objectives)
        return self._formulated("elastic", time=self.time, more_objectives=more, elastic=True)

    def _formulated(self, name: str, **changes: Any) -> Formulation:
        if name not in self._built:
            with self.tracker.outside_the_limit():
                own = replace(self.inputs, timeline=self.time.timeline)
                built = formulate(own, self.scenarios, replace(self.context, **changes))
                self._built[name] = _without_residues(built) if self.time.history else built
        return self._built[name]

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
