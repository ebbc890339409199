"""Plans stored by the names of their decisions, so that they outlast their model and run on other scenarios."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from decomposition import Clock, OutOfTime, Plan, cvar, policy_of
from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.case_model import CaseModel
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.cases import crossed
from mohub.inputs.inputs import Case, Inputs
from mohub.progress import Tracker
from mohub.results.dataset import column_for, joined_plan, totalled_objectives
from mohub.results.summary import Statistics, StoredPlan, Values
from mohub.series.timeline import Array
from mohub.simulation.policy import Aim, Mix, Policy, case_weights, fixed_values, operating_weights
from mohub.simulation.simulating import Simulation, complete_first_stage, expected_objectives, simulate, undecided
from mohub.study.search_keys import Risk
from mohub.study.study import Study

_TRACE = 1e-6
_log = logging.getLogger(__name__)

# The prices of a mix are moved apart by this share, so that none is the very price at which the recourse is tied.
_APART = 1e-3
# The relative precision with which a mix gives back its plan's values.
_PRECISION = 2e-4


def stored_plan(formulation: Formulation, plan: Plan) -> StoredPlan:
    """A plan's decisions by name, and with a pathway or futures those of each case."""
    stored: StoredPlan = {"first": {}, "threshold": None, "weights": plan.weights, "values": plan.values}
    if formulation.inputs.cases:
        solutions = zip(formulation.cases, formulation.solutions(plan.solution))
        cases = [_of_case(formulation.inputs, plan, case, solution) for case, solution in solutions]
        return stored | {"first": formulation.decisions(plan.first), "cases": cases}
    if formulation.problem.risk:
        stored["threshold"] = float(plan.first[formulation.problem.risk.threshold])
    return stored | {"first": _decisions(formulation.case, plan.solution)}


def _of_case(inputs: Inputs, plan: Plan, case: CaseModel, solution: Array) -> StoredPlan:
    """What a year's limit is on gets a trace of weight, so that a policy finds the price that keeps it."""
    values = expected_objectives(case.problem, solution)
    weights = case_weights(inputs, operating_weights(inputs, plan.weights, plan.values), case.inputs.years.now)
    size = sum(weight * abs(values[name]) for name, weight in weights.items())
    for name in case.inputs.yearly_limits:
        weights.setdefault(name, _TRACE * size / max(abs(values[name]), 1.0))
    return {"first": _decisions(case, solution), "threshold": None, "weights": weights, "values": values}


def _decisions(case: CaseModel, solution: Array) -> dict[str, Array]:
    """Where periods are the subproblems, each has its own row of what is decided ahead."""
    found = {}
    for name in case.decisions:
        columns = case.layout.places[name].values.ravel()
        rows = solution[:1] if columns.max() < case.layout.first_count else solution
        found[name] = rows[:, columns].ravel()
    return found


def design_of(decisions: Mapping[str, Array]) -> dict[str, list[float]]:
    """What some decisions build and close, as `Years.design` holds it."""
    design = {}
    for name, values in decisions.items():
        if name.endswith("size_added"):
            design[name] = np.where(np.ravel(values) > 1e-7, np.ravel(values), 0.0).tolist()
        elif name.endswith(".open"):
            design[name] = np.round(values).tolist()
    return design


def known_first_stage(formulation: Formulation, stored: StoredPlan) -> Array:
    """A stored plan on a formulation's first stage, with NaN in the columns of the decisions that it lacks."""
    return fixed_values(formulation, stored["first"], stored["threshold"])[: formulation.problem.first_count]


def _known_weights(formulation: Formulation, stored: StoredPlan) -> Values:
    """Without those of any tie-break that the model no longer has."""
    known = {name: weight for name, weight in stored["weights"].items() if name in formulation.problem.objectives}
    return known or {"cost": 1.0}


def completed(formulation: Formulation, first: Array, stored: StoredPlan, clock: Clock) -> Plan | str:
    """The best plan with the known entries of a first stage, or the status that says why there is none.

    A point of a front stays at its other objectives' values, if it still can.
    """
    if not np.allclose(first, first.clip(*formulation.problem.first_bounds), atol=1e-6, equal_nan=True):
        return "infeasible"
    weights = _known_weights(formulation, stored)
    lead = max(weights, key=lambda name: weights[name] * abs(stored["values"].get(name, 1.0)))
    limits = {
        name: value + 1e-6 * (1 + abs(value))
        for name, value in stored["values"].items()
        if name in weights and name != lead
    }
    policy = Policy.of_first_stage(Aim({lead: 1.0}, limits), formulation, first)
    simulation = simulate(policy, formulation, clock)
    if simulation.plan is None and limits:
        simulation = simulate(replace(policy, rule=Aim(weights)), formulation, clock)
    return simulation.status if simulation.plan is None else replace(simulation.plan, weights=weights)


