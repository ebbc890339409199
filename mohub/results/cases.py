"""The plans of all futures and years as one, and that one taken apart again."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Inputs


def joined_variables(inputs: Inputs, plans: Sequence[xr.Dataset]) -> dict[str, xr.Variable]:
    """Futures lie along `scenario`, and a pathway's years along `year`. What a case lacks is zero there."""
    years, scenarios = len(inputs.years.listed), plans[0].sizes["scenario"]
    of_cases = [dict(plan.data_vars.variables) for plan in plans]
    joined = {}
    for name in dict.fromkeys(name for own in of_cases for name in own):
        found = [own.get(name) for own in of_cases]
        like = max((variable for variable in found if variable is not None), key=lambda variable: variable.ndim)
        if len(plans) > years and "scenario" not in like.dims:
            like = like.set_dims({**like.sizes, "scenario": scenarios}).transpose(
                "period", "scenario", ..., missing_dims="ignore"
            )
        tables = [np.zeros(like.shape) if v is None else v.set_dims(like.sizes).values for v in found]
        axis = like.dims.index("scenario") if "scenario" in like.dims else 0
        by_year = [np.concatenate(tables[n::years], axis) if len(plans) > years else tables[n] for n in range(years)]
        dims, values = (("year", *like.dims), np.stack(by_year)) if inputs.years.is_pathway else (like.dims, by_year[0])
        joined[str(name)] = xr.Variable(dims, np.array(values), like.attrs)
    return joined


def joined_plan(inputs: Inputs, plans: Sequence[xr.Dataset]) -> xr.Dataset:
    """On a pathway, `total.NAME` is that of all years, and `yearly.NAME` that of one whole year of each listed one."""
    variables = joined_variables(inputs, plans)
    for name in [name for name in inputs.objectives if f"total.{name}" in variables] * inputs.years.is_pathway:
        own, unit = variables[f"total.{name}"], variables[f"total.{name}"].attrs
        share = 1 if inputs.objectives[name].is_investment else inputs.timeline.years
        variables[f"yearly.{name}"] = own.copy(data=own.values / share)
        variables[f"total.{name}"] = xr.Variable("scenario", inputs.year_weights(name) @ own.values, unit)
    count = plans[0].sizes["scenario"] * len(plans) // len(inputs.years.listed)
    return xr.Dataset(variables, {"scenario": np.arange(count), **inputs.timeline.coords})
