"""One persistent LP that serves a group of scenarios, with a stored basis for each."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends import exclusions
from decomposition.backends.checked import CheckedHighs
from decomposition.backends.highs import Highs
from decomposition.problem import duality
from decomposition.problem.arrays import Array, Varying
from decomposition.problem.outer_approximation import TANGENTS
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.bounding_rows import BoundingRows

# A first stage within this distance of the feasible ones is infeasible only by rounding, and is solved leniently.
NEARLY_FEASIBLE = 3e-7

Bounds = tuple[Array, Array]


class RecourseLp:
    """The recourse without its integrality. The first stage enters only through the row bounds."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem = problem
        first = problem.first_count
        matrix = problem.matrix
        recourse = np.arange(first, problem.column_count)
        base = sparse.csr_array((matrix.data.base, (matrix.row, matrix.column)), shape=matrix.shape)
        self._linking = sparse.csr_array(base[:, :first])
        self._matrix = sparse.csr_array(base[:, first:])
        self._row_lower = problem.row_lower.dense()
        self._row_upper = problem.row_upper.dense()
        self._lower = problem.lower.entries(recourse)
        self._upper = problem.upper.entries(recourse)
        self._note_varying_entries()
        self._bounding = BoundingRows(problem, self._matrix, self._inner[0])
        self._kept = np.setdiff1d(np.arange(matrix.shape[0]), self._bounding.rows)  # The rows that the LP has.
        self._inner_rows = np.searchsorted(self._kept, self._inner[0])
        self._note_varying_bounds()
        self._note_varying_costs(recourse)
        # Devex pricing needs no weights worked out each time a stored basis is loaded.
        self.lp = Highs(
            self._matrix[self._kept], problem.row_lower.base[self._kept], problem.row_upper.base[self._kept],
            self._lower.base, self._upper.base, presolve="off", simplex_dual_edge_weight_strategy=1,
        )  # fmt: skip
        self._bases: dict[int, Any] = {}
        self._current = -1  # The scenario whose basis the LP holds.
        self._starts = _Starts()
        self._dive = _IntegerDive(self._matrix[self._kept], np.flatnonzero(problem.integer[first:]))
        self._pairs = problem.exclusive - first
        self.add_tangents(problem.squares.grid(TANGENTS, problem.column_count))

    def _note_varying_entries(self) -> None:
        """Find the coefficients that differ between scenarios: `ahead` in the first stage, and `inner` in the rest."""
        matrix = self.problem.matrix
        first = self.problem.first_count
        index = matrix.data.index
        ahead = matrix.column[index] < first
        self._ahead = matrix.row[index[ahead]], matrix.column[index[ahead]]
        self._ahead_changes = matrix.data.values[:, ahead] - matrix.data.base[index[ahead]]
        self._inner = matrix.row[index[~ahead]], matrix.column[index[~ahead]] - first
        self._inner_values = matrix.data.values[:, ~ahead]
        self._loaded = self._inner_base = matrix.data.base[index[~ahead]]
        self._to_recourse = _adder(self._inner[1], self._matrix.shape[1])

    def _note_varying_bounds(self) -> None:
        """Tabulate the bounds that differ between scenarios, or that rows on a single column tighten."""
        varying = np.concatenate([self._lower.index, self._upper.index, self._bounding.columns])
        self._bounded = np.unique(varying).astype(np.int32)
        self._lowers = self._lower.entries(self._bounded).dense()
        self._uppers = self._upper.entries(self._bounded).dense()
        self._tightened = np.searchsorted(self._bounded, self._bounding.columns)
        self._own_bounds = self._lowers[:, self._tightened], self._uppers[:, self._tightened]
        self._boxes = _table(self._lower), _table(self._upper)

    def _note_varying_costs(self, recourse: Array) -> None:
        costs = [cost.entries(recourse) for cost in self.problem.costs]
        self._costed = np.unique(np.concatenate([cost.index for cost in costs])).astype(np.int32)
        self._base_costs = np.array([cost.base for cost in costs])
        self._own_costs = np.stack([cost.entries(self._costed).dense() for cost in costs], axis=-1)
        self._weights = np.empty(0)

    def add_tangents(self, rows: Any) -> None:
        """Add rows ≥ 0 over all columns to every scenario, and work out anew which row bounds a solve must set."""
        problem = self.problem
        first = problem.first_count
        self.lp.add_rows(rows[:, first:], 0, np.inf)
        self._kept = np.append(self._kept, self._matrix.shape[0] + np.arange(rows.shape[0]))
        self._linking = sparse.csr_array(sparse.vstack([self._linking, rows[:, :first]]))
        self._transposed = sparse.csr_array(self._linking.T)
        self._matrix = sparse.csr_array(sparse.vstack([self._matrix, rows[:, first:]]))
        self._by_column = sparse.csr_array(self._matrix.T)
        self._to_rows, self._to_columns = (_adder(at, size) for at, size in zip(self._ahead, self._linking.shape))
        shape = problem.scenario_count, rows.shape[0]
        self._row_lower = np.hstack([self._row_lower, np.zeros(shape)])
        self._row_upper = np.hstack([self._row_upper, np.full(shape, np.inf)])
        linked = np.flatnonzero(np.diff(self._linking.indptr))
        moving = np.concatenate([self._ahead[0], problem.row_lower.index, problem.row_upper.index])
        self._moving = np.flatnonzero(np.isin(self._kept, moving)).astype(np.int32)
        self._shared = np.flatnonzero(np.isin(self._kept, np.setdiff1d(linked, moving))).astype(np.int32)
        self._bases.clear()

    def prepare(self, first: Array, weights: Array) -> None:
        """Set the first stage and the objective for the solves that follow."""
        self._starts.begin_pass()
        self._shift = np.tile(self._linking @ first, (self.problem.scenario_count, 1))
        self._shift += (self._to_rows @ (self._ahead_changes * first[self._ahead[1]]).T).T
        sides = self._row_lower - self._shift, self._row_upper - self._shift
        self._lows, self._highs = (side.take(self._kept[self._moving], axis=1) for side in sides)
        self.lp.set_row_bounds(self._shared, *(side[0, self._kept[self._shared]] for side in sides))
        low, high = (side[:, self._bounding.rows] for side in sides)
        bounds = self._bounding.bounds((low, high), self._own_bounds)
        self._lowers[:, self._tightened], self._uppers[:, self._tightened] = bounds
        if not np.array_equal(weights, self._weights):
            self._costs = weights @ self._base_costs
            self.lp.set_costs(self._costs)
            self._weights = weights
            self._scenario_costs = self._own_costs @ weights

    def solve(self, scenario: int) -> str:
        """Load what is special to a scenario, solve from the nearer basis, and give the status."""
        lp = self.lp
        lp.set_row_bounds(self._moving, self._lows[scenario], self._highs[scenario])
        lp.set_bounds(self._bounded, self._lowers[scenario], self._uppers[scenario])
        lp.set_costs(self._scenario_costs[scenario], self._costed)
        values = self._inner_values[scenario]
        for entry in np.flatnonzero(values != self._loaded).tolist():
            lp.set_entry(self._inner_rows[entry], self._inner[1][entry], values[entry])
        self._loaded = values
        own = scenario in self._bases and self._starts.prefers_own
        if own and scenario != self._current:
            lp.set_basis(self._bases[scenario])
        self._current = scenario
        warm = bool(self._bases)
        if not warm and lp.row_count > 3000:  # A large LP without a basis gains from presolve.
            with lp.options(presolve="on"):
                if lp.run() != "optimal":
                    lp.forget()  # Presolve leaves no dual ray.
        status = lp.run()
        if status == "optimal":
            self._bases[scenario] = lp.core.getBasis()
            if warm:
                self._starts.record(own, lp.pivots)
        return status

    def solve_leniently(self, scenario: int) -> str:
        """Solve with a wider tolerance, for a first stage that is infeasible only by the master's rounding."""
        with self.lp.options(primal_feasibility_tolerance=1e-5):
            return self.solve(scenario)

    def proven(self, duals: Array, recourse: Array, values: Array) -> tuple[Array, Array, bool]:
        """For all scenarios: the duals that count, the bounds that they prove, and whether those confirm the values."""
        costs = np.tile(self._costs, (len(duals), 1))
        costs[:, self._costed] = self._scenario_costs
        duals, rows = duality.usable(self._of_all_rows(duals, costs), self._row_lower, self._row_upper)
        rows -= np.einsum("ij,ij->i", duals, self._shift)
        reduced = costs - self._transposed_product(duals)
        reach = duality.near(recourse)
        bounds = rows + duality.box_minimum(reduced, *self._boxes, reach)
        if not (duality.confirms(bounds, values) | np.isnan(values)).all():
            reduced = duality.without_rounding(reduced, np.abs(reduced) + 2 * self._terms(duals))
            bounds = rows + duality.box_minimum(reduced, *self._boxes, reach)
        return duals, bounds, bool((duality.confirms(bounds, values) | np.isnan(values)).all())

    def _of_all_rows(self, duals: Array, costs: Array, scenarios: Any = slice(None)) -> Array:
        """The LP's dual values, with those of the rows that it holds as bounds."""
        if not len(self._bounding.rows):
            return duals
        every = np.zeros((len(duals), self._matrix.shape[0]))
        every[:, self._kept] = duals
        reduced = (costs - self._transposed_product(every, scenarios))[:, self._bounding.columns]
        every[:, self._bounding.rows] = self._bounding.duals(reduced, scenarios)
        return every

    def _transposed_product(self, duals: Array, scenarios: Any = slice(None)) -> Array:
        """Aᵀy for each row y of duals, with that scenario's own recourse matrix A."""
        product = np.ascontiguousarray((self._by_column @ duals.T).T)
        if len(self._inner_base):
            own = (self._inner_values[scenarios] - self._inner_base) * duals[:, self._inner[0]]
            product += (self._to_recourse @ own.T).T
        return np.asarray(product)

    def _terms(self, duals: Array, scenarios: Any = slice(None)) -> Array:
        """|A|ᵀ|y| or a little more: the size of the terms of Aᵀy, by which its rounding is judged."""
        own = np.abs(self._inner_values[scenarios] * duals[:, self._inner[0]])
        return np.asarray((abs(self._by_column) @ np.abs(duals).T + self._to_recourse @ own.T).T)

    def is_feasible(self, recourse: Array) -> bool:
        """Whether a solution keeps the integers and the exclusions."""
        integers = recourse[self._dive.integers]
        is_integral = not len(integers) or (np.abs(integers - np.round(integers)) <= 1e-7).all()
        return bool(is_integral and not exclusions.broken(self._pairs, recourse).any())

    def dive(self, scenario: int, recourse: Array) -> Array | None:
        """The last solution, changed until it keeps the integers and the exclusions, or None at a dead end."""
        lower = self._lower.at(scenario)
        upper = self._upper.at(scenario)
        lower[self._bounded] = self._lowers[scenario]
        upper[self._bounded] = self._uppers[scenario]
        low = (self._row_lower[scenario] - self._shift[scenario])[self._kept]
        high = (self._row_upper[scenario] - self._shift[scenario])[self._kept]
        closed = [self._dive.integers]
        found: Array | None = recourse
        while found is not None and not self.is_feasible(found):
            found = self._dive.run(self.lp, found, (low, high), (lower, upper))
            if found is not None:
                found = exclusions.dive(self.lp, self._pairs, found, closed, self.lp.run)
        columns = np.unique(np.concatenate(closed))
        self.lp.set_bounds(columns, lower[columns], upper[columns])
        self._current = -1
        return found

    def gradients(self, duals: Array, scenarios: Any = slice(None)) -> Array:
        """Each scenario's subgradient in the first stage, from a row of duals for each."""
        own = self._ahead_changes[scenarios] * duals[:, self._ahead[0]]
        return -(self._transposed @ duals.T + self._to_columns @ own.T).T

    def feasibility_cut(self, scenario: int, first: Array) -> tuple[float, Array]:
        """A feasibility cut after an infeasible solve, from the dual ray or else from a distance LP.

        Every first stage `x` that is feasible for the scenario has `level + gradient @ (x - first) <= 0`.
        """
        own = slice(scenario, scenario + 1)
        ray = self._ray(own)
        if ray is not None and ray.any():
            ray = np.where(np.abs(ray) > 1e-11 * np.abs(ray).max(), ray, 0) / np.abs(ray).max()
            reduced = duality.without_rounding(self._transposed_product(ray[None], own), self._terms(ray[None], own))[0]
            rows = np.flatnonzero(ray)
            columns = np.flatnonzero(reduced)
            sides = np.where(ray > 0, self._row_lower[scenario], self._row_upper[scenario]) - self._shift[scenario]
            ends = np.where(reduced > 0, self._upper.at(scenario), self._lower.at(scenario))
            level = float(ray[rows] @ sides[rows] - reduced[columns] @ ends[columns])
            gradient = self.gradients(ray[None], [scenario])[0]
            unit = max(np.abs(gradient).max(initial=0), 1e-3) ** 0.5
            if level > 1e-6 * max(unit, 1):
                return level / unit, gradient / unit
        level, duals = _distance(self.problem, scenario, first)
        duals = np.pad(duals, (0, self._matrix.shape[0] - len(duals)))
        return level, self.gradients(duals[None], [scenario])[0]

    def _ray(self, own: slice) -> Array | None:
        """A dual ray over all rows: from the two rows whose bounds cross most, or else from the LP."""
        crossing = (self._lowers[own] - self._uppers[own])[:, self._tightened]
        if crossing.max(initial=0) > 1e-7:
            worst = (crossing == crossing.max()).astype(float)
            ray = np.zeros(self._matrix.shape[0])
            ray[self._bounding.rows] = (self._bounding.duals(worst, own) + self._bounding.duals(-worst, own))[0]
            return ray
        found = self.lp.dual_ray()
        return None if found is None else self._of_all_rows(found[None], np.zeros(1), own)[0]


