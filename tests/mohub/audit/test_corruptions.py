"""Each stored variable of each type of component is corrupted in turn, and the audit must notice."""

import numpy as np
import pytest
from investment_hubs import plant, site
from support import battery, demand, market, study

import mohub
from mohub import economics
from mohub.audit import audit_study
from mohub.components import TYPES
from mohub.workflows import investment_case
from mohub.workflows.checking import checked

STEPS = 8
SIZE = {"max": 30, "capital_cost": 500, "fixed_cost": 100, "upkeep": 20, "embodied": {"co2": 400}}
RULES = {"start_cost": 1, "stop_cost": 1, "start_fuel": 2, "min_up": "12h"}
PRICED = {"cost": 0.1, "emissions": {"nox": 0.01}}
RESERVE = {"price": 0.5, "max": 3}
VEHICLES = {"capacity": 60, "initial_level": 20}


def hub():
    risky = {"price_risk": {"deviation": 0.3, "budget": 9}, "peak_charge": {"price": 5, "per": "day"}, "fixed_fee": 900}
    exports = {"export_price": 0.5, "max_export": 10, "efficiency": 0.95, "export_credit": True}
    heat = {"efficiency": 0.8, "min": "20%", "ramp_up": "10%", "reserve": RESERVE} | PRICED
    zones = [[[2, 0], [2, 4], [8, 9], [8, 0]], [[8, 0], [8, 9], [15, 12], [16, 0]]]
    groups = {
        "pool": VEHICLES | {"count": 2, "away": "08:00-14:00", "trip_energy": 15},
        "shifts": VEHICLES | {"final_level": 40, "visit": ["01:00-08:00", "10:00-17:00"]},
        "night": VEHICLES | {"final_level": 50, "visit": "19:00-05:00"},
    }
    return {
        "grid": market("electricity", "price", emissions={"co2": 0.4}, size=SIZE, max_import=60, **risky, **exports),
        "gas": market("gas", 0.6, emissions={"co2": 0.2}, day_ahead=True, total=1e5),
        "spot": market("gas", 2),
        "site": demand("electricity", "load", lost_load_cost=50, shifting={"share": 0.2, "cost": 0.1}),
        "heating": demand("heat", 25, lost_load_cost=20, emissions={"nox": 0.001}),
        "chilling": demand("cooling", [0, 0, 6, 6] * 2, lost_load_cost=20),
        "engine": {"type": "generator", "carrier": "electricity", "profile": 0.5, "size": SIZE} | PRICED,
        "pv": {"type": "solar", "irradiance": [0, 300, 600, 0] * 2, "area": 50, "module_efficiency": 0.2},
        "turbine": {"type": "wind", "speed": 7, "rated_power": 5, "cut_in": 3, "rated_speed": 11, "cut_out": 25},
        "boiler": {"type": "converter", "input": "gas", "outputs": {"heat": heat}, "commitment": RULES, "size": SIZE},
        "pump": {
            "type": "converter",
            "inputs": ["electricity", "gas"],
            "inputs_are_alternatives": True,
            "one_output_at_a_time": True,
            "outputs": {"heat": {"efficiency": 1.5, "max": 8}, "cooling": {"efficiency": 2, "max": 8}},
        },
        "curved": {
            "type": "converter",
            "inputs": {"gas": 1, "electricity": 0.1},
            "outputs": {"heat": {"max": 6}},
            "part_load": [[0.3, 0.8], [0.7, 1], [1, 0.9]],
        },
        "chp": {
            "type": "chp",
            "fuel": "gas",
            "zones": zones,
            "fuel_use": {"power": 2, "running": 1},
            "cost_curve": {"power_squared": 0.01, "running": 0.2},
            "commitment": RULES,
            "emissions": {"nox": 0.02},
            "reserve": RESERVE,
            "apparent_power": 20,
        },
        "store": battery(initial_level="cyclic", cycling_cost=0.01, reserve=RESERVE, size=SIZE, power_size=SIZE),
        "pit": battery(carrier="heat", initial_level=30, seasonal=True, standing_loss=0.005),
        "lot": {
            "type": "fleet",
            "carrier": "electricity",
            "charge": {"max": 11},
            "cycling_cost": 0.01,
            "groups": groups,
        },
        "taxis": {
            "type": "fleet",
            "carrier": "electricity",
            "charge": {"min": 1, "max": 7},
            "groups": {"cab": VEHICLES | {"count": 2, "away": "12:00-18:00", "trip_energy": 10}},
        },
    }


def networked():
    branches = {"ab": {"from": "a", "to": "b", "capacity": 90, "loss": 0.1}}
    parts = {"grid": market("electricity", 1, node="a"), "site": demand("electricity", "load", hub="works")}
    keys = {"networks": {"electricity": {"type": "links", "nodes": ["a", "b"], "branches": branches}}}
    return parts, keys | {"hubs": {"works": {"electricity": "b"}}, "flexibility": {"price": 0.1}}


