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
    sentence = "It does not pay back."
    if case["payback"] == 0:
        sentence = "It is ahead of the baseline from the start."
    elif case["payback"] is not None:
        later = case["discounted_payback"]
        discounted = f"but not within {case['years']} years" if later is None else f"or {later:.1f} years"
        sentence = f"It pays back in {case['payback']:.1f} years, {discounted} with discounting."
    if case["irr"] is not None:
        sentence += f" Its internal rate of return is {case['irr']:.1%} above inflation."
    yield sentence


def _first_steps(results: Results) -> Iterator[str]:
    table, pathway = results.builds(), results.study.pathway
    now = table[(table["year"] == pathway.years[0]) & table["future"].isna()] if pathway else table
    steps = []
    built = []
    for row in now[now["action"] == "build"].to_dict("records"):
        name = _in_a_sentence(size_title(f"{row['component']}.{row['key']}"))
        built.append(f"{name} ({Figure.fitting(row['amount'], row['unit'].replace('m2', 'm²'))})")
    if built:
        steps.append(f"build {listed(built)}")
    if closed := [words(name) for name in now.loc[now["action"] == "close", "component"]]:
        steps.append(f"close {listed(closed)}")
    if pathway and len(table):
        if steps:
            yield f"In {pathway.years[0]}, {', and '.join(steps)}."
        if table["future"].notna().any():
            yield f"From {pathway.known_from} on, what is built depends on the future."
        elif (table["year"] > pathway.years[0])[table["action"] == "build"].any():
            yield "More is built later."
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
