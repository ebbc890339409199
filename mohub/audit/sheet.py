"""The working paper of one audit."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Inputs
from mohub.schema import Share
from mohub.series.timeline import Array

_DIMS = ("period", "scenario", "time")


def share_of(limit: Any, share: Any) -> Any:
    """A share of a limit that may be endless."""
    return np.where(np.asarray(share) > 0, limit, 0) * share


class Sheet:
    """Everything is an array over period, scenario and step, with length one where a dimension does not apply."""

    def __init__(self, hub: Inputs, plan: xr.Dataset) -> None:
        self.hub, self.plan, self.timeline = hub, plan, hub.timeline
        self.hours, self.cyclic = hub.timeline.hours, hub.timeline.sequence is not None
        self.shape = tuple(plan.sizes.get(dim, 1) for dim in _DIMS)
        sequence = np.zeros(1, dtype=int) if hub.timeline.sequence is None else hub.timeline.sequence
        self.sequence, self.repeats = sequence, np.bincount(sequence)[:, None]
        self.years = len(sequence) * self.shape[2] * self.hours / 8760
        self.violations: list[str] = []
        self.net: dict[str, Any] = defaultdict(float)
        self.gross: dict[str, Any] = defaultdict(float)
        self.active: dict[str, Any] = {}
        self.totals: dict[tuple[str, str], Any] = defaultdict(float)

    def data(self, value: Any) -> Any:
        if not isinstance(value, xr.DataArray):
            return value
        return value.variable.set_dims({dim: value.sizes.get(dim, 1) for dim in _DIMS}).transpose(*_DIMS).values

    def get(self, owner: Any, name: str) -> Array:
        return np.broadcast_to(self.data(self.plan[f"{owner.name}.{name}"]), self.shape)

    def amount(self, value: Any, whole: Any) -> Any:
        return value.fraction * whole if isinstance(value, Share) else self.data(value)

    def before(self, values: Array, initial: Any) -> Array:
        """Each step's predecessor. Without an `initial`, the first step follows the last."""
        earlier = np.roll(values, 1, axis=2)
        if initial is not None:
            earlier[..., :1] = np.broadcast_to(initial, values.shape)[..., :1]
        return earlier

    def at_most(self, name: str, rule: str, value: Any, limit: Any, where: Any = True) -> None:
        value, limit = np.asarray(value, dtype=float), np.asarray(limit, dtype=float)
        size = max(np.abs(side[np.isfinite(side)]).max(initial=0) for side in (value, limit))
        excess = np.where(where, value - limit, 0)
        if not (excess <= 1e-4 + 1e-5 * size).all():
            at = np.unravel_index(np.argmax(excess), excess.shape)
            whole = excess.ndim == 3 and excess.shape[2] == self.shape[2]
            place = f" in step {at[2] + 1} of scenario {at[1] + 1}" if whole else ""
            self.violations.append(f"{name}: {rule} is off by {excess[at]:.4g}{place}.")

    def equal(self, name: str, rule: str, value: Any, target: Any, where: Any = True) -> None:
        self.at_most(name, rule, value, target, where)
        self.at_most(name, rule, target, value, where)

    def flow(self, place: str, supplied: Any) -> None:
        self.net[place] = self.net[place] + supplied
        self.gross[place] = self.gross[place] + np.maximum(supplied, 0)

    def over_horizon(self, per_step: Any) -> Array:
        """For each scenario, the sum over all real steps."""
        return (np.broadcast_to(per_step, self.shape).sum(axis=2) * self.repeats).sum(axis=0)

    def pay(self, price: Any, power: Any) -> None:
        self.totals["cost", ""] += self.over_horizon(self.data(price) * power * self.hours)

    def emit(self, factors: dict[str, Any], power: Any) -> None:
        for pollutant, factor in factors.items():
            self.totals["emissions", pollutant] += self.over_horizon(self.data(factor) * power * self.hours)

    def unrolled(self, values: Array) -> Array:
        """Scenario by real step."""
        return np.broadcast_to(values, self.shape)[self.sequence].transpose(1, 0, 2).reshape(self.shape[1], -1)

    def stretches(self, values: Array, hours: float | None) -> tuple[Array, Array]:
        """Sums over consecutive stretches of time, and the hours in each."""
        local = self.cyclic and hours is not None and hours <= self.shape[2] * self.hours
        table = np.broadcast_to(values, self.shape).reshape(-1, self.shape[2]) if local else self.unrolled(values)
        numbers = (np.arange(table.shape[1]) * self.hours + 1e-7) // (hours or np.inf)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        return np.add.reduceat(table, starts, axis=1), np.diff(starts, append=table.shape[1]) * self.hours

    def within_total(self, name: str, total: Any, per_step: Array) -> None:
        if total is not None:
            sums, hours = self.stretches(per_step, total.per)
            share = hours / (total.per or self.timeline.horizon.steps * self.hours)
            self.at_most(name, "the total", sums, np.inf if total.max is None else total.max * share)
            self.at_most(name, "the least total", (total.min or 0) * share, sums)

    def reserve(self, owner: Any, keys: Any, name: str) -> Any:
        """The headroom that is held, which is checked and paid for here."""
        if keys is None:
            return 0.0
        held = self.get(owner, name)
        self.at_most(owner.name, "the reserve", held, self.data(keys.max))
        self.pay(keys.price, -held)
        return held

    def size(self, owner: Any, existing: Any, name: str = "size") -> Any:
        """A capacity with whatever was built, which is checked and paid for here."""
        keys = getattr(owner, name, None)
        if keys is None:
            return np.inf if existing is None else self.data(existing)
        existing = 0.0 if existing is None else self.data(existing)
        whole = self.data(self.plan[f"{owner.name}.{name}"])
        built = float(np.max(whole - existing))
        if keys.chosen is None:
            self.at_most(owner.name, "the largest size", built, keys.max)
            self.at_most(owner.name, "the least size", keys.min * (built > 1e-5), built)
            if keys.module:
                self.equal(owner.name, "the size in modules", built, round(built / keys.module) * keys.module)
        rate = self.hub.study.discount_rate if keys.discount_rate is None else keys.discount_rate
        growth = (1 + rate) ** keys.lifetime
        yearly = rate * growth / (growth - 1) if rate else 1 / keys.lifetime
        paid = float(self.plan[f"{owner.name}.{name}_investment"]) - built * keys.capital_cost > keys.fixed_cost / 2
        invested = built * keys.capital_cost + keys.fixed_cost * (paid or built > 1e-5)
        self.totals["cost", ""] += (invested * yearly + built * keys.upkeep) * self.years
        for pollutant, factor in keys.embodied.items():
            self.totals["emissions", pollutant] += built * factor / keys.lifetime * self.years
        return whole
