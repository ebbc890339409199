"""The reference values, which come from a separate, literal implementation of the study format."""

import csv
from pathlib import Path

import pytest
from support import shared

import mohub
from mohub.study.plain_data import parse_assignment


def case(name, changes):
    return (
        mohub.load(shared("cases/district_2019"), changes) if name == "district_2019" else mohub.example(name, changes)
    )


def rows():
    with open(Path(__file__).parent / "expected.csv") as table:
        for row in csv.DictReader(table):
            hard = row["case"] in ("hydrogen_vehicles", "ev_parking", "district_2019")
            hard |= "five_scenarios" in row["set"] and "emissions" in row["objective"] + row["set"]
            hard |= "decide_ahead=[]" in row["set"]
            for method in ("extensive", "benders") if "five_scenarios" in row["set"] else ("auto",):
                label = f"{row['case']} {row['set']} {row['objective']} {method}"
                yield pytest.param(row, method, id=label, marks=[pytest.mark.slow] * bool(hard))


@pytest.mark.parametrize(("row", "method"), list(rows()))
def test_expected_value(row, method):
    changes = dict(map(parse_assignment, row["set"].split())) | {
        "objectives": [row["objective"]],
        "solver.method": method,
    }
    results = mohub.run(case(row["case"], changes))
    assert (results.status, results.summary["audit"]["passed"]) == ("optimal", True)
    assert (
        float(row["bound"]) * (1 - 1e-5)
        <= results.objectives[row["objective"]]
        <= float(row["value"]) * 1.002 * (1 + 1e-5)
    )
    assert results.summary["bound"] <= float(row["value"]) * (1 + 5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected", "weight", "score"),
    [
        ("tradeoff", [2238.31, 6404.4, 2545.06, 4619.0, 2373.4, 4676.3], 0.135, 0.9128),
        ("district_2019", [7066.18, 191740, 10787.4, 80335.6, 9753.7, 82115], 0.202, 0.8412),
    ],
)
def test_payoff_table_and_compromise(name, expected, weight, score):
    results = mohub.run(case(name, {"uncertainty": None, "solver.gap": 1e-6, "front.points": 2}))
    summary = results.summary
    assert results.status == "optimal"
    assert [*results.payoff.to_numpy().ravel(), *results.objectives.values()] == pytest.approx(expected, rel=0.002)
    assert [summary["weights"]["cost"], summary["compromise"]["score"]] == pytest.approx([weight, score], abs=0.005)


@pytest.mark.slow
def test_first_example():
    results = mohub.run(mohub.example("tradeoff"))
    assert (results.status, len(results.front), results.summary["evaluation"]["scenarios"]) == ("optimal", 11, 1000)
    assert results.front["gap"].max() <= 0.002


@pytest.mark.slow
def test_networked_example_keeps_its_limits_under_the_full_equations():
    summary = mohub.run(mohub.example("networked_hubs")).summary
    assert summary["networks"]["passed"] and summary["audit"]["passed"]
    assert summary["networks"]["errors"]["electricity"]["voltage"] <= 0.005


@pytest.mark.slow
@pytest.mark.parametrize("year", ["synthetic", "measured"])
def test_design_front_on_every_day_of_a_year(year):
    changes = {}
    if year == "measured":
        file = str(shared("data/years/oemof_2019/input_data.csv"))
        columns = {
            "heat_load": "heat demand",
            "spot_price": "el_spot_price",
            "purchase_price": "el_spot_price",
            "grid_co2": "ef_om",
        }
        changes = {
            f"series.{name}.{key}": value
            for name, column in columns.items()
            for key, value in (("file", file), ("column", column))
        }
        changes |= {
            "horizon.start": "2019-01-01",
            "series.grid_co2.scale": 1000,
            "series.air": None,
            "series.cop": {"values": 3},
        }
    results = mohub.run(mohub.example("design_year", changes))
    assert (results.status, results.dataset.sizes["period"], len(results.front)) == ("optimal", 365, 7)
    assert results.summary["audit"]["passed"]
    assert results.front["heat_pump.size"].iloc[-1] > results.front["heat_pump.size"].iloc[0]


@pytest.mark.slow
def test_hard_day_that_is_cut_short_still_gives_a_plan():
    results = mohub.run(mohub.example("hydrogen_vehicles", {"solver.gap": 1e-6, "solver.time_limit": "10s"}))
    assert (results.status, results.summary["audit"]["passed"]) == ("time_limit", True)
    assert results.summary["bound"] <= 992.3 and results.objectives["cost"] >= 991