class _Starts:
    """Chooses by the pivots counted whether a scenario starts from its own last basis or from the scenario before it.

    Its own is nearer after a short move of the first stage and the weights, and its neighbour's after a long one.
    """

    def __init__(self) -> None:
        self._pivots = [0.0, 0.0]  # From the neighbour's basis, and from its own.
        self._solves = [0.0, 0.0]

    def begin_pass(self) -> None:
        memory = 4  # So many solves from a neighbour's basis are remembered. More judge more steadily, but lag.
        self._pivots[True] = self._solves[True] = 0
        if self._solves[False] > memory:
            self._pivots[False] *= memory / self._solves[False]
            self._solves[False] = memory

    def record(self, own: bool, pivots: int) -> None:
        self._pivots[own] += pivots
        self._solves[own] += 1

    @property
    def prefers_own(self) -> bool:
        return self._pivots[True] * self._solves[False] <= self._pivots[False] * (self._solves[True] + 0.3)


class _IntegerDive:
    """Finds an integer recourse by a few re-solves of the LP, in a fraction of a branch and bound's time.

    It fixes together the integers whose rounding breaks no row. Failing those, one takes its cheaper side.
    """

    def __init__(self, matrix: Any, integers: Array) -> None:
        self.integers = integers
        self._entries = sparse.coo_array(sparse.csc_array(matrix)[:, integers])

    def run(self, lp: Highs, solution: Array, sides: Bounds, bounds: Bounds) -> Array | None:
        """The LP's solution once its integers are integral and fixed, or None at a dead end. The caller frees them."""
        found: Array | None = solution
        while found is not None:
            values = found[self.integers]
            fractional = np.abs(values - np.round(values)) > 1e-7
            if not fractional.any():
                break
            activity = np.array(lp.core.getSolution().row_value)
            down = self._breach(np.floor(values) - values, activity, sides)
            up = self._breach(np.ceil(values) - values, activity, sides)
            rises = np.where(np.abs(up - down) < 1e-9, values - np.floor(values) > 0.5, up < down)
            breach = np.where(fractional, np.minimum(down, up), np.inf)
            harmless = np.flatnonzero(breach < 1e-7)
            found = self._fixed(lp, harmless, np.floor(values) + rises, bounds) if len(harmless) else None
            if found is None:
                found = self._cheaper_side(lp, np.array([breach.argmin()]), values, bounds)
        return found

    def _cheaper_side(self, lp: Highs, chosen: Array, values: Array, bounds: Bounds) -> Array | None:
        """Try one integer rounded down and rounded up, and leave the LP solved for the cheaper of the two."""
        below = self._fixed(lp, chosen, np.floor(values), bounds)
        value_below = lp.value
        above = self._fixed(lp, chosen, np.ceil(values), bounds)
        if below is None or (above is not None and lp.value < value_below):
            return above
        return self._fixed(lp, chosen, np.floor(values), bounds)

    def _fixed(self, lp: Highs, chosen: Array, targets: Array, bounds: Bounds) -> Array | None:
        """The solution with some more integers fixed. If there is none, they are freed again."""
        columns = self.integers[chosen]
        lp.fix(columns, targets[chosen])
        if lp.run() == "optimal":
            return np.array(lp.core.getSolution().col_value)
        lp.set_bounds(columns, bounds[0][columns], bounds[1][columns])
        return None

    def _breach(self, moves: Array, activity: Array, sides: Bounds) -> Array:
        """By how much the rows would be missed in all, if each integer alone made its move."""
        row, column = self._entries.row, self._entries.col
        moved = activity[row] + self._entries.data * moves[column]
        return np.bincount(column, np.maximum(sides[0][row] - moved, moved - sides[1][row]).clip(0), len(moves))


