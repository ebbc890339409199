"""A study's initial state, from earlier results or from a table of readings."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mohub.errors import Fault, StudyError, first_few, quoted, suggestion
from mohub.results.files import read_results
from mohub.results.results import Results
from mohub.series.align import step_means
from mohub.series.reader import SeriesReader
from mohub.series.spec import Series, TableOptions
from mohub.series.state import Course, State
from mohub.series.tables.files import read_grids
from mohub.series.tables.grid import Grid, Rows
from mohub.series.tables.numbers import is_blank, is_number
from mohub.series.tables.table import Table, matches, normal
from mohub.series.timeline import HOUR, Array, Timeline
from mohub.study.study import Study
from mohub.workflows.workers import workers_for

_log = logging.getLogger(__name__)
_STATES = {"on": 1.0, "true": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "no": 0.0}


def initial_state(study: Study, source: Results | str | Path | Mapping[str, Any]) -> dict[str, Any]:
    """Work out the keys that start a study in the state that the hub is really in.

    They set states of charge, on/off states with their durations and outputs, and each bill's peak and energy so far.
    What the source lacks keeps the study's value, and is logged as a warning.

    Args:
        study: The study to start.
        source: Results that reach up to the horizon's start, or their folder; a file of readings; or readings by name,
            such as `{"battery.level": 40, "chp.on": True}`.

    Returns:
        Values by dotted key, for `Study.with_values`.

    Raises:
        StudyError: The source does not fit the hub or its horizon.
    """
    with workers_for(study, is_local=True):
        state, name, lines = _read(source, study)
        changes = {
            f"components.{owner}.{key}": value
            for owner, component in study.components.items()
            for key, value in component.state_keys(owner, state)
        }
    for unknown in (key for key in state.readings if key not in state.asked):
        message = f"{quoted(unknown)} is no state of this hub. {suggestion(unknown, state.asked)}"
        raise StudyError(Fault(message, (), name, lines.get(unknown)))
    if state.asked and not any(state.asked.values()):
        raise StudyError(Fault(f"It holds none of this hub's states: {first_few(list(state.asked))}.", (), name))
    try:
        study.with_values(changes)
    except StudyError as error:
        found = (fault.message.partition(" (This value")[0] for fault in error.faults)
        raise StudyError(*(Fault(f"With this initial state, {text}", (), name) for text in found)) from None
    if lacking := [key for key, is_known in state.asked.items() if not is_known]:
        _log.warning("The initial state lacks these, so the study's own values hold: %s.", first_few(lacking, 10))
    return changes


def _read(source: Results | str | Path | Mapping[str, Any], study: Study) -> tuple[State, str | None, dict[str, int]]:
    """A source's state, and if that is from a table, the file and the line of each reading."""
    timeline = Timeline.of(study.horizon)
    if isinstance(source, Mapping):
        return State(timeline, readings={str(key): _state(value) for key, value in source.items()}), None, {}
    if isinstance(source, Results):
        return _from_results(source, study, timeline), None, {}
    if (Path(source) / "days.csv").is_file():
        source = Path(source) / "schedule.csv"  # What a backtest has carried out.
    if Path(source).is_dir():
        return _from_results(read_results(source), study, timeline), None, {}
    state, lines = _from_table(Path(source), study, timeline)
    return state, str(source), lines


def _state(cell: Any) -> Any:
    return float(cell) if isinstance(cell, bool | int) else _STATES.get(normal(cell), cell)


def _from_results(results: Results, study: Study, timeline: Timeline) -> State:
    """Where either horizon has no dates, the earlier one ends as this one begins."""
    plan, earlier = results.plan(), Timeline.of(results.study.horizon)
    if {"period", "year"} & set(plan.dims) or results.study.has_cases:
        raise StudyError("Results with periods, a pathway or futures have no one state to go on from.")
    if results.study.units.power != study.units.power:
        raise StudyError(
            f"The earlier results are in {results.study.units.power}, and the study in {study.units.power}."
        )
    edges = earlier.edges if earlier.dated and timeline.dated else earlier.edges - earlier.edges[-1] + timeline.edges[0]
    if (earlier.zone is None) != (timeline.zone is None) and earlier.dated and timeline.dated:
        edges = timeline.instants(earlier.clock_times(edges))
    if timeline.edges[0] not in edges[1:]:
        raise StudyError(
            f"The earlier results run from {earlier.label(0)} to {earlier.label(len(edges) - 1)}, and no step of "
            f"theirs ends at {timeline.label(0)}, where this horizon starts."
        )
    count, differing = int(np.searchsorted(edges, timeline.edges[0])), list[str]()

    @cache
    def course(name: str) -> Course | None:
        if name not in plan.data_vars or plan[name].dims[-1:] != ("time",):
            return None
        known = plan[name].isel(time=slice(count))
        if "scenario" in known.dims and float(np.ptp(known.values[:, -1])) > 1e-6 and not differing:
            differing.append(name)
            _log.warning("The initial state is the mean over the earlier scenarios, which differ in %s.", name)
        return Course(edges[:count], results.expected(known).values)

    def on_steps(name: str, steps: Timeline) -> Array:
        known = course(name)
        assert known is not None
        return step_means(edges[: count + 1], known.values, steps.edges)

    return State(timeline, course, on_steps, components=results.study.components)


