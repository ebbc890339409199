"""The tables and pages that analyses leave in their folders."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

import uncertainty
from mohub.analysis.comparison import Comparison
from mohub.analysis.evaluation import Evaluation
from mohub.analysis.sweeps import OWN_COLUMNS
from mohub.errors import StudyError
from mohub.inputs.cases import cases_of
from mohub.inputs.scenarios import within_cores
from mohub.report.analyses import comparison_chart, readable_sweep, reduction_chart, sweep_chart
from mohub.report.page import render_page, render_report
from mohub.report.run_charts import spread
from mohub.report.style import Chart
from mohub.report.view import View
from mohub.report.wording import number, percent
from mohub.results.files import read_results, write_csv
from mohub.results.folder import check_ours, plain, staging, to_json
from mohub.results.results import Results
from mohub.study.objectives import unit_of
from mohub.study.study import Study
from mohub.workflows.checking import checked
from mohub.workflows.solving import workers_for

_VALUES = {
    "value_of_stochastic_solution": "the stochastic solution",
    "value_of_perfect_information": "perfect information",
}


def _write(
    folder: Path,
    name: str,
    title: str,
    lead: Sequence[str],
    charts: Mapping[str, Chart],
    table: pd.DataFrame,
    shown: pd.DataFrame | None = None,
) -> Path:
    """The table as a CSV file, and a page with it, or with what is `shown` of it."""
    with staging(folder) as scratch:
        write_csv(table, scratch / f"{name}.csv")
        (scratch / f"{name}.html").write_text(
            render_page(title, lead, charts, table if shown is None else shown), "utf-8"
        )
    return folder / f"{name}.html"


def write_sweep(study: Study, table: pd.DataFrame, folder: Path, name: str) -> Path:
    """If the folder also holds the results of a run, their report takes the sweep in."""
    objectives = [
        o
        for o in dict.fromkeys([*study.objectives, "emissions", "lost_load"])
        if o in table and o not in OWN_COLUMNS and table[o].max() - table[o].min() > 1e-6
    ]
    charts = {f"sweep{n or ''}": sweep_chart(table, o, unit_of(study, o)) for n, o in enumerate(objectives or ["cost"])}
    shown = readable_sweep(study, table)
    failed = int((~shown["status"].isin(["optimal", "evaluated", "finished"])).sum())
    lead = [f"{len(table) - 1} cases beside the base case" + (f"; {failed} have no proven plan." if failed else ".")]
    page = _write(folder, name, f"{study.name}: {name}", lead, charts, table, shown)
    if (folder / "summary.json").exists():
        results = read_results(folder)
        section = plain(
            {"settings": table.attrs["settings"], "units": table.attrs["units"], "rows": table.to_dict("list")}
        )
        results = replace(results, details=results.details | {"sweep": section})
        with staging(folder) as scratch:
            (scratch / "details.json").write_text(to_json(results.details, indent=None), "utf-8")
            (scratch / "report.html").write_text(render_report(results), "utf-8")
    return page


def write_comparison(study: Study, comparison: Comparison, seconds: float, folder: Path) -> Path:
    titles = [f"{name.capitalize()} ({unit_of(study, name)})" for name in study.objectives[:2]]
    lead = [f"Each method had {seconds:g} s.", "More hypervolume is better; less IGD+ and spacing are better."]
    charts = {"comparison": comparison_chart(comparison.fronts, *titles)}
    return _write(folder, "comparison", f"{study.name}: methods compared", lead, charts, comparison.table.reset_index())


def write_reductions(study: Study, sizes: Sequence[int], folder: Path) -> tuple[pd.DataFrame, Path]:
    check_ours(folder)
    with workers_for(study, is_local=True), within_cores(study, "kmeans"):
        inputs, scenarios, _ = checked(study)
        scenarios = cases_of(inputs, scenarios)[0].everything
        if len(scenarios) < 2:
            raise StudyError("The study has no scenarios to reduce.")
        try:
            methods = ("kmeans", "kmedoids", "forward", "backward")
            curve = uncertainty.quality_curve(scenarios, sizes, methods, study.uncertainty.seed)
        except uncertainty.UncertaintyError as error:
            raise StudyError(str(error)) from None
    lead = [
        f"How well a few scenarios stand for all {len(scenarios):,}.",
        "Cluster means lie nearest, but keep the least of the spread.",
    ]
    return curve, _write(
        folder, "reductions", f"{study.name}: reductions", lead, {"sweep": reduction_chart(curve)}, curve
    )


def evaluation_table(evaluation: Evaluation) -> pd.DataFrame:
    rows = [
        {
            "objective": name,
            "mean": figures["mean"],
            "±95%": figures["interval"][1] and figures["interval"][1] - figures["mean"],
        }
        | {key: figures[key] for key in ("std", "p5", "p50", "p95", "cvar")}
        for name, figures in evaluation.summary.get("objectives", {}).items()
    ]
    return pd.DataFrame(rows, columns=["objective", "mean", "±95%", "std", "p5", "p50", "p95", "cvar"])


def readable_evaluation(study: Study, evaluation: Evaluation) -> pd.DataFrame:
    table = evaluation_table(evaluation)
    return table.assign(objective=[f"{name} ({unit_of(study, name)})" for name in table["objective"]])


def evaluation_words(results: Results, evaluation: Evaluation) -> list[str]:
    summary = evaluation.summary
    scenarios = "the forecast alone" if summary["scenarios"] == 1 else f"{summary['scenarios']:,} scenarios"
    lines = [f"Point {summary['point']} was run on {scenarios}."]
    if summary["infeasible_chance"] > 1e-12:
        lines.append(
            f"It cannot be carried out in {percent(summary['infeasible_chance'])} "
            f"of them; the figures are for the rest."
        )
    if "lost_load_chance" in summary:
        lines.append(f"The chance of lost load is {percent(summary['lost_load_chance'])}.")
    if weights := summary.get("weights"):
        terms = " + ".join(name if weight == 1 else f"{weight:.3g} × {name}" for name, weight in weights.items())
        lines.append(f"The figures below are in {terms}, which the plan was chosen to minimise.")
    for key, words in _VALUES.items():
        if key in summary:
            low, high = summary[key]["interval"]
            interval = "" if low is None else f" (95%: {number(low)} to {number(high)})"
            lines.append(f"The value of {words} is {number(summary[key]['value'])}{interval}.")
    if summary.get("value_of_stochastic_solution", {}).get("value", 0) < 0:
        lines.append(
            "Where the plan for the mean scenario can be carried out, it does better. "
            "A tighter solver.gap or more scenarios may help."
        )
    if gap := summary.get("optimality_gap"):
        lines.append(
            f"With 95% confidence, the plan is within {number(gap['at_most'])} "
            f"({percent(gap['relative'])}) of the best for the true distribution."
        )
    return lines


def write_evaluation(results: Results, evaluation: Evaluation, folder: Path) -> Path:
    """Into a subfolder of the results, so that the run's own files stay as they were."""
    view, feasible, point = View(results), evaluation.outcomes.dropna(), evaluation.summary["point"]
    planned = {name: float(results.expected(results.plan(point)[f"total.{name}"])) for name in ("cost", "emissions")}
    charts = {
        name: spread(feasible, name, value, view.axis(name))
        for name, value in planned.items()
        if feasible[name].nunique() > 1
    }
    target = folder / "evaluation"
    page = _write(
        target,
        "evaluation",
        f"{results.study.name}: evaluation",
        evaluation_words(results, evaluation),
        charts,
        evaluation_table(evaluation),
        readable_evaluation(results.study, evaluation),
    )
    with staging(target) as scratch:
        write_csv(evaluation.outcomes.reset_index(), scratch / "outcomes.csv")
        (scratch / "evaluation.json").write_text(to_json(evaluation.summary), "utf-8")
    return page
