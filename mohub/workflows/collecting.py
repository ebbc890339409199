"""Solved plans as sections of the results: read out, audited and summed up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import xarray as xr

from decomposition import Plan, RoundsRecord, Workers, marginal_values, release_pages
from mohub.audit import Audit, audit_study, case_plans
from mohub.errors import UnboundedError
from mohub.formulation.formulation import Formulation
from mohub.inputs.cases import cases_of
from mohub.inputs.inputs import Inputs
from mohub.inputs.periods import choice_of, typical_periods
from mohub.modelling.time.mode import approximations
from mohub.pareto import Compromise
from mohub.results.dataset import along_points, expected, expected_values, joined_variables, move_into, release
from mohub.results.plan_tables import session_sections
from mohub.results.summary import NetworkSummary, Sections, Summary, Values
from mohub.simulation.simulating import checks_by_case, read_plan
from mohub.simulation.stored_plans import stored_plan
from mohub.study.study import FORMAT
from mohub.workflows.solving import Solved
from uncertainty import ScenarioSet

# Marginal prices take one more LP over all scenarios, which is skipped past this many coefficients.
_LARGEST_PRICED = 500_000
# From so many values in a plan on, reading and auditing it is mostly array arithmetic, which threads can share.
_SMALLEST_ON_THREADS = 2_000_000
_ANNUITIES = ("capital", "grant")


def read_points(
    formulation: Formulation, solved: Solved
) -> tuple[dict[str, xr.Variable], list[xr.Dataset], list[Audit]]:
    """The quantities of all points along `point`, each point's own view of them, and its audit."""
    inputs, scenarios, points = formulation.inputs, formulation.scenarios, solved.points
    first = _read_out(formulation, points[0].plan)
    stacked = along_points(first, len(points))

    def audited(number: int) -> tuple[xr.Dataset, Audit]:
        plan = _read_out(formulation, points[number].plan) if number else first
        move_into(stacked, number, plan)
        found = audit_study(inputs, scenarios, plan, real_calendar=number == solved.chosen)
        release(plan)
        return plan, found

    solution = points[0].plan.solution
    if solution.size < _SMALLEST_ON_THREADS or not inputs.has_only_our_components:
        done = [audited(number) for number in range(len(points))]
    else:
        with Workers.of() as workers:
            done = workers.map_here(audited, range(len(points)), solution.nbytes + first.nbytes)
    return stacked, [plan for plan, _ in done], [found for _, found in done]


def collect(formulation: Formulation, solved: Solved, plans: list[xr.Dataset], audits: list[Audit]) -> Sections:
    """What the solve, the points' quantities and their audits say."""
    inputs, scenarios, chosen = formulation.inputs, formulation.scenarios, solved.points[solved.chosen]
    sections = summed_up(inputs, scenarios, plans, audits, solved.chosen) | Sections(
        {"status": solved.status, "method": solved.method, "gap": solved.chosen_gap},
        {"plans": [stored_plan(formulation, point.plan) for point in solved.points]},
        [*approximations(formulation.approximated), *solved.notes],
        {} if inputs.cases else _prices(formulation, chosen.plan),
    )
    if solved.front is not None:
        return sections | _front(formulation, solved, plans)
    name = inputs.study.objectives[0]
    # The search counts lost load as emissions and the summary does not, so the bound moves with the value.
    value = sections.summary["objectives"][name]
    shift = (chosen.values[name] - value) * (name != "cost")
    return sections | Sections({"bound": min(chosen.bound - shift, value)})


def _read_out(formulation: Formulation, plan: Plan) -> xr.Dataset:
    quantities = read_plan(formulation, plan.solution)
    release_pages([plan.solution])
    return quantities


