"""The linear relaxations of some scenarios, solved one after another by the simplex method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.lp import NEARLY_FEASIBLE, RecourseLp


@dataclass(frozen=True)
class Reply:
    """A group's answer for one first stage. All figures are means over its scenarios, without first-stage costs.

    If `status` is `optimal`, the weighted recourse is nowhere below `bound + gradient @ (x - first)`. If it is
    `infeasible`, that expression must be at most zero. An exact solve has no gradient. `scenario` is the position
    in the group of the first that is infeasible.

    `cuts` are those of the linear relaxation, with a row for each scenario, or in a large problem for each few: its
    level at `first`, and its gradient in the linking columns. They are weighted so that they add up to the group's.
    """

    status: str
    bound: float = -np.inf
    gradient: Array | None = None
    values: Array | None = None
    solution: Array | None = None
    scenario: int | None = None
    cuts: Array | None = None


class Cuts(NamedTuple):
    """For each scenario: the bound and the gradient of its relaxation, and its objectives without the first stage's."""

    bounds: Array
    gradients: Array
    values: Array


class Solved(NamedTuple):
    """For each scenario: its columns, the bound and the gradient of its relaxation, and whether no dive has failed."""

    solution: Array
    bounds: Array
    gradients: Array
    feasible: Array


class Simplex:
    """The scenarios share one LP, which is built when it is first needed, and each keeps its basis."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem = problem

    @cached_property
    def lp(self) -> RecourseLp:
        return RecourseLp(self.problem)

    def cuts(self, first: Array, weights: Array, tolerance: float, clock: Clock, refine: bool) -> Reply | Cuts:
        """Every scenario's cut, which is exact whatever the `tolerance`. `refine` tightens the outer approximation."""
        solved = self.solve(first, weights, clock)
        if isinstance(solved, Reply):
            return solved
        if refine:
            self.refine(solved.solution)
        return Cuts(solved.bounds, solved.gradients, recourse_values(self.problem, solved.solution))

    def solve(
        self, first: Array, weights: Array, clock: Clock, dive: bool = False, tolerant: bool = False, gap: float = 0
    ) -> Reply | Solved:
        """Solve every scenario's LP, or give the reply that says why not.

        `dive` goes on to solutions that keep the integers and the exclusive pairs. If `tolerant`, an infeasible
        scenario gets NaN. The bounds may lie up to a `gap` too low, which only the engine makes use of.
        """
        problem = self.problem
        lp = self.lp
        count = problem.scenario_count
        ahead = problem.first_count
        solution = np.empty((count, problem.column_count))
        solution[:, :ahead] = first
        duals = np.empty((count, lp.lp.row_count))
        values = np.empty(count)
        feasible = np.ones(count, dtype=bool)
        lp.prepare(first, weights)
        for scenario in range(count):
            if clock.expired:
                return Reply("stopped")
            status = lp.solve(scenario)
            if status == "failed":
                lp.lp.blunt()
                status = lp.solve(scenario)
            if status in ("infeasible", "failed"):
                distance, gradient = lp.feasibility_cut(scenario, first)
                status = "infeasible" if distance > NEARLY_FEASIBLE else lp.solve_leniently(scenario)
                if status == "infeasible" and not tolerant:
                    return _refusal(scenario, distance, gradient)
                if status == "infeasible":
                    solution[scenario] = duals[scenario] = values[scenario] = np.nan
                    continue
            if status != "optimal":
                return Reply(status)
            found = lp.lp.core.getSolution()
            solution[scenario, ahead:] = found.col_value
            duals[scenario] = found.row_dual
            values[scenario] = lp.lp.value
            if dive and not lp.is_feasible(solution[scenario, ahead:]):
                recourse = lp.dive(scenario, solution[scenario, ahead:])
                feasible[scenario] = recourse is not None
                if recourse is not None:
                    solution[scenario, ahead:] = recourse
        duals, bounds, confirmed = lp.proven(duals, solution[:, ahead:], values)
        if not confirmed and lp.lp.sharpen():
            return self.solve(first, weights, clock, dive, tolerant)
        return Solved(solution, bounds + problem.constants @ weights, lp.gradients(duals), feasible)

    def refine(self, solution: Array) -> None:
        """Tighten the outer approximation where some solutions understate their squares."""
        tangents = self.problem.squares.deepest(solution)
        if tangents.shape[0]:
            self.lp.add_tangents(tangents)


def first_stage_values(problem: TwoStageProblem, first: Array) -> Array:
    """What the first stage adds to each objective in each scenario."""
    columns = np.arange(len(first))
    firsts = np.broadcast_to(first, (problem.scenario_count, len(first)))
    return np.column_stack([cost.entries(columns).dot(firsts) for cost in problem.costs])


def recourse_values(problem: TwoStageProblem, solution: Array) -> Array:
    """What the recourse adds to each objective in each scenario."""
    return problem.outcomes(problem.settle(solution)) - first_stage_values(problem, solution[0, : problem.first_count])


def _refusal(scenario: int, distance: float, gradient: Array) -> Reply:
    """The reply with a feasibility cut, scaled so that it is broken by more than the master's tolerance."""
    if not distance > 0:
        return Reply("failed")
    factor = max(1e-6 / distance, 1)
    return Reply("infeasible", distance * factor, gradient * factor, scenario=scenario)
