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
# A step aims at no less and no more than these shares of the complementarity. Bolder aims get shorter steps.
CENTRING = (1e-3, 0.3)
# A step goes this share of the way to the boundary; the second once steps are long. More loses centrality.
STEP_TO_BOUNDARY = (0.9, 0.99)
# Up to so many correctors follow a step, while each lengthens it by this factor. Each costs one solve.
CORRECTORS = 3
CORRECTOR_GAIN = 1.02
# A corrector tries for a step of this multiple and this much more, with products within this factor of the target.
CORRECTOR_REACH = (1.5, 0.3)
CORRECTOR_BAND = 10

# A direction is refined until it misses its system by less than this share of the residuals that it is to remove.
_REFINED = 0.01
# In a projection, a slack or a dual value counts as zero if it is below this share of the other.
_NEGLIGIBLE = 1e-2
_PROJECTION_SOLVES = 8


def _longest(values: Array, changes: Array) -> float:
    """The step at which the first of some positive values reaches zero."""
    return 1 / max(-float((changes / values).min()), 1e-30)


def _typical(values: Array) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


@dataclass(frozen=True)
class _Direction:
    """It aims to change each product of a slack and its dual value by `wanted`, and can go so far on either side."""

    wanted: Array
    columns: Array
    duals: Array
    slacks: Array
    primal_step: float
    dual_step: float

    @property
    def reach(self) -> float:
        return min(self.primal_step, 1) + min(self.dual_step, 1)


class CentralPath:
    """An iterate for min `costs @ x` on a standard form. It need not be feasible until it nears the optimum."""

    def __init__(self, form: StandardForm, newton: Newton, costs: Array, sides: Array) -> None:
        self._matrix, self._newton, self._inequalities = form.matrix, newton, slice(form.equations, None)
        self._side_unit, self._cost_unit = _typical(sides), _typical(costs)
        self._costs, self._sides = costs / self._cost_unit, sides / self._side_unit
        self._weights = np.ones(len(sides))
        self._start(form.equations)

    def _start(self, equations: int) -> None:
        """Mehrotra's: the least-squares point and dual values, moved well inside their limits."""
        self._weights[:equations] = 1e-8
        self._newton.factor(self._weights, np.full(len(self._costs), 1e-6))
        self._columns = self._newton.solve(0 * self._costs, self._sides)[0]
        self._duals = self._newton.solve(self._costs, 0 * self._sides)[1]
        slacks, prices = (self._matrix @ self._columns - self._sides)[equations:], self._duals[equations:]
        for values in (slacks, prices):
            values += max(-1.5 * values.min(), 1e-2)
        product = slacks @ prices
        self._slacks = slacks + product / (2 * prices.sum())
        prices += product / (2 * slacks.sum())

    @property
    def _prices(self) -> Array:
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
        return float(self._slacks @ self._prices) * self._side_unit * self._cost_unit

    def step(self) -> float:
        """Move towards the optimum, and say how far: 1 is the whole of the Newton step."""
        slacks, prices, matrix = self._slacks, self._prices, self._matrix
        self._dual_residual = self._costs - matrix.T @ self._duals
        self._residual = self._sides - matrix @ self._columns
        self._residual[self._inequalities] += slacks
        products = slacks * prices
        mean = float(products.mean())
        # Proximal terms, as of far bounds, keep free columns and dependent equations from making the system singular.
        self._weights = DUAL_PROXIMITY * mean / (1 + np.abs(self._duals)) ** 2
        self._weights[self._inequalities] = slacks / prices
        self._newton.factor(self._weights, PRIMAL_PROXIMITY * mean / (1 + np.abs(self._columns)) ** 2)

        affine = self._direction(-products)
        left = self._products_after(affine, min(affine.primal_step, 1), min(affine.dual_step, 1)).mean() / mean
        target = mean * float(np.clip(left**3, *CENTRING))
        direction = self._direction(target - products - affine.slacks * affine.duals[self._inequalities])
        direction = self._refined(self._centred(direction, target))

        shortest = min(direction.primal_step, direction.dual_step, 1)
        share = STEP_TO_BOUNDARY[shortest > STEP_TO_BOUNDARY[0]]
        primal, dual = min(share * direction.primal_step, 1), min(share * direction.dual_step, 1)
        self._columns += primal * direction.columns
        self._slacks += primal * direction.slacks
        self._duals += dual * direction.duals
        return (primal + dual) / 2

    def _products_after(self, direction: _Direction, primal: float, dual: float) -> Array:
        return (self._slacks + primal * direction.slacks) * (self._prices + dual * direction.duals[self._inequalities])

    def _row_side(self, wanted: Array) -> Array:
        side = self._residual.copy()
        side[self._inequalities] += wanted / self._prices
        return side

    def _direction(self, wanted: Array) -> _Direction:
        return self._completed(wanted, *self._newton.solve(self._dual_residual, self._row_side(wanted)))

    def _completed(self, wanted: Array, columns: Array, duals: Array) -> _Direction:
        prices = duals[self._inequalities]
        slacks = (wanted - self._slacks * prices) / self._prices
        steps = _longest(self._slacks, slacks), _longest(self._prices, prices)
        return _Direction(wanted, columns, duals, slacks, *steps)

    def _centred(self, direction: _Direction, target: float) -> _Direction:
        """Each corrector pulls the products that would stray at a longer step back to within a band round `target`."""
        (growth, stretch), spread = CORRECTOR_REACH, CORRECTOR_BAND
        for _ in range(CORRECTORS):
            steps = direction.primal_step, direction.dual_step
            if min(steps) > STEP_TO_BOUNDARY[0]:
                break
            products = self._products_after(direction, *(min(growth * step + stretch, 1) for step in steps))
            correction = np.maximum(products.clip(target / spread, target * spread) - products, -target * spread)
            corrected = self._direction(direction.wanted + correction)
            gain = corrected.reach / direction.reach
            direction = corrected if gain > 1 else direction
            if gain < CORRECTOR_GAIN:
                break
        return direction

    def _refined(self, direction: _Direction) -> _Direction:
        """One round of iterative refinement, against the system without its proximal terms."""
        of_columns = self._dual_residual - self._matrix.T @ direction.duals
        of_rows = self._residual - self._matrix @ direction.columns
        of_rows[self._inequalities] += direction.slacks
        pairs = (of_columns, self._dual_residual), (of_rows, self._residual)
        if all(np.abs(missed).max() <= _REFINED * np.abs(residual).max() for missed, residual in pairs):
            return direction
        columns, duals = self._newton.solve(of_columns, of_rows)
        return self._completed(direction.wanted, direction.columns + columns, direction.duals + duals)

    def projected(self) -> tuple[Array, Array]:
        """The nearest point and dual values in which what is negligible is zero (Mehrotra and Ye, 1993).

        The last step's factors weigh the rows so that they serve for this too. If the guess at what is zero is wrong,
        the result is infeasible.
        """
        binding, slack = np.ones(len(self._sides), dtype=bool), np.zeros(len(self._sides), dtype=bool)
        binding[self._inequalities] = self._slacks < _NEGLIGIBLE * self._prices
        slack[self._inequalities] = self._prices < _NEGLIGIBLE * self._slacks
        columns, duals = self._columns.copy(), self._duals * ~slack
        for _ in range(_PROJECTION_SOLVES):
            columns += self._newton.solve(0 * columns, (self._sides - self._matrix @ columns) * binding)[0]
            duals += self._newton.solve(self._costs - self._matrix.T @ duals, 0 * duals)[1] * ~slack
        columns[np.abs(columns) < 1e-12] = 0
        return columns * self._side_unit, duals * self._cost_unit
