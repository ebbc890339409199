"""Joint samples through a Gaussian copula, correlated in time and between inputs.

An input at several sites is a family of inputs, each a single number or series, such as `wind[north]`.
"""

from __future__ import annotations

import itertools
import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from uncertainty.distributions import Input, Outage
from uncertainty.scenario_set import Array, CorrelationError, ScenarioSet, UncertaintyError

_log = logging.getLogger(__name__)
SAMPLERS = ("monte_carlo", "latin_hypercube", "sobol", "roulette")
_SOBOL_DIMENSIONS = 21201
Pairs = Sequence[tuple[str, str, float]]


def sample(
    inputs: Mapping[str, Input | Outage],
    count: int,
    *,
    seed: int = 0,
    sampler: str = "monte_carlo",
    correlations: Sequence[tuple[str, str, float]] = (),
) -> ScenarioSet:
    """Draw equally likely scenarios of uncertain inputs, joined by a Gaussian copula.

    A forecast with further dimensions, such as `site`, is a DataArray. Its members are independent, unless
    `correlations` name them, as in `("wind[north]", "wind[south]", 0.7)`.

    Args:
        inputs: Each uncertain quantity, by name. All series must have the same number of steps.
        count: How many scenarios to draw.
        seed: The random seed. The same seed gives the same scenarios.
        sampler: `monte_carlo`, `latin_hypercube`, `sobol` (scrambled quasi-Monte Carlo) or `roulette`. Roulette-wheel
            sampling draws from each input's discrete `levels`, seven by default. A level is drawn by its probability,
            so the scenarios need no further weighting.
        correlations: `(first, second, coefficient)` for pairs of inputs, which holds between their normal scores in the
            same step. Other pairs are independent.

    Returns:
        The scenarios, numbered from 1. Series have the dimension `time`.

    Raises:
        UncertaintyError: If an input or an argument is wrong, or the correlations cannot all hold.
    """
    if sampler not in SAMPLERS:
        raise UncertaintyError(f"There is no sampler '{sampler}'; choose from {', '.join(SAMPLERS)}.")
    if count < 1:
        raise UncertaintyError("At least one sample is needed.")
    families = Families(inputs)
    inputs, correlations = families.inputs, families.correlations(correlations)
    if sampler == "roulette":
        inputs = {n: replace(i, levels=i.levels or 7) if isinstance(i, Input) else i for n, i in inputs.items()}
    lengths = {name: _length(spec) for name, spec in inputs.items()}
    if len({length for length in lengths.values() if length}) > 1:
        raise UncertaintyError("All series must have the same number of steps.")
    random = np.random.default_rng(seed)
    widths = [length or 1 for length in lengths.values()]
    independent = np.split(_normals(sampler, count, sum(widths), random), np.cumsum(widths)[:-1], axis=1)
    scores = _correlate(inputs, dict(zip(inputs, independent)), _correlation_matrix(inputs, correlations))

    data = xr.Dataset(coords={"scenario": np.arange(1, count + 1)})
    for name, spec in inputs.items():
        values = spec.values(name, _stratify(scores[name], random) if sampler == "latin_hypercube" else scores[name])
        data[name] = (("scenario", "time"), values) if lengths[name] else ("scenario", values[:, 0])
        if spec.discrete:
            data[name].attrs["discrete"] = 1
    _log.info("Sampled %d scenarios of %s by %s, with the seed %s.", count, list(inputs), sampler, seed)
    return ScenarioSet(families.joined(data))


def _length(spec: Input | Outage) -> int:
    """The number of steps, or 0 for a single number."""
    return spec.steps if isinstance(spec, Outage) else np.size(spec.forecast) * (np.ndim(spec.forecast) > 0)


