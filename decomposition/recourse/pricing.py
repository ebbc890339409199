"""A group of scenarios that keeps the dual values behind each of its cuts, to recover the extensive form's duals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.lp import NEARLY_FEASIBLE, RecourseLp


@dataclass(frozen=True)
class PassCuts:
    """`level + gradient @ x` is at most a scenario's recourse cost, or at most zero if that was infeasible."""

    levels: Array
    gradients: sparse.csr_array
    feasible: Array


class PricingGroup:
    """Its scenarios are linear programs, without integers or quadratic terms."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self._problem, self._lp = problem, RecourseLp(problem)
        self._duals: list[sparse.csr_array] = []

    def cuts(self, first: Array, weights: Array, clock: Clock) -> PassCuts:
        """One pass. Its cuts leave out the objectives' constants and the first stage's costs."""
        problem, lp, count = self._problem, self._lp, self._problem.scenario_count
        recourse, duals = np.zeros((count, problem.column_count - len(first))), np.zeros((count, lp.lp.row_count))
        values, rays = np.full(count, np.nan), {}
        lp.prepare(first, weights)
        for scenario in range(count):
            if clock.expired:
                raise OutOfTime
            if (status := lp.solve(scenario)) != "optimal":
                level, ray = lp.feasibility_ray(scenario, first)
                if level > NEARLY_FEASIBLE:
                    rays[scenario] = level, ray
                    continue
                status = lp.solve_leniently(scenario)
            if status != "optimal":
                raise NumericalFailure(f"a subproblem was {status}")
            found = lp.lp.core.getSolution()
            recourse[scenario], duals[scenario], values[scenario] = found.col_value, found.row_dual, lp.lp.value
        duals, levels, _ = lp.proven(duals, recourse, values)
        for scenario, (level, ray) in rays.items():
            levels[scenario], duals[scenario] = level, ray
        gradients = lp.gradients(duals)
        self._duals.append(sparse.csr_array(duals))
        return PassCuts(levels - gradients @ first, sparse.csr_array(gradients), ~np.isnan(values))

    def mixed(self, shares: Array) -> Array:
        """Each scenario's dual values, given a row of weights on its cuts for each pass."""
        mixed = np.zeros(self._duals[0].shape)
        for duals, own in zip(self._duals, shares):
            if own.any():
                mixed += duals.toarray() * own[:, None]
        return mixed
