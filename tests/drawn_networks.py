"""Small seeded networks, and the fine search that their costs are held against."""

import numpy as np
import pytest
from scipy import linalg, optimize


def seeds(count, quick):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(count)]


def graph(random):
    """The number of nodes, and the ends of a tree's branches, which point either way, with up to two more."""
    count = int(random.integers(3, 8))
    ends = [(int(random.integers(node)), node) for node in range(1, count)]
    ends += [tuple(random.choice(count, 2, replace=False).tolist()) for _ in range(random.choice([0, 0, 1, 2]))]
    return count, [pair if random.random() < 0.7 else pair[::-1] for pair in ends]


def fine_search(cost, low, high):
    """The least cost on a grid that zooms in on its best point. It is infinite where a limit is broken."""
    best = np.inf
    for count in (25, 9, 9, 9, 9):
        points = np.linspace(low, high, count)
        costs = [cost(point) for point in points]
        if np.isinf(best := min(best, *costs)):
            break
        at = int(np.argmin(costs))
        low, high = points[max(at - 1, 0)], points[min(at + 1, count - 1)]
    return best


def assert_as_cheap(stated, true, searched):
    """A plan that holds may beat the search, whose grid can step over a narrow range that is feasible."""
    assert stated == pytest.approx(true, rel=5e-3)
    assert true <= searched + 5e-3 * abs(searched)


def incidence_of(count, ends):
    matrix = np.zeros((count, len(ends)))
    for branch, (start, end) in enumerate(ends):
        matrix[start, branch], matrix[end, branch] = 1, -1
    return matrix


def settled_flows(incidence, resistance, injections):
    """Pipes share out a flow so that the sum of resistance × |flow|³ is least."""
    size = np.abs(injections).max() or 1.0
    some, loops = np.linalg.lstsq(incidence, injections / size, rcond=None)[0], linalg.null_space(incidence)
    if not loops.size:
        return some * size
    weights = resistance / resistance.max()

    def flows(circling):
        return some + loops @ circling

    found = optimize.minimize(
        lambda circling: weights @ np.abs(flows(circling)) ** 3 / 3,
        np.zeros(loops.shape[1]),
        jac=lambda circling: loops.T @ (weights * flows(circling) * np.abs(flows(circling))),
        hess=lambda circling: loops.T * (2 * weights * np.abs(flows(circling)) + 1e-12) @ loops,
        method="trust-exact",
        options={"gtol": 1e-12},
    )
    return flows(found.x) * size
