"""The investment case and its bills in tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from mohub.report.labels import Cell, Figure, Month, Sheet, item_title, mass_unit, size_title, span, title
from mohub.results.results import Results
from mohub.results.summary import EconomicsSummary, Measure, YearFigures
from mohub.series.timeline import Array
from mohub.study.search_keys import Risk
from mohub.study.study import unit_of

_BASES = {
    "whole year": "Worked out on every period of the horizon, with the sizes that the typical periods gave.",
    "typical periods": "Worked out on the typical periods alone.",
}


def money(results: Results, value: float | None) -> Figure:
    """To the cent only in a study whose sums are small."""
    is_small = abs(results.objectives["cost"]) < 100 and abs(value or 0) < 1000
    return Figure(value, results.study.units.currency, 2 if is_small else 0)


def calendar_years(results: Results) -> list[int]:
    """Those that count. Without a pathway they are numbered from 1."""
    first = results.study.pathway.years[0] if results.study.pathway else 1
    return list(range(first, first + results.summary["economics"]["years"]))


def yearly_limits(results: Results) -> list[float | None]:
    """The limit on emissions that holds in each of those years."""
    study, years = results.study, calendar_years(results)
    if pathway := study.pathway:
        return [pathway.limits_in(max(own for own in pathway.years if own <= year)).get("emissions") for year in years]
    limit = study.limits.get("emissions")
    return [limit and limit * 8760 / (study.horizon.steps * study.horizon.step)] * len(years)


def discounted_so_far(case: EconomicsSummary) -> Array:
    """The present worth of the cash flows up to each year."""
    flows = np.array(case["cash_flows"] or [])
    return np.cumsum(flows * (1 + case["discount_rate"]) ** -np.arange(len(flows), dtype=float))


def mass(case: EconomicsSummary, value: float | None) -> Figure:
    unit, size = mass_unit([*case["plan"]["emissions"], *(case["baseline"] or case["plan"])["emissions"]])
    decimals = 1 if value and abs(value) < 100 * size else 0
    return Figure(None if value is None else value / size, unit, decimals)


def key_figures(results: Results) -> Sheet:
    case, currency = results.summary["economics"], results.study.units.currency
    rows: list[list[Cell]] = [
        ["Investment, less grants", money(results, case["investment"])],
        [f"Net present value over {case['years']} years", money(results, case["npv"])],
        ["Internal rate of return, real", Figure(case["irr"], "%", 1)],
        ["Simple payback", Figure(case["payback"], "years", 1)],
        ["Discounted payback", Figure(case["discounted_payback"], "years", 1)],
        ["Cost of each tonne avoided", Figure(case["cost_per_tonne"], f"{currency}/t")],
    ]
    note = " ".join([case.get("note", ""), _BASES.get(case["basis"], "")]).strip()
    return Sheet("Key figures", ["Figure", "Value"], rows, note)


def against_the_baseline(results: Results) -> Sheet:
    case, years, energy = results.summary["economics"], calendar_years(results), results.study.units.energy
    sides = [case["baseline"], case["plan"]]
    moments = {f" in {years[0]}": 0, f" in {years[-1]}": -1} if results.study.pathway else {"": 0}

    def rows(side: YearFigures) -> Iterator[tuple[str, float, partial[Figure]]]:
        yield "Investment, less grants", side["investment"], partial(money, results)
        for when, at in moments.items():
            yield f"Running cost{when or ' in the first year'}", side["running_cost"][at], partial(money, results)
            yield f"Cost per year with annuities{when}", side["cost"][at], partial(money, results)
        for when, at in moments.items():
            yield f"Emissions per year{when}", side["emissions"][at], partial(mass, case)
        yield f"Emissions over {len(years)} years", sum(side["emissions"]), partial(mass, case)
        if any(own and max(own["lost_load"]) > 1e-6 for own in sides):
            yield "Unserved energy per year", float(np.mean(side["lost_load"])), partial(Figure, unit=energy)

    before = [value for _, value, _ in rows(case["baseline"])] if case["baseline"] else None
    table: list[list[Cell]] = [
        [label, shown(before[n] if before else None), shown(value), shown(value - before[n] if before else None)]
        for n, (label, value, shown) in enumerate(rows(case["plan"]))
    ]
    return Sheet("Against the baseline", ["Figure", "Baseline", "Plan", "Change"], table)


def cash_flows(results: Results) -> Sheet:
    case, pathway = results.summary["economics"], results.study.pathway
    items = {name: flows for name, flows in (case["cash_flow_items"] or {}).items() if np.abs(flows).max() > 1e-6}
    rows: list[list[Cell]] = [
        [year, *([date(pathway.years[0] + year, 1, 1)] if pathway else []), *(money(results, float(v)) for v in values)]
        for year, values in enumerate(zip(*items.values(), case["cash_flows"] or [], discounted_so_far(case)))
    ]
    columns = ["Year", *["Date"] * bool(pathway), *map(title, items), "Net", "Discounted, so far"]
    note = "Against the baseline, in today's prices. "
    note += "Builds are paid at the start of a year, and savings come at its end."
    return Sheet("Cash flows", columns, rows, note)


def builds(results: Results) -> Sheet:
    table = results.builds()
    shown = {"year": bool(results.study.pathway), "future": table["future"].notna().any()}
    rows: list[list[Cell]] = []
    for row in table.to_dict("records"):
        is_built, unit = row["action"] == "build", {"m2": "m²"}.get(row["unit"], row["unit"] or "")
        when = [row["year"]] * shown["year"] + [title(row["future"] or "all")] * int(shown["future"])
        name = size_title(f"{row['component']}.{row['key']}") if is_built else title(row["component"])
        sizes = [Figure.fitting(row[key], unit) for key in ("amount", "standing")] + [money(results, row["investment"])]
        rows.append([*when, name, title(row["action"]), *(sizes if is_built else [None] * 3)])
    columns = [title(name) for name, is_shown in shown.items() if is_shown]
    note = "Rows for a future are carried out only if it comes about." * int(shown["future"])
    return Sheet("What is built when", [*columns, "What", "Action", "Added", "Then in place", "Investment"], rows, note)


def _remark(measure: Measure) -> str:
    needs = {"operation": ["no operation without it"], "limits": ["needed for the yearly limits"]}
    remarks = needs.get(measure["needed_for"] or "", [])
    if (measure["annual_lost_load_avoided"] or 0) > 1e-3:
        remarks.append("its value includes load that would go unserved")
    return title("; ".join(remarks))


def measures(results: Results) -> Sheet:
    case = results.summary["economics"]
    rows: list[list[Cell]] = []
    for own in case.get("measures", ()):
        amounts = money(results, own["investment"]), money(results, own["npv"])
        rows.append([title(own["name"]), *amounts, mass(case, own["annual_emissions_avoided"]), _remark(own)])
    note = "The plan against the same one without that measure. Measures interact, so the rows do not add up."
    note += " These figures are from the typical periods." * (case["basis"] != "horizon")
    columns = ["Measure", "Investment", "Net present value added", "Emissions avoided per year", "Remark"]
    shown = len(columns) - (not any(row[-1] for row in rows))
    return Sheet("What each measure adds", columns[:shown], [row[:shown] for row in rows], note)


def emissions_by_year(results: Results) -> Sheet:
    case, limits = results.summary["economics"], yearly_limits(results)
    shown: dict[str, Sequence[float | None]] = {"Baseline": case["baseline"]["emissions"]} if case["baseline"] else {}
    shown["Plan"] = case["plan"]["emissions"]
    shown |= {title(f"plan, {name}"): values for name, values in case["plan"]["emissions_by_future"].items()}
    if any(limit is not None for limit in limits):
        shown["Limit"] = limits
    by_year = zip(calendar_years(results), zip(*shown.values()))
    rows: list[list[Cell]] = [[year, *(mass(case, value) for value in values)] for year, values in by_year]
    return Sheet("Emissions per year", ["Year", *shown], rows)


def options(results: Results) -> Sheet:
    """Every point of the front."""
    case, currency = results.summary["economics"], results.study.units.currency
    emitted = [own["annual_emissions"] for own in results.details.get("designs", [])]
    rows: list[list[Cell]] = [
        [
            f"{point} (recommended)" if point == results.chosen else str(point),
            money(results, own["investment"]),
            money(results, own["npv"]),
            Figure(own["irr"], "%", 1),
            Figure(own["payback"], "years", 1),
            mass(case, emitted[point] if emitted else None),
            Figure(own["cost_per_tonne"], f"{currency}/t"),
        ]
        for point, own in enumerate(case["points"] if len(case["points"]) > 1 else ())
    ]
    columns = ["Point", "Investment", "Net present value", "Return", "Payback"]
    columns += ["Mean emissions per year", "Each tonne avoided"]
    note = "All from the typical periods, so that they compare." * (case["basis"] != "horizon")
    return Sheet("The alternatives", columns, rows, note)


def futures(results: Results) -> Sheet:
    study, by_point = results.study, results.details.get("futures", [])
    lead = (study.risk or Risk()).of if study.objectives[0] == "cvar" else study.objectives[0]
    unit, size = mass_unit(own["objectives"]["emissions"] for point in by_point for own in point.values())
    lead_unit, lead_size = (unit, size) if unit_of(study, lead) == "kg" else (unit_of(study, lead), 1.0)
    rows: list[list[Cell]] = [
        [
            *[f"{point} (recommended)" if point == results.chosen else str(point)] * (len(by_point) > 1),
            title(name),
            Figure(own["probability"], "%", int(own["probability"] < 0.095)),
            money(results, own["objectives"]["cost"]),
            Figure.fitting(own["objectives"]["emissions"] / size, unit),
            *(Figure(None if v is None else v / lead_size, lead_unit) for v in (own["regret"], own["regret_at_most"])),
        ]
        for point in sorted(range(len(by_point)), key=lambda point: point != results.chosen)
        for name, own in by_point[point].items()
    ]
    totals = [f"{title(name)}{span(study, name)}" for name in ("cost", "emissions")]
    note = f"Regret is the {lead.replace('_', ' ')} that a plan made for that future alone would save"
    note += ", while it is no worse in anything else." if len(study.objectives) > 1 else "."
    columns = [*["Point"] * (len(by_point) > 1), "Future", "Probability", *totals, "Regret", "Regret at most"]
    return Sheet("Futures", columns, rows, note)


def _month(label: str) -> Cell:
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
    note = "Without escalation or any price on emissions."
    note += " Means over the futures." * bool(results.study.uncertainty.futures)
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
            [_month(str(month)), *(money(results, float(v)) for v in row)] for month, row in table[order].iterrows()
        ]
        yield Sheet(f"{name}, by month", ["Month", *columns], rows)


def all_bill_rows(results: Results) -> Sheet:
    bills, pathway = results.bills, results.study.pathway
    sides, rows = _sides(bills), list[list[Cell]]()
    for row in bills.to_dict("records"):
        month = str(row["month"])
        if pathway and month[0].isdigit():  # The horizon's months stand for those of the listed year.
            month = f"{row['year'] + int(month[:4]) - int(bills['month'].min()[:4])}{month[4:]}"
        when = [row["year"]] * bool(pathway) + [_month(month)]
        rows.append([title(row["market"]), *when, item_title(row["item"]), *(money(results, row[s]) for s in sides)])
    return Sheet("Bills by month", ["Market", *["Year"] * bool(pathway), "Month", "Item", *map(title, sides)], rows)
