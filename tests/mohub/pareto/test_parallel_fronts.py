"""A front is the same in any number of lanes, and on a cluster."""

import os

import numpy as np
import pytest
from random_problems import optimum, random_problem
from test_fronts import small_knapsack

import mohub
from decomposition import Checkpoint, Clock, Extensive, Workers, from_linopy, make_solver
from decomposition.solver.extensive import ExtensiveMethod
from mohub.pareto import Search, trace
from mohub.pareto.payoff import NoFront
from mohub.study.search_keys import FrontKeys


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as local, distributed.Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture
def never_here(monkeypatch):
    """Any solve of the extensive form in this process fails the test. The cluster's processes are not patched."""
    monkeypatch.setattr(ExtensiveMethod, "solve", lambda *_: pytest.fail("A solve ran outside the cluster."))


def values(front):
    return np.array([list(point.values.values()) for point in front.points])


def complete_front(count, scheduler=None, lanes=0):
    """The points that are found for a knapsack with so many objectives, and those of an enumeration."""
    model, objectives, true = small_knapsack(3, count)
    problem, _ = from_linopy(model, {name: -1 * profit for name, profit in objectives.items()})
    with make_solver(problem, "extensive", scheduler=scheduler) as solver:
        front = trace(Search(solver, list(objectives), gap=0, lanes=lanes), FrontKeys(resolution=1))
    assert front.status == "optimal" and len(true) > 3
    return sorted((-values(front)).round().tolist()), sorted(true.tolist())


@pytest.mark.parametrize("lanes", [1, 3, 8])
@pytest.mark.parametrize("solver_method", ["extensive", "benders"])
@pytest.mark.parametrize("method", ["augmented_epsilon", "epsilon"])
def test_every_limit_of_the_grid_gets_its_optimum(method, solver_method, lanes):
    problem = random_problem(7)
    with make_solver(problem, solver_method) as solver:
        front = trace(Search(solver, ["a", "b"], gap=1e-6, lanes=lanes), FrontKeys(method=method, points=6))
    found = values(front)
    limits = np.linspace(found[0, 1], found[-1, 1], 6)
    assert front.status == "optimal"
    assert found[:-1, 0] == pytest.approx([optimum(problem, np.array([1, 0]), b + 1e-6) for b in limits[:-1]], abs=2e-3)


@pytest.mark.parametrize("lanes", [1, 3, 8])
@pytest.mark.parametrize("count", [2, 3])
def test_a_complete_front_in_lanes(count, lanes):
    found, true = complete_front(count, lanes=lanes)
    assert found == true


@pytest.mark.parametrize("count", [2, 3])
def test_a_complete_front_on_a_cluster(cluster, never_here, count):
    found, true = complete_front(count, cluster)
    assert found == true


@pytest.mark.parametrize("method", ["augmented_epsilon", "epsilon"])
def test_a_cluster_traces_the_same_front_and_fills_the_checkpoint(cluster, request, tmp_path, method):
    def traced(solver):
        return trace(Search(solver, ["a", "b"], gap=1e-6, lanes=2), FrontKeys(method=method, points=6))

    with Extensive(random_problem(7)) as solver:
        local = traced(solver)
    request.getfixturevalue("never_here")
    with make_solver(random_problem(7), "extensive", scheduler=cluster) as solver:
        Checkpoint(tmp_path, solver)
        remote = traced(solver)
    with Extensive(random_problem(7)) as solver:
        Checkpoint(tmp_path, solver)
        resumed = traced(solver)
    assert len(local.points) == 6
    for front in (remote, resumed):
        assert front.status == "optimal"
        assert values(front) == pytest.approx(values(local))
        assert front.band.width == pytest.approx(local.band.width)


def test_a_study_has_the_same_front_on_a_cluster(cluster):
    changes = {"solver.method": "extensive", "front.points": 4, "solver.gap": 1e-6}
    local = mohub.run(mohub.example("starter", changes))
    remote = mohub.run(mohub.example("starter", changes | {"solver.scheduler": cluster.scheduler.address}))
    assert remote.summary["audit"]["passed"] and len(remote.front) == 4
    for name in ("cost", "emissions"):
        assert remote.front[name].to_numpy() == pytest.approx(local.front[name].to_numpy(), rel=1e-5)


def test_jobs_run_on_all_workers_and_hand_back_what_time_cut_short(cluster, tmp_path):
    def job(search):
        search.ask("late", {"a": os.getpid()})
        return []

    with Workers(scheduler=cluster), Extensive(random_problem(7)) as solver:
        Checkpoint(tmp_path, solver)
        search = Search(solver, ["a", "b"], clock=Clock(0))
        search.spread([job, job])
    assert {weights["a"] for weights, _, _ in search.proofs} == set(cluster.run(os.getpid).values())
    assert search.status == "time_limit"
    assert len(list(tmp_path.glob("answer-*"))) == 2


def test_a_cluster_says_why_there_is_no_front(cluster, never_here):
    with (
        make_solver(random_problem(7), "extensive", scheduler=cluster) as solver,
        pytest.raises(NoFront, match="infeasible"),
    ):
        trace(Search(solver, ["a", "b"], limits={"a": -1e6}))
