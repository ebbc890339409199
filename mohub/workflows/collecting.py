"""Solved plans as sections of the results: read out, audited and summed up."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import xarray as xr

from decomposition import Plan
from decomposition.methods.shelf import put_back
from decomposition.nonlinear.relaxation import linearised_at
from decomposition.recourse.replay import marginal_values
from mohub.audit import audit
from mohub.errors import UnboundedError
from mohub.formulation.formulation import Formulation
from mohub.inputs.inputs import Inputs
from mohub.inputs.periods import choice_of, typical_periods
from mohub.modelling.time.mode import approximations
from mohub.results.dataset import expected, expected_values, with_totals
from mohub.results.summary import Sections, Summary, Values
from mohub.study.study import FORMAT
from mohub.workflows.solving import Solved
from mohub.workflows.stored_plans import stored_plan
from uncertainty import ScenarioSet

# Marginal prices take one more LP over all scenarios, which is skipped past this many coefficients.
_LARGEST_PRICED = 500_000


def collect(formulation: Formulation, solved: Solved) -> tuple[list[xr.Dataset], Sections]:
    """Each point's quantities, and what the solve says of them."""
    inputs, scenarios, chosen = formulation.inputs, formulation.scenarios, solved.points[solved.chosen]
    plans = [_read_out(formulation, point.plan) for point in solved.points]
    sections = summed_up(inputs, scenarios, plans, solved.chosen) | Sections(
        {"status": solved.status, "method": solved.method, "gap": solved.chosen_gap},
        {"plans": [stored_plan(formulation, point.plan) for point in solved.points]},
        [*approximations(formulation.approximated), *solved.notes],
        _prices(formulation, chosen.plan),
    )
    if solved.front is not None:
        return plans, sections | _front(formulation, solved, plans)
    name = inputs.study.objectives[0]
    # The search counts lost load as emissions and the summary does not, so the bound moves with the value.
    value = sections.summary["objectives"][name]
    shift = (chosen.values[name] - value) * (name != "cost")
    return plans, sections | Sections({"bound": min(chosen.bound - shift, value)})


def _read_out(formulation: Formulation, plan: Plan) -> xr.Dataset:
    quantities = formulation.quantities(plan.solution)
    put_back([plan])
    return with_totals(quantities, formulation.inputs)


def _front(formulation: Formulation, solved: Solved, plans: list[xr.Dataset]) -> Sections:
    inputs, scenarios, front, compromise = formulation.inputs, formulation.scenarios, solved.front, solved.compromise
    assert front is not None and compromise is not None
    read = {id(point.plan): plan for point, plan in zip(solved.points, plans)}

    def objectives(plan: Plan) -> Values:
        if id(plan) not in read:
            read[id(plan)] = _read_out(formulation, plan)
        return expected_values(read[id(plan)], inputs, scenarios.probabilities)

    rows = [
        objectives(point.plan) | {"lost_load": expected(plan["total.lost_load"], inputs, scenarios), "gap": point.gap}
        for point, plan in zip(front.points, plans)
    ]
    summary: Summary = {
        "payoff": {name: objectives(row.plan) for name, row in front.payoff.rows.items()},
        "weights": compromise.weights,
        "compromise": {"method": inputs.study.compromise.method, "score": compromise.score},
        "score_gap": compromise.score_gap,
        "front": rows,
        "band_width": front.band.width,
    }
    return Sections(summary, {"band": asdict(front.band)})


def summed_up(inputs: Inputs, scenarios: ScenarioSet, plans: list[xr.Dataset], chosen: int) -> Sections:
    """All that follows from the plans' quantities alone."""
    plan = plans[chosen]
    for name, variable in plan.variables.items():
        if "unbounded_at" in variable.attrs and float(variable.max()) >= variable.attrs["unbounded_at"]:
            raise UnboundedError(
                f"The study is unbounded: {name} pays without end. Give it, or what feeds it, a limit."
            )
    lost = lost_load_by_carrier(plan, inputs, scenarios)
    summary: Summary = {
        "format": FORMAT,
        "name": inputs.study.name,
        "status": "",
        "method": "",
        "scenarios": len(scenarios),
        "seconds": 0.0,
        "units": inputs.study.units.model_dump(),
        "point": chosen,
        "objectives": expected_values(plan, inputs, scenarios.probabilities),
        "lost_load": sum(lost.values()),
        "lost_load_by_carrier": lost,
        "pollutants": {name: expected(plan[f"total.{name}"], inputs, scenarios) for name in inputs.pollutants},
    }
    sections = Sections(summary, warnings=list(inputs.warnings)) | _audited(inputs, scenarios, plans, chosen)
    if choice := choice_of(inputs.timeline):
        typical = typical_periods(inputs, scenarios)
        sections |= Sections({"periods": typical} if typical else {}, {"periods": choice})
    if sizes := [str(name) for name, variable in plan.variables.items() if variable.attrs.get("design")]:
        designs = [_design(each, sizes, inputs, scenarios) for each in plans]
        sections |= Sections({"sizes": {name: designs[chosen][name] for name in sizes}}, {"designs": designs})
    return sections


