"""Sizes, periods and the rolling horizon."""

import numpy as np
import pytest
from support import battery, boiler, cost, demand, market, solve

from mohub.modelling.arithmetic import annuity


def size(per_hour=1, **more):
    """A size whose capital costs `per_hour` for each unit and hour."""
    return {"max": 100, "capital_cost": per_hour * 8760, "lifetime": 1} | more


def plant_cost(keys, **more):
    plant = {"type": "generator", "carrier": "gas", "profile": 1, "size": keys} | more
    return cost(1, {"plant": plant, "grid": market("gas", 3), "load": demand("gas", 10)})


def test_annuity():
    """1000 at 10% over 2 years is 576.19 a year: 1100 - 576.19 = 523.81, which grows to 576.19."""
    assert 1000 * annuity(0.1, 2) == pytest.approx(576.19, abs=0.005)
    assert annuity(0, 4) == 0.25


@pytest.mark.parametrize(
    ("keys", "more", "expected"),
    [
        (size(), {}, 10),
        (size(), {"capacity": 4}, 6),
        (size(module=4), {}, 12),
        (size(fixed_cost=15 * 8760), {}, 25),
        (size(fixed_cost=25 * 8760), {}, 30),
        (size(min=25, max=25), {}, 25),
        (size(upkeep=8760), {}, 20),
        (size(lifetime=2, discount_rate=0.1), {}, 5.7619),
    ],
)
def test_sizing_forms(keys, more, expected):
    """A load of 10 is met by capacity at 1 $ or bought at 3 $.

    In turn: continuous; 4 exist; three modules (two and a purchase cost 14); a fixed cost that pays and one that
    does not; build-or-not; upkeep; and the annuity of 10% over two years.
    """
    assert plant_cost(keys, **more) == expected


def test_embodied_emissions_and_payback():
    """10 units of 8760 kg over 2 years are 5 kg an hour. 87,600 $ save 30 $ an hour, so they pay back in 1/3 year."""
    plant = {"type": "generator", "carrier": "gas", "profile": 1, "size": size(lifetime=2, embodied={"co2": 8760})}
    results = solve(1, {"plant": plant, "grid": market("gas", 3), "load": demand("gas", 10)})
    assert results.objectives["emissions"] == pytest.approx(5)
    assert results.sizes.loc[0, "payback_years"] == pytest.approx(1 / 3)


def test_minimum_output_follows_the_size():
    """20 kW cost 2 × 20 × 0.1. Their minimum of 50% burns 10 in the second hour, where 5 are needed: 4 + 20 + 10."""
    unit = boiler(None, {"size": size(0.1)}, min="50%")
    assert cost(2, {"gas": market("gas", 1), "unit": unit, "load": demand("heat", [20, 5])}, surplus=["heat"]) == 34


def test_storage_energy_and_power_are_sized_apart():
    """20 kWh and 20 kW move hour 3's load into two cheap hours: 20 $ + 3 h × (0.1 + 0.2) × 20."""
    store = battery(capacity=0, size=size(0.1), power_size=size(0.2))
    assert (
        cost(3, {"grid": market("electricity", [1, 1, 9]), "load": demand("electricity", [0, 0, 20]), "store": store})
        == 38
    )


def test_connection_and_chp_are_sized():
    """The CHP's line gives 2 of heat for 1 of power, so 40 of heat need 20 kW (20 $) and 60 kW of gas
    connection (6 $).
    """
    chp = {"type": "chp", "fuel": "gas", "zones": [[[5, 10], [10, 20]]], "fuel_use": {"power": 3}, "size": size()}
    assert (
        cost(
            1,
            {"gas": market("gas", 0, size=size(0.1)), "chp": chp, "load": demand("heat", 40)},
            surplus=["electricity"],
        )
        == 26
    )


