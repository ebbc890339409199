"""A group of scenarios as a worker holds it, and what can be asked of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from decomposition import tuning
from decomposition.backends import exclusions
from decomposition.backends.program import Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.lp import RecourseLp


@dataclass(frozen=True)
class Reply:
    """A group's answer for one first stage. All figures are means over its scenarios, without first-stage costs.

    If `status` is `optimal`, the weighted recourse is nowhere below `bound + gradient @ (x - first)`. If it is
    `infeasible`, that expression must be at most zero. An exact solve has no gradient.
    """

    status: str
    bound: float = -np.inf
    gradient: Array | None = None
    values: Array | None = None
    solution: Array | None = None


class ScenarioGroup:
    """The subproblems of some scenarios, which share one LP that is built when it is first needed."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem = problem
        self._lp: RecourseLp | None = None

    @property
    def lp(self) -> RecourseLp:
        self._lp = self._lp or RecourseLp(self.problem)
        return self._lp

    def relaxed(self, first: Array, weights: Array, clock: Clock, refine: bool = False) -> Reply:
        """A cut from the linear relaxation. `refine` adds tangents where the squares were understated."""
        solved = self._solve_lps(first, weights, clock)
        if isinstance(solved, Reply):
            return solved
        solution, bounds, gradients, _ = solved
        if refine:
            self._refine(solution)
        probabilities = self.problem.probabilities
        return Reply("optimal", float(probabilities @ bounds), probabilities @ gradients, self._values(solution))

    def exact(self, first: Array, weights: Array, tolerance: float, clock: Clock, tolerant: bool = False) -> Reply:
        """A truly feasible recourse, within `tolerance` of the best in every scenario if time allows.

        If `tolerant`, a scenario without one gets a row of NaN, and the others are still solved.
        """
        problem = self.problem
        ahead = self._first_stage_part(first) @ weights
        for refinements_left in range(tuning.RECOURSE_REFINEMENTS, -1, -1):
            solved = self._solve_lps(first, weights, clock, dive=True, tolerant=tolerant)
            if isinstance(solved, Reply):
                return solved
            solution, bounds, _, usable = solved
            integers = solution[:, problem.integer]
            usable &= (np.abs(integers - np.round(integers)) <= 1e-7).all(axis=1)
            solution[:, problem.integer] = np.round(integers)
            true = problem.outcomes(problem.settle(solution)) @ weights
            understated = true - problem.outcomes(solution) @ weights > tolerance
            if not refinements_left or understated.mean() < tuning.RECOURSE_UNDERSTATED_SHARE:
                break
            self._refine(solution[understated])
        usable &= true - ahead - bounds <= tolerance
        question = Question.unlimited(weights, Tolerance(0, tolerance))
        hard = np.flatnonzero(~usable & np.isfinite(bounds)).tolist()
        for number, scenario in enumerate(hard):
            share = clock.part(min(tuning.SCENARIO_TIME_FACTOR / (len(hard) - number), 1))
            program = self._program(scenario, first)
            outcome = solve_with_relax_and_fix(program, question, share, bound=bounds[scenario] + ahead[scenario])
            if outcome.point is not None:
                solution[scenario], bounds[scenario] = outcome.point, outcome.bound - ahead[scenario]
            elif tolerant and outcome.status == "infeasible":
                solution[scenario] = np.nan
            else:
                return Reply("infeasible" if outcome.status == "infeasible" else "stopped")
        solution = problem.settle(solution)
        return Reply("optimal", float(problem.probabilities @ bounds), None, self._values(solution), solution)

    def strengthened(self, first: Array, weights: Array, tolerance: float, clock: Clock) -> Reply:
        """A strengthened Benders cut: the LP's slope, at the level of a Lagrangian integer solve (Zou et al., 2019)."""
        solved = self._solve_lps(first, weights, clock)
        if isinstance(solved, Reply):
            return solved
        _, bounds, gradients, _ = solved
        question = Question.unlimited(weights, Tolerance(0, tolerance))
        for scenario, gradient in enumerate(gradients):
            alone = self.problem.take([scenario])
            prices = -gradient - weights @ alone.first_costs
            program = Program(ExtensiveForm.of(alone).priced(weights, prices), **tuning.SMALL_MIP_OPTIONS)
            outcome = program.solve(question, clock.part(tuning.LAGRANGIAN_CUT_TIME))
            if outcome.status == "infeasible":
                return Reply("infeasible", 1.0, np.zeros(len(first)))
            bounds[scenario] = max(bounds[scenario], outcome.bound + gradient @ first)
        return Reply("optimal", float(self.problem.probabilities @ bounds), self.problem.probabilities @ gradients)

    def _program(self, scenario: int, first: Array) -> Program:
        fixed = self.problem.take([scenario]).with_first_stage(first)
        return Program(ExtensiveForm.of(fixed), **tuning.SMALL_MIP_OPTIONS)

    def _solve_lps(
        self, first: Array, weights: Array, clock: Clock, dive: bool = False, tolerant: bool = False
    ) -> Reply | tuple[Array, Array, Array, Array]:
        """For each scenario: its columns, its bound, its gradient, and whether it keeps the exclusions."""
        problem, lp = self.problem, self.lp
        count, ahead = problem.scenario_count, problem.first_count
        solution, duals = np.empty((count, problem.column_count)), np.empty((count, lp.lp.row_count))
        solution[:, :ahead] = first
        bounds, usable = problem.constants @ weights, np.ones(count, dtype=bool)
        lp.prepare(first, weights)
        for scenario in range(count):
            if clock.expired:
                return Reply("stopped")
            status = lp.solve(scenario)
            if status in ("infeasible", "failed"):
                distance, gradient = lp.feasibility_cut(scenario, first)
                if distance > 3e-7 or (status := lp.solve_leniently(scenario)) == "infeasible":
                    if not tolerant:
                        return Reply("infeasible", max(distance, 1e-6), gradient)
                    solution[scenario] = duals[scenario] = bounds[scenario] = np.nan
                    continue
            if status != "optimal":
                return Reply(status)
            found = lp.lp.core.getSolution()
            solution[scenario, ahead:], duals[scenario] = found.col_value, found.row_dual
            bounds[scenario] += lp.lp.value
            if dive and exclusions.broken(problem.exclusive, solution[scenario]).any():
                recourse = lp.dive(scenario, solution[scenario, ahead:])
                usable[scenario] = recourse is not None
                solution[scenario, ahead:] = solution[scenario, ahead:] if recourse is None else recourse
        return solution, bounds, lp.gradients(duals), usable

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
        which = np.flatnonzero(shortfall.max(axis=0) > max(1e-8, tuning.TANGENT_ERROR_SHARE * shortfall.max(initial=0)))
        if len(which):
            points = solution[shortfall.argmax(axis=0)[which], squares.root[which]]
            self.lp.add_tangents(squares.tangents(which, points, self.problem.column_count))
