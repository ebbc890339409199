"""Benders decomposition for cases: few, large subproblems, none of which can stand for another."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.cases.passes import CasePasses
from decomposition.cases.search import CaseSearch
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.solver.method import Method, Task
from decomposition.workers.workers import Workers


def is_made_of_cases(problem: TwoStageProblem) -> bool:
    """Whether no scenario can stand for another."""
    return problem.families is not None and len(np.unique(problem.families)) == problem.scenario_count


class CaseMethod(Method):
    """Multi-cut Benders decomposition with elastic subproblems."""

    name = "benders"
    state_name = "cases"

    def __init__(self, problem: TwoStageProblem, workers: Workers) -> None:
        super().__init__(problem, workers)
        self._cases = CasePasses(problem, workers)

    def solve(self, task: Task) -> None:
        # A case that HiGHS cannot solve leaves the gap open, which costs less than repeating a pathway in other units.
        with suppress(NumericalFailure):
            CaseSearch(self._cases, task).run()

    @property
    def passes(self) -> int:
        return self._cases.passes

    def state(self) -> dict[str, Array]:
        return self._cases.master.pool.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._cases.master.pool.restore(state)

    def close(self) -> None:
        self._cases.residents.close()
