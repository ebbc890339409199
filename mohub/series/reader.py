"""Every series of a study on its horizon, with an account of what was read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mohub.errors import Fault, StudyError, quoted
from mohub.limits import LARGEST_NUMBER
from mohub.schema import SeriesName, Steps
from mohub.schema.times import WEEKDAYS
from mohub.series.align import align, edges_for, stretched, values_needed
from mohub.series.placing import in_time
from mohub.series.record import Record, counted, read_record
from mohub.series.solar_yield import solar_record, weather_columns
from mohub.series.spec import HeatPumpEfficiency, Rate, Series, TableOptions, Units
from mohub.series.tables.files import read_grids
from mohub.series.tables.finding import find_table
from mohub.series.tables.grid import Grid, object_grid
from mohub.series.tables.table import Table
from mohub.series.timeline import Array, Timeline
from mohub.series.typical_year import typical_on
from mohub.series.units import POSSIBLE, conversion, impossible_notes, stated_unit, unit_notes

_HOTTEST_SOURCE, _HOTTEST_SINK = 150, 250  # In °C. No heat pump works above these.


@dataclass(frozen=True)
class Reading:
    """A series on the horizon. `source` describes the table, and `notes` need the user's attention."""

    values: Array
    source: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class SeriesReader:
    """Reads each file once, however many series come from it."""

    def __init__(self, folder: Path, units: Units) -> None:
        self.folder, self.units = folder, units
        self._grids: dict[Any, list[Grid]] = {}
        self._readings: dict[Any, Reading] = {}
        # Each entry also holds the object that its key has the `id` of, so that no other can take that.
        self._records: dict[Any, tuple[Any, Record]] = {}

    def table(self, file: str, options: TableOptions, column: str | int | None) -> Table:
        key = file, options.sheet, options.separator, options.encoding
        if key not in self._grids:
            path = self.folder / file
            if not path.exists():
                path = self.folder / file.replace("\\", "/")
            self._grids[key] = read_grids(path, file, options)
        return find_table(self._grids[key], column)

    def read_all(self, specs: Mapping[str, Series], timeline: Timeline) -> tuple[dict[str, Reading], list[Fault]]:
        readings: dict[str, Reading] = {}
        faults: list[Fault] = []
        for name in sorted(
            specs, key=lambda name: specs[name].file is None and not isinstance(specs[name].values, Steps)
        ):
            try:
                readings[name] = self.read(specs[name], timeline, readings)
            except StudyError as error:
                faults += error.under(("series", name))
        return {name: readings[name] for name in specs if name in readings}, faults

    def read(self, spec: Series, timeline: Timeline, known: Mapping[str, Reading], gaps: bool = False) -> Reading:
        if spec.file is not None:
            key = repr(spec.model_copy(update={"scale": spec.scale != 1, "offset": 0})), repr(timeline.horizon), gaps
            reading = self._readings[key] = self._readings.get(key) or self._from_table(spec, timeline, gaps)
        elif spec.data is not None:
            reading = self._from_table(spec, timeline, gaps)
        elif spec.heat_pump:
            reading = _heat_pump(spec.heat_pump, timeline, known)
        elif spec.rates:
            reading = Reading(_tariff(spec.rates, timeline))
        elif isinstance(spec.values, Steps) and (spec.step or spec.repeat):
            values, needed = np.array(spec.values.values), values_needed(spec, timeline)
            if len(values) != needed and not spec.repeat:
                raise StudyError(f"has {len(values)} values, but the horizon needs {needed}.")
            reading = Reading(stretched(self._converted(values, spec, spec.step or timeline.hours), spec, timeline))
        else:
            reading = Reading(self._converted(_on_horizon(spec.values, timeline, known), spec, timeline.hours))
        values = reading.values * spec.scale + spec.offset
        if (np.abs(values) > LARGEST_NUMBER).any():
            raise StudyError(f"has values past the limit of ±{LARGEST_NUMBER:g}.")
        return replace(reading, values=values)

    def record(self, spec: Series, timeline: Timeline) -> Record:
        """Its cells are parsed once, however many horizons it is placed on."""
        key = id(spec.data), repr(spec.model_copy(update={"data": None, "scale": 1, "offset": 0})), timeline.dated
        if key not in self._records:
            self._records[key] = spec.data, self._read_record(spec, timeline)
        record = self._records[key][1]
        if record.wall is not None:
            record = in_time(record, record.wall, spec, timeline)
        if spec.solar:
            record = solar_record(record, spec, spec.solar)
        if record.starts is None:
            return counted(record, timeline.horizon.steps)
        return typical_on(record, spec, timeline) if record.typical else record

    def _read_record(self, spec: Series, timeline: Timeline) -> Record:
        table = self._table_of(spec)
        if spec.solar:
            irradiance = next(iter(weather_columns(table, spec.solar).values()))
            spec = spec.model_copy(update={"column": table.header[irradiance] or irradiance + 1})
        return read_record(table, spec, timeline.dated or bool(spec.solar))

    def _table_of(self, spec: Series) -> Table:
        if spec.file is not None:
            return self.table(spec.file, spec, spec.column)
        try:
            grid = object_grid(spec.data, "the given data")
        except (TypeError, ValueError):
            raise StudyError("needs a pandas or xarray object as 'data'.") from None
        return find_table([grid], spec.column)

    def _from_table(self, spec: Series, timeline: Timeline, gaps: bool) -> Reading:
        record = self.record(spec, timeline)
        hours = (spec.step or timeline.hours) if record.lengths is None else record.lengths / 3600
        values, notes = align(replace(record, values=self._converted(record.values, spec, hours)), spec, timeline, gaps)
        unit = None if spec.solar else stated_unit(record.table, record.column)
        notes += unit_notes(spec, unit, float(np.median(hours)), self.units) + impossible_notes(record, unit)
        return Reading(values, _source_of(record, spec, unit, timeline), notes)

    def _converted(self, values: Array, spec: Series, hours: Any) -> Array:
        if spec.unit is None:
            return values
        change = conversion(spec.unit, self.units)
        if change is None:
            raise StudyError(
                f"has the unknown unit {quoted(spec.unit)}. Write one like MW, kWh, EUR/MWh, ct/kWh, g/kWh, W/m2, "
                "km/h, °F or %, or use 'scale'."
            )
        return (values * change.factor + change.shift) / (hours if change.per_row else 1)


