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
    """The map between the labelled variables of a linopy model and the columns of its `TwoStageProblem`.

    `from_linopy` returns one, and most callers need only `label`. The first-stage variables, which lack the scenario
    dimension, take the leading columns. The recourse variables follow once, as every scenario has the same columns.

    Args:
        model: The linopy model. The layout keeps no reference to it.
        dimension: The name of the scenario dimension. A model without it has one scenario.
        spare: Whether to end each stage with a further column, for the threshold and the excess of a CVaR.

    Attributes:
        dimension: The name of the scenario dimension.
        scenarios: The scenarios' labels, in the order of a solution's rows.
        count: The number of scenarios.
        first_count: The number of first-stage columns.
        width: The number of columns in one scenario, with the first stage's.
        places: For each variable by name, its column numbers over its dimensions other than the scenario.
        row_places: For each constraint over the scenario dimension, its first row within a scenario, and the names and
            sizes of its other dimensions.

    Raises:
        ProblemError: If the model has no variables, or they disagree on the scenarios.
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
        """The column numbers of each first-stage variable, by name, as flat arrays."""
        columns = {name: place.values.ravel() for name, place in self.places.items()}
        return {name: own for name, own in columns.items() if own.size and own.max() < self.first_count}

    def table(self, array: xr.DataArray, like: xr.DataArray | None = None, terms: bool = False) -> Array:
        """Flatten a labelled array into a row for each scenario, in the order of `scenarios`.

        Args:
            array: The values, such as a variable's bounds.
            like: An array with the dimensions to broadcast to; by default the array's own.
            terms: Whether the array has linopy's dimension `_term`, which is then kept as a third axis.

        Returns:
            Scenarios by entries, or a single row if there is no scenario dimension. The row of a scenario that the
                array lacks means nothing.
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
        """Flatten an array of linopy's integer labels, as `table` does with values.

        Args:
            array: The labels of variables or constraints.
            like: An array with the dimensions to broadcast to; by default the array's own.
            terms: Whether the array has linopy's dimension `_term`, which is then kept as a third axis.

        Returns:
            Scenarios by entries, with linopy's -1 for "absent" in the scenarios that the array lacks.
        """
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
        """Find the scenario that each row of a constraint without the scenario dimension belongs to.

        Args:
            constraint: A linopy constraint, which may use recourse variables of selected scenarios.

        Returns:
            For each row, the position of the scenario whose recourse it uses, or -1 if it uses only the first stage.
        """
        labels, factors = (
            self.table(part, constraint.labels, True)[0] for part in (constraint.vars, constraint.coeffs)
        )
        owners = np.where(factors != 0, self._owner[labels], -1)
        return owners.max(axis=1, initial=-1)

    def varying(self, table: Array) -> Varying:
        """Compress a table to the form in which a `TwoStageProblem` holds its vectors.

        Args:
            table: A row for each scenario, or a single row that holds in all of them.

        Returns:
            The shared vector, with the entries that differ between scenarios.
        """
        return Varying.same(table[0], self.count) if len(table) == 1 else Varying.of(table)

    def columns(self, variable: Any, like: xr.DataArray | None = None) -> Array:
        """Look up the column numbers of a variable.

        Args:
            variable: A linopy variable, or a selection from one.
            like: An array with the dimensions to broadcast to; by default the variable's own.

        Returns:
            A flat array with a column for each entry, or -1 where the entry is masked in every scenario.
        """
        return self._column[self.labels(variable.labels, like)].max(axis=0)

    def rows(
        self, name: str, linear: Any, like: xr.DataArray, active: Array | bool = True, own: Array | None = None
    ) -> VaryingMatrix:
        """Read the coefficients of a linear expression or a constraint as a sparse matrix for each scenario.

        Args:
            name: What to call it in an error message.
            linear: The linopy expression or constraint.
            like: An array with its dimensions. Each entry, apart from the scenario, becomes a row.
            active: A `table` that says which rows count; by default all. The others are not checked.
            own: The scenario that each row belongs to, as from `scenarios_of`, if the rows have no scenario dimension.

        Returns:
            A matrix over all columns for each scenario.

        Raises:
            ProblemError: If a coefficient is not a number, or a row uses the recourse of several scenarios.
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
        """Compile a variable or an expression, so that it can be evaluated on solutions after the model is gone.

        Args:
            name: What to call it in an error message.
            expression: A linopy variable or linear expression.

        Returns:
            An object whose method `values(solution)` gives the expression's values, with the scenario as the first
                axis.

        Raises:
            ProblemError: If the expression has the scenario dimension but lacks a scenario.
        """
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
        """Recover each scenario's objective coefficients from an expected value.

        Args:
            expression: A scalar linopy expression in which the recourse is weighted by probability already.
            probabilities: Those weights, one for each scenario.

        Returns:
            For each scenario, the unweighted coefficients on all columns.

        Raises:
            ProblemError: If a coefficient is not a number, or a scenario of probability zero has a cost.
        """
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
