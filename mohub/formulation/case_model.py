"""The two-stage problem of one future and year, built in chunks of scenarios."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from decomposition import Layout, Readout, TwoStageProblem, stack
from mohub.formulation.assembly import build_model
from mohub.formulation.context import BuildContext
from mohub.formulation.escalation import finish_escalation
from mohub.formulation.objectives import lost_load_penalties, objective_expression, searched_objectives
from mohub.formulation.splitting import split, subproblem_dimension
from mohub.inputs.inputs import Inputs
from mohub.modelling.hub_model import HubModel, name_clash
from mohub.modelling.records import Recorded
from mohub.networks.sites import finish_networks
from mohub.series.timeline import Array
from mohub.study.search_keys import Risk
from uncertainty import ScenarioSet

# The steps times scenarios of the first linopy model, which trade its fixed cost against memory. So many vehicles
# count as one more hub. Once its size is known, later ones may have this many coefficients, of about 80 bytes each.
_CHUNK_STEPS, _VEHICLES_PER_HUB, _CHUNK_ENTRIES = 30_000, 20, 20_000_000


@dataclass(frozen=True)
class CaseModel:
    """A problem, and what is needed to read its solutions once the linopy model is gone.

    Attributes:
        records: What the results hold, each with a `Readout` as its expression.
        handed_on: Likewise what the time mode hands to a later model.
        decisions: The variables that are decided before the scenario is known.
        balance_rows: The name in the layout of each balance's rows.
        approximated: The time mode's sentences on what it cannot do exactly, each with its keys.
        designs, standing: As the model has them.
    """

    inputs: Inputs
    scenarios: ScenarioSet
    context: BuildContext
    problem: TwoStageProblem
    layout: Layout
    records: dict[str, Recorded]
    handed_on: dict[str, Recorded]
    decisions: list[str]
    balance_rows: dict[str, str]
    approximated: Mapping[str, Mapping[str, None]]
    designs: set[str]
    standing: set[str]

    def quantities(self, solution: Array) -> xr.Dataset:
        """Every recorded quantity, over numbered scenarios, periods and steps."""
        inputs, timeline = self.inputs, self.inputs.timeline
        coords = {"scenario": pd.RangeIndex(len(self.scenarios)), **timeline.coords}
        results = xr.Dataset(dict(self._read(self.records, solution, tidy=True)), coords)
        finish(results, inputs, self.scenarios)
        return results

    def handed_values(self, solution: Array) -> dict[str, xr.Variable]:
        """Rounded only to zero: a window that must make up a sum at full power has no room for the difference."""
        return dict(self._read(self.handed_on, solution, tidy=False))

    def _read(self, records: Mapping[str, Recorded], solution: Array, tidy: bool) -> Iterator[tuple[str, xr.Variable]]:
        solution = np.asfortranarray(solution)
        for name, record in records.items():
            readout, attributes = record.expression, record.attributes
            values, dims = readout.values(solution), (self.layout.dimension, *readout.dims)
            values = np.round(values, 9) + 0.0 if tidy else np.where(np.abs(values) < 1e-9, 0.0, values)
            if tidy and "account" not in attributes and not attributes.get("signed"):
                values[(values < 0) & (values > -1e-5)] = 0
            variable = xr.Variable(dims, values) if readout.per_scenario else xr.Variable(dims[1:], values[0])
            variable = variable.transpose("period", "scenario", "time", ..., missing_dims="ignore")
            if attributes.get("link") and variable.sizes.get("scenario") == 1:
                variable = variable.isel(scenario=0)
            parts = [variable.isel(vehicle=number) for number in range(len(record.parts))] or [variable]
            for label, part in zip(record.parts or [name], parts):
                part.attrs = dict(attributes)
                yield label, part


def finish(results: xr.Dataset, inputs: Inputs, scenarios: ScenarioSet) -> None:
    """Put true values in place of any that the model only bounds."""
    for component in inputs.components(scenarios.data):
        component.finish(results, inputs.timeline)
    finish_networks(results, inputs.study, inputs.timeline.hours)
    finish_escalation(results, inputs)


def case_model(inputs: Inputs, scenarios: ScenarioSet, context: BuildContext) -> CaseModel:
    """Build a linopy model for each chunk of scenarios, and keep only its sparse arrays."""
    study = inputs.study
    penalties = lost_load_penalties(inputs, scenarios) if context.penalties is None else context.penalties
    searched = [inputs.own_objective("missed")] if context.elastic else searched_objectives(inputs)
    searched += context.more_objectives
    risk = study.risk or Risk()
    risky = context.carries_risk(study)
    # The risk is that of whole scenarios, never of single periods. That of several cases is added when they are joined.
    context = replace(context, by_scenario=context.by_scenario or risky)
    tail = (risk.of, risk.level) if risky and not study.has_cases else None
    problems: list[TwoStageProblem] = []
    records = []
    handed_on = []
    for chunk in _chunks(inputs, len(scenarios), context, problems):
        with linopy.options as options:
            options(semantics="v1")
            time = context.time and context.time.of_scenarios(chunk)
            model = build_model(inputs, scenarios.data.isel(scenario=chunk), replace(context, time=time))
            objectives = {o.name: objective_expression(model, o, penalties.get(o.name, 0.0)) for o in searched}
            dimension = "scenario" if context.by_scenario else subproblem_dimension(model)
            problem, layout = split(model, objectives, dimension, scenarios.probabilities, tail)
            problems.append(problem)
            records.append(_readable(model.records, layout))
            handed_on.append(_readable(_not_in_results(model), layout))
    _refuse_clashes(inputs, scenarios, model)
    return CaseModel(
        inputs,
        scenarios,
        replace(context, penalties=penalties),
        problems[0] if dimension == "period" else stack(problems, scenarios.probabilities),
        layout,
        _stacked(records),
        _stacked(handed_on),
        [
            name
            for name, variable in model.linopy.variables.data.items()
            if "scenario" not in variable.dims and variable.size
        ],
        model.balance_rows,
        model.time.approximated,
        model.designs,
        model.standing,
    )


def _chunks(inputs: Inputs, count: int, context: BuildContext, built: list[TwoStageProblem]) -> Iterator[Array]:
    """The caller adds each chunk's problem to `built`. A period that is a subproblem holds all scenarios."""
    if "period" in inputs.timeline.coords and not context.by_scenario:
        yield np.arange(count)
        return
    vehicles = sum(count - 1 for count in inputs.devices.values())
    size = max(_CHUNK_STEPS // (inputs.timeline.positions.size * (1 + max(vehicles, 0) // _VEHICLES_PER_HUB)), 1)
    yield np.arange(min(size, count))
    if count > size:
        larger = max(_CHUNK_ENTRIES // max(len(built[0].matrix.row), built[0].column_count), size)
        yield from np.array_split(np.arange(size, count), -(-(count - size) // larger))


def _not_in_results(model: HubModel) -> dict[str, Recorded]:
    return {
        label: record
        for label, record in model.time.handed_on.items()
        if record.attributes or label not in model.records
    }


def _readable(records: Mapping[str, Recorded], layout: Layout) -> dict[str, Recorded]:
    return {
        name: replace(record, expression=layout.readout(name, record.expression)) for name, record in records.items()
    }


def _stacked(chunks: list[dict[str, Recorded]]) -> dict[str, Recorded]:
    return {
        name: replace(record, expression=Readout.stack([chunk[name].expression for chunk in chunks]))
        for name, record in chunks[-1].items()
    }


def _refuse_clashes(inputs: Inputs, scenarios: ScenarioSet, model: HubModel) -> None:
    """The results add totals and inputs to what was recorded. A clash with those shows before the solve."""
    names: list[Any] = [*inputs.series, *(inputs.name(label) for label in scenarios.names)]
    for label in (*(f"total.{name}" for name in inputs.objectives), *(f"series.{name}" for name in names)):
        if label in model.records:
            raise name_clash(label)
