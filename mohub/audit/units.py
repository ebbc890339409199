"""Audits of converters and CHP units."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from mohub.audit.sheet import Sheet, share_of
from mohub.components import Chp, Converter
from mohub.modelling.commitment import Commitment
from mohub.series.timeline import Array


def _commitment(sheet: Sheet, unit: Any, rules: Commitment) -> tuple[Array, Array]:
    """Returns where the unit is on, and the fuel for its starts and stops, as power."""
    on = sheet.get(unit, "on")
    sheet.equal(unit.name, "on or off", on, np.round(on))
    on = np.round(on)
    was = sheet.before(on, None if sheet.cyclic else float(rules.initially_on))
    starts, stops = on > was, on < was
    # Hours in the present state, counted up step by step. A period is walked twice, because it wraps round.
    held = np.full(on.shape[:2], np.inf if rules.initial_duration is None or sheet.cyclic else rules.initial_duration)
    too_soon = np.zeros(on.shape)
    for step in list(range(on.shape[2])) * (1 + sheet.cyclic) if rules.min_up or rules.min_down else ():
        needed = starts[..., step] * rules.min_down + stops[..., step] * rules.min_up
        too_soon[..., step] = needed - np.minimum(held, 1e9)
        held = np.where(starts[..., step] | stops[..., step], 0, held) + sheet.hours
    sheet.at_most(unit.name, "the minimum up or down time", too_soon.clip(0), 0)
    if rules.must_run:
        offered = np.broadcast_to(sheet.data(unit.planned(sheet.timeline)), on.shape)
        sheet.at_most(unit.name, "must_run", offered > 0, on)
    sheet.within_total(unit.name, rules.running_hours, on * sheet.hours)
    sheet.within_total(unit.name, rules.starts, starts * 1.0)
    sheet.pay(rules.start_cost, starts / sheet.hours)
    sheet.pay(rules.stop_cost, stops / sheet.hours)
    fuel = sheet.data(rules.start_fuel) * starts + sheet.data(rules.stop_fuel) * stops
    return on, fuel / sheet.hours * sheet.data(unit.working)


def _ramps(
    sheet: Sheet, unit: Any, keys: Any, flow: Array, most: Any, least: Any, on: Array | None, initial: Any
) -> None:
    """`initial` is the output before the first step, or None if that is not known."""
    working = np.broadcast_to(sheet.data(unit.working), flow.shape)
    checked = (working * sheet.before(working, 1.0)) == 1
    checked[..., 0] &= sheet.cyclic or initial is not None
    start = None if sheet.cyclic else 0.0 if initial is None else sheet.data(initial)
    earlier = sheet.before(flow, start)
    now = np.ones(flow.shape, dtype=bool) if on is None else on > 0.5
    was = now if on is None else sheet.before(now, None if start is None else np.asarray(start) > 0) | (earlier > 1e-6)
    if (
        on is not None
        and unit.commitment
        and unit.commitment.initially_on
        and not getattr(unit, "one_output_at_a_time", False)
    ):
        was[..., 0] |= not sheet.cyclic
    for change, rate, limit, event, rule in (
        (flow - earlier, keys.ramp_up, keys.start_limit, now & ~was, "the ramp up"),
        (earlier - flow, keys.ramp_down, keys.stop_limit, was & ~now, "the ramp down"),
    ):
        step = np.inf if rate is None else sheet.amount(rate, most) * sheet.hours
        jump = np.maximum(least, step) if limit is None else sheet.amount(limit, most)
        sheet.at_most(unit.name, rule, change, np.where(event, jump, step), checked)


def converter(sheet: Sheet, unit: Converter) -> None:
    rules, working = unit.commitment or Commitment(), sheet.data(unit.working)
    on, intake = _commitment(sheet, unit, rules) if unit.switchable else (None, 0.0)
    available, apart = sheet.data(unit.available(sheet.timeline)), unit.one_output_at_a_time
    rated = sheet.size(unit, unit.outputs[unit.lead].max)
    yields = {carrier: sheet.data(output.efficiency) for carrier, output in unit.outputs.items()}
    flows = {carrier: sheet.get(unit, carrier) for carrier in unit.outputs}
    maxima = {
        carrier: sheet.data(output.max) if output.max is not None and carrier != unit.lead
        else rated * (1 if apart else yields[carrier] / yields[unit.lead])
        for carrier, output in unit.outputs.items()
    }  # fmt: skip
    minima = {carrier: sheet.amount(output.min, maxima[carrier]) for carrier, output in unit.outputs.items()}
    least_intake = np.max(np.broadcast_arrays(*(minima[carrier] / yields[carrier] for carrier in flows)), axis=0)
    if unit.part_load:
        least_intake = np.maximum(least_intake, unit.part_load[0][0] * rated / yields[unit.lead])
    first = next(iter(flows))
    for carrier, output in unit.outputs.items():
        flow, active = flows[carrier], np.round(sheet.get(unit, f"{carrier}_on")) if apart else on
        least = minima[carrier] if apart else least_intake * yields[carrier]
        open_share = available * (1 if active is None else active)
        claimed = flow + sheet.reserve(unit, output.reserve, f"{carrier}_reserve")
        sheet.at_most(unit.name, f"the maximum of {carrier}", claimed, share_of(maxima[carrier], open_share))
        sheet.at_most(unit.name, f"the minimum of {carrier}", least * (0 if active is None else active) * working, flow)
        initial = rules.initial_outputs.get(carrier)
        if initial is None and rules.initial_output is not None:
            initial = sheet.data(rules.initial_output) * (
                (carrier == first) if apart else yields[carrier] / yields[first]
            )
        if initial is None and on is not None and (not rules.initially_on or (apart and rules.initial_outputs)):
            initial = 0.0
        _ramps(sheet, unit, output, flow, maxima[carrier], least, active, initial)
        sheet.flow(unit.place(carrier), flow)
        sheet.pay(output.cost, flow)
        sheet.emit(output.emissions, flow)
        sheet.within_total(unit.name, output.total, flow * sheet.hours)
        if not apart:
            sheet.equal(unit.name, "the ratio of the outputs", flow / yields[carrier], flows[first] / yields[first])
    if apart:
        sheet.equal(unit.name, "one output at a time", sum(sheet.get(unit, f"{carrier}_on") for carrier in flows), on)
    burnt = sum(flows[carrier] / yields[carrier] for carrier in (flows if apart else [first]))
    if unit.part_load:
        loads, factors = np.array(unit.part_load).T
        burnt = np.interp(flows[unit.lead] / rated, loads, loads / factors) * rated / yields[unit.lead] * on * working
    intake = intake + burnt
    if unit.inputs_are_alternatives and unit.inputs:
        drawn = {carrier: sheet.get(unit, f"input_{carrier}") for carrier in unit.inputs}
        sheet.equal(unit.name, "the mix of inputs", sum(drawn.values()), intake)
    else:
        drawn = {
            carrier: intake * sheet.data(share) for carrier, share in (unit.inputs or {str(unit.input): 1}).items()
        }
    for carrier, flow in drawn.items():
        sheet.flow(unit.place(carrier), -flow)
    sheet.active[unit.name] = sum(flows.values())


def _outside(corners: Array, power: Array, heat: Array) -> Array:
    """How far points lie outside the hull of some corners."""
    tiny = 1e-8 * np.abs(corners).max()
    cloud = np.vstack([corners + offset for offset in ([tiny, 0], [0, tiny], [-tiny, -tiny])])
    return np.max([a * power + b * heat + c for a, b, c in ConvexHull(cloud).equations], axis=0)


def chp(sheet: Sheet, unit: Chp) -> None:
    on, fuel = _commitment(sheet, unit, unit.commitment)
    power, heat, zones = sheet.get(unit, "power"), sheet.get(unit, "heat"), unit.convex_zones()
    peak, least = np.vstack(zones)[:, 0].max(), np.vstack(zones)[:, 0].min()
    rated = sheet.size(unit, peak if unit.capacity is None and not unit.size else unit.capacity)
    scale, running = np.maximum(rated / peak, 1e-12), on * sheet.data(unit.working)
    claimed = power + sheet.reserve(unit, unit.reserve, "reserve")
    chosen = np.round(sheet.get(unit, "zone"))
    sheet.equal(unit.name, "one zone while on", chosen > 0, on)
    for number, zone in enumerate(zones, 1):
        for point in (power, claimed):
            distance = _outside(zone, point / scale, heat / scale) * scale
            sheet.at_most(unit.name, f"zone {number}", distance + rated, rated, (chosen == number) & (running > 0))
    sheet.at_most(unit.name, "no output while off", (claimed + heat) * (1 - running), 0)
    if unit.apparent_power is not None:
        apparent = np.hypot(power, sheet.get(unit, "reactive_power"))
        sheet.at_most(unit.name, "the apparent power", apparent, sheet.data(unit.apparent_power) * running)
    sheet.at_most(unit.name, "the availability", claimed, rated * sheet.data(unit.available(sheet.timeline)))
    initial = unit.commitment.initial_output if unit.commitment.initially_on else 0.0
    _ramps(sheet, unit, unit, power, rated, least * scale, on, initial)

    use, curve = unit.fuel_use, unit.cost_curve
    if unit.fuel:
        fuel = (
            fuel
            + sheet.data(use.power) * power
            + sheet.data(use.heat) * heat
            + sheet.data(use.running) * running * scale
        )
        sheet.flow(unit.place(unit.fuel), -fuel)
    sheet.flow(unit.place(unit.power_carrier), power)
    sheet.flow(unit.place(unit.heat_carrier), heat)
    terms = (power**2, power, heat**2, heat, power * heat, running * scale)
    for name, term in zip(("power_squared", "power", "heat_squared", "heat", "power_heat", "running"), terms):
        sheet.pay(getattr(curve, name), term)
    sheet.emit(unit.emissions, power)
    sheet.active[unit.name] = power + heat
