"""The real steps of a horizon, with a study's windows, visits and bills on them, and a plan unrolled onto them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mohub.schema import Daily, Span
from mohub.series.spec import Horizon

Array = NDArray[Any]
_DAY = 86_400


@dataclass(frozen=True)
class VisitSteps:
    """What happens to a vehicle in each step, which may hold the end of one visit and the start of others.

    Attributes:
        plugged: The share of the step that it is there, and `last_plugged` the share of the step's last visit.
        visits: How many visits the step overlaps, of which `arrivals` begin in it.
        leaves: Whether the last of them ends in it.
    """

    plugged: Array
    last_plugged: Array
    visits: Array
    arrivals: Array
    leaves: Array


@dataclass(frozen=True)
class Bill:
    """A billing period: its steps, its hours in each, the share of it that the horizon covers, and its first month."""

    steps: slice
    hours: Array
    share: float
    month: int


class Calendar:
    """The audit's own calendar, which is `sheet.calendar`.

    Its times are seconds on a plain clock, or since 1970 in UTC if the horizon has a zone.
    """

    def __init__(self, horizon: Horizon) -> None:
        start = horizon.start or datetime(2001, 1, 1)
        self._zone, self.hours, self.steps = horizon.timezone or start.tzinfo, horizon.step, horizon.steps
        self.edges = self._seconds(start) + np.rint(np.arange(self.steps + 1) * self.hours * 3600).astype(np.int64)
        self._clocks: dict[int, tuple[Array, Array]] = {}

    def _seconds(self, stamp: datetime) -> int:
        if self._zone is None or stamp.tzinfo is not None:
            return round((stamp if self._zone else stamp.replace(tzinfo=UTC)).timestamp())
        moment, clock = stamp.replace(tzinfo=self._zone).timestamp(), stamp
        # A time that the clock skips is reached when it jumps.
        while datetime.fromtimestamp(moment - 60, self._zone).replace(tzinfo=None) > clock:
            moment -= 60
        return round(moment)

    def _clock(self, windows: Sequence[Daily | Span]) -> tuple[Array, Array]:
        """Ticks around the horizon, so close that no window opens between two, and what the clock reads at each."""
        daily = [window for window in windows if isinstance(window, Daily)]
        minutes = [round(60 * hour) for window in daily for hour in (window.start, window.end)]
        tick = 60 * math.gcd(15, *minutes)
        if tick not in self._clocks:
            ticks = np.arange(self.edges[0] // _DAY * _DAY - 3 * _DAY, self.edges[-1] + 3 * _DAY, tick)
            moments = pd.to_datetime(ticks, unit="s", utc=True).tz_convert(self._zone or UTC)
            self._clocks[tick] = ticks, moments.tz_localize(None).as_unit("s").asi8
        return self._clocks[tick]

    def share_in(self, windows: Sequence[Daily | Span]) -> Array:
        """The share of each step in which the clock is within any of the windows."""
        if not windows:
            return np.zeros(self.steps)
        ticks, clock = self._clock(windows)
        spans = [(self._seconds(w.start), self._seconds(w.end)) for w in windows if isinstance(w, Span)]
        cuts = np.unique(np.concatenate([ticks, self.edges, np.ravel(spans).astype(np.int64)]))
        cuts = cuts[(cuts >= self.edges[0]) & (cuts <= self.edges[-1])]
        minute = clock[np.searchsorted(ticks, cuts[:-1], "right") - 1] % _DAY // 60
        inside = np.zeros(len(minute), dtype=bool)
        for window in windows:
            if isinstance(window, Daily):
                inside |= (minute - round(60 * window.start)) % 1440 < round(60 * (window.end - window.start))
        for start, end in spans:
            inside |= (start <= cuts[:-1]) & (cuts[:-1] < end)
        elapsed = np.concatenate([[0], np.cumsum(inside * np.diff(cuts))])
        return np.diff(elapsed[np.searchsorted(cuts, self.edges)]) / np.diff(self.edges)

    def _openings(self, window: Daily | Span) -> list[tuple[int, int]]:
        if isinstance(window, Span):
            times = [(self._seconds(window.start), self._seconds(window.end))]
        else:
            ticks, clock = self._clock([window])
            midnights = np.arange(clock[0] // _DAY + 1, clock[-1] // _DAY - 1) * _DAY
            reached = np.maximum.accumulate(clock)
            sides = (np.searchsorted(reached, midnights + 60 * round(60 * hour)) for hour in (window.start, window.end))
            times = list(zip(*(ticks[side].tolist() for side in sides)))
        return [(start, end) for start, end in times if start < end and start < self.edges[-1] and end > self.edges[0]]

    def _steps_of(self, start: int, end: int) -> tuple[slice, Array]:
        """The steps that an interval reaches into, and its seconds in each."""
        first, stop = max(int(np.searchsorted(self.edges, start, "right")) - 1, 0), np.searchsorted(self.edges, end)
        seconds = np.diff(self.edges[first : stop + 1].clip(start, end))
        return slice(first, first + len(seconds)), seconds

    def trips(self, windows: Sequence[Daily | Span]) -> Array:
        """The share of a trip that falls into each step."""
        shares = np.zeros(self.steps)
        for start, end in (opening for window in windows for opening in self._openings(window)):
            steps, seconds = self._steps_of(start, end)
            shares[steps] += seconds / (end - start)
        return shares

    def visits(self, windows: Sequence[Daily | Span]) -> VisitSteps:
        """Put the visits of a vehicle on the real steps. Windows that overlap are one visit."""
        stays: list[list[int]] = []
        for start, end in sorted(opening for window in windows for opening in self._openings(window)):
            if stays and start < stays[-1][1]:
                stays[-1][1] = max(stays[-1][1], end)
            else:
                stays.append([start, end])
        plugged, last, count, arrivals, leaves = np.zeros((5, self.steps))
        lengths = np.diff(self.edges)
        for start, end in stays:
            steps, seconds = self._steps_of(start, end)
            last[steps], leaves[steps] = seconds / lengths[steps], 0
            plugged[steps] += last[steps]
            count[steps] += 1
            arrivals[steps.start] += start >= self.edges[0]
            leaves[steps.stop - 1] = end <= self.edges[-1]
        return VisitSteps(plugged, last, count, arrivals, leaves)

    @cached_property
    def local(self) -> pd.DatetimeIndex:
        """What the clock reads at the start of each step."""
        return pd.to_datetime(self.edges[:-1], unit="s", utc=True).tz_convert(self._zone or UTC)

    def bills(self, per: str) -> Iterator[tuple[slice, float]]:
        """The steps of each `day`, `month`, `year` or `horizon`, and the share of it that the horizon covers."""
        return ((bill.steps, bill.share) for bill in self.billing_periods(per))

    def billing_periods(self, per: str) -> Iterator[Bill]:
        if per == "horizon":
            yield Bill(slice(0, self.steps), np.full(self.steps, self.hours), 1.0, 0)
            return
        first = datetime(1970, 1, 1) + timedelta(seconds=int(self.edges[0]) - 2 * _DAY)
        opens = datetime(first.year, 1 if per == "year" else first.month, first.day if per == "day" else 1)
        while (start := self._seconds(opens)) < self.edges[-1]:
            month, later = opens.month, opens + timedelta(days={"day": 1, "month": 31, "year": 366}[per])
            opens = later if per == "day" else later.replace(day=1)
            if (end := self._seconds(opens)) > max(self.edges[0], start):
                steps, seconds = self._steps_of(start, end)
                yield Bill(steps, seconds / 3600, seconds.sum() / (end - start), month)


@dataclass(frozen=True)
class Unrolling:
    """Arrays lie over scenario and real step, with length one where a dimension does not apply.

    Attributes:
        length: The steps of a period. Without periods, the horizon is one.
        sequence: For each real period, the plan's period that is carried out in it.
        origins: For each of the plan's periods, the real one whose data it was planned on.
        has_periods: Whether the study has `periods`.
    """

    length: int
    sequence: Array
    origins: Array
    has_periods: bool

    @property
    def steps(self) -> int:
        return self.length * len(self.sequence)

    @property
    def source(self) -> Array:
        """For each real step, the one whose data it was planned on."""
        return (self.origins[self.sequence][:, None] * self.length + np.arange(self.length)).ravel()

    @property
    def stands_for_others(self) -> Array:
        """For each real period, whether its plan is also that of another."""
        return np.bincount(self.sequence)[self.sequence] > 1

    def data(self, value: Any) -> Any:
        """A study's value, which lies on the whole horizon."""
        if not isinstance(value, xr.DataArray):
            return value
        table = _on(value, "scenario", "time")
        return table.take(self.source, axis=1) if "time" in value.dims else table

    def quantity(self, variable: xr.DataArray) -> Array:
        """A plan's variable. One that has a value for each period gets it in all of that period's steps."""
        table = _on(variable, "scenario", "period", "time")
        if not {"period", "time"} & set(variable.dims):
            return table[:, 0]
        real = table.take(self.sequence, axis=1) if "period" in variable.dims else table
        return np.broadcast_to(real, (len(table), len(self.sequence), self.length)).reshape(len(table), -1)

    def by_period(self, values: Array) -> Array:
        """Scenario by real period by step."""
        return values.reshape(len(values), len(self.sequence), self.length)


def _on(variable: xr.DataArray, *dims: str) -> Array:
    return variable.variable.set_dims({dim: variable.sizes.get(dim, 1) for dim in dims}).transpose(*dims).values
