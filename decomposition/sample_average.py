"""Sample average approximation (SAA), with a confidence interval for each bound (Mak, Morton and Wood, 1999)."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from decomposition.clock import Clock, OutOfTime
from decomposition.out_of_sample import replay
from decomposition.problem.arrays import Array
from decomposition.problem.goal import ABSOLUTE_GAP
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.solver.solver import Solver

# The plan is evaluated on at least so many fresh samples. More narrow its interval, by their square root.
EVALUATION_SAMPLES = 20
# Up to so many of their scenarios are held at once. More start the workers less often, and take more memory.
EVALUATED_AT_ONCE = 5000

_log = logging.getLogger(__name__)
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
        grain: That of the replications' answers.
    """

    status: str = "sampled"
    bounds: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    first: Array | None = None
    method: str = ""
    warnings: list[str] = field(default_factory=list)
    grain: float = 1.0


def interval(observations: list[float]) -> tuple[float, float] | None:
    """Student's 95% confidence interval for the mean, or None without two finite observations."""
    from scipy.special import stdtrit

    count = len(observations)
    if count < 2 or not np.isfinite(observations).all():
        return None
    half = stdtrit(count - 1, 0.975) * np.std(observations, ddof=1) / math.sqrt(count)
    return float(np.mean(observations) - half), float(np.mean(observations) + half)


def estimate(
    draw: Draw,
    replications: int,
    solver_for: Callable[[TwoStageProblem], Solver],
    gap: float,
    clock: Clock,
    begin: Callable[[str], None],
) -> Estimates:
    """Solve the replications, choose among their first stages on another sample, and evaluate that one out of sample.

    `begin` is told each task as it starts. A fifth of the time is kept for the evaluation.
    """
    found = Estimates()
    candidates = []
    solving = clock.part(0.8)
    for number in range(replications):
        begin(f"sample {number + 1} of {replications}")
        _log.info("Sample average approximation: replication %d of %d.", number + 1, replications)
        problem = draw(1)
        with solver_for(problem) as solver:
            answer = solver.solve(gap=gap, time_limit=solving.part(1 / (replications - number)))
        found.method = solver.method
        found.grain = answer.grain
        found.warnings += answer.warnings
        if answer.status != "optimal":
            found.status = answer.status
        if answer.status in ("infeasible", "unbounded"):
            return found
        if answer.status == "interrupted":
            break
        found.bounds.append(answer.bound)
        if answer.plan is not None:
            candidates.append(answer.plan.first)
    if len(candidates) > 1 and not problem.integer[: problem.first_count].any():
        candidates.append(np.mean(candidates, axis=0))  # By convexity, it is no worse than they are on average.
    try:
        if candidates:
            _evaluate(found, candidates, draw, gap, clock, begin)
    except OutOfTime:
        found.status = clock.reason
    return found


def _evaluate(
    found: Estimates, candidates: list[Array], draw: Draw, gap: float, clock: Clock, begin: Callable[[str], None]
) -> None:
    """Choose the best candidate on one more sample, and enter its values on fresh ones."""
    sizes = [abs(bound) for bound in found.bounds if math.isfinite(bound)]
    tolerance = max(gap * min(sizes, default=0), ABSOLUTE_GAP * found.grain)

    def outcomes(problem: TwoStageProblem, first: Array) -> Array:
        solution = replay(
            problem, first, [(1.0, {problem.objectives[0]: 1.0})], absolute_gap=tolerance, time_limit=clock
        )
        if solution is None:
            raise OutOfTime
        return np.nan_to_num(problem.outcomes(solution)[:, 0], nan=np.inf)

    begin("choosing a plan")
    _log.info("Choosing among %d candidate first stages, and evaluating the best out of sample.", len(candidates))
    common = draw(1)
    tried = [outcomes(common, first) for first in candidates]
    found.first = candidates[min(range(len(tried)), key=lambda at: (np.isinf(tried[at]).sum(), tried[at].mean()))]
    size = common.scenario_count
    wanted = max(EVALUATION_SAMPLES, len(found.bounds))
    while len(found.values) < wanted:
        begin(f"evaluating it on fresh samples, {len(found.values)} of {wanted}")
        count = min(max(EVALUATED_AT_ONCE // size, 1), wanted - len(found.values))
        values = outcomes(draw(count), found.first)
        found.values += values.reshape(count, size).mean(axis=1).tolist()
        if failed := int(np.isinf(values).sum()):
            found.warnings.append(
                f"The plan has no feasible recourse in {failed:,} of {len(values):,} fresh scenarios, so its value "
                "gives no bound. More samples make that rarer."
            )
            return
