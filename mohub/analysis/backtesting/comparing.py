"""The strategies of a backtest side by side."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mohub.analysis.backtesting.knowledge import knowledge_warnings
from mohub.analysis.backtesting.span import BacktestSpan
from mohub.analysis.backtesting.strategies import FIGURES, FORECAST_ONLY, PERFECT, REALISED, STEP_BY_STEP, Strategy
from mohub.audit import audit
from mohub.errors import first_few
from mohub.inputs.doubts import horizon_warnings
from mohub.inputs.scenarios import forecast_only
from mohub.results.dataset import labelled, stacked_plans
from mohub.results.folder import plain
from mohub.results.results import Results
from mohub.results.summary import Sections
from mohub.series.timeline import Array
from mohub.study.study import FORMAT
from mohub.workflows.collecting import summed_up
from mohub.workflows.rolling import window_warnings

TITLES = {
    REALISED: "planning on scenarios",
    STEP_BY_STEP: "planning on scenarios, carried out step by step",
    FORECAST_ONLY: "planning on the forecast",
    PERFECT: "perfect foresight",
}
# Each difference is the first strategy's figure less the second one's.
DIFFERENCES = {
    "value_of_stochastic_solution": (FORECAST_ONLY, REALISED),
    "value_of_perfect_information": (REALISED, PERFECT),
    "cost_of_not_seeing_ahead": (STEP_BY_STEP, REALISED),
}


@dataclass(frozen=True)
class Backtest:
    """What a backtest found.

    Attributes:
        summary: As in its summary.json.
        days: A row for each day and strategy. A day that cannot be settled has no figures, and a `note` says why.
        results: What each strategy carried out, with its `schedule()` and `decisions()`. One that has a day without
            a feasible settlement fails its audit. It is empty if the backtest was stopped.
    """

    summary: dict[str, Any]
    days: pd.DataFrame
    results: Mapping[str, Results]


def compared(span: BacktestSpan, strategies: Mapping[str, Strategy], seconds: float) -> Backtest:
    """On the days that all have done. The totals are over those that the three main strategies could settle.

    If step by step fails on one of those, it has no totals, and its difference is over the rest.
    """
    count = min(len(strategy.facts) for strategy in strategies.values())
    facts = {name: strategy.facts[:count] for name, strategy in strategies.items()}
    daily = {name: np.diff(strategy.totals[:count], axis=0, prepend=0) for name, strategy in strategies.items()}
    failed = {name: np.array([bool(fact["faults"]) for fact in own]) for name, own in facts.items()}
    counts = ~(failed[REALISED] | failed[FORECAST_ONLY] | failed[PERFECT])
    dates = np.array(list(map(str, span.dates[:count])))
    is_finished, every = count == len(span.dates), [fact for own in facts.values() for fact in own]
    results = {name: _results(span, strategy, seconds) for name, strategy in strategies.items() if is_finished}
    audited = {name: own.summary["audit"]["violations"] for name, own in results.items() if not failed[name].any()}
    violations = [f"in {TITLES[name]}, {text}" for name, found in audited.items() for text in found]

    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": span.study.name,
        "status": "finished" if is_finished else "interrupted",
        "from": dates[0],
        "to": dates[-1],
        "days": count,
        "days_compared": int(counts.sum()),
        "seconds": round(seconds, 3),
        "units": span.study.units.model_dump(),
        "weights": strategies[REALISED].weights,
        "known_ahead": [name for name in span.study.series if name not in span.uncertain],
        "widest_gap": max(fact["gap"] for fact in every),
    }
    for name, table in daily.items():
        totals = table[counts].sum(axis=0) if counts.any() and not failed[name][counts].any() else [None] * len(FIGURES)
        summary[name] = dict(zip(FIGURES, totals)) | {"infeasible_days": dates[failed[name]]}
    for key, (one, other) in DIFFERENCES.items():
        if one in daily and (both := counts & ~failed[one]).any():
            summary[key] = {name: _estimate(own) for name, own in zip(FIGURES, (daily[one] - daily[other])[both].T)}
            summary[key]["days"] = int(both.sum())
    summary["audit"] = {"passed": not violations, "violations": violations[:20], "strategies": list(audited)}
    warnings = [*_day_warnings(dates, facts), *knowledge_warnings(span), *span.happened.warnings]
    warnings += [*horizon_warnings(span.happened), *window_warnings(every)]
    warnings += [warning for fact in every for warning in json.loads(fact["warnings"])]
    warnings += [f"The audit failed, so do not rely on these figures: {text}" for text in violations[:5]]
    summary["warnings"] = list(dict.fromkeys(warnings))
    rows = [
        {"date": dates[day], "strategy": name, "status": "infeasible" if failed[name][day] else own[day]["status"]}
        | dict(zip(FIGURES, np.where(failed[name][day], np.nan, daily[name][day].round(9))))
        | {"gap": own[day]["gap"], "scenarios": own[day]["scenarios"], "note": own[day]["faults"]}
        for day in range(count)
        for name, own in facts.items()
    ]
    return Backtest(plain(summary), pd.DataFrame(rows), results)


def _results(span: BacktestSpan, strategy: Strategy, seconds: float) -> Results:
    inputs, scenarios, plan = span.happened, forecast_only(), strategy.plan()
    sections = summed_up(inputs, scenarios, [plan], [audit(inputs, scenarios, plan)], 0)
    sections |= Sections({"status": "stalled", "method": "rolling", "gap": None, "bound": None, "seconds": seconds})
    sections |= Sections({"windows": len(span.dates), "window_gap": max(fact["gap"] for fact in strategy.facts)})
    return Results.of(inputs.study, labelled(stacked_plans([plan]), inputs, scenarios), sections)


def _estimate(differences: Array) -> dict[str, Any]:
    """Their total, with a 95% interval for as many such days. Days that resemble the one before count as fewer."""
    count, centred = len(differences), differences - differences.mean()
    if count < 2:
        return {"value": differences.sum(), "interval": None}
    persistence = np.clip(centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300), 0, 1)
    effective = max(count * (1 - persistence) / (1 + persistence), 2)
    half = special.stdtrit(effective - 1, 0.975) * differences.std(ddof=1) / np.sqrt(effective) * count
    return {"value": differences.sum(), "interval": [differences.sum() - half, differences.sum() + half]}


def _day_warnings(dates: Array, facts: Mapping[str, list[dict[Any, Any]]]) -> Iterator[str]:
    def on(own: list[dict[Any, Any]], key: str) -> list[int]:
        return [day for day, fact in enumerate(own) if fact[key] not in ("", 0, "[]", "optimal")]

    def listed(days: list[int]) -> str:
        return first_few([dates[day] for day in days], 31).replace(";", ",")

    for name, own in facts.items():
        if days := on(own, "faults"):
            yield (
                f"With {TITLES[name]}, there is no feasible settlement on {listed(days)}. Such days are left out of "
                f"{'its comparison' if name == STEP_BY_STEP else 'all totals'}, and the next goes on from the nearest "
                f"operation. On the first, {own[days[0]]['faults']}"
            )
        if days := [day for day in on(own, "plan_faults") if name in (REALISED, FORECAST_ONLY)]:
            yield (
                f"With {TITLES[name]}, no plan was feasible beforehand on {listed(days)}, so the one that misses least "
                f"was taken. On the first, {own[days[0]]['plan_faults']}"
            )
        if days := on(own, "over"):
            keys = dict.fromkeys(f"limits.{key}" for day in days for key in json.loads(own[day]["over"]))
            yield f"With {TITLES[name]}, the day's share of {' and '.join(keys)} was exceeded on {listed(days)}."
        if days := on(own, "status"):
            yield f"With {TITLES[name]}, the asked gap was not proven on {listed(days)}."
        if name == REALISED and (days := on(own, "undrawn")):
            yield f"The record held no earlier errors for {listed(days)}, so there the forecast was the only scenario."
