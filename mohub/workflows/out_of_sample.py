"""A stored plan, run on scenarios that it was not made for."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from decomposition import Clock, OutOfTime, Policy, cvar, operate, policy_of
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.inputs import Inputs
from mohub.results.dataset import totalled_objectives, with_totals
from mohub.results.summary import Sections, Statistics, StoredPlan
from mohub.results.tables import column_for
from mohub.series.timeline import Array
from mohub.study.search_keys import Risk
from mohub.workflows.flow_checks import flow_faults
from mohub.workflows.progress import Tracker
from mohub.workflows.stored_plans import first_stage
from uncertainty import ScenarioSet

_log = logging.getLogger(__name__)
_KEPT_OUTCOMES = 2000
NO_TIME_FOR_ALL = "No time was left to run the plan on all scenarios. Use 'mohub evaluate'."


def stored_policy(own: Formulation, stored: StoredPlan, clock: Clock) -> Policy:
    """The weights under which the plan's recourse is chosen, settled on the scenarios that it was made for."""
    keys = own.inputs.study.solver
    gap = keys.gap if own.problem.integer_recourse else min(keys.gap, 2e-4)
    first = first_stage(own, stored)
    return policy_of(own.problem, first, stored["weights"], stored["values"], gap=gap, time_limit=clock)


@dataclass(frozen=True)
class Operated:
    """A fixed first stage in every scenario.

    Attributes:
        solution: NaN where it has no recourse. Under a policy with several shares, it is the mean of as many plans.
        unproven: The scenarios in which no recourse was found, but none was ruled out.
        faults: What any of those plans gets wrong under the full flow equations.
    """

    solution: Array
    unproven: Array
    faults: list[str]

    def warnings(self) -> list[str]:
        lacking = (
            f"In {self.unproven.sum()} scenarios no operation was found that keeps the networks' limits. "
            "They count as infeasible, which is not proven."
        )
        broken = [f"On other scenarios, under the full flow equations, in {fault}." for fault in self.faults]
        return [lacking] * bool(self.unproven.any()) + broken


def operated(
    formulation: Formulation, first: Array, policy: Policy, near: Mapping[str, float], clock: Clock
) -> Operated | None:
    """`near` is about what the objectives come to, which scales the gap. None if time runs out."""
    keys, problem = formulation.inputs.study.solver, formulation.problem
    size = min(abs(sum(weight * near[name] for name, weight in weights.items())) for _, weights in policy)
    gap, unproven = max(keys.gap * size, keys.absolute_gap), np.zeros(problem.scenario_count, dtype=bool)
    mean, faults = np.zeros((problem.scenario_count, problem.column_count)), []
    try:
        for operation in operate(problem, first, policy, gap, clock):
            mean += operation.share * operation.solution
            unproven |= operation.unproven
            faults += flow_faults(formulation, operation.solution) if problem.curves else []
    except OutOfTime:
        return None
    return Operated(mean, unproven, faults)


def replayed(
    formulation: Formulation, first: Array, policy: Policy, near: Mapping[str, float], clock: Clock
) -> Array | None:
    """The solution of `operated`, whose warnings are logged."""
    if (found := operated(formulation, first, policy, near, clock)) is None:
        return None
    for warning in found.warnings():
        _log.warning(warning)
    return found.solution


def outcomes(formulation: Formulation, solution: Array) -> pd.DataFrame:
    """A row for each scenario, with its probability and its physical totals: NaN where the plan has no recourse."""
    plan = with_totals(formulation.case.quantities(solution), formulation.inputs)
    return outcome_table(plan, formulation.inputs, formulation.scenarios, np.asarray(np.isnan(solution).any(axis=1)))


