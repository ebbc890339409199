"""An input at several sites is a family of inputs, each a single number or series, such as `wind[north]`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uncertainty.distributions import Input, Outage
from uncertainty.scenario_set import UncertaintyError

Pairs = Sequence[tuple[str, str, float]]


def other_dimensions(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims if dim not in ("scenario", "time")]


def members(name: str, array: xr.DataArray) -> dict[str, dict[str, int]]:
    """Each member's name, and its position along the dimensions other than `scenario` and `time`."""
    dims = other_dimensions(array)
    return {
        f"{name}[{', '.join(str(array[dim].values[at]) for dim, at in zip(dims, place))}]": dict(zip(dims, place))
        for place in np.ndindex(*(array.sizes[dim] for dim in dims))
    }


class Families:
    """`inputs` are the given ones, with each family replaced by its members."""

    def __init__(self, given: Mapping[str, Input | Outage]) -> None:
        self.inputs: dict[str, Input | Outage] = {}
        self._names: dict[str, list[str]] = {}
        self._forecasts: dict[str, xr.DataArray] = {}
        timed = any("time" in getattr(getattr(spec, "forecast", None), "dims", ()) for spec in given.values())
        for name, spec in given.items():
            own = {name: spec}
            if isinstance(spec, Input) and _is_family(spec.forecast, timed):
                forecast = self._forecasts[name] = _labelled(name, spec.forecast)
                std = None if spec.std is None else arranged(name, spec.std, forecast)
                own = {
                    member: replace(spec, forecast=forecast[at].values, std=None if std is None else std[at].values)
                    for member, at in members(name, forecast).items()
                }
                if len(own) != forecast.size // forecast.sizes.get("time", 1) or own.keys() & given.keys():
                    raise UncertaintyError(f"The members of '{name}' need names of their own.", name)
            self.inputs |= own
            self._names[name] = list(own)

    def correlations(self, pairs: Pairs) -> Pairs:
        """A family stands for each of its members. Two families with the same labels pair up label by label."""
        expanded = []
        for first, second, coefficient in pairs:
            left, right = (self._names.get(name, [name]) for name in (first, second))
            labels = [member.removeprefix(first) for member in left]
            if {*labels} == {member.removeprefix(second) for member in right}:
                expanded += [(first + label, second + label, coefficient) for label in labels]
            else:
                expanded += [(a, b, coefficient) for a, b in itertools.product(left, right)]
        return expanded

    def joined(self, data: xr.Dataset) -> xr.Dataset:
        """Samples of the members as samples of the given inputs."""
        for name, forecast in self._forecasts.items():
            parts, dims = [data[member] for member in self._names[name]], other_dimensions(forecast)
            values = np.stack(parts, axis=-1).reshape(*parts[0].shape, *(forecast.sizes[dim] for dim in dims))
            labels = {dim: forecast[dim] for dim in dims if dim in forecast.coords}
            family = xr.DataArray(values, labels, (*parts[0].dims, *dims), attrs=parts[0].attrs)
            if any(dim in data.indexes and not data.indexes[dim].equals(family.indexes[dim]) for dim in labels):
                family = arranged(name, family, data[[*labels]])
            data = data.drop_vars(self._names[name]).assign({name: family})
        return data[list(self._names)] if self._forecasts else data


def _is_family(forecast: Any, timed: bool) -> bool:
    """One dimension of any name is time, unless another input has a dimension that is called so."""
    return np.ndim(forecast) > 1 or (timed and isinstance(forecast, xr.DataArray) and bool(other_dimensions(forecast)))


def _labelled(name: str, forecast: Any) -> xr.DataArray:
    if isinstance(forecast, xr.DataArray):
        return forecast
    raise UncertaintyError(f"'{name}' has several dimensions, so it must be a DataArray that names them.", name)


def arranged(name: str, values: Any, model: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Values in the order of a model's labels, and over all its dimensions."""
    if not isinstance(values, xr.DataArray):
        return xr.DataArray(np.broadcast_to(values, [*model.sizes.values()]), dims=[*model.sizes])
    shared = {dim: index for dim, index in model.indexes.items() if dim in values.indexes and dim != "time"}
    for dim, index in shared.items():
        if set(index) != set(values.indexes[dim]):
            raise UncertaintyError(f"'{name}' does not have the same labels along '{dim}' throughout.", name)
    values = values.sel(shared)
    return values.expand_dims({dim: size for dim, size in model.sizes.items() if dim not in values.dims})
