"""Vehicles that act as storages while they are parked, in groups or by their charging sessions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub import limits
from mohub.components.base import Equipment, register_component
from mohub.components.sessions import Plugged, add_sessions, session_problems, session_warnings
from mohub.components.storage import Levels
from mohub.errors import Fault, Key, StudyError, first_few
from mohub.modelling.arithmetic import added, is_zero, retention
from mohub.modelling.hub_model import HubModel
from mohub.modelling.rating import Rating, Size
from mohub.modelling.reserve import Reserve, add_reserve, vehicle_headroom
from mohub.modelling.stores import LEVEL_SLACK_WEIGHT, Ports, add_ports, level_after
from mohub.modelling.time import TimeMode
from mohub.modelling.time.rules import Level, Visits, last_part
from mohub.schema import Amount, Count, Daily, Name, NonNegative, NonNegativeValue, Problems, Share, Windows, key
from mohub.series.intervals import rest_of_trips, stays, trips_per_hour
from mohub.series.reader import SeriesReader
from mohub.series.session_reader import read_sessions
from mohub.series.sessions import Sessions, SessionTable
from mohub.series.spec import Units
from mohub.series.state import State
from mohub.series.timeline import HOUR, Array, Timeline
from mohub.verification.capacities import audit_reserve, audit_size
from mohub.verification.sessions import audit_sessions
from mohub.verification.sheet import AuditSheet
from mohub.verification.storing import audit_exchange
from mohub.verification.vehicles import audit_vehicles

# Up to this many groups keep variables of their own, which tells the solver that their vehicles are alike. Each
# call of linopy takes milliseconds, so more groups are built together.
_MOST_SEPARATE_GROUPS = 8
# So many bays that only charge take as much memory as one battery.
_BAYS_PER_BATTERY = 3


class Group(Levels):
    """Identical vehicles. The levels are those of one."""

    count: Count = key(1, "How many.")
    away: Windows = key((), "Windows with no flow.")
    trip_energy: Amount = key(0.0, "Used on each trip, evenly over its window.")
    visit: Windows = key(
        (),
        "In place of `away`: each time it arrives with `initial_level` and leaves with at least `final_level`. Windows "
        "that touch are two visits. A visit that the horizon's end cuts short must only keep its `initial_level`.",
    )

    def problems(self) -> Problems:
        yield from self.level_problems(self.capacity, True)
        if self.away and self.visit:
            yield "visit", "cannot be combined with 'away'."
        if not is_zero(self.trip_energy) and not self.away:
            yield "trip_energy", "needs 'away', the windows of the trips."

    def energy(self, amount: Any) -> Any:
        return amount.fraction * self.capacity if isinstance(amount, Share) else amount

    @property
    def last_level(self) -> Any:
        return self.first_level if self.final_level is None else self.final_level


class _Batch:
    """Groups of one kind, with a battery for each of their labels along the dimension `vehicle`."""

    def __init__(self, fleet: Fleet, names: list[str]) -> None:
        self.name = names[0] if len(names) == 1 else f"{names[0]}_and_others"
        self.labels = [label for name in names for label in fleet.labels(name)]
        self.names = [name for name in names for _ in fleet.labels(name)]
        self.groups = [fleet.groups[name] for name in self.names]
        self._distinct = {name: fleet.groups[name] for name in names}

    def each(self, value: Callable[[Group], Any]) -> Any:
        """A value of each battery's group."""
        values = [value(group) for group in self._distinct.values()]
        if len(values) == 1:
            return values[0]
        frame = max(map(xr.DataArray, values), key=np.ndim) if any(map(np.ndim, values)) else xr.DataArray(0.0)
        tables = dict(zip(self._distinct, (np.broadcast_to(each, frame.shape) for each in values)))
        coords = {dim: frame.get_index(dim) for dim in frame.dims} | {"vehicle": pd.RangeIndex(len(self.names))}
        return xr.DataArray(np.stack([tables[name] for name in self.names], axis=-1), coords, list(coords))


