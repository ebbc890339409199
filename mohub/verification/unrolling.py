"""A plan and its data on the real steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mohub.verification.calendar import Array


@dataclass(frozen=True)
class Unrolling:
    """Arrays lie over scenario and real step, with length one where a dimension does not apply.

    Attributes:
        length: The steps of a period. Without periods, the horizon is one.
        sequence: For each real period, the plan's period that is carried out in it.
        origins: For each of the plan's periods, the real one whose data it was planned on.
        has_periods: Whether the study has `periods`.
    """

    length: int
    sequence: Array
    origins: Array
    has_periods: bool

    @property
    def steps(self) -> int:
        return self.length * len(self.sequence)

    @property
    def source(self) -> Array:
        """For each real step, the one whose data it was planned on."""
        return (self.origins[self.sequence][:, None] * self.length + np.arange(self.length)).ravel()

    @property
    def stands_for_others(self) -> Array:
        """For each real period, whether its plan is also that of another."""
        return np.bincount(self.sequence)[self.sequence] > 1

    def data(self, value: Any) -> Any:
        """A study's value, which lies on the whole horizon."""
        if not isinstance(value, xr.DataArray):
            return value
        table = _on(value, "scenario", "time")
        return table[:, self.source] if "time" in value.dims else table

    def quantity(self, variable: xr.DataArray) -> Array:
        """A plan's variable. One that has a value for each period gets it in all of that period's steps."""
        table = _on(variable, "scenario", "period", "time")
        if not {"period", "time"} & set(variable.dims):
            return table[:, 0]
        real = table[:, self.sequence] if "period" in variable.dims else table
        return np.broadcast_to(real, (len(table), len(self.sequence), self.length)).reshape(len(table), -1)

    def by_period(self, values: Array) -> Array:
        """Scenario by real period by step."""
        return values.reshape(len(values), len(self.sequence), self.length)


def _on(variable: xr.DataArray, *dims: str) -> Array:
    return variable.variable.set_dims({dim: variable.sizes.get(dim, 1) for dim in dims}).transpose(*dims).values
