"""The case against the baseline. Unless a test says otherwise, the grid costs 100 a year and nothing is discounted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from investment_hubs import HOURS, built, case_of, grid, near, planned, plant
from support import demand, market, study

import mohub


def test_figures_of_a_plain_investment():
    """150 now saves 100 in each of two years, at 10%.

    NPV = 100 / 1.1 + 100 / 1.21 − 150 = 23.554. The IRR solves 150 x² = 100 x + 100: x = 1.21525. Payback takes 1.5
    years, and discounted 1 + 59.09 / 82.64. Two tonnes a year are 3.471 when discounted, so each saves 6.786.
    """
    case = case_of(
        {"grid": grid(100, 2000), "pv": plant(capital_cost=150, lifetime=2)}, discount_rate=0.1, economics={"years": 2}
    )
    assert case["cash_flows"] == near([-150, 100, 100])
    figures = [case[name] for name in ("investment", "npv", "irr", "payback", "discounted_payback", "cost_per_tonne")]
    assert figures == near([150, 23.5537, 0.21525, 1.5, 1.715, -6.78571])


def test_cash_flows_have_replacements_and_what_is_left():
    """120 lasts two years of five. It is bought again in years 2 and 4, and half of the last is left."""
    case = case_of({"pv": plant(capital_cost=120, lifetime=2)}, economics={"years": 5})
    assert case["cash_flows"] == near([-120, 100, -20, 100, -20, 160])
    assert (case["investment"], case["npv"]) == near((120, 200))


@pytest.mark.parametrize("grant", ["25%", 100])
def test_grant_is_given_once(grant):
    """400 for five years of 100, twice over, less one grant of 100: 1000 − 800 + 100."""
    case = case_of({"pv": plant(capital_cost=400, lifetime=5, grant=grant)}, economics={"years": 10})
    assert (case["investment"], case["npv"], case["cash_flows"][5]) == near((300, 300, -300))


def test_escalation_counts_as_the_constant_price_of_the_same_worth():
    """100 rises to 110 and 121, whose mean is 115.5. So 220 for two years pays, which it would not at 100."""
    results = planned(
        {"pv": plant(capital_cost=220, lifetime=2)}, economics={"years": 2, "escalation": {"grid.price": 0.1}}
    )
    case = results.summary["economics"]
    assert (case["cash_flows"], case["baseline"]["cost"], case["npv"]) == (
        near([-220, 110, 121]),
        near([115.5] * 2),
        near(11),
    )


@pytest.mark.parametrize(("may_close", "npv"), [(True, 20 * 20), (False, 0)])
def test_upkeep_of_existing_plant_ends_when_it_is_closed(may_close, npv):
    """The old plant costs 60 to run and 30 to keep. The new one costs 70, so it pays only if the old one can go."""
    old = {"type": "generator", "carrier": "electricity", "profile": 1, "capacity": 1, "cost": 60 / HOURS}
    old["existing"] = {"upkeep": 30, "may_close": may_close}
    results = planned({"old": old, "new": plant(capital_cost=1400, lifetime=20)})
    assert results.summary["economics"]["npv"] == near(npv)
    assert built(results) == ({(None, None, "old"): "close", (None, None, "new"): 1} if may_close else {})


def test_baseline_can_pay_for_a_like_for_like_replacement():
    """Without a grid, the baseline buys the old kind for 40 a year. The new one costs 25: 20 × 15."""
    parts = {"grid": grid(max_import=0), "old": plant(capital_cost=200, upkeep=30), "new": plant(capital_cost=500)}
    case = case_of(parts, economics={"baseline": {"components.old.size.chosen": 1}})
    assert (case["npv"], case["cash_flows"][:2], case["payback"]) == (near(300), near([-300, 30]), near(10))


def test_without_a_baseline_there_is_no_npv():
    results = planned({"grid": grid(max_import=0), "new": plant(capital_cost=500)})
    assert results.summary["economics"]["npv"] is None
    assert any("There is no baseline" in warning for warning in results.summary["warnings"])


def test_baseline_that_sheds_load_says_so():
    case = case_of({"grid": grid(max_import=0.5), "site": demand("electricity", 1, lost_load_cost=1), "pv": plant()})
    assert "4,380 kWh a year unserved" in case["note"]


def test_investment_is_a_limit_and_an_objective():
    """Each 1000 invested saves 100 − 50 a year, for 20 years."""
    parts = {"pv": plant(capital_cost=1000)}
    assert case_of(parts, limits={"investment": 400})["npv"] == near(400)
    points = case_of(parts, objectives=["cost", "investment"], front={"points": 3})["points"]
    assert sorted((round(own["investment"]), round(own["npv"])) for own in points) == [(0, 0), (500, 500), (1000, 1000)]


def test_each_measure_is_set_against_the_design_without_it():
    """a gives 0.6 kW for 20 a year each, and b the other 0.4 for 50: 0.6 × 80 × 20 and 0.4 × 50 × 20."""
    parts = {"grid": grid(100, 1000), "a": plant(max=0.6, capital_cost=400), "b": plant(capital_cost=1000)}
    found = case_of(parts, economics={"measures": True})["measures"]
    figures = {own["name"]: [own["investment"], own["npv"], own["annual_emissions_avoided"]] for own in found}
    assert figures == {"a": near([240, 960, 600]), "b": near([400, 400, 400])}


def test_case_of_typical_days_is_worked_out_on_all_days():
    """Loads are 1, 2 and 3 kW. The typical day has 2, which is built, for nothing. All days use 5 of those 6."""
    parts = {"grid": grid(), "site": demand("electricity", [1, 2, 3]), "pv": plant(max=2)}
    results = mohub.run(study(3, parts, step="1d", discount_rate=0, periods={"length": "1d", "count": 1}))
    case = results.summary["economics"]
    assert (case["basis"], case["npv"], case["points"][0]["npv"]) == ("whole year", near(20 * 500 / 3), near(20 * 200))


def test_the_whole_year_keeps_a_design_variable_of_the_users_own():
    """Loads are 1, 2 and 6 kW, and a kW of supply costs a tenth of what it saves on one day.

    The size follows the typical day. On all days a larger one would pay, but the grid must give the rest.
    """
    price = 100 / HOURS

    def supply(model):
        owner = model.owner("dynamo")
        area = model.variable(owner, "area", upper=10, stage="design", unit="power")
        power = model.variable(owner, "power", upper=10)
        model.require(owner, "within_area", power - area <= 0)
        model.supply(owner, "power", "electricity", power, most=10)
        model.book(owner, "cost", "rent", area * (2.4 * price))

    parts = {"grid": grid(), "site": demand("electricity", [1, 2, 6]), "pv": plant(capital_cost=1e6)}
    results = mohub.run(
        study(3, parts, step="1d", discount_rate=0, periods={"length": "1d", "count": 1}), extend=supply
    )
    area, case = float(results.plan()["dynamo.area"]), results.summary["economics"]
    cost = price * (2.4 * area + 24 * np.maximum(np.array([1, 2, 6]) - area, 0).sum())
    assert area < 4 and case["basis"] == "whole year"
    assert case["plan"]["cost"][0] == near(cost * HOURS / 72)


@settings(max_examples=6)
@given(
    rate=st.sampled_from([0, 0.03, 0.12]),
    years=st.integers(1, 30),
    lifetime=st.sampled_from([0.7, 4, 7.5, 20, 45]),
    grant=st.sampled_from([0, "30%"]),
    own_rate=st.sampled_from([None, 0.08]),
    rise=st.sampled_from([0, -0.02, 0.05]),
    later=st.sampled_from([None, 3, 11]),
)
def test_npv_of_the_cash_flows_is_that_of_the_objective(rate, years, lifetime, grant, own_rate, rise, later):
    size = {"capital_cost": 30 * lifetime**0.7, "fixed_cost": 5, "upkeep": 2, "lifetime": lifetime, "grant": grant}
    keys = {"discount_rate": rate, "economics": {"years": years, "escalation": {"grid": rise}}}
    if later:
        keys["pathway"] = {"years": [2030, 2030 + later], "until": 2029 + later + years}
    results = planned({"pv": plant(discount_rate=own_rate, **size)}, **keys)
    case = results.summary["economics"]
    ahead = np.arange(len(case["cash_flows"]))
    factors = (1.0 + rate) ** -ahead
    cost = results.objectives["cost"] * (1 if later else HOURS * factors[1:].sum())
    from_objective = (100 * (1 + rise) ** ahead * factors)[1:].sum() - cost
    assert case["investment"] > 0
    assert (factors @ case["cash_flows"], case["npv"]) == near((from_objective, from_objective))


def test_study_without_a_size_has_no_case():
    results = mohub.run(study(1, {"grid": market("electricity", 2), "site": demand("electricity", 1)}))
    assert "economics" not in results.summary
