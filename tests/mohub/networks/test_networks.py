"""Links, the three physical networks, outages and flexibility."""

import numpy as np
import pandas as pd
import pytest
from support import battery, cost, demand, market, shared, solve, study

import mohub


def links(**link):
    return {
        "electricity": {
            "type": "links",
            "nodes": ["a", "b"],
            "branches": {"ab": {"from": "a", "to": "b", "capacity": 100} | link},
        }
    }


STATION = {"station": market("electricity", 1, node="a")}


def test_link_has_a_capacity_and_a_loss():
    """10 kW are sent and 8 arrive; the other 12 are bought at 5 $."""
    hub = STATION | {"local": market("electricity", 5, node="b"), "load": demand("electricity", 20, node="b")}
    assert cost(1, hub, networks=links(capacity=10, loss=0.2)) == 70


def line_network(**more):
    nodes = {"a": {"slack": True}, "b": {"load": 100}}
    keys = {
        "type": "electricity",
        "base_voltage": 1,
        "nodes": nodes,
        "branches": {"ab": {"from": "a", "to": "b", "resistance": 1}},
    }
    return {"electricity": keys | {"lost_load_cost": 10} | more}


def test_voltage_limit_sheds_load():
    """Over 1 ohm at 1 kV, a drop to 0.95 is 50 A: 50 kW leave, 47.5 arrive, and 52.5 are lost at 10 $."""
    results = solve(1, STATION, networks=line_network(min_voltage=0.95))
    assert results.objectives["cost"] == pytest.approx(575, rel=3e-3)
    assert results.summary["networks"]["passed"]
    assert 0.95 - 1e-5 <= float(results.plan()["electricity.voltage"].min()) < 0.951


def test_line_cannot_burn_power_that_is_in_the_way():
    """Paid 1 $ for each kW taken, the station can take only the load's 100 and the line's true loss: with a
    current I, (1000 - I) I = 100,000 gives 112.7 A, and so 112.7 kW."""
    results = solve(
        1, {"station": market("electricity", -1, node="a", max_import=400)}, networks=line_network(min_voltage=0.5)
    )
    assert results.objectives["cost"] == pytest.approx(-112.7, rel=3e-3)


def test_reactive_power_is_made_where_it_saves_loss():
    """The CHP unit covers the load's 60 kvar, so the line loses as for 100 kW alone: 12.7 kW, as above."""
    network = line_network(nodes={"a": {"slack": True}, "b": {"load": 100, "reactive_load": 60}}, min_voltage=0.5)
    chp = {"type": "chp", "hub": "h", "zones": [[[0, 0], [50, 0]]], "cost_curve": {"power": 9}, "apparent_power": 200}
    results = solve(1, STATION | {"chp": chp}, networks=network, hubs={"h": {"electricity": "b"}})
    assert float(results.plan()["electricity.losses"].sum()) == pytest.approx(12.7, abs=0.02)


def test_chp_gives_reactive_power_within_its_rating():
    """The line carries only 80 kVA of the load's 80 + 60j, so the CHP must run, for 7 $, and supply reactive power."""
    network = line_network(nodes={"a": {"slack": True}, "b": {"load": 79, "reactive_load": 60}})
    network["electricity"]["branches"]["ab"] |= {"resistance": 1e-3, "capacity": 80}
    chp = {
        "type": "chp",
        "hub": "h",
        "zones": [[[0, 0], [50, 0]]],
        "cost_curve": {"power": 2, "running": 7},
        "apparent_power": 70,
    }
    results = solve(1, STATION | {"chp": chp}, networks=network, hubs={"h": {"electricity": "b"}})
    assert results.objectives["cost"] == pytest.approx(86, rel=1e-3)
    assert 55 < float(results.plan()["chp.reactive_power"].max()) <= 70


