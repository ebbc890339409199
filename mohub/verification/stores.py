"""Audits of what storages and vehicles share, and of a group of vehicles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mohub.schema import Daily
from mohub.verification.calendar import Array, VisitSteps
from mohub.verification.sheet import AuditSheet, share_of


@dataclass(frozen=True)
class Ported:
    """One battery's flows, the most that each could be in a whole step, and what they do to the level."""

    charge: Array
    discharge: Array
    most: tuple[Any, Any]
    keep: Any
    gain: Any
    inflow: Array


def audit_ports(
    sheet: AuditSheet,
    store: Any,
    prefix: str,
    capacity: Any,
    open_share: Any,
    added_power: Any = None,
    one_way: Any = True,
) -> Ported:
    """`open_share` is what is on offer of one battery's maxima, and `added_power` what was built on top of them."""
    charge, discharge = sheet.get(store, f"{prefix}charge"), sheet.get(store, f"{prefix}discharge")
    sheet.at_most(store.name, "one direction at a time", np.minimum(charge, discharge), 0, one_way)
    maxima = []
    for flow, port, side in ((charge, store.charge, "charge"), (discharge, store.discharge, "discharge")):
        most = sheet.amount(port.max, capacity) if port.max is not None else np.inf if added_power is None else 0
        maxima.append(most if added_power is None else most + added_power)
        sheet.at_most(store.name, f"the maximum {side}", flow, share_of(maxima[-1], open_share))
        sheet.at_most(store.name, f"the minimum {side}", sheet.amount(port.min, capacity), flow, flow > 1e-4)
    keep, gain = retention_of(sheet, store)
    inflow = charge * sheet.data(store.charge.efficiency) - discharge / sheet.data(store.discharge.efficiency)
    return Ported(charge, discharge, (maxima[0], maxima[1]), keep, gain, inflow)


def retention_of(sheet: AuditSheet, store: Any) -> tuple[Any, Any]:
    """The share of a level that a step keeps, and the hours' worth of an inflow that is left at its end."""
    hourly = 1 - np.asarray(sheet.data(store.standing_loss))
    keep = hourly**sheet.hours
    return keep, np.where(hourly < 1, (keep - 1) / np.log(np.where(hourly < 1, hourly, 0.5)), sheet.hours)


def audit_exchange(sheet: AuditSheet, store: Any, charge: Any, discharge: Any, keeps_energy: bool) -> None:
    """A store's flows in the balances and the accounts."""
    source, kept = store.charge.source or store.carrier, "use" if keeps_energy else "neither"
    sheet.use(store, "charge", source, charge, kept if source == store.carrier else "use")
    sheet.supply(store, "discharge", store.carrier, discharge, kept if source == store.carrier else "other_source")
    sheet.pay(store, "cycling", store.cycling_cost, charge + discharge)
    sheet.active[store.name] = charge + discharge


@dataclass(frozen=True)
class _Battery:
    """One entry of the results, which stands for `count` vehicles. Its levels are those of them all."""

    fleet: Any
    label: str
    count: Any
    capacity: Any
    floor: Any
    initial: Any
    final: Any

    @property
    def title(self) -> str:
        return f"{self.fleet.name}.{self.label}"


def audit_vehicles(
    sheet: AuditSheet, fleet: Any, group: Any, labels: Sequence[str], available: Any
) -> Iterator[tuple[Any, Any, Any]]:
    """Check each battery of a group, and give its charge, its discharge and the reserve that it can give."""
    count, capacity = 1 if fleet.has_minimum else sheet.data(group.count), sheet.data(group.capacity)
    final = group.first_level if group.final_level is None else group.final_level
    levels = [sheet.amount(level, capacity) * count for level in (group.min_level, group.first_level, final)]
    if group.visit:
        steps = VisitSteps(*map(sheet.on_steps, vars(sheet.calendar.visits(group.visit)).values()))
        plugged, one_way = steps.plugged, steps.visits < 2
    else:
        plugged, one_way = 1 - sheet.share_in(group.away), np.ones(1, dtype=bool)
        drain = sheet.amount(group.trip_energy, capacity) * count * sheet.on_steps(sheet.calendar.trips(group.away))
    for label in labels:
        battery = _Battery(fleet, label, count, capacity * count, *levels)
        ports = audit_ports(sheet, fleet, f"{label}.", capacity, plugged * available * count, one_way=one_way)
        if group.visit:
            daily = all(isinstance(window, Daily) for window in group.visit)
            _visits(sheet, battery, ports, steps, daily, available)
        else:
            _trips(sheet, battery, ports, drain, returns=group.final_level is None)
        room: Any = 0.0
        if fleet.reserve:
            unused = share_of(ports.most[1], available * count) - ports.discharge
            stored = (sheet.get(fleet, f"{label}.level") - battery.floor) * sheet.data(fleet.discharge.efficiency)
            backed = stored / max(fleet.reserve.duration, 1e-12)
            room = np.where((plugged > 1 - 1e-7) & one_way, np.minimum(unused, backed), 0)
        yield ports.charge, ports.discharge, room


