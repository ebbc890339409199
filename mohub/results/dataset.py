"""The plans of all points, futures and years as one labelled dataset, with their inputs and their physical totals."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from decomposition import cvar, release_pages, spillable
from mohub.errors import dotted
from mohub.inputs.inputs import Inputs
from mohub.schema import SeriesName
from mohub.study.search_keys import Risk
from mohub.study.study import reported_objectives
from uncertainty import ScenarioSet

# The plans of all points wait in a temporary file if they have more values than this, which costs a write.
_MOST_VALUES_IN_MEMORY = 150_000_000


def _over_periods(variable: xr.Variable, inputs: Inputs) -> xr.Variable:
    """An account's entry for the whole horizon. Each period states what it would be if all were like it."""
    if "period" not in variable.dims:
        return variable
    sequence: Any = inputs.timeline.sequence
    means = np.moveaxis(variable.values, variable.get_axis_num("period"), -1) @ np.bincount(sequence) / len(sequence)
    return xr.Variable([dim for dim in variable.dims if dim != "period"], means, variable.attrs)


def expected(variable: xr.DataArray | xr.Variable, inputs: Inputs, scenarios: ScenarioSet) -> float:
    """The expected total of an entry or an objective. On a pathway, an entry's is that of all years."""
    values = _over_periods(variable.variable if isinstance(variable, xr.DataArray) else variable, inputs).values
    if "year" in variable.dims:
        values = inputs.year_weights(variable.attrs["account"]) @ values
    return float(np.sum(values * scenarios.probabilities))


def totalled_objectives(inputs: Inputs) -> list[str]:
    """Those that have a `total.NAME`."""
    return sorted({*reported_objectives(inputs.study), "lost_load", *inputs.pollutants} - {"cvar"})


def column_for(objective: str, taken: Iterable[str]) -> str:
    """An objective that has the name of one of a table's own columns is called as in the dataset."""
    return f"total.{objective}" if objective in taken else objective


def with_totals(plan: xr.Dataset, inputs: Inputs) -> xr.Dataset:
    """Add `total.NAME`, each objective's physical outcome in every scenario."""
    totals = {}
    entries = [_over_periods(v, inputs) for v in plan.variables.values() if v.attrs.keys() & {"account", "investment"}]
    for name in totalled_objectives(inputs):
        total, objective = np.zeros(plan.sizes["scenario"]), inputs.objectives[name]
        for entry in entries:
            if weight := objective.weight_of(entry.attrs):
                total = total + weight * entry.values
        totals[f"total.{name}"] = xr.Variable("scenario", total, {"units": objective.unit})
    return plan.assign(totals)


def expected_values(plan: xr.Dataset, inputs: Inputs, probabilities: Any) -> dict[str, float]:
    risk, values = inputs.study.risk or Risk(), {}
    for name in reported_objectives(inputs.study):
        outcomes = plan[f"total.{risk.of if name == 'cvar' else name}"].values
        values[name] = cvar(outcomes, probabilities, risk.level) if name == "cvar" else float(probabilities @ outcomes)
    return values


def along_points(like: xr.Dataset, count: int) -> dict[str, xr.Variable]:
    """Room for the variables of so many plans like this one. If that is much, it lies in one temporary file."""
    variables = {str(name): variable for name, variable in like.data_vars.variables.items()}
    rooms = {name: np.empty((count, *variable.shape), variable.dtype) for name, variable in variables.items()}
    sizes = {name: room.size for name, room in rooms.items() if room.dtype == float}
    if sum(sizes.values()) > _MOST_VALUES_IN_MEMORY:
        whole = spillable((sum(sizes.values()),), copies=3)  # The disk must hold the results that are written, too.
        for name, part in zip(sizes, np.split(whole, np.cumsum(list(sizes.values())))):
            rooms[name] = part.reshape(rooms[name].shape)
    return {name: xr.Variable(("point", *own.dims), rooms[name], own.attrs) for name, own in variables.items()}


def move_into(stacked: dict[str, xr.Variable], point: int, plan: xr.Dataset) -> None:
    """Copy a plan to its point. It shares that memory from then on, so that nothing is held twice."""
    for name, variable in stacked.items():
        values = variable.values[point, ...]
        np.copyto(values, plan.variables[name].values)
        plan.variables[name].values = values
        release_pages([values])


def release(dataset: xr.Dataset) -> None:
    """Give back the memory that reading has taken, where a dataset lies in a temporary file."""
    release_pages(variable.values for variable in dataset.data_vars.variables.values())


def stacked_plans(plans: Sequence[xr.Dataset]) -> dict[str, xr.Variable]:
    """The variables of plans that are all at hand, along `point`."""
    stacked = along_points(plans[0], len(plans))
    for point, plan in enumerate(plans):
        move_into(stacked, point, plan)
    return stacked


