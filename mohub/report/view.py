"""Results as the charts need them: expected values on a time axis of bounded length."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from mohub.modelling.records import Place
from mohub.report.labels import span
from mohub.report.style import GREY, Chart, NamedCharts, colours, for_client, short, text
from mohub.results.results import Results
from mohub.series.timeline import Array
from mohub.study.study import unit_of

_MOST_BARS = 400
_MOST_COMPONENTS = 24


class View:
    def __init__(self, results: Results) -> None:
        self.results, self.units = results, results.study.units
        self.dataset = results.dataset.isel(year=-1, missing_dims="ignore")  # A pathway's operation is its last year's.
        self.is_for_client = "economics" in results.summary
        self.hours = float(self.dataset.attrs["step_hours"])
        steps = self.dataset.sizes["time"] * self.dataset.sizes.get("period", 1)
        day = max(round(24 / self.hours), 1)
        unit_steps = day if steps > max(20 * day, _MOST_BARS) else 1
        self.width = unit_steps * -(-steps // (unit_steps * _MOST_BARS))
        self.starts = np.arange(0, steps, self.width)
        self.flows = {str(name): v.attrs for name, v in self.dataset.data_vars.items() if "sign" in v.attrs}
        self.labels = self._labels()
        carriers = defaultdict(list)
        for entry in self.flows.values():
            if entry["role"] != "network":
                carriers[self.labels[entry["component"]]].append(Place.of(entry["carrier"]).carrier)
        by_label = colours(carriers)
        self.colours = {name: by_label.get(label, GREY) for name, label in self.labels.items()}
        self.energies = results.energies()

        times = results.times()
        width = self.width * self.hours
        length = f"{width / 24:g} d" if width % 24 == 0 else f"{width:g} h"
        averaged = f", means over {length}" if self.width > 1 else ""
        middles, edges = (self.starts + self.width / 2) * self.hours, np.append(self.starts, steps) * self.hours
        if "period" in self.dataset.dims or times.dtype.kind != "M":
            unit, hours = ("days", 24) if steps * self.hours > 24 * 14 else ("hours", 1)
            origin = "of the modelled periods" if "period" in self.dataset.dims else "from the start"
            self.x, self.x_edges = short(middles / hours), short(edges / hours)
            self.x_title = f"Time ({unit} {origin}{averaged})"
        else:
            first = pd.DatetimeIndex(times)[0]
            self.x, self.x_edges = (
                (first.tz_localize(None) + pd.to_timedelta(elapsed, "h")).strftime("%Y-%m-%d %H:%M").tolist()
                for elapsed in (middles, edges)
            )
            self.x_title = f"Time ({f'UTC{first:%z}' if first.tzinfo else 'local clock'}{averaged})"

    def _labels(self) -> dict[str, str]:
        """What dispatch charts call each owner of a flow. Too many to tell apart are joined by their type."""
        labels = {entry["component"]: entry["component"] for entry in self.flows.values()}
        kinds = {name: part.type for name, part in self.results.study.components.items() if not part.is_supply_point()}
        if len(kinds) > _MOST_COMPONENTS:
            labels |= {name: f"{kind} (all)" for name, kind in kinds.items()}
        return labels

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
        title = {"cvar": "CVaR"}.get(objective, objective.replace("_", " ").capitalize())
        study = self.results.study
        return text(f"{title}{span(study, objective) * self.is_for_client} ({unit_of(study, objective)})")

    def finished(self, charts: NamedCharts) -> dict[str, Chart]:
        """In a report for a client, names read as words and large emissions are in tonnes."""
        return {name: for_client(chart) if self.is_for_client else chart for name, chart in charts}

    def names(self, suffix: str) -> list[str]:
        """The variables over time whose names end in this."""
        variables = self.dataset.data_vars.items()
        return [str(name) for name, variable in variables if str(name).endswith(suffix) and "time" in variable.dims]
