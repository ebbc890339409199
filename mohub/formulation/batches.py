"""Futures that differ only in prices, loads or efficiencies, built as the scenarios of one model.

Each call of linopy takes milliseconds whatever its size, so this spares all but one build for each listed year.
"""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Readout
from mohub.errors import Key, dotted
from mohub.formulation.assembly import BuildContext
from mohub.formulation.case_model import CaseModel, case_model
from mohub.inputs.inputs import Case
from mohub.modelling.records import Recorded
from mohub.series.timeline import Array, Timeline
from mohub.study.binding import quantities
from mohub.study.investment import size_limits
from uncertainty import ScenarioSet

# These bound nothing that is decided ahead. Such a bound would be the strictest of all the futures in a model.
_BY_SCENARIO = (
    "price", "export_price", "cost", "lost_load_cost", "cycling_cost", "start_cost", "stop_cost", "profile", "scale",
    "irradiance", "module_efficiency", "speed", "efficiency",
)  # fmt: skip
_DECISIONS = ("size", "power_size", "existing")


def models_in_batches(cases: Sequence[Case], context: BuildContext) -> list[CaseModel]:
    """Each case's model, with its scenarios as the subproblems."""
    context, years = replace(context, by_scenario=True), len(cases[0].inputs.years.listed)
    values, batches = list(map(_values, cases)), dict[Hashable, list[int]]()
    for number, case in enumerate(cases):
        start = number - case.inputs.years.now
        batches.setdefault(_shape(case, values[number], values[start : start + years]), []).append(number)
    parts: dict[int, CaseModel] = {}
    for numbers in batches.values():
        first, count = cases[numbers[0]], len(cases[numbers[0]].scenarios)
        stacked = _stacked([cases[n] for n in numbers], [values[n] for n in numbers])
        together = case_model(first.inputs, stacked, context)
        for position, number in enumerate(numbers):
            parts[number] = _taken(together, cases[number], position * count + np.arange(count))
    return [parts[number] for number in range(len(cases))]


def _values(case: Case) -> dict[Key, Any]:
    """Every numeric key of the components on the whole horizon, and the pollutants' prices."""
    inputs = case.inputs
    components = inputs.components(case.scenarios.data, Timeline.of(inputs.study.horizon))
    found = {at: value for component in components for at, value, _ in quantities(component, (component.name,))}
    return found | {("pollutants", name, "price"): keys.price for name, keys in inputs.study.pollutants.items()}


def _content(value: Any) -> Hashable:
    return (value.dims, hash(value.values.tobytes())) if isinstance(value, xr.DataArray) else repr(value)


def _may_differ(case: Case, at: Key) -> bool:
    owner = case.inputs.study.components.get(str(at[0]))
    is_ours = owner is None or type(owner).__module__.startswith("mohub.")
    is_listed = at[-1] in _BY_SCENARIO or at[-2] == "emissions"
    return is_ours and is_listed and not (owner and at[1] in owner.structural_keys())


def _shape(case: Case, values: dict[Key, Any], of_all_years: Sequence[dict[Key, Any]]) -> Hashable:
    """All that the cases of one model must have in common."""
    study, data = case.inputs.study, case.scenarios.data
    return (
        case.inputs.years.now,
        tuple((at, None if _may_differ(case, at) else _content(value)) for at, value in values.items()),
        tuple((at, repr(value)) for own in of_all_years for at, value in own.items() if at[1] in _DECISIONS),
        tuple(_content(data[name]) for name in case.scenarios.names if name.endswith(".working")),
        pickle.dumps(case.inputs.fitted),
        repr((study.renewable_share, [keys.weight for keys in study.pollutants.values()], [*size_limits(study)])),
        # The keys within lists, such as zones and tiers.
        repr([value for own in study.components.values() for _, value in own if isinstance(value, tuple)]),
    )


def _stacked(cases: Sequence[Case], values: Sequence[dict[Key, Any]]) -> ScenarioSet:
    """The first case's scenarios once for each case, with every key that differs as an uncertain input."""
    own, steps = cases[0].scenarios, cases[0].inputs.study.horizon.steps
    data = own.data.isel(scenario=np.tile(np.arange(len(own)), len(cases))).drop_vars("scenario")
    for at in (at for at in values[0] if len({_content(each[at]) for each in values}) > 1):
        listed = [xr.DataArray(each[at]).variable for each in values]
        sizes = {"scenario": len(own)} | ({"time": steps} if any("time" in value.dims for value in listed) else {})
        data[dotted(at)] = tuple(sizes), np.concatenate([value.set_dims(sizes).values for value in listed])
    data = data.assign_coords(scenario=np.arange(len(own) * len(cases)))
    return ScenarioSet(data, np.tile(own.probabilities, len(cases)) / len(cases))


def _taken(together: CaseModel, case: Case, rows: Array) -> CaseModel:
    def own(record: Recorded) -> Recorded:
        readout: Readout = record.expression
        matrix = readout.matrix.with_data(readout.matrix.data.take(rows))
        return replace(record, expression=replace(readout, matrix=matrix, constant=readout.constant.take(rows)))

    return replace(
        together,
        inputs=case.inputs,
        scenarios=case.scenarios,
        problem=together.problem.take(rows, case.scenarios.probabilities),
        records={name: own(record) for name, record in together.records.items()},
        handed_on={name: own(record) for name, record in together.handed_on.items()},
    )
