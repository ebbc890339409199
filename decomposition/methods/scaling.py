"""The scaled problem that a method solves, and the conversions between it and the user's units."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.highs import SMALLEST
from decomposition.methods.answers import Plan
from decomposition.problem import duality
from decomposition.problem.arrays import Array, Varying
from decomposition.problem.question import Question
from decomposition.problem.risk import value_at_risk
from decomposition.problem.two_stage import TwoStageProblem, by_objective, with_integer_bounds
from decomposition.problem.units import ScaleFactors, equilibrated, in_units, risk_row


class Scaling:
    """The original with rows and columns in good `units`, objectives divided by `scales`, and huge penalties capped.

    A penalty is the cost of a column that starts at zero. Capping it lowers every plan's objectives, so a bound for
    the capped problem holds for the original, and a plan that pays no capped penalty has the same value in both.

    Args:
        original: The user's problem.
        units: By default those that `equilibrated` finds.
        sizes: About how large each objective is near the optimum. By default the coefficients are the guide.

    Attributes:
        problem: What a method solves.
        capped: The columns whose penalties are capped.
        grains: For each objective, in the user's units, an amount that the solver's tolerances are a share of.
    """

    def __init__(
        self, original: TwoStageProblem, units: ScaleFactors | None = None, sizes: Array | None = None
    ) -> None:
        self.original, self.units = with_integer_bounds(original), units or equilibrated(original)
        risk, columns = original.risk, self.units.columns.copy()
        starts_at_zero = _is_zero(self.original.lower)
        shut = starts_at_zero & _is_zero(self.original.upper)  # Their costs are never paid, however large.
        chosen = [
            _scale_and_cap(cost.times(columns * ~shut), starts_at_zero, None if sizes is None else sizes[number])
            for number, cost in enumerate(original.costs)
        ]
        self.scales, caps = (np.array(each) for each in zip(*chosen))
        self.grains = self.scales.copy()
        for number, cost in enumerate(original.costs):
            # Large units are a guess, so they do not count here.
            own = cost.largest() * np.minimum(columns, 1)
            if len(own := own[own > 0]):
                self.grains[number] = min(
                    self.grains[number], tuning.PENALTY_STEP * np.quantile(own, 0.5, method="lower")
                )
        if risk:
            self.scales[risk.objective], caps[risk.objective] = self.scales[risk.of], np.inf
            self.grains[risk.objective], rows = self.grains[risk.of], self.units.rows.copy()
            columns[[risk.threshold, risk.excess]] = rows[risk_row(original)] = self.scales[risk.of] * risk.unit
            self.units = replace(self.units, columns=columns, rows=rows)
        self.problem = in_units(self.original, self.units)
        above = [(cost.highest() > cap) & starts_at_zero for cost, cap in zip(self.problem.costs, caps)]
        self.capped = np.flatnonzero(np.any(above, axis=0) & ~shut)
        most = np.where(above, caps[:, None], np.inf)
        highest = np.array([cost.highest() for cost in self.problem.costs])
        most[shut & (highest > tuning.UNSCALED_COEFFICIENTS[1] * self.scales[:, None])] = 0
        if np.isfinite(most).any() or (self.scales != 1).any():
            self.problem = _with_costs(self.problem, most, self.scales)

    @property
    def is_identity(self) -> bool:
        return self.problem is self.original

    def take(self, scenarios: Array, probabilities: Array) -> Scaling:
        """The same units, scales and caps on some of the scenarios."""
        taken = copy.copy(self)
        taken.original = self.original.take(scenarios, probabilities)
        taken.problem = taken.original if self.is_identity else self.problem.take(scenarios, probabilities)
        return taken

    def equals(self, other: Scaling) -> bool:
        own, others = ((each.scales, each.capped, *vars(each.units).values()) for each in (self, other))
        return all(map(np.array_equal, own, others))

    @cached_property
    def warnings(self) -> list[str]:
        """Of coefficients that are too small for the solver in any units, although their columns can be large."""
        problem, ahead = self.problem, sparse.coo_array(self.problem.first_matrix)
        sizes = np.concatenate([np.abs(ahead.data), problem.matrix.data.largest()])
        columns = np.concatenate([ahead.col, problem.matrix.column])
        reach = np.maximum(problem.lower.largest(), problem.upper.largest())
        reach[np.isinf(problem.lower.base) | np.isinf(problem.upper.base)] = duality.FAR
        lost = columns[(sizes <= SMALLEST) & (sizes * reach[columns] > 1e-6)]
        sentence = (
            "{} coefficients, the first in column {}, are too small beside the others in their rows for the solver to "
            "hold. Plans are checked with them, but bounds leave them out."
        )
        return [sentence.format(len(lost), lost[0])] if len(lost) else []

    def without_penalties(self) -> TwoStageProblem:
        """`problem` with its capped columns held at zero. Its plans are the original's, but its bounds are not."""
        shut = np.isin(np.arange(self.problem.column_count), self.capped)
        return replace(self.problem, upper=self.problem.upper.mapped(lambda values, at: np.where(shut[at], 0, values)))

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

    def question(self, asked: Question) -> tuple[Question, float]:
        """The user's question on `problem`, and what one unit of its value is to the user."""
        unit = float((asked.weights * self.scales).max()) or 1.0
        tolerance = replace(asked.tolerance, absolute=asked.tolerance.absolute / unit)
        weights, limits = asked.weights * self.scales / unit, asked.limits / self.scales
        return Question(weights, limits, tolerance, asked.constant / unit, asked.soft_limits), unit

    def inner(self, plan: Plan) -> Plan:
        """A plan with the columns and the values that it has in `problem`."""
        if self.is_identity:
            return plan
        solution = self.problem.settle(plan.solution / self.units.columns)
        return _as_plan(self.problem, solution, plan.weights)

    def outer(self, solution: Array) -> Array:
        """A solution of `problem` in the user's units. Mere rounding in a capped column must not be paid for."""
        if len(self.capped):
            solution = solution.copy()
            solution[:, self.capped] *= solution[:, self.capped] > 1e-9
        return solution if self.is_identity else solution * self.units.columns

    def outer_duals(self, duals: Array, weights: Array) -> Array:
        """Dual values of the rows of `problem`'s extensive form, in the user's units and for `named_weights`."""
        units = np.append(self.units.first_rows, np.tile(self.units.rows, self.problem.scenario_count))
        return np.asarray(duals / units / (weights / self.scales).max())

    def plan(self, solution: Array, weights: dict[str, float]) -> Plan:
        """A solution in the user's units as a plan: within bounds, with the CVaR's threshold at the value at risk."""
        problem, first = self.original, self.original.first_count
        solution = problem.upper.applied(np.minimum, problem.lower.applied(np.maximum, solution))
        solution[:, :first] = solution[:, :first].clip(*problem.first_bounds)
        if risk := problem.risk:
            outcomes = problem.outcomes(problem.settle(solution))[:, risk.of] * risk.unit
            solution[:, risk.threshold] = value_at_risk(outcomes, problem.probabilities, risk.level)
        return _as_plan(problem, problem.settle(solution), weights)

    def sizes(self, plan: Plan) -> Array:
        """The sum of the magnitudes of each objective's terms in a plan."""
        problem, values = self.original, np.abs(plan.solution)
        return np.array([problem.probabilities @ cost.absolute().dot(values) for cost in problem.costs])


