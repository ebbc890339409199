"""Sources whose potential follows the weather: solar photovoltaics (PV) and wind turbines."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import WrapValidator

from mohub.components.base import register_component
from mohub.components.generator import Source
from mohub.errors import Key, quoted
from mohub.modelling.sizes import Size
from mohub.schema import Fraction, NonNegative, NonNegativeValue, Positive, Problems, Quantity, key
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


def _one_complaint(value: Any, handler: Any) -> Any:
    try:
        return handler(value)
    except ValueError:
        raise ValueError(f"must be linear, cubic or a list of [speed, power] points, not {quoted(value)}.") from None


Curve = Annotated[
    Literal["linear", "cubic"] | tuple[tuple[NonNegative, NonNegative], ...], WrapValidator(_one_complaint)
]


@register_component("wind")
class Wind(Source):
    """A wind turbine, whose available output follows a power curve, and is zero from the cut-out speed on."""

    speed: NonNegativeValue = key(
        ..., "The wind speed in each step, usually in m/s. The power curve's speeds are in the same unit."
    )
    rated_power: NonNegative = key(
        None,
        "The turbine's rated power, in the study's power unit. Required unless `curve` is a table or there is a "
        "`size`.",
    )
    cut_in: NonNegative = key(None, "The cut-in wind speed, at which output begins, in the unit of `speed`.")
    rated_speed: NonNegative = key(
        None, "The rated wind speed, at which the output reaches the rated power, in the unit of `speed`."
    )
    cut_out: NonNegative = key(
        None,
        "The cut-out wind speed, at which the turbine stops, in the unit of `speed`. A tabulated curve ends at its "
        "last point by default.",
    )
    curve: Curve = key(
        "linear",
        "The power curve: `linear` or `cubic` in (speed − cut_in) / (rated_speed − cut_in), or a table of `[speed, "
        "power]` points, joined by straight lines. Powers of at most 1 beside a larger `rated_power` are shares of "
        "it.",
    )
    hub_height: Positive = key(
        None, "The turbine's hub height, in m. With it, `speed` is extrapolated there from `measurement_height`."
    )
    measurement_height: Positive = key(
        None, "The height at which `speed` was measured, in m; by default 10, as in weather files."
    )
    shear_exponent: Fraction = key(
        None, "The wind shear (Hellmann) exponent of the power law in height; by default 1/7, as over open land."
    )
    roughness_length: Positive = key(
        None, "In place of `shear_exponent`: the surface roughness length of the logarithmic wind profile, in m."
    )
    size: Size | None = key(
        None,
        "Let the optimiser add to `rated_power`, in the study's power unit. A tabulated curve then gives only its "
        "shape.",
    )

    def problems(self) -> Problems:
        for name in ("measurement_height", "shear_exponent", "roughness_length"):
            if getattr(self, name) is not None and self.hub_height is None:
                yield name, "needs 'hub_height'."
        if self.roughness_length is not None and self.shear_exponent is not None:
            yield "roughness_length", "has no place beside 'shear_exponent'."
        elif (self.roughness_length or 0) >= min(self.hub_height or np.inf, self._measured_at):
            yield "roughness_length", "must lie below both heights."
        if not isinstance(self.curve, str):
            speeds = [speed for speed, _ in self.curve]
            if len(speeds) < 2 or (np.diff(speeds) <= 0).any() or not any(power for _, power in self.curve):
                yield "curve", "needs at least two points, with rising speeds and some power."
            return
        required = ["cut_in", "rated_speed", "cut_out"] + ["rated_power"] * (self.size is None)
        if missing := [name for name in required if getattr(self, name) is None]:
            yield from (((), f"needs the key '{name}'.") for name in missing)
        elif not self.cut_in < self.rated_speed <= self.cut_out:
            yield "rated_speed", "must lie above 'cut_in' and not above 'cut_out'."

    def structural_keys(self) -> set[str]:
        return super().structural_keys() | {"hub_height", "measurement_height", "roughness_length"}

    def rated_key(self) -> Key:
        return ("rated_power",)

    def unit_of_key(self, path: Key, units: Units) -> str:
        return "m/s" if path == ("speed",) else super().unit_of_key(path, units)

    @property
    def _measured_at(self) -> Any:
        return 10.0 if self.measurement_height is None else self.measurement_height

    def _speed_at_hub(self) -> Any:
        """speed × (hub / measured)^exponent, or speed × ln(hub / roughness) / ln(measured / roughness)."""
        if self.hub_height is None:
            return self.speed
        if (roughness := self.roughness_length) is not None:
            return self.speed * np.log(self.hub_height / roughness) / np.log(self._measured_at / roughness)
        exponent = 1 / 7 if self.shear_exponent is None else self.shear_exponent
        return self.speed * (self.hub_height / self._measured_at) ** exponent

    def rated(self, units: Units) -> tuple[Any, str, Any]:
        speed = self._speed_at_hub()
        turning = speed < (np.inf if self.cut_out is None else self.cut_out)
        if isinstance(self.curve, str):
            rise = np.minimum(np.maximum((speed - self.cut_in) / (self.rated_speed - self.cut_in), 0), 1)
            return self.rated_power, "power", rise ** (3 if self.curve == "cubic" else 1) * turning
        speeds, powers = np.array(self.curve).T
        beyond = 0 if self.cut_out is None else powers[-1]
        output = xr.apply_ufunc(lambda own: np.interp(own, speeds, powers, left=0, right=beyond), speed)
        output = output * turning * (speed >= (0 if self.cut_in is None else self.cut_in))
        if self.size:
            return self.rated_power, "power", output / powers.max()
        if self.rated_power is None:
            return 1.0, "power", output
        if powers.max() <= 1 < np.min(self.rated_power):
            return self.rated_power, "power", output
        return 1.0, "power", np.minimum(output, self.rated_power)
