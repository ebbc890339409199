"""Commands that start, check and solve a problem: a study, or a stochastic program in SMPS format."""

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
from mohub.cli.options import Example, Json, Out, Quiet, Set, StudyFile, changes, default_folder, open_study
from mohub.errors import StudyError, WriteError
from mohub.examples import copy_example, example_folder, example_names

State = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="Take the initial state from earlier results or a table of readings."),
]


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
    opened = None if resume else _started(open_study(study, example, assignments), state, quiet)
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


def _started(study: mohub.Study, state: Path | None, quiet: bool = False) -> mohub.Study:
    """The study with an initial state, after saying which keys that sets."""
    if state is None:
        return study
    from mohub.workflows.workers import incidents

    with incidents() as warnings:
        keys = mohub.initial_state(study, state)
    for key, value in () if quiet else keys.items():
        if value is not None:
            shown = f"{value:g}" if isinstance(value, float) else value
            console.say(f"From {state}: {key.removeprefix('components.')} = {shown}")
    console.warn(warnings)
    return study.with_values(keys)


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
    found = mohub.check(_started(open_study(study, example, assignments), state), chart=chart)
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
    scenarios = f"{found['samples']:,} scenario(s)"
    if found["samples"] > found["scenarios"]:
        scenarios += f" reduced to {found['scenarios']:,}"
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


def smps(
    core: Annotated[Path, typer.Argument(help="The core file, in MPS format.")],
    time: Annotated[Path, typer.Argument(help="The time file, which splits it into stages.")],
    stoch: Annotated[Path, typer.Argument(help="The stoch file, with the random data.")],
    method: Annotated[
        str,
        typer.Option(
            help="auto, extensive (form), benders (decomposition), (progressive) hedging or interior (point)."
        ),
    ] = "auto",
    gap: Annotated[
        float, typer.Option(min=0, max=1, help="The relative optimality gap to prove, as a fraction.")
    ] = 1e-4,
    time_limit: Annotated[str, typer.Option(help="The time limit, such as 90s or 2h.")] = "30min",
    workers: Annotated[
        int | None, typer.Option(min=1, help="The number of parallel workers; by default all cores.")
    ] = None,
    maximise: Annotated[
        bool, typer.Option("--maximise", "--maximize", help="Maximise, even if the core file does not say so.")
    ] = False,
    samples: Annotated[
        int | None, typer.Option(min=1, help="Solve samples of so many scenarios, and give 95% confidence intervals.")
    ] = None,
    replications: Annotated[
        int | None, typer.Option(min=2, max=1000, help="How many samples to solve; by default 10.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The random seed of the samples.")] = 0,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Solve a stochastic program in SMPS format, on all of its scenarios or by sample average approximation."""
    from decomposition import Clock, ProblemError, Smps, Workers
    from mohub.progress import Tracker
    from mohub.schema.times import parse_duration
    from mohub.workflows.smps import solve_all, solve_samples

    try:
        clock = Clock(3600 * parse_duration(time_limit))
    except ValueError as error:
        raise StudyError(f"--time-limit {error}") from None
    if replications and not samples:
        raise StudyError("--replications needs --samples, the number of scenarios in each.")
    try:
        files = Smps.read(core, time, stoch, maximise)
        with Workers(workers), console.progress(quiet) as progress, clock.catching_interrupts():
            tracker = Tracker(clock, progress)
            if samples:
                summary = solve_samples(files, method, gap, tracker, samples, replications or 10, seed)
            else:
                summary = solve_all(files, method, gap, tracker)
    except ProblemError as error:
        raise StudyError(str(error)) from None
    console.warn(summary["warnings"])
    if as_json:
        console.print_json(summary)
    else:
        print(*(f"{key}: {value}" for key, value in summary.items() if key != "warnings"), sep="\n")


COMMANDS = (run, new, check, examples, schema)
