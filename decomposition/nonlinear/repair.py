"""Repair of a relaxed solution onto the non-linear constraints, in one LP of some scenarios."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from decomposition.clock import Clock
from decomposition.nonlinear.curved_lp import CurvedLp
from decomposition.nonlinear.descent import Descent, Reached
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.problem.arrays import Array
from decomposition.problem.curves import Lines
from decomposition.problem.goal import Goal
from decomposition.problem.two_stage import entry_count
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
