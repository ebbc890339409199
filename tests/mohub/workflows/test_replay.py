"""A design from periods, operated through the whole horizon."""

import pytest
from support import demand, market, solve

REPLAYED = {"periods": {"length": "24h"}, "rolling": {"window": "6h", "look_ahead": "0h"}, "step": "3h"}


def depot(visit="18:00-06:00", discharge=0, **group):
    van = {"capacity": 40, "initial_level": 10, "final_level": 40, "visit": visit} | group
    ports = {"charge": {"max": 4}, "discharge": {"max": discharge}}
    return {"type": "fleet", "carrier": "gas", "groups": {"van": van}} | ports


def replayed(results):
    assert results.summary["replay"]["audit"]["passed"]
    return results.summary["replay"]


def test_the_only_objective_is_the_one_replayed():
    """48 h × 3 kW from the clean and dear source emit 1 kg for each kWh."""
    hub = {
        "dirty": market("gas", 1, emissions={"co2": 1.5}),
        "clean": market("gas", 2, emissions={"co2": 1}),
        "load": demand("gas", 3),
    }
    for name in ("emissions", "co2"):
        assert replayed(solve(16, hub, objectives=[name], **REPLAYED))["objectives"][name] == pytest.approx(144)


def test_replay_above_a_limit_earns_a_warning():
    """The typical day has a load of 1 kW or 2 kW, and the three real days emit 24 × (1 + 1 + 2)."""
    hub = {"grid": market("gas", 1, emissions={"co2": 1}), "load": demand("gas", [1] * 16 + [2] * 8)}
    results = solve(24, hub, limits={"emissions": 80}, **REPLAYED | {"periods": {"length": "24h", "count": 1}})
    assert "comes to 96, above limits.emissions (80)" in " ".join(results.summary["warnings"])


@pytest.mark.parametrize("price", [[0.3, 0.3, 1, 1, 1, 1, 0.1, 0.1], [0.1, 0.1, 1, 1, 1, 1, 0.3, 0.3]])
def test_joined_night_is_charged_in_full(price):
    """Each of two nights takes 30 kWh: 6 h × 4 kW at 0.1, and the other 6 at 0.3. No replay can pay less."""
    results = solve(16, {"grid": market("gas", price * 2), "depot": depot()}, **REPLAYED)
    assert results.objectives["cost"] == pytest.approx(8.4)
    assert replayed(results)["objectives"]["emissions"] == 0
    assert 8.4 - 1e-6 <= replayed(results)["objectives"]["cost"] <= 60 * 0.3


def test_joined_night_may_end_below_the_level_of_arrival():
    """Evenings cost 1, so the van gives its 10 kWh to the load, and recharges at 0.1: 2 × (14 + 16 × 0.1)."""
    hub = {
        "grid": market("gas", [0.1, 0.1, 1, 1, 1, 1, 1, 1] * 2),
        "load": demand("gas", [0, 0, 0, 0, 0, 0, 4, 4] * 2),
        "depot": depot(discharge=4, final_level=16),
    }
    results = solve(16, hub, **REPLAYED | {"rolling": {"window": "24h"}})
    assert (results.objectives["cost"], replayed(results)["objectives"]["cost"]) == pytest.approx((31.2, 31.2))


def test_replay_is_steered_and_compared_on_the_forecast():
    """The forecast has one van, whose two nights take 60 kWh at 1."""
    counts = {"distribution": "lognormal", "std": 3}
    hub = {"grid": market("gas", 1), "depot": depot()}
    results = solve(16, hub, uncertainty={"samples": 2, "inputs": {"depot.groups.van.count": counts}}, **REPLAYED)
    assert abs(results.objectives["cost"] - 60) > 5
    assert replayed(results)["objectives"]["cost"] == pytest.approx(60)
    assert replayed(results)["error"]["cost"] == pytest.approx(0, abs=1e-6)
