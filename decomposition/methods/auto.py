"""The choice between the extensive form, Benders decomposition and progressive hedging."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from decomposition import tuning
from decomposition.methods.answers import Progress
from decomposition.methods.benders.joint_lp import JointLp, suits_one_lp
from decomposition.methods.benders.method import CutMethod
from decomposition.methods.benders.sampling import SampleHierarchy
from decomposition.methods.benders.solver import Benders, benders_method
from decomposition.methods.cases.solver import CaseBenders, is_made_of_cases
from decomposition.methods.extensive import Extensive
from decomposition.methods.fallback import ExtensiveFallback
from decomposition.methods.first_order import FirstOrder
from decomposition.methods.hedging.solver import Hedging, hedging_method
from decomposition.methods.solver import Solver
from decomposition.problem.two_stage import ProblemError, TwoStageProblem, entry_count
from decomposition.recourse.evaluation import Recourse

_log = logging.getLogger(__name__)
METHODS = ("auto", "extensive", "benders", "hedging")


def make_solver(
    problem: TwoStageProblem,
    method: str = "auto",
    on_progress: Callable[[Progress], None] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    name: str = "highs",
) -> Solver:
    """Make a solver for a two-stage problem, by the name of its method.

    Use the solver in a `with` block, or call its `close`, so that its workers end.

    Args:
        problem: The problem to solve, as from `from_linopy` or `read_smps`.
        method: `extensive` (the deterministic equivalent as one MILP), `benders` (Benders decomposition), `hedging`
            (progressive hedging) or `auto`. `auto` takes the extensive form for problems that are small or have many
            continuous first-stage variables. It decomposes the others, and falls back to the extensive form if the
            optimality gap stalls.
        on_progress: Called with a `Progress` now and then during each solve.
        workers: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a Dask scheduler, in place of local workers.
        name: The MILP solver: `highs`, or for the extensive form any installed one that linopy knows, such as `scip`.

    Returns:
        A solver, whose attribute `method` says which method it uses. Rely on that, and not on its class.

    Raises:
        ProblemError: If the method is unknown, or the named solver is not installed or does not suit the method.
    """
    if method not in METHODS:
        raise ProblemError(f"There is no method '{method}'; choose from {', '.join(METHODS)}.")
    if name != "highs" and method not in ("auto", "extensive"):
        raise ProblemError(f"Only the extensive form can use the solver '{name}'.")
    solver = _chosen(problem, method, on_progress, workers, scheduler, name)
    _log.info(
        "Method %s (asked for: %s) on %d scenarios, %d first-stage variables and %d coefficients.",
        *(solver.method, method, problem.scenario_count, problem.first_count, entry_count(problem)),
    )
    return solver


def _chosen(
    problem: TwoStageProblem,
    method: str,
    on_progress: Callable[[Progress], None] | None,
    workers: int | None,
    scheduler: Any,
    name: str,
) -> Solver:
    local = method == "auto" and scheduler is None
    if method == "extensive" or name != "highs" or (local and _is_small(problem)):
        return Extensive(problem, on_progress, name=name)
    if method != "hedging" and is_made_of_cases(problem):
        return CaseBenders(problem, on_progress, workers=workers, scheduler=scheduler)
    if local and is_wide(problem):
        large = entry_count(problem) > tuning.FIRST_ORDER_ENTRIES and not is_staircase(problem)
        return FirstOrder(problem, on_progress, workers) if large else Extensive(problem, on_progress)
    if local and suits_one_lp(problem) and not _has_weak_relaxation(problem):
        return ExtensiveFallback(problem, on_progress, _joint_method)
    if method == "auto":
        make_method = hedging_method if _has_weak_relaxation(problem) else benders_method
        return ExtensiveFallback(problem, on_progress, lambda scaled: make_method(scaled, workers, scheduler))
    kind = Benders if method == "benders" else Hedging
    return kind(problem, on_progress, workers=workers, scheduler=scheduler)


def _joint_method(problem: TwoStageProblem) -> CutMethod:
    """Branch and bound on the extensive form without HiGHS's cuts, whose root takes longer than many such trees."""
    return CutMethod(
        Extensive.method, Recourse.clustered(problem, 1), SampleHierarchy.search, 1, JointLp(problem, True)
    )


def _is_small(problem: TwoStageProblem) -> bool:
    """Whether the extensive form is likely to be faster than any decomposition."""
    if problem.scenario_count == 1:
        return True
    if problem.integer_recourse:
        return problem.scenario_count < tuning.SMALL_INTEGER_SCENARIOS and entry_count(problem) < tuning.SMALL_ENTRIES
    return entry_count(problem) < tuning.SMALL_ENTRIES


def is_wide(problem: TwoStageProblem) -> bool:
    """Whether the recourse depends on so many continuous columns that cutting planes would converge slowly."""
    wide = (~problem.integer[problem.linking]).sum() > tuning.WIDE_COLUMNS
    return wide and not problem.integer_recourse and entry_count(problem) < tuning.WIDE_MOST_ENTRIES


def is_staircase(problem: TwoStageProblem) -> bool:
    """Whether each scenario uses its own few first-stage columns, as linked periods do.

    The simplex method is quick on such a staircase structure.
    """
    linking = problem.matrix.data.entries(np.flatnonzero(problem.matrix.column < problem.first_count))
    return bool(np.count_nonzero(linking.at(0)) < tuning.STAIRCASE_DENSITY * len(linking.base))


def _has_weak_relaxation(problem: TwoStageProblem) -> bool:
    """Whether the linear relaxation would mislead Benders.

    It ignores the minimum powers that modes enforce, and with few scenarios those errors do not average out.
    """
    recourse_has_modes = any((table >= problem.first_count).any() for table in problem.modes)
    return recourse_has_modes and problem.scenario_count <= tuning.HEDGING_MOST_SCENARIOS
