"""The base of every mapping in a study: frozen, strict about keys, and plain in its complaints."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from mohub.errors import Fault, Key, closest, dotted, quoted, suggestion

Problems = Iterator[tuple[str | Key, str]]

_EXPECTED = {
    "dict_type": "a mapping of keys to values",
    "model_type": "a mapping of keys to values",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def key(default: Any = ..., doc: str = "", **options: Any) -> Any:
    """Declare a study key as a field of a `Section`, with its description for the reference and the JSON Schema.

    Args:
        default: The value if the study leaves the key out. `...` makes the key required.
        doc: A sentence that gives the key's meaning and unit.
        **options: Passed to pydantic's `Field`, such as `alias` for a key whose name is a Python keyword.

    Returns:
        The pydantic field.
    """
    return Field(default, description=doc, **options)


class Section(BaseModel):
    """The base class of every mapping in a study: a frozen pydantic model that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Turn a shorthand into the section's mapping of keys, before validation. Other data stays as it is."""
        return data

    def problems(self) -> Problems:
        """Check the keys against each other, once each of them is valid by itself.

        Yields:
            A key or a path of keys, with a sentence that goes on from it, as in `("min", "is above 'max'.")`. The empty
                path stands for the section itself. By default there are none.
        """
        yield from ()

    def structural_keys(self) -> set[str]:
        """Name the keys that shape the model, and so cannot differ between scenarios.

        Returns:
            The keys, each of which stands for all below it too. By default there are none.
        """
        return set()

    @model_validator(mode="wrap")
    @classmethod
    def _validate(cls, data: Any, handler: Any) -> Any:
        if isinstance(data, cls):
            return data
        data = cls.expand(data)
        found: list[tuple[Key, str]] = []
        meant = set()
        if isinstance(data, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in data.keys() - set(known):
                found.append(((str(name),), f"\0has no key {quoted(name)}. {suggestion(name, known)}"))
                meant.add(closest(name, known))
            data = {name: value for name, value in data.items() if name in known and value is not None}
        try:
            section = handler(data)
            problems = [(at, text) for at, text in section.problems() if not any(f"'{name}'" in text for name in meant)]
            found += [((at,) if isinstance(at, str) else at, text) for at, text in problems]
        except ValidationError as error:
            details = [d for d in error.errors() if d["type"] != "missing" or d["loc"][0] not in meant]
            found += [_plain(detail) for detail in details]
        if found:
            raise refusal(found)
        return section


def refusal(found: list[tuple[Key, str]]) -> ValidationError:
    """An error of these sentences. One that starts with a null character is about the key's parent."""
    details = [
        InitErrorDetails(type=PydanticCustomError("study", "{text}", {"text": text}), loc=at, input=None)
        for at, text in found
    ]
    return ValidationError.from_exception_data("study", details)


def faults_of(error: ValidationError, above: Key = ()) -> list[Fault]:
    """A section's complaints as whole sentences. `above` is the path to the section."""
    found = [((*above, *detail["loc"]), detail["msg"]) for detail in error.errors()]
    return [
        Fault(f"{dotted(at[:-1])} {text[1:]}" if text.startswith("\0") else f"{dotted(at)} {text}", at)
        for at, text in found
    ]


def _plain(detail: Any) -> tuple[Key, str]:
    kind, at, given = detail["type"], tuple(part for part in detail["loc"] if part != "[key]"), detail["input"]
    if kind == "study":
        return at, detail["msg"]
    if kind == "value_error":
        return at, str(detail["ctx"]["error"])
    if kind == "missing":
        return at, f"\0needs the key '{at[-1]}'." if isinstance(at[-1], str) else "\0has too few entries."
    if kind == "literal_error":
        choices = detail["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return at, f"cannot be {quoted(given)}. {suggestion(given, choices)}"
    if kind in _EXPECTED:
        return at, f"must be {_EXPECTED[kind]}, not {quoted(given)}."
    return at, f"is wrong: {detail['msg'][0].lower()}{detail['msg'][1:]}."
