"""What must be decided before the scenario is known: trades, bids, unit commitment and reserves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.errors import Key, dotted
from mohub.schema import SeriesName, Steps
from mohub.series.timeline import Array, Timeline
from mohub.study.binding import value_at
from mohub.study.study import Study

DECISION_COLUMNS = ["start", "end", "component", "decision", "value", "unit", "price", "price_unit"]
BID_COLUMNS = ["start", "end", "market", "price_above", "price_up_to", "price_unit", "quantity", "unit"]
_NOTHING = 1e-6


def step_times(timeline: Timeline, steps: Array) -> dict[str, Any]:
    """The `start` and the `end` of some steps of the horizon: on its clock, or in hours if it has no dates."""
    return {"start": clock_of(timeline, timeline.edges[steps]), "end": clock_of(timeline, timeline.edges[steps + 1])}


def clock_of(timeline: Timeline, instants: Array) -> Any:
    if not timeline.dated:
        return (instants - timeline.edges[0]) / 3600
    stamps = pd.DatetimeIndex(np.asarray(instants, dtype=np.int64).astype("datetime64[s]"))
    return stamps if timeline.zone is None else stamps.tz_localize("UTC").tz_convert(timeline.zone)


def _on_real_steps(study: Study, plan: xr.Dataset) -> bool:
    return not (study.has_cases or "period" in plan.dims)


def decisions_table(study: Study, plan: xr.Dataset) -> pd.DataFrame:
    """The first-stage decisions by step. With one scenario all is known ahead, so every unit's state is listed."""
    parts = []
    ahead = {*study.uncertainty.decide_ahead, *["commitment", "chp_zone"] * (plan.sizes["scenario"] == 1)}
    for name, component in study.components.items() if _on_real_steps(study, plan) else ():
        for quantity, words, price_key in component.decided_ahead(ahead):
            if (variable := plan.get(f"{name}.{quantity}")) is not None:
                # A forced outage takes from what was agreed, so the largest value is the decision.
                values = variable.max("scenario") if "scenario" in variable.dims else variable
                price = _expected_price(study, plan, name, price_key) if price_key else np.nan
                unit = variable.attrs["units"] * (variable.attrs["units"] != "1")
                rows = {"step": np.arange(values.size), "component": name, "decision": words, "value": values.values}
                parts.append(pd.DataFrame(rows | {"unit": unit, "price": price}))
        if f"{name}.bid_quantity" in plan:
            parts += [orders.assign(component=name, unit=study.units.power) for orders in _limit_orders(plan, name)]
    if not parts:
        return pd.DataFrame(columns=DECISION_COLUMNS)
    table = pd.concat(parts, ignore_index=True).sort_values("step", kind="stable", ignore_index=True)
    price_unit = np.where(table["price"].isna(), "", f"{study.units.currency}/{study.units.energy}")
    times = step_times(Timeline.of(study.horizon), table["step"].to_numpy())
    return table.assign(**times, price_unit=price_unit).round({"value": 6, "price": 9})[DECISION_COLUMNS]


def _expected_price(study: Study, plan: xr.Dataset, name: str, key: Key) -> Any:
    value = value_at(study.components[name], key)
    for label in (dotted((name, *key)), *([value.name] if isinstance(value, SeriesName) else [])):
        if f"series.{label}" in plan:
            price = plan[f"series.{label}"]
            return (price.weighted(plan["probability"]).mean("scenario") if "scenario" in price.dims else price).values
    return np.array(value.values) if isinstance(value, Steps) else value


def _limit_orders(plan: xr.Dataset, name: str) -> Iterator[pd.DataFrame]:
    """A bid curve as orders that add up to it."""
    curve, limits = plan[f"{name}.bid_quantity"].values, plan[f"{name}.bid_price"].values
    bought, sold = curve.clip(0), (-curve).clip(0)
    for words, amounts, prices in (
        ("buy at any price", bought[:, -1:], np.nan * limits),
        ("buy if the price is at most", -np.diff(bought), limits),
        ("sell at any price", sold[:, :1], np.nan * limits),
        ("sell if the price is above", np.diff(sold), limits),
    ):
        at = np.nonzero(amounts > _NOTHING)
        yield pd.DataFrame({"step": at[0], "decision": words, "value": amounts[at], "price": prices[at]})


def bids_table(study: Study, plan: xr.Dataset) -> pd.DataFrame:
    """Neighbouring ranges with one quantity are one row."""
    parts = []
    for name in (name for name in study.components if f"{name}.bid_quantity" in plan and _on_real_steps(study, plan)):
        curve, limits = plan[f"{name}.bid_quantity"].values, plan[f"{name}.bid_price"].values
        edges = np.pad(limits, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        step, at = np.nonzero(np.diff(edges) > 0)
        quantity = curve[step, at].round(6) + 0.0
        begins = np.flatnonzero((np.diff(step, prepend=-1) > 0) | (np.abs(np.diff(quantity, prepend=0)) > _NOTHING))
        ends = np.append(begins[1:], len(step)) - 1
        rows = {
            "market": name,
            "price_above": edges[step[begins], at[begins]],
            "price_up_to": edges[step[ends], at[ends] + 1],
            "price_unit": f"{study.units.currency}/{study.units.energy}",
            "quantity": quantity[begins],
            "unit": study.units.power,
        }
        parts.append(pd.DataFrame(step_times(Timeline.of(study.horizon), step[begins]) | rows))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=BID_COLUMNS)
