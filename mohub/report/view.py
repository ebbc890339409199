"""Results as the charts need them: expected values on a time axis of bounded length."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.report.style import colours, short, text
from mohub.results.results import Results
from mohub.series.timeline import Array

_MOST_BARS = 400


class View:
    def __init__(self, results: Results) -> None:
        self.results, self.dataset, self.units = results, results.dataset, results.study.units
        self.hours = float(self.dataset.attrs["step_hours"])
        steps = self.dataset.sizes["time"] * self.dataset.sizes.get("period", 1)
        day = max(round(24 / self.hours), 1)
        self.width = (
            1
            if steps <= _MOST_BARS
            else day * -(-steps // (day * _MOST_BARS))
            if steps > 20 * day
            else -(-steps // _MOST_BARS)
        )
        self.starts = np.arange(0, steps, self.width)
        self.flows = {str(name): v.attrs for name, v in self.dataset.data_vars.items() if "sign" in v.attrs}
        carriers = defaultdict(list)
        for entry in self.flows.values():
            carriers[entry["component"]].append(entry["carrier"].split("@")[0])
        self.colours = colours(carriers)
        self.energies = results.energies()

        times, span = results.times(), self.width * self.hours
        averaged = (
            "" if self.width == 1 else f", means over {span / 24:g} d" if span % 24 == 0 else f", means over {span:g} h"
        )
        if "period" in self.dataset.dims or times.dtype.kind != "M":
            unit, hours = ("days", 24) if steps * self.hours > 24 * 14 else ("hours", 1)
            origin = "of the modelled periods, end to end" if "period" in self.dataset.dims else "from the start"
            self.x, self.x_title = (
                short((self.starts + self.width / 2) * self.hours / hours),
                f"Time ({unit} {origin}{averaged})",
            )
        else:
            first = pd.DatetimeIndex(times)[0]
            middles = first.tz_localize(None) + pd.to_timedelta((self.starts + self.width / 2) * self.hours, "h")
            clock = f"UTC{first:%z}" if first.tzinfo else "local clock"
            self.x, self.x_title = middles.strftime("%Y-%m-%d %H:%M").tolist(), f"Time ({clock}{averaged})"

    def binned(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=-1) / np.diff(self.starts, append=values.shape[-1])

    def by_scenario(self, variable: xr.DataArray) -> Array:
        """Scenario by step, with periods end to end."""
        sizes = {dim: self.dataset.sizes[dim] for dim in ("scenario", "period", "time") if dim in self.dataset.dims}
        return variable.variable.set_dims(sizes).transpose(*sizes).values.reshape(sizes["scenario"], -1)

    def mean(self, name: str, point: int) -> Array:
        """A variable's expected value in each bin of time."""
        variable = self.dataset[name]
        variable = variable.isel(point=point) if "point" in variable.dims else variable
        return self.binned(self.dataset["probability"].values @ self.by_scenario(variable))

    def axis(self, objective: str) -> str:
        """An objective's name with its unit."""
        risk = self.results.study.risk
        total = self.dataset[f"total.{(risk.of if risk else 'cost') if objective == 'cvar' else objective}"]
        title = {"cvar": "CVaR"}.get(objective, objective.replace("_", " ").capitalize())
        return text(f"{title} ({total.attrs['units']})")

    def names(self, suffix: str) -> list[Any]:
        return [
            name
            for name in map(str, self.dataset.data_vars)
            if name.endswith(suffix) and "time" in self.dataset[name].dims
        ]
