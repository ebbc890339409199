"""The central path, followed by Mehrotra's predictor and corrector (1992) with Gondzio's further correctors (1996)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from decomposition.interior.newton import Newton
from decomposition.interior.standard_form import StandardForm
from decomposition.problem.arrays import Array

# The proximal terms, as shares of the mean complementarity. Larger ones make solves exact, but hold the steps back.
PRIMAL_PROXIMITY = 0.03
DUAL_PROXIMITY = 1e-7


def _longest(values: Array, changes: Array) -> float:
    """The step at which the first of some positive values reaches zero."""
    return 1 / max(-float((changes / values).min()), 1e-30)


def _typical(values: Array) -> float:
    """The median size of the values that are not zero."""
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


@dataclass(frozen=True)
class _Direction:
    """A direction that changes each product of a slack and its dual value by `wanted`, with its longest steps."""

    wanted: Array
    columns: Array
    duals: Array
    slacks: Array
    primal_step: float
    dual_step: float

    @property
    def reach(self) -> float:
        return min(self.primal_step, 1) + min(self.dual_step, 1)

    @property
    def is_long(self) -> bool:
        return min(self.primal_step, self.dual_step) > 0.9


class CentralPath:
    """An iterate for min `costs @ x` on a standard form. It need not be feasible until it nears the optimum."""

    def __init__(self, form: StandardForm, newton: Newton, costs: Array, sides: Array) -> None:
        self._matrix = form.matrix
        self._newton = newton
        self._inequalities = slice(form.equations, None)
        self._side_unit = _typical(sides)
        self._cost_unit = _typical(costs)
        self._sides = sides / self._side_unit
        self._costs = costs / self._cost_unit
        self._start(form.equations)

    def _start(self, equations: int) -> None:
        """Mehrotra's starting point: the least-squares point and dual values, moved well inside their limits."""
        weights = np.ones(len(self._sides))
        weights[:equations] = 1e-8
        self._newton.factor(weights, np.full(len(self._costs), 1e-6))
        self._columns = self._newton.solve(0 * self._costs, self._sides)[0]
        self._duals = self._newton.solve(self._costs, 0 * self._sides)[1]
        slacks = (self._matrix @ self._columns - self._sides)[equations:]
        multipliers = self._duals[equations:]
        for values in (slacks, multipliers):
            values += max(-1.5 * values.min(), 1e-2)
        product = slacks @ multipliers
        self._slacks = slacks + product / (2 * multipliers.sum())
        multipliers += product / (2 * slacks.sum())

    @property
    def _multipliers(self) -> Array:
        """The dual values of the inequalities, which are positive."""
        return self._duals[self._inequalities]

    @property
    def point(self) -> Array:
        return self._columns * self._side_unit

    @property
    def duals(self) -> Array:
        return self._duals * self._cost_unit

    @property
    def complementarity(self) -> float:
        """What the duality gap is once the iterate is feasible."""
        return float(self._slacks @ self._multipliers) * self._side_unit * self._cost_unit

    def step(self) -> float:
        """Move towards the optimum, and say how far: 1 is the whole of the Newton step."""
        self._update_residuals()
        products = self._slacks * self._multipliers
        mean = float(products.mean())
        self._factor(mean)

        affine = self._direction(-products)
        left = self._products_after(affine, min(affine.primal_step, 1), min(affine.dual_step, 1)).mean() / mean
        target = mean * float(np.clip(left**3, 1e-3, 0.3))  # A bolder aim would get a shorter step.
        direction = self._direction(target - products - affine.slacks * affine.duals[self._inequalities])
        direction = self._refined(self._centred(direction, target))

        # Going nearer to the boundary loses centrality, which matters less once steps are long.
        share = 0.99 if direction.is_long else 0.9
        primal = min(share * direction.primal_step, 1)
        dual = min(share * direction.dual_step, 1)
        self._columns += primal * direction.columns
        self._slacks += primal * direction.slacks
        self._duals += dual * direction.duals
        return (primal + dual) / 2

    def _update_residuals(self) -> None:
        """The dual residual is c - Aᵀy, and the primal one b - Ax + s."""
        self._dual_residual = self._costs - self._matrix.T @ self._duals
        self._residual = self._sides - self._matrix @ self._columns
        self._residual[self._inequalities] += self._slacks

    def _factor(self, mean: float) -> None:
        """Factorise with d = s / y. Proximal terms keep free columns and dependent equations from being singular."""
        weights = DUAL_PROXIMITY * mean / (1 + np.abs(self._duals)) ** 2
        weights[self._inequalities] = self._slacks / self._multipliers
        self._newton.factor(weights, PRIMAL_PROXIMITY * mean / (1 + np.abs(self._columns)) ** 2)

    def _products_after(self, direction: _Direction, primal: float, dual: float) -> Array:
        return (self._slacks + primal * direction.slacks) * (
            self._multipliers + dual * direction.duals[self._inequalities]
        )

    def _direction(self, wanted: Array) -> _Direction:
        """The Newton direction that removes both residuals, and has y Δs + s Δy = wanted."""
        side = self._residual.copy()
        side[self._inequalities] += wanted / self._multipliers
        return self._completed(wanted, *self._newton.solve(self._dual_residual, side))

    def _completed(self, wanted: Array, columns: Array, duals: Array) -> _Direction:
        """The direction with these Δx and Δy, with the Δs and the longest steps that follow from them."""
        multipliers = duals[self._inequalities]
        slacks = (wanted - self._slacks * multipliers) / self._multipliers
        steps = _longest(self._slacks, slacks), _longest(self._multipliers, multipliers)
        return _Direction(wanted, columns, duals, slacks, *steps)

    def _centred(self, direction: _Direction, target: float) -> _Direction:
        """Apply Gondzio's correctors, which pull the products after a longer step to within a factor of the target."""
        for _ in range(3):
            if direction.is_long:
                break
            longer = (min(1.5 * step + 0.3, 1) for step in (direction.primal_step, direction.dual_step))
            products = self._products_after(direction, *longer)
            correction = np.maximum(products.clip(target / 10, target * 10) - products, -target * 10)
            corrected = self._direction(direction.wanted + correction)
            gain = corrected.reach / direction.reach
            if gain > 1:
                direction = corrected
            if gain < 1.02:  # Too little for the solve that each corrector costs.
                break
        return direction

    def _refined(self, direction: _Direction) -> _Direction:
        """Refine once against the system without proximal terms, if that is missed by over 1% of the residuals."""
        of_columns = self._dual_residual - self._matrix.T @ direction.duals
        of_rows = self._residual - self._matrix @ direction.columns
        of_rows[self._inequalities] += direction.slacks
        pairs = (of_columns, self._dual_residual), (of_rows, self._residual)
        if all(np.abs(missed).max() <= 0.01 * np.abs(residual).max() for missed, residual in pairs):
            return direction
        columns, duals = self._newton.solve(of_columns, of_rows)
        return self._completed(direction.wanted, direction.columns + columns, direction.duals + duals)

    def projected(self) -> tuple[Array, Array]:
        """The nearest point and dual values in which what is negligible is zero (Mehrotra and Ye, 1993).

        A slack or a dual value is negligible below 1% of the other. If that guess is wrong, the result is infeasible.
        The last step's factors weigh the rows so that they serve for this too.
        """
        binding = np.ones(len(self._sides), dtype=bool)
        slack = np.zeros(len(self._sides), dtype=bool)
        binding[self._inequalities] = self._slacks < 1e-2 * self._multipliers
        slack[self._inequalities] = self._multipliers < 1e-2 * self._slacks
        columns = self._columns.copy()
        duals = self._duals * ~slack
        for _ in range(8):
            columns += self._newton.solve(0 * columns, (self._sides - self._matrix @ columns) * binding)[0]
            duals += self._newton.solve(self._costs - self._matrix.T @ duals, 0 * duals)[1] * ~slack
        columns[np.abs(columns) < 1e-12] = 0
        return columns * self._side_unit, duals * self._cost_unit