def outcome_table(plan: xr.Dataset, inputs: Inputs, scenarios: ScenarioSet, failed: Array) -> pd.DataFrame:
    names = totalled_objectives(inputs)
    table = pd.DataFrame(
        {column_for(name, ("scenario", "probability")): plan[f"total.{name}"].values for name in names}
    )
    table.loc[failed] = np.nan
    table.insert(0, "probability", scenarios.probabilities)
    return table.set_axis(pd.Index(scenarios.data["scenario"].values, name="scenario"))


def mean_with_interval(values: Any, probabilities: Any, confidence: float = 0.95) -> tuple[float, float]:
    """A weighted mean, and half the width of its confidence interval if the scenarios are independent draws."""
    weights = np.asarray(probabilities) / np.sum(probabilities)
    mean, size = float(weights @ values), 1 / float(weights @ weights)
    if size < 1.5:
        return mean, np.nan
    return mean, float(
        special.stdtrit(size - 1, (1 + confidence) / 2) * np.sqrt(weights @ (values - mean) ** 2 / (size - 1))
    )


def statistics(table: pd.DataFrame, risk: Risk, futures: int = 0) -> Statistics:
    """Figures over the scenarios in which the plan has a recourse, and the chance that it has none.

    With `futures`, each has the same draws in turn. They are no sample, so only the draws widen an interval.
    """
    feasible = table.dropna()
    figures: Statistics = {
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
        half = _half_over_draws(table, name, futures) if futures > 1 else half
        low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf").tolist()
        figures.setdefault("objectives", {})[name] = {
            "mean": mean,
            "interval": [mean - half, mean + half],
            "std": float(np.sqrt(weights @ (values - mean) ** 2)),
            "p5": low,
            "p50": middle,
            "p95": high,
            "cvar": cvar(values, weights, risk.level),
        }
    return figures


def _half_over_draws(table: pd.DataFrame, name: str, futures: int) -> float:
    values, chances = (table[column].to_numpy().reshape(futures, -1) for column in (name, "probability"))
    if values.shape[1] == 1:
        return 0.0
    means = np.average(values, axis=0, weights=chances.sum(axis=1))
    known = np.isfinite(means) & chances.any(axis=0)
    return mean_with_interval(means[known], chances.sum(axis=0)[known])[1] if known.any() else np.nan


def on_all_scenarios(planned: Formulation, everything: ScenarioSet) -> Formulation:
    return formulate(planned.inputs, everything, replace(planned.context, by_scenario=True))


def full_evaluation(
    planned: Formulation, stored: StoredPlan, everything: ScenarioSet, tracker: Tracker, full: Formulation | None = None
) -> Sections:
    """Run a plan on all the scenarios that were reduced, whose `full` formulation may be built already."""
    tracker.begin(f"evaluating the plan on all {len(everything)} scenarios")
    clock, solution, context = tracker.clock, None, replace(planned.context, by_scenario=True)
    if not clock.expired:
        with tracker.outside_the_limit():
            own = (
                planned
                if planned.case.layout.dimension == "scenario"
                else formulate(planned.inputs, planned.scenarios, context)
            )
            full = full or on_all_scenarios(planned, everything)
        solution = replayed(full, first_stage(full, stored), stored_policy(own, stored, clock), stored["values"], clock)
    if solution is None or full is None:
        return Sections(warnings=[NO_TIME_FOR_ALL])
    return evaluated(outcomes(full, solution), planned.inputs)


def evaluated(table: pd.DataFrame, inputs: Inputs) -> Sections:
    figures = statistics(table, inputs.study.risk or Risk(), len(inputs.study.uncertainty.futures))
    thinned = table.dropna().iloc[:: -(-len(table) // _KEPT_OUTCOMES)][["probability", "cost", "emissions"]]
    warning = (
        f"The plan cannot be carried out in {figures['infeasible_chance']:.1%} of all scenarios. "
        "Keep more of them, or give the demands a 'lost_load_cost'."
    )
    warnings = [warning] * (figures["infeasible_chance"] > 1e-12)
    return Sections({"evaluation": figures}, {"outcomes": thinned.round(8).to_dict("list")}, warnings)
