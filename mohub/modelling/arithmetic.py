"""Arithmetic on numbers, labelled arrays and linopy expressions, with shifts and sums that are built in one piece."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from mohub.modelling.linear import assembled, summed
from mohub.schema import Share
from mohub.series.timeline import Array

TIME_DIMS = ("scenario", "period", "time")


def is_zero(value: Any) -> bool:
    """True only for a plain zero, so that the model's structure never depends on a scenario's data."""
    value = value.fraction if isinstance(value, Share) else value
    return value is None or (isinstance(value, int | float) and value == 0)


def is_expression(value: Any) -> bool:
    return isinstance(value, linopy.Variable | linopy.LinearExpression)


def as_expression(value: Any) -> Any:
    return value.to_linexpr() if isinstance(value, linopy.Variable) else value


def times(value: Any, factor: Any) -> Any:
    """A product, which leaves a value as it is for a factor of one."""
    return value if isinstance(factor, int | float) and factor == 1 else value * factor


def added(terms: Iterable[Any]) -> Any:
    """The sum of linopy variables and expressions."""
    terms = list(terms)
    if len(terms) == 1:
        return as_expression(terms[0])
    total = summed(terms[0].model, terms)
    return linopy.merge(list(map(as_expression, terms))) if total is None else total


def scaled_limit(limit: Any, factor: Any) -> Any:
    """A limit times a factor, where a factor of zero closes even an infinite limit."""
    product = np.minimum(limit, 1e200) * factor
    return product + np.where(np.asarray(product) > 1e100, np.inf, 0)


def retention(standing_loss: Any, hours: float) -> tuple[Any, Any]:
    """The share of a level that one step keeps, and the hours' worth of a steady inflow that is left at its end."""
    rate = -np.log1p(-standing_loss) * hours + 1e-300
    return np.exp(-rate), hours * -np.expm1(-rate) / rate


def annuity(discount_rate: float, years: float) -> float:
    """The yearly payment that repays one unit of capital over a lifetime."""
    return discount_rate / -math.expm1(-years * math.log1p(discount_rate)) if discount_rate else 1 / years


def own_dims(variable: Any) -> dict[str, int]:
    """A variable's dimensions beside the scenario and time, with their sizes."""
    return {dim: size for dim, size in variable.sizes.items() if dim not in TIME_DIMS}


def last_step(quantity: Any) -> Any:
    return quantity.isel(time=-1, drop=True)


def shifted(quantity: Any, start: Any = None) -> Any:
    """The value one step earlier. Before the first step it is `start`, or without one the last step's."""
    if start is None:
        return quantity.roll(time=1)
    steps = quantity.coords["time"]
    first = xr.DataArray((np.arange(len(steps)) == 0).astype(float), {"time": steps})
    if is_expression(start):
        return quantity.roll(time=1) * (1 - first) + start * first
    earlier = first.copy(data=np.arange(len(steps)) - 1)
    return gathered(quantity, "time", earlier, 1 - first, None if is_zero(start) else start * first)


def indexed(values: Any, *dims: str) -> xr.DataArray:
    """An array whose dimensions are numbered from zero."""
    return xr.DataArray(values, {dim: pd.RangeIndex(size) for dim, size in zip(dims, np.shape(values))}, dims)


def by_scenario(values: Array, *dims: str) -> xr.DataArray:
    """As `indexed`, after an axis of scenarios, which is dropped if it has one entry."""
    return indexed(values[0], *dims) if len(values) == 1 else indexed(values, "scenario", *dims)


def gathered(quantity: Any, dim: str, index: xr.DataArray, weights: Any = 1.0, plus: xr.DataArray | None = None) -> Any:
    """The entries along `dim` that `index` names, times `weights`, and summed over `member` if `index` has that."""
    return gathered_at(quantity, {dim: index}, weights, plus)


