"""A fleet's charging sessions, and the chargers that they share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mohub.components.fleet_keys import FleetKeys, Plugged
from mohub.errors import first_few
from mohub.modelling.arithmetic import gathered, is_expression, is_zero, retention, scaled_limit
from mohub.modelling.hub_model import HubModel
from mohub.modelling.sizes import Rating
from mohub.modelling.time.slots import PlacedSessions
from mohub.schema import Share
from mohub.series.sessions import SessionTable
from mohub.series.timeline import Array


def rates(fleet: FleetKeys, table: SessionTable, side: str) -> Array:
    """Each session's largest charge or discharge: the fleet's `max`, or its own `max_power` if that is less."""
    most = getattr(fleet, side).max
    rate = most.fraction * table.capacity if isinstance(most, Share) else np.inf if most is None else float(most)
    rate = np.fmin(rate, np.nan_to_num(table.max_power, nan=np.inf))
    return np.asarray(rate if side == "charge" else np.where(table.has_battery & (most is not None), rate, 0.0))


def session_problems(fleet: FleetKeys, table: SessionTable) -> Iterator[str]:
    """Sentences that go on from the key `sessions`."""
    shares = [amount for port in (fleet.charge, fleet.discharge) for amount in (port.min, port.max)]
    for at in np.flatnonzero(np.isnan(table.capacity))[: any(isinstance(amount, Share) for amount in shares)]:
        yield f"needs a 'capacity' for {table.place_of(at)}, because the fleet's rates are shares of that."
    for at in np.flatnonzero(np.isinf(rates(fleet, table, "charge")))[: fleet.counts_chargers]:
        yield f"needs a 'max_power' for {table.place_of(at)}, or else 'charge.max', because chargers are counted."


def session_warnings(fleet: FleetKeys, table: SessionTable) -> Iterator[str]:
    """Sentences that go on from the key `sessions`."""
    yield from table.notes
    most = rates(fleet, table, "charge") * table.hours * float(np.max(fleet.charge.efficiency))
    hopeless = np.flatnonzero(table.energy > most * (1 + 1e-9))
    if len(hopeless := hopeless[np.unique(table.lines[hopeless], return_index=True)[1]]):
        named = [f"{table.place_of(at)} at most {most[at]:,.4g} of {table.energy[at]:,.4g}" for at in hopeless]
        yield f"has stays that are too short for their energy. Even at full power they store: {first_few(named)}."
    if not is_zero(fleet.discharge.max) and not table.has_battery.any():
        yield "has no row with 'capacity' and 'initial_level', so no vehicle can discharge."


def add_sessions(model: HubModel, fleet: FleetKeys, table: SessionTable, chargers: Rating) -> Plugged:
    """Σ over a stay of what is stored = its energy − its shortfall, with charge ≤ maximum × the share of the step.

    A level is followed only where it matters: if vehicles discharge, or lose energy while they stand.
    """
    placed = model.time.place_sessions(fleet, table, key=f"components.{fleet.name}.sessions")
    over, is_there = {placed.dim: placed.bays}, (placed.presence > 0) * 1.0
    limits = {side: placed.of_sessions(rates(fleet, table, side)) for side in ("charge", "discharge")}
    discharges = bool(rates(fleet, table, "discharge").any())
    initial = np.where(table.has_battery, table.initial_level, 0.0)
    capacity = placed.of_sessions(np.where(table.has_battery, table.capacity, table.energy))
    charge, discharge = _add_flows(model, fleet, placed, capacity, limits, discharges)
    keep, gain = retention(fleet.standing_loss, model.hours)
    gains = charge * (is_there * gain * fleet.charge.efficiency)
    if discharges:
        gains = gains - discharge * (is_there * gain / fleet.discharge.efficiency)
        model.record(fleet, "session_discharge", discharge, "power")
    model.record(fleet, "session", model.constant(placed.of_sessions(np.arange(len(table)) + 1.0)), "1", sessions=1)
    model.record(fleet, "session_charge", charge, "power")

    headroom = None
    if discharges or not is_zero(fleet.standing_loss):
        floor = placed.of_sessions(np.where(table.has_battery, np.nan_to_num(table.min_level), 0.0))
        level = model.variable(fleet, "session_level", floor, capacity, over=over, unit="energy")
        before = placed.previous(level, initial) if len(placed.sessions) else level * 0
        gains = gains if is_zero(fleet.standing_loss) else gains + before * (keep - 1)
        model.require(fleet, "session_level", before + gains - level == 0, is_there > 0)
        if fleet.reserve and discharges:
            most = discharge.upper * (placed.presence == 1)
            headroom = fleet.vehicle_headroom(model, "session_", most, discharge, level - floor).sum(placed.dim)
    model.time.fill_sessions(fleet, placed, gains, _shortfall(model, fleet, placed), may_give_back=discharges)
    if fleet.counts_chargers:
        _share_chargers(fleet, placed, chargers, limits, charge, discharge)

    drawn, given = (
        (flow * is_there).sum(placed.dim) if is_expression(flow) else model.constant(is_there.sum(placed.dim) * 0)
        for flow in (charge, discharge)
    )
    most_out = discharge.upper.sum(placed.dim) if discharges else 0.0
    return Plugged(drawn, given, (charge.upper.sum(placed.dim), most_out), headroom)


def _add_flows(
    model: HubModel, fleet: FleetKeys, placed: PlacedSessions, capacity: Any, limits: dict[str, Any], discharges: bool
) -> tuple[Any, Any]:
    """Without discharging and least powers, a session needs nothing but its charge."""
    over, open_share = {placed.dim: placed.bays}, placed.presence * fleet.available(model.timeline)
    if not (discharges or fleet.has_minimum):
        filling = capacity / retention(fleet.standing_loss, model.hours)[1] / fleet.charge.efficiency
        most = np.minimum(scaled_limit(limits["charge"], open_share), filling)
        model.activity[fleet.name].append(charge := model.variable(fleet, "session_flow", 0, most, over=over))
        return charge, None
    ports = {}
    for side in ("charge", "discharge"):
        port = getattr(fleet, side)
        least = port.min.fraction * capacity if isinstance(port.min, Share) else port.min
        least = port.min if is_zero(port.min) else least * placed.presence
        ports[side] = port.model_copy(update={"min": least, "max": limits[side]})
    battery = Rating(model, fleet, capacity)
    charge, discharge = fleet.model_copy(update=ports).add_ports("session_", battery, open_share, over=over)
    return charge, discharge if discharges else None


def _shortfall(model: HubModel, fleet: FleetKeys, placed: PlacedSessions) -> Any:
    """Over the dimension `session`. It is lost load in the step in which the vehicle leaves."""
    if fleet.lost_load_cost is None:
        return None
    short, on_leaving = None, model.constant(placed.presence * 0)
    if len(placed.sessions):
        most = placed.by_session(placed.table.energy * placed.shares * (placed.due == placed.shares))
        short = model.variable(fleet, "session_short", 0, most, stage="scenario", over={"session": len(most)})
        on_leaving = placed.on_leaving(short)
    else:
        on_leaving = on_leaving + model.variable(fleet, "session_short", 0, 0)
    lost = on_leaving.sum(placed.dim) / model.hours
    model.record(fleet, "session_shortfall", on_leaving, "energy")
    model.record(fleet, "lost_load", lost, "power")
    model.pay(fleet, "lost_load", fleet.lost_load_cost, lost)
    model.book(fleet, "lost", fleet.carrier, model.energy(lost))
    return short


def _share_chargers(
    fleet: FleetKeys, placed: PlacedSessions, chargers: Rating, limits: dict[str, Any], charge: Any, discharge: Any
) -> None:
    """At each moment, the vehicles that are there hold no more chargers than exist.

    One that draws or gives power holds a charger for all of its time in the step. With `charger_sharing` it holds
    only the share of one that its power is of its maximum.
    """
    model = chargers.model
    is_crowded = (placed.presence > 0).sum(placed.dim) > chargers.existing
    if not is_crowded.any():
        return
    flows = {"charge": charge} | ({} if discharge is None else {"discharge": discharge})
    counts = (placed.presence > 0) & is_crowded
    if fleet.charger_sharing:
        full = {side: (limits[side] * placed.presence).where(counts & (limits[side] > 0), np.inf) for side in flows}
        held = sum((flow * (1 / full[side]) for side, flow in flows.items()), start=0)
    else:
        held = model.variable(fleet, "holds_charger", 0, counts, integer=True, over={placed.dim: placed.bays})
        for side, flow in flows.items():
            model.require(fleet, f"{side}_on_a_charger", flow - held * flow.upper <= 0, counts)
    throughout = model.variable(fleet, "chargers_held")
    model.require(fleet, "chargers_held", (held * (placed.presence == 1)).sum(placed.dim) - throughout == 0, is_crowded)
    bays, filled = placed.together()
    at_once = gathered(held, placed.dim, bays, filled * 1.0) + throughout
    applies = is_crowded & (filled.any("member") | (filled["moment"] == 0))
    model.require(fleet, "chargers", at_once - chargers.value() <= 0, applies)
