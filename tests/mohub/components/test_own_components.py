"""Components, objectives and extensions that a user writes."""

import re
import threading

import pytest
from support import ROOT, battery, cost, demand, market, solve, study

import mohub
from mohub.components import TYPES, Market, Storage
from mohub.modelling.objectives import REGISTERED
from mohub.schema import Carrier


@pytest.fixture(autouse=True)
def registries():
    before = [(registry, dict(registry)) for registry in (TYPES, REGISTERED)]
    yield
    for registry, entries in before:
        registry.clear()
        registry.update(entries)


@pytest.fixture
def reservoir():
    """The manual's example, defined as in a script."""
    code = re.search(r"```python\n(.*?)\ntank = ", (ROOT / "docs/extending.md").read_text("utf-8"), re.DOTALL)[1]
    exec(code, {"__name__": "__main__"})
    tank = {"type": "reservoir", "carrier": "electricity", "max_power": 10, "volume": 40, "draw": "draw"}
    return {"grid": market("electricity", "price"), "tank": tank | {"total": {"max": 25, "per": "3h"}}}


SERIES = {"price": [1, 1, 1, 3, 3, 3], "draw": [5] * 6}


@pytest.mark.parametrize(
    "mode",
    [
        {},
        {"periods": {"length": "2h"}},
        {"periods": {"length": "1h", "count": 2}},
        {"rolling": {"window": "2h"}},
        {"periods": {"length": "2h"}, "rolling": {"window": "1h"}},
    ],
)
def test_the_manuals_component_in_every_time_mode(reservoir, mode):
    """30 m³ are drawn. The total lets 25 be pumped in the cheap hours: 25 + 5 × 3."""
    results = solve(6, reservoir, series=SERIES, **mode)
    assert results.objectives["cost"] == pytest.approx(40)
    if len(mode) == 2:
        assert results.summary["replay"]["objectives"]["cost"] == pytest.approx(40)
        assert results.summary["replay"]["audit"]["passed"]


@pytest.mark.parametrize("mode", [{}, {"periods": {"length": "2h"}}])
def test_the_manuals_component_with_scenarios(reservoir, mode, tmp_path):
    """A draw of 4 costs 24 and one of 6 costs 25 + 11 × 3."""
    rows = [f"{draw},{step},{draw}" for draw in (4, 6) for step in range(1, 7)]
    (tmp_path / "s.csv").write_text("\n".join(["scenario,step,draw", *rows]))
    assert cost(6, reservoir, series=SERIES, uncertainty={"scenarios": {"file": str(tmp_path / "s.csv")}}, **mode) == 41


def test_the_manuals_component_reaches_the_workers_of_a_sweep(reservoir):
    limits = [15, 18, 21, 24, 27]
    table = mohub.sweep(study(6, reservoir, series=SERIES), {"components.tank.total.max": limits}, workers=2)
    assert table["cost"].tolist() == pytest.approx([40, *(90 - 2 * limit for limit in limits)])


@pytest.mark.parametrize("name", ["power", "water", "start_water"])
def test_the_manuals_component_is_audited(reservoir, name):
    @mohub.register_component("reservoir")
    class Leaky(TYPES["reservoir"]):
        def finish(self, results, timeline):
            results[f"tank.{name}"].values[...] += 1

    assert not mohub.run(study(6, reservoir, series=SERIES)).summary["audit"]["passed"]


def test_subclass_is_audited_as_its_parent_and_may_add_costs():
    """10 kWh are moved into the dear hour, at 1 + 0.5 of wear. A level that is tampered with fails."""

    @mohub.register_component("worn")
    class Worn(Storage):
        tampered: bool = False

        def build(self, model):
            super().build(model)
            model.pay(self, "wear", 0.5, model[f"{self.name}.discharge"])

        def finish(self, results, timeline):
            results[f"{self.name}.level"].values[0, 0] += self.tampered

    hub = {"grid": market("electricity", [1, 9]), "load": demand("electricity", [0, 10]), "store": battery(type="worn")}
    assert cost(2, hub) == 15
    assert cost(2, hub, rolling={"window": "1h"}) == 15
    broken = mohub.run(study(2, hub | {"store": battery(type="worn", tampered=True)}))
    assert "store: the level" in broken.summary["audit"]["violations"][0]


def test_subclass_of_a_market_keeps_its_rules():
    mohub.register_component("auction")(type("Auction", (Market,), {}))
    hub = {"a": market("gas", 1, type="auction", day_ahead=True), "b": market("gas", 2)}
    with pytest.raises(mohub.StudyError, match="cannot take turns"):
        study(1, hub, exclusive=[["a", "b"]])


