"""Successive linear programming: from a solution near the curves to a locally best one on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition.nonlinear.curved_lp import CURVE_TOLERANCE, CurvedLp
from decomposition.nonlinear.move_limits import MoveLimits
from decomposition.problem.arrays import Array

# What a step pays for missing a linearised rule, in turn, as multiples of the largest cost; and what is no miss.
SLACK_PENALTIES = (30.0, 3e3, 3e5)
NO_SLACK = 2e-9
# How often the ends of a range are looked for, each time on the tangents midway between the last.
MIDWAY_ROUNDS = 2
# A descent's steps, of which the last only narrow; and how often it may turn elastic.
DESCENT_STEPS = 80
FINISHING_STEPS = 10
DESCENT_RETREATS = 3
# It ends once a step can gain no more than this share of the gap, or within this share of the relaxation's value.
DESCENT_GAIN = 0.05
# An elastic descent gives up when it can gain no more than this share of its miss. An elastic solve has this gap.
ELASTIC_GAIN = 1e-3
# Move limits: the first as a share of the values, and the widest as a multiple of the largest.
WIDEST_MOVE = 10.0
# They widen so much without a solution and narrow so much to finish, but keep this multiple of the misses.
ROOM_FOR_MISSES = 5.0
# That room ends at this share of the largest value, as longer moves cause misses that would call for longer ones still.
MOST_ROOM = 0.05
# The secants of a curve whose values are all zero span at least this share of the value that fills its row's unit.
IDLE_SPAN = 0.1


@dataclass(frozen=True)
class Reached:
    """A true solution with its value. If the value is infinite, the solution is the nearest to a true one.

    Attributes:
        prices: What a unit of each objective's limit is worth.
        pinned: For each curve, by scenario and rule, where the optimum presses on a side that no cut can hold.
    """

    solution: Array
    value: float
    prices: Array
    pinned: list[Array]


class Descent:
    """Takes over an LP that has solved its relaxation, and linearises every rule in it."""

    def __init__(self, lp: CurvedLp) -> None:
        self.lp, self._relaxed = lp, lp.solution
        self._steered = [number for number, curve in enumerate(lp.curves) if curve.is_steered]
        self._own = [lp.curves[number].forms[1].indices for number in self._steered]
        self._columns = _flat([lp.form.places[:, own] for own in self._own]).astype(int)
        self._units = self._steering(np.broadcast_to(lp.units, self._relaxed.shape))
        scales, scenarios = self._scales(self._relaxed), len(self._relaxed)
        self._widest = WIDEST_MOVE * (scales + self._units)
        filling = _flat([np.tile(np.sqrt(lp.row_units[n] / lp.curves[n].factor), scenarios) for n in self._steered])
        self._idle_spans = np.maximum(scales, IDLE_SPAN * filling)
        # The steered columns of those curves that the last step has missed.
        self._strained = np.zeros(len(self._columns), dtype=bool)
        lp.release_equalities()
        # Slacks at a penalty keep each step feasible, as the simplex method can take minutes to prove that one is not.
        count = 2 * len(self._relaxed) * sum(map(len, lp.curves))
        self._rows, self._slacks = np.empty(0, dtype=int), lp.highs.add_columns(np.zeros(count), np.full(count, np.inf))
        self._penalties = [factor * (np.abs(lp.costs).max() or 1.0) for factor in SLACK_PENALTIES]
        self._set_elastic(False)

    def run(self, solution: Array, share: float, enough: float) -> Reached:
        """Go from a solution, with first moves of this share of its values, until no step gains or the value is enough.

        A linearisation without a solution is no verdict: the limits widen, and then the rows become elastic.
        """
        lp = self.lp
        limits, retreats, elastic = MoveLimits(self._sizes(solution), self._widest, share), 0, False
        limits.allow(self._unsettled(solution))
        everywhere = [np.ones((len(solution), len(curve)), dtype=bool) for curve in lp.curves]
        best = Reached(solution, np.inf, np.zeros(len(lp.form.costs)), everywhere)
        for left in range(DESCENT_STEPS, 0, -1):
            if not self._step(solution, limits.reach):
                if not elastic and (limits.widen(self._strained) or self._raise_penalty()):
                    continue
                if elastic or np.isfinite(best.value) or (retreats := retreats + 1) > DESCENT_RETREATS:
                    break
                elastic = self._set_elastic(True)
                continue
            moves, solution = self._steering(lp.solution - solution), lp.solution
            duals, sizes = lp.highs.core.getSolution(), self._sizes(solution)
            row_duals, reduced = np.array(duals.row_dual), np.abs(np.array(duals.col_dual)[self._columns])
            values = [curve.at(solution) for curve in lp.curves]
            misses = [np.abs(curve.miss(own)) for curve, own in zip(lp.curves, values)]
            error = np.abs(row_duals[self._rows]) @ _flat([miss / unit for miss, unit in zip(misses, lp.row_units)])
            trouble = error + reduced @ (limits.way_to_go(moves, sizes) / self._units)
            if elastic:
                best, finishing = Reached(solution, np.inf, best.prices, everywhere), False
                if lp.highs.value <= CURVE_TOLERANCE:
                    elastic = self._set_elastic(False)
                elif trouble - error + abs(error - lp.highs.value) <= ELASTIC_GAIN * lp.highs.value:
                    break
            else:
                settled = trouble * lp.unit <= DESCENT_GAIN * lp.tolerance or lp.value + error * lp.unit <= enough
                finishing = settled or left < FINISHING_STEPS
                holds = all((miss <= lp.allowed(n, own)).all() for n, (miss, own) in enumerate(zip(misses, values)))
                if holds and lp.keeps_the_limits():
                    if (value := lp.goal.value(lp.objectives) * lp.unit) < best.value:
                        best = Reached(solution, value, lp.prices(row_duals), self._pinned(values, row_duals))
                    if finishing:
                        break
                elif np.isinf(best.value):
                    best = Reached(solution, np.inf, best.prices, everywhere)
            limits.follow(moves, self._room(solution, values, misses), finishing)
        if elastic:
            self._set_elastic(False)
        return best

    def midway(self, reached: Reached) -> Array | None:
        """Halfway between the least and the most that the pinned rules can take, if there are any.

        What presses on a square from above is best at one of its ends. The tangent midway has the slope of the chord,
        so a descent from there goes to the better one.
        """
        lp, centre = self.lp, reached.solution
        weights = _flat([reached.pinned[number] * lp.curves[number].factor for number in self._steered])
        pull = weights * self._steering(centre + 1e-3 * self._relaxed) * self._units
        costs = np.append(np.zeros(lp.form.width), np.full(len(self._slacks), SLACK_PENALTIES[0]))
        for _ in range(MIDWAY_ROUNDS):
            if not pull.any() or not self._step(centre, self._widest):
                break
            ends = []
            for sign in (1, -1):
                costs[self._columns] = sign * pull / np.abs(pull).max()
                lp.highs.set_costs(costs)
                ends += [lp.solution] if lp.run() == "optimal" else []
            self._set_elastic(False)
            centre = np.mean(ends, axis=0) if ends else centre
        return None if centre is reached.solution else centre

    def _steering(self, solution: Array) -> Array:
        return _flat([solution[:, own] for own in self._own])

    def _scales(self, solution: Array) -> Array:
        """For each steered column, the largest value of its curve in its scenario."""
        values = [np.abs(solution[:, own]) for own in self._own]
        return _flat([np.broadcast_to(own.max(axis=1, keepdims=True), own.shape) for own in values])

    def _spans(self, solution: Array) -> Array:
        """How far a secant may go. Where a whole curve is idle, a flat one would let flows circle for nothing."""
        scales, least = self._scales(solution), 1e-4 * self._units
        return np.where(scales > least, scales + least, self._idle_spans)

    def _sizes(self, solution: Array) -> Array:
        return np.abs(self._steering(solution)) + 0.1 * self._scales(solution) + 1e-4 * self._units

    def _unsettled(self, solution: Array) -> Array:
        """How far each steered column would have to move by itself to meet its rule."""
        curves = [self.lp.curves[number] for number in self._steered]
        values = [curve.at(solution) for curve in curves]
        return _flat([np.sqrt(np.abs(c.miss(own)) / c.factor) for c, own in zip(curves, values)])

    def _room(self, solution: Array, values: list[Array], misses: list[Array]) -> Array:
        """The moves that it may take to make up for the misses."""
        shares = [miss / (c.size(own) + 1e-300) for c, own, miss in zip(self.lp.curves, values, misses)]
        worst = np.max([np.where(m > 1e-12, s, 0).max(axis=1) for s, m in zip(shares, misses)], axis=0).clip(max=1)
        spread = _flat([np.broadcast_to(worst[:, None], (len(solution), len(own))) for own in self._own])
        return (np.minimum(ROOM_FOR_MISSES * spread, MOST_ROOM) + 1e-7) * (self._scales(solution) + 1e-2 * self._units)

    def _step(self, solution: Array, reach: Array) -> bool:
        """Solve the linearisation at a solution within its move limits, from the last basis."""
        lp, highs, count = self.lp, self.lp.highs, len(solution)
        slopes = np.minimum(reach, self._spans(solution))
        parts = np.split(slopes, np.cumsum([count * len(own) for own in self._own]))
        reaches = {number: part.reshape(count, -1) for number, part in zip(self._steered, parts)}
        lines = [curve.linearised(curve.at(solution), reaches.get(n, 0.0)) for n, curve in enumerate(lp.curves)]
        blocks = [lp.rows(number, own, solution) for number, own in enumerate(lines)]
        matrix = sparse.vstack([matrix for matrix, _ in blocks])
        matrix = sparse.hstack([matrix, sparse.eye_array(matrix.shape[0]), -sparse.eye_array(matrix.shape[0])])
        lower = _flat([sides - (0 if c.is_equality else np.inf) for c, (_, sides) in zip(lp.curves, blocks)])
        basis = highs.core.getBasis() if len(self._rows) else None
        highs.delete_rows(self._rows)
        self._rows = highs.add_rows(matrix, lower, _flat([sides for _, sides in blocks]))
        if basis is not None and basis.valid:
            highs.set_basis(basis)
        centre, bounds = self._steering(solution), (lp.lower[self._columns], lp.upper[self._columns])
        highs.set_bounds(self._columns, *(((centre + side) / self._units).clip(*bounds) for side in (-reach, reach)))
        self._strained = np.zeros(len(self._columns), dtype=bool)
        if lp.run() != "optimal" or not lp.dive():
            highs.forget()
            return False
        missed = np.array(highs.core.getSolution().col_value)[self._slacks].reshape(2, -1).max(axis=0) > NO_SLACK
        by_curve = np.split(missed, np.cumsum([count * len(curve) for curve in lp.curves]))
        self._strained = _flat([np.full(len(by_curve[n]), by_curve[n].any()) for n in self._steered]).astype(bool)
        return self._is_elastic or not missed.any()

    def _raise_penalty(self) -> bool:
        if len(self._penalties) == 1:
            return False
        self._penalties.pop(0)
        self._set_elastic(False)
        return True

    def _set_elastic(self, elastic: bool) -> bool:
        """Minimise by how much the linearised rows are missed, or the goal again."""
        lp, self._is_elastic = self.lp, elastic
        allowed = [lp.allowed(number, curve.at(self._relaxed)) for number, curve in enumerate(lp.curves)]
        weights = _flat([CURVE_TOLERANCE * unit / each for unit, each in zip(lp.row_units, allowed)])
        on_slacks = np.tile(weights, 2) if elastic else np.full(len(self._slacks), self._penalties[0])
        lp.highs.set_costs(np.concatenate([lp.costs * (not elastic), on_slacks]))
        lp.highs.set_constant(0 if elastic else lp.goal.value(lp.form.constants))
        return elastic

    def _pinned(self, values: list[Array], row_duals: Array) -> list[Array]:
        duals = np.split(row_duals[self._rows], np.cumsum([own[0].size for own in values]))
        return [
            ((np.abs(dual) > 1e-9) & (dual * curve.convex_side(own).ravel() >= 0)).reshape(own[0].shape)
            for curve, own, dual in zip(self.lp.curves, values, duals)
        ]


def _flat(arrays: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
