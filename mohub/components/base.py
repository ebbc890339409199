"""What every component has."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import xarray as xr
from pydantic import PrivateAttr

from mohub.components.catalogue import Catalogue
from mohub.components.fuel_factors import FuelFactors
from mohub.errors import Key
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner, Place
from mohub.modelling.sizes import Existing
from mohub.modelling.time import TimeMode
from mohub.schema import Factors, Name, Quantity, Section, Total, Value, Windows, key
from mohub.series.reader import SeriesReader
from mohub.series.spec import Units
from mohub.series.state import State
from mohub.series.timeline import Array, Timeline
from mohub.verification.sheet import AuditSheet

TYPES: dict[str, type[Component]] = {}
_Class = TypeVar("_Class", bound="type[Component]")


def register_component(name: str) -> Callable[[_Class], _Class]:
    """A class decorator that lets studies use a component under this `type`."""

    def register(kind: _Class) -> _Class:
        TYPES[name] = kind
        return kind

    return register


@dataclass(frozen=True)
class OperatingRegion:
    """Polygons of `[y, x]` corners, in which the quantities `y` and `x` of the results must lie."""

    zones: list[Array]
    y: str
    x: str


class Component(Section):
    """A part of a hub. Its fields are study keys, and its methods are all that other layers know of it.

    Only `build` is required. By the time it runs, series and uncertain values in the fields are labelled arrays.
    """

    type: str = key(..., "Which kind of component.")
    hub: Name | None = key(None, "The hub that it is part of, where there are several.")
    node: Name | None = key(None, "In place of `hub`: the node of its carriers' networks that it is connected to.")
    _name: str = PrivateAttr("")
    _working: Any = PrivateAttr(1.0)
    _table: Any = PrivateAttr(None)
    _fitted: Any = PrivateAttr(None)

    @property
    def name(self) -> str:
        return self._name

    @property
    def working(self) -> Any:
        """One, or zero in the scenarios and steps of a forced outage."""
        return self._working

    def place(self, carrier: str) -> str:
        """The balance that this component's carrier belongs to."""
        return Place(carrier, self.hub or self.node)

    # For its own data

    def read_table(self, reader: SeriesReader, timeline: Timeline) -> Any:
        """Data that is no series, such as charging sessions. With its series in place, it has that as `_table`.

        Raises:
            StudyError: With keys that go on from the component's name.
        """
        return None

    def fit_to_scenarios(self, timeline: Timeline, probabilities: Array) -> Any:
        """What it takes from the scenarios that are planned on. It keeps that as `_fitted`, also on other scenarios."""
        return None

    def profiles(self, timeline: Timeline) -> dict[str, Array]:
        """By key, what varies in time and is no series or window. Typical periods are chosen on it too."""
        return {}

    # For the checks of a study

    def supplies(self) -> list[str]:
        """The carriers that it is a source of. A store is no source of its own carrier."""
        return []

    def needs(self) -> list[str]:
        """The carriers that it draws."""
        return []

    def connected_carriers(self) -> list[str]:
        """Every carrier that it exchanges, for which it needs a place in that carrier's network."""
        own = getattr(self, "carrier", None)
        return list(dict.fromkeys([*([own] if own else []), *self.supplies(), *self.needs()]))

    def runs_without_supply(self) -> bool:
        """Whether a study may leave what it `needs` without any source."""
        return getattr(self, "lost_load_cost", None) is not None

    def can_take_turns(self) -> bool:
        """Whether `exclusive` may name it."""
        return True

    def is_supply_point(self) -> bool:
        """Whether it stands for a wider grid. Such components are a network's stations."""
        return False

    def has_tariff(self) -> bool:
        """Whether its bill has more than prices for energy, so that the results show it by month."""
        return False

    def device_count(self) -> int:
        """How many devices have variables of their own, which the model's size follows from."""
        return 1

    def closing_key(self) -> Key | None:
        """The key that lets the plan close it, if it has one."""
        return None

    def calendar_keys(self) -> Iterator[Key]:
        """The keys that name weekdays or months, which a horizon without dates lacks."""
        yield from ()

    def fuel_factors(self) -> Iterator[FuelFactors]:
        """The emission factors on each carrier that it brings into the hub or uses up, for the check of fuels."""
        yield from ()

    def warnings(self) -> Iterator[str]:
        """Sentences, each going on from the component's name, on data that is allowed but doubtful."""
        yield from ()

    def horizon_warnings(self, time: TimeMode) -> Iterator[tuple[Key, str]]:
        """Keys that the horizon does not fit, each with a sentence that goes on from its path."""
        yield from ()

    def uncertain_range(self, path: Key, low: float, high: float) -> tuple[float, float]:
        """The values that a key may take in a scenario, given those that the schema allows.

        Raises:
            ValueError: The key cannot be uncertain. The message goes on from its path.
        """
        return low, high

    # For planning a day

    def state_keys(self, name: str, state: State) -> Iterator[tuple[str, Any]]:
        """Dotted keys, with values, that start the component of this name in a state."""
        yield from ()

    def decided_ahead(self, ahead: Collection[str]) -> Iterator[tuple[str, str, Key]]:
        """Each quantity that is fixed before the scenario is known, with what to do and the key of any price.

        `ahead` is as `uncertainty.decide_ahead`.
        """
        yield from ()

    def known_on_the_day(self) -> Iterator[Key]:
        """The keys whose values for a whole day are known once it begins, even if they are uncertain before."""
        yield from ()

    # For the model

    def build(self, model: HubModel) -> None:
        """Add the variables, rows, flows and accounts."""
        raise NotImplementedError

    def level_goal(self, rule: str, short: bool, units: Units) -> str | None:
        """What a level cannot do if the rule of this name is missed, as in "reach 80 kWh"."""
        return None

    # For the results

    def finish(self, results: xr.Dataset, timeline: Timeline) -> None:
        """Put true values in place of any that the model only bounds."""

    def billed(self, results: xr.Dataset, timeline: Timeline) -> Iterator[tuple[str, Array]]:
        """If it sends a bill: each kind of cost in a plan, by scenario and real step."""
        yield from ()

    def audit_plan(self, sheet: AuditSheet) -> None:
        """Check a plan against the component's keys. Flows and accounts that it leaves out are taken as stored."""

    def unit_of_key(self, path: Key, units: Units) -> str:
        """The unit of a series that a key uses."""
        name = str(path[-1])
        if path[-2:-1] == ("emissions",):
            return f"kg/{units.energy}"
        if name.endswith(("price", "cost")) or name in ("band", "surcharge"):
            return f"{units.currency}/{units.energy}"
        if name.endswith("level") or name == "capacity":
            return units.energy
        return units.power if name in ("profile", "max", "max_import", "max_export") else "1"

    def level_at_start(self, name: str, plan: xr.Dataset) -> float | None:
        """The energy that it holds before the first step, at which the report's chart of levels begins."""
        return None

    def operating_region(self, sizes: Mapping[str, float]) -> OperatingRegion | None:
        """What the report draws its operating points in. `sizes` holds its own, by their keys."""
        return None


