"""A linopy model as one program in blocks, and a solution written back into it as its own solvers do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.formats.linopy_reader import probabilities_by_label, refuse_unsupported, unknown_dimension
from decomposition.problem.arrays import Array
from decomposition.problem.blocks import BlockProblem, block_weights
from decomposition.problem.two_stage import ProblemError, checked_probabilities

# As in `model.solve()`, a coefficient up to this size is dropped, and with it a row that has no other.
_NEGLIGIBLE = 1e-10
_CONDITIONS = {"stalled": "suboptimal", "interrupted": "user_interrupt"}


@dataclass(frozen=True)
class Split:
    """A dimension that is split into this many consecutive `blocks`. Without that number, each label is a scenario."""

    dimension: str
    blocks: int | None = None
    probabilities: Any = None


class _Axis:
    """The block of each label of a split dimension, and its offset within that block."""

    def __init__(self, model: Any, split: Split) -> None:
        self.name = name = split.dimension
        indexes = [each.labels.get_index(name) for each in model.variables.data.values() if name in each.dims]
        if not indexes:
            raise unknown_dimension(model, name)
        self._index = max(indexes, key=len)
        for index in indexes:
            if not index.equals(self._index) and (new := ~index.isin(self._index)).any():
                self._index = self._index.append(index[new].unique())
        length, count = len(self._index), len(self._index) if split.blocks is None else split.blocks
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 1 <= count <= length:
            raise ProblemError(f"blocks must be an integer from 1 to the {length} labels of '{name}', not {count!r}.")
        self._blocks = np.arange(length) * count // length
        self._offsets = np.arange(length) - np.searchsorted(self._blocks, self._blocks)
        self.count, self.longest = int(count), int(self._offsets.max()) + 1
        shares = checked_probabilities(probabilities_by_label(split.probabilities, self._index), length)
        self.weights = np.bincount(self._blocks, shares)

    def place(self, index: Any) -> tuple[Array, Array]:
        """The blocks and offsets of these labels. One that is unknown, or that stands twice, counts as its first."""
        if index.equals(self._index):
            return self._blocks, self._offsets
        firsts = np.flatnonzero(~self._index.duplicated())
        positions = firsts[self._index[firsts].get_indexer(index).clip(0)]
        return self._blocks[positions], self._offsets[positions]


def _placed(items: Mapping[str, Any], axes: Sequence[_Axis], size: int) -> tuple[Array, Array]:
    """The block and the role of each label of some variables or constraints. Both are -1 without all the axes."""
    blocks, roles, taken = np.full(size, -1), np.full(size, -1), 0
    for item in items.values() if axes else ():
        labels = item.labels
        if not labels.size or not all(axis.name in labels.dims for axis in axes):
            continue
        table = labels.variable.transpose(*(axis.name for axis in axes), ...).values
        block, offset = np.zeros(1, dtype=int), np.zeros(1, dtype=int)
        for axis in axes:
            own_block, own_offset = axis.place(labels.get_index(axis.name))
            block = np.add.outer(block * axis.count, own_block).ravel()
            offset = np.add.outer(offset * axis.longest, own_offset).ravel()
        table = table.reshape(len(block), -1)
        along, entry = np.nonzero(table >= 0)
        blocks[table[along, entry]] = block[along]
        roles[table[along, entry]] = taken + offset[along] * table.shape[1] + entry
        taken += (offset.max() + 1) * table.shape[1]
    return blocks, roles


class LinopyModel:
    """A model's `problem`, whose first objective, `objective`, is the model's own times `sign`.

    Args:
        model: The linopy model, which is not changed until `write`.
        splits: A variable belongs to a block if it has all of these dimensions.
        further: More objectives to minimise, by name: each the coefficients of some labels, and a constant.
    """

    def __init__(
        self, model: Any, splits: Sequence[Split], further: Mapping[str, tuple[Array, Array, float]] | None = None
    ) -> None:
        _refuse_what_is_not_linear(model)
        self.model, self.sign = model, -1 if model.objective.sense == "max" else 1
        axes, arrays = [_Axis(model, split) for split in splits], model.matrices
        matrix = sparse.csr_array((0, len(arrays.vlabels)) if arrays.A is None else arrays.A, dtype=float, copy=True)
        matrix.data[~(np.abs(matrix.data) > _NEGLIGIBLE)] = 0
        matrix.eliminate_zeros()
        low, high = np.where(arrays.sense == "<", -np.inf, arrays.b), np.where(arrays.sense == ">", np.inf, arrays.b)
        kept = np.flatnonzero((np.diff(matrix.indptr) > 0) & ~(np.isneginf(low) & np.isposinf(high)))
        self._columns, self._rows = arrays.vlabels, arrays.clabels[kept]
        self._sizes = tuple(
            max((item.range[1] for item in items.data.values()), default=0)
            for items in (model.variables, model.constraints)
        )
        costs = [self.sign * arrays.c / model.objective.scaling]
        for labels, factors, _ in (further or {}).values():
            costs.append(np.bincount(labels, factors, self._sizes[0])[self._columns] / arrays.var_scaling)
        blocks, roles = _placed(model.variables.data, axes, self._sizes[0])
        weights = np.ones(1)
        for axis in axes:
            weights = np.outer(weights, axis.weights).ravel()
        self.problem = BlockProblem(
            objectives=("objective", *(further or {})),
            costs=np.array(costs),
            constants=np.array([0.0, *(constant for _, _, constant in (further or {}).values())]),
            matrix=matrix[kept],
            row_lower=low[kept],
            row_upper=high[kept],
            lower=arrays.lb,
            upper=arrays.ub,
            integer=arrays.vtypes != "C",
            blocks=blocks[self._columns],
            weights=block_weights(weights),
            column_roles=roles[self._columns],
            row_roles=_placed(model.constraints.data, axes, self._sizes[1])[1][self._rows],
        )
        self._refuse_what_is_no_number()

    def _refuse_what_is_no_number(self) -> None:
        problem, variables, constraints = self.problem, self.model.variables, self.model.constraints
        rows = np.repeat(self._rows, np.diff(problem.matrix.indptr))
        for items, labels, what in (
            (variables, self._columns[~np.isfinite(problem.costs).all(axis=0)], "a cost"),
            (variables, self._columns[~(problem.lower < np.inf) | ~(problem.upper > -np.inf)], "a bound"),
            (
                constraints,
                self._rows[~(problem.row_lower < np.inf) | ~(problem.row_upper > -np.inf)],
                "a right-hand side",
            ),
            (constraints, rows[np.isinf(problem.matrix.data)], "a coefficient"),
        ):
            if len(labels):
                name = next(name for name, item in items.data.items() if item.range[0] <= labels[0] < item.range[1])
                raise ProblemError(f"'{name}' has {what} that is not a usable number.")

    def write(self, status: str, point: Array | None = None, duals: Array | None = None) -> None:
        """Replace the model's solution. `status` is an `Answer`'s, and `duals` are for the minimised objective."""
        from linopy.constants import Result, Solution, SolverStatus, Status, TerminationCondition

        def by_label(values: Array, labels: Array, size: int) -> Array:
            spread = np.full(size, np.nan)
            spread[labels] = values
            return spread

        solution, scale = Solution(), self.sign * self.model.objective.scaling
        if point is not None:
            solution.primal = by_label(point, self._columns, self._sizes[0])
            solution.objective = float(scale * self.problem.costs[0] @ point)
        if duals is not None:
            solution.dual = by_label(scale * duals + 0.0, self._rows, self._sizes[1])
        outcome = SolverStatus.warning if point is None else SolverStatus.ok
        self.model.reset_solution()
        self.model.solver = None
        self.model.assign_result(
            Result(Status(outcome, TerminationCondition(_CONDITIONS.get(status, status))), solution)
        )


def _refuse_what_is_not_linear(model: Any) -> None:
    if not hasattr(type(model), "matrices"):
        raise ProblemError(f"This takes a linopy model, not a {type(model).__name__}.")
    refuse_unsupported(model)
    if model.objective.is_quadratic:
        raise ProblemError("The objective is quadratic; only linear objectives are supported.")
    if model.objective.expression.empty:
        raise ProblemError("The model has no objective. Add one with `model.add_objective`.")
