"""Conditional value at risk as one more linear objective (Rockafellar and Uryasev, 2000)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.two_stage import CvarObjective, ProblemError, TwoStageProblem


def value_at_risk(outcomes: Array, probabilities: Array, level: float) -> float:
    """The `level` quantile of the outcomes."""
    order = np.argsort(outcomes)
    reached = np.searchsorted(np.cumsum(probabilities[order]), level - 1e-12)
    return float(outcomes[order[min(int(reached), len(order) - 1)]])


def cvar(outcomes: Array, probabilities: Array, level: float) -> float:
    """The conditional value at risk (CVaR, or expected shortfall): the mean of the highest `1 - level` of the outcomes.

    Args:
        outcomes: One value for each scenario, such as its cost. Higher is worse.
        probabilities: One for each scenario, summing to 1.
        level: The quantile where the tail begins, at least 0 and below 1. So 0.95 takes the worst 5%, and zero gives
            the expected value.

    Returns:
        The CVaR, in the unit of the outcomes.
    """
    threshold = value_at_risk(outcomes, probabilities, level)
    return threshold + float(probabilities @ np.maximum(outcomes - threshold, 0)) / (1 - level)


def with_cvar(problem: TwoStageProblem, of: str, level: float, threshold: int, excess: int) -> TwoStageProblem:
    """Add the objective `cvar`, on a free first-stage column and a non-negative recourse column kept for it."""
    if of not in problem.objectives:
        raise ProblemError(f"There is no objective '{of}' to take the risk of.")
    if not 0 <= level < 1:
        raise ProblemError(f"The risk level must be at least 0 and below 1, not {level:g}.")
    source = problem.objectives.index(of)
    count = problem.scenario_count
    width = problem.column_count
    cost = problem.costs[source]
    used = np.union1d(np.flatnonzero(cost.base), cost.index)
    columns = np.concatenate([used, [threshold, excess]])
    data = Varying.join([cost.entries(used), Varying.same([-1.0, -1.0], count)])
    row = VaryingMatrix(np.zeros(len(columns), dtype=int), columns, data, (1, width))
    tail = np.zeros(width)
    tail[[threshold, excess]] = 1, 1 / (1 - level)
    return replace(
        problem,
        objectives=(*problem.objectives, "cvar"),
        matrix=VaryingMatrix.join([problem.matrix, row]),
        row_lower=Varying.join([problem.row_lower, Varying.same([-np.inf], count)]),
        row_upper=Varying.join([problem.row_upper, Varying.of(-problem.constants[:, [source]])]),
        costs=(*problem.costs, Varying.same(tail, count)),
        constants=np.column_stack([problem.constants, np.zeros(count)]),
        risk=CvarObjective(len(problem.objectives), source, level, threshold, excess),
    )
