"""The master problem: the first stage, a value variable for each group and objective, and the cuts on those."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.checked import CheckedHighs
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock
from decomposition.problem import duality
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.nearest import nearest_within


class GrowingTable:
    """A table that rows are appended to."""

    def __init__(self, width: int) -> None:
        self._store, self.count = np.empty((64, width)), 0

    @property
    def rows(self) -> Array:
        return self._store[: self.count]

    def append(self, rows: Array) -> None:
        while self.count + len(rows) > len(self._store):
            self._store = np.vstack([self._store, np.empty_like(self._store)])
        self._store[self.count : self.count + len(rows)] = rows
        self.count += len(rows)


@dataclass(frozen=True)
class MasterSolution:
    """`bound` is infinite if the master is infeasible. `point` is None then, and while the cuts bound nothing."""

    bound: float
    point: Array | None = None
    multipliers: Array | None = None


class Master:
    """A cut reads `weights @ values[group] - gradient @ x >= level`, so it holds whatever is asked later.

    Every cut stays in the pool. The LP holds only those that were binding lately, and takes others back when they
    are broken.
    """

    def __init__(self, problem: TwoStageProblem, masses: Array) -> None:
        self.problem, self.masses = problem, masses
        first, objectives = problem.first_count, len(problem.objectives)
        self.pool = GrowingTable(2 + objectives + first)
        self._objectives = np.hstack([problem.first_costs, np.kron(masses, np.eye(objectives))])
        values = self._objectives.shape[1] - first
        free = np.full(objectives, np.inf)
        rows = sparse.hstack([problem.first_matrix, sparse.csr_array((problem.first_matrix.shape[0], values))])
        self.lp = CheckedHighs(
            sparse.vstack([sparse.csr_array(self._objectives), rows]),
            np.concatenate([-free, problem.first_row_lower]),
            np.concatenate([free, problem.first_row_upper]),
            np.concatenate([problem.first_bounds[0], np.full(values, -np.inf)]),
            np.concatenate([problem.first_bounds[1], np.full(values, np.inf)]),
            presolve="off",
            simplex_dual_edge_weight_strategy=1,
        )
        self._fixed_rows = self.lp.row_count
        self._loaded, self._idle = np.empty(0, dtype=int), np.empty(0, dtype=int)
        self._fresh = 0
        self.radius = tuning.FIRST_RADIUS

    def add_cut(self, group: int, weights: Array, level: float, gradient: Array, at: Array) -> None:
        """Add the optimality cut that a group's weighted values are at least `level + gradient @ (x - at)`.

        With weights of zero it is a feasibility cut.
        """
        level, tiny = level - gradient @ at, np.abs(gradient) <= 1e-11
        # Slopes that the LP could not hold give way to the least that they can add.
        level += duality.box_minimum(gradient * tiny, *self.problem.first_bounds, duality.near(at))
        self.pool.append(np.concatenate([[group, level], weights, gradient * ~tiny])[None])

    def ask(self, question: Question) -> None:
        """Set the objective and the limits to a question's."""
        self.lp.set_costs(question.weights @ self._objectives)
        self.lp.set_constant(question.constant)
        rows = np.arange(len(question.limits))
        self.lp.set_row_bounds(rows, np.full(len(rows), -np.inf), question.limits)

    def _parts(self, cuts: Array) -> tuple[Array, Array, Array, Array]:
        count = len(self.problem.objectives)
        return cuts[:, 0].astype(int), cuts[:, 1], cuts[:, 2 : 2 + count], cuts[:, 2 + count :]

    def _rows(self, numbers: Array) -> tuple[sparse.csr_array, Array]:
        groups, levels, weights, gradients = self._parts(self.pool.rows[numbers])
        count = weights.shape[1]
        rows = np.zeros((len(numbers), self.lp.column_count))
        rows[:, : self.problem.first_count] = -gradients
        np.put_along_axis(rows, self.problem.first_count + groups[:, None] * count + np.arange(count), weights, axis=1)
        return sparse.csr_array(rows), levels

    def _load(self, numbers: Array) -> None:
        self.lp.add_rows(*self._rows(numbers), np.inf)
        self._loaded, self._idle = np.append(self._loaded, numbers), np.append(self._idle, np.zeros(len(numbers), int))

    def _broken(self, solution: Array, slack: float) -> Array:
        """The cuts outside the LP that its solution breaks most, a few for each group."""
        groups, levels, weights, gradients = self._parts(self.pool.rows)
        first = self.problem.first_count
        values = solution[first:].reshape(len(self.masses), -1)
        violation = levels + gradients @ solution[:first] - (weights * values[groups]).sum(axis=1)
        violation[self._loaded] = 0
        broken = np.flatnonzero(violation > np.where(weights.any(axis=1), slack, 1e-7))
        broken = broken[np.lexsort((-violation[broken], groups[broken]))]
        rank = np.arange(len(broken)) - np.searchsorted(groups[broken], groups[broken])
        return broken[rank < tuning.CUTS_PER_GROUP]

    def solve(self, lower: Array, upper: Array, slack: float, cutoff: float = np.inf) -> MasterSolution:
        """The LP bound within a box. Cuts that are broken by less than `slack` stay in the pool."""
        lp, first = self.lp, self.problem.first_count
        stale = np.flatnonzero(self._idle > tuning.CUT_IDLE_SOLVES)
        if len(stale) > tuning.CUT_IDLE_SHARE * len(self._idle):
            lp.delete_rows(self._fixed_rows + stale)
            self._loaded, self._idle = np.delete(self._loaded, stale), np.delete(self._idle, stale)
        self._load(np.arange(self._fresh, self.pool.count))
        self._fresh = self.pool.count
        # An unbounded first stage is held within `radius`, and the bound counts only if that does not bind.
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - self.radius)
        high = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + self.radius)
        lp.set_bounds(np.arange(first), low, high)
        boxed = not (np.isfinite(lower).all() and np.isfinite(upper).all())
        while True:
            status = lp.run()
            if status == "infeasible" and boxed and self._feasible_beyond_radius(lower, upper):
                return self.solve(lower, upper, slack, cutoff)
            if status == "infeasible":
                return MasterSolution(np.inf)
            if status == "failed":
                raise NumericalFailure("HiGHS could not solve the master problem")
            if status != "optimal":
                if not (outside := np.setdiff1d(np.arange(self.pool.count), self._loaded)).size:
                    return MasterSolution(-np.inf)
                self._load(outside[-tuning.CUTS_PER_GROUP_IF_UNBOUNDED * len(self.masses) :])
                continue
            found = lp.core.getSolution()
            solution, reduced = np.array(found.col_value), np.array(found.col_dual[:first])
            held = ((reduced > 1e-10) & ~np.isfinite(lower)) | ((reduced < -1e-10) & ~np.isfinite(upper))
            bound = -np.inf if held.any() else lp.bound
            if bound >= cutoff or not (broken := self._broken(solution, slack)).size:
                break
            self._load(broken)
        duals = np.array(found.row_dual)
        self._idle = np.where(duals[self._fixed_rows :] != 0, 0, self._idle + 1)
        multipliers = np.maximum(-duals[: len(self.problem.objectives)], 0)
        return MasterSolution(bound, solution[:first].clip(lower, upper), multipliers)

    def _feasible_beyond_radius(self, lower: Array, upper: Array) -> bool:
        self.lp.set_bounds(np.arange(len(lower)), lower, upper)
        if self.lp.run() == "infeasible":
            return False
        if self.radius > tuning.RADIUS_MOST:
            raise NumericalFailure("the master problem is feasible only at an extreme first stage")
        self.radius *= tuning.RADIUS_INFEASIBLE_GROWTH
        return True

    def feasible_set(self) -> tuple[sparse.csr_array, Array, Array]:
        """The first stage's own rows and the feasibility cuts, with their lower and upper bounds."""
        problem = self.problem
        cuts, levels = self._rows(np.flatnonzero(~self._parts(self.pool.rows)[2].any(axis=1)))
        return (
            sparse.vstack([problem.first_matrix, cuts[:, : problem.first_count]], format="csr"),
            np.concatenate([problem.first_row_lower, levels]),
            np.concatenate([problem.first_row_upper, np.full(len(levels), np.inf)]),
        )

    def nearest(self, target: Array, lower: Array, upper: Array, clock: Clock, integer: bool = False) -> Array | None:
        """The first stage within a box that is closest to a target and is not known to be infeasible."""
        return nearest_within(self.problem, target, self.feasible_set(), (lower, upper), clock, integer)

    def floors(self, weights: Array) -> Array | None:
        """A lower bound on each group's weighted recourse over all first stages, from the cuts with these weights."""
        groups, levels, cut_weights, gradients = self._parts(self.pool.rows)
        alike = np.flatnonzero((np.abs(cut_weights - weights) < 1e-12).all(axis=1))
        slopes, (low, high) = gradients[alike], self.problem.first_bounds
        least = (slopes * np.where(slopes > 0, low, np.where(slopes < 0, high, 0))).sum(axis=1)
        floors = np.full(len(self.masses), -np.inf)
        np.maximum.at(floors, groups[alike], levels[alike] + least)
        return floors if np.isfinite(floors).all() else None
