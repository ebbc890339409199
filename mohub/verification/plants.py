"""Audits of what plants share: sizes, closing, reserves, unit commitment and ramps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mohub.schema import Share
from mohub.verification.calendar import Array
from mohub.verification.sheet import Audited, AuditSheet, MissingQuantity, share_of

_NOTHING = 1e-5


@dataclass(frozen=True)
class Vintage:
    """What was built in one listed year, with that year's keys."""

    year: int
    keys: Any
    built: float
    price: float
    grant: float


def audit_size(sheet: AuditSheet, owner: Audited, keys: Any, existing: Any, name: str = "size") -> Any:
    """A capacity with whatever was built and still works, after checking and paying for that."""
    existing = (np.inf if keys is None else 0.0) if existing is None else sheet.data(existing)
    plant: Any = getattr(owner, "existing", None)
    if name == "size" and hasattr(plant, "may_close"):
        is_open = audit_opening(sheet, owner, plant.may_close, plant.retires)
        sheet.book_once(owner, "cost", "upkeep", plant.upkeep * is_open * sheet.years)
        existing = share_of(existing, is_open)
    if keys is None:
        return existing
    years = sheet.setting.years
    built = _so_far(sheet, owner, f"{name}_built")
    stated = _so_far(sheet, owner, f"{name}_investment")
    vintages = list(map(_vintage, years.listed, years.keys_by_year(owner.name, name, keys), built, stated))
    working = [each for each in vintages if years.year - each.year < each.keys.lifetime]
    newest = vintages[-1]
    standing = sum(each.built for each in working)
    sheet.confirm(owner, name, existing + standing)
    if keys.chosen is not None:
        sheet.equal(owner.name, "the chosen size", newest.built, max(keys.chosen - (standing - newest.built), 0))
    else:
        sheet.at_most(owner.name, "the largest size", standing, keys.max)
        sheet.at_most(owner.name, "the least size", keys.min * (newest.built > _NOTHING), newest.built)
        if keys.module:
            whole = round(newest.built / keys.module) * keys.module
            sheet.equal(owner.name, "the size in modules", newest.built, whole)
    rounding = 1e-3 * keys.capital_cost
    sheet.equal(owner.name, f"the stored {name}_investment", stated[-1], newest.price - newest.grant, size=rounding)
    if f"{owner.name}.{name}_grant" in sheet.plan.variables:
        sheet.equal(
            owner.name, f"the stored {name}_grant", sheet.get(owner, f"{name}_grant"), newest.grant, size=rounding
        )
    sheet.book_once(owner, "cost", "upkeep", standing * keys.upkeep * sheet.years)
    for each in working:
        _pay_for(sheet, owner, each)
    sheet.added[owner.name, name] = standing
    sheet.purchases.append(newest)
    return existing + standing


def _so_far(sheet: AuditSheet, owner: Audited, name: str) -> list[float]:
    """A decision in each listed year up to the plan's own."""
    label = f"{owner.name}.{name}"
    plans = [*sheet.setting.earlier, sheet.plan]
    if any(label not in plan.variables for plan in plans):
        raise MissingQuantity(label)
    if np.ptp(sheet.plan.variables[label].values) > _NOTHING:
        sheet.violations.append(f"{owner.name}: the stored {name} differs between scenarios.")
    return [float(plan.variables[label].values.max()) for plan in plans]


def _vintage(year: int, keys: Any, built: float, stated: float) -> Vintage:
    def with_fixed_cost(is_paid: bool) -> Vintage:
        price = built * keys.capital_cost + keys.fixed_cost * is_paid
        grant = keys.grant.fraction * price if isinstance(keys.grant, Share) else keys.grant * built
        return Vintage(year, keys, built, price, grant)

    # Where cost has no weight, a plan may pay the fixed cost and build nothing.
    possible = [with_fixed_cost(True)] if built > _NOTHING else [with_fixed_cost(False), with_fixed_cost(True)]
    return min(possible, key=lambda each: abs(each.price - each.grant - stated))


def _pay_for(sheet: AuditSheet, owner: Audited, vintage: Vintage) -> None:
    keys = vintage.keys
    years = sheet.setting.years
    rate = sheet.setting.discount_rate if keys.discount_rate is None else keys.discount_rate

    def spread(amount: float, over: float) -> float:
        return float(amount * (rate / (1 - (1 + rate) ** -over) if rate else 1 / over) * sheet.years)

    gone = next((year for year in years.listed if year - vintage.year >= keys.lifetime), years.until + 1)
    sheet.book_once(owner, "cost", "capital", spread(vintage.price, keys.lifetime))
    sheet.book_once(owner, "cost", "grant", -spread(vintage.grant, max(keys.lifetime, gone - vintage.year)))
    for pollutant, factor in keys.embodied.items():
        yearly = vintage.built * factor / keys.lifetime
        sheet.book_once(owner, "emissions", pollutant, yearly * sheet.years, "_embodied")


def audit_opening(sheet: AuditSheet, owner: Audited, may_close: bool, retires: int | None = None) -> float:
    """One if existing plant is open, and else zero, after checking that."""
    states = _so_far(sheet, owner, "open")
    lasts = retires is None or sheet.setting.years.year < retires
    is_open = float(lasts and (min(states) > 0.5 or not may_close))
    sheet.confirm(owner, "open", is_open)
    return is_open


def audit_reserve(sheet: AuditSheet, owner: Any, keys: Any, name: str) -> Any:
    """The headroom that is held, after checking and paying for it."""
    if keys is None:
        return 0.0
    held = sheet.get(owner, name)
    sheet.at_most(owner.name, "the reserve", held, sheet.data(keys.max))
    agreed = held.max(axis=0, keepdims=True) * sheet.data(owner.working)
    sheet.equal(owner.name, "the same reserve in every scenario", held, agreed)
    sheet.pay(owner, "reserve", keys.price, -held)
    return held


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
