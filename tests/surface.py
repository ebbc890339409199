"""The command flags, study keys and examples. To pin a release's: python surface.py > FOLDER/surface.json"""

import inspect
import json
import typing

import typer

from decomposition import METHODS
from mohub import Study
from mohub.cli import app
from mohub.components import TYPES
from mohub.examples import example_names
from mohub.networks import NETWORKS
from mohub.schema import Section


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
    sections |= {f"{name}.": kind for name, kind in TYPES.items() if kind.__module__.startswith("mohub.")}
    methods = [f"solver.method={name}" for name in METHODS]
    return [key for path, section in sections.items() for key in keys_of(section, path)] + methods


if __name__ == "__main__":
    print(json.dumps({"examples": example_names(), "flags": flags(), "keys": study_keys()}, sort_keys=True))
