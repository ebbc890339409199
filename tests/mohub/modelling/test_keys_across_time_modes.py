"""Every key that joins steps, in every time mode. The audit checks each plan on the real calendar."""

import pytest
import surface
from hypothesis import given, settings
from hypothesis import strategies as st
from joining_keys import JOINING, OTHER_SECTIONS, WITHIN_A_STEP, drawn, over_years_and_futures

import mohub

# The longest, and those whose request to the time modes another key makes too.
SLOW = ("modes", "start limits", "old and new", "sized store", "export total", "output total", "running hours")
SLOW += ("chargers", "reserve of vehicles", "hourly matching", "daily total")


def solved(study, **mode):
    results = mohub.run(study.with_values(mode))
    assert results.summary["audit"]["violations"] == []
    return results


def cost_of(results):
    return pytest.approx(results.objectives["cost"], rel=2e-6)


def check_periods(study, joining, plain, length, count=None):
    try:
        results = solved(study, periods={"length": length, "count": count})
    except mohub.InfeasibleError as error:
        # A typical day that stands for another can repeat a trip.
        assert count and "do not have these windows where the real calendar does: components.lot" in str(error)
        return
    warnings, rules = " ".join(results.summary["warnings"]), {each.in_periods for each in joining}
    approximate = rules - {"exact", "restricted"}
    assert all(key in warnings for key in approximate)
    if "approximated" in results.summary:
        assert approximate or "do not have these windows" in warnings
    if count is None and not approximate:
        if rules == {"exact"} or length == "72h":
            assert results.objectives["cost"] == cost_of(plain)
        assert results.objectives["cost"] >= plain.objectives["cost"] - 2e-6 * abs(plain.objectives["cost"])


def check_rolling(study, plain, window, look_ahead):
    try:
        results = solved(study, rolling={"window": window, "look_ahead": look_ahead})
    except mohub.InfeasibleError as error:
        # A ramp or a minimum time can trap a window that sees nothing ahead. Sums and levels must not.
        assert look_ahead == "0h" and "look-ahead" in str(error) and "cannot keep its" not in str(error)
        return
    assert results.objectives["cost"] >= plain.objectives["cost"] - 2e-6 * abs(plain.objectives["cost"])
    if look_ahead == "72h":
        assert results.objectives["cost"] == cost_of(plain)


def check_every_mode(seed, names, scenarios):
    study, joining = drawn(seed, names, scenarios), [JOINING[name] for name in names]
    plain = solved(study)
    for length, count in (("72h", None), ("24h", None), ("24h", 2)):
        check_periods(study, joining, plain, length, count)
    if all(each.rolls for each in joining):
        check_rolling(study, plain, "30h", "72h")
        check_rolling(study, plain, "24h", "12h" if seed % 2 else "0h")
    return study, joining, plain


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in JOINING],
)
def test_key_in_every_time_mode(name):
    check_every_mode(list(JOINING).index(name), [name], scenarios=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", JOINING)
def test_key_with_scenarios_in_every_time_mode(name):
    check_every_mode(100 + list(JOINING).index(name), [name], scenarios=True)


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "tiers")) for n in JOINING])
def test_key_over_years_and_futures(name):
    """With nothing to decide ahead, a pathway adds up its cases: 3 + 0.4 × 2 years at no carbon price, and 1.2 at 5."""
    number = list(JOINING).index(name)
    mode = {"periods": {"length": "24h"}} if number % 2 else {}
    study = drawn(number, [name], scenarios=number % 3 == 0).with_values(
        mode | {"discount_rate": 0, "economics": {"measures": False, "regret": False}}
    )
    parts = [solved(study.with_values({"pollutants.co2.price": price})).objectives["cost"] for price in (0, 5)]
    apart = (3.8 * parts[0] + 1.2 * parts[1]) * 8760 / 72
    joined = solved(over_years_and_futures(study)).objectives["cost"]
    assert joined == pytest.approx(apart, rel=2e-6) if JOINING[name].rolls else joined >= apart - 2e-6 * abs(apart)


def together():
    """Sets of keys that do not overwrite each other's components."""
    groups = [
        ["import total", "peak", "price risk", "outage", "demand charges", "tiers", "bills under way"],
        ["generator total", "renewable share", "shifting", "net metering", "export total", "hourly matching"],
        ["store", "seasonal store", "final level", "sized store"],
        ["trips", "long trip", "visits", "long visit", "overnight visit", "sessions", "chargers"],
        ["output total", "running hours", "min up", "min down", "switching costs", "starts", "ramps", "modes"],
    ]
    return (
        st.tuples(*(st.sampled_from([*group, None]) for group in groups)).map(lambda s: [n for n in s if n]).filter(len)
    )


@pytest.mark.slow
@settings(max_examples=2)
@given(st.integers(0, 10_000), together())
def test_keys_together_and_with_scenarios(seed, names):
    check_every_mode(seed, names, scenarios=True)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 10_000), together(), st.booleans())
def test_many_keys_together(seed, names, scenarios):
    study, joining, plain = check_every_mode(seed, names, scenarios)
    check_periods(study, joining, plain, "12h")
    check_periods(study, joining, plain, "18h", 2)


def unplaced(keys):
    known = {word.rpartition(".")[2] for each in JOINING.values() for word in each.keys.split()}
    known |= set(WITHIN_A_STEP.split())
    rules = [key for key in keys if "=" not in key and key.split(".")[0] not in OTHER_SECTIONS.split()]
    return [key for key in rules if key.rpartition(".")[2] not in known]


def test_every_key_is_crossed_with_the_time_modes_or_known_to_join_no_steps():
    assert unplaced(["storage.cycles_per_day"]), "The check must notice a new key."
    assert not unplaced(surface.study_keys()), "Add each to JOINING, or to WITHIN_A_STEP, in joining_keys.py."
