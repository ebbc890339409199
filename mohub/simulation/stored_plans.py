"""Plans stored by the names of their decisions, so that they outlast the model that they were made with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from decomposition import Clock, Plan
from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.case_model import CaseModel
from mohub.formulation.formulation import Formulation
from mohub.inputs.inputs import Inputs
from mohub.results.summary import StoredPlan, Values
from mohub.series.timeline import Array
from mohub.simulation.policy import Aim, Policy, case_weights, operating_weights
from mohub.simulation.simulating import expected_objectives, fixed_values, simulate, undecided

_TRACE = 1e-6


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
