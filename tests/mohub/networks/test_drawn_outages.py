"""Drawn outages on a gas ring and a meshed feeder. All load may be lost, so each case has a plan."""

import numpy as np
import pandas as pd
import pytest
from support import demand, market, solve

LINES = {
    "a": {"from": 1, "to": 2, "resistance": 2, "reactance": 3, "charging": 0.001, "capacity": 6},
    "a2": {"from": 1, "to": 2, "resistance": 3, "reactance": 2, "charging": 0.001, "capacity": 3},
    "b": {"from": 2, "to": 3, "resistance": 2, "reactance": 2, "charging": 0.001},
    "s": {"from": 3, "to": 4},
    "c": {"from": 4, "to": 5, "resistance": 1, "reactance": 1},
}
PIPES = {
    "g1": {"from": "W", "to": "K", "weymouth": 8},
    "c1": {"from": "K", "to": "M", "weymouth": 20, "compressor": True, "max_ratio": 1.6, "fuel_use": 0.02},
    "g2": {"from": "M", "to": "N", "weymouth": 1.5},
    "g3": {"from": "N", "to": "O", "weymouth": 1},
    "g4": {"from": "O", "to": "M", "weymouth": 2},
    "g5": {"from": "W", "to": "O", "weymouth": 0.5},
}
GAS = {
    "type": "gas",
    "min_pressure": 20,
    "max_pressure": 60,
    "lost_load_cost": 500,
    "nodes": {
        "W": {"min_pressure": 40, "max_pressure": 40},
        "K": {},
        "M": {"load": 20},
        "N": {"load": 30, "min_pressure": 35},
        "O": {"load": 10},
    },
    "branches": PIPES,
}
ELECTRICITY = {
    "type": "electricity",
    "base_voltage": 20,
    "min_voltage": 0.95,
    "max_voltage": 1.03,
    "lost_load_cost": 4000,
    "nodes": {
        1: {"slack": True, "voltage": 1.02},
        2: {"load": 3, "reactive_load": 1},
        3: {"load": 2, "reactive_load": 0.6},
        4: {"load": 1},
        5: {"load": 0.5},
    },
    "branches": LINES,
}
COMPONENTS = {
    "well": market("gas", [30, 30, -5, 30], node="W", emissions={"co2": 200}),
    "grid": market("electricity", [-30, 80, -10, 200], node=1, emissions={"co2": 600}),
    "load": demand("electricity", 1, hub="works", reactive_share=0.3, lost_load_cost=8000),
    "chp": {
        "type": "chp",
        "hub": "works",
        "fuel": "gas",
        "zones": [[[1, 1], [4, 4]]],
        "fuel_use": {"power": 2.4},
        "apparent_power": 5,
        "commitment": {"start_cost": 100},
    },
}
# The stations that are out throughout, by the seed's remainder.
DARK = {1: ["well"], 5: ["well"], 2: ["grid"], 6: ["grid"], 3: ["well", "grid"]}
# Each of these meets a numerical trap: cuts at rounding noise, an idle ring, sides of 1e-16, and tight tolerances.
HARD = [235, 353, 522, 768]


@pytest.mark.parametrize("seed", [*HARD, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(100))])
def test_every_draw_of_outages_has_a_plan(tmp_path, seed):
    generator = np.random.default_rng(seed)
    parts = [*(f"electricity.{name}" for name in LINES), *(f"gas.{name}" for name in PIPES), "well", "grid"]
    table = {"scenario": 1, "step": [1, 2, 3, 4], "loads": generator.uniform(0.3, 1.3, 4)}
    table |= {f"{name}.working": 1.0 * (generator.random(4) > 0.15) for name in parts}
    pd.DataFrame(table | {f"{name}.working": 0.0 for name in DARK.get(seed % 8, ())}).to_csv(
        tmp_path / "s.csv", index=False
    )
    results = solve(
        4,
        COMPONENTS,
        step="6h",
        carriers={"gas": {}, "electricity": {}, "heat": {"surplus": "allowed"}},
        units={"power": "MW"},
        series={"loads": [0.5, 1, 0.8, 1.2]},
        networks={"gas": GAS | {"load_profile": "loads"}, "electricity": ELECTRICITY | {"load_profile": "loads"}},
        hubs={"works": {"gas": "N", "electricity": 4}},
        uncertainty={"scenarios": {"file": str(tmp_path / "s.csv")}, "decide_ahead": []},
        solver={"workers": 1},
    )
    assert results.status == "optimal"


def test_idle_ring_passes_its_audit():
    """With the well out, all 60 MW are lost at 500 $ each."""
    well = {"well": market("gas", 30, node="W", outages=["00:00-01:00"])}
    results = solve(1, well, units={"power": "MW"}, networks={"gas": GAS}, solver={})
    assert results.status == "optimal" and results.objectives["cost"] == pytest.approx(30_000)
