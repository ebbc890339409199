"""The user's own scenarios, from a table with a row for each scenario and step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mohub.errors import StudyError, quoted
from mohub.inputs.inputs import Inputs
from mohub.inputs.uncertain_keys import uncertain_key
from mohub.series.tables.names import matches, normal
from mohub.series.tables.numbers import is_blank, is_number
from mohub.series.tables.table import Table
from mohub.series.timeline import Array
from mohub.study.uncertainty_keys import ScenarioFile
from uncertainty import ScenarioSet

_AT = ("uncertainty", "scenarios", "file")


def read_scenario_file(inputs: Inputs, spec: ScenarioFile) -> ScenarioSet:
    try:
        return _read(inputs, inputs.reader.table(spec.file, spec, "scenario"), spec)
    except StudyError as error:
        raise inputs.study.origin.error(*(replace(fault, key=fault.key or _AT) for fault in error.faults)) from None


def _column(table: Table, index: int, spec: ScenarioFile) -> Array:
    values, wrong = table.numbers(index, spec.decimal)
    for position in np.flatnonzero(np.isnan(values))[:1]:
        problem = wrong.get(position, "a cell is empty")
        raise table.grid.error(f"In {quoted(table.header[index])}, {problem}.", table.lines[position])
    return values


def _read(inputs: Inputs, table: Table, spec: ScenarioFile) -> ScenarioSet:
    error, steps = table.grid.error, inputs.study.horizon.steps
    fixed = {name: table.column(name) for name in ("scenario", "step")}
    for position, cell in enumerate(cells := table.cells(fixed["scenario"])):
        if is_blank(cell):
            raise error("The scenario's name is empty.", table.lines[position])
    number, names = pd.factorize(pd.Series([str(cell).removesuffix(".0") for cell in cells], dtype=object))
    step = _column(table, fixed["step"], spec)
    for position in np.flatnonzero((step < 1) | (step % 1 != 0))[:1]:
        raise error(f"Steps are whole numbers from 1, not {step[position]:g}.", table.lines[position])
    for position in np.flatnonzero(pd.DataFrame({"scenario": number, "step": step}).duplicated())[:1]:
        raise error(f"Scenario {names[number[position]]} repeats step {step[position]:g}.", table.lines[position])
    used = np.flatnonzero(step <= steps)
    if (short := np.flatnonzero(np.bincount(number[used], minlength=len(names)) < steps)).size:
        absent = min(set(range(1, steps + 1)) - set(step[number == short[0]]))
        raise error(
            f"Scenario {names[short[0]]} has no step {absent}.", table.lines[int(np.argmax(number == short[0]))]
        )
    rows = used[np.lexsort((step[used], number[used]))].reshape(len(names), steps)
    lines = np.array(table.lines)[rows]

    def single(values: Array, title: str) -> Array:
        for scenario, at in np.argwhere(values != values[:, :1])[:1]:
            raise error(
                f"{quoted(title)} must be the same in all rows of scenario {names[scenario]}.", lines[scenario, at]
            )
        return values[:, 0]

    probabilities = None
    if found := matches(table.header, "probability"):
        fixed["probability"] = found[0]
        probabilities = single(_column(table, found[0], spec)[rows], "probability")
        if (probabilities < 0).any() or abs(probabilities.sum() - 1) > 1.001e-3:
            message = (
                f"The probabilities must not be negative and must sum to 1, but they sum to {probabilities.sum():.6g}."
            )
            raise error(message, table.header_line)

    numbered = all(is_number(name) and name.isdigit() and len(name) < 10 for name in names)
    data = xr.Dataset(coords={"scenario": [int(name) for name in names] if numbered else list(names)})
    spelled = {normal(name): name for name in inputs.series}
    for index, title in enumerate(table.header):
        if index in fixed.values() or not title:
            continue
        name = title if title in inputs.series else spelled.get(normal(title), title)
        target, values = uncertain_key(inputs, name, _AT), _column(table, index, spec)[rows]
        wrong = (values < target.low) | (values > target.high) | (target.integer & (values % 1 != 0))
        for scenario, at in np.argwhere(wrong)[:1]:
            allowed = f"{'be an integer and ' * target.integer}lie between {target.low:g} and {target.high:g}"
            raise error(f"{quoted(title)} must {allowed}, not {values[scenario, at]:g}.", lines[scenario, at])
        label = inputs.label(name)
        data[label] = (("scenario", "time"), values) if target.timed else ("scenario", single(values, title))
        if target.integer:
            data[label].attrs["discrete"] = 1
    return ScenarioSet(data, probabilities)
