"""A backtest in words, charts and files."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from mohub.analysis.backtesting.comparing import DIFFERENCES, TITLES, Backtest
from mohub.analysis.backtesting.strategies import FORECAST_ONLY, PERFECT, REALISED, STEP_BY_STEP
from mohub.report.page import render_page
from mohub.report.style import BLUE, GREY, ORANGE, PALETTE, Chart, chart, line, text
from mohub.report.wording import emitted, gap_text, number, percent
from mohub.results.files import with_written_times, write_csv, write_study
from mohub.results.folder import staging, to_json
from mohub.study.study import Study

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
    unserved = f", and leaves {number(own['lost_load'])} {summary['units']['power']}h unserved" * (
        own["lost_load"] > 1e-6
    )
    lines.append(
        f"On {days} day{'s' * (days > 1)} from {summary['from']} to {summary['to']}, planning on scenarios costs "
        f"{number(own['cost'])} {money} and emits {emitted(own['emissions'])}{unserved}."
    )
    for key in ("value_of_perfect_information", "cost_of_not_seeing_ahead", "value_of_stochastic_solution"):
        if key in summary and summary[key]["days"] < days:
            own_days = f"On the {summary[key]['days']} day(s) that can be settled step by step, that costs "
            lines.append(own_days + _difference(summary[key]["cost"], 0.0, money))
        elif key in summary:
            lines.append(
                _SENTENCES[key].format(_difference(summary[key]["cost"], summary[DIFFERENCES[key][1]]["cost"], money))
            )
    if list(summary["weights"]) != ["cost"]:
        terms = " + ".join(f"{weight:.3g} × {name}" for name, weight in summary["weights"].items())
        lines.append(f"Each day minimises {terms}, so costs alone do not rank the strategies.")
    audit = summary["audit"]
    verdict = f" The independent audit {'passed' if audit['passed'] else 'FAILED'}." * bool(audit["strategies"])
    return [
        *lines,
        f"Each day's plan is proven to be within {gap_text(summary['widest_gap'])} of its optimum.{verdict}",
    ]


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


def _charts(found: Backtest) -> Iterator[tuple[str, Chart]]:
    shown = [name for name in TITLES if found.summary.get(name, {}).get("cost") is not None]
    units, costs = found.summary["units"], _by_strategy(found, "cost")[shown].dropna()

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
    yield "sweep", running(beyond, "Running cost above perfect foresight", f"Cost ({units['currency']})")
    for figure, unit in (("cost", units["currency"]), ("emissions", "kg"), ("lost_load", f"{units['power']}h")):
        if (table := _by_strategy(found, figure)[shown].dropna()).abs().max(axis=None) > 1e-6:
            words = figure.replace("_", " ")
            yield figure, running(table, f"Running total of {words}", f"{words.capitalize()} ({unit})")


def totals_table(found: Backtest) -> pd.DataFrame:
    units, names = found.summary["units"], [name for name in TITLES if name in found.summary]
    headers = {
        "cost": f"cost ({units['currency']})",
        "emissions": "emissions (kg)",
        "lost_load": f"lost load ({units['power']}h)",
    }
    rows = [
        {"strategy": _LABELS[name]}
        | {header: found.summary[name][key] for key, header in headers.items()}
        | {"infeasible days": len(found.summary[name]["infeasible_days"])}
        for name in names
    ]
    return pd.DataFrame(rows)


def _days_table(found: Backtest) -> pd.DataFrame:
    costs, money = _by_strategy(found, "cost"), found.summary["units"]["currency"]
    table = costs.astype(object).where(costs.notna(), "infeasible")
    return table.rename(columns=lambda name: f"{_LABELS[name]} ({money})").reset_index()


def write_backtest(study: Study, found: Backtest, folder: Path) -> None:
    """The schedule and the decisions are those of planning on scenarios."""
    page = render_page(
        f"{study.name}: backtest",
        backtest_words(found),
        dict(_charts(found)),
        totals_table(found),
        found.summary["warnings"],
        {"The cost of each day": _days_table(found)},
    )
    realised = found.results.get(REALISED)
    with staging(folder) as scratch:
        write_study(study, scratch)
        write_csv(found.days, scratch / "days.csv")
        for name in ("schedule", "decisions", "bids", "sessions"):
            table = getattr(realised, name)() if realised else pd.DataFrame()
            if len(table) or (folder / f"{name}.csv").exists():
                write_csv(with_written_times(table), scratch / f"{name}.csv")
        (scratch / "report.html").write_text(page, "utf-8")
        (scratch / "summary.json").write_text(to_json(found.summary), "utf-8")
