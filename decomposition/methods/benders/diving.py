"""A diving heuristic on the joint LP: from a node's relaxation to a feasible solution, by rounding and re-solving."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from decomposition import tuning
from decomposition.methods.benders.relaxation import Estimate
from decomposition.problem.arrays import Array

if TYPE_CHECKING:
    from decomposition.methods.benders.tree import BranchAndCut, TreeNode


def dive(tree: BranchAndCut, node: TreeNode) -> None:
    """Round all nearly integral columns at once. If that costs much, round only the nearest, to its cheaper side."""
    box, found = (node.lower, node.upper), Estimate(node.bound, node.bound, node.guess, node.multipliers)
    while found.centre is not None and found.multipliers is not None:
        first, rounded = found.centre, np.round(found.centre)
        if tree.is_integral(first):
            tree.evaluate(np.where(tree.integer, rounded, first), found.multipliers, found.value)
            return
        distances = np.where(tree.integer & (np.abs(first - rounded) >= 1e-6), np.abs(first - rounded), np.inf)
        near, nearest = np.flatnonzero(distances < tuning.DIVE_DISTANCE), [distances.argmin()]
        moves = [(near, rounded)] * (len(near) > 1) + [
            (nearest, rounded),
            (nearest, rounded + np.sign(first - rounded)),
        ]
        cheap = found.value + tuning.DIVE_TOLERANCE * tree.tolerance(found.value)
        tried: list[tuple[tuple[Array, Array], Estimate]] = []
        for columns, values in moves:
            fixed = box[0].copy(), box[1].copy()
            fixed[0][columns] = fixed[1][columns] = values[columns]
            cutoff = min([tree.value, *(estimate.value for _, estimate in tried)])
            tried.append((fixed, _solved(tree, fixed, first, found.multipliers, cutoff)))
            if tried[-1][1].value <= cheap:
                break
        box, found = min(tried, key=lambda each: each[1].value)


def _solved(tree: BranchAndCut, box: tuple[Array, Array], guess: Array, prices: Array, cutoff: float) -> Estimate:
    return tree.relaxation.estimate(tree.question, box, guess, prices, lambda: cutoff, lambda _: True, tree.clock)
