"""The dual values of a linear problem's extensive form, recovered from its Benders subproblems.

With the first stage fixed, a subproblem's dual values leave out the scarcity rent. Those of the extensive form are a
convex combination of the subproblems' at several first stages, whose weights are the master's dual values on the cuts.
"""

from __future__ import annotations

from contextlib import closing, suppress

import numpy as np
from scipy import sparse

from decomposition.backends.highs import NumericalFailure
from decomposition.benders.master import Master
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import GROUPS
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.lp import NEARLY_FEASIBLE, RecourseLp
from decomposition.workers.residents import Residents
from decomposition.workers.workers import Workers


def mixed_duals(problem: TwoStageProblem, first: Array, weights: Array, wanted: float, clock: Clock) -> Array | None:
    """Dual values for the rows of the extensive form that prove the bound `wanted`, or None after 300 passes.

    The passes stay near `first`, which is about optimal, so they are fewer than it took to find that.
    """
    scenarios = np.arange(problem.scenario_count)
    groups = np.array_split(scenarios, min(len(scenarios), GROUPS))
    goal = Goal(weights, weights + np.inf, Tolerance(0, 0), float(problem.probabilities @ problem.constants @ weights))
    master = Master(problem, problem.probabilities, radius=10 * (1 + np.abs(first).max(initial=0)), patience=300)
    point = first
    step = shortest_step = 1e-3
    shortfall = np.inf
    with (
        Workers.of() as workers,
        closing(Residents(_PricingGroup, [problem.take(group) for group in groups], workers)) as residents,
        suppress(OutOfTime, NumericalFailure),
    ):
        for _ in range(300):
            replies = residents.call(_PricingGroup.cuts, point, weights, clock)
            levels, gradients, feasible = map(np.concatenate, zip(*replies))
            master.add_cuts(scenarios, np.outer(feasible, weights), levels, gradients, point)
            found = master.solve(goal, problem.first_bounds, 0, clock=clock)
            if found.point is None:
                return None
            if found.bound >= wanted:
                of_first_rows, of_cuts = master.duals()
                shares = of_cuts.reshape(-1, len(scenarios))
                mixed = residents.call_each(_PricingGroup.mixed, [(shares[:, group],) for group in groups])
                return np.append(of_first_rows, np.vstack(mixed))
            # Near cuts are tighter at the plan, so steps grow only when those have stopped raising the bound.
            has_gained = wanted - found.bound < 0.995 * shortfall
            step = max(step / 2, shortest_step) if has_gained else min(2 * step, 1)
            point = first + step * (found.point - first)
            shortfall = wanted - found.bound
    return None


class _PricingGroup:
    """Linear scenarios that keep the dual values behind each of their cuts."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self._problem = problem
        self._lp = RecourseLp(problem)
        self._duals: list[sparse.csr_array] = []

    def cuts(self, first: Array, weights: Array, clock: Clock) -> tuple[Array, Array, Array]:
        """One pass: each scenario's cut as a level at `first` and a gradient, and whether the scenario is feasible."""
        lp = self._lp
        count = self._problem.scenario_count
        recourse = np.zeros((count, self._problem.column_count - len(first)))
        duals = np.zeros((count, lp.lp.row_count))
        values = np.full(count, np.nan)
        rays = {}
        lp.prepare(first, weights)
        for scenario in range(count):
            if clock.expired:
                raise OutOfTime
            if lp.solve(scenario) != "optimal":
                level, ray = lp.feasibility_ray(scenario, first)
                if level > NEARLY_FEASIBLE:
                    rays[scenario] = level, ray
                    continue
                if lp.solve_leniently(scenario) != "optimal":
                    raise NumericalFailure("HiGHS could not solve a scenario's recourse")
            found = lp.lp.core.getSolution()
            recourse[scenario] = found.col_value
            duals[scenario] = found.row_dual
            values[scenario] = lp.lp.value
        duals, levels, _ = lp.proven(duals, recourse, values)
        for scenario, (level, ray) in rays.items():
            levels[scenario] = level
            duals[scenario] = ray
        self._duals.append(sparse.csr_array(duals))
        return levels, lp.gradients(duals), ~np.isnan(values)

    def mixed(self, shares: Array) -> Array:
        """Each scenario's dual values, given a row of weights on its cuts for each pass."""
        mixed = np.zeros(self._duals[0].shape)
        for duals, own in zip(self._duals, shares):
            if own.any():
                mixed += duals.toarray() * own[:, None]
        return mixed
