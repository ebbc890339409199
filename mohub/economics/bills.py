"""The markets' bills, by month and by item."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Case
from mohub.results.summary import BillRow
from mohub.series.intervals import bills

# By market, listed year, month and kind of cost.
Billed = dict[tuple[str, int | None, str, str], float]


def billed(cases: Sequence[Case], plans: Sequence[xr.Dataset]) -> Billed:
    """The mean over futures and scenarios, without any escalation."""
    found: Billed = defaultdict(float)
    for case, plan in zip(cases, plans):
        inputs, timeline = case.inputs, case.inputs.timeline
        months, year = bills(timeline.horizon, "month"), inputs.years.year if inputs.years.is_pathway else None
        labels = [f"{start:%Y-%m}" for start in timeline.clock_times(months.starts)]
        labels = labels if timeline.dated else [f"month {number + 1}" for number in range(len(labels))]
        for component in inputs.components(case.scenarios.data):
            for kind, amounts in component.billed(plan, timeline):
                by_month = months.sums(case.scenarios.probabilities @ amounts, timeline.real_positions)
                for month, amount in zip(labels, by_month.tolist()) if np.any(by_month) else ():
                    found[component.name, year, month, kind] += case.probability * amount
    return dict(found)


def bill_rows(after: Billed, before: Billed | None) -> list[BillRow]:
    return [
        {
            "market": market,
            "year": year,
            "month": month,
            "item": item,
            "before": None if before is None else before.get((market, year, month, item), 0.0),
            "after": after.get((market, year, month, item), 0.0),
        }
        for market, year, month, item in {**(before or {}), **after}
    ]
