"""Charging sessions and their chargers. Unless a test says otherwise, steps are hours from midnight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import cost, demand, market, solve, study

import mohub
from mohub.report.plan_charts import plan_charts
from mohub.report.view import View


def stay(arrival, departure, energy, **more):
    return {"arrival": arrival, "departure": departure, "energy": energy} | more


def depot(prices, *rows, grid=None, **keys):
    fleet = {"type": "fleet", "carrier": "electricity", "charge": {"max": 10}, "sessions": list(rows)} | keys
    return {"grid": market("electricity", prices, **(grid or {})), "depot": fleet}


def test_a_step_counts_by_the_share_that_a_session_covers():
    """Storing 12 at 80% draws 15: 5 in half an hour at 1, 2.5 in a quarter at 2, and 7.5 at 3."""
    results = solve(3, depot([1, 3, 2], stay("00:30", "02:15", 12, vehicle="A"), charge={"max": 10, "efficiency": 0.8}))
    assert results.objectives["cost"] == pytest.approx(5 + 5 + 22.5)
    assert results.charging()[["vehicle", "start", "charge"]].values.tolist() == [
        ["A", 0, 5],
        ["A", 1, 7.5],
        ["A", 2, 2.5],
    ]
    assert results.sessions()[["arrival", "departure", "stored", "drawn"]].values.tolist() == [[0.5, 2.25, 12, 15]]


def test_the_chart_has_a_row_for_each_vehicle_that_is_blank_while_it_is_away():
    rows = stay("01:00", "03:00", 12, vehicle="B"), stay("00:00", "01:00", 3, vehicle="A")
    [trace] = dict(plan_charts(View(solve(3, depot([1, 1, 2], *rows))), 0))["charging_depot"]["data"]
    assert (trace["y"], trace["z"]) == (["B", "A"], [[None, 10, 2], [3, None, None]])


def test_the_lesser_of_the_two_maxima_holds():
    """One takes 4 at 1 and 2 at 2. The other could take 50, but gets 10 at 1 and 5 at 2."""
    rows = stay("00:00", "02:00", 6, max_power=4), stay("00:00", "02:00", 15, max_power=50)
    assert cost(2, depot([1, 2], *rows)) == 8 + 20


def test_no_more_is_stored_than_is_asked_even_at_a_negative_price():
    assert cost(2, depot([-1, -2], stay("00:00", "02:00", 6))) == -12


def test_a_cut_session_needs_its_share():
    """Of 22:00 to 02:00, half lies in the horizon. So it needs 8 of 16, at 1."""
    results = solve(3, depot([2, 1, 0], stay("22:00", "02:00", 16)))
    assert results.objectives["cost"] == pytest.approx(8)
    assert "has 1 that the horizon cuts" in " ".join(results.summary["warnings"])


@pytest.mark.parametrize(
    ("row", "keys", "expected"),
    [
        ({"capacity": 30, "initial_level": 6}, {"discharge": {"max": 10}}, -6 * 5 + 10),
        ({"capacity": 30, "initial_level": 6, "min_level": 4}, {"discharge": {"max": 10}}, -2 * 5 + 6),
        ({"capacity": 30}, {"discharge": {"max": 10}}, 4),
        ({"capacity": 30, "initial_level": 6}, {}, 4),
    ],
    ids=["discharges", "to its least level", "no level", "no rate"],
)
def test_discharging_needs_a_battery_and_a_rate(row, keys, expected):
    """It sells what it holds at 5, and buys that and its 4 at 1."""
    grid = {"export_price": [5, 1], "max_export": 50}
    assert cost(2, depot([5, 1], stay("00:00", "02:00", 4, **row), grid=grid, **keys)) == expected


def test_a_standing_loss_is_made_up_for():
    """Half is lost in an hour, and an hour's charge leaves 0.5 / ln 2 of itself. From 8, 2 are left, and 10 needed."""
    rows = stay("00:00", "02:00", 2, capacity=50, initial_level=8)
    assert cost(2, depot([1, 1], rows, standing_loss=0.5, charge={"max": 20})) == 8 * np.log(2) / 0.5


def test_a_minimum_power_holds():
    """12 would be 10 at 1 and 2 at 3, but no less than 4 can flow: 8 + 12."""
    assert cost(2, depot([1, 3], stay("00:00", "02:00", 12), charge={"min": 4, "max": 10})) == 20


TWO = stay("00:00", "02:00", 5), stay("00:00", "02:00", 5)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [({"chargers": 1}, 5 + 15), ({"chargers": 1, "charger_sharing": True}, 10), ({"shared_power": 6}, 6 + 12)],
    ids=["one charger", "taking turns", "shared power"],
)
def test_chargers_and_their_power_are_shared(keys, expected):
    """Two need 5 each, at 1 and then at 3. One charger serves one in each hour, or both for half an hour."""
    assert cost(2, depot([1, 3], *TWO, **keys)) == expected


@pytest.mark.parametrize("sharing", [False, True])
@pytest.mark.parametrize(("second", "needed"), [(("00:30", "01:00"), 1), (("00:00", "00:30"), 2)])
def test_chargers_are_counted_at_each_moment(second, needed, sharing):
    """Both need full power for half an hour. One after the other they share a charger, and together they cannot."""
    keys = {"size": {"max": 5, "capital_cost": 8760, "lifetime": 1}, "charger_sharing": sharing}
    results = solve(1, depot(0, stay("00:00", "00:30", 5), stay(*second, 5), **keys), economics={"measures": False})
    assert (results.summary["sizes"], results.objectives["cost"]) == ({"depot.size": needed}, pytest.approx(needed))


