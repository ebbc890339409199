"""Where the variables of a linopy model lie among the columns of a two-stage problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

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
        head = chunks[0]
        matrix = VaryingMatrix.stack([chunk.matrix for chunk in chunks])
        return cls(matrix, Varying.stack([c.constant for c in chunks]), head.dims, head.shape, head.per_scenario)

    def values(self, solution: Array) -> Array:
        """The expression's values, with the scenario as the leading axis."""
        return (self.matrix.dot(solution) + self.constant.dense()).reshape(len(solution), *self.shape)


class Layout:
    """Variables without `dimension` come first. The others follow once, standing for every scenario.

    One spare column ends each stage, for the threshold and the excess of a risk measure.
    """

    def __init__(self, model: Any, dimension: str, spare: bool = False) -> None:
        self.dimension = dimension
        variables = {name: model.variables[name] for name in model.variables}
        if not variables:
            raise ProblemError("The model has no variables.")
        self.scenarios = _scenario_index(variables, dimension)
        self.count = len(self.scenarios)
        size = max(int(variable.labels.max()) for variable in variables.values() if variable.labels.size) + 2
        # The last slot answers linopy's label -1, which marks an absent variable.
        self._column, self._owner = np.full(size, -1), np.full(size, -1)
        self.places: dict[str, xr.DataArray] = {}
        self.row_places: dict[str, tuple[int, tuple[str, ...], tuple[int, ...]]] = {}
        self._masked: dict[str, Array] = {}
        self.width = 0
        for recourse in (False, True):
            for name, variable in variables.items():
                if (dimension in variable.dims) == recourse:
                    self._place(name, variable.labels)
            self.width += spare
            if not recourse:
                self.first_count = self.width

    def _place(self, name: str, labels: xr.DataArray) -> None:
        recourse = self.dimension in labels.dims
        table = self.labels(labels)
        columns = self.width + np.arange(table.shape[1])
        present = table >= 0
        if not present.all():
            self._masked[name] = ~present
        self._column[table[present]] = np.broadcast_to(columns, table.shape)[present]
        if recourse:
            self._owner[table[present]] = np.nonzero(present)[0]
        template = labels.isel({self.dimension: 0}, drop=True) if recourse else labels
        self.places[name] = template.copy(data=columns.reshape(template.shape))
        self.width += len(columns)

    @property
    def first_stage(self) -> dict[str, Array]:
        """The columns of each variable that is decided ahead."""
        columns = {name: place.values.ravel() for name, place in self.places.items()}
        return {name: own for name, own in columns.items() if own.size and own.max() < self.first_count}

    def table(self, array: xr.DataArray, like: xr.DataArray | None = None, terms: bool = False) -> Array:
        """An array as scenario by entry (by term), with one row if it has no scenario dimension.

        Scenarios follow their labels. The row of one that the array lacks means nothing.
        """
        like = array if like is None else like
        dims = [dim for dim in like.dims if dim != self.dimension]
        split = self.dimension in like.dims
        order = [self.dimension] * split + dims + ["_term"] * terms
        sizes = {**array.sizes, **like.sizes}
        values = array.variable.set_dims({dim: sizes[dim] for dim in order}).transpose(*order).values
        if (positions := self._positions(like)) is not None:
            values = values[positions]
        entries = int(np.prod([sizes[dim] for dim in dims], dtype=int))
        return values.reshape([self.count if split else 1, entries] + ([sizes["_term"]] if terms else []))

    def labels(self, array: xr.DataArray, like: xr.DataArray | None = None, terms: bool = False) -> Array:
        """A `table` of linopy's labels, which are -1 in the scenarios that the array lacks."""
        table = self.table(array, like, terms)
        if (positions := self._positions(array if like is None else like)) is not None:
            table[positions < 0] = -1
        return table

    def _positions(self, array: xr.DataArray) -> Array | None:
        """Where each scenario lies in an array, or -1. None if there is nothing to rearrange."""
        if self.dimension not in array.dims or (index := array.get_index(self.dimension)).equals(self.scenarios):
            return None
        if not len(index) or not index.is_unique or not index.isin(self.scenarios).all():
            raise ProblemError(
                f"Every variable and row over '{self.dimension}' must name some of the same scenarios, each once."
            )
        return index.get_indexer(self.scenarios)

    def scenarios_of(self, constraint: Any) -> Array:
        """For each row of a constraint without the scenario dimension, the scenario of its recourse, or -1."""
        labels, factors = (
            self.table(part, constraint.labels, True)[0] for part in (constraint.vars, constraint.coeffs)
        )
        owners = np.where(factors != 0, self._owner[labels], -1)
        return owners.max(axis=1, initial=-1)

    def varying(self, table: Array) -> Varying:
        """A `table` as a vector for each scenario."""
        return Varying.same(table[0], self.count) if len(table) == 1 else Varying.of(table)

    def columns(self, variable: Any, like: xr.DataArray | None = None) -> Array:
        """The columns of a variable, or of a selection from one."""
        return self._column[self.labels(variable.labels, like)].max(axis=0)

    def rows(
        self, name: str, linear: Any, like: xr.DataArray, active: Array | bool = True, own: Array | None = None
    ) -> VaryingMatrix:
        """The coefficients of an expression or a constraint whose entries are shaped `like` this.

        Args:
            name: For messages.
            linear: The expression or constraint.
            like: An array with its dimensions.
            active: A `table` of the rows that count. The others may hold anything.
            own: The scenario that each row belongs to, where the rows have no scenario dimension.
        """
        labels, counts = self.labels(linear.vars, like, terms=True), np.asarray(active)[..., None]
        factors = np.where(labels >= 0, self.table(linear.coeffs, like, terms=True), 0.0)
        if (wrong := ~np.isfinite(factors)).any():
            if (wrong & counts).any():
                raise ProblemError(f"'{name}' has a coefficient that is not a number.")
            factors[wrong] = 0
        owners = self._owner[labels]
        if own is None:
            own = np.arange(len(labels))[:, None] if self.dimension in like.dims else np.array(-1)
        if ((owners >= 0) & (owners != own[..., None]) & (factors != 0) & counts).any():
            raise ProblemError(
                f"'{name}' joins several scenarios. To bound an expected value, make it an objective with a limit."
            )
        count, height, _ = labels.shape
        keys = (np.arange(height)[:, None] * self.width + np.maximum(self._column[labels], 0)).reshape(count, -1)
        factors = factors.reshape(count, -1)
        if (keys == keys[0]).all():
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
        """A variable or an expression in a form that outlasts the model. `name` is for messages."""
        if hasattr(expression, "const"):
            like = expression.const
        else:  # Converting a variable in linopy would take longer than all the rest.
            labels = expression.labels.expand_dims("_term", -1)
            like = expression.labels.copy(data=np.zeros(expression.labels.shape))
            expression = SimpleNamespace(vars=labels, coeffs=labels.copy(data=np.ones(labels.shape)))
        if (positions := self._positions(like)) is not None and (positions < 0).any():
            raise ProblemError(f"'{name}' has no value for the scenario {self.scenarios[positions.argmin()]!r}.")
        dims = tuple(str(dim) for dim in like.dims if dim != self.dimension)
        constant = self.varying(np.nan_to_num(self.table(like)))
        shape = tuple(like.sizes[dim] for dim in dims)
        return Readout(self.rows(name, expression, like), constant, dims, shape, self.dimension in like.dims)

    def expectation(self, expression: Any, probabilities: Array) -> Varying:
        """Each scenario's costs, from one number in which they are already weighted by probability."""
        labels, factors = expression.vars.values.ravel(), expression.coeffs.values.ravel()
        columns, owners, factors = (
            self._column[labels][labels >= 0],
            self._owner[labels][labels >= 0],
            factors[labels >= 0],
        )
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
        """A solution, with a row for each scenario, as the model's variables. Masked entries are NaN."""
        import xarray as xr  # Late, so that worker processes start without it.

        variables = {}
        for name, place in self.places.items():
            if place.size and int(place.min()) >= self.first_count:
                values, place = solution[:, place.values], place.expand_dims({self.dimension: self.scenarios})
            else:
                values = solution[0, place.values]
            if name in self._masked:
                values = np.where(self._masked[name].reshape(place.shape), np.nan, values)
            variables[name] = place.copy(data=values)
        return xr.merge([array.rename(name) for name, array in variables.items()], join="outer")


def _scenario_index(variables: dict[str, Any], dimension: str) -> Any:
    """The scenarios of the variable that has the most. A model without the dimension has one."""
    indexes = [variable.labels.get_index(dimension) for variable in variables.values() if dimension in variable.dims]
    return max(indexes, key=len, default=[0])
