"""Sample average approximation (SAA), with a confidence interval for each bound (Mak, Morton and Wood, 1999)."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from decomposition import tuning
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.solver import Solver
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.replay import replay

_log = logging.getLogger(__name__)
CONFIDENCE = 0.95
# Gives a problem with so many further independent samples, one after the other.
Draw = Callable[[int], TwoStageProblem]


@dataclass
class Estimates:
    """The statistical bounds on a minimum that the replications give.

    Attributes:
        status: `sampled` if every replication was solved to the gap and the candidate was evaluated, or else why not.
        bounds: Each replication's dual bound. In expectation, it lies below the true optimum.
        values: The candidate's mean objective on each fresh sample. In expectation, it lies above the true optimum.
        first: The candidate first stage.
        method: The method that solved the replications.
        warnings: What limits the estimates, in sentences.
    """

    status: str = "sampled"
    bounds: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    first: Array | None = None
    method: str = ""
    warnings: list[str] = field(default_factory=list)


def interval(observations: list[float]) -> tuple[float, float] | None:
    """Student's interval for the mean, or None without two finite observations."""
    from scipy.special import stdtrit

    if (count := len(observations)) < 2 or not np.isfinite(observations).all():
        return None
    half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(observations, ddof=1) / math.sqrt(count)
    return float(np.mean(observations) - half), float(np.mean(observations) + half)


def estimate(
    draw: Draw,
    replications: int,
    solver_for: Callable[[TwoStageProblem], Solver],
    gap: float,
    clock: Clock,
    workers: int | None,
    begin: Callable[[str], None],
) -> Estimates:
    """Solve the replications, choose among their first stages on another sample, and evaluate that one out of sample.

    `begin` is told each task as it starts.
    """
    found, candidates, solving = Estimates(), [], clock.part(tuning.REPLICATIONS_TIME)
    for number in range(replications):
        begin(f"sample {number + 1} of {replications}")
        _log.info("Sample average approximation: replication %d of %d.", number + 1, replications)
        with solver_for(problem := draw(1)) as solver:
            answer = solver.solve(gap=gap, time_limit=solving.part(1 / (replications - number)))
        found.method, found.status = solver.method, found.status if answer.status == "optimal" else answer.status
        found.warnings += answer.warnings
        if answer.status in ("infeasible", "unbounded"):
            return found
        if answer.status == "interrupted":
            break
        found.bounds.append(answer.bound)
        candidates += [] if answer.plan is None else [answer.plan.first]
    if len(candidates) > 1 and not problem.integer[: problem.first_count].any():
        candidates.append(np.mean(candidates, axis=0))  # By convexity, it is no worse than they are on average.
    sizes = [abs(bound) for bound in found.bounds if math.isfinite(bound)]
    tolerance = max(gap * min(sizes, default=0), 1e-6)

    def outcomes(problem: TwoStageProblem, first: Array) -> Array:
        policy = [(1.0, {problem.objectives[0]: 1.0})]
        solution = replay(problem, first, policy, absolute_gap=tolerance, workers=workers, time_limit=clock)
        if solution is None:
            raise OutOfTime
        return np.nan_to_num(problem.outcomes(solution)[:, 0], nan=np.inf)

    try:
        if candidates:
            _evaluate(found, candidates, draw, outcomes, begin)
    except OutOfTime:
        found.status = clock.reason
    return found


def _evaluate(
    found: Estimates,
    candidates: list[Array],
    draw: Draw,
    outcomes: Callable[[TwoStageProblem, Array], Array],
    begin: Callable[[str], None],
) -> None:
    begin("choosing a plan")
    _log.info("Choosing among %d candidate first stages, and evaluating the best out of sample.", len(candidates))
    common = draw(1)
    tried = [outcomes(common, first) for first in candidates]
    found.first = candidates[min(range(len(tried)), key=lambda at: (np.isinf(tried[at]).sum(), tried[at].mean()))]
    size, wanted = common.scenario_count, max(tuning.EVALUATION_SAMPLES, len(found.bounds))
    while len(found.values) < wanted:
        begin(f"evaluating it on fresh samples, {len(found.values)} of {wanted}")
        count = min(max(tuning.EVALUATED_AT_ONCE // size, 1), wanted - len(found.values))
        values = outcomes(draw(count), found.first)
        found.values += values.reshape(count, size).mean(axis=1).tolist()
        if failed := int(np.isinf(values).sum()):
            found.warnings.append(
                f"The plan has no feasible recourse in {failed:,} of {len(values):,} fresh scenarios, so its value "
                "gives no bound. More samples make that rarer."
            )
            return
