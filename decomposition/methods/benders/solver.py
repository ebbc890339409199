"""The Benders solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from decomposition.clock import Clock
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.benders.method import CutMethod
from decomposition.methods.benders.sampling import SampleHierarchy
from decomposition.methods.solver import Solver
from decomposition.methods.task import Found
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Recourse


def benders_method(
    problem: TwoStageProblem, workers: int | None, scheduler: Any, groups: int | None = None
) -> CutMethod:
    """Branch and cut, guided by samples, with one cut a pass for each cluster of scenarios."""
    return CutMethod(
        Benders.method, Recourse.clustered(problem, workers, scheduler, groups), SampleHierarchy.search, workers
    )


class Benders(Solver):
    """Benders decomposition (the L-shaped method), in one branch-and-cut tree on the first stage.

    It is best for many scenarios, and proves any gap if the recourse is continuous or the first stage all integer.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.
        workers: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a scheduler, in place of local workers.
        groups: How many clusters of scenarios get cuts of their own: 16, or one for each worker if they are more.
    """

    method = "benders"
    _cuts: CutMethod

    def __init__(
        self,
        problem: TwoStageProblem,
        on_progress: Callable[[Progress], None] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        groups: int | None = None,
    ) -> None:
        super().__init__(problem, on_progress)
        self._options = workers, scheduler, groups
        self._cuts = self._method_for(self.problem)

    def _method_for(self, problem: TwoStageProblem) -> CutMethod:
        return benders_method(problem, *self._options)

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        return self._cuts.solve(self._task(question, clock, start, bound))

    @property
    def passes(self) -> int:
        """How often the recourse of all scenarios has been solved for one first stage."""
        return self._cuts.recourse.passes

    def repaired(self, wish: Array, weights: Mapping[str, float], absolute_gap: float, clock: Clock) -> Plan | None:
        """The plan whose first stage is the feasible one nearest to a wish, or None if none is found in time.

        This lets a search by other means, such as an evolutionary one, turn its proposals into plans. The plan is not
        added to `plans`.

        Args:
            wish: A value for each first-stage column, or NaN where any will do.
            weights: The weights under which the recourse is optimised, by objective.
            absolute_gap: How far each scenario's recourse may be from its optimum under these weights.
            clock: When to give up.
        """
        return self._cuts.repaired(self._scaling, wish, weights, absolute_gap, clock)

    def state(self) -> dict[str, Array]:
        """The cuts and the points visited, for a checkpoint."""
        return self._cuts.relaxation.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        """Add the cuts and points of a saved `state`. They are ignored if the scenarios were grouped in another way."""
        self._cuts.relaxation.restore(state)

    def close(self) -> None:
        """Release the workers."""
        self._cuts.close()
        super().close()
