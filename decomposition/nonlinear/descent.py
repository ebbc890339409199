"""Successive linear programming: from a solution near the curves to a locally best one on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition.nonlinear.curved_lp import CURVE_TOLERANCE, CurvedLp
from decomposition.problem.arrays import Array

# What a step pays for missing a linearised constraint, in turn, as multiples of the largest cost.
SLACK_PENALTIES = (30.0, 3e3, 3e5)


@dataclass(frozen=True)
class Reached:
    """A solution on the curves, with its value. If the value is infinite, the solution only came nearest to them.

    Attributes:
        multipliers: What a unit of each objective's limit is worth.
        pinned: For each curve, by scenario and constraint, where the optimum presses on a side that no cut can hold.
    """

    solution: Array
    value: float
    multipliers: Array
    pinned: list[Array]


class MoveLimits:
    """The trust region: how far each steered column may move in one step.

    Each limit halves when its column turns back, and doubles while it keeps going (Baker and Lasdon, 1985).

    Args:
        sizes: For each column, a long move.
        widest: The longest move that may be needed.
        share: The first limits, as a share of the sizes.
    """

    def __init__(self, sizes: Array, widest: Array, share: float) -> None:
        self.widest = widest
        self.reach = np.minimum(share * sizes, widest)
        self._direction = np.zeros(len(sizes))
        self._streak = np.zeros(len(sizes))
        self._failures = 0

    def allow(self, moves: Array) -> None:
        self.reach = np.minimum(np.maximum(self.reach, moves), self.widest)

    def widen(self, strained: Array) -> bool:
        """Widen the limits after a step without a solution, and say whether there was any room left.

        At first only the `strained` columns gain room, so that one network does not keep another from settling.
        """
        self._failures += 1
        has_room = self.reach < self.widest
        among = strained if self._failures <= 2 and (strained & has_room).any() else has_room
        least = self.widest * 8 * np.min(self.reach / self.widest, initial=1, where=among)
        wider = np.minimum(np.maximum(self.reach * 8, least), self.widest)
        self.reach = np.where(among, wider, self.reach)
        return bool(has_room.any())

    def way_to_go(self, moves: Array, sizes: Array) -> Array:
        """How much further each column might have moved without its limit."""
        held = np.abs(moves) >= 0.999 * self.reach
        further = np.where(moves * self._direction < 0, self.reach, np.maximum(self.reach, sizes / 3))
        return np.where(held, further, 0.0)

    def follow(self, moves: Array, least: Array, finishing: bool) -> None:
        """Adapt to a step's moves. `least` is the room that the next needs to make up for the errors of this one."""
        self._failures = 0
        direction = np.where(np.abs(moves) > 1e-3 * np.minimum(self.reach, least), np.sign(moves), 0.0)
        turned = direction * self._direction < 0
        held = np.abs(moves) >= 0.999 * self.reach
        self._streak = np.where(held & ~turned, self._streak + 1, 0)
        self._direction = np.where(direction == 0, self._direction, direction)
        if finishing:
            self.reach = self.reach / 30
        else:
            self.reach = np.where(turned, np.maximum(np.abs(moves), self.reach / 8) / 2, self.reach)
            self.reach = np.where(self._streak >= 2, 2 * self.reach, self.reach)
        self.reach = np.minimum(np.maximum(self.reach, least), self.widest)


