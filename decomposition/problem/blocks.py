"""A block-structured program, and its reformulation as a two-stage problem with one scenario for each block.

Its columns belong to scenarios, stretches of time, or the leaves of a tree. A linking variable, which another block
uses too, moves to the first stage. A constraint that sums over blocks gets a first-stage budget for each block's part
(resource-directive decomposition). A decision at an inner node of a scenario tree is first stage already, and only its
own leaves see it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array, Varying, VaryingMatrix, row_extremes
from decomposition.problem.two_stage import ProblemError, TwoStageProblem

# The most numbers that may differ between the scenarios of a two-stage problem.
MOST_VALUES = 200_000_000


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
        )


class TooUnlike(ProblemError):
    """The blocks have too little in common to be held as scenarios of one shape."""


@dataclass(frozen=True)
class Separation:
    """A two-stage `problem`, and where the original's columns and rows lie in its extensive form."""

    problem: TwoStageProblem
    scenarios: Array
    columns: Array
    rows: Array

    @classmethod
    def undivided(cls, blocked: BlockProblem) -> Separation:
        """The whole program as one scenario."""
        height, width = blocked.matrix.shape
        return cls(blocked.undivided(), np.zeros(width, dtype=int), np.arange(width), np.arange(height))

    @classmethod
    def of(cls, blocked: BlockProblem) -> Separation:
        """One scenario for each block."""
        height, width = blocked.matrix.shape
        own = _aligned(_without_joining_rows(blocked))
        return cls(own.problem, own.scenarios[:width], own.columns[:width], own.rows[:height])

    def point(self, solution: Array) -> Array:
        """The original's columns, from a solution with a row for each scenario."""
        return np.asarray(solution[self.scenarios, self.columns])


def _without_joining_rows(blocked: BlockProblem) -> BlockProblem:
    """An equivalent program in which no row links blocks. The budgets and their rows follow the original's."""
    blocks = blocked.blocks.copy()
    row, column, _, part, sizes = _parts(blocked)
    # A row that belongs to one step, such as a storage balance, stays with the block that has most of it.
    largest = np.lexsort((blocks[column], sizes[part], row))
    last = largest[np.diff(row[largest], append=-1) != 0]
    at_home = np.isin(part, part[last])
    blocks[column[np.where(blocked.row_roles[row] >= 0, ~at_home, sizes[part] == 1)]] = -1
    blocked = replace(blocked, blocks=blocks)

    row, column, values, part, sizes = _parts(blocked)
    if not len(row):
        return blocked
    height, width = blocked.matrix.shape
    count = len(sizes)
    sums = row[np.unique(part, return_index=True)[1]]
    budgets = width + np.arange(count)
    # Each part leaves its row for a new one, `part - budget`, and the budget takes its place.
    changes = np.concatenate([-values, values, np.ones(count), -np.ones(count)])
    rows = np.concatenate([row, height + part, sums, height + np.arange(count)])
    columns = np.concatenate([column, column, budgets, budgets])
    moved = sparse.coo_array((changes, (rows, columns)), (height + count, width + count))
    matrix = sparse.csr_array(sparse.block_diag([blocked.matrix, sparse.csr_array((count, count))]) + moved)
    matrix.eliminate_zeros()
    free = np.full(count, np.inf)
    none = np.full(count, -1)
    return replace(
        blocked,
        costs=np.pad(blocked.costs, ((0, 0), (0, count))),
        matrix=matrix,
        row_lower=np.append(blocked.row_lower, np.where(np.isfinite(blocked.row_lower[sums]), 0, -np.inf)),
        row_upper=np.append(blocked.row_upper, np.where(np.isfinite(blocked.row_upper[sums]), 0, np.inf)),
        lower=np.append(blocked.lower, -free),
        upper=np.append(blocked.upper, free),
        integer=np.append(blocked.integer, np.zeros(count, dtype=bool)),
        blocks=np.append(blocks, none),
        column_roles=np.append(blocked.column_roles, none),
        row_roles=np.append(blocked.row_roles, none),
    )


