"""One LP of some scenarios with their integers fixed, to which cuts and linearisations of the curves are added."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends import exclusions
from decomposition.backends.highs import Highs
from decomposition.backends.program import load_form
from decomposition.clock import Clock, OutOfTime
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.problem.arrays import Array
from decomposition.problem.curves import Curve, Lines
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal

# A curve holds if it is missed by this share of its size. Bounds must not contradict a plan that owes something to it.
CURVE_TOLERANCE = 1e-8
# The feasibility tolerance of the LPs that meet it.
LP_TOLERANCE = 1e-9


class CurvedLp:
    """An LP in the relaxation's scaling, whose solutions, lines and values go in and out in the user's units.

    It has the relaxation's cuts so far. A `start` for its scenarios gives the integers, which are relaxed without one.
    `first` fixes the first stage. It raises `OutOfTime` when the clock ends.
    """

    def __init__(
        self,
        relaxation: CurveRelaxation,
        scenarios: Array,
        goal: Goal,
        clock: Clock,
        start: Array | None = None,
        first: Array | None = None,
    ) -> None:
        scaling = relaxation.scaling
        self.curves = relaxation.curves
        self.units = scaling.units.columns
        self.clock = clock
        problem = scaling.problem.take(scenarios)
        if first is not None:
            problem = problem.with_first_stage(first / self.units[: len(first)])
        form = self.form = ExtensiveForm.of(problem)
        self.goal, self.unit = scaling.goal(goal)
        self._scales = scaling.scales
        self.costs = self.goal.weights @ form.costs
        self._start = np.zeros(form.width) if start is None else form.flatten(start / self.units)
        self.point = self._start
        self.has_dived = False
        self.row_units = [abs(curve.forms[0]) @ self.units for curve in self.curves]

        fixed = form.integer & (start is not None)
        self.lower, self.upper = (np.where(fixed, np.round(self._start), side) for side in (form.lower, form.upper))
        self._limit_rows = form.matrix.shape[0] + np.arange(len(form.costs))
        self._limits = self.goal.limits.copy()
        self.highs = load_form(
            replace(form, lower=self.lower, upper=self.upper),
            Highs,
            primal_feasibility_tolerance=LP_TOLERANCE,
            dual_feasibility_tolerance=LP_TOLERANCE,
            simplex_dual_edge_weight_strategy=1,  # Devex needs no steepest edges worked out for each new basis.
        )
        self.highs.set_costs(self.costs)
        self.highs.set_constant(self.goal.value(form.constants))
        self.highs.set_limits(self._limit_rows, self._limits - form.constants)
        self._add_square_tangents()
        self._cut_rows: list[tuple[int, Array]] = []
        self._new_cuts: list[tuple[int, Lines, Array]] = []
        for number, cuts in enumerate(relaxation.cuts):
            for lines in cuts.layers(scenarios):
                self._add_cuts(number, lines)

    @property
    def solution(self) -> Array:
        return self.point[self.form.places] * self.units

    @property
    def value(self) -> float:
        return self.highs.value * self.unit

    @property
    def objectives(self) -> Array:
        """The scaled objectives at the last point, with the squares at their exact values."""
        return self.form.values(self.form.settle(self.point))

    @property
    def tolerance(self) -> float:
        return self.goal.tolerance.at(self.highs.value) * self.unit

    def multipliers(self, duals: Array) -> Array:
        """What a unit of each objective's limit is worth."""
        return np.maximum(-duals[self._limit_rows], 0) * np.isfinite(self._limits) * self.unit / self._scales

    def allowed(self, number: int, values: Array) -> Array:
        """By how much a curve may be missed."""
        floor = 3 * LP_TOLERANCE * self.row_units[number]
        return CURVE_TOLERANCE * self.curves[number].size(values) + floor

    def rows(self, number: int, lines: Lines, centre: Array | None = None) -> tuple[Any, Array]:
        """The matrix and the sides of those lines that there are.

        With tiny terms HiGHS can call a feasible LP infeasible. So they keep the values of a `centre`, or else take the
        least that their bounds allow, with which a cut stays valid.
        """
        curve: Curve = self.curves[number]
        row, column, _ = curve.pattern
        present = np.isfinite(lines.side)
        units = self.row_units[number]
        entries = curve.entries(lines) * (self.units[column] / units[row])
        sides = lines.side / units
        own = self.form.places[:, column]
        if centre is None:
            held = np.where(entries > 0, self.lower[own], self.upper[own])
        else:
            held = (centre / self.units)[:, column]
        is_tiny = (np.abs(entries) < 1e-7) & np.isfinite(held)
        if centre is not None and curve.is_steered:
            # Without its own slope, a constraint that is still missed could never be met.
            counts = np.abs(entries * held) > LP_TOLERANCE
            is_tiny &= ~(counts & (column == curve.forms[1].indices[row]))
        np.subtract.at(sides.T, row, (entries * np.where(is_tiny, held, 0)).T)
        entries = np.where(is_tiny, 0, entries)
        scenario, entry = np.nonzero(present[:, row] & (np.abs(entries) > 1e-12))
        rows = (np.cumsum(present) - 1).reshape(present.shape)[scenario, row[entry]]
        places = rows, own[scenario, entry]
        matrix = sparse.csr_array((entries[scenario, entry], places), (int(present.sum()), self.form.width))
        return matrix, sides[present]

    def run(self) -> str:
        """Solve, and give the status. A feasible LP can fail the tight tolerances, and so gets the usual ones too."""
        pivots = int(0.25 * self.highs.row_count) + 100  # Beyond these, a start from scratch with presolve is quicker.
        status = self.highs.run_briefly(pivots, self.clock)
        if status in ("failed", "infeasible"):
            with self.highs.options(primal_feasibility_tolerance=1e-7, dual_feasibility_tolerance=1e-7):
                status = self.highs.run(self.clock)
        if status == "stopped":
            raise OutOfTime
        if status == "optimal":
            self.point = np.array(self.highs.core.getSolution().col_value)[: self.form.width]
        return status

    def dive(self) -> bool:
        """Close one column of each broken pair: the smaller in the start, or else here. Says if that is feasible."""
        pairs = self.form.exclusive
        while (wrong := exclusions.broken(pairs, self.point)).any():
            exclusions.close_smaller(self.highs, pairs[wrong], self._start.round(7) + 1e-12 * self.point)
            self.has_dived = True
            if self.run() != "optimal":
                return False
        return True

    def tighten(self, patience: int = 1) -> str:
        """Solve, and add cuts until `patience` rounds of them in a row have gained little. Returns the status."""
        earlier = -np.inf
        idle = 0
        for _ in range(30):
            status = self.run()
            if status != "optimal":
                return status
            idle = idle + 1 if self.value - earlier <= 0.05 * self.tolerance else 0
            if idle >= patience:
                return status
            earlier = self.value
            before = self.highs.row_count
            for number, curve in enumerate(self.curves):
                values = curve.at(self.solution)
                cuts = curve.cuts(values)
                cuts = cuts.only(cuts.excess(values) > self.allowed(number, values))
                self._new_cuts.append((number, cuts, self._add_cuts(number, cuts)))
            self._add_square_tangents()
            if self.highs.row_count == before:
                return status
        return self.run()

    def new_cuts(self, binding: bool) -> list[tuple[int, Lines]]:
        """The cuts that `tighten` has added, each with its curve's number; or only those that the optimum rests on."""
        if not binding:
            return [(number, lines) for number, lines, _ in self._new_cuts]
        duals = self.highs.row_duals()
        found = []
        for number, lines, rows in self._new_cuts:
            binds = np.isfinite(lines.side)
            binds[binds.copy()] = duals[rows] != 0
            found.append((number, lines.only(binds)))
        return found

    def release_equalities(self) -> None:
        """Drop the equality curves' cuts and bounds, as a linearisation would keep those only at its own centre."""
        released = [rows for number, rows in self._cut_rows if self.curves[number].is_equality]
        self.highs.delete_rows(np.concatenate([np.empty(0, dtype=int), *released]))
        self.highs.forget()
        self._cut_rows = []
        self._new_cuts = []
        for curve in (curve for curve in self.curves if curve.is_equality):
            columns = self.form.places[:, curve.forms[0].indices].ravel()
            self.highs.set_bounds(columns, np.full(len(columns), -np.inf), np.full(len(columns), np.inf))

    def keeps_the_limits(self) -> bool:
        """Whether the last point keeps the limits with its exact squares. If not, the LP's own limits tighten."""
        objectives = self.objectives
        if self.goal.admits(objectives, loosely=True):
            return True
        self._limits -= 2 * (objectives - self.goal.limits).clip(0)
        self.highs.set_limits(self._limit_rows, self._limits - self.form.constants)
        return False

    def _add_cuts(self, number: int, lines: Lines) -> Array:
        matrix, sides = self.rows(number, lines)
        self._cut_rows.append((number, self.highs.add_rows(matrix, -np.inf, sides)))
        return self._cut_rows[-1][1]

    def _add_square_tangents(self) -> None:
        """Add tangents to all squares at the start, and later to those that the last point understates."""
        squares = self.form.squares
        short = np.flatnonzero((squares.shortfall(self.point) > 1e-8) | (self.point is self._start))
        self.highs.add_rows(squares.tangents(short, self.point[squares.root[short]], self.form.width), 0, np.inf)
