"""The master problem of cases. Its cuts are sparse, as each case depends on few of the first-stage columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.checked import CheckedHighs
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.benders.master import cut_rounding
from decomposition.problem import duality
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem

Box = tuple[Array, Array]


@dataclass(frozen=True)
class Proposal:
    """A bound, which is infinite if nothing is feasible; a first stage; each case's objectives; the limits' prices."""

    bound: float
    first: Array
    values: Array
    prices: Array


class CaseMaster:
    """The first stage, and a value for each case and objective. The LP holds the cuts that have been binding lately."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem, count = problem, len(problem.objectives)
        self._objectives = np.hstack([problem.first_costs, np.kron(problem.probabilities, np.eye(count))])
        self._width, free = self._objectives.shape[1], np.full(count, np.inf)
        own = sparse.hstack(
            [problem.first_matrix, sparse.csr_array((len(problem.first_row_lower), count * problem.scenario_count))]
        )
        self._rows = sparse.csr_array(sparse.vstack([sparse.csr_array(self._objectives), own]))
        self._sides = np.append(-free, problem.first_row_lower), np.append(free, problem.first_row_upper)
        self._lp = CheckedHighs(self._rows, *self._sides, *self._widened(problem.first_bounds), presolve="off")
        self._cuts, self._levels = sparse.csr_array((0, self._width)), np.empty(0)
        self._fresh: list[tuple[Array, Array, float]] = []
        self._loaded, self._idle = np.empty(0, dtype=int), np.empty(0, dtype=int)

    def _widened(self, box: Box) -> Box:
        free = np.full(self._width - len(box[0]), np.inf)
        return np.append(box[0], -free), np.append(box[1], free)

    def add_cut(self, case: int, weights: Array, level: float, columns: Array, gradient: Array, at: Array) -> None:
        """The case's weighted values are at least `level + gradient @ (x[columns] - at)`."""
        level, tiny = level - gradient @ at - cut_rounding(level, gradient, at), np.abs(gradient) <= 1e-11
        low, high = (side[columns] for side in self.problem.first_bounds)
        level += duality.box_minimum(gradient * tiny, low, high, duality.near(at))
        own = self.problem.first_count + case * len(weights) + np.arange(len(weights))
        entries, unit = np.append(-gradient * ~tiny, weights), weights.max() or 1.0
        self._fresh.append((np.append(columns, own)[entries != 0], entries[entries != 0] / unit, level / unit))

    def _take_fresh(self) -> Array:
        """The numbers of the cuts that have just joined the pool."""
        before, fresh = len(self._levels), self._fresh
        if fresh:
            columns, entries, levels = zip(*fresh)
            starts = np.cumsum([0, *map(len, columns)])
            rows = sparse.csr_array(
                (np.concatenate(entries), np.concatenate(columns), starts), (len(fresh), self._width)
            )
            self._cuts, self._levels = (
                sparse.csr_array(sparse.vstack([self._cuts, rows])),
                np.append(self._levels, levels),
            )
            self._fresh = []
        return np.arange(before, len(self._levels))

    def _load(self, numbers: Array) -> None:
        self._lp.add_rows(self._cuts[numbers], self._levels[numbers], np.inf)
        self._loaded, self._idle = np.append(self._loaded, numbers), np.append(self._idle, 0 * numbers)

    def _broken(self, point: Array, slack: float) -> Array:
        """Cuts of the pool that a point breaks, of which the worst few for each case."""
        violation = self._levels - self._cuts @ point
        violation[self._loaded] = 0
        broken = np.flatnonzero(violation > max(slack, 1e-7))
        cases = self._cuts.indices[self._cuts.indptr[broken + 1] - 1] - self.problem.first_count
        order = np.lexsort((-violation[broken], cases := cases // len(self.problem.objectives)))
        rank = np.arange(len(order)) - np.searchsorted(cases[order], cases[order])
        return broken[order[rank < tuning.CUTS_PER_GROUP]]

    def _ask(self, model: CheckedHighs, question: Question) -> None:
        rows = np.arange(len(question.limits))
        model.set_costs(question.weights @ self._objectives)
        model.set_constant(question.constant)
        model.set_row_bounds(rows, np.full(len(rows), -np.inf), question.limits)

    def relaxed(self, question: Question, box: Box, centre: Array, slack: float, clock: Clock) -> Proposal:
        """The LP within a box. While that is unbounded, it stays near the `centre` and proves nothing."""
        lp, fixed, first = self._lp, self._rows.shape[0], self.problem.first_count
        if len(stale := np.flatnonzero(self._idle > tuning.CASE_CUT_IDLE_SOLVES)) > tuning.CUT_IDLE_SHARE * len(
            self._idle
        ):
            lp.delete_rows(fixed + stale)
            self._loaded, self._idle = np.delete(self._loaded, stale), np.delete(self._idle, stale)
        self._load(self._take_fresh())
        self._ask(lp, question)
        lp.set_bounds(np.arange(first), *box)
        is_boxed = False
        while True:
            status = lp.run(clock)
            if status == "infeasible" and not is_boxed:
                return Proposal(np.inf, centre, np.empty(0), 0 * question.weights)
            if status == "stopped":
                raise OutOfTime
            if status == "optimal":
                if not len(more := self._broken(np.array(lp.core.getSolution().col_value), slack)):
                    break
            elif not len(more := np.setdiff1d(np.arange(len(self._levels)), self._loaded)):
                if is_boxed:
                    raise NumericalFailure("HiGHS could not solve the master problem")
                is_boxed, radius = True, tuning.FIRST_RADIUS + tuning.RADIUS_GROWTH * np.abs(centre)
                near = (np.where(np.isfinite(side), side, centre + sign * radius) for side, sign in zip(box, (-1, 1)))
                lp.set_bounds(np.arange(first), *near)
            self._load(more)
        duals = lp.row_duals()
        self._idle = np.where(duals[fixed:] != 0, 0, self._idle + 1)
        point, prices = np.array(lp.core.getSolution().col_value), np.maximum(-duals[: len(question.limits)], 0)
        values = point[first:].reshape(self.problem.scenario_count, -1)
        return Proposal(-np.inf if is_boxed else lp.bound, point[:first].clip(*box), values, prices)

    def integral(self, question: Question, tolerance: float, cutoff: float, clock: Clock) -> tuple[float, Array | None]:
        """A bound with the first stage's integers, and a first stage within `tolerance` of it or below the `cutoff`."""
        problem, first = self.problem, self.problem.first_count
        self._load(self._take_fresh())
        for rounds_left in range(tuning.CASE_MASTER_ROUNDS - 1, -1, -1):
            sides = (
                np.append(self._sides[0], self._levels[self._loaded]),
                np.append(self._sides[1], self._loaded + np.inf),
            )
            rows = sparse.vstack([self._rows, self._cuts[self._loaded]])
            model = CheckedHighs(rows, *sides, *self._widened(problem.first_bounds), **tuning.SMALL_MIP_OPTIONS)
            model.set_integer(np.flatnonzero(problem.integer[:first]))
            model.set(mip_rel_gap=0.0, mip_abs_gap=tolerance)
            self._ask(model, question)
            status = model.run(clock, lambda bound, _: bound >= cutoff)
            if status == "infeasible":
                return np.inf, None
            if status in ("failed", "unbounded"):
                raise NumericalFailure("HiGHS could not solve the master problem")
            if (point := model.solution()) is None or model.bound >= cutoff or clock.expired:
                return model.bound, None
            self._load(broken := self._broken(point, tolerance))
            if not (len(broken) and rounds_left):
                return model.bound, np.where(problem.integer[:first], np.round(point[:first]), point[:first])
        return -np.inf, None

    def state(self) -> dict[str, Array]:
        self._load(self._take_fresh())
        cuts = self._cuts
        return {"entries": cuts.data, "columns": cuts.indices, "starts": cuts.indptr, "levels": self._levels}

    def restore(self, state: Mapping[str, Array]) -> None:
        for start, stop, level in zip(state["starts"], state["starts"][1:], state["levels"]):
            self._fresh.append((state["columns"][start:stop], state["entries"][start:stop], level))
