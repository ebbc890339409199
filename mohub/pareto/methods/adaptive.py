"""An adaptive epsilon-constraint method, which puts each next point where the Pareto front is least well bounded."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from mohub.pareto.band import efficient
from mohub.pareto.methods.epsilon import constrained
from mohub.pareto.payoff import Payoff
from mohub.pareto.search import Point, Search
from mohub.study.search_keys import FrontKeys


def adaptive(search: Search, payoff: Payoff, settings: FrontKeys, known: Sequence[Point] = ()) -> list[Point]:
    """Ask at the limits where the band's height, times the distance from all that is known, is largest."""
    names = search.objectives
    points = [*payoff.rows.values(), *known]
    ranges = payoff.worst(names) - payoff.best(names)
    asked = [search.vector(point.values)[1:] for point in points]
    # A stated quality lifts the default number of points, but not one that was asked for.
    is_open_ended = settings.quality and "points" not in settings.model_fields_set
    most = 1000 if is_open_ended else settings.points * (len(names) - 1)
    for _ in range(3 * most):
        band = search.band(points)
        if len(efficient(band.found)) >= most or band.width <= settings.quality:
            break
        if search.clock.expired:
            search.statuses.append(search.clock.reason)
            break
        limits = band.grid()[0]
        best = np.minimum(band.best(limits), payoff.worst(names)[0] + ranges[0])
        height = (best - np.maximum(band.least(limits), payoff.best(names)[0])).clip(0) / ranges[0]
        unknown = height * cdist(limits / ranges[1:], np.array(asked) / ranges[1:]).min(axis=1)
        if unknown.max() < 1e-9:
            break
        asked.append(limits[np.argmax(unknown)])
        search.solves_left = min(most - len(points), 10) + 1
        found = constrained(search, payoff, asked[-1], augment=True)
        if isinstance(found, Point):
            points.append(found)
    return points
