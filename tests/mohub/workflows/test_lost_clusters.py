"""Whatever happens to a Dask cluster, the work moves, or the run stops with its plans and a checkpoint."""

import json
import os
import signal
import subprocess
import sys
import time
from unittest.mock import patch

import pytest
from held_runs import STUDY, HeldRun, eventually

import mohub
from decomposition.recourse.evaluation import Recourse

distributed = pytest.importorskip("distributed")


class Cluster:
    """A scheduler and workers on the loopback interface, each a process of its own."""

    def __init__(self, folder):
        self.processes, self.file = [], folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", 0, "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        assert eventually(lambda: self.file.exists() and self.file.read_text().strip().endswith("}"), 60)
        self.address = json.loads(self.file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def start(self, role, *options):
        arguments = [f"distributed.cli.dask_{role}", "--host", "127.0.0.1", "--scheduler-file", self.file, *options]
        quiet = {"stderr": subprocess.DEVNULL, "start_new_session": True}
        self.processes.append(subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **quiet))
        return self.processes[-1]

    def add_worker(self, nanny="--no-nanny"):
        count = len(self.client.nthreads())
        worker = self.start("worker", "--nthreads", 1, "--no-dashboard", "--dashboard-address", "127.0.0.1:0", nanny)
        self.client.wait_for_workers(count + 1, timeout=60)
        return worker

    def held_run(self, *assignments):
        return HeldRun(self.file.parent, f"solver.scheduler={self.address}", *assignments)

    def close(self):
        self.client.close()
        for process in self.processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    cluster.close()


@pytest.fixture(scope="module")
def front():
    results = mohub.run(mohub.Study.from_dict(STUDY))
    return pytest.approx([point["cost"] for point in results.summary["front"]], rel=0.01)


def assert_moved_here(summary, front):
    assert summary["status"] == "optimal" and [point["cost"] for point in summary["front"]] == front
    assert "moved to this machine" in " ".join(summary["warnings"])


def test_work_moves_here_from_the_last_worker_and_the_results_need_no_cluster(cluster, front):
    worker = cluster.add_worker()
    with cluster.held_run() as run:
        worker.kill()
        assert_moved_here(run.finish(), front)
    evaluated = mohub.evaluate(mohub.read_results(run.out), samples=5, worth=False).summary
    assert "this machine did the work" in " ".join(evaluated["warnings"])


@pytest.mark.slow
def test_work_moves_here_from_a_lost_scheduler(cluster, front):
    cluster.add_worker()
    with cluster.held_run() as run:
        cluster.client.close()
        cluster.scheduler.kill()
        assert_moved_here(run.finish(), front)


@pytest.mark.slow
def test_work_moves_here_from_a_worker_that_is_paused_for_memory(cluster, front):
    cluster.add_worker()
    with cluster.held_run() as run:
        cluster.client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", 1e-9))
        assert eventually(
            lambda: [*cluster.client.run(lambda dask_worker: dask_worker.status.name).values()] == ["paused"], 10
        )
        assert_moved_here(run.finish(), front)
    with cluster.held_run() as begun_while_paused:
        assert_moved_here(begun_while_paused.finish(), front)


@pytest.mark.slow
def test_work_moves_here_from_workers_that_keep_restarting(cluster, front):
    class DiesOnWork(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                os._exit(1)

    cluster.add_worker("--nanny")
    with cluster.held_run() as run:
        cluster.client.register_plugin(DiesOnWork())
        assert_moved_here(run.finish(), front)


@pytest.mark.parametrize("ending", ["interrupted", pytest.param("time_limit", marks=pytest.mark.slow)])
def test_frozen_worker_does_not_hold_up_the_end_and_the_run_resumes_without_it(ending, cluster):
    worker = cluster.add_worker()
    with cluster.held_run(*["solver.time_limit=15s"] * (ending == "time_limit")) as run:
        worker.send_signal(signal.SIGSTOP)
        run.release()
        if ending == "interrupted":
            time.sleep(1)
            run.process.send_signal(signal.SIGINT)
        summary = run.finish()
    assert summary["status"] == ending and len(summary["front"]) >= 2
    worker.kill()
    assert eventually(lambda: not cluster.client.nthreads(), 10)
    assert mohub.resume(run.out, {"solver.time_limit": "5min"}).status == "optimal"


@pytest.mark.slow
def test_worker_that_joins_gets_work(cluster):
    cluster.add_worker()
    with cluster.held_run() as run:
        cluster.add_worker()
        assert not run.finish()["warnings"]
    executed = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2 and min(executed.values()) > 3


@pytest.mark.slow
def test_a_drafted_front_outlasts_a_killed_worker_and_a_killed_run(cluster):
    """The run is held once its points are carried over, so that resuming only has to prove them."""
    worker, tasks, passes = cluster.add_worker(), [], []
    cluster.add_worker()
    study = mohub.Study.from_dict(STUDY).with_values({"uncertainty.samples": 64})
    front = pytest.approx([point["cost"] for point in mohub.run(study).summary["front"]], rel=0.01)
    with cluster.held_run("uncertainty.samples=64") as run:
        worker.kill()
        summary = run.finish()
    assert summary["status"] == "optimal" and [point["cost"] for point in summary["front"]] == front
    with cluster.held_run("uncertainty.samples=64") as run:
        run.process.kill()
    evaluate = Recourse.evaluate

    def counted(recourse, *arguments, **options):
        passes.extend([tasks[-1]] * (recourse.problem.scenario_count == 64))
        return evaluate(recourse, *arguments, **options)

    with patch.object(Recourse, "evaluate", counted):
        summary = mohub.resume(run.out, progress=lambda update: tasks.append(update.task)).summary
    assert summary["status"] == "optimal" and [point["cost"] for point in summary["front"]] == front
    assert any(" near " in task for task in tasks) and not any(" near " in task for task in passes)
    assert not summary["warnings"]
