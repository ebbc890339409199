"""The exact methods, which solve for a single objective at each point: the first under limits, or a weighted sum.

In the epsilon-constraint method (Haimes et al., 1971), the first objective is minimised under limits on the others.
The augmented form rewards slack in the limits, against weakly efficient points (AUGMECON, Mavrotas, 2009). It bypasses
the limits whose optimum an earlier solve has already given (AUGMECON2, Mavrotas and Florios, 2013), in every objective
and across rows of the grid (AUGMECON-R, Nikas et al., 2022), and leaves a row at its first infeasible limit.
The adaptive form has no grid, and puts each next point where the front is least well bounded.
The weighted-sum method with dichotomic search (Aneja and Nair, 1979) finds only the supported points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.distance import cdist

from mohub.limits import FRONT_POINTS
from mohub.pareto.band import Array, efficient
from mohub.pareto.payoff import Payoff
from mohub.pareto.search import Point, Search
from mohub.study.search_keys import FrontKeys

# The augmented method skips most of a fine grid, so it can take a larger one.
_LARGEST_GRIDS = {"epsilon": 100_000, "augmented_epsilon": 1_000_000}


def constrained(search: Search, payoff: Payoff, limits: Array, augment: bool, **options: float) -> Point | str:
    """The point under limits on the objectives after the first, or the status that says why there is none."""
    lead, *others = names = search.objectives
    table = payoff.table(names)
    weights = {lead: 1.0}
    constant = 0.0
    if augment and np.isfinite(limits).all():
        # Slack earns a small part of the gap. It is never negative, so the bound holds for the first objective alone.
        allowed = max(search.gap * np.abs(table[:, 0]).min() * (np.ptp(np.sign(table[:, 0])) == 0), search.absolute_gap)
        rewards = min(0.05 * allowed, 1e-3 * np.ptp(table[:, 0])) / np.ptp(table[:, 1:], axis=0) / len(others)
        weights = weights | dict(zip(others, rewards.tolist()))
        constant = -float(rewards @ limits)
        options = {"gap": 0.94 * search.gap, "absolute_gap": 0.94 * search.absolute_gap} | options
    stated = [f"{name} ≤ {limit:.6g}" for name, limit in zip(others, limits) if np.isfinite(limit)]
    label = ", ".join(stated) or "no limit"
    answer = search.ask(label, weights, dict(zip(others, limits.tolist())), constant=constant, **options)
    return search.point(label, answer, answer.plan.values[lead] if answer.plan else None) or answer.status


def points_that_fit(settings: FrontKeys, objectives: int) -> int:
    """A grid that could never be finished is thinned to about the most points that a front may have."""
    largest = math.inf if settings.resolution else _LARGEST_GRIDS.get(settings.method, math.inf)
    if settings.points ** (objectives - 1) <= largest:
        return int(settings.points)
    return max(int(FRONT_POINTS ** (1 / (objectives - 1)) + 1e-9), 2)


def _axes(search: Search, payoff: Payoff, count: int) -> list[Array]:
    """Each objective's limits, from its worst in the payoff table to its best. A single one's ends are known rows."""
    others = search.objectives[1:]
    axes = [np.linspace(worst, best, count) for best, worst in zip(payoff.best(others), payoff.worst(others))]
    return [axes[0][1:-1]] if len(axes) == 1 else axes


def epsilon(search: Search, payoff: Payoff, settings: FrontKeys) -> list[Point]:
    """The plain method: every limit of the grid, without augmentation."""
    if settings.resolution:
        return augmented_epsilon(search, payoff, settings)
    axes = _axes(search, payoff, settings.points)
    count = math.prod(len(axis) for axis in axes)
    search.solves_left = min(count, FRONT_POINTS) + 1

    def run(numbers: range, lane: Search) -> list[Point]:
        """Over several objectives, a grid can have more limits than memory or time allow, so it is never listed."""
        points = []
        for number in numbers:
            if lane.clock.expired:
                lane.statuses.append(lane.clock.reason)
                break
            lane.solves_left = max(lane.solves_left, min(numbers.stop - number, FRONT_POINTS))
            found = constrained(lane, payoff, _limits_at(axes, number), augment=False)
            if isinstance(found, Point):
                points.append(found)
        return points

    cuts = [-(-count * lane // search.lanes) for lane in range(search.lanes + 1)]
    return search.spread([partial(run, range(*span)) for span in pairwise(cuts) if span[0] < span[1]])


def _limits_at(axes: list[Array], number: int) -> Array:
    """One entry of the grid, along which the last limit changes fastest."""
    limits = []
    for axis in reversed(axes):
        number, position = divmod(number, len(axis))
        limits.append(axis[position])
    return np.array(limits[::-1])


def augmented_epsilon(search: Search, payoff: Payoff, settings: FrontKeys) -> list[Point]:
    """AUGMECON2 on a grid, or with a `resolution` the complete front."""
    if settings.resolution:
        return _complete(search, payoff, settings.resolution)
    axes = _axes(search, payoff, settings.points)
    search.solves_left = min(math.prod(len(axis) for axis in axes) // len(axes), FRONT_POINTS) + 1

    def run(outer: Array, lane: Search) -> list[Point]:
        sweep = _Sweep(lane, payoff, [*axes[:-1], outer])
        sweep.descend(np.array([axis[0] for axis in sweep.axes]), len(axes) - 1)
        return sweep.points

    parts = np.array_split(axes[-1], search.lanes)
    return search.spread([partial(run, outer) for outer in parts if len(outer)])


def _complete(search: Search, payoff: Payoff, resolution: float) -> list[Point]:
    """Every point. Each objective starts without a limit, because the payoff table's worst need not be the nadir."""
    last = search.objectives[-1:]
    cuts = np.linspace(payoff.worst(last)[0], payoff.best(last)[0], 4 * search.lanes - 2 if search.lanes > 1 else 2)
    # The jobs' ranges meet halfway between two values that the last objective can take.
    inner = (np.round((cuts[1:-1] - cuts[-1]) / resolution) - 0.5) * resolution + cuts[-1]
    edges = [np.inf, *inner, cuts[-1] - resolution / 2]
    covered: list[tuple[Array, Array]] = []
    search.solves_left = 6

    def run(high: float, low: float, lane: Search) -> list[Point]:
        sweep = _Sweep(lane, payoff, [], resolution, low + resolution / 4, covered)
        sweep.descend(np.append(np.full(len(lane.objectives) - 2, np.inf), high), len(lane.objectives) - 2)
        return sweep.points

    return search.spread([partial(run, *span) for span in pairwise(edges) if span[0] > span[1]], in_any_order=True)