def _on_horizon(value: Any, timeline: Timeline, known: Mapping[str, Reading]) -> Array:
    steps = timeline.horizon.steps
    if isinstance(value, SeriesName):
        if value.name not in known:
            raise StudyError(f"needs the series {quoted(value.name)}, which is faulty or is derived further down.")
        return known[value.name].values
    if isinstance(value, Steps) and len(value.values) != steps:
        raise StudyError(f"has {len(value.values)} values, but the horizon has {steps} steps.")
    return np.array(value.values) if isinstance(value, Steps) else np.full(steps, float(value))


def _tariff(rates: tuple[Rate, ...], timeline: Timeline) -> Array:
    stamps = timeline.stamps
    values, open_share = np.zeros(len(stamps)), np.ones(len(stamps))
    for rate in rates:
        if (rate.days or rate.months) and not timeline.dated:
            raise StudyError("has rates by weekday or month, which need 'horizon.start'.")
        applies = timeline.coverage(rate.hours) if rate.hours else np.ones(len(stamps))
        applies = applies * np.isin(stamps.day_of_week, [WEEKDAYS.index(day) for day in rate.days or WEEKDAYS])
        share = np.minimum(open_share, applies * np.isin(stamps.month, rate.months or range(1, 13)))
        values, open_share = values + share * rate.value, open_share - share
    if (left := np.flatnonzero(open_share > 1e-6)).size:
        raise StudyError(f"has no rate for {timeline.label(left[0])}. End the list with one that has only a 'value'.")
    return values


def _heat_pump(spec: HeatPumpEfficiency, timeline: Timeline, known: Mapping[str, Reading]) -> Reading:
    source, sink = (_on_horizon(value, timeline, known) for value in (spec.source, spec.sink))
    notes = [
        f"its '{name}' is {values[at]:.4g} °C at {timeline.label(at)}. Is that in another unit, or does it mark a gap?"
        for name, values, hottest in (("source", source, _HOTTEST_SOURCE), ("sink", sink, _HOTTEST_SINK))
        for at in np.flatnonzero((values < POSSIBLE["temperature"][0]) | (values > hottest))[:1]
    ]
    return Reading(np.minimum(spec.quality * (sink + 273.15) / np.maximum(sink - source, 1e-6), spec.max), notes=notes)


def _source_of(record: Record, spec: Series, unit: str | None, timeline: Timeline) -> dict[str, Any]:
    """The account of what was read for a series, which `mohub check` shows.

    `rows` and `total` are those of the table. `first_line` and `first_stamp` belong to the horizon's first step.
    """
    table = record.table
    columns = weather_columns(table, spec.solar).values() if spec.solar else [record.column]
    once = np.unique(record.rows, return_index=True)[1]
    source: dict[str, Any] = {
        "file": table.grid.name,
        "format": table.conventions.name,
        "column": ", ".join(table.header[index] for index in columns),
        "unit": unit,
        "rows": len(once),
        "total": float(np.nansum(record.values[once])),
        "calendar": "none" if record.starts is None else "typical" if record.typical else "actual",
        "first_line": record.line(record.rows[0]),
    }
    if record.starts is None or record.lengths is None or record.wall is None:
        return source
    first = record.rows[max(np.searchsorted(record.starts, edges_for(record, timeline)[0], "right") - 1, 0)]
    return source | {
        "first_line": record.line(first),
        "first_stamp": " ".join(str(table.rows[first][index] or 0) for index in record.wall.columns),
        "time_columns": [table.header[index] or index + 1 for index in record.wall.columns],
        "stamps": "end" if record.marks_end else "start",
        "step_minutes": record.step / 60,
        "timezone": None if record.zone is None else str(record.zone),
        "from": record.when(record.starts[0]),
        "to": record.when(record.starts[-1] + record.lengths[-1]),
    }
