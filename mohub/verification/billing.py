"""Audits of demand charges, tiers and net metering, bill by bill."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.schema.times import WEEKDAYS
from mohub.verification.calendar import Array
from mohub.verification.sheet import AuditSheet


def audit_tariff(sheet: AuditSheet, market: Any, bought: Array, sold: Array) -> None:
    for kind, charge in market.peak_charges.items():
        sheet.book_once(market, "cost", kind, _demand_charge(sheet, charge, bought))
    if market.tiers:
        sheet.book_once(market, "cost", "tiers", _tiers(sheet, market, bought))
    if market.net_metering:
        gain = np.broadcast_to(sheet.data(market.price) - sheet.data(market.export_price), sheet.shape)
        sheet.book_once(market, "cost", "net_metering", -_credit(sheet, gain, bought, sold))


def _demand_charge(sheet: AuditSheet, charge: Any, bought: Array) -> Any:
    calendar = sheet.calendar
    counts = calendar.share_in(charge.hours) > 1e-7 if charge.hours else np.ones(calendar.steps, dtype=bool)
    if charge.days:
        counts &= np.isin(calendar.local.weekday, [WEEKDAYS.index(day) for day in charge.days])
    by_bill = charge.per in ("day", "month")
    if charge.months and not by_bill:
        counts &= np.isin(calendar.local.month, charge.months)
    counted, listed, total = bought * counts[: sheet.shape[1]], list(calendar.billing_periods(charge.per)), 0.0
    applies = [not (charge.months and by_bill) or bill.month in charge.months for bill in listed]
    peaks = [counted[:, bill.steps].max(axis=1, keepdims=True, initial=0) * on for bill, on in zip(listed, applies)]
    goes_on = charge.peak_so_far is not None and applies[0]
    if goes_on:
        peaks[0] = np.maximum(peaks[0], charge.peak_so_far)
        held = charge.ratchet.share * (charge.ratchet.earlier_peak or 0.0) if charge.ratchet else 0.0
        total = -charge.price * max(charge.peak_so_far, held)
    for number, bill in enumerate(listed):
        due = _billed_peak(sheet, charge, peaks, number) * (1.0 if goes_on and number == 0 else bill.share)
        total = total + charge.price * due * (applies[number] and bill.steps.start < sheet.shape[1])
    return total


def _billed_peak(sheet: AuditSheet, charge: Any, peaks: list[Array], number: int) -> Any:
    billed = peaks[number]
    for back in range(1, charge.ratchet.look_back + 1) if charge.ratchet else ():
        billed = np.maximum(billed, charge.ratchet.share * _peak_of(sheet, charge.ratchet, peaks, number - back))
    return billed


def _peak_of(sheet: AuditSheet, ratchet: Any, peaks: list[Array], month: int) -> Any:
    if month >= 0:
        return peaks[month]
    if ratchet.earlier_peak is not None:
        return ratchet.earlier_peak
    is_year = sheet.calendar.steps * sheet.hours >= 364 * 24 and len(peaks) >= 12
    return peaks[month % 12] if is_year else 0.0


def _tiers(sheet: AuditSheet, market: Any, bought: Array) -> Any:
    total, ends = 0.0, [*(tier.above for tier in market.tiers[1:]), np.inf]
    for number, bill in enumerate(sheet.calendar.billing_periods(market.tiers_per)):
        power, goes_on = bought[:, bill.steps], number == 0 and market.imported_so_far is not None
        before, share = (market.imported_so_far, 1.0) if goes_on else (0.0, bill.share)
        after = before + power @ bill.hours[: power.shape[1], None]
        for tier, end in zip(market.tiers, ends):
            span = tier.above * share, end * share
            total = total + tier.surcharge * (np.clip(after, *span) - np.clip(before, *span))
    return total


def _credit(sheet: AuditSheet, gain: Array, bought: Array, sold: Array) -> Array:
    """By the dual of choosing the exports to net: the least of price × import + Σ (gain − price)⁺ × export."""
    is_long = sheet.calendar.steps * sheet.hours > 366 * 24
    year = (np.arange(sheet.shape[1]) * sheet.hours + 1e-7) // 8760 * is_long
    credit = np.zeros((sheet.shape[0], 1))
    for scenario, own in ((s, year == y) for s in range(sheet.shape[0]) for y in np.unique(year)):
        prices, which = np.unique(np.append(gain[scenario, own].clip(0), 0), return_inverse=True)
        exports = np.bincount(which, np.append(sold[scenario, own], 0))
        above, worth = (np.cumsum(values[::-1])[::-1] for values in (exports, exports * prices))
        credit[scenario] += (prices * (bought[scenario, own].sum() - above) + worth).min() * sheet.hours
    return credit
