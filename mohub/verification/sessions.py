"""The audit of charging sessions and their chargers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mohub.schema import Share
from mohub.verification.calendar import Array
from mohub.verification.sheet import ABSOLUTE, AuditSheet, share_of
from mohub.verification.stores import retention_of


@dataclass(frozen=True)
class _Stays:
    """The table's sessions in the plan's steps and bays, with an entry for each step of each, in turn.

    Attributes:
        cell: The step, counted through the plan's periods.
        real: A step of the real calendar in which that one is carried out.
        seconds: When the vehicle comes and goes within it, as two columns.
        needed: By session, the energy that the plan must store.
    """

    session: Array
    cell: Array
    real: Array
    seconds: Array
    needed: Array


def _stays(sheet: AuditSheet, table: Any) -> _Stays:
    """A typical period has the sessions that arrive in it, and those that outlast it go on at its start."""
    unrolling, step = sheet.unrolling, sheet.hours * 3600
    length, begin, is_typical = unrolling.length, int(sheet.calendar.edges[0]), unrolling.stands_for_others.any()
    period_of = {int(origin): period for period, origin in enumerate(unrolling.origins)}
    entries, needed = [np.empty((0, 4))], np.zeros(len(table))
    for number, stay in enumerate(zip((table.arrival - begin).tolist(), (table.departure - begin).tolist())):
        comes, goes = stay if is_typical else (max(stay[0], 0), min(stay[1], unrolling.steps * step))
        if goes <= comes or (is_typical and comes // (length * step) not in period_of):
            continue
        needed[number] = table.energy[number] * (goes - comes) / (stay[1] - stay[0])
        steps = np.arange(int(comes / step + 1e-9), np.ceil(goes / step - 1e-9), dtype=int)
        periods = period_of[steps[0] // length] if is_typical else unrolling.sequence[steps // length]
        within = [(side - steps * step).clip(0, step) for side in (comes, goes)]
        entries.append(np.column_stack([np.full(len(steps), number), periods * length + steps % length, *within]))
    found = np.vstack(entries)
    session, cell = found[:, :2].astype(int).T
    real = np.unique(unrolling.sequence, return_index=True)[1][cell // length] * length + cell % length
    return _Stays(session, cell, real, found[:, 2:], needed)


def _by_bay(sheet: AuditSheet, fleet: Any, name: str) -> Array:
    """Scenario by the plan's step by bay."""
    stored = sheet.stored(fleet, name).variable
    sizes = {"scenario": sheet.shape[0], "period": len(sheet.unrolling.origins), "time": sheet.unrolling.length}
    table = stored.set_dims(sizes | dict(stored.sizes)).transpose(*sizes, ...).values
    return table.reshape(len(table), -1, table.shape[-1])


def _on_real_steps(sheet: AuditSheet, by_cell: Array) -> Array:
    by_period = by_cell.reshape(len(by_cell), -1, sheet.unrolling.length)
    return sheet.unrolling.quantity(xr.DataArray(by_period, dims=("scenario", "period", "time")))


