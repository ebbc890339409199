"""Every reported plan holds under the full flow equations.

The line has 1 ohm at 1 kV, so of S kW that are sent, S - S² / 1000 arrive: 90 of 100, and 160 of 200.
The gas pipe carries the square root of 25 times the drop in squared pressure.
"""

import numpy as np
import pytest
from support import battery, cost, demand, market, solve, study

import mohub
from mohub.audit import audit
from mohub.workflows.checking import checked

FRONT = {"objectives": ["cost", "emissions"], "front": {"points": 4}}


def feeder(load=90, line=None, **more):
    nodes = {"a": {"slack": True}, "b": {"load": load}}
    branches = {"ab": {"from": "a", "to": "b", "resistance": 1} | (line or {})}
    keys = {"type": "electricity", "base_voltage": 1, "min_voltage": 0.5, "nodes": nodes, "branches": branches}
    return {"electricity": keys | more}


def grid(price=1, **more):
    return {"grid": market("electricity", price, node="a", **more)}


def engine(price, **more):
    return {
        "engine": {"type": "generator", "carrier": "electricity", "node": "b", "profile": 200, "cost": price} | more
    }


def gas_main(start, end, **more):
    branches = {"ab": {"from": "a", "to": "b", "weymouth": 25}}
    return {"gas": {"type": "gas", "nodes": {"a": start, "b": end}, "branches": branches} | more}


def held(pressure):
    return {"min_pressure": pressure, "max_pressure": pressure}


def heat_main(**more):
    """The pipe loses about 12 kW, as in `test_heat_pipe_loses_by_its_temperatures`."""
    branches = {"ab": {"from": "a", "to": "b", "length": 1000, "heat_loss": 0.1}}
    keys = {"type": "heat", "nodes": {"a": {"slack": True}, "b": {"load": 1000}}, "branches": branches}
    return {"heat": keys | {"min_return_temperature": 50, "lost_load_cost": 5} | more}


def scenarios(folder, name, values, **more):
    rows = [f"{number},1,{value}" for number, value in enumerate(values, 1)]
    (folder / "s.csv").write_text("\n".join([f"scenario,step,{name}", *rows]))
    return {
        "series": {name: [np.mean(values).item()]},
        "uncertainty": {"scenarios": {"file": str(folder / "s.csv")}} | more,
    }


WELL = {"well": market("gas", 1, node="a", emissions={"co2": 1})}
PLANT = {"plant": market("heat", 1, node="a")}


def test_line_is_not_limited_by_the_passive_loads():
    """A passive load of 1 kW and a demand of 159 take 200."""
    hub = grid() | {"works": demand("electricity", 159, node="b", lost_load_cost=10)}
    assert cost(1, hub, networks=feeder(1, {"capacity": 900})) == 200


def test_station_that_exports_can_still_import_for_other_nodes():
    assert cost(1, grid(max_export=50), networks=feeder()) == 100


def test_paid_losses_are_taken_at_the_better_end():
    """The engine earns 1.25 $ for a kW and the station 1 $. All from the engine earns 237.5 $, and any small import
    less. But all from the station, with its losses, earns more: S - S² / 1000 = 190 at S = 255.05."""
    assert cost(1, grid(-1) | engine(-1.25), networks=feeder(190)) == -255.051


def test_negative_price_makes_no_free_power_in_another_step():
    """First 200 kW earn 0.5 $ each. Then the last kW over the line costs 1 / (1 - S / 500), which is the engine's
    1.25 $ at S = 100: 100 + 70 × 1.25."""
    assert cost(2, grid([-0.5, 1]) | engine(1.25), networks=feeder(160)) == -100 + 187.5


def test_no_point_of_a_front_burns_losses_that_the_line_has_not():
    results = solve(1, grid(-1, emissions={"co2": 1}) | engine(2), networks=feeder(160), **FRONT)
    assert results.status == "optimal" and results.summary["front"][0]["cost"] == pytest.approx(-200)
    for point in results.dataset["point"].values:
        sent, made = (results.plan(int(point))[name].item() for name in ("grid.import", "engine.output"))
        assert sent - sent**2 / 1000 + made == pytest.approx(160, abs=1e-4)
    assert results.summary["networks"]["errors"]["electricity"]["losses"] < 1e-4


