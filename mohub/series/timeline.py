"""The steps of the horizon, on the real clock and on the local one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mohub.schema import Daily, Span
from mohub.schema.times import CalendarDay
from mohub.series.spec import Horizon

Array = NDArray[Any]
HOUR = 3600
DAY = 24 * HOUR
_UNDATED = datetime(2001, 1, 1)  # A Monday


@dataclass(frozen=True)
class Timeline:
    """A horizon, of which a model sees the steps at `positions`: all, a window, or a row for each period.

    With periods, `sequence` says which row stands for each real period in turn.
    """

    horizon: Horizon
    positions: Array
    sequence: Array | None = None

    @classmethod
    def of(cls, horizon: Horizon) -> Timeline:
        return cls(horizon, np.arange(horizon.steps))

    def window(self, start: int, stop: int) -> Timeline:
        return replace(self, positions=np.arange(start, min(stop, self.horizon.steps)))

    @property
    def hours(self) -> float:
        return float(self.horizon.step)

    @property
    def steps(self) -> int:
        return int(self.positions.shape[-1])

    @property
    def repeats(self) -> int:
        """How many periods the horizon has: the expectation over them, times this, is its total."""
        return 1 if self.sequence is None else len(self.sequence)

    @property
    def real_positions(self) -> Array:
        """The steps of the horizon that the modelled ones stand for, in their order."""
        return self.positions if self.sequence is None else np.arange(self.repeats * self.steps)

    @property
    def period_weights(self) -> xr.DataArray:
        """How many real periods each modelled one stands for. Without periods it is a single 1."""
        if self.sequence is None:
            return xr.DataArray(1)
        return xr.DataArray(np.bincount(self.sequence), [self.coords["period"]])

    @property
    def years(self) -> float:
        return self.repeats * self.steps * self.hours / 8760

    @property
    def dated(self) -> bool:
        return self.horizon.start is not None

    @property
    def zone(self) -> Any:
        return self.horizon.zone

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        dims = ("period", "time")[-self.positions.ndim :]
        return {dim: pd.RangeIndex(size, name=dim) for dim, size in zip(dims, self.positions.shape)}

    @cached_property
    def edges(self) -> Array:
        """The instant at which each step of the whole horizon starts, and the one at which the last ends."""
        offsets = np.round(np.arange(self.horizon.steps + 1) * self.hours * HOUR).astype(np.int64)
        return self.horizon.instant(self.horizon.start or _UNDATED) + offsets

    @cached_property
    def stamps(self) -> pd.DatetimeIndex:
        """The start of each step of the whole horizon, in the horizon's zone."""
        stamps = pd.DatetimeIndex(self.edges[:-1].astype("datetime64[s]"))
        return stamps if self.zone is None else stamps.tz_localize("UTC").tz_convert(self.zone)

    def label(self, position: int) -> str:
        """The start of a step, or the end of the last, as people write it."""
        return self.moment(int(self.edges[position]))

    def moment(self, instant: int) -> str:
        """An instant as people write it."""
        moment = self.stamps[0] + pd.Timedelta(seconds=instant - int(self.edges[0]))
        if self.dated:
            return moment.strftime("%Y-%m-%d %H:%M")
        if self.horizon.steps * self.hours <= 24 and 0 <= instant - self.edges[0] <= DAY:
            return "24:00" if moment.day > 1 else moment.strftime("%H:%M")
        return f"day {(moment - self.stamps[0]).days + 1}, {moment:%H:%M}"

    def cut(self, values: Any, *more_dims: str) -> xr.DataArray:
        """The modelled steps of values on the whole horizon.

        Labelled values lie over scenarios and steps. Plain ones lie over steps, and then over `more_dims`.
        """
        if isinstance(values, xr.DataArray):
            coords = {"scenario": values.get_index("scenario"), **self.coords}
            return xr.DataArray(values.values[:, self.positions], coords, list(coords))
        coords = self.coords | {dim: pd.RangeIndex(size) for dim, size in zip(more_dims, np.shape(values)[1:])}
        return xr.DataArray(np.asarray(values)[self.positions], coords, list(coords))

    def unrolled(self, values: xr.DataArray) -> xr.DataArray:
        """Values on the modelled steps, laid out along `real_positions` with `time` as the last dimension."""
        table = values.variable.set_dims({**values.sizes, **{dim: len(index) for dim, index in self.coords.items()}})
        table = table.transpose(..., *self.coords)
        others = table.dims[: -len(self.coords)]
        real = table.values if self.sequence is None else table.values[..., self.sequence, :]
        return xr.DataArray(real.reshape(*table.shape[: len(others)], -1), dims=(*others, "time"))

    def along(self, values: Any) -> xr.DataArray:
        """Values over `time` alone, the same in every period."""
        return xr.DataArray(values, {"time": self.coords["time"]}, "time")

    def instants(self, clock_times: pd.DatetimeIndex) -> Array:
        """As `Horizon.instant`, for many readings of the local clock: the first moment at which it has reached each."""
        if self.zone is not None:
            earlier = np.ones(len(clock_times), dtype=bool)
            clock_times = clock_times.tz_localize(self.zone, ambiguous=earlier, nonexistent="shift_forward")
        return clock_times.as_unit("s").asi8

    def clock_times(self, instants: Array) -> pd.DatetimeIndex:
        """What the local clock reads at these instants."""
        return on_the_clock(instants, self.zone)

    def occurrences(self, window: Daily | Span) -> Array:
        """The start and the end, as instants, of each time that a window is open within the horizon."""
        if isinstance(window, Span):
            found = np.array([[self.horizon.instant(window.start), self.horizon.instant(window.end)]])
        else:
            first, last = self.clock_times(self.edges[[0, -1]]).normalize()
            days = pd.date_range(first - pd.Timedelta(days=1), last)
            sides = (days + pd.Timedelta(minutes=round(60 * hour)) for hour in (window.start, window.end))
            found = np.column_stack([self.instants(side) for side in sides])
        return found[(found[:, 0] < np.minimum(found[:, 1], self.edges[-1])) & (found[:, 1] > self.edges[0])]

    def coverage(self, windows: Iterable[Daily | Span]) -> Array:
        """The share of each step of the whole horizon that lies in any of the windows."""
        windows = list(windows)
        instant = self.horizon.instant
        spans = merged((instant(w.start), instant(w.end)) for w in windows if isinstance(w, Span))
        # Within a piece between two of these edges, the clock runs evenly and no span begins or ends.
        edges = np.union1d(self.edges, _clock_changes(self.zone, int(self.edges[0]), int(self.edges[-1])))
        edges = np.union1d(edges, np.array(spans, dtype=np.int64).clip(edges[0], edges[-1]))
        local = self.clock_times(edges[:-1]).as_unit("s").asi8
        daily = [(w.start + shift, w.end + shift) for w in windows if isinstance(w, Daily) for shift in (-24, 0)]
        today = merged((max(start, 0), min(end, 24)) for start, end in daily if end > 0)

        def hours_until(clock: Array) -> Any:
            days, seconds = np.divmod(clock - DAY * (local[0] // DAY), DAY)
            return sum(days * (end - start) + np.clip(seconds / HOUR, start, end) - start for start, end in today)

        covered = np.zeros(len(local)) + hours_until(local + np.diff(edges)) - hours_until(local)
        in_a_span = np.searchsorted(np.ravel(spans), edges[:-1], "right") % 2 == 1
        covered = np.where(in_a_span, np.diff(edges) / HOUR, covered)
        by_step = np.add.reduceat(covered, np.searchsorted(edges, self.edges[:-1]))
        return np.round(np.minimum(by_step * HOUR / np.diff(self.edges), 1), 7)

    def whole_steps(self, hours: float) -> int:
        """A duration in steps, rounded up."""
        return max(math.ceil(min(hours / self.hours, 1e9) - 1e-9), 0)

    def blocks(self, hours: float | None) -> Array:
        """For each step of the whole horizon, the number of the stretch of this length that it starts in."""
        if isinstance(hours, CalendarDay):
            days = np.maximum.accumulate(self.clock_times(self.edges[:-1]).as_unit("s").asi8 // DAY)
            return np.asarray(days - days[0])
        elapsed = np.arange(self.horizon.steps) * self.hours
        return np.floor(elapsed / hours + 1e-9).astype(int) if hours else np.zeros(len(elapsed), dtype=int)


def merged(intervals: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Intervals in order, with those that overlap joined. Those that only touch stay apart."""
    joined: list[tuple[float, float]] = []
    for start, end in sorted(intervals):
        if joined and start < joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def on_the_clock(instants: Array, zone: Any) -> pd.DatetimeIndex:
    """What a zone's clock reads at these instants."""
    moments = pd.DatetimeIndex(np.asarray(instants).astype("datetime64[s]"))
    return moments if zone is None else moments.tz_localize("UTC").tz_convert(zone).tz_localize(None)


@lru_cache(maxsize=8)
def _clock_changes(zone: Any, begin: int, end: int) -> Array:
    """The instants between two others at which a zone's offset changes. All do so at a quarter of an hour."""
    quarters = np.arange(begin - begin % 900, begin if zone is None else end, 900)
    return quarters[1:][np.diff(on_the_clock(quarters, zone).as_unit("s").asi8) != 900]
