"""The words, tables and pages that analyses leave in their folders."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import uncertainty
from mohub.analysis.backtesting.comparing import DIFFERENCES, TITLES, Backtest
from mohub.analysis.backtesting.strategies import FORECAST_ONLY, PERFECT, REALISED, STEP_BY_STEP
from mohub.analysis.comparison import Comparison
from mohub.analysis.evaluation import Evaluation
from mohub.analysis.sweeps import OWN_COLUMNS
from mohub.errors import StudyError
from mohub.inputs.cases import cases_of
from mohub.inputs.scenarios import within_cores
from mohub.report.page import readable_sweep, render_page, render_report
from mohub.report.run_charts import comparison_chart, reduction_chart, spread, sweep_chart
from mohub.report.style import BLUE, GREY, ORANGE, PALETTE, Chart, chart, line, text
from mohub.report.view import View
from mohub.report.wording import emitted, gap_text, number, percent
from mohub.results.files import read_results, write_csv, write_study
from mohub.results.folder import check_ours, plain, staging, to_json
from mohub.results.results import Results
from mohub.study.study import Study, unit_of
from mohub.workflows.checking import checked
from mohub.workflows.saving import write_tables
from mohub.workflows.workers import workers_for

_VALUES = {
    "value_of_stochastic_solution": "the stochastic solution",
    "value_of_perfect_information": "perfect information",
}
_LABELS = {
    REALISED: "Scenarios",
    STEP_BY_STEP: "Scenarios, step by step",
    FORECAST_ONLY: "Forecast only",
    PERFECT: "Perfect foresight",
}
_COLOURS = {REALISED: BLUE, STEP_BY_STEP: PALETTE[2], FORECAST_ONLY: ORANGE, PERFECT: GREY}
_SENTENCES = {
    "value_of_stochastic_solution": "Planning on the forecast alone costs {}",
    "value_of_perfect_information": "Against perfect foresight of each day, it costs {}",
    "cost_of_not_seeing_ahead": "Carried out step by step, without sight of the rest of the day, it costs {}",
}


def _write(folder: Path, name: str, table: pd.DataFrame, page: str) -> Path:
    """Write a table as a CSV file and its page beside it, and return the page's path."""
    with staging(folder) as scratch:
        write_csv(table, scratch / f"{name}.csv")
        (scratch / f"{name}.html").write_text(page, "utf-8")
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
    page = _write(folder, name, table, render_page(f"{study.name}: {name}", lead, charts, shown))
    if (folder / "summary.json").exists():
        results = read_results(folder)
        section = plain(table.attrs | {"rows": table.to_dict("list")})
        results = replace(results, details=results.details | {"sweep": section})
        with staging(folder) as scratch:
            (scratch / "details.json").write_text(to_json(results.details, indent=None), "utf-8")
            (scratch / "report.html").write_text(render_report(results), "utf-8")
    return page


def write_comparison(study: Study, comparison: Comparison, seconds: float, folder: Path) -> Path:
    titles = [f"{name.capitalize()} ({unit_of(study, name)})" for name in study.objectives[:2]]
    lead = [f"Each method had {seconds:g} s.", "More hypervolume is better; less IGD+ and spacing are better."]
    charts = {"comparison": comparison_chart(comparison.fronts, *titles)}
    table = comparison.table.reset_index()
    return _write(folder, "comparison", table, render_page(f"{study.name}: methods compared", lead, charts, table))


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
    charts = {"sweep": reduction_chart(curve)}
    return curve, _write(folder, "reductions", curve, render_page(f"{study.name}: reductions", lead, charts, curve))


def _evaluation_table(evaluation: Evaluation) -> pd.DataFrame:
    rows = []
    for name, figures in evaluation.summary.get("objectives", {}).items():
        high = figures["interval"][1]
        rows.append(figures | {"objective": name, "±95%": high and high - figures["mean"]})
    return pd.DataFrame(rows, columns=["objective", "mean", "±95%", "std", "p5", "p50", "p95", "cvar"])


def readable_evaluation(study: Study, evaluation: Evaluation) -> pd.DataFrame:
    table = _evaluation_table(evaluation)
    return table.assign(objective=[f"{name} ({unit_of(study, name)})" for name in table["objective"]])


def evaluation_words(results: Results, evaluation: Evaluation) -> list[str]:
    summary = evaluation.summary
    scenarios = "the forecast alone" if summary["scenarios"] == 1 else f"{summary['scenarios']:,} scenarios"
    lines = [f"Point {summary['point']} was run on {scenarios}."]
    if summary["infeasible_chance"] > 1e-12:
        share = percent(summary["infeasible_chance"])
        lines.append(f"It cannot be carried out in {share} of them; the figures are for the rest.")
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
    title = f"{results.study.name}: evaluation"
    lead = evaluation_words(results, evaluation)
    shown = readable_evaluation(results.study, evaluation)
    page = _write(target, "evaluation", _evaluation_table(evaluation), render_page(title, lead, charts, shown))
    with staging(target) as scratch:
        write_csv(evaluation.outcomes.reset_index(), scratch / "outcomes.csv")
        (scratch / "evaluation.json").write_text(to_json(evaluation.summary), "utf-8")
    return page