@register_component("fleet")
class Fleet(Ports, Equipment):
    """Each vehicle is a storage. With no `min` power a group acts as one battery, so its `count` may be uncertain.

    `charge` and `discharge` are those of one vehicle. Sessions discharge only if `discharge` has a `max`.
    """

    groups: dict[Name, Group] = key({}, "Name → its keys.")
    sessions: Sessions | None = key(None, "In place of `groups`: a table or timetable of charging sessions.")
    lost_load_cost: NonNegativeValue = key(
        None, "For each unit of energy that a session falls short. Without it, all must be served."
    )
    chargers: Count = key(None, "The most sessions that draw or give power at once; by default all, and 0 with `size`.")
    charger_sharing: bool = key(
        False, "Vehicles may take turns on a charger within a step. That needs no binaries, so it solves much faster."
    )
    size: Size | None = key(None, "Adds whole `chargers`.")
    shared_power: NonNegative = key(None, "The most that all vehicles draw together, and give; 0 with `power_size`.")
    power_size: Size | None = key(None, "Adds to `shared_power`.")
    reserve: Reserve | None = key(None, "Sell the unused discharge power of vehicles that are there for a whole step.")

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(size := data.get("size"), dict) and size.get("module") is None:
            return data | {"size": size | {"module": 1}}
        return data

    def problems(self) -> Problems:
        if self.groups and self.sessions:
            yield "sessions", "cannot be combined with 'groups'. Give each a fleet of its own."
        elif not (self.groups or self.sessions):
            yield (), "needs 'sessions', or at least one group under 'groups'."
        for name in () if self.sessions else ("lost_load_cost", "chargers", "size"):
            if getattr(self, name) is not None:
                yield name, "needs 'sessions'."
        if self.has_minimum and self.device_count() > limits.VEHICLES:
            yield "groups", f"has more than the limit of {limits.VEHICLES} vehicles with a minimum power."

    def structural_keys(self) -> set[str]:
        return {"chargers"}

    @property
    def counts_chargers(self) -> bool:
        return self.chargers is not None or self.size is not None

    def read_table(self, reader: SeriesReader, timeline: Timeline) -> SessionTable | None:
        if self.sessions is None:
            return None
        try:
            table = read_sessions(self.sessions, reader, timeline)
        except StudyError as error:
            raise StudyError(*(self._placed(fault) for fault in error.faults)) from None
        if found := list(session_problems(self, table)):
            raise StudyError(*(Fault(text, ("sessions",)) for text in found))
        return table

    def _placed(self, fault: Fault) -> Fault:
        """A fault in rows that stand in the study belongs to their line there."""
        if self.sessions and self.sessions.rows and fault.file:
            return Fault(f"is wrong. {fault.message}", ("sessions", "rows", max((fault.line or 1) - 1, 0)))
        return replace(fault, key=("sessions",))

    def profiles(self, timeline: Timeline) -> dict[str, Array]:
        return {"sessions": self._table.mean_power(timeline)} if self.sessions else {}

    def needs(self) -> list[str]:
        return [self.charge.source or self.carrier] if self.sessions else []

    def supplies(self) -> list[str]:
        emptied = any(group.final_level is not None for group in self.groups.values())
        return [self.carrier] if emptied or self.charge.source not in (None, self.carrier) else []

    def connected_carriers(self) -> list[str]:
        return list(dict.fromkeys([*super().connected_carriers(), self.charge.source or self.carrier]))

    def device_count(self) -> int:
        if self._table is not None:
            return int(self._table.most_at_once) // (1 if self.discharge.max else _BAYS_PER_BATTERY) + 1
        return sum(group.count for group in self.groups.values()) if self.has_minimum else len(self.groups)

    def warnings(self) -> Iterator[str]:
        if warning := self.round_trip_warning():
            yield warning

    def horizon_warnings(self, time: TimeMode) -> Iterator[tuple[Key, str]]:
        for name, group in self.groups.items():
            if group.visit and (warning := time.cut_visits(stays(time.timeline.horizon, group.visit))):
                yield ("groups", name, "visit"), warning
        if (table := self._table) is not None:
            yield from ((("sessions",), warning) for warning in session_warnings(self, table))
            shares = time.session_shares(table)
            if cut := [table.title(at, time.timeline) for at in np.flatnonzero((shares > 0) & (shares < 1 - 1e-9))]:
                rule = "Each needs the share of its energy that its time inside is of its stay"
                yield ("sessions",), f"has {len(cut):,} that the horizon cuts. {rule}: {first_few(cut, 3)}."

    def uncertain_range(self, path: Key, low: float, high: float) -> tuple[float, float]:
        if self.sessions and path[-1] in ("min", "max") and path[0] != "reserve":
            raise ValueError("cannot be uncertain in a fleet with 'sessions'. Its 'availability' can.")
        if path[-1] == "count" and self.has_minimum:
            raise ValueError("cannot be uncertain, because each vehicle has a minimum power. Remove the fleet's 'min'.")
        return self.groups[str(path[1])].range_of_level(path[-1], low, high) if path[0] == "groups" else (low, high)

    def level_at_start(self, name: str, plan: xr.Dataset) -> float | None:
        """Visitors count if they are there in the first step."""
        if self.sessions or "period" in plan.dims:
            return None
        return sum(
            group.count * group.energy(group.first_level)
            for label, group in self.groups.items()
            if not group.visit or any(plan[f"{name}.{own}.level"].isel(time=0).any() for own in self.labels(label))
        )

    def level_goal(self, rule: str, short: bool, units: Units) -> str | None:
        group = self.groups.get(rule)
        return group.goal(short, units, drained=not is_zero(group.trip_energy)) if group else None

    def state_keys(self, name: str, state: State) -> Iterator[tuple[str, Any]]:
        """A group starts at the mean of its vehicles. Visits and sessions arrive as their own keys say."""
        for label, group in self.groups.items():
            levels = [] if group.visit else [state.last(f"{name}.{own}.level") for own in self.labels(label)]
            if levels and None not in levels and group.count:
                level = levels[0] if any(isinstance(own, str) for own in levels) else sum(levels) / group.count
                yield from ((f"groups.{label}.{key}", value) for key, value in group.level_keys(level))

    def decided_ahead(self, ahead: Collection[str]) -> Iterator[tuple[str, str, Key]]:
        yield from [("reserve", "hold in reserve", ("reserve", "price"))] * bool(self.reserve)

    def labels(self, name: str) -> list[str]:
        """What the results call the batteries of a group."""
        return [f"{name}.{number + 1}" for number in range(self.groups[name].count)] if self.has_minimum else [name]

    def build(self, model: HubModel) -> None:
        """The hub sees the sum of all vehicles, which is at most `shared_power` in each direction."""
        if self.sessions:
            chargers = Rating.of(model, self, self.chargers, self.size, "chargers")
            parts = [add_sessions(model, self, self._table, chargers)]
        else:
            parts = [self._add_batteries(model, batch) for batch in self._batches(model.timeline)]
        shared = Rating.of(model, self, self.shared_power, self.power_size, "power", "power_size")
        if not parts:
            return
        charge, discharge = added(part.charge for part in parts), added(part.discharge for part in parts)
        most_in, most_out = (np.minimum(sum(part.most[side] for part in parts), shared.largest()) for side in (0, 1))
        charging, discharging = self.share_roles(keeps_energy=True)
        model.use(self, "charge", self.charge.source or self.carrier, charge, most_in, "storage", charging)
        model.supply(self, "discharge", self.carrier, discharge, most_out, "storage", discharging)
        model.pay(self, "cycling", self.cycling_cost, charge + discharge)
        if self.reserve:
            held = add_reserve(model, self, "reserve", self.reserve, self.working)
            rooms = [-part.headroom for part in parts if part.headroom is not None]
            model.require(self, "reserve", added([held, *rooms]) <= 0)
            discharge = discharge + held
        if self.shared_power is not None or self.power_size:
            for name, flow in (("charge", charge), ("discharge", discharge)):
                if flow.nterm:
                    model.require(self, f"shared_{name}", flow - shared.value() <= 0)

    def _batches(self, timeline: Timeline) -> list[_Batch]:
        kinds = defaultdict(list)
        for name, group in self.groups.items():
            kind = "visiting" if group.visit else (group.final_level is None, self._cycle(group, timeline))
            if self.labels(name):
                kinds[kind if len(self.groups) > _MOST_SEPARATE_GROUPS else name].append(name)
        return [_Batch(self, names) for names in kinds.values()]

    def _cycle(self, group: Group, timeline: Timeline) -> float:
        """The hours in which a group can be expected to make up for what it loses."""
        if is_zero(group.trip_energy) and is_zero(self.standing_loss):
            return 0.0
        if self.may_be_out or not all(isinstance(window, Daily) for window in group.away):
            return math.inf
        if not group.away:
            return 0.0
        return math.inf if self._clock_change_moves_recharging(group, timeline) else 24.0

    def _clock_change_moves_recharging(self, group: Group, timeline: Timeline) -> bool:
        """Whether a clock change shifts the days' ends into a trip, or into the time that is needed to recharge."""
        clock = timeline.clock_times(timeline.edges).as_unit("s").asi8
        if not np.ptp(clock - timeline.edges):
            return False
        rate = np.inf if self.charge.max is None else np.min(group.energy(self.charge.max) * self.charge.efficiency)
        recharging = len(group.away) * float(np.max(group.energy(group.trip_energy))) / max(float(rate), 1e-9)
        day_starts = clock[0] % (24 * HOUR) / HOUR
        windows = [window for window in group.away if isinstance(window, Daily)]
        return any((day_starts + 1 - w.start) % 24 < w.end - w.start + recharging + 2 for w in windows)

    def _add_batteries(self, model: HubModel, batch: _Batch) -> Plugged:
        """Each is a storage that trips drain, or whose level is set anew at each arrival."""
        timeline, prefix, over = model.timeline, f"{batch.name}.", {"vehicle": len(batch.labels)}
        count = 1 if self.has_minimum else batch.each(lambda group: group.count)
        capacity, keep = batch.each(lambda group: group.capacity), retention(self.standing_loss, model.hours)[0]
        floor, initial, final = (
            batch.each(lambda group, level=level: group.energy(getattr(group, level))) * count  # type: ignore[misc]
            for level in ("min_level", "first_level", "last_level")
        )
        visits, drain = None, 0.0
        if batch.groups[0].visit:
            visits = Visits.of(timeline, [stays(timeline.horizon, group.visit) for group in batch.groups])
            presence = visits.presence
            over |= {"part": presence.sizes["part"]} if "part" in presence.dims else {}
        else:
            presence = batch.each(lambda group: timeline.cut(1 - timeline.coverage(group.away)))
            trips = batch.each(lambda group: timeline.cut(trips_per_hour(timeline.horizon, group.away)))
            drain = batch.each(lambda group: group.energy(group.trip_energy)) * count * trips
        battery, open_share = Rating(model, self, capacity), presence * self.available(timeline)
        charge, discharge = add_ports(model, self, prefix, self, battery, open_share, count, over=over)

        if visits:
            here = presence > 0
            low = np.maximum(floor, final * visits.leaves) * here
            level = model.variable(self, f"{prefix}level", low, capacity * count * here, over=over)
            before = model.time.level_on_visits(self, level, visits, initial, final, keep)
        else:
            level = model.variable(self, f"{prefix}level", floor, capacity * count, over=over)
            returns = batch.groups[0].final_level is None
            rules = Level(
                initial,
                None if returns else final,
                returns,
                keep,
                cycle=self._cycle(batch.groups[0], timeline),
                ends_in_bounds=True,
                needed=None if is_zero(drain) else self._needed(batch, timeline, floor, count, keep),
            )
            before = model.time.previous_level(self, level, rules)
        stored = level_after(model, self, before, charge, discharge, drain)
        stored = model.with_slack(
            self, f"{prefix}level", stored, LEVEL_SLACK_WEIGHT, parts=batch.names, deadlines=visits and visits.leaves
        )
        model.require(self, f"{prefix}level", stored - level == 0)
        self._record(model, batch, charge, discharge, level)
        headroom, own = None, _batteries(charge)
        if self.reserve:
            throughout = (presence == 1) * 1.0
            most = discharge.upper * throughout
            headroom = vehicle_headroom(model, self, prefix, most, discharge, level - floor * throughout).sum(own)
        return Plugged(charge.sum(own), discharge.sum(own), (charge.upper.sum(own), discharge.upper.sum(own)), headroom)

    def _needed(self, batch: _Batch, timeline: Timeline, floor: Any, count: Any, keep: Any) -> Any:
        """The level that finishes a trip which is under way, through the standing losses of its remaining steps."""
        trips, steps = (
            batch.each(lambda group, at=at: timeline.cut(rest_of_trips(timeline.horizon, group.away)[at]))  # type: ignore[misc]
            for at in (0, 1)
        )
        return (floor + batch.each(lambda group: group.energy(group.trip_energy)) * count * trips) / keep**steps

    def _record(self, model: HubModel, batch: _Batch, charge: Any, discharge: Any, level: Any) -> None:
        quantities = {"charge": charge, "discharge": discharge, "level": last_part(level)}
        if "part" in level.dims:
            quantities |= {"charge": charge.sum("part"), "discharge": discharge.sum("part")}
            quantities["departed_level"] = level.isel(part=slice(1, None)).sum("part")
        for quantity, expression in quantities.items():
            unit, names = "energy" if quantity.endswith("level") else "power", [f"{b}.{quantity}" for b in batch.labels]
            model.record_vehicles(self, names, expression, unit, level.name if quantity == "level" else "")

    def audit_plan(self, sheet: AuditSheet) -> None:
        available = self.audited_offer(sheet)[1]
        shared = audit_size(sheet, self, self.power_size, self.shared_power, "power_size")
        parts = [
            part
            for name, group in self.groups.items()
            for part in audit_vehicles(sheet, self, group, self.labels(name), available)
        ]
        if self.sessions:
            chargers = audit_size(sheet, self, self.size, self.chargers)
            parts = [audit_sessions(sheet, self, self._table, available, chargers)]
        if parts:
            charge, discharge, room = map(sum, zip(*parts))
            audit_exchange(sheet, self, charge, discharge, keeps_energy=True)
            held = audit_reserve(sheet, self, self.reserve, "reserve")
            sheet.at_most(self.name, "the vehicles' headroom", held, room)
            sheet.at_most(self.name, "the shared power", np.maximum(charge, discharge + held), shared)


def _batteries(flow: Any) -> list[str]:
    return [dim for dim in ("vehicle", "part") if dim in flow.dims]
