"""The scaled problem that a method solves, and the conversions between it and the user's units."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from decomposition.backends.highs import SMALLEST
from decomposition.problem import duality
from decomposition.problem.arrays import Array, Varying
from decomposition.problem.goal import Goal
from decomposition.problem.spilling import chunks, spillable
from decomposition.problem.two_stage import TwoStageProblem, by_objective, value_at_risk
from decomposition.problem.units import ScaleFactors, equilibrated, in_units, risk_row
from decomposition.solver.answers import Plan

# An objective whose largest coefficient lies in the first range is not scaled. Otherwise that coefficient moves to
# the nearer end of the second. Less scaling keeps the smaller coefficients visible.
UNSCALED_COEFFICIENTS = (0.1, 1e5)
SCALED_COEFFICIENTS = (1, 1e4)
# A penalty is a cost that lies more than this factor above the next smaller one.
PENALTY_STEP = 1e3


class Scaling:
    """The original with rows and columns in good `units`, objectives divided by `scales`, and huge penalties capped.

    A penalty is the cost of a column that starts at zero. Capping it lowers every plan's objectives, so a bound for
    the capped problem holds for the original, and a plan that pays no capped penalty has the same value in both.

    Args:
        units: By default those that `equilibrated` finds.
        sizes: About how large each objective is near the optimum, or zero to cap nothing. By default the coefficients
            are the guide.

    Attributes:
        problem: What a method solves.
        capped: The columns whose penalties are capped.
        grains: For each objective, in the user's units, an amount that the solver's tolerances are a share of.
    """

    def __init__(
        self, original: TwoStageProblem, units: ScaleFactors | None = None, sizes: Array | None = None
    ) -> None:
        self.original = _with_integer_bounds(original)
        self.units = units or equilibrated(original)
        starts_at_zero = _is_zero(self.original.lower)
        shut = starts_at_zero & _is_zero(self.original.upper)  # Their costs are never paid, however large.
        self.scales = np.ones(len(original.costs))
        caps = np.ones(len(original.costs))
        for number, cost in enumerate(original.costs):
            size = None if sizes is None else sizes[number]
            paid = cost.times(self.units.columns * ~shut)
            self.scales[number], caps[number] = _scale_and_cap(paid, starts_at_zero, size)
        self.grains = np.minimum(self.scales, [_grain(cost, self.units) for cost in original.costs])
        if original.risk:
            caps[original.risk.objective] = np.inf
            self._scale_risk()
        self.problem = in_units(self.original, self.units)
        highest = np.array([cost.highest() for cost in self.problem.costs])
        above = (highest > caps[:, None]) & starts_at_zero
        self.capped = np.flatnonzero(above.any(axis=0) & ~shut)
        most = np.where(above, caps[:, None], np.inf)
        most[shut & (highest > UNSCALED_COEFFICIENTS[1] * self.scales[:, None])] = 0
        if np.isfinite(most).any() or (self.scales != 1).any():
            self.problem = _with_costs(self.problem, most, self.scales)

    @classmethod
    def of(cls, problem: TwoStageProblem) -> Scaling:
        """A solver's scaling. A problem with curves keeps its units, as each of its linear problems is scaled."""
        if not problem.curves:
            return cls(problem)
        scaling = cls(problem, ScaleFactors.ones(problem), np.zeros(len(problem.costs)))
        scaling.problem = scaling.original
        scaling.units = ScaleFactors.ones(problem)
        scaling.scales = np.ones(len(problem.costs))
        return scaling

    def _scale_risk(self) -> None:
        """Give the CVaR, its two columns and its row the scale of the objective that it is taken of."""
        risk = self.original.risk
        assert risk is not None
        self.scales[risk.objective] = self.scales[risk.of]
        self.grains[risk.objective] = self.grains[risk.of]
        columns = self.units.columns.copy()
        rows = self.units.rows.copy()
        columns[[risk.threshold, risk.excess]] = self.scales[risk.of] * risk.unit
        rows[risk_row(self.original)] = self.scales[risk.of] * risk.unit
        self.units = self.units._replace(columns=columns, rows=rows)

    @property
    def is_identity(self) -> bool:
        """Whether the method solves the original itself."""
        return self.problem is self.original

    def grain(self, weights: Array) -> float:
        """The factor, of at most 1, by which a weighted sum's small coefficients shrink what counts as rounding."""
        return min(float(weights @ self.grains), 1.0)

    def take(self, scenarios: Array, probabilities: Array) -> Scaling:
        """The same units, scales and caps on some of the scenarios."""
        taken = copy.copy(self)
        taken.original = self.original.take(scenarios, probabilities)
        taken.problem = taken.original if self.is_identity else self.problem.take(scenarios, probabilities)
        return taken

    def has_same_cuts(self, other: Scaling) -> bool:
        """Whether a cut on the first stage means the same under both."""
        count = self.problem.first_count
        return (
            np.array_equal(self.scales, other.scales)
            and np.array_equal(self.capped, other.capped)
            and np.array_equal(self.units.columns[:count], other.units.columns[:count])
        )

    def equals(self, other: Scaling) -> bool:
        """Whether both give the same problem."""
        return self.has_same_cuts(other) and all(map(np.array_equal, self.units, other.units))

    @cached_property
    def warnings(self) -> list[str]:
        """Of coefficients that are too small for the solver in any units, although their columns can be large."""
        problem = self.problem
        if problem.curves:  # Each linear problem has its own.
            return []
        ahead = sparse.coo_array(problem.first_matrix)
        sizes = np.concatenate([np.abs(ahead.data), problem.matrix.data.largest()])
        columns = np.concatenate([ahead.col, problem.matrix.column])
        reach = np.maximum(problem.lower.largest(), problem.upper.largest())
        reach[np.isinf(problem.lower.base) | np.isinf(problem.upper.base)] = duality.FAR
        lost = columns[(sizes <= SMALLEST) & (sizes * reach[columns] > 1e-6)]
        if not len(lost):
            return []
        return [
            f"{len(lost)} coefficients, the first in column {lost[0]}, are too small beside the others in their rows "
            "for the solver to hold. Plans are checked with them, but bounds leave them out."
        ]

    def without_penalties(self) -> TwoStageProblem:
        """`problem` with its capped columns held at zero. Its plans are the original's, but its bounds are not."""
        shut = np.isin(np.arange(self.problem.column_count), self.capped)
        return replace(self.problem, upper=self.problem.upper.mapped(lambda values, at: np.where(shut[at], 0, values)))

    def weights(self, named: Mapping[str, float]) -> Array:
        """The user's weights as weights on the scaled objectives."""
        return by_objective(self.problem, named) * self.scales

    def named_weights(self, weights: Array) -> dict[str, float]:
        """Weights on the scaled objectives in the user's units, with the largest at one and without the zeros."""
        natural = weights / self.scales
        pairs = zip(self.problem.objectives, natural)
        return {name: float(weight / natural.max()) for name, weight in pairs if weight > 0}

    def goal(self, asked: Goal) -> tuple[Goal, float]:
        """The user's goal on `problem`, and what one unit of its value is to the user."""
        unit = float((asked.weights * self.scales).max()) or 1.0
        tolerance = replace(asked.tolerance, absolute=asked.tolerance.absolute / unit)
        weights = asked.weights * self.scales / unit
        return Goal(weights, asked.limits / self.scales, tolerance, asked.constant / unit, asked.soft_limits), unit

    def inner(self, plan: Plan) -> Plan:
        """A plan with the columns and the values that it has in `problem`."""
        if self.is_identity:
            return plan
        return _as_plan(self.problem, lambda rows: plan.solution[rows] / self.units.columns, plan.weights)

    def outer(self, solution: Array) -> Array:
        """A solution of `problem` in the user's units. Mere rounding in a capped column must not be paid for."""
        if self.is_identity or (self.units.are_ones and not len(self.capped)):
            return solution
        outer = solution * self.units.columns
        outer[:, self.capped] *= solution[:, self.capped] > 1e-9
        return outer

    def outer_duals(self, duals: Array, weights: Array) -> Array:
        """Dual values of the rows of `problem`'s extensive form, in the user's units and for `named_weights`."""
        units = np.append(self.units.first_rows, np.tile(self.units.rows, self.problem.scenario_count))
        return np.asarray(duals / units / (weights / self.scales).max())

    def plan(self, solution: Array, weights: dict[str, float], duals: Array | None = None) -> Plan:
        """A solution in the user's units as a plan: within bounds, with the CVaR's threshold at the value at risk."""
        problem = self.original
        first = problem.first_count

        def within_bounds(rows: slice) -> Array:
            part = problem.lower.take(rows).applied(np.maximum, solution[rows])
            part = problem.upper.take(rows).applied(np.minimum, part)
            part[:, :first] = part[:, :first].clip(*problem.first_bounds)
            return part

        plan = _as_plan(problem, within_bounds, weights)
        if risk := problem.risk:
            settled = plan.solution
            outcomes = (problem.costs[risk.of].dot(settled) + problem.constants[:, risk.of]) * risk.unit
            settled[:, risk.threshold] = value_at_risk(outcomes, problem.probabilities, risk.level)
            plan = _as_plan(problem, lambda rows: settled[rows], weights)
        return replace(plan, duals=duals)

    def sizes(self, plan: Plan) -> Array:
        """The sum of the magnitudes of each objective's terms in a plan."""
        problem = self.original
        sizes = np.zeros(len(problem.costs))
        for rows in chunks(plan.solution):
            values = np.abs(plan.solution[rows])
            sizes += [problem.probabilities[rows] @ cost.take(rows).absolute().dot(values) for cost in problem.costs]
        return sizes


