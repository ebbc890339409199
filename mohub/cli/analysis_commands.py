"""Commands that ask more of a study or of its results."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import mohub
from mohub.cli import console
from mohub.cli.options import Example, Json, Out, Quiet, Repeated, Set, StudyFile, changes, default_folder, open_study
from mohub.errors import StudyError

ResultsFolder = Annotated[Path, typer.Argument(metavar="RESULTS", help="A results folder.")]
PointNumber = Annotated[
    int | None, typer.Option(help="The point of the Pareto front, from 0; by default the compromise.")
]
Workers = Annotated[int | None, typer.Option(min=1, help="Cases solved side by side; by default one for each core.")]


def _lists(assignments: Repeated) -> dict[str, list[Any]]:
    """`KEY=A,B,C`, in which each value is YAML."""
    parts = (text.partition("=") for text in assignments or ())
    listed = changes([f"{key}{equals}[{values}]" for key, equals, values in parts])
    return {
        key: values[0] if len(values) == 1 and isinstance(values[0], list) else values for key, values in listed.items()
    }


def _row_teller(quiet: bool) -> Any:
    return None if quiet else lambda row: console.say(f"{row['case']}: {row['status']}")


def _finish(table: Any, page: Path, as_json: bool, swept: mohub.Study | None = None) -> None:
    from mohub.report.page import readable_sweep

    if as_json:
        console.print_json(table.astype(object).where(table.notna(), None).to_dict("records"))
        return
    shown = table if swept is None else readable_sweep(swept, table)
    console.print_table(shown.drop(columns="note", errors="ignore"))
    for row in table.to_dict("records"):
        if row.get("note"):
            print(f"{row['case']}: {row['note']}")
    print(f"\nChart: {page}")


def sweep(
    study: StudyFile = None,
    example: Example = None,
    vary: Annotated[Repeated, typer.Option(metavar="KEY=A,B,...", help="Values to try for a dotted key.")] = None,
    scale: Annotated[Repeated, typer.Option(metavar="SERIES=A,B,...", help="Factors to try on a series.")] = None,
    variant: Annotated[Repeated, typer.Option(metavar="NAME", help="A variant of the study; by default all.")] = None,
    grid: Annotated[bool, typer.Option("--grid", help="Try every combination, not one change at a time.")] = False,
    out: Out = None,
    assignments: Set = None,
    workers: Workers = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Sensitivity analysis: run a study under many changes. Run it again with the same --out to go on after a stop."""
    from mohub.analysis.pages import write_sweep

    opened, folder = open_study(study, example, assignments), out or default_folder(study, example, "sweep")
    options: dict[str, Any] = {"out": folder, "workers": workers, "on_row": _row_teller(quiet)}
    table = mohub.sweep(opened, _lists(vary), scale=_lists(scale), variants=variant or None, grid=grid, **options)
    _finish(table, write_sweep(opened, table, folder, "sweep"), as_json, opened)


