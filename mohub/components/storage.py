"""Batteries, tanks and thermal stores."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import xarray as xr

from mohub.components.base import register_component
from mohub.components.equipment import Plant
from mohub.components.outputs import Reserve
from mohub.components.stores import LEVEL_SLACK_WEIGHT, Store
from mohub.errors import Key
from mohub.modelling.arithmetic import exceeds, is_expression, is_zero, retention, written
from mohub.modelling.hub_model import HubModel
from mohub.modelling.sizes import Rating, Size
from mohub.modelling.time.rules import Level
from mohub.schema import Amount, NonNegative, Problems, Quantity, Section, Share, key
from mohub.series.spec import Units
from mohub.series.state import State
from mohub.verification.plants import audit_reserve, audit_size
from mohub.verification.sheet import AuditSheet, share_of
from mohub.verification.stores import audit_exchange, audit_ports


class Levels(Section):
    """The keys of a state of charge, which storages and vehicles share."""

    capacity: NonNegative = key(..., "The energy capacity of one battery, in the study's energy unit.")
    min_level: Amount = key(
        0.0, "The minimum state of charge, in the study's energy unit or as a share of the capacity."
    )
    initial_level: Amount = key(
        None,
        "The state of charge before the first step, in the study's energy unit or as a share of the capacity; by "
        "default `min_level`.",
    )
    final_level: Amount = key(
        None,
        "The least state of charge at the end, in the study's energy unit or as a share of the capacity. Without "
        "this key it ends exactly at `initial_level`.",
    )

    @property
    def first_level(self) -> Any:
        """The initial state of charge: `initial_level`, or without it `min_level`."""
        return self.min_level if self.initial_level is None else self.initial_level

    def level_problems(self, largest: float, fixed: bool) -> Problems:
        """Check the minimum, initial and final state of charge against the `largest` capacity and each other.

        Percentages can be compared with energies only if the capacity is `fixed` at that.
        """
        for name in ("min_level", "initial_level", "final_level"):
            level = getattr(self, name)
            if level not in (None, "cyclic") and exceeds(level, Share(1.0), largest or 1e-300):
                yield name, f"is {written(level)}, above the capacity ({largest:g})."
        capacity = largest if fixed else None
        if self.initial_level not in (None, "cyclic") and exceeds(self.min_level, self.initial_level, capacity):
            yield "initial_level", f"is {written(self.initial_level)}, below 'min_level' ({written(self.min_level)})."

    def range_of_level(self, name: str | int, low: float, high: float) -> tuple[float, float]:
        """Narrow the range of an uncertain initial or final level to what the storage holds, and of no other key."""
        if name not in ("initial_level", "final_level") or not self.capacity:
            return low, high
        return self.energy(self.min_level), self.capacity

    def energy(self, amount: Any) -> Any:
        """An amount in the study's energy unit, if it is a share of the existing capacity."""
        capacity = 0 if self.capacity is None else self.capacity
        return amount.fraction * capacity if isinstance(amount, Share) else amount

    @property
    def last_level(self) -> Any:
        """The state of charge to end at: `final_level`, or without it the initial one."""
        return self.first_level if self.final_level is None else self.final_level

    def level_keys(self, level: Any) -> Iterator[tuple[str, Any]]:
        """The keys and values that start the storage at a state of charge. It still ends where it was to end.

        The level is an energy, a percentage as text, or None if it is unknown.
        """
        if level is None:
            return
        if not isinstance(level, str):
            floor, most = self.energy(self.min_level), np.inf if getattr(self, "size", None) else self.capacity
            level = next((bound for bound in (floor, most) if abs(level - bound) < 1e-4 + 1e-6 * level), level)
        yield "initial_level", level
        if self.final_level is None and self.initial_level != "cyclic":
            share = self.first_level.fraction if isinstance(self.first_level, Share) else None
            yield "final_level", self.first_level if share is None else f"{100 * share:f}%"

    def goal(self, short: bool, units: Units, drained: bool = False) -> str:
        """The words of `Component.level_goal`. A storage that is `drained` by trips may run empty before the end."""
        target = self.energy(self.last_level)
        level = f"{target:,g} {units.energy}" if isinstance(target, float) else "the level that it starts with"
        on_the_way = not short or drained or (self.final_level is None and self.min_level)
        return f"keep within its levels and end at {level}" if on_the_way else f"reach {level}"


