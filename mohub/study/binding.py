"""Components with labelled arrays in place of their lists, series names and uncertain values."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

import xarray as xr

from mohub.errors import Key
from mohub.schema import Daily, Quantity, Section, SeriesName, Span, Steps
from mohub.series.timeline import Array, Timeline

_DIMENSIONS = ("scenario", "time", "period", "origin", "is_forecast")


def quantities(section: Section, path: Key) -> Iterator[tuple[Key, Any, Quantity]]:
    """Every numeric key below a section: its path, its value and what it accepts."""
    found: list[tuple[Key, Any, Quantity]] = []

    def note(at: Key, value: Any, quantity: Quantity) -> Any:
        found.append((at, value, quantity))
        return value

    _mapped(section, path, note)
    return iter(found)


def windows(section: Section, path: Key) -> Iterator[tuple[Key, tuple[Daily | Span, ...]]]:
    """Every key below a section that holds windows, with its path."""
    for name, field in type(section).model_fields.items():
        value, at = getattr(section, name), (*path, field.alias or name)
        listed = value if isinstance(value, tuple) else (value,)
        if listed and all(isinstance(entry, Daily | Span) for entry in listed):
            yield at, listed
        inner = {(*at, label): item for label, item in value.items()} if isinstance(value, dict) else {at: value}
        for below, item in inner.items():
            if isinstance(item, Section):
                yield from windows(item, below)


def along(section: Section, path: Key) -> list[Any]:
    """The section, and each section or mapping on the way to a key below it."""
    nodes: list[Any] = [section]
    for part in path[:-1]:
        if isinstance(node := nodes[-1], dict):
            nodes.append(node[part])
        else:
            nodes.append(getattr(node, next(n for n, f in type(node).model_fields.items() if (f.alias or n) == part)))
    return nodes


def value_at(section: Section, path: Key) -> Any:
    return along(section, (*path, ""))[-1]


def series_label(name: str) -> str:
    """What scenarios call a series. A name that could also be a dimension or a key's path is put in quotes."""
    return f"series '{name}'" if name in _DIMENSIONS or "." in name or name.startswith("series '") else name


def bind(component: Any, name: str, timeline: Timeline, series: Mapping[str, Array], scenarios: xr.Dataset) -> Any:
    """`scenarios` holds uncertain series by label, other uncertain keys by path, and outages as `NAME.working`."""

    def uncertain(label: str) -> Any:
        values = scenarios[label].reset_coords(drop=True).drop_attrs()
        return timeline.cut(values) if "time" in values.dims else values

    def resolve(at: Key, value: Any, _quantity: Quantity) -> Any:
        if (label := ".".join(map(str, at))) in scenarios.data_vars:
            return uncertain(label)
        if isinstance(value, SeriesName):
            label = series_label(value.name)
            return uncertain(label) if label in scenarios.data_vars else timeline.cut(series[value.name])
        return timeline.cut(value.values) if isinstance(value, Steps) else value

    bound = _mapped(component, (name,), resolve)
    bound._name = name
    if f"{name}.working" in scenarios.data_vars:
        bound._working = uncertain(f"{name}.working")
    return bound


def _mapped(section: Section, path: Key, change: Callable[[Key, Any, Quantity], Any]) -> Any:
    update = {}
    for name, field in type(section).model_fields.items():
        value, at = getattr(section, name), (*path, field.alias or name)
        if quantity := quantity_of(field.metadata):
            update[name] = value if value is None else change(at, value, quantity)
        elif isinstance(value, Section):
            update[name] = _mapped(value, at, change)
        elif isinstance(value, dict):
            entry = quantity_of(getattr(getattr(field.annotation, "__args__", [None])[-1], "__metadata__", ()))
            update[name] = {
                label: _mapped(item, (*at, label), change) if isinstance(item, Section)
                else change((*at, label), item, entry) if entry else item
                for label, item in value.items()
            }  # fmt: skip
    return section.model_copy(update=update)


def quantity_of(annotations: Any) -> Quantity | None:
    return next((annotation for annotation in annotations if isinstance(annotation, Quantity)), None)


def sections_in(annotation: Any) -> list[type[Section]]:
    """The kinds of section that a key's type holds."""
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, Section):
        return [annotation]
    return [found for argument in get_args(annotation) for found in sections_in(argument)]
