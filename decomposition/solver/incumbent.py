"""The best solution and the best dual bound of one solve."""

from __future__ import annotations

import math

import numpy as np

from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal


class Incumbent:
    """All that the methods have found for a goal. It is valid at any time, so they may be stopped or take turns.

    Only `offer` changes the solution, and only `prove` the bound.

    Args:
        goal: What is minimised.
        solution: A feasible solution to start from, with a row for each scenario.
        value: Its value.
    """

    def __init__(self, goal: Goal, solution: Array | None = None, value: float = math.inf) -> None:
        self.goal = goal
        self._solution = solution
        self._value = value
        self._duals: Array | None = None
        self._multipliers = np.zeros(len(goal.weights))
        self._bound = -math.inf
        self._local_bound = -math.inf

    @property
    def solution(self) -> Array | None:
        """The best feasible solution, with a row for each scenario, or None."""
        return self._solution

    @property
    def value(self) -> float:
        """The solution's value, or infinity."""
        return self._value

    @property
    def duals(self) -> Array | None:
        """The dual values of the extensive form's rows, if they came with the solution."""
        return self._duals

    @property
    def multipliers(self) -> Array:
        """The Lagrange multipliers of the limits, near the solution."""
        return self._multipliers

    @property
    def bound(self) -> float:
        """No feasible solution lies below this. It is infinite if there is none."""
        return self._bound

    @property
    def local_bound(self) -> float:
        """The bound, or a higher one that holds only near the solution."""
        return max(self._bound, self._local_bound)

    @property
    def is_closed(self) -> bool:
        """Whether the requested gap, or infeasibility, is proven."""
        return self._bound == math.inf or self.is_proven_by(self.local_bound)

    def is_proven_by(self, bound: float) -> bool:
        """Whether a bound would close the gap."""
        return self.goal.tolerance_near(self._multipliers).closed(self._value, bound)

    def tolerance(self, value: float) -> float:
        """The absolute gap that the goal allows at a value. An infinite value counts as zero."""
        return self.goal.tolerance_near(self._multipliers).at(value if math.isfinite(value) else 0)

    def cutoff(self) -> float:
        """The bound from which nothing can beat the solution by more than the gap, with a margin for rounding."""
        return self._value - 0.999 * self.tolerance(self._value)

    def offer(
        self, solution: Array | None, value: float, multipliers: Array | None = None, duals: Array | None = None
    ) -> bool:
        """Keep a feasible solution if it is the best so far, and say whether it is.

        Args:
            solution: All columns, with a row for each scenario. None is never kept.
            value: Its value under the goal.
            multipliers: The Lagrange multipliers of the limits that it was found with, if they are known.
            duals: The dual values of the extensive form's rows, under the goal's weights plus those multipliers.
        """
        if solution is None or not value < self._value:
            return False
        self._solution = solution
        self._value = value
        self._duals = duals
        if multipliers is not None:
            self._multipliers = multipliers
        return True

    def prove(self, bound: float, locally: bool = False) -> None:
        """Take a dual bound if it is the highest so far. One that holds only `locally` serves no later solve."""
        if locally:
            self._local_bound = max(self._local_bound, bound)
        else:
            self._bound = max(self._bound, bound)

    def price(self, multipliers: Array | None) -> None:
        """Take better Lagrange multipliers for the limits, unless the dual values belong to the present ones."""
        if multipliers is not None and self._duals is None:
            self._multipliers = multipliers