def gathered_at(
    quantity: Any, places: Mapping[str, xr.DataArray], weights: Any = 1.0, plus: xr.DataArray | None = None
) -> Any:
    """As `gathered`, with an index of one shape for each of several dimensions."""
    data, factors, index = quantity.data, xr.DataArray(weights).variable, next(iter(places.values()))
    dims = index.dims if "member" in index.dims else (*index.dims, "member")
    positions = {dim: place.variable.set_dims(dims) for dim, place in places.items()}
    if isinstance(quantity, linopy.Variable):
        labels = data.variables["labels"].isel(positions)
        constant = (factors * labels.copy(data=np.zeros(labels.shape))).sum("member")
        labels, coefficients = labels.set_dims((*labels.dims, "_term")), factors
    else:
        labels, coefficients, constant = (data.variables[name].isel(positions) for name in ("vars", "coeffs", "const"))
        coefficients, constant = coefficients * factors, (constant * factors).sum("member")
    constant = constant if plus is None else constant + plus.variable
    sizes = {**constant.sizes, "member": labels.sizes["member"], "_term": labels.sizes["_term"]}

    def terms(values: xr.Variable) -> xr.Variable:
        table = np.array(values.set_dims(sizes).transpose(*sizes).values).reshape(*constant.shape, -1)
        return xr.Variable((*constant.dims, "_term"), table)

    sources = [index, data, *([] if plus is None else [plus])]
    coords = {name: next(source for source in sources if name in source.dims).get_index(name) for name in constant.dims}
    parts = {"vars": terms(labels), "coeffs": terms(coefficients), "const": constant}
    return assembled(quantity.model, xr.Dataset(parts, coords))


def range_sums(quantity: Any, starts: xr.DataArray, stops: xr.DataArray) -> Any:
    """The sum over the steps from each start up to its stop."""
    members = starts + indexed(np.arange(max(int((stops - starts).max()), 1)), "member")
    return gathered(quantity, "time", members.where(members < stops, 0), (members < stops) * 1.0)


def trailing_sum(variable: Any, steps: int, wrap: bool, rows: int | None = None) -> Any:
    """The sum over each step, or each of the first `rows`, and the `steps - 1` before it."""
    if steps <= 1:
        return variable
    count = variable.sizes["time"]
    earlier = indexed(np.arange(rows or count)[:, None] - np.arange(min(steps, count)), "time", "member")
    return gathered(variable, "time", earlier, ((earlier >= 0) | wrap) * 1.0)


def padded(groups: Array, values: Array, count: int) -> tuple[Array, Array]:
    """Values sorted by group as a table with a row for each group, and which of its entries are filled."""
    rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
    table = np.zeros((count, rank.max(initial=0) + 1, *values.shape[1:]), dtype=values.dtype)
    filled = np.zeros(table.shape[:2], dtype=bool)
    table[groups, rank], filled[groups, rank] = values, True
    return table, filled


def extremes(expression: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the largest value of each entry that its variables' bounds allow."""
    labels, factors = expression.vars.values, np.nan_to_num(expression.coeffs.values)
    low, high = np.zeros((2, *labels.shape))
    for variable in expression.model.variables.data.values():
        first, stop = variable.range
        own = (labels >= first) & (labels < stop) & (factors != 0)
        if own.any():
            ends = [
                side.values.ravel()[labels[own] - first] * factors[own] for side in (variable.lower, variable.upper)
            ]
            low[own], high[own] = np.minimum(*ends), np.maximum(*ends)
    return tuple(expression.vars.copy(data=side).sum("_term") + expression.const for side in (low, high))


def exceeds(amount: Any, limit: Any, capacity: float | None = None) -> bool:
    """Whether one amount is surely above another, either of which may be a share of `capacity`."""
    if capacity is None and isinstance(amount, Share) != isinstance(limit, Share):
        return False
    first, second = (a.fraction * (capacity or 1) if isinstance(a, Share) else a for a in (amount, limit))
    return bool(first > second * (1 + 1e-12))


def written(amount: Any) -> str:
    return f"{100 * amount.fraction:g}%" if isinstance(amount, Share) else f"{amount:g}"
