"""Out-of-sample evaluation: the optimal recourse for a fixed first stage, in any scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from decomposition.clock import Clock, OutOfTime
from decomposition.nonlinear.method import CurveMethod
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.nonlinear.repair import repair, seed
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import ProblemError, TwoStageProblem, Unbounded, by_objective, checked_weights
from decomposition.recourse.evaluation import Recourse
from decomposition.recourse.group import ScenarioGroup
from decomposition.solver.extensive import ExtensiveMethod
from decomposition.solver.solver import Solver
from decomposition.workers.workers import Workers

Policy = Sequence[tuple[float, Mapping[str, float]]]
# The share of the gap to which a policy reproduces its plan's values.
POLICY_TOLERANCE = 0.1


@dataclass(frozen=True)
class Operation:
    """A fixed first stage under one of a policy's sets of weights.

    Attributes:
        share: Their share in the policy.
        solution: All columns, with a row for each scenario, which is NaN where no recourse was found.
        unproven: The scenarios in which none was found but none was ruled out, as can happen with curves.
    """

    share: float
    solution: Array
    unproven: Array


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
        workers: How many local cores to use; by default all, or those of an enclosing `Workers`.
        time_limit: Seconds, or a clock to end with. By default there is no limit.

    Returns:
        Pairs of a share and weights by objective. The plan's own weights get the only share if they name one objective,
            or if no combination is found in time.
    """
    given = by_objective(problem, weights)
    mix: list[tuple[float, Array]] = []
    if np.count_nonzero(given) > 1:
        search = _tilted_mix if problem.curves else _priced_mix
        with Workers.using(workers), suppress(OutOfTime):
            mix = search(problem, first, given, by_objective(problem, values), gap, Clock.of(time_limit))
    return [(float(share), _named(problem, own)) for share, own in mix if share > 1e-9] or [(1.0, weights)]


def _named(problem: TwoStageProblem, weights: Array) -> dict[str, float]:
    return {name: float(weight) for name, weight in zip(problem.objectives, weights) if weight > 0}


def _priced_mix(
    problem: TwoStageProblem, first: Array, given: Array, reached: Array, gap: float, clock: Clock
) -> list[tuple[float, Array]]:
    """Minimise the leading objective with the others limited to their values, and return the passes that are mixed."""
    lead = int(np.argmax(given * np.maximum(np.abs(reached), 1e-9)))
    asked = np.eye(len(given))[lead]
    loosened = reached + POLICY_TOLERANCE * gap * np.abs(reached) + 1e-6
    goal = Goal(asked, np.where((given > 0) & (asked == 0), loosened, np.inf), Tolerance(gap, 1e-6))
    allowed = POLICY_TOLERANCE * goal.tolerance.at(reached[lead])
    with _recourse(problem) as recourse:
        found = recourse.evaluate(first, goal, given / given[lead] - asked, allowed, clock)
    if found.shares is None:
        return []
    return [(share, done.weights) for share, done in zip(found.shares, found.passes)]


def _tilted_mix(
    problem: TwoStageProblem, first: Array, given: Array, reached: Array, gap: float, clock: Clock
) -> list[tuple[float, Array]]:
    """Curves give no multipliers, so the weights are tilted further and further until a mix gives back the values."""
    counted = np.flatnonzero(given)
    sizes = np.maximum(np.abs(reached), 1e-9)
    others = np.eye(len(given))[np.setdiff1d(counted, np.argmax(given * sizes))]
    tilted = [[given * factor**row for row in others for factor in (tilt, 1 / tilt)] for tilt in (1.02, 1.2, 3.0)]
    tried: list[Array] = []
    misses = []
    for candidates in ([given], *tilted):
        for weights in candidates:
            allowed = POLICY_TOLERANCE * gap * float(weights @ sizes)
            [operation] = operate(problem, first, [(1.0, _named(problem, weights))], allowed, clock)
            if np.isnan(operation.solution).any():
                return []
            tried.append(weights)
            misses.append(((problem.probabilities @ problem.outcomes(operation.solution) - reached) / sizes)[counted])
        shares = optimize.nnls(np.vstack([np.transpose(misses), np.ones(len(tried))]), np.eye(len(counted) + 1)[-1])[0]
        shares /= shares.sum()
        if np.abs(shares @ misses).max() <= max(gap, 2e-4):
            break
    return list(zip(shares, tried))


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
        workers: How many local cores to use; by default all, or those of an enclosing `Workers`.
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
    shares = np.array([share for share, _ in policy])
    if (shares < 0).any() or not abs(shares.sum() - 1) < 1e-4:
        raise ProblemError(f"A policy's shares must not be negative and must sum to 1, not to {shares.sum():g}.")
    for _, named in policy:
        checked_weights(problem, named)
    mean = np.zeros((problem.scenario_count, problem.column_count))
    with Workers.using(workers, scheduler), suppress(OutOfTime):
        for operation in operate(problem, first, policy, absolute_gap, Clock.of(time_limit)):
            mean += operation.share * operation.solution
        mean[outside] = np.nan
        return mean
    return None


