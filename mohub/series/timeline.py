"""The steps of the horizon, on the real clock and on the local one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mohub.schema import Daily, Span
from mohub.series.spec import Horizon

Array = NDArray[Any]
HOUR = 3600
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
    def years(self) -> float:
        return self.repeats * self.steps * self.hours / 8760

    @property
    def dated(self) -> bool:
        return self.horizon.start is not None

    @property
    def zone(self) -> Any:
        return self.horizon.timezone or (self.horizon.start and self.horizon.start.tzinfo)

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        dims = ("period", "time")[-self.positions.ndim :]
        return {dim: pd.RangeIndex(size, name=dim) for dim, size in zip(dims, self.positions.shape)}

    def instant(self, stamp: datetime) -> int:
        """Seconds since 1970: in UTC if the horizon has a zone, else on its plain clock."""
        moment = pd.Timestamp(stamp)
        if self.zone is None:
            moment = moment.tz_localize(None)
        elif moment.tzinfo is None:
            moment = moment.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        return round(moment.timestamp())

    @cached_property
    def edges(self) -> Array:
        """The instant at which each step of the whole horizon starts, and the one at which the last ends."""
        offsets = np.round(np.arange(self.horizon.steps + 1) * self.hours * HOUR).astype(np.int64)
        return self.instant(self.horizon.start or _UNDATED) + offsets

    @cached_property
    def stamps(self) -> pd.DatetimeIndex:
        """The start of each step of the whole horizon, in the horizon's zone."""
        stamps = pd.DatetimeIndex(self.edges[:-1].astype("datetime64[s]"))
        return stamps if self.zone is None else stamps.tz_localize("UTC").tz_convert(self.zone)

    def label(self, position: int) -> str:
        """The start of a step, or the end of the last, as people write it."""
        moment = self.stamps[0] + pd.Timedelta(seconds=int(self.edges[position] - self.edges[0]))
        if self.dated:
            return moment.strftime("%Y-%m-%d %H:%M")
        if self.horizon.steps * self.hours <= 24:
            return "24:00" if moment.day > 1 else moment.strftime("%H:%M")
        return f"day {(moment - self.stamps[0]).days + 1}, {moment:%H:%M}"

    def cut(self, values: Any) -> xr.DataArray:
        """The modelled steps of values on the whole horizon, which may have a leading scenario dimension."""
        if isinstance(values, xr.DataArray):
            coords = {"scenario": values.get_index("scenario"), **self.coords}
            return xr.DataArray(values.values[:, self.positions], coords, list(coords))
        return xr.DataArray(np.asarray(values)[self.positions], self.coords, list(self.coords))

    def along(self, values: Any) -> xr.DataArray:
        """Values over `time` alone, the same in every period."""
        return xr.DataArray(values, {"time": self.coords["time"]}, "time")

    def coverage(self, windows: Iterable[Daily | Span]) -> Array:
        """The share of each step of the whole horizon that lies in any of the windows."""
        windows = list(windows)
        local = self.stamps.tz_localize(None).as_unit("s").asi8 / HOUR
        daily = [(w.start + shift, w.end + shift) for w in windows if isinstance(w, Daily) for shift in (-24, 0)]
        today = _merged((max(start, 0), min(end, 24)) for start, end in daily if end > 0)

        def hours_until(clock: Array) -> Any:
            days, hour = np.divmod(clock - 24 * (local[0] // 24), 24)
            return sum(days * (end - start) + np.clip(hour, start, end) - start for start, end in today)

        covered = np.zeros(len(local)) + hours_until(local + self.hours) - hours_until(local)
        spans = _merged((self.instant(w.start), self.instant(w.end)) for w in windows if isinstance(w, Span))
        for start, end in spans:
            covered += np.diff(np.clip(self.edges, start, end)) / HOUR
        return np.round(np.minimum(covered / self.hours, 1), 7)

    def whole_steps(self, hours: float) -> int:
        """A duration in steps, rounded up."""
        return max(math.ceil(min(hours / self.hours, 1e9) - 1e-9), 0)

    def blocks(self, hours: float | None) -> Array:
        """For each step of the whole horizon, the number of the stretch of this length that it starts in."""
        elapsed = np.arange(self.horizon.steps) * self.hours
        return np.floor(elapsed / hours + 1e-9).astype(int) if hours else np.zeros(len(elapsed), dtype=int)


def _merged(intervals: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged
