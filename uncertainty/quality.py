"""How closely a reduced scenario set approximates the full one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from uncertainty.reduction import reduce
from uncertainty.scenario_set import ScenarioSet


def transport_distance(full: ScenarioSet, reduced: ScenarioSet) -> float:
    """The Kantorovich (Wasserstein-1, or earth mover's) distance between two scenario sets.

    It is the least mean distance over which one set's probability must move to become the other's. Distances are
    Euclidean, after each variable is centred and scaled to a total variance of 1 over all its steps.

    Args:
        full: The original scenarios, whose variances set the scale.
        reduced: Scenarios of the same variables, as from `reduce`.

    Returns:
        The distance, which has no unit and is zero for equal sets.
    """
    distances = cdist(full.features(), reduced.features(like=full))
    nearest = np.bincount(distances.argmin(axis=1), full.probabilities, len(reduced))
    if np.allclose(nearest, reduced.probabilities, rtol=0, atol=1e-12):
        return float(full.probabilities @ distances.min(axis=1))
    rows, columns = distances.shape
    leaving = sparse.kron(sparse.eye(rows), np.ones((1, columns)))
    arriving = sparse.kron(np.ones((1, rows)), sparse.eye(columns)).tocsr()[:-1]
    masses = rows * np.concatenate([full.probabilities, reduced.probabilities[:-1]])
    return float(optimize.linprog(distances.ravel(), A_eq=sparse.vstack([leaving, arriving]), b_eq=masses).fun / rows)


def moments(full: ScenarioSet, reduced: ScenarioSet) -> pd.DataFrame:
    """Compare the mean and the standard deviation of a reduced scenario set with those of the full one.

    Args:
        full: The original scenarios.
        reduced: Scenarios of the same variables, as from `reduce`.

    Returns:
        A row for each variable, pooled over its steps. `mean_error` is the error of the mean in standard deviations,
            ideally 0. `spread_kept` is the ratio of the standard deviations, ideally 1.
    """
    means, spreads = (full.mean(), reduced.mean()), (full.std(), reduced.std())
    rows = {}
    for name in full.names:
        spread, kept = (float(np.sqrt((std[name] ** 2).sum())) for std in spreads)
        error = float(np.sqrt(((means[0][name] - means[1][name]) ** 2).sum()))
        rows[name] = (error / spread, kept / spread) if spread > 1e-12 else (0.0, 1.0)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean_error", "spread_kept"])


def quality_curve(
    full: ScenarioSet, sizes: Sequence[int], methods: Sequence[str] = ("kmeans", "forward"), seed: int = 0
) -> pd.DataFrame:
    """Reduce a scenario set to several sizes, to show how many scenarios are enough.

    Args:
        full: The original scenarios.
        sizes: The numbers of scenarios to keep.
        methods: The names of the reduction methods to compare, as for `reduce`.
        seed: The seed for methods that use random numbers.

    Returns:
        A row for each `method` and number of `scenarios`, with the `transport_distance`, and the `mean_error` and
            `spread_kept` of `moments` averaged over the variables.
    """
    rows = []
    for method in methods:
        for size in sizes:
            reduced = reduce(full, size, method, seed=seed)
            quality = {"transport_distance": transport_distance(full, reduced), **moments(full, reduced).mean()}
            rows.append({"method": method, "scenarios": len(reduced), **quality})
    return pd.DataFrame(rows)
