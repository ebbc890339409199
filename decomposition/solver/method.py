"""What a solver asks of a method, and the incumbent that it gets back. All numbers are those of the scaled problem."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from decomposition.backends.program import Report, no_report
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal
from decomposition.problem.two_stage import ProblemError, TwoStageProblem
from decomposition.workers.workers import Workers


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


@dataclass(frozen=True)
class Task:
    """One solve, as a method gets it.

    Attributes:
        incumbent: The goal, with the best solution and bound so far. The method improves them in place.
        clock: When to stop.
        report: Takes a bound and the best value whenever there is progress to show.
        latest: The incumbent's solution at the start, or else the solver's newest, which may break the limits.
    """

    incumbent: Incumbent
    clock: Clock
    report: Report = no_report
    latest: Array | None = None

    @property
    def goal(self) -> Goal:
        """What to minimise, under which limits and to which gap."""
        return self.incumbent.goal

    def show(self) -> None:
        """Report the incumbent's bound and value."""
        self.report(self.incumbent.bound, self.incumbent.value)


class Declined(Exception):
    """A method leaves a task to the next one in its `Chain`, and `for_good` all later tasks too."""

    def __init__(self, reason: str, for_good: bool = False) -> None:
        super().__init__(reason)
        self.for_good = for_good


class Method(ABC):
    """A way to solve one problem for many goals. A new one needs a `name` and `solve`; the rest is optional.

    The solver scales the problem before the method sees it, and checks every solution and bound afterwards.

    Args:
        problem: The problem to solve.
        workers: For any work that is parallel.

    Attributes:
        name: What `Solver.method` shows, and the name under which `register_method` offers it.
        passes: How often it has solved the recourse of all scenarios for one first stage.
        only_drafts: Whether its solutions are mere candidates. They are then not retried, and its bounds are not kept.
    """

    name: str
    only_drafts = False

    def __init__(self, problem: TwoStageProblem, workers: Workers) -> None:
        self.problem = problem
        self.workers = workers

    @abstractmethod
    def solve(self, task: Task) -> None:
        """Offer solutions to the task's incumbent and prove bounds, until its gap is closed or nothing more helps.

        An infinite bound says that the goal is infeasible. What was found counts even if one of these is raised.

        Raises:
            OutOfTime: If the clock has ended the work.
            Unbounded: If the objective seems to have no lower bound. The solver looks for the ray.
            NumericalFailure: If the gap should have closed. The solver tries again with other scaling.
            Declined: To let the next method in a `Chain` take over.
        """

    @property
    def passes(self) -> int:
        return 0

    @property
    def in_charge(self) -> Method:
        """The method that gets the next task first: this one, unless it only hands tasks on."""
        return self

    @property
    def state_name(self) -> str:
        """What a checkpoint calls its `state`."""
        return self.name

    def state(self) -> dict[str, Array]:
        """What a checkpoint should keep beside the plans, such as cuts."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:  # noqa: B027
        """Go on from a `state` that a method of this kind had on the same problem."""

    def fork(self, workers: Workers) -> Method | None:
        """A method for another thread, if this one keeps only one core busy."""
        return None

    def follow(self, other: Method) -> None:  # noqa: B027
        """Take whatever helps from a method on the same problem, such as a fork that has finished."""

    def completed(self, solution: Array, weights: Array, clock: Clock) -> Array | None:
        """The best solution with the integer values of a similar problem's, if the method can start from one."""
        return None

    def repaired(self, target: Array, weights: Array, absolute_gap: float, clock: Clock) -> Array | None:
        """The solution whose first stage is the feasible one nearest to a target, or None if none is found."""
        raise ProblemError(f"The method '{self.name}' cannot repair a first stage. Use Benders decomposition.")

    def known_bound(self, goal: Goal, slack: float, clock: Clock) -> tuple[float, Array] | None:
        """A bound from what is known already, up to `slack` below the best such, and its limits' multipliers."""
        return None

    def close(self) -> None:  # noqa: B027
        """Free what it holds on the workers."""


MakeMethod = Callable[[TwoStageProblem, Workers], Method]
