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
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.workers.workers import Workers


def repair_apart(
    relaxation: CurveRelaxation,
    goal: Goal,
    multipliers: Array,
    clock: Clock,
    start: Array,
    workers: Workers,
    patience: int = 1,
    moves: int = 0,
) -> Repaired:
    """Repair each scenario alone, within its own part of the limits.

    One that cannot keep its part pays the `multipliers` instead, and the others save. So many `moves` of the
    continuous first stage may be made for scenarios that have no feasible recourse below it.
    """
    problem = relaxation.linear
    chances = problem.probabilities
    first = start[0, : problem.first_count]
    outcomes = problem.outcomes(start)
    limits = outcomes + (goal.limits - chances @ outcomes)
    dualised = replace(goal, weights=goal.weights + multipliers, limits=np.full(len(multipliers), np.inf))
    # An unlikely scenario is repaired to a wider gap.
    gap_factors = np.minimum((1 + 1 / (len(chances) * chances).clip(1e-9)) / 2, 5)

    def alone(scenario: int, own: Goal) -> Repaired:
        own = replace(own, tolerance=Tolerance(0, own.tolerance.absolute * gap_factors[scenario]))
        return repair(relaxation, np.array([scenario]), own, clock, start[[scenario]], first, patience)

    def within_limits(scenario: int) -> Repaired:
        return alone(scenario, replace(goal, limits=limits[scenario]) if chances[scenario] else dualised)

    def moved_for(scenario: int, failed: Repaired) -> Repaired | None:
        near = start[[scenario]] if failed.reached is None else failed.reached.solution
        suitable = _nearest_feasible(relaxation, scenario, near, clock) if moves else None
        if suitable is None:
            return None
        moved = start.copy()
        moved[scenario] = suitable
        moved[:, : len(first)] = suitable[: len(first)]
        return repair_apart(relaxation, goal, multipliers, clock, moved, workers, patience, moves - 1)

    # Waste costs nothing in a scenario without probability, so those are the likeliest to need a move.
    early = {scenario: within_limits(scenario) for scenario in np.flatnonzero(chances == 0).tolist()}
    for scenario, each in early.items():
        again = moved_for(scenario, each) if np.isinf(each.value) else None
        if again:
            return again
    done = workers.map(lambda scenario: early.get(scenario) or within_limits(scenario), range(len(start)), clock)
    cuts = [cut for each in done for cut in each.cuts]
    failed = [scenario for scenario, each in enumerate(done) if np.isinf(each.value) and len(goal.limited)]
    for scenario, each in zip(failed, workers.map(lambda scenario: alone(scenario, dualised), failed, clock)):
        done[scenario] = each
    stuck = [scenario for scenario, each in enumerate(done) if np.isinf(each.value) and scenario not in early]
    again = moved_for(stuck[0], done[stuck[0]]) if stuck else None
    if again and np.isfinite(again.value):
        return replace(again, cuts=[*cuts, *again.cuts])
    if not all(each.reached for each in done):
        return Repaired(None, cuts=cuts)
    others = np.setdiff1d(np.flatnonzero(chances), failed).tolist()
    if failed and others:
        outcomes = problem.outcomes(problem.settle(_solution(done)))
        excess = (chances @ outcomes - goal.limits).clip(0)
        if excess.any():
            limits = np.where(excess > 0, outcomes - 2 * excess / chances[others].sum(), limits)
            for scenario, each in zip(others, workers.map(within_limits, others, clock)):
                if np.isfinite(each.value):
                    done[scenario] = each
    return replace(_joined(problem, done, goal, multipliers), cuts=cuts)


def _solution(done: list[Repaired]) -> Array:
    return np.vstack([each.reached.solution for each in done if each.reached])


def _joined(problem: TwoStageProblem, done: list[Repaired], goal: Goal, multipliers: Array) -> Repaired:
    """One repair from those of all scenarios. It has a value if each has one, and together they keep the limits."""
    solution = _solution(done)
    values = problem.probabilities @ problem.outcomes(problem.settle(solution))
    pinned = [np.vstack(tables) for tables in zip(*(each.reached.pinned for each in done if each.reached))]
    value = goal.value(values)
    if not (all(np.isfinite(each.value) for each in done) and goal.admits(values, loosely=True)):
        return Repaired(Reached(solution, np.inf, multipliers, pinned), value)
    above = problem.probabilities @ [each.value - each.relaxed for each in done]
    return Repaired(Reached(solution, value, multipliers, pinned), value - above)


def _nearest_feasible(relaxation: CurveRelaxation, scenario: int, near: Array, clock: Clock) -> Array | None:
    """A feasible solution of one scenario with the same integers, whose first stage has moved as little as may be."""
    problem = relaxation.linear
    if problem.integer[: problem.first_count].all():
        return None
    drawn = relaxation.drawn_to(scenario, near[0, : problem.first_count])
    start = np.pad(near, ((0, 0), (0, drawn.linear.column_count - problem.column_count)))
    goal = Goal.unlimited(np.eye(len(drawn.linear.costs))[-1], Tolerance(1.0, 1e-6))
    reached = Descent(CurvedLp(drawn, np.arange(1), goal, clock, start)).run(start, FIRST_MOVE, 0)
    return reached.solution[0, : problem.column_count] if np.isfinite(reached.value) else None
