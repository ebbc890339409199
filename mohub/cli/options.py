"""Options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import mohub
from mohub.errors import StudyError

Repeated = list[str] | None
StudyFile = Annotated[Path | None, typer.Argument(metavar="STUDY", help="A YAML or JSON study.", show_default=False)]
Example = Annotated[
    str | None, typer.Option(metavar="NAME", help="A packaged study in place of STUDY; see 'mohub examples'.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder for the results; by default one named after the study.")
]
Set = Annotated[
    Repeated,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a study key, as in solver.gap=0.01; null removes it."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def changes(assignments: Repeated) -> dict[str, Any]:
    from mohub.study.plain_data import parse_assignment

    parsed: dict[str, Any] = {}
    for key, value in map(parse_assignment, assignments or ()):
        parsed.pop(key, None)
        parsed[key] = value
    return parsed


def open_study(file: Path | None, example: str | None, assignments: Repeated) -> mohub.Study:
    if (file is None) == (example is None):
        raise StudyError("Give either a study file or --example NAME.")
    return mohub.example(example, changes(assignments)) if example else mohub.load(file or "", changes(assignments))


def default_folder(file: Path | None, example: str | None, purpose: str = "results") -> Path:
    """A folder in the current one, named after the study's file or, for `study.yaml`, its folder."""
    path = Path(example or file or "").absolute()
    return Path(f"{(path.parent.name if path.stem == 'study' else path.stem) or 'study'}-{purpose}")
