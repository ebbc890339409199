"""Fronts, bands and compromises."""

from dataclasses import replace
from itertools import product

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from random_problems import assert_feasible, optimum, random_problem
from support import shared

from decomposition import Answer, Extensive, make_solver
from mohub.pareto import Search, abatement, choose, indicators, pareto_front, trace
from mohub.pareto.methods.tlbo_crow import TlboCrow
from mohub.study.search_keys import CompromiseKeys, FrontKeys


def knapsack(profits, weights, capacities):
    model = linopy.Model()
    take = model.add_variables(binary=True, coords=[pd.RangeIndex(profits.shape[1], name="item")], name="take")
    for row, capacity in zip(weights, capacities):
        model.add_constraints((take * xr.DataArray(row, take.coords)).sum() <= capacity)
    return model, {f"f{n}": (take * xr.DataArray(row, take.coords)).sum() for n, row in enumerate(profits)}


def small_knapsack(seed, count):
    """A model, and its true front by enumeration, to be maximised."""
    random = np.random.default_rng(seed)
    profits, weights = random.integers(-5, 20, (count, 8)), random.integers(1, 10, (1, 8))
    choices = np.array(list(product([0, 1], repeat=8)))
    values = np.unique(choices[choices @ weights[0] <= 18] @ profits.T, axis=0)
    true = values[[(values >= row).all(axis=1).sum() == 1 for row in values]]
    return *knapsack(profits, weights, [18]), true


def found_rows(found, names):
    return sorted(map(tuple, found.table[list(names)].round().astype(int).to_numpy().tolist()))


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(2, 4))
def test_complete_front_equals_enumeration(seed, count):
    model, objectives, true = small_knapsack(seed, count)
    found = pareto_front(model, objectives, maximise=objectives, resolution=1)
    assert found_rows(found, objectives) == sorted(map(tuple, true.tolist()))


@pytest.mark.parametrize("method", ["augmented_epsilon", "epsilon", "weighted_sum", "adaptive"])
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.integers(2, 3), st.sampled_from([0, 0.2]))
def test_band_holds_the_true_front(method, seed, count, gap):
    model, objectives, true = small_knapsack(seed, count)
    found = pareto_front(model, objectives, maximise=objectives, method=method, points=4, gap=gap)
    rows = np.array(found_rows(found, objectives))
    assert all(found.front.band.holds(-row.astype(float)) for row in true)
    assert not found.front.band.holds(-2.0 * np.abs(true).max(axis=0) - 5)
    assert all((rows >= row).all(axis=1).sum() == 1 for row in rows)
    if gap == 0 and method != "epsilon" and count == 2:
        assert set(map(tuple, rows.tolist())) <= set(map(tuple, true.tolist()))


@pytest.mark.parametrize("method", ["extensive", "benders", "hedging"])
def test_every_solver_serves_a_front(method):
    problem = random_problem(7)
    with make_solver(problem, method) as solver:
        front = trace(Search(solver, ["a", "b"], gap=1e-5), FrontKeys(points=5))
    assert len(front.points) == 5
    for point in front.points[:-1]:
        assert point.values["a"] == pytest.approx(
            optimum(problem, np.array([1, 0]), point.values["b"] + 1e-6), abs=2e-3
        )


def test_adaptive_stops_at_its_quality():
    front = trace(
        Search(Extensive(random_problem(7)), ["a", "b"], gap=1e-6), FrontKeys(method="adaptive", quality=0.05)
    )
    assert 0.01 < front.band.width <= 0.05


@pytest.mark.parametrize("method", ["nsga2", "nsga3", "tlbo_crow"])
def test_population_methods_give_feasible_points_and_claim_no_proof(method):
    problem = random_problem(7)
    front = trace(Search(Extensive(problem), ["a", "b"]), FrontKeys(method=method, population=12, generations=6))
    assert front.status == "stalled"
    assert len(front.points) > 4
    for point in front.points:
        assert_feasible(problem, point.plan)


