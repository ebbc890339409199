"""Users' names that are also ours."""

import pytest
from support import boiler, cost, demand, market, study

import mohub

SERIES = [
    "scenario",
    "time",
    "period",
    "origin",
    "is_forecast",
    "probability",
    "~forecast",
    "grid.price",
    "grid.working",
]


@pytest.mark.parametrize("name", SERIES)
def test_series_may_have_any_name(name):
    """10 + 20 kWh at 1, also if the series is uncertain, reduced and cut into typical periods."""
    hub = {"grid": market("gas", 1), "load": demand("gas", name)}
    uncertain = {"samples": 4, "inputs": {name: {"std": 1e-7}}, "reduce": {"to": 2, "keep_highest": [name]}}
    assert cost(2, hub, series={name: [10, 20]}) == 30
    periods = {"length": "1h", "count": 2, "keep_highest": [name]}
    assert cost(3, hub, series={name: [5, 5, 20]}, uncertainty=uncertain, periods=periods) == 30


@pytest.mark.parametrize(
    "name", ["point", "lost", "drift", "probability", "scenario", "status", "investment", "wins_from", "import"]
)
def test_pollutant_may_have_any_name(name, tmp_path):
    """The dirty market costs 1 and a charge of 0.5, the clean one 2. The charge is no part of the import's cost."""
    dirty = market("gas", 1, emissions={name: 1}, size={"max": 5})
    hub = {"dirty": dirty, "clean": market("gas", 2), "load": demand("gas", 1, lost_load_cost=9)}
    keys = {"objectives": ["cost", name], "front": {"points": 2}, "pollutants": {name: {"price": 0.5}}}
    results = mohub.run(study(1, hub, **keys), tmp_path / "r")
    assert [row[key] for row in results.summary["front"] for key in ("cost", name)] == pytest.approx(
        [1.5, 1, 2, 0], abs=1e-4
    )
    assert results.summary["audit"]["passed"] and float(results.plan(0)["dirty.cost.import"][0]) == pytest.approx(
        1, abs=1e-4
    )
    assert results.choose("weights", weights={name: 1}) == 1
    assert mohub.evaluate(results, 1, samples=1).summary["objectives"]["cost"]["mean"] == pytest.approx(2, abs=1e-3)
    assert set(mohub.sweep(results.study, {"components.clean.price": [3]})["status"]) == {"optimal"}


@pytest.mark.parametrize("name", ["total", "series", "emissions", "gas", "hub", "size", "clean.cost"])
def test_component_may_have_any_name(name, tmp_path):
    hub = {name: market("gas", 1, max_import=4), "clean": market("gas", 2), "load": demand("gas", 10)}
    if name == "clean.cost":
        with pytest.raises(mohub.StudyError, match=r"two quantities called 'clean\.cost\.import'"):
            mohub.run(study(1, hub))
        return
    results = mohub.run(study(1, hub, surplus=["gas"]), tmp_path / "r")
    assert (results.objectives, results.summary["pollutants"]) == ({"cost": pytest.approx(16), "emissions": 0}, {})
    assert results.summary["audit"]["passed"]
    assert list(mohub.evaluate(results, samples=1).outcomes) == ["probability", "cost", "emissions", "lost_load"]


@pytest.mark.parametrize("name", ["total", "size", "emissions"])
def test_group_may_have_any_name(name):
    group = {"capacity": 10, "final_level": 10, "count": 2}
    hub = {"grid": market("gas", 1), "lot": {"type": "fleet", "carrier": "gas", "groups": {name: group}}}
    assert cost(1, hub, uncertainty={"samples": 2, "inputs": {f"lot.groups.{name}.count": {"std": 1e-6}}}) == 20


def test_true_clashes_are_refused_before_the_solve():
    unit = boiler(max=5, reserve={"price": 1})
    unit["outputs"]["heat_reserve"] = {}
    with pytest.raises(mohub.StudyError, match="heat_reserve has a name that the results use"):
        study(1, {"unit": unit}, carriers=["gas", "heat", "heat_reserve"])
    with pytest.raises(mohub.StudyError, match=r"series\.import"):
        mohub.run(study(1, {"series": market("gas", 1)}, series={"import": [1]}))


def test_component_that_replaces_a_passive_load_earns_a_warning():
    link = {
        "type": "links",
        "nodes": {"a": {}, "b": {"load": 5}},
        "branches": {"l": {"from": "a", "to": "b", "capacity": 9}},
    }
    hub = {"grid": market("gas", 1, node="a"), "gas_load_b": demand("gas", 1, node="b")}
    assert "node b's passive load" in mohub.check(study(1, hub, networks={"gas": link}))["warnings"][0]
