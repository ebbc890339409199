"""Every simulation keeps the limits of its plan, even where their price leaves the recourse indifferent."""

import pytest
from support import demand, market, study

import mohub

# Grid power costs 0.2 and emits 0.5, and green power costs 0.3. At a price of 0.2 on emissions they are tied.
MARKETS = {"grid": market("electricity", 0.2, emissions={"co2": 0.5}), "green": market("electricity", 0.3)}
PV = {
    "type": "generator",
    "carrier": "electricity",
    "profile": 1,
    "size": {"max": 2, "capital_cost": 100, "lifetime": 1},
}


def three_days(load=10, **keys):
    """They are planned as one typical day, on which 2 kW of the load come from PV that costs 200 a year."""
    hub = MARKETS | {"site": demand("electricity", load), "pv": PV}
    return study(6, hub, step="12h", periods={"count": 1}, economics={"years": 1, "measures": False}).with_values(keys)


def capped_years(**keys):
    """A load of 10 kW takes 87,600 kWh a year, so half must be green to emit 21,900 kg. That costs 21,900."""
    hub = MARKETS | {"site": demand("electricity", "load")}
    pathway = {"years": [2030, 2031], "limits": {"emissions": {2030: 21900}}}
    return study(2, hub, step="4380h", series={"load": [10, 10]}, pathway=pathway, **keys)


def test_whole_year_keeps_the_limit():
    """144 kg in 72 h allow 4 kW from the grid, and 4 kW are green. Against 17,520 a year, the PV's 200 are lost."""
    economics = mohub.run(three_days(**{"limits.emissions": 144})).summary["economics"]
    assert economics["basis"] == "whole year"
    assert economics["npv"] == pytest.approx(-200, abs=0.1)


def test_whole_year_keeps_a_limit_that_the_typical_day_does_not_reach():
    """The typical day's 8 kW from the grid emit 288 kg in all. The last day has 6 kW more, and 360 kg would be emitted.

    The limit of 300 kg in 72 h is 36,500 kg a year.
    """
    summary = mohub.run(three_days([10, 10, 10, 10, 16, 16], **{"limits.emissions": 300})).summary
    assert summary["objectives"]["emissions"] == pytest.approx(288)
    assert summary["economics"]["plan"]["emissions"] == pytest.approx([36_500])


def test_whole_year_keeps_a_point_of_a_front():
    """The front runs straight from 288 kg to none. All days are alike, so its middle has 144 kg, or 17,520 a year."""
    keys = {"objectives": ["cost", "emissions"], "front.points": 3, "compromise.method": "max_min"}
    summary = mohub.run(three_days(**keys)).summary
    assert summary["objectives"]["emissions"] == pytest.approx(144, rel=1e-3)
    assert summary["economics"]["plan"]["emissions"] == pytest.approx([17_520], rel=1e-3)


def test_whole_years_of_a_pathway_keep_its_total_limit():
    """Two years would emit 70,080 kg from the grid alone, and none if all were green. They may emit 50,000."""
    keys = {"pathway.years": [2030, 2031], "economics": {"measures": False}, "limits.emissions": 50_000}
    economics = mohub.run(three_days(**keys)).summary["economics"]
    assert economics["basis"] == "whole year"
    assert sum(economics["plan"]["emissions"]) == pytest.approx(50_000, rel=1e-4)


def test_evaluations_keep_the_yearly_limits():
    """The scenarios are all but the same, so two years emit 2 × 21,900 kg on any of them."""
    uncertainty = {"samples": 6, "inputs": {"load": {"std": 0.001}}, "reduce": {"to": 2}}
    results = mohub.run(capped_years(uncertainty=uncertainty))
    for summary in (results.summary["evaluation"], mohub.evaluate(results, samples=4).summary):
        assert summary["objectives"]["emissions"]["mean"] == pytest.approx(43_800, rel=1e-3)


def test_an_outage_that_changes_nothing_keeps_the_yearly_limits():
    """The spare is too dear to run, so without it two years still emit 2 × 21,900 kg."""
    spare = {"type": "generator", "carrier": "electricity", "profile": 1, "cost": 9}
    table = mohub.contingencies(capped_years().with_values({"components.spare": spare}), ["spare"], workers=1)
    assert table["emissions"].tolist() == pytest.approx([43_800] * 3, rel=1e-3)


@pytest.mark.parametrize(("last_day", "cost"), [(10, 187.2), (16, 230.4)])
def test_replay_keeps_the_limit(last_day, cost):
    """144 kg allow 288 kWh from the grid. The rest of 720 or 864 kWh is green: 57.6 + 0.3 × (432 or 576)."""
    hub = MARKETS | {"site": demand("electricity", [10] * 4 + [last_day] * 2)}
    keys = {"periods": {"count": 1}, "rolling": {"window": "24h", "look_ahead": "0h"}, "limits": {"emissions": 144}}
    replayed = mohub.run(study(6, hub, step="12h", **keys)).summary["replay"]["objectives"]
    assert (replayed["cost"], replayed["emissions"]) == pytest.approx((cost, 144), rel=1e-4)


@pytest.mark.parametrize("limited", ["cost", "cvar"])
def test_least_emissions_keep_a_budget_on_the_whole_year_and_in_the_replay(limited):
    """The PV costs 200 × 72 / 8,760 = 1.644, and 720 kWh from the grid 144. In one scenario the CVaR is the cost.

    A budget of 180 leaves 34.356 for 343.56 kWh of green power, so the other 376.44 kWh emit 188.22 kg.
    """
    keys = {"objectives": ["emissions"], "limits": {limited: 180}, "rolling": {"window": "24h", "look_ahead": "0h"}}
    summary = mohub.run(three_days([10, 10, 10, 10, 16, 16], **keys)).summary
    assert summary["economics"]["plan"]["emissions"] == pytest.approx([188.22 * 8760 / 72], rel=1e-3)
    replayed = summary["replay"]["objectives"]
    assert (replayed["cost"], replayed["emissions"]) == pytest.approx((180, 188.22), rel=1e-3)
