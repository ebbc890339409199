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
        self._integers = np.flatnonzero(problem.integer[: problem.first_count] & np.less(*problem.first_bounds))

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
        lp = InteriorLp(blocks, task.goal)
        relaxed = (lp.estimate if len(self._integers) else lp.solve)(task, self.workers.cores)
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
        solution = self._plan_near(relaxed.solution, task)
        if solution is not None:
            solution = problem.settle(solution)
            values = problem.probabilities @ problem.outcomes(solution)
            if goal.admits(values, loosely=True):  # Settled squares may have broken a limit.
                # The relaxation's dual values prove the bound, so they fit any solution that closes the gap.
                task.incumbent.offer(solution, goal.value(values), multipliers, of_rows if is_linear(problem) else None)
        task.incumbent.price(multipliers)

    def _plan_near(self, solution: Array | None, task: Task) -> Array | None:
        """Solve again with the integers rounded, and then with the smaller flows closed until no pair is broken."""
        problem = self.problem
        linear = self._linear
        is_rounded = len(self._integers) > 0

        def solved(untangle: bool) -> Array | None:
            lp = InteriorLp(Blocks(linear, task.goal.limited), task.goal)
            return lp.solve(task, self.workers.cores, untangle).solution

        if solution is not None and is_rounded:
            rows = sparse.csr_array(problem.first_matrix), problem.first_row_lower, problem.first_row_upper
            first = solution[0, : problem.first_count]
            rounded = nearest_within(problem, first, rows, problem.first_bounds, task.clock, integer=True)
            if rounded is None:
                raise Declined("its first stage could not be rounded")
            linear = linear.with_first_stage(rounded[self._integers], self._integers)
            solution = solved(untangle=not len(problem.exclusive))
        while solution is not None and (is_broken := exclusions.broken(problem.exclusive, solution)).any():
            # A rounded plan is not the optimum anyway, so one solve with every pair decided will do.
            scenarios, pairs = np.nonzero(is_broken | is_rounded)
            one, other = problem.exclusive[pairs].T
            upper = linear.upper.dense()
            upper[scenarios, np.where(solution[scenarios, one] < solution[scenarios, other], one, other)] = 0
            linear = replace(linear, upper=Varying.of(upper))
            solution = solved(untangle=True)
        return solution

    def fork(self, workers: Workers) -> InteriorMethod:
        """A fork shares the blocks, and has its own factors."""
        twin = copy.copy(self)
        twin.workers = workers
        return twin
