"""Parallel work gives the serial result, also when a worker dies."""

import os
import signal

import numpy as np
import pytest
from random_problems import random_problem

from decomposition import Benders, tuning
from decomposition.parallel.local import Local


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


def test_threads_and_processes_give_exactly_the_serial_result(monkeypatch):
    serial, threaded = solved(workers=1), solved(workers=2)
    monkeypatch.setattr(tuning, "PROCESS_ENTRIES", 0)
    for answer in (threaded, solved(workers=2)):
        assert (answer.value, answer.bound) == (serial.value, serial.bound)


def test_worker_that_grows_is_not_restarted():
    """A restart would lose its groups and their bases."""
    workers = Local(2, processes=True)
    before = workers.submit(1, os.getpid).result()
    workers.submit(1, exec, "import sys, time; sys.ballast = b'x' * 400_000_000; time.sleep(1.1)", {}).result()
    after = workers.submit(1, os.getpid).result()
    workers.close("")
    assert after == before


def test_killed_process_hands_its_scenarios_on(monkeypatch):
    monkeypatch.setattr(tuning, "PROCESS_ENTRIES", 0)
    killed = []

    def kill(solver):
        killed.append(solver._cuts.recourse.executor._backend.submit(1, os.getpid).result())
        os.kill(killed[0], signal.SIGKILL)

    assert solved(kill, workers=2).value == pytest.approx(solved(workers=1).value, rel=1e-6)
    assert killed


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
