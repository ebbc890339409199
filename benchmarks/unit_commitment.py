"""Stochastic unit commitment in linopy, with its objectives, for `from_linopy`."""

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr


def ten_units(scenarios: int = 50, seed: int = 0) -> tuple[linopy.Model, dict[str, Any]]:
    """The ten units of Kazarlis et al. (1996) on a day that wraps round, with our own ramps, loads and emissions."""
    unit, hour, scenario = (pd.RangeIndex(n, name=k) for n, k in ((10, "unit"), (24, "hour"), (scenarios, "scenario")))

    def by_unit(*values: float) -> xr.DataArray:
        return xr.DataArray(np.array(values, float), [unit])

    most, least = (
        by_unit(455, 455, 130, 130, 162, 80, 85, 55, 55, 55),
        by_unit(150, 150, 20, 20, 25, 20, 25, 10, 10, 10),
    )
    running_cost = by_unit(1000, 970, 700, 680, 450, 370, 480, 660, 665, 670)
    energy_cost = by_unit(16.19, 17.26, 16.6, 16.5, 19.7, 22.26, 27.74, 25.92, 27.27, 27.79)
    start_cost = by_unit(4500, 5000, 550, 560, 900, 170, 260, 30, 30, 30)
    co2 = by_unit(1, 0.95, 0.8, 0.8, 0.4, 0.45, 0.5, 0.6, 0.6, 0.6)
    forecast = 45.0 * np.array(
        [14, 15, 17, 19, 20, 22, 23, 24, 26, 28, 29, 30, 28, 26, 24, 21, 20, 22, 24, 28, 26, 22, 18, 16]
    )
    error = np.random.default_rng(seed).normal(size=(scenarios, 24))
    for step in range(1, 24):
        error[:, step] = 0.8 * error[:, step - 1] + 0.6 * error[:, step]

    model = linopy.Model()
    on = model.add_variables(binary=True, coords=[unit, hour], name="on")
    start, stop = (model.add_variables(0, 1, coords=[unit, hour], name=name) for name in ("start", "stop"))
    power = model.add_variables(0, coords=[scenario, unit, hour], name="power")
    shed, spill = (model.add_variables(0, coords=[scenario, hour], name=name) for name in ("shed", "spill"))
    model.add_constraints(on - on.roll(hour=1) == start - stop)
    for number, hours in enumerate([8, 8, 5, 5, 6, 3, 3, 1, 1, 1]):
        starts, stops = (sum(event.sel(unit=number).roll(hour=k) for k in range(hours)) for event in (start, stop))
        model.add_constraints(starts <= on.sel(unit=number))
        model.add_constraints(stops + on.sel(unit=number) <= 1)
    model.add_constraints(power <= most * on)
    model.add_constraints(power >= least * on)
    model.add_constraints(power - power.roll(hour=1) <= 0.5 * most)
    model.add_constraints(power.roll(hour=1) - power <= 0.5 * most)
    model.add_constraints(
        power.sum("unit") + shed - spill == xr.DataArray(forecast * (1 + 0.08 * error), [scenario, hour])
    )
    cost = (running_cost * on + start_cost * start).sum() + (energy_cost * power).sum(["unit", "hour"])
    return model, {"cost": cost + 1000 * shed.sum("hour"), "co2": (co2 * power).sum(["unit", "hour"])}
