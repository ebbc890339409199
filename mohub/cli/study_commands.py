"""Commands that start, check and run studies."""

from __future__ import annotations

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import mohub
from mohub.cli import console
from mohub.cli.options import (
    Example,
    Json,
    Out,
    Quiet,
    Set,
    State,
    StudyFile,
    changes,
    default_folder,
    open_study,
    started,
)
from mohub.errors import StudyError, WriteError
from mohub.examples import copy_example, example_folder, example_names


def run(
    study: StudyFile = None,
    example: Example = None,
    out: Out = None,
    assignments: Set = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Resume the stopped run in this folder from its checkpoint.")
    ] = None,
    as_json: Json = False,
    quiet: Quiet = False,
    state: State = None,
) -> None:
    """Solve a study for its optimal plan or its Pareto front, and write the results and an HTML report."""
    if resume and (study or example or state):
        raise StudyError("--resume takes the study and its state from its folder, so give no other.")
    folder = out or resume or default_folder(study, example)
    opened = None if resume else started(open_study(study, example, assignments), state, quiet)
    with console.progress(quiet) as progress, _rescuing(resume or folder):
        if opened is None:
            results = mohub.resume(resume or folder, changes(assignments), progress=progress, out=out)
        else:
            results = mohub.run(opened, folder, progress=progress)
    console.warn(results.summary["warnings"])
    if as_json:
        console.print_json(results.summary)
        return
    from mohub.report.page import readable_front
    from mohub.report.wording import decision, status_text

    if "front" in results.summary:
        print("Pareto front")
        console.print_table(readable_front(results))
        print()
    print(*decision(results), "", sep="\n")
    if len(results.decisions()):
        print(f"To decide now: {folder / 'decisions.csv'}")
    print(f"Status: {status_text(results)}. Report: {folder / 'report.html'}")  # Scripts read it as the last line.
    if results.status in ("time_limit", "interrupted") and (folder / "checkpoint").exists():
        print(f"Go on with: mohub run --resume {folder}")


@contextmanager
def _rescuing(folder: Path) -> Iterator[None]:
    """Results that their folder cannot take go among the temporary files, if there is room."""
    try:
        yield
    except WriteError as error:
        if error.results is None:
            raise
        advice = f"To write the new ones from the checkpoint: mohub run --resume {folder} --out ELSEWHERE"
        with suppress(OSError, WriteError):
            refuge = Path(tempfile.gettempdir()) / f"mohub-{uuid.uuid4().hex[:8]}"
            mohub.write_results(error.results, refuge)
            advice = f"The new ones are in {refuge}, from where they should be moved soon."
        raise WriteError(
            *error.faults, f"The solve is finished, and earlier results are as they were. {advice}"
        ) from None


def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    example: Annotated[str, typer.Option(metavar="NAME", help="The example to start from.")] = "starter",
) -> None:
    """Write a study file to edit, as a copy of an example."""
    copy_example(example, folder)
    from mohub.study.reference import json_schema

    (folder / "study.schema.json").write_text(json_schema(), "utf-8")
    file = folder / "study.yaml"
    file.write_text("# yaml-language-server: $schema=study.schema.json\n" + file.read_text("utf-8"), "utf-8")
    print(f"Wrote {file}. Edit it, then: mohub run {file}")


def check(
    study: StudyFile = None,
    example: Example = None,
    assignments: Set = None,
    as_json: Json = False,
    state: State = None,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a page (.html) with a chart of each series.")
    ] = None,
) -> None:
    """Validate a study without solving, and show what was read from each file."""
    found = mohub.check(started(open_study(study, example, assignments), state), chart=chart)
    console.warn(found["warnings"])
    if as_json:
        console.print_json(found)
        return
    from mohub.report.wording import number

    for name, values in found["series"].items():
        print(
            f"{name}: {number(min(values))} to {number(max(values))} on the "
            f"horizon, in the study's units; mean {number(sum(values) / len(values))}"
        )
        if source := found["sources"].get(name):
            print(*(f"  {line}" for line in _source_lines(source)), sep="\n")
    for name, own in found.get("sessions", {}).items():
        print(
            f"{name}: {own['count']:,} sessions need an energy of {number(own['energy'])} in the study's units; "
            f"up to {own['most_at_once']:,} are there in one step"
        )
    scenarios = f"{found['samples']:,} scenario(s)" + f" reduced to {found['scenarios']:,}" * (
        found["samples"] > found["scenarios"]
    )
    print(
        f"The study is valid: {len(found['components'])} components, {found['steps']:,} "
        f"steps from {found['from']} to {found['to']}, {scenarios}."
    )


def _source_lines(source: dict[str, Any]) -> Iterator[str]:
    from mohub.report.wording import number

    file = source["file"] + f" ({source['format']})" * bool(source["format"])
    unit = f" in {source['unit']}" if source["unit"] else ""
    total = f"{source['rows']:,} rows, which total {number(source['total'])}"
    yield f"from {file}, column '{source['column']}'{unit}: {total}"
    if "from" not in source:
        yield f"rows are taken in order, from line {source['first_line']}"
        return
    covering = "cover, as a typical year," if source["calendar"] == "typical" else "cover"
    yield (
        f"intervals of {source['step_minutes']:g} min {covering} {source['from']} to {source['to']}, "
        f"zone {source['timezone'] or 'not stated'}"
    )
    stamp = f"whose stamp '{source['first_stamp']}' marks the {source['stamps']} of its interval"
    yield f"the first step comes from line {source['first_line']}, {stamp}"


def examples() -> None:
    """List the packaged examples."""
    for name in example_names():
        heading = (example_folder(name) / "study.yaml").read_text("utf-8").splitlines()[0]
        print(f"{name:24}{heading.removeprefix('# ')}")


def schema() -> None:
    """Print the JSON Schema of a study, for completion in editors."""
    from mohub.study.reference import json_schema

    print(json_schema())


COMMANDS = (run, new, check, examples, schema)
