"""Batteries, tanks and thermal stores."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.components.base import Equipment, register_component
from mohub.modelling.arithmetic import is_expression, retention, scaled_limit
from mohub.modelling.hub_model import HubModel
from mohub.modelling.rating import Rating, Size, at_most
from mohub.modelling.reserve import Reserve, add_reserve
from mohub.modelling.stores import Ports, add_ports, exceeds, level_after, written
from mohub.schema import Amount, NonNegative, Problems, Quantity, Section, Share, key


class Levels(Section):
    capacity: NonNegative = key(..., "The energy that it holds.")
    min_level: Amount = key(0.0, "The least that it holds.")
    initial_level: Amount = key(None, "The level before the first step; by default `min_level`.")
    final_level: Amount = key(None, "It ends at least here. Without this key it ends at `initial_level`.")

    @property
    def first_level(self) -> Any:
        return self.min_level if self.initial_level is None else self.initial_level

    def level_problems(self, largest: float, fixed: bool) -> Problems:
        for name in ("min_level", "initial_level", "final_level"):
            level = getattr(self, name)
            if level not in (None, "cyclic") and exceeds(level, Share(1.0), largest or 1e-300):
                yield name, f"is {written(level)}, above the capacity ({largest:g})."
        if self.initial_level not in (None, "cyclic") and exceeds(
            self.min_level, self.initial_level, largest if fixed else None
        ):
            yield "initial_level", f"is {written(self.initial_level)}, below 'min_level' ({written(self.min_level)})."


@register_component("storage")
class Storage(Levels, Ports, Equipment):
    """level = keep · previous + gain · (charge · efficiency − discharge / efficiency)."""

    capacity: NonNegative = key(None, "The energy that it holds. Required without `size`.")
    initial_level: Annotated[Any, Quantity(0, share=True, words=("cyclic",))] = key(
        None, "The level before the first step; by default `min_level`. `cyclic` lets the optimiser choose it."
    )
    seasonal: bool = key(False, "With `periods`, carry the level from each period to the next.")
    reserve: Reserve | None = key(None, "Sell unused discharge power.")
    size: Size | None = key(None, "Adds to `capacity`.")
    power_size: Size | None = key(None, "Adds to `charge.max` and `discharge.max`, which then default to 0.")

    def problems(self) -> Problems:
        if self.capacity is None and self.size is None:
            yield (), "needs the key 'capacity'."
            return
        yield from self.level_problems((self.capacity or 0) + (self.size.max if self.size else 0), self.size is None)
        if self.power_size and any(isinstance(port.max, Share) for port in (self.charge, self.discharge)):
            yield "power_size", "cannot be combined with a 'max' that is a share of the capacity."

    def supplies(self) -> list[str]:
        emptied = self.final_level is not None and self.initial_level is not None
        return [self.carrier] if emptied or self.charge.source not in (None, self.carrier) else []

    def warnings(self) -> Iterator[str]:
        if warning := self.round_trip_warning():
            yield warning

    def build(self, model: HubModel) -> None:
        capacity = Rating.of(model, self, self.capacity, self.size, "energy")
        power = Rating.of(model, self, None, self.power_size, "power", "power_size") if self.power_size else None
        available = self.available(model.timeline)
        charge, discharge = add_ports(model, self, "", self, capacity, available, power=power)
        model.use(self, "charge", self.charge.source or self.carrier, charge, charge.upper, "storage")
        model.supply(self, "discharge", self.carrier, discharge, discharge.upper, "storage")
        model.pay(self, "cycling", self.cycling_cost, charge + discharge)

        floor = capacity.value(self.min_level)
        level = model.variable(self, "level", 0 if is_expression(floor) else floor, capacity.largest(), unit="energy")
        if is_expression(floor):
            model.require(self, "min_level", level - floor >= 0)
        if self.seasonal and model.periodic:
            start = self._link_periods(model, capacity, level)
        else:
            at_most(model, self, "capacity", level, capacity.value())
            start = self._start_and_end(model, capacity, level)
        model.record(self, "start_level", start if is_expression(start) else model.constant(start), "energy")
        stored = model.leeway(
            self, "level", level_after(model, self, model.previous(level, start), charge, discharge), 20
        )
        model.require(self, "level", stored - level == 0)
        if self.reserve:
            held = add_reserve(model, self, "reserve", self.reserve, self.working)
            most = discharge.upper if power is None and self.discharge.max is None else None
            most = capacity.value(self.discharge.max) * available if power is None and most is None else most
            most = (power.value() + (self.discharge.max or 0)) * available if power else most
            model.require(self, "headroom", discharge + held - most <= 0)
            backed = held * (self.reserve.duration / self.discharge.efficiency)
            model.require(self, "reserve_energy", level - backed - floor >= 0)

    def _start_and_end(self, model: HubModel, capacity: Rating, level: Any) -> Any:
        last, past = level.isel(time=-1, drop=True), model.past(self, "level")
        if past is not None and self._cyclic:
            start = float(np.ravel(model.history[f"{self.name}.start_level"])[0])
        elif self._cyclic:
            start = model.variable(self, "start", stage="design" if model.periodic else "recourse", timed=False)
        else:
            start = capacity.value(self.first_level)
        ends_horizon = model.periodic or model.timeline.positions[-1] == model.timeline.horizon.steps - 1
        if (targets := model.past(self, "target")) is not None:
            model.require(self, "target", last >= float(targets[model.timeline.positions[-1]]))
            return start if past is None else float(past[-1])
        if self.final_level is not None:
            model.require(self, "final_level", last - capacity.value(self.final_level) >= 0)
        if self.final_level is None or self._cyclic:
            model.require(
                self, "returns", last - start == 0 if ends_horizon or is_expression(start) else last - start >= 0
            )
        return start if past is None else float(past[-1])

    @property
    def _cyclic(self) -> bool:
        return isinstance(self.initial_level, str)

    def _link_periods(self, model: HubModel, capacity: Rating, level: Any) -> Any:
        """Each modelled period runs from the lowest level that any real period which it stands for starts at.

        A real period that starts higher carries that surplus along, shrinking by the standing loss. This is the
        superposition of Kotzur et al. (2018), with the bounds made exact.
        """
        timeline, sequence, most = model.timeline, model.timeline.sequence, capacity.largest()
        assert sequence is not None
        slots, keep = {"slot": len(timeline.positions)}, retention(self.standing_loss, model.hours)[0]
        boundary = model.variable(self, "boundary_level", 0, most, stage="design", over={"boundary": len(sequence) + 1})
        model.record(self, "boundary_level", boundary, "energy")
        real = {"real": pd.RangeIndex(len(sequence))}

        def pick(variable: Any, dim: str, positions: Any) -> Any:
            return variable.isel({dim: xr.DataArray(positions, real)}).to_linexpr().drop_vars(dim)

        begins, ends = (pick(boundary, "boundary", np.arange(len(sequence)) + shift) for shift in (0, 1))
        low, end = (model.variable(self, name, 0, most, stage="design", over=slots) for name in ("low", "end"))
        shared = xr.DataArray(np.bincount(sequence) > 1, low.coords)
        spread = model.variable(self, "spread", 0, scaled_limit(most, shared), stage="design", over=slots)
        surplus = begins - pick(low, "slot", sequence)
        model.require(self, "surplus_min", surplus >= 0)
        model.require(self, "surplus_max", surplus - pick(spread, "slot", sequence) <= 0)
        model.require(self, "carry_over", ends - pick(end, "slot", sequence) - surplus * keep**timeline.steps == 0)
        model.require(self, "period_end", level.isel(time=-1, drop=True) - model.for_period(end) == 0)
        fading = timeline.along(np.arange(1, timeline.steps + 1))
        model.require(self, "capacity", level + model.for_period(spread) * keep**fading - capacity.value() <= 0)

        first, last = (boundary.isel(boundary=position, drop=True) for position in (0, -1))
        if not self._cyclic:
            model.require(self, "initial_level", first - capacity.value(self.first_level) == 0)
        if self.final_level is not None:
            model.require(self, "final_level", last - capacity.value(self.final_level) >= 0)
        if self.final_level is None or self._cyclic:
            model.require(self, "returns", last - first == 0)
        return model.for_period(low)
