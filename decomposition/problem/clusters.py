"""Scenarios that resemble each other, to share cuts, bases and bundles."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem

# Clusters of scenarios with cuts of their own. More need fewer passes and can use more cores, but enlarge the master.
GROUPS = 16


def cluster(problem: TwoStageProblem, count: int) -> list[Array]:
    """About `count` k-means clusters of scenario numbers, of which the largest are split. None spans two families."""
    total = problem.scenario_count
    if problem.families is not None:
        families = [np.flatnonzero(problem.families == number) for number in np.unique(problem.families)]
        return [own[part] for own in families for part in cluster(problem.take(own), max(count // len(families), 1))]
    if count >= total:
        return list(np.arange(total)[:, None])
    points = np.hstack([np.zeros((total, 1), np.float32)] + [_standardised(part.values) for part in problem.vectors])
    random = np.random.default_rng(0)
    # k-means sees only principal components, fitted on about 200 scenarios. More of either are truer but slower.
    components = 32
    if points.shape[1] > components:
        fitted = points[:: max(total // 200, 1)]
        points = points @ np.linalg.svd(fitted, full_matrices=False)[2][:components].T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty cluster is simply left out.
        labels = kmeans2(points, points[random.choice(total, count, replace=False)], minit="matrix")[1]
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    # A cluster above twice the even size is split, which evens the workers' loads at the price of more cuts.
    pieces = [-(-len(group) * count // (2 * total)) for group in groups]
    return [part for group, number in zip(groups, pieces) for part in np.array_split(group, number)]


def stratified_sample(problem: TwoStageProblem, groups: list[Array], count: int) -> tuple[Array, Array]:
    """About `count` real scenarios, drawn evenly over the clusters by probability, and their new probabilities.

    Cluster means would understate the spread, and so the worth of a cautious first stage.
    """
    order = np.concatenate(groups)
    positions = np.searchsorted(np.cumsum(problem.probabilities[order]), (np.arange(count) + 0.5) / count)
    chosen, hits = np.unique(order[positions.clip(max=len(order) - 1)], return_counts=True)
    return chosen, hits / count


def _standardised(values: Array) -> Array:
    """Each column centred, and all divided by one standard deviation, so that they keep their relative sizes."""
    values = np.nan_to_num(values, posinf=0, neginf=0).astype(np.float32)
    values -= values.mean(axis=0)
    return values / max(float(values.std()) if values.size else 0, 1e-12)
