"""The decision and its investment case in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

from mohub.inputs.periods import TypicalPeriods
from mohub.report.case_sheets import calendar_years, mass, money, yearly_limits
from mohub.report.labels import Figure, listed, mass_unit, size_title, span, words
from mohub.results.results import Results

_SMALLEST_SHARE = 1e-4


def number(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, str):
        return value
    if math.isinf(value):
        return "∞"
    if abs(value) >= 10_000:
        return f"{value:,.0f}"
    return f"{value:,.1f}" if abs(value) >= 100 else f"{round(value, 9) + 0:.4g}"


def cell_text(cell: Any) -> str:
    return number(cell) if cell is None or isinstance(cell, Real) else str(cell)


def percent(share: Any) -> str:
    if share is None or not share < math.inf:
        return "unknown"
    if abs(share) < _SMALLEST_SHARE:
        return "0%" if abs(share) < 1e-9 else "under 0.01%"
    return f"{100 * share:.2g}%" if abs(share) < 0.1 else f"{share:.0%}"


def gap_text(gap: Any) -> str:
    """A gap is an upper limit, so it is rounded up: to hundredths of a percent, and from 1% on to two digits."""
    if gap is None or not gap < math.inf:
        return "unknown"
    unit = _SMALLEST_SHARE * (1 if gap < 0.01 else 10 if gap < 0.1 else 100)
    return f"{100 * unit * max(math.ceil(gap / unit - 1e-5), 0):g}%"


def status_text(results: Results) -> str:
    """A rolling horizon that has solved all of its windows has not stalled, though no gap is proven for the whole."""
    summary = results.summary
    is_rolled = results.status == "stalled" and summary.get("windows", 1) > 1
    gap = summary.get("window_gap")
    is_finished = is_rolled and gap is not None and gap <= results.study.solver.gap * 1.001
    return "finished, window by window" if is_finished else results.status


def emitted(kilograms: float) -> str:
    unit, size = mass_unit([kilograms])
    return f"{number(kilograms / size)} {unit}"


def _and_emits(results: Results, kilograms: float) -> str:
    """Nothing for a study without emission factors, whose total of 0 kg would mislead."""
    return f" and emits {emitted(kilograms)}" if kilograms or results.summary["pollutants"] else ""


def decision(results: Results) -> list[str]:
    """What the chosen plan costs, what it saves, and how sure that is."""
    if "economics" in results.summary:
        lines = [_headline(results), *_returns(results), *_first_steps(results), *_emissions(results)]
    else:
        lines = _outcome(results)
    return [*lines, _service(results), *_certainty(results)]


def _outcome(results: Results) -> list[str]:
    summary, money, chosen = results.summary, results.study.units.currency, results.objectives
    several, uncertain = len(summary.get("front", ())) > 1, summary["scenarios"] > 1
    lines = [
        f"The {'compromise' if several else 'plan'} costs {number(chosen['cost'])} {money}"
        f"{_and_emits(results, chosen['emissions'])}{span(results.study, 'emissions')}{' on average' * uncertain}."
    ]
    if not _and_emits(results, chosen["emissions"]):
        lines.append("Its emissions are not counted, as the study has no emission factors.")
    cheapest = summary.get("payoff", {}).get("cost")
    if several and cheapest and (saved := cheapest["emissions"] - chosen["emissions"]) > 1e-9:
        extra = chosen["cost"] - cheapest["cost"]
        shares = [
            f" ({percent(part / abs(whole))})" if whole else ""
            for part, whole in ((saved, cheapest["emissions"]), (extra, cheapest["cost"]))
        ]
        lines.append(
            f"Against the cheapest plan it saves {emitted(saved)}{shares[0]} "
            f"for {number(extra)} {money} more{shares[1]}, "
            f"or {number(1000 * extra / saved)} {money} a tonne on average."
        )
    if sizes := summary.get("sizes"):
        units = {name: results.dataset[name].attrs["units"] for name in sizes}
        named = ", ".join(f"{size_title(name).lower()} {number(size)} {units[name]}" for name, size in sizes.items())
        payback = results.details["designs"][results.chosen].get("payback_years")
        pays_back = f" The investment pays back in {payback:.1f} years." if payback else ""
        lines.append(f"Its sizes are: {named}.{pays_back}")
    return lines


def _service(results: Results) -> str:
    lost = {carrier: amount for carrier, amount in results.summary["lost_load_by_carrier"].items() if amount > 1e-6}
    energy = results.study.units.energy
    if lost:
        amounts = ", ".join(f"{number(amount)} {energy} of {words(name)}" for name, amount in lost.items())
        return f"It leaves {amounts} unserved{span(results.study, 'lost_load')}."
    case = results.summary.get("economics")
    if case and (yearly := sum(case["plan"]["lost_load"]) / case["years"]) > 1e-6:
        return f"On the whole year it leaves {number(yearly)} {energy} per year unserved."
    return "It serves all load."


def _typical_periods(periods: TypicalPeriods) -> str:
    sentence = f"It is planned on {periods['count']} typical periods out of {periods['of']}."
    if not (errors := periods["series"]):
        return sentence
    total = max(errors, key=lambda name: abs(errors[name]["total"]))
    peak = max(errors, key=lambda name: abs(errors[name]["peak"]))
    if not (errors[total]["total"] or errors[peak]["peak"]):
        return f"{sentence} They keep the total and the peak of every series."
    return (
        f"{sentence} Their largest error in a total is {errors[total]['total']:+.1%} ({words(total)}), "
        f"and in a peak {errors[peak]['peak']:+.1%} ({words(peak)})."
    )


def _certainty(results: Results) -> list[str]:
    summary, money = results.summary, results.study.units.currency
    gaps: list[Any] = [point["gap"] for point in summary["front"]] if "front" in summary else [summary["gap"]]
    widest = gap_text(None if None in gaps else max(gaps))
    subject = "Every point of the Pareto front is" if len(gaps) > 1 else "It is"
    cause = {
        "time_limit": "The time limit struck",
        "interrupted": "The run was interrupted",
        "stalled": "The asked gap could not be proven",
    }
    network = summary.get("networks")
    is_local = network is not None and network["proof"] == "local"
    if summary.get("windows", 1) > 1:
        lines = [
            f"Each of the {summary['windows']} windows is within {gap_text(summary['window_gap'])} "
            f"of its optimum; the horizon as a whole has no proven gap."
        ]
    elif results.status == "optimal":
        best = "the best plan near it" if is_local else "the best possible"
        lines = [f"{subject} proven to be within {widest} of {best}."]
    elif results.status == "stalled" and network and not network["passed"]:
        lines = ["No gap is proven, as the plan fails its check."]
    else:
        lines = [f"{cause[results.status]}: the {'widest ' * (len(gaps) > 1)}proven gap is {widest}."]
    if network:
        verdict = "keeps every limit" if network["passed"] else "does not hold; the warnings say where"
        lines.append(f"Under the networks' full flow equations the plan {verdict}.")
        if is_local:
            lines.append("The gap holds only for the networks as linearised at the plan: a better plan may exist.")
    if "objectives" in (evaluation := summary.get("evaluation", {})):
        cost, spread = evaluation["objectives"]["cost"], evaluation["objectives"]["emissions"]
        lines.append(
            f"Run on {evaluation['scenarios']:,} scenarios, not just the "
            f"{summary['scenarios']:,} that it was planned on, it costs "
            f"{number(cost['mean'])} {money} (nine times in ten between "
            f"{number(cost['p5'])} and {number(cost['p95'])}){_and_emits(results, spread['mean'])}, "
            f"with a {percent(evaluation['lost_load_chance'])} chance of lost load."
        )
    if periods := summary.get("periods"):
        lines.append(_typical_periods(periods))
    if replay := summary.get("replay"):
        off = replay["error"]["cost"]
        lines.append(
            f"Operated through the whole horizon, it costs {number(replay['objectives']['cost'])} {money}"
            + _and_emits(results, replay["objectives"]["emissions"])
            + (f"; the periods put the cost {off:+.1%} off." if off is not None else ".")
        )
    return [*lines, f"The independent audit {'passed' if summary['audit']['passed'] else 'FAILED'}."]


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
    before = case["baseline"]["emissions"][-1] if case["baseline"] else None
    if after or before:
        against = f", against {mass(case, before)} in the baseline" if case["baseline"] else ""
        sentence = f"Emissions{when} are {mass(case, after)} per year{against}."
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
