"""The steps of a rolling horizon that have been carried out."""

from __future__ import annotations

import numpy as np
import xarray as xr

from mohub.modelling.objectives import Objective
from mohub.modelling.time.rolling import RollingWindow, Steering
from mohub.series.timeline import Array, Timeline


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

    def plan(self) -> xr.Dataset:
        """The quantities of the results in the steps that are done, with each account summed over them."""
        variables = {}
        for name, variable in self._variables.items():
            if "handed_on" in variable.attrs:
                continue
            own = variable.isel(time=slice(self.done), missing_dims="ignore")
            variables[name] = own.sum("time", keep_attrs=True) if "account" in own.attrs and "time" in own.dims else own
        return xr.Dataset(variables, {"scenario": range(self.scenarios), **self.timeline.window(0, self.done).coords})


def _by_step(variable: xr.Variable) -> Array:
    return np.moveaxis(variable.values, variable.get_axis_num("time"), 0)
