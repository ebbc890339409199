"""Scenarios and distributions from a record of the past."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from uncertainty.blocks import block_rows
from uncertainty.distributions import Input
from uncertainty.members import arranged, members, other_dimensions
from uncertainty.scenario_set import ScenarioSet, UncertaintyError


def from_history(
    record: xr.Dataset, steps: int, *, starts: Any = None, count: int | None = None, seed: int = 0
) -> ScenarioSet:
    """Blocks of `steps` steps cut from a record over `time`, the same block for every variable.

    Blocks begin at the positions `starts`, by default back to back, and those with a gap are left out. Missing
    rows count as gaps, and do not shift later blocks. All are kept unless `count` asks for a random choice of
    fewer. The coordinate `origin` says where each began.
    """
    if "time" not in record.sizes or steps < 1:
        raise UncertaintyError("A record needs the dimension 'time', and a block at least one step.")
    for name in (name for name, variable in record.data_vars.items() if "time" not in variable.dims):
        raise UncertaintyError(f"'{name}' has no dimension 'time'.", str(name))
    record, rows = record.transpose("time", ...), block_rows(record.get_index("time"), steps, starts)
    blocks = {str(name): record[name].values[rows] for name in record.data_vars}
    finite = [np.isfinite(block).all(axis=tuple(range(1, block.ndim))) for block in blocks.values()]
    complete = np.flatnonzero(np.all(finite, axis=0))
    if not len(complete):
        raise UncertaintyError(f"The record holds no complete block of {steps} steps.")
    if count is not None and count < len(complete):
        complete = np.sort(np.random.default_rng(seed).choice(complete, count, replace=False))
    data = xr.Dataset(
        {name: (("scenario", *record[name].dims), block[complete]) for name, block in blocks.items()},
        {dim: record[dim] for dim in record.indexes if dim != "time"},
    )
    return ScenarioSet(data.assign_coords(origin=("scenario", record["time"].values[rows[complete, 0]])))


def from_errors(
    forecast: Mapping[str, Any], errors: xr.Dataset, *, starts: Any = None, count: int | None = None, seed: int = 0
) -> ScenarioSet:
    """Today's `forecast` plus blocks of past forecast errors (outcome minus forecast), cut as in `from_history`."""
    given = {name: _forecast(name, values, errors) for name, values in forecast.items()}
    if len(lengths := {values.sizes["time"] for values in given.values()}) != 1:
        raise UncertaintyError("All forecasts must have the same number of steps.")
    blocks = from_history(errors[list(forecast)], lengths.pop(), starts=starts, count=count, seed=seed).data
    return ScenarioSet(blocks.assign({name: blocks[name] + values for name, values in given.items()}))


def _forecast(name: str, values: Any, errors: xr.Dataset) -> xr.DataArray:
    """A forecast over `time`, without its time stamps, and with its sites in the order of the errors."""
    if name not in errors:
        raise UncertaintyError(f"There are no errors for the forecast '{name}'.", name)
    if np.ndim(values) == 1:
        return xr.DataArray(np.asarray(values), dims="time")
    if not isinstance(values, xr.DataArray) or set(values.dims) != set(errors[name].dims):
        raise UncertaintyError(f"The forecast '{name}' must be a series, or have the dimensions of its errors.", name)
    return arranged(name, values.drop_vars("time", errors="ignore"), errors[name].isel(time=0, drop=True))


def fit(
    scenarios: ScenarioSet, distributions: Mapping[str, str] | None = None
) -> tuple[dict[str, Input], list[tuple[str, str, float]]]:
    """Inputs and correlations for `sample`, fitted to observed scenarios.

    Each step gets the observed mean and standard deviation, under the distribution named for its variable (normal
    by default). Correlations come from ranks, so they do not depend on that choice. A variable at several sites
    has one autocorrelation, and a correlation for each pair of its members, such as `wind[north]`.
    """
    if len(scenarios) < 3:
        raise UncertaintyError("A fit needs at least three observed scenarios.")
    mean, std = scenarios.mean(), scenarios.std()
    labelled = "time" in scenarios.data.dims and bool({*scenarios.data.dims} - {"scenario", "time"})
    scores: dict[str, Any] = {}
    inputs, memories = {}, []
    for name in scenarios.names:
        array = scenarios.data[name]
        family = bool(other_dimensions(array)) and (array.ndim > 2 or "time" in scenarios.data.dims)
        tables = {m: array[at] for m, at in members(name, array).items()} if family else {name: array}
        own = {
            member: special.ndtri(
                (pd.DataFrame(table.values.reshape(len(table), -1)).rank().to_numpy() - 0.5) / len(table)
            )
            for member, table in tables.items()
        }
        later, earlier = (np.hstack([score[:, part] for score in own.values()]) for part in (np.s_[1:], np.s_[:-1]))
        kind, spread = (distributions or {}).get(name, "normal"), std[name] * np.sqrt(len(array) / (len(array) - 1))
        inputs[name] = Input(
            mean[name] if family or labelled else mean[name].values,
            kind,
            std=spread if family else spread.values,
            autocorrelation=_correlation(later, earlier),
            lower=0.0 if array.min() >= 0 else -np.inf,
            upper=1.1 * float(array.max()) if kind == "beta" else np.inf,
        )
        scores |= own
        memories += [inputs[name].autocorrelation] * len(own)
    names = list(scores)
    observed = np.array([[_correlation(scores[a], scores[b]) if a != b else 1 for b in names] for a in names])
    # Shrink towards independence until an AR(1) process can have these correlations.
    memory = np.array(memories)
    for _ in range(200):
        if min(np.linalg.eigvalsh(m)[0] for m in (observed, observed * (1 - np.outer(memory, memory)))) >= 0:
            break
        observed = 0.95 * observed + 0.05 * np.eye(len(names))
    return inputs, [(a, b, float(observed[i, j])) for i, a in enumerate(names) for j, b in enumerate(names) if i < j]


def _correlation(first: Any, second: Any) -> float:
    """Pooled over the steps in which both vary."""
    first, second = np.broadcast_arrays(first - first.mean(axis=0), second - second.mean(axis=0))
    varying = (np.abs(first).max(axis=0) > 1e-9) & (np.abs(second).max(axis=0) > 1e-9)
    first, second = first[:, varying], second[:, varying]
    return float((first * second).sum() / np.sqrt((first**2).sum() * (second**2).sum())) if varying.any() else 0.0
