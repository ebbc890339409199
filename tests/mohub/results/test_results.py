"""Results, their files and their audit."""

import errno
import os

import highspy
import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import demand, market, study

import mohub
from mohub.audit import audit
from mohub.results import files
from mohub.results.folder import MARK, using
from mohub.workflows.checking import checked


def test_folder_holds_what_the_format_promises(stored):
    results, schedule = mohub.read_results(stored), pd.read_csv(stored / "schedule.csv")
    assert list(schedule.columns[:3]) == ["scenario", "probability", "time"]
    assert len(schedule) == 4 * 24 and (schedule.iloc[:, 3:] >= 0).all(axis=None)
    assert results.dataset["grid.import"].dims == ("point", "scenario", "time")
    assert all("." in name and variable.attrs["units"] for name, variable in results.dataset.data_vars.items())
    assert results.breakdown().query("account == 'cost'")["value"].sum() == pytest.approx(results.objectives["cost"])
    assert results.front["cost"].is_monotonic_increasing and results.front["emissions"].is_monotonic_decreasing
    assert results.summary["evaluation"]["scenarios"] == 40


def test_same_study_gives_the_same_result(stored):
    before = mohub.read_results(stored)
    assert mohub.run(before.study).summary["front"] == before.summary["front"]


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("grid.import", 5, "the balance"),
        ("battery.level", 5, "the level"),
        ("heat_pump.heat", 500, "the maximum"),
        ("total.cost", 1, "total: cost"),
    ],
)
def test_audit_catches_a_tampered_plan(stored, name, change, words):
    results = mohub.read_results(stored)
    hub, _, scenarios = checked(results.study)
    plan = results.plan()
    assert not audit(hub, scenarios, plan).violations
    assert words in " ".join(audit(hub, scenarios, plan.assign({name: plan[name] + change})).violations)


def test_users_text_stays_text(tmp_path):
    formula, markup = "=1+1", "</script><img src=x>"
    results = mohub.run(study(1, {formula: market("gas", 1), markup: demand("gas", 1)}, name=markup), tmp_path / "r")
    assert f"'{formula}.import" in pd.read_csv(tmp_path / "r/schedule.csv").columns
    assert markup not in (tmp_path / "r/report.html").read_text("utf-8")
    assert f"{markup}.served" in mohub.read_results(tmp_path / "r").dataset
    mohub.write_workbook(results, tmp_path / "r.xlsx")
    cells = [
        cell
        for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx")
        for row in sheet
        for cell in row
        if cell.value == formula
    ]
    assert {cell.data_type for cell in cells} == {"s"}


def test_study_from_pandas_is_stored_with_its_data(tmp_path):
    load = pd.Series([1.0, 2.5], pd.date_range("2024-01-01", periods=2, freq="h", tz="UTC"))
    keys = {"horizon": {"steps": 2, "start": "2024-01-01", "timezone": "UTC"}, "series": {"load": load}}
    mohub.run(study(2, {"grid": market("gas", 2), "load": demand("gas", "load")}, **keys), tmp_path / "r")
    assert mohub.run(mohub.load(tmp_path / "r")).objectives["cost"] == pytest.approx(7)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_written_model_has_the_same_optimum(tmp_path, suffix):
    hub = mohub.example("starter", {"objectives": ["cost"], "limits.emissions": 850, "solver.gap": 1e-6})
    mohub.write_model(hub, tmp_path / f"m.{suffix}")
    solver = highspy.Highs()
    solver.readModel(str(tmp_path / f"m.{suffix}"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(mohub.run(hub).objectives["cost"], rel=2e-4)


def test_the_plan_that_wins_at_a_carbon_price_is_the_cheapest_of_all():
    results = mohub.run(mohub.example("starter"))
    points = results.points
    assert len(points) == len(results.front) + 1
    for price in (0.0, 0.1, 0.3, 0.7, 2.0, 50.0):
        winner = points[(points["wins_from"] <= price) & (price < points["wins_to"])].index.item()
        assert winner == (points["cost"] + price * points["emissions"]).idxmin()


def test_a_large_table_reads_back_like_a_small_one(tmp_path, monkeypatch):
    table = pd.DataFrame({"scenario": ["=1+1", 'a, "b"', "é"], "=x": [0.1, np.nan, 1e-9], "n": [1, 2, 3]})
    files.write_csv(table, tmp_path / "small.csv")
    monkeypatch.setattr(files, "_LARGE_CELLS", 0)
    files.write_csv(table, tmp_path / "large.csv")
    assert (tmp_path / "large.csv").read_bytes() != (tmp_path / "small.csv").read_bytes()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "large.csv"), pd.read_csv(tmp_path / "small.csv"))


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_file_system_without_locks_is_used_and_keeps_its_mark(code, tmp_path, monkeypatch):
    refused = []

    def refuse(descriptor, operation):
        refused.append(operation)
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    for _ in range(2):
        with using(tmp_path):
            (tmp_path / "front.csv").touch()
    assert len(refused) == 2
    assert (tmp_path / MARK).read_text() == "mohub may replace the results in this folder.\n"
