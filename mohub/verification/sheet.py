"""The working paper of one audit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import xarray as xr

from mohub.schema import Daily, Share, Span, Total
from mohub.schema.times import CalendarDay
from mohub.series.spec import Units
from mohub.series.years import Years
from mohub.verification.calendar import Array, Calendar
from mohub.verification.unrolling import Unrolling

# A rule holds if it is missed by no more than this much, plus this share of its largest figure.
ABSOLUTE, RELATIVE = 1e-4, 1e-5


class Audited(Protocol):
    @property
    def name(self) -> str: ...

    def place(self, carrier: str) -> str: ...


class MissingQuantity(KeyError):
    """The plan lacks a quantity that a component's audit asks for."""


@dataclass(frozen=True)
class Setting:
    """What an audit knows beside the plan. `openings` are levels before the horizon, by name, that a replay sets.

    On a pathway, `earlier` has the plans of the listed years before this one.
    """

    calendar: Calendar
    unrolling: Unrolling
    units: Units
    discount_rate: float
    openings: Mapping[str, float] = field(default_factory=dict)
    years: Years = field(default_factory=Years)
    earlier: Sequence[xr.Dataset] = ()


class AuditSheet:
    """One plan, unrolled onto the real calendar. Every array lies over scenario and step, or broadcasts to that.

    A component's `audit_plan` reads its quantities with `get`, checks its rules with `at_most` and `equal`, and works
    out its flows and accounts again with `supply`, `use`, `pay` and `emit`, which compare them with what is stored.

    With periods a plan is read twice. As planned, each period wraps round and has the windows of the typical period
    that stands for it; the plan must pass. With `as_planned` false, neither is so, and what fails then is what the
    periods approximate.
    """

    def __init__(self, setting: Setting, plan: xr.Dataset, as_planned: bool = True) -> None:
        self.setting, self.plan, self.as_planned = setting, plan, as_planned
        self.calendar, self.unrolling, self.units = setting.calendar, setting.unrolling, setting.units
        self.hours, self.shape = self.calendar.hours, (plan.sizes["scenario"], self.unrolling.steps)
        self.years = self.shape[1] * self.hours / 8760
        self.violations: list[str] = []
        self.approximates = False
        self.balanced: set[str] = set()
        self.supplied: dict[str, Any] = defaultdict(float)
        self.used: dict[str, Any] = defaultdict(float)
        self.shares: dict[tuple[str, str], Any] = defaultdict(float)
        self.entries: dict[tuple[str, str, str, str], Any] = defaultdict(float)
        self.active: dict[str, Any] = defaultdict(float)
        self.added: dict[tuple[str, str], float] = {}
        self.purchases: list[Any] = []

    # Reading

    def data(self, value: Any) -> Any:
        """One of a component's values as an array."""
        return self.unrolling.data(value)

    def amount(self, value: Any, whole: Any) -> Any:
        """A value that may be a share of `whole`."""
        return value.fraction * whole if isinstance(value, Share) else self.data(value)

    def stored(self, owner: Audited, name: str) -> xr.DataArray:
        """A quantity on the plan's own dimensions."""
        if (label := f"{owner.name}.{name}") not in self.plan.variables:
            raise MissingQuantity(label)
        return xr.DataArray(self.plan.variables[label])

    def get(self, owner: Audited, name: str) -> Array:
        """A quantity of the plan in every scenario and real step."""
        return np.broadcast_to(self.unrolling.quantity(self.stored(owner, name)), self.shape)

    def on_steps(self, values: Array) -> Array:
        """Something that the calendar says of each step of the horizon."""
        planned, real = values[self.unrolling.source], values[: self.shape[1]]
        self.approximates |= not np.allclose(planned, real)
        return (planned if self.as_planned else real)[None]

    def share_in(self, windows: Sequence[Daily | Span]) -> Array:
        """The share of each step that lies in any of the windows."""
        return self.on_steps(self.calendar.share_in(windows))

    @property
    def _wraps(self) -> bool:
        self.approximates |= self.unrolling.has_periods
        return self.unrolling.has_periods and self.as_planned

    def before(self, values: Array, initial: Any) -> Array:
        """Each step's predecessor, with `initial` before the horizon: the counterpart of `model.time.previous`."""
        values = np.broadcast_to(values, self.shape)
        if self._wraps:
            return np.roll(self.unrolling.by_period(values), 1, axis=2).reshape(self.shape)
        return np.hstack([np.broadcast_to(initial, self.shape)[:, :1], values[:, :-1]])

    def hours_since(self, events: Array, initial: float) -> Array:
        """At the start of each step, the hours since that of the last earlier step with an event."""
        wraps = self._wraps
        table = np.tile(self.unrolling.by_period(events), 2) if wraps else events
        steps = np.arange(table.shape[-1])
        latest = np.maximum.accumulate(np.where(table, steps, -1), axis=-1)
        latest = np.concatenate([np.full((*table.shape[:-1], 1), -1), latest[..., :-1]], axis=-1)
        hours = np.where(latest < 0, np.inf if wraps else initial + steps * self.hours, (steps - latest) * self.hours)
        return hours[..., self.unrolling.length :].reshape(self.shape) if wraps else hours

    # Rules

    def at_most(self, name: str, rule: str, value: Any, limit: Any, where: Any = True, size: float = 0.0) -> None:
        """Note a violation if a value is above its limit. `size` is that of the figures that they were made from."""
        value, limit = np.asarray(value, dtype=float), np.asarray(limit, dtype=float)
        size = max(size, *(np.abs(side[np.isfinite(side)]).max(initial=0) for side in (value, limit)))
        excess = np.where(where, value - limit, 0)
        if not (excess <= ABSOLUTE + RELATIVE * size).all():
            at = np.unravel_index(np.argmax(excess), excess.shape)
            timed = excess.ndim == 2 and excess.shape[1] == self.shape[1]
            place = f" in step {at[1] + 1} of scenario {at[0] + 1}" if timed else ""
            self.violations.append(f"{name}: {rule} is off by {excess[at]:.4g}{place}.")

    def equal(self, name: str, rule: str, value: Any, target: Any, where: Any = True, size: float = 0.0) -> None:
        """Note a violation if a value is not at its target."""
        self.at_most(name, rule, value, target, where, size)
        self.at_most(name, rule, target, value, where, size)

    def confirm(self, owner: Audited, name: str, values: Any) -> Array:
        """Check that a stored quantity is what follows from the others, and return it."""
        stored = self.get(owner, name)
        if self.as_planned:
            self.equal(owner.name, f"the stored {name}", stored, values)
        return stored

    def within_total(self, name: str, rule: str, total: Total | None, amounts: Any, size: float = 0.0) -> None:
        """The counterpart of `model.time.limit_sum`. `size` is that of the figures that the amounts were made from."""
        if total is None:
            return
        stretch = (np.arange(self.shape[1]) * self.hours + 1e-7) // (total.per or np.inf)
        if by_day := isinstance(total.per, CalendarDay):
            dates = self.calendar.local.tz_localize(None).normalize()
            stretch = np.asarray((dates - dates[0]).days)[: self.shape[1]]
        starts = np.flatnonzero(np.diff(stretch, prepend=-1))
        amounts = np.broadcast_to(amounts, self.shape)
        sums = np.add.reduceat(amounts, starts, axis=1)
        size = np.add.reduceat(np.maximum(np.abs(amounts), size), starts, axis=1).max()
        share = np.diff(starts, append=self.shape[1]) * self.hours / (total.per or self.calendar.steps * self.hours)
        if by_day:
            covered = np.array([bill.share for bill in self.calendar.billing_periods("day")])[stretch[starts]]
            share = (
                covered * np.diff(starts, append=self.shape[1]) / np.bincount((dates - dates[0]).days)[stretch[starts]]
            )
        if total.max is not None:
            self.at_most(name, rule, sums, total.max * share, size=size)
        if total.min is not None:
            self.at_most(name, rule, total.min * share, sums, size=size)

    # Flows and accounts

    def supply(self, owner: Audited, name: str, carrier: str, power: Any, share_role: str = "other_source") -> None:
        """The counterpart of `model.supply`. In `renewable_share` it is `other_source`, `use` or `neither`."""
        stored = self.confirm(owner, name, power)
        self.add_flow(
            f"{owner.name}.{name}", owner.place(carrier), carrier, 1, power if self.as_planned else stored, share_role
        )

    def use(self, owner: Audited, name: str, carrier: str, power: Any, share_role: str = "use") -> None:
        """The counterpart of `model.use`."""
        stored = self.confirm(owner, name, power)
        self.add_flow(
            f"{owner.name}.{name}", owner.place(carrier), carrier, -1, power if self.as_planned else stored, share_role
        )

    def add_flow(self, label: str, place: str, carrier: str, sign: int, power: Array, share_role: str) -> None:
        self.balanced.add(label)
        self.supplied[place] = self.supplied[place] + np.maximum(sign * power, 0)
        self.used[place] = self.used[place] + np.maximum(-sign * power, 0)
        self.shares[carrier, share_role] += sign * np.broadcast_to(power, self.shape) * self.hours

    def book(self, owner: Audited, account: str, kind: str, amounts: Any) -> None:
        """Add an amount for each step to an account. A period's entry is the horizon's if all were like it."""
        by_period = self.unrolling.by_period(np.broadcast_to(amounts, self.shape)).sum(axis=2)
        self.book_once(owner, account, kind, by_period * by_period.shape[1])

    def book_once(self, owner: Audited, account: str, kind: str, amount: Any, suffix: str = "") -> None:
        """Add an amount for the whole horizon: a number, or a column with one for each scenario."""
        entry = owner.name, account, kind, suffix
        self.entries[entry] = self.entries[entry] + amount

    def pay(self, owner: Audited, kind: str, price: Any, power: Any) -> None:
        """The counterpart of `model.pay`."""
        self.book(owner, "cost", kind, self.data(price) * power * self.hours)

    def emit(self, owner: Audited, factors: Mapping[str, Any], power: Any) -> None:
        """The counterpart of `model.emit`."""
        for pollutant, factor in factors.items():
            self.book(owner, "emissions", pollutant, self.data(factor) * power * self.hours)

    # Levels

    def level(self, owner: Audited, name: str, keep: Any, added: Any, initial: Any) -> tuple[Array, Array]:
        """Check level = keep × previous + added in every real step: the counterpart of `model.time.previous_level`.

        Returns the real level, and its value before the horizon. With typical periods it may lie above the stored
        one. An `initial` of None stands for whatever the plan chose.
        """
        unrolling, stored = self.unrolling, self.get(owner, name)
        start, boundaries = self.get(owner, f"start_{name}"), None
        if f"{owner.name}.boundary_{name}" in self.plan.variables:
            boundaries = np.atleast_2d(self.stored(owner, f"boundary_{name}").transpose(..., "boundary").values)
        if initial is None:
            initial = (start if boundaries is None else boundaries)[:, :1]
        real = self.follow(owner.name, f"the {name}", stored, keep, added, initial)
        opens = np.arange(self.shape[1]) % unrolling.length == 0
        self.equal(owner.name, f"the stored start_{name}", stored, keep * start + added, opens)
        initial = np.broadcast_to(initial, self.shape)[:, :1]
        if boundaries is not None:
            ends = np.hstack([initial, unrolling.by_period(real)[..., -1]])
            self.equal(owner.name, f"the {name} between periods", boundaries, ends)
        return real, initial

    def follow(
        self, name: str, rule: str, stored: Array, keep: Any, added: Any, initial: Any, carried: Any = True
    ) -> Array:
        """The real level that a plan's flows lead to, after checking the stored one against it.

        A typical period stores the level of the lowest real period that it stands for. The others lie above it, if
        their first step is one in which the level is `carried` over.
        """
        unrolling, keep = self.unrolling, np.broadcast_to(keep, self.shape)
        previous = np.hstack([np.broadcast_to(initial, self.shape)[:, :1], stored[:, :-1]])
        jump, size = keep * previous + added - stored, float(np.abs(stored).max())
        opens = np.arange(self.shape[1]) % unrolling.length == 0
        self.equal(name, rule, jump, 0, ~opens, size)
        fading = np.cumprod(unrolling.by_period(np.where(opens, 1, keep)), axis=2)
        offsets = unrolling.by_period(jump)[..., 0].copy()
        for period in range(1, offsets.shape[1]):
            offsets[:, period] += (
                offsets[:, period - 1] * fading[:, period - 1, -1] * keep[:, period * unrolling.length]
            )
        above = (offsets[..., None] * fading).reshape(self.shape)
        self.at_most(name, rule, -above, 0, opens, size)
        self.at_most(
            name, rule, above, 0, opens & ~(np.repeat(unrolling.stands_for_others, unrolling.length) & carried), size
        )
        return stored + above


def share_of(limit: Any, share: Any) -> Any:
    """A share of a limit that may be infinite."""
    return np.where(np.asarray(share) > 0, limit, 0) * share