@dataclass
class _Sweep:
    """Limits fall along `axes`, or with a `resolution` just below each value found, the last down to `floor`.

    `covered` pairs the limits of each proven answer with its values, which are minus infinity if it is infeasible.
    Any limits between the two have the same answer.
    """

    search: Search
    payoff: Payoff
    axes: list[Array]
    resolution: float = 0.0
    floor: float = -np.inf
    covered: list[tuple[Array, Array]] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)

    def descend(self, limits: Array, level: int) -> Array:
        """Lower the limit at `level` step by step. Returns the highest values that the answers on the way needed."""
        limits = limits.copy()
        needed = np.full(len(limits), -np.inf)
        best = self.payoff.best(self.search.objectives[1:])[level]
        while not self.search.clock.expired:
            reached = self.descend(limits, level - 1) if level else self._answer(limits)
            needed = np.maximum(needed, reached)
            if self.resolution:
                limits[level] = min(reached[level] - self.resolution / 2, limits[level] - self.resolution / 2)
                if not np.isfinite(limits[level]) or limits[level] < (self.floor if level == len(limits) - 1 else best):
                    break
            else:
                lower = self.axes[level][self.axes[level] < min(reached[level] - self.search.rounding, limits[level])]
                if not len(lower):
                    break
                limits[level] = lower[0]
        else:
            self.search.statuses.append(self.search.clock.reason)
        return needed

    def _answer(self, limits: Array) -> Array:
        """The later objectives' values under these limits, from an answer that covers them or else from a solve."""
        table = np.array(list(self.covered)).reshape(-1, 2, len(limits))  # Another thread may be adding to the list.
        hits = np.flatnonzero(((table[:, 0] >= limits) & (table[:, 1] <= limits)).all(axis=1))
        if hits.size:
            return table[hits[0], 1]
        exact = {"gap": 0.0, "absolute_gap": 0.999 * self.resolution} if self.resolution else {}
        self.search.solves_left = max(self.search.solves_left, 6 if exact else 0)
        found = constrained(self.search, self.payoff, limits, not exact, **exact)
        if isinstance(found, Point):
            self.points.append(found)
            values = self.search.vector(found.values)[1:]
            if found.status != "optimal" and not exact:
                return limits
        elif found == "infeasible":
            values = np.full(len(limits), -np.inf)
        else:
            return limits  # A time-out says nothing about the limits after it.
        self.covered.append((limits.copy(), values))
        return values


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