def test_tlbo_crow_minimises_a_sphere():
    assert minimize(get_problem("sphere", n_var=5), TlboCrow(20), ("n_gen", 90), seed=1).F[0] < 1e-5


def test_objectives_that_agree_give_one_point():
    problem = random_problem(7)
    front = trace(Search(Extensive(replace(problem, costs=(problem.costs[0], problem.costs[0].times(2)))), ["a", "b"]))
    assert len(front.points) == 1
    assert "do not conflict" in front.notes[0]


def test_time_out_at_one_point_does_not_cut_off_the_rest():
    class Slow(Extensive):
        def solve(self, weights=None, limits=None, **options):
            self.asked = getattr(self, "asked", 0) + 1
            return Answer("time_limit") if self.asked == 6 else super().solve(weights, limits, **options)

    front = trace(Search(Slow(random_problem(7)), ["a", "b"], gap=1e-6, lanes=1), FrontKeys(points=6))
    assert (front.status, len(front.points)) == ("time_limit", 5)


@pytest.mark.parametrize(("name", "size"), [("2kp50", 35), pytest.param("3kp40", 389, marks=pytest.mark.slow)])
def test_published_knapsack_fronts(name, size):
    weights, profits, capacities, true = (
        pd.read_csv(shared(f"data/mokp/{name}/{part}.csv")) for part in ("weights", "profits", "capacities", "pareto")
    )
    model, objectives = knapsack(profits.to_numpy()[:, 1:].T, weights.to_numpy()[:, 1:].T, capacities["capacity"])
    rows = found_rows(pareto_front(model, objectives, maximise=objectives, resolution=1), objectives)
    assert len(rows) == size
    assert rows == sorted(map(tuple, true.to_numpy().tolist()))


FRONT = pd.DataFrame({"cost": [100, 102, 105, 107, 110], "emissions": [50, 30, 28, 14, 10]})
PAYOFF = FRONT.iloc[[0, -1]]


@pytest.mark.parametrize(
    ("keys", "position"),
    [({}, 4), ({"method": "max_min"}, 1), ({"method": "knee"}, 1),
     ({"method": "weights", "weights": {"cost": 1, "emissions": 2}}, 3),
     ({"method": "topsis", "weights": {"cost": 1, "emissions": 1}}, 1)],
)  # fmt: skip
def test_compromise_rules(keys, position):
    """Memberships are (1, 0), (0.8, 0.5), (0.5, 0.55), (0.3, 0.9) and (0, 1)."""
    assert choose(FRONT, PAYOFF, CompromiseKeys(**keys)).position == position


def test_entropy_weights():
    """Shares 10/21 and 1/6 have entropies 0.99836 and 0.65002, so cost weighs 0.00164 / 0.35162."""
    assert choose(FRONT, PAYOFF).weights["cost"] == pytest.approx(0.00465, abs=2e-5)
    assert "not positive" in choose(FRONT - 105, PAYOFF - 105).note


def test_a_trace_above_zero_gives_the_same_compromise_as_zero():
    exact = choose(FRONT - [0, 10], PAYOFF - [0, 10])
    rounded = choose(FRONT - [0, 10 - 1e-9], PAYOFF - [0, 10 - 1e-9])
    assert (rounded.position, rounded.weights) == (exact.position, pytest.approx(exact.weights))


def test_abatement_costs_and_carbon_prices():
    """Point 2 lies inside the hull: point 3 takes over from point 1 at 5 / 16."""
    table = abatement(FRONT)
    assert table["abatement_cost"].tolist()[1:] == pytest.approx([0.1, 1.5, 1 / 7, 0.75])
    assert table["wins_from"].tolist() == pytest.approx([0, 0.1, np.nan, 5 / 16, 0.75], nan_ok=True)


def test_indicators():
    """The two ends alone cover 1.1² less the unit square."""
    table = indicators({"all": FRONT, "ends": PAYOFF})
    assert table.loc["ends", "hypervolume"] == pytest.approx(0.21)
    assert table.loc["all", "igd_plus"] == 0 < table.loc["ends", "igd_plus"]
