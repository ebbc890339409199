"""Writes docs/api from the docstrings of all that the packages list in `__all__`: python tools/api_reference.py"""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import griffe
from pydantic import BaseModel

PACKAGES = ("mohub", "decomposition", "uncertainty")
FOLDER = Path(__file__).resolve().parent.parent / "docs" / "api"
# Classes that users get from `mohub` but never import.
_HANDED_OUT = (
    "mohub.analysis.backtesting.comparing:Backtest",
    "mohub.analysis.comparison:Comparison",
    "mohub.analysis.evaluation:Evaluation",
    "mohub.errors:Fault",
    "mohub.modelling.time:TimeMode",
    "mohub.workflows.progress:Update",
)
_LISTS = {"parameters": "Arguments", "attributes": "Attributes", "raises": "Raises"}


def public_modules() -> Iterator[Any]:
    for package in map(importlib.import_module, PACKAGES):
        inner = (found.name for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.") if found.ispkg)
        yield from (module for module in (package, *map(importlib.import_module, inner)) if hasattr(module, "__all__"))


def public_names(module: Any) -> dict[str, Any]:
    """Functions come before classes."""
    named = {name: getattr(module, name) for name in module.__all__}
    for path in _HANDED_OUT if module.__name__ == "mohub" else ():
        named[path.rpartition(":")[2]] = pkgutil.resolve_name(path)
    return dict(sorted(named.items(), key=lambda entry: (entry[0][0].isupper(), entry[0])))


def is_ours(thing: Any) -> bool:
    is_named = inspect.isfunction(thing) or (inspect.isclass(thing) and not get_args(thing))
    return is_named and thing.__module__.partition(".")[0] in PACKAGES


def members(kind: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that a class has from no other public class."""
    public = {id(getattr(module, name)) for module in public_modules() for name in module.__all__}
    own = [base for base in kind.__mro__ if is_ours(base) and (base is kind or id(base) not in public)]
    for name in dict.fromkeys(name for base in own for name in vars(base) if not name.startswith(("_", "model_"))):
        is_inherited = any(id(base) in public and hasattr(base, name) for base in kind.__mro__[1:])
        member = inspect.getattr_static(kind, name)
        if not is_inherited and isinstance(member, property | cached_property):
            yield name, member
        elif not is_inherited and inspect.isroutine(getattr(kind, name, None)):
            yield name, getattr(kind, name)


def arguments(thing: Any) -> list[inspect.Parameter]:
    """Those that its docstring must list. A section of a study describes its fields in the study reference."""
    if inspect.isclass(thing):
        takes_its_own = is_ours(thing.__init__) or dataclasses.is_dataclass(thing)
        if issubclass(thing, BaseModel) or not takes_its_own:
            return []
    elif not callable(thing):
        return []
    return [p for p in inspect.signature(thing).parameters.values() if p.name != "self" and not p.name.startswith("_")]


def docstring(thing: Any) -> str:
    """A method may inherit its docstring, but a class must have its own."""
    return inspect.cleandoc(thing.__doc__ or "") if inspect.isclass(thing) else inspect.getdoc(thing) or ""


def sections(thing: Any) -> list[Any]:
    return list(
        griffe.Docstring(docstring(thing)).parse(
            "google", warnings=False, returns_multiple_items=False, returns_named_value=False
        )
    )


def _signature(name: str, thing: Any) -> str:
    plain = [
        argument.replace(annotation=argument.empty, default=_default(argument.default)) for argument in arguments(thing)
    ]
    return f"{name}{inspect.Signature(plain)}".replace("Ellipsis", "...")


def _default(value: Any) -> Any:
    return value if value is inspect.Parameter.empty or isinstance(value, str | int | float | tuple | None) else ...


def _described(thing: Any) -> Iterator[str]:
    for section in sections(thing):
        kind = section.kind.value
        if kind == "text":
            yield section.value
        elif kind in _LISTS:
            entries = ((getattr(entry, "name", None) or entry.annotation, entry.description) for entry in section.value)
            yield f"{_LISTS[kind]}:"
            yield "\n".join(f"- `{name}`: {' '.join(words.split())}" for name, words in entries)
        elif kind in ("returns", "yields"):
            yield f"{kind.capitalize()}: " + " ".join(" ".join(entry.description.split()) for entry in section.value)
        else:
            yield f"{section.title or ''}\n\n{getattr(section.value, 'description', section.value)}"


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"## {name}"
    if inspect.isfunction(thing) or arguments(thing):
        yield f"`{_signature(name, thing)}`"
    if inspect.isclass(thing) and (bases := [base.__name__ for base in thing.__bases__ if is_ours(base)]):
        yield f"A subclass of `{bases[0]}`."
    yield from _described(thing)
    for label, member in members(thing) if inspect.isclass(thing) else ():
        yield f"### {name}.{label}"
        yield from [f"`{_signature(label, member)}`"] if callable(member) else []
        yield from _described(member)


def pages() -> dict[str, str]:
    """The text of each page, by its file's name. A name that several modules offer is described in the first."""
    found: dict[str, str] = {}
    homes: dict[Any, str] = {}
    for module in public_modules():
        blocks = [f"# {module.__name__}", "<!-- Generated: python tools/api_reference.py -->", *_described(module)]
        things, others = public_names(module), []
        for name, thing in things.items():
            if not is_ours(thing):
                others.append(f"`{name}`")
            elif (home := homes.setdefault(thing, module.__name__)) != module.__name__:
                others.append(f"[`{name}`]({home}.md#{name.lower()})")
            else:
                blocks += _entry(name, thing)
        if len(others) == len(things):
            continue
        blocks += ["## Further names", ", ".join(others) + "."] if others else []
        found[f"{module.__name__}.md"] = re.sub(r" +\n", "\n", "\n\n".join(blocks)) + "\n"
    return found


if __name__ == "__main__":
    for stale in FOLDER.glob("*.md"):
        stale.unlink()
    for file, text in pages().items():
        (FOLDER / file).write_text(text, "utf-8")