def refitted(own: Formulation, stored: StoredPlan, plan: xr.Dataset, clock: Clock) -> tuple[StoredPlan, list[str]]:
    """The stored plan of one case as today's model needs it, and a warning if some of it had to be solved again."""
    # A decision that the stored plan lacks may still be in the dataset, as the commitment of a period is.
    shown = {
        name: plan[name].values.ravel()
        for name in own.case.decisions
        if name in plan and plan[name].dims == own.case.layout.places[name].dims and plan[name].ndim
    }
    stored = stored | {
        "first": shown | stored["first"],
        "weights": _known_weights(own, stored),
        "values": {name: value for name, value in stored["values"].items() if name in own.problem.objectives},
    }
    first = known_first_stage(own, stored)
    missing = undecided(own, first)
    if not missing:
        return stored, []
    named = ", ".join(missing if len(missing) <= 5 else [*missing[:5], "..."])
    lacking = f"The model has changed since these results were made, and their plan has no decision for {named}."
    found = completed(own, first, stored, clock)
    if found in ("infeasible", "unbounded"):
        raise InfeasibleError(f"{lacking} With its other decisions the model is {found}. Run the study again.")
    if isinstance(found, str):
        raise NoPlanError(f"{lacking} The solve for those stopped before it had a plan.")
    return stored_plan(own, found), [f"{lacking} Those were solved again, with the others fixed."]


@dataclass(frozen=True)
class FixedPlan:
    """For each future and year, a policy and the formulation by scenario that it was settled on."""

    cases: Sequence[tuple[Formulation, Policy]]

    @classmethod
    def of(cls, formulations: Iterable[Formulation], stored: StoredPlan, clock: Clock) -> FixedPlan:
        """Find the rules that give back a stored plan's values. Raises `OutOfTime` if the clock ends first."""
        cases = []
        for formulation, decided in zip(formulations, stored.get("cases", [stored])):
            if clock.expired:
                raise OutOfTime
            cases.append((formulation, _stored_policy(formulation, decided, clock)))
        return cls(cases)

    def on(self, cases: Sequence[Case], tracker: Tracker) -> Iterator[Simulation]:
        """Simulate it on the scenarios of each case in turn. Raises `OutOfTime` if the clock ends first."""
        for (formulation, policy), case in zip(self.cases, cases):
            if tracker.clock.expired:
                raise OutOfTime
            tracker.begin(f"running the plan on {len(case.scenarios)} scenarios{case.where}")
            if case.scenarios is not formulation.scenarios or case.inputs is not formulation.inputs:
                inputs = replace(case.inputs, fitted=formulation.inputs.fitted)
                with tracker.outside_the_limit():
                    formulation = formulate(inputs, case.scenarios, replace(formulation.context, by_scenario=True))
            simulation = simulate(policy, formulation, tracker.clock)
            if simulation.is_cut_off:
                raise OutOfTime
            yield simulation


def _stored_policy(own: Formulation, stored: StoredPlan, clock: Clock) -> Policy:
    """A plan's decisions, with the mix that keeps its limits on the scenarios that it was made for."""
    problem = own.problem
    gap = own.inputs.study.solver.gap
    if not problem.integer_recourse:
        gap = min(gap, _PRECISION)
    first = complete_first_stage(own, known_first_stage(own, stored))
    shares = policy_of(problem, first, stored["weights"], stored["values"], gap=gap, time_limit=clock)
    policy = Policy(Mix(shares, stored["values"]), stored["first"], stored["threshold"])
    if len(shares) == 1 or problem.integer_recourse or problem.curves:
        return policy
    return _off_the_ties(policy, [weights for _, weights in shares], own, stored, clock) or policy


