"""What components tell a time mode about their states, visits and sums."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from mohub.modelling.records import Owner
from mohub.schema import Total
from mohub.schema.times import CalendarDay
from mohub.series.intervals import Stays, bills
from mohub.series.timeline import Array, Timeline


@dataclass(frozen=True)
class Level:
    """The boundary conditions of a state that accumulates, such as a state of charge, for `model.time.previous_level`.

    The state obeys level = `keep` × previous level + whatever does not depend on it. Levels are in the variable's own
    unit.

    Attributes:
        initial: The level before the horizon. None lets the optimiser choose it.
        final: The least level at the horizon's end; by default there is none.
        returns: Whether it is cyclic: it ends the horizon at the level that it started with.
        keep: The fraction of the level that survives one step's standing loss; by default all.
        capacity: The highest level, if that is a decision. By default it is the variable's upper bound.
        cycle: A level that `returns` may be made to do so in every period, if their length is a multiple of these
            hours; 0 allows any length. By default it is carried from each period to the next, as in seasonal storage.
        ends_in_bounds: Write the conditions at the end as bounds, not as constraints. `initial` and `final` must then
            be data.
        needed: In each step, the level that is needed for what is under way, such as the rest of a trip. By default
            there is none.
    """

    initial: Any
    final: Any = None
    returns: bool = False
    keep: Any = 1.0
    capacity: Any = None
    cycle: float = math.inf
    ends_in_bounds: bool = False
    needed: Any = None


@dataclass(frozen=True)
class Visits:
    """The `Stays` of several vehicles on the modelled steps. The dimension `part` is there if visits share a step."""

    presence: xr.DataArray
    arrives: xr.DataArray
    leaves: xr.DataArray
    progress: xr.DataArray
    cut_at_start: xr.DataArray
    cut_at_end: xr.DataArray
    stays: Sequence[Stays]

    @classmethod
    def of(cls, timeline: Timeline, stays: Sequence[Stays]) -> Visits:
        """`stays` has an entry for each vehicle."""
        parts = max(each.presence.shape[1] for each in stays)

        def labelled(name: str) -> xr.DataArray:
            own = [getattr(each, name)[timeline.positions] for each in stays]
            table = np.zeros((*timeline.positions.shape, len(own), parts), dtype=own[0].dtype)
            for vehicle, values in enumerate(own):
                table[..., vehicle, : values.shape[-1]] = values
            coords = {**timeline.coords, "vehicle": range(len(own)), "part": range(parts)}
            array = xr.DataArray(table, coords, list(coords))
            return array if parts > 1 else last_part(array)

        return cls(**{key.name: labelled(key.name) for key in fields(cls) if key.name != "stays"}, stays=stays)

    @property
    def continues(self) -> xr.DataArray:
        """Where a visit goes on from the step before."""
        return (self.presence > 0) & ~self.arrives

    @property
    def open_at_end(self) -> xr.DataArray:
        """Where a visit goes on after the last modelled step."""
        return last_part((self.presence > 0) & ~self.leaves).isel(time=-1, drop=True)


def last_part(values: Any) -> Any:
    """Of the visits that share a step, the one that can go on into the next."""
    return values.isel(part=0, drop=True) if "part" in getattr(values, "dims", ()) else values


@dataclass(frozen=True)
class SumRule:
    """A `Total` on some amounts, with the arguments of `TimeMode.limit_sum`."""

    owner: Owner
    name: str
    amounts: Any
    total: Total
    key: str
    granule: float

    @property
    def sides(self) -> list[tuple[str, float]]:
        """Each limit, after `min`, `max` or, if the two are equal, `exact`."""
        low, high = self.total.min, self.total.max
        sides = [("exact", low)] if low == high else [("min", low), ("max", high)]
        return [(side, limit) for side, limit in sides if limit is not None]

    def stretches(self, timeline: Timeline) -> tuple[Array, Array]:
        """For each step of the whole horizon: the number of its stretch, and its share of that one's limits."""
        per, (blocks, numbers) = self.total.per, np.unique(timeline.blocks(self.total.per), return_inverse=True)
        if isinstance(per, CalendarDay):
            return numbers, (bills(timeline.horizon, "day").shares[blocks] / np.bincount(numbers))[numbers]
        return numbers, np.full(len(numbers), timeline.hours / per if per else 1 / len(numbers))


def shares_of(groups: Array, shares: Array) -> Array:
    """The sum of each group's shares, without the rounding that would take from a whole limit."""
    return np.bincount(groups, shares).round(10)


def compared(side: str, value: Any, limit: Any) -> Any:
    return value >= limit if side == "min" else value <= limit if side == "max" else value == limit