class Equipment(Component):
    availability: Annotated[Any, Quantity(0, 1, series=True)] = key(1.0, "Scales the maximum.")
    outages: Windows = key((), "Windows with availability 0, known beforehand.")

    @property
    def may_be_out(self) -> bool:
        """Whether it is less available in some steps than in others."""
        return bool(self.outages) or any(isinstance(share, xr.DataArray) for share in (self.availability, self.working))

    def planned(self, timeline: Timeline) -> Any:
        """The share of the maximum that is on offer, forced outages apart."""
        return (
            self.availability * timeline.cut(1 - timeline.coverage(self.outages)) if self.outages else self.availability
        )

    def available(self, timeline: Timeline) -> Any:
        """The same with forced outages."""
        return self.planned(timeline) * self.working

    def audited_offer(self, sheet: AuditSheet) -> tuple[Any, Any]:
        """`planned` and `available` by the audit's own calendar."""
        planned = sheet.data(self.availability) * (1 - sheet.share_in(self.outages))
        return planned, planned * sheet.data(self.working)


class Plant(Equipment):
    existing: Existing | None = key(None, "The upkeep of the capacity that is there already, and when that closes.")
    catalogue: Catalogue | None = key(None, "Real models to choose among.")

    def closing_key(self) -> Key | None:
        return ("existing", "may_close") if isinstance(self.existing, Existing) and self.existing.is_closable else None

    def rated_key(self) -> Key:
        """The path of the key that has the existing capacity, which `size` adds to."""
        return ("capacity",)

    @classmethod
    def units_run_as_one(cls, keys: Mapping[str, Any]) -> bool:
        """Whether several units of a catalogue's model, with these keys as written, are the same as a larger one."""
        return False

    @classmethod
    def size_of_model(cls, keys: Mapping[str, Any]) -> float | None:
        """The size of one unit, if these keys imply it."""
        return None


class Priced(Section):
    cost: Value = key(0.0, "For each unit of energy.")
    emissions: Factors = key({}, "Pollutant → kg for each unit of energy.")
    total: Total | None = key(None, "Limits on the energy.")

    def price_flow(self, model: HubModel, owner: Owner, name: str, flow: Any, path: str = "") -> None:
        """Book a flow's cost and emissions, and limit its total. `path` leads from the owner's keys to these."""
        model.pay(owner, "operation", self.cost, flow)
        model.emit(owner, self.emissions, flow)
        if self.total:
            key = f"components.{owner.name}.{path}total"
            model.time.limit_sum(owner, f"{name}_total", flow * model.hours, self.total, key=key)

    def audit_priced(self, sheet: AuditSheet, owner: Owner, flow: Array) -> None:
        sheet.pay(owner, "operation", self.cost, flow)
        sheet.emit(owner, self.emissions, flow)
        sheet.within_total(owner.name, "the total", self.total, flow * sheet.hours)
