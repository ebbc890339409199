"""Solar panels."""

from __future__ import annotations

from typing import Annotated, Any

from mohub.components.base import register_component
from mohub.components.generator import Source
from mohub.errors import Key
from mohub.modelling.rating import Size
from mohub.schema import NonNegative, NonNegativeValue, Problems, Quantity, key
from mohub.series.spec import Units


@register_component("solar")
class Solar(Source):
    """A generator whose profile is irradiance × area × module efficiency."""

    irradiance: NonNegativeValue = key(..., "In W/m².")
    area: NonNegative = key(None, "In m². Required without `size`.")
    module_efficiency: Annotated[Any, Quantity(0, 1, series=True)] = key(..., "The share that is converted.")
    size: Size | None = key(None, "Adds to `area`, so its costs are per m².")

    def problems(self) -> Problems:
        if self.area is None and self.size is None:
            yield (), "needs the key 'area'."

    def rated_key(self) -> Key:
        return ("area",)

    def unit_of_key(self, path: Key, units: Units) -> str:
        return "W/m2" if path == ("irradiance",) else super().unit_of_key(path, units)

    def rated(self, units: Units) -> tuple[Any, str, Any]:
        return self.area, "m2", self.irradiance * self.module_efficiency / units.watts
