"""Wind turbines."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import WrapValidator

from mohub.components.base import register_component
from mohub.components.generator import Source
from mohub.errors import Key, quoted
from mohub.modelling.rating import Size
from mohub.schema import NonNegative, NonNegativeValue, Problems, key
from mohub.series.spec import Units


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
    """A generator whose profile follows a power curve, and is zero from `cut_out` on."""

    speed: NonNegativeValue = key(..., "The wind speed, in the unit of the three speeds below.")
    rated_power: NonNegative = key(None, "Required unless there is a table or a `size`.")
    cut_in: NonNegative = key(None, "Where output begins.")
    rated_speed: NonNegative = key(None, "Where it reaches the rated power.")
    cut_out: NonNegative = key(None, "Where it stops. A table ends at its last point by default.")
    curve: Curve = key(
        "linear",
        "`linear` or `cubic` in (speed − cut_in) / (rated_speed − cut_in), or `[speed, power]` points, joined by "
        "straight lines. Powers of at most 1 beside a larger `rated_power` are shares of it.",
    )
    size: Size | None = key(None, "Adds to `rated_power`. A table then gives only the curve's shape.")

    def problems(self) -> Problems:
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

    def rated_key(self) -> Key:
        return ("rated_power",)

    def unit_of_key(self, path: Key, units: Units) -> str:
        return "m/s" if path == ("speed",) else super().unit_of_key(path, units)

    def rated(self, units: Units) -> tuple[Any, str, Any]:
        turning = self.speed < (np.inf if self.cut_out is None else self.cut_out)
        if isinstance(self.curve, str):
            rise = np.minimum(np.maximum((self.speed - self.cut_in) / (self.rated_speed - self.cut_in), 0), 1)
            return self.rated_power, "power", rise ** (3 if self.curve == "cubic" else 1) * turning
        speeds, powers = np.array(self.curve).T
        beyond = 0 if self.cut_out is None else powers[-1]
        output = xr.apply_ufunc(lambda speed: np.interp(speed, speeds, powers, left=0, right=beyond), self.speed)
        output = output * turning * (self.speed >= (0 if self.cut_in is None else self.cut_in))
        if self.size:
            return self.rated_power, "power", output / powers.max()
        if self.rated_power is None:
            return 1.0, "power", output
        if powers.max() <= 1 < np.min(self.rated_power):
            return self.rated_power, "power", output
        return 1.0, "power", np.minimum(output, self.rated_power)
