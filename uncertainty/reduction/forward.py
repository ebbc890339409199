"""Fast forward selection (Heitsch and Römisch, 2003): add the scenario that lowers the Kantorovich distance most."""

from __future__ import annotations

import numpy as np

from uncertainty.reduction.distances import distance_table
from uncertainty.scenario_set import Array

_BATCH = 32


def forward(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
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
