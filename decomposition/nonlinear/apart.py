"""Repair of a relaxed solution onto the non-linear constraints, scenario by scenario below the same first stage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from decomposition.clock import Clock
from decomposition.nonlinear.curved_lp import CurvedLp
from decomposition.nonlinear.descent import Descent, Reached
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.nonlinear.repair import FIRST_MOVE, Repaired, repair
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal, Tolerance
from decomposition.workers.workers import Workers

# How often a repair may move the first stage for a scenario, and the gap of that distance.
MOVED_GAP = 1.0
# An unlikely scenario is repaired to at most this multiple of the gap.
LOOSEST_REPAIR = 5.0


def repair_apart(
    relaxation: CurveRelaxation,
    goal: Goal,
    prices: Array,
    clock: Clock,
    start: Array,
    workers: Workers,
    patience: int = 1,
    moves: int = 0,
) -> Repaired:
    """Each scenario gets its own part of the limits. One that cannot keep it pays their `prices`, and others save.

    So many `moves` of the continuous first stage may be made for scenarios that have no true recourse below it.
    """
    problem = relaxation.linear
    chances, first, outcomes = problem.probabilities, start[0, : problem.first_count], problem.outcomes(start)
    limits = outcomes + (goal.limits - chances @ outcomes)
    priced = replace(goal, weights=goal.weights + prices, limits=np.full(len(prices), np.inf))

    gap_factors = np.minimum((1 + 1 / (len(chances) * chances).clip(1e-9)) / 2, LOOSEST_REPAIR)

    def alone(scenario: int, asked: Goal) -> Repaired:
        asked = replace(asked, tolerance=Tolerance(0, asked.tolerance.absolute * gap_factors[scenario]))
        return repair(relaxation, np.array([scenario]), asked, clock, start[[scenario]], first, patience)

    def within_limits(scenario: int) -> Repaired:
        return alone(scenario, replace(goal, limits=limits[scenario]) if chances[scenario] else priced)

    def moved_for(scenario: int, failed: Repaired) -> Repaired | None:
        near = start[[scenario]] if failed.reached is None else failed.reached.solution
        if not moves or (suitable := _nearest_true(relaxation, scenario, near, clock)) is None:
            return None
        moved = start.copy()
        moved[scenario], moved[:, : len(first)] = suitable, suitable[: len(first)]
        return repair_apart(relaxation, goal, prices, clock, moved, workers, patience, moves - 1)

    # Waste costs nothing in a scenario without probability, so those are the likeliest to need a move.
    early = {scenario: within_limits(scenario) for scenario in np.flatnonzero(chances == 0).tolist()}
    for scenario, each in early.items():
        if np.isinf(each.value) and (again := moved_for(scenario, each)):
            return again
    done = workers.map(lambda scenario: early.get(scenario) or within_limits(scenario), range(len(start)), clock)
    cuts = [cut for each in done for cut in each.cuts]
    failed = [scenario for scenario, each in enumerate(done) if np.isinf(each.value) and len(goal.limited)]
    for scenario, each in zip(failed, workers.map(lambda scenario: alone(scenario, priced), failed, clock)):
        done[scenario] = each
    stuck = [scenario for scenario, each in enumerate(done) if np.isinf(each.value) and scenario not in early]
    if stuck and (again := moved_for(stuck[0], done[stuck[0]])) and np.isfinite(again.value):
        return replace(again, cuts=[*cuts, *again.cuts])
    if len(reached := [each.reached for each in done if each.reached]) < len(done):
        return Repaired(None, cuts=cuts)

    def reached_outcomes() -> Array:
        return problem.outcomes(problem.settle(np.vstack([each.solution for each in reached])))

    others = np.setdiff1d(np.flatnonzero(chances), failed).tolist()
    if failed and others and (excess := (chances @ reached_outcomes() - goal.limits).clip(0)).any():
        limits = np.where(excess > 0, reached_outcomes() - 2 * excess / chances[others].sum(), limits)
        for scenario, each in zip(others, workers.map(within_limits, others, clock)):
            if each.reached and np.isfinite(each.value):
                done[scenario], reached[scenario] = each, each.reached
    values = chances @ reached_outcomes()
    holds = all(np.isfinite(each.value) for each in done) and goal.admits(values, loosely=True)
    pinned = [np.vstack(tables) for tables in zip(*(each.pinned for each in reached))]
    solution, value = np.vstack([each.solution for each in reached]), goal.value(values) if holds else np.inf
    above = chances @ [each.value - each.relaxed for each in done] if holds else 0.0
    return Repaired(Reached(solution, value, prices, pinned), goal.value(values) - above, cuts=cuts)


def _nearest_true(relaxation: CurveRelaxation, scenario: int, near: Array, clock: Clock) -> Array | None:
    """A true solution of one scenario with the same integers, whose first stage has moved as little as may be."""
    problem = relaxation.linear
    if problem.integer[: problem.first_count].all():
        return None
    drawn = relaxation.drawn_to(scenario, near[0, : problem.first_count])
    start = np.pad(near, ((0, 0), (0, drawn.linear.column_count - problem.column_count)))
    goal = Goal.unlimited(np.eye(len(drawn.linear.costs))[-1], Tolerance(MOVED_GAP, 1e-6))
    reached = Descent(CurvedLp(drawn, np.arange(1), goal, clock, start)).run(start, FIRST_MOVE, 0)
    return reached.solution[0, : problem.column_count] if np.isfinite(reached.value) else None
