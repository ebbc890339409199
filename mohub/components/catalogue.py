"""The keys of a catalogue: real models of one kind of plant, to choose among."""

from __future__ import annotations

from typing import Annotated, Any

from mohub.schema import Count, Name, NonNegative, Positive, Problems, Quantity, Section, key
from mohub.series.spec import TableOptions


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
