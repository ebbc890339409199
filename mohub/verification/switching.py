"""Audits of unit commitment and ramps."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.verification.calendar import Array
from mohub.verification.sheet import Audited, AuditSheet


def audit_switch(sheet: AuditSheet, unit: Audited, prefix: str, initially_on: bool) -> tuple[Array, Array, Array]:
    """Where a unit or one of its modes is on, starts and stops."""
    on = sheet.confirm(unit, f"{prefix}on", sheet.get(unit, f"{prefix}on") > 0.5) > 0.5
    was = sheet.before(on, initially_on)
    starts, stops = on & ~was, was & ~on
    sheet.confirm(unit, f"{prefix}start", starts)
    sheet.confirm(unit, f"{prefix}stop", stops)
    return on, starts, stops


def audit_commitment(sheet: AuditSheet, unit: Any, rules: Any, offered: Any) -> tuple[Array, Array]:
    """Returns where the unit is on, and the fuel for its starts and stops, as power."""
    on, starts, stops = audit_switch(sheet, unit, "", rules.initially_on)
    held = sheet.hours_since(starts | stops, np.inf if rules.initial_duration is None else rules.initial_duration)
    sheet.at_most(unit.name, "commitment.min_up", rules.min_up, np.minimum(held, rules.min_up), stops & (offered > 0))
    sheet.at_most(unit.name, "commitment.min_down", rules.min_down, np.minimum(held, rules.min_down), starts)
    if rules.must_run:
        sheet.at_most(unit.name, "commitment.must_run", offered > 0, on)
    sheet.within_total(unit.name, "commitment.running_hours", rules.running_hours, on * sheet.hours)
    sheet.within_total(unit.name, "commitment.starts", rules.starts, starts * 1.0)
    sheet.pay(unit, "starts", rules.start_cost, starts / sheet.hours)
    sheet.pay(unit, "stops", rules.stop_cost, stops / sheet.hours)
    fuel = sheet.data(rules.start_fuel) * starts + sheet.data(rules.stop_fuel) * stops
    return on, fuel / sheet.hours * sheet.data(unit.working)


def audit_ramps(
    sheet: AuditSheet,
    unit: Any,
    keys: Any,
    flow: Array,
    bounds: tuple[Any, Any],
    on: Array | None,
    initial: Any,
    was_on: bool,
) -> None:
    """`bounds` are the least and the largest output, and `initial` the one before the horizon if that is known."""
    if not keys.has_ramps:
        return
    (least, most), working = bounds, sheet.data(unit.working)
    earlier = sheet.before(flow, np.nan if initial is None else sheet.data(initial))
    checked = ~np.isnan(earlier) & (working * sheet.before(working, 1.0) == 1)
    now, was = (np.True_, np.True_) if on is None else (on, sheet.before(on, was_on))
    for change, rate, limit, event, rule in (
        (flow - earlier, keys.ramp_up, keys.start_limit, now & ~was, "ramp_up or start_limit"),
        (earlier - flow, keys.ramp_down, keys.stop_limit, was & ~now, "ramp_down or stop_limit"),
    ):
        step = np.inf if rate is None else sheet.amount(rate, most) * sheet.hours
        jump = np.maximum(least, step) if limit is None else sheet.amount(limit, most)
        sheet.at_most(unit.name, rule, change, np.where(event, jump, step), checked)
