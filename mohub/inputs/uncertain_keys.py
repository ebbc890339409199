"""What an uncertain input's name refers to, and the values that it may physically take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mohub.components.equipment import Equipment
from mohub.errors import Key, quoted, suggestion
from mohub.inputs.inputs import Inputs
from mohub.schema import Quantity, Section, SeriesName, Share, Steps
from mohub.study.binding import along


@dataclass(frozen=True)
class UncertainKey:
    """`timed` says whether it may differ between steps."""

    forecast: Any
    low: float
    high: float
    timed: bool = True
    integer: bool = False


def uncertain_key(inputs: Inputs, name: str, at: Key) -> UncertainKey:
    """Look up a series, a component's key or its `working` state. `at` is where the study names it."""
    if name in inputs.series:
        ranges = [_range(quantity) for _, value, quantity in inputs.keys if value == SeriesName(name)]
        low, high = max((r[0] for r in ranges), default=-np.inf), min((r[1] for r in ranges), default=np.inf)
        return UncertainKey(inputs.series[name], low, high)
    name = inputs.label(name)
    owner = name.removesuffix(".working")
    if owner != name and (isinstance(inputs.study.components.get(owner), Equipment) or owner in inputs.study.branches):
        return UncertainKey(1.0, 0.0, 1.0, integer=True)
    keys = {".".join(map(str, path)): (path, value, quantity) for path, value, quantity in inputs.keys}
    if name not in keys:
        choices = [*inputs.study.components, *inputs.study.branches] if owner != name else [*inputs.series, *keys]
        kind = "component that can fail" if owner != name else "series or numeric key of a component"
        raise inputs.error(at, f"names {quoted(owner)}, which is no {kind}. {suggestion(owner, choices)}")

    path, value, quantity = keys[name]
    component = inputs.study.components[str(path[0])]
    nodes = along(component, path[1:])
    if isinstance(value, str) or any(
        isinstance(n, Section) and part in n.structural_keys() for n, part in zip(nodes, path[1:])
    ):
        raise inputs.error(at, "cannot be uncertain, because it shapes the model.")
    try:
        low, high = component.uncertain_range(path[1:], *_range(quantity))
    except ValueError as error:
        raise inputs.error(at, str(error)) from None
    if isinstance(value, Share):
        whole = getattr(nodes[-1], "capacity", None) or getattr(nodes[-1], "max", None)
        if not isinstance(whole, float) or getattr(component, "size", None):
            raise inputs.error(at, "is a share. Write it as a number to make it uncertain.")
        value = value.fraction * whole
    forecast = (
        inputs.series[value.name]
        if isinstance(value, SeriesName)
        else np.array(value.values)
        if isinstance(value, Steps)
        else value
    )
    return UncertainKey(forecast, low, high, quantity.series, quantity.whole)


def _range(quantity: Quantity) -> tuple[float, float]:
    return quantity.low + 1e-3 * quantity.above_low, quantity.high - 1e-6 * quantity.below_high
