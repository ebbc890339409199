"""The dual values of a linear problem's extensive form, recovered from its Benders subproblems.

With the first stage fixed, a subproblem's dual values leave out the scarcity rent. Those of the extensive form are a
convex combination of the subproblems' at several first stages, whose weights are the master's dual values on the cuts.
"""

from __future__ import annotations

from contextlib import closing, suppress

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.highs import Highs, NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.parallel.executors import Executor
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.pricing import PricingGroup


def mixed_duals(
    problem: TwoStageProblem, first: Array, weights: Array, wanted: float, clock: Clock, workers: int | None
) -> Array | None:
    """Dual values for the rows of the extensive form that prove the bound `wanted`, or None if none are found.

    The passes stay near `first`, which is about optimal, so they are fewer than it took to find that.
    """
    count, (lower, upper) = problem.scenario_count, problem.first_bounds
    groups = np.array_split(np.arange(count), min(count, tuning.DUALS_GROUPS))
    ahead, free = problem.first_matrix.shape[0], np.full(count, np.inf)
    rows = sparse.hstack([problem.first_matrix, sparse.csr_array((ahead, count))])
    sides = problem.first_row_lower, problem.first_row_upper
    master = Highs(rows, *sides, np.append(lower, -free), np.append(upper, free), presolve="off")
    master.set_costs(np.append(weights @ problem.first_costs, problem.probabilities))
    master.set_constant(float(problem.probabilities @ problem.constants @ weights))
    # An unbounded column is held within a box, and the bound counts only if that does not bind.
    radius, columns = tuning.DUALS_RADIUS * (1 + np.abs(first).max(initial=0)), np.arange(len(first))
    master.set_bounds(columns, np.maximum(lower, first - radius), np.minimum(upper, first + radius))
    executor = Executor(PricingGroup, [problem.take(group) for group in groups], workers)
    with closing(executor), suppress(OutOfTime, NumericalFailure):
        point, step, shortfall = first, tuning.DUALS_STEP, np.inf
        for _ in range(tuning.DUALS_PASSES):
            replies = executor.call(PricingGroup.cuts, point, weights, clock)
            values = sparse.diags_array(np.concatenate([reply.feasible for reply in replies]) * 1.0)
            cuts = sparse.hstack([-sparse.vstack([reply.gradients for reply in replies]), values])
            master.add_rows(cuts, np.concatenate([reply.levels for reply in replies]), np.inf)
            if master.run(clock) != "optimal":
                return None
            found = master.core.getSolution()
            proposed, reduced = np.array(found.col_value)[columns], np.array(found.col_dual)[columns]
            held = np.abs(reduced) * (np.where(reduced > 0, first - lower, upper - first) > radius)
            if master.value >= wanted and held.max(initial=0) < 1e-9:
                duals = np.array(found.row_dual)
                shares = duals[ahead:].reshape(-1, count).clip(0)
                mixed = executor.call_each(PricingGroup.mixed, [(shares[:, group],) for group in groups])
                return np.append(duals[:ahead], np.vstack(mixed))
            # Steps grow only when the cuts from nearer points have stopped raising the bound.
            if wanted - master.value > tuning.PROGRESS_RATIO * shortfall:
                step = min(2 * step, 1)
            else:
                step = max(step / 2, tuning.DUALS_STEP)
            point, shortfall = first + step * (proposed - first), wanted - master.value
    return None
