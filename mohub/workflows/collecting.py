"""Solved plans as results: read out, audited and summed up."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Plan
from decomposition.recourse.replay import marginal_values
from mohub.audit import audit
from mohub.errors import InfeasibleError
from mohub.formulation.formulation import Formulation
from mohub.inputs.inputs import Inputs
from mohub.results.dataset import expected_values, labelled, over_periods, with_totals
from mohub.results.folder import plain
from mohub.results.results import Results
from mohub.study.study import FORMAT
from mohub.workflows.solving import Solved
from uncertainty import ScenarioSet

_LARGEST_PRICED = 500_000


def collect(formulation: Formulation, solved: Solved) -> Results:
    hub, scenarios = formulation.hub, formulation.scenarios
    plans = [with_totals(formulation.quantities(point.plan.solution), hub) for point in solved.points]
    results = summed_up(hub, scenarios, plans, solved.chosen, solved.status, solved.method)
    summary, details, chosen = results.summary, results.details, solved.points[solved.chosen]
    summary["gap"] = solved.chosen_gap
    summary["warnings"] += solved.notes
    details["plans"] = [stored_plan(formulation, point.plan) for point in solved.points]
    if solved.front is None:
        name = hub.study.objectives[0]
        # The search counts lost load as emissions and the summary does not, so the bound moves with the value.
        shift = chosen.values[name] - summary["objectives"][name]
        summary["bound"] = min(chosen.bound - shift * (name != "cost"), summary["objectives"][name])
    else:
        values = {id(point.plan): _values(plan, hub, scenarios) for point, plan in zip(solved.points, plans)}
        for row in solved.front.payoff.rows.values():
            if id(row.plan) not in values:
                values[id(row.plan)] = _values(
                    with_totals(formulation.quantities(row.plan.solution), hub), hub, scenarios
                )
        assert solved.compromise is not None
        summary |= {
            "payoff": {
                name: {key: values[id(row.plan)][key] for key in summary["objectives"]}
                for name, row in solved.front.payoff.rows.items()
            },
            "weights": solved.compromise.weights,
            "compromise": {"method": hub.study.compromise.method, "score": solved.compromise.score},
            "front": [values[id(point.plan)] | {"gap": point.gap} for point in solved.front.points],
            "band_width": solved.front.band.width,
        }
        details["band"] = asdict(solved.front.band)
    dataset = results.dataset.assign(_prices(formulation, chosen.plan))
    return Results(hub.study, plain(summary), dataset, plain(details))


def summed_up(
    hub: Inputs, scenarios: ScenarioSet, plans: list[xr.Dataset], chosen: int, status: str, method: str
) -> Results:
    """Results with all that follows from the plans' quantities alone."""
    for name, variable in plans[chosen].data_vars.items():
        if float(variable.max()) >= variable.attrs.get("endless_at", np.inf):
            raise InfeasibleError(
                f"The study is unbounded: {name} pays without end. Give it, or what feeds it, a limit."
            )
    violations = [
        f"point {n}, {text}" for n, plan in enumerate(plans) for text in audit(hub, scenarios, plan).violations
    ]
    plan = plans[chosen]
    lost = lost_load_by_carrier(plan, hub, scenarios)
    summary = {
        "format": FORMAT,
        "name": hub.study.name,
        "status": status,
        "method": method,
        "scenarios": len(scenarios),
        "seconds": 0.0,
        "units": hub.study.units.model_dump(),
        "point": chosen,
        "objectives": expected_values(plan, hub, scenarios.probabilities),
        "lost_load": sum(lost.values()),
        "lost_load_by_carrier": lost,
        "pollutants": {name: _mean(plan[f"total.{name}"], hub, scenarios) for name in hub.pollutants},
        "audit": {"passed": not violations, "violations": violations[:20]},
        "warnings": [
            *hub.warnings,
            *(f"The audit failed, so do not rely on this plan: {text}" for text in violations[:5]),
        ],
    }
    details: dict[str, Any] = {}
    if sizes := [name for name, variable in plan.data_vars.items() if variable.attrs.get("design")]:
        details["designs"] = [_design(each, sizes, hub, scenarios) for each in plans]
        summary["sizes"] = {name: details["designs"][chosen][name] for name in sizes}
    return Results(hub.study, summary, labelled(plans, hub, scenarios), details)


def lost_load_by_carrier(plan: xr.Dataset, hub: Inputs, scenarios: ScenarioSet) -> dict[str, float]:
    lost = dict.fromkeys(hub.study.carriers, 0.0)
    for variable in plan.data_vars.values():
        if variable.attrs.get("account") == "lost":
            lost[variable.attrs["kind"]] += _mean(variable, hub, scenarios)
    return lost


def _mean(variable: xr.DataArray, hub: Inputs, scenarios: ScenarioSet) -> float:
    return float(np.sum(over_periods(variable, hub).values * scenarios.probabilities))


def _values(plan: xr.Dataset, hub: Inputs, scenarios: ScenarioSet) -> dict[str, float]:
    return expected_values(plan, hub, scenarios.probabilities) | {
        "lost_load": _mean(plan["total.lost_load"], hub, scenarios)
    }


def _design(plan: xr.Dataset, sizes: list[Any], hub: Inputs, scenarios: ScenarioSet) -> dict[str, float]:
    years = hub.timeline.years
    capital = sum(_mean(v, hub, scenarios) for v in plan.data_vars.values() if v.attrs.get("kind") == "capital")
    cost = _mean(plan["total.cost"], hub, scenarios)
    return {str(name): float(plan[name].max()) for name in sizes} | {
        "investment": sum(float(v) for v in plan.data_vars.values() if v.attrs.get("investment")),
        "annual_cost": cost / years,
        "annual_running_cost": (cost - capital) / years,
        "annual_emissions": _mean(plan["total.emissions"], hub, scenarios) / years,
    }


def stored_plan(formulation: Formulation, plan: Plan) -> dict[str, Any]:
    """The first stage by variable name, which outlasts changes in the order of columns."""
    risk = formulation.problem.risk
    return {
        "first": {name: plan.first[columns] for name, columns in formulation.layout.first_stage.items()},
        "threshold": risk and plan.first[risk.threshold],
        "weights": plan.weights,
        "values": plan.values,
    }


def _prices(formulation: Formulation, plan: Plan) -> dict[str, xr.Variable]:
    """Each carrier's marginal price in the chosen plan, with emissions at the price that the plan implies."""
    hub, problem, layout = formulation.hub, formulation.problem, formulation.layout
    if "cost" not in plan.weights or problem.scenario_count * len(problem.matrix.row) > _LARGEST_PRICED:
        return {}
    duals = marginal_values(
        problem, plan.solution, {name: w / plan.weights["cost"] for name, w in plan.weights.items()}
    )
    if duals is None:
        return {}
    units, timeline, prices = hub.study.units, hub.timeline, {}
    for name, (start, dims, shape) in layout.row_places.items():
        if name.endswith(".balance"):
            values = duals[:, start : start + int(np.prod(shape))].reshape(-1, *shape) / timeline.hours
            price = xr.Variable((layout.dimension, *dims), values)
            if timeline.sequence is not None:
                price = (
                    price
                    / len(timeline.sequence)
                    / xr.Variable("scenario", formulation.scenarios.probabilities + 1e-300)
                )
            price = price.transpose("period", "scenario", "time", missing_dims="ignore")
            price.attrs = {"units": f"{units.currency}/{units.energy}", "dual": 1}
            prices[name.removesuffix("balance") + "marginal_price"] = price
    return prices
