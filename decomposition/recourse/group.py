"""A group of scenario subproblems as a worker holds it: its Benders cuts, and its exact recourse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from decomposition.backends.program import SMALL_MIP_OPTIONS, Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.lp import NEARLY_FEASIBLE, RecourseLp

# A group's LPs get new tangents this many times, while at least this share of its scenarios is understated. The
# scenarios that are left get a program of their own, which is slower but does not enlarge the shared LP.
RECOURSE_REFINEMENTS = 3
RECOURSE_UNDERSTATED_SHARE = 0.1
# Only squares with this share of the largest error get a tangent. Less adds more rows, in fewer rounds.
TANGENT_ERROR_SHARE = 0.1
# A scenario's integer solve may take this multiple of an even share of the time left, as most need far less.
SCENARIO_TIME_FACTOR = 3
# The time for each scenario's solve in a Lagrangian cut.
LAGRANGIAN_CUT_TIME = 0.5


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


class ScenarioGroup:
    """The subproblems of some scenarios, which share one LP that is built when it is first needed."""

    def __init__(self, problem: TwoStageProblem, scenarios_per_cut: int = 1) -> None:
        self.problem, self._cut_starts = problem, np.arange(0, problem.scenario_count, scenarios_per_cut)
        self._lp: RecourseLp | None = None
        leverage = np.ones(
            problem.column_count
        )  # How far a row moves at most, for each unit that rounding moves a column.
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
        probabilities, cuts = self.problem.probabilities, self._cuts(bounds, gradients)
        values = self._values(solution)
        return Reply("optimal", float(probabilities @ bounds), probabilities @ gradients, values, cuts=cuts)

    def exact(self, first: Array, weights: Array, tolerance: float, clock: Clock, tolerant: bool = False) -> Reply:
        """A truly feasible recourse, within `tolerance` of the best in every scenario if time allows.

        If `tolerant`, a scenario without one gets a row of NaN, and the others are still solved.
        """
        problem = self.problem
        ahead = self._first_stage_part(first) @ weights
        for refinements_left in range(RECOURSE_REFINEMENTS, -1, -1):
            solved = self._solve_lps(first, weights, clock, dive=True, tolerant=tolerant)
            if isinstance(solved, Reply):
                return solved
            solution, bounds, gradients, usable = solved
            integers = solution[:, problem.integer]
            usable &= (np.abs(integers - np.round(integers)) * self._leverage <= 1e-7).all(axis=1)
            solution[:, problem.integer] = np.round(integers)
            true = problem.outcomes(problem.settle(solution)) @ weights
            understated = true - problem.outcomes(solution) @ weights > tolerance
            if not refinements_left or understated.mean() < RECOURSE_UNDERSTATED_SHARE:
                break
            self._refine(solution[understated])
        cuts = None if tolerant else self._cuts(bounds, gradients)
        feasible, usable = usable, usable & (true - ahead - bounds <= tolerance)
        goal = Goal.unlimited(weights, Tolerance(0, tolerance))
        hard = np.flatnonzero(~usable & np.isfinite(bounds)).tolist()
        for number, scenario in enumerate(hard):
            share = clock.part(min(SCENARIO_TIME_FACTOR / (len(hard) - number), 1))
            program = self._program(scenario, first)
            start = problem.take([scenario]).settle(solution[[scenario]])[0] if feasible[scenario] else None
            outcome = solve_with_relax_and_fix(program, goal, share, start, bounds[scenario] + ahead[scenario])
            if outcome.point is not None:
                solution[scenario], bounds[scenario] = outcome.point, outcome.bound - ahead[scenario]
            elif tolerant and outcome.status == "infeasible":
                solution[scenario] = np.nan
            else:
                return Reply(
                    {"infeasible": "infeasible", "stalled": "failed"}.get(outcome.status, "stopped"), scenario=scenario
                )
        solution = problem.settle(solution)
        return Reply(
            "optimal", float(problem.probabilities @ bounds), None, self._values(solution), solution, cuts=cuts
        )

    def strengthened(self, first: Array, weights: Array, tolerance: float, clock: Clock) -> Reply:
        """A strengthened Benders cut: the LP's slope, at the level of a Lagrangian integer solve (Zou et al., 2019)."""
        solved = self._solve_lps(first, weights, clock)
        if isinstance(solved, Reply):
            return solved
        _, bounds, gradients, _ = solved
        goal = Goal.unlimited(weights, Tolerance(0, tolerance))
        for scenario, gradient in enumerate(gradients):
            alone = self.problem.take([scenario])
            prices = -gradient - weights @ alone.first_costs
            program = Program(ExtensiveForm.of(alone).priced(weights, prices), **SMALL_MIP_OPTIONS)
            outcome = program.solve(goal, clock.part(LAGRANGIAN_CUT_TIME))
            if outcome.status == "infeasible":
                return Reply("infeasible", 1.0, np.zeros(len(first)))
            bounds[scenario] = max(bounds[scenario], outcome.bound + gradient @ first)
        return Reply("optimal", float(self.problem.probabilities @ bounds), self.problem.probabilities @ gradients)

    def _cuts(self, bounds: Array, gradients: Array) -> Array:
        table = np.column_stack([bounds, gradients[:, self.problem.linking]]) * self.problem.probabilities[:, None]
        return table if len(self._cut_starts) == len(table) else np.add.reduceat(table, self._cut_starts)

    def _program(self, scenario: int, first: Array) -> Program:
        fixed = self.problem.take([scenario]).with_first_stage(first)
        return Program(ExtensiveForm.of(fixed), **SMALL_MIP_OPTIONS)

    def _solve_lps(
        self, first: Array, weights: Array, clock: Clock, dive: bool = False, tolerant: bool = False
    ) -> Reply | tuple[Array, Array, Array, Array]:
        """For each scenario: its columns, its bound, its gradient, and whether a dive has made it truly feasible."""
        problem, lp = self.problem, self.lp
        count, ahead = problem.scenario_count, problem.first_count
        solution, duals = np.empty((count, problem.column_count)), np.empty((count, lp.lp.row_count))
        solution[:, :ahead] = first
        values, usable = np.empty(count), np.ones(count, dtype=bool)
        lp.prepare(first, weights)
        for scenario in range(count):
            if clock.expired:
                return Reply("stopped")
            if (status := lp.solve(scenario)) == "failed":
                lp.lp.blunt()
                status = lp.solve(scenario)
            if status in ("infeasible", "failed"):
                distance, gradient = lp.feasibility_cut(scenario, first)
                if distance > NEARLY_FEASIBLE or (status := lp.solve_leniently(scenario)) == "infeasible":
                    if not tolerant:
                        # A cut that is broken by less than the master's tolerance would not move it.
                        louder = max(1e-6 / distance, 1) if distance > 0 else 0
                        return (
                            Reply("infeasible", distance * louder, gradient * louder, scenario=scenario)
                            if louder
                            else Reply("failed")
                        )
                    solution[scenario] = duals[scenario] = values[scenario] = np.nan
                    continue
            if status != "optimal":
                return Reply(status)
            found = lp.lp.core.getSolution()
            solution[scenario, ahead:], duals[scenario] = found.col_value, found.row_dual
            values[scenario] = lp.lp.value
            if dive and not lp.is_true(solution[scenario, ahead:]):
                recourse = lp.dive(scenario, solution[scenario, ahead:])
                usable[scenario] = recourse is not None
                solution[scenario, ahead:] = solution[scenario, ahead:] if recourse is None else recourse
        duals, bounds, confirmed = lp.proven(duals, solution[:, ahead:], values)
        if not confirmed and lp.lp.sharpen():
            return self._solve_lps(first, weights, clock, dive, tolerant)
        return solution, bounds + problem.constants @ weights, lp.gradients(duals), usable

    def _first_stage_part(self, first: Array) -> Array:
        columns = np.arange(len(first))
        return np.column_stack([cost.entries(columns).dense() @ first for cost in self.problem.costs])

    def _values(self, solution: Array) -> Array:
        problem = self.problem
        expected = problem.probabilities @ problem.outcomes(problem.settle(solution))
        return expected - problem.first_costs @ solution[0, : problem.first_count]

    def _refine(self, solution: Array) -> None:
        squares = self.problem.squares
        shortfall = squares.shortfall(solution)
        which = np.flatnonzero(shortfall.max(axis=0) > max(1e-8, TANGENT_ERROR_SHARE * shortfall.max(initial=0)))
        if len(which):
            points = solution[shortfall.argmax(axis=0)[which], squares.root[which]]
            self.lp.add_tangents(squares.tangents(which, points, self.problem.column_count))
