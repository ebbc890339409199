"""The client's part of the report and of the workbook, in its order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mohub.report import assumptions, bill_sheets, case_sheets
from mohub.report.case_charts import bill_charts, case_charts
from mohub.report.sheets import Sheet
from mohub.report.style import Chart
from mohub.results.results import Results


@dataclass(frozen=True)
class Chapter:
    """On the page, the `details` are folded away."""

    title: str
    sheets: Sequence[Sheet]
    charts: dict[str, Chart]
    details: Sequence[Sheet] = ()


def chapters(results: Results) -> list[Chapter]:
    """Those that have anything to show."""
    drawn, has_case, found = dict(case_charts(results)), "economics" in results.summary, []

    def add(name: str, sheets: Sequence[Sheet], chart: str = "", details: Sequence[Sheet] = ()) -> None:
        found.append(Chapter(name, sheets, {chart: drawn[chart]} if chart in drawn else {}, details))

    if has_case:
        add("Recommendation", [case_sheets.key_figures(results), case_sheets.against_the_baseline(results)])
        add("Cash flows", [], "cash_flows", [case_sheets.cash_flows(results)])
        add("What is built when", [case_sheets.builds(results), case_sheets.measures(results)], "investment_by_year")
        add("Emissions by year", [], "emissions_by_year", [case_sheets.emissions_by_year(results)])
        add("Assumptions", [assumptions.general(results), assumptions.equipment(results)])
    elif "builds" in results.summary:
        add("What is built when", [case_sheets.builds(results)])
    if len(results.bills):
        by_month = list(bill_sheets.bills_by_month(results))
        found.append(Chapter("Bills", [bill_sheets.bills_by_item(results)], dict(bill_charts(results)), by_month))
    add("Futures", [case_sheets.futures(results)])
    if has_case:
        add("The alternatives", [case_sheets.options(results)])
    filled = [
        Chapter(own.title, [s for s in own.sheets if s.rows], own.charts, [s for s in own.details if s.rows])
        for own in found
    ]
    return [own for own in filled if own.sheets or own.charts]
