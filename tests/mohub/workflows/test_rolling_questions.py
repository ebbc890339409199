"""Scenarios, limits and fronts on a rolling horizon."""

import pytest
from support import battery, boiler, demand, market, solve, study

import mohub
from mohub.formulation import case_model

BY_HOUR = {"window": "1h", "look_ahead": "0h"}


def two_sources():
    """Avoiding a kg costs 2. The first hour needs 30, and the others 5."""
    dirty, clean = market("electricity", 1, emissions={"co2": 1}), market("electricity", 3, max_import=20)
    return {"dirty": dirty, "clean": clean, "site": demand("electricity", [30, 5, 5])}


def test_a_limit_is_shared_by_what_each_window_can_avoid():
    """At least 10 of 40 kg are emitted, all in the first hour. An even pace would not allow that: 40 + 2 × 25."""
    results = solve(3, two_sources(), rolling=BY_HOUR, limits={"emissions": 15})
    assert (results.objectives["cost"], results.objectives["emissions"]) == pytest.approx((90, 15), rel=1e-5)
    assert results.status == "stalled" and "does not see the end of limits.emissions" in " ".join(
        results.summary["warnings"]
    )


@pytest.mark.parametrize(("look_ahead", "error"), [("0h", mohub.NoPlanError), ("2h", mohub.InfeasibleError)])
def test_a_limit_out_of_reach_is_infeasible_only_if_that_is_proven(look_ahead, error):
    with pytest.raises(error, match="at best, emissions comes to 10"):
        mohub.run(study(3, two_sources(), rolling=BY_HOUR | {"look_ahead": look_ahead}, limits={"emissions": 9}))


def test_each_point_of_a_front_is_a_run(tmp_path):
    keys = {"objectives": ["cost", "emissions"], "front": {"points": 3}, "compromise": {"method": "max_min"}}
    results = mohub.run(study(3, two_sources(), rolling=BY_HOUR, **keys), tmp_path / "out")
    assert results.front[["cost", "emissions"]].values.ravel() == pytest.approx([40, 40, 70, 25, 100, 10], rel=1e-5)
    assert (results.chosen, results.front["gap"].isna().all(), results.summary["audit"]["passed"]) == (1, True, True)
    assert "has no proven gap" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("chunked", [False, True])
def test_each_scenario_goes_on_from_its_own_state(tmp_path, monkeypatch, chunked):
    """In the first, 10 kWh are bought at 1 for later, and the boiler that starts must burn 5 twice more: 10 + 15.

    In the second, the first hour costs 9, so the 10 are bought at 5, and the boiler stays off.
    """
    monkeypatch.setattr(case_model, "_CHUNK_STEPS", 1 if chunked else 1000)
    rows = [
        f"{n},0.5,{step + 1},{price},{heat}"
        for n, own in enumerate([[(1, 5), (5, 0), (5, 0)], [(9, 0), (5, 0), (5, 0)]])
        for step, (price, heat) in enumerate(own)
    ]
    (tmp_path / "scenarios.csv").write_text("\n".join(["scenario,probability,step,price,heat", *rows]))
    parts = {
        "grid": market("electricity", "price"),
        "site": demand("electricity", [0, 10, 0]),
        "store": battery(),
        "gas": market("gas", 1),
        "heating": demand("heat", "heat"),
        "boiler": boiler({"min_up": "3h"}, min=5, max=9),
    }
    keys = {"uncertainty": {"scenarios": {"file": str(tmp_path / "scenarios.csv")}, "decide_ahead": []}}
    rolling = {"window": "1h", "look_ahead": "1h"}
    results = solve(3, parts, surplus=["heat"], series={"price": [1] * 3, "heat": [0] * 3}, rolling=rolling, **keys)
    assert results.plan()["total.cost"].values.tolist() == pytest.approx([25, 50])
