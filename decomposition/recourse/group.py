"""A group of scenario subproblems as a worker holds it: its Benders cuts, and its exact recourse."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decomposition.backends.program import SMALL_MIP_OPTIONS, Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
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


class _Solved(NamedTuple):
    """For each scenario of a group: its columns, the bound and gradient of its LP, and whether no dive has failed."""

    solution: Array
    bounds: Array
    gradients: Array
    feasible: Array


class ScenarioGroup:
    """The subproblems of some scenarios, which share one LP that is built when it is first needed."""

    def __init__(self, problem: TwoStageProblem, scenarios_per_cut: int = 1) -> None:
        self.problem = problem
        self._cut_starts = np.arange(0, problem.scenario_count, scenarios_per_cut)
        self._lp: RecourseLp | None = None
        # How far a row moves at most, for each unit that rounding moves a column.
        leverage = np.ones(problem.column_count)
        np.maximum.at(leverage, problem.matrix.column, problem.matrix.data.largest() / 100)
        self._leverage = leverage[problem.integer]

    @property
    def lp(self) -> RecourseLp:
        self._lp = self._lp or RecourseLp(self.problem)
        return self._lp

    def relaxed(self, first: Array, weights: Array, clock: Clock, refine: bool = False) -> Reply:
        """An optimality or feasibility cut from the LP relaxation. `refine` tightens the outer approximation."""
        solved = self._solve_lps(first, weights, clock)
        if isinstance(solved, Reply):
            return solved
        solution, bounds, gradients, _ = solved
        if refine:
            self._refine(solution)
        probabilities = self.problem.probabilities
        cuts = self._cuts(bounds, gradients)
        values = self._values(solution)
        return Reply("optimal", float(probabilities @ bounds), probabilities @ gradients, values, cuts=cuts)

    def exact(self, first: Array, weights: Array, tolerance: float, clock: Clock, tolerant: bool = False) -> Reply:
        """A feasible recourse, within `tolerance` of the best in every scenario if time allows.

        If `tolerant`, a scenario without one gets a row of NaN, and the others are still solved.
        """
        problem = self.problem
        ahead = self._first_stage_part(first) @ weights
        # Scenarios whose squares stay understated get a program of their own, lest the shared LP grow too large.
        for refinements_left in (3, 2, 1, 0):
            solved = self._solve_lps(first, weights, clock, dive=True, tolerant=tolerant)
            if isinstance(solved, Reply):
                return solved
            solution, bounds, gradients, feasible = solved
            integers = solution[:, problem.integer]
            feasible &= (np.abs(integers - np.round(integers)) * self._leverage <= 1e-7).all(axis=1)
            solution[:, problem.integer] = np.round(integers)
            costs = problem.outcomes(problem.settle(solution)) @ weights
            understated = costs - problem.outcomes(solution) @ weights > tolerance
            if not refinements_left or understated.mean() < 0.1:
                break
            self._refine(solution[understated])
        cuts = None if tolerant else self._cuts(bounds, gradients)
        goal = Goal.unlimited(weights, Tolerance(0, tolerance))
        proven = feasible & (costs - ahead - bounds <= tolerance)
        hard = np.flatnonzero(~proven & np.isfinite(bounds)).tolist()
        for number, scenario in enumerate(hard):
            share = clock.part(min(3 / (len(hard) - number), 1))  # Thrice an even share, as most need far less.
            alone = problem.take([scenario])
            program = Program(ExtensiveForm.of(alone.with_first_stage(first)), **SMALL_MIP_OPTIONS)
            start = alone.settle(solution[[scenario]])[0] if feasible[scenario] else None
            result = solve_with_relax_and_fix(program, goal, share, start, bounds[scenario] + ahead[scenario])
            if result.point is not None:
                solution[scenario] = result.point
                bounds[scenario] = result.bound - ahead[scenario]
            elif tolerant and result.status == "infeasible":
                solution[scenario] = np.nan
            else:
                status = {"infeasible": "infeasible", "stalled": "failed"}.get(result.status, "stopped")
                return Reply(status, scenario=scenario)
        solution = problem.settle(solution)
        bound = float(problem.probabilities @ bounds)
        return Reply("optimal", bound, None, self._values(solution), solution, cuts=cuts)

    def strengthened(self, first: Array, weights: Array, tolerance: float, clock: Clock) -> Reply:
        """A strengthened Benders cut: the LP's slope, at the level of a Lagrangian integer solve (Zou et al., 2019)."""
        solved = self._solve_lps(first, weights, clock)
        if isinstance(solved, Reply):
            return solved
        _, bounds, gradients, _ = solved
        goal = Goal.unlimited(weights, Tolerance(0, tolerance))
        for scenario, gradient in enumerate(gradients):
            alone = self.problem.take([scenario])
            first_costs = -gradient - weights @ alone.first_costs
            program = Program(ExtensiveForm.of(alone).priced(weights, first_costs), **SMALL_MIP_OPTIONS)
            outcome = program.solve(goal, clock.part(0.5))
            if outcome.status == "infeasible":
                return Reply("infeasible", 1.0, np.zeros(len(first)))
            bounds[scenario] = max(bounds[scenario], outcome.bound + gradient @ first)
        return Reply("optimal", float(self.problem.probabilities @ bounds), self.problem.probabilities @ gradients)

    def _cuts(self, bounds: Array, gradients: Array) -> Array:
        """The table of `Reply.cuts`."""
        table = np.column_stack([bounds, gradients[:, self.problem.linking]]) * self.problem.probabilities[:, None]
        return table if len(self._cut_starts) == len(table) else np.add.reduceat(table, self._cut_starts)

    def _solve_lps(
        self, first: Array, weights: Array, clock: Clock, dive: bool = False, tolerant: bool = False
    ) -> Reply | _Solved:
        """Solve every scenario's LP, or give the reply that says why not. `dive` goes on to integer solutions."""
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
            return self._solve_lps(first, weights, clock, dive, tolerant)
        return _Solved(solution, bounds + problem.constants @ weights, lp.gradients(duals), feasible)

    def _first_stage_part(self, first: Array) -> Array:
        """What the first stage adds to each objective in each scenario."""
        columns = np.arange(len(first))
        return np.column_stack([cost.entries(columns).dense() @ first for cost in self.problem.costs])

    def _values(self, solution: Array) -> Array:
        """The expected objectives of the recourse alone."""
        problem = self.problem
        expected = problem.probabilities @ problem.outcomes(problem.settle(solution))
        return expected - problem.first_costs @ solution[0, : problem.first_count]

    def _refine(self, solution: Array) -> None:
        """Add a tangent to each square with a tenth of the largest error or more, where its own error is largest."""
        squares = self.problem.squares
        shortfall = squares.shortfall(solution)
        which = np.flatnonzero(shortfall.max(axis=0) > max(1e-8, 0.1 * shortfall.max(initial=0)))
        if len(which):
            points = solution[shortfall.argmax(axis=0)[which], squares.root[which]]
            self.lp.add_tangents(squares.tangents(which, points, self.problem.column_count))


def _refusal(scenario: int, distance: float, gradient: Array) -> Reply:
    """The reply with a feasibility cut, scaled so that it is broken by more than the master's tolerance."""
    if not distance > 0:
        return Reply("failed")
    factor = max(1e-6 / distance, 1)
    return Reply("infeasible", distance * factor, gradient * factor, scenario=scenario)
