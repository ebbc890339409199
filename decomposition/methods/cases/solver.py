"""The solver for cases."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.cases.search import CaseSearch
from decomposition.methods.cases.visits import CasePasses
from decomposition.methods.extensive_method import ExtensiveMethod
from decomposition.methods.solver import Solver
from decomposition.methods.task import Found, Task
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.recourse.evaluation import Unbounded

_log = logging.getLogger(__name__)


def is_made_of_cases(problem: TwoStageProblem) -> bool:
    """Whether no scenario can stand for another."""
    return problem.families is not None and len(np.unique(problem.families)) == problem.scenario_count


class CaseBenders(Solver):
    """Multi-cut Benders decomposition with elastic subproblems. A gap that stalls goes to the extensive form.

    The arguments are those of `Benders`.
    """

    method, _state_name = "benders", "cases"

    def __init__(
        self,
        problem: TwoStageProblem,
        on_progress: Callable[[Progress], None] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
    ) -> None:
        super().__init__(problem, on_progress)
        self._distinct, self._twins = _distinct(self.problem)
        merged = self.problem.take(self._distinct, np.bincount(self._twins, self.problem.probabilities))
        self._visits, self._losses = CasePasses(merged, workers, scheduler), np.zeros(len(problem.objectives))
        self._extensive: ExtensiveMethod | None = None

    @property
    def passes(self) -> int:
        """How often the cases have been solved for one first stage."""
        return self._visits.passes

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        task = self._task(question, clock, start, bound)
        found = self._searched(task)
        largest = tuning.SMALL_ENTRIES if question.soft_limits else tuning.CASE_TRACTABLE_ENTRIES
        if found.status != "stalled" or (entry_count(self.problem) > largest and found.solution is not None):
            return found
        if found.solution is not None and (start is None or found.solution is not start.solution):
            start = task.keep(found) or start
        _log.info("Multi-cut Benders decomposition has stalled. Going on with the extensive form.")
        self._extensive = self._extensive or ExtensiveMethod(self.problem)
        return self._extensive.solve(replace(task, start=start, bound=max(bound, found.bound)))

    def _searched(self, task: Task) -> Found:
        search, status = CaseSearch(self._visits, task, self._losses), "stalled"
        try:
            if (start := task.start) is not None and not self._visits.has_planned(start.first):
                recourses = np.array(start.solution)
                recourses[:, : self.problem.first_count] = 0
                search.begin_at(start.first, self.problem.outcomes(recourses)[self._distinct])
            search.run()
        except OutOfTime:
            status = task.clock.reason if task.clock.expired else status
        except Unbounded:
            status = "unbounded"
        except NumericalFailure:
            pass
        is_new = search.solution is not None and (task.start is None or search.solution is not task.start.solution)
        solution = search.solution[self._twins] if is_new and search.solution is not None else search.solution
        if solution is None:
            return Found("infeasible") if search.bound == np.inf else Found(status, search.bound)
        status = "optimal" if search.is_closed and status != "unbounded" else status
        return Found(status, search.bound, solution, task.question.weights + search.prices)

    def state(self) -> dict[str, Array]:
        """The cuts, for a checkpoint."""
        return self._visits.master.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        """Add the cuts of a saved `state`."""
        self._visits.master.restore(state)

    def close(self) -> None:
        """Release the workers."""
        self._visits.close()
        super().close()


def _distinct(problem: TwoStageProblem) -> tuple[Array, Array]:
    """One of each set of equal cases, as are the years before futures part; and each case's number among those."""
    vectors = (problem.lower, problem.upper, problem.row_lower, problem.row_upper, problem.matrix.data, *problem.costs)
    table = np.hstack([problem.constants, *(vector.values for vector in vectors)])
    firsts: dict[bytes, int] = {}
    equal = [firsts.setdefault(row.tobytes(), case) for case, row in enumerate(table)]
    return np.unique(equal, return_inverse=True)
