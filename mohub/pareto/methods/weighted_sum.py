"""The weighted-sum method with dichotomic search (Aneja and Nair, 1979). It finds only the supported points."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from mohub.pareto.band import Array
from mohub.pareto.payoff import Payoff
from mohub.pareto.search import Point, Search
from mohub.study.search_keys import FrontKeys


def weighted_sum(search: Search, payoff: Payoff, settings: FrontKeys) -> list[Point]:
    """Minimise along the normal of the largest facet that has not been tried, until none is left."""
    names = search.objectives
    points = list(payoff.rows.values())
    best = payoff.best(names)
    ranges = payoff.worst(names) - payoff.best(names)
    most = settings.points * (len(names) - 1)
    tried: list[Array] = []
    while len(points) < most and len(tried) < 3 * most and not search.clock.expired:
        values = (np.array([search.vector(point.values) for point in points]) - best) / ranges
        fresh = [normal for normal in _normals(values) if not any(np.allclose(normal, old, atol=1e-6) for old in tried)]
        if not fresh:
            return points
        normal = fresh[0]
        tried.append(normal)
        search.solves_left = most - len(points) + 1
        weights = np.maximum(normal, 1e-5) / ranges
        label = f"weights {np.round(normal, 3).tolist()}"
        unit = weights[0] if normal[0] > 1e-3 else weights.max()
        answer = search.ask(label, search.named(weights / unit))
        level = (values @ normal).min()
        if answer.plan and (search.vector(answer.plan.values) - best) / ranges @ normal < level - 1e-7:
            points += filter(None, [search.point(label, answer)])
    if search.clock.expired:
        search.statuses.append(search.clock.reason)
    return points


def _normals(values: Array) -> list[Array]:
    """The weights at which a facet of the lower hull is level, the largest facet first."""
    count = values.shape[1]
    cloud = np.vstack([values, *(values + 10 * direction for direction in np.eye(count))])
    try:
        hull = ConvexHull(cloud)
    except QhullError:
        return [np.full(count, 1 / count)]
    facets = []
    for corners, equation in zip(hull.simplices, hull.equations):
        normal = -equation[:-1]
        if (normal > -1e-9).all() and (normal > 1e-9).sum() > 1:
            facets.append((np.ptp(values[corners % len(values)], axis=0).sum(), normal.clip(0) / normal.sum()))
    return [normal for _, normal in sorted(facets, key=lambda facet: -facet[0])]