def _with_integer_bounds(problem: TwoStageProblem) -> TwoStageProblem:
    """The same problem with its integer columns' bounds rounded inwards, so that no rounded value can leave them."""

    def rounded(bounds: Varying, inwards: Callable[[Array], Array]) -> Varying:
        whole = bounds.mapped(lambda values, at: np.where(problem.integer[at], inwards(values), values))
        unchanged = np.array_equal(whole.base, bounds.base) and np.array_equal(whole.values, bounds.values)
        return bounds if unchanged else whole

    lower = rounded(problem.lower, lambda bound: np.ceil(bound - 1e-9))
    upper = rounded(problem.upper, lambda bound: np.floor(bound + 1e-9))
    return problem if lower is problem.lower and upper is problem.upper else replace(problem, lower=lower, upper=upper)


def _as_plan(problem: TwoStageProblem, solution_in: Callable[[slice], Array], weights: dict[str, float]) -> Plan:
    """The plan with this solution in each run of scenarios. A large one goes straight into a temporary file."""
    solution = spillable((problem.scenario_count, problem.column_count))
    outcomes = np.empty(problem.constants.shape)
    for rows in chunks(solution):
        part = problem.take(rows)
        solution[rows] = part.settle(solution_in(rows))
        outcomes[rows] = part.outcomes(solution[rows])
    values = problem.probabilities @ outcomes
    named = dict(zip(problem.objectives, values.tolist()))
    return Plan(solution[0, : problem.first_count].copy(), named, weights, solution)


