"""The keys of a fleet, from which the equations of its groups and of its charging sessions are written."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mohub import limits
from mohub.components.outputs import Reserve
from mohub.components.storage import Levels
from mohub.components.stores import Store
from mohub.modelling.arithmetic import is_zero, own_dims
from mohub.modelling.hub_model import HubModel
from mohub.modelling.sizes import Size
from mohub.schema import Amount, Count, Name, NonNegative, NonNegativeValue, Problems, Windows, key
from mohub.series.sessions import Sessions

# So many bays that only charge take as much memory as one battery.
_BAYS_PER_BATTERY = 3


class Group(Levels):
    """A group of identical vehicles. The capacity and the states of charge are those of one vehicle."""

    count: Count = key(1, "The number of vehicles in the group.")
    away: Windows = key(
        (), "Time windows in which the vehicles are away on a trip, and can neither charge nor discharge."
    )
    trip_energy: Amount = key(
        0.0,
        "The energy that one vehicle uses on each trip, evenly over its window, in the study's energy unit or as a "
        "share of the capacity.",
    )
    visit: Windows = key(
        (),
        "In place of `away`: time windows in which the vehicles are plugged in. Each time they arrive with "
        "`initial_level` and leave with at least `final_level`. Windows that touch are two visits. A visit that the "
        "horizon's end cuts short must only keep its `initial_level`.",
    )

    def problems(self) -> Problems:
        yield from self.level_problems(self.capacity, True)
        if self.away and self.visit:
            yield "visit", "cannot be combined with 'away'."
        if not is_zero(self.trip_energy) and not self.away:
            yield "trip_energy", "needs 'away', the windows of the trips."


class FleetKeys(Store):
    """The keys of a `Fleet`, with their checks."""

    groups: dict[Name, Group] = key({}, "Groups of identical vehicles: name → their number, battery and trips.")
    sessions: Sessions | None = key(
        None,
        "In place of `groups`: a table or timetable of charging sessions, each with its arrival, departure and energy.",
    )
    lost_load_cost: NonNegativeValue = key(
        None,
        "The value of lost load, in currency per unit of energy that a session falls short. Without it, all sessions "
        "must be served in full.",
    )
    chargers: Count = key(
        None,
        "The number of chargers (charge points): the most sessions that draw or give power at once. By default there "
        "is no limit, and with `size` it is 0.",
    )
    charger_sharing: bool = key(
        False,
        "Let vehicles take turns on a charger within a step. That needs no binary variables, so it solves much faster.",
    )
    size: Size | None = key(None, "Let the optimiser add an integer number of `chargers`.")
    shared_power: NonNegative = key(
        None,
        "The limit on the total charging power of all vehicles, and on their total discharging power, in the study's "
        "power unit. By default there is none, and with `power_size` it is 0.",
    )
    power_size: Size | None = key(None, "Let the optimiser add to `shared_power`, in the study's power unit.")
    reserve: Reserve | None = key(
        None, "Sell as operating reserve the unused discharge power of vehicles that are plugged in for a whole step."
    )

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
        """Whether the number of chargers is limited or sized."""
        return self.chargers is not None or self.size is not None

    def device_count(self) -> int:
        if self._table is not None:
            return int(self._table.most_at_once) // (1 if self.discharge.max else _BAYS_PER_BATTERY) + 1
        return sum(group.count for group in self.groups.values()) if self.has_minimum else len(self.groups)

    def labels(self, name: str) -> list[str]:
        """What the results call a group's batteries: one for each vehicle if they have a minimum power, else one."""
        return [f"{name}.{number + 1}" for number in range(self.groups[name].count)] if self.has_minimum else [name]

    def vehicle_headroom(self, model: HubModel, prefix: str, most: Any, discharge: Any, above_floor: Any) -> Any:
        """Each vehicle's part of the reserve: part + discharge ≤ `most`, backed by its level for the duration.

        `most` is zero unless the vehicle is there throughout the step. The parts may differ between scenarios.
        """
        assert self.reserve is not None
        part = model.variable(self, f"{prefix}reserve_part", 0, most, over=own_dims(discharge))
        model.require(self, f"{prefix}reserve_headroom", part + discharge <= discharge.upper)
        backing = part * (self.reserve.duration / self.discharge.efficiency)
        model.require(self, f"{prefix}reserve_energy", backing - above_floor <= 0)
        return part


@dataclass(frozen=True)
class Plugged:
    """What some vehicles draw and give back in each step, the most that each could be, and their reserve."""

    charge: Any
    discharge: Any
    most: tuple[Any, Any]
    headroom: Any = None