def _audited(inputs: Inputs, scenarios: ScenarioSet, plans: list[xr.Dataset], chosen: int) -> Sections:
    audits = [audit(inputs, scenarios, plan, real_calendar=point == chosen) for point, plan in enumerate(plans)]
    violations = [f"point {point}, {text}" for point, found in enumerate(audits) for text in found.violations]
    summary: Summary = {"audit": {"passed": not violations, "violations": violations[:20]}}
    warnings = [f"The audit failed, so do not rely on this plan: {text}" for text in violations[:5]]
    if approximated := audits[chosen].approximated:
        summary["approximated"] = approximated[:20]
        warnings.append(
            " ".join(["periods: on the real calendar, the plan differs from what was planned.", *approximated[:5]])
        )
    return Sections(summary, warnings=warnings)


def lost_load_by_carrier(plan: xr.Dataset, inputs: Inputs, scenarios: ScenarioSet) -> Values:
    lost = dict.fromkeys(inputs.study.carriers, 0.0)
    for name, variable in plan.variables.items():
        if variable.attrs.get("account") == "lost":
            lost[variable.attrs["kind"]] += expected(plan[name], inputs, scenarios)
    return lost


def _design(plan: xr.Dataset, sizes: list[str], inputs: Inputs, scenarios: ScenarioSet) -> Values:
    years, entries = inputs.timeline.years, {name: variable.attrs for name, variable in plan.variables.items()}
    annuities = [
        name for name, entry in entries.items() if (entry.get("account"), entry.get("kind")) == ("cost", "capital")
    ]
    capital = sum(expected(plan[name], inputs, scenarios) for name in annuities)
    cost = expected(plan["total.cost"], inputs, scenarios)
    return {name: float(plan[name].max()) for name in sizes} | {
        "investment": sum(float(plan[name]) for name, entry in entries.items() if entry.get("investment")),
        "annual_cost": cost / years,
        "annual_running_cost": (cost - capital) / years,
        "annual_emissions": expected(plan["total.emissions"], inputs, scenarios) / years,
    }


def _prices(formulation: Formulation, plan: Plan) -> dict[str, xr.Variable]:
    """Each carrier's marginal price in the chosen plan, with emissions at the price that the plan implies."""
    inputs, problem, layout = formulation.inputs, formulation.problem, formulation.layout
    if "cost" not in plan.weights or problem.scenario_count * len(problem.matrix.row) > _LARGEST_PRICED:
        return {}
    if formulation.curves:
        problem = linearised_at(problem, formulation.curves, plan.solution)
    duals = marginal_values(
        problem, plan.solution, {name: w / plan.weights["cost"] for name, w in plan.weights.items()}
    )
    if duals is None:
        return {}
    units, timeline, prices = inputs.study.units, inputs.timeline, {}
    # The hours for which a step counts in its subproblem's objective.
    hours = timeline.period_weights.variable * timeline.hours
    if layout.dimension == "period":
        hours = (
            xr.Variable("scenario", formulation.scenarios.probabilities + 1e-300) * timeline.repeats * timeline.hours
        )
    for place, rows in formulation.balance_rows.items():
        if rows in layout.row_places:
            start, dims, shape = layout.row_places[rows]
            values = duals[:, start : start + int(np.prod(shape))].reshape(-1, *shape)
            price = xr.Variable((layout.dimension, *dims), values) / hours
            price = price.transpose("period", "scenario", "time", missing_dims="ignore")
            price.attrs = {"units": f"{units.currency}/{units.energy}", "dual": 1}
            prices[f"{place}.marginal_price"] = price
    return {name: price for name, price in prices.items() if name not in formulation.records}
