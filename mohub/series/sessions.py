"""Charging sessions as a study describes them, and as they fall on its horizon."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
from pydantic.json_schema import SkipJsonSchema

from mohub.errors import quoted, suggestion
from mohub.schema import Name, Problems, Zone, key
from mohub.series.spec import TableOptions
from mohub.series.timeline import HOUR, Array, Timeline

AMOUNTS = ("energy", "max_power", "capacity", "initial_level", "min_level")
COLUMNS = ("arrival", "departure", *AMOUNTS, "vehicle", "days", "date")


class Sessions(TableOptions):
    """A table of electric vehicle charging sessions. A bare list stands for `rows`.

    Each row has `arrival`, `departure` and the `energy` to be stored, and may have `vehicle` and `max_power`. A vehicle
    can discharge (vehicle-to-grid) only with `capacity` and `initial_level`, down to its `min_level`. Times of day are
    on the row's `date`, or without one they are a timetable, which repeats on its `days`.
    """

    file: str | None = key(None, "The path of a CSV, Excel or Parquet file with a row for each charging session.")
    rows: tuple[dict[str, Any], ...] = key(
        (), "In place of `file`: the charging sessions, each a mapping of columns to cells."
    )
    data: SkipJsonSchema[Any] = key(None, "From Python only: the charging sessions as a pandas table.")
    columns: dict[str, Name] = key(
        {}, "A session's column, such as `arrival` → its header in the file, where that differs."
    )
    timezone: Zone = key(None, "The time zone of arrivals and departures without an offset; by default the horizon's.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(
        None, "The order of day, month and year in dates, needed only where `01/02/2024` could be read both ways."
    )

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"data": data} if hasattr(data, "iloc") else {"rows": data} if isinstance(data, list) else data

    def problems(self) -> Problems:
        if (self.file is not None) + bool(self.rows) + (self.data is not None) != 1:
            yield (), "needs either 'file' or 'rows'."
        for name in self.columns.keys() - set(COLUMNS):
            yield ("columns", name), f"is no column of a session. {suggestion(name, COLUMNS)}"
        for number, row in enumerate(self.rows):
            for name in row.keys() - {*COLUMNS, *self.columns.values()}:
                yield ("rows", number), f"has no key {quoted(name)}. {suggestion(name, COLUMNS)}"


@dataclass(frozen=True)
class SessionTable:
    """The sessions that reach into a horizon, in the order of their arrival. An amount that is not given is NaN.

    Attributes:
        arrival, departure: Instants, as the horizon's `edges` are.
        lines: Each one's line in the `file`, or its row from 1 if there is no file.
        most_at_once: The most sessions that one step overlaps.
        notes: Sentences on doubtful rows, which go on from the key's path.
    """

    vehicle: Array
    arrival: Array
    departure: Array
    energy: Array
    max_power: Array
    capacity: Array
    initial_level: Array
    min_level: Array
    lines: Array
    file: str | None = None
    most_at_once: int = 0
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def on(self, timeline: Timeline) -> SessionTable:
        """Those that reach into the horizon, sorted."""
        edges = timeline.edges
        inside = np.flatnonzero((self.arrival < edges[-1]) & (self.departure > edges[0]))
        order = inside[np.argsort(self.arrival[inside], kind="stable")]
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays: dict[str, Any] = {name: values[order] for name, values in own.items() if isinstance(values, np.ndarray)}
        kept = replace(self, **arrays)
        begun, ended = np.searchsorted(kept.arrival, edges[1:]), np.sort(kept.departure)
        return replace(kept, most_at_once=int((begun - np.searchsorted(ended, edges[:-1], "right")).max()))

    @property
    def hours(self) -> Array:
        return np.asarray((self.departure - self.arrival) / HOUR)

    @property
    def has_battery(self) -> Array:
        return np.asarray(np.isfinite(self.capacity) & np.isfinite(self.initial_level))

    def share_between(self, begin: int, end: int) -> Array:
        """The share of each stay that lies between two instants."""
        return np.asarray((self.departure.clip(begin, end) - self.arrival.clip(begin, end)) / (self.hours * HOUR))

    def mean_power(self, timeline: Timeline) -> Array:
        """In each step of the horizon, if every session charged evenly through its stay."""
        moments, rates = np.concatenate([self.arrival, self.departure]), self.energy / self.hours
        order = np.argsort(moments, kind="stable")
        power = np.cumsum(np.concatenate([rates, -rates])[order])
        stored = np.concatenate([[0], np.cumsum(power[:-1] * np.diff(moments[order]))])
        if not len(self):
            return np.zeros(timeline.horizon.steps)
        return np.asarray(np.diff(np.interp(timeline.edges, moments[order], stored)) / np.diff(timeline.edges))

    def place_of(self, number: Any) -> str:
        """Where a session is written, after its vehicle."""
        where = f"{self.file}:{self.lines[number]}" if self.file else f"row {self.lines[number]}"
        return f"{self.vehicle[number]} ({where})" if self.vehicle[number] else where

    def title(self, number: int, timeline: Timeline) -> str:
        """What messages call a session."""
        times = (timeline.moment(int(side[number])) for side in (self.arrival, self.departure))
        return f"the session of {self.place_of(number)} from {' to '.join(times)}"
