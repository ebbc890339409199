"""Limits on apparent power."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner

_SIDES = 12


def limit_apparent(
    model: HubModel, owner: Owner, name: str, active: Any, reactive: Any, rating: Any, where: Any = None
) -> None:
    """A polygon inside the circle. It has corners on the axes, so the whole rating is there for active power."""
    angles = xr.DataArray((np.arange(_SIDES) + 0.5) * 2 * np.pi / _SIDES, {"side": pd.RangeIndex(_SIDES)})
    model.require(
        owner, name, active * np.cos(angles) + reactive * np.sin(angles) - rating * np.cos(np.pi / _SIDES) <= 0, where
    )
