"""Wind at hub height, and modules by their peak power."""

import pytest
from support import cost, demand, market, solve, study

import mohub

GRID = {"grid": market("electricity", 1), "site": demand("electricity", 100)}
TURBINE = {"type": "wind", "speed": 4, "curve": [[0, 0], [20, 100]]}


@pytest.mark.parametrize(
    ("keys", "speed"),
    [
        ({}, 4),
        ({"hub_height": 160, "shear_exponent": 0.25}, 8),
        ({"hub_height": 128, "measurement_height": 1}, 8),
        ({"hub_height": 100, "roughness_length": 0.1}, 6),
    ],
)
def test_speed_is_raised_to_the_hub(keys, speed):
    """16^(1/4) and 128^(1/7) are 2, and ln(1000) / ln(100) is 1.5. Each m/s gives 5 kW, and the grid the rest."""
    assert cost(1, GRID | {"turbine": TURBINE | keys}) == 100 - 5 * speed


def test_peak_power_is_sized():
    """A kW costs 0.3 an hour on average. At a profile of 0.5 and 1, the first 100 save 0.75 each and the next 0.25."""
    size = {"max": 500, "capital_cost": 0.3 * 8760, "lifetime": 1}
    pv = {"type": "solar", "profile": [0.5, 1], "peak_power": 40, "size": size}
    results = solve(2, GRID | {"pv": pv}, discount_rate=0)
    assert float(results.plan()["pv.size"]) == pytest.approx(100)
    assert results.objectives["cost"] == pytest.approx(50 + 60 * 0.6)


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (TURBINE | {"shear_exponent": 0.2}, "needs 'hub_height'"),
        (TURBINE | {"hub_height": 80, "roughness_length": 10}, "below both heights"),
        ({"type": "solar", "profile": 0.5}, "needs the key 'peak_power'"),
        ({"type": "solar", "profile": 0.5, "peak_power": 1, "area": 9}, "area has no place beside 'profile'"),
        ({"type": "solar", "irradiance": 500, "area": 9}, "needs the key 'module_efficiency'"),
    ],
)
def test_keys_that_do_not_fit(component, message):
    with pytest.raises(mohub.StudyError, match=message):
        study(1, GRID | {"source": component})


def test_impossible_weather_earns_a_warning():
    sources = {"pv": {"type": "solar", "profile": 800, "peak_power": 1}, "wt": TURBINE | {"speed": [4, 5, 999]}}
    said = " ".join(mohub.check(study(3, GRID | sources))["warnings"])
    assert "'profile' of up to 800" in said and "999 m/s, which no wind does" in said
