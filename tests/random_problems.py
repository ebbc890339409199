"""Small two-stage problems, with their optimum by a separate route."""

import numpy as np
from scipy import optimize, sparse

from decomposition.problem.arrays import Varying, VaryingMatrix
from decomposition.problem.two_stage import TwoStageProblem


def random_problem(seed, first="mixed", integer_recourse=False, complete=True, scenarios=None):
    """Two objectives, uncertain costs and matrices, and unequal probabilities, one of which may be zero."""
    random = np.random.default_rng(seed)
    count, ahead, later, rows = int(random.integers(2, 6)), 3, 4, 3
    count, width = scenarios or count, ahead + later + rows
    core = random.integers(-3, 4, (rows, ahead + later)) + random.integers(-1, 2, (count, rows, ahead + later)) * (
        random.random((rows, ahead + later)) < 0.25
    )
    matrices = np.concatenate([core, np.tile(np.eye(rows), (count, 1, 1))], axis=2)
    costs = random.integers(-5, 9, (2, 1, width)) + random.integers(-2, 3, (2, count, width)) * (
        random.random(width) < 0.4
    )
    costs[:, :, -rows:] = 20
    upper = np.array([1 if first == "binary" else 4] * ahead + [3] * later + [100 if complete else 0] * rows)
    integer = np.zeros(width, dtype=bool)
    integer[: {"binary": 3, "integer": 3, "mixed": 1, "continuous": 0}[first]] = True
    integer[ahead : ahead + 2] = integer_recourse
    weights = random.integers(0, 4, count) + np.eye(count)[0]
    row, column = np.indices((rows, width)).reshape(2, -1)
    return TwoStageProblem(
        objectives=("a", "b"),
        probabilities=weights / weights.sum(),
        first_count=ahead,
        lower=Varying.same(np.zeros(width), count),
        upper=Varying.same(upper, count),
        integer=integer,
        first_matrix=sparse.csr_array(np.ones((1, ahead))),
        first_row_lower=np.array([-np.inf]),
        first_row_upper=np.array([2.0 if first == "binary" else 7.0]),
        matrix=VaryingMatrix(row, column, Varying.of(matrices.reshape(count, -1)), (rows, width)),
        row_lower=Varying.of(random.uniform(-3, 5, (count, rows)).round(1)),
        row_upper=Varying.same(np.full(rows, np.inf), count),
        costs=tuple(Varying.of(table) for table in costs),
        constants=random.integers(0, 9, (count, 2)).astype(float),
    )


def optimum(problem, weights, limit=np.inf):
    """By a copy of every column for each scenario, tied by equations. `limit` is on the second objective."""
    count, width, ahead = problem.scenario_count, problem.column_count, problem.first_count
    costs = np.array([(cost.dense() * problem.probabilities[:, None]).ravel() for cost in problem.costs])
    constants = problem.probabilities @ problem.constants
    ties = sparse.kron(np.eye(count)[1:] - np.eye(count)[0], np.eye(ahead, width))
    rules = [
        (sparse.block_diag([problem.matrix.at(s) for s in range(count)]), problem.row_lower.dense().ravel(), np.inf),
        (problem.first_matrix @ np.eye(ahead, count * width), -np.inf, problem.first_row_upper),
        (ties, 0, 0),
        (costs[1], -np.inf, limit - constants[1]),
    ]
    bounds = (problem.lower.dense().ravel(), problem.upper.dense().ravel())
    found = optimize.milp(
        weights @ costs,
        integrality=np.tile(problem.integer, count),
        bounds=bounds,
        constraints=rules,
        options={"mip_rel_gap": 0, "presolve": False},  # The presolve in older SciPy finds some of these infeasible.
    )
    return found.fun + weights @ constants if found.success else np.inf


def assert_feasible(problem, plan):
    solution = plan.solution
    assert (problem.matrix.dot(solution) >= problem.row_lower.dense() - 1e-4).all()
    assert (solution >= problem.lower.dense() - 1e-6).all() and (solution <= problem.upper.dense() + 1e-6).all()
    assert np.allclose(solution[:, problem.integer], solution[:, problem.integer].round(), atol=1e-6)
    assert np.allclose(solution[:, : problem.first_count], plan.first)
    assert (problem.first_matrix @ plan.first <= problem.first_row_upper + 1e-6).all()
    assert np.allclose(problem.probabilities @ problem.outcomes(solution), list(plan.values.values()))
