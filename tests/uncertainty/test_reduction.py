"""Each reduction against brute force."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from uncertainty import Input, Outage, ScenarioSet, moments, reduce, sample, transport_distance

METHODS = ["kmeans", "kmedoids", "forward", "backward"]
SEEDS = st.integers(0, 10_000)


def small_set(seed, count=9):
    random = np.random.default_rng(seed)
    data = xr.Dataset({"x": (("scenario", "time"), random.normal(size=(count, 3)))}, {"scenario": range(count)})
    scenarios = ScenarioSet(data, random.dirichlet(np.full(count, 3)))
    distances = cdist(scenarios.features(), scenarios.features())
    return scenarios, lambda kept: scenarios.probabilities @ distances[:, list(kept)].min(axis=1)


def kept_by(scenarios, to, method):
    return set(reduce(scenarios, to, method).data["scenario"].values.tolist())


@settings(max_examples=30)
@given(SEEDS, st.integers(1, 5))
def test_forward_and_backward_take_the_best_step_each_time(seed, to):
    scenarios, distance = small_set(seed)
    added, left = set(), set(range(9))
    while len(added) < to:
        added.add(min(set(range(9)) - added, key=lambda new: distance(added | {new})))
    while len(left) > to:
        left.remove(min(left, key=lambda old: distance(left - {old})))
    assert kept_by(scenarios, to, "forward") == added
    assert kept_by(scenarios, to, "backward") == left
    assert transport_distance(scenarios, reduce(scenarios, to, "forward")) == pytest.approx(distance(added))


@settings(max_examples=30)
@given(SEEDS, st.integers(1, 4))
def test_no_swap_improves_the_medoids(seed, to):
    scenarios, distance = small_set(seed)
    kept = kept_by(scenarios, to, "kmedoids")
    assert all(distance(kept) <= distance(kept - {old} | {new}) + 1e-5 for old in kept for new in range(9))


@pytest.mark.parametrize("seed", range(5))
def test_kmeans_finds_the_best_split_in_two(seed):
    scenarios, _ = small_set(seed, 7)
    points, weights = scenarios.features(), scenarios.probabilities

    def scatter(labels):
        parts = [np.array(labels) == label for label in set(labels)]
        return sum(
            weights[p] @ ((points[p] - np.average(points[p], axis=0, weights=weights[p])) ** 2).sum(axis=1)
            for p in parts
        )

    reduced = reduce(scenarios, 2)
    assert scatter(reduced.assignment.tolist()) == pytest.approx(min(map(scatter, product([0, 1], repeat=7))))
    assert moments(scenarios, reduced).loc["x", "mean_error"] == pytest.approx(0, abs=1e-9)
    assert moments(scenarios, reduced).loc["x", "spread_kept"] < 1


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    drawn = sample({"a": Input([1, 2], std=1), "b": Input([1, 2], std=1)}, 60)
    rescaled = ScenarioSet(drawn.data.assign(b=drawn.data["b"] * 1e6))
    assert np.array_equal(reduce(drawn, 5, method).assignment, reduce(rescaled, 5, method).assignment)


@pytest.mark.parametrize("method", METHODS)
def test_rare_scenarios_are_kept_and_counts_never_averaged(method):
    drawn = sample(
        {"load": Input(np.full(6, 10), std=1), "cars": Input(5, std=2, whole=True), "unit": Outage(6, 0.01, 2)}, 400
    )
    reduced = reduce(drawn, 6, method, keep_highest=["load"], keep_outages=True)
    failing, kept_failing = (s.probabilities @ (s.table("unit").min(axis=1) == 0) for s in (drawn, reduced))
    assert len(reduced) == 6
    assert reduced.table("load").max() == pytest.approx(drawn.table("load").max())
    assert kept_failing == pytest.approx(failing) and failing > 0
    assert not (reduced.table("cars") % 1).any() and not (reduced.table("unit") % 1).any()


@pytest.mark.parametrize("method", METHODS)
def test_identical_scenarios_merge(method):
    reduced = reduce(ScenarioSet(xr.Dataset({"x": ("scenario", [2.0, 2, 2, 7, 7])})), 3, method)
    assert reduced.probabilities @ reduced.table("x") == pytest.approx(4)


def test_transport_distance_moves_probability():
    """The points are two standard deviations apart, and 0.3 of the probability must cross."""
    data = xr.Dataset({"x": ("scenario", [3.0, 5.0])})
    assert transport_distance(ScenarioSet(data), ScenarioSet(data, [0.2, 0.8])) == pytest.approx(0.6)
