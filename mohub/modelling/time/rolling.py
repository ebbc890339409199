"""One window of a rolling horizon, which goes on from the steps that have been carried out."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from mohub.modelling.arithmetic import by_scenario, indexed, is_expression, last_step, own_dims
from mohub.modelling.records import Owner, Recorded
from mohub.modelling.time.mode import TimeMode
from mohub.modelling.time.rules import Level, SumRule, Visits, compared, last_part, shares_of
from mohub.modelling.time.slots import PlacedSessions, Slots
from mohub.series.intervals import Bills
from mohub.series.sessions import SessionTable
from mohub.series.timeline import Array, Timeline

# What a window does with its guides: keep them, miss them by as little as it can, or drop them and let the totals
# give way instead, which shows whether one of those is what makes it infeasible.
Strictness = Literal["firm", "soft", "probing"]
_PACED = "rolling: a window does not see the end of these limits, so it keeps to its share of what they allow:"
_BILLED_SO_FAR = "rolling: a window does not see the end of these bills, so it goes by the energy up to its own end:"


@dataclass(frozen=True)
class Steering:
    """What a rolling horizon knows beyond its study.

    Attributes:
        openings: By variable, the level before the horizon, where the study leaves it open or a visit is under way.
        courses: By variable, the level to aim at in each step of the horizon.
        paces: By the key of a total and its side, `min` or `max`, how many times faster than evenly to secure it.
    """

    openings: Mapping[str, Array] = field(default_factory=dict)
    courses: Mapping[str, Array] = field(default_factory=dict)
    paces: Mapping[tuple[str, str], float] = field(default_factory=dict)


class RollingWindow(TimeMode):
    """One window of a rolling horizon. The study's rules hold exactly on the steps so far.

    A rule that reaches past the window becomes a guide, which asks for what the rule would if the unseen steps were
    like the others. What is missed of soft guides is booked to the account `guide`.

    Args:
        timeline: The window's time steps, with its look-ahead.
        history: By name, each quantity over the earlier steps, if it has any.
        steering: What is known beyond the study, such as states of charge to aim at; by default nothing.
        strictness: Whether guides are `firm` constraints, `soft` ones, or dropped for `probing` an infeasible window.
        varying: The names of the quantities of `history` that also lie over the scenarios.
    """

    keeps_steps = True

    def __init__(
        self,
        timeline: Timeline,
        history: Mapping[str, Array],
        steering: Steering | None = None,
        strictness: Strictness = "firm",
        varying: Collection[str] = (),
    ) -> None:
        super().__init__(timeline)
        self.varying = varying
        self._scenarios: Array | slice = slice(None)
        self.history, self.steering, self.strictness = history, steering or Steering(), strictness
        self._first, self._stop = int(timeline.positions[0]), int(timeline.positions[-1]) + 1
        self._sees_end = self._stop == timeline.horizon.steps

    def made(self, strictness: Strictness) -> RollingWindow:
        """The same window with another strictness, bound to no model yet."""
        return RollingWindow(self.timeline, self.history, self.steering, strictness, self.varying)

    def of_scenarios(self, numbers: Array) -> Self:
        twin = copy.copy(self)
        twin._scenarios = numbers
        return twin

    def _known(self, label: str, axis: int) -> Array | None:
        """A quantity of the history with an `axis` of scenarios, which has one entry if they agree."""
        if (values := self.history.get(label)) is None:
            return None
        if label not in self.varying:
            return np.expand_dims(values, axis)
        return values[:, self._scenarios] if axis else values[self._scenarios]

    def _past(self, label: str, quantity: Any) -> Array | None:
        """A quantity before this window, by step and scenario. Asking for it also hands it to the next."""
        self.handed_on[label] = Recorded(quantity, {})
        return self._known(label, 1)

    def _value_before(self, label: str, quantity: Any, initial: Any, keys: Sequence[str] = ()) -> Any:
        past = self._past(label, quantity)
        return initial if past is None else _like(quantity, past[-1])

    def _guide(self, owner: Owner, name: str, side: str, value: Any, target: Any, where: Any = None) -> None:
        model, gap = self.model, value - target
        if self.strictness == "probing" or model.elastic:
            return
        if self.strictness == "soft":
            for direction, sign in (("min", 1), ("max", -1)):
                if side in (direction, "exact"):
                    missed = model.slack_for(owner, f"{name}_missed_{direction}", gap)
                    model.book(owner, "guide", name, missed * 1.0)
                    gap = gap + missed * sign
        model.require(owner, f"{name}_guide_{side}", compared(side, gap, 0), where)

    def hours_in_state(self, switch: Any, initially_on: bool, hours: float) -> tuple[Any, Any]:
        if (past := self._past(switch.name, switch)) is None:
            return initially_on, hours
        states = np.vstack([np.full(past.shape[1], initially_on), past > 0.5])
        differs = states[::-1] != states[-1]
        held = np.where(differs.any(axis=0), differs.argmax(axis=0), len(past) + hours / self.timeline.hours)
        return by_scenario(states[-1]), by_scenario(held * self.timeline.hours)

    def _start_level(self, owner: Owner, level: Any, rules: Level) -> Any:
        opening = self._opening_level(owner, level, rules)
        name, end = self._own_name(owner, level, "end"), last_step(level)
        if not self._sees_end and rules.needed is not None:
            self._guide(owner, f"{name}_needed", "min", end, last_step(rules.needed))
        if self._sees_end:
            self._end_level(owner, level, rules, opening)
        elif level.name in self.steering.courses:
            course = self.steering.courses[level.name][None, self._stop - 1]
            self._guide(owner, name, "min", end, _like(level, course))
        else:
            if rules.final is not None:
                self._guide(owner, name, "min", end, rules.final)
            if rules.returns and rules.initial is None and is_expression(opening):
                self.model.require(owner, name, end - opening == 0)
            elif rules.returns:
                self._guide(owner, f"{name}_returning", "min", end, opening)
        return self._value_before(level.name, level, opening)

    def _opening_level(self, owner: Owner, level: Any, rules: Level) -> Any:
        """The level before the horizon. Where the optimiser may choose it, the first window does."""
        if rules.initial is not None:
            return rules.initial
        label = f"{owner.name}.{self._own_name(owner, level, 'start')}"
        if (known := self._known(label, 0)) is None and level.name in self.steering.openings:
            known = np.expand_dims(self.steering.openings[level.name], 0)
        opening = self._chosen_start(owner, level) if known is None else _like(level, known)
        self.handed_on[label] = Recorded(opening if known is None else self.model.constant(opening), {})
        return opening

    def _level_under_way(self, owner: Owner, level: Any, visits: Visits, initial: Any, final: Any, keep: Any) -> Any:
        carried, name = last_part(level), self._own_name(owner, level, "end")
        known = self.steering.openings.get(level.name)
        opening = initial if known is None else _like(carried, np.expand_dims(known, 0))
        if self._sees_end:
            super()._level_under_way(owner, level, visits, np.minimum(initial, opening), final, keep)
        if not self._sees_end or known is not None:
            # The visit that the end cuts is the first part of the one that the start cuts, if a replay joins them.
            first, last, progress = (
                last_step(last_part(values)) for values in (visits.cut_at_start, visits.cut_at_end, visits.progress)
            )
            origin, target = xr.where(first, opening, initial), xr.where(last, opening, final)
            course = origin + (target - origin) * progress
            self._guide(owner, name, "min", last_step(carried), course, visits.open_at_end)
        return self._value_before(level.name, carried, opening)

    @property
    def _real_steps(self) -> int:
        return self.timeline.horizon.steps

    def place_sessions(self, owner: Owner, table: SessionTable, *, key: str) -> PlacedSessions:
        """A session that goes on after the window aims at the share of its energy that its time so far is."""
        timeline, label = self.timeline, f"{owner.name}.session gains"
        begin, end = timeline.edges[[self._first, self._stop]]
        # The bays that a session has had depend on all the others that were there with it.
        since = table.arrival[table.departure > begin].min(initial=begin)
        since = timeline.edges[max(np.searchsorted(timeline.edges, since, "right") - 1, 0)]
        slots = Slots.of(table, np.flatnonzero((table.departure > since) & (table.arrival < end)), timeline)
        own = slots.where((slots.cell >= self._first) & (slots.cell < self._stop))
        shares, due = self.session_shares(table), table.share_between(timeline.edges[0], end)
        bays = max(table.most_at_once, 1)
        placed = PlacedSessions(timeline, table, label, replace(own, cell=own.cell - self._first), bays, shares, due)
        if (past := self._known(label, 1)) is None:
            return placed
        done = slots.where((slots.cell >= 0) & (slots.cell < self._first) & np.isin(slots.session, placed.sessions))
        gained = np.zeros((len(placed.sessions), past.shape[1]))
        np.add.at(gained, np.searchsorted(placed.sessions, done.session), past[done.cell, :, done.bay])
        return replace(placed, gained=by_scenario(gained.T, "session"))

    def fill_sessions(
        self, owner: Owner, placed: PlacedSessions, gains: Any, short: Any = None, *, may_give_back: bool = False
    ) -> None:
        self._past(placed.label, gains)
        super().fill_sessions(owner, placed, gains, short, may_give_back=may_give_back)
        goes_on = placed.by_session(placed.due != placed.shares)
        if goes_on.any():
            stored = placed.sums(gains) + placed.gained
            needed, due = (placed.by_session(placed.table.energy * share) for share in (placed.shares, placed.due))
            self.model.require(owner, "sessions_so_far", stored <= needed, goes_on & (not may_give_back))
            self._guide(owner, "sessions", "min", stored, due, goes_on)

    def _limit_sum(self, rule: SumRule) -> None:
        numbers, by_step = rule.stretches(self.timeline)
        touched = np.unique(numbers[self.timeline.positions])
        past = self._past(f"{rule.owner.name}.{rule.name} amounts", rule.amounts)
        done = np.zeros(1) if past is None else past[numbers[: self._first] == touched[0]].sum(axis=0)
        sums = self._sums(rule, numbers) + by_scenario(np.outer(done, touched == touched[0]), "stretch")
        shares = shares_of(numbers, by_step)[touched]
        seen = np.count_nonzero(numbers[: self._stop] == touched[-1]) / np.count_nonzero(numbers == touched[-1])
        ended = indexed((touched < touched[-1]) | (seen == 1), "stretch")
        if self.strictness == "probing":
            self._probe(rule, sums, indexed(shares, "stretch"), ended)
            return
        self._hold_sums(rule, rule.name, sums, indexed(shares, "stretch"), ended)
        if seen < 1:
            self._pace(rule, sums.isel(stretch=-1, drop=True), shares[-1], seen)

    def _pace(self, rule: SumRule, so_far: Any, share: float, seen: float) -> None:
        """Guides for a stretch of which the share `seen` has passed by the window's end."""
        owner, low, high, granule = rule.owner, rule.total.min, rule.total.max, rule.granule
        if low == high == 0:
            self._guide(owner, rule.name, "exact", so_far, 0.0)
            return
        self._approximate(_PACED, [rule.key])
        # The faster side's guide replaces the other's, which could contradict it.
        haste, thrift = (self.steering.paces.get((rule.key, side), 1.0) for side in ("min", "max"))
        if low is not None and haste >= thrift:
            due = low * share * min(seen * haste, 1)
            self._guide(owner, rule.name, "min", so_far, granule * math.floor(due / granule + 1e-9) if granule else due)
        if high is None:
            return
        if high > 0:  # What a positive limit counts is never given back, so no window may take more than all of it.
            within = self.model.with_slack(owner, f"{rule.name}_so_far", so_far, 0.1, rule=rule.name, key=rule.key)
            self.model.require(owner, f"{rule.name}_so_far", within <= high * share)
        if low is not None and haste >= thrift and haste > 1:
            return
        if thrift == math.inf:
            self.model.book(owner, "guide", f"{rule.name}_spared", so_far)
        else:
            free = high * share * max(1 - (1 - seen) * thrift, 0)
            free = granule * math.ceil(free / granule - 1e-9) if granule else free
            self._guide(owner, rule.name, "max", so_far, free)

    def _probe(self, rule: SumRule, sums: Any, shares: Any, ended: Any) -> None:
        model, owner = self.model, rule.owner
        short, over = (model.slack_for(owner, f"{rule.name}_{side}", sums) for side in ("short", "over"))
        model.book(owner, "guide", rule.name, short + over)
        if not rule.total.min == rule.total.max == 0:  # No pace helps a sum that must cancel.
            for side, missed in (("min", short), ("max", over)):
                name = f"{rule.name}_missed_{side}"
                model.record(owner, name, missed.sum("stretch"), "", blocking=rule.key, side=side)
        for side, limit in rule.sides:
            where = ended | (side == "max" and limit > 0)
            model.require(owner, f"{rule.name}_{side}", compared(side, sums + short - over, limit * shares), where)

    def _sums_so_far(self, label: str, amounts: Any, billing: Bills, key: str) -> Array:
        if not self._sees_end:
            self._approximate(_BILLED_SO_FAR, [key])
        past = self._past(label, amounts)
        return np.zeros((1, len(billing.shares))) if past is None else billing.sums(past.T, np.arange(len(past)))

    def _budget_of_hours(self, owner: Owner, name: str, rate: Any, threshold: Any, hours: float, key: str) -> Any:
        """The worst steps that were carried out compete with the window's for the budget's share so far."""
        model, timeline = self.model, self.timeline
        if not self._sees_end:
            self._approximate(_PACED, [key])
        budget = threshold * (hours * self._stop / timeline.horizon.steps)
        past = self._past(f"{owner.name}.{name} rates", rate)
        if past is None:
            return budget
        worst = by_scenario(np.sort(past, axis=0)[::-1][: timeline.whole_steps(hours) + 1].T, "earlier")
        over = {"earlier": worst.sizes["earlier"]}
        excess = model.variable(owner, f"{name}_earlier_excess", stage="scenario", over=over)
        model.require(owner, f"{name}_earlier", threshold + excess >= worst)
        return budget + excess.sum("earlier") * timeline.hours


def _like(quantity: Any, values: Array) -> Any:
    """Values by scenario, without time, on a quantity's other dimensions."""
    if np.size(values) == 1:
        return float(np.ravel(values)[0])
    sizes = {dim: size for dim, size in own_dims(quantity).items() if not dim.startswith("_")}
    return by_scenario(np.reshape(values, (len(values), *sizes.values())), *sizes)
