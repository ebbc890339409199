"""The keys that several types of component share: availability, existing capacity, and a catalogue of models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import xarray as xr

from mohub.components.base import Component
from mohub.errors import Key
from mohub.modelling.sizes import Existing
from mohub.schema import (
    Count,
    Name,
    NonNegative,
    Positive,
    Problems,
    Quantity,
    Section,
    Windows,
    key,
)
from mohub.series.spec import TableOptions
from mohub.series.timeline import Timeline
from mohub.verification.sheet import AuditSheet


class Model(Section):
    """One equipment model of a catalogue.

    Beside these keys it may have any of the component's, nested or dotted, such as its `zones`.
    """

    size: Positive = key(
        None, "The capacity of one unit, as the component's `size` counts it. For a CHP unit it follows from the zones."
    )
    price: NonNegative = key(..., "The capital expenditure (CAPEX) for one unit, in currency.")
    count: Count = key(None, "The most units of this model that may be built; by default the catalogue's `count`.")
    upkeep: NonNegative = key(
        None, "The fixed operation and maintenance (O&M) cost, in currency for each unit and year."
    )
    lifetime: Positive = key(None, "The economic lifetime, in years; by default `size.lifetime`.")


class Catalogue(TableOptions):
    """A catalogue of discrete equipment models to choose among, which are called `NAME MODEL` in the results.

    The component's other keys hold for all of them. Its `size` needs no `max`, and gives such keys as `lifetime` and
    `grant`.
    """

    models: dict[Name, Model] = key(
        {},
        "The equipment models: name → its size, price and other keys. With a `file`, they add to its rows or change "
        "them.",
    )
    file: str | None = key(None, "The path of a table with a model in each row, its name first, and keys as headers.")
    columns: dict[str, Name] = key({}, "Key → the header of its column in `file`, where that differs from the key.")
    count: Annotated[Any, Quantity(1, whole=True)] = key(1, "The most units of each model that may be built.")
    units: Count = key(None, "The most units of all models together; by default there is no such limit.")
    at_most: Count = key(None, "The most different models that may be built; by default there is no such limit.")
    price_factor: NonNegative = key(
        1.0, "A factor on the prices of all models, as for a path of falling capital costs."
    )

    def problems(self) -> Problems:
        if not self.models:
            yield (), "needs 'models', or a 'file' with at least one."


class Equipment(Component):
    """A component that can be unavailable: derated, out for maintenance, or on forced outage."""

    availability: Annotated[Any, Quantity(0, 1, series=True)] = key(
        1.0, "The share of the maximum power that is available in each step, from 0 to 1 (derating)."
    )
    outages: Windows = key((), "Time windows of planned outages, such as maintenance, in which the availability is 0.")

    @property
    def may_be_out(self) -> bool:
        """Whether it is less available in some steps than in others."""
        return bool(self.outages) or any(isinstance(share, xr.DataArray) for share in (self.availability, self.working))

    def planned(self, timeline: Timeline) -> Any:
        """The share of the maximum that is known beforehand to be on offer, by `availability` and `outages`."""
        if not self.outages:
            return self.availability
        return self.availability * timeline.cut(1 - timeline.coverage(self.outages))

    def available(self, timeline: Timeline) -> Any:
        """The share that is on offer after forced outages too, which may differ by scenario."""
        return self.planned(timeline) * self.working

    def audited_offer(self, sheet: AuditSheet) -> tuple[Any, Any]:
        """`planned` and `available` by scenario and real step, worked out again on the audit's own calendar."""
        planned = sheet.data(self.availability) * (1 - sheet.share_in(self.outages))
        return planned, planned * sheet.data(self.working)


class Plant(Equipment):
    """Equipment with a capacity, which may exist already, be sized, or be chosen from a catalogue."""

    existing: Existing | None = key(
        None, "The fixed operating cost of the capacity that exists already, and when that is decommissioned."
    )
    catalogue: Catalogue | None = key(None, "A catalogue of real equipment models, among which the optimiser chooses.")

    def closing_key(self) -> Key | None:
        return ("existing", "may_close") if isinstance(self.existing, Existing) and self.existing.is_closable else None

    def rated_key(self) -> Key:
        """The path of the key that has the existing capacity, which `size` adds to."""
        return ("capacity",)

    @classmethod
    def units_run_as_one(cls, keys: Mapping[str, Any]) -> bool:
        """Whether units of a catalogue's model are exactly one larger unit, as they are without unit commitment."""
        return False

    @classmethod
    def size_of_model(cls, keys: Mapping[str, Any]) -> float | None:
        """The `size` of one unit of a catalogue's model, if its keys imply it. Otherwise the model must state it."""
        return None