def audit_sessions(sheet: AuditSheet, fleet: Any, table: Any, available: Any, chargers: Any) -> tuple[Any, Any, Any]:
    """Returns the fleet's charge, its discharge and the reserve that its vehicles can give."""
    stays, numbers, name = _stays(sheet, table), _by_bay(sheet, fleet, "session"), fleet.name
    cell, bay = np.nonzero(numbers[0])
    order = np.lexsort((stays.session, stays.cell))
    is_alike = np.array_equal(cell, stays.cell[order]) and np.array_equal(
        numbers[0, cell, bay] - 1, stays.session[order]
    )
    if not is_alike or np.ptp(numbers, axis=0).any():
        sheet.violations.append(f"{name}: the stored sessions are not in the steps that their table has.")
        return sheet.get(fleet, "charge"), sheet.get(fleet, "discharge"), np.inf
    bay = bay[np.argsort(order)]

    def stored(quantity: str, is_needed: bool = True) -> Array:
        if not is_needed and f"{name}.{quantity}" not in sheet.plan.variables:
            return np.zeros((sheet.shape[0], len(bay)))
        values = _by_bay(sheet, fleet, quantity)
        sheet.at_most(name, f"the sign of {quantity}", -values, 0)
        sheet.at_most(name, f"{quantity} in an empty bay", values * (numbers == 0), 0)
        return values[:, stays.cell, bay]

    def data(value: Any) -> Array:
        return np.broadcast_to(value, sheet.shape)[:, stays.real]

    def total(values: Array) -> Array:
        return _on_real_steps(sheet, np.array([np.bincount(stays.cell, row, numbers.shape[1]) for row in values]))

    own = {key: getattr(table, key)[stays.session] for key in ("capacity", "initial_level", "min_level", "max_power")}
    has_battery = ~np.isnan(own["capacity"] + own["initial_level"])
    presence = np.diff(stays.seconds)[:, 0] / (sheet.hours * 3600)
    flows, rates = {"charge": stored("session_charge"), "discharge": stored("session_discharge", False)}, {}
    for side, flow in flows.items():
        least, most = (
            amount.fraction * own["capacity"] if isinstance(amount, Share) else amount
            for amount in (getattr(fleet, side).min, getattr(fleet, side).max)
        )
        may_flow = side == "charge" or (has_battery & (most is not None))
        most = np.fmin(np.inf if most is None else most, own["max_power"])
        rates[side] = np.where(may_flow, most, 0)
        sheet.at_most(name, f"a session's maximum {side}", flow, share_of(rates[side], presence * data(available)))
        sheet.at_most(name, f"a session's minimum {side}", least * presence, flow, flow > ABSOLUTE)
    sheet.at_most(name, "one direction at a time", np.minimum(*flows.values()), 0)

    keep, gain = map(data, retention_of(sheet, fleet))
    efficiencies = [data(sheet.data(port.efficiency)) for port in (fleet.charge, fleet.discharge)]
    added = gain * (flows["charge"] * efficiencies[0] - flows["discharge"] / efficiencies[1])
    initial, level = np.where(has_battery, own["initial_level"], 0), np.zeros(added.shape)
    elapsed = np.arange(len(bay)) - np.searchsorted(stays.session, stays.session)
    for count, at in enumerate(np.split(np.argsort(elapsed, kind="stable"), np.cumsum(np.bincount(elapsed))[:-1])):
        level[:, at] = keep[:, at] * (level[:, at - 1] if count else initial[at]) + added[:, at]
    if f"{name}.session_level" in sheet.plan.variables:
        sheet.equal(name, "the stored session_level", stored("session_level"), level)
    floor = np.where(has_battery, np.nan_to_num(own["min_level"]), 0)
    sheet.at_most(name, "a session's capacity", level, np.where(has_battery, own["capacity"], np.inf))
    sheet.at_most(name, "a session's least level", floor, level)

    is_last, short = np.diff(stays.session, append=len(table)) > 0, np.zeros(level.shape)
    if fleet.lost_load_cost is not None:
        short = stored("session_shortfall")
        sheet.at_most(name, "a shortfall before the departure", short, 0, ~is_last)
        lost = sheet.confirm(fleet, "lost_load", total(short) / sheet.hours)
        sheet.pay(fleet, "lost_load", fleet.lost_load_cost, lost)
        sheet.book(fleet, "lost", fleet.carrier, lost * sheet.hours)
    sheet.equal(name, "a session's energy", level - initial + short, stays.needed[stays.session], is_last)

    if fleet.counts_chargers:
        shares = [flow / np.where(rates[side] > 0, rates[side] * presence, np.inf) for side, flow in flows.items()]
        held = sum(shares) if fleet.charger_sharing else (sum(flows.values()) > ABSOLUTE) * 1.0
        sheet.at_most(name, "the number of chargers", _most_at_once(sheet, stays, np.asarray(held)), np.max(chargers))
    room = np.zeros(level.shape)
    if fleet.reserve:
        unused = share_of(rates["discharge"], data(available)) - flows["discharge"]
        backed = (level - floor) * efficiencies[1] / max(fleet.reserve.duration, 1e-12)
        room = np.where(presence > 1 - 1e-7, np.minimum(unused, backed), 0)
    return total(flows["charge"]), total(flows["discharge"]), total(room)


def _most_at_once(sheet: AuditSheet, stays: _Stays, held: Array) -> Array:
    """In each scenario, by a sweep through all comings and goings. At one moment, those who go come first."""
    moments = np.round(stays.cell[:, None] * sheet.hours * 3600 + stays.seconds, 3)
    order = np.argsort(np.concatenate([moments[:, 1], moments[:, 0]]), kind="stable")
    return np.asarray(np.hstack([-held, held])[:, order].cumsum(axis=1).max(axis=1, initial=0))