def _from_table(path: Path, study: Study, timeline: Timeline) -> tuple[State, dict[str, int]]:
    """Names down the first column with their values beside them, or names as headers above rows with time stamps."""
    grid = read_grids(path, str(path), TableOptions())[0]
    if max(map(len, grid.rows), default=0) == 1:  # Too few of its rows hold numbers to show the separator.
        separator = next((mark for mark in "\t;," if any(mark in str(row[0]) for row in grid.rows if row)), None)
        grid = read_grids(path, str(path), TableOptions(separator=separator))[0]
    owners = tuple(f"{name}." for name in study.components)
    rows = [
        (line, row) for line, row in zip(grid.lines, grid.rows) if any(str(cell).startswith(owners) for cell in row)
    ]
    if not rows:
        raise grid.error("No cell names a state, such as 'battery.level' or 'chp.on'.")
    below = [
        (line, row) for line, row in zip(grid.lines, grid.rows) if line > rows[0][0] and not all(map(is_blank, row))
    ]
    if len(rows) > 1 or not below or (len(rows[0][1]) > 1 and _is_value(rows[0][1][1])):
        named = [(line, row) for line, row in [rows[0], *below] if not str(row[0]).startswith("#")]
        cells = [(line, str(row[0]), row[1] if len(row) > 1 else None) for line, row in named]
    elif len(below) == 1:
        cells = [(below[0][0], str(n), cell) for n, cell in zip(rows[0][1], below[0][1]) if str(n).startswith(owners)]
    else:
        return _from_stamped(path, rows[0][1], study, timeline), {}
    return State(timeline, readings=_readings(grid, cells)), {name: line for line, name, _ in cells}


def _is_value(cell: Any) -> bool:
    return is_number(cell) or normal(cell) in _STATES


def _readings(grid: Grid, cells: list[tuple[int, str, Any]]) -> dict[str, Any]:
    lines, rows = [line for line, _, _ in cells], [[_state(cell)] for _, _, cell in cells]
    readings: dict[str, Any] = {}
    for position, (line, name, cell) in enumerate(cells):
        # Each cell has a unit of its own, but all share the decimal mark.
        values, wrong = Table(grid, [""], None, Rows.of([rows[position], *rows]), [line, *lines]).numbers(0, None)
        if name in readings or np.isnan(values[0]):
            problem = "it is given twice" if name in readings else wrong.get(0, "the cell is empty")
            raise grid.error(f"For {quoted(name)}, {problem}.", line)
        readings[name] = f"{100 * values[0]:f}%" if str(cell).endswith("%") else float(values[0])
    return readings


def _from_stamped(path: Path, header: list[Any], study: Study, timeline: Timeline) -> State:
    """A row at the horizon's start counts only if it is the last, as then it is a reading and no step of a plan."""
    reader, begin, stale = SeriesReader(Path(), study.units), timeline.edges[0], list[str]()

    def spec(name: str) -> Series:
        unit = reader.table(str(path), TableOptions(), name).unit(matches(header, name)[0])
        is_flow = name.endswith(".import") and unit is not None
        return Series.model_validate({"file": str(path), "column": name, "unit": unit if is_flow else None})

    @cache
    def course(name: str) -> Course | None:
        if not matches(header, name):
            return None
        record = reader.record(spec(name), timeline)
        if record.starts is None or not timeline.dated:
            raise record.table.grid.error("Several rows of readings need time stamps, and the study 'horizon.start'.")
        for row, fault in record.faults.items():
            raise record.table.error(f"In {record.title}, {fault}.", row)
        if len(np.unique(record.starts)) < len(record.starts):
            raise record.table.grid.error("A time stands in several rows. For a plan's scenarios, give its folder.")
        known = np.isfinite(record.values) & (record.starts < begin + (record.starts[-1] == begin))
        if not known.any():
            raise record.table.grid.error(f"{record.title} has no value before {timeline.label(0)}.")
        if (age := begin - record.starts[known][-1] - (record.step or 0)) > 0 and not stale:
            stale.append(name)
            _log.warning("The readings end %s h before the horizon starts.", f"{age / HOUR:,.1f}")
        return Course(record.starts[known], record.values[known])

    return State(timeline, course, lambda name, steps: reader.read(spec(name), steps, {}, gaps=True).values)
