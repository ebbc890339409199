"""Operating regions in the plane of power and heat."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mohub.series.timeline import Array


def _turn(a: Array, b: Array, c: Array) -> float:
    """Positive where the path a, b, c turns left."""
    return float((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]))


def _noise(corners: Array) -> float:
    return 1e-12 * float(np.abs(corners).max()) ** 2


def convex_hull(corners: Array) -> Array:
    """The hull's corners, anticlockwise. A line gives its two ends, and a point itself."""
    points, chains = np.unique(np.asarray(corners, dtype=float), axis=0), []
    for run in (points, points[::-1]):
        chain: list[Array] = []
        for point in run:
            while len(chain) > 1 and _turn(chain[-2], chain[-1], point) <= _noise(points):
                chain.pop()
            chain.append(point)
        chains += chain[:-1]
    return np.array(chains) if chains else points


def half_planes(hull: Array) -> tuple[Array, Array]:
    """Unit normals and offsets with `normals @ point <= offsets` inside the hull."""
    if len(hull) > 2:
        edges = np.roll(hull, -1, axis=0) - hull
        normals = np.column_stack([edges[:, 1], -edges[:, 0]])
    else:
        along = hull[-1] - hull[0] if len(hull) == 2 else np.array([1.0, 0.0])
        normals = np.array([along, -along, [along[1], -along[0]], [-along[1], along[0]]])
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return normals, (normals @ hull.T).max(axis=1)


def is_convex(corners: Array) -> bool:
    """Whether every corner lies on the boundary of the hull, in whatever order they are given."""
    normals, offsets = half_planes(convex_hull(corners))
    return bool(((offsets[:, None] - normals @ corners.T).min(axis=0) <= 1e-9 * np.abs(corners).max()).all())


def _distinct(corners: Array) -> Array:
    moved = (corners != np.roll(corners, 1, axis=0)).any(axis=1)
    return corners[moved] if moved.any() else corners[:1]


def crosses_itself(corners: Array) -> bool:
    corners = _distinct(corners)
    edges = list(zip(corners, np.roll(corners, -1, axis=0)))
    return any(
        _turn(a, b, c) * _turn(a, b, d) < 0 and _turn(c, d, a) * _turn(c, d, b) < 0
        for (a, b), (c, d) in combinations(edges, 2)
    )


def convex_pieces(corners: Array) -> list[Array]:
    """A simple polygon as convex ones: triangles by ear clipping, joined while they stay convex (Hertel-Mehlhorn)."""
    if is_convex(corners):
        return [convex_hull(corners)]
    corners = _distinct(corners)
    ring, noise = list(corners if _area(corners) > 0 else corners[::-1]), _noise(corners)
    pieces = []
    while len(ring) > 2:
        for index in range(len(ring)):
            a, b, c = ear = ring[index - 2], ring[index - 1], ring[index]
            others = (p for p in ring if not any((p == corner).all() for corner in ear))
            covers = any(min(_turn(a, b, p), _turn(b, c, p), _turn(c, a, p)) >= -noise for p in others)
            if abs(_turn(*ear)) <= noise or (_turn(*ear) > 0 and not covers):
                pieces += [np.array(ear)] * (_turn(*ear) > noise)
                del ring[index - 1]
                break
        else:
            raise ValueError("The polygon touches itself.")
    return _joined(pieces)


def _joined(pieces: list[Array]) -> list[Array]:
    for first, second in combinations(range(len(pieces)), 2):
        hull = convex_hull(np.vstack([pieces[first], pieces[second]]))
        if _area(hull) <= (_area(pieces[first]) + _area(pieces[second])) * (1 + 1e-9):
            pieces[first] = hull
            del pieces[second]
            return _joined(pieces)
    return pieces


def _area(corners: Array) -> float:
    x, y = corners.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
