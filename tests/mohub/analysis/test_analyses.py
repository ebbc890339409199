"""Evaluations, sweeps, contingencies and explanations."""

import re

import pytest
from support import boiler, demand, market, shared, study

import mohub


@pytest.mark.parametrize("point", [0, 1, 2, 3])
def test_front_point_gives_back_its_values_on_its_own_scenarios(stored, point):
    results = mohub.read_results(stored)
    figures = mohub.evaluate(results, point, own_scenarios=True, worth=False).summary["objectives"]
    assert [figures[name]["mean"] for name in ("cost", "emissions")] == pytest.approx(
        results.front.loc[point, ["cost", "emissions"]].tolist(), rel=2e-3
    )


def test_values_of_information(tmp_path):
    """The plan buys 10 and costs 22. Knowing the load costs 14. The mean load's plan buys 14: 14 + 0.2 × 48 = 23.6."""
    (tmp_path / "s.csv").write_text("scenario,probability,step,load\n1,0.8,1,10\n2,0.2,1,30\n")
    hub = {"ahead": market("gas", 1, day_ahead=True), "late": market("gas", 3), "load": demand("gas", "load")}
    results = mohub.run(
        study(
            1, hub, surplus=["gas"], series={"load": [0]}, uncertainty={"scenarios": {"file": str(tmp_path / "s.csv")}}
        )
    )
    summary = mohub.evaluate(results, own_scenarios=True).summary
    assert summary["value_of_perfect_information"]["value"] == pytest.approx(8)
    assert summary["value_of_stochastic_solution"]["value"] == pytest.approx(1.6)
    assert summary["objectives"]["cost"]["cvar"] == pytest.approx(70)


@pytest.mark.slow
def test_information_orders_the_plans_in_sample():
    inputs = {"power_load": {"relative_std": 0.3}, "heat_load": {"relative_std": 0.3}}
    changes = {
        "objectives": ["cost"],
        "components.grid.day_ahead": True,
        "carriers.electricity.surplus": "allowed",
        "uncertainty": {"samples": 10, "inputs": inputs},
    }
    results = mohub.run(mohub.example("starter", changes))
    summary = mohub.evaluate(results, own_scenarios=True).summary
    slack = 0.002 * results.objectives["cost"]
    assert summary["value_of_perfect_information"]["value"] > slack
    assert summary["value_of_stochastic_solution"]["value"] > -slack
    assert summary["optimality_gap"]["at_most"] >= summary["optimality_gap"]["value"] >= 0


def test_plan_from_history_is_evaluated_on_months_it_has_not_seen():
    file = str(shared("data/years/germany_2024/hourly.csv"))
    keys = {
        "horizon": {"steps": 24, "start": "2024-03-01", "timezone": "Europe/Berlin"},
        "series": {
            "heat": {"file": file, "column": "flensburg_heat_mw"},
            "price": {"file": file, "column": "price_eur_per_mwh"},
        },
        "uncertainty": {
            "history": {"series": ["heat", "price"], "from": "2024-01-01", "to": "2024-03-01"},
            "reduce": {"to": 8, "method": "forward"},
        },
    }
    hub = {
        "contract": market("heat", 40, day_ahead=True),
        "spot": market("heat", "price", max_import=500),
        "town": demand("heat", "heat"),
    }
    results = mohub.run(study(24, hub, surplus=["heat"], units={"power": "MW"}, **keys))
    autumn = mohub.evaluate(
        results, changes={"uncertainty.history.from": "2024-10-01", "uncertainty.history.to": "2025-01-01"}, worth=False
    )
    low, high = autumn.summary["objectives"]["cost"]["interval"]
    assert (results.summary["samples"], autumn.summary["scenarios"]) == (
        60,
        91,
    )  # The day with the empty cell is left out.
    assert low < autumn.outcomes["cost"].mean() < high


HEATING = {
    "gas": market("gas", 1),
    "boiler": boiler(min=5, max=20),
    "spare": boiler(min=5, max=8, cost=1),
    "load": demand("heat", "load"),
}


@pytest.mark.slow
def test_sweep_with_variants_and_resume(tmp_path):
    hub = study(
        2, HEATING, series={"load": [10, 10]}, variants={"boiler out": {"components.boiler.outages": ["01:00-02:00"]}}
    )
    options = {
        "scale": {"load": [0.5, 2]},
        "variants": ["boiler out"],
        "grid": True,
        "out": tmp_path / "s",
        "workers": 2,
    }
    table = mohub.sweep(hub, {"components.gas.price": [2, 3]}, **options)
    assert table["cost"].tolist()[:5] == pytest.approx([20, 20, 80, 30, 120])
    assert (
        table.iloc[5]["status"] == "infeasible" and "heat is short by 2 kW from 01:00 to 02:00" in table.iloc[5]["note"]
    )
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("s/rows/*")}
    assert mohub.sweep(hub, {"components.gas.price": [2, 3]}, **options | {"workers": 1})["cost"].equals(table["cost"])
    assert len(stamps) == 6 and all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())


def test_known_and_surprise_outage():
    """Known, the spare is started and 2 kW are lost. As a surprise the spare stays off, and all 10 are lost."""
    hub = study(1, HEATING | {"load": demand("heat", 10, lost_load_cost=9)})
    table = mohub.contingencies(hub, ["boiler"], workers=1).set_index("outage")
    assert table["lost_load.heat"].to_dict() == pytest.approx({"": 0, "known": 2, "surprise": 10})


def test_shortage_names_its_size_time_and_scenario(tmp_path):
    rows = [f"{s},{t},{62 if s == 3 and t in (19, 20) else 10}" for s in (1, 2, 3) for t in range(1, 25)]
    (tmp_path / "s.csv").write_text("\n".join(["scenario,step,load", *rows]))
    hub = {"plant": market("heat", 1, max_import=20), "town": demand("heat", "load")}
    with pytest.raises(mohub.InfeasibleError, match="heat is short by 42 kW from 18:00 to 20:00 in scenario 3"):
        mohub.run(
            study(24, hub, series={"load": [0] * 24}, uncertainty={"scenarios": {"file": str(tmp_path / "s.csv")}})
        )


COMMUTERS = {"commuters": {"capacity": 40, "initial_level": 16, "final_level": 32, "visit": "08:00-17:00"}}


@pytest.mark.parametrize(
    ("hub", "words"),
    [
        (
            {"lot": {"type": "fleet", "carrier": "gas", "charge": {"max": 1}, "groups": COMMUTERS}},
            "commuters cannot reach 32 kWh by 17:00",
        ),
        ({"boiler": boiler({"must_run": True}, min=5, max=9)}, "heat has 5 kW too much from 00:00 to 24:00"),
        ({"buyer": market("gas", 9, export_price=2, max_export=float("inf"))}, "buying from gas and selling to buyer"),
        (
            {
                "boiler": boiler(),
                "buyer": market("heat", 9, max_import=1, export_price=2, max_export=float("inf")),
                "load": demand("heat", 1),
            },
            "unbounded",
        ),
    ],
)
def test_impossible_studies_are_explained(hub, words):
    with pytest.raises(mohub.InfeasibleError, match=re.escape(words)):
        mohub.run(study(24, {"gas": market("gas", 1)} | hub))