def labelled(stacked: dict[str, xr.Variable], inputs: Inputs, scenarios: ScenarioSet) -> xr.Dataset:
    """The plans' variables along `point`, beside the inputs, with real labels on every dimension."""
    timeline = inputs.timeline
    variables = dict(stacked)
    if inputs.cases:
        given = [
            xr.Dataset(_series(case.inputs, case.scenarios), {"scenario": range(len(case.scenarios))})
            for case in inputs.cases
        ]
        variables |= joined_variables(inputs, given)
    else:
        variables |= _series(inputs, scenarios)

    coords: dict[str, Any] = {
        "point": np.arange(stacked["total.lost_load"].sizes["point"]),
        "scenario": scenarios.data["scenario"].values,
        "probability": ("scenario", scenarios.probabilities),
        "time": ("time", np.arange(timeline.steps) * timeline.hours, {"long_name": "hours from the start"}),
    }
    if "future" in scenarios.data.coords:
        coords["future"] = ("scenario", scenarios.data["future"].values)
    if inputs.years.is_pathway:
        coords["year"] = list(inputs.years.listed)
        coords["repeats"] = ("year", inputs.year_weights("emissions"), {"long_name": "horizons in these years"})
        coords["present_worth"] = ("year", inputs.year_weights("cost"), {"long_name": "the same, discounted"})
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


def _series(inputs: Inputs, scenarios: ScenarioSet) -> dict[str, xr.Variable]:
    variables, uncertain = {}, {inputs.name(label): scenarios.data[label] for label in scenarios.names}
    for name, values in (inputs.series | uncertain).items():
        array = inputs.timeline.cut(values) if np.ndim(values) == 2 or name not in uncertain else values
        array = xr.DataArray(array).transpose("period", "scenario", "time", missing_dims="ignore")
        about = {"units": series_unit(inputs, name), "input": 1}
        variables[f"series.{name}"] = xr.Variable(array.dims, array.values, about)
    return variables


def series_unit(inputs: Inputs, name: str) -> str:
    """An input's unit follows from the first key that uses it."""
    for at, value, _ in inputs.keys:
        if value == SeriesName(name) or dotted(at) == name:
            return str(inputs.study.components[str(at[0])].unit_of_key(at[1:], inputs.study.units))
    return "1"


def joined_variables(inputs: Inputs, plans: Sequence[xr.Dataset]) -> dict[str, xr.Variable]:
    """Futures lie along `scenario`, and a pathway's years along `year`. What a case lacks is zero there."""
    years, scenarios = len(inputs.years.listed), plans[0].sizes["scenario"]
    of_cases = [dict(plan.data_vars.variables) for plan in plans]
    joined = {}
    for name in dict.fromkeys(name for own in of_cases for name in own):
        found = [own.get(name) for own in of_cases]
        like = max((variable for variable in found if variable is not None), key=lambda variable: variable.ndim)
        if len(plans) > years and "scenario" not in like.dims:
            like = like.set_dims({**like.sizes, "scenario": scenarios}).transpose(
                "period", "scenario", ..., missing_dims="ignore"
            )
        tables = [np.zeros(like.shape) if v is None else v.set_dims(like.sizes).values for v in found]
        axis = like.dims.index("scenario") if "scenario" in like.dims else 0
        by_year = [np.concatenate(tables[n::years], axis) if len(plans) > years else tables[n] for n in range(years)]
        dims, values = (("year", *like.dims), np.stack(by_year)) if inputs.years.is_pathway else (like.dims, by_year[0])
        joined[str(name)] = xr.Variable(dims, np.array(values), like.attrs)
    return joined


def joined_plan(inputs: Inputs, plans: Sequence[xr.Dataset]) -> xr.Dataset:
    """On a pathway, `total.NAME` is that of all years, and `yearly.NAME` that of one whole year of each listed one."""
    variables = joined_variables(inputs, plans)
    for name in [name for name in inputs.objectives if f"total.{name}" in variables] * inputs.years.is_pathway:
        own, unit = variables[f"total.{name}"], variables[f"total.{name}"].attrs
        share = 1 if inputs.objectives[name].is_investment else inputs.timeline.years
        variables[f"yearly.{name}"] = own.copy(data=own.values / share)
        variables[f"total.{name}"] = xr.Variable("scenario", inputs.year_weights(name) @ own.values, unit)
    count = plans[0].sizes["scenario"] * len(plans) // len(inputs.years.listed)
    return xr.Dataset(variables, {"scenario": np.arange(count), **inputs.timeline.coords})
