"""Results folders and checkpoints that the release of format 1 (commit cb63fb0) wrote, less their reports."""

import json
import shutil
from pathlib import Path

import openpyxl
import pytest
from support import command, command_json

import mohub
from mohub.audit import audit
from mohub.report.page import render_report
from mohub.workflows.checking import checked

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
    summary = stored_json(name)
    if "front" in summary:
        summary |= {"score_gap": summary["gap"], "gap": results.summary["gap"]}
    if "networks" in summary:
        summary["networks"]["proof"] = "local"
    assert (results.summary, results.details) == (summary, stored_json(name, "details"))
    assert results.breakdown().query("account == 'cost'")["value"].sum() == pytest.approx(results.objectives["cost"])
    assert any(chart.startswith("dispatch") for chart in mohub.charts(results))
    mohub.write_workbook(results, tmp_path / "r.xlsx")
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["schedule"].max_row == len(results.schedule()) + 1
    mohub.write_results(results, tmp_path / "again")
    assert (tmp_path / "again/schedule.csv").read_text() == (STORED / name / "schedule.csv").read_text()


@pytest.mark.parametrize(("point", "gap"), [(1, 0.25), (3, None)])
def test_gap_in_units_of_score_is_not_taken_for_that_of_an_objective(point, gap, copied):
    folder = copied("chp")
    summary = stored_json("chp") | {"point": point, "gap": 0.5}
    summary["front"][1]["gap"] = 0.25
    (folder / "summary.json").write_text(json.dumps(summary))
    found = mohub.read_results(folder).summary
    assert (found["gap"], found["score_gap"]) == (gap, 0.5)


def test_sweep_without_units_stays_in_the_report(copied):
    folder = copied("chp")
    rows = {"case": ["base", "dear gas"], "status": ["optimal", "optimal"], "cost": [1.0, 2.0]}
    details = stored_json("chp", "details") | {"sweep": {"settings": [], "rows": rows}}
    (folder / "details.json").write_text(json.dumps(details))
    assert "dear gas" in render_report(mohub.read_results(folder))


def test_stored_sizes_are_listed_as_builds_and_audited():
    results = mohub.read_results(STORED / "periods")
    assert results.builds()["amount"].tolist() == pytest.approx(list(results.summary["sizes"].values()))
    inputs, _, scenarios = checked(results.study)
    plan = results.plan()
    assert not [text for text in audit(inputs, scenarios, plan).violations if "size" in text]
    larger = plan.assign({"pit.size": plan["pit.size"] + 50})
    assert [text for text in audit(inputs, scenarios, larger).violations if "size" in text]


def test_sizes_of_a_rolling_horizon_are_those_that_its_study_chose(copied):
    """A rolling horizon stores no plans' decisions."""
    folder = copied("periods")
    (folder / "details.json").write_text("{}")
    study = (folder / "study.yaml").read_text()
    (folder / "study.yaml").write_text(study.replace("capital_cost: 10}", "capital_cost: 10, chosen: 70}"))
    assert mohub.read_results(folder).builds()[["component", "amount"]].values.tolist() == [["pit", 70]]


def test_commands_take_a_stored_folder(copied, tmp_path):
    folder = copied("chp")
    assert command_json("choose", folder, "--method", "max_min")["point"] == 1
    assert command("export", folder, "--figures", tmp_path / "f", "--model", tmp_path / "m.lp").returncode == 0
    assert command_json("evaluate", folder, "--samples", 5)["scenarios"] == 5


def assert_a_new_run_matches(folder, rel):
    before = mohub.read_results(folder)
    now = mohub.run(before.study)
    assert not key_paths(before.summary) - key_paths(now.summary)
    assert key_paths(before.details) - key_paths(now.details) <= {("linearisation",)}
    assert not set(before.dataset.variables) - set(now.dataset.variables)
    assert now.front["cost"][0] == pytest.approx(before.front["cost"][0], rel=rel)


@pytest.mark.parametrize("name", FOLDERS)
def test_a_new_run_gives_every_released_key_and_the_same_optimum(name):
    assert_a_new_run_matches(STORED / name, rel=1e-3)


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
