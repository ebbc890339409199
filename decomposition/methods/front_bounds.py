"""Lower bounds on an entire Pareto front, which a solver's Benders cuts give without a further pass."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.solver import Solver
from decomposition.methods.verdicts import values_of
from decomposition.problem.question import Question, Tolerance
from decomposition.recourse.evaluation import Unbounded


def line_below(
    solver: Solver, weights: Mapping[str, float], limits: Mapping[str, float], gap: float, clock: Clock
) -> tuple[dict[str, float], float] | None:
    """A valid inequality in objective space: weights, and a lower bound on that weighted sum for every solution.

    It comes from the Benders cuts alone, without a pass, and is tightest at these limits.
    """
    if solver._cuts is None or not solver.plans:
        return None
    scaling, relaxation = solver._scaling, solver._cuts.relaxation
    asked = Question(scaling.vector(weights, 0.0), scaling.vector(limits, np.inf), Tolerance(gap, 1e-6))
    question, unit = scaling.question(asked)
    values = np.array([values_of(plan) for plan in solver.plans])
    slack = tuning.LINE_TOLERANCE * question.tolerance.at(float((values @ asked.weights).min()) / unit)
    with suppress(NumericalFailure, OutOfTime, Unbounded):
        found = relaxation.root_bound(question, slack, clock)
        if found.multipliers is not None and np.isfinite(found.bound):
            limited, prices = question.limited, found.multipliers * np.isfinite(question.limits)
            line = (question.weights + prices) * unit / scaling.scales
            bound = float(found.bound + prices[limited] @ question.limits[limited]) * unit
            if bound <= (values @ line).min():
                return {name: float(weight) for name, weight in zip(solver.objectives, line) if weight > 0}, bound
    return None
