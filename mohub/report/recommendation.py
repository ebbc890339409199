"""The investment case in plain words."""

from __future__ import annotations

from collections.abc import Iterator

from mohub.report.case_sheets import calendar_years, mass, money, yearly_limits
from mohub.report.labels import listed, size_title, words
from mohub.report.sheets import Figure
from mohub.results.results import Results


def recommendation(results: Results) -> list[str]:
    return [_headline(results), *_returns(results), *_first_steps(results), *_emissions(results)]


def _headline(results: Results) -> str:
    case, pathway = results.summary["economics"], results.study.pathway
    during = f" from {pathway.years[0]} to {pathway.last_year}" if pathway else ""
    adapts = results.builds()["future"].notna().any()
    action = f"Invest {money(results, case['investment'])}{during}{', on average over the futures' * int(adapts)}"
    action = action if case["investment"] > 1e-6 else "Invest nothing"
    if case["npv"] is None:
        return f"{action}. There is no baseline to compare with, and so no net present value."
    worth = money(results, case["npv"])
    return f"{action}. Against the baseline, the net present value over {case['years']} years is {worth}."


def _returns(results: Results) -> Iterator[str]:
    case = results.summary["economics"]
    if "note" in case:
        yield case["note"]
    if case["npv"] is None or case["investment"] <= 1e-6:
        return
    parts = ["It does not pay back"]
    if case["payback"] == 0:
        parts = ["It is ahead of the baseline from the start"]
    elif case["payback"] is not None:
        later = f"{case['discounted_payback']:.1f} years" if case["discounted_payback"] is not None else None
        discounted = (
            f"or {later} with discounting" if later else f"but not within {case['years']} years with discounting"
        )
        parts = [f"It pays back in {case['payback']:.1f} years, {discounted}"]
    parts += [] if case["irr"] is None else [f"Its internal rate of return is {case['irr']:.1%} above inflation"]
    yield ". ".join(parts) + "."


def _first_steps(results: Results) -> Iterator[str]:
    table, pathway = results.builds(), results.study.pathway
    now = table[(table["year"] == pathway.years[0]) & table["future"].isna()] if pathway else table
    steps = []
    if built := [row for row in now.to_dict("records") if row["action"] == "build"]:
        sizes = [
            (
                size_title(f"{row['component']}.{row['key']}"),
                Figure.fitting(row["amount"], row["unit"].replace("m2", "m²")),
            )
            for row in built
        ]
        steps.append(f"build {listed(f'{_in_a_sentence(name)} ({size})' for name, size in sizes)}")
    if closed := [words(name) for name in now.loc[now["action"] == "close", "component"]]:
        steps.append(f"close {listed(closed)}")
    if pathway and len(table):
        adapts = bool(table["future"].notna().any())
        yield from [f"In {pathway.years[0]}, {', and '.join(steps)}."] * bool(steps)
        yield from ["More is built later."] * bool(
            not adapts and (table["year"] > pathway.years[0])[table["action"] == "build"].any()
        )
        yield from [f"From {pathway.known_from} on, what is built depends on the future."] * adapts
    elif steps:
        yield f"The plan is to {', and to '.join(steps)}."


def _in_a_sentence(title: str) -> str:
    return title if title[:2].isupper() else title[:1].lower() + title[1:]


def _emissions(results: Results) -> Iterator[str]:
    case, years = results.summary["economics"], calendar_years(results)
    when, after = f" in {years[-1]}" * bool(results.study.pathway), case["plan"]["emissions"][-1]
    if after or (case["baseline"] and case["baseline"]["emissions"][-1]):
        sentence = f"Emissions{when} are {mass(case, after)} per year"
        sentence += (
            f", against {mass(case, case['baseline']['emissions'][-1])} in the baseline." if case["baseline"] else "."
        )
        if (price := case["cost_per_tonne"]) is not None:
            verb = "costs" if price > 0 else "saves"
            sentence += f" Each tonne avoided {verb} {abs(price):,.0f} {results.study.units.currency}."
        yield sentence
    courses = case["plan"]["emissions_by_future"].values() if results.study.pathway else ()
    over = [
        (own[n] - limit, year)
        for own in courses or [case["plan"]["emissions"]]
        for n, (year, limit) in enumerate(zip(years, yearly_limits(results)))
        if limit is not None and own[n] > limit * 1.0001 + 1e-3
    ]
    if over:
        excess, year = max(over, key=lambda each: each[0])
        when = f", in {year}" * bool(results.study.pathway)
        yield f"On the whole year, the plan exceeds its limit by up to {mass(case, excess)} per year{when}."
