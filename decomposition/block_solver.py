"""A block-structured problem in the form that suits its method, and the way back for solutions and dual values."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np

from decomposition.auto import interior, is_narrow, is_staircase, is_wide
from decomposition.clock import Clock
from decomposition.methods import method_named
from decomposition.problem.arrays import Array
from decomposition.problem.blocks import BlockProblem, Separation, TooUnlike
from decomposition.problem.two_stage import SMALL_ENTRIES, ProblemError, TwoStageProblem, entry_count
from decomposition.solver.answers import Plan, Progress
from decomposition.solver.chain import Chain
from decomposition.solver.extensive import ExtensiveMethod
from decomposition.solver.method import MakeMethod, Method
from decomposition.solver.solver import Solver
from decomposition.workers.workers import Workers

_log = logging.getLogger(__name__)
# Cuts on a small model are given up after so many passes. Their tree could go on for hours.
MOST_PASSES_IF_SMALL = 300
# The interior-point method takes a linear model from this size on. The simplex method is as quick on smaller ones.
INTERIOR_ENTRIES = 10_000


def check_options(method: str, gap: float, workers: int | None, time_limit: float | Clock | None) -> None:
    """Raise a `ProblemError` for an argument that `solve` and its relatives cannot take."""
    method_named(method)
    number = int | float | np.number
    if not (isinstance(gap, number) and 0 <= gap < 1):
        raise ProblemError(f"The gap is a share from 0 to below 1, such as 1e-4, not {gap!r}.")
    if workers is not None and not (isinstance(workers, int | np.integer) and workers >= 1):
        raise ProblemError(f"workers must be an integer of at least 1, not {workers!r}.")
    is_seconds = isinstance(time_limit, number) and time_limit >= 0
    if not (time_limit is None or isinstance(time_limit, Clock) or is_seconds):
        raise ProblemError(f"The time limit is a number of seconds, not {time_limit!r}.")


class BlockSolver:
    """Holds the `solver` of a block-structured problem. Use it in a `with` block, so that its workers end.

    The solver has the problem undivided, or as a two-stage problem with a scenario for each block. If a decomposition
    stalls, the extensive form goes on from its plan.

    Args:
        blocked: The problem.
        method: A method's name, as for `make_solver`.
        on_progress: Called with a `Progress` now and then during each solve.
        has_subtrees: Whether the blocks are the branches of a scenario tree. If few columns link them, `auto` chooses
            as for a two-stage problem.
    """

    def __init__(
        self,
        blocked: BlockProblem,
        method: str,
        on_progress: Callable[[Progress], None] | None = None,
        has_subtrees: bool = False,
    ) -> None:
        self.blocked = blocked
        self._on_progress = on_progress
        is_linear = not (blocked.integer & (blocked.lower < blocked.upper)).any()
        if method in ("benders", "hedging"):
            separation = _separation(blocked)
            self._take(separation, method_named(method if separation else "auto"))
        elif method == "interior" or (method == "auto" and is_linear and blocked.matrix.nnz >= INTERIOR_ENTRIES):
            separation = None
            with suppress(TooUnlike):
                separation = _separation(blocked)
            if method == "auto" and has_subtrees and separation and is_narrow(separation.problem):
                self._take(separation, method_named(method))
            else:
                self._take(separation, partial(interior, forced=method == "interior"))
        else:
            self._take(_promising_separation(blocked) if method == "auto" else None, method_named(method))
        _log.info(
            "Method %s (asked for: %s) on a model of %d constraints, %d variables and %d blocks.",
            *(self.solver.method, method, *blocked.matrix.shape, len(blocked.weights)),
        )

    def _take(self, separation: Separation | None, make_method: MakeMethod) -> None:
        self._separation = separation or Separation.undivided(self.blocked)
        self.solver = Solver(self._separation.problem, partial(_with_fallback, make_method), self._on_progress)

    def point(self, plan: Plan) -> Array:
        """A plan's value for each column."""
        return self._separation.point(plan.solution)

    def priced(self, plan: Plan, gap: float, clock: Clock) -> tuple[Array, Array | None]:
        """A solution that is as good as a plan, and the rows' dual values for the first objective that belong to it.

        A decomposed plan has none, as its subproblems leave out the scarcity rents. The whole linear program is then
        solved, with any integers fixed and any other objectives limited to the plan's values.
        """
        lead = self.blocked.objectives[0]
        point = self.point(plan)
        if plan.duals is not None and plan.weights.get(lead) and not self.blocked.integer.any():
            return point, plan.duals[self._separation.rows] / plan.weights[lead]
        _log.info("Solving the undecomposed LP, with any integers fixed, for the dual values.")
        # The limits lie a little above the plan's values, so that rounding leaves it feasible.
        limits = {name: value + 1e-7 * abs(value) for name, value in plan.values.items() if name != lead}
        with BlockSolver(self.blocked.with_integers_of(point), "auto") as linear:
            answer = linear.solver.solve(limits=limits, gap=min(gap, 1e-7), time_limit=clock)
        whole = answer.plan
        is_proven = answer.status == "optimal" or answer.gap <= gap
        if not is_proven or whole is None or whole.duals is None or not whole.weights.get(lead):
            return point, None
        return linear.point(whole), whole.duals[linear._separation.rows] / whole.weights[lead]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.solver.close()


def _with_fallback(make_method: MakeMethod, problem: TwoStageProblem, workers: Workers) -> Method:
    """A method with the extensive form as its fallback at any size, since the caller expects an optimum."""
    method = make_method(problem, workers)
    if method.name == ExtensiveMethod.name:
        return method
    most_passes = MOST_PASSES_IF_SMALL if entry_count(problem) < SMALL_ENTRIES else np.inf
    return Chain(method.in_charge, ExtensiveMethod(problem, workers), most_passes=most_passes)


def _separation(blocked: BlockProblem) -> Separation | None:
    """The two-stage reformulation, if it has several scenarios with a recourse."""
    if len(np.unique(blocked.blocks[blocked.blocks >= 0])) < 2:
        return None
    separation = Separation.of(blocked)
    return separation if separation.problem.first_count < separation.problem.column_count else None


def _promising_separation(blocked: BlockProblem) -> Separation | None:
    """The two-stage reformulation, if `auto` is to work on that.

    Blocks with linking constraints get it only if they are a large, continuous recourse below an integer first stage.
    Benders cuts seldom close the gap that integers leave within such blocks.
    """
    if not blocked.integer.any():
        return None
    with suppress(TooUnlike):
        if blocked.matrix.nnz >= SMALL_ENTRIES and not blocked.integer[blocked.blocks >= 0].any():
            return _separation(blocked)
        if not blocked.joining_rows.any():
            separation = _separation(blocked)
            if separation and not is_staircase(separation.problem) and not is_wide(separation.problem):
                return separation
    return None
