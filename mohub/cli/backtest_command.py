"""The command that plans and settles a study day by day."""

from __future__ import annotations

from typing import Annotated

import typer

import mohub
from mohub.cli import console
from mohub.cli.options import Example, Json, Out, Quiet, Set, StudyFile, default_folder, open_study


def backtest(
    first: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first day, such as 2024-03-01.", show_default=False)
    ],
    last: Annotated[
        str, typer.Option("--to", metavar="DATE", help="The last day, which is included.", show_default=False)
    ],
    study: StudyFile = None,
    example: Example = None,
    step_by_step: Annotated[
        bool, typer.Option("--step-by-step", help="Also carry the plans out without sight of the rest of the day.")
    ] = False,
    lead: Annotated[str, typer.Option(metavar="DURATION", help="How long before its start a day is planned.")] = "0h",
    point: Annotated[
        int | None,
        typer.Option(help="Which point of the first day's Pareto front sets the weights; by default the compromise."),
    ] = None,
    out: Out = None,
    assignments: Set = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Backtest on historical data: plan each day on what was known before, and settle it on what happened.

    Run it again to go on after a stop.
    """
    from mohub.analysis.backtesting.page import backtest_words, totals_table

    opened, folder = open_study(study, example, assignments), out or default_folder(study, example, "backtest")
    with console.progress(quiet) as progress:
        found = mohub.backtest(
            opened, first, last, step_by_step=step_by_step, lead=lead, point=point, out=folder, progress=progress
        )
    for warning in found.summary["warnings"]:
        console.say(f"Warning: {warning}")
    if as_json:
        console.print_json(found.summary)
        return
    console.print_table(totals_table(found))
    print("", *backtest_words(found), f"\nReport: {folder / 'report.html'}", sep="\n")