def invested():
    charges = {"own": {"price": 3, "hours": "12:00-18:00", "ratchet": {"share": 0.8, "earlier_peak": 20}}}
    tariff = {"demand_charges": charges, "tiers": [{"above": 3000, "surcharge": 0.2}], "net_metering": True}
    exports = {"export_price": 0.5, "max_export": 10, "export_total": 100}
    unit = {"type": "generator", "carrier": "electricity", "profile": 1}
    parts = {
        "grid": market("electricity", "price", max_import=60, fixed_fee=900, may_close=True, **tariff, **exports),
        "site": demand("electricity", "load"),
        "old": unit | {"capacity": 5, "cost": 1, "existing": {"upkeep": 300, "retires": 2035}},
        "pv": unit | {"profile": [0, 2, 3, 0] * 2, "size": SIZE | {"grant": "20%", "lifetime": 5}},
        "engine": unit | {"cost": 2, "catalogue": {"models": {"A": {"size": 4, "price": 9000}}}},
    }
    return parts, {
        "horizon": {"start": "2025-01-31", "steps": STEPS, "step": "6h"},
        "shared_limits": {"yard": {"of": ["pv", "engine"], "max": 25}},
        "economics": {"escalation": {"grid.price": 0.02}, "measures": False, "regret": False},
        "pathway": {"years": [2030, 2035], "until": 2039, "known_from": 2035},
        "uncertainty": {"futures": {"same": {}, "dear": {"set": {"series.price.scale": 2}}}},
    }


def operated():
    battery_row = {"capacity": 90, "initial_level": 30}
    rows = [
        {"arrival": "17:00", "departure": "08:00", "energy": 40} | battery_row,
        {"arrival": "05:00", "departure": "13:00", "energy": 99},
    ]
    trades = {"day_ahead": True, "bids": {}, "imbalance": {"surcharge": 0.5}, "price_risk": {"band": 0.2, "budget": 6}}
    fleet = {
        "type": "fleet",
        "carrier": "electricity",
        "charge": {"max": 11},
        "discharge": {"max": 5},
        "reserve": RESERVE,
    }
    return {
        "grid": market("electricity", "price", export_price=0.5, max_import=90, max_export=10, **trades),
        "site": demand("electricity", "load"),
        "depot": fleet | {"sessions": rows, "lost_load_cost": 9, "size": SIZE, "power_size": SIZE},
        "lot": fleet | {"groups": {"pool": VEHICLES | {"away": "08:00-14:00"}}},
    }


UNCERTAIN = {"uncertainty": {"samples": 2, "inputs": {"load": {"relative_std": 0.1}}}}
CASES = {
    "scenarios": (hub(), UNCERTAIN),
    "periods": (hub(), {"periods": {"length": "1d"}}),
    "typical periods": (hub(), {"periods": {"length": "1d", "count": 1}}),
    "pathway": invested(),
    "sessions and bids": (
        operated(),
        {"uncertainty": {"samples": 3, "inputs": {"price": {"std": 1}, "load": {"std": 5}}}},
    ),
    "sessions in typical periods": (operated(), {"periods": {"length": "1d", "count": 1}}),
    "network": (networked()[0], networked()[1] | UNCERTAIN),
}


def test_every_type_is_in_the_hub():
    built_in = {name for name, kind in TYPES.items() if kind.__module__.startswith("mohub.")}
    assert {part["type"] for part in hub().values()} == built_in


@pytest.mark.parametrize("case", [pytest.param(case, marks=[pytest.mark.slow] * ("periods" in case)) for case in CASES])
def test_audit_catches_every_corrupted_variable(case):
    components, keys = CASES[case]
    series = {"price": [1, 2, 4, 2, 1, 3, 5, 1], "load": [20, 30, 45, 25, 18, 33, 40, 22]}
    keys |= {"series": series, "pollutants": {"co2": {"price": 0.05}}, "solver": {"gap": 0.02}}
    results = mohub.run(study(STEPS, components, step="6h", surplus=["heat"], **keys))
    inputs, _, scenarios = checked(results.study)
    plan, random, missed = results.plan(), np.random.default_rng(0), []
    assert audit_study(inputs, scenarios, plan).violations == []
    # Marginal prices belong to the solve, not to the plan.
    for name in (name for name, variable in plan.data_vars.items() if "dual" not in variable.attrs):
        values = plan[name].values.copy()
        at = tuple(random.integers(values.shape)) if values.ndim else ()
        # Without a network, any reactive power within the rating is as good as another.
        values[at] += 50 if name.endswith("reactive_power") else random.choice([-1, 1]) * (1 + 0.01 * abs(values[at]))
        corrupted = plan.assign({name: plan[name].copy(data=values)})
        if not audit_study(inputs, scenarios, corrupted, real_calendar=False).violations:
            missed.append((name, at))
    assert not missed


@pytest.mark.parametrize(
    ("name", "message"),
    [("cash_flow_items", "the cash flow of year"), ("appraisal", "net present value"), ("billed", "the bill's item")],
)
def test_audit_catches_a_wrong_case(monkeypatch, name, message):
    module = economics if name == "cash_flow_items" else investment_case
    right = getattr(module, name)

    def wrong(*arguments):
        return {
            key: value * 1.01 if np.ndim(value) == (module is economics) and value is not None else value
            for key, value in right(*arguments).items()
        }

    monkeypatch.setattr(module, name, wrong)
    audit = mohub.run(site({"pv": plant(max=0.5, capital_cost=400)})).summary["audit"]
    assert not audit["passed"] and message in " ".join(audit["violations"])
