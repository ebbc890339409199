"""A group of scenario subproblems as a worker holds it: its Benders cuts, and its exact recourse."""

from __future__ import annotations

import numpy as np

from decomposition.backends.program import SMALL_MIP_OPTIONS, Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.on_lanes import FEWEST_IN_LANES, OnLanes
from decomposition.recourse.simplex import Reply, Simplex, first_stage_values


class ScenarioGroup:
    """The subproblems of some scenarios. Their linear relaxations are solved on the engine if `on_lanes`."""

    def __init__(self, problem: TwoStageProblem, scenarios_per_cut: int = 1, on_lanes: bool = False) -> None:
        self.problem = problem
        self._cut_starts = np.arange(0, problem.scenario_count, scenarios_per_cut)
        fills_lanes = on_lanes and problem.scenario_count >= FEWEST_IN_LANES
        self._relaxations = OnLanes(problem) if fills_lanes else Simplex(problem)
        # How far a row moves at most, for each unit that rounding moves a column.
        leverage = np.ones(problem.column_count)
        np.maximum.at(leverage, problem.matrix.column, problem.matrix.data.largest() / 100)
        self._leverage = leverage[problem.integer]

    def leave_lanes(self) -> None:
        """Use the simplex method from now on."""
        if isinstance(self._relaxations, OnLanes):
            self._relaxations.give_up()

    def relaxed(self, first: Array, weights: Array, clock: Clock, refine: bool = False, tolerance: float = 0) -> Reply:
        """An optimality or feasibility cut from the LP relaxation, which may lie up to `tolerance` too low.

        `refine` tightens the outer approximation.
        """
        found = self._relaxations.cuts(first, weights, tolerance, clock, refine)
        if isinstance(found, Reply):
            return found
        bound, gradient, values = (self.problem.probabilities @ table for table in found)
        return Reply("optimal", float(bound), gradient, values, cuts=self._cuts(found.bounds, found.gradients))

    def exact(self, first: Array, weights: Array, tolerance: float, clock: Clock, tolerant: bool = False) -> Reply:
        """A feasible recourse, within `tolerance` of the best in every scenario if time allows.

        If `tolerant`, a scenario without one gets a row of NaN, and the others are still solved.
        """
        problem = self.problem
        ahead = first_stage_values(problem, first) @ weights
        # Scenarios whose squares stay understated get a program of their own, lest the shared LP grow too large.
        for refinements_left in (3, 2, 1, 0):
            solved = self._relaxations.solve(first, weights, clock, dive=True, tolerant=tolerant, gap=tolerance / 100)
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
            self._relaxations.refine(solution[understated])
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
        values = problem.probabilities @ problem.outcomes(solution) - problem.first_costs @ first
        return Reply("optimal", bound, None, values, solution, cuts=cuts)

    def strengthened(self, first: Array, weights: Array, tolerance: float, clock: Clock) -> Reply:
        """A strengthened Benders cut: the LP's slope, at the level of a Lagrangian integer solve (Zou et al., 2019)."""
        solved = self._relaxations.solve(first, weights, clock)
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
