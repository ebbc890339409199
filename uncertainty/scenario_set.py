"""Scenarios with their probabilities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

Array = NDArray[Any]


class UncertaintyError(ValueError):
    """A distribution, a correlation, a record or a set of scenarios that cannot be used as it is described.

    Args:
        message: What is wrong, as a sentence.
        input: The name of the input at fault, if there is one.

    Attributes:
        input: That name, or None.
    """

    def __init__(self, message: str, input: str | None = None) -> None:
        super().__init__(message)
        self.input = input


class CorrelationError(UncertaintyError):
    """Correlations that cannot all hold."""


def _in_order(probabilities: Any, data: xr.Dataset) -> Array:
    """Labelled probabilities follow their labels. Those that are only numbered from 0 are taken as they come."""
    if isinstance(probabilities, Mapping):
        probabilities = pd.Series(probabilities)
    elif isinstance(probabilities, xr.DataArray) and probabilities.ndim == 1:
        probabilities = probabilities.to_series()
    scenarios = data.get_index("scenario")
    if isinstance(probabilities, pd.Series) and len(probabilities) == len(scenarios):
        labels, known = probabilities.index, scenarios.isin(probabilities.index)
        if known.all() and labels.is_unique:
            probabilities = probabilities.reindex(scenarios)
        elif not labels.equals(scenarios) and not labels.equals(pd.RangeIndex(len(labels))):
            raise UncertaintyError("The probabilities must have the labels of the scenarios, each once.")
    return np.asarray(probabilities, dtype=float)


class ScenarioSet:
    """A discrete probability distribution: an xarray dataset over the dimension `scenario`, with probabilities.

    `len` gives the number of scenarios.

    Args:
        data: A dataset whose variables all have the dimension `scenario` and finite values. Scenarios without labels
            are numbered from 1.
        probabilities: One for each scenario, summing to 1 within 0.1%; equal by default. A series, a data array or a
            mapping is aligned by its labels.
        assignment: For the result of a reduction, the position here of each original scenario's representative.

    Attributes:
        data: The dataset, with `scenario` as its first dimension.
        probabilities: An array in the order of the scenarios, rescaled to sum to 1.
        assignment: The representative of each original scenario, or None if this is not the result of a reduction.

    Raises:
        UncertaintyError: If a variable lacks the dimension or is not finite, or the probabilities do not fit.
    """

    def __init__(self, data: xr.Dataset, probabilities: Any = None, assignment: Array | None = None) -> None:
        if "scenario" not in data.sizes:
            raise UncertaintyError("The data has no dimension 'scenario'.")
        for name, variable in data.data_vars.items():
            if "scenario" not in variable.dims:
                raise UncertaintyError(f"'{name}' has no dimension 'scenario'.", str(name))
            if not np.isfinite(variable.values).all():
                raise UncertaintyError(f"'{name}' has values that are not finite numbers.", str(name))
        count = data.sizes["scenario"]
        if "scenario" not in data.coords:
            data = data.assign_coords(scenario=np.arange(1, count + 1))
        weights = np.full(count, 1 / count) if probabilities is None else _in_order(probabilities, data)
        if weights.shape != (count,):
            raise UncertaintyError(f"There are {count} scenarios but {weights.size} probabilities.")
        if not (weights >= 0).all():
            raise UncertaintyError("A probability is negative or not a number.")
        if abs(weights.sum() - 1) > 1.001e-3:
            raise UncertaintyError(f"The probabilities sum to {weights.sum():.6g}, not to 1.")
        self.data = data.transpose("scenario", ...)
        self.probabilities: Array = weights / weights.sum()
        self.assignment = assignment

    def __len__(self) -> int:
        return len(self.probabilities)

    def __repr__(self) -> str:
        return f"<ScenarioSet: {len(self)} scenarios of {', '.join(self.names) or 'nothing'}>"

    @property
    def names(self) -> list[str]:
        """The names of the variables, in the dataset's order."""
        return [str(name) for name in self.data.data_vars]

    def table(self, name: str) -> Array:
        """One variable as a row of floats for each scenario, with all other dimensions along the columns."""
        return np.asarray(self.data[name].values, dtype=float).reshape(len(self), -1)

    def is_discrete(self, name: str) -> bool:
        """Whether reduction must not average a variable: it is integer or binary, or has the attribute `discrete`."""
        variable = self.data[name]
        return bool(variable.attrs.get("discrete") or variable.dtype.kind in "biu" or self.is_on_off(name))

    def is_on_off(self, name: str) -> bool:
        """Whether all values of a variable are 0 or 1, as those of an availability are."""
        values = self.data[name].values
        return all(((part == 0) | (part == 1)).all() for part in (values[:1], values))

    def take(self, positions: Any, probabilities: Any = None) -> ScenarioSet:
        """Select some of the scenarios.

        Args:
            positions: Their positions from 0, as a sequence or a slice. These are not their labels.
            probabilities: One for each of those; by default their own. They are rescaled to sum to 1.

        Returns:
            A new set, whose scenarios keep their labels.
        """
        weights = self.probabilities[positions] if probabilities is None else np.asarray(probabilities)
        total = weights.sum()
        return ScenarioSet(self.data.isel(scenario=positions), weights / total if total > 0 else None)

    def mean(self) -> xr.Dataset:
        """The expected value of each variable, as a dataset without the dimension `scenario`."""
        return self.data.weighted(xr.DataArray(self.probabilities, dims="scenario")).mean("scenario")

    def std(self) -> xr.Dataset:
        """The probability-weighted standard deviation of each variable, as a dataset without `scenario`."""
        return self.data.weighted(xr.DataArray(self.probabilities, dims="scenario")).std("scenario")

    def features(self, like: ScenarioSet | None = None) -> Array:
        """Standardise the scenarios into the points, one a row, between which scenario reduction measures distances.

        Each variable is centred, and scaled to a total variance of 1 over all its steps. A constant one becomes zero.
        With `like`, the variables, means and variances are those of that set, so that the two can be compared.
        """
        like = like or self
        tables = {name: self.table(name) for name in like.names}
        points = np.empty((len(self), sum(table.shape[1] for table in tables.values()) or 1))
        points[:, -1], start = 0, 0
        for name, table in tables.items():
            reference = like.table(name)
            centre = like.probabilities @ reference
            block = points[:, start : start + table.shape[1]]
            np.subtract(table, centre, out=block)
            spread = block if like is self else reference - centre
            variance = like.probabilities @ np.einsum("ij,ij->i", spread, spread)
            block *= 1 / np.sqrt(variance) if variance > 1e-24 * (centre @ centre) else 0
            start += table.shape[1]
        return points
