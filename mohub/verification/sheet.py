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
from mohub.verification.calendar import Array, Calendar, Unrolling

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

    Attributes:
        plan: The plan's quantities, by their names in the results.
        hours: The length of one time step, in hours.
        years: The length of the horizon, in years of 8,760 hours.
        shape: The numbers of scenarios and of real steps.
        calendar: The audit's own calendar, with its time windows, visits and billing periods.
        violations: A sentence for each rule that the plan has been found to break.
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
        """Put one of a component's values on the real steps.

        Args:
            value: The value of a key: a number, or a labelled array if it is a series or uncertain.

        Returns:
            A number or an array that broadcasts to scenario by step.
        """
        return self.unrolling.data(value)

    def amount(self, value: Any, whole: Any) -> Any:
        """Resolve a value that may be written as a percentage.

        Args:
            value: The value of a key: a `Share`, or anything that `data` takes.
            whole: What a percentage is a share of, such as the capacity.

        Returns:
            The value in the unit of `whole`.
        """
        return value.fraction * whole if isinstance(value, Share) else self.data(value)

    def stored(self, owner: Audited, name: str) -> xr.DataArray:
        """Read a quantity of the plan on its own dimensions, such as a size.

        Args:
            owner: The component that it belongs to.
            name: Its name in the results, after its owner's.

        Returns:
            The quantity as it is stored.

        Raises:
            MissingQuantity: The plan lacks it, which the audit reports as a violation.
        """
        if (label := f"{owner.name}.{name}") not in self.plan.variables:
            raise MissingQuantity(label)
        return xr.DataArray(self.plan.variables[label])

    def get(self, owner: Audited, name: str) -> Array:
        """Read a quantity of the plan in every scenario and real step.

        Args:
            owner: The component that it belongs to.
            name: Its name in the results, after its owner's.

        Returns:
            A read-only array, scenario by step.

        Raises:
            MissingQuantity: The plan lacks it, which the audit reports as a violation.
        """
        return np.broadcast_to(self.unrolling.quantity(self.stored(owner, name)), self.shape)

    def by_element(self, owner: Audited, name: str) -> Array:
        """Read a quantity that has a further dimension, such as a network's nodes: scenario by step by element."""
        stored = self.stored(owner, name)
        return np.stack([self.unrolling.quantity(stored[..., number]) for number in range(stored.shape[-1])], axis=-1)

    def on_steps(self, values: Array) -> Array:
        """Put a value of the calendar for each step of the horizon beside the plan's quantities, as one row.

        As planned, each step has the value of the representative step that stands for it.
        """
        planned, real = values[self.unrolling.source], values[: self.shape[1]]
        self.approximates |= not np.allclose(planned, real)
        return (planned if self.as_planned else real)[None]

    def share_in(self, windows: Sequence[Daily | Span]) -> Array:
        """The fraction of each step that lies in any of the windows, as one row."""
        return self.on_steps(self.calendar.share_in(windows))

    @property
    def _wraps(self) -> bool:
        self.approximates |= self.unrolling.has_periods
        return self.unrolling.has_periods and self.as_planned

    def before(self, values: Array, initial: Any) -> Array:
        """Shift values by one step: the counterpart of `model.time.previous`.

        Args:
            values: An array, scenario by step.
            initial: The value before the horizon. It is not used where periods wrap round.

        Returns:
            The value of each step's predecessor.
        """
        values = np.broadcast_to(values, self.shape)
        if self._wraps:
            return np.roll(self.unrolling.by_period(values), 1, axis=2).reshape(self.shape)
        return np.hstack([np.broadcast_to(initial, self.shape)[:, :1], values[:, :-1]])

    def hours_since(self, events: Array, initial: float) -> Array:
        """Count the hours since the last event, as for a minimum up time.

        Args:
            events: A boolean array, scenario by step, such as the starts.
            initial: The hours since the last event when the horizon starts, or infinity.

        Returns:
            At the start of each step, the hours since that of the last earlier step with an event.
        """
        wraps = self._wraps
        table = np.tile(self.unrolling.by_period(events), 2) if wraps else events
        steps = np.arange(table.shape[-1])
        latest = np.maximum.accumulate(np.where(table, steps, -1), axis=-1)
        latest = np.concatenate([np.full((*table.shape[:-1], 1), -1), latest[..., :-1]], axis=-1)
        hours = np.where(latest < 0, np.inf if wraps else initial + steps * self.hours, (steps - latest) * self.hours)
        return hours[..., self.unrolling.length :].reshape(self.shape) if wraps else hours

    # Rules

    def at_most(self, name: str, rule: str, value: Any, limit: Any, where: Any = True, size: float = 0.0) -> None:
        """Note a violation if a value is above its limit by more than the tolerance.

        The tolerance is 1e-4, plus 1e-5 of the largest figure.

        Args:
            name: The component's name, with which the message begins.
            rule: The rule in words, such as `the capacity`.
            value: A number or an array.
            limit: Its upper limit, in the same unit, which may be infinite.
            where: A mask of the entries to check; by default all.
            size: The magnitude of the figures that the two were computed from, if that is larger than their own.
        """
        value, limit = np.asarray(value, dtype=float), np.asarray(limit, dtype=float)
        excess = value - limit
        if excess.max(initial=0) <= ABSOLUTE:  # Nearly always so, and then the size does not matter.
            return
        size = max(size, *(np.abs(side[np.isfinite(side)]).max(initial=0) for side in (value, limit)))
        excess = np.where(where, excess, 0)
        if not (excess <= ABSOLUTE + RELATIVE * size).all():
            at = np.unravel_index(np.argmax(excess), excess.shape)
            timed = excess.ndim == 2 and excess.shape[1] == self.shape[1]
            place = f" in step {at[1] + 1} of scenario {at[0] + 1}" if timed else ""
            self.violations.append(f"{name}: {rule} is off by {excess[at]:.4g}{place}.")

    def equal(self, name: str, rule: str, value: Any, target: Any, where: Any = True, size: float = 0.0) -> None:
        """Note a violation if a value is off its target either way. Tolerance and arguments are those of `at_most`."""
        if np.abs(np.subtract(value, target, dtype=float)).max(initial=0) <= ABSOLUTE:
            return
        self.at_most(name, rule, value, target, where, size)
        self.at_most(name, rule, target, value, where, size)

    def confirm(self, owner: Audited, name: str, values: Any) -> Array:
        """Check that a stored quantity is what the audit has worked out for it, and return the stored one."""
        stored = self.get(owner, name)
        if self.as_planned:
            self.equal(owner.name, f"the stored {name}", stored, values)
        return stored

    def within_total(self, name: str, rule: str, total: Total | None, amounts: Any, size: float = 0.0) -> None:
        """Check the limits on a sum over time: the counterpart of `model.time.limit_sum`.

        Args:
            name: The component's name, with which the message begins.
            rule: The rule in words.
            total: The limits, or None for none.
            amounts: What each step adds to the sum, such as a flow times `hours`.
            size: The magnitude of the figures that the amounts were computed from, if that is larger than their own.
        """
        if total is None:
            return
        stretch = ((np.arange(self.calendar.steps) * self.hours + 1e-7) // (total.per or np.inf)).astype(int)
        share = np.full(len(stretch), self.hours / (total.per or self.calendar.steps * self.hours))
        if isinstance(total.per, CalendarDay):
            dates = self.calendar.local.tz_localize(None).normalize()
            stretch = np.asarray((dates - dates[0]).days)
            covered = np.array([bill.share for bill in self.calendar.billing_periods("day")])
            share = covered[stretch] / np.bincount(stretch)[stretch]
        starts = np.flatnonzero(np.diff(stretch[: self.shape[1]], prepend=-1))
        amounts = np.broadcast_to(amounts, self.shape)
        sums = np.add.reduceat(amounts, starts, axis=1)
        size = np.add.reduceat(np.maximum(np.abs(amounts), size), starts, axis=1).max()
        share = share[starts] * np.diff(starts, append=self.shape[1])
        if total.max is not None:
            self.at_most(name, rule, sums, total.max * share, size=size)
        if total.min is not None:
            self.at_most(name, rule, total.min * share, sums, size=size)

    # Flows and accounts

    def supply(self, owner: Audited, name: str, carrier: str, power: Any, share_role: str = "other_source") -> None:
        """Check a flow into an energy balance, and enter it there: the counterpart of `model.supply`.

        Args:
            owner: The component that supplies it.
            name: The flow's name in the results, after its owner's.
            carrier: The energy carrier.
            power: The flow as the audit has worked it out, in the study's power unit.
            share_role: How it counts in `renewable_share`: `other_source`, `use` or `neither`.
        """
        self._confirm_flow(owner, name, carrier, 1, power, share_role)

    def use(self, owner: Audited, name: str, carrier: str, power: Any, share_role: str = "use") -> None:
        """Check a flow out of an energy balance, and enter it there: the counterpart of `model.use`.

        The arguments are those of `supply`.
        """
        self._confirm_flow(owner, name, carrier, -1, power, share_role)

    def _confirm_flow(self, owner: Audited, name: str, carrier: str, sign: int, power: Any, share_role: str) -> None:
        stored = self.confirm(owner, name, power)
        entered = power if self.as_planned else stored
        self.add_flow(f"{owner.name}.{name}", owner.place(carrier), carrier, sign, entered, share_role)

    def add_flow(self, label: str, place: str, carrier: str, sign: int, power: Array, share_role: str) -> None:
        """Enter a flow into a balance unchecked, by its name in the results. `sign` is 1 for supply, and -1 for use."""
        self.balanced.add(label)
        self.supplied[place] = self.supplied[place] + np.maximum(sign * power, 0)
        self.used[place] = self.used[place] + np.maximum(-sign * power, 0)
        self.shares[carrier, share_role] += sign * np.broadcast_to(power, self.shape) * self.hours

    def book(self, owner: Audited, account: str, kind: str, amounts: Any) -> None:
        """Add an amount for each step to an account: the counterpart of `model.book`.

        A period's entry is what the horizon's would be if all periods were like it.

        Args:
            owner: The component that it belongs to.
            account: `cost`, `emissions`, `lost`, or any other account.
            kind: The kind of cost, the pollutant or the carrier, as it was booked in the model.
            amounts: The amount in each scenario and step, in the account's unit.
        """
        by_period = self.unrolling.by_period(np.broadcast_to(amounts, self.shape)).sum(axis=2)
        self.book_once(owner, account, kind, by_period * by_period.shape[1])

    def book_once(self, owner: Audited, account: str, kind: str, amount: Any, suffix: str = "") -> None:
        """Add an amount for the whole horizon to an account, such as a standing charge.

        Args:
            owner: The component that it belongs to.
            account: `cost`, `emissions`, `lost`, or any other account.
            kind: The kind of cost, the pollutant or the carrier, as it was booked in the model.
            amount: A number, or a column with one for each scenario, in the account's unit.
            suffix: The suffix that it was booked with in the model; by default none.
        """
        entry = owner.name, account, kind, suffix
        self.entries[entry] = self.entries[entry] + amount

    def pay(self, owner: Audited, kind: str, price: Any, power: Any) -> None:
        """Work out the cost of a flow's energy: the counterpart of `model.pay`.

        Args:
            owner: The component that pays it.
            kind: The kind of cost, as it was booked in the model.
            price: The value of the price's key, in currency per unit of energy.
            power: The flow, scenario by step, in the study's power unit.
        """
        self.book(owner, "cost", kind, self.data(price) * power * self.hours)

    def emit(self, owner: Audited, factors: Mapping[str, Any], power: Any) -> None:
        """Work out the emissions of a flow's energy: the counterpart of `model.emit`.

        Args:
            owner: The component that emits them.
            factors: By pollutant, the kg for each unit of energy.
            power: The flow, scenario by step, in the study's power unit.
        """
        for pollutant, factor in factors.items():
            self.book(owner, "emissions", pollutant, self.data(factor) * power * self.hours)

    # Levels

    def level(self, owner: Audited, name: str, keep: Any, added: Any, initial: Any) -> tuple[Array, Array]:
        """Check a state of charge in every real step: the counterpart of `model.time.previous_level`.

        It must obey level = keep × previous level + added.

        Args:
            owner: The component that it belongs to.
            name: Its name in the results, after its owner's.
            keep: The fraction of the level that survives one step.
            added: The net amount that each step adds, in the level's unit.
            initial: The level before the horizon, or None for whatever the plan chose.

        Returns:
            The real level, scenario by step, and its value before the horizon. With representative periods it may lie
                above the stored one.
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
        """Work out the real state of charge that a plan's flows lead to, and check the stored one against it.

        `keep`, `added` and `initial` are as for `level`. A representative period stores the level of the lowest real
        period that it stands for. The others may lie above it, but only if their first step is in the mask `carried` of
        the steps into which the level is carried over.
        """
        unrolling, keep = self.unrolling, np.broadcast_to(keep, self.shape)
        previous = np.hstack([np.broadcast_to(initial, self.shape)[:, :1], stored[:, :-1]])
        jump, size = keep * previous + added - stored, float(np.abs(stored).max())
        opens = np.arange(self.shape[1]) % unrolling.length == 0
        self.equal(name, rule, jump, 0, ~opens, size)
        fading = np.cumprod(unrolling.by_period(np.where(opens, 1, keep)), axis=2)
        offsets = unrolling.by_period(jump)[..., 0].copy()
        for period in range(1, offsets.shape[1]):
            left = offsets[:, period - 1] * fading[:, period - 1, -1]
            offsets[:, period] += left * keep[:, period * unrolling.length]
        above = (offsets[..., None] * fading).reshape(self.shape)
        self.at_most(name, rule, -above, 0, opens, size)
        may_lie_above = np.repeat(unrolling.stands_for_others, unrolling.length) & carried
        self.at_most(name, rule, above, 0, opens & ~may_lie_above, size)
        return stored + above


def share_of(limit: Any, share: Any) -> Any:
    """A share of a limit that may be infinite."""
    return np.where(np.asarray(share) > 0, limit, 0) * share