def test_evaluation_burns_no_losses_at_a_negative_price(tmp_path):
    """Both scenarios take 100 kW, at 3 and at -1 $."""
    keys = scenarios(tmp_path, "price", [3, -1], reduce={"to": 1})
    results = solve(1, grid("price"), networks=feeder(), **keys)
    assert results.summary["evaluation"]["objectives"]["cost"]["mean"] == pytest.approx(100)


@pytest.mark.parametrize("resistance", [0, 1e-12, 1e-9, 1e-6])
def test_coupler_leaves_the_lines_their_losses(resistance):
    nodes = {"a": {"slack": True}, "m": {}, "b": {"load": 90}}
    branches = {
        "switch": {"from": "a", "to": "m", "resistance": resistance},
        "twin": {"from": "m", "to": "a", "resistance": resistance},
        "mb": {"from": "m", "to": "b", "resistance": 1},
    }
    results = solve(1, grid(), networks=feeder(nodes=nodes, branches=branches))
    assert results.objectives["cost"] == pytest.approx(100, rel=1e-5)
    assert results.plan()["electricity.voltage"].values.ravel() == pytest.approx([1, 1, 0.9], abs=1e-5)
    assert results.plan()["electricity.flow"].values.ravel()[:2] == pytest.approx([50, -50], abs=0.1)


def test_gas_evaluation_uses_each_scenarios_own_flow(tmp_path):
    """From 5 bar, 19 kW leave 3.2 bar and 1 kW leaves nearly 5."""
    network = gas_main(held(5), {"load": 1, "min_pressure": 3, "max_pressure": 5}, load_profile="load")
    evaluation = solve(1, WELL, networks=network, **scenarios(tmp_path, "load", [19, 1], reduce={"to": 1})).summary[
        "evaluation"
    ]
    assert evaluation["infeasible_chance"] == 0
    assert evaluation["objectives"]["cost"]["mean"] == pytest.approx(10)


def test_cheap_end_of_a_gas_front_keeps_the_pressure():
    """From 5 to 3 bar, 20 kW flow. The other 10 cost 4 $."""
    network = gas_main({"max_pressure": 5}, {"load": 30, "min_pressure": 3})
    results = solve(1, WELL | {"tank": market("gas", 4, node="b")}, networks=network, **FRONT)
    assert results.status == "optimal" and results.summary["front"][0]["cost"] == pytest.approx(60, rel=1e-4)


def test_gas_loop_splits_by_its_pipes():
    """Constants of 9 and 1 share 40 kW as 30 and 10, so a capacity of 10.1 suffices."""
    branches = {
        "wide": {"from": "a", "to": "b", "weymouth": 9},
        "narrow": {"from": "b", "to": "a", "weymouth": 1, "capacity": 10.1},
    }
    results = solve(1, WELL, networks=gas_main({}, {"load": 40}, branches=branches))
    assert results.plan()["gas.flow"].values.ravel() == pytest.approx([30, -10], rel=1e-5)


def test_millibar_network_carries_what_its_pressures_allow():
    """From 1.05 to 1.048 bar, 25 × (1.05² - 1.048²) is the square of 0.3239. The rest is lost at 10 $."""
    network = gas_main(held(1.05), {"load": 0.5, "min_pressure": 1.048}, lost_load_cost=10)
    carried = np.sqrt(25 * (1.05**2 - 1.048**2))
    assert cost(1, WELL, networks=network) == carried + 10 * (0.5 - carried)


def test_highest_pressure_may_lie_below_that_of_the_source():
    """20 kW take 5 bar down to 3."""
    results = solve(1, WELL, networks=gas_main(held(5), {"load": 20, "max_pressure": 4}))
    assert results.plan()["gas.pressure"].values.ravel() == pytest.approx([5, 3], rel=1e-5)


def test_infeasible_is_said_where_the_relaxation_proves_it():
    """Constants of 9 and 1 put a quarter of the flow on a pipe for 9.5 kW, so 38 of 40 arrive."""
    branches = {
        "wide": {"from": "a", "to": "b", "weymouth": 9},
        "narrow": {"from": "a", "to": "b", "weymouth": 1, "capacity": 9.5},
    }
    with pytest.raises(mohub.InfeasibleError, match="gas@b is short by 2 kW"):
        mohub.run(study(1, WELL, networks=gas_main({}, {"load": 40}, branches=branches)))


