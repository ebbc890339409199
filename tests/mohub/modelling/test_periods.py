"""What joins periods, and what typical periods say of themselves."""

import pytest
from support import battery, boiler, cost, demand, market, solve, study

import mohub

DAYS = {"length": "1d"}


def warnings_of(results):
    return " ".join(results.summary["warnings"])


def depot(**group):
    buses = {"count": 10, "capacity": 350, "initial_level": 100, "final_level": 340, "visit": "18:00-06:00"} | group
    return {
        "grid": market("electricity", 0.2, size={"max": 2000, "capital_cost": 500}),
        "buses": {"type": "fleet", "carrier": "electricity", "charge": {"max": 50}, "discharge": {"max": 0}}
        | {"groups": {"night": buses}},
    }


@pytest.mark.parametrize("periods", [DAYS, DAYS | {"count": 1}, {"length": "6h"}, {"length": "2d"}])
def test_overnight_depot_charges_through_the_night(periods):
    """2,400 kWh in 12 h need 200 kW, also when the design is replayed."""
    results = solve(32, depot(), step="3h", periods=periods, rolling={"window": "1d", "look_ahead": "0h"})
    assert results.summary["sizes"]["grid.size"] == pytest.approx(200)
    assert "night.visit is cut" in warnings_of(results)
    assert results.summary["replay"]["audit"]["passed"]
    assert results.summary["replay"]["error"]["cost"] == pytest.approx(0, abs=1e-6)


def test_overnight_visit_cannot_charge_twice_in_the_cheap_day():
    """Only day 1 is cheap. Its morning and its evening serve both visits: 2 × 2,400 kWh at 1.

    At 25 kW each part takes 1,500 kWh, and the other 2 × 900 cost 3.
    """
    hub = depot() | {"grid": market("electricity", [1] * 4 + [3] * 4, max_import=250)}
    assert cost(8, hub, step="6h", periods=DAYS) == 3000 + 5400


def test_price_risk_budget_is_spent_once():
    """72 kWh at 1, and the worst 24 h at half as much again."""
    hub = {"grid": market("electricity", 1, price_risk={"deviation": 0.5, "budget": 24}), "d": demand("electricity", 1)}
    assert cost(3, hub, step="24h", periods=DAYS) == 84
    assert cost(3, hub, step="24h", periods=DAYS | {"count": 1}) == 84


def test_ramp_between_periods_is_named_and_measured():
    """The unit may rise by 2.4 a day, but the periods let it rise by 10."""
    hub = {"gas": market("gas", 0.1), "other": market("heat", 1), "unit": boiler(max=10, ramp_up=0.1)}
    hub["load"] = demand("heat", [0, 10])
    assert cost(2, hub, step="24h") == 188.16
    results = solve(2, hub, step="24h", periods=DAYS)
    assert "components.unit.outputs.heat.ramp_up" in warnings_of(results)
    assert "off by 7.6 in step 2" in results.summary["approximated"][0]


def test_starts_between_periods_are_priced_in_a_warning():
    hub = {"gas": market("gas", 1), "unit": boiler({"start_cost": 50}, min=5, max=20), "load": demand("heat", [0, 10])}
    assert "change the cost by +50" in warnings_of(solve(2, hub, periods={"length": "1h"}))


def test_final_level_is_not_drawn_in_every_period():
    """The store's 10 kWh are there once, so 20 of the 30 are bought."""
    hub = {"grid": market("electricity", 1), "load": demand("electricity", 10)}
    assert cost(3, hub | {"store": battery(initial_level=10, final_level=0)}, periods={"length": "1h"}) == 20


def test_shifting_window_spans_periods():
    """Half of the dear hour's 10 kWh move into the cheap one: 15 + 5 × 3."""
    hub = {"grid": market("gas", [1, 3]), "load": demand("gas", 10, shifting={"share": 0.5, "window": "2h"})}
    assert cost(2, hub, periods={"length": "1h"}) == 30


@pytest.mark.parametrize("method", ["extensive", "benders", "hedging"])
def test_each_scenario_pays_its_own_peak_whatever_is_minimised(method, tmp_path):
    """Peaks of 10 and 30 cost 20 on average, also in the plan for least emissions, where nothing presses on them."""
    (tmp_path / "s.csv").write_text("scenario,step,load\n1,1,10\n1,2,5\n2,1,5\n2,2,30\n")
    hub = {"grid": market("gas", 0, emissions={"co2": 1}, peak_charge={"price": 1}), "load": demand("gas", "load")}
    keys = {"series": {"load": [0, 0]}, "uncertainty": {"scenarios": {"file": str(tmp_path / "s.csv")}}}
    keys |= {"periods": {"length": "1h"}, "objectives": ["emissions"], "solver": {"method": method}}
    assert cost(2, hub, **keys) == 20