@register_component("storage")
class Storage(Levels, Store, Plant):
    """An energy storage, such as a battery, a thermal store or a hydrogen tank.

    Its state of charge is level = keep · previous level + gain · (charge · efficiency − discharge / efficiency). `keep`
    is the share that survives one step's standing loss, and `gain` the step's length net of that loss.
    """

    capacity: NonNegative = key(None, "The energy capacity, in the study's energy unit. Required without `size`.")
    initial_level: Annotated[Any, Quantity(0, share=True, words=("cyclic",))] = key(
        None,
        "The state of charge before the first step, in the study's energy unit or as a share of the capacity; by "
        "default `min_level`. With `cyclic` the optimiser chooses it, and it ends there too.",
    )
    seasonal: bool = key(
        False,
        "Seasonal storage: with `periods`, carry the state of charge from each period to the next. A storage with a "
        "`final_level` always does.",
    )
    reserve: Reserve | None = key(
        None, "Sell unused discharge power as operating reserve, backed by the state of charge."
    )
    size: Size | None = key(None, "Let the optimiser add energy capacity to `capacity`, in the study's energy unit.")
    power_size: Size | None = key(
        None,
        "Let the optimiser add power capacity to `charge.max` and `discharge.max`, which then default to 0, in the "
        "study's power unit.",
    )

    def problems(self) -> Problems:
        if self.capacity is None and self.size is None:
            yield (), "needs the key 'capacity'."
            return
        yield from self.level_problems((self.capacity or 0) + (self.size.max if self.size else 0), self.size is None)
        if self.power_size and any(isinstance(port.max, Share) for port in (self.charge, self.discharge)):
            yield "power_size", "cannot be combined with a 'max' that is a share of the capacity."

    def supplies(self) -> list[str]:
        emptied = self.final_level is not None and self.initial_level is not None
        return [self.carrier] if emptied or self.source != self.carrier else []

    def uncertain_range(self, path: Key, low: float, high: float) -> tuple[float, float]:
        return self.range_of_level(path[-1], low, high)

    def level_at_start(self, name: str, plan: xr.Dataset) -> float | None:
        if self._cyclic:
            return float((plan[f"{name}.level"].isel(time=-1) * plan["probability"]).sum())
        if isinstance(self.first_level, Share) and f"{name}.size" in plan:
            return self.first_level.fraction * float((plan[f"{name}.size"] * plan["probability"]).sum())
        return float(self.energy(self.first_level))

    def level_goal(self, rule: str, short: bool, units: Units) -> str | None:
        return self.goal(short, units) if rule == "level" else None

    def state_keys(self, name: str, state: State) -> Iterator[tuple[str, Any]]:
        return self.level_keys(state.last(f"{name}.level"))

    @property
    def _cyclic(self) -> bool:
        return isinstance(self.initial_level, str)

    @property
    def _returns(self) -> bool:
        return self.final_level is None or self._cyclic

    def build(self, model: HubModel) -> None:
        capacity = Rating.of(model, self, self.capacity, self.size, "energy")
        power = Rating.of(model, self, None, self.power_size, "power", "power_size") if self.power_size else None
        available = self.available(model.timeline)
        charge, discharge = self.add_ports("", capacity, available, power=power)
        self.exchange(model, charge, discharge, (charge.upper, discharge.upper), keeps_energy=not self._returns)

        floor = capacity.value(self.min_level)
        level = model.variable(self, "level", 0 if is_expression(floor) else floor, capacity.largest(), unit="energy")
        if is_expression(floor):
            model.require(self, "min_level", level - floor >= 0)
        capacity.cap("capacity", level)
        before = model.time.previous_level(self, level, self._level_rules(model, capacity))
        stored = model.with_slack(self, "level", self.level_after(model, before, charge, discharge), LEVEL_SLACK_WEIGHT)
        model.require(self, "level", stored - level == 0)
        if self.reserve:
            held = self.reserve.sell(model, self)
            most = discharge.upper if power is None and self.discharge.max is None else None
            most = capacity.value(self.discharge.max) * available if power is None and most is None else most
            most = (power.value() + (self.discharge.max or 0)) * available if power else most
            model.require(self, "headroom", discharge + held - most <= 0)
            backed = held * (self.reserve.duration / self.discharge.efficiency)
            model.require(self, "reserve_energy", level - backed - floor >= 0)

    def _level_rules(self, model: HubModel, capacity: Rating) -> Level:
        # A store that leaks cannot make up for it within a stretch in which it is out.
        leaks_while_out = self.may_be_out and not is_zero(self.standing_loss)
        return Level(
            initial=None if self._cyclic else capacity.value(self.first_level),
            final=None if self.final_level is None else capacity.value(self.final_level),
            returns=self._returns,
            keep=retention(self.standing_loss, model.hours)[0],
            capacity=capacity.value(),
            cycle=math.inf if self.seasonal or leaks_while_out else 0.0,
        )

    def audit_plan(self, sheet: AuditSheet) -> None:
        capacity, available = audit_size(sheet, self, self.size, self.capacity), self.audited_offer(sheet)[1]
        power = audit_size(sheet, self, self.power_size, None, "power_size") if self.power_size else None
        ports = audit_ports(sheet, self, "", capacity, available, power)
        audit_exchange(sheet, self, ports.charge, ports.discharge, keeps_energy=not self._returns)
        initial = None if self._cyclic else sheet.amount(self.first_level, capacity)
        level, first = sheet.level(self, "level", ports.keep, ports.gain * ports.inflow, initial)
        floor = sheet.amount(self.min_level, capacity)
        sheet.at_most(self.name, "the capacity", level, capacity)
        sheet.at_most(self.name, "the least level", floor, level)
        if self.final_level is not None:
            sheet.at_most(self.name, "the final level", sheet.amount(self.final_level, capacity), level[:, -1:])
        if self._returns:
            sheet.equal(self.name, "the return to the initial level", level[:, -1:], first, size=float(level.max()))
        if self.reserve:
            held = audit_reserve(sheet, self, self.reserve, "reserve")
            sheet.at_most(self.name, "the headroom", ports.discharge + held, share_of(ports.most[1], available))
            backing = held * self.reserve.duration / sheet.data(self.discharge.efficiency)
            sheet.at_most(self.name, "the energy behind the reserve", floor + backing, level)
