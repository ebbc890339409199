"""The interior-point method as a method of a solver: the whole relaxation in blocks, and a plan by rounding it."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition.backends import exclusions
from decomposition.clock import OutOfTime
from decomposition.interior.blocks import Blocks
from decomposition.interior.lp import InteriorLp, InteriorResult
from decomposition.problem.arrays import Array, Varying
from decomposition.problem.outer_approximation import TANGENTS
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.nearest import nearest_within
from decomposition.solver.method import Declined, Method, Task
from decomposition.workers.workers import Workers


def is_linear(problem: TwoStageProblem) -> bool:
    """Whether a problem has neither quadratic terms nor integers that are still free."""
    return not len(problem.squares) and not (problem.integer & (problem.upper.highest() > problem.lower.lowest())).any()


class InteriorMethod(Method):
    """Solves a linear problem with its dual values. It declines a task that it leaves unproven.

    A first stage with integers is rounded once, and squares have their first tangents, so on such a problem it gives
    only a bound and a plan to go on from.

    Args:
        problem: The problem to solve, whose recourse has no free integers.
        workers: Their local cores work on the blocks.
        forced: Whether it also takes an LP whose blocks are expensive to factorise.
    """

    name = "interior"

    def __init__(self, problem: TwoStageProblem, workers: Workers, forced: bool = True) -> None:
        super().__init__(problem, workers)
        self._forced = forced
        self._linear = problem.with_tangents(problem.squares.grid(TANGENTS, problem.column_count))
        self._blocks: dict[bytes, Blocks] = {}

    def blocks(self, limited: Array) -> Blocks | None:
        """The LP with rows that limit these objectives, if it can be factorised at an acceptable price."""
        key = limited.tobytes()
        if key not in self._blocks:
            self._blocks[key] = Blocks(self._linear, limited)
        blocks = self._blocks[key]
        return blocks if blocks.fits and (self._forced or blocks.is_cheap) else None

    def solve(self, task: Task) -> None:
        blocks = self.blocks(task.goal.limited)
        if blocks is None:
            raise Declined("its blocks are too expensive to factorise")
        relaxed = InteriorLp(blocks, task.goal).solve(task, self.workers.cores)
        task.incumbent.prove(relaxed.bound)
        if relaxed.solution is not None and relaxed.duals is not None:
            self._offer(relaxed, relaxed.duals, task)
        if task.incumbent.is_closed:
            return
        if task.clock.expired:
            raise OutOfTime
        raise Declined("it has left the gap open")

    def _offer(self, relaxed: InteriorResult, duals: Array, task: Task) -> None:
        """Offer the relaxation's solution, after solving again for as long as it is no plan."""
        goal = task.goal
        problem = self.problem
        of_rows, of_limits = np.split(duals, [len(duals) - len(goal.limited)])
        multipliers = np.zeros(len(goal.limits))
        multipliers[goal.limited] = np.maximum(-of_limits, 0)
        solution = relaxed.solution
        linear = self._linear
        while solution is not None and (narrower := self._narrowed(linear, solution, task)) is not None:
            linear = narrower
            solution = InteriorLp(Blocks(linear, goal.limited), goal).solve(task, self.workers.cores).solution
        if solution is not None:
            solution = problem.settle(solution)
            values = problem.probabilities @ problem.outcomes(solution)
            if goal.admits(values, loosely=True):  # Settled squares may have broken a limit.
                # The relaxation's dual values prove the bound, so they fit any solution that closes the gap.
                task.incumbent.offer(solution, goal.value(values), multipliers, of_rows if is_linear(problem) else None)
        task.incumbent.price(multipliers)

    def _narrowed(self, linear: TwoStageProblem, solution: Array, task: Task) -> TwoStageProblem | None:
        """The LP with the integers rounded, or else the smaller flow of each broken pair closed. None for a plan."""
        problem = self.problem
        first = solution[0, : problem.first_count]
        integers = np.flatnonzero(problem.integer[: len(first)])
        if (first[integers] != np.round(first[integers])).any():
            rows = sparse.csr_array(problem.first_matrix), problem.first_row_lower, problem.first_row_upper
            rounded = nearest_within(problem, first, rows, problem.first_bounds, task.clock, integer=True)
            if rounded is None:
                raise Declined("its first stage could not be rounded")
            return linear.with_first_stage(rounded[integers], integers)
        scenarios, broken = np.nonzero(exclusions.broken(problem.exclusive, solution))
        if not len(scenarios):
            return None
        one, other = problem.exclusive[broken].T
        upper = linear.upper.dense()
        upper[scenarios, np.where(solution[scenarios, one] < solution[scenarios, other], one, other)] = 0
        return replace(linear, upper=Varying.of(upper))

    def fork(self, workers: Workers) -> InteriorMethod:
        """A fork shares the blocks, and has its own factors."""
        twin = copy.copy(self)
        twin.workers = workers
        return twin