def backtest_words(found: Backtest) -> list[str]:
    summary, money = found.summary, found.summary["units"]["currency"]
    own, days, lines = summary[REALISED], summary["days_compared"], []
    if summary["status"] != "finished":
        lines.append(f"The backtest was stopped after {summary['to']}. The same call goes on from there.")
    if days < summary["days"]:
        lines.append(
            f"{summary['days'] - days} of the {summary['days']} days are left out, as some strategy cannot settle them."
        )
    if not days:
        return lines
    unserved = ""
    if own["lost_load"] > 1e-6:
        unserved = f", and leaves {number(own['lost_load'])} {summary['units']['power']}h unserved"
    lines.append(
        f"On {days} day{'s' * (days > 1)} from {summary['from']} to {summary['to']}, planning on scenarios costs "
        f"{number(own['cost'])} {money} and emits {emitted(own['emissions'])}{unserved}."
    )
    for key in ("value_of_perfect_information", "cost_of_not_seeing_ahead", "value_of_stochastic_solution"):
        if key in summary and summary[key]["days"] < days:
            own_days = f"On the {summary[key]['days']} day(s) that can be settled step by step, that costs "
            lines.append(own_days + _difference(summary[key]["cost"], 0.0, money))
        elif key in summary:
            whole = summary[DIFFERENCES[key][1]]["cost"]
            lines.append(_SENTENCES[key].format(_difference(summary[key]["cost"], whole, money)))
    if list(summary["weights"]) != ["cost"]:
        terms = " + ".join(f"{weight:.3g} × {name}" for name, weight in summary["weights"].items())
        lines.append(f"Each day minimises {terms}, so costs alone do not rank the strategies.")
    audit = summary["audit"]
    verdict = f" The independent audit {'passed' if audit['passed'] else 'FAILED'}." * bool(audit["strategies"])
    lines.append(f"Each day's plan is proven to be within {gap_text(summary['widest_gap'])} of its optimum.{verdict}")
    return lines


def _difference(estimate: dict[str, Any], whole: float, money: str) -> str:
    value, interval = estimate["value"], estimate["interval"]
    if abs(value) <= 1e-9 * abs(whole):
        return "the same."
    sign, share = 1 if value > 0 else -1, f" ({percent(abs(value / whole))})" if whole else ""
    words = f"{number(abs(value))} {money} {'more' if value > 0 else 'less'}{share}"
    if interval is None:
        return f"{words}."
    low, high = sorted(sign * end for end in interval)
    return f"{words}; at 95%, {number(low)} to {number(high)}" + (", so that may be chance." if low < 0 else ".")


def _by_strategy(found: Backtest, figure: str) -> pd.DataFrame:
    return found.days.pivot(index="date", columns="strategy", values=figure)[list(found.days["strategy"].unique())]


def _units(found: Backtest) -> dict[str, str]:
    units = found.summary["units"]
    return {"cost": units["currency"], "emissions": "kg", "lost_load": f"{units['power']}h"}


def _backtest_charts(found: Backtest) -> Iterator[tuple[str, Chart]]:
    shown = [name for name in TITLES if found.summary.get(name, {}).get("cost") is not None]
    costs = _by_strategy(found, "cost")[shown].dropna()

    def running(table: pd.DataFrame, title: str, axis: str) -> Chart:
        mode = "lines+markers" if len(table) <= 62 else "lines"
        traces = [
            line(list(table.index), table[name].cumsum(), _LABELS[name], _COLOURS[name], mode=mode) for name in table
        ]
        days = {"type": "date", "tickformat": "%-d %b"} | ({"dtick": 86_400_000} if len(table) < 10 else {})
        return chart(title, traces, days, text(axis), showlegend=True, legend={"orientation": "h", "y": -0.15})

    if costs.empty:
        return
    beyond = costs.drop(columns=PERFECT).sub(costs[PERFECT], axis=0)
    yield "sweep", running(beyond, "Running cost above perfect foresight", f"Cost ({_units(found)['cost']})")
    for figure, unit in _units(found).items():
        if (table := _by_strategy(found, figure)[shown].dropna()).abs().max(axis=None) > 1e-6:
            words = figure.replace("_", " ")
            yield figure, running(table, f"Running total of {words}", f"{words.capitalize()} ({unit})")


def totals_table(found: Backtest) -> pd.DataFrame:
    rows = []
    for name in (name for name in TITLES if name in found.summary):
        own = found.summary[name]
        figures = {f"{key.replace('_', ' ')} ({unit})": own[key] for key, unit in _units(found).items()}
        rows.append({"strategy": _LABELS[name], **figures, "infeasible days": len(own["infeasible_days"])})
    return pd.DataFrame(rows)


def write_backtest(study: Study, found: Backtest, folder: Path) -> None:
    """The schedule and the decisions are those of planning on scenarios."""
    costs = _by_strategy(found, "cost").rename(columns=lambda name: f"{_LABELS[name]} ({study.units.currency})")
    page = render_page(
        f"{study.name}: backtest",
        backtest_words(found),
        dict(_backtest_charts(found)),
        totals_table(found),
        found.summary["warnings"],
        {"The cost of each day": costs.astype(object).where(costs.notna(), "infeasible").reset_index()},
    )
    with staging(folder) as scratch:
        write_study(study, scratch)
        write_csv(found.days, scratch / "days.csv")
        write_tables(found.results.get(REALISED), ("schedule", "decisions", "bids", "sessions"), scratch, folder)
        (scratch / "report.html").write_text(page, "utf-8")
        (scratch / "summary.json").write_text(to_json(found.summary), "utf-8")
