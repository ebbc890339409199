"""Scenarios that resemble each other, to share cuts, bases and bundles."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem


def cluster(problem: TwoStageProblem, count: int) -> list[Array]:
    """About `count` k-means clusters of scenario numbers, none above twice the even size."""
    total = problem.scenario_count
    if count >= total:
        return list(np.arange(total)[:, None])
    parts = (problem.lower, problem.upper, problem.row_lower, problem.row_upper, problem.matrix.data, *problem.costs)
    points = np.hstack([np.zeros((total, 1), dtype=np.float32)] + [_standardised(part.values) for part in parts])
    random = np.random.default_rng(0)
    if points.shape[1] > 32:
        points = points @ np.linalg.svd(points[:: max(total // 200, 1)], full_matrices=False)[2][:32].T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty cluster is simply left out.
        labels = kmeans2(points, points[random.choice(total, count, replace=False)], minit="matrix")[1]
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return [part for group in groups for part in np.array_split(group, -(-len(group) * count // (2 * total)))]


def stratified_sample(problem: TwoStageProblem, groups: list[Array], count: int) -> tuple[Array, Array]:
    """About `count` real scenarios, drawn evenly over the clusters by probability, and their new probabilities.

    Cluster means would understate the spread, and so the worth of a cautious first stage.
    """
    order = np.concatenate(groups)
    positions = np.searchsorted(np.cumsum(problem.probabilities[order]), (np.arange(count) + 0.5) / count)
    chosen, hits = np.unique(order[positions.clip(max=len(order) - 1)], return_counts=True)
    return chosen, hits / count


def _standardised(values: Array) -> Array:
    values = np.nan_to_num(values, posinf=0, neginf=0).astype(np.float32)
    values -= values.mean(axis=0)
    return values / max(float(values.std()) if values.size else 0, 1e-12)
