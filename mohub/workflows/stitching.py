"""The steps of a rolling horizon that have been carried out."""

from __future__ import annotations

import numpy as np
import xarray as xr

from mohub.series.timeline import Array, Timeline


class Stitched:
    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._variables: dict[str, xr.Variable] = {}

    def add(self, window: xr.Dataset, start: int, count: int) -> None:
        """Keep a window's first `count` steps. An amount for the whole window counts by their share of it."""
        for key, variable in window.data_vars.variables.items():
            name, known = str(key), self._variables.get(str(key))
            if "time" in variable.dims:
                if known is None:
                    shape = [self._steps if dim == "time" else size for dim, size in variable.sizes.items()]
                    known = self._variables[name] = xr.Variable(variable.dims, np.zeros(shape), variable.attrs)
                _by_step(known)[start : start + count] = _by_step(variable)[:count]
            elif "account" in variable.attrs:
                earlier = 0 if known is None else known.values
                self._variables[name] = variable.copy(data=earlier + variable.values * count / window.sizes["time"])
            elif known is None:
                self._variables[name] = variable

    def history(self, stop: int) -> dict[str, Array]:
        """Each quantity before a step, without the dimension of the one scenario."""

        def before(variable: xr.Variable) -> Array:
            steps = _by_step(variable)[:stop]
            return steps[:, 0] if "scenario" in variable.dims else steps

        return {name: before(v) if "time" in v.dims else v.values for name, v in self._variables.items()}

    def plan(self, timeline: Timeline) -> xr.Dataset:
        """The quantities of the results, with each account summed over the horizon."""
        variables = {
            name: v.sum("time", keep_attrs=True) if "account" in v.attrs and "time" in v.dims else v
            for name, v in self._variables.items()
            if "handed_on" not in v.attrs
        }
        return xr.Dataset(variables, {"scenario": [0], **timeline.coords})


def _by_step(variable: xr.Variable) -> Array:
    return np.moveaxis(variable.values, variable.get_axis_num("time"), 0)
