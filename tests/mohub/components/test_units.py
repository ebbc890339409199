"""Converters, commitment, ramps and CHP units."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from support import boiler, cost, demand, market, shared, solve, values

from mohub.modelling import polygons

GAS = {"gas": market("gas", 1)}
BACKUP = {"backup": market("heat", 10)}


def heat_cost(profile, unit, step="1h", backup=True):
    return cost(
        len(profile),
        GAS | (BACKUP if backup else {}) | {"unit": unit, "load": demand("heat", profile)},
        step=step,
        surplus=["heat"],
    )


def repeated(profile, times):
    return np.repeat(profile, times).tolist()


@pytest.mark.parametrize(("step", "times"), [("1h", 1), ("15min", 4)])
def test_min_up_keeps_boiler_running(step, times):
    """Heat is needed only in hour 1, but 3 h at the 10 kW minimum burn 30 kWh at 1 $. Without the rule it is 10."""
    assert heat_cost(repeated([10, 0, 0, 0], times), boiler({"min_up": "3h"}, min=10, max=20), step) == 30


def test_min_up_is_cut_off_at_the_end():
    """A start in the last hour burns only that hour's 10 kWh."""
    assert heat_cost([0, 0, 10], boiler({"min_up": "3h"}, min=10, max=20)) == 10


@pytest.mark.parametrize(("step", "times"), [("1h", 1), ("30min", 2)])
def test_min_down_bridges_a_short_pause(step, times):
    """A pause of 1 h is too short to stop for, so all three hours burn 10."""
    assert heat_cost(repeated([10, 0, 10], times), boiler({"min_down": "2h"}, min=10, max=20), step) == 30


def test_initial_duration_counts_towards_minimum_times():
    """On for 1 of 3 h, it must burn 2 h more. Off for 1 of 2 h, the first hour comes from the backup."""
    assert (
        heat_cost([0, 0, 0], boiler({"initially_on": True, "initial_duration": "1h", "min_up": "3h"}, min=10, max=20))
        == 20
    )
    assert heat_cost([10, 10], boiler({"initial_duration": "1h", "min_down": "2h"}, min=10, max=20)) == 110


@pytest.mark.parametrize(("step", "times"), [("1h", 1), ("30min", 2)])
def test_starts_and_stops_cost_money_and_fuel(step, times):
    """10 kWh of heat, a start (2 $ and 3 kWh) and a stop (1 $ and 4 kWh), which beats idling for 20."""
    rules = {"start_cost": 2, "start_fuel": 3, "stop_cost": 1, "stop_fuel": 4}
    assert heat_cost(repeated([10, 0, 0], times), boiler(rules, min=10, max=20), step) == 20


def test_must_run_pauses_for_an_outage():
    """Two of three hours at the minimum."""
    assert heat_cost([0, 0, 0], boiler({"must_run": True}, {"outages": ["01:00-02:00"]}, min=10, max=20)) == 20


def test_limits_on_running_hours_and_starts():
    """Two running hours leave one to the backup: 20 + 100. One start means idling through the pause: 30."""
    assert heat_cost([10, 10, 10], boiler({"running_hours": 2}, min=10, max=20)) == 120
    assert heat_cost([10, 0, 10], boiler({"starts": 1}, min=10, max=20)) == 30


@pytest.mark.parametrize(("step", "expected"), [("1h", [10, 20]), ("30min", [5, 10, 15, 20])])
def test_ramp_is_per_hour(step, expected):
    """From 0, at 10 kW/h, it reaches 20 kW after two hours at either step length."""
    unit = boiler({"initially_on": True, "initial_output": 0}, max=50, ramp_up=10)
    results = solve(len(expected), GAS | BACKUP | {"unit": unit, "load": demand("heat", 50)}, step=step)
    assert values(results, "unit.heat") == expected


def test_first_step_is_free_and_ramp_down_binds():
    """It starts at 30 and can fall only by 20% of 50 an hour: 30 + 20 + 10."""
    assert heat_cost([30, 0, 0], boiler(max=50, ramp_down="20%"), backup=False) == 60


