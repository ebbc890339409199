"""A problem with curves as linear problems: an outer approximation by valid inequalities, or a local linearisation."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.curves import LEAST_SLOPE, Curve, Lines
from decomposition.problem.two_stage import Rows, TwoStageProblem
from decomposition.problem.units import USUAL_SIZE
from decomposition.recourse.nearest import distance_weights
from decomposition.solver.scaling import Scaling

# The most cuts that one constraint keeps in one scenario.
MOST_CUTS = 24


@dataclass(frozen=True)
class Centre:
    """Where a problem is linearised.

    Attributes:
        solution: All columns, a row for each scenario.
        pinned: For each curve, by scenario and constraint, where its linearisation takes the place of its cuts.
        reach: For each curve, how far its steered columns may move.
    """

    solution: Array
    pinned: list[Array]
    reach: list[float] | None = None


class Cuts:
    """One curve's cuts, in layers with at most one for each scenario and constraint. New ones replace the oldest."""

    def __init__(self, curve: Curve, scenarios: int) -> None:
        self.coefficients = np.zeros((0, len(curve.forms), scenarios, len(curve)))
        self.sides = np.zeros((0, scenarios, len(curve)))
        self.counts = np.zeros((scenarios, len(curve)), dtype=int)

    def layers(self, scenarios: Array | slice = slice(None)) -> list[Lines]:
        return [Lines(each[:, scenarios], side[scenarios]) for each, side in zip(self.coefficients, self.sides)]

    def add(self, scenarios: Array, lines: Lines) -> None:
        """Add each line as the newest cut of its constraint. Lines of a single scenario go to all the `scenarios`."""
        shape = len(scenarios), self.counts.shape[1]
        sides = np.broadcast_to(lines.side, shape)
        coefficients = np.broadcast_to(lines.coefficients, (len(lines.coefficients), *shape))
        given, row = np.nonzero(np.isfinite(sides))
        layer = self.counts[scenarios[given], row] % MOST_CUTS
        if layer.max(initial=-1) == len(self.sides):
            self.coefficients = np.concatenate([self.coefficients, np.zeros((1, *self.coefficients.shape[1:]))])
            self.sides = np.concatenate([self.sides, np.full((1, *self.counts.shape), np.inf)])
        self.coefficients[layer, :, scenarios[given], row] = coefficients[:, given, row].T
        self.sides[layer, scenarios[given], row] = sides[given, row]
        self.counts[scenarios[given], row] += 1


