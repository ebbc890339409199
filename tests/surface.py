"""The public surface as plain data. Run it on a release to pin that release: python surface.py > FOLDER/surface.json"""

import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil
import textwrap
import typing

import typer

from mohub import Study
from mohub.cli import app
from mohub.components import TYPES
from mohub.examples import example_names
from mohub.networks import NETWORKS
from mohub.schema import Section

PACKAGES = ("mohub", "decomposition", "uncertainty")


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).split(".")[0] in PACKAGES


def arguments(function):
    """Each argument's name, its kind, and its default where that is a plain value."""
    listed = []
    for argument in inspect.signature(function).parameters.values():
        default = argument.default
        plain = default is None or isinstance(default, str | int | float | tuple)
        shown = "required" if default is argument.empty else repr(default) if plain else "optional"
        listed.append([argument.name, argument.kind.name, shown])
    return listed


def assigned_attributes(kind):
    tree = ast.parse(textwrap.dedent(inspect.getsource(kind)))
    stores = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store))
    return {node.attr for node in stores if getattr(node.value, "id", "") == "self"}


def members(kind):
    """Methods with their arguments, and attributes with None."""
    found = {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        names = {*vars(base), *getattr(base, "__annotations__", ()), *assigned_attributes(base)}
        for name in sorted(name for name in names if not name.startswith(("_", "model_"))):
            member = inspect.getattr_static(kind, name, None)
            is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
            found[name] = arguments(getattr(kind, name)) if is_method else None
    if not issubclass(kind, Section) and (dataclasses.is_dataclass(kind) or inspect.isfunction(kind.__init__)):
        found["__init__"] = arguments(kind.__init__)
    return found


def described(thing):
    if inspect.isclass(thing) and not typing.get_args(thing) and is_ours(thing):
        return {"members": members(thing)}
    return {"arguments": arguments(thing)} if inspect.isfunction(thing) else {}


def exported(module):
    module = importlib.import_module(module)
    return {name: described(getattr(module, name)) for name in module.__all__}


def exporting_modules():
    for package in PACKAGES:
        found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        for name in [package, *(module.name for module in found if module.ispkg)]:
            if hasattr(importlib.import_module(name), "__all__"):
                yield name


def flags():
    group = typer.main.get_command(app)
    commands = {"mohub": group, **group.commands}
    return {
        name: [word for option in command.params for word in (*option.opts, *option.secondary_opts)]
        for name, command in commands.items()
    }


def parts(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from parts(argument)


def keys_of(section, path):
    """Dotted keys, and `key=word` for each word that a key takes."""
    for name, field in section.model_fields.items():
        key = f"{path}{field.alias or name}"
        yield key
        for part in parts(field.annotation):
            if typing.get_origin(part) is typing.Literal:
                yield from (f"{key}={word}" for word in typing.get_args(part))
            elif inspect.isclass(part) and not typing.get_args(part) and issubclass(part, Section):
                yield from keys_of(part, f"{key}.")


def study_keys():
    sections = {"": Study} | {f"{name} network.": kind for name, kind in NETWORKS.items()}
    sections |= {f"{name}.": kind for name, kind in TYPES.items() if is_ours(kind)}
    return [key for path, section in sections.items() for key in keys_of(section, path)]


if __name__ == "__main__":
    surface = {"names": {module: exported(module) for module in exporting_modules()}}
    print(json.dumps(surface | {"flags": flags(), "keys": study_keys(), "examples": example_names()}, sort_keys=True))
