"""Out-of-sample evaluation of a fixed first stage, on scenarios whose recourse has non-linear constraints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import optimize

from decomposition import tuning
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.extensive import Extensive
from decomposition.methods.scaling import Scaling
from decomposition.nonlinear.curves import Curve
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.nonlinear.repair import repair, seed
from decomposition.nonlinear.solver import NonlinearSolver
from decomposition.parallel.threads import side_by_side
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, by_objective
from decomposition.recourse.replay import Policy, with_traces


def operate_on_curves(
    problem: TwoStageProblem,
    curves: Sequence[Curve],
    first: Array,
    weights: Mapping[str, float],
    absolute_gap: float,
    clock: Clock,
    workers: int | None,
) -> tuple[Array, Array] | None:
    """A true recourse in each scenario, or NaN; and where it is NaN without a proof that there is none.

    None if time runs out.
    """
    fixed, (traced, unit) = problem.with_first_stage(first), with_traces(problem, weights)
    question = Question.unlimited(traced, Tolerance(0, absolute_gap / unit))
    relaxation, nothing = CurveRelaxation(Scaling(fixed), curves), np.full(problem.column_count, np.nan)

    def recourse(scenario: int) -> tuple[Array, bool]:
        if not problem.integer_recourse:
            done = repair(relaxation, np.array([scenario]), question, clock, None)
            if done.bound == np.inf:
                return nothing, False
            settled = not len(problem.exclusive) or done.value - done.bound <= question.tolerance.absolute
            if done.reached is not None and np.isfinite(done.value) and settled:
                return done.reached.solution[0], False
        with NonlinearSolver(fixed.take([scenario]), curves, Extensive, workers=1) as solver:
            named = dict(zip(problem.objectives, traced))
            answer = solver.solve(named, gap=0, absolute_gap=question.tolerance.absolute, time_limit=clock)
        if answer.status in ("time_limit", "interrupted"):
            raise OutOfTime
        return (nothing, answer.status != "infeasible") if answer.plan is None else (answer.plan.solution[0], False)

    try:
        seed(relaxation, question, clock, workers)
        solutions, unproven = zip(*side_by_side(recourse, range(problem.scenario_count), workers))
    except OutOfTime:
        return None
    within = fixed.upper.applied(np.minimum, fixed.lower.applied(np.maximum, np.array(solutions)))
    return problem.settle(within), np.array(unproven)


def policy_on_curves(
    problem: TwoStageProblem,
    curves: Sequence[Curve],
    first: Array,
    weights: Mapping[str, float],
    values: Mapping[str, float],
    gap: float,
    clock: Clock,
    workers: int | None,
) -> Policy:
    """As `policy_of`: the plan's weights are tilted further and further, until a blend gives back its values."""
    given, reached = by_objective(problem, weights), by_objective(problem, values)
    if len(counted := np.flatnonzero(given)) < 2:
        return [(1.0, weights)]
    sizes = np.maximum(np.abs(reached), 1e-9)
    lead, tried, misses, shares = np.argmax(given * sizes), [], [], np.ones(1)
    others = np.eye(len(given))[np.setdiff1d(counted, lead)]
    for tilt in (1.0, *tuning.POLICY_TILTS):
        for vector in [given] if tilt == 1 else [given * factor**row for row in others for factor in (tilt, 1 / tilt)]:
            named = {problem.objectives[number]: float(vector[number]) for number in counted}
            allowed = tuning.POLICY_TOLERANCE * gap * float(vector @ sizes)
            found = operate_on_curves(problem, curves, first, named, allowed, clock, workers)
            if found is None or np.isnan(found[0]).any():
                return [(1.0, weights)]
            tried.append(named)
            misses.append(((problem.probabilities @ problem.outcomes(found[0]) - reached) / sizes)[counted])
        shares = optimize.nnls(np.vstack([np.transpose(misses), np.ones(len(tried))]), np.eye(len(counted) + 1)[-1])[0]
        if np.abs((shares := shares / shares.sum()) @ misses).max() <= max(gap, tuning.LEAST_POLICY_MISS):
            break
    return [(float(share), named) for share, named in zip(shares, tried) if share > 1e-9]
