"""A fleet of vehicles: what its groups or its charging sessions exchange with the hub."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mohub.components.base import register_component
from mohub.components.fleet_keys import FleetKeys
from mohub.components.sessions import add_sessions, session_problems, session_warnings
from mohub.components.vehicle_groups import add_groups
from mohub.errors import Fault, Key, StudyError, first_few
from mohub.modelling.arithmetic import added, is_zero
from mohub.modelling.hub_model import HubModel
from mohub.modelling.sizes import Rating
from mohub.modelling.time import TimeMode
from mohub.series.intervals import stays
from mohub.series.reader import SeriesReader
from mohub.series.session_reader import read_sessions
from mohub.series.sessions import SessionTable
from mohub.series.spec import Units
from mohub.series.state import State
from mohub.series.timeline import Array, Timeline
from mohub.verification.plants import audit_reserve, audit_size
from mohub.verification.sessions import audit_sessions
from mohub.verification.sheet import AuditSheet
from mohub.verification.stores import audit_exchange, audit_vehicles


@register_component("fleet")
class Fleet(FleetKeys):
    """A fleet of electric or hydrogen vehicles, each a storage while parked: smart charging and vehicle-to-grid (V2G).

    With no `min` power a group acts as one battery, so its `count` may be uncertain. `charge` and `discharge` are those
    of one vehicle. Sessions discharge only if `discharge` has a `max`.
    """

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
        return [self.source] if self.sessions else []

    def supplies(self) -> list[str]:
        emptied = any(group.final_level is not None for group in self.groups.values())
        return [self.carrier] if emptied or self.source != self.carrier else []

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
        """The sum over all groups, or None with sessions. Visitors count if they are there in the first step."""
        if self.sessions:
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

    def build(self, model: HubModel) -> None:
        """The hub sees the sum of all vehicles, which is at most `shared_power` in each direction."""
        if self.sessions:
            chargers = Rating.of(model, self, self.chargers, self.size, "chargers")
            parts = [add_sessions(model, self, self._table, chargers)]
        else:
            parts = add_groups(model, self)
        shared = Rating.of(model, self, self.shared_power, self.power_size, "power", "power_size")
        if not parts:
            return
        charge, discharge = added(part.charge for part in parts), added(part.discharge for part in parts)
        most_in, most_out = (np.minimum(sum(part.most[side] for part in parts), shared.largest()) for side in (0, 1))
        self.exchange(model, charge, discharge, (most_in, most_out), keeps_energy=True)
        if self.reserve:
            held = self.reserve.sell(model, self)
            rooms = [-part.headroom for part in parts if part.headroom is not None]
            model.require(self, "reserve", added([held, *rooms]) <= 0)
            discharge = discharge + held
        if self.shared_power is not None or self.power_size:
            for name, flow in (("charge", charge), ("discharge", discharge)):
                if flow.nterm:
                    model.require(self, f"shared_{name}", flow - shared.value() <= 0)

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
