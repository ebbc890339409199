"""Options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mohub.cli import console
from mohub.errors import StudyError

if TYPE_CHECKING:
    from mohub.study.study import Study

StudyFile = Annotated[Path | None, typer.Argument(metavar="STUDY", help="A YAML or JSON study.", show_default=False)]
ResultsFolder = Annotated[Path, typer.Argument(metavar="RESULTS", help="A results folder.")]
Example = Annotated[
    str | None, typer.Option(metavar="NAME", help="A packaged study in place of STUDY; see 'mohub examples'.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder for the results; by default one named after the study.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a study key, as in solver.gap=0.01; null removes it."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
State = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="Take the initial state from earlier results or a table of readings."),
]
PointNumber = Annotated[
    int | None, typer.Option(help="The point of the Pareto front, from 0; by default the compromise.")
]


def changes(assignments: list[str] | None) -> dict[str, Any]:
    from mohub.study.overrides import parse_assignment

    parsed: dict[str, Any] = {}
    for key, value in map(parse_assignment, assignments or ()):
        parsed.pop(key, None)
        parsed[key] = value
    return parsed


def open_study(file: Path | None, example: str | None, assignments: list[str] | None) -> Study:
    if (file is None) == (example is None):
        raise StudyError("Give either a study file or --example NAME.")
    import mohub

    return mohub.example(example, changes(assignments)) if example else mohub.load(file or "", changes(assignments))


def started(study: Study, state: Path | None, quiet: bool = False) -> Study:
    """The study with an initial state, after saying which keys that sets."""
    if state is None:
        return study
    import mohub
    from mohub.workflows.incidents import incidents

    with incidents() as warnings:
        keys = mohub.initial_state(study, state)
    for key, value in () if quiet else keys.items():
        if value is not None:
            shown = f"{value:g}" if isinstance(value, float) else value
            console.say(f"From {state}: {key.removeprefix('components.')} = {shown}")
    console.warn(warnings)
    return study.with_values(keys)


def default_folder(file: Path | None, example: str | None, purpose: str = "results") -> Path:
    """A folder in the current one, named after the study's file or, for `study.yaml`, its folder."""
    path = Path(example or file or "").absolute()
    return Path(f"{(path.parent.name if path.stem == 'study' else path.stem) or 'study'}-{purpose}")
