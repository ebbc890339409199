"""Scenarios and distributions from a record of the past."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from uncertainty.distributions import Input
from uncertainty.sampling import arranged, members, other_dimensions
from uncertainty.scenario_set import Array, ScenarioSet, UncertaintyError

_log = logging.getLogger(__name__)
_DAY = 86_400 * 10**9


def from_history(
    record: xr.Dataset, steps: int, *, starts: Any = None, count: int | None = None, seed: int = 0
) -> ScenarioSet:
    """Take equally likely scenarios from a historical record, as blocks of consecutive steps.

    Every variable gets the same blocks, so the scenarios keep the record's correlations. Blocks with a gap are left
    out. Missing rows count as gaps, and do not shift later blocks.

    Args:
        record: A dataset whose variables all have the dimension `time`.
        steps: The length of a scenario, in steps of the record.
        starts: The positions along `time` at which blocks begin. By default they lie back to back.
        count: Keep at most this many blocks, drawn at random without replacement. By default all are kept.
        seed: The seed of that draw.

    Returns:
        The scenarios, with a coordinate `origin` that says where in the record each began.

    Raises:
        UncertaintyError: If a variable lacks `time`, the time stamps are irregular, or no block is complete.
    """
    if "time" not in record.sizes or steps < 1:
        raise UncertaintyError("A record needs the dimension 'time', and a block at least one step.")
    for name in (name for name, variable in record.data_vars.items() if "time" not in variable.dims):
        raise UncertaintyError(f"'{name}' has no dimension 'time'.", str(name))
    record, rows = record.transpose("time", ...), _block_rows(record.get_index("time"), steps, starts)
    blocks = {str(name): record[name].values[rows] for name in record.data_vars}
    finite = [np.isfinite(block).all(axis=tuple(range(1, block.ndim))) for block in blocks.values()]
    complete = np.flatnonzero(np.all(finite, axis=0))
    if not len(complete):
        raise UncertaintyError(f"The record holds no complete block of {steps} steps.")
    if count is not None and count < len(complete):
        complete = np.sort(np.random.default_rng(seed).choice(complete, count, replace=False))
    _log.info("Took %d of the record's %d blocks of %d steps as scenarios.", len(complete), len(rows), steps)
    data = xr.Dataset(
        {name: (("scenario", *record[name].dims), block[complete]) for name, block in blocks.items()},
        {dim: record[dim] for dim in record.indexes if dim != "time"},
    )
    return ScenarioSet(data.assign_coords(origin=("scenario", record["time"].values[rows[complete, 0]])))


def from_errors(
    forecast: Mapping[str, Any], errors: xr.Dataset, *, starts: Any = None, count: int | None = None, seed: int = 0
) -> ScenarioSet:
    """Make equally likely scenarios by adding blocks of past forecast errors to today's forecast.

    The blocks are cut as in `from_history`, and are as long as the forecast.

    Args:
        forecast: A series for each variable, by name, all of one length. One with further dimensions is a DataArray.
        errors: A record over `time` of outcome minus forecast, with a variable for each of those names.
        starts: The positions along `time` at which blocks begin. By default they lie back to back.
        count: Keep at most this many blocks, drawn at random without replacement. By default all are kept.
        seed: The seed of that draw.

    Returns:
        The scenarios, with a coordinate `origin` that says where in the record each one's errors began.

    Raises:
        UncertaintyError: If a forecast has no errors, the forecasts differ in length, or no block is complete.
    """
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
    """Fit marginal distributions and a Gaussian copula to observed scenarios, so that `sample` can draw more.

    Each step gets the observed mean and standard deviation. Correlations come from ranks, so they do not depend on the
    distributions chosen. A variable at several sites has one autocorrelation, and a correlation for each pair of its
    members, such as `wind[north]`.

    Args:
        scenarios: At least three observed scenarios, as from `from_history`.
        distributions: The name of an `Input.distribution` for each variable. Those that are not named are normal.

    Returns:
        inputs: An `Input` for each variable, by name.
        correlations: `(first, second, coefficient)` for each pair. They are shrunk towards zero as far as an AR(1)
            process needs.

    Raises:
        UncertaintyError: If there are fewer than three scenarios.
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
        ranks = {m: pd.DataFrame(table.values.reshape(len(table), -1)).rank() for m, table in tables.items()}
        own = {member: special.ndtri((rank.to_numpy() - 0.5) / len(array)) for member, rank in ranks.items()}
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


def _block_rows(time: pd.Index, steps: int, starts: Any = None) -> Array:
    """The record's rows for each block that has no gap in time, as block by step.

    Without `starts`, blocks lie back to back. If missing rows would tear them or shift their time of day, they lie
    back to back on the clock instead, from the earliest time stamp.
    """
    begins = np.arange(0, len(time), steps) if starts is None else np.asarray(starts, dtype=int)
    rows = begins[(begins >= 0) & (begins + steps <= len(time)), None] + np.arange(steps)
    if not isinstance(time, pd.DatetimeIndex | pd.TimedeltaIndex):
        return rows
    if time.hasnans:
        raise UncertaintyError(f"Row {int(time.isna().argmax())} of the record has no time stamp.")
    stamps = time.as_unit("ns").asi8
    ordered, first_rows = np.unique(stamps, return_index=True)
    lengths, counts = np.unique(np.diff(ordered), return_counts=True)
    if not len(rows) or not len(lengths):
        return rows
    if (step := int(lengths[counts.argmax()])) >= 28 * _DAY:  # Months differ in length.
        return rows
    unbroken = (np.diff(stamps[rows], axis=1) == step).all(axis=1)
    shifted = (stamps[rows[:, 0]] - stamps[rows[0, 0]]) % math.gcd(steps * step, _DAY)
    if starts is not None or (unbroken.all() and not shifted.any()):
        return rows[unbroken]
    slots, rest = np.divmod(ordered - ordered[0], step)
    if rest.any():
        stray = time[first_rows[np.flatnonzero(rest)[0]]]
        raise UncertaintyError(f"The record's steps last {pd.Timedelta(step)}, but {stray} lies between two of them.")
    _, at, filled = np.unique(slots // steps, return_index=True, return_counts=True)
    return first_rows[at[filled == steps, None] + np.arange(steps)]
