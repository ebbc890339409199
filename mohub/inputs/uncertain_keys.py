"""What an uncertain input's name refers to, and the values that it may physically take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mohub.components.base import Equipment
from mohub.errors import Key, quoted, suggestion
from mohub.inputs.inputs import Inputs
from mohub.schema import Quantity, SeriesName, Share, Steps

# These shape the model, so they must be the same in every scenario.
_STRUCTURAL = {"size", "power_size", "total", "running_hours", "starts", "price_risk", "peak_charge", "fixed_fee"}
_CURVATURE = {"power_squared", "heat_squared", "power_heat"}


@dataclass(frozen=True)
class UncertainKey:
    """`timed` says whether it may differ between steps."""

    forecast: Any
    low: float
    high: float
    timed: bool = True
    whole: bool = False


def uncertain_key(hub: Inputs, name: str, at: Key) -> UncertainKey:
    """Look up a series, a component's key or its `working` state. `at` is where the study names it."""
    if name in hub.series:
        ranges = [_range(quantity) for _, value, quantity in hub.keys if value == SeriesName(name)]
        low, high = max((r[0] for r in ranges), default=-np.inf), min((r[1] for r in ranges), default=np.inf)
        return UncertainKey(hub.series[name], low, high)
    owner = name.removesuffix(".working")
    if owner != name and (isinstance(hub.study.components.get(owner), Equipment) or owner in hub.study.branches):
        return UncertainKey(1.0, 0.0, 1.0, whole=True)
    keys = {".".join(map(str, path)): (path, value, quantity) for path, value, quantity in hub.keys}
    if name not in keys:
        choices = [*hub.study.components, *hub.study.branches] if owner != name else [*hub.series, *keys]
        kind = "component that can fail" if owner != name else "series or numeric key of a component"
        raise hub.error(at, f"names {quoted(owner)}, which is no {kind}. {suggestion(owner, choices)}")

    path, value, quantity = keys[name]
    section: Any = hub.study.components[str(path[0])]
    fleet = section
    for part in path[1:-1]:
        section = section[part] if isinstance(section, dict) else getattr(section, str(part))
    if (
        (_STRUCTURAL | _CURVATURE) & set(path[1:])
        or isinstance(value, str)
        or (path[1:] == ("capacity",) and fleet.type == "chp")
    ):
        raise hub.error(at, "cannot be uncertain, because it shapes the model.")
    if path[-1] == "count" and fleet.has_minimum:
        raise hub.error(at, "cannot be uncertain, because each vehicle has a minimum power. Remove the fleet's 'min'.")
    low, high = _range(quantity)
    capacity = getattr(section, "capacity", None) or getattr(section, "max", None)
    if isinstance(value, Share):
        if not isinstance(capacity, float) or getattr(fleet, "size", None):
            raise hub.error(at, "is a share. Write it as a number to make it uncertain.")
        value = value.fraction * capacity
    if path[-1] in ("initial_level", "final_level") and capacity:
        floor = section.min_level
        low, high = floor.fraction * capacity if isinstance(floor, Share) else floor, capacity
    forecast = (
        hub.series[value.name]
        if isinstance(value, SeriesName)
        else np.array(value.values)
        if isinstance(value, Steps)
        else value
    )
    return UncertainKey(forecast, low, high, quantity.series, quantity.whole)


def _range(quantity: Quantity) -> tuple[float, float]:
    return quantity.low + 1e-3 * quantity.above_low, quantity.high - 1e-6 * quantity.below_high
