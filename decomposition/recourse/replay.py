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
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Recourse
from decomposition.recourse.group import ScenarioGroup

Policy = Sequence[tuple[float, Mapping[str, float]]]


@contextmanager
def _recourse(problem: TwoStageProblem, workers: int | None, scheduler: Any) -> Iterator[Recourse]:
    recourse = Recourse(problem, cluster(problem, tuning.GROUPS), workers, scheduler)
    try:
        yield recourse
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
    given, reached = (np.array([named.get(name, 0.0) for name in problem.objectives]) for named in (weights, values))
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
    """
    clock, total = Clock.of(time_limit), np.zeros((problem.scenario_count, problem.column_count))
    sizes = np.array([max(np.abs(cost.base).max(initial=0), 1e-9) for cost in problem.costs])
    with _recourse(problem, workers, scheduler) as recourse:
        for share, named in policy:
            weights = np.array([named.get(name, 0.0) for name in problem.objectives])
            unit = min((weights * sizes).max(), weights.max())
            # A trace of weight on the other objectives keeps them from waste where the policy is indifferent.
            traces = tuning.REPLAY_TIE_BREAK * (weights * sizes).max() / unit / sizes.clip(1e-3)
            weights = np.where(weights > 0, weights / unit, traces)
            try:
                total += share * recourse.solution(
                    recourse.ask(ScenarioGroup.exact, first, weights, absolute_gap / unit, clock, True)
                )
            except OutOfTime:
                return None
    return total


def marginal_values(problem: TwoStageProblem, solution: Array, weights: Mapping[str, float]) -> Array | None:
    """What one more unit on each recourse row's right-hand side adds to its scenario's objective, integers fixed.

    With many scenarios, the whole first stage is fixed.
    """
    if problem.scenario_count > tuning.MARGINAL_FREE_SCENARIOS:
        problem = problem.with_first_stage(solution[0, : problem.first_count])
    form = ExtensiveForm.of(problem)
    duals = Program(form).duals(
        form.flatten(solution), np.array([weights.get(name, 0.0) for name in problem.objectives])
    )
    if duals is None:
        return None
    weighted = duals[problem.first_matrix.shape[0] :].reshape(problem.scenario_count, -1)
    return weighted / np.where(problem.probabilities > 0, problem.probabilities, np.nan)[:, None]
