"""A record's values on the steps of the horizon."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mohub import limits
from mohub.errors import StudyError, quoted
from mohub.series.numbers import is_number
from mohub.series.record import Record
from mohub.series.spec import Series
from mohub.series.table import normal
from mohub.series.timeline import Array, Timeline

_STRETCH = "A series can say how long each lasts ('step: 1h'), and start again at its end ('repeat: true')."
_FILL = "Correct the file, or set 'fill' to linear, previous or zero."


def align(record: Record, spec: Series, timeline: Timeline, gaps: bool = False) -> tuple[Array, list[str]]:
    """The mean over each step, and remarks on what was done to get it. With `gaps`, unknown steps are NaN."""
    steps, notes = timeline.horizon.steps, list(record.notes)
    if record.starts is None or record.lengths is None:
        hourly = any(normal(name) in ("hour", "hours", "stunde") for name in record.table.header)
        if hourly and spec.step is None and timeline.hours != 1 and len(record.values) % 24 == 0:
            notes.append(f"its rows are taken {timeline.hours * 60:g} min apart. If they are hours, add 'step: 1h'.")
        rows = len(record.values) if spec.repeat else values_needed(spec, timeline)
        return stretched(_in_order(record, spec, rows, notes), spec, timeline), notes
    if spec.step is not None or spec.repeat:
        raise record.table.grid.error(f"{record.title} has dates, which place it; remove 'step' and 'repeat'.")
    if timeline.dated:
        edges = timeline.edges
        if timeline.zone is None and record.zone is not None:
            own = replace(timeline, horizon=timeline.horizon.model_copy(update={"timezone": record.zone}))
            edges = own.edges
    else:
        if record.step != round(timeline.hours * 3600):
            notes.append(
                f"its rows are {(record.step or 0) / 60:g} min apart, but are taken one for each step. "
                "Give 'horizon.start' to place them by their stamps."
            )
        edges = record.starts[0] + np.arange(steps + 1) * (record.step or 1)

    starts, ends, values, lines = _without_repeats(record, spec, edges, notes)
    if not gaps and (edges[0] < starts[0] or edges[-1] > ends[-1]):
        shifted = edges[0] + (record.step or 0) == starts[0] and edges[-1] <= ends[-1]
        raise record.table.grid.error(
            f"{record.title} covers {record.when(starts[0])} to {record.when(ends[-1])}, but the horizon needs "
            f"{record.when(edges[0])} to {record.when(edges[-1])}."
            + " If the stamps mark the end of each interval, set 'stamps: end'."
            * int(shifted)
        )
    before = np.flatnonzero(starts[1:] > ends[:-1]) + 1
    missing_row = np.insert(np.zeros(len(starts), dtype=bool), before, True)
    starts, values = np.insert(starts, before, ends[before - 1]), np.insert(values, before, np.nan)
    lines, knots = np.insert(lines, before, lines[before]), np.append(starts, ends[-1])
    used = (knots[1:] > edges[0]) & (knots[:-1] < edges[-1])
    _refuse_faults(record, lines[used & ~missing_row])
    holes = np.flatnonzero(used & np.isnan(values))
    if holes.size and spec.fill:
        knots, values = _filled(record, spec, knots, values, edges)
        notes.append(f"{len(holes)} gap(s) filled by '{spec.fill}', the first on line {lines[holes[0]]}.")
    elif holes.size and not gaps:
        at = holes[0]
        if missing_row[at]:
            hint = " If the clock changes here, give the 'timezone'." * int(
                record.zone is None and knots[at + 1] - knots[at] == 3600
            )
            problem = f"Rows from {record.when(knots[at])} to {record.when(knots[at + 1])} are missing here.{hint}"
        else:
            problem = f"{record.title} has an empty cell at {record.when(knots[at])}."
        raise record.table.grid.error(f"{problem} {_FILL}", lines[at])
    return step_means(knots, values, edges), notes


def values_needed(spec: Series, timeline: Timeline) -> int:
    """How many undated values cover the horizon."""
    return int(np.ceil(timeline.horizon.steps * timeline.hours / (spec.step or timeline.hours) - 1e-6))


def stretched(values: Array, spec: Series, timeline: Timeline) -> Array:
    """Undated values, which begin with the horizon, as means over its steps."""
    if (count := values_needed(spec, timeline)) > 100 * limits.STEPS:
        raise StudyError(f"has so short a 'step' that it needs more than the limit of {100 * limits.STEPS:,} values.")
    values = np.resize(values, count)
    if spec.step is None:
        return values
    edges = np.arange(timeline.horizon.steps + 1) * (timeline.hours / spec.step)
    return step_means(np.arange(count + 1), values, edges.clip(max=count))


def _in_order(record: Record, spec: Series, steps: int, notes: list[str]) -> Array:
    error, count = record.table.grid.error, len(record.values)
    lines = record.lines[:steps]
    _refuse_faults(record, lines)
    skipped = np.flatnonzero(np.diff(lines) > 1)
    if len(record.table.header) == 1 and count != steps and 0 < len(skipped) < len(lines) - 1:
        raise error(f"{record.title} has an empty cell. Give it a value, or remove the line.", lines[skipped[0]] + 1)
    if count < steps:
        needs = f"has {steps} steps" if spec.step is None else f"needs {steps}"
        raise error(f"{record.title} has {count} rows, but the horizon {needs}. {_STRETCH}", record.lines[-1])
    if count > steps:
        notes.append(f"it has no dates, so the first {steps} of its {count} rows are taken in order.")
    knots, values = np.arange(count + 1), record.values
    if (holes := np.flatnonzero(np.isnan(values[:steps]))).size:
        if not spec.fill:
            raise error(f"{record.title} has an empty cell in step {holes[0] + 1}. {_FILL}", lines[holes[0]])
        values = _filled(record, spec, knots, values, knots[: steps + 1])[1]
        notes.append(f"{len(holes)} gap(s) filled by '{spec.fill}', the first on line {lines[holes[0]]}.")
    return values[:steps]


def _refuse_faults(record: Record, lines: Array) -> None:
    if faulty := sorted(record.faults.keys() & set(lines.tolist())):
        raise record.table.grid.error(f"In {record.title}, {record.faults[faulty[0]]}.", faulty[0])


def _without_repeats(record: Record, spec: Series, edges: Array, notes: list[str]) -> tuple[Array, Array, Array, Array]:
    assert record.starts is not None and record.lengths is not None
    starts, ends, lines = record.starts, record.starts + record.lengths, record.lines
    used = (ends > edges[0]) & (starts < edges[-1])
    repeats = np.flatnonzero((np.diff(starts) == 0) & used[1:]) + 1
    if repeats.size:
        at = repeats[0]
        _refuse_faults(record, lines[used])
        if not spec.duplicates:
            first, second = sorted(lines[at - 1 : at + 1])
            message = f"The time {record.when(starts[at])} is also on line {first}. {_cure(record, first, second)}"
            raise record.table.grid.error(message, second)
        notes.append(f"{len(repeats)} repeated stamp(s) merged by '{spec.duplicates}', the first on line {lines[at]}.")
    in_file_order = pd.Series(record.values, index=starts).iloc[np.argsort(lines)]
    values = in_file_order.groupby(level=0).agg(spec.duplicates or "first").to_numpy()
    starts, firsts = np.unique(starts, return_index=True)
    ends = np.maximum.reduceat(ends, firsts)
    overlap = np.flatnonzero((starts[1:] < ends[:-1]) & used[firsts][:-1]) + 1
    if overlap.size:
        raise record.table.grid.error(
            f"The time {record.when(starts[overlap[0]])} breaks the file's step of {(record.step or 0) / 60:g} min.",
            lines[firsts][overlap[0]],
        )
    return starts, np.minimum(ends, np.append(starts[1:], ends[-1])), values, lines[firsts]


def _cure(record: Record, first: int, second: int) -> str:
    """The key that would settle two rows with one stamp."""
    table = record.table
    rows = [table.rows[table.lines.index(line)] for line in (first, second)]
    for index, (one, other) in enumerate(zip(*rows)):
        labels = isinstance(one, str) and not is_number(one) and not one[:1].isdigit()
        if index != record.column and one != other and labels:
            return f"Choose one kind of row, as in 'where: {{{table.header[index]}: {quoted(one)}}}'."
    hint = "If the clock changes here, give the 'timezone'. Otherwise c" if record.zone is None else "C"
    return f"{hint}orrect the file, or set 'duplicates' to first, last or mean."


def _filled(record: Record, spec: Series, knots: Array, values: Array, edges: Array) -> tuple[Array, Array]:
    """Gaps are cut at the horizon's steps, so that a straight line through a long one does not become a plateau."""
    known, middles = ~np.isnan(values), (knots[:-1] + knots[1:]) / 2
    if not known.any() and spec.fill != "zero":
        raise record.table.grid.error(f"{record.title} has no value to fill its gaps from.")
    fine = np.union1d(knots, edges[(edges > knots[0]) & (edges < knots[-1])])
    result = values[np.searchsorted(knots, fine[:-1], side="right") - 1]
    if spec.fill == "linear":
        line = np.interp((fine[:-1] + fine[1:]) / 2, middles[known], values[known])
        return fine, np.where(np.isnan(result), line, result)
    return fine, pd.Series(result).ffill().bfill().to_numpy() if spec.fill == "previous" else np.nan_to_num(result)


def step_means(knots: Array, values: Array, edges: Array) -> Array:
    """The mean between each two `edges` of values that hold between `knots`; NaN where those do not reach."""
    cuts = np.union1d(edges, knots[(knots > edges[0]) & (knots < edges[-1])])
    pieces = np.concatenate([[np.nan], values, [np.nan]])[np.searchsorted(knots, cuts[:-1], side="right")]
    step = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return np.bincount(step, pieces * (np.diff(cuts) / np.diff(edges)[step]))
