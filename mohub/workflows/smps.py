"""An SMPS problem solved, and summarised in the sense of its own objective."""

from __future__ import annotations

from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from decomposition import BlockSolver, Smps, Solver, TwoStageProblem, estimate, interval, make_solver, relative_gap
from mohub.errors import InfeasibleError, NoPlanError
from mohub.progress import Tracker


def solve_all(files: Smps, method: str, gap: float, tracker: Tracker) -> dict[str, Any]:
    """On every scenario, with a proven gap."""
    sign = -1 if files.core.maximise else 1
    if files.is_tree:
        tree = files.tree()
        count = files.leaf_count
        tracker.begin(f"{count:,} scenarios in {len(files.stages.names)} stages")
        with BlockSolver(tree, method, tracker.step, has_subtrees=True) as block_solver:
            answer, solver = block_solver.solver.solve(gap=gap, time_limit=tracker.clock), block_solver.solver
    else:
        count = (problem := files.listed()).scenario_count
        tracker.begin(f"{count:,} scenarios")
        with make_solver(problem, method, tracker.step) as solver:
            answer = solver.solve(gap=gap, time_limit=tracker.clock)
    _refuse_without_plan(answer.status, answer.plan is not None, "The problem", files)
    return {
        "status": answer.status,
        "objective": sign * answer.value,
        "bound": sign * answer.bound,
        "gap": answer.gap,
        "method": solver.method,
        "scenarios": count,
        "stages": len(files.stages.names),
        "seconds": round(tracker.clock.elapsed, 3),
        "warnings": [*files.warnings, *answer.warnings],
    }


def solve_samples(
    files: Smps, method: str, gap: float, tracker: Tracker, samples: int, replications: int, seed: int
) -> dict[str, Any]:
    """`objective`, `bound` and `gap` are estimates here: the middles of the intervals `lower` and `upper`."""
    sign = -1 if files.core.maximise else 1

    def solver_for(problem: TwoStageProblem) -> Solver:
        return make_solver(problem, method, tracker.step)

    draw = partial(files.sampled, samples, np.random.default_rng(seed))
    found = estimate(draw, replications, solver_for, gap, tracker.clock, tracker.begin)
    _refuse_without_plan(found.status, bool(np.isfinite(found.bounds).any()), "A sample of the problem", files)
    bound, value = fmean(found.bounds), fmean(found.values or [np.inf])
    intervals = [each and sorted(sign * end for end in each) for each in map(interval, (found.bounds, found.values))]
    lower, upper = intervals[::sign]
    return {
        "status": found.status,
        "objective": sign * value,
        "bound": sign * bound,
        "gap": relative_gap(value, bound, found.grain),
        "lower": lower,
        "upper": upper,
        "method": found.method,
        "scenarios": samples,
        "replications": len(found.bounds),
        "evaluated": samples * len(found.values),
        "seconds": round(tracker.clock.elapsed, 3),
        "warnings": [*files.warnings, *dict.fromkeys(found.warnings)],
    }


def _refuse_without_plan(status: str, has_result: bool, subject: str, files: Smps) -> None:
    if status in ("infeasible", "unbounded"):
        raise InfeasibleError("\n".join([f"{subject} is {status}.", *files.warnings]))
    if not has_result:
        raise NoPlanError(f"The solve stopped ({status}) before any feasible plan was found.")