def _off_the_ties(
    policy: Policy, mixed: Sequence[Mapping[str, float]], own: Formulation, stored: StoredPlan, clock: Clock
) -> Policy | None:
    """The policy with its prices moved apart, and the shares that then give back the plan's values, if any do.

    A search for the price of a limit ends on the one at which the recourse is tied. The simplex method broke that tie
    by the basis that it happened to have, and would break it otherwise in other scenarios.
    """
    values = stored["values"]
    lead, *limited = sorted(
        (name for name, weight in stored["weights"].items() if weight > 0),
        key=lambda name: -stored["weights"][name] * max(abs(values[name]), 1e-9),
    )
    prices = np.array([[weights.get(name, 0.0) / weights[lead] for name in limited] for weights in mixed])
    prices *= 1 + _APART * np.sign(prices - prices.mean(axis=0))
    moved = [{lead: 1.0} | dict(zip(limited, row.tolist())) for row in prices]
    misses = []
    for weights in moved:
        solution = simulate(replace(policy, rule=Mix([(1.0, weights)], values)), own, clock).solution
        if solution is None or np.isnan(solution).any():
            return None
        reached = expected_objectives(own.problem, solution)
        misses.append([(reached[name] - values[name]) / max(abs(values[name]), 1.0) for name in limited])
    equations = np.vstack([np.transpose(misses), np.ones(len(moved))])
    shares = optimize.nnls(equations, np.eye(len(equations))[-1])[0]
    shares /= shares.sum()
    if np.abs(shares @ misses).max() > _PRECISION:
        return None
    return replace(policy, rule=Mix([pair for pair in zip(shares.tolist(), moved) if pair[0] > 1e-9], values))


@dataclass(frozen=True)
class Outcomes:
    """The totals and the lost load of a plan in every future and scenario.

    Attributes:
        plan: They are NaN where some year has no recourse.
        is_infeasible: Whether any such lack is proven.
        warnings: What stays in doubt under the networks' flow equations.
    """

    plan: xr.Dataset
    table: pd.DataFrame
    is_infeasible: bool
    warnings: list[str]

    @classmethod
    def of(cls, inputs: Inputs, cases: Sequence[Case], simulations: Iterable[Simulation]) -> Outcomes:
        """Each simulation is read and dropped before the next is made."""
        plans = []
        warnings: list[str] = []
        is_infeasible = False
        for simulation in simulations:
            assert simulation.solution is not None
            failed = np.isnan(simulation.solution).any(axis=1)
            [plan] = simulation.case_plans()
            totals = {name: plan[name].where(~failed) for name in map(str, plan) if name.startswith("total.")}
            plans.append(plan.filter_by_attrs(account="lost").assign(totals).assign_coords(plan.coords))
            warnings += doubts(simulation)
            is_infeasible |= bool(failed.sum() > len(simulation.unproven))
        plan = joined_plan(inputs, plans)
        scenarios = crossed(cases)
        columns = {"probability": scenarios.probabilities}
        for name in totalled_objectives(inputs):
            columns[column_for(name, ("scenario", "probability"))] = plan[f"total.{name}"].values
        table = pd.DataFrame(columns, pd.Index(scenarios.data["scenario"].values, name="scenario"))
        return cls(plan, table, is_infeasible, warnings)


def doubts(simulation: Simulation) -> Iterator[str]:
    """Warnings on the scenarios that a network leaves unsettled."""
    if len(simulation.unproven):
        yield (
            f"In {len(simulation.unproven)} scenarios no operation was found that keeps the networks' limits. "
            "They count as infeasible, which is not proven."
        )
    for fault in simulation.faults:
        yield f"On other scenarios, under the full flow equations, in {fault}."


def mean_with_interval(values: Any, probabilities: Any, confidence: float = 0.95) -> tuple[float, float]:
    """A weighted mean, and half the width of its confidence interval if the scenarios are independent draws."""
    weights = np.asarray(probabilities) / np.sum(probabilities)
    mean, size = float(weights @ values), 1 / float(weights @ weights)
    if size < 1.5:
        return mean, np.nan
    error = np.sqrt(weights @ (values - mean) ** 2 / (size - 1))
    return mean, float(special.stdtrit(size - 1, (1 + confidence) / 2) * error)


def statistics(outcomes: Outcomes, study: Study) -> Statistics:
    """Figures over the scenarios in which the plan has a recourse, and the chance that it has none.

    Futures have the same draws in turn, and are no sample, so only the draws widen an interval. Doubts are logged.
    """
    for warning in outcomes.warnings:
        _log.warning(warning)
    table = outcomes.table
    futures = len(study.uncertainty.futures)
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
            "cvar": cvar(values, weights, (study.risk or Risk()).level),
        }
    return figures


def _half_over_draws(table: pd.DataFrame, name: str, futures: int) -> float:
    values, chances = (table[column].to_numpy().reshape(futures, -1) for column in (name, "probability"))
    if values.shape[1] == 1:
        return 0.0
    means = np.average(values, axis=0, weights=chances.sum(axis=1))
    known = np.isfinite(means) & chances.any(axis=0)
    return mean_with_interval(means[known], chances.sum(axis=0)[known])[1] if known.any() else np.nan
