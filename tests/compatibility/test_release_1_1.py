"""Results, checkpoints, a sweep and a backtest that release 1.1 (commit a6e6157) wrote, less their reports.

Each `_interrupted` run got Ctrl-C in its fifth solve, after the four of the payoff table.
"""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from test_stored_work import assert_a_new_run_matches, key_paths

import mohub
from decomposition import Checkpoint, Solver, make_solver
from decomposition.benders.master import Master
from decomposition.problem.goal import Goal, Tolerance
from mohub.formulation.formulation import formulate
from mohub.workflows.checking import checked

STORED = Path(__file__).parent / "release_1_1"
FOLDERS = ["front", "pathway", "sessions", "network"]
PAYOFF_TABLE = {"least cost", "least cost, then emissions", "least emissions", "least emissions, then cost"}


@pytest.fixture
def copied(tmp_path):
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)


def stored_json(name, file="summary"):
    return json.loads((STORED / name / f"{file}.json").read_text("utf-8"))


def contents(folder, pattern):
    found = {path.name: path.read_bytes() for path in folder.glob(pattern)}
    assert found
    return found


@pytest.mark.parametrize("name", FOLDERS)
def test_folder_opens_whole_and_exports(name, tmp_path):
    results = mohub.read_results(STORED / name)
    assert results.summary == stored_json(name)
    assert results.details == stored_json(name, "details")
    mohub.write_workbook(results, tmp_path / "r.xlsx")
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["schedule"].max_row == len(results.schedule()) + 1
    mohub.write_results(results, tmp_path / "again")
    assert (tmp_path / "again/report.html").is_file()
    for file in contents(STORED / name, "*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "again" / file), pd.read_csv(STORED / name / file))


def test_pathway_keeps_its_builds_and_futures():
    results = mohub.read_results(STORED / "pathway")
    assert results.builds().to_dict("records") == stored_json("pathway")["builds"]
    assert set(results.futures.reset_index()["future"]) == {"cheap gas", "dear gas"}


def evaluated(results, point):
    found = mohub.evaluate(results, point, own_scenarios=True, worth=False).summary
    return pd.Series({name: spread["mean"] for name, spread in found["objectives"].items()})


@pytest.mark.parametrize(
    ("name", "point"),
    [("front", 0), ("front", 3), ("pathway", 0), ("pathway", 2), ("sessions", 0), ("network", 0), ("network", 2)],
)
def test_ends_of_a_stored_front_cost_what_they_did(name, point):
    results = mohub.read_results(STORED / name)
    assert evaluated(results, point)["cost"] == pytest.approx(results.points["cost"][point], rel=2e-4)


@pytest.mark.parametrize("name", ["front", "pathway", "network"])
def test_inner_point_of_a_stored_front_has_its_weighted_value(name):
    """On a straight piece of the front, a plan's weights leave open where along it the hub is operated."""
    results = mohub.read_results(STORED / name)
    weights = pd.Series(results.details["plans"][1]["weights"])
    before = weights @ results.points.loc[1, weights.index]
    assert weights @ evaluated(results, 1)[weights.index] == pytest.approx(before, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", FOLDERS)
def test_a_new_run_gives_every_released_key_and_the_same_optimum(name):
    assert_a_new_run_matches(STORED / name, rel=2e-4)


@pytest.mark.parametrize("name", ["front", "pathway", "network"])
def test_interrupted_run_resumes_without_repeating_its_finished_solves(name, copied):
    solved = set()
    folder = copied(f"{name}_interrupted")
    resumed = mohub.resume(folder, progress=lambda update: update.progress and solved.add(update.task))
    finished = mohub.read_results(STORED / name)
    assert solved
    assert not solved & PAYOFF_TABLE
    assert resumed.status == "optimal"
    assert resumed.summary["warnings"] == []
    assert resumed.summary["audit"]["passed"]
    assert resumed.front["cost"].tolist() == pytest.approx(finished.front["cost"].tolist(), rel=2e-4)


@contextmanager
def restored_solver(folder):
    inputs, _, scenarios = checked(mohub.load(folder))
    problem = formulate(inputs, scenarios).problem
    with make_solver(problem, inputs.study.solver.method, workers=1) as solver:
        Checkpoint(folder, solver)
        yield solver


def master_of(solver: Solver) -> Master:
    method = getattr(solver.algorithm, "first", solver.algorithm)
    return method._cases.master if method.state_name == "cases" else method.relaxation.master


@pytest.mark.parametrize(
    ("name", "cuts", "bounds"),
    [
        ("front", 258, [501.10134761426764, 887.8898603059666, 1055.8335539911575]),
        ("pathway", 99, [200409.67564072539, 387630.00000725756, 403198.7604390214]),
    ],
)
def test_stored_cuts_give_the_bounds_that_they_did(name, cuts, bounds, copied):
    """The bounds are the optima of the released master problem with the same checkpoint."""
    with restored_solver(copied(f"{name}_interrupted") / "checkpoint") as solver:
        master = master_of(solver)
        assert len(master.pool) == cuts
        for weights, bound in zip([[1.0, 0.0], [0.0, 1.0], [1.0, 0.5]], bounds):
            goal = Goal.unlimited(np.array(weights), Tolerance(1e-9, 1e-9))
            assert master.solve(goal, solver.problem.first_bounds, 0).bound == pytest.approx(bound, rel=1e-8)


def test_stored_cuts_on_a_networks_curves_are_restored(copied):
    folder = copied("network_interrupted") / "checkpoint"
    with restored_solver(folder) as solver, np.load(folder / "state-curves.npz") as stored:
        assert stored["counts0"].any()
        for name in set(stored) - {"facts"}:
            assert np.array_equal(solver.algorithm.state()[name], stored[name]), name


@pytest.mark.slow
def test_sweep_goes_on_in_its_folder(copied):
    """A row is tied to the code that solved it, so another release solves it again and leaves the file alone."""
    folder = copied("sweep")
    table = mohub.sweep(mohub.load(folder), {"pv.size.capital_cost": [600, 3000]}, out=folder, workers=1)
    before = pd.read_csv(STORED / "sweep/sweep.csv")
    assert list(table) == list(before)
    assert table["cost"].tolist() == pytest.approx(before["cost"].tolist(), rel=2e-4)
    assert contents(STORED / "sweep", "rows/*").items() <= contents(folder, "rows/*").items()


def test_stopped_backtest_goes_on_to_the_finished_result(copied):
    """As a sweep's rows, the days of another release are solved again."""
    folder = copied("backtest")
    found = mohub.backtest(mohub.load(folder), "2025-01-04", "2025-01-06", out=folder / "stopped")
    finished = stored_json("backtest/finished")
    assert found.summary["status"] == "finished"
    assert not key_paths(finished) - key_paths(found.summary)
    for strategy in ("realised", "forecast_only", "perfect_foresight"):
        assert found.summary[strategy]["cost"] == pytest.approx(finished[strategy]["cost"], rel=1e-5)
    assert list(pd.read_csv(folder / "stopped/days.csv")) == list(pd.read_csv(folder / "finished/days.csv"))
    assert contents(folder, "stopped/days-*/*") == contents(STORED / "backtest", "stopped/days-*/*")


def test_study_of_a_finished_backtest_opens_with_its_data():
    assert mohub.check(mohub.load(STORED / "backtest/finished"))["components"]
