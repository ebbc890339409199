"""The simulation of a policy on any formulation, and its plans read out and checked under the full flow equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr

from decomposition import Answer, Clock, OutOfTime, Plan, Solver, TwoStageProblem, Varying, operate
from mohub.audit import case_plans
from mohub.errors import StudyError
from mohub.formulation.assembly import tie_breaks
from mohub.formulation.case_model import CaseModel
from mohub.formulation.formulation import Formulation, solver_for
from mohub.inputs.inputs import Inputs
from mohub.networks.base import Checked, Conditions
from mohub.networks.sites import quantities_of
from mohub.pareto import Search
from mohub.progress import Tracker
from mohub.results.dataset import joined_plan, with_totals
from mohub.series.timeline import Array
from mohub.simulation.policy import Aim, Mix, Policy, fixed_values

# A close solve of a program with at most so many free integers goes on to this gap.
_CLOSE_GAP = 1e-4
_FEW_INTEGERS = 12
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Simulation:
    """What came of a policy.

    Attributes:
        solution: None if there is none, and `status` says why. Under a `Mix` it is the mean of a plan for each share,
            and NaN in the scenarios without a recourse.
        plan, gap, bound: Those of the solve under an `Aim`.
        unproven: The scenarios in which a `Mix` found no recourse, but none was ruled out.
        faults: What any of its plans gets wrong: under the full flow equations, or in a backtest's elastic model.
    """

    formulation: Formulation
    status: str
    solution: Array | None = None
    plan: Plan | None = None
    gap: float = np.inf
    bound: float = -np.inf
    unproven: Array = field(default_factory=lambda: np.arange(0))
    faults: Sequence[str] = ()

    @property
    def is_cut_off(self) -> bool:
        """Whether the time limit or Ctrl-C ended it."""
        return self.status in ("time_limit", "interrupted")

    def case_plans(self) -> list[xr.Dataset]:
        """The quantities and totals of each future and year."""
        assert self.solution is not None
        return read_cases(self.formulation, self.solution)


def read_cases(formulation: Formulation, solution: Array) -> list[xr.Dataset]:
    """The quantities and totals of each future and year."""
    solutions = formulation.solutions(solution)
    return [with_totals(case.quantities(own), case.inputs) for case, own in zip(formulation.cases, solutions)]


def read_plan(formulation: Formulation, solution: Array) -> xr.Dataset:
    """The same as one dataset."""
    plans = read_cases(formulation, solution)
    return joined_plan(formulation.inputs, plans) if formulation.inputs.cases else plans[0]


def expected_objectives(problem: TwoStageProblem, solution: Array) -> dict[str, float]:
    """A solution's objectives as the search counts them."""
    return dict(zip(problem.objectives, (problem.probabilities @ problem.outcomes(solution)).tolist()))


def simulate(
    policy: Policy,
    formulation: Formulation,
    clock: Clock,
    tracker: Tracker | None = None,
    overtime: Clock | None = None,
) -> Simulation:
    """Fix a policy's decisions, and operate the rest by its rule.

    A solve that has no plan when `clock` ends goes on until `overtime` does, if that is given.
    """
    values = fixed_values(formulation, policy.decisions, policy.threshold)
    if isinstance(policy.rule, Mix):
        return _mixed(policy.rule, formulation, complete_first_stage(formulation, values), clock)
    problem: TwoStageProblem | None = formulation.problem
    columns = np.flatnonzero(~np.isnan(values))
    if policy.is_rounded:
        problem = _fixed_within_rounding(formulation.problem, values)
    elif len(columns):
        problem = formulation.problem.with_first_stage(values[columns], columns)
    if problem is None:
        return Simulation(formulation, "infeasible")
    with solver_for(replace(formulation, problem=problem), tracker) as solver:
        answer = pursue(policy.rule, solver, formulation.inputs, clock, overtime)
    solution = None if answer.plan is None else answer.plan.solution
    return Simulation(formulation, answer.status, solution, answer.plan, answer.gap, answer.bound)


def undecided(formulation: Formulation, values: Array) -> list[str]:
    """The variables of the first stage that some fixed values leave free."""
    return [name for name, columns in formulation.first_stage.items() if np.isnan(values[columns]).any()]


def complete_first_stage(formulation: Formulation, values: Array) -> Array:
    """The first stage among some fixed values, which must lack no decision."""
    for name in undecided(formulation, values):
        raise StudyError(f"The plan does not fit this study: it has no decision for {name}.")
    return np.nan_to_num(values[: formulation.problem.first_count])


def _fixed_within_rounding(problem: TwoStageProblem, values: Array) -> TwoStageProblem | None:
    """A problem of one scenario with some values fixed, or None if they lie outside its bounds.

    A row that these values keep by themselves is dropped, as their rounding could make it infeasible.
    """
    columns = np.flatnonzero(~np.isnan(values))
    within = values[columns].clip(problem.lower.dense()[0, columns], problem.upper.dense()[0, columns])
    if not np.allclose(within, values[columns], _ROUNDING, _ROUNDING):
        return None
    matrix = problem.matrix.at(0)
    lower = problem.row_lower.dense()[0]
    upper = problem.row_upper.dense()[0]
    reached = matrix[:, columns] @ within
    rounding = _ROUNDING * (1 + abs(matrix[:, columns]) @ abs(within))
    is_kept = (abs(matrix) @ np.isnan(values) == 0) & (abs(reached - reached.clip(lower, upper)) <= rounding)
    row_lower = Varying.same(np.where(is_kept, -np.inf, lower), 1)
    row_upper = Varying.same(np.where(is_kept, np.inf, upper), 1)
    return replace(problem, row_lower=row_lower, row_upper=row_upper).with_first_stage(within, columns)