def _outside_own_bounds(problem: TwoStageProblem, first: Array) -> Array:
    """The scenarios whose own bounds a first stage violates. It is refused if it violates what all share."""
    if first.shape != (problem.first_count,) or not np.isfinite(first).all():
        raise ProblemError(f"The first stage must be {problem.first_count} finite numbers.")
    columns = np.arange(len(first))
    slack = 1e-6 * (1 + np.abs(first))
    lower = problem.lower.entries(columns)
    upper = problem.upper.entries(columns)
    outside = (first < lower.dense() - slack) | (first > upper.dense() + slack)
    shared = np.setdiff1d(columns, np.union1d(lower.index, upper.index))
    for column in shared[outside[0, shared]]:
        raise ProblemError(
            f"First-stage column {column} is {first[column]:g}, outside its bounds "
            f"{lower.base[column]:g} to {upper.base[column]:g}."
        )
    for column in np.flatnonzero(problem.integer[columns] & (np.abs(first - np.round(first)) > 1e-5)):
        raise ProblemError(f"First-stage column {column} is {first[column]:g}, but must be an integer.")
    activity = problem.first_matrix @ first
    excess = np.maximum(problem.first_row_lower - activity, activity - problem.first_row_upper)
    for row in np.flatnonzero(excess > abs(problem.first_matrix) @ slack + 1e-6):
        raise ProblemError(f"The first stage violates its row {row} by {excess[row]:g}.")
    return np.asarray(outside.any(axis=1))


def operate(
    problem: TwoStageProblem, first: Array, policy: Policy, absolute_gap: float, clock: Clock
) -> Iterator[Operation]:
    """As `replay`, but share by share, and without checking a first stage that was fixed under other constraints.

    Raises:
        OutOfTime: If the clock ends first.
    """
    goals = [(share, _tie_broken(problem, named, absolute_gap)) for share, named in policy]
    if problem.curves:
        with Workers.of() as workers:
            for share, goal in goals:
                yield Operation(share, *_recourse_on_curves(problem, first, goal, clock, workers))
        return
    with _recourse(problem) as recourse:
        for share, goal in goals:
            done = recourse.ask(ScenarioGroup.exact, first, goal.weights, goal.tolerance.absolute, clock, True)
            yield Operation(share, np.asarray(done.solution), np.zeros(problem.scenario_count, dtype=bool))


@contextmanager
def _recourse(problem: TwoStageProblem) -> Iterator[Recourse]:
    with Workers.of() as workers, closing(Recourse.clustered(problem, workers)) as recourse:
        try:
            yield recourse
        except Unbounded:
            raise ProblemError("Under these weights, the recourse of some scenario is unbounded.") from None


def _tie_broken(problem: TwoStageProblem, named: Mapping[str, float], absolute_gap: float) -> Goal:
    """Weights as a goal in a unit that suits the solver.

    The other objectives get a relative weight of 1e-5, so that none is wasted where the named ones are indifferent.
    """
    sizes = np.array([max(np.abs(cost.base).max(initial=0), 1e-9) for cost in problem.costs])
    weights = by_objective(problem, named)
    largest = (weights * sizes).max()
    unit = min(largest, weights.max())
    traces = 1e-5 * largest / sizes.clip(1e-3)
    return Goal.unlimited(np.where(weights > 0, weights, traces) / unit, Tolerance(0, absolute_gap / unit))


def _recourse_on_curves(
    problem: TwoStageProblem, first: Array, goal: Goal, clock: Clock, workers: Workers
) -> tuple[Array, Array]:
    """A feasible recourse in each scenario, or NaN; and where it is NaN without a proof that there is none."""
    fixed = problem.with_first_stage(first)
    relaxation = CurveRelaxation.of(fixed)
    nothing = np.full(problem.column_count, np.nan)

    def recourse(scenario: int) -> tuple[Array, bool]:
        if not problem.integer_recourse:
            done = repair(relaxation, np.array([scenario]), goal, clock, None)
            if done.bound == np.inf:
                return nothing, False
            is_settled = not len(problem.exclusive) or done.value - done.bound <= goal.tolerance.absolute
            if done.reached is not None and np.isfinite(done.value) and is_settled:
                return done.reached.solution[0], False
        with Solver(fixed.take([scenario]), partial(CurveMethod, make_linear=ExtensiveMethod)) as solver:
            answer = solver.answer(goal, clock)
        if answer.status in ("time_limit", "interrupted"):
            raise OutOfTime
        if answer.plan is None:
            return nothing, answer.status != "infeasible"
        return answer.plan.solution[0], False

    seed(relaxation, goal, clock, workers)
    solutions, unproven = zip(*workers.map(recourse, range(problem.scenario_count), clock))
    within = fixed.upper.applied(np.minimum, fixed.lower.applied(np.maximum, np.array(solutions)))
    return problem.settle(within), np.array(unproven)
