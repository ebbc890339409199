"""Simultaneous backward reduction (Heitsch and Römisch, 2003): drop the scenario whose loss adds least distance."""

from __future__ import annotations

import numpy as np

from uncertainty.reduction.distances import BLOCK, distance_table, two_nearest
from uncertainty.scenario_set import Array


def backward(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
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
