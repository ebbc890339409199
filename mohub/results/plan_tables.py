"""A plan as tables: what it builds, what it decides before the scenario is known, and how it charges vehicles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.errors import Key, dotted, first_few
from mohub.inputs.inputs import Inputs
from mohub.results.summary import Sections, StoredSessions
from mohub.schema import SeriesName, Steps
from mohub.series.sessions import SessionTable
from mohub.series.spec import Horizon
from mohub.series.timeline import Array, Timeline
from mohub.study.binding import value_at
from mohub.study.study import Study

_BUILD_COLUMNS = ["year", "future", "component", "key", "action", "amount", "standing", "unit", "investment"]
_DECISION_COLUMNS = ["start", "end", "component", "decision", "value", "unit", "price", "price_unit"]
_BID_COLUMNS = ["start", "end", "market", "price_above", "price_up_to", "price_unit", "quantity", "unit"]
_NOTHING = 1e-6
_QUANTITIES = ("charge", "discharge", "level", "shortfall")
Fleets = Mapping[str, StoredSessions]


def builds_table(plan: xr.Dataset) -> pd.DataFrame:
    """A row for each build and each closure. `future` is None where all futures do the same, as `year` is without any.

    `key` is the size that is built, and `standing` all that then works of it.
    """
    years = plan["year"].values.tolist() if "year" in plan.coords else [None]
    futures = plan["future"].values.tolist() if "future" in plan.coords else [None]
    firsts = {future: futures.index(future) for future in futures}

    def table(name: str) -> Any:
        """Listed year by future."""
        variable = plan.variables[name]
        values = variable.set_dims({"year": len(years), "scenario": len(futures), **variable.sizes})
        return values.transpose("year", "scenario", ...).values.reshape(len(years), -1)[:, list(firsts.values())]

    rows = []
    for name, variable in plan.variables.items():
        label, entry = str(name), variable.attrs
        if entry.get("design") and f"{label}_built" in plan.variables:
            standing, paid = table(label), table(f"{label}_investment")
            amounts = table(f"{label}_built")
            key, action, unit = label.removeprefix(f"{entry['component']}."), "build", entry["units"]
        elif entry.get("opening"):
            amounts = -np.diff(np.round(table(label)), axis=0, prepend=1)
            standing, paid, key, action, unit = 0 * amounts, 0 * amounts, None, "close", None
        else:
            continue
        for position, year in enumerate(years):
            figures = np.column_stack([amounts[position], standing[position], paid[position]])
            alike = np.allclose(figures, figures[0], 1e-6, 1e-5)
            for future, (amount, stands, invested) in zip([None] if alike else firsts, figures.tolist()):
                if amount > 1e-5:
                    sizes = [amount, stands] if key else [None, None]
                    rows.append([year, future, entry["component"], key, action, *sizes, unit, invested])
    rows.sort(key=lambda row: (row[0] or 0, -1 if row[1] is None else firsts[row[1]]))
    amounts_as_floats = dict.fromkeys(("amount", "standing", "investment"), float)
    return pd.DataFrame(rows, columns=_BUILD_COLUMNS, dtype=object).astype(amounts_as_floats)


def _step_times(timeline: Timeline, steps: Array) -> dict[str, Any]:
    """The `start` and the `end` of some steps of the horizon: on its clock, or in hours if it has no dates."""
    return {"start": _clock_of(timeline, timeline.edges[steps]), "end": _clock_of(timeline, timeline.edges[steps + 1])}


def _clock_of(timeline: Timeline, instants: Array) -> Any:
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
        return pd.DataFrame(columns=_DECISION_COLUMNS)
    table = pd.concat(parts, ignore_index=True).sort_values("step", kind="stable", ignore_index=True)
    price_unit = np.where(table["price"].isna(), "", f"{study.units.currency}/{study.units.energy}")
    times = _step_times(Timeline.of(study.horizon), table["step"].to_numpy())
    return table.assign(**times, price_unit=price_unit).round({"value": 6, "price": 9})[_DECISION_COLUMNS]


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
        parts.append(pd.DataFrame(_step_times(Timeline.of(study.horizon), step[begins]) | rows))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_BID_COLUMNS)


def session_sections(inputs: Inputs, plan: xr.Dataset) -> Sections:
    """What the tables need beside the dataset, and a warning that names the sessions which fall short."""
    stored: dict[str, StoredSessions] = {}
    warnings = []
    for name, table in inputs.tables.items():
        if not isinstance(table, SessionTable):
            continue
        stored[name] = {
            "vehicle": table.vehicle.tolist(),
            "line": table.lines.tolist(),
            "arrival": table.arrival.tolist(),
            "departure": table.departure.tolist(),
            "energy": (table.energy * inputs.time.session_shares(table)).round(9).tolist(),
        }
        if f"{name}.session_shortfall" in plan:
            slots, most = _slots(plan, name), np.zeros(len(table))
            np.maximum.at(most, slots["session"] - 1, slots["shortfall"])
            named = [
                f"{table.title(at, inputs.timeline)} by {most[at]:,.4g} {inputs.study.units.energy}"
                for at in np.argsort(-most, kind="stable")[: np.count_nonzero(most > 1e-6)]
            ]
            worst = ", in their worst scenario" * (plan.sizes["scenario"] > 1)
            warnings += [f"components.{name}: these fall short{worst}: {first_few(named)}."] * bool(named)
    return Sections(details={"sessions": stored} if stored else {}, warnings=warnings)


def _slots(plan: xr.Dataset, fleet: str) -> dict[str, Array]:
    """For each session and step: its place along each dimension, its number, and its quantities."""
    like = plan[f"{fleet}.session_charge"].variable
    numbers = plan[f"{fleet}.session"].variable.set_dims(like.sizes).transpose(*like.dims).values
    at = np.nonzero(numbers)
    found = {str(dim): places for dim, places in zip(like.dims[:-1], at)} | {"session": numbers[at].astype(int)}
    present = {name: plan.variables.get(f"{fleet}.session_{name}") for name in _QUANTITIES}
    return found | {name: own.transpose(*like.dims).values[at] for name, own in present.items() if own is not None}


def _schedules(
    horizon: Horizon, plan: xr.Dataset, fleets: Fleets
) -> Iterator[tuple[str, Mapping[str, Any], pd.DataFrame]]:
    """Each fleet's stored sessions, and its slots by year, scenario, session and time."""
    timeline = Timeline.of(horizon)
    for fleet, stored in fleets.items():
        slots, length = _slots(plan, fleet), plan.sizes["time"]
        steps = slots["time"]
        if "period" in slots:
            steps = steps + (plan["period"].values[slots["period"]] - 1) * length
            # What has wrapped round to the start of a typical period takes place in the next real one.
            arrivals = np.array(stored["arrival"], dtype=np.int64)[slots["session"] - 1]
            steps = steps + length * (timeline.edges[steps + 1] <= arrivals)
        order = np.lexsort((steps, slots["session"], slots["scenario"], slots.get("year", 0 * steps)))
        labels = {dim: plan[dim].values[slots[dim][order]] for dim in ("year", "scenario") if dim in slots}
        rest = {name: slots[name][order] for name in ("session", *_QUANTITIES) if name in slots}
        yield fleet, stored, pd.DataFrame(labels | {"step": steps[order]} | rest)


