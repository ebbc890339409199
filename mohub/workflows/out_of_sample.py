"""A stored plan, run on scenarios that it was not made for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from decomposition import Clock, cvar, policy_of, replay
from decomposition.recourse.replay import Policy
from mohub.errors import StudyError
from mohub.formulation.assembly import Extension
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.inputs import Inputs
from mohub.results.dataset import with_totals
from mohub.results.folder import plain
from mohub.results.results import Results
from mohub.series.timeline import Array
from mohub.study.search_keys import Risk
from mohub.workflows.progress import Tracker
from uncertainty import ScenarioSet

_KEPT_OUTCOMES = 2000


def first_stage(formulation: Formulation, stored: Mapping[str, Any]) -> Array:
    """A stored first stage on the columns of a formulation."""
    problem = formulation.problem
    first = np.zeros(problem.first_count)
    for name, columns in formulation.layout.first_stage.items():
        if len(stored["first"].get(name, ())) != len(columns):
            raise StudyError(f"The plan does not fit this study: it has no decision for {name}.")
        first[columns] = stored["first"][name]
    if problem.risk:
        first[problem.risk.threshold] = stored["threshold"]
    return first


def as_linearised(hub: Inputs, results: Results) -> Inputs:
    """The hub with the mean of the corrections that the results' networks ended with."""
    stored = results.details.get("linearisation", {})
    return replace(hub, linearisation={name: np.array(values) for name, values in stored.items()})


def stored_policy(own: Formulation, stored: Mapping[str, Any], clock: Clock) -> Policy:
    """The weights under which the plan's recourse is chosen, settled on the scenarios that it was made for."""
    keys = own.hub.study.solver
    gap = keys.gap if own.problem.integer_recourse else min(keys.gap, 2e-4)
    first = first_stage(own, stored)
    return policy_of(
        own.problem, first, stored["weights"], stored["values"], gap=gap, workers=keys.workers, time_limit=clock
    )


def replayed(
    formulation: Formulation, first: Array, policy: Policy, near: Mapping[str, float], clock: Clock
) -> Array | None:
    """The recourse in every scenario. `near` is about what the objectives come to, which scales the gap."""
    keys = formulation.hub.study.solver
    size = min(abs(sum(weight * near[name] for name, weight in weights.items())) for _, weights in policy)
    options = {"workers": keys.workers, "scheduler": keys.scheduler, "time_limit": clock}
    return replay(formulation.problem, first, policy, absolute_gap=max(keys.gap * size, keys.absolute_gap), **options)


def outcomes(formulation: Formulation, solution: Array) -> pd.DataFrame:
    """A row for each scenario, with its probability and its physical totals: NaN where the plan has no recourse."""
    plan = with_totals(formulation.quantities(solution), formulation.hub)
    table = pd.DataFrame(
        {str(n).removeprefix("total."): plan[n].values for n in plan.data_vars if str(n).startswith("total.")}
    )
    failed = np.isnan(solution).any(axis=1)
    table.loc[failed if formulation.hub.timeline.sequence is None else np.full(len(table), failed.any())] = np.nan
    table.insert(0, "probability", formulation.scenarios.probabilities)
    return table.set_axis(pd.Index(formulation.scenarios.data["scenario"].values, name="scenario"))


def mean_with_interval(values: Any, probabilities: Any, confidence: float = 0.95) -> tuple[float, float]:
    """A weighted mean, and half the width of its confidence interval if the scenarios are independent draws."""
    weights = np.asarray(probabilities) / np.sum(probabilities)
    mean, size = float(weights @ values), 1 / float(weights @ weights)
    if size < 1.5:
        return mean, np.nan
    return mean, float(
        stats.t.ppf((1 + confidence) / 2, size - 1) * np.sqrt(weights @ (values - mean) ** 2 / (size - 1))
    )


def statistics(table: pd.DataFrame, risk: Risk) -> dict[str, Any]:
    """Figures over the scenarios in which the plan has a recourse, and the chance that it has none."""
    feasible = table.dropna()
    figures: dict[str, Any] = {
        "scenarios": len(table),
        "infeasible_chance": float(table["probability"].sum() - feasible["probability"].sum()),
    }
    if not feasible["probability"].sum():
        return figures
    weights = feasible["probability"].to_numpy() / feasible["probability"].sum()
    figures["lost_load_chance"] = float(weights @ (feasible["lost_load"].to_numpy() > 1e-6))
    for name in feasible.columns.drop("probability"):
        values = feasible[name].to_numpy()
        mean, half = mean_with_interval(values, weights)
        quantiles = np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
        figures.setdefault("objectives", {})[name] = {
            "mean": mean,
            "interval": [mean - half, mean + half],
            "std": float(np.sqrt(weights @ (values - mean) ** 2)),
            **dict(zip(("p5", "p50", "p95"), quantiles.tolist())),
            "cvar": cvar(values, weights, risk.level),
        }
    return figures


def record_evaluation(results: Results, table: pd.DataFrame, figures: dict[str, Any]) -> None:
    results.summary["evaluation"] = plain(figures)
    thinned = table.dropna().iloc[:: -(-len(table) // _KEPT_OUTCOMES)]
    results.details["outcomes"] = plain(thinned[["probability", "cost", "emissions"]].round(8).to_dict("list"))


def add_full_evaluation(
    results: Results, own: Formulation, everything: ScenarioSet, extend: Extension | None, tracker: Tracker
) -> None:
    """Run the chosen plan on all the scenarios that were reduced."""
    tracker.begin(f"evaluating the plan on all {len(everything)} scenarios")
    stored, clock, solution = results.details["plans"][results.chosen], tracker.clock, None
    if not clock.expired:
        policy = stored_policy(own, stored, clock)
        full = formulate(own.hub, everything, extend, penalties=own.penalties)
        solution = replayed(full, first_stage(full, stored), policy, stored["values"], clock)
    if solution is None:
        results.summary["warnings"].append("No time was left to run the plan on all scenarios. Use 'mohub evaluate'.")
        return
    table = outcomes(full, solution)
    record_evaluation(results, table, figures := statistics(table, own.hub.study.risk or Risk()))
    if figures["infeasible_chance"] > 1e-12:
        results.summary["warnings"].append(
            f"The plan cannot be carried out in {figures['infeasible_chance']:.1%} "
            f"of all scenarios. Keep more of them, "
            "or give the demands a 'lost_load_cost'."
        )
