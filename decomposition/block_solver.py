"""Chooses and runs a solver for a block-structured problem, and maps solutions and duals back to that problem."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from decomposition import tuning
from decomposition.clock import Clock
from decomposition.methods import auto
from decomposition.methods.answers import Answer, Plan, Progress
from decomposition.methods.benders.prices import mixed_duals
from decomposition.methods.extensive import Extensive
from decomposition.methods.linear import LinearSolver
from decomposition.methods.solver import Solver
from decomposition.problem.arrays import Array
from decomposition.problem.blocks import BlockProblem
from decomposition.problem.question import Tolerance
from decomposition.problem.separation import Separation, TooUnlike
from decomposition.problem.two_stage import ProblemError

METHODS = (*auto.METHODS, "interior")
_NUMBER = (int, float, np.number)
_log = logging.getLogger(__name__)


def check_options(method: str, gap: float, workers: int | None, time_limit: float | Clock | None) -> None:
    """Raise a `ProblemError` for an argument that `solve` and its relatives cannot take."""
    if method not in METHODS:
        raise ProblemError(f"There is no method '{method}'; choose from {', '.join(METHODS)}.")
    if not (isinstance(gap, _NUMBER) and 0 <= gap < 1):
        raise ProblemError(f"The gap is a share from 0 to below 1, such as 1e-4, not {gap!r}.")
    if workers is not None and not (isinstance(workers, int | np.integer) and workers >= 1):
        raise ProblemError(f"workers must be an integer of at least 1, not {workers!r}.")
    if not (
        time_limit is None or isinstance(time_limit, Clock) or (isinstance(time_limit, _NUMBER) and time_limit >= 0)
    ):
        raise ProblemError(f"The time limit is a number of seconds, not {time_limit!r}.")


class _StopWhen(threading.Event):
    """A clock's stop flag, which also counts as set while a condition holds."""

    def __init__(self, clock: Clock, condition: Callable[[], bool]) -> None:
        super().__init__()
        self._clock, self._condition = clock, condition

    def is_set(self) -> bool:
        return self._clock.stop.is_set() or self._condition()