def test_many_links_make_the_scenarios_the_subproblems():
    hub = {"grid": market("gas", [1, 3] * 4), "load": demand("gas", "load"), "s": battery(carrier="gas", seasonal=True)}
    keys = {"series": {"load": [10] * 8}, "uncertainty": {"samples": 30, "inputs": {"load": {"std": 2}}}}
    plain, cut = solve(8, hub, **keys), solve(8, hub, periods={"length": "1h"}, **keys)
    assert cut.objectives["cost"] == pytest.approx(plain.objectives["cost"])
    assert cut.dataset["gas.marginal_price"].values == pytest.approx(1)


def test_evaluation_keeps_the_sizes_and_the_commitment_of_periods():
    unit = boiler({"start_cost": 1}, {"size": {"max": 40, "capital_cost": 8760, "lifetime": 1}}, min=8)
    hub = {"gas": market("gas", 1), "other": market("heat", 9), "unit": unit, "load": demand("heat", "load")}
    keys = {"series": {"load": [3, 20, 2, 25]}, "uncertainty": {"samples": 3, "inputs": {"load": {"std": 1}}}}
    results = solve(4, hub | {"gas": market("gas", 1, peak_charge={"price": 1})}, periods={"length": "2h"}, **keys)
    found = mohub.evaluate(results, own_scenarios=True).summary
    assert (found["objectives"]["cost"]["mean"], found["warnings"]) == (pytest.approx(results.objectives["cost"]), [])
    assert mohub.evaluate(results, samples=7).summary["scenarios"] == 7


OUT = [{"from": "2025-01-05 00:00", "to": "2025-01-07 00:00"}]
TEN_DAYS = {"horizon": {"start": "2025-01-01", "steps": 10, "step": "1d"}, "periods": {"count": 2}}
OFF = [1] * 4 + [0] * 2 + [1] * 4


@pytest.mark.parametrize("keys", [{"outages": OUT}, {"availability": OFF}, {"profile": OFF}])
def test_typical_days_are_chosen_on_all_that_varies(keys):
    """There are two kinds of day, and on two of ten the plant is out: 48 h at 1."""
    plant = {"type": "generator", "carrier": "gas", "profile": 1} | keys
    results = solve(10, {"load": demand("gas", 1), "grid": market("gas", 1), "plant": plant}, **TEN_DAYS)
    assert (results.objectives["cost"], results.summary["warnings"]) == (pytest.approx(48), [])


def test_typical_days_are_chosen_on_the_scenarios_too():
    """The plant is out for those 48 h in one scenario in ten."""
    hub = {
        "load": demand("gas", 1),
        "grid": market("gas", 1),
        "plant": {"type": "generator", "carrier": "gas", "profile": 1},
    }
    assert (
        cost(10, hub, uncertainty={"n_minus_1": {"probability": 0.1, "of": ["plant"], "window": OUT}}, **TEN_DAYS)
        == 4.8
    )


def test_typical_days_say_how_far_they_are_off():
    """One day of 10 stands for 10, 10 and 16: the total is 30 for 36, and the peak 10 for 16."""
    hub = {
        "grid": market("gas", 1, outages=[{"from": "2025-01-03", "to": "2025-01-03 01:00"}]),
        "load": demand("gas", "load"),
    }
    keys = {"horizon": {"start": "2025-01-01", "steps": 3, "step": "1d"}, "series": {"load": [10, 10, 16]}}
    results = solve(3, hub, periods={"count": 1}, **keys)
    periods = results.summary["periods"]
    assert (periods["count"], periods["of"]) == (1, 3)
    assert periods["typical"] == [{"period": 1, "start": "2025-01-01 00:00", "weight": 3}]
    assert periods["series"]["load"] == pytest.approx({"total": -1 / 6, "peak": -0.375})
    assert "load (total -16.7%, peak -37.5%)" in warnings_of(results) and "components.grid.outages" in warnings_of(
        results
    )
    assert mohub.check(study(3, hub, periods={"count": 1}, **keys))["periods"] == periods