def _mixed(mix: Mix, formulation: Formulation, first: Array, clock: Clock) -> Simulation:
    """Operate every scenario under each of the weights, and take the mean by their shares."""
    keys = formulation.inputs.study.solver
    problem = formulation.problem
    size = min(abs(sum(weight * mix.near[name] for name, weight in weights.items())) for _, weights in mix.shares)
    mean = np.zeros((problem.scenario_count, problem.column_count))
    unproven = np.zeros(problem.scenario_count, dtype=bool)
    faults = []
    try:
        for operation in operate(problem, first, mix.shares, max(keys.gap * size, keys.absolute_gap), clock):
            mean += operation.share * operation.solution
            unproven |= operation.unproven
            if problem.curves:
                faults += flow_faults(formulation.case, operation.solution)
    except OutOfTime:
        return Simulation(formulation, clock.reason)
    return Simulation(formulation, "evaluated", mean, unproven=np.flatnonzero(unproven), faults=faults)


def pursue(aim: Aim, solver: Solver, inputs: Inputs, clock: Clock, overtime: Clock | None = None) -> Answer:
    """Solve for an aim. Before that, what a soft or elastic model misses is made least."""
    keys = inputs.study.solver
    gap = min(keys.gap, _CLOSE_GAP) if aim.is_close and _is_easy(solver.original) else keys.gap
    held: dict[str, float] = {}

    ask = partial(solver.solve, gap=gap, absolute_gap=keys.absolute_gap, soft_limits=aim.is_soft)

    def solve(weights: Mapping[str, float], limits: Mapping[str, float]) -> Answer:
        answer = ask(weights, held | dict(limits), time_limit=clock)
        if overtime and answer.status == "time_limit" and answer.plan is None:
            return ask(weights, held | dict(limits), time_limit=overtime)
        return answer

    for name in (inputs.own_objective(account).name for account in ("guide", "missed")):
        if name in solver.objectives:
            nearest = solve({name: 1.0}, {})
            if nearest.plan is None or not aim.weights:
                return nearest
            held[name] = nearest.value  # With any room here, a window would leave the next one just short.
    answer = solve(aim.weights, aim.limits)
    if answer.plan is None and answer.status in ("infeasible", "stalled") and aim.limits and aim.room is not None:
        limits: dict[str, float] = {}
        for name, limit in aim.limits.items():
            nearest = solve({name: 1.0}, limits)
            if nearest.plan is None:
                return nearest
            limits[name] = max(limit, nearest.value + aim.room * abs(nearest.value))
        aim = replace(aim, limits=limits)
        answer = solve(aim.weights, aim.limits)
    if answer.plan is None:
        return answer
    if aim.undercut(answer.plan.values, keys.gap):
        aim = aim.up_to_targets()
        cheaper = solve(aim.weights, aim.limits)
        return answer if cheaper.plan is None else cheaper
    if not aim.breaks_ties or "cost" in aim.weights or len(aim.weights) > 1:
        return answer
    search = Search(solver, list(aim.weights), dict(aim.limits) | held, gap, keys.absolute_gap, clock)
    ties = dict.fromkeys([*(objective.name for objective in tie_breaks(inputs)), "cost"])
    following = [name for name in ties if name not in aim.weights]
    return replace(answer, plan=search.improved("the window", answer.plan, list(aim.weights), following))


def _is_easy(problem: TwoStageProblem) -> bool:
    """A few integers in the first stage, such as those that close plant, do not slow the last of a gap."""
    lower, upper = problem.first_bounds
    is_free = problem.integer[: problem.first_count] & (lower < upper)
    return not (problem.curves or problem.integer_recourse or is_free.sum() > _FEW_INTEGERS)


def _flow_checks(case: CaseModel, plan: xr.Dataset, scenarios: Array | slice = slice(None)) -> dict[str, Checked]:
    """By carrier, solved apart from the model. The cases are the periods, scenarios and steps, in that order."""
    inputs = case.inputs
    checks = {}
    conditions = Conditions(case.scenarios.data, inputs.timeline)

    def by_case(values: xr.DataArray) -> Array:
        table = values.isel(scenario=scenarios).transpose("period", "scenario", "time", ..., missing_dims="ignore")
        return table.values.reshape(-1, table.shape[-1])

    for carrier, network in inputs.study.networks.items():
        if network.has_flow_equations:
            planned = {name: by_case(plan[f"{carrier}.{name}"]) for name in quantities_of(plan, carrier)}
            working = by_case(conditions.labelled(conditions.working(carrier, network.branches), "branch"))
            checks[carrier] = network.checked(planned, working, inputs.study.units)
    return checks


def checks_by_case(formulation: Formulation, plan: xr.Dataset) -> list[dict[str, Checked]]:
    """For each future and year, the checks by carrier."""
    return list(map(_flow_checks, formulation.cases, case_plans(formulation.inputs, plan)))


def flow_faults(case: CaseModel, solution: Array) -> list[str]:
    """What is wrong in those scenarios of a solution that have a recourse."""
    solved = np.flatnonzero(~np.isnan(solution).any(axis=1))
    if not len(solved):
        return []
    checks = _flow_checks(case, case.quantities(solution), solved)
    return [f"{carrier}: {fault}" for carrier, check in checks.items() for fault in check.faults()]
