"""The client's part of the report and of the workbook: its chapters in order, with their charts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mohub.report import assumptions, case_sheets
from mohub.report.case_sheets import calendar_years, discounted_so_far, shown_bills, yearly_limits
from mohub.report.labels import Sheet, item_title, mass_unit, size_title, title
from mohub.report.style import BLUE, GREY, INK, PALETTE, RED, Chart, NamedCharts, bars, chart, line, nth_colour, text
from mohub.results.results import Results

_MOST_BILLS = 6
_MOST_FUTURES = 6
_STACKED: dict[str, Any] = {"barmode": "relative", "showlegend": True}
_YEAR_AXIS = {"title": "Year", "tickformat": "d", "separatethousands": False}


@dataclass(frozen=True)
class Chapter:
    """On the page, the `details` are folded away."""

    title: str
    sheets: Sequence[Sheet]
    charts: dict[str, Chart]
    details: Sequence[Sheet]


def chapters(results: Results) -> list[Chapter]:
    """Those that have anything to show."""
    found = []
    has_case = "economics" in results.summary

    def add(name: str, sheets: Iterable[Sheet], charts: NamedCharts = (), details: Iterable[Sheet] = ()) -> None:
        chapter = Chapter(name, [own for own in sheets if own.rows], dict(charts), [own for own in details if own.rows])
        if chapter.sheets or chapter.charts:
            found.append(chapter)

    if has_case:
        add("Recommendation", [case_sheets.key_figures(results), case_sheets.against_the_baseline(results)])
        add("Cash flows", [], _cash_flows(results), [case_sheets.cash_flows(results)])
        add("What is built when", [case_sheets.builds(results), case_sheets.measures(results)], _investment(results))
        add("Emissions by year", [], _emissions(results), [case_sheets.emissions_by_year(results)])
        add("Assumptions", [assumptions.general(results), assumptions.equipment(results)])
    elif "builds" in results.summary:
        add("What is built when", [case_sheets.builds(results)])
    if len(results.bills):
        add("Bills", [case_sheets.bills_by_item(results)], _bills(results), case_sheets.bills_by_month(results))
    add("Futures", [case_sheets.futures(results)])
    if has_case:
        add("The alternatives", [case_sheets.options(results)])
    return found


def _bar(x: list[Any], y: Any, name: str, number: int) -> dict[str, Any]:
    return bars(x, y, nth_colour(number), name=text(name))


def _cash_flows(results: Results) -> NamedCharts:
    case, pathway, years = results.summary["economics"], results.study.pathway, calendar_years(results)
    if case["cash_flows"] and case["cash_flow_items"]:
        x = [*years, years[-1] + 1] if pathway else [0, *years]
        items = enumerate(case["cash_flow_items"].items())
        traces = [_bar(x, flows, title(name), n) for n, (name, flows) in items if np.abs(flows).max() > 1e-6]
        traces.append(line(x, discounted_so_far(case), "Discounted, so far", INK, mode="lines+markers"))
        across = _YEAR_AXIS | {"title": "Start of the year" if pathway else "Year"}
        amounts = text(f"Cash flow ({results.study.units.currency})")
        yield "cash_flows", chart("Cash flows against the baseline", traces, across, amounts, height=400, **_STACKED)


def _investment(results: Results) -> NamedCharts:
    if not (pathway := results.study.pathway):
        return
    traces: list[dict[str, Any]] = []
    for name, variable in results.plan().filter_by_attrs(investment=1).items():
        paid = results.expected(variable).values
        if paid.max() > 1e-6:
            label = size_title(str(name).removesuffix("_investment"))
            traces.append(_bar(list(pathway.years), paid, label, len(traces)))
    mean = ", mean over the futures" * bool(results.study.uncertainty.futures)
    axes = _YEAR_AXIS | {"tickvals": list(pathway.years)}, text(f"Investment ({results.study.units.currency})")
    if traces:
        yield "investment_by_year", chart(f"Investment by year{mean}", traces, *axes, **_STACKED)


def _emissions(results: Results) -> NamedCharts:
    case, years, limits = results.summary["economics"], calendar_years(results), yearly_limits(results)
    drawn: list[tuple[str, Any, str, str, float]] = [("Plan", case["plan"]["emissions"], BLUE, "solid", 3.5)]
    if case["baseline"]:
        drawn.insert(0, ("Baseline", case["baseline"]["emissions"], GREY, "solid", 3.5))
    futures, shades = case["plan"]["emissions_by_future"], [PALETTE[n] for n in (1, 2, 4, 5, 6, 9)]
    if len(futures) > _MOST_FUTURES:
        courses = np.array(list(futures.values()))
        futures = {"highest future": courses.max(axis=0), "lowest future": courses.min(axis=0)}
    drawn += [(title(f"plan, {name}"), own, shade, "dot", 2) for (name, own), shade in zip(futures.items(), shades)]
    if any(limit is not None for limit in limits):
        drawn.append(("Limit", [np.nan if limit is None else limit for limit in limits], RED, "dash", 2))
    unit, size = mass_unit(value for _, values, *_ in drawn for value in values)
    traces = []
    for name, own, shade, dash, width in drawn:
        steps = {"shape": "hv", "dash": dash, "width": width}
        traces.append(line([*years, years[-1] + 1], np.append(own, own[-1]) / size, text(name), shade, line=steps))
    axis = {"title": f"Emissions ({unit} per year)", "rangemode": "tozero"}
    yield "emissions_by_year", chart("Emissions by year", traces, _YEAR_AXIS, axis, showlegend=True, height=380)


def _bills(results: Results) -> NamedCharts:
    for number, (name, own) in zip(range(_MOST_BILLS), shown_bills(results)):
        months = list(dict.fromkeys(own["month"]))
        if len(months) > 1:
            x = list(range(1, len(months) + 1))
            after = own.pivot_table("after", "month", "item", "sum", 0.0, sort=False)
            traces = [_bar(x, after[item].reindex(months), item_title(str(item)), n) for n, item in enumerate(after)]
            if own["before"].notna().any():
                before = own.groupby("month", sort=False)["before"].sum()
                traces.append(line(x, before, "Total before", INK, mode="lines+markers"))
            across = {"title": "Month of the horizon", "dtick": -(-len(x) // 12)}
            amounts = text(f"Bill ({results.study.units.currency} per month)")
            yield f"bill_{number + 1}", chart(text(name), traces, across, amounts, **_STACKED)
