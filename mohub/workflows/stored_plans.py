"""Plans stored by the names of their decisions, so that they outlast the model that they were made with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Clock, Plan, make_solver
from mohub.errors import InfeasibleError, NoPlanError, StudyError
from mohub.formulation.case_model import CaseModel
from mohub.formulation.context import BuildContext, Extension
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.inputs import Inputs
from mohub.results.results import Results
from mohub.results.summary import StoredPlan, Values
from mohub.series.timeline import Array
from mohub.workflows.checking import checked_as_stored
from mohub.workflows.outcomes import case_weights, operating_weights

_TRACE = 1e-6


def stored_plan(formulation: Formulation, plan: Plan) -> StoredPlan:
    if formulation.inputs.cases:
        solutions = zip(formulation.cases, formulation.solutions(plan.solution))
        return {
            "first": {name: plan.first[columns] for name, columns in formulation.first_stage.items()},
            "threshold": None,
            "weights": plan.weights,
            "values": plan.values,
            "cases": [_of_case(formulation.inputs, plan, part, solution) for part, solution in solutions],
        }
    risk, first = formulation.problem.risk, _decisions(formulation.case, plan.solution)
    threshold = None if risk is None else float(plan.first[risk.threshold])
    return {"first": first, "threshold": threshold, "weights": plan.weights, "values": plan.values}


def _of_case(inputs: Inputs, plan: Plan, part: CaseModel, solution: Array) -> StoredPlan:
    """What a year's limit is on gets a trace of weight, so that a policy finds the price that keeps it."""
    problem, years, pathway = part.problem, part.inputs.years, inputs.study.pathway
    values = dict(zip(problem.objectives, (problem.probabilities @ problem.outcomes(solution)).tolist()))
    weights = case_weights(inputs, operating_weights(inputs, plan.weights, plan.values), years.now)
    size = sum(weight * abs(values[name]) for name, weight in weights.items())
    for name in pathway.limits_in(years.year) if pathway else ():
        if not inputs.objectives[name].is_investment:
            weights.setdefault(name, _TRACE * size / max(abs(values[name]), 1.0))
    return {"first": _decisions(part, solution), "threshold": None, "weights": weights, "values": values}


def _decisions(case: CaseModel, solution: Array) -> dict[str, Array]:
    """Where periods are the subproblems, each has its own row of what is decided ahead."""
    layout = case.layout
    columns = {name: layout.places[name].values.ravel() for name in case.decisions}
    return {
        name: solution[: 1 if own.max() < layout.first_count else None, own].ravel() for name, own in columns.items()
    }


def known_first_stage(formulation: Formulation, stored: StoredPlan) -> tuple[Array, list[str]]:
    """A stored plan on a formulation's first stage: NaN in the columns of the decisions that it lacks, and those."""
    first, missing = np.full(formulation.problem.first_count, np.nan), []
    for name, columns in formulation.first_stage.items():
        if len(stored["first"].get(name, ())) == len(columns):
            first[columns] = stored["first"][name]
        else:
            missing.append(name)
    if (risk := formulation.problem.risk) and stored["threshold"] is not None:
        first[risk.threshold] = stored["threshold"]
    return first, missing


def first_stage(formulation: Formulation, stored: StoredPlan) -> Array:
    """The same for a plan that must be complete."""
    first, missing = known_first_stage(formulation, stored)
    if missing:
        raise StudyError(f"The plan does not fit this study: it has no decision for {missing[0]}.")
    return np.nan_to_num(first)


def _known_weights(formulation: Formulation, stored: StoredPlan) -> Values:
    """Without those of any tie-break that the model no longer has."""
    known = {name: weight for name, weight in stored["weights"].items() if name in formulation.problem.objectives}
    return known or {"cost": 1.0}


def completed(formulation: Formulation, first: Array, stored: StoredPlan, clock: Clock) -> Plan | str:
    """The best plan with the known entries of a first stage, or the status that says why there is none.

    A point of a front stays at its other objectives' values, if it still can.
    """
    problem, keys = formulation.problem, formulation.inputs.study.solver
    known, (low, high) = np.flatnonzero(~np.isnan(first)), problem.first_bounds
    if not np.allclose(first[known], first[known].clip(low[known], high[known]), atol=1e-6):
        return "infeasible"
    weights = _known_weights(formulation, stored)
    lead = max(weights, key=lambda name: weights[name] * abs(stored["values"].get(name, 1.0)))
    limits = {
        name: value + 1e-6 * (1 + abs(value))
        for name, value in stored["values"].items()
        if name in weights and name != lead
    }
    options: dict[str, Any] = {"gap": keys.gap, "absolute_gap": keys.absolute_gap, "time_limit": clock}
    fixed = problem.with_first_stage(first[known], known)
    with make_solver(fixed) as solver:
        answer = solver.solve({lead: 1.0}, limits, **options)
        if answer.plan is None and limits:
            answer = solver.solve(weights, **options)
    return answer.status if answer.plan is None else replace(answer.plan, weights=weights)


def reopened(
    results: Results, point: int, extend: Extension | None, clock: Clock
) -> tuple[Formulation, StoredPlan, list[str]]:
    """Today's model of some results, with a subproblem for each scenario; a point's plan for it; and warnings."""
    inputs, _, scenarios = checked_as_stored(results)
    own = formulate(inputs, scenarios, BuildContext(extend, by_scenario=True))
    stored = _with_schedule(own, results.details["plans"][point], results.plan(point))
    stored = stored | {
        "weights": _known_weights(own, stored),
        "values": {name: value for name, value in stored["values"].items() if name in own.problem.objectives},
    }
    first, missing = known_first_stage(own, stored)
    if not missing:
        return own, stored, []
    named = ", ".join(missing[:5]) + ", ..." * (len(missing) > 5)
    lacking = f"The model has changed since these results were made, and their plan has no decision for {named}."
    plan = completed(own, first, stored, clock)
    if plan in ("infeasible", "unbounded"):
        raise InfeasibleError(f"{lacking} With its other decisions the model is {plan}. Run the study again.")
    if isinstance(plan, str):
        raise NoPlanError(f"{lacking} The solve for those stopped before it had a plan.")
    return own, stored_plan(own, plan), [f"{lacking} Those were solved again, with the others fixed."]


def _with_schedule(own: Formulation, stored: StoredPlan, plan: xr.Dataset) -> StoredPlan:
    """A decision that the stored plan lacks may still be in the dataset, as the commitment of a period is."""
    shown = {
        name: plan[name].values.ravel()
        for name in own.case.decisions
        if name in plan and plan[name].dims == own.case.layout.places[name].dims and plan[name].ndim
    }
    return stored | {"first": shown | stored["first"]}
