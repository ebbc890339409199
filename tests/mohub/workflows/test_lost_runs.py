"""No run is lost to another run, a kill or a full disk."""

import os
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from held_runs import STUDY, HeldRun, eventually, study_file
from support import command, command_json, demand, market, study

import mohub

resource = pytest.importorskip("resource")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def have_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return eventually(lambda: all(map(ended, processes)), 10)


def test_folder_in_use_is_refused_until_its_run_is_killed_with_its_workers(tmp_path):
    hub = mohub.Study.from_dict(STUDY)
    with HeldRun(tmp_path) as run:
        before, workers = contents(run.out), psutil.Process(run.process.pid).children(recursive=True)
        second = command("run", study_file(tmp_path), "--out", run.out)
        assert second.returncode == 2 and "Another run is using this folder" in second.stderr
        for attempt in (lambda: mohub.resume(run.out), lambda: mohub.sweep(hub, {"solver.gap": [0.1]}, out=run.out)):
            with pytest.raises(mohub.StudyError, match="Another run"):
                attempt()
        assert contents(run.out) == before and any(path.name.startswith("answer") for path in before)
        run.process.kill()
        assert workers and have_ended(workers)
    assert mohub.resume(run.out).status == "optimal"


@pytest.mark.slow
def test_workers_of_a_sweep_end_with_it(tmp_path):
    vary = "solver.gap=" + ",".join(str(1e-3 / number) for number in range(1, 100))
    arguments = ["sweep", study_file(tmp_path), "--vary", vary, "--workers", 2, "--out", tmp_path / "r"]
    with subprocess.Popen([sys.executable, "-m", "mohub", *map(str, arguments)], stderr=subprocess.DEVNULL) as sweep:
        assert eventually(lambda: list(tmp_path.glob("r/rows/*.json")), 90)
        workers = psutil.Process(sweep.pid).children(recursive=True)
        sweep.kill()
    assert len(workers) >= 2 and have_ended(workers)


def test_sigterm_to_every_process_acts_like_ctrl_c(tmp_path):
    with HeldRun(tmp_path) as run:
        for process in [run.process, *psutil.Process(run.process.pid).children()]:
            os.kill(process.pid, signal.SIGTERM)
        summary = run.finish()
    assert summary["status"] == "interrupted" and len(summary["front"]) >= 2
    assert (run.out / "checkpoint").is_dir()


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux lets a process limit another's files.")
@pytest.mark.parametrize("room", [0, 20_000])
def test_full_disk_keeps_the_earlier_results_and_the_solve(room, tmp_path):
    """With no room the checkpoint fails too, and with a little the dataset does."""
    mohub.run(study(1, {"grid": market("gas", 1), "load": demand("gas", 1)}), tmp_path / "results")
    before = contents(tmp_path / "results")
    with HeldRun(tmp_path) as run:
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (room, room))
        said = run.finish(code=2)
    assert "cannot be written" in said and f"--resume {run.out} --out" in said
    assert {path: data for path, data in contents(run.out).items() if path.parts[0] != "checkpoint"} == before
    solves = []
    results = mohub.resume(run.out, out=tmp_path / "elsewhere", progress=lambda update: solves.append(update.progress))
    assert results.status == "optimal" and any(solves) == (room == 0)


@pytest.mark.slow
def test_results_that_cannot_be_written_go_elsewhere(tmp_path):
    with HeldRun(tmp_path) as run:
        (run.out / "details.json").mkdir()
        refuge = re.search(r"The new ones are in (\S+),", run.finish(code=2))[1]
    assert command_json("run", "--resume", refuge, "--out", tmp_path / "kept")["status"] == "optimal"
    (run.out / "details.json").rmdir()
    assert mohub.resume(refuge, out=run.out).status == "optimal" and not (run.out / "checkpoint").exists()
    shutil.rmtree(refuge)
    assert len(mohub.read_results(tmp_path / "kept").front) >= 5


def test_error_of_a_failed_write_holds_the_results(tmp_path):
    def block(update):
        (tmp_path / "r" / "results.nc").mkdir(exist_ok=True)

    with pytest.raises(mohub.WriteError) as failure:
        mohub.run(study(2, {"grid": market("gas", 3), "load": demand("gas", 1)}), tmp_path / "r", progress=block)
    assert failure.value.results.objectives["cost"] == pytest.approx(6)
