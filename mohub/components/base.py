"""What every component has."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Annotated, Any, TypeVar

import xarray as xr
from pydantic import PrivateAttr

from mohub.modelling.hub_model import HubModel, Owner
from mohub.modelling.totals import Total, limit_total
from mohub.schema import Factors, Name, Quantity, Section, Value, Windows, key
from mohub.series.timeline import Timeline

TYPES: dict[str, type[Component]] = {}
_Class = TypeVar("_Class", bound="type[Component]")


def register_component(name: str) -> Callable[[_Class], _Class]:
    """A class decorator that lets studies use a component under this `type`."""

    def register(kind: _Class) -> _Class:
        TYPES[name] = kind
        return kind

    return register


class Component(Section):
    """Fields are study keys. By the time `build` runs, series and uncertain values in them are labelled arrays."""

    type: str = key(..., "Which kind of component.")
    hub: Name | None = key(None, "The hub that it is part of, where there are several.")
    node: Name | None = key(None, "In place of `hub`: the node of its carriers' networks that it is connected to.")
    _name: str = PrivateAttr("")
    _working: Any = PrivateAttr(1.0)

    @property
    def name(self) -> str:
        return self._name

    @property
    def working(self) -> Any:
        """One, or zero in the scenarios and steps of a forced outage."""
        return self._working

    def place(self, carrier: str) -> str:
        """The balance that this component's carrier belongs to."""
        site = self.hub or self.node
        return carrier if site is None else f"{carrier}@{site}"

    def supplies(self) -> list[str]:
        """The carriers that it is a source of. A store is no source of its own carrier."""
        return []

    def needs(self) -> list[str]:
        """The carriers that it draws."""
        return []

    def warnings(self) -> Iterator[str]:
        """Sentences, each going on from the component's name, on data that is allowed but doubtful."""
        yield from ()

    def build(self, model: HubModel) -> None:
        raise NotImplementedError

    def finish(self, results: xr.Dataset, timeline: Timeline) -> None:
        """Put true values in place of any that the model only bounds."""


class Equipment(Component):
    availability: Annotated[Any, Quantity(0, 1, series=True)] = key(1.0, "Scales the maximum.")
    outages: Windows = key((), "Windows with availability 0, known beforehand.")

    def planned(self, timeline: Timeline) -> Any:
        """The share of the maximum that is on offer, forced outages apart."""
        return (
            self.availability * timeline.cut(1 - timeline.coverage(self.outages)) if self.outages else self.availability
        )

    def available(self, timeline: Timeline) -> Any:
        return self.planned(timeline) * self.working


class Priced(Section):
    cost: Value = key(0.0, "For each unit of energy.")
    emissions: Factors = key({}, "Pollutant → kg for each unit of energy.")
    total: Total | None = key(None, "Limits on the energy.")

    def price_flow(self, model: HubModel, owner: Owner, name: str, flow: Any) -> None:
        model.pay(owner, "operation", self.cost, flow)
        model.emit(owner, self.emissions, flow)
        limit_total(model, owner, name, self.total, flow, model.hours)
