"""Scenario reduction: a few scenarios, with new probabilities, that represent many; and how closely they do."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from uncertainty.scenario_set import Array, ScenarioSet, UncertaintyError

_log = logging.getLogger(__name__)
Reduction = Callable[[Array, Array, int, int], tuple[Array, Array]]
_BATCH = 32
MOST_SCENARIOS = 25_000
BLOCK = 256


def register_reduction(name: str, method: Reduction) -> None:
    """Add a scenario reduction method, which `reduce` and a study's `uncertainty.reduce.method` can then name.

    Args:
        name: The method's name. An existing method of that name is replaced.
        method: A function `method(points, probabilities, count, seed)`, where `points` has a standardised row for each
            scenario and `count` is how many to keep. It returns two integer arrays: the positions of the points that it
            keeps, and for every point the number, among those kept, of its representative.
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
    """Reduce a scenario set to a few representatives, each with the total probability of those that it stands for.

    Every variable is scaled to the same variance first, so units do not matter.

    Args:
        scenarios: The full set.
        to: The most scenarios to keep. A set that is no larger is returned with all its scenarios.
        method: `kmeans`, `kmedoids`, `forward` (fast forward selection), `backward` (simultaneous backward reduction),
            or a registered name. The last three keep real scenarios, and take up to 25,000.
        seed: The seed for methods that use random numbers, such as `kmeans`.
        centres: For `kmeans`, whether a cluster is represented by its mean, or else by its most central real scenario.
            Discrete variables are never averaged.
        keep_highest: Variables for each of which the scenario with the highest value is kept unchanged.
        keep_lowest: Variables for each of which the scenario with the lowest value is kept unchanged.
        keep_outages: Whether to reduce the scenarios in which an on/off variable is off apart from the others, so that
            each outage keeps a scenario and its probability.

    Returns:
        The reduced set, whose `assignment` gives each original scenario's representative.

    Raises:
        UncertaintyError: If the method or a variable is unknown, `to` is too small for what must be kept, or the set is
            too large for the method.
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
        _log.debug("Stratum %d: keeping up to %d of %d scenarios.", layer, count, len(members))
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
        shares = sparse.csr_array((weights / totals[labels], (labels, np.arange(len(labels)))))
        data = _averaged(scenarios, data, shares)
    _log.info("Reduced %d scenarios to %d by %s.", len(scenarios), len(kept), method)
    return ScenarioSet(data, totals, labels)


def _averaged(scenarios: ScenarioSet, central: xr.Dataset, shares: sparse.csr_array) -> xr.Dataset:
    means = {
        name: central[name].copy(data=(shares @ scenarios.table(name)).reshape(central[name].shape))
        for name in scenarios.names
        if not scenarios.is_discrete(name)
    }
    described = [name for name, coordinate in central.coords.items() if "scenario" in coordinate.dims]
    return central.assign(means).drop_vars(described)


def strata(scenarios: ScenarioSet, highest: Sequence[str], lowest: Sequence[str], outages: bool) -> Array:
    """Number the strata (layers) that are reduced apart, so that extreme and rare scenarios are kept.

    A scenario with several outages joins the rarest of them.
    """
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


def transport_distance(full: ScenarioSet, reduced: ScenarioSet) -> float:
    """The Kantorovich (Wasserstein-1, or earth mover's) distance between two scenario sets.

    It is the least mean distance over which one set's probability must move to become the other's. Distances are
    Euclidean, after each variable is centred and scaled to a total variance of 1 over all its steps.

    Args:
        full: The original scenarios, whose variances set the scale.
        reduced: Scenarios of the same variables, as from `reduce`.

    Returns:
        The distance, which has no unit and is zero for equal sets.
    """
    distances = cdist(full.features(), reduced.features(like=full))
    nearest = np.bincount(distances.argmin(axis=1), full.probabilities, len(reduced))
    if np.allclose(nearest, reduced.probabilities, rtol=0, atol=1e-12):
        return float(full.probabilities @ distances.min(axis=1))
    rows, columns = distances.shape
    leaving = sparse.kron(sparse.eye(rows), np.ones((1, columns)))
    arriving = sparse.kron(np.ones((1, rows)), sparse.eye(columns)).tocsr()[:-1]
    masses = rows * np.concatenate([full.probabilities, reduced.probabilities[:-1]])
    return float(optimize.linprog(distances.ravel(), A_eq=sparse.vstack([leaving, arriving]), b_eq=masses).fun / rows)


def moments(full: ScenarioSet, reduced: ScenarioSet) -> pd.DataFrame:
    """Compare the mean and the standard deviation of a reduced scenario set with those of the full one.

    Args:
        full: The original scenarios.
        reduced: Scenarios of the same variables, as from `reduce`.

    Returns:
        A row for each variable, pooled over its steps. `mean_error` is the error of the mean in standard deviations,
            ideally 0. `spread_kept` is the ratio of the standard deviations, ideally 1.
    """
    means, spreads = (full.mean(), reduced.mean()), (full.std(), reduced.std())
    rows = {}
    for name in full.names:
        spread, kept = (float(np.sqrt((std[name] ** 2).sum())) for std in spreads)
        error = float(np.sqrt(((means[0][name] - means[1][name]) ** 2).sum()))
        rows[name] = (error / spread, kept / spread) if spread > 1e-12 else (0.0, 1.0)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean_error", "spread_kept"])


def quality_curve(
    full: ScenarioSet, sizes: Sequence[int], methods: Sequence[str] = ("kmeans", "forward"), seed: int = 0
) -> pd.DataFrame:
    """Reduce a scenario set to several sizes, to show how many scenarios are enough.

    Args:
        full: The original scenarios.
        sizes: The numbers of scenarios to keep.
        methods: The names of the reduction methods to compare, as for `reduce`.
        seed: The seed for methods that use random numbers.

    Returns:
        A row for each `method` and number of `scenarios`, with the `transport_distance`, and the `mean_error` and
            `spread_kept` of `moments` averaged over the variables.
    """
    rows = []
    for method in methods:
        for size in sizes:
            reduced = reduce(full, size, method, seed=seed)
            quality = {"transport_distance": transport_distance(full, reduced), **moments(full, reduced).mean()}
            rows.append({"method": method, "scenarios": len(reduced), **quality})
    return pd.DataFrame(rows)


def kmeans(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    """k-means by scikit-learn, with each cluster's most central real scenario."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    restarts = 10 if points.size <= 50_000 else 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Fewer distinct scenarios than clusters is no fault.
        model = KMeans(count, n_init=restarts, random_state=seed % 2**32)
        labels = model.fit_predict(points, sample_weight=probabilities * len(points))
    central = np.zeros(count, dtype=int)
    for cluster in np.unique(labels):
        members = np.flatnonzero(labels == cluster)
        offsets = points[members] - model.cluster_centers_[cluster]
        central[cluster] = members[np.argmin(np.einsum("ij,ij->i", offsets, offsets))]
    return central, labels


def forward(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Fast forward selection (Heitsch and Römisch, 2003): add what lowers the Kantorovich distance most."""
    table = distance_table(points)
    kept = select(table, probabilities, count)
    return kept, table[kept].argmin(axis=0)


def select(table: Array, probabilities: Array, count: int) -> Array:
    """A candidate's gain only shrinks as others are kept, so one is measured again only if it might still win."""
    weights = probabilities.astype(np.float32)
    kept = [int(np.argmin(table @ weights))]
    nearest = table[kept[0]].copy()
    gains = np.full(len(table), np.inf)
    while len(kept) < count:
        gains[kept] = -1
        order, best = np.argsort(-gains, kind="stable")[: len(table) - len(kept)], -1.0
        for start in range(0, len(order), _BATCH):
            batch = order[start : start + _BATCH]
            if gains[batch[0]] < best:
                break
            block = table[batch]
            np.subtract(nearest, block, out=block)
            gains[batch] = np.maximum(block, 0, out=block) @ weights
            best = max(best, gains[batch].max())
        kept.append(int(np.argmax(gains)))
        np.minimum(nearest, table[kept[-1]], out=nearest)
    return np.array(kept)


def backward(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Simultaneous backward reduction (Heitsch and Römisch, 2003): drop the scenario that adds least distance."""
    table = distance_table(points)
    size = len(table)
    barred = np.zeros(size, dtype=np.float32)
    first, second = np.zeros(size, dtype=int), np.zeros(size, dtype=int)
    detour = np.zeros(size)
    stale = np.arange(size)
    for _ in range(size - count):
        for start in range(0, len(stale), BLOCK):
            rows = stale[start : start + BLOCK]
            first[rows], second[rows], near, far = two_nearest(table[rows] + barred)
            detour[rows] = probabilities[rows] * (far - near)
        dropped = np.argmin(np.bincount(first, detour, size) + barred)
        barred[dropped] = np.inf
        stale = np.flatnonzero((first == dropped) | (second == dropped))
    kept = np.flatnonzero(barred == 0)
    return kept, table[kept].argmin(axis=0)


def kmedoids(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Select forward, then swap until no swap shortens the transport (Schubert and Rousseeuw, 2021)."""
    table = distance_table(points)
    kept = select(table, probabilities, count)
    size, weights = len(table), probabilities.astype(np.float32)
    blocks = range(0, size, BLOCK)
    turn = quiet = 0
    while count > 1 and quiet < len(blocks):
        if not quiet:
            owner, _, near, far = two_nearest(table[kept].T.copy())
            members = sparse.csr_array((weights, (owner, np.arange(size))), shape=(count, size))
        start = blocks[turn % len(blocks)]
        candidates = table[start : start + BLOCK]
        if_added = np.minimum(candidates, near)
        loss_if_removed = (members @ (np.minimum(candidates, far) - if_added).T).T
        change = ((if_added - near) @ weights)[:, None] + loss_if_removed
        added, removed = np.unravel_index(np.argmin(change), change.shape)
        if change[added, removed] < -1e-6 * (near @ weights):
            kept[removed], quiet = start + added, 0
        else:
            turn, quiet = turn + 1, quiet + 1
    return kept, table[kept].argmin(axis=0)


def distance_table(points: Array) -> Array:
    """All Euclidean distances, in single precision to halve the memory."""
    count = len(points)
    if count > MOST_SCENARIOS:
        raise UncertaintyError(
            f"This reduction compares all pairs of scenarios, which for {count} needs {4 * count**2 / 1e9:.1f} GB; "
            f"its limit is {MOST_SCENARIOS}. Use kmeans."
        )
    # Rounding in the expansion of |a - b|^2 blurs small distances, which only few dimensions have.
    work: Array = points.astype(np.float32 if count > 2000 and points.shape[1] > 20 else np.float64)
    norms = np.einsum("ij,ij->i", work, work)[:, None]
    left, right = np.hstack([-2 * work, norms, np.ones_like(norms)]), np.hstack([work, np.ones_like(norms), norms])
    table = np.empty((count, count), dtype=np.float32)
    for start in range(0, count, BLOCK):
        block = left[start : start + BLOCK] @ right.T
        np.sqrt(np.maximum(block, 0, out=block), out=table[start : start + BLOCK], casting="same_kind")
    np.fill_diagonal(table, 0)
    return table


def two_nearest(distances: Array) -> tuple[Array, Array, Array, Array]:
    """For each row: the nearest column, the next nearest, and their distances. The rows are overwritten."""
    rows = np.arange(len(distances))
    first = distances.argmin(axis=1)
    near = distances[rows, first]
    distances[rows, first] = np.inf
    second = distances.argmin(axis=1)
    return first, second, near, distances[rows, second]


METHODS: dict[str, Reduction] = {"kmeans": kmeans, "kmedoids": kmedoids, "forward": forward, "backward": backward}
