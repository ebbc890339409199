"""A linopy model as one program in blocks, and a solution written back into it as its own solvers do."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.formats.infinity import with_infinities
from decomposition.formats.linopy_reader import Axis, LinopyReader, Places, Split, label_count, refuse_quadratic
from decomposition.problem.arrays import Array
from decomposition.problem.blocks import BlockProblem, block_weights
from decomposition.problem.two_stage import ProblemError


class LinopyModel:
    """A model's `problem`, whose first objective, `objective`, is the model's own times `sign`.

    The numbers are those of `model.matrices`, scaled as linopy hands them to a solver. A variable belongs to a block if
    it has the dimensions of all `splits`. `further` are more objectives to minimise, by name: each is some labels,
    their coefficients and a constant. The model is not changed until `write`. A linear one with few blocks gets
    more, if the `method` may be the interior-point method.
    """

    def __init__(
        self,
        model: Any,
        splits: Sequence[Split],
        further: Mapping[str, tuple[Array, Array, float]] | None = None,
        method: str = "auto",
    ) -> None:
        reader = LinopyReader(model)
        refuse_quadratic(model.objective.expression, "The objective")
        if model.objective.expression.empty:
            raise ProblemError("The model has no objective. Add one with `model.add_objective`.")
        self.model = model
        self.sign = reader.sign
        further = further or {}
        axes = [reader.axis(split, join=True) for split in splits]
        arrays = model.matrices
        if method in ("auto", "interior") and (arrays.vtypes == "C").all():
            axes += _further_axis(reader, axes)
        matrix = sparse.csr_array((0, len(arrays.vlabels)) if arrays.A is None else arrays.A, dtype=float, copy=True)
        # As in `model.solve()`, a tiny coefficient is dropped, and with it a row that has no other.
        matrix.data[~(np.abs(matrix.data) > 1e-10)] = 0
        matrix.eliminate_zeros()
        sides = with_infinities(arrays.b)
        low = np.where(arrays.sense == "<", -np.inf, sides)
        high = np.where(arrays.sense == ">", np.inf, sides)
        is_free = np.isneginf(low) & np.isposinf(high)
        kept = np.flatnonzero((np.diff(matrix.indptr) > 0) & ~is_free)
        # linopy hands these rows to its solvers, which give them a dual value of zero.
        self._lifted_rows = arrays.clabels[is_free & np.isfinite(arrays.b)]
        self._columns = arrays.vlabels
        self._rows = arrays.clabels[kept]
        self._column_labels = label_count(reader.variables)
        self._row_labels = label_count(reader.constraints)
        blocks, column_roles = _placed(reader.variables, axes, self._columns)
        row_roles = _placed(reader.constraints, axes, self._rows)[1]
        costs = [self.sign * arrays.c / model.objective.scaling]
        for labels, factors, _ in further.values():
            costs.append(np.bincount(labels, factors, self._column_labels)[self._columns] / arrays.var_scaling)
        weights = np.ones(1)
        for axis in axes:
            weights = np.outer(weights, axis.weights).ravel()
        self.problem = BlockProblem(
            objectives=("objective", *further),
            costs=np.array(costs),
            constants=np.array([0.0, *(constant for _, _, constant in further.values())]),
            matrix=matrix[kept],
            row_lower=low[kept],
            row_upper=high[kept],
            lower=with_infinities(arrays.lb),
            upper=with_infinities(arrays.ub),
            integer=arrays.vtypes != "C",
            blocks=blocks,
            weights=block_weights(weights),
            column_roles=column_roles,
            row_roles=row_roles,
        )
        self._refuse_unusable_numbers(reader)

    def _refuse_unusable_numbers(self, reader: LinopyReader) -> None:
        problem = self.problem
        has_no_value = ~(problem.lower < np.inf) | ~(problem.upper > -np.inf)
        has_no_side = ~(problem.row_lower < np.inf) | ~(problem.row_upper > -np.inf)
        row_of_entry = np.repeat(self._rows, np.diff(problem.matrix.indptr))
        for items, labels, what in (
            (reader.variables, self._columns[~np.isfinite(problem.costs).all(axis=0)], "a cost"),
            (reader.variables, self._columns[has_no_value], "a bound"),
            (reader.constraints, self._rows[has_no_side], "a right-hand side"),
            (reader.constraints, row_of_entry[np.isinf(problem.matrix.data)], "a coefficient"),
        ):
            if len(labels):
                name = next(name for name, item in items.items() if item.range[0] <= labels[0] < item.range[1])
                raise ProblemError(f"'{name}' has {what} that is not a usable number.")

    def write(self, status: str, point: Array | None = None, duals: Array | None = None) -> None:
        """Replace the model's solution. `status` is an `Answer`'s, and `duals` are for the minimised objective."""
        from linopy.constants import Result, Solution, SolverStatus, Status, TerminationCondition

        def by_label(values: Array, labels: Array, size: int) -> Array:
            spread = np.full(size, np.nan)
            spread[labels] = values
            return spread

        solution = Solution()
        scale = self.sign * self.model.objective.scaling
        if point is not None:
            solution.primal = by_label(point, self._columns, self._column_labels)
            solution.objective = float(scale * self.problem.costs[0] @ point)
        if duals is not None:
            solution.dual = by_label(scale * duals + 0.0, self._rows, self._row_labels)
            solution.dual[self._lifted_rows] = 0.0
        outcome = SolverStatus.warning if point is None else SolverStatus.ok
        condition = {"stalled": "suboptimal", "interrupted": "user_interrupt"}.get(status, status)
        self.model.reset_solution()
        self.model.solver = None
        self.model.assign_result(Result(Status(outcome, TerminationCondition(condition)), solution))


def _further_axis(reader: LinopyReader, axes: Sequence[Axis]) -> list[Axis]:
    """Blocks along the longest dimension that is still whole, such as time, so that all of the engine's lanes have one.

    They have about a week of hours each. There are at least 16 in all, which is a pack for each of two cores.
    """
    count = math.prod(axis.count for axis in axes)
    lengths = {dim: size for each in reader.variables.values() for dim, size in each.labels.sizes.items()}
    name = max(lengths, key=lambda dim: lengths[dim], default=None)
    if name is None or count >= 8 or lengths[name] < 64 or name in [axis.name for axis in axes]:
        return []
    length = len(reader.axis(Split(name), join=True).index)
    in_all = 16 * int(np.clip(round(count * length / 168 / 16), 1, 4))
    return [reader.axis(Split(name, in_all // count), join=True)]


def _placed(items: Mapping[str, Any], axes: Sequence[Axis], labels: Array) -> tuple[Array, Array]:
    """The blocks and the roles of some labels. Both are -1 in a variable or constraint that lacks one of the axes."""
    places = Places(items)
    for item in items.values() if axes else ():
        own = item.labels
        if all(axis.name in own.dims for axis in axes):
            places.add(own, axes)
    return places.block[labels], places.role[labels]
