"""Choosing a method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from decomposition.clock import Clock
from decomposition.methods.benders import Benders
from decomposition.methods.extensive import Extensive
from decomposition.methods.first_order import FirstOrder
from decomposition.methods.hedging import Hedging
from decomposition.methods.solver import Found, Plan, Progress, Solver
from decomposition.problem.question import Question
from decomposition.problem.two_stage import ProblemError, TwoStageProblem

METHODS = ("auto", "extensive", "benders", "hedging")
_SMALL, _TRACTABLE = 25_000, 400_000
_WIDE, _FEW = 200, 50


def make_solver(
    problem: TwoStageProblem,
    method: str = "auto",
    on_progress: Callable[[Progress], None] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    name: str = "highs",
) -> Solver:
    """A solver by the name of its method. `auto` takes the extensive form for small problems, and decomposes others."""
    if method not in METHODS:
        raise ProblemError(f"There is no method '{method}'; choose from {', '.join(METHODS)}.")
    if name != "highs" and method not in ("auto", "extensive"):
        raise ProblemError(f"Only the extensive form can use the solver '{name}'.")
    local = method == "auto" and scheduler is None
    if method == "extensive" or name != "highs" or (local and _is_small(problem)):
        return Extensive(problem, on_progress, name=name)
    if local and _is_wide(problem):
        large = _entries(problem) > _TRACTABLE / 2 and not _is_staircase(problem)
        return FirstOrder(problem, on_progress, workers) if large else Extensive(problem, on_progress)
    kind = {"benders": Benders, "hedging": Hedging, "auto": _Decomposing}[method]
    if method == "auto" and _has_weak_relaxation(problem):
        kind = _Hedged
    return kind(problem, on_progress, workers=workers, scheduler=scheduler)


def _entries(problem: TwoStageProblem) -> int:
    return problem.scenario_count * len(problem.matrix.row)


def _is_small(problem: TwoStageProblem) -> bool:
    if problem.scenario_count == 1:
        return True
    if problem.integer_recourse:
        return problem.scenario_count < 10 and _entries(problem) < _SMALL
    return _entries(problem) < _SMALL


def _is_wide(problem: TwoStageProblem) -> bool:
    """Cutting planes converge slowly in many continuous dimensions."""
    wide = (~problem.integer[problem.linking]).sum() > _WIDE
    return wide and not problem.integer_recourse and _entries(problem) < 10 * _TRACTABLE


def _is_staircase(problem: TwoStageProblem) -> bool:
    """Whether each scenario sees its own few first-stage columns, as linked periods do. That suits the simplex."""
    linking = problem.matrix.data.entries(np.flatnonzero(problem.matrix.column < problem.first_count))
    return bool(np.count_nonzero(linking.at(0)) < 0.5 * len(linking.base))


def _has_weak_relaxation(problem: TwoStageProblem) -> bool:
    """The relaxation that guides Benders is blind to minimum powers, and few scenarios do not average them out."""
    return problem.scenario_count <= _FEW and any((table >= problem.first_count).any() for table in problem.modes)


class _Decomposing(Benders):
    """Benders, which hands a gap that it cannot close to the extensive form if that is of a tractable size."""

    _extensive: Extensive | None = None

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        found = super()._solve(question, clock, start, bound)
        if found.status != "stalled" or _entries(self.problem) > (_SMALL if question.soft_limits else _TRACTABLE):
            return found
        if found.solution is not None and (start is None or found.solution is not start.solution):
            start = self._plan_of(found, question)
        self._extensive = self._extensive or Extensive(self.problem)
        self._extensive.report = self.report  # type: ignore[method-assign]
        return self._extensive._solve(question, clock, start, max(bound, found.bound))


class _Hedged(_Decomposing, Hedging):
    """Hedging, with the same way out."""