def charging_table(horizon: Horizon, plan: xr.Dataset, fleets: Fleets) -> pd.DataFrame:
    parts = []
    longer = Timeline.of(horizon.model_copy(update={"steps": horizon.steps + plan.sizes["time"]}))
    for fleet, stored, slots in _schedules(horizon, plan, fleets):
        vehicles = np.array(stored["vehicle"], dtype=object)[slots["session"] - 1]
        named = slots.assign(fleet=fleet, vehicle=vehicles, **_step_times(longer, slots["step"].to_numpy()))
        columns = ("year", "scenario", "fleet", "session", "vehicle", "start", "end", "charge", "discharge", "level")
        parts.append(named[[column for column in columns if column in named]])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def sessions_table(horizon: Horizon, plan: xr.Dataset, fleets: Fleets) -> pd.DataFrame:
    timeline = Timeline.of(horizon)
    parts = []
    for fleet, stored, slots in _schedules(horizon, plan, fleets):
        keys = [name for name in ("year", "scenario", "session") if name in slots]
        filled = slots.reindex(columns=[*keys, *_QUANTITIES], fill_value=0.0)
        sums = filled.groupby(keys, sort=False).sum().reset_index()
        own = {name: np.array(values)[sums["session"].to_numpy() - 1] for name, values in stored.items()}
        rows = {name: sums[name] for name in keys[:-1]} | {"fleet": fleet, "session": sums["session"]}
        rows |= own | {side: _clock_of(timeline, own[side]) for side in ("arrival", "departure")}
        rows |= {"stored": own["energy"] - sums["shortfall"], "shortfall": sums["shortfall"]}
        rows |= {"drawn": sums["charge"] * timeline.hours, "given_back": sums["discharge"] * timeline.hours}
        parts.append(pd.DataFrame(rows).round(dict.fromkeys(("stored", "drawn", "given_back"), 6)))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