def _front(formulation: Formulation, solved: Solved, plans: list[xr.Dataset]) -> Sections:
    front = solved.front
    assert front is not None and solved.compromise is not None
    read = {id(point.plan): plan for point, plan in zip(solved.points, plans)}
    payoff = {}
    for name, row in front.payoff.rows.items():
        if id(row.plan) not in read:
            read[id(row.plan)] = _read_out(formulation, row.plan)
        payoff[name] = read[id(row.plan)]
    points = [(plan, point.gap) for point, plan in zip(front.points, plans)]
    summary = front_summary(formulation.inputs, formulation.scenarios, payoff, points, solved.compromise)
    return Sections(summary | {"band_width": front.band.width}, {"band": asdict(front.band)})


def front_summary(
    inputs: Inputs,
    scenarios: ScenarioSet,
    payoff: dict[str, xr.Dataset],
    points: list[tuple[xr.Dataset, float]],
    compromise: Compromise,
) -> Summary:
    """From the plans of the payoff table's rows, and those of the points with their gaps."""
    values = partial(expected_values, inputs=inputs, probabilities=scenarios.probabilities)
    return {
        "payoff": {name: values(plan) for name, plan in payoff.items()},
        "weights": compromise.weights,
        "compromise": {"method": inputs.study.compromise.method, "score": compromise.score},
        "score_gap": compromise.score_gap,
        "front": [
            values(plan) | {"lost_load": expected(plan["total.lost_load"], inputs, scenarios), "gap": gap}
            for plan, gap in points
        ],
    }


def summed_up(
    inputs: Inputs, scenarios: ScenarioSet, plans: list[xr.Dataset], audits: list[Audit], chosen: int
) -> Sections:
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
    violations = [f"point {point}, {text}" for point, found in enumerate(audits) for text in found.violations]
    sections = Sections(summary, warnings=list(inputs.warnings), violations=violations).audited
    if approximated := audits[chosen].approximated:
        differs = "periods: on the real calendar, the plan differs from what was planned."
        sections |= Sections({"approximated": approximated[:20]}, warnings=[" ".join([differs, *approximated[:5]])])
    sections |= session_sections(inputs, plan)
    if choice := choice_of(inputs.timeline):
        typical = typical_periods(inputs, scenarios)
        sections |= Sections({"periods": typical} if typical else {}, {"periods": choice})
    if sizes := [str(name) for name, variable in plan.variables.items() if variable.attrs.get("design")]:
        designs = [_design(each, sizes, inputs, scenarios) for each in plans]
        sections |= Sections({"sizes": {name: designs[chosen][name] for name in sizes}}, {"designs": designs})
    return sections


def lost_load_by_carrier(plan: xr.Dataset, inputs: Inputs, scenarios: ScenarioSet) -> Values:
    lost = dict.fromkeys(inputs.study.carriers, 0.0)
    for name, variable in plan.variables.items():
        if variable.attrs.get("account") == "lost":
            lost[variable.attrs["kind"]] += expected(plan[name], inputs, scenarios)
    return lost


def _design(plan: xr.Dataset, sizes: list[str], inputs: Inputs, scenarios: ScenarioSet) -> Values:
    """On a pathway: the expected sizes in the last year, and the constant yearly figures with the same totals."""
    variables = dict(plan.variables)
    annuities = [v for v in variables.values() if v.attrs.get("account") == "cost" and v.attrs["kind"] in _ANNUITIES]
    capital = sum(expected(variable, inputs, scenarios) for variable in annuities)
    cost, emissions = (expected(variables[f"total.{name}"], inputs, scenarios) for name in ("cost", "emissions"))
    paid, lasting = (inputs.year_weights(name).sum() * inputs.timeline.years for name in ("cost", "emissions"))

    def mean(variable: xr.Variable) -> float:
        return expected(variable, inputs, scenarios) if inputs.cases else float(variable.values.max())

    bought = [v.sum("year") if "year" in v.dims else v for v in variables.values() if v.attrs.get("investment")]
    return {name: mean(variables[name].isel(year=-1, missing_dims="ignore")) for name in sizes} | {
        "investment": sum(map(mean, bought)),
        "annual_cost": cost / paid,
        "annual_running_cost": (cost - capital) / paid,
        "annual_emissions": emissions / lasting,
    }


