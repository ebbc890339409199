"""Out-of-sample evaluation: the optimal recourse for a fixed first stage, in any scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from decomposition import tuning
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster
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
    """Find the recourse policy behind a plan, so that `replay` can apply it to other scenarios.

    Where a limit on an objective binds, the limit's Lagrange multiplier makes the recourse indifferent between two ways
    of operating. The plan's own weights would pick either. So the policy is a convex combination of weights from both
    sides, in the shares that reproduce the plan's objective values.

    Args:
        problem: The problem that the plan was found for.
        first: The plan's first-stage values, `Plan.first`.
        weights: The weights under which its recourse was optimised, `Plan.weights`.
        values: Its expected objectives, `Plan.values`.
        gap: The relative precision with which the policy should reproduce those values.
        workers: How many local cores to use; by default all.
        time_limit: Seconds, or a clock to end with. By default there is no limit.

    Returns:
        Pairs of a share and weights by objective. The plan's own weights get the only share if they name one objective,
            or if no combination is found in time.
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
        problem: The scenarios to evaluate, with the same columns as the problem that the first stage comes from.
        first: The first-stage values, such as `Plan.first`.
        policy: Pairs of a share and weights by objective, as from `policy_of`. The recourse is optimised under each set
            of weights, and the solutions are averaged by share. For one objective it is `[(1.0, {"cost": 1.0})]`.
        absolute_gap: How far each scenario's recourse may be from its optimum, in the unit of the weighted objectives.
        workers: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a Dask scheduler, in place of local workers.
        time_limit: Seconds, or a clock to end with. By default there is no limit.

    Returns:
        All columns, with a row for each scenario, which is NaN where no recourse is feasible. None if time runs out.

    Raises:
        ProblemError: If the first stage violates its own bounds, integrality or constraints, if the shares do not sum
            to 1, or if the recourse is unbounded.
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
        raise ProblemError(f"First-stage column {column} is {first[column]:g}, but must be an integer.")
    activity, room = problem.first_matrix @ first, abs(problem.first_matrix) @ slack + _FEASIBLE
    excess = np.maximum(problem.first_row_lower - activity, activity - problem.first_row_upper)
    for row in np.flatnonzero(excess > room):
        raise ProblemError(f"The first stage violates its row {row} by {excess[row]:g}.")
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

    A tiny weight on the other objectives breaks ties, so that none of them is wasted where the named ones are
    indifferent.
    """
    sizes = np.array([max(np.abs(cost.base).max(initial=0), 1e-9) for cost in problem.costs])
    weights = by_objective(problem, named)
    unit = min((weights * sizes).max(), weights.max())
    traces = tuning.REPLAY_TIE_BREAK * (weights * sizes).max() / unit / sizes.clip(1e-3)
    return np.where(weights > 0, weights / unit, traces), unit
