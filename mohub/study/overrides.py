"""Changes to a study's plain data, addressed by dotted keys."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Any

from mohub.errors import StudyError, quoted, suggestion
from mohub.study.yaml_reader import read_yaml

_NAMED_SECTIONS = ("components", "series", "carriers", "groups", "outputs")


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, with a YAML value."""
    path, equals, value = text.partition("=")
    if not equals or not path.strip():
        raise StudyError(f"{quoted(text)} must be written KEY=VALUE, as in solver.gap=0.01.")
    try:
        return path.strip(), read_yaml(value)[0]
    except StudyError as error:
        raise StudyError(f"In {quoted(text)}: {error.faults[0].message}") from None


def full_key(key: str, components: Container[Any], sections: Container[str]) -> str:
    """`gas.price` means `components.gas.price`, unless `gas` is one of the study's own sections."""
    parts = key.split(".")
    return f"components.{key}" if parts[0] not in sections and named_part(components, parts)[0] in components else key


def named_part(names: Container[Any], parts: list[str]) -> tuple[str, list[str]]:
    """The first name in a dotted key, and the rest. A name may itself hold dots, as an uncertain input's path does."""
    length = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in names), 1)
    return ".".join(parts[:length]), parts[length:]


def overridden(data: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each key set, or removed where the value is None. The original is left as it is."""
    for path, value in changes.items():
        data = _with(data, str(path).split("."), value, [])
    return data


def _with(node: Any, parts: list[str], value: Any, above: list[str]) -> Any:
    if not parts:
        return value
    path = ".".join([*above, *parts])
    if isinstance(node, list) and len(above) == 2 and above[0] == "series" and not parts[0].isdigit():
        node = {"values": node}
    if isinstance(node, int | float) and (above[:-1] == ["pollutants"] or above[-1].endswith("total")):
        node = {"weight" if above[0] == "pollutants" else "max": node}
    if isinstance(node, list | tuple):
        if not (parts[0].isascii() and parts[0].isdigit()) or int(parts[0]) >= len(node):
            raise StudyError(f"{path} cannot be set: {'.'.join(above)} is a list with entries 0 to {len(node) - 1}.")
        entries, index = list(node), int(parts[0])
        entries[index] = _with(entries[index], parts[1:], value, [*above, parts[0]])
        return [entry for entry in entries if entry is not None]
    if node is not None and not isinstance(node, Mapping):
        raise StudyError(f"{path} cannot be set: {'.'.join(above)} is {quoted(node)}, which has no keys.")
    mapping = dict(node or {})
    name: Any
    name, rest = named_part(mapping, parts)
    name = int(name) if name.isascii() and name.isdigit() and int(name) in mapping else name
    if value is None and name not in mapping:
        if above and above[-1] in _NAMED_SECTIONS:
            raise StudyError(f"{path} cannot be removed: there is no {quoted(name)}. {suggestion(name, mapping)}")
    elif value is None and not rest:
        del mapping[name]
    else:
        mapping[name] = _with(mapping.get(name), rest, value, [*above, name])
    return mapping
