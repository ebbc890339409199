"""Storages and fleets."""

import math

import pytest
from support import battery, cost, demand, market, solve, values


def trade(prices, store, load=10, **more):
    return cost(
        len(prices),
        {"grid": market("electricity", prices), "load": demand("electricity", load), "store": store},
        **more,
    )


def test_efficiencies_and_cycling_cost():
    """10 kWh out need 10 / 0.8 / 0.5 = 25 in: 35 $ of power in hour 1, and 0.1 $ on 35 kWh of flows."""
    assert trade([1, 9], battery(charge={"efficiency": 0.5}, discharge={"efficiency": 0.8}, cycling_cost=0.1)) == 38.5


@pytest.mark.parametrize(("step", "steps"), [("2h", 1), ("1h", 2), ("15min", 8)])
def test_standing_loss_does_not_depend_on_the_step(step, steps):
    """Holding 100 kWh at a loss of 10% an hour takes a steady 100 × -ln(0.9) kW, however the two hours are cut."""
    store = battery(min_level=100, initial_level=100, standing_loss=0.1)
    assert trade([1] * steps, store, load=0, step=step) == 200 * -math.log(0.9)


def test_negative_prices_cause_no_simultaneous_flows():
    """A full store could burn energy by charging and discharging at once. It may not, so only the load earns: -10."""
    store = battery(initial_level=100, charge={"max": 50, "efficiency": 0.5}, discharge={"max": 50, "efficiency": 0.5})
    assert trade([-1], store) == -10


def test_minimum_power_rules_out_a_small_discharge():
    """The load of 10 is below the least discharge of 20, so the store stays idle: 10 + 90."""
    assert trade([1, 9], battery(discharge={"min": 20, "max": 50})) == 100


def test_rates_and_levels_as_shares():
    """It charges 4% of 100 kWh in hour 1, so 6 kWh are left to buy at 9 $."""
    assert trade([1, 9], battery(min_level="20%", charge={"max": "4%"})) == 14 + 54


@pytest.mark.parametrize(
    ("keys", "expected"),
    [({"initial_level": 0}, 100), ({"initial_level": "cyclic"}, 20), ({"initial_level": 30, "final_level": 10}, 0)],
)
def test_how_a_store_ends(keys, expected):
    """Empty, it cannot serve the dear first hour.

    Cyclic, it starts full and refills. From 30 down to 10, it serves both.
    """
    assert trade([9, 1], battery(**keys)) == expected


def test_store_charges_from_another_carrier():
    """10 of cooling come from 5 of power."""
    ice = {"type": "storage", "carrier": "cooling", "capacity": 50, "charge": {"from": "electricity", "efficiency": 2}}
    results = solve(2, {"grid": market("electricity", 1), "ice": ice, "load": demand("cooling", [0, 10])})
    assert results.objectives["cost"] == pytest.approx(5)
    assert not results.summary["warnings"]


def test_round_trip_above_one_is_a_warning():
    results = solve(1, {"grid": market("electricity", 1), "store": battery(charge={"efficiency": 2})})
    assert "round trip is 2" in results.summary["warnings"][0]


def test_reserve_needs_energy_behind_it():
    """30 kWh back 15 kW for two hours, though the rate would allow 50."""
    store = battery(initial_level=30, discharge={"max": 50}, reserve={"price": 1, "duration": "2h"})
    assert trade([1], store, load=0) == -15


def fleet(group, **more):
    return {
        "type": "fleet",
        "carrier": "electricity",
        "charge": {"max": 10},
        "discharge": {"max": 10},
        "groups": {"cars": group},
    } | more


def test_trip_energy_is_recharged_while_parked():
    """Two cars each use 15 kWh while power is free, and recharge 10 at 1 $ and 5 at 2 $."""
    cars = fleet({"count": 2, "capacity": 40, "initial_level": 20, "away": ["01:00-03:00"], "trip_energy": 15})
    assert trade([1, 0, 0, 2], cars, load=0) == 40


def test_visit_happens_every_day():
    """Each day, three cars go from 5 to 20 kWh at 2 $. The free hours are outside the visit."""
    cars = fleet({"count": 3, "capacity": 40, "initial_level": 5, "final_level": 20, "visit": "06:00-18:00"})
    assert trade([0, 2, 2, 0] * 2, cars, load=0, step="6h") == 180


def test_visit_across_midnight():
    """The morning's visit takes its 15 kWh. The evening's goes on past the horizon, and may not be drained."""
    cars = fleet({"capacity": 40, "initial_level": 5, "final_level": 20, "visit": "18:00-06:00"})
    assert trade([1, 1, 1, 9], cars, load=[0, 0, 0, 1], step="6h") == 15 + 54


def test_vehicles_with_a_minimum_power_act_alone():
    """A load of 4 is below one car's minimum, but one car can give 10 while the other takes 6. Then they swap back."""
    ports = {"charge": {"min": 6, "max": 10}, "discharge": {"min": 6, "max": 10}}
    hub = {
        "grid": market("electricity", [9, 1]),
        "load": demand("electricity", [4, 0]),
        "lot": fleet({"count": 2, "capacity": 40, "initial_level": 20}, **ports),
    }
    results = solve(2, hub)
    assert results.objectives["cost"] == pytest.approx(4)
    assert values(results, "lot.discharge") == [10, 6]
