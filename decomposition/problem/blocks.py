"""A block-structured program, whose columns belong to scenarios, stretches of time, or the leaves of a tree."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array, Varying, VaryingMatrix, row_extremes
from decomposition.problem.two_stage import TwoStageProblem


def block_weights(probabilities: Array) -> Array:
    """The probabilities, raised to a thousandth of an equal share, since each block's costs are divided by its own."""
    weights = np.maximum(probabilities, 1e-3 / len(probabilities))
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class BlockProblem:
    """Minimise rows of `costs` plus `constants`, one for each objective. Any row of `matrix` may join any blocks.

    Attributes:
        blocks: Each column's block, or -1 if it is first stage.
        weights: Each block's probability or share. The costs are weighted already, so this only guides the search.
        column_roles: A number that is the same for columns which mean the same in their blocks.
        row_roles: The same for rows, or -1 for a row that is not indexed by what the blocks cut.
    """

    objectives: tuple[str, ...]
    costs: Array
    constants: Array
    matrix: Any
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    blocks: Array
    weights: Array
    column_roles: Array
    row_roles: Array

    @cached_property
    def joining_rows(self) -> Array:
        """Whether each row is a linking constraint, with columns of several blocks."""
        owned = np.flatnonzero(self.blocks >= 0)
        lowest, highest = row_extremes(self.matrix[:, owned], self.blocks[owned])
        return np.asarray(lowest != highest)

    def equals(self, other: BlockProblem) -> bool:
        """Whether two are the same program, however they are split into blocks."""
        if self.matrix.shape != other.matrix.shape or (self.matrix != other.matrix).nnz:
            return False
        names = "costs", "constants", "row_lower", "row_upper", "lower", "upper", "integer"
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def with_integers_of(self, point: Array) -> BlockProblem:
        """The linear program that is left once the integers have these values."""
        lower, upper = (np.where(self.integer, np.round(point), bound) for bound in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))

    def undivided(self) -> TwoStageProblem:
        """The same rows and columns, in the same order, as one scenario without a first stage."""
        return TwoStageProblem(
            objectives=self.objectives,
            probabilities=np.ones(1),
            first_count=0,
            lower=Varying.same(self.lower, 1),
            upper=Varying.same(self.upper, 1),
            integer=self.integer,
            first_matrix=sparse.csr_array((0, 0)),
            first_row_lower=np.empty(0),
            first_row_upper=np.empty(0),
            matrix=VaryingMatrix.same(self.matrix, 1),
            row_lower=Varying.same(self.row_lower, 1),
            row_upper=Varying.same(self.row_upper, 1),
            costs=tuple(Varying.same(cost, 1) for cost in self.costs),
            constants=self.constants[None, :],
            blocks=self.blocks,
        )
