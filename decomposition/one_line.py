"""`solve(model)` in the place of `model.solve()`."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

from decomposition.block_solver import BlockSolver, check_options
from decomposition.clock import Clock
from decomposition.formats.linopy_model import LinopyModel, Split
from decomposition.solver.answers import Answer, Plan
from decomposition.workers.workers import Workers

_log = logging.getLogger(__name__)


def solve(
    model: Any,
    probabilities: Any = None,
    dimension: str = "scenario",
    blocks: int | None = None,
    method: str = "auto",
    gap: float = 1e-4,
    *,
    workers: int | None = None,
    time_limit: float | None = None,
) -> Answer:
    """Solve a linopy model by decomposition, and leave it as `model.solve()` would: with status, solution and duals.

    The optimum is that of the model as it is written. Variables without `dimension` are the first stage, and the others
    belong to the subproblem of their label. Any constraint may link subproblems: a limit on an expected value, a
    storage balance, or the non-anticipativity constraints of a scenario tree.

    Args:
        model: A linear or mixed-integer linopy model, minimised or maximised.
        probabilities: One for each scenario; equal by default. A series, a data array or a mapping is aligned by its
            labels. The objective must be weighted by them already, as it would be for `model.solve()`, so they only
            guide the search.
        dimension: The dimension whose labels are the subproblems. Only `scenario` may be absent from the model, which
            is then solved as one block.
        blocks: Split `dimension` into this many subproblems of consecutive labels, such as weeks of time steps. By
            default each label is a subproblem.
        method: `interior` (a block-structured interior-point method, for linear models), `benders` (Benders
            decomposition), `hedging` (progressive hedging), `extensive` (the undecomposed model on HiGHS), or `auto`,
            which chooses by the model's size and structure.
        gap: The relative optimality gap to prove, as a fraction from 0 to below 1.
        workers: How many local cores to use; by default all.
        time_limit: Seconds, after which the model gets the incumbent, if there is one. By default there is no limit.

    Returns:
        The answer, with `value` and `bound` in the model's own sense. Its plan's `solution` is one row of all
            variables, in the order of `model.matrices`.

    Raises:
        ProblemError: If the model is quadratic or has SOS, indicator or semi-continuous parts, or an argument is wrong.
            The model is then unchanged.
    """
    check_options(method, gap, workers, time_limit)
    clock = Clock(math.inf if time_limit is None else time_limit)
    variables = getattr(getattr(model, "variables", None), "data", {}).values()
    is_default = dimension == "scenario" and blocks is None and probabilities is None
    splits = [Split(dimension, blocks, probabilities)]
    if is_default and not any(dimension in variable.dims for variable in variables):
        splits = []
    with Workers.using(workers):
        return solve_split(LinopyModel(model, splits, method=method), method, gap, clock)


def solve_split(model: LinopyModel, method: str, gap: float, clock: Clock) -> Answer:
    """As `solve`, for a model that has been split into blocks already."""
    with BlockSolver(model.problem, method) as block_solver, clock.catching_interrupts():
        answer = block_solver.solver.solve(gap=gap, time_limit=clock)
        if answer.plan is None:
            model.write(answer.status)
            return _in_sense(answer, model.sign)
        point, duals = block_solver.priced(answer.plan, gap, clock.with_grace() if clock.expired else clock)
    value = float(model.problem.costs[0] @ point)
    answer = replace(answer, value=value, bound=min(answer.bound, value))
    model.write(answer.status, point, duals)
    if duals is None:
        warning = "The solution is written without dual values, as none were found in time."
        _log.warning(warning)
        answer = replace(answer, warnings=(*answer.warnings, warning))
    first = point[model.problem.blocks < 0]
    plan = Plan(first, {"objective": model.sign * answer.value}, {"objective": 1.0}, point[None])
    return _in_sense(replace(answer, plan=plan), model.sign)


def _in_sense(answer: Answer, sign: int) -> Answer:
    """An answer for the minimised objective, in the model's own sense."""
    return replace(answer, value=sign * answer.value, bound=sign * answer.bound, maximised=sign < 0)
