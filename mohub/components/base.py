"""The base class of components, whose hooks are all that other layers use, and the registry of their types."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import xarray as xr
from pydantic import PrivateAttr

from mohub.errors import Key
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Place
from mohub.modelling.time import TimeMode
from mohub.schema import Name, Section, key
from mohub.series.reader import SeriesReader
from mohub.series.spec import Units
from mohub.series.state import State
from mohub.series.timeline import Array, Timeline
from mohub.verification.sheet import AuditSheet

TYPES: dict[str, type[Component]] = {}
_Class = TypeVar("_Class", bound="type[Component]")


@dataclass(frozen=True)
class FuelFactors:
    """The emission factors on a carrier's way into the hub, or on its way through a burner.

    Attributes:
        carrier: None for a fuel that is no carrier of the study.
        factors: By pollutant.
        burns: Whether the component uses the carrier up. Otherwise it is a source of it.
        is_fuel: Whether the carrier must be a fuel, whatever it is called.
        left_out: Any use of the fuel that the factors do not cover, in words.
    """

    carrier: str | None
    factors: Mapping[str, Any]
    burns: bool
    is_fuel: bool = False
    left_out: str | None = None


def register_component(name: str) -> Callable[[_Class], _Class]:
    """Make a class decorator that lets studies use a subclass of `Component`.

    Args:
        name: What studies give as the component's `type`. It replaces any type that has this name.

    Returns:
        The decorator, which returns the class unchanged.
    """

    def register(kind: _Class) -> _Class:
        TYPES[name] = kind
        return kind

    return register


@dataclass(frozen=True)
class OperatingRegion:
    """The feasible operating region of a unit in the plane of two of its quantities, for the report.

    Attributes:
        zones: Polygons of `[y, x]` corners, in one of which the operating point must lie.
        y: The name in the results of the quantity on the vertical axis, such as `power`.
        x: That of the quantity on the horizontal axis, such as `heat`.
    """

    zones: list[Array]
    y: str
    x: str


class Component(Section):
    """A part of a hub. Its fields are study keys, and its methods are all that other layers know of it.

    Only `build` is required. By the time it runs, series and uncertain values in the fields are labelled arrays.
    """

    type: str = key(..., "The kind of component, such as `storage` or `converter`.")
    hub: Name | None = key(None, "The hub that the component is part of, in a study with several `hubs`.")
    node: Name | None = key(
        None, "In place of `hub`: the node of its carriers' networks that the component is connected to."
    )
    _name: str = PrivateAttr("")
    _working: Any = PrivateAttr(1.0)
    _table: Any = PrivateAttr(None)
    _fitted: Any = PrivateAttr(None)

    @property
    def name(self) -> str:
        """Its name under `components`, with which its quantities in the results begin."""
        return self._name

    @property
    def working(self) -> Any:
        """One, or zero in the scenarios and steps of a forced outage."""
        return self._working

    def place(self, carrier: str) -> str:
        """Name the energy balance that one of the component's flows enters.

        Args:
            carrier: The flow's energy carrier.

        Returns:
            The carrier, or `carrier@site` if the component has a `hub` or a `node`.
        """
        return Place(carrier, self.hub or self.node)

    # For its own data

    def read_table(self, reader: SeriesReader, timeline: Timeline) -> Any:
        """Read data that is no time series, such as charging sessions.

        Args:
            reader: Opens the study's files, relative to its folder.
            timeline: The time steps of the horizon.

        Returns:
            Anything, which the component has as `_table` once its series are in place. By default it is None.

        Raises:
            StudyError: The data is bad. The keys of its faults go on from the component's name.
        """
        return None

    def fit_to_scenarios(self, timeline: Timeline, probabilities: Array) -> Any:
        """Derive data from the scenarios that are planned on, such as the price ranges of a bid curve.

        Args:
            timeline: The time steps of the horizon.
            probabilities: The probability of each planned scenario.

        Returns:
            Anything, which the component keeps as `_fitted`, also when it is evaluated on other scenarios. By default
                it is None.
        """
        return None

    def profiles(self, timeline: Timeline) -> dict[str, Array]:
        """Give what varies in time and is no series or window, so that representative periods are clustered on it too.

        Args:
            timeline: The time steps of the horizon.

        Returns:
            By key, an array with a value for each step. By default there are none.
        """
        return {}

    # For the checks of a study

    def supplies(self) -> list[str]:
        """The energy carriers that it is a source of; by default none. A storage is no source of its own carrier."""
        return []

    def needs(self) -> list[str]:
        """The energy carriers that it draws, each of which must have a source; by default none."""
        return []

    def connected_carriers(self) -> list[str]:
        """Every carrier that it exchanges, for which it needs a place in that carrier's network."""
        own = getattr(self, "carrier", None)
        return list(dict.fromkeys([*([own] if own else []), *self.supplies(), *self.needs()]))

    def runs_without_supply(self) -> bool:
        """Whether a study may leave what it `needs` without any source."""
        return getattr(self, "lost_load_cost", None) is not None

    def can_take_turns(self) -> bool:
        """Whether the study's `exclusive` may name it, in a group of which at most one runs at a time."""
        return True

    def is_supply_point(self) -> bool:
        """Whether it stands for an upstream grid. Such components are a network's stations."""
        return False

    def has_tariff(self) -> bool:
        """Whether its bill has more than prices for energy, so that the results show it by month."""
        return False

    def device_count(self) -> int:
        """The number of devices with variables of their own, from which the model's memory is estimated."""
        return 1

    def closing_key(self) -> Key | None:
        """The path of the key that lets the plan close (decommission) it, or None if it has none."""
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
        """Warn of keys that the horizon does not fit, such as a vehicle's visit that its end cuts short.

        Args:
            time: The time mode, with the horizon as its `timeline`.

        Yields:
            A key's path within the component, and a sentence that goes on from it. By default there are none.
        """
        yield from ()

    def uncertain_range(self, path: Key, low: float, high: float) -> tuple[float, float]:
        """Narrow the range of values that an uncertain key may take in a scenario.

        Args:
            path: The key's path within the component.
            low: The smallest value that the schema allows, in the key's unit.
            high: The largest value that the schema allows.

        Returns:
            The smallest and the largest value; by default those that were given.

        Raises:
            ValueError: The key cannot be uncertain. The message goes on from its path.
        """
        return low, high

    # For planning a day

    def state_keys(self, name: str, state: State) -> Iterator[tuple[str, Any]]:
        """Translate an initial state, such as a measured state of charge, into the component's own keys.

        Args:
            name: The component's name in the study.
            state: What is known of the hub up to the start of the horizon.

        Yields:
            A dotted key within the component, and its value. By default there are none.
        """
        yield from ()

    def decided_ahead(self, ahead: Collection[str]) -> Iterator[tuple[str, str, Key]]:
        """List its first-stage quantities, which are fixed before the scenario is known, for `decisions.csv`.

        Args:
            ahead: The study's `uncertainty.decide_ahead`.

        Yields:
            The quantity's name in the results, what to do in words, such as `buy`, and the path of the key with its
                price, which is empty if it has none. By default there are none.
        """
        yield from ()

    def known_on_the_day(self) -> Iterator[Key]:
        """The keys whose values for a whole day are known once it begins, even if they are uncertain before."""
        yield from ()

    # For the model

    def build(self, model: HubModel) -> None:
        """Add the component's variables, constraints, flows, costs and emissions. Every subclass implements this.

        Args:
            model: The model that is being built.
        """
        raise NotImplementedError

    def level_goal(self, rule: str, short: bool, units: Units) -> str | None:
        """Put into words what a state of charge cannot do, for the diagnosis of an infeasible study.

        Args:
            rule: The name of the constraint that is violated, as it was given to `HubModel.with_slack`.
            short: True if energy is lacking, and False if there is too much.
            units: The study's units.

        Returns:
            Words that go on from "cannot", as in "reach 80 kWh". By default None, as the rule is no level's.
        """
        return None

    # For the results

    def finish(self, results: xr.Dataset, timeline: Timeline) -> None:
        """Put true values in place of any that the model only bounds, such as a peak. By default it does nothing.

        Args:
            results: One plan's quantities, which are changed in place.
            timeline: The time steps of the horizon.
        """

    def billed(self, results: xr.Dataset, timeline: Timeline) -> Iterator[tuple[str, Array]]:
        """Itemise the bill that the component sends for a plan, if it is a market or the like.

        Args:
            results: One plan's quantities.
            timeline: The time steps of the horizon.

        Yields:
            A kind of cost, and its amounts in currency by scenario and real step. By default there are none.
        """
        yield from ()

    def audit_plan(self, sheet: AuditSheet) -> None:
        """Check a plan against the component's keys, independently of `build`.

        Flows and accounts that it leaves out are taken as stored. By default it checks nothing.

        Args:
            sheet: Holds the plan, and collects the violations.
        """

    def unit_of_key(self, path: Key, units: Units) -> str:
        """Give the unit of a time series that one of its keys uses, for the results and their charts.

        Args:
            path: The key's path within the component.
            units: The study's units.

        Returns:
            The unit as text, or `1` for a pure number. By default it follows from the key's name.
        """
        name = str(path[-1])
        if path[-2:-1] == ("emissions",):
            return f"kg/{units.energy}"
        if name.endswith(("price", "cost")) or name in ("band", "surcharge"):
            return f"{units.currency}/{units.energy}"
        if name.endswith("level") or name == "capacity":
            return units.energy
        return units.power if name in ("profile", "max", "max_import", "max_export") else "1"

    def level_at_start(self, name: str, plan: xr.Dataset) -> float | None:
        """Give the energy that it holds before the first step, at which the report's chart of levels begins.

        It is not asked with typical periods, each of which has a start of its own.

        Args:
            name: The component's name in the study.
            plan: One plan's quantities.

        Returns:
            The expected state of charge in the study's energy unit, or by default None, for no such point.
        """
        return None

    def operating_region(self, sizes: Mapping[str, float]) -> OperatingRegion | None:
        """Give the feasible operating region in which the report draws its operating points.

        Args:
            sizes: The capacities that the plan chose for it, by their keys, such as `size`.

        Returns:
            The region, or by default None, for no such chart.
        """
        return None
