"""Trades that pay without limit."""

from __future__ import annotations

from itertools import permutations
from typing import Any

import numpy as np
import xarray as xr

from mohub.components import Market
from mohub.errors import UnboundedError
from mohub.inputs.inputs import Inputs
from uncertainty import ScenarioSet


def refuse_unlimited_arbitrage(inputs: Inputs, scenarios: ScenarioSet) -> None:
    """The model caps unlimited markets at what the hub could use, which would hide a profit without end."""
    if inputs.study.limits or (inputs.study.pathway and inputs.study.pathway.limits):
        return
    if inputs.cases:
        for case in inputs.cases:
            refuse_unlimited_arbitrage(case.inputs, case.scenarios)
        return
    markets = [c for c in inputs.components(scenarios.data) if isinstance(c, Market)]
    open_ended = [
        m for m in markets if not (m.size or m.peak_charges or m.tiers or (m.total and m.total.max is not None))
    ]
    pollutants = inputs.study.pollutants

    def charge(market: Market) -> Any:
        return sum(factor * pollutants[name].price for name, factor in market.emissions.items() if name in pollutants)

    def first_step(condition: Any) -> str | None:
        steps = xr.DataArray(condition) & inputs.timeline.cut(np.ones(inputs.timeline.horizon.steps, dtype=bool))
        steps = steps.any("scenario") if "scenario" in steps.dims else steps
        hits = inputs.timeline.positions[steps.transpose(*inputs.timeline.coords).values]
        return inputs.timeline.label(int(hits[0])) if hits.size else None

    for buyer in open_ended:
        unlimited = np.isinf(np.inf if buyer.max_import is None else buyer.max_import) & (
            buyer.available(inputs.timeline) > 0
        )
        price = buyer.price + charge(buyer)
        if inputs.study.allows_surplus(buyer.place(buyer.carrier)) and (at := first_step(unlimited & (price < 0))):
            raise UnboundedError(
                f"The study is unbounded: at {at}, {buyer.name} pays for imports without limit, and {buyer.carrier} "
                "may be thrown away. Give it a 'max_import'."
            )
        for seller in (
            b for a, b in permutations(markets, 2) if a is buyer and b.place(b.carrier) == a.place(a.carrier)
        ):
            earned = (
                (seller.export_price + charge(seller) * seller.export_credit) * seller.efficiency * buyer.efficiency
            )
            open_end = np.isinf(seller.max_export) & (seller.available(inputs.timeline) > 0)
            if not (buyer.price_risk or seller.price_risk or seller.export_total) and (
                at := first_step(unlimited & open_end & (earned > price + 1e-12))
            ):
                raise UnboundedError(
                    f"The study is unbounded: at {at}, buying from {buyer.name} and selling to {seller.name} pays "
                    "without limit. Give one a 'max_import' or the other a 'max_export'."
                )
