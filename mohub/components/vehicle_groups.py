"""The equations of a fleet's groups of identical vehicles, each of which is a storage while it is parked."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from mohub.components.fleet_keys import FleetKeys, Group, Plugged
from mohub.components.stores import LEVEL_SLACK_WEIGHT
from mohub.modelling.arithmetic import indexed, is_zero, retention
from mohub.modelling.hub_model import HubModel
from mohub.modelling.sizes import Rating
from mohub.modelling.time.rules import Level, Visits, last_part
from mohub.schema import Daily
from mohub.series.intervals import rest_of_trips, stays, trips_per_hour
from mohub.series.timeline import HOUR, Timeline

# Up to this many groups keep variables of their own, which tells the solver that their vehicles are alike. Each
# call of linopy takes milliseconds, so more groups are built together.
_MOST_SEPARATE_GROUPS = 8


class _Batch:
    """Groups of one kind, with a battery for each of their labels along the dimension `vehicle`."""

    def __init__(self, fleet: FleetKeys, names: list[str]) -> None:
        self.name = names[0] if len(names) == 1 else f"{names[0]}_and_others"
        self.labels = [label for name in names for label in fleet.labels(name)]
        self.names = [name for name in names for _ in fleet.labels(name)]
        self.groups = [fleet.groups[name] for name in self.names]
        self._distinct = {name: fleet.groups[name] for name in names}

    def each(self, value: Callable[[Group], Any]) -> Any:
        """A value of each battery's group."""
        values = [value(group) for group in self._distinct.values()]
        if len(values) == 1:
            return values[0]
        frame = max(map(xr.DataArray, values), key=np.ndim) if any(map(np.ndim, values)) else xr.DataArray(0.0)
        tables = dict(zip(self._distinct, (np.broadcast_to(each, frame.shape) for each in values)))
        return indexed(np.stack([tables[name] for name in self.names], axis=-1), *map(str, frame.dims), "vehicle")


def add_groups(model: HubModel, fleet: FleetKeys) -> list[Plugged]:
    """Add the batteries of all groups, and return what each batch of them draws from the hub and gives back."""
    kinds = defaultdict(list)
    for name, group in fleet.groups.items():
        kind = "visiting" if group.visit else (group.final_level is None, _cycle(fleet, group, model.timeline))
        if fleet.labels(name):
            kinds[kind if len(fleet.groups) > _MOST_SEPARATE_GROUPS else name].append(name)
    return [_add_batteries(fleet, model, _Batch(fleet, names)) for names in kinds.values()]


def _cycle(fleet: FleetKeys, group: Group, timeline: Timeline) -> float:
    """The hours in which a group can be expected to make up for what it loses."""
    if is_zero(group.trip_energy) and is_zero(fleet.standing_loss):
        return 0.0
    if fleet.may_be_out or not all(isinstance(window, Daily) for window in group.away):
        return math.inf
    if not group.away:
        return 0.0
    return math.inf if _clock_change_moves_recharging(fleet, group, timeline) else 24.0


def _clock_change_moves_recharging(fleet: FleetKeys, group: Group, timeline: Timeline) -> bool:
    """Whether a clock change shifts the days' ends into a trip, or into the time that is needed to recharge."""
    clock = timeline.clock_times(timeline.edges).as_unit("s").asi8
    if not np.ptp(clock - timeline.edges):
        return False
    rate = np.inf if fleet.charge.max is None else np.min(group.energy(fleet.charge.max) * fleet.charge.efficiency)
    recharging = len(group.away) * float(np.max(group.energy(group.trip_energy))) / max(float(rate), 1e-9)
    day_starts = clock[0] % (24 * HOUR) / HOUR
    windows = [window for window in group.away if isinstance(window, Daily)]
    return any((day_starts + 1 - w.start) % 24 < w.end - w.start + recharging + 2 for w in windows)


