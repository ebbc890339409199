"""What an investment case rests on, in tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from mohub.modelling.arithmetic import written
from mohub.report.labels import Cell, Figure, Sheet, key_title, listed, mass_unit, size_title, span, title, words
from mohub.results.results import Results
from mohub.schema import SeriesName, Share
from mohub.study.investment import all_changes, size_limits
from mohub.study.study import Study, unit_of


def _told(value: Any) -> str:
    if isinstance(value, Mapping):
        by_year = all(str(key).isdigit() for key in value)
        return ", ".join(f"{_told(v)} in {k}" if by_year else f"{words(k)} {_told(v)}" for k, v in value.items())
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,.10g}"
    return "left out" if value is None else "a list" if isinstance(value, list | tuple) else words(value)


def _limit(study: Study, name: str, value: float) -> Figure:
    unit, size = mass_unit([value]) if unit_of(study, name) == "kg" else (unit_of(study, name), 1.0)
    return Figure.fitting(value / size, unit)


def general(results: Results) -> Sheet:
    rows = [*_finance(results), *_prices(results), *_rules(results)]
    return Sheet("Assumptions", ["Subject", "Assumption", "Value"], rows)


def _finance(results: Results) -> Iterator[list[Cell]]:
    study, case = results.study, results.summary["economics"]
    yield ["Finance", "Real discount rate; all money is in today's prices", Figure(case["discount_rate"], "%", 1)]
    yield ["Finance", "Years that count", Figure(case["years"], "years")]
    for key, rate in study.economics.escalation.items() if study.economics else ():
        yield ["Finance", f"{key_title(study, key)}, rise per year above inflation", Figure(rate, "%", 1)]
    changes = study.economics.baseline if study.economics else {}
    yield ["Baseline", "Run for least cost and without limits", "Nothing added" + " but the following" * bool(changes)]
    for key, value in changes.items():
        yield ["Baseline", key_title(study, key), _told(value)]
    if periods := results.summary.get("periods"):
        yield ["Method", "Typical periods that the sizes are chosen on", f"{periods['count']} of {periods['of']}"]


def _prices(results: Results) -> Iterator[list[Cell]]:
    study, units = results.study, results.study.units
    for name, market in ((name, own) for name, own in study.components.items() if hasattr(own, "peak_charges")):
        given = {"price": market.price, "export price": market.export_price}
        given |= {f"emissions of {words(pollutant)}": factor for pollutant, factor in market.emissions.items()}
        for label, value in given.items():
            unit = f"{units.currency if 'price' in label else 'kg'}/{units.energy}"
            if isinstance(value, SeriesName):
                own = results.dataset[f"series.{value.name}"].isel(year=0, missing_dims="ignore")
                value, label = float(results.expected(own).mean()), f"mean {label}"
            elif not isinstance(value, float):
                value, label = sum(value.values) / len(value.values), f"mean {label}"
            if value:
                yield ["Prices", f"{title(name)}: {label}", Figure.fitting(value, unit)]
        for kind, charge in market.peak_charges.items():
            label = f"{title(name)}: demand charge {words(kind[5:])}".strip() + f", per {charge.per}"
            yield ["Prices", label, Figure.fitting(charge.price, f"{units.currency}/{units.power}")]
            if ratchet := charge.ratchet:
                label = f"{label}, on at least this share of the highest peak in {ratchet.look_back} months"
                yield ["Prices", label, Figure(ratchet.share, "%")]
        for tier in market.tiers:
            label = f"{title(name)}: surcharge above {tier.above:,.10g} {units.energy} per {market.tiers_per}"
            yield ["Prices", label, Figure.fitting(tier.surcharge, f"{units.currency}/{units.energy}")]
        if market.net_metering:
            yield ["Prices", f"{title(name)}: net metering", "Settled each year"]
        if market.fixed_fee:
            fee = Figure.fitting(market.fixed_fee, units.currency)
            yield ["Prices", f"{title(name)}: standing charge per year", fee]
    for name, keys in study.pollutants.items():
        if keys.price:
            yield ["Prices", f"Price of {words(name)}", Figure.fitting(1000 * keys.price, f"{units.currency}/t")]


def _rules(results: Results) -> Iterator[list[Cell]]:
    study = results.study
    for name, component in study.components.items():
        if (existing := getattr(component, "existing", None)) is not None and hasattr(existing, "retires"):
            if existing.upkeep:
                upkeep = Figure.fitting(existing.upkeep, study.units.currency)
                yield ["Existing plant", f"{title(name)}: upkeep per year", upkeep]
            if existing.retires:
                yield ["Existing plant", f"{title(name)}: first year without it", existing.retires]
    for change in all_changes(study):
        subject = title(f"if {change.at[2]}") if change.at[0] == "uncertainty" else "By year"
        yield [subject, key_title(study, change.key), _told(change.given)]
    for name, probability in study.uncertainty.future_probabilities.items():
        yield ["Futures", f"{title(name)}: probability", Figure(probability, "%", 1)]
    if study.pathway and study.pathway.known_from and study.uncertainty.futures:
        yield ["Futures", "First year in which the future is known", study.pathway.known_from]
    for name, value in study.limits.items():
        yield ["Limits", f"{title(name)}{span(study, name)}, at most", _limit(study, name, value)]
    for name, by_year in study.pathway.limits.items() if study.pathway else ():
        for year, value in by_year.items():
            yield ["Limits", f"{title(name)} per year from {year}, at most", _limit(study, name, value)]
    for limit in size_limits(study):
        names = listed(words(min(option)) for option in limit.options)
        label = key_title(study, limit.key.removeprefix("shared_limits."))
        for most, what in ((limit.max, "together, at most"), (limit.at_most, "most that are built")):
            if most is not None:
                yield ["Limits", f"{label} ({names}), {what}", Figure.fitting(most)]


def equipment(results: Results) -> Sheet:
    study, rows = results.study, list[list[Cell]]()
    for label in results.summary.get("sizes", ()):
        owner, _, key = label.rpartition(".")
        if (size := getattr(study.components.get(owner), key, None)) is None:
            continue
        unit = results.dataset[label].attrs["units"].replace("m2", "m²")
        each = f"{study.units.currency}/{'charger' if unit == 'chargers' else unit}"
        grant = written(size.grant) if isinstance(size.grant, Share) else Figure.fitting(size.grant or None, each)
        costs = Figure.fitting(size.capital_cost, each), Figure.fitting(size.fixed_cost or None, study.units.currency)
        others = grant, Figure.fitting(size.upkeep or None, each), Figure.fitting(size.lifetime, "years")
        rows.append([size_title(label), Figure.fitting(size.max, unit), *costs, *others])
    columns = ["Option", "At most", "Capital cost", "Fixed cost", "Grant", "Upkeep per year", "Lifetime"]
    return Sheet("Equipment on offer", columns, rows, "Before any change by year or future." * study.has_cases)
