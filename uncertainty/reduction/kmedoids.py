"""k-medoids: forward selection, then swaps until none shortens the transport (Schubert and Rousseeuw, 2021)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from uncertainty.reduction.distances import BLOCK, distance_table, two_nearest
from uncertainty.reduction.forward import select
from uncertainty.scenario_set import Array


def kmedoids(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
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
