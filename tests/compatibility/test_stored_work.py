"""Results folders and checkpoints that the release of format 1 (commit cb63fb0) wrote, less their reports."""

import json
import shutil
from pathlib import Path

import openpyxl
import pytest
from support import command, command_json

import mohub

STORED = Path(__file__).parent / "format_1"
FOLDERS = ["benders", "chp", "periods", "network", "rolling"]


@pytest.fixture
def copied(tmp_path):
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)


def stored_json(name, file="summary"):
    return json.loads((STORED / name / f"{file}.json").read_text("utf-8"))


def key_paths(node, path=()):
    """Every key of some JSON. Those of the search's log and state, and of a plan's decisions, depend on the solve."""
    if isinstance(node, list):
        return {found for entry in node for found in key_paths(entry, path)}
    if not isinstance(node, dict) or path in (
        ("convergence",),
        ("linearisation",),
        ("plans", "first"),
        ("plans", "weights"),
    ):
        return set()
    return {found for key, entry in node.items() for found in {(*path, key), *key_paths(entry, (*path, key))}}


@pytest.mark.parametrize("name", FOLDERS)
def test_folder_opens_whole_and_exports(name, tmp_path):
    results = mohub.read_results(STORED / name)
    assert (results.summary, results.details) == (stored_json(name), stored_json(name, "details"))
    assert results.breakdown().query("account == 'cost'")["value"].sum() == pytest.approx(results.objectives["cost"])
    assert any(chart.startswith("dispatch") for chart in mohub.charts(results))
    mohub.write_workbook(results, tmp_path / "r.xlsx")
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["schedule"].max_row == len(results.schedule()) + 1
    mohub.write_results(results, tmp_path / "again")
    assert (tmp_path / "again/schedule.csv").read_text() == (STORED / name / "schedule.csv").read_text()


def test_commands_take_a_stored_folder(copied, tmp_path):
    folder = copied("chp")
    assert command_json("choose", folder, "--method", "max_min")["point"] == 1
    assert command("export", folder, "--figures", tmp_path / "f", "--model", tmp_path / "m.lp").returncode == 0
    assert command_json("evaluate", folder, "--samples", 5)["scenarios"] == 5


@pytest.mark.parametrize("name", FOLDERS)
def test_a_new_run_gives_every_released_key_and_the_same_optimum(name):
    before = mohub.read_results(STORED / name)
    now = mohub.run(before.study)
    assert not key_paths(before.summary) - key_paths(now.summary)
    assert key_paths(before.details) - key_paths(now.details) <= {("linearisation",)}
    assert not set(before.dataset.variables) - set(now.dataset.variables)
    assert now.front["cost"][0] == pytest.approx(before.front["cost"][0], rel=1e-3)


@pytest.mark.parametrize("name", ["benders", "chp", "periods", "network"])
def test_stored_plans_cost_what_they_did(name):
    results = mohub.read_results(STORED / name)
    for point, cost in results.points["cost"].items():
        found = mohub.evaluate(results, point, own_scenarios=True, worth=False).summary
        assert found["objectives"]["cost"]["mean"] == pytest.approx(cost, rel=2e-3)
    assert mohub.evaluate(results, samples=3, worth=False).summary["infeasible_chance"] == pytest.approx(0)


def test_checkpoint_of_an_unchanged_model_is_not_solved_again(copied):
    solved, anew = set(), {"seeking the compromise", "compromise"}  # It was proven in units of score.
    resumed = mohub.resume(copied("benders"), progress=lambda update: update.progress and solved.add(update.task))
    assert (resumed.summary["front"], solved) == (stored_json("benders")["front"], anew)


@pytest.mark.parametrize("name", ["chp", "periods", "rolling"])
def test_interrupted_run_resumes(name, copied):
    resumed, finished = mohub.resume(copied(f"{name}_interrupted")), mohub.read_results(STORED / name)
    assert (resumed.status, resumed.summary["audit"]["passed"]) == (finished.status, True)
    assert resumed.front["cost"].tolist() == pytest.approx(finished.front["cost"].tolist(), rel=2e-3)
