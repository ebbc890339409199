"""Components with labelled arrays in place of their lists, series names and uncertain values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import xarray as xr

from mohub.errors import Key
from mohub.schema import Quantity, Section, SeriesName, Steps
from mohub.series.timeline import Array, Timeline


def quantities(section: Section, path: Key) -> Iterator[tuple[Key, Any, Quantity]]:
    """Every numeric key below a section: its path, its value and what it accepts."""
    found: list[tuple[Key, Any, Quantity]] = []

    def note(at: Key, value: Any, quantity: Quantity) -> Any:
        found.append((at, value, quantity))
        return value

    _mapped(section, path, note)
    return iter(found)


def bind(component: Any, name: str, timeline: Timeline, series: Mapping[str, Array], scenarios: xr.Dataset) -> Any:
    """`scenarios` holds uncertain series by name, other uncertain keys by path, and outages as `NAME.working`."""

    def uncertain(label: str) -> Any:
        values = scenarios[label].reset_coords(drop=True).drop_attrs()
        return timeline.cut(values) if "time" in values.dims else values

    def resolve(at: Key, value: Any, _quantity: Quantity) -> Any:
        if (label := ".".join(map(str, at))) in scenarios:
            return uncertain(label)
        if isinstance(value, SeriesName):
            return uncertain(value.name) if value.name in scenarios else timeline.cut(series[value.name])
        return timeline.cut(value.values) if isinstance(value, Steps) else value

    bound = _mapped(component, (name,), resolve)
    bound._name = name
    if f"{name}.working" in scenarios:
        bound._working = uncertain(f"{name}.working")
    return bound


def _mapped(section: Section, path: Key, change: Callable[[Key, Any, Quantity], Any]) -> Any:
    update = {}
    for name, field in type(section).model_fields.items():
        value, at = getattr(section, name), (*path, field.alias or name)
        if quantity := _quantity(field.metadata):
            update[name] = value if value is None else change(at, value, quantity)
        elif isinstance(value, Section):
            update[name] = _mapped(value, at, change)
        elif isinstance(value, dict):
            entry = _quantity(getattr(getattr(field.annotation, "__args__", [None])[-1], "__metadata__", ()))
            update[name] = {
                label: _mapped(item, (*at, label), change) if isinstance(item, Section)
                else change((*at, label), item, entry) if entry else item
                for label, item in value.items()
            }  # fmt: skip
    return section.model_copy(update=update)


def _quantity(annotations: Any) -> Quantity | None:
    return next((annotation for annotation in annotations if isinstance(annotation, Quantity)), None)
