"""What a solver asks of a method. All values and weights here are those of the scaled problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal
from decomposition.problem.two_stage import ProblemError, TwoStageProblem
from decomposition.solver.incumbent import Incumbent
from decomposition.workers.workers import Workers


def _ignore(_bound: float, _best: float) -> None:
    """Shows no progress."""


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
    report: Callable[[float, float], None] = _ignore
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
