"""The keys of a catalogue: real models of one kind of plant, to choose among."""

from __future__ import annotations

from typing import Annotated, Any

from mohub.schema import Count, Name, NonNegative, Positive, Problems, Quantity, Section, key
from mohub.series.spec import TableOptions


class Model(Section):
    """One model. Beside these, it may have any key of the component, nested or dotted, such as its `zones`."""

    size: Positive = key(None, "Of one unit, as the component's `size` counts it. For a CHP unit, its zones say it.")
    price: NonNegative = key(..., "The capital cost of one unit.")
    count: Count = key(None, "The most units; by default the catalogue's `count`.")
    upkeep: NonNegative = key(None, "For each unit and year.")
    lifetime: Positive = key(None, "In years; by default `size.lifetime`.")


class Catalogue(TableOptions):
    """The component stands for each of these models, which are called `NAME MODEL` in the results.

    Its other keys hold for all of them. Its `size` needs no `max`, and gives such keys as `lifetime` and `grant`.
    """

    models: dict[Name, Model] = key({}, "Name → its keys. With a `file`, they add to its rows or change them.")
    file: str | None = key(None, "A table with a model in each row, its name first, and keys as headers.")
    columns: dict[str, Name] = key({}, "Key → its header, where that is another.")
    count: Annotated[Any, Quantity(1, whole=True)] = key(1, "The most units of each model.")
    units: Count = key(None, "The most units of all models together.")
    at_most: Count = key(None, "The most models that are built.")
    price_factor: NonNegative = key(1.0, "On all prices, as for a path of falling capital costs.")

    def problems(self) -> Problems:
        if not self.models:
            yield (), "needs 'models', or a 'file' with at least one."