def contingencies(
    study: StudyFile = None,
    example: Example = None,
    component: Annotated[
        Repeated,
        typer.Option(metavar="NAME", help="A component or branch that fails; by default each in turn."),
    ] = None,
    window: Annotated[str, typer.Option(help="The time window of the outage.")] = "00:00-24:00",
    out: Out = None,
    assignments: Set = None,
    workers: Workers = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """N-1 contingency analysis: take each component out in turn, both known beforehand and as a surprise."""
    from mohub.analysis.pages import write_sweep

    opened, folder = open_study(study, example, assignments), out or default_folder(study, example, "contingencies")
    when = changes([f"window={window}"])["window"]
    table = mohub.contingencies(opened, component, when, out=folder, workers=workers, on_row=_row_teller(quiet))
    _finish(table, write_sweep(opened, table, folder, "contingencies"), as_json, opened)


def compare(
    study: StudyFile = None,
    example: Example = None,
    method: Annotated[
        Repeated, typer.Option(metavar="NAME", help="A Pareto front method to include; by default all.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.1, help="The time limit for each method, in seconds.")] = 60,
    out: Out = None,
    assignments: Set = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Compare methods for the Pareto front, such as epsilon-constraint and NSGA-II, at equal solve time."""
    from mohub.analysis.pages import write_comparison
    from mohub.results.folder import check_ours

    opened, folder = open_study(study, example, assignments), out or default_folder(study, example, "comparison")
    check_ours(folder)
    found = mohub.compare(opened, method, seconds, on_method=None if quiet else console.say)
    _finish(found.table.reset_index(), write_comparison(opened, found, seconds, folder), as_json)


def reductions(
    study: StudyFile = None,
    example: Example = None,
    sizes: Annotated[str, typer.Option(help="The numbers of scenarios to reduce to.")] = "5,10,20,50",
    out: Out = None,
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Compare scenario reduction methods: how much of a study's scenarios each keeps."""
    from mohub.analysis.pages import write_reductions

    counts = _lists([f"sizes={sizes}"])["sizes"]
    if not counts or not all(type(count) is int and count > 0 for count in counts):
        raise StudyError("--sizes must be whole numbers above zero, such as 5,10,20.")
    opened, folder = open_study(study, example, assignments), out or default_folder(study, example, "reductions")
    _finish(*write_reductions(opened, counts, folder), as_json)


def evaluate(
    results: ResultsFolder,
    point: PointNumber = None,
    samples: Annotated[int | None, typer.Option(min=1, help="The number of fresh scenarios; by default 1000.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The random seed; by default the study's plus one.")] = None,
    assignments: Set = None,
    own: Annotated[
        bool, typer.Option("--own", help="Evaluate in sample, on the scenarios that it was made for.")
    ] = False,
    worth: Annotated[
        bool,
        typer.Option(
            help="Also estimate the value of the stochastic solution (VSS), the expected value of perfect "
            "information (EVPI) and a statistical optimality gap."
        ),
    ] = True,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Out-of-sample evaluation: fix a plan's first stage, and run it on fresh or historical scenarios.

    --set says where the scenarios come from.
    """
    from mohub.analysis.pages import evaluation_words, readable_evaluation, write_evaluation

    opened = mohub.read_results(results)
    with console.progress(quiet) as progress:
        found = mohub.evaluate(
            opened,
            point,
            samples=samples,
            seed=seed,
            changes=changes(assignments),
            own_scenarios=own,
            worth=worth,
            progress=progress,
        )
    page = write_evaluation(opened, found, results)
    console.warn(found.summary["warnings"])
    if as_json:
        console.print_json(found.summary)
        return
    console.print_table(readable_evaluation(opened.study, found))
    print("", *evaluation_words(opened, found), f"\nCharts: {page}", sep="\n")


def choose(
    results: ResultsFolder,
    method: Annotated[
        str, typer.Option(help="The compromise rule: fuzzy_entropy, max_min, weights, topsis or knee.")
    ] = "fuzzy_entropy",
    weight: Annotated[
        Repeated, typer.Option(metavar="OBJECTIVE=W", help="An objective's weight, for weights and topsis.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Apply a compromise rule to the Pareto front of stored results, without solving."""
    opened = mohub.read_results(results)
    point = opened.choose(method, weights=changes(weight))
    if as_json:
        console.print_json(opened.front.reset_index().to_dict("records")[point])
        return
    from mohub.report.page import readable_front

    console.print_table(readable_front(opened).iloc[[point]])
    if opened.chosen >= len(opened.front):
        print(f"This is among the front's points. The run's own compromise, point {opened.chosen}, lies between them.")


def export(
    source: Annotated[Path, typer.Argument(help="A results folder; for --model, also a study.")],
    excel: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an Excel workbook.")] = None,
    figures: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the charts as files.")] = None,
    format: Annotated[str, typer.Option(help="The figures' file format: svg, pdf or png.")] = "svg",
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the extensive form as .lp or .mps.")] = None,
    point: PointNumber = None,
) -> None:
    """Write results as an Excel workbook or as figures, or a study's model as an LP or MPS file."""
    if not (excel or figures or model):
        raise StudyError("Say what to write: --excel FILE, --figures DIR or --model FILE.")
    for file in (excel, model):
        if file and file.exists():
            raise StudyError(f"{file} exists, and is left alone. Choose another name, or remove it.")
    if model:
        mohub.write_model(mohub.load(source), model)
    if excel:
        mohub.write_workbook(mohub.read_results(source), excel, point)
    if figures:
        mohub.write_figures(mohub.read_results(source), figures, format, point)
    print("Wrote", ", ".join(str(path) for path in (excel, figures, model) if path))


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
    from mohub.analysis.pages import backtest_words, totals_table

    opened, folder = open_study(study, example, assignments), out or default_folder(study, example, "backtest")
    with console.progress(quiet) as progress:
        found = mohub.backtest(
            opened, first, last, step_by_step=step_by_step, lead=lead, point=point, out=folder, progress=progress
        )
    console.warn(found.summary["warnings"])
    if as_json:
        console.print_json(found.summary)
        return
    console.print_table(totals_table(found))
    print("", *backtest_words(found), f"\nReport: {folder / 'report.html'}", sep="\n")


COMMANDS = (evaluate, sweep, contingencies, compare, choose, reductions, export)
