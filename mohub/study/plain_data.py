"""A study's plain data: read from YAML 1.2 with the line of every key, and changed by dotted keys.

Tags are refused, so a file can never run code.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Container, Iterator, Mapping
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from mohub import limits
from mohub.errors import Fault, Key, StudyError, dotted, quoted, suggestion

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?\d{1,30}", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\.\d+|\d+(\.\d*)?)([eE][-+]?\d+)?", re.ASCII)
_NAMED_SECTIONS = ("components", "series", "carriers", "groups", "outputs")


def read_yaml(text: str, file: str | None = None) -> tuple[Any, dict[Key, int]]:
    """The data, and the line on which each key path is written."""
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs.
    reader = _Reader(YAML(typ="safe", pure=True).parse(text), file)
    try:
        return reader.document(), reader.lines
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        if isinstance(error, StudyError):
            raise
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        opened = getattr(error, "context_mark", None)
        hint = ""
        if opened and mark and opened.line != mark.line:
            hint = f" It is inside what begins on line {opened.line + 1}."
        if "\\t" in problem:
            hint += " Indent with spaces, not tabs."
        else:
            hint += " Check indentation, colons and brackets. A name that holds [ ] , or : needs quotes."
        line = mark.line + 1 if mark else text[: getattr(error, "position", 0)].count("\n") + 1
        raise StudyError(Fault(f"This is not valid YAML: {problem}.{hint}", (), file, line)) from None


class _Reader:
    def __init__(self, stream: Iterator[Any], file: str | None) -> None:
        self.stream, self.file = stream, file
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.repeats: list[Fault] = []
        self.nodes = self.deepest = 0

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self.stream:
            if isinstance(event, events.DocumentStartEvent):
                data = self.node(next(self.stream), ())
                if documents and data is not None:
                    raise self.refuse(event, "A study is one YAML document, but a second one starts here.")
                documents.append(data)
        if self.repeats:
            raise StudyError(*self.repeats)
        return documents[0] if documents else None

    def refuse(self, event: Any, message: str) -> StudyError:
        return StudyError(Fault(message, (), self.file, event.start_mark.line + 1))

    def count(self, event: Any, nodes: int, depth: int) -> None:
        self.nodes += nodes
        self.deepest = max(self.deepest, depth)
        if depth > limits.NESTING:
            raise self.refuse(event, f"The nesting is deeper than the limit of {limits.NESTING} levels.")
        if self.nodes > limits.STUDY_NODES:
            raise self.refuse(
                event, f"With aliases expanded, the file passes the limit of {limits.STUDY_NODES} values."
            )

    def node(self, event: Any, path: Key) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(event, f"The alias *{event.anchor} has no finished anchor above it.")
            value, size, height = self.anchors[event.anchor]
            self.count(event, size, len(path) + height)
            return copy.deepcopy(value)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self.refuse(event, f"The tag {quoted(event.tag)} is not allowed: a study holds only plain data.")
        before, outer, self.deepest = self.nodes, self.deepest, 0
        self.count(event, 1, len(path))
        if isinstance(event, events.ScalarEvent):
            value = event.value if event.style or event.tag else _scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.stream), events.SequenceEndEvent):
                self.lines[(*path, len(value))] = item.start_mark.line + 1
                value.append(self.node(item, (*path, len(value))))
        else:
            value = self.mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = value, self.nodes - before, self.deepest - len(path)
        self.deepest = max(outer, self.deepest)
        return value

    def mapping(self, path: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.refuse(event, "A key must be plain text.")
            name, line = event.value, event.start_mark.line + 1
            if name in own:
                message = f"{dotted(path)} repeats the key {quoted(name)} of line {self.lines[*path, name]}."
                self.repeats.append(Fault(message, path, self.file, line))
            self.lines[*path, name] = line
            value = self.node(next(self.stream), (*path, name))
            if name != "<<":
                own[name] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.refuse(event, "Only a mapping can be merged with '<<'.")
                merged = source | merged
        return merged | own


def _scalar(text: str) -> Any:
    lowered = text.lower()
    if lowered in _WORDS:
        return _WORDS[lowered]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(lowered.replace(".", "")) if lowered in (".inf", "+.inf", "-.inf", ".nan") else text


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
