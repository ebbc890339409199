"""The audit of a market's tariff and of its day-ahead trades."""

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
        billed = peaks[number]
        for back in range(1, charge.ratchet.look_back + 1) if charge.ratchet else ():
            billed = np.maximum(billed, charge.ratchet.share * _peak_of(sheet, charge.ratchet, peaks, number - back))
        due = billed * (1.0 if goes_on and number == 0 else bill.share)
        total = total + charge.price * due * (applies[number] and bill.steps.start < sheet.shape[1])
    return total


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


def audit_trades(sheet: AuditSheet, market: Any, metered: Array, most: tuple[Any, Any]) -> tuple[Array, Array]:
    """`metered` is import less export, and `most` what may be bought and sold. Returns the trades."""
    name, working = market.name, sheet.data(market.working)
    bought, sold = sheet.get(market, "bought_ahead"), sheet.get(market, "sold_ahead")
    sheet.at_most(name, "one direction of trade at a time", np.minimum(bought, sold), 0)
    sheet.at_most(name, "the limit on what is bought ahead", bought, most[0])
    sheet.at_most(name, "the limit on what is sold ahead", sold, most[1])
    if market.bids:
        sheet.equal(name, "the trade that the bids give", bought - sold, _cleared(sheet, market, most) * working)
    for flow in () if market.bids else (bought, sold):
        sheet.equal(name, "the same trades in every scenario", flow, flow.max(axis=0, keepdims=True) * working)
    missed = metered - bought + sold
    if (keys := market.imbalance) is None:
        sheet.equal(name, "the delivery of the trades", missed, 0, size=float(np.abs(metered).max()))
        return bought, sold
    short, long = sheet.confirm(market, "short", missed.clip(0)), sheet.confirm(market, "long", (-missed).clip(0))
    sheet.pay(market, "imbalance", market.price if keys.buy_price is None else keys.buy_price, short)
    sheet.pay(market, "imbalance", market.price if keys.sell_price is None else keys.sell_price, -long)
    sheet.pay(market, "imbalance", keys.surcharge, short + long)
    return bought, sold


def _cleared(sheet: AuditSheet, market: Any, most: tuple[Any, Any]) -> Array:
    """The quantity at each scenario's price, after checking the curve."""
    quantities, limits = (np.moveaxis(sheet.by_element(market, name), -1, 0) for name in ("bid_quantity", "bid_price"))
    price, cleared, size = sheet.data(market.price), quantities[0], float(np.abs(quantities).max())
    sheet.at_most(market.name, "the limit on the bids to buy", quantities[0], np.min(np.atleast_2d(most[0]), axis=0))
    sheet.at_most(market.name, "the limit on the bids to sell", -quantities[-1], np.min(np.atleast_2d(most[1]), axis=0))
    for number, limit in enumerate(limits):
        fall = quantities[number] - quantities[number + 1]
        sheet.at_most(market.name, "the order of the bids", -fall, 0, size=size)
        cleared = np.where(price > limit, quantities[number + 1], cleared)
        if (ranges := market._fitted) is not None:
            planned = ranges.limits[sheet.unrolling.source, number]
            may_change = ranges.may_change[sheet.unrolling.source, number]
            sheet.equal(market.name, "the stored bid_price", limit, planned)
            sheet.at_most(market.name, "a bid for a range that no scenario reaches", fall, 0, ~may_change, size)
    return np.asarray(cleared)