def test_no_plan_names_the_limit_that_was_missed():
    """110 kW that must be fed in raise the voltage to 1.1. A relaxation can burn them, so nothing is proven."""
    hub = grid(max_export=500) | {"farm": market("electricity", 1, node="b", total={"min": 110})}
    with pytest.raises(mohub.NoPlanError, match=r"(?s)not mean that there is none.*highest voltage of node b"):
        mohub.run(study(1, hub, networks=feeder(0, max_voltage=1.05)))


OUTAGES = {
    "heat": (PLANT, heat_main(), 1000),
    "electricity": (grid(), feeder(line={"reactance": 0.5, "charging": 0.01}, lost_load_cost=5), 90),
    "gas": (WELL, gas_main(held(5), {"load": 20, "max_pressure": 4}, lost_load_cost=5), 20),
}


@pytest.mark.parametrize("carrier", OUTAGES)
def test_network_sheds_its_load_when_its_station_is_out(carrier):
    """None of them can stand idle within its limits: pipes cool, cables charge, and pressures even out."""
    components, network, load = OUTAGES[carrier]
    results = solve(1, components, networks=network, uncertainty={"n_minus_1": {"probability": 0.01}})
    assert results.status == "optimal"
    assert results.plan()["total.lost_load"].values == pytest.approx([0, load, load], abs=1e-4)
    table = mohub.contingencies(study(1, components, networks=network), list(components), workers=1).set_index("outage")
    assert table[f"lost_load.{carrier}"].to_dict() == pytest.approx({"": 0, "known": load, "surprise": load}, abs=1e-4)


@pytest.mark.parametrize("gap", [0.002, 0.005, 0.01])
def test_descent_settles_between_a_gas_loop_and_paid_losses(gap):
    """Heat comes from gas at the end of a loop, or from electricity whose losses earn money in one step."""
    pipes = {"ab": ("a", "b", 90000), "bc": ("b", "c", 60000), "ac": ("a", "c", 20000)}
    gas = {"type": "gas", "min_pressure": 2, "max_pressure": 4, "lost_load_cost": 2}
    gas["nodes"] = {"a": {"min_pressure": 4}, "b": {"load": 50}, "c": {}}
    gas["branches"] = {name: dict(zip(("from", "to", "weymouth"), pipe)) for name, pipe in pipes.items()}
    components = grid([0.1, -0.04, 0.13]) | {
        "well": market("gas", 0.045, node="a"),
        "boiler": {"type": "converter", "hub": "h", "input": "gas", "outputs": {"heat": {"efficiency": 0.9}}},
        "pump": {"type": "converter", "hub": "h", "input": "electricity", "outputs": {"heat": {"efficiency": 3}}},
        "rooms": demand("heat", [200, 150, 300], hub="h"),
    }
    keys = {
        "hubs": {"h": {"electricity": "b", "gas": "c"}},
        "uncertainty": {"n_minus_1": {"probability": 0.01, "of": ["well"]}},
    }
    assert solve(3, components, networks=feeder(40) | {"gas": gas}, solver={"gap": gap}, **keys).status == "optimal"


@pytest.mark.parametrize("count", [None, 1])
def test_hub_on_a_network_is_sized_on_periods(count):
    """Over 4 hours, a kW of engine costs 5 $ and one over the line 4 / (1 - S / 500). So 100 are sent, and 70 made."""
    size = {"capital_cost": 1.25 * 8760, "lifetime": 1, "max": 500}
    plant = {"type": "generator", "carrier": "electricity", "hub": "h", "profile": 1, "size": size}
    keys = {"hubs": {"h": {"electricity": "b"}}, "periods": {"length": "2h", "count": count}}
    results = solve(4, grid() | {"engine": plant}, networks=feeder(160), **keys)
    assert results.objectives["cost"] == pytest.approx(750, rel=1e-5)
    assert results.summary["networks"]["passed"] and results.summary["networks"]["proof"] == "global"


def test_store_evens_out_the_losses_across_periods():
    """Loads of 180 and 0 are served by sending 100 throughout."""
    network = feeder(1, load_profile=[0, 0, 180, 180])
    hub = grid() | {"store": battery(node="b", capacity=200, seasonal=True)}
    assert cost(4, hub, networks=network, periods={"length": "2h"}) == 400


