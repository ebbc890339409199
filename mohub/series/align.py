"""A record's values on the steps of the horizon."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mohub import limits
from mohub.errors import StudyError, quoted
from mohub.series.record import Record
from mohub.series.spec import Series
from mohub.series.tables.table import normal
from mohub.series.timeline import DAY, Array, Timeline

_STRETCH = "A series can say how long each lasts ('step: 1h'), and start again at its end ('repeat: true')."
_FILL = "Correct the file, or set 'fill' to linear, previous or zero."


def align(record: Record, spec: Series, timeline: Timeline, gaps: bool = False) -> tuple[Array, list[str]]:
    """The mean over each step, and remarks on what was done to get it. With `gaps`, unknown steps are NaN."""
    notes = list(record.notes)
    if record.starts is None or record.lengths is None:
        hourly = any(normal(name) in ("hour", "hours", "stunde") for name in record.table.header)
        if hourly and spec.step is None and timeline.hours != 1 and len(record.values) % 24 == 0:
            notes.append(f"its rows are taken {timeline.hours * 60:g} min apart. If they are hours, add 'step: 1h'.")
        count = len(record.values) if spec.repeat else values_needed(spec, timeline)
        return stretched(_in_order(record, spec, count, notes), spec, timeline), notes
    if (spec.step is not None or spec.repeat) and not record.typical:
        message = f"{record.title} has dates, which place it; remove 'step' and 'repeat', or set 'calendar: none'."
        raise record.table.error(message)
    if not timeline.dated and record.step != round(timeline.hours * 3600):
        notes.append(in_order_note(record))
    edges = edges_for(record, timeline)
    starts, ends, values, rows = _without_repeats(record, spec, edges, notes)
    if not gaps and (edges[0] < starts[0] or edges[-1] > ends[-1]):
        raise _too_short(record, edges, int(starts[0]), int(ends[-1]))
    before = np.flatnonzero(starts[1:] > ends[:-1]) + 1
    missing_row = np.insert(np.zeros(len(starts), dtype=bool), before, True)
    starts, values = np.insert(starts, before, ends[before - 1]), np.insert(values, before, np.nan)
    rows, knots = np.insert(rows, before, rows[before]), np.append(starts, ends[-1])
    used = (knots[1:] > edges[0]) & (knots[:-1] < edges[-1])
    _refuse_faults(record, rows[used & ~missing_row])
    holes = np.flatnonzero(used & np.isnan(values))
    if holes.size and spec.fill:
        knots, values = _filled(record, spec, knots, values, edges)
        notes.append(f"{len(holes)} gap(s) filled by '{spec.fill}', the first on line {record.line(rows[holes[0]])}.")
    elif holes.size and not gaps:
        at = holes[0]
        if missing_row[at]:
            problem = f"Rows from {record.when(knots[at])} to {record.when(knots[at + 1])} are missing here."
            if knots[at + 1] - knots[at] == 3600:
                doubt = "changes here" if record.zone is None else "is another"
                problem += f" If the clock {doubt}, give the 'timezone'."
        else:
            problem = _gap(record, rows[at], f"at {record.when(knots[at])}")
        raise record.table.error(f"{problem} {_FILL}", rows[at])
    return step_means(knots, values, edges), notes


def edges_for(record: Record, timeline: Timeline) -> Array:
    """The horizon's steps as instants. One without a zone takes the record's, and one without a date its start."""
    assert record.starts is not None
    if not timeline.dated:
        return np.asarray(record.starts[0] + np.arange(timeline.horizon.steps + 1) * (record.step or 1))
    if timeline.zone is None and record.zone is not None:
        return Timeline.of(timeline.horizon.model_copy(update={"timezone": record.zone})).edges
    return timeline.edges


def in_order_note(record: Record) -> str:
    return (
        f"its rows are {record.step / 60:g} min apart, but are taken one for each step. "
        "Give 'horizon.start' to place them by their stamps."
    )


def _too_short(record: Record, edges: Array, begin: int, end: int) -> StudyError:
    if record.typical:
        hint = (
            "It is placed by month and day. 'timezone' says on which clock; 'calendar: none' takes its rows in order."
        )
    elif edges[0] + record.step == begin and edges[-1] <= end and not record.marks_end:
        hint = "If the stamps mark the end of each interval, set 'stamps: end'."
    elif edges[-1] - record.step == end and edges[0] >= begin and record.marks_end:
        hint = "If the stamps mark the start of each interval, set 'stamps: start'."
    elif max(edges[0] - end, begin - edges[-1]) > DAY or end - begin > 360 * DAY:
        hint = "To place it by month and day in any year, set 'calendar: typical'."
    elif max(begin - edges[0], edges[-1] - end) <= 14 * 3600:
        hint = "If its clock is another, give its 'timezone'."
    else:
        hint = ""
    return record.table.error(
        f"{record.title} covers {record.when(begin)} to {record.when(end)}, but the horizon needs "
        f"{record.when(edges[0])} to {record.when(edges[-1])}. {hint}".strip()
    )


def _gap(record: Record, row: int, when: str) -> str:
    if row in record.markers:
        return f"{record.title} has no value {when}: {record.markers[row]:g} marks a gap, unless you set 'missing: []'."
    return f"{record.title} has an empty cell {when}."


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
    table, count = record.table, len(record.values)
    lines = np.array(table.lines)[record.rows[:steps]]
    _refuse_faults(record, record.rows[:steps])
    skipped = np.flatnonzero(np.diff(lines) > 1)
    if len(table.header) == 1 and count != steps and 0 < len(skipped) < len(lines) - 1:
        message = f"{record.title} has an empty cell. Give it a value, or remove the line."
        raise table.grid.error(message, lines[skipped[0]] + 1)
    if count < steps:
        needs = f"has {steps} steps" if spec.step is None else f"needs {steps}"
        raise table.error(f"{record.title} has {count} rows, but the horizon {needs}. {_STRETCH}", record.rows[-1])
    if count > steps:
        undated = "it" if record.wall is None else "the horizon"
        notes.append(f"{undated} has no dates, so the first {steps} of its {count} rows are taken in order.")
    knots, values = np.arange(count + 1), record.values
    if (holes := np.flatnonzero(np.isnan(values[:steps]))).size:
        row = record.rows[holes[0]]
        if not spec.fill:
            raise table.error(f"{_gap(record, row, f'in step {holes[0] + 1}')} {_FILL}", row)
        values = _filled(record, spec, knots, values, knots[: steps + 1])[1]
        notes.append(f"{len(holes)} gap(s) filled by '{spec.fill}', the first on line {record.line(row)}.")
    return values[:steps]


def _refuse_faults(record: Record, rows: Array) -> None:
    if record.faults and (faulty := sorted(record.faults.keys() & set(rows.tolist()))):
        raise record.table.error(f"In {record.title}, {record.faults[faulty[0]]}.", faulty[0])


def _without_repeats(record: Record, spec: Series, edges: Array, notes: list[str]) -> tuple[Array, Array, Array, Array]:
    assert record.starts is not None and record.lengths is not None
    starts, ends, rows, values = record.starts, record.starts + record.lengths, record.rows, record.values
    used, is_new = (ends > edges[0]) & (starts < edges[-1]), np.diff(starts, prepend=starts[0] - 1) != 0
    repeats = np.flatnonzero(~is_new & used)
    if repeats.size:
        at = repeats[0]
        _refuse_faults(record, rows[used])
        first, second = sorted(rows[at - 1 : at + 1])
        if not spec.duplicates:
            message = f"The time {record.when(starts[at])} is also on line {record.line(first)}."
            raise record.table.error(f"{message} {_cure(record, first, second)}", second)
        line = record.line(rows[at])
        notes.append(f"{len(repeats)} repeated stamp(s) merged by '{spec.duplicates}', the first on line {line}.")
    if not is_new.all():
        in_file_order = pd.Series(values, index=starts).iloc[np.argsort(rows, kind="stable")]
        values = in_file_order.groupby(level=0).agg(spec.duplicates or "first").to_numpy()
    firsts = np.flatnonzero(is_new)
    starts, ends = starts[firsts], np.maximum.reduceat(ends, firsts)
    overlap = np.flatnonzero((starts[1:] < ends[:-1]) & used[firsts][:-1]) + 1
    if overlap.size:
        message = f"The time {record.when(starts[overlap[0]])} breaks the file's step of {record.step / 60:g} min."
        raise record.table.error(message, rows[firsts][overlap[0]])
    return starts, np.minimum(ends, np.append(starts[1:], ends[-1])), values, rows[firsts]


def _cure(record: Record, first: int, second: int) -> str:
    """The key that would settle two rows with one stamp. A column tells kinds of row apart if it has few values."""
    assert record.starts is not None and record.wall is not None
    table, times = record.table, (*record.wall.columns, *record.wall.others)
    repeated = len(record.starts) - len(np.unique(record.starts))
    for index, (one, other) in enumerate(zip(table.rows[first], table.rows[second])):
        if 5 * repeated > len(table.rows) and index not in (record.column, *times) and one != other:
            kinds, codes = table.rows.column(index).distinct()
            pairs = pd.MultiIndex.from_arrays([record.starts, codes[record.rows]])
            if 2 * len(kinds) <= len(codes) + 2 and 2 * pairs.duplicated().sum() < repeated:
                return f"Choose one kind of row, as in 'where: {{{table.header[index] or index + 1}: {quoted(one)}}}'."
    if record.typical and not record.wall.yearless:
        return "For the mean of several years, set 'duplicates: mean'."
    hint = "If the clock changes here, give the 'timezone'. Otherwise c" if record.zone is None else "C"
    return f"{hint}orrect the file, or set 'duplicates' to first, last or mean."


def _filled(record: Record, spec: Series, knots: Array, values: Array, edges: Array) -> tuple[Array, Array]:
    """Gaps are cut at the horizon's steps, so that a straight line through a long one does not become a plateau."""
    known, middles = ~np.isnan(values), (knots[:-1] + knots[1:]) / 2
    if not known.any() and spec.fill != "zero":
        raise record.table.error(f"{record.title} has no value to fill its gaps from.")
    fine = np.union1d(knots, edges[(edges > knots[0]) & (edges < knots[-1])])
    result = values[np.searchsorted(knots, fine[:-1], side="right") - 1]
    if spec.fill == "linear":
        line = np.interp((fine[:-1] + fine[1:]) / 2, middles[known], values[known])
        return fine, np.where(np.isnan(result), line, result)
    return fine, pd.Series(result).ffill().bfill().to_numpy() if spec.fill == "previous" else np.nan_to_num(result)


def step_means(knots: Array, values: Array, edges: Array) -> Array:
    """The mean between each two `edges` of values that hold between `knots`; NaN where those do not reach."""
    cuts = np.sort(np.concatenate([edges, knots[(knots > edges[0]) & (knots < edges[-1])]]), kind="stable")
    cuts = cuts[np.append(True, np.diff(cuts) > 0)]
    pieces = np.concatenate([[np.nan], values, [np.nan]])[np.searchsorted(knots, cuts[:-1], side="right")]
    step = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return np.bincount(step, pieces * (np.diff(cuts) / np.diff(edges)[step]))