@pytest.mark.parametrize("mode", [{}, {"rolling": {"window": "1h"}}])
def test_own_state_is_handed_between_windows(mode):
    """A pile that starts with 15 serves hour 2 and half of hour 1: 5 × 1."""

    @mohub.register_component("pile")
    class Pile(mohub.Component):
        carrier: Carrier

        def build(self, model):
            taken = model.variable(self, "taken", integer=True)
            left = model.variable(self, "left", unit="energy")
            before = model.time.previous(left, 15)
            model.require(self, "left", model.with_slack(self, "left", before - taken, 1) - left == 0)
            model.supply(self, "taken", self.carrier, model.time.recent(self, "recent", taken, 1), 15)

    hub = {"grid": market("gas", [1, 2]), "load": demand("gas", 10), "pile": {"type": "pile", "carrier": "gas"}}
    assert cost(2, hub, **mode) == 5


def test_registered_objective_has_a_unit_a_front_and_no_gain_from_shedding():
    """The river costs 1 and takes 2 m³; the tap costs 3. Shedding would cost 2, but counts as 5 m³."""
    mohub.register_objective(mohub.Objective("water", "m3", {"water": 1}, lost_load_penalty=5))

    def cooling(model):
        model.book(model.owner("river"), "water", "cooling", model.energy(model["river.import"] * 2))

    hub = {"river": market("gas", 1), "tap": market("gas", 3), "load": demand("gas", 10, lost_load_cost=2)}
    results = mohub.run(study(1, hub, objectives=["cost", "water"], front={"points": 3}), extend=cooling)
    assert results.front[["cost", "water"]].values.ravel() == pytest.approx([10, 20, 20, 10, 30, 0], abs=1e-3)
    assert {results.dataset[name].attrs["units"] for name in ("total.water", "river.water.cooling")} == {"m3"}
    assert results.summary["audit"]["passed"] and "m3" in mohub.charts(results)["front"].layout.xaxis.title.text
    with pytest.raises(ValueError, match="taken"):
        mohub.register_objective(mohub.Objective("cost", "", {}))


def capped(limit, unpicklable=None):
    def extend(model):
        assert unpicklable is None or not unpicklable.locked()
        model.linopy.add_constraints(model["cheap.import"] <= limit, name="cap")

    return extend


CAPPED = {"cheap": market("gas", 1, day_ahead=True), "dear": market("gas", 3), "load": demand("gas", "load")}


def test_extension_reaches_every_analysis(tmp_path):
    """With the cheap market capped at 4, a load of 10 costs 4 + 6 × 3."""
    hub, extend = study(1, CAPPED, series={"load": [10]}), capped(4)
    prices = {"components.dear.price": [4, 5, 6, 7]}
    for each in (extend, capped(4, threading.Lock())):
        assert mohub.sweep(hub, prices, workers=2, extend=each)["cost"].tolist() == pytest.approx([22, 28, 34, 40, 46])
    for limit in (4, 5):  # Stored rows belong to their extension.
        table = mohub.sweep(hub, {"components.dear.price": [4]}, out=tmp_path / "s", extend=capped(limit))
        assert table["cost"][0] == pytest.approx(30 - 2 * limit)
    assert mohub.contingencies(hub, ["cheap"], extend=extend)["cost"].tolist() == pytest.approx([22, 30, 30])
    mohub.write_model(hub, tmp_path / "m.lp", extend=extend)
    assert "<= +4" in (tmp_path / "m.lp").read_text()


def test_mean_value_plan_keeps_the_extension():
    """Both plans buy the cap of 4 ahead, so planning on the scenarios gains nothing."""
    uncertain = {"inputs": {"load": {"distribution": "uniform", "std": 1}}, "samples": 4}
    results = mohub.run(study(1, CAPPED, series={"load": [10]}, uncertainty=uncertain), extend=capped(4))
    summary = mohub.evaluate(results, samples=4, extend=capped(4)).summary
    assert summary["value_of_stochastic_solution"]["value"] == pytest.approx(0, abs=1e-6)


def test_own_variable_may_be_negative_if_its_bound_is():
    def swing(model):
        model.variable(model.owner("own"), "swing", -3, -3, unit="power")

    results = mohub.run(study(2, {"grid": market("gas", 1), "load": demand("gas", 1)}), extend=swing)
    assert results.summary["audit"]["passed"] and results.schedule()["own.swing"].tolist() == [-3, -3]


def test_own_charge_on_the_peak_of_each_day():
    """The load is 3 and 7 on the first day, and 5 and 2 on the second. Energy is free, so 10 × (7 + 5) is paid."""

    def charge(model):
        grid = model.owner("grid")
        model.book(grid, "cost", "levy", 10 * model.time.billed_peaks(grid, model["grid.import"], "day", name="import"))

    hub = {"grid": market("electricity", 0), "load": demand("electricity", [3, 7, 5, 2])}
    assert mohub.run(study(4, hub, step="12h"), extend=charge).objectives["cost"] == pytest.approx(120)
