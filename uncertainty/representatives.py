"""The built-in methods of scenario reduction, each of which picks representatives among standardised points."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import sparse

from uncertainty.scenario_set import Array, UncertaintyError

_BATCH = 32
MOST_SCENARIOS = 25_000
BLOCK = 256


def kmeans(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    """k-means by scikit-learn, with each cluster's most central real scenario."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    restarts = 10 if points.size <= 50_000 else 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Fewer distinct scenarios than clusters is no fault.
        model = KMeans(count, n_init=restarts, random_state=seed % 2**32)
        labels = model.fit_predict(points, sample_weight=probabilities * len(points))
    central = np.zeros(count, dtype=int)
    for cluster in np.unique(labels):
        members = np.flatnonzero(labels == cluster)
        offsets = points[members] - model.cluster_centers_[cluster]
        central[cluster] = members[np.argmin(np.einsum("ij,ij->i", offsets, offsets))]
    return central, labels


def forward(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Fast forward selection (Heitsch and Römisch, 2003): add what lowers the Kantorovich distance most."""
    table = distance_table(points)
    kept = select(table, probabilities, count)
    return kept, table[kept].argmin(axis=0)


def select(table: Array, probabilities: Array, count: int) -> Array:
    """A candidate's gain only shrinks as others are kept, so one is measured again only if it might still win."""
    weights = probabilities.astype(np.float32)
    kept = [int(np.argmin(table @ weights))]
    nearest = table[kept[0]].copy()
    gains = np.full(len(table), np.inf)
    while len(kept) < count:
        gains[kept] = -1
        order, best = np.argsort(-gains, kind="stable")[: len(table) - len(kept)], -1.0
        for start in range(0, len(order), _BATCH):
            batch = order[start : start + _BATCH]
            if gains[batch[0]] < best:
                break
            block = table[batch]
            np.subtract(nearest, block, out=block)
            gains[batch] = np.maximum(block, 0, out=block) @ weights
            best = max(best, gains[batch].max())
        kept.append(int(np.argmax(gains)))
        np.minimum(nearest, table[kept[-1]], out=nearest)
    return np.array(kept)


def backward(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Simultaneous backward reduction (Heitsch and Römisch, 2003): drop the scenario that adds least distance."""
    table = distance_table(points)
    size = len(table)
    barred = np.zeros(size, dtype=np.float32)
    first, second = np.zeros(size, dtype=int), np.zeros(size, dtype=int)
    detour = np.zeros(size)
    stale = np.arange(size)
    for _ in range(size - count):
        for start in range(0, len(stale), BLOCK):
            rows = stale[start : start + BLOCK]
            first[rows], second[rows], near, far = two_nearest(table[rows] + barred)
            detour[rows] = probabilities[rows] * (far - near)
        dropped = np.argmin(np.bincount(first, detour, size) + barred)
        barred[dropped] = np.inf
        stale = np.flatnonzero((first == dropped) | (second == dropped))
    kept = np.flatnonzero(barred == 0)
    return kept, table[kept].argmin(axis=0)


def kmedoids(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Select forward, then swap until no swap shortens the transport (Schubert and Rousseeuw, 2021)."""
    table = distance_table(points)
    kept = select(table, probabilities, count)
    size, weights = len(table), probabilities.astype(np.float32)
    blocks = range(0, size, BLOCK)
    turn = quiet = 0
    while count > 1 and quiet < len(blocks):
        if not quiet:
            owner, _, near, far = two_nearest(table[kept].T.copy())
            members = sparse.csr_array((weights, (owner, np.arange(size))), shape=(count, size))
        start = blocks[turn % len(blocks)]
        candidates = table[start : start + BLOCK]
        if_added = np.minimum(candidates, near)
        loss_if_removed = (members @ (np.minimum(candidates, far) - if_added).T).T
        change = ((if_added - near) @ weights)[:, None] + loss_if_removed
        added, removed = np.unravel_index(np.argmin(change), change.shape)
        if change[added, removed] < -1e-6 * (near @ weights):
            kept[removed], quiet = start + added, 0
        else:
            turn, quiet = turn + 1, quiet + 1
    return kept, table[kept].argmin(axis=0)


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