class BlockSolver:
    """Holds the `solver` that suits a block-structured problem. Use it in a `with` block, so that its workers end.

    Args:
        blocked: The problem.
        method: One of `METHODS`.
        workers: How many local cores to use; by default all.
        on_progress: Called with a `Progress` now and then during each solve.
    """

    solver: Solver

    def __init__(
        self,
        blocked: BlockProblem,
        method: str,
        workers: int | None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.blocked, self._workers, is_linear = blocked, workers, not blocked.integer.any()
        if method == "interior" and not is_linear:
            raise ProblemError("The method 'interior' takes no integer variables. Choose 'auto'.")
        self._separation, linear = Separation.undivided(blocked), None
        if is_linear and method in ("auto", "interior", "extensive"):
            linear = LinearSolver(self._separation.problem, blocked.blocks, method, workers, on_progress)
        if linear and linear.method == "interior":
            self.solver = linear
        elif separation := _separation(blocked, method):
            self._separation = separation
            self.solver = auto.make_solver(separation.problem, method, on_progress, workers=workers)
        elif is_linear:
            self.solver = linear or LinearSolver(self._separation.problem, blocked.blocks, "auto", workers, on_progress)
        else:
            self.solver = Extensive(self._separation.problem, on_progress)
        _log.info(
            "Method %s (asked for: %s) on a model of %d constraints, %d variables and %d blocks.",
            *(self.solver.method, method, *blocked.matrix.shape, len(blocked.weights)),
        )

    def solve(self, gap: float, clock: Clock) -> Answer:
        """Minimise the first objective. If a decomposition stalls, the extensive form goes on from its plan."""
        cuts, is_small = self.solver._cuts, self.blocked.matrix.nnz < tuning.SMALL_ENTRIES
        patience = _StopWhen(clock, lambda: bool(cuts and is_small and cuts.recourse.passes > tuning.SMALL_MOST_PASSES))
        answer = self.solver.solve(gap=gap, time_limit=Clock(clock.remaining, patience))
        has_stalled = answer.status == "stalled" or (answer.status == "interrupted" and not clock.stop.is_set())
        if not has_stalled or (answer.status == "stalled" and self.solver.method in ("extensive", "interior")):
            return answer
        _log.info(
            "The method %s stalled at a gap of %.3g%%. Going on with the extensive form.",
            self.solver.method,
            100 * answer.gap,
        )
        self.solver.close()
        self.solver = Extensive(self._separation.problem, self.solver.on_progress)
        if answer.plan is not None:
            self.solver.adopt(answer.plan.solution, answer.plan.weights)
        later = self.solver.solve(gap=gap, time_limit=clock)
        return replace(later, bound=answer.bound) if later.bound < answer.bound <= later.value else later

    def point(self, plan: Plan) -> Array:
        """A plan's value for each column."""
        return self._separation.point(plan.solution)

    def duals(self, plan: Plan, gap: float, clock: Clock) -> Array | None:
        """Each row's dual value for the first objective, with any others limited to the plan's values.

        With integers, they are those of the linear program that is left with the plan's integers fixed.
        """
        blocked, lead = self.blocked, self.blocked.objectives[0]
        if not blocked.integer.any() and plan.weights.get(lead, 0) > 0:
            duals = plan.duals if plan.duals is not None else self._mixed(plan, gap, clock)
            if duals is not None:
                return np.asarray(duals[self._separation.rows] / plan.weights[lead])
        _log.info("Solving the undecomposed LP, with any integers fixed, for the dual values.")
        fixed = blocked.with_integers_of(self.point(plan))
        limits = {name: value + tuning.DUALS_SLACK * abs(value) for name, value in plan.values.items() if name != lead}
        with LinearSolver(fixed.undivided(), blocked.blocks, workers=self._workers) as solver:
            priced = solver.solve(limits=limits, gap=gap, time_limit=clock).plan
        if priced is None or priced.duals is None or not priced.weights.get(lead):
            return None
        return np.asarray(priced.duals / priced.weights[lead])

    def _mixed(self, plan: Plan, gap: float, clock: Clock) -> Array | None:
        if self._separation.problem.scenario_count == 1:
            return None
        scaling, weights = self.solver._scaling, self.solver._scaling.weights(plan.weights)
        unit, lead = weights.max(), self.blocked.objectives[0]
        allowed = plan.weights[lead] * Tolerance(gap, 1e-6).at(plan.values[lead])
        wanted = (_weighted(plan.values, plan.weights) - allowed) / unit
        duals = mixed_duals(scaling.problem, scaling.inner(plan).first, weights / unit, wanted, clock, self._workers)
        if duals is None:
            _log.info("The Benders subproblems did not yield the dual values.")
        return None if duals is None else scaling.outer_duals(duals, weights / unit)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.solver.close()


def _weighted(values: Mapping[str, float], weights: Mapping[str, float]) -> float:
    return sum(weight * values[name] for name, weight in weights.items())


def _separation(blocked: BlockProblem, method: str) -> Separation | None:
    """The two-stage reformulation, if the method is to work on that.

    Under `auto`, blocks with linking constraints get it only if they are a large, continuous recourse below an integer
    first stage. Benders cuts seldom close the gap that integers leave within such blocks, and HiGHS is quicker on the
    purely linear ones.
    """
    owned, is_large = blocked.blocks >= 0, blocked.matrix.nnz >= tuning.SMALL_ENTRIES
    if method in ("extensive", "interior") or len(np.unique(blocked.blocks[owned])) < 2:
        return None
    if method != "auto":
        separation = Separation.of(blocked)
        return separation if separation.problem.first_count < separation.problem.column_count else None
    even_if_joined = is_large and blocked.integer.any() and not blocked.integer[owned].any()
    if even_if_joined or ((is_large or blocked.integer.any()) and not blocked.joining_rows.any()):
        with suppress(TooUnlike):
            separation = Separation.of(blocked)
            is_plain = not auto.is_staircase(separation.problem) and not auto.is_wide(separation.problem)
            return separation if even_if_joined or is_plain else None
    return None
