"""Plans as one labelled dataset, with their inputs and their physical totals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from decomposition import cvar
from mohub.formulation.assembly import account_weights
from mohub.inputs.inputs import Inputs
from mohub.schema import SeriesName
from mohub.study.search_keys import Risk
from mohub.study.study import Study
from uncertainty import ScenarioSet


def reported_objectives(hub: Inputs) -> list[str]:
    study = hub.study
    risk = ["cvar", study.risk.of] if study.risk else []
    return list(
        dict.fromkeys(
            ["cost", "emissions", *study.objectives, *study.limits, *risk, *["flexibility"] * bool(study.flexibility)]
        )
    )


def unit_of(study: Study, objective: str) -> str:
    """Any objective that is not named here is a pollutant."""
    objective = (study.risk or Risk()).of if objective == "cvar" else objective
    units = study.units
    return {"cost": units.currency, "lost_load": units.energy, "flexibility": units.energy}.get(objective, "kg")


def over_periods(variable: xr.DataArray, hub: Inputs) -> xr.DataArray:
    """An account's entry for the whole horizon. Each period states what it would be if all were like it."""
    if "period" not in variable.dims or hub.timeline.sequence is None:
        return variable
    return variable.weighted(xr.DataArray(np.bincount(hub.timeline.sequence), dims="period")).mean(
        "period", keep_attrs=True
    )


def with_totals(plan: xr.Dataset, hub: Inputs) -> xr.Dataset:
    """Add `total.NAME`, each objective's physical outcome in every scenario."""
    totals = {}
    entries = [
        over_periods(variable, hub).variable for variable in plan.data_vars.values() if "account" in variable.attrs
    ]
    for name in {*reported_objectives(hub), "lost_load", *hub.pollutants} - {"cvar"}:
        total = xr.Variable("scenario", np.zeros(plan.sizes["scenario"]))
        for entry in entries:
            if weight := account_weights(hub, name, entry.attrs):
                total = total + weight * entry
        totals[f"total.{name}"] = xr.Variable("scenario", total.values, {"units": unit_of(hub.study, name)})
    return plan.assign(dict(sorted(totals.items())))


def expected_values(plan: xr.Dataset, hub: Inputs, probabilities: Any) -> dict[str, float]:
    risk, values = hub.study.risk or Risk(), {}
    for name in reported_objectives(hub):
        outcomes = plan[f"total.{risk.of if name == 'cvar' else name}"].values
        values[name] = cvar(outcomes, probabilities, risk.level) if name == "cvar" else float(probabilities @ outcomes)
    return values


def labelled(plans: Sequence[xr.Dataset], hub: Inputs, scenarios: ScenarioSet) -> xr.Dataset:
    """The plans along `point`, beside the inputs, with real labels on every dimension."""
    timeline = hub.timeline
    variables: dict[Any, Any] = {
        name: xr.Variable(("point", *variable.dims), np.stack([plan[name].values for plan in plans]), variable.attrs)
        for name, variable in plans[0].data_vars.items()
    }
    for name in dict.fromkeys([*hub.series, *(name for name in scenarios.names if not name.startswith("~"))]):
        values = scenarios.data[name] if name in scenarios.names else hub.series[name]
        array = timeline.cut(values) if np.ndim(values) == 2 or name not in scenarios.names else values
        array = xr.DataArray(array).transpose("period", "scenario", "time", missing_dims="ignore")
        variables[f"series.{name}"] = xr.Variable(array.dims, array.values, {"units": _unit(hub, name), "input": 1})

    coords: dict[str, Any] = {
        "point": np.arange(len(plans)),
        "scenario": scenarios.data["scenario"].values,
        "probability": ("scenario", scenarios.probabilities),
        "time": ("time", np.arange(timeline.steps) * timeline.hours, {"long_name": "hours from the start"}),
    }
    for carrier, network in hub.study.networks.items():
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
    return xr.Dataset(variables, coords, {"name": hub.study.name, "step_hours": timeline.hours})


def _unit(hub: Inputs, name: str) -> str:
    """A series' unit follows from the first key that uses it."""
    units = hub.study.units
    for at, value, _ in hub.keys:
        if value == SeriesName(name) or ".".join(map(str, at)) == name:
            key = str(at[-1])
            if at[-2] == "emissions":
                return f"kg/{units.energy}"
            if key.endswith(("price", "cost")):
                return f"{units.currency}/{units.energy}"
            if key.endswith("level") or key == "capacity":
                return units.energy
            if key in ("profile", "max", "max_import", "max_export"):
                return units.power
            return {"speed": "m/s", "irradiance": "W/m2"}.get(key, "1")
    return "1"
