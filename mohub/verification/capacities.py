"""Audits of sizes and of reserves."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.verification.sheet import Audited, AuditSheet


def audit_size(sheet: AuditSheet, owner: Audited, keys: Any, existing: Any, name: str = "size") -> Any:
    """A capacity with whatever was built, after checking and paying for that."""
    if keys is None:
        return np.inf if existing is None else sheet.data(existing)
    existing = 0.0 if existing is None else sheet.data(existing)
    built = float(np.max(sheet.get(owner, name)[:, :1] - existing))
    sheet.confirm(owner, name, existing + (built if keys.chosen is None else keys.chosen))
    if keys.chosen is None:
        sheet.at_most(owner.name, "the largest size", built, keys.max)
        sheet.at_most(owner.name, "the least size", keys.min * (built > 1e-5), built)
        if keys.module:
            sheet.equal(owner.name, "the size in modules", built, round(built / keys.module) * keys.module)
    rate = sheet.setting.discount_rate if keys.discount_rate is None else keys.discount_rate
    growth = (1 + rate) ** keys.lifetime
    yearly = rate * growth / (growth - 1) if rate else 1 / keys.lifetime
    # Where cost has no weight, a plan may pay the fixed cost and build nothing.
    stated = float(sheet.stored(owner, f"{name}_investment").max())
    pays_fixed_cost = built > 1e-5 or stated - built * keys.capital_cost > keys.fixed_cost / 2
    invested = built * keys.capital_cost + keys.fixed_cost * pays_fixed_cost
    sheet.equal(owner.name, f"the stored {name}_investment", stated, invested, size=1e-3 * keys.capital_cost)
    sheet.book_once(owner, "cost", "capital", invested * yearly * sheet.years)
    sheet.book_once(owner, "cost", "upkeep", built * keys.upkeep * sheet.years)
    for pollutant, factor in keys.embodied.items():
        sheet.book_once(owner, "emissions", pollutant, built * factor / keys.lifetime * sheet.years, "_embodied")
    return existing + built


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
