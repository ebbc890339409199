"""Parallel work gives the serial result, also when a worker dies."""

import os
import signal
import time

import numpy as np
import pytest
import threadpoolctl
from constants import set_constants
from random_problems import random_problem

from decomposition import Benders, Clock, Workers
from decomposition.backends.highs import Highs
from decomposition.benders.master import Master
from decomposition.clock import excuse
from decomposition.problem.goal import Goal, Tolerance


def problem():
    base = random_problem(11)
    return base.take(np.arange(40) % base.scenario_count, np.full(40, 1 / 40))


def solved(kill=None, **options):
    def watch(progress):
        if kill and progress.iteration == 2:
            kill(solver)

    with Benders(problem(), watch, **options) as solver:
        answer = solver.solve(gap=1e-7)
        assert solver.passes > 3
        return answer


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


@pytest.fixture(params=["simplex", "engine"])
def either_solver(request, monkeypatch):
    if request.param == "engine":
        set_constants(monkeypatch.setattr, ENGINE_ENTRIES=0, GROUPS=4)
        with Benders(problem()) as solver:
            assert solver.algorithm.relaxation.recourse.on_lanes


@pytest.mark.usefixtures("either_solver")
def test_threads_and_processes_give_exactly_the_serial_result(monkeypatch):
    serial, threaded = solved(workers=1), solved(workers=2)
    set_constants(monkeypatch.setattr, PROCESS_ENTRIES=0)
    for answer in (threaded, solved(workers=2), solved(workers=4)):
        assert (answer.value, answer.bound) == (serial.value, serial.bound)


def test_a_master_that_stalls_gets_the_cuts_of_the_simplex_method(monkeypatch):
    expected = solved(workers=1).value
    set_constants(monkeypatch.setattr, ENGINE_ENTRIES=0, GROUPS=4)

    def stall(solver):
        relaxations.append(solver.algorithm.relaxation)
        monkeypatch.setattr(type(relaxations[0].master), "has_stalled", True)

    relaxations = []
    assert solved(stall, workers=1).value == pytest.approx(expected, rel=1e-6)
    assert not relaxations[0].recourse.on_lanes


def test_one_long_run_of_the_master_is_no_stall(monkeypatch):
    base = problem()
    master = Master(base, np.ones(1))
    monkeypatch.setattr(Highs, "pivots", 10**6)
    goal = Goal.unlimited(np.array([1.0, 0.0]), Tolerance(1e-4, 1e-6))
    master.solve(goal, base.first_bounds, 0)
    assert not master.has_stalled
    master.solve(goal, base.first_bounds, 0)
    assert master.has_stalled


def test_a_wait_for_the_compiler_within_a_pause_is_given_back_once():
    clock = Clock(100)
    with clock.paused():
        time.sleep(0.2)
        excuse(0.2)
    assert 99 < clock.remaining <= 100


def test_worker_that_grows_is_not_restarted():
    """A restart would lose its groups and their bases."""
    with Workers(2) as workers:
        process = workers.members(2, in_processes=True)[0]
        before = process.submit(os.getpid).result()
        process.submit(exec, "import sys, time; sys.ballast = b'x' * 400_000_000; time.sleep(1.1)", {}).result()
        after = process.submit(os.getpid).result()
    assert after == before


def test_killed_process_hands_its_scenarios_on(monkeypatch):
    set_constants(monkeypatch.setattr, PROCESS_ENTRIES=0)
    killed = []

    def kill(solver):
        killed.append(solver.workers.members(2, in_processes=True)[0].submit(os.getpid).result())
        os.kill(killed[0], signal.SIGKILL)

    assert solved(kill, workers=2).value == pytest.approx(solved(workers=1).value, rel=1e-6)
    assert killed


@pytest.mark.usefixtures("either_solver")
def test_dask_gives_the_serial_result_also_after_a_kill(client):
    serial, killed = solved(workers=1), []
    answer = solved(scheduler=client.scheduler.address)
    assert (answer.value, answer.bound) == (serial.value, serial.bound)

    def kill(_solver):
        killed.append(min(client.run(os.getpid).values()))
        os.kill(killed[0], signal.SIGKILL)

    answer = solved(kill, scheduler=client)
    assert killed
    assert (answer.status, answer.value) == ("optimal", pytest.approx(serial.value, rel=1e-6))


def threads_in_use(_):
    with Workers.of() as workers:
        pools = threadpoolctl.threadpool_info()
        return workers.cores, {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def test_solvers_share_the_workers_of_their_block_and_each_task_has_one_core():
    with Workers(3) as workers, Benders(problem()) as solver, Benders(problem(), workers=1) as apart:
        assert solver.workers is workers and apart.workers.cores == 1
        assert workers.map(threads_in_use, range(4), Clock()) == [(1, {1})] * 4


def test_there_is_a_group_for_each_core_by_default(monkeypatch):
    monkeypatch.setattr("decomposition.workers.workers.available_cores", lambda: 24)
    with Benders(random_problem(11, scenarios=200)) as solver:
        assert len(solver.algorithm.relaxation.recourse.groups) >= 24


def test_a_cluster_gets_the_independent_tasks_and_is_not_given_up_for_their_errors(client):
    remote = set(client.run(os.getpid).values())

    def task(number):
        return 1 // number, os.getpid()

    with Workers(scheduler=client) as workers:
        for _ in range(10):
            with pytest.raises(ZeroDivisionError):
                workers.map(task, [0], Clock())
        results, processes = zip(*workers.map(task, [1, -1, 2], Clock()))
    assert (results, set(processes)) == ((1, -1, 0), remote)
