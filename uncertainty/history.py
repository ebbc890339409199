"""Scenarios and distributions from a record of the past."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from uncertainty.distributions import Input
from uncertainty.scenario_set import ScenarioSet, UncertaintyError


def from_history(
    record: xr.Dataset, steps: int, *, starts: Any = None, count: int | None = None, seed: int = 0
) -> ScenarioSet:
    """Blocks of `steps` steps cut from a record over `time`, the same block for every variable.

    Blocks begin at the positions `starts`, by default back to back, and those with a gap are left out. All are
    kept unless `count` asks for a random choice of fewer. The coordinate `origin` says where each began.
    """
    length = record.sizes["time"]
    starts = np.arange(0, length, steps) if starts is None else np.asarray(starts, dtype=int)
    starts = starts[starts + steps <= length]
    blocks = {str(name): record[name].values[starts[:, None] + np.arange(steps)] for name in record.data_vars}
    whole = np.flatnonzero(np.all([np.isfinite(block).all(axis=1) for block in blocks.values()], axis=0))
    if not len(whole):
        raise UncertaintyError(f"The record holds no complete block of {steps} steps.")
    if count is not None and count < len(whole):
        whole = np.sort(np.random.default_rng(seed).choice(whole, count, replace=False))
    data = xr.Dataset({name: (("scenario", "time"), block[whole]) for name, block in blocks.items()})
    return ScenarioSet(data.assign_coords(origin=("scenario", record["time"].values[starts[whole]])))


def from_errors(
    forecast: Mapping[str, Any], errors: xr.Dataset, *, starts: Any = None, count: int | None = None, seed: int = 0
) -> ScenarioSet:
    """Today's `forecast` plus blocks of past forecast errors (outcome minus forecast), cut as in `from_history`."""
    steps = len(next(iter(forecast.values())))
    blocks = from_history(errors[list(forecast)], steps, starts=starts, count=count, seed=seed).data
    return ScenarioSet(blocks.assign({name: blocks[name] + np.asarray(values) for name, values in forecast.items()}))


def fit(
    scenarios: ScenarioSet, distributions: Mapping[str, str] | None = None
) -> tuple[dict[str, Input], list[tuple[str, str, float]]]:
    """Inputs and correlations for `sample`, fitted to observed scenarios.

    Each step gets the observed mean and standard deviation, under the distribution named for its variable (normal
    by default). Correlations come from ranks, so they do not depend on that choice.
    """
    if len(scenarios) < 3:
        raise UncertaintyError("A fit needs at least three observed scenarios.")
    mean, std = scenarios.mean(), scenarios.std()
    scores, inputs = {}, {}
    for name in scenarios.names:
        table = scenarios.table(name)
        score = scores[name] = special.ndtri((stats.rankdata(table, axis=0) - 0.5) / len(table))
        kind = (distributions or {}).get(name, "normal")
        inputs[name] = Input(
            mean[name].values,
            kind,
            std=std[name].values * np.sqrt(len(table) / (len(table) - 1)),
            autocorrelation=_correlation(score[:, 1:], score[:, :-1]),
            lower=0.0 if table.min() >= 0 else -np.inf,
            upper=1.1 * table.max() if kind == "beta" else np.inf,
        )
    names = scenarios.names
    observed = np.array([[_correlation(scores[a], scores[b]) if a != b else 1 for b in names] for a in names])
    # Shrink towards independence until an AR(1) process can have these correlations.
    memory = np.array([inputs[name].autocorrelation for name in names])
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
