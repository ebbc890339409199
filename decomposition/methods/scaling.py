"""Objectives scaled to suit the solver's tolerances, and the way between the user's units and the scaled ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from decomposition import tuning
from decomposition.methods.answers import Plan
from decomposition.problem.arrays import Array, Varying
from decomposition.problem.risk import value_at_risk
from decomposition.problem.two_stage import TwoStageProblem, by_objective, with_whole_bounds


class Scaling:
    """`problem` is the original with each objective divided by its entry in `scales`. Columns keep their units."""

    def __init__(self, original: TwoStageProblem) -> None:
        self.scales = _scales(original)
        self.problem = _scaled(with_whole_bounds(original), self.scales)

    def vector(self, named: Mapping[str, float], default: float) -> Array:
        """Numbers by name as an array in the order of the objectives, not yet scaled."""
        return by_objective(self.problem, named, default)

    def weights(self, named: Mapping[str, float]) -> Array:
        """The user's weights as weights on the scaled objectives."""
        return self.vector(named, 0.0) * self.scales

    def named_weights(self, weights: Array) -> dict[str, float]:
        """Weights on the scaled objectives in the user's units, with the largest at one and without the zeros."""
        natural = weights / self.scales
        pairs = zip(self.problem.objectives, natural)
        return {name: float(weight / natural.max()) for name, weight in pairs if weight > 0}

    def values(self, plan: Plan) -> Array:
        """A plan's scaled objectives."""
        return self.vector(plan.values, 0.0) / self.scales

    def plan(self, solution: Array, weights: dict[str, float]) -> Plan:
        """A feasible solution as a plan in the user's units, with the CVaR's threshold at the value at risk."""
        problem = self.problem
        if risk := problem.risk:
            solution = solution.copy()
            outcomes = problem.outcomes(problem.settle(solution))[:, risk.of] * risk.unit
            solution[:, risk.threshold] = value_at_risk(outcomes, problem.probabilities, risk.level)
        solution = problem.settle(solution)
        values = problem.probabilities @ problem.outcomes(solution) * self.scales
        named = dict(zip(problem.objectives, values.tolist()))
        return Plan(solution[0, : problem.first_count].copy(), named, weights, solution)


def _scales(problem: TwoStageProblem) -> Array:
    """A power of two for each objective that brings extreme coefficients within the solver's tolerances."""
    largest = np.array([max(np.abs(c.base).max(initial=0), np.abs(c.values).max(initial=0)) for c in problem.costs])
    least, most = tuning.UNSCALED_COEFFICIENTS
    usual = (largest == 0) | ((largest >= least) & (largest <= most))
    ratios = np.where(usual, 1, largest / np.clip(largest, *tuning.SCALED_COEFFICIENTS))
    scales = 2.0 ** np.round(np.log2(ratios))
    if problem.risk:
        scales[problem.risk.objective] = scales[problem.risk.of]
    return scales


def _scaled(problem: TwoStageProblem, scales: Array) -> TwoStageProblem:
    if (scales == 1).all():
        return problem
    costs: list[Varying] = [cost.times(1 / scale) for cost, scale in zip(problem.costs, scales)]
    risk = problem.risk and replace(problem.risk, unit=float(scales[problem.risk.of]))
    return replace(problem, costs=tuple(costs), constants=problem.constants / scales, risk=risk)