@pytest.mark.parametrize("method", ["extensive", "benders"])
@pytest.mark.parametrize("count", [None, 2])
def test_periods_share_the_size(method, count):
    """Three periods need 10 and one 30. A unit above 10 costs 8 h × 1 and saves 2 h × 3: 80 + 2 × 20 × 3."""
    hub = {
        "plant": {"type": "generator", "carrier": "gas", "profile": 1, "size": size()},
        "grid": market("gas", 3),
        "load": demand("gas", "load"),
    }
    keys = {
        "series": {"load": [10] * 6 + [30] * 2},
        "periods": {"length": "2h", "count": count},
        "solver": {"method": method, "gap": 1e-7},
    }
    assert cost(8, hub, **keys) == 200


@pytest.mark.parametrize("count", [None, 2])
@pytest.mark.parametrize(("seasonal", "expected"), [(False, 400), (True, 160)])
def test_seasonal_store_carries_its_level(count, seasonal, expected):
    """Two cheap periods, then two dear ones. 30 kWh carried over save 8 $ each."""
    hub = {
        "grid": market("electricity", "price"),
        "load": demand("electricity", 10),
        "store": battery(capacity=30, seasonal=seasonal),
    }
    assert cost(8, hub, series={"price": [1] * 4 + [9] * 4}, periods={"length": "2h", "count": count}) == expected


def test_totals_and_peaks_span_the_periods():
    """Cheap gas is held to 25 kWh over both periods, at a peak of 6.25: 25 + 15 × 3 + 6.25."""
    cheap = market("gas", 1, total=25, peak_charge={"price": 1})
    assert (
        cost(4, {"cheap": cheap, "dear": market("gas", 3), "load": demand("gas", 10)}, periods={"length": "2h"})
        == 76.25
    )


def test_commitment_wraps_round_a_period():
    """A unit that runs all the time pays no start."""
    hub = {
        "gas": market("gas", 1),
        "unit": boiler({"start_cost": 50, "min_up": "2h"}, min=5, max=20),
        "load": demand("heat", 10),
    }
    assert cost(6, hub, periods={"length": "3h"}) == 60


def busy_hub():
    random = np.random.default_rng(1)
    rules = {"min_up": "3h", "min_down": "2h", "start_cost": 4}
    cars = {"count": 2, "capacity": 30, "initial_level": 10, "away": ["05:00-07:00"], "trip_energy": 4}
    return {
        "gas": market("gas", 1, total={"max": 400}),
        "bought": market("heat", random.uniform(0.5, 3, 12).tolist(), peak_charge={"price": 2}),
        "grid": market("electricity", random.uniform(1, 3, 12).tolist(), fixed_fee=8760),
        "boiler": boiler(rules, min=10, max=40, ramp_up=12, ramp_down=12, efficiency=0.9),
        "load": demand("heat", random.uniform(5, 45, 12).tolist(), shifting={"share": 0.2, "window": "6h"}),
        "store": battery(
            carrier="heat", initial_level=20, standing_loss=0.02, charge={"max": 15}, discharge={"max": 15}
        ),
        "lot": {"type": "fleet", "carrier": "electricity", "charge": {"max": 5}, "groups": {"cars": cars}},
    }


@pytest.mark.slow
def test_rolling_run_passes_the_audit_across_its_seams():
    whole = solve(12, busy_hub()).objectives["cost"]
    rolled = solve(12, busy_hub(), rolling={"window": "4h", "look_ahead": "2h"})
    assert rolled.summary["windows"] == 3
    assert rolled.status != "optimal"
    assert whole - 1e-6 <= rolled.objectives["cost"] < 1.2 * whole
    assert cost(12, busy_hub(), rolling={"window": "12h"}) == whole


def test_design_is_replayed_on_the_whole_horizon():
    """One period of load 10 stands for 10, 10 and 13. The real horizon buys the extra 6 kWh at 3 $: 60 against 78."""
    hub = {
        "plant": {"type": "generator", "carrier": "gas", "profile": 1, "size": size()},
        "grid": market("gas", 3),
        "load": demand("gas", "load"),
    }
    results = solve(
        6, hub, series={"load": [10] * 4 + [13] * 2}, periods={"length": "2h", "count": 1}, rolling={"window": "2h"}
    )
    replay = results.summary["replay"]
    assert (results.objectives["cost"], replay["objectives"]["cost"]) == pytest.approx((60, 78))
    assert replay["error"]["cost"] == pytest.approx(60 / 78 - 1)
