"""What differs between scenarios for a network: which of its branches work."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mohub.series.timeline import Array, Timeline


@dataclass(frozen=True)
class Conditions:
    """`is_forecast` marks the scenario that schedules are for."""

    scenarios: xr.Dataset
    timeline: Timeline
    is_forecast: xr.DataArray | bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.scenarios.sizes["scenario"], self.timeline.horizon.steps

    def working(self, carrier: str, branches: Iterable[str]) -> Array:
        """Scenario by step by branch."""
        names = [f"{carrier}.{branch}.working" for branch in branches]
        tables = [
            self.scenarios[name].values > 0.5 if name in self.scenarios else np.ones(self.shape, dtype=bool)
            for name in names
        ]
        return np.stack(tables, axis=-1)

    def may_fail(self, carrier: str, branches: Iterable[str]) -> bool:
        return any(f"{carrier}.{branch}.working" in self.scenarios for branch in branches)

    def labelled(self, values: Array, dim: str) -> xr.DataArray:
        """An array by scenario, step and element on the model's dimensions."""
        coords = {
            "scenario": self.scenarios.get_index("scenario"),
            **self.timeline.coords,
            dim: pd.RangeIndex(values.shape[-1]),
        }
        return xr.DataArray(
            np.broadcast_to(values, (*self.shape, values.shape[-1]))[:, self.timeline.positions], coords, list(coords)
        )
