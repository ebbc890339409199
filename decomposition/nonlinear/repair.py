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

# The scenarios that show where the first cuts belong. More cost time, and fewer may cost a round.
SEEDING_SCENARIOS = 4
# A solution within this share of a curve's size from a line is at it.
NEAR_A_CUT = 1e-4
# Up to this many coefficients, all scenarios are repaired in one LP, in which the first stage can move as well.
REPAIRED_TOGETHER_ENTRIES = 40_000
# A relaxation is slack if the best true plan lies this share of the gap above it.
SLACK_RELAXATION = 0.4
# It ends once a step can gain no more than this share of the gap, or within this share of the relaxation's value.
DESCENT_ENOUGH = 0.08
# Move limits: the first as a share of the values, and the widest as a multiple of the largest.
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
    """Whether one LP of all scenarios is quick."""
    return relaxation.linear.scenario_count == 1 or entry_count(relaxation.linear) <= REPAIRED_TOGETHER_ENTRIES


def seed(relaxation: CurveRelaxation, goal: Goal, clock: Clock, workers: Workers) -> None:
    """Give a relaxation its first cuts, around the values that a few scenarios have without their integers."""
    problem = relaxation.linear
    every, unlimited = np.arange(problem.scenario_count), replace(goal, limits=np.full(len(problem.costs), np.inf))
    spread = np.linspace(0, len(every) - 1, SEEDING_SCENARIOS).astype(int)
    sample = np.unique(np.argsort(-problem.probabilities, kind="stable")[spread])
    parts = [every] if is_small(relaxation) else list(sample[:, None])

    def solved(scenarios: Array) -> tuple[Array, list[tuple[int, Lines]]] | None:
        lp = CurvedLp(relaxation, scenarios, unlimited, clock)
        if lp.tighten() != "optimal":
            return None
        return lp.solution, list(lp.new_cuts(binding=True)) if is_small(relaxation) else []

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
    """Keep the integers, tighten the relaxation, and descend from its optimum. The arguments are those of `CurvedLp`.

    Where that falls short of the relaxation's value, a second descent begins at zero, as a flow calculation does,
    and a third `midway`.
    """
    lp = CurvedLp(relaxation, scenarios, goal, clock, start, first)
    status = lp.tighten(patience)
    bound = lp.value if status == "optimal" else np.inf if status == "infeasible" else -np.inf
    if status == "optimal":
        status = "infeasible" if not lp.dive() else lp.tighten(patience) if lp.has_dived else status
    cuts = [(scenarios, number, lines) for number, lines in lp.new_cuts(binding=status == "optimal")]
    if status != "optimal":
        return Repaired(None, np.inf, bound, cuts)
    solution, relaxed, tolerance, descent = lp.solution, lp.value, lp.tolerance, Descent(lp)
    enough, found = relaxed + DESCENT_ENOUGH * tolerance, []
    slack = relaxed + SLACK_RELAXATION * tolerance
    if not any(curve.misleads(curve.at(solution)) for curve in lp.curves):
        found.append(descent.run(solution, FIRST_MOVE, enough))
    if not found or found[0].value > slack:
        found.append(descent.run(np.zeros_like(solution), np.inf, enough))
    best = min(found, key=lambda reached: reached.value)
    if slack < best.value < np.inf and (midway := descent.midway(best)) is not None:
        best = min(best, descent.run(midway, np.inf, enough), key=lambda reached: reached.value)
    for number, curve in enumerate(lp.curves):
        # The cut at a true solution is new if the relaxation's other cuts leave room below it.
        values, known = curve.at(best.solution), relaxation.cuts[number].layers(scenarios)
        known += [lines for _, own, lines in cuts if own == number]
        room = -np.max([np.full(values.shape[1:], -np.inf), *(lines.excess(values) for lines in known)], axis=0)
        side, tangents, allowed = curve.convex_side(values), curve.linearised(values), lp.allowed(number, values)
        wanted = (side != 0) & (room > allowed) & (tangents.excess(values) > -NEAR_A_CUT * curve.size(values))
        cuts.append((scenarios, number, Lines(tangents.coefficients * side, tangents.side * side).only(wanted)))
    return Repaired(best, relaxed, bound, cuts)
