"""Tariffs as they are billed."""

import pytest
from constants import set_constants
from support import battery, cost, demand, market, solve, study, values

import mohub


def dated(start, steps, step, load, more=None, **tariff):
    parts = {"grid": market("electricity", 0, **tariff), "site": demand("electricity", load)} | (more or {})
    results = mohub.run(study(steps, parts, horizon={"start": start, "steps": steps, "step": step}))
    assert results.summary["audit"]["violations"] == []
    return results


def bill(results):
    return {(row.month, row.item): round(row.after, 4) for row in results.bills.itertuples()}


def by_month(*peaks):
    """Daily loads of January, February and March 2025."""
    return [load for peak, days in zip(peaks, (31, 28, 31)) for load in [peak, *[1] * (days - 1)]]


def test_each_demand_charge_has_its_own_hours_and_days():
    """Friday's loads are 9, 2, 5, 3 and Saturday's 1, 1, 7, 1, in steps of 6 h.

    All hours: (9 + 7) × 1. Weekday afternoons: 5 × 10, and nothing on Saturday.
    """
    charges = {
        "all": {"price": 1, "per": "day"},
        "afternoon": {"price": 10, "per": "day", "hours": "12:00-18:00", "days": ["fri"]},
    }
    results = dated("2025-01-03", 8, "6h", [9, 2, 5, 3, 1, 1, 7, 1], demand_charges=charges)
    assert bill(results) == {("2025-01", "peak_all"): 16, ("2025-01", "peak_afternoon"): 50}


def test_demand_charge_is_due_in_its_months_only():
    """Peaks of 10, 4 and 6, at 2 in February and March."""
    results = dated("2025-01-01", 90, "1d", by_month(10, 4, 6), demand_charges={"own": {"price": 2, "months": [2, 3]}})
    assert list(bill(results).values()) == [0, 8, 12]


@pytest.mark.parametrize(
    ("ratchet", "billed"),
    [({}, [10, 8, 8]), ({"look_back": 1}, [10, 8, 6]), ({"earlier_peak": 15, "look_back": 2}, [12, 12, 8])],
)
def test_ratchet_bills_a_share_of_earlier_peaks(ratchet, billed):
    """Peaks of 10, 4 and 6, and a share of 80%.

    January's 10 holds the others at 8. Looking back one month, March sees 0.8 × 4 and pays its own 6: a ratchet
    looks at peaks, not at what was billed. An earlier peak of 15 holds the first two months at 12.
    """
    charge = {"price": 1, "ratchet": {"share": 0.8} | ratchet}
    results = dated("2025-01-01", 90, "1d", by_month(10, 4, 6), demand_charges={"own": charge})
    assert list(bill(results).values()) == billed
    assert results.objectives["cost"] == pytest.approx(sum(billed))


def test_ratchet_of_a_whole_year_sees_the_year_before():
    """The only peak, of 10, is on 31 December. Years repeat, so the 11 months before it pay 5 each: 55 + 10."""
    results = dated(
        "2025-01-01", 365, "1d", [1] * 364 + [10], demand_charges={"own": {"price": 1, "ratchet": {"share": 0.5}}}
    )
    assert results.objectives["cost"] == pytest.approx(65)


def test_rising_tiers_move_energy_to_another_source():
    """240 kWh in a day: 100 at 1, 50 at 1 + 1, and the other 90 from the backup at 3, which beats 1 + 4."""
    tiers = [{"above": 100, "surcharge": 1}, {"above": 150, "surcharge": 4}]
    parts = {
        "grid": market("electricity", 1, tiers=tiers, tiers_per="day"),
        "backup": market("electricity", 3),
        "site": demand("electricity", 10),
    }
    assert cost(2, parts, step="12h") == 100 + 100 + 270


@pytest.mark.parametrize(("other_price", "expected"), [(2.5, 540), (2.1, 504)])
def test_a_discount_needs_the_dearer_tier_filled_first(other_price, expected):
    """240 kWh: 100 at 4 and 140 at 1 cost 540. That beats 2.5 × 240, but not 2.1 × 240 = 504."""
    parts = {
        "grid": market("electricity", 4, max_import=50, tiers=[{"above": 100, "surcharge": -3}], tiers_per="day"),
        "other": market("electricity", other_price),
        "site": demand("electricity", 10),
    }
    assert cost(2, parts, step="12h") == expected


def test_part_of_a_month_gets_its_share_of_a_tier():
    """One day of January has 3100 / 31 = 100 kWh in the first tier, so 140 of its 240 pay the surcharge."""
    results = dated("2025-01-01", 1, "1d", 10, tiers=[{"above": 3100, "surcharge": 1}])
    assert results.objectives["cost"] == pytest.approx(140)


def exporting(sun, **tariff):
    return {
        "grid": market("electricity", 3, export_price=1, max_export=50, max_import=50, **tariff),
        "pv": {"type": "generator", "carrier": "electricity", "profile": [sun, 0]},
        "site": demand("electricity", [0, 10]),
    }


@pytest.mark.parametrize(("sun", "expected"), [(4, 30 - 12), (25, 30 - 30 - 15)])
def test_net_metering_credits_exports_up_to_the_imports(sun, expected):
    """10 kWh are bought at 3. Up to 10 exported earn 3, and the rest 1."""
    assert cost(2, exporting(sun, net_metering=True)) == expected


def test_export_total_caps_what_is_sold():
    """Of 25 kWh, 6 may be sold at 1: 30 − 6."""
    results = solve(2, exporting(25, export_total=6))
    assert values(results, "grid.export") == [6, 0]
    assert results.objectives["cost"] == pytest.approx(24)


@pytest.mark.parametrize(("fee", "expected"), [(0.5, 10 + 0.5), (3, 12)])
def test_standing_charge_ends_when_the_connection_is_given_up(fee, expected):
    """10 kWh cost 10 and the hour's fee, or 12 elsewhere."""
    parts = {
        "grid": market("electricity", 1, max_import=20, fixed_fee=fee * 8760, may_close=True),
        "other": market("electricity", 1.2),
        "site": demand("electricity", 10),
    }
    assert cost(1, parts) == expected


def test_bills_are_shown_before_and_after():
    """Loads of 2 and 10 are levelled to 6 by a store, so the day's demand charge falls from 50 to 30."""
    store = battery(capacity=0, initial_level="cyclic", size={"max": 100, "capital_cost": 1})
    results = dated(
        "2025-01-01", 2, "12h", [2, 10], {"store": store}, demand_charges={"own": {"price": 5, "per": "day"}}
    )
    assert results.bills[["before", "after"]].values.tolist() == [pytest.approx([50, 30])]


def test_first_plan_does_not_chase_a_tier_that_only_wash_trades_reach(monkeypatch):
    """Importing and exporting at once would reach the discount. Curtailing for it costs 20 − 2.5, against 10."""
    set_constants(monkeypatch.setattr, REFINEMENT_ROUNDS=1)
    tariff = {"tiers": [{"above": 15, "surcharge": -0.5}], "tiers_per": "horizon", "max_import": 100}
    parts = {
        "grid": market("electricity", 1, export_price=1, max_export=100, **tariff),
        "site": demand("electricity", 10),
        "pv": {"type": "generator", "carrier": "electricity", "profile": [0, 10]},
    }
    assert cost(2, parts) == 10
