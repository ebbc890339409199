"""Solar photovoltaics (PV)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from mohub.components.base import register_component
from mohub.components.generator import Source
from mohub.errors import Key
from mohub.modelling.rating import Size
from mohub.schema import NonNegative, NonNegativeValue, Problems, Quantity, key
from mohub.series.spec import Units

_MOST_FOR_EACH_PEAK = 1.5  # Cold modules under bright clouds pass their rating a little.


@register_component("solar")
class Solar(Source):
    """A solar PV array, whose output is up to `profile` × `peak_power`, or irradiance × area × module efficiency."""

    profile: NonNegativeValue = key(
        None, "The capacity factor in each step: the output for each unit of peak power, such as a series with `solar`."
    )
    peak_power: NonNegative = key(
        None,
        "With `profile`: the modules' DC rating, in the study's power unit (kWp by default). Required without `size`.",
    )
    irradiance: NonNegativeValue = key(None, "In place of `profile`: the plane-of-array irradiance, in W/m².")
    area: NonNegative = key(None, "With `irradiance`: the area of the modules, in m². Required without `size`.")
    module_efficiency: Annotated[Any, Quantity(0, 1, series=True)] = key(
        None, "With `irradiance`: the fraction of it that the modules convert to power."
    )
    size: Size | None = key(
        None, "Let the optimiser add to `peak_power`, or to `area`, in which case sizes and their costs are per m²."
    )

    def problems(self) -> Problems:
        by_power, by_area = ("profile", "peak_power"), ("irradiance", "area", "module_efficiency")
        own, others = (by_power, by_area) if self._is_by_power else (by_area, by_power)
        for name in own:
            if getattr(self, name) is None and not (self.size and (name,) == self.rated_key()):
                yield (), f"needs the key '{name}'."
        yield from ((name, f"has no place beside '{own[0]}'.") for name in others if getattr(self, name) is not None)

    @property
    def _is_by_power(self) -> bool:
        return self.irradiance is None and (self.profile is not None or self.peak_power is not None)

    def rated_key(self) -> Key:
        return ("peak_power",) if self._is_by_power else ("area",)

    def unit_of_key(self, path: Key, units: Units) -> str:
        own: dict[Key, str] = {("irradiance",): "W/m2", ("profile",): f"{units.power}/{units.power}p"}
        return own.get(path) or super().unit_of_key(path, units)

    def rated(self, units: Units) -> tuple[Any, str, Any]:
        if self._is_by_power:
            return self.peak_power, "power", self.profile
        return self.area, "m2", self.irradiance * self.module_efficiency / units.watts

    def warnings(self) -> Iterator[str]:
        if self._is_by_power and (highest := float(np.max(self.profile))) > _MOST_FOR_EACH_PEAK:
            yield f"has a 'profile' of up to {highest:.4g}. It should be the output for each unit of peak power."
