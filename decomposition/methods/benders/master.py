"""The Benders master problem: the first stage, a recourse variable θ for each group and objective, and the cut pool."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.checked import CheckedHighs
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock
from decomposition.methods.benders.scenario_cuts import ScenarioCuts
from decomposition.problem import duality
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.recourse.nearest import nearest_within


def cut_rounding(level: float, gradient: Array, at: Array) -> float:
    """What a cut gives away, lest it cut off a plan: far from the origin, its level is a difference of large terms."""
    return 1e-15 * float(abs(level) + np.abs(gradient) @ np.abs(at))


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
    """An optimality cut reads `weights @ values[group] - gradient @ x >= level`, so it is valid in every later solve.

    Every cut stays in the pool. The LP holds only those that were binding lately, and takes others back when they are
    violated. Where the scenarios' own cuts are aggregated afresh, a few `blocks` of groups serve as well as all groups
    would, in a smaller LP. A block's number follows those of the groups, and its values are their mean.
    """

    def __init__(self, problem: TwoStageProblem, masses: Array, cut_counts: list[int]) -> None:
        self.problem, self.masses = problem, masses
        rounds = min(entry_count(problem) // tuning.SUMMING_ENTRIES, tuning.SUMMING_ROUNDS)
        self._summing_rounds = rounds * (sum(cut_counts) > len(masses))
        self.scenario_cuts = ScenarioCuts(problem, cut_counts) if self._summing_rounds else None
        # Groups of similar size, which are dealt to different workers.
        by_size = np.argsort(-np.array(cut_counts), kind="stable")
        self.blocks = np.array_split(by_size, min(tuning.BLOCKS, len(masses))) if self._summing_rounds else []
        within = np.array([np.isin(np.arange(len(masses)), block) * masses for block in self.blocks])
        within = within.reshape(-1, len(masses))
        self._block_shares = within / within.sum(axis=1, keepdims=True).clip(1e-300)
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
        self._fresh, self._weights = 0, np.zeros(objectives)
        self.radius = tuning.FIRST_RADIUS

    def add_cut(self, group: int, weights: Array, level: float, gradient: Array, at: Array) -> None:
        """Add the optimality cut that a group's weighted values are at least `level + gradient @ (x - at)`.

        With weights of zero it is a feasibility cut.
        """
        level, tiny = level - gradient @ at - cut_rounding(level, gradient, at), np.abs(gradient) <= 1e-11
        # Slopes that the LP could not hold give way to the least that they can add.
        level += duality.box_minimum(gradient * tiny, *self.problem.first_bounds, duality.near(at))
        self.pool.append(np.concatenate([[group, level], weights, gradient * ~tiny])[None])

    def add_cuts(self, groups: Array, weights: Array, cuts: Array, at: Array, by_block: bool) -> None:
        """Add some groups' cuts, each a level at `at` and a gradient in the linking columns."""
        table, gradient = np.zeros((len(self.masses), cuts.shape[1])), np.zeros(len(at))
        table[groups], numbers = cuts, groups.tolist()
        for number, block in enumerate(self.blocks if by_block else [], len(self.masses)):
            if np.isin(block, groups).all():
                numbers = [*(group for group in numbers if group not in block), number]
        for number, cut in zip(numbers, self._with_blocks(table)[numbers]):
            gradient[self.problem.linking] = cut[1:]
            self.add_cut(number, weights, cut[0], gradient, at)

    def _with_blocks(self, of_groups: Array) -> Array:
        return np.vstack([of_groups, self._block_shares @ of_groups])

    def ask(self, question: Question) -> None:
        """Set the objective and the limits to a question's."""
        self._weights = question.weights
        self.lp.set_costs(question.weights @ self._objectives)
        self.lp.set_constant(question.constant)
        rows = np.arange(len(question.limits))
        self.lp.set_row_bounds(rows, np.full(len(rows), -np.inf), question.limits)

    def _parts(self, cuts: Array) -> tuple[Array, Array, Array, Array]:
        count = len(self.problem.objectives)
        return cuts[:, 0].astype(int), cuts[:, 1], cuts[:, 2 : 2 + count], cuts[:, 2 + count :]

    def _rows(self, numbers: Array) -> tuple[sparse.csr_array, Array]:
        groups, levels, weights, gradients = self._parts(self.pool.rows[numbers])
        count, of_block = len(self.masses), groups >= len(self.masses)
        shares = (groups[:, None] == np.arange(count)) * 1.0
        shares[of_block] = self._block_shares[groups[of_block] - count]
        values = (shares[:, :, None] * weights[:, None, :]).reshape(len(numbers), count * weights.shape[1])
        return sparse.csr_array(np.hstack([-gradients, values])), levels

    def _load(self, numbers: Array) -> None:
        if not len(numbers):
            return
        self.lp.add_rows(*self._rows(numbers), np.inf)
        self._loaded, self._idle = np.append(self._loaded, numbers), np.append(self._idle, np.zeros(len(numbers), int))

    def _broken(self, solution: Array, slack: float) -> Array:
        """The cuts outside the LP that its solution violates most, a few for each group."""
        groups, levels, weights, gradients = self._parts(self.pool.rows)
        first = self.problem.first_count
        values = self._with_blocks(solution[first:].reshape(len(self.masses), -1))
        violation = levels + gradients @ solution[:first] - (weights * values[groups]).sum(axis=1)
        violation[self._loaded] = 0
        broken = np.flatnonzero(violation > np.where(weights.any(axis=1), slack, 1e-7))
        broken = broken[np.lexsort((-violation[broken], groups[broken]))]
        rank = np.arange(len(broken)) - np.searchsorted(groups[broken], groups[broken])
        return broken[rank < tuning.CUTS_PER_GROUP]

    def _sum_afresh(self, solution: Array, prices: Array, least: float) -> bool:
        """Add the scenarios' best cuts at a solution, if they raise its value by more than `least`."""
        first, weights = solution[: self.problem.first_count], self._weights + prices
        unit = weights.max()
        if self.scenario_cuts is None or (best := self.scenario_cuts.best_at(first, weights / unit)) is None:
            return False
        groups, cuts = best
        values = solution[len(first) :].reshape(len(self.masses), -1)
        rise = self.masses[groups] @ (unit * cuts[:, 0] - values[groups] @ weights)
        if rise <= least:
            return False
        self.add_cuts(groups, weights / unit, cuts, first, by_block=True)
        self._load_fresh()
        return True

    def _load_fresh(self) -> None:
        self._load(np.arange(self._fresh, self.pool.count))
        self._fresh = self.pool.count

    def bound_towards(self, cutoff: float, lower: Array, upper: Array) -> float:
        """A bound within a box, which is rough as soon as it is clear that the cuts do not reach `cutoff`."""
        return self.solve(lower, upper, 0, cutoff, gain=1).bound

    def solve(
        self,
        lower: Array,
        upper: Array,
        slack: float,
        cutoff: float = np.inf,
        reached: float = np.inf,
        gain: float | None = None,
    ) -> MasterSolution:
        """The LP bound within a box. Cuts that are broken by less than `slack` stay in the pool.

        It ends early at `cutoff`. The further below that and below a value that has been `reached`, the rougher it is.
        """
        lp, first = self.lp, self.problem.first_count
        stale = np.flatnonzero(self._idle > tuning.CUT_IDLE_SOLVES)
        if len(stale) > tuning.CUT_IDLE_SHARE * len(self._idle):
            lp.delete_rows(self._fixed_rows + stale)
            self._loaded, self._idle = np.delete(self._loaded, stale), np.delete(self._idle, stale)
        self._load_fresh()
        rounds = self._summing_rounds
        # An unbounded first stage is held within `radius`, and the bound counts only if that does not bind.
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - self.radius)
        high = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + self.radius)
        lp.set_bounds(np.arange(first), low, high)
        boxed = not (np.isfinite(lower).all() and np.isfinite(upper).all())
        while True:
            status = lp.run()
            if status == "infeasible" and boxed and self._feasible_beyond_radius(lower, upper):
                return self.solve(lower, upper, slack, cutoff, reached, gain)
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
            duals = np.array(found.row_dual)
            multipliers = np.maximum(-duals[: len(self.problem.objectives)], 0)
            if bound >= cutoff:
                break
            room, rounds = min(cutoff, reached) - lp.value, rounds - 1
            least = max(slack, (gain or tuning.SUMMING_GAIN) * room if np.isfinite(room) else 0)
            summed = rounds >= 0 and self._sum_afresh(solution, multipliers, least)
            if not (broken := self._broken(solution, least if rounds >= 0 else slack)).size and not summed:
                break
            self._load(broken)
        self._idle = np.where(duals[self._fixed_rows :] != 0, 0, self._idle + 1)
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
        alike = np.flatnonzero((np.abs(cut_weights - weights) < 1e-12).all(axis=1) & (groups < len(self.masses)))
        slopes, (low, high) = gradients[alike], self.problem.first_bounds
        least = (slopes * np.where(slopes > 0, low, np.where(slopes < 0, high, 0))).sum(axis=1)
        floors = np.full(len(self.masses), -np.inf)
        np.maximum.at(floors, groups[alike], levels[alike] + least)
        return floors if np.isfinite(floors).all() else None
