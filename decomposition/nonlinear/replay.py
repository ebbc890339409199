"""The recourse of a fixed first stage, in scenarios that have non-linear constraints."""

from __future__ import annotations

from functools import partial

import numpy as np

from decomposition.clock import Clock, OutOfTime
from decomposition.nonlinear.method import CurveMethod
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.nonlinear.repair import repair, seed
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.solver.extensive import ExtensiveMethod
from decomposition.solver.solver import Solver
from decomposition.workers.workers import Workers


def recourse_on_curves(
    problem: TwoStageProblem, first: Array, goal: Goal, clock: Clock, workers: Workers
) -> tuple[Array, Array]:
    """A feasible recourse in each scenario, or NaN; and where it is NaN without a proof that there is none."""
    fixed = problem.with_first_stage(first)
    relaxation = CurveRelaxation.of(fixed)
    nothing = np.full(problem.column_count, np.nan)

    def recourse(scenario: int) -> tuple[Array, bool]:
        if not problem.integer_recourse:
            done = repair(relaxation, np.array([scenario]), goal, clock, None)
            if done.bound == np.inf:
                return nothing, False
            is_settled = not len(problem.exclusive) or done.value - done.bound <= goal.tolerance.absolute
            if done.reached is not None and np.isfinite(done.value) and is_settled:
                return done.reached.solution[0], False
        with Solver(fixed.take([scenario]), partial(CurveMethod, make_linear=ExtensiveMethod)) as solver:
            answer = solver.answer(goal, clock)
        if answer.status in ("time_limit", "interrupted"):
            raise OutOfTime
        if answer.plan is None:
            return nothing, answer.status != "infeasible"
        return answer.plan.solution[0], False

    seed(relaxation, goal, clock, workers)
    solutions, unproven = zip(*workers.map(recourse, range(problem.scenario_count), clock))
    within = fixed.upper.applied(np.minimum, fixed.lower.applied(np.maximum, np.array(solutions)))
    return problem.settle(within), np.array(unproven)
