"""Where the variables of a linopy model lie among the columns of a two-stage problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from decomposition.formats.linopy_reader import Axis, LinopyReader, Places
from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.two_stage import ProblemError

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Readout:
    """A linear expression that can be evaluated on a solution after the model is gone."""

    matrix: VaryingMatrix
    constant: Varying
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    per_scenario: bool

    @classmethod
    def stack(cls, chunks: Sequence[Readout]) -> Readout:
        """Collect the scenarios of one expression from several models."""
        head = chunks[0]
        matrix = VaryingMatrix.stack([chunk.matrix for chunk in chunks])
        return cls(matrix, Varying.stack([c.constant for c in chunks]), head.dims, head.shape, head.per_scenario)

    def values(self, solution: Array) -> Array:
        """The expression's values, with the scenario as the leading axis."""
        used, columns = np.unique(self.matrix.column, return_inverse=True)
        narrow = VaryingMatrix(self.matrix.row, columns, self.matrix.data, (self.matrix.shape[0], len(used)))
        values = narrow.dot(solution.take(used, axis=1)) + self.constant.dense()
        return values.reshape(len(solution), *self.shape)


class Layout:
    """The map between the labelled variables of a linopy model and the columns of its `TwoStageProblem`.

    `from_linopy` returns one, and most callers need only `label`. The first-stage variables, which lack the scenario
    dimension, take the leading columns. The recourse variables follow once, as every scenario has the same columns.

    With `spare`, each stage ends with a further column, for the threshold and the excess of a CVaR. The layout keeps no
    reference to the model.

    Attributes:
        dimension: The name of the scenario dimension.
        scenarios: The scenarios' labels, in the order of a solution's rows.
        count: The number of scenarios.
        first_count: The number of first-stage columns.
        width: The number of columns in one scenario, with the first stage's.
        places: For each variable by name, its column numbers over its dimensions other than the scenario.
        row_places: For each constraint over the scenario dimension, its first row within a scenario, and the names and
            sizes of its other dimensions.
    """

    def __init__(self, reader: LinopyReader, axis: Axis, spare: bool) -> None:
        self.dimension = axis.name
        self.scenarios = axis.index
        self.count = axis.count
        self.places: dict[str, xr.DataArray] = {}
        self.row_places: dict[str, tuple[int, tuple[str, ...], tuple[int, ...]]] = {}
        self._masked: dict[str, Array] = {}
        placed = Places(reader.variables)
        self.first_count = self._add_stage(reader, placed, [], spare)
        self.width = self._add_stage(reader, placed, [axis], spare)
        # By linopy's label: the variable's column, and the scenario whose recourse it is, or -1.
        self._column = placed.role
        self._owner = placed.block

    def _add_stage(self, reader: LinopyReader, placed: Places, axes: list[Axis], spare: bool) -> int:
        """Give columns to the recourse, or without axes to the first stage. Returns the number of columns so far."""
        for name, variable in reader.variables.items():
            labels = variable.labels
            if (self.dimension in labels.dims) != bool(axes):
                continue
            masked = self.labels(labels) < 0
            if masked.any():
                self._masked[name] = masked
            template = labels.isel({self.dimension: 0}, drop=True) if axes else labels
            columns = placed.role_count + np.arange(template.size)
            self.places[name] = template.copy(data=columns.reshape(template.shape))
            placed.add(labels, axes)
        placed.role_count += spare
        return placed.role_count

    @property
    def first_stage(self) -> dict[str, Array]:
        """The column numbers of each first-stage variable, by name, as flat arrays."""
        columns = {name: place.values.ravel() for name, place in self.places.items()}
        return {name: own for name, own in columns.items() if own.size and own.max() < self.first_count}

    def table(self, array: xr.DataArray, like: xr.DataArray | None = None, terms: bool = False) -> Array:
        """Flatten a labelled array into a row for each scenario, in the order of `scenarios`.

        The array is broadcast to the dimensions of `like`. Without the scenario dimension there is a single row, and
        the row of a scenario that the array lacks means nothing. With `terms`, linopy's `_term` is a third axis.
        """
        like = array if like is None else like
        scenario = [self.dimension] if self.dimension in like.dims else []
        others = [dim for dim in like.dims if dim != self.dimension]
        term = ["_term"] if terms else []
        order = [*scenario, *others, *term]
        sizes = {**array.sizes, **like.sizes}
        values = array.variable.set_dims({dim: sizes[dim] for dim in order}).transpose(*order).values
        positions = self._positions(like)
        if positions is not None:
            values = values[positions]
        entries = math.prod(sizes[dim] for dim in others)
        return values.reshape(self.count if scenario else 1, entries, *(sizes[dim] for dim in term))

    def labels(self, array: xr.DataArray, like: xr.DataArray | None = None, terms: bool = False) -> Array:
        """As `table`, for linopy's integer labels. They are -1, for "absent", in the scenarios that the array lacks."""
        table = self.table(array, like, terms)
        positions = self._positions(array if like is None else like)
        if positions is not None:
            table[positions < 0] = -1
        return table

    def _positions(self, array: xr.DataArray) -> Array | None:
        """Where each scenario lies in an array, or -1. None if there is nothing to rearrange."""
        if self.dimension not in array.dims:
            return None
        index = array.get_index(self.dimension)
        if index.equals(self.scenarios):
            return None
        if not len(index) or not index.is_unique or not index.isin(self.scenarios).all():
            raise ProblemError(
                f"Every variable and row over '{self.dimension}' must name some of the same scenarios, each once."
            )
        return index.get_indexer(self.scenarios)

    def scenarios_of(self, constraint: Any) -> Array:
        """For each row of a constraint without the scenario dimension, the scenario whose recourse it uses, or -1."""
        labels = self.table(constraint.vars, constraint.labels, terms=True)[0]
        factors = self.table(constraint.coeffs, constraint.labels, terms=True)[0]
        return np.where(factors != 0, self._owner[labels], -1).max(axis=1, initial=-1)

    def varying(self, table: Array) -> Varying:
        """Compress a table that has a row for each scenario, or a single row that holds in all of them."""
        return Varying.same(table[0], self.count) if len(table) == 1 else Varying.of(table)

    def columns(self, variable: Any, like: xr.DataArray | None = None) -> Array:
        """The column of each entry of a variable, broadcast to `like`, or -1 where it is masked in every scenario."""
        return self._column[self.labels(variable.labels, like)].max(axis=0)

    def rows(
        self, name: str, linear: Any, like: xr.DataArray, active: Array | bool = True, own: Array | None = None
    ) -> VaryingMatrix:
        """Read the coefficients of a linear expression or a constraint as a matrix over all columns, in each scenario.

        Each entry of `like`, apart from the scenario, becomes a row. Only the rows that the table `active` marks are
        checked, and errors call them `name`. Rows without the scenario dimension may use the recourse of the scenarios
        `own`, as from `scenarios_of`.
        """
        labels = self.labels(linear.vars, like, terms=True)
        is_active = np.asarray(active)[..., None]
        factors = np.asarray(self.table(linear.coeffs, like, terms=True), dtype=float)
        if labels.min(initial=0) < 0:
            factors = np.where(labels >= 0, factors, 0.0)
        wrong = ~np.isfinite(factors)
        if wrong.any():
            if (wrong & is_active).any():
                raise ProblemError(f"'{name}' has a coefficient that is not a number.")
            factors = np.where(wrong, 0.0, factors)
        owners = self._owner[labels]
        if own is None:
            own = np.arange(len(labels))[:, None] if self.dimension in like.dims else np.array(-1)
        foreign = (owners >= 0) & (owners != own[..., None])
        if foreign.any() and (foreign & (factors != 0) & is_active).any():
            raise ProblemError(
                f"'{name}' joins several scenarios. To bound an expected value, make it an objective with a limit."
            )
        count, height, _ = labels.shape
        columns = self._column[labels]
        if (columns == columns[0]).all() and (factors == factors[0]).all():  # Then one scenario stands for all.
            count, columns, factors = 1, columns[:1], factors[:1]
        keys = (np.arange(height)[:, None] * self.width + np.maximum(columns, 0)).reshape(count, -1)
        factors = factors.reshape(count, -1)
        if (keys == keys[0]).all():  # Each term is on the same column in all scenarios, so one product sums repeats.
            used = np.flatnonzero(factors.any(axis=0))
            pattern, slots = np.unique(keys[0, used], return_inverse=True)
            merge = sparse.csr_array((np.ones(len(used)), (slots, used)), shape=(len(pattern), keys.shape[1]))
            table = (merge @ factors.T).T
        else:
            scenario, used = np.nonzero(factors)
            pattern, slots = np.unique(keys[scenario, used], return_inverse=True)
            table = sparse.coo_array((factors[scenario, used], (scenario, slots)), (count, len(pattern))).toarray()
        return VaryingMatrix(pattern // self.width, pattern % self.width, self.varying(table), (height, self.width))

    def readout(self, name: str, expression: Any) -> Readout:
        """Compile a variable or a linear expression for use after the model is gone. Errors call it `name`."""
        if hasattr(expression, "const"):
            like = expression.const
        else:  # Converting a variable in linopy would take longer than all the rest.
            labels = expression.labels.expand_dims("_term", -1)
            like = expression.labels.copy(data=np.zeros(expression.labels.shape))
            expression = SimpleNamespace(vars=labels, coeffs=labels.copy(data=np.ones(labels.shape)))
        positions = self._positions(like)
        if positions is not None and (positions < 0).any():
            raise ProblemError(f"'{name}' has no value for the scenario {self.scenarios[positions.argmin()]!r}.")
        dims = tuple(str(dim) for dim in like.dims if dim != self.dimension)
        constant = self.varying(np.nan_to_num(self.table(like)))
        shape = tuple(like.sizes[dim] for dim in dims)
        return Readout(self.rows(name, expression, like), constant, dims, shape, self.dimension in like.dims)

    def expectation(self, expression: Any, probabilities: Array) -> Varying:
        """Each scenario's own costs, from a scalar expression in which the recourse is weighted by `probabilities`."""
        labels = expression.vars.values.ravel()
        present = labels >= 0
        factors = expression.coeffs.values.ravel()[present]
        columns = self._column[labels[present]]
        owners = self._owner[labels[present]]
        if not np.isfinite(factors).all():
            raise ProblemError("The objective has a coefficient that is not a number.")
        table = np.zeros((self.count, self.width))
        recourse = owners >= 0
        if (factors[recourse][probabilities[owners[recourse]] == 0] != 0).any():
            raise ProblemError("The objective charges a scenario whose probability is zero.")
        np.add.at(table, (owners[recourse], columns[recourse]), factors[recourse])
        table /= np.where(probabilities > 0, probabilities, 1)[:, None]
        table += np.bincount(columns[~recourse], factors[~recourse], self.width)
        return Varying.of(table)

    def label(self, solution: Array) -> xr.Dataset:
        """Turn a solution back into the model's labelled variables.

        Args:
            solution: All columns, a row for each scenario, such as `Plan.solution`.

        Returns:
            A dataset with each variable under its name, over its own coordinates. Masked entries are NaN.
        """
        import xarray as xr  # Late, so that worker processes start without it.

        variables = {}
        for name, place in self.places.items():
            if place.size and int(place.min()) >= self.first_count:
                values = solution[:, place.values]
                place = place.expand_dims({self.dimension: self.scenarios})
            else:
                values = solution[0, place.values]
            if name in self._masked:
                values = np.where(self._masked[name].reshape(place.shape), np.nan, values)
            variables[name] = place.copy(data=values)
        return xr.merge([array.rename(name) for name, array in variables.items()], join="outer")