class Descent:
    """Takes over an LP that has solved its relaxation, and linearises every constraint in it."""

    def __init__(self, lp: CurvedLp) -> None:
        self.lp = lp
        self._relaxed = lp.solution
        self._steered = [number for number, curve in enumerate(lp.curves) if curve.is_steered]
        self._own = [lp.curves[number].forms[1].indices for number in self._steered]
        self._columns = _flat([lp.form.places[:, own] for own in self._own]).astype(int)
        self._units = self._steering(np.broadcast_to(lp.units, self._relaxed.shape))
        scenarios = len(self._relaxed)
        scales = self._scales(self._relaxed)
        self._widest = 10 * (scales + self._units)
        # The secants of an idle curve span a tenth of the value that fills its row's unit.
        filling = _flat([np.tile(np.sqrt(lp.row_units[n] / lp.curves[n].factor), scenarios) for n in self._steered])
        self._idle_spans = np.maximum(scales, 0.1 * filling)
        # The steered columns of those curves that the last step has missed.
        self._strained = np.zeros(len(self._columns), dtype=bool)
        lp.release_equalities()
        # Slacks at a penalty keep each step feasible, as the simplex method can take minutes to prove that one is not.
        count = 2 * scenarios * sum(map(len, lp.curves))
        self._slacks = lp.highs.add_columns(np.zeros(count), np.full(count, np.inf))
        self._rows = np.empty(0, dtype=int)
        self._penalties = [factor * (np.abs(lp.costs).max() or 1.0) for factor in SLACK_PENALTIES]
        self._set_elastic(False)

    def run(self, solution: Array, share: float, enough: float) -> Reached:
        """Go from a solution, with first moves of this share of its values, until no step gains or the value is enough.

        A linearisation without a solution is no verdict: the limits widen, and then the rows become elastic.
        """
        lp = self.lp
        limits = MoveLimits(self._sizes(solution), self._widest, share)
        limits.allow(self._unsettled(solution))
        everywhere = [np.ones((len(solution), len(curve)), dtype=bool) for curve in lp.curves]
        best = Reached(solution, np.inf, np.zeros(len(lp.form.costs)), everywhere)
        retreats_left = 3
        for steps_left in range(80, 0, -1):
            if not self._step(solution, limits.reach):
                if not self._is_elastic and (limits.widen(self._strained) or self._raise_penalty()):
                    continue
                if self._is_elastic or np.isfinite(best.value) or not retreats_left:
                    break
                retreats_left -= 1
                self._set_elastic(True)
                continue
            moves = self._steering(lp.solution - solution)
            solution = lp.solution
            values = [curve.at(solution) for curve in lp.curves]
            misses = [np.abs(curve.miss(own)) for curve, own in zip(lp.curves, values)]
            row_duals, error, at_stake = self._sensitivities(misses, limits.way_to_go(moves, self._sizes(solution)))
            finishing = False
            if self._is_elastic:
                best = Reached(solution, np.inf, best.multipliers, everywhere)
                if lp.highs.value <= CURVE_TOLERANCE:
                    self._set_elastic(False)
                elif at_stake - error + abs(error - lp.highs.value) <= 1e-3 * lp.highs.value:
                    break  # No step can make up more than a thousandth of the miss.
            else:
                settled = at_stake * lp.unit <= 0.05 * lp.tolerance or lp.value + error * lp.unit <= enough
                finishing = settled or steps_left < 10
                holds = all((miss <= lp.allowed(n, own)).all() for n, (miss, own) in enumerate(zip(misses, values)))
                if holds and lp.keeps_the_limits():
                    value = lp.goal.value(lp.objectives) * lp.unit
                    if value < best.value:
                        best = Reached(solution, value, lp.multipliers(row_duals), self._pinned(values, row_duals))
                    if finishing:
                        break
                elif np.isinf(best.value):
                    best = Reached(solution, np.inf, best.multipliers, everywhere)
            limits.follow(moves, self._room(solution, values, misses), finishing)
        if self._is_elastic:
            self._set_elastic(False)
        return best

    def _sensitivities(self, misses: list[Array], way_to_go: Array) -> tuple[Array, float, float]:
        """The last step's dual values, what its misses are worth by those, and that plus what longer moves may gain."""
        found = self.lp.highs.core.getSolution()
        row_duals = np.array(found.row_dual)
        reduced = np.abs(np.array(found.col_dual)[self._columns])
        error = np.abs(row_duals[self._rows]) @ _flat([miss / unit for miss, unit in zip(misses, self.lp.row_units)])
        return row_duals, float(error), float(error + reduced @ (way_to_go / self._units))

    def midway(self, reached: Reached) -> Array | None:
        """Halfway between the least and the most that the pinned constraints can take, if there are any.

        What presses on a square from above is best at one of its ends. The tangent midway has the slope of the chord,
        so a descent from there goes to the better one.
        """
        lp = self.lp
        centre = reached.solution
        weights = _flat([reached.pinned[number] * lp.curves[number].factor for number in self._steered])
        pull = weights * self._steering(centre + 1e-3 * self._relaxed) * self._units
        costs = np.append(np.zeros(lp.form.width), np.full(len(self._slacks), SLACK_PENALTIES[0]))
        for _ in range(2):  # The second round looks for the ends on the tangents midway between the first ones.
            if not pull.any() or not self._step(centre, self._widest):
                break
            ends = []
            for sign in (1, -1):
                costs[self._columns] = sign * pull / np.abs(pull).max()
                lp.highs.set_costs(costs)
                if lp.run() == "optimal":
                    ends.append(lp.solution)
            self._set_elastic(False)
            centre = np.mean(ends, axis=0) if ends else centre
        return None if centre is reached.solution else centre

    def _steering(self, solution: Array) -> Array:
        """The values of the steered columns, curve by curve."""
        return _flat([solution[:, own] for own in self._own])

    def _scales(self, solution: Array) -> Array:
        """For each steered column, the largest value of its curve in its scenario."""
        values = [np.abs(solution[:, own]) for own in self._own]
        return _flat([np.broadcast_to(own.max(axis=1, keepdims=True), own.shape) for own in values])

    def _spans(self, solution: Array) -> Array:
        """How far a secant may go. Where a whole curve is idle, a flat one would let flows circle for nothing."""
        scales = self._scales(solution)
        least = 1e-4 * self._units
        return np.where(scales > least, scales + least, self._idle_spans)

    def _sizes(self, solution: Array) -> Array:
        """What counts as a long move for each steered column."""
        return np.abs(self._steering(solution)) + 0.1 * self._scales(solution) + 1e-4 * self._units

    def _unsettled(self, solution: Array) -> Array:
        """How far each steered column would have to move by itself to meet its constraint."""
        curves = [self.lp.curves[number] for number in self._steered]
        values = [curve.at(solution) for curve in curves]
        return _flat([np.sqrt(np.abs(c.miss(own)) / c.factor) for c, own in zip(curves, values)])

    def _room(self, solution: Array, values: list[Array], misses: list[Array]) -> Array:
        """The moves that may make up for the misses. They are capped, as long ones would cause larger misses."""
        shares = [miss / (c.size(own) + 1e-300) for c, own, miss in zip(self.lp.curves, values, misses)]
        worst = np.max([np.where(m > 1e-12, s, 0).max(axis=1) for s, m in zip(shares, misses)], axis=0).clip(max=1)
        spread = _flat([np.broadcast_to(worst[:, None], (len(solution), len(own))) for own in self._own])
        return (np.minimum(5 * spread, 0.05) + 1e-7) * (self._scales(solution) + 1e-2 * self._units)

    def _linearise(self, solution: Array, reach: Array) -> None:
        """Replace the linearised rows with those at a solution, and keep the basis."""
        lp = self.lp
        highs = lp.highs
        count = len(solution)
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

    def _step(self, solution: Array, reach: Array) -> bool:
        """Solve the linearisation at a solution within its move limits, and say whether it could be met."""
        lp = self.lp
        highs = lp.highs
        self._linearise(solution, reach)
        centre = self._steering(solution)
        bounds = lp.lower[self._columns], lp.upper[self._columns]
        highs.set_bounds(self._columns, *(((centre + side) / self._units).clip(*bounds) for side in (-reach, reach)))
        self._strained = np.zeros(len(self._columns), dtype=bool)
        if lp.run() != "optimal" or not lp.dive():
            highs.forget()
            return False
        missed = np.array(highs.core.getSolution().col_value)[self._slacks].reshape(2, -1).max(axis=0) > 2e-9
        by_curve = np.split(missed, np.cumsum([len(solution) * len(curve) for curve in lp.curves]))
        self._strained = _flat([np.full(len(by_curve[n]), by_curve[n].any()) for n in self._steered]).astype(bool)
        return self._is_elastic or not missed.any()

    def _raise_penalty(self) -> bool:
        """Go on to the next penalty on the slacks, and say whether there was one."""
        if len(self._penalties) == 1:
            return False
        self._penalties.pop(0)
        self._set_elastic(False)
        return True

    def _set_elastic(self, elastic: bool) -> None:
        """Minimise by how much the linearised rows are missed, or the goal again."""
        lp = self.lp
        self._is_elastic = elastic
        if elastic:
            allowed = [lp.allowed(number, curve.at(self._relaxed)) for number, curve in enumerate(lp.curves)]
            weights = _flat([CURVE_TOLERANCE * unit / each for unit, each in zip(lp.row_units, allowed)])
            lp.highs.set_costs(np.concatenate([np.zeros(len(lp.costs)), weights, weights]))
        else:
            lp.highs.set_costs(np.concatenate([lp.costs, np.full(len(self._slacks), self._penalties[0])]))
        lp.highs.set_constant(0 if elastic else lp.goal.value(lp.form.constants))

    def _pinned(self, values: list[Array], row_duals: Array) -> list[Array]:
        """The tables of `Reached.pinned`."""
        duals = np.split(row_duals[self._rows], np.cumsum([own[0].size for own in values]))
        return [
            ((np.abs(dual) > 1e-9) & (dual * curve.convex_side(own).ravel() >= 0)).reshape(own[0].shape)
            for curve, own, dual in zip(self.lp.curves, values, duals)
        ]


def _flat(arrays: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
