"""The bills in tables."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date

import pandas as pd

from mohub.report.case_sheets import money
from mohub.report.labels import item_title, span, title
from mohub.report.sheets import Cell, Month, Sheet
from mohub.results.results import Results


def month_cell(label: str) -> Cell:
    return Month(date.fromisoformat(f"{label}-01")) if label[0].isdigit() else title(label)


def _sides(bills: pd.DataFrame) -> list[str]:
    return ["before", "after"] if bills["before"].notna().any() else ["after"]


def shown_bills(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each market's rows under a title. Of a pathway, those of the first and the last listed year."""
    bills, pathway = results.bills, results.study.pathway
    for year in dict.fromkeys([pathway.years[0], pathway.years[-1]]) if pathway else [None]:
        for market, own in (bills[bills["year"] == year] if pathway else bills).groupby("market", sort=False):
            yield title(market) + f" in {year}" * bool(pathway), own


def bills_by_item(results: Results) -> Sheet:
    sides, rows = _sides(results.bills), list[list[Cell]]()
    for name, own in shown_bills(results):
        sums = own.groupby("item", sort=False)[sides].sum().rename(index=item_title)
        for item, amounts in [*sums.iterrows(), ("Total", sums.sum())]:
            rows.append([name, str(item), *(money(results, float(amount)) for amount in amounts)])
    per = " per year" if span(results.study.model_copy(update={"pathway": None}), "cost") else " over the horizon"
    columns = [f"{title(side)},{per}" if len(sides) > 1 else f"Amount{per}" for side in sides]
    note = "Without escalation or any price on emissions." + " Means over the futures." * bool(
        results.study.uncertainty.futures
    )
    return Sheet("Bills by item", ["Bill", "Item", *columns], rows, note)


def bills_by_month(results: Results) -> Iterator[Sheet]:
    """Each item has a column for before and one for after."""
    sides = _sides(results.bills)
    for name, own in shown_bills(results):
        table = own.pivot_table(sides, "month", "item", "sum", 0.0, sort=False)
        table = table.join(pd.DataFrame({(side, "total"): table[side].sum(axis=1) for side in sides}))
        order = [(side, item) for item in [*dict.fromkeys(own["item"]), "total"] for side in sides]
        columns = [item_title(item) + f", {side}" * (len(sides) > 1) for side, item in order]
        rows = [
            [month_cell(str(month)), *(money(results, float(v)) for v in row)] for month, row in table[order].iterrows()
        ]
        yield Sheet(f"{name}, by month", ["Month", *columns], rows)


def all_bill_rows(results: Results) -> Sheet:
    bills, pathway = results.bills, results.study.pathway
    sides, rows = _sides(bills), list[list[Cell]]()
    for row in bills.to_dict("records"):
        month = str(row["month"])
        if pathway and month[0].isdigit():  # The horizon's months stand for those of the listed year.
            month = f"{row['year'] + int(month[:4]) - int(bills['month'].min()[:4])}{month[4:]}"
        when = [row["year"]] * bool(pathway) + [month_cell(month)]
        rows.append([title(row["market"]), *when, item_title(row["item"]), *(money(results, row[s]) for s in sides)])
    return Sheet("Bills by month", ["Market", *["Year"] * bool(pathway), "Month", "Item", *map(title, sides)], rows)