def _prices(formulation: Formulation, plan: Plan) -> dict[str, xr.Variable]:
    """Each carrier's marginal price in the chosen plan, with emissions at the price that the plan implies."""
    inputs, problem, layout = formulation.inputs, formulation.problem, formulation.case.layout
    if "cost" not in plan.weights or problem.scenario_count * len(problem.matrix.row) > _LARGEST_PRICED:
        return {}
    weights = {name: weight / plan.weights["cost"] for name, weight in plan.weights.items()}
    duals = marginal_values(problem, plan.solution, weights)
    if duals is None:
        return {}
    units, timeline, prices = inputs.study.units, inputs.timeline, {}
    # The hours for which a step counts in its subproblem's objective.
    hours = timeline.period_weights.variable * timeline.hours
    if layout.dimension == "period":
        chances = xr.Variable("scenario", formulation.scenarios.probabilities + 1e-300)
        hours = chances * timeline.repeats * timeline.hours
    for place, rows in formulation.case.balance_rows.items():
        if rows in layout.row_places:
            start, dims, shape = layout.row_places[rows]
            values = duals[:, start : start + int(np.prod(shape))].reshape(-1, *shape)
            price = xr.Variable((layout.dimension, *dims), values) / hours
            price = price.transpose("period", "scenario", "time", missing_dims="ignore")
            price.attrs = {"units": f"{units.currency}/{units.energy}", "dual": 1}
            prices[f"{place}.marginal_price"] = price
    return {name: price for name, price in prices.items() if name not in formulation.case.records}


def network_sections(
    formulation: Formulation, plans: Sequence[xr.Dataset], record: RoundsRecord, status: str
) -> Sections:
    """The worst errors over all points, and each point's voltages, pressures, temperatures, loading and losses."""
    if not any(network.has_flow_equations for network in formulation.inputs.study.networks.values()):
        return Sections()
    inputs, by_point = formulation.inputs, [checks_by_case(formulation, plan) for plan in plans]
    places = [case.where for case in cases_of(inputs, formulation.scenarios)]
    faults = [
        f"{carrier}: {fault}{place}" + f" at point {point}" * (len(plans) > 1)
        for point, cases in enumerate(by_point)
        for place, checks in zip(places, cases)
        for carrier, check in checks.items()
        for fault in check.faults()
    ]
    errors, variables = {}, {}
    for carrier in by_point[0][0]:
        own = [checks[carrier] for cases in by_point for checks in cases]
        if not all(check.values for check in own):
            continue
        errors[carrier] = {name: max(check.errors[name][0] for check in own) for name in own[0].errors}
        like = case_plans(inputs, plans[0])[0][f"{carrier}.delivered"]
        for name, (_, kind, unit) in own[0].values.items():
            label, dims = f"{carrier}.{name}", (*like.dims[:-1], f"{carrier}_{kind}")
            each = [xr.Dataset({label: (dims, check.values[name][0].reshape(*like.shape[:-1], -1))}) for check in own]
            by_plan = [
                joined_variables(inputs, each[n : n + len(places)])[label] for n in range(0, len(each), len(places))
            ]
            stacked = np.array([variable.values for variable in by_plan])
            variables[label] = xr.Variable(("point", *by_plan[0].dims), stacked, {"units": unit})
    networks: NetworkSummary = {
        "passed": not faults,
        "rounds": max(record.rounds, 1),
        "errors": errors,
        "violations": faults[:20],
        "proof": "local" if record.has_local_gaps else "global",
    }
    summary: Summary = {"networks": networks, "status": "stalled" if faults and status == "optimal" else status}
    warnings = [f"Under the full flow equations, in {fault}." for fault in faults[:5]]
    return Sections(summary, {}, warnings, variables)
