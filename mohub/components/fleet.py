"""Vehicles that act as storages while they are parked."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mohub import limits
from mohub.components.base import Equipment, register_component
from mohub.components.storage import Levels
from mohub.modelling.arithmetic import added, is_zero
from mohub.modelling.hub_model import HubModel
from mohub.modelling.rating import Rating
from mohub.modelling.stores import Ports, add_ports, level_after
from mohub.schema import Amount, Count, Daily, Name, Problems, Windows, key
from mohub.series.timeline import Timeline


class Group(Levels):
    """Identical vehicles. The levels are those of one."""

    count: Count = key(1, "How many.")
    away: Windows = key((), "Windows with no flow.")
    trip_energy: Amount = key(0.0, "Used on each trip, evenly over its window.")
    visit: Windows = key(
        (),
        "In place of `away`: each time it arrives with `initial_level` and leaves with at least `final_level`. A "
        "visit that the horizon's end cuts short must only keep its `initial_level`.",
    )

    def problems(self) -> Problems:
        yield from self.level_problems(self.capacity, True)
        if self.away and self.visit:
            yield "visit", "cannot be combined with 'away'."
        if not is_zero(self.trip_energy) and not self.away:
            yield "trip_energy", "needs 'away', the windows of the trips."

    def presence(self, timeline: Timeline) -> xr.DataArray:
        """The share of each step that the vehicles are plugged in."""
        return timeline.cut(timeline.coverage(self.visit) if self.visit else 1 - timeline.coverage(self.away))

    def trips_per_hour(self, timeline: Timeline) -> xr.DataArray:
        rate = np.zeros(timeline.horizon.steps)
        for window in self.away:
            daily = isinstance(window, Daily)
            hours = (
                window.end - window.start
                if daily
                else (timeline.instant(window.end) - timeline.instant(window.start)) / 3600
            )
            rate += timeline.coverage([window]) / hours
        return timeline.cut(rate)

    def arrivals_and_departures(self, timeline: Timeline) -> tuple[xr.DataArray, xr.DataArray]:
        """The first and the last step of each visit."""
        horizon = timeline.horizon
        longer = Timeline.of(horizon.model_copy(update={"steps": horizon.steps + 1}))
        here = longer.coverage(self.visit) > 0
        ends = here[:-1] & ~here[1:]
        if any(isinstance(window, Daily) and window.end - window.start == 24 for window in self.visit):
            ends = np.diff(longer.stamps.day) != 0
        return timeline.cut(here[:-1] & np.concatenate([[True], (ends | ~here[:-1])[:-1]])), timeline.cut(ends)


@register_component("fleet")
class Fleet(Ports, Equipment):
    """Each vehicle is a storage. With no `min` power a group acts as one battery, so its `count` may be uncertain."""

    groups: dict[Name, Group] = key(..., "Name → its keys.")

    def problems(self) -> Problems:
        if not self.groups:
            yield "groups", "needs at least one group."
        if self.has_minimum and sum(group.count for group in self.groups.values()) > limits.VEHICLES:
            yield "groups", f"has more than the limit of {limits.VEHICLES} vehicles with a minimum power."

    def supplies(self) -> list[str]:
        emptied = any(group.final_level is not None for group in self.groups.values())
        return [self.carrier] if emptied or self.charge.source not in (None, self.carrier) else []

    def warnings(self) -> Iterator[str]:
        if warning := self.round_trip_warning():
            yield warning

    def labels(self, name: str) -> list[str]:
        """What the results call the batteries of a group."""
        return [f"{name}.{number + 1}" for number in range(self.groups[name].count)] if self.has_minimum else [name]

    def build(self, model: HubModel) -> None:
        flows = [self._add_group(model, name, group) for name, group in self.groups.items() if self.labels(name)]
        if not flows:
            return
        charge, discharge = (added(flow.sum("vehicle") for flow in side) for side in zip(*flows))
        most_in, most_out = (sum(flow.upper.sum("vehicle") for flow in side) for side in zip(*flows))
        model.use(self, "charge", self.charge.source or self.carrier, charge, most_in, "storage")
        model.supply(self, "discharge", self.carrier, discharge, most_out, "storage")
        model.pay(self, "cycling", self.cycling_cost, charge + discharge)

    def _add_group(self, model: HubModel, name: str, group: Group) -> list[Any]:
        timeline, labels = model.timeline, self.labels(name)
        over, count = {"vehicle": len(labels)}, 1 if self.has_minimum else group.count
        battery, presence = Rating(model, self, group.capacity), group.presence(timeline)
        charge, discharge = add_ports(
            model, self, f"{name}.", self, battery, presence * self.available(timeline), count, over=over
        )

        initial = battery.largest(group.first_level) * count
        final = initial if group.final_level is None else battery.largest(group.final_level) * count
        low, high = battery.largest(group.min_level) * count, group.capacity * count
        last, start = model.step_is(-1), initial
        if model.past(self, f"{labels[0]}.level") is not None:
            start = xr.DataArray(
                [model.history[f"{self.name}.{label}.level"][-1] for label in labels],
                {"vehicle": charge.coords["vehicle"]},
            )
        if group.visit:
            arrives, leaves = group.arrivals_and_departures(timeline)
            here = presence > 0
            if model.periodic:
                arrives = arrives | (here & model.step_is(0))
            low = np.maximum(low, xr.where(leaves, final, last * initial)) * here
            level = model.variable(self, f"{name}.level", low, high * here, over=over)
            before = model.previous(level, start) * (here & ~arrives).astype(float) + initial * arrives
        else:
            ends_horizon = model.periodic or timeline.positions[-1] == timeline.horizon.steps - 1
            high = xr.where(last & (group.final_level is None and ends_horizon), initial, high)
            level = model.variable(self, f"{name}.level", np.maximum(low, last * final), high, over=over)
            before = model.previous(level, start)
        drain = battery.largest(group.trip_energy) * count * group.trips_per_hour(timeline)
        stored = model.leeway(
            self, f"{name}.level", level_after(model, self, before, charge, discharge, drain), 20, group=name
        )
        model.require(self, f"{name}.level", stored - level == 0)
        for number, label in enumerate(labels):
            for quantity, variable in (("charge", charge), ("discharge", discharge), ("level", level)):
                unit = "energy" if quantity == "level" else "power"
                model.record(self, f"{label}.{quantity}", variable.isel(vehicle=number, drop=True), unit)
        return [charge, discharge]
