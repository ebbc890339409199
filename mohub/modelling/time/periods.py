"""The horizon as periods, each a subproblem that may stand for several real ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mohub.modelling.arithmetic import (
    extremes,
    gathered,
    indexed,
    is_expression,
    last_step,
    own_dims,
    padded,
    range_sums,
)
from mohub.modelling.records import Owner, Recorded, Stage
from mohub.modelling.time.mode import TimeMode
from mohub.modelling.time.rules import Level, SumRule, Visits, compared, last_part, shares_of
from mohub.modelling.time.slots import Slots
from mohub.series.intervals import Stays
from mohub.series.sessions import SessionTable
from mohub.series.timeline import Array, Timeline

_WRAPPED = "periods: each period wraps round, so these hold within it but not from one period to the next:"
_SESSIONS_WRAPPED = "periods: a session that outlasts the typical period in which it arrives goes on at its start:"


class LinkedPeriods(TimeMode):
    """Whatever joins periods is a variable without the dimension `period`, which each scenario has for itself.

    Levels, visits, sums and peaks hold on the real calendar. Only states that depend on the last few steps, which are
    unit commitment and ramps, wrap round within each period instead.
    """

    wraps = True
    # The results give a link the dimension `scenario` only if there are several.
    _start_attributes = {"link": 1}

    def __init__(self, timeline: Timeline) -> None:
        super().__init__(timeline)
        assert timeline.sequence is not None
        self._sequence, self._count = timeline.sequence, len(timeline.positions)

    def _value_before(self, label: str, quantity: Any, initial: Any, keys: Sequence[str]) -> None:
        self._approximate(_WRAPPED, keys)

    def hours_in_state(self, switch: Any, initially_on: bool, hours: float) -> tuple[Any, Any]:
        return initially_on, math.inf

    # Levels

    def _lasts_whole_cycles(self, steps: int, cycle: float) -> bool:
        cycles = steps * self.timeline.hours / cycle if cycle else 1
        return round(cycles) >= 1 and abs(cycles - round(cycles)) < 1e-9

    def _start_level(self, owner: Owner, level: Any, rules: Level) -> Any:
        if rules.returns and self._lasts_whole_cycles(self.timeline.steps, rules.cycle):
            start = super()._start_level(owner, level, rules)
            if rules.initial is None:
                self.handed_on[level.name] = Recorded(start, {"level": 1})
            return start
        boundary = self._boundaries(owner, level)
        first, last = (boundary.isel(boundary=position, drop=True) for position in (0, -1))
        if rules.initial is not None:
            self.model.require(owner, self._own_name(owner, level, "initial"), first - rules.initial == 0)
        self._end_level(owner, level, rules, first, last)
        self._record_beside(owner, level, "boundary", boundary)
        self.handed_on[level.name] = Recorded(boundary, {"level": 1})
        return self._link(owner, level, boundary, self._at_boundary(boundary, 0), rules.keep, rules.capacity)

    def _joins(self, stays: Stays) -> bool:
        """Whether the visit that the horizon's end cuts is the rest of the one that its start cuts."""
        first, last = self.timeline.positions[self._sequence[[0, -1]], [0, -1]]
        whole_days = self._lasts_whole_cycles(self.timeline.real_positions.size, 24)
        return stays.daily and whole_days and stays.under_way_at_start(first) and stays.under_way_at_end(last)

    def cut_visits(self, stays: Stays) -> str | None:
        if self._joins(stays):
            return "is cut by the horizon's start and end. With periods, the two parts are planned as one visit."
        return super().cut_visits(stays)

    def _level_under_way(self, owner: Owner, level: Any, visits: Visits, initial: Any, final: Any, keep: Any) -> Any:
        continues = visits.continues.isel(time=0, drop=True)
        begins_open = self._on_real_periods(continues.any("part") if "part" in continues.dims else continues)
        ends_open = self._on_real_periods(visits.open_at_end)
        if not (begins_open.any() or ends_open.any()):
            return initial
        model, boundary = self.model, self._boundaries(owner, level)
        joined = indexed([self._joins(stays) for stays in visits.stays], "vehicle")
        linked = begins_open & ends_open.roll(real=1) & ((begins_open["real"] > 0) | joined)
        kept = self._at_boundary(boundary, 1) - initial >= 0
        model.require(owner, self._own_name(owner, level, "kept"), kept, ends_open & ~linked.roll(real=-1))
        opening = boundary.isel(boundary=0, drop=True)
        closing = boundary.isel(boundary=-1, drop=True) * joined.astype(float) + initial * ~joined
        model.require(owner, self._own_name(owner, level, "joined"), opening - closing == 0)
        self.handed_on[level.name] = Recorded(opening, {"level": 1})
        begins = self._at_boundary(boundary, 0) * linked.astype(float) + initial * ~linked
        return self._link(owner, level, boundary, begins, keep * visits.continues, None)

    def _boundaries(self, owner: Owner, level: Any) -> Any:
        """The level before each real period, and after the last."""
        name = self._own_name(owner, level, "boundary")
        return self._within_bounds_of(owner, name, last_part(level), {"boundary": len(self._sequence) + 1})

    def _within_bounds_of(self, owner: Owner, name: str, level: Any, over: dict[str, int]) -> Any:
        low, high = level.lower.min(["period", "time"]).clip(max=0), level.upper.max(["period", "time"])
        return self.model.variable(owner, name, low, high, stage="scenario", over=over | own_dims(level))

    def _at_boundary(self, boundary: Any, shift: int) -> Any:
        return gathered(boundary, "boundary", indexed(np.arange(len(self._sequence)) + shift, "real"))

    def _on_real_periods(self, values: xr.DataArray) -> xr.DataArray:
        return values.isel(period=indexed(self._sequence, "real")).drop_vars("period")

    def _link(self, owner: Owner, level: Any, boundary: Any, begins: Any, keep: Any, capacity: Any) -> Any:
        """Tie the modelled periods to the real ones' boundaries, and return the level that each starts from.

        A typical period runs from the lowest level that any real period which it stands for starts at. A real period
        that starts higher carries that surplus along, shrinking by `keep`. This is the superposition of Kotzur et al.
        (2018), with the bounds made exact.
        """
        model, carried, ends = self.model, last_part(level), self._at_boundary(boundary, 1)

        def name(prefix: str) -> str:
            return self._own_name(owner, level, prefix)

        if not self._is_typical:
            model.require(owner, name("period_end"), last_step(carried) - ends.rename(real="period") == 0)
            return begins.rename(real="period")
        slots = {"slot": self._count}
        low, end = (self._within_bounds_of(owner, name(prefix), carried, slots) for prefix in ("low", "end"))
        shared = indexed(np.bincount(self._sequence) > 1, "slot")
        room = xr.where(shared, low.upper - low.lower, 0)
        spread = model.variable(owner, name("spread"), 0, room, stage="scenario", over=slots | own_dims(carried))
        sequence = indexed(self._sequence, "real")
        surplus = begins - gathered(low, "slot", sequence)
        keep = keep * indexed(np.ones(self.timeline.positions.shape), "period", "time")
        fading = last_part(keep).cumprod("time").assign_coords(time=keep["time"]).shift(time=1, fill_value=1) * keep
        left = surplus * self._on_real_periods(last_step(last_part(fading)))
        model.require(owner, name("surplus_min"), surplus >= 0)
        model.require(owner, name("surplus_max"), surplus - gathered(spread, "slot", sequence) <= 0)
        model.require(owner, name("carry_over"), ends - gathered(end, "slot", sequence) - left == 0)
        model.require(owner, name("period_end"), last_step(carried) - end.rename(slot="period") == 0)
        highest = level + spread.rename(slot="period") * fading
        capacity = level.upper if capacity is None else capacity
        fits = highest - capacity <= 0 if is_expression(capacity) else highest <= capacity
        model.require(owner, name("highest"), fits)
        return low.rename(slot="period")

    # Sessions

    @property
    def _is_typical(self) -> bool:
        return self._count < len(self._sequence)

    def _period_of_arrival(self, table: SessionTable) -> Array:
        """The modelled period in which each session arrives, or -1."""
        timeline, modelled = self.timeline, np.full(len(self._sequence) + 2, -1)
        modelled[timeline.positions[:, 0] // timeline.steps] = np.arange(self._count)
        return modelled[(np.searchsorted(timeline.edges, table.arrival, "right") - 1) // timeline.steps]

    def session_shares(self, table: SessionTable) -> Array:
        """A representative period must deliver all the energy of each session that arrives in it."""
        return (self._period_of_arrival(table) >= 0) * 1.0 if self._is_typical else super().session_shares(table)

    def _slots(self, table: SessionTable, key: str) -> Slots:
        if not self._is_typical:
            return super()._slots(table, key)
        steps, period = self.timeline.steps, self._period_of_arrival(table)
        slots = Slots.of(table, np.flatnonzero(period >= 0), self.timeline)
        outlasts = slots.cell > self.timeline.positions[period[slots.session], -1]
        self._approximate(_SESSIONS_WRAPPED, [key] * bool(outlasts.any()))
        return slots.moved_to(period[slots.session] * steps + slots.cell % steps)

    # Sums

    def _limit_sum(self, rule: SumRule) -> None:
        """The ends of periods cut the stretches into pieces. A stretch of one piece is a row in its period.

        Each piece of a longer stretch gets a budget, and the budgets share the total. Pieces that lie alike in one
        typical period share a budget.
        """
        steps, (numbers, by_step) = self.timeline.steps, rule.stretches(self.timeline)
        real = self.timeline.real_positions
        starts = np.flatnonzero((np.diff(numbers[real], prepend=-1) > 0) | (real % steps == 0))
        lengths, stretch = np.diff(starts, append=len(real)), numbers[starts]
        pieces = np.column_stack([self._sequence[starts // steps], starts % steps, starts % steps + lengths])
        alone, shares = np.bincount(stretch)[stretch] == 1, by_step[starts] * lengths
        if alone.any():
            distinct, firsts = np.unique(pieces[alone], axis=0, return_index=True)
            sums, filled = self._piece_sums(rule, distinct)
            spanned = padded(distinct[:, 0], shares[alone][firsts].round(10), self._count)[0]
            self._hold_sums(rule, rule.name, sums, indexed(spanned, "period", "piece"), filled)
        if not alone.all():
            stretch = np.unique(stretch[~alone], return_inverse=True)[1]
            self._share_out(rule, pieces[~alone], stretch, indexed(shares_of(stretch, shares[~alone]), "stretch"))

    def _piece_sums(self, rule: SumRule, pieces: Array) -> tuple[Any, xr.DataArray]:
        """For sorted rows of period, start and stop: the sums by period and piece, and which exist."""
        table, filled = padded(pieces[:, 0], pieces[:, 1:], self._count)
        starts, stops = (indexed(table[..., side], "period", "piece") for side in (0, 1))
        return range_sums(rule.amounts, starts, stops), indexed(filled, "period", "piece")

    def _share_out(self, rule: SumRule, pieces: Array, stretch: Array, shares: xr.DataArray) -> None:
        model, owner = self.model, rule.owner
        distinct, budget_of = np.unique(pieces, axis=0, return_inverse=True)
        sums, filled = self._piece_sums(rule, distinct)
        own = indexed(padded(distinct[:, 0], np.arange(len(distinct)), self._count)[0], "period", "piece")
        uses, counts = np.unique(np.column_stack([stretch, budget_of.ravel()]), axis=0, return_counts=True)
        members, weights = (
            indexed(padded(uses[:, 0], values, len(shares))[0], "stretch", "member") for values in (uses[:, 1], counts)
        )
        # Finite bounds give Benders decomposition a bounded master from the start.
        at = {dim: indexed(index, "budget") for dim, index in zip(("period", "piece"), np.nonzero(filled.values))}
        low, high = (side.isel(at).drop_vars(list(at)) for side in extremes(sums))
        stage: Stage = "scenario" if "scenario" in sums.dims else "design"
        for side, _ in rule.sides:
            name = f"{rule.name}_budget_{side}"
            budget = model.variable(owner, name, low, high, stage=stage, over={"budget": len(distinct)})
            model.designs.discard(budget.name)
            model.require(owner, name, compared(side, sums - gathered(budget, "budget", own), 0), filled)
            totals = gathered(budget, "budget", members, weights)
            self._hold_sums(rule, f"{rule.name}_budgets", totals, shares, only=side)