@pytest.mark.parametrize(
    ("load", "resistance", "warning"),
    [(("MW", 0.09), ("mOhm", 1000), None), (("kW", 90), ("Ω", 1), None), (("kW", 90), ("ohm/km", 1), "says ohm/km")],
)
def test_units_in_headers_are_converted_or_named(tmp_path, load, resistance, warning):
    (tmp_path / "n.csv").write_text(f"node,slack,load [{load[0]}]\na,1,0\nb,0,{load[1]}\n")
    (tmp_path / "b.csv").write_text(f"line,from,to,resistance ({resistance[0]})\nab,a,b,{resistance[1]}\n", "utf-8")
    network = feeder(nodes={"file": str(tmp_path / "n.csv")}, branches={"file": str(tmp_path / "b.csv")})
    results = solve(1, grid(), networks=network)
    assert results.objectives["cost"] == pytest.approx(100)
    assert [warning in each for each in results.summary["warnings"]] == [True] * bool(warning)


def test_squared_unit_in_a_header_is_converted(tmp_path):
    """The constant is 25 (kW/bar)², so from 5 to 3 bar the pipe carries 20 of the 30 kW."""
    (tmp_path / "b.csv").write_text("pipe,from,to,weymouth [(W/bar)^2]\nab,a,b,25e6\n")
    keys = {"branches": {"file": str(tmp_path / "b.csv")}, "lost_load_cost": 5}
    assert cost(1, WELL, networks=gas_main(held(5), {"load": 30, "min_pressure": 3}, **keys)) == 70


@pytest.mark.parametrize(
    ("headers", "cells", "warning"),
    [
        ("R [Ohm],length", "1,3", "'R [Ohm]' is not read. If it holds 'resistance'"),
        ("resistence,length", "1,3", "'resistence' is not read. If it holds 'resistance'"),
        ("resistance,capacty", "1,500", "'capacty' is not read. If it holds 'capacity'"),
        ("resistance,reactance", "n/a,1", "'resistance' is blank for ab"),
        ("ohms,length", "1,3", "every line is a closed switch"),
        ("resistance,length", "1,3", None),
    ],
)
def test_table_that_leaves_a_line_to_its_defaults_earns_a_warning(tmp_path, headers, cells, warning):
    (tmp_path / "b.csv").write_text(f"line,from,to,{headers}\nab,a,b,{cells}\n")
    results = solve(1, grid(), networks=feeder(branches={"file": str(tmp_path / "b.csv")}))
    assert [warning in each for each in results.summary["warnings"]] == [True] * bool(warning)


def test_overloaded_line_is_blamed_for_reactive_power_too():
    nodes = {"a": {"slack": True}, "b": {"load": 10, "reactive_load": 50}}
    with pytest.raises(mohub.InfeasibleError, match=r"electricity@b is short of .* kvar of reactive power"):
        mohub.run(study(1, grid(), networks=feeder(line={"capacity": 20}, nodes=nodes)))


@pytest.mark.parametrize(
    ("components", "network", "other"),
    [
        (grid(), feeder(), feeder(line={"resistance": 1.1})),
        (grid(), feeder(), feeder(min_voltage=0.91)),
        (
            WELL,
            gas_main(held(5), {"load": 20}),
            gas_main(held(5), {"load": 20}, branches={"ab": {"from": "a", "to": "b", "weymouth": 24}}),
        ),
        (PLANT, heat_main(), heat_main(ground_temperature=0)),
    ],
)
def test_audit_solves_the_flows_again(components, network, other):
    """A plan that balances at every node is still wrong for another network."""
    plan = solve(1, components, networks=network).plan()
    inputs, _, planned = checked(study(1, components, networks=other))
    assert "under the full flow equations" in " ".join(audit(inputs, planned, plan).violations)


def test_evaluation_keeps_its_count_when_the_whole_section_is_replaced():
    results = solve(1, grid(), networks=feeder(lost_load_cost=5))
    changes = {"uncertainty": {"outages": {"grid": {"rate": 0.1, "repair_time": "1h"}}}}
    assert len(mohub.evaluate(results, samples=5, changes=changes, worth=False).outcomes) == 5
