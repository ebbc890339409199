"""Scenarios that are added by rule: single outages, and the forecast that schedules are made for."""

from __future__ import annotations

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Inputs
from mohub.inputs.uncertain_keys import uncertain_key
from uncertainty import ScenarioSet

_AT = ("uncertainty", "n_minus_1")


def _joined(
    inputs: Inputs, scenarios: ScenarioSet, labels: list[str], own: dict[str, np.ndarray], chance: float
) -> ScenarioSet:
    """Add scenarios that follow the forecast, but for the values in `own`."""
    steps, variables = inputs.study.horizon.steps, {}
    for name in dict.fromkeys([*scenarios.names, *own]):
        old = (
            scenarios.data[name]
            if name in scenarios.names
            else xr.DataArray(np.ones((len(scenarios), steps)), dims=("scenario", "time"))
        )
        usual = 1.0 if name in own else uncertain_key(inputs, inputs.name(name), _AT).forecast
        new = own.get(name, np.broadcast_to(usual, (len(labels), *old.shape[1:])))
        variables[name] = xr.Variable(old.dims, np.concatenate([old.values, new]), old.attrs)
    names = [*map(str, scenarios.data["scenario"].values), *labels]
    probabilities = np.append(scenarios.probabilities * (1 - chance * len(labels)), np.full(len(labels), chance))
    return ScenarioSet(xr.Dataset(variables, {"scenario": names}), probabilities)


def with_single_outages(inputs: Inputs, scenarios: ScenarioSet) -> ScenarioSet:
    study, keys = inputs.study, inputs.study.uncertainty.n_minus_1
    if keys is None:
        return scenarios
    stations = [name for name, component in study.components.items() if component.is_supply_point() and component.node]
    names = list(dict.fromkeys(keys.of or [*study.branches, *stations]))
    if not names or keys.probability * len(names) >= 1:
        raise inputs.error(
            _AT, f"has {len(names)} elements, but needs at least one, and probabilities that sum to less than 1."
        )
    out = inputs.timeline.coverage(keys.window) > 0 if keys.window else np.ones(study.horizon.steps)
    own = {}
    for name, alone in zip(names, np.eye(len(names))):
        uncertain_key(inputs, f"{name}.working", _AT)
        own[f"{name}.working"] = 1 - np.outer(alone, out)
    return _joined(inputs, scenarios, [f"{name} out" for name in names], own, keys.probability)


def with_forecast(inputs: Inputs, scenarios: ScenarioSet) -> ScenarioSet:
    """Flexibility is measured from a schedule that is feasible for the forecast, so that joins with no probability."""
    if inputs.study.flexibility is None:
        return scenarios
    joined = _joined(inputs, scenarios, ["forecast"], {}, 0.0)
    marks = np.arange(len(joined)) == len(scenarios)
    return ScenarioSet(joined.data.assign_coords(is_forecast=("scenario", marks)), joined.probabilities)
