"""The command for stochastic programs in SMPS format."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mohub.cli import console
from mohub.cli.options import Json, Quiet
from mohub.errors import StudyError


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
    from mohub.workflows.smps import Settings, solve_all, solve_samples

    try:
        clock = Clock(3600 * parse_duration(time_limit))
    except ValueError as error:
        raise StudyError(f"--time-limit {error}") from None
    if replications and not samples:
        raise StudyError("--replications needs --samples, the number of scenarios in each.")
    try:
        files = Smps.read(core, time, stoch, maximise)
        with Workers(workers), console.progress(quiet) as progress, clock.catching_interrupts():
            settings = Settings(method, gap, Tracker(clock, progress))
            summary = (
                solve_samples(files, settings, samples, replications or 10, seed)
                if samples
                else solve_all(files, settings)
            )
    except ProblemError as error:
        raise StudyError(str(error)) from None
    if as_json:
        console.print_json(summary)
        return
    console.warn(summary.pop("warnings"))
    print(*(f"{key}: {value}" for key, value in summary.items()), sep="\n")
