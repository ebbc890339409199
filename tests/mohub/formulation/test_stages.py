"""What is decided ahead, and risk, under every method."""

import pytest
from support import battery, boiler, demand, market, solve

import mohub

METHODS = ["extensive", "benders", "hedging"]


@pytest.fixture
def two_loads(tmp_path):
    """A load of 10 with chance 0.8, or of 30."""
    (tmp_path / "s.csv").write_text("scenario,probability,step,load\nlow,0.8,1,10\nhigh,0.2,1,30\n")
    return {"series": {"load": [0]}, "uncertainty": {"scenarios": {"file": str(tmp_path / "s.csv")}}}


NEWSVENDOR = {"ahead": market("gas", 1, day_ahead=True), "late": market("gas", 3), "load": demand("gas", "load")}


@pytest.mark.parametrize("method", METHODS)
def test_day_ahead_trade_is_a_newsvendor(two_loads, method):
    """A unit above 10 costs 1 and saves 0.2 × 3, so 10 are bought ahead: 10 + 0.2 × 60."""
    results = solve(1, NEWSVENDOR, surplus=["gas"], solver={"method": method, "gap": 1e-6}, **two_loads)
    assert (results.status, results.objectives["cost"]) == ("optimal", pytest.approx(22, rel=1e-5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("question", "cost", "risk"), [({"objectives": ["cvar"]}, 30, 30), ({"limits": {"cvar": 50}}, 26, 50)]
)
def test_cvar_as_objective_and_as_limit(two_loads, method, question, cost, risk):
    """Buying x ahead, the worst fifth costs x + 3 (30 - x). It is least at 30, and is 50 at x = 20: 20 + 0.2 × 30."""
    keys = {"solver": {"method": method, "gap": 1e-6}, "risk": {"level": 0.8}} | question | two_loads
    results = solve(1, NEWSVENDOR, surplus=["gas"], **keys)
    assert results.objectives == pytest.approx({"cost": cost, "emissions": 0, "cvar": risk}, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("ahead", "expected"), [(["commitment"], 26), ([], 22)])
def test_commitment_ahead_or_not(two_loads, method, ahead, expected):
    """On in both: 0.8 × 25 + 0.2 × 30. If it can wait, the low load is bought instead: 0.8 × 20 + 0.2 × 30."""
    two_loads["uncertainty"]["decide_ahead"] = ahead
    hub = {
        "gas": market("gas", 1),
        "bought": market("heat", 2),
        "boiler": boiler(min=25, max=40),
        "load": demand("heat", "load"),
    }
    results = solve(1, hub, surplus=["heat"], solver={"method": method, "gap": 1e-6}, **two_loads)
    assert (results.status, results.objectives["cost"]) == ("optimal", pytest.approx(expected))


@pytest.mark.parametrize(("ahead", "expected"), [(["storage_mode"], 60), ([], 20)])
def test_storage_mode_ahead(tmp_path, ahead, expected):
    """The dear hour comes first or second. A store that can wait always saves 80; one mode for both saves it once."""
    (tmp_path / "s.csv").write_text("scenario,step,price\n1,1,1\n1,2,9\n2,1,9\n2,2,1\n")
    hub = {
        "grid": market("electricity", "price"),
        "load": demand("electricity", 10),
        "battery": battery(initial_level=50),
    }
    keys = {
        "series": {"price": [0, 0]},
        "uncertainty": {"scenarios": {"file": str(tmp_path / "s.csv")}, "decide_ahead": ahead},
    }
    assert solve(2, hub, **keys).objectives["cost"] == pytest.approx(expected)


def test_forced_outage_stops_a_committed_unit_at_once(tmp_path):
    """Half the time the boiler fails in hour 2, in spite of its minimum and ramps: 20 or 10 + 100."""
    (tmp_path / "s.csv").write_text("scenario,step,boiler.working\n1,1,1\n1,2,1\n2,1,1\n2,2,0\n")
    hub = {
        "gas": market("gas", 1),
        "boiler": boiler(min=10, max=20, ramp_down=1),
        "load": demand("heat", 10, lost_load_cost=10),
    }
    assert solve(2, hub, uncertainty={"scenarios": {"file": str(tmp_path / "s.csv")}}).objectives[
        "cost"
    ] == pytest.approx(65)


def test_uncertain_vehicle_counts_are_whole_and_each_is_charged():
    group = {"count": 10, "capacity": 40, "initial_level": 10, "final_level": 15, "visit": "00:00-02:00"}
    hub = {
        "grid": market("electricity", 2),
        "lot": {"type": "fleet", "carrier": "electricity", "groups": {"cars": group}},
    }
    inputs = {"lot.groups.cars.count": {"std": 3}}
    results = solve(2, hub, uncertainty={"inputs": inputs, "samples": 40, "reduce": {"to": 5}})
    counts = results.dataset["series.lot.groups.cars.count"]
    assert (counts == counts.round()).all()
    assert results.objectives["cost"] == pytest.approx(10 * float(results.expected(counts)))


def test_users_add_a_component_and_a_constraint():
    """A leak of 2 kW adds to the load of 10. The extension holds the cheap market to 5: 5 + 7 × 3."""

    @mohub.register_component("leak")
    class Leak(mohub.Component):
        rate: float

        def build(self, model):
            model.use(self, "lost", "gas", model.variable(self, "rate", self.rate, self.rate), self.rate)

    def cap(model):
        model.linopy.add_constraints(model["cheap.import"] <= 5, name="cap")

    hub = {
        "cheap": market("gas", 1),
        "dear": market("gas", 3),
        "load": demand("gas", 10),
        "leak": {"type": "leak", "rate": 2},
    }
    try:
        results = mohub.run(
            mohub.Study.from_dict({"horizon": {"steps": 1}, "carriers": ["gas"], "components": hub}), extend=cap
        )
    finally:
        del mohub.components.TYPES["leak"]
    assert results.objectives["cost"] == pytest.approx(26)
    assert results.summary["audit"]["passed"]