def test_island_sheds_load_and_its_hub_goes_on():
    """With chance 0.1 the line or the station is out.

    Only the line's outage keeps the hub's 30 kW from the passive load.
    """
    hub = STATION | {
        "plant": {"type": "generator", "carrier": "electricity", "profile": 35, "cost": 2, "hub": "h"},
        "own": demand("electricity", 5, hub="h"),
    }
    network = line_network()
    network["electricity"]["branches"]["ab"]["resistance"] = 1e-4
    results = solve(
        1, hub, networks=network, hubs={"h": {"electricity": "b"}}, uncertainty={"n_minus_1": {"probability": 0.1}}
    )
    lost = results.plan()["total.lost_load"].to_series().to_dict()
    assert lost == pytest.approx({"1": 0, "electricity.ab out": 100, "station out": 70}, abs=0.01)
    assert results.summary["lost_load"] == pytest.approx(17, abs=0.01)


def test_flexibility_is_the_deviation_from_the_forecasts_schedule(tmp_path):
    """The load is 2 off its forecast either way, at 3 $.

    A battery that may be emptied serves it all, and nothing deviates.
    """
    (tmp_path / "s.csv").write_text("scenario,step,load\n1,1,8\n2,1,12\n")
    keys = {
        "networks": links(),
        "hubs": {"h": {"electricity": "b"}},
        "flexibility": {"price": 3},
        "series": {"load": [10]},
    }
    keys["uncertainty"] = {"scenarios": {"file": str(tmp_path / "s.csv")}}
    hub = STATION | {"load": demand("electricity", "load", hub="h")}
    assert solve(1, hub, **keys).objectives == pytest.approx({"cost": 16, "emissions": 0, "flexibility": 2})
    hub["battery"] = battery(hub="h", initial_level=50, final_level=0)
    assert solve(1, hub, **keys).objectives["flexibility"] == pytest.approx(0, abs=1e-6)


def gas_network(**pipe):
    nodes = {"a": {"max_pressure": 5}, "b": {"min_pressure": 3, "load": 100}}
    return {
        "gas": {
            "type": "gas",
            "max_pressure": 50,
            "lost_load_cost": 10,
            "nodes": nodes,
            "branches": {"ab": {"from": "a", "to": "b", "weymouth": 100} | pipe},
        }
    }


@pytest.mark.parametrize(("pipe", "expected"), [({}, 640), ({"compressor": True, "fuel_use": 0.02}, 102)])
def test_weymouth_flow(pipe, expected):
    """From 5 to 3 bar, sqrt(100 × 16) = 40 kW flow and 60 are lost. A compressor moves all 100, and burns 2."""
    results = solve(1, {"well": market("gas", 1, node="a")}, networks=gas_network(**pipe))
    assert results.summary["networks"]["passed"]
    assert results.objectives["cost"] == pytest.approx(expected, rel=5e-3)


def test_heat_pipe_loses_by_its_temperatures():
    """Held at 90 °C out and 50 °C back, 1 km of pipe at 0.1 W/(m K) loses about 0.1 × (80 + 40) = 12 kW."""
    nodes = {"a": {"slack": True}, "b": {"load": 1000}}
    network = {
        "type": "heat",
        "nodes": nodes,
        "branches": {"ab": {"from": "a", "to": "b", "length": 1000, "heat_loss": 0.1}},
    }
    results = solve(
        1, {"plant": market("heat", 1, node="a")}, networks={"heat": network | {"min_return_temperature": 50}}
    )
    assert results.objectives["cost"] == pytest.approx(1012, abs=0.05)
    assert results.summary["networks"]["errors"]["heat"]["temperature"] < 1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"networks.electricity.nodes.c": {}}, "nodes.c is not connected"),
        ({"networks.electricity.branches.ab.to": "bb"}, "unknown node 'bb'. Did you mean 'b'"),
        ({"components.station.node": "z"}, "unknown node 'z' of the electricity network"),
        ({"components.station.node": None}, "needs a 'hub' or a 'node'"),
    ],
)
def test_misplaced_parts_are_named(change, message):
    with pytest.raises(mohub.StudyError, match=message):
        study(1, STATION, networks=line_network()).with_values(change)


def test_load_beyond_the_voltage_collapse_is_short():
    """1 ohm at 1 kV passes at most 250 kW."""
    network = line_network(nodes={"a": {"slack": True}, "b": {"load": 300}}, min_voltage=0, lost_load_cost=None)
    with pytest.raises(mohub.InfeasibleError, match=r"is short by (49\.|50)"):
        mohub.run(study(1, STATION, networks=network))