def _trips(sheet: AuditSheet, battery: _Battery, ports: Ported, drain: Array, returns: bool) -> None:
    title, stored = battery.title, sheet.get(battery.fleet, f"{battery.label}.level")
    added = ports.gain * (ports.inflow - drain / sheet.hours)
    level = sheet.follow(title, "the level", stored, ports.keep, added, battery.initial)
    sheet.at_most(title, "the capacity", level, battery.capacity)
    sheet.at_most(title, "the least level", battery.floor, level)
    sheet.at_most(title, "the final level", battery.final, level[:, -1:], size=float(level.max()))
    sheet.at_most(title, "the return to the initial level", level[:, -1:], battery.initial, returns, float(level.max()))


def _visits(
    sheet: AuditSheet, battery: _Battery, ports: Ported, steps: VisitSteps, daily: bool, available: Any
) -> None:
    title, stored = battery.title, sheet.get(battery.fleet, f"{battery.label}.level")
    here, shared = steps.visits > 0, steps.visits > 1
    under_way, stays_on = steps.visits > steps.arrivals, here & (steps.leaves == 0)
    # With periods, a horizon of whole days closes on itself, so that its two cut visits are one.
    days = sheet.shape[1] * sheet.hours / 24
    closes = sheet.unrolling.has_periods and daily and abs(days - round(days)) < 1e-9
    joined = closes and stays_on[0, -1] and under_way[0, 0]
    goes_on = under_way & np.roll(stays_on, 1, axis=1)
    goes_on[0, 0] = under_way[0, 0]
    fresh = steps.visits - goes_on
    added = np.where(shared, stored, ports.keep * battery.initial * fresh + ports.gain * ports.inflow)
    keep = ports.keep * (goes_on & ~shared)

    opening = sheet.setting.openings.get(f"{title}.level", battery.initial)
    if joined:
        opening = stored[:, -1:] + _surplus_at_end(sheet, stored, keep, added)
    level = sheet.follow(title, "the level on a visit", stored, keep, added, opening, under_way)
    sheet.at_most(title, "the capacity", level, battery.capacity * here)
    sheet.at_most(title, "the least level", battery.floor, level, here)
    sheet.at_most(title, "the level on leaving a visit", battery.final, level, steps.leaves > 0)
    followed = np.hstack([goes_on[:, 1:], [[joined]]])
    kept = battery.initial if joined else np.minimum(battery.initial, opening)
    sheet.at_most(title, "the level of a cut visit", kept, level, stays_on & ~followed)
    if f"{title}.departed_level" in sheet.plan.variables or shared.any():
        previous = np.hstack([np.broadcast_to(opening, sheet.shape)[:, :1], level[:, :-1]])
        brought = ports.keep * (previous * goes_on + battery.initial * fresh)
        _shared_steps(sheet, battery, ports, steps, level, brought, available)


def _surplus_at_end(sheet: AuditSheet, stored: Array, keep: Array, added: Array) -> Array:
    """How far the real level lies above the stored one at the horizon's end, which only its last visit decides."""
    surplus = np.zeros((sheet.shape[0], 1))
    keep = np.broadcast_to(keep, sheet.shape)
    for step in range(max(np.flatnonzero((keep == 0).all(axis=0)).max(initial=0), 1), sheet.shape[1]):
        surplus = keep[:, [step]] * (stored[:, [step - 1]] + surplus) + added[:, [step]] - stored[:, [step]]
    return surplus


def _shared_steps(
    sheet: AuditSheet, battery: _Battery, ports: Ported, steps: VisitSteps, level: Array, brought: Array, available: Any
) -> None:
    """Steps in which visits end before the last one begins. What those take away is stored as one sum."""
    title, fleet, earlier = battery.title, battery.fleet, np.maximum(steps.visits - 1, 0)
    departed = np.where(earlier > 0, brought + ports.gain * ports.inflow - level, 0)
    stored, alone = sheet.get(fleet, f"{battery.label}.departed_level"), ~sheet.unrolling.stands_for_others
    sheet.at_most(title, "the stored departed_level", stored, departed)
    sheet.at_most(title, "the stored departed_level", departed, stored, np.repeat(alone, sheet.unrolling.length))
    sheet.at_most(title, "the level on leaving a visit", np.maximum(battery.final, battery.floor) * earlier, stored)
    sheet.at_most(title, "the capacity", departed, battery.capacity * earlier)
    arriving, efficiencies = ports.keep * battery.initial, (fleet.charge.efficiency, fleet.discharge.efficiency)
    for gained, plugged in (
        (level - arriving, steps.last_plugged),
        (departed - brought + arriving, steps.plugged - steps.last_plugged),
    ):
        most_in, most_out = (share_of(most, plugged * available * battery.count) * ports.gain for most in ports.most)
        sheet.at_most(title, "the maximum charge", gained, most_in * sheet.data(efficiencies[0]), earlier > 0)
        sheet.at_most(title, "the maximum discharge", -gained, most_out / sheet.data(efficiencies[1]), earlier > 0)
