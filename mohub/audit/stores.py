"""Audits of storages and fleets."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.audit.sheet import Sheet, share_of
from mohub.components import Fleet, Storage
from mohub.series.timeline import Array


def _flows(
    sheet: Sheet, store: Any, prefix: str, capacity: Any, open_share: Any, count: Any = 1, extra: Any = None
) -> Any:
    """Checks both directions, and returns the share of a level that a step keeps, and the energy that it gains."""
    charge, discharge = sheet.get(store, f"{prefix}charge"), sheet.get(store, f"{prefix}discharge")
    sheet.at_most(store.name, "one direction at a time", np.minimum(charge, discharge), 0)
    for flow, port, side in ((charge, store.charge, "charge"), (discharge, store.discharge, "discharge")):
        most = sheet.amount(port.max, capacity) if port.max is not None else np.inf if extra is None else 0
        most = most if extra is None else most + extra
        if side == "discharge" and not prefix:
            flow = flow + sheet.reserve(store, store.reserve, "reserve")
        sheet.at_most(store.name, f"the maximum {side}", flow, share_of(most, open_share * count))
        sheet.at_most(
            store.name,
            f"the minimum {side}",
            sheet.amount(port.min, capacity),
            flow,
            sheet.get(store, prefix + side) > 1e-4,
        )
    sheet.flow(store.place(store.charge.source or store.carrier), -charge)
    sheet.flow(store.place(store.carrier), discharge)
    sheet.pay(store.cycling_cost, charge + discharge)
    sheet.active[store.name] = sheet.active.get(store.name, 0) + charge + discharge
    hourly = 1 - np.asarray(sheet.data(store.standing_loss))
    keep = hourly**sheet.hours
    gain = np.where(hourly < 1, (keep - 1) / np.log(np.where(hourly < 1, hourly, 0.5)), sheet.hours)
    return keep, gain, charge * sheet.data(store.charge.efficiency) - discharge / sheet.data(store.discharge.efficiency)


def storage(sheet: Sheet, store: Storage) -> None:
    capacity, level = sheet.size(store, store.capacity), sheet.get(store, "level")
    extra = sheet.size(store, None, "power_size") if store.power_size else None
    keep, gain, inflow = _flows(sheet, store, "", capacity, sheet.data(store.available(sheet.timeline)), extra=extra)
    free = isinstance(store.initial_level, str)
    start = sheet.get(store, "start_level")[..., :1]
    sheet.equal(store.name, "the level", level, keep * sheet.before(level, start) + gain * inflow)
    first, last = start, level[..., -1:]
    if store.seasonal and sheet.cyclic:
        boundary = sheet.plan[f"{store.name}.boundary_level"].values[:, None, None]
        level = level[sheet.sequence] + (boundary[:-1] - start[sheet.sequence]) * keep ** np.arange(
            1, level.shape[2] + 1
        )
        sheet.equal(store.name, "the level between periods", level[..., -1:], boundary[1:])
        first, last = boundary[0], boundary[-1]
    floor = sheet.amount(store.min_level, capacity)
    sheet.at_most(store.name, "the capacity", level, capacity)
    sheet.at_most(store.name, "the least level", floor, level)
    if store.reserve:
        backing = sheet.get(store, "reserve") * store.reserve.duration / sheet.data(store.discharge.efficiency)
        sheet.at_most(store.name, "the energy behind the reserve", floor + backing, sheet.get(store, "level"))
    if not free:
        sheet.equal(store.name, "the initial level", first, sheet.amount(store.first_level, capacity))
    if store.final_level is not None:
        sheet.at_most(store.name, "the final level", sheet.amount(store.final_level, capacity), last)
    if store.final_level is None or free:
        sheet.equal(store.name, "the return to the initial level", last, first)


def fleet(sheet: Sheet, cars: Fleet) -> None:
    for name, group in cars.groups.items():
        count, capacity = 1 if cars.has_minimum else sheet.data(group.count), sheet.data(group.capacity)
        presence = np.broadcast_to(sheet.data(group.presence(sheet.timeline)), sheet.shape)
        initial = sheet.amount(group.first_level, capacity) * count
        final = initial if group.final_level is None else sheet.amount(group.final_level, capacity) * count
        used = sheet.amount(group.trip_energy, capacity) * count * sheet.data(group.trips_per_hour(sheet.timeline))
        for label in cars.labels(name):
            open_share = presence * sheet.data(cars.available(sheet.timeline))
            keep, gain, inflow = _flows(sheet, cars, f"{label}.", capacity, open_share, count)
            level: Array = sheet.get(cars, f"{label}.level")
            before, tracked, title = (
                sheet.before(level, initial),
                np.ones(sheet.shape, dtype=bool),
                f"{cars.name}.{label}",
            )
            if group.visit:
                arrives, leaves = (sheet.data(steps) for steps in group.arrivals_and_departures(sheet.timeline))
                before, tracked = np.where(arrives, initial, before), presence > 0
                sheet.at_most(title, "the level on leaving", final, level, leaves)
            else:
                sheet.at_most(title, "the final level", final, level[..., -1:])
                sheet.at_most(
                    title, "the return to the initial level", level[..., -1:], initial, group.final_level is None
                )
            sheet.equal(title, "the level", level, keep * before + gain * (inflow - used), tracked)
            sheet.at_most(title, "the capacity", level, capacity * count)
            sheet.at_most(title, "the least level", sheet.amount(group.min_level, capacity) * count, level, tracked)
