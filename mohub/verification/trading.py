"""Audits of trades that are agreed ahead, of bid curves and of imbalances."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from mohub.verification.calendar import Array
from mohub.verification.sheet import AuditSheet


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
    quantities, limits = (_by_range(sheet, sheet.stored(market, name)) for name in ("bid_quantity", "bid_price"))
    price, cleared, size = sheet.data(market.price), quantities[0], float(np.abs(quantities).max())
    sheet.at_most(market.name, "the limit on the bids to buy", quantities[0], np.min(np.atleast_2d(most[0]), axis=0))
    sheet.at_most(market.name, "the limit on the bids to sell", -quantities[-1], np.min(np.atleast_2d(most[1]), axis=0))
    for number, limit in enumerate(limits):
        fall = quantities[number] - quantities[number + 1]
        sheet.at_most(market.name, "the order of the bids", -fall, 0, size=size)
        cleared = np.where(price > limit, quantities[number + 1], cleared)
        if (ranges := market._fitted) is not None:
            planned, may_change = (
                table[sheet.unrolling.source, number] for table in (ranges.limits, ranges.may_change)
            )
            sheet.equal(market.name, "the stored bid_price", limit, planned)
            sheet.at_most(market.name, "a bid for a range that no scenario reaches", fall, 0, ~may_change, size)
    return np.asarray(cleared)


def _by_range(sheet: AuditSheet, stored: xr.DataArray) -> Array:
    return np.array([sheet.unrolling.quantity(stored[..., number]) for number in range(stored.shape[-1])])