def test_unit_whose_minimum_exceeds_its_ramp_starts_and_stops():
    """It starts at its minimum of 30, adds its ramp of 5, must come back to 30, and stops."""
    unit = boiler(min=30, max=50, ramp_up=5, ramp_down=5)
    results = solve(4, GAS | BACKUP | {"unit": unit, "load": demand("heat", [50, 50, 50, 0])})
    assert values(results, "unit.heat") == [30, 35, 30, 0]


def test_start_and_stop_limits():
    """The start allows 20 and the step before the stop 15."""
    unit = boiler(min=10, max=50, start_limit=20, stop_limit=15)
    results = solve(4, GAS | BACKUP | {"unit": unit, "load": demand("heat", [50, 50, 50, 0])})
    assert values(results, "unit.heat") == [20, 50, 15, 0]


def test_outputs_come_in_fixed_ratio_and_one_minimum_lets_the_other_start():
    """The power minimum of 20 means 30 of heat, far above heat's ramp. 20 / 0.4 of gas are burnt."""
    outputs = {"electricity": {"efficiency": 0.4, "min": 20, "max": 40}, "heat": {"efficiency": 0.6, "ramp_up": 1}}
    unit = {"type": "converter", "input": "gas", "outputs": outputs}
    assert cost(1, GAS | {"unit": unit, "power": demand("electricity", 20), "heat": demand("heat", 30)}) == 50


def test_one_output_at_a_time():
    """The pump serves the larger load (30 / 3 = 10 $); the 20 of cooling are bought at 2 $."""
    output = {"efficiency": 3, "max": 50}
    pump = {
        "type": "converter",
        "input": "gas",
        "one_output_at_a_time": True,
        "outputs": {"heat": output, "cooling": output},
    }
    bought = {"bought_heat": market("heat", 2), "bought_cold": market("cooling", 2)}
    assert cost(1, GAS | bought | {"pump": pump, "heat": demand("heat", 30), "cold": demand("cooling", 20)}) == 50


@pytest.mark.parametrize(("alternatives", "expected"), [(False, 17.5), (True, 10)])
def test_several_inputs(alternatives, expected):
    """An intake of 10 is 7.5 of gas at 1 $ and 2.5 of power at 4 $, or with a free mix all gas."""
    unit = {
        "type": "converter",
        "inputs": {"gas": 0.75, "electricity": 0.25},
        "inputs_are_alternatives": alternatives,
        "outputs": {"heat": {}},
    }
    assert cost(1, GAS | {"grid": market("electricity", 4), "unit": unit, "load": demand("heat", 10)}) == expected


def test_part_load_curve():
    """Intake is 40 at 20 kW (factor 0.5), 60 at 60 and 100 at 100. So 40 kW take 50, and 80 take 80."""
    unit = boiler(None, {"part_load": [[0.2, 0.5], [0.6, 1], [1, 1]]}, max=100)
    assert cost(2, GAS | {"unit": unit, "load": demand("heat", [40, 80])}) == 130


def test_reserve_is_paid_headroom():
    """Of 50 kW, 30 serve the load, and 20 earn 0.5 $."""
    assert heat_cost([30], boiler(max=50, reserve={"price": 0.5})) == 20


@pytest.mark.parametrize("keys", [{}, {"min": 1}])
def test_exclusive_components_take_turns(keys):
    """Only one 6 kW boiler may run, so 4 kW come from the backup."""
    hub = GAS | BACKUP | {"a": boiler(max=6, **keys), "b": boiler(max=6), "load": demand("heat", 10)}
    assert cost(1, hub, exclusive=[["a", "b"]]) == 46


L_SHAPE = {"zones": [[[10, 0], [50, 0], [50, 10], [10, 10]], [[40, 10], [50, 10], [50, 40], [40, 40]]]}
L_REGION = {"region": [[10, 0], [50, 0], [50, 40], [40, 40], [40, 10], [10, 10]]}


