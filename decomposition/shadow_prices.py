"""Shadow prices: the dual values of each scenario's recourse constraints at a solution, with its integers fixed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from decomposition.backends.program import Program
from decomposition.clock import Clock
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import GROUPS
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.two_stage import TwoStageProblem, by_objective
from decomposition.workers.workers import Workers

# Up to this many scenarios, the values come from an LP with a free first stage, which is truer but slower.
FREE_SCENARIOS = 10


def marginal_values(problem: TwoStageProblem, solution: Array, weights: Mapping[str, float]) -> Array | None:
    """What one more unit on each recourse row's right-hand side adds to its scenario's objective, integers fixed.

    Curves are linearised at the solution, in further rows. With many scenarios, the whole first stage is fixed.
    """
    if problem.curves:
        relaxation = CurveRelaxation.of(problem)
        problem = relaxation.problem(relaxation.everywhere(solution))
    if problem.scenario_count <= FREE_SCENARIOS:
        return _marginal_values(problem, solution, weights)
    fixed = problem.with_first_stage(solution[0, : problem.first_count])
    likely = np.flatnonzero(problem.probabilities)
    groups = np.array_split(likely, min(len(likely), GROUPS))
    with Workers.of() as workers:
        parts = [(fixed.take(members), solution[members], weights) for members in groups]
        found = workers.map(lambda part: _marginal_values(*part), parts, Clock())
    values = np.full((problem.scenario_count, problem.matrix.shape[0]), np.nan)
    for members, own in zip(groups, found):
        if own is None:
            return None
        values[members] = own
    return values


def _marginal_values(problem: TwoStageProblem, solution: Array, weights: Mapping[str, float]) -> Array | None:
    form = ExtensiveForm.of(problem)
    duals = Program(form).duals(form.flatten(solution), by_objective(problem, weights))
    if duals is None:
        return None
    weighted = duals[problem.first_matrix.shape[0] :].reshape(problem.scenario_count, -1)
    return weighted / np.where(problem.probabilities > 0, problem.probabilities, np.nan)[:, None]