def _table(bounds: Varying) -> Array:
    """A row for each scenario, or just one if all agree."""
    return bounds.dense() if len(bounds.index) else bounds.base


def _adder(positions: Array, size: int) -> Any:
    """A matrix that adds each entry of a vector to its position."""
    return sparse.csr_array((np.ones(len(positions)), (positions, np.arange(len(positions)))), (size, len(positions)))


def _distance(problem: TwoStageProblem, scenario: int, first: Array) -> tuple[float, Array]:
    """How far a first stage is from those that are feasible for a scenario, and the dual values that prove it."""
    count = problem.first_count
    low, high = problem.first_bounds
    per_unit = 1 / np.sqrt(np.where(np.isfinite(high - low), np.maximum(high - low, 1), 1))
    matrix = problem.matrix.at(scenario)
    lower = problem.lower.at(scenario)
    upper = problem.upper.at(scenario)
    lower[:count] = upper[:count] = first
    lp = CheckedHighs(
        sparse.hstack([matrix, matrix[:, :count], -matrix[:, :count]]),
        problem.row_lower.at(scenario),
        problem.row_upper.at(scenario),
        np.concatenate([lower, np.zeros(2 * count)]),
        np.concatenate([upper, np.full(2 * count, np.inf)]),
    )
    lp.set_costs(np.concatenate([np.zeros(problem.column_count), per_unit, per_unit]))
    status = lp.run()
    if status != "optimal":
        return float(status == "infeasible"), np.zeros(matrix.shape[0])  # No first stage will do, or none is known.
    duals = duality.usable(lp.row_duals(), problem.row_lower.at(scenario), problem.row_upper.at(scenario))[0]
    return lp.bound, duals