def _is_zero(bounds: Varying) -> Array:
    return np.asarray(bounds.absolute().highest() == 0)


def _grain(cost: Varying, units: ScaleFactors) -> float:
    """The largest cost that would not be a penalty beside the median one. Large units are a guess, and do not count."""
    sizes = cost.largest() * np.minimum(units.columns, 1)
    if not sizes.any():
        return math.inf
    return PENALTY_STEP * float(np.quantile(sizes[sizes > 0], 0.5, method="lower"))


def _scale_and_cap(cost: Varying, starts_at_zero: Array, size: float | None) -> tuple[float, float]:
    """For one objective: a power of two to divide it by, and the cap on its penalties."""
    if size:
        # The best plan's terms then sum to about 1,000. The steps are coarse, so that several goals can share them.
        scale = 16.0 ** round(math.log(size / 1e3, 16))
        return scale, scale * 1e10
    largest = cost.largest()
    if not largest.any():
        return 1.0, np.inf
    order = np.sort(largest[largest > 0])
    # Penalties stand apart: the widest step in the upper sizes divides them from the real costs.
    steps = np.append(order[1:] / order[:-1], PENALTY_STEP)
    steps[: (len(order) - 1) // 4] = 0
    real = order[steps.argmax()]
    top = order[-1]
    # A lower cap is kinder to the solver, but is more often paid, which costs another solve.
    cap = 1e4 * real
    are_penalties = (starts_at_zero & (cost.highest() == largest))[largest > cap].all()
    if size is None and top > 1e6 * real and are_penalties:
        return 2.0 ** round(math.log2(real)), cap
    if UNSCALED_COEFFICIENTS[0] <= top <= UNSCALED_COEFFICIENTS[1]:
        return 1.0, np.inf
    return 2.0 ** round(math.log2(top / np.clip(top, *SCALED_COEFFICIENTS))), np.inf


def _with_costs(problem: TwoStageProblem, caps: Array, scales: Array) -> TwoStageProblem:
    """The problem with its costs capped and then scaled, also where they stand in the CVaR's row."""

    def capped(vector: Varying, most: Array) -> Varying:
        return vector.mapped(lambda values, at: np.minimum(values, most[at]))

    costs = tuple(capped(cost, cap).times(1 / scale) for cost, cap, scale in zip(problem.costs, caps, scales))
    problem = replace(problem, costs=costs, constants=problem.constants / scales)
    risk = problem.risk
    if not risk:
        return problem
    matrix = problem.matrix
    most = np.where(matrix.row == risk_row(problem), caps[risk.of][matrix.column] / scales[risk.of], np.inf)
    return replace(problem, matrix=matrix.with_data(capped(matrix.data, most)), risk=replace(risk, unit=1.0))
