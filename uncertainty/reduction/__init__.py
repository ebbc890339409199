"""Fewer scenarios that stand for many."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from uncertainty.reduction.backward import backward
from uncertainty.reduction.forward import forward
from uncertainty.reduction.kmeans import kmeans
from uncertainty.reduction.kmedoids import kmedoids
from uncertainty.reduction.strata import allot, strata
from uncertainty.scenario_set import Array, ScenarioSet, UncertaintyError

Reduction = Callable[[Array, Array, int, int], tuple[Array, Array]]
METHODS: dict[str, Reduction] = {"kmeans": kmeans, "kmedoids": kmedoids, "forward": forward, "backward": backward}


def register_reduction(name: str, method: Reduction) -> None:
    """Add `method(points, probabilities, count, seed)` under a name.

    It returns the positions of the points that it keeps, and for every point the number of the kept one that
    stands for it.
    """
    METHODS[name] = method


def reduce(
    scenarios: ScenarioSet,
    to: int,
    method: str = "kmeans",
    *,
    seed: int = 0,
    centres: bool = True,
    keep_highest: Sequence[str] = (),
    keep_lowest: Sequence[str] = (),
    keep_outages: bool = False,
) -> ScenarioSet:
    """At most `to` scenarios, each with the probability of those that it stands for.

    Args:
        method: `kmeans`, `kmedoids`, `forward` or `backward`.
        centres: For `kmeans`, use each cluster's mean, not its most central real scenario.
        keep_highest, keep_lowest: Variables whose scenario with the most extreme value is kept as it is.
        keep_outages: Reduce the scenarios in which an on/off variable is off apart from the others, so that each
            outage keeps a scenario and its probability.
    """
    if method not in METHODS:
        raise UncertaintyError(f"There is no reduction method '{method}'; choose from {', '.join(METHODS)}.")
    if to < 1:
        raise UncertaintyError("At least one scenario must be kept.")
    if len(scenarios) <= to:
        return ScenarioSet(scenarios.data, scenarios.probabilities, np.arange(len(scenarios)))
    layers = strata(scenarios, keep_highest, keep_lowest, keep_outages)
    points, weights = scenarios.features(), scenarios.probabilities + 1e-300
    kept: list[int] = []
    labels = np.empty(len(scenarios), dtype=int)
    for layer, count in enumerate(allot(layers, weights, to)):
        members = np.flatnonzero(layers == layer)
        if len(members) <= count:
            chosen = nearest = np.arange(len(members))
        else:
            inside = points if len(members) == len(points) else points[members]
            chosen, nearest = METHODS[method](inside, weights[members] / weights[members].sum(), count, seed)
        used, nearest = np.unique(nearest, return_inverse=True)
        labels[members] = len(kept) + nearest
        kept.extend(members[chosen[used]])

    order = np.argsort(kept)
    labels = np.argsort(order)[labels]
    totals = np.bincount(labels, weights)
    data = scenarios.data.isel(scenario=np.array(kept)[order])
    if method == "kmeans" and centres:
        data = _averaged(
            scenarios, data, sparse.csr_array((weights / totals[labels], (labels, np.arange(len(labels)))))
        )
    return ScenarioSet(data, totals, labels)


def _averaged(scenarios: ScenarioSet, central: xr.Dataset, shares: sparse.csr_array) -> xr.Dataset:
    means = {
        name: central[name].copy(data=(shares @ scenarios.table(name)).reshape(central[name].shape))
        for name in scenarios.names
        if not scenarios.is_discrete(name)
    }
    described = [name for name, coordinate in central.coords.items() if "scenario" in coordinate.dims]
    return central.assign(means).drop_vars(described)
