"""Visits, trips and billing periods as they fall on the steps of the whole horizon."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from mohub.schema import Daily, Span
from mohub.series.spec import Horizon
from mohub.series.timeline import HOUR, Array, Timeline, merged

BillingPeriod = Literal["horizon", "day", "month", "year"]


@dataclass(frozen=True)
class Overlaps:
    """One entry for each pair of a step and an interval that overlap, by step and then by interval."""

    step: Array
    interval: Array
    seconds: Array

    @classmethod
    def of(cls, edges: Array, intervals: Array) -> Overlaps:
        """`intervals` has a start and an end in each row, in order, and all reach into the steps."""
        first = (np.searchsorted(edges, intervals[:, 0], "right") - 1).clip(0)
        counts = np.searchsorted(edges, intervals[:, 1]).clip(max=len(edges) - 1) - first
        interval = np.repeat(np.arange(len(intervals)), counts)
        step = first[interval] + np.arange(len(interval)) - (np.cumsum(counts) - counts)[interval]
        seconds = np.minimum(edges[step + 1], intervals[interval, 1]) - np.maximum(edges[step], intervals[interval, 0])
        return cls(step, interval, seconds)


@dataclass(frozen=True)
class Stays:
    """Visits by step and part. A step has a part for each visit that it overlaps, and part 0 is the last of them.

    Attributes:
        presence: The share of the step that the visit covers.
        arrives, leaves: Whether it begins in the step, and whether it ends there.
        progress: The share of a visit's time within the horizon that has passed by the step's end.
        cut_at_start, cut_at_end: Whether the horizon cuts the visit there.
        daily: Whether the same visits come every day.
    """

    presence: Array
    arrives: Array
    leaves: Array
    progress: Array
    cut_at_start: Array
    cut_at_end: Array
    daily: bool

    def under_way_at_start(self, step: int) -> bool:
        return bool(((self.presence[step] > 0) & ~self.arrives[step]).any())

    def under_way_at_end(self, step: int) -> bool:
        return bool(self.presence[step, 0] > 0 and not self.leaves[step, 0])


@lru_cache(maxsize=64)
def stays(horizon: Horizon, windows: tuple[Daily | Span, ...]) -> Stays:
    """Windows that overlap are one visit, and those that touch are two."""
    timeline = Timeline.of(horizon)
    edges = timeline.edges
    visits = np.array(merged(tuple(row) for window in windows for row in timeline.occurrences(window).tolist()))
    visits = visits.reshape(-1, 2)
    found = Overlaps.of(edges, visits)
    step, (start, end) = found.step, visits[found.interval].T
    part = np.searchsorted(step, step, "right") - 1 - np.arange(len(step))

    def table(values: Array) -> Array:
        full = np.zeros((horizon.steps, part.max(initial=0) + 1), dtype=values.dtype)
        full[step, part] = values
        return full

    begun, ended = np.maximum(start, edges[0]), np.minimum(end, edges[-1])
    return Stays(
        table(np.round(found.seconds / np.diff(edges)[step], 7)),
        table(start >= edges[step]),
        table(end <= edges[step + 1]),
        table(np.minimum((edges[step + 1] - begun) / (ended - begun), 1)),
        table(start < begun),
        table(end > ended),
        all(isinstance(window, Daily) for window in windows),
    )


@lru_cache(maxsize=64)
def trips_per_hour(horizon: Horizon, windows: Iterable[Daily | Span]) -> Array:
    """In each step, the share of a trip that an hour of it is. A trip over a clock change is still one trip."""
    timeline, trips = Timeline.of(horizon), np.zeros(horizon.steps)
    for window in windows:
        times = timeline.occurrences(window)
        found = Overlaps.of(timeline.edges, times)
        np.add.at(trips, found.step, found.seconds / (times[:, 1] - times[:, 0])[found.interval])
    return trips * HOUR / np.diff(timeline.edges)


@lru_cache(maxsize=64)
def rest_of_trips(horizon: Horizon, windows: tuple[Daily | Span, ...]) -> tuple[Array, Array]:
    """After each step, the trips and the steps that are left before the vehicle is back."""
    trips = trips_per_hour(horizon, windows) * float(horizon.step)
    steps, done = np.arange(len(trips)), np.cumsum(trips)
    home = np.append(np.flatnonzero(trips == 0), len(trips))
    last = np.maximum(home[np.searchsorted(home, steps)] - 1, steps)
    return done[last] - done, last - steps


@dataclass(frozen=True)
class Bills:
    """Billing periods, with the steps of the horizon. The last axis of any `values` lies along consecutive `positions`.

    Attributes:
        overlaps: The steps that each overlaps.
        shares: The share of each that the horizon covers.
        starts: The instant at which each begins.
    """

    overlaps: Overlaps
    shares: Array
    starts: Array

    def only(self, steps: Array, bills: Array) -> Bills:
        """The same bills, in which only some steps count, and of which only some are paid."""
        found = self.overlaps
        kept = steps[found.step] & bills[found.interval]
        overlaps = Overlaps(found.step[kept], found.interval[kept], found.seconds[kept])
        return Bills(overlaps, self.shares * bills, self.starts)

    def within(self, positions: Array) -> Overlaps:
        """The overlaps of some steps, which are numbered from the first of those."""
        found = self.overlaps
        kept = (found.step >= positions[0]) & (found.step <= positions[-1])
        return Overlaps(found.step[kept] - positions[0], found.interval[kept], found.seconds[kept])

    def fractions(self, positions: Array) -> sparse.csr_array:
        """The share of each of some steps (the row) that lies in each bill."""
        found = self.within(positions)
        shares = found.seconds / np.bincount(found.step, found.seconds)[found.step]
        return sparse.csr_array((shares, (found.step, found.interval)), shape=(len(positions), len(self.shares)))

    def peaks(self, values: Array, positions: Array) -> Array:
        """Each bill's largest value, or zero."""
        found, peaks = self.within(positions), np.zeros((*values.shape[:-1], len(self.shares)))
        numbers, starts = np.unique(found.interval, return_index=True)
        if len(numbers):
            peaks[..., numbers] = np.maximum.reduceat(values[..., found.step], starts, -1)
        return peaks

    def sums(self, values: Array, positions: Array) -> Array:
        """Each bill's sum. A step is shared between the bills that it overlaps."""
        return np.asarray(values @ self.fractions(positions))

    def spread(self, amounts: Array, positions: Array) -> Array:
        """Each bill's amount, shared evenly over its time among these steps."""
        fractions = self.fractions(positions)
        return np.asarray((amounts / fractions.sum(axis=0).clip(1e-300)) @ fractions.T)


@lru_cache(maxsize=8)
def bills(horizon: Horizon, per: BillingPeriod) -> Bills:
    """Days, months and years are those of the local calendar, so March may have 743 hours."""
    timeline = Timeline.of(horizon)
    borders = timeline.edges[[0, -1]]
    if per != "horizon":
        first, last = timeline.clock_times(borders - [0, 1]).to_period(per[0].upper())
        borders = timeline.instants(pd.period_range(first, last + 1).to_timestamp())
    found = Overlaps.of(timeline.edges, np.column_stack([borders[:-1], borders[1:]]))
    return Bills(found, np.bincount(found.interval, found.seconds) / np.diff(borders).clip(1), borders[:-1])
