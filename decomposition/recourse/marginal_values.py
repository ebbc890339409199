"""Shadow prices: the dual values of each scenario's recourse constraints at a solution, with its integers fixed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from decomposition import tuning
from decomposition.backends.program import Program
from decomposition.parallel.threads import side_by_side
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.two_stage import TwoStageProblem, by_objective


def marginal_values(problem: TwoStageProblem, solution: Array, weights: Mapping[str, float]) -> Array | None:
    """What one more unit on each recourse row's right-hand side adds to its scenario's objective, integers fixed.

    With many scenarios, the whole first stage is fixed.
    """
    if problem.scenario_count <= tuning.MARGINAL_FREE_SCENARIOS:
        return _marginal_values(problem, solution, weights)
    fixed, likely = problem.with_first_stage(solution[0, : problem.first_count]), np.flatnonzero(problem.probabilities)
    groups = np.array_split(likely, min(len(likely), tuning.GROUPS))
    parts = side_by_side(
        lambda number: _marginal_values(fixed.take(groups[number]), solution[groups[number]], weights),
        range(len(groups)),
        None,
    )
    values = np.full((problem.scenario_count, problem.matrix.shape[0]), np.nan)
    for members, part in zip(groups, parts):
        if part is None:
            return None
        values[members] = part
    return values


def _marginal_values(problem: TwoStageProblem, solution: Array, weights: Mapping[str, float]) -> Array | None:
    form = ExtensiveForm.of(problem)
    duals = Program(form).duals(form.flatten(solution), by_objective(problem, weights))
    if duals is None:
        return None
    weighted = duals[problem.first_matrix.shape[0] :].reshape(problem.scenario_count, -1)
    return weighted / np.where(problem.probabilities > 0, problem.probabilities, np.nan)[:, None]
