"""Repair of a relaxed solution onto the curves: in one LP, or scenario by scenario below the same first stage."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from decomposition.clock import Clock
from decomposition.nonlinear.curved_lp import CurvedLp
from decomposition.nonlinear.descent import Descent, Reached
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.problem.arrays import Array
from decomposition.problem.curves import Lines
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.workers.workers import Workers

# A solution within this share of a curve's size from a line is at it.
NEAR_A_CUT = 1e-4
# A relaxation is slack if the best feasible plan lies this share of the gap above it.
SLACK_RELAXATION = 0.4
# The first move limits of a descent, as a share of the values.
FIRST_MOVE = 0.02


@dataclass(frozen=True)
class Repaired:
    """What a repair has found.

    Attributes:
        reached: None if even the relaxation has no solution with these decisions.
        relaxed: The relaxation's value with these decisions, once it has its new cuts.
        bound: The same before any exclusive pair was settled.
        cuts: Each with its scenarios and its curve's number.
    """

    reached: Reached | None
    relaxed: float = np.inf
    bound: float = -np.inf
    cuts: list[tuple[Array, int, Lines]] = field(default_factory=list)

    @property
    def value(self) -> float:
        return np.inf if self.reached is None else self.reached.value


def is_small(relaxation: CurveRelaxation) -> bool:
    """Whether all scenarios are quickly repaired in one LP, in which the first stage can move as well."""
    return relaxation.linear.scenario_count == 1 or entry_count(relaxation.linear) <= 40_000


def seed(relaxation: CurveRelaxation, goal: Goal, clock: Clock, workers: Workers) -> None:
    """Give a relaxation its first cuts, around the values that a few scenarios have without their integers."""
    problem = relaxation.linear
    every = np.arange(problem.scenario_count)
    unlimited = replace(goal, limits=np.full(len(problem.costs), np.inf))
    spread = np.linspace(0, len(every) - 1, 4).astype(int)  # More cost time, and fewer may cost a round.
    sample = np.unique(np.argsort(-problem.probabilities, kind="stable")[spread])
    parts = [every] if is_small(relaxation) else list(sample[:, None])

    def solved(scenarios: Array) -> tuple[Array, list[tuple[int, Lines]]] | None:
        lp = CurvedLp(relaxation, scenarios, unlimited, clock)
        if lp.tighten() != "optimal":
            return None
        return lp.solution, lp.new_cuts(binding=True) if is_small(relaxation) else []

    found = [each for each in workers.map(solved, parts, clock) if each]
    if not found:
        return
    solutions = np.vstack([solution for solution, _ in found])
    for curve, cuts in zip(relaxation.curves, relaxation.cuts):
        for lines in curve.first_cuts(curve.at(solutions)):
            cuts.add(every, lines)
    for number, lines in found[0][1]:
        relaxation.cuts[number].add(every, lines)


def repair(
    relaxation: CurveRelaxation,
    scenarios: Array,
    goal: Goal,
    clock: Clock,
    start: Array | None,
    first: Array | None = None,
    patience: int = 1,
) -> Repaired:
    """Keep the integers, tighten the relaxation, and descend from its optimum. The arguments are as in `CurvedLp`."""
    lp = CurvedLp(relaxation, scenarios, goal, clock, start, first)
    status = lp.tighten(patience)
    bound = np.inf if status == "infeasible" else -np.inf
    if status == "optimal":
        bound = lp.value
        if not lp.dive():
            status = "infeasible"
        elif lp.has_dived:
            status = lp.tighten(patience)
    cuts = [(scenarios, number, lines) for number, lines in lp.new_cuts(binding=status == "optimal")]
    if status != "optimal":
        return Repaired(None, np.inf, bound, cuts)
    relaxed = lp.value
    best = _best_descent(lp)
    for number in range(len(lp.curves)):
        known = relaxation.cuts[number].layers(scenarios) + [lines for _, own, lines in cuts if own == number]
        cuts.append((scenarios, number, _new_tangents(lp, number, best.solution, known)))
    return Repaired(best, relaxed, bound, cuts)


def _best_descent(lp: CurvedLp) -> Reached:
    """Descend from the LP's optimum and, if that ends far above it, from zero as a power flow does, and midway."""
    solution = lp.solution
    enough = lp.value + 0.08 * lp.tolerance
    slack = lp.value + SLACK_RELAXATION * lp.tolerance
    descent = Descent(lp)
    found = []
    if not any(curve.misleads(curve.at(solution)) for curve in lp.curves):
        found.append(descent.run(solution, FIRST_MOVE, enough))
    if not found or found[0].value > slack:
        found.append(descent.run(np.zeros_like(solution), np.inf, enough))
    best = min(found, key=lambda reached: reached.value)
    midway = descent.midway(best) if slack < best.value < np.inf else None
    if midway is None:
        return best
    return min(best, descent.run(midway, np.inf, enough), key=lambda reached: reached.value)


def _new_tangents(lp: CurvedLp, number: int, solution: Array, known: list[Lines]) -> Lines:
    """The cuts that touch a curve at a solution on it, where the known cuts leave room below them."""
    curve = lp.curves[number]
    values = curve.at(solution)
    room = -np.max([np.full(values.shape[1:], -np.inf), *(lines.excess(values) for lines in known)], axis=0)
    side = curve.convex_side(values)
    tangents = curve.linearised(values)
    touches = tangents.excess(values) > -NEAR_A_CUT * curve.size(values)
    wanted = (side != 0) & (room > lp.allowed(number, values)) & touches
    return Lines(tangents.coefficients * side, tangents.side * side).only(wanted)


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
