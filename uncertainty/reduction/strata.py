"""Stratification that keeps extreme and rare scenarios: each stratum (*layer*) is reduced by itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from uncertainty.scenario_set import Array, ScenarioSet, UncertaintyError


def strata(scenarios: ScenarioSet, highest: Sequence[str], lowest: Sequence[str], outages: bool) -> Array:
    """A layer number for each scenario. One with several outages joins the rarest of them."""
    layers = np.zeros(len(scenarios), dtype=int)
    if outages:
        hit = [scenarios.table(name).min(axis=1) == 0 for name in scenarios.names if scenarios.is_on_off(name)]
        for number, scenarios_hit in enumerate(sorted(hit, key=lambda mask: -scenarios.probabilities @ mask), 1):
            layers[scenarios_hit] = number
    for names, sign in ((highest, 1), (lowest, -1)):
        for name in names:
            if name not in scenarios.names:
                raise UncertaintyError(f"The extreme of '{name}' cannot be kept: it is not an uncertain input.", name)
            signed = sign * scenarios.table(name)
            layers[np.lexsort((signed.sum(axis=1), signed.max(axis=1)))[-1]] = layers.max() + 1
    return np.unique(layers, return_inverse=True)[1]


def allot(layers: Array, probabilities: Array, total: int) -> Array:
    """How many scenarios each layer keeps: one, and a share of the rest by its probability."""
    sizes, weights = np.bincount(layers), np.bincount(layers, probabilities)
    if len(sizes) > total:
        raise UncertaintyError(f"The rules on what to keep need at least {len(sizes)} scenarios, not {total}.")
    counts = np.ones(len(sizes), dtype=int)
    for _ in range(total - len(sizes)):
        counts[np.argmax(np.where(counts < sizes, weights / (counts + 0.5), -1))] += 1
    return counts