@pytest.mark.parametrize("shape", [L_SHAPE, L_REGION])
@pytest.mark.parametrize("formulation", ["big_m", "convex_hull"])
def test_chp_stays_in_one_zone(shape, formulation):
    """25 of heat need at least 40 of power: fuel 2 × 40 + 25 + 5. The hull would allow 25 of power, and cost 80."""
    unit = {
        "type": "chp",
        "fuel": "gas",
        "fuel_use": {"power": 2, "heat": 1, "running": 5},
        "formulation": formulation,
    } | shape
    assert cost(1, GAS | {"chp": unit, "load": demand("heat", 25)}, surplus=["electricity"]) == 110


@pytest.mark.parametrize("formulation", ["big_m", "convex_hull"])
def test_back_pressure_unit_is_a_line(formulation):
    """On the line from (10, 20) to (30, 60), 40 of heat mean 20 of power."""
    unit = {"type": "chp", "zones": [[[10, 20], [30, 60]]], "cost_curve": {"power": 1}, "formulation": formulation}
    assert cost(1, {"chp": unit, "load": demand("heat", 40)}, surplus=["electricity"]) == 20


def test_quadratic_cost_is_optimised_and_reported_truly():
    """With H = 10, the marginal cost 0.2 P + 0.1 H meets the price 7 at P = 30: 90 + 30 + 10, and 20 kW at 7 $."""
    unit = {
        "type": "chp",
        "zones": [[[0, 0], [50, 0], [50, 50], [0, 50]]],
        "cost_curve": {"power_squared": 0.1, "power_heat": 0.1, "heat_squared": 0.1},
    }
    assert (
        cost(
            1,
            {
                "chp": unit,
                "grid": market("electricity", 7),
                "power": demand("electricity", 50),
                "heat": demand("heat", 10),
            },
        )
        == 270
    )


def test_chp_reserve_stays_in_the_zone():
    """At 20 kW of power, 30 more fit in the zone, and earn 1 $ each."""
    unit = {"type": "chp", "cost_curve": {"power": 2}, "reserve": {"price": 1}} | L_SHAPE
    assert cost(1, {"chp": unit, "power": demand("electricity", 20), "heat": demand("heat", 5)}) == 10


@pytest.mark.parametrize("formulation", ["big_m", "convex_hull"])
@pytest.mark.parametrize(("heat", "optimum"), [(115, 9257.075), (15, 8692.143)])
def test_four_unit_system(heat, optimum, formulation):
    """The convex hulls of the regions would give 8680.41 at the low heat load."""
    system = json.loads(shared("data/chped/four_unit.json").read_text())
    names = {
        "const": "running",
        "p": "power",
        "p2": "power_squared",
        "h": "heat",
        "h2": "heat_squared",
        "ph": "power_heat",
    }
    hub = {"power": demand("electricity", 200), "heat": demand("heat", heat)}
    for unit in system["units"]:
        if unit["type"] == "chp":
            curve = {names[term]: factor for term, factor in unit["cost"].items()}
            keys = {
                "region": unit["region"],
                "cost_curve": curve,
                "commitment": {"must_run": True},
                "formulation": formulation,
            }
            hub[unit["name"]] = {"type": "chp"} | keys
        else:
            letter, carrier = ("p", "electricity") if unit["type"] == "power" else ("h", "heat")
            hub[unit["name"]] = market(carrier, unit["cost"][letter], max_import=unit[f"{letter}_max"])
    assert cost(1, hub) == optimum


@settings(max_examples=60)
@given(st.lists(st.integers(2, 20), min_size=5, max_size=12), st.booleans())
def test_convex_pieces_cover_exactly_the_region(radii, clockwise):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False) * (-1 if clockwise else 1)
    corners = 25 + np.column_stack([np.cos(angles), np.sin(angles)]) * np.array(radii)[:, None]
    points = np.random.default_rng(0).uniform(0, 50, (500, 2))
    planes = [polygons.half_planes(piece) for piece in polygons.convex_pieces(corners)]
    covered = np.any([(points @ normals.T <= offsets).all(axis=1) for normals, offsets in planes], axis=0)
    assert (covered == Path(corners).contains_points(points)).all()
