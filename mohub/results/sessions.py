"""Charging sessions as tables: what each got, and its schedule."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.errors import first_few
from mohub.inputs.inputs import Inputs
from mohub.results.decisions import clock_of, step_times
from mohub.results.summary import Sections, StoredSessions
from mohub.series.sessions import SessionTable
from mohub.series.spec import Horizon
from mohub.series.timeline import Array, Timeline

_QUANTITIES = ("charge", "discharge", "level", "shortfall")
Fleets = Mapping[str, StoredSessions]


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
        named = slots.assign(fleet=fleet, vehicle=vehicles, **step_times(longer, slots["step"].to_numpy()))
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
        rows |= own | {side: clock_of(timeline, own[side]) for side in ("arrival", "departure")}
        rows |= {"stored": own["energy"] - sums["shortfall"], "shortfall": sums["shortfall"]}
        rows |= {"drawn": sums["charge"] * timeline.hours, "given_back": sums["discharge"] * timeline.hours}
        parts.append(pd.DataFrame(rows).round(dict.fromkeys(("stored", "drawn", "given_back"), 6)))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