def test_shared_power_and_the_connection_are_sized():
    """A kW costs 0.4 + 0.4 for the horizon and moves a kWh from 3 to 1, so all 10 are built: 10 + 8."""
    size = {"max": 50, "capital_cost": 0.4 * 4380, "lifetime": 1}
    results = solve(2, depot([1, 3], *TWO, grid={"size": size}, power_size=size), economics={"measures": False})
    assert results.summary["sizes"] == pytest.approx({"grid.size": 10, "depot.power_size": 10})
    assert results.objectives["cost"] == pytest.approx(18)


def test_a_session_falls_short_at_its_price():
    """Of 14, an hour gives 10. The other 4 cost 7 each, and are lost load."""
    results = solve(2, depot(1, stay("00:00", "01:00", 14, vehicle="Bus 7"), lost_load_cost=7))
    assert (results.objectives["cost"], results.summary["lost_load"]) == pytest.approx((38, 4))
    assert results.sessions()["shortfall"].tolist() == pytest.approx([4])
    assert "Bus 7 (row 1) from 00:00 to 01:00 by 4 kWh" in " ".join(results.summary["warnings"])


@pytest.mark.parametrize("keys", [{"grid": {"max_import": 6}}, {"charge": {"max": 6}}])
def test_a_session_that_cannot_be_served_is_named(keys):
    parts = depot(1, stay("00:00", "01:00", 3), stay("01:00", "02:00", 9, vehicle="Bus 7"), **keys)
    with pytest.raises(mohub.InfeasibleError, match=r"Bus 7 \(row 2\) from 01:00 to 02:00 is 3 kWh short\. "):
        mohub.run(study(2, parts))


@pytest.mark.parametrize(
    "vehicles",
    [
        {"sessions": [stay("00:00", "02:30", 0, capacity=12, initial_level=12)]},
        {"groups": {"cars": {"capacity": 12, "initial_level": 12, "away": "02:30-04:00"}}},
        {"groups": {"cars": {"capacity": 12, "initial_level": 12, "visit": "00:00-02:30"}}},
    ],
    ids=["session", "trips", "visit"],
)
def test_vehicles_sell_reserve_while_they_are_there(vehicles):
    """12 kWh back 6 kW for 2 h. That earns 1 in each of the two whole hours, and nothing in the half."""
    fleet = {
        "type": "fleet",
        "carrier": "electricity",
        "discharge": {"max": 10},
        "reserve": {"price": 1, "duration": "2h"},
    }
    results = solve(3, {"grid": market("electricity", 1), "lot": fleet | vehicles})
    assert results.objectives["cost"] == pytest.approx(-12)
    assert results.decisions()[["decision", "value", "price"]].values.tolist()[1:] == [
        ["hold in reserve", 6, 1],
        ["hold in reserve", 0, 1],
    ]


def test_a_typical_day_has_the_sessions_that_arrive_in_it():
    """Each night needs 60, and the hours after midnight cost 1. Three such days cost 180, with no session cut."""
    parts = depot([1, 5, 5, 4] * 3, stay("18:00", "06:00", 60))
    results = solve(12, parts, step="6h", periods={"length": "1d", "count": 1})
    assert (results.objectives["cost"], len(results.sessions())) == (pytest.approx(180), 1)
    assert results.charging()["charge"].tolist() == pytest.approx([0, 10])
    assert "goes on at its start: components.depot.sessions" in " ".join(results.summary["warnings"])


def test_hourly_matching():
    """Half of 10 + 10 must be renewable. The sun gives 10 in the first hour, but the second needs 5 of biogas at 4."""
    parts = {
        "grid": market("electricity", 1),
        "site": demand("electricity", 10),
        "pv": {"type": "generator", "carrier": "electricity", "profile": [10, 0], "renewable": True},
        "biogas": {"type": "generator", "carrier": "electricity", "profile": 10, "renewable": True, "cost": 4},
    }
    assert cost(2, parts, renewable_share={"electricity": 0.5}) == 10
    assert cost(2, parts, renewable_share={"electricity": 0.5}, renewable_share_per="1h") == 5 + 20


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_drawn_sessions_agree_with_a_program_written_by_hand(seed):
    random, steps = np.random.default_rng(seed), 8
    arrivals = random.integers(-120, 440, 6)
    departures, prices = arrivals + random.integers(5, 300, 6), random.uniform(-1, 5, steps).round(2)
    shares = np.diff(np.clip(np.arange(steps + 1) * 60, arrivals[:, None], departures[:, None])) / 60
    energies = random.uniform(0, 10, 6) * (departures - arrivals) / 60
    needed = energies * shares.sum(axis=1) * 60 / (departures - arrivals)
    # The columns are each session's charge in each step, and then its shortfall.
    best = linprog(
        np.concatenate([np.tile(prices, 6), np.full(6, 4.0)]),
        np.hstack([np.tile(np.eye(steps), 6), np.zeros((steps, 6))]),
        np.full(steps, 14),
        np.hstack([np.kron(np.eye(6), np.full(steps, 0.9)), np.eye(6)]),
        needed,
        [(0, most) for most in (*(10 * shares.ravel()), *needed)],
    )
    start = np.datetime64("2025-05-01T00:00")
    rows = [stay(str(start + a), str(start + d), float(e)) for a, d, e in zip(arrivals, departures, energies)]
    parts = depot(prices.tolist(), *rows, shared_power=14, lost_load_cost=4, charge={"max": 10, "efficiency": 0.9})
    assert cost(steps, parts, horizon={"start": "2025-05-01", "steps": steps}) == best.fun
