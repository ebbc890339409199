"""The commands, their exit codes and their folders."""

import json
import signal
import subprocess
import sys
import time

import pytest
from support import command, command_json

import mohub

ONE = ("--set", "objectives=[cost]")


def test_help_imports_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mohub", "--help"], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "scipy", "xarray", "highspy", "linopy"}


def test_new_check_and_run_in_an_empty_folder(tmp_path):
    assert command("new", "site", cwd=tmp_path).returncode == 0
    assert command("new", "site", cwd=tmp_path).returncode == 2
    assert len(command_json("check", "site/study.yaml", cwd=tmp_path)["series"]["price"]) == 24
    summary = command_json("run", "site/study.yaml", *ONE, cwd=tmp_path)
    folder = tmp_path / "site-results"
    assert summary == json.loads((folder / "summary.json").read_text())
    assert summary["bound"] <= summary["objectives"]["cost"]
    assert {"results.nc", "schedule.csv", "front.csv", "report.html", "study.yaml"} <= {
        path.name for path in folder.iterdir()
    }
    assert mohub.run(mohub.load(folder)).objectives == summary["objectives"]


def test_a_finished_run_ends_on_its_status(tmp_path):
    *_, decisions, status = command("run", "--example", "starter", *ONE, "--quiet", cwd=tmp_path).stdout.splitlines()
    assert decisions.startswith("To decide now: ")
    assert status.startswith("Status: optimal. Report: ")


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ("components.battery.capcity=1", 2, "Did you mean 'capacity'"),
        ("limits.emissions=1", 3, "no plan emits under 796"),
        ("solver.time_limit=0s", 4, "before any feasible plan"),
    ],
)
def test_exit_codes(tmp_path, change, code, words):
    done = command("run", "--example", "starter", *ONE, "--set", change, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (code, "")
    assert words in done.stderr and "Traceback" not in done.stderr


def test_foreign_folder_is_left_alone(tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    with pytest.raises(mohub.StudyError, match="left alone"):
        mohub.run(mohub.example("starter"), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("stop", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)])
def test_stopped_run_keeps_its_points_and_resumes(tmp_path, stop):
    arguments = [
        "run",
        "--example",
        "starter",
        "--set",
        "front.points=150",
        "--set",
        "solver.gap=1e-6",
        "--out",
        str(tmp_path / "r"),
        "--json",
        "--quiet",
    ]
    with subprocess.Popen([sys.executable, "-m", "mohub", *arguments], stdout=subprocess.PIPE, text=True) as process:
        while len(list(tmp_path.glob("r/checkpoint/answer-*"))) < 12 and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(stop)
        output = process.communicate()[0]
    if stop == signal.SIGINT:
        summary = json.loads(output)
        assert (process.returncode, summary["status"]) == (0, "interrupted")
        assert 6 <= len(summary["front"]) < 150
    solved = set()
    results = mohub.resume(tmp_path / "r", progress=lambda update: update.progress and solved.add(update.task))
    assert (results.status, len(results.front)) == ("optimal", 150)
    assert "least cost" not in solved and len(solved) < 146
    assert not (tmp_path / "r/checkpoint").exists()


@pytest.mark.slow
def test_commands_on_stored_results(stored, tmp_path):
    assert command_json("choose", stored, "--method", "weights", "--weight", "cost=1")["point"] == 0
    assert command_json("evaluate", stored, "--samples", 12, "--no-worth")["scenarios"] == 12
    done = command(
        "export",
        stored,
        "--excel",
        tmp_path / "a.xlsx",
        "--figures",
        tmp_path / "f",
        "--format",
        "pdf",
        "--model",
        tmp_path / "m.lp",
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "f/front.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_sweep_and_compare(tmp_path):
    rows = command_json(
        "sweep", "--example", "starter", *ONE, "--vary", "components.gas_grid.price=0.01,0.2", cwd=tmp_path
    )
    assert rows[1]["cost"] < rows[0]["cost"] < rows[2]["cost"]
    rows = command_json(
        "compare", "--example", "starter", "--method", "three_stage", "--method", "nsga2", "--seconds", 3, cwd=tmp_path
    )
    assert [row["hypervolume"] > 0.2 for row in rows] == [True, True]
    assert (tmp_path / "starter-sweep/sweep.html").exists() and (
        tmp_path / "starter-comparison/comparison.html"
    ).exists()
