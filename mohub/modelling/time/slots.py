"""Charging sessions on the modelled steps.

A session has a *slot* in each step that it overlaps. The slots of one step lie side by side along a dimension of
*bays*, so a model's size follows the most vehicles that are there at once, and not the number of sessions.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mohub.modelling.arithmetic import gathered, gathered_at, indexed, padded
from mohub.series.sessions import SessionTable
from mohub.series.timeline import HOUR, Array, Timeline


@dataclass(frozen=True)
class Slots:
    """One entry for each session and step that overlap, by session and then by time.

    Attributes:
        session: Its position in the table.
        cell: The step. Once a time mode has placed the slots, it is counted through all modelled steps.
        begins, ends: Where the session lies within the step, as shares of it.
        bay: Its place among the slots of its cell.
    """

    session: Array
    cell: Array
    begins: Array
    ends: Array
    bay: Array

    @classmethod
    def of(cls, table: SessionTable, sessions: Array, timeline: Timeline) -> Slots:
        """Those of some sessions on the horizon's steps, which are numbered on past both of its ends."""
        arrival, departure = (
            np.round((side[sessions] - timeline.edges[0]) / (timeline.hours * HOUR), 9)
            for side in (table.arrival, table.departure)
        )
        first = np.floor(arrival).astype(int)
        counts = np.ceil(departure).astype(int) - first
        own = np.repeat(np.arange(len(sessions)), counts)
        step = first[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        begins, ends = ((side[own] - step).clip(0, 1) for side in (arrival, departure))
        return cls(sessions[own], step, begins, ends, step).moved_to(step)

    def where(self, kept: Array) -> Slots:
        return Slots(*(getattr(self, each.name)[kept] for each in fields(self)))

    def moved_to(self, cells: Array) -> Slots:
        """The same slots in other cells, each of which gives out its bays in the order of the sessions."""
        order, bay = np.argsort(cells, kind="stable"), np.empty(len(cells), dtype=int)
        bay[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
        return replace(self, cell=cells, bay=bay)


@dataclass(frozen=True)
class PlacedSessions:
    """Sessions as a time mode has placed them. Arrays by session are about the whole table.

    Attributes:
        label: What the mode hands their gains on as.
        bays: How many there are.
        shares: By session, the share of its energy that the horizon needs.
        due: By session, the share that is due by the end of the modelled steps, which is less if it goes on.
        gained: Over the dimension `session`, the energy that was stored before the modelled steps.
    """

    timeline: Timeline
    table: SessionTable
    label: str
    slots: Slots
    bays: int
    shares: Array
    due: Array
    gained: Any = 0.0

    @property
    def dim(self) -> str:
        """The name of the bays' dimension, which fleets of other sizes must not share."""
        return f"bay_of_{self.bays}"

    @cached_property
    def sessions(self) -> Array:
        """Those that have slots, in their order along the dimension `session`."""
        return np.unique(self.slots.session)

    @cached_property
    def _row(self) -> Array:
        return np.searchsorted(self.sessions, self.slots.session)

    def by_session(self, values: Array) -> xr.DataArray:
        return indexed(values[self.sessions], "session")

    def spread(self, values: Any, idle: Any = 0.0) -> xr.DataArray:
        """A value for each slot, over the modelled steps and the bays."""
        table = np.full((self.timeline.positions.size, self.bays), idle)
        table[self.slots.cell, self.slots.bay] = values
        return indexed(table.reshape(*self.timeline.positions.shape, -1), *self.timeline.coords, self.dim)

    def of_sessions(self, values: Array) -> xr.DataArray:
        """A value for each session of the table, in each of its slots."""
        return self.spread(values[self.slots.session])

    @cached_property
    def presence(self) -> xr.DataArray:
        """The share of each step that the bay's vehicle is there."""
        return self.spread(self.slots.ends - self.slots.begins)

    def _places(self, slots: Array) -> dict[str, Array]:
        steps = np.unravel_index(self.slots.cell[slots], self.timeline.positions.shape)
        return dict(zip(self.timeline.coords, steps)) | {self.dim: self.slots.bay[slots]}

    def sums(self, amounts: Any) -> Any:
        """Over the dimension `session`: the sum of an expression over each one's slots."""
        members, filled = padded(self._row, np.arange(len(self._row)), len(self.sessions))
        places = {dim: indexed(at, "session", "member") for dim, at in self._places(members).items()}
        return gathered_at(amounts, places, indexed(filled * 1.0, "session", "member"))

    def previous(self, level: Any, initial: Array) -> Any:
        """A level in each session's previous slot. In its first it is `initial`, with all that was gained before."""
        is_first = np.diff(self._row, prepend=-1) > 0
        places = {dim: self.spread(at, 0) for dim, at in self._places(np.arange(len(is_first)) - 1).items()}
        opening = (self.by_session(initial) + self.gained).variable.isel(session=self.spread(self._row, 0).variable)
        opening = indexed(opening.values, *opening.dims) * self.spread(is_first)
        return gathered_at(level, places, self.spread(~is_first), opening)

    def on_leaving(self, amounts: Any) -> Any:
        """Amounts over the dimension `session`, each in its last slot."""
        is_last = np.diff(self._row, append=len(self.sessions)) > 0
        return gathered(amounts, "session", self.spread(self._row, 0), self.spread(is_last))

    def together(self) -> tuple[xr.DataArray, xr.DataArray]:
        """For each step and `moment`: the bays of vehicles that come or go in the step, and are there together.

        Only the largest such sets are listed. The second array says which entries along `member` are filled.
        """
        slots = self.slots.where(self.slots.ends - self.slots.begins < 1)
        order = np.argsort(slots.cell, kind="stable")
        found: list[tuple[int, int, Array]] = []
        for own in filter(len, np.split(order, np.flatnonzero(np.diff(slots.cell[order])) + 1)):
            begins, ends = slots.begins[own], slots.ends[own]
            moments = np.unique(begins)
            fullest = moments[np.unique(np.searchsorted(moments, ends) - 1)]  # The last arrival before a departure.
            sets = (slots.bay[own][(begins <= moment) & (moment < ends)] for moment in fullest)
            found += [(slots.cell[own[0]], number, bays) for number, bays in enumerate(sets)]
        shape = (max((n for _, n, _ in found), default=0) + 1, max((len(bays) for *_, bays in found), default=1))
        table = np.full((self.timeline.positions.size, *shape), -1)
        for cell, number, bays in found:
            table[cell, number, : len(bays)] = bays
        members = indexed(
            table.reshape(*self.timeline.positions.shape, *shape), *self.timeline.coords, "moment", "member"
        )
        return members.clip(0), members >= 0