def _as_plan(problem: TwoStageProblem, solution: Array, weights: dict[str, float]) -> Plan:
    values = problem.probabilities @ problem.outcomes(solution)
    named = dict(zip(problem.objectives, values.tolist()))
    return Plan(solution[0, : problem.first_count].copy(), named, weights, solution)


def _is_zero(bounds: Varying) -> Array:
    return np.asarray(bounds.absolute().highest() == 0)


def _scale_and_cap(cost: Varying, starts_at_zero: Array, size: float | None) -> tuple[float, float]:
    """For one objective: a power of two to divide it by, and the cap on its penalties."""
    largest = cost.largest()
    if size:
        scale = 16.0 ** round(math.log(size / tuning.REFITTED_VALUE, 16))  # Coarse, so that questions can share it.
        return scale, scale * tuning.REFITTED_CAP
    if not largest.any():
        return 1.0, np.inf
    order = np.sort(largest[largest > 0])
    # Penalties stand apart: the widest step in the upper sizes divides them from the real costs.
    steps = np.append(order[1:] / order[:-1], tuning.PENALTY_STEP)
    steps[: (len(order) - 1) // 4] = 0
    real = order[steps.argmax()]
    cap = tuning.PENALTY_CAP * real if size is None and order[-1] > tuning.PENALTY_RATIO * real else np.inf
    if (starts_at_zero & (cost.highest() == largest))[largest > cap].all() and np.isfinite(cap):
        top = real
    else:
        top, cap = order[-1], np.inf
    least, most = tuning.UNSCALED_COEFFICIENTS
    ratio = 1 if least <= top <= most and np.isinf(cap) else top / np.clip(top, *tuning.SCALED_COEFFICIENTS)
    scale = 2.0 ** round(math.log2(ratio if np.isinf(cap) else top))
    return scale, cap


def _with_costs(problem: TwoStageProblem, caps: Array, scales: Array) -> TwoStageProblem:
    """The problem with its costs capped and then scaled, also where they stand in the CVaR's row."""

    def capped(vector: Varying, most: Array) -> Varying:
        return vector.mapped(lambda values, at: np.minimum(values, most[at]))

    costs = tuple(capped(cost, cap).times(1 / scale) for cost, cap, scale in zip(problem.costs, caps, scales))
    problem = replace(problem, costs=costs, constants=problem.constants / scales)
    if not (risk := problem.risk):
        return problem
    matrix = problem.matrix
    most = np.where(matrix.row == risk_row(problem), caps[risk.of][matrix.column] / scales[risk.of], np.inf)
    return replace(problem, matrix=matrix.with_data(capped(matrix.data, most)), risk=replace(risk, unit=1.0))
