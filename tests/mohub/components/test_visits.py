"""Visits that touch, share a step or are cut, and fleets of many groups."""

import numpy as np
import pytest
from support import battery, cost, demand, market, solve, study

import mohub


def lot(most=22, **group):
    van = {"capacity": 80, "initial_level": 20, "final_level": 60} | group
    return {
        "type": "fleet",
        "carrier": "electricity",
        "charge": {"max": most},
        "discharge": {"max": 0},
        "groups": {"van": van},
    }


@pytest.mark.parametrize("step", [1, 6, 24])
@pytest.mark.parametrize(
    ("windows", "visits"),
    [
        (["06:00-11:15", "12:45-18:00"], 2),
        (["06:00-12:00", "12:00-18:00"], 2),
        (["06:00-11:15", "11:45-18:00"], 2),
        (["06:00-13:00", "12:00-18:00"], 1),
    ],
)
def test_each_visit_takes_its_own_energy(windows, visits, step):
    """40 kWh a visit. Windows that overlap are one."""
    assert (
        cost(24 // step, {"grid": market("electricity", 1), "lot": lot(visit=windows)}, step=f"{step}h") == 40 * visits
    )


def test_visits_in_one_step_do_not_lend_each_other_time():
    """The first visit has one hour at 22 kW for its 40 kWh, although the step has eleven."""
    hub = {"grid": market("electricity", 1), "lot": lot(visit=["01:00-02:00", "03:00-13:00"])}
    with pytest.raises(mohub.InfeasibleError, match=r"lot: van cannot reach 60 kWh .* \(18 kWh short"):
        mohub.run(study(1, hub, step="24h"))


def test_visit_that_the_horizon_cuts_earns_a_warning():
    """The morning takes its 40 kWh, and the evening need only keep what it came with."""
    hub = {"grid": market("electricity", 1), "lot": lot(visit="18:00-06:00")}
    results = solve(24, hub)
    assert results.objectives["cost"] == pytest.approx(40)
    assert results.summary["warnings"] == mohub.check(results.study)["warnings"]
    assert "components.lot.groups.van.visit is cut by the horizon's start and end" in results.summary["warnings"][0]
    assert not solve(24, hub, horizon={"start": "2024-01-01 12:00", "steps": 24}).summary["warnings"]


def test_trip_over_a_clock_change_takes_its_energy_once():
    hub = {"grid": market("electricity", 1), "lot": lot(away="01:00-05:00", trip_energy=12, final_level=None)}
    for day, end in (("2024-03-31", "2024-04-01"), ("2024-10-27", "2024-10-28")):
        assert cost(1, hub, horizon={"start": day, "end": end, "timezone": "Europe/Berlin"}) == 12


def test_vehicles_count_as_use_in_the_renewable_share():
    """Of 40 kWh, the sun gives 24, which is 60%. Half is asked, so the other 16 can be bought."""
    sun = {"type": "generator", "carrier": "electricity", "profile": 6, "renewable": True}
    hub = {"grid": market("electricity", 1), "pv": sun, "lot": lot(visit="00:00-04:00")}
    assert cost(4, hub, renewable_share={"electricity": 0.5}) == 16
    with pytest.raises(mohub.InfeasibleError, match="renewable share"):
        mohub.run(study(4, hub, renewable_share={"electricity": 0.7}))


def test_charging_another_carriers_store_is_use_and_wasting_power_is_not():
    """The ice store draws 10 kWh, half of which may be bought. A battery's losses earn no more."""
    sun = {"type": "generator", "carrier": "electricity", "profile": [99, 0, 0], "renewable": True, "cost": 0.01}
    ice = battery(carrier="cooling", charge={"from": "electricity"}, availability=[0, 1, 1])
    hub = {"grid": market("electricity", 0), "pv": sun, "ice": ice, "load": demand("cooling", [0, 0, 10])}
    hub["lossy"] = battery(charge={"efficiency": 0.5})
    assert cost(3, hub, renewable_share={"electricity": 0.5}) == 0.1


@pytest.mark.parametrize("minimum", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("mode", [{}, {"periods": {"length": "12h"}}, {"rolling": {"window": "12h"}}])
def test_many_groups_built_together_are_the_groups_apart(mode, minimum):
    random, groups = np.random.default_rng(3), {}
    for number in range(9):
        window = f"{random.integers(1, 9):02d}:30-{random.integers(13, 22)}:00"
        kind = [{"visit": window, "final_level": "70%"}, {"away": window, "trip_energy": 9}, {"final_level": 30}][
            number % 3
        ]
        groups[f"g{number}"] = {"count": 1 + number % 2, "capacity": 40 + number, "initial_level": 15} | kind
    grid, fleet = market("electricity", [3, 1, 4, 2]), lot() | {"charge": {"min": minimum, "max": 22}}
    thirds = {f"lot{n}": fleet | {"groups": dict(list(groups.items())[3 * n : 3 * n + 3])} for n in range(3)}
    apart = solve(4, {"grid": grid, **thirds}, step="6h", **mode).objectives["cost"]
    assert cost(4, {"grid": grid, "lot": fleet | {"groups": groups}}, step="6h", **mode) == apart


def test_daily_trips_survive_a_clock_change_under_periods():
    """In winter a period ends at 23:00, too soon to recharge. 157 trips of 20 kWh are paid for at 0.1."""
    van = {"capacity": 60, "initial_level": 60, "trip_energy": 20, "away": "14:00-22:00"}
    fleet = {"type": "fleet", "carrier": "gas", "charge": {"max": 11}, "groups": {"van": van}}
    horizon = {"start": "2024-10-26", "end": "2025-04-01", "timezone": "Europe/Berlin"}
    hub = {"grid": market("gas", 0.1), "fleet": fleet}
    assert cost(1, hub, horizon=horizon, periods={"length": "24h"}) == 314