def _normals(sampler: str, count: int, width: int, random: np.random.Generator) -> Array:
    if sampler != "sobol" or not width:
        return random.standard_normal((count, width))
    from scipy.stats import qmc

    if width > _SOBOL_DIMENSIONS:
        raise UncertaintyError(f"Sobol points reach {_SOBOL_DIMENSIONS} values a scenario, and {width} are needed.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return special.ndtri(qmc.Sobol(width, seed=random).random(count).clip(1e-12, 1 - 1e-12))


def _stratify(scores: Array, random: np.random.Generator) -> Array:
    """One score in each of `count` equally likely bands of every column, in the order of the given ones."""
    ranks = scores.argsort(axis=0).argsort(axis=0)
    return special.ndtri(((ranks + random.random(scores.shape)) / len(scores)).clip(1e-12, 1 - 1e-12))


def _correlation_matrix(inputs: Mapping[str, Input | Outage], pairs: Pairs) -> Array:
    names, matrix = list(inputs), np.eye(len(inputs))
    for first, second, coefficient in pairs:
        for name in (first, second):
            if name not in inputs:
                raise UncertaintyError(f"'{name}' has a correlation, but is not an uncertain input.", name)
        i, j = names.index(first), names.index(second)
        if i == j or abs(coefficient) > 1 or matrix[i, j] not in (0, coefficient):
            message = f"'{first}' and '{second}' must be two inputs with one correlation between -1 and 1."
            raise UncertaintyError(message, first)
        matrix[i, j] = matrix[j, i] = coefficient
    _root(matrix, names)
    return matrix


def _root(matrix: Array, names: list[str], fault: str = "contradict each other") -> Array:
    """The symmetric square root of a covariance matrix."""
    values, vectors = np.linalg.eigh(matrix)
    if len(values) and values[0] < -1e-9:
        involved = [name for name, part in zip(names, vectors[:, 0]) if abs(part) > 1e-6]
        listed = ", ".join(f"'{name}'" for name in involved)
        raise CorrelationError(f"The correlations between {listed} are impossible: they {fault}.", involved[0])
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _correlate(inputs: Mapping[str, Input | Outage], scores: dict[str, Array], target: Array) -> dict[str, Array]:
    """Single numbers come first. Each series is its regression on them, plus a stationary AR(1) rest."""
    names = list(inputs)
    single = [i for i, name in enumerate(names) if not _length(inputs[name])]
    series = [i for i in range(len(names)) if i not in single]
    count = len(next(iter(scores.values()))) if scores else 0
    numbers = np.hstack([np.empty((count, 0))] + [scores[names[i]] for i in single])
    among = target[np.ix_(single, single)]
    numbers = numbers @ _root(among, [names[i] for i in single])
    result = {names[i]: numbers[:, [slot]] for slot, i in enumerate(single)}
    if not series:
        return result

    labels = [names[i] for i in series]
    memory = np.array([getattr(inputs[name], "autocorrelation", 0.0) for name in labels])
    if (wrong := np.flatnonzero(np.abs(memory) > 1)).size:
        raise UncertaintyError(f"'{labels[wrong[0]]}' needs an autocorrelation between -1 and 1.", labels[wrong[0]])
    slopes = target[np.ix_(series, single)] @ np.linalg.pinv(among)
    rest = target[np.ix_(series, series)] - slopes @ target[np.ix_(single, series)]
    explained = 1 - np.diag(rest)
    memory = np.where(explained > 1e-12, ((memory - explained) / np.diag(rest).clip(1e-12)).clip(0), memory)
    shock = _root(rest * (1 - np.outer(memory, memory)), labels, "are too strong for such different autocorrelations")
    paths = np.stack([scores[name] for name in labels], axis=2)
    paths[:, 0] = paths[:, 0] @ _root(rest, labels)
    for step in range(1, paths.shape[1]):
        paths[:, step] = memory * paths[:, step - 1] + paths[:, step] @ shock
    paths += (numbers @ slopes.T)[:, None, :]
    return result | {name: paths[:, :, slot] for slot, name in enumerate(labels)}


def other_dimensions(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims if dim not in ("scenario", "time")]


def members(name: str, array: xr.DataArray) -> dict[str, dict[str, int]]:
    """Each member's name, and its position along the dimensions other than `scenario` and `time`."""
    dims = other_dimensions(array)
    return {
        f"{name}[{', '.join(str(array[dim].values[at]) for dim, at in zip(dims, place))}]": dict(zip(dims, place))
        for place in np.ndindex(*(array.sizes[dim] for dim in dims))
    }


class Families:
    """`inputs` are the given ones, with each family replaced by its members."""

    def __init__(self, given: Mapping[str, Input | Outage]) -> None:
        self.inputs: dict[str, Input | Outage] = {}
        self._names: dict[str, list[str]] = {}
        self._forecasts: dict[str, xr.DataArray] = {}
        timed = any("time" in getattr(getattr(spec, "forecast", None), "dims", ()) for spec in given.values())
        for name, spec in given.items():
            own = {name: spec}
            if isinstance(spec, Input) and _is_family(spec.forecast, timed):
                if not isinstance(spec.forecast, xr.DataArray):
                    message = f"'{name}' has several dimensions, so it must be a DataArray that names them."
                    raise UncertaintyError(message, name)
                forecast = self._forecasts[name] = spec.forecast
                std = None if spec.std is None else arranged(name, spec.std, forecast)
                own = {
                    member: replace(spec, forecast=forecast[at].values, std=None if std is None else std[at].values)
                    for member, at in members(name, forecast).items()
                }
                if len(own) != forecast.size // forecast.sizes.get("time", 1) or own.keys() & given.keys():
                    raise UncertaintyError(f"The members of '{name}' need names of their own.", name)
            self.inputs |= own
            self._names[name] = list(own)

    def correlations(self, pairs: Pairs) -> Pairs:
        """A family stands for each of its members. Two families with the same labels pair up label by label."""
        expanded = []
        for first, second, coefficient in pairs:
            left, right = (self._names.get(name, [name]) for name in (first, second))
            labels = [member.removeprefix(first) for member in left]
            if {*labels} == {member.removeprefix(second) for member in right}:
                expanded += [(first + label, second + label, coefficient) for label in labels]
            else:
                expanded += [(a, b, coefficient) for a, b in itertools.product(left, right)]
        return expanded

    def joined(self, data: xr.Dataset) -> xr.Dataset:
        """Samples of the members as samples of the given inputs."""
        for name, forecast in self._forecasts.items():
            parts, dims = [data[member] for member in self._names[name]], other_dimensions(forecast)
            values = np.stack(parts, axis=-1).reshape(*parts[0].shape, *(forecast.sizes[dim] for dim in dims))
            labels = {dim: forecast[dim] for dim in dims if dim in forecast.coords}
            family = xr.DataArray(values, labels, (*parts[0].dims, *dims), attrs=parts[0].attrs)
            if any(dim in data.indexes and not data.indexes[dim].equals(family.indexes[dim]) for dim in labels):
                family = arranged(name, family, data[[*labels]])
            data = data.drop_vars(self._names[name]).assign({name: family})
        return data[list(self._names)] if self._forecasts else data


def _is_family(forecast: Any, timed: bool) -> bool:
    """One dimension of any name is time, unless another input has a dimension that is called so."""
    return np.ndim(forecast) > 1 or (timed and isinstance(forecast, xr.DataArray) and bool(other_dimensions(forecast)))


def arranged(name: str, values: Any, model: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Values in the order of a model's labels, and over all its dimensions."""
    if not isinstance(values, xr.DataArray):
        return xr.DataArray(np.broadcast_to(values, [*model.sizes.values()]), dims=[*model.sizes])
    shared = {dim: index for dim, index in model.indexes.items() if dim in values.indexes and dim != "time"}
    for dim, index in shared.items():
        if set(index) != set(values.indexes[dim]):
            raise UncertaintyError(f"'{name}' does not have the same labels along '{dim}' throughout.", name)
    values = values.sel(shared)
    return values.expand_dims({dim: size for dim, size in model.sizes.items() if dim not in values.dims})
