"""Plans as one labelled dataset, with their inputs and their physical totals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from decomposition import cvar
from mohub.errors import dotted
from mohub.inputs.inputs import Inputs
from mohub.schema import SeriesName
from mohub.study.objectives import reported_objectives
from mohub.study.search_keys import Risk
from uncertainty import ScenarioSet


def over_periods(variable: xr.DataArray, inputs: Inputs) -> xr.DataArray:
    """An account's entry for the whole horizon. Each period states what it would be if all were like it."""
    if "period" not in variable.dims:
        return variable
    return variable.weighted(inputs.timeline.period_weights).mean("period", keep_attrs=True)


def expected(variable: xr.DataArray, inputs: Inputs, scenarios: ScenarioSet) -> float:
    return float(np.sum(over_periods(variable, inputs).values * scenarios.probabilities))


def totalled_objectives(inputs: Inputs) -> list[str]:
    """Those that have a `total.NAME`."""
    return sorted({*reported_objectives(inputs.study), "lost_load", *inputs.pollutants} - {"cvar"})


def with_totals(plan: xr.Dataset, inputs: Inputs) -> xr.Dataset:
    """Add `total.NAME`, each objective's physical outcome in every scenario."""
    totals = {}
    entries = [over_periods(plan[name], inputs).variable for name, v in plan.variables.items() if "account" in v.attrs]
    for name in totalled_objectives(inputs):
        total = xr.Variable("scenario", np.zeros(plan.sizes["scenario"]))
        for entry in entries:
            if weight := inputs.objectives[name].weight_of(entry.attrs):
                total = total + weight * entry
        totals[f"total.{name}"] = xr.Variable("scenario", total.values, {"units": inputs.objectives[name].unit})
    return plan.assign(totals)


def expected_values(plan: xr.Dataset, inputs: Inputs, probabilities: Any) -> dict[str, float]:
    risk, values = inputs.study.risk or Risk(), {}
    for name in reported_objectives(inputs.study):
        outcomes = plan[f"total.{risk.of if name == 'cvar' else name}"].values
        values[name] = cvar(outcomes, probabilities, risk.level) if name == "cvar" else float(probabilities @ outcomes)
    return values


def labelled(plans: Sequence[xr.Dataset], inputs: Inputs, scenarios: ScenarioSet) -> xr.Dataset:
    """The plans along `point`, beside the inputs, with real labels on every dimension."""
    timeline = inputs.timeline
    variables: dict[Any, Any] = {}
    for name, variable in dict(plans[0].data_vars.variables).items():
        stacked = np.stack([plan.variables[name].values for plan in plans])
        variables[name] = xr.Variable(("point", *variable.dims), stacked, variable.attrs)
        for plan, values in zip(plans, stacked):  # The plans share this memory from now on, so nothing is held twice.
            plan.variables[name].values = values
    uncertain = {inputs.name(label): scenarios.data[label] for label in scenarios.names}
    for name, values in (inputs.series | uncertain).items():
        array = timeline.cut(values) if np.ndim(values) == 2 or name not in uncertain else values
        array = xr.DataArray(array).transpose("period", "scenario", "time", missing_dims="ignore")
        variables[f"series.{name}"] = xr.Variable(array.dims, array.values, {"units": _unit(inputs, name), "input": 1})

    coords: dict[str, Any] = {
        "point": np.arange(len(plans)),
        "scenario": scenarios.data["scenario"].values,
        "probability": ("scenario", scenarios.probabilities),
        "time": ("time", np.arange(timeline.steps) * timeline.hours, {"long_name": "hours from the start"}),
    }
    for carrier, network in inputs.study.networks.items():
        coords |= {f"{carrier}_node": list(network.nodes), f"{carrier}_branch": list(network.branches)}
    stamps = timeline.edges[:-1].astype("datetime64[s]").astype("datetime64[ns]")
    zone = {} if timeline.zone is None else {"timezone": str(timeline.zone), "long_name": "start of the step, in UTC"}
    if timeline.sequence is not None:
        coords["period"] = timeline.positions[:, 0] // timeline.steps + 1
        coords["weight"] = ("period", np.bincount(timeline.sequence))
        if timeline.dated:
            coords["period_start"] = ("period", stamps[timeline.positions[:, 0]], zone)
    elif timeline.dated:
        coords["time"] = ("time", stamps, zone)
    return xr.Dataset(variables, coords, {"name": inputs.study.name, "step_hours": timeline.hours})


def _unit(inputs: Inputs, name: str) -> str:
    """An input's unit follows from the first key that uses it."""
    for at, value, _ in inputs.keys:
        if value == SeriesName(name) or dotted(at) == name:
            return str(inputs.study.components[str(at[0])].unit_of_key(at[1:], inputs.study.units))
    return "1"
