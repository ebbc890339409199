"""Small PyPSA networks that are unlike each other, each with the arguments that it is optimised with."""

import numpy as np
import pandas as pd
import pypsa


def grid(hours=24, seed=0):
    """Three buses in a ring of extendable lines, with wind, gas, coal and a battery."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.snapshot_weightings[["objective", "generators"]] = 8760 / hours
    n.add("Carrier", ["AC", "wind", "gas", "coal", "battery"], co2_emissions=[0, 0, 0.2, 0.34, 0])
    buses = pd.Index(["north", "south", "east"])
    n.add("Bus", buses, carrier="AC")
    lines = {"x": [0.1, 0.2, 0.15], "r": 0.01, "s_nom": 20, "s_nom_max": 400, "capital_cost": 9e3, "carrier": "AC"}
    n.add("Line", ["ns", "se", "en"], bus0=list(buses), bus1=list(np.roll(buses, -1)), s_nom_extendable=True, **lines)
    n.add("Load", buses, bus=buses, p_set=pd.DataFrame(rng.uniform(40, 120, (hours, 3)), n.snapshots, buses))
    wind = pd.Series(rng.uniform(0.05, 0.9, hours), n.snapshots)
    built = {"p_nom_extendable": True}
    n.add("Generator", "wind", bus="north", carrier="wind", p_max_pu=wind, capital_cost=2.2e5, **built)
    n.add("Generator", "gas", bus="south", carrier="gas", efficiency=0.5, marginal_cost=70, capital_cost=5e4, **built)
    n.add("Generator", "coal", bus="east", carrier="coal", efficiency=0.4, marginal_cost=30, p_nom=150)
    battery = {"max_hours": 4, "efficiency_store": 0.9, "cyclic_state_of_charge": True, "capital_cost": 4e4}
    n.add("StorageUnit", "battery", bus="south", carrier="battery", **battery, **built)
    return n


def with_scenarios(n, count=3, seed=1):
    rng = np.random.default_rng(seed)
    chances = rng.uniform(0.5, 1, count)
    n.set_scenarios(dict(zip((f"s{number}" for number in range(count)), chances / chances.sum())))
    for scenario in n.scenarios:
        n.generators_t.p_max_pu[scenario, "wind"] = rng.uniform(0.05, 0.9, len(n.snapshots))
        n.generators.loc[(scenario, "gas"), "marginal_cost"] = rng.uniform(50, 140)
    return n


def capped():
    n = grid(36)
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down"]] = 0.2
    n.add("GlobalConstraint", "co2", sense="<=", constant=4e5)
    return n, {"blocks": 3}


def stochastic():
    n = grid(12)
    n.add("GlobalConstraint", "co2", sense="<=", constant=7e5)
    return with_scenarios(n), {}


def risk_averse():
    n = with_scenarios(grid(12), 4)
    n.set_risk_preference(alpha=0.7, omega=0.4)
    return n, {"blocks": 2}


def in_periods():
    n = grid(12)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings[["objective", "years"]] = [[8.0, 10], [5.5, 10]]
    n.generators.loc["coal", ["build_year", "lifetime"]] = 2000, 35
    later = {"build_year": 2040, "lifetime": 25, "capital_cost": 1.5e5, "p_max_pu": 0.4, "p_nom_extendable": True}
    n.add("Generator", "later wind", bus="east", carrier="wind", **later)
    n.add("GlobalConstraint", "co2", sense="<=", constant=1e6, investment_period=2040)
    return n, {"blocks": 4, "multi_investment_periods": True}


def committed():
    n = grid(16)
    rules = {"committable": True, "p_min_pu": 0.5, "min_up_time": 3, "min_down_time": 2, "start_up_cost": 4e5}
    n.add("Generator", "old", bus="north", carrier="coal", p_nom=90, marginal_cost=25, stand_by_cost=900, **rules)
    return n, {"blocks": 2}


def coupled():
    """Heat from a CHP plant and a heat pump, with a tank, line losses and a rule of the user's own."""
    n = grid(18)
    n.add("Carrier", "heat")
    n.add("Bus", ["heat", "fuel"], carrier=["heat", "gas"])
    n.add("Load", "heat", bus="heat", p_set=pd.Series(60 + 40 * np.cos(np.arange(18) / 3), n.snapshots))
    n.add("Store", "fuel", bus="fuel", carrier="gas", e_nom=1e4, e_initial=1e4, marginal_cost=25)
    built = {"p_nom_extendable": True, "carrier": "heat"}
    chp = {"efficiency": 0.35, "efficiency2": 0.5, "capital_cost": 3e4}
    n.add("Link", "chp", bus0="fuel", bus1="south", bus2="heat", **chp, **built)
    n.add("Link", "pump", bus0="east", bus1="heat", efficiency=3, capital_cost=2e5, **built)
    tank = {"e_nom_extendable": True, "e_cyclic": True, "standing_loss": 0.01, "capital_cost": 500}
    n.add("Store", "tank", bus="heat", carrier="heat", **tank)

    def wind_share(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="wind", snapshot=snapshots).sum() >= 2500, name="share")

    losses = {"mode": "tangents", "segments": 2}
    return n, {"blocks": 3, "extra_functionality": wind_share, "transmission_losses": losses}


def dispatched():
    """Nothing is built, a reservoir spills, and only some snapshots are optimised."""
    n = grid(30)
    for table, size in ((n.generators, "p_nom"), (n.storage_units, "p_nom"), (n.lines, "s_nom")):
        table[size], table[f"{size}_extendable"] = 160.0, False
    n.add("StorageUnit", "dam", bus="east", carrier="battery", p_nom=30, max_hours=5, inflow=40, p_min_pu=0)
    return n, {"blocks": 4, "snapshots": n.snapshots[3:27]}


NETWORKS = (capped, stochastic, risk_averse, in_periods, committed, coupled, dispatched)