class CurveRelaxation:
    """The linear part of a problem, its curves, and the cuts that have been found for them."""

    def __init__(self, scaling: Scaling, curves: Sequence[Curve]) -> None:
        self.scaling = scaling
        self.curves = tuple(curves)
        self.linear = scaling.original
        self.cuts = [Cuts(curve, self.linear.scenario_count) for curve in curves]

    @classmethod
    def of(cls, problem: TwoStageProblem) -> CurveRelaxation:
        """A problem's relaxation without any cuts."""
        return cls(Scaling(problem.without_curves()), problem.curves)

    def copy(self) -> CurveRelaxation:
        twin = copy.copy(self)
        twin.cuts = copy.deepcopy(self.cuts)
        return twin

    @property
    def count(self) -> int:
        """How many cuts it has been given."""
        return sum(int(cuts.counts.sum()) for cuts in self.cuts)

    @property
    def has_dropped_cuts(self) -> bool:
        return any(cuts.counts.max() > MOST_CUTS for cuts in self.cuts)

    def state(self) -> dict[str, Array]:
        return {f"{name}{n}": array for n, cuts in enumerate(self.cuts) for name, array in vars(cuts).items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        for number, cuts in enumerate(self.cuts):
            if np.shape(state.get(f"counts{number}", ())) == cuts.counts.shape:
                vars(cuts).update({name: state[f"{name}{number}"] for name in vars(cuts)})

    def problem(self, centre: Centre | None = None) -> TwoStageProblem:
        """The linear problem with all cuts, which is a relaxation unless it is linearised at a `centre`."""
        rows = []
        for number, (curve, cuts) in enumerate(zip(self.curves, self.cuts)):
            free = True if centre is None else ~(centre.pinned[number] & curve.is_equality)
            rows += [self._rows(curve, lines.only(np.asarray(free))) for lines in cuts.layers()]
        if centre is None:
            return self.linear.with_scenario_rows(*rows)
        lower, upper = self.linear.lower, self.linear.upper
        for number, (curve, pinned) in enumerate(zip(self.curves, centre.pinned)):
            values = curve.at(centre.solution)
            reach = LEAST_SLOPE * curve.scale(values)
            rows.append(self._rows(curve, curve.linearised(values, reach).only(pinned), are_cuts=False))
            if curve.is_equality:
                lower = _changed(lower, curve.forms[0].indices, np.minimum, np.where(pinned, -np.inf, np.inf))
                upper = _changed(upper, curve.forms[0].indices, np.maximum, np.where(pinned, np.inf, -np.inf))
            if curve.is_steered and centre.reach is not None:
                lower = _changed(lower, curve.forms[1].indices, np.maximum, values[1] - centre.reach[number])
                upper = _changed(upper, curve.forms[1].indices, np.minimum, values[1] + centre.reach[number])
        return replace(self.linear, lower=lower, upper=upper).with_scenario_rows(*rows)

    def everywhere(self, solution: Array) -> Centre:
        """The centre at which every constraint is linearised."""
        return Centre(solution, [np.ones((len(solution), len(curve)), dtype=bool) for curve in self.curves])

    def elastic(self, solution: Array) -> TwoStageProblem:
        """The problem linearised everywhere, with slacks on those rows, and a further objective that sums them."""
        problem = self.problem(self.everywhere(solution))
        sizes = np.concatenate([np.broadcast_to(c.size(c.at(solution)).max(axis=0), len(c)) for c in self.curves])
        return _with_slacks(problem, 1 / np.where(sizes > 0, sizes, 1))

    def drawn_to(self, scenario: int, first: Array) -> CurveRelaxation:
        """One scenario without cuts, whose last objective is how far its first stage lies from a given one."""
        problem = self.linear.take([scenario])
        target = Varying.same(first, 1)
        held = VaryingMatrix.same(sparse.eye_array(len(first), problem.column_count), 1), target, target
        problem = _with_slacks(problem.with_scenario_rows(held), distance_weights(problem, first))

        def widened(form: Any) -> Any:
            return sparse.csr_array((form.data, form.indices, form.indptr), (form.shape[0], problem.column_count))

        return CurveRelaxation(Scaling(problem), [replace(c, forms=tuple(map(widened, c.forms))) for c in self.curves])

    def _rows(self, curve: Curve, lines: Lines, are_cuts: bool = True) -> Rows:
        """A row for each constraint that has a line in any scenario: its cut, or else its linearisation."""
        row, column, _ = curve.pattern
        table = curve.entries(lines)
        sides = lines.side
        if not are_cuts:
            # At flows that are zero but for rounding, the terms and sides would spoil the scaling.
            units = self.scaling.units.columns
            noise = 1e-12 * (abs(curve.forms[0]) @ units)
            table = np.where(np.abs(table) * units[column] < noise[row], 0, table)
            sides = np.where(np.abs(sides) < USUAL_SIZE * noise, 0, sides)
        present = np.isfinite(sides)
        table = np.where(present[:, row], table, 0)
        kept = present.any(axis=0)
        used = table.any(axis=0)
        shape = int(kept.sum()), curve.forms[0].shape[1]
        matrix = VaryingMatrix((np.cumsum(kept) - 1)[row[used]], column[used], Varying.of(table[:, used]), shape)
        lower = np.where(present & (curve.is_equality and not are_cuts), sides, -np.inf)
        return matrix, Varying.of(lower[:, kept]), Varying.of(sides[:, kept])


def _with_slacks(problem: TwoStageProblem, weights: Array) -> TwoStageProblem:
    """With further columns by which the last rows are missed, and a further objective that weighs those."""
    height, width = problem.matrix.shape
    count = len(weights)
    scenarios = problem.scenario_count
    matrix = VaryingMatrix(
        np.concatenate([problem.matrix.row, np.tile(np.arange(height - count, height), 2)]),
        np.concatenate([problem.matrix.column, width + np.arange(2 * count)]),
        Varying.join([problem.matrix.data, Varying.same(np.repeat([1, -1], count), scenarios)]),
        (height, width + 2 * count),
    )

    def longer(vector: Varying, entries: Array | float) -> Varying:
        return Varying.join([vector, Varying.same(np.broadcast_to(entries, 2 * count), scenarios)])

    missed = longer(Varying.same(np.zeros(width), scenarios), np.tile(weights, 2))
    return replace(
        problem,
        objectives=(*problem.objectives, "missed" + "'" * max(map(len, problem.objectives))),
        lower=longer(problem.lower, 0),
        upper=longer(problem.upper, np.inf),
        integer=np.append(problem.integer, np.zeros(2 * count, dtype=bool)),
        matrix=matrix,
        costs=(*(longer(cost, 0) for cost in problem.costs), missed),
        constants=np.column_stack([problem.constants, np.zeros(scenarios)]),
    )


def _changed(bounds: Varying, columns: Array, combine: np.ufunc, table: Array) -> Varying:
    """The bounds with those of some columns combined with a table of scenario by column."""
    index = np.union1d(bounds.index, columns)
    values = bounds.entries(index).dense()
    at = np.searchsorted(index, columns)
    values[:, at] = combine(values[:, at], table)
    varying = Varying.of(values)
    base = bounds.base.copy()
    base[index] = varying.base
    return Varying(base, index[varying.index], varying.values)