def _parts(blocked: BlockProblem) -> tuple[Array, Array, Array, Array, Array]:
    """The blocks' entries in the joining rows, as row, column and value; the part that each is in; and their sizes."""
    rows = np.flatnonzero(blocked.joining_rows)
    entries = sparse.coo_array(blocked.matrix[rows])
    owned = blocked.blocks[entries.col] >= 0
    row = rows[entries.row[owned]]
    column = entries.col[owned]
    keys = row * len(blocked.weights) + blocked.blocks[column]
    _, part, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    return row, column, entries.data[owned], part, sizes


def _positions(blocks: Array, roles: Array) -> tuple[Array, int]:
    """A position for each entry that is its own within its block, and the same for the same role in every block."""
    order = np.lexsort((roles, blocks))
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (np.diff(blocks[order]) != 0) | (np.diff(roles[order]) != 0)
    ranks = np.empty(len(order), dtype=int)
    ranks[order] = np.arange(len(order)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    kinds, positions = np.unique(roles * (ranks.max(initial=0) + 1) + ranks, return_inverse=True)
    return positions, len(kinds)


def _varying(scenarios: Array, positions: Array, values: Array, shape: tuple[int, int], absent: float) -> Varying:
    """A vector for each scenario from its entries. Those of scenario -1 hold in all."""
    count, length = shape
    base = np.full(length, absent)
    everywhere = scenarios < 0
    base[positions] = values
    differs = np.bincount(positions, np.where(everywhere, count, values == base[positions]), length) < count
    index = np.flatnonzero(differs & (np.bincount(positions, values != absent, length) > 0))
    if count * len(index) > MOST_VALUES:
        raise TooUnlike(
            f"The {count:,} subproblems differ in {len(index):,} numbers each, past the limit of {MOST_VALUES:,} "
            "in all. Solve the problem by the method 'auto' or 'extensive'."
        )
    table = np.full((count, len(index)), absent)
    own = np.isin(positions, index)
    table[scenarios[own], np.searchsorted(index, positions[own])] = values[own]
    return Varying(base, index, table)


def _aligned(blocked: BlockProblem) -> Separation:
    """Blocks that no row links, as scenarios of one shape. A column that a block lacks is zero, and a row is free."""
    blocks = blocked.blocks
    count = len(blocked.weights)
    owned = blocked.blocks >= 0
    first = int((~owned).sum())
    columns = np.cumsum(~owned) - 1
    rows = np.empty(blocked.matrix.shape[0], dtype=int)
    # A role must not be integer in one block and continuous in another.
    positions, recourse = _positions(blocks[owned], (2 * blocked.column_roles + blocked.integer)[owned])
    columns[owned] = first + positions
    width = first + recourse
    homes = row_extremes(blocked.matrix, blocks)[1]
    ahead = np.flatnonzero(homes < 0)
    later = np.flatnonzero(homes >= 0)
    within, height = _positions(homes[later], blocked.row_roles[later])
    rows[ahead] = np.arange(len(ahead))
    rows[later] = len(ahead) + homes[later] * height + within

    entries = sparse.coo_array(blocked.matrix[later])
    pattern, slots = np.unique(within[entries.row] * width + columns[entries.col], return_inverse=True)
    data = _varying(homes[later][entries.row], slots, entries.data, (count, len(pattern)), 0.0)
    integer = np.zeros(width, dtype=bool)
    integer[columns] = blocked.integer
    shares = np.where(owned, blocked.weights[blocks], 1)
    problem = TwoStageProblem(
        objectives=blocked.objectives,
        probabilities=blocked.weights,
        first_count=first,
        lower=_varying(blocks, columns, blocked.lower, (count, width), 0.0),
        upper=_varying(blocks, columns, blocked.upper, (count, width), 0.0),
        integer=integer,
        first_matrix=sparse.csr_array(blocked.matrix[ahead][:, np.flatnonzero(~owned)]),
        first_row_lower=blocked.row_lower[ahead],
        first_row_upper=blocked.row_upper[ahead],
        matrix=VaryingMatrix(pattern // width, pattern % width, data, (height, width)),
        row_lower=_varying(homes[later], within, blocked.row_lower[later], (count, height), -np.inf),
        row_upper=_varying(homes[later], within, blocked.row_upper[later], (count, height), np.inf),
        costs=tuple(_varying(blocks, columns, cost / shares, (count, width), 0.0) for cost in blocked.costs),
        constants=np.tile(blocked.constants, (count, 1)),
    )
    return Separation(problem, blocks.clip(0), columns, rows)
