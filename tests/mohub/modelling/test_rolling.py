"""What a rolling horizon carries from window to window."""

import pytest
from support import battery, boiler, cost, demand, market, solve, study

import mohub


def generator(profile, **more):
    return {"type": "generator", "carrier": "gas", "profile": profile} | more


def test_renewable_share_is_carried():
    """The first hour is bought, so the second must be renewable: 10 × 0.1 + 10 × 0.3."""
    hub = {"grid": market("gas", 0.1), "load": demand("gas", 10), "pv": generator([0, 10], cost=0.3, renewable=True)}
    assert cost(2, hub, renewable_share={"gas": 0.5}, rolling={"window": "1h"}) == 4
    assert cost(2, hub, renewable_share={"gas": 0.5}, rolling={"window": "1h", "look_ahead": "0h"}) == 4


@pytest.mark.parametrize(("profile", "load"), [([2, 2, 0, 0, 0, 0], [2, 2, 2, 2, 0, 0]), (2, [2, 2, 0, 0, 0, 0])])
def test_least_total_is_secured_early_where_an_even_pace_fails(profile, load):
    """The dear source or its load stops, so its 4 kWh are taken first, at 5. The rest of the load costs 1."""
    hub = {"grid": market("gas", 1), "unit": generator(profile, cost=5, total={"min": 4}), "load": demand("gas", load)}
    results = solve(6, hub, rolling={"window": "2h", "look_ahead": "2h"})
    assert results.objectives["cost"] == pytest.approx(20 + sum(load) - 4)
    assert "secured them early: components.unit.total" in " ".join(results.summary["warnings"])


def test_largest_total_is_spared_where_it_is_needed_later():
    """The last hour has only the 6 kWh of the cheap source, so the others buy: 6 + 18 × 3."""
    hub = {
        "cheap": market("gas", 1, total=6),
        "dear": market("gas", 3, max_import=[9, 9, 9, 0]),
        "load": demand("gas", 6),
    }
    assert cost(4, hub, rolling={"window": "1h", "look_ahead": "0h"}) == 60


def test_total_that_no_pace_can_keep_is_named():
    hub = {"gas": market("gas", 1, total=10), "load": demand("gas", [4, 4, 4])}
    with pytest.raises(mohub.InfeasibleError, match=r"(?s)window from 02:00.*components\.gas\.total"):
        mohub.run(study(3, hub, rolling={"window": "1h", "look_ahead": "0h"}))


def test_the_only_start_need_not_wait_for_the_last_window():
    hub = {
        "gas": market("gas", 1),
        "other": market("heat", 5),
        "unit": boiler({"starts": 1}, max=10),
        "l": demand("heat", 10),
    }
    assert cost(4, hub, rolling={"window": "1h", "look_ahead": "0h"}) == 40


def test_price_risk_remembers_its_worst_hours():
    """Hour 1 uses up the budget, so later the risky market is the cheaper: 100 + 10 + 100 × 1 of premium."""
    risky = market("gas", 1, price_risk={"deviation": 1, "budget": 1})
    hub = {"risky": risky, "safe": market("gas", [9, 1.5]), "load": demand("gas", [100, 10])}
    assert cost(2, hub, rolling={"window": "1h"}) == 210


def test_visit_stays_on_course_without_a_look_ahead():
    """40 kWh in four hours at 10 kW leave no hour to spare."""
    van = {"capacity": 40, "final_level": 40, "visit": "00:00-04:00"}
    lot = {"type": "fleet", "carrier": "gas", "charge": {"max": 10}, "groups": {"van": van}}
    assert cost(4, {"grid": market("gas", 1), "lot": lot}, rolling={"window": "1h", "look_ahead": "0h"}) == 40


def test_level_guide_gives_way_no_further_than_it_must():
    """20 of the final 30 kWh can be charged in the first window, and they must be, or the second fails."""
    hub = {"grid": market("electricity", 1), "store": battery(final_level=30, charge={"max": 10})}
    assert cost(3, hub, rolling={"window": "2h", "look_ahead": "0h"}) == 30


def test_outage_that_no_window_saw_ends_a_minimum_run():
    unit = boiler({"min_up": "3h"}, {"availability": [1, 0, 1]}, min=5, max=10)
    hub = {"gas": market("gas", 1), "other": market("heat", 5), "unit": unit, "load": demand("heat", 10)}
    assert cost(3, hub, rolling={"window": "1h", "look_ahead": "0h"}) == 70


@pytest.mark.parametrize("least", [1, 6])
def test_total_with_both_limits_is_spared_where_it_is_needed_later(least):
    """As without the least total: the last hour takes the 6 kWh of the cheap source, and the others 18 at 3."""
    hub = {
        "cheap": market("gas", 1, total={"min": least, "max": 6}),
        "dear": market("gas", 3, max_import=[9, 9, 9, 0]),
        "load": demand("gas", 6),
    }
    assert cost(4, hub, rolling={"window": "1h", "look_ahead": "0h"}) == 60


def test_contingencies_of_a_rolling_study_are_only_known_ones():
    hub = {"cheap": market("gas", 1), "dear": market("gas", 3), "load": demand("gas", 1)}
    table = mohub.contingencies(study(2, hub, rolling={"window": "1h"}), ["cheap"], workers=1).set_index("case")
    assert table.loc["cheap out, known", "cost"] == pytest.approx(6)
    assert table.loc["cheap out, surprise", "status"] == "skipped"


def test_trip_that_outlasts_the_look_ahead_is_charged_for():
    """The first window sees a quarter of the trip, but all 40 kWh must be charged in the hour before it."""
    van = {"capacity": 50, "initial_level": 0, "final_level": 0, "away": "01:00-05:00", "trip_energy": 40}
    lot = {"type": "fleet", "carrier": "gas", "charge": {"max": 50}, "groups": {"van": van}}
    assert cost(6, {"grid": market("gas", 1), "lot": lot}, rolling={"window": "1h", "look_ahead": "1h"}) == 40
