"""The two-stage problem of a hub, built in chunks of scenarios, with the means to read its solutions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from decomposition import Layout, TwoStageProblem, from_linopy
from decomposition.formats.layout import Readout
from decomposition.problem.two_stage import stack
from mohub.formulation.assembly import Extension, build_model, lost_load_penalties, objective_expression, positional
from mohub.inputs.inputs import Inputs
from mohub.modelling.hub_model import HubModel, Named
from mohub.networks.sites import finish_networks
from mohub.series.timeline import Array
from mohub.study.search_keys import Risk
from uncertainty import ScenarioSet

_CHUNK_STEPS = 30_000


@dataclass(frozen=True)
class Formulation:
    hub: Inputs
    scenarios: ScenarioSet
    problem: TwoStageProblem
    layout: Layout
    readouts: dict[str, Readout]
    attributes: dict[str, dict[str, Any]]
    penalties: dict[str, float]

    def quantities(self, solution: Array) -> xr.Dataset:
        """Every recorded quantity, over numbered scenarios, periods and steps."""
        timeline = self.hub.timeline
        coords = {"scenario": pd.RangeIndex(len(self.scenarios)), **timeline.coords}
        solution = np.asfortranarray(solution)
        variables = {}
        for name, readout in self.readouts.items():
            values, dims = readout.values(solution), (self.layout.dimension, *readout.dims)
            values = np.round(values, 9) + 0.0
            if "account" not in self.attributes[name] and not self.attributes[name].get("signed"):
                values[(values < 0) & (values > -1e-5)] = 0
            variable = xr.Variable(dims, values) if readout.per_scenario else xr.Variable(dims[1:], values[0])
            variables[name] = variable.transpose("period", "scenario", "time", ..., missing_dims="ignore")
            variables[name].attrs = dict(self.attributes[name])
        results = xr.Dataset(variables, coords)
        for component in self.hub.components(positional(self.scenarios.data)):
            component.finish(results, timeline)
        finish_networks(results, self.hub.study, timeline.hours)
        return results


def searched_objectives(hub: Inputs) -> list[str]:
    """Those that the problem carries, `cvar` apart. Cost and emissions are always among them."""
    study = hub.study
    names = [*study.objectives, "cost", "emissions", *study.limits, *([study.risk.of] if study.risk else [])]
    names += ["drift"] * _gas_has_choices(hub)
    return [name for name in dict.fromkeys(names) if name != "cvar"]


def _gas_has_choices(hub: Inputs) -> bool:
    """Whether the same loads can be served by different flows: through loops, compressors or several stations."""
    study = hub.study
    for carrier, network in study.networks.items():
        stations = sum(part.type == "market" and carrier in part.supplies() for part in study.components.values())
        if network.type == "gas" and (
            stations > 1 or len(network.branches) >= len(network.nodes) or network.column("compressor").any()
        ):
            return True
    return False


def formulate(
    hub: Inputs,
    scenarios: ScenarioSet,
    extend: Extension | None = None,
    history: Mapping[str, Array] | None = None,
    penalties: dict[str, float] | None = None,
    elastic: bool = False,
) -> Formulation:
    """Subproblems are the scenarios, or the periods (each with all its scenarios) if there are any."""
    study, sequence = hub.study, hub.timeline.sequence
    penalties = lost_load_penalties(hub, scenarios) if penalties is None else penalties
    risk = study.risk or Risk()
    size = len(scenarios) if sequence is not None else max(_CHUNK_STEPS // hub.timeline.steps, 1)
    problems, readouts = [], []
    for chunk in np.array_split(np.arange(len(scenarios)), -(-len(scenarios) // size)):
        with linopy.options as options:
            options(semantics="v1")
            model = build_model(hub, scenarios.data.isel(scenario=chunk), extend, history, elastic)
            names = ["missed"] if elastic else searched_objectives(hub)
            objectives = {n: objective_expression(hub, model, n, penalties.get(n, 0.0)) for n in names}
            if sequence is not None:
                weights = xr.DataArray(scenarios.probabilities, [model.scenarios])
                everywhere = xr.DataArray(np.ones(len(hub.timeline.positions)), [hub.timeline.coords["period"]])
                objectives = {
                    name: (value * (weights * everywhere)).sum("scenario") for name, value in objectives.items()
                }
            if not any("scenario" in model.linopy.variables[name].dims for name in model.linopy.variables):
                model.variable(Named("hub"), "idle", 0, 0)  # The split into stages needs one recourse variable.
            problem, layout = from_linopy(
                model.linopy,
                objectives,
                probabilities=None if sequence is None else np.bincount(sequence) / len(sequence),
                dimension="scenario" if sequence is None else "period",
                risk=(risk.of, risk.level) if "cvar" in (*study.objectives, *study.limits) and not elastic else None,
                exclusive=model.exclusive,
                squares=model.squares,
            )
            problems.append(_with_hints(problem, layout, model))
            readouts.append({name: layout.readout(name, record.expression) for name, record in model.records.items()})
    return Formulation(
        hub,
        scenarios,
        problems[0] if sequence is not None else stack(problems, scenarios.probabilities),
        layout,
        {name: Readout.stack([chunk[name] for chunk in readouts]) for name in readouts[0]},
        {name: record.attributes for name, record in model.records.items()},
        penalties,
    )


def _with_hints(problem: TwoStageProblem, layout: Layout, model: HubModel) -> TwoStageProblem:
    def by_device(mode: Any) -> Array:
        place = layout.places[mode.name]
        return place.transpose("vehicle", ..., missing_dims="ignore").values.reshape(place.sizes.get("vehicle", 1), -1)

    implied = [layout.places[variable.name].values.ravel() for variable in model.implied]
    modes = tuple(np.hstack([by_device(mode) for mode in modes]) for modes in model.modes)
    return replace(problem, implied=np.concatenate([problem.implied, *implied]), modes=modes)