def table(folder, file, extra=None, **columns):
    return {
        "file": str(shared(f"data/networks/{folder}/{file}.csv")),
        "columns": {key.rstrip("_"): name for key, name in columns.items()},
        "set": extra,
    }


def test_33_bus_feeder():
    nodes = table("baran_wu_33", "buses", slack="type", load="p_load_kw", reactive_load="q_load_kvar")
    branches = table("baran_wu_33", "lines", from_="from_bus", to="to_bus", resistance="r_ohm", reactance="x_ohm")
    network = {"type": "electricity", "base_voltage": 12.66, "nodes": nodes, "branches": branches}
    results = solve(1, {"station": market("electricity", 1, node=1)}, networks={"electricity": network})
    assert float(results.plan()["electricity.losses"].sum()) == pytest.approx(202.677, abs=1e-3)
    assert float(results.plan()["electricity.voltage"].min()) == pytest.approx(0.91309, abs=1e-5)
    assert results.objectives["cost"] == pytest.approx(3917.677, rel=1e-3)


def test_meshed_9_bus_case():
    held = {"1": {"voltage": 1.04}, "2": {"voltage": 1.025}, "3": {"voltage": 1.025}}
    nodes = table("case9", "buses", held, slack="type", load="p_load_mw", reactive_load="q_load_mvar")
    branches = table(
        "case9",
        "branches",
        from_="from_bus",
        to="to_bus",
        resistance="r_pu",
        reactance="x_pu",
        charging="b_pu",
        capacity="rate_mva",
    )
    plants = {
        f"g{node}": {"type": "generator", "carrier": "electricity", "profile": power, "node": node}
        for node, power in ((2, 163), (3, 85))
    }
    network = {"type": "electricity", "base_power": 100, "nodes": nodes, "branches": branches}
    results = solve(
        1,
        plants | {"station": market("electricity", 1, node=1)},
        networks={"electricity": network},
        units={"power": "MW"},
    )
    assert float(results.plan()["electricity.losses"].sum()) == pytest.approx(4.641, abs=1e-3)
    assert results.summary["networks"]["errors"]["electricity"]["voltage"] < 0.001


def test_barry_island_heat_loss():
    plants = {"1": {"slack": True}, "31": {"design_supply": 1.0553}, "32": {"design_supply": 0.3797}}
    nodes = table("barry_island", "nodes", plants, load="heat_load_mw")
    branches = table(
        "barry_island",
        "pipes",
        from_="from_node",
        to="to_node",
        length="length_m",
        diameter="diameter_mm",
        heat_loss="heat_loss_w_per_m_k",
    )
    network = {"type": "heat", "nodes": nodes, "branches": branches, "supply_temperature": 70, "return_temperature": 30}
    network |= {"min_return_temperature": 29.99, "max_supply_temperature": 70.01}
    sources = {f"plant{node}": market("heat", 1, node=node) for node in plants}
    results = solve(1, sources, networks={"heat": network}, units={"power": "MW"})
    assert float(results.plan()["heat.losses"].sum()) == pytest.approx(0.0809, rel=0.05)


def test_belgian_gas_optimum():
    nodes = table("belgian_gas", "nodes", load="demand_mcm_per_day", min_pressure="p_min_bar", max_pressure="p_max_bar")
    branches = table("belgian_gas", "arcs", from_="from_node", to="to_node", weymouth="weymouth_c2")
    wells = {
        row.name: market(
            "gas",
            row.price_usd_per_mbtu,
            node=row.node,
            max_import=row.supply_max_mcm_per_day,
            total={"min": row.supply_min_mcm_per_day},
        )
        for row in pd.read_csv(nodes["file"]).query("supply_max_mcm_per_day > 0").itertuples()
    }
    results = solve(1, wells, networks={"gas": {"type": "gas", "nodes": nodes, "branches": branches}})
    assert results.objectives["cost"] == pytest.approx(91.06, rel=1e-3)
    assert results.summary["networks"]["passed"]
    assert np.all(results.plan()["gas.pressure"].values.ravel() >= pd.read_csv(nodes["file"])["p_min_bar"] - 1e-3)
