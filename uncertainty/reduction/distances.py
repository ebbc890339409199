"""The table of distances that the selecting methods share."""

from __future__ import annotations

import numpy as np

from uncertainty.scenario_set import Array, UncertaintyError

MOST_SCENARIOS = 25_000
BLOCK = 256


def distance_table(points: Array) -> Array:
    """All Euclidean distances, in single precision to halve the memory."""
    count = len(points)
    if count > MOST_SCENARIOS:
        raise UncertaintyError(
            f"This reduction compares all pairs of scenarios, which for {count} needs {4 * count**2 / 1e9:.1f} GB; "
            f"its limit is {MOST_SCENARIOS}. Use kmeans."
        )
    # Rounding in the expansion of |a - b|^2 blurs small distances, which only few dimensions have.
    work: Array = points.astype(np.float32 if count > 2000 and points.shape[1] > 20 else np.float64)
    norms = np.einsum("ij,ij->i", work, work)[:, None]
    left, right = np.hstack([-2 * work, norms, np.ones_like(norms)]), np.hstack([work, np.ones_like(norms), norms])
    table = np.empty((count, count), dtype=np.float32)
    for start in range(0, count, BLOCK):
        block = left[start : start + BLOCK] @ right.T
        np.sqrt(np.maximum(block, 0, out=block), out=table[start : start + BLOCK], casting="same_kind")
    np.fill_diagonal(table, 0)
    return table


def two_nearest(distances: Array) -> tuple[Array, Array, Array, Array]:
    """For each row: the nearest column, the next nearest, and their distances. The rows are overwritten."""
    rows = np.arange(len(distances))
    first = distances.argmin(axis=1)
    near = distances[rows, first]
    distances[rows, first] = np.inf
    second = distances.argmin(axis=1)
    return first, second, near, distances[rows, second]