def _add_batteries(fleet: FleetKeys, model: HubModel, batch: _Batch) -> Plugged:
    """Each is a storage that trips drain, or whose level is set anew at each arrival."""
    timeline, prefix, over = model.timeline, f"{batch.name}.", {"vehicle": len(batch.labels)}
    count = 1 if fleet.has_minimum else batch.each(lambda group: group.count)
    capacity, keep = batch.each(lambda group: group.capacity), retention(fleet.standing_loss, model.hours)[0]
    floor, initial, final = (
        batch.each(lambda group, level=level: group.energy(getattr(group, level))) * count  # type: ignore[misc]
        for level in ("min_level", "first_level", "last_level")
    )
    visits, drain = None, 0.0
    if batch.groups[0].visit:
        visits = Visits.of(timeline, [stays(timeline.horizon, group.visit) for group in batch.groups])
        presence = visits.presence
        over |= {"part": presence.sizes["part"]} if "part" in presence.dims else {}
    else:
        presence = batch.each(lambda group: timeline.cut(1 - timeline.coverage(group.away)))
        trips = batch.each(lambda group: timeline.cut(trips_per_hour(timeline.horizon, group.away)))
        drain = batch.each(lambda group: group.energy(group.trip_energy)) * count * trips
    battery, open_share = Rating(model, fleet, capacity), presence * fleet.available(timeline)
    charge, discharge = fleet.add_ports(prefix, battery, open_share, count, over=over)

    if visits:
        here = presence > 0
        low = np.maximum(floor, final * visits.leaves) * here
        level = model.variable(fleet, f"{prefix}level", low, capacity * count * here, over=over)
        before = model.time.level_on_visits(fleet, level, visits, initial, final, keep)
    else:
        level = model.variable(fleet, f"{prefix}level", floor, capacity * count, over=over)
        returns = batch.groups[0].final_level is None
        cycle = _cycle(fleet, batch.groups[0], timeline)
        needed = None if is_zero(drain) else _needed(batch, timeline, floor, count, keep)
        least = None if returns else final
        rules = Level(initial, least, returns, keep, cycle=cycle, ends_in_bounds=True, needed=needed)
        before = model.time.previous_level(fleet, level, rules)
    stored = fleet.level_after(model, before, charge, discharge, drain)
    stored = model.with_slack(
        fleet, f"{prefix}level", stored, LEVEL_SLACK_WEIGHT, parts=batch.names, deadlines=visits and visits.leaves
    )
    model.require(fleet, f"{prefix}level", stored - level == 0)
    _record(fleet, model, batch, charge, discharge, level)
    headroom, own = None, list(over)
    if fleet.reserve:
        throughout = (presence == 1) * 1.0
        most = discharge.upper * throughout
        headroom = fleet.vehicle_headroom(model, prefix, most, discharge, level - floor * throughout).sum(own)
    return Plugged(charge.sum(own), discharge.sum(own), (charge.upper.sum(own), discharge.upper.sum(own)), headroom)


def _needed(batch: _Batch, timeline: Timeline, floor: Any, count: Any, keep: Any) -> Any:
    """The level that finishes a trip which is under way, through the standing losses of its remaining steps."""
    trips, steps = (
        batch.each(lambda group, at=at: timeline.cut(rest_of_trips(timeline.horizon, group.away)[at]))  # type: ignore[misc]
        for at in (0, 1)
    )
    return (floor + batch.each(lambda group: group.energy(group.trip_energy)) * count * trips) / keep**steps


def _record(fleet: FleetKeys, model: HubModel, batch: _Batch, charge: Any, discharge: Any, level: Any) -> None:
    quantities = {"charge": charge, "discharge": discharge, "level": last_part(level)}
    if "part" in level.dims:
        quantities |= {"charge": charge.sum("part"), "discharge": discharge.sum("part")}
        quantities["departed_level"] = level.isel(part=slice(1, None)).sum("part")
    for quantity, expression in quantities.items():
        unit, names = "energy" if quantity.endswith("level") else "power", [f"{b}.{quantity}" for b in batch.labels]
        model.record_vehicles(fleet, names, expression, unit, level.name if quantity == "level" else "")
