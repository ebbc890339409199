"""A fixed first stage on other scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from decomposition import tuning
from decomposition.backends.program import Program
from decomposition.clock import Clock, OutOfTime
from decomposition.parallel.threads import side_by_side
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import ProblemError, TwoStageProblem, by_objective
from decomposition.recourse.evaluation import Recourse, Unbounded
from decomposition.recourse.group import ScenarioGroup

Policy = Sequence[tuple[float, Mapping[str, float]]]
# How far, relative to its size, a given first stage may miss its rules.
_FEASIBLE = 1e-6


@contextmanager
def _recourse(problem: TwoStageProblem, workers: int | None, scheduler: Any) -> Iterator[Recourse]:
    recourse = Recourse(problem, cluster(problem, tuning.GROUPS), workers, scheduler)
    try:
        yield recourse
    except Unbounded:
        raise ProblemError("Under these weights, the recourse of some scenario is unbounded.") from None
    finally:
        recourse.close()


def policy_of(
    problem: TwoStageProblem,
    first: Array,
    weights: Mapping[str, float],
    values: Mapping[str, float],
    *,
    gap: float = 1e-4,
    workers: int | None = None,
    time_limit: float | Clock = math.inf,
) -> Policy:
    """The operating policy behind a plan, for `replay`: sets of weights, each with its share.

    A plan that rests on a limit lies where the recourse is indifferent between two ways of running. Its own weights
    would pick either, so the policy blends weights from both sides in the shares that give back the plan's values.

    Args:
        problem: The problem that the plan was found for.
        first: The plan's `first`.
        weights: The plan's `weights`.
        values: The plan's `values`.
        gap: The relative precision with which the policy should give back those values.
        workers: How many local cores to use; by default all.
        time_limit: Seconds, or a clock to end with.

    Returns:
        Pairs of a share and weights. The plan's own weights get the only share if they name one objective, or if no
        blend is found in time.
    """
    given, reached = by_objective(problem, weights), by_objective(problem, values)
    if np.count_nonzero(given) < 2:
        return [(1.0, weights)]
    lead = int(np.argmax(given * np.maximum(np.abs(reached), 1e-9)))
    asked = np.eye(len(given))[lead]
    loosened = reached + tuning.POLICY_TOLERANCE * gap * np.abs(reached) + 1e-6
    limits = np.where((given > 0) & (asked == 0), loosened, np.inf)
    tolerance = Tolerance(gap, 1e-6)
    with _recourse(problem, workers, None) as recourse:
        try:
            question, multipliers = Question(asked, limits, tolerance), given / given[lead] - asked
            allowed = tuning.POLICY_TOLERANCE * tolerance.at(reached[lead])
            found = recourse.evaluate(first, question, multipliers, allowed, Clock.of(time_limit))
        except OutOfTime:
            return [(1.0, weights)]
    if found.shares is None:
        return [(1.0, weights)]
    return [
        (float(share), {name: float(weight) for name, weight in zip(problem.objectives, done.weights) if weight > 0})
        for share, done in zip(found.shares, found.passes)
        if share > 1e-9
    ]


def replay(
    problem: TwoStageProblem,
    first: Array,
    policy: Policy,
    *,
    absolute_gap: float = 1e-6,
    workers: int | None = None,
    scheduler: Any = None,
    time_limit: float | Clock = math.inf,
) -> Array | None:
    """Solve the recourse for a fixed first stage in every scenario, as in an out-of-sample evaluation.

    Args:
        problem: The scenarios to run, with the columns of the problem that the first stage comes from.
        first: The first-stage values.
        policy: Pairs of a share and weights, as from `policy_of`. Their solutions are averaged by share.
        absolute_gap: How far each scenario's recourse may be from its optimum.
        workers: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a scheduler, in place of local workers.
        time_limit: Seconds, or a clock to end with.

    Returns:
        All columns, a row for each scenario, which is NaN where no recourse is feasible. None if time runs out.

    Raises:
        ProblemError: If the first stage breaks its own bounds, integers or rows, or the policy is not one.
    """
    first = np.asarray(first, dtype=float)
    outside = _outside_own_bounds(problem, first)
    shares, weights = np.array([share for share, _ in policy]), [by_objective(problem, named) for _, named in policy]
    if (shares < 0).any() or not abs(shares.sum() - 1) < 1e-4:
        raise ProblemError(f"A policy's shares must not be negative and must sum to 1, not to {shares.sum():g}.")
    if any((own < 0).any() or not own.any() for own in weights):
        raise ProblemError("Weights must not be negative, and one must be positive.")
    solution = operate(problem, first, policy, absolute_gap, Clock.of(time_limit), workers, scheduler)
    if solution is not None:
        solution[outside] = np.nan
    return solution


def _outside_own_bounds(problem: TwoStageProblem, first: Array) -> Array:
    """The scenarios whose own bounds a first stage breaks. It is refused if it breaks a rule that all share."""
    if first.shape != (problem.first_count,) or not np.isfinite(first).all():
        raise ProblemError(f"The first stage must be {problem.first_count} finite numbers.")
    columns, slack = np.arange(len(first)), _FEASIBLE * (1 + np.abs(first))
    lower, upper = problem.lower.entries(columns), problem.upper.entries(columns)
    outside = (first < lower.dense() - slack) | (first > upper.dense() + slack)
    shared = np.setdiff1d(columns, np.union1d(lower.index, upper.index))
    for column in shared[outside[0, shared]]:
        raise ProblemError(
            f"First-stage column {column} is {first[column]:g}, outside its bounds "
            f"{lower.base[column]:g} to {upper.base[column]:g}."
        )
    for column in np.flatnonzero(problem.integer[columns] & (np.abs(first - np.round(first)) > 1e-5)):
        raise ProblemError(f"First-stage column {column} is {first[column]:g}, but must be a whole number.")
    activity, room = problem.first_matrix @ first, abs(problem.first_matrix) @ slack + _FEASIBLE
    excess = np.maximum(problem.first_row_lower - activity, activity - problem.first_row_upper)
    for row in np.flatnonzero(excess > room):
        raise ProblemError(f"The first stage breaks its row {row} by {excess[row]:g}.")
    return np.asarray(outside.any(axis=1))


def operate(
    problem: TwoStageProblem,
    first: Array,
    policy: Policy,
    absolute_gap: float,
    clock: Clock,
    workers: int | None,
    scheduler: Any,
) -> Array | None:
    """`replay` without its checks, for a first stage that was fixed under other rules."""
    total = np.zeros((problem.scenario_count, problem.column_count))
    with _recourse(problem, workers, scheduler) as recourse:
        for share, named in policy:
            weights, unit = with_traces(problem, named)
            try:
                total += share * recourse.solution(
                    recourse.ask(ScenarioGroup.exact, first, weights, absolute_gap / unit, clock, True)
                )
            except OutOfTime:
                return None
    return total


def with_traces(problem: TwoStageProblem, named: Mapping[str, float]) -> tuple[Array, float]:
    """Weights in a unit that suits the solver, and that unit.

    A trace of weight on the other objectives keeps them from waste where the named ones are indifferent.
    """
    sizes = np.array([max(np.abs(cost.base).max(initial=0), 1e-9) for cost in problem.costs])
    weights = by_objective(problem, named)
    unit = min((weights * sizes).max(), weights.max())
    traces = tuning.REPLAY_TIE_BREAK * (weights * sizes).max() / unit / sizes.clip(1e-3)
    return np.where(weights > 0, weights / unit, traces), unit


def marginal_values(problem: TwoStageProblem, solution: Array, weights: Mapping[str, float]) -> Array | None:
    """What one more unit on each recourse row's right-hand side adds to its scenario's objective, integers fixed.

    With many scenarios, the whole first stage is fixed.
    """
    if problem.scenario_count <= tuning.MARGINAL_FREE_SCENARIOS:
        return _marginal_values(problem, solution, weights)
    fixed, likely = problem.with_first_stage(solution[0, : problem.first_count]), np.flatnonzero(problem.probabilities)
    groups = np.array_split(likely, min(len(likely), tuning.GROUPS))
    parts = side_by_side(
        lambda number: _marginal_values(fixed.take(groups[number]), solution[groups[number]], weights),
        range(len(groups)),
        None,
    )
    values = np.full((problem.scenario_count, problem.matrix.shape[0]), np.nan)
    for members, part in zip(groups, parts):
        if part is None:
            return None
        values[members] = part
    return values


def _marginal_values(problem: TwoStageProblem, solution: Array, weights: Mapping[str, float]) -> Array | None:
    form = ExtensiveForm.of(problem)
    duals = Program(form).duals(form.flatten(solution), by_objective(problem, weights))
    if duals is None:
        return None
    weighted = duals[problem.first_matrix.shape[0] :].reshape(problem.scenario_count, -1)
    return weighted / np.where(problem.probabilities > 0, problem.probabilities, np.nan)[:, None]
