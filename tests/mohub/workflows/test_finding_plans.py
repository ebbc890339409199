"""Benders and hedging find a plan where the first stage that suits the relaxed recourse does not suit the true one."""

import pytest
from own_hubs import HUBS, own_hub
from support import battery, demand, market, shared, solve

import mohub
from decomposition import Clock, make_solver
from mohub.formulation.formulation import formulate
from mohub.workflows.checking import checked

METHODS = ["benders", "hedging"]


@pytest.mark.parametrize("method", METHODS)
def test_surplus_that_only_the_relaxed_battery_can_burn(method, tmp_path):
    """The load is 10 or 30 for an hour, and the battery must end as it began. So 10 are bought ahead: 10 + 20 × 5 / 2.

    Charging and discharging at once would burn the surplus of buying 30 ahead.
    """
    (tmp_path / "s.csv").write_text("scenario,step,load\n1,1,10\n2,1,30\n")
    lossy = {"max": 50, "efficiency": 0.5}
    hub = {
        "ahead": market("electricity", 1, day_ahead=True),
        "late": market("electricity", 5),
        "load": demand("electricity", "load"),
        "store": battery(initial_level=50, charge=lossy, discharge=lossy),
    }
    scenarios = {"scenarios": {"file": str(tmp_path / "s.csv")}, "decide_ahead": []}
    results = solve(1, hub, series={"load": [20]}, uncertainty=scenarios, solver={"method": method})
    assert results.objectives["cost"] == pytest.approx(60)


def test_hedging_does_not_iterate_without_a_first_stage(tmp_path, caplog):
    """Power costs 1 and then 5, and the second hour's load is 4 or 30. The battery moves at least 10, or nothing.

    So the small load is bought at 5, and the large one stored at 1: (4 × 5 + 30) / 2 = 25. The relaxation gives 17.
    """
    (tmp_path / "s.csv").write_text("scenario,step,load\n1,1,0\n1,2,4\n2,1,0\n2,2,30\n")
    flow = {"min": 10, "max": 50}
    hub = {
        "grid": market("electricity", [1, 5]),
        "load": demand("electricity", "load"),
        "store": battery(initial_level=0, charge=flow, discharge=flow),
    }
    scenarios = {"scenarios": {"file": str(tmp_path / "s.csv")}, "decide_ahead": []}
    with caplog.at_level("INFO", "decomposition"):
        results = solve(2, hub, series={"load": [0, 17]}, uncertainty=scenarios, solver={"method": "hedging"})
    assert (results.status, results.objectives["cost"]) == ("optimal", pytest.approx(25))
    assert "Method hedging" in caplog.text
    assert "Starting progressive hedging" not in caplog.text


def test_overnight_vans_with_a_least_power_under_periods():
    """Their levels between periods are first stage, and the relaxation may leave less to charge than the least."""
    van = {"count": 2, "capacity": 40, "initial_level": 15, "final_level": 25, "visit": "19:00-07:00"}
    hub = {
        "grid": market("gas", [0.1, 0.3, 0.2, 0.5, 0.4, 0.6, 0.2, 0.3] * 2),
        "load": demand("gas", "load"),
        "vans": {"type": "fleet", "carrier": "gas", "charge": {"min": 1, "max": 11}, "groups": {"van": van}},
    }
    keys = {"series": {"load": [5] * 16}, "uncertainty": {"samples": 3, "inputs": {"load": {"relative_std": 0.2}}}}
    costs = [
        solve(16, hub, step="3h", periods={"length": "24h"}, solver={"method": method}, **keys).objectives["cost"]
        for method in ("extensive", "benders")
    ]
    assert costs[1] == pytest.approx(costs[0], rel=0.01)


@pytest.mark.parametrize("method", ["benders", pytest.param("hedging", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "objective", "best"),
    [("day_ahead_without_resale", "cost", 394.78), ("benders_cvar_no_plan", "cvar", 104.951)],
)
def test_reference_studies(name, objective, best, method):
    results = mohub.run(mohub.load(shared(f"faults/studies/{name}/study.yaml"), {"solver.method": method}))
    assert results.summary["audit"]["passed"] and results.objectives[objective] == pytest.approx(best, rel=0.006)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", HUBS)
def test_first_plan_for_a_thousand_scenarios_is_kept(name, method):
    """The solve is interrupted at its first plan."""
    study, clock = own_hub(name, 1000), Clock()
    inputs, _, scenarios = checked(study)
    with make_solver(
        formulate(inputs, scenarios).problem, method, lambda step: step.best < 1e30 and clock.stop.set()
    ) as solver:
        answer = solver.solve({study.objectives[0]: 1}, study.limits, gap=0.005, time_limit=clock)
    assert answer.plan is not None and not answer.warnings


def test_ramps_that_stand_for_no_limit_change_nothing():
    keys = {"uncertainty.samples": 3, "uncertainty.reduce": None, "objectives": ["cost"], "solver.gap": 1e-5}
    costs = [
        mohub.run(
            mohub.example(
                "starter", keys | {f"components.heat_pump.outputs.heat.ramp_{way}": ramp for way in ("up", "down")}
            )
        ).objectives["cost"]
        for ramp in (1e4, 1e12)
    ]
    assert costs[1] == pytest.approx(costs[0], rel=2e-5)
