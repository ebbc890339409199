"""A hub whose investment case can be worked out by hand.

It needs 1 kW all the time. Its horizon is one hour, and its prices are written for a kW through a whole year.
"""

import pytest
from support import demand, market, solve, study

HOURS = 8760
ONLY_THE_CASE = {"measures": False, "regret": False}


def grid(yearly_price=100, yearly_kg=0, **more):
    return market("electricity", yearly_price / HOURS, emissions={"co2": yearly_kg / HOURS}, **more)


def plant(**size):
    """It gives 1 kW for each kW that is built."""
    return {"type": "generator", "carrier": "electricity", "profile": 1, "size": {"max": 1} | size}


def _keys(components, more):
    parts = {"grid": grid(), "site": demand("electricity", 1)} | components
    return parts, {"discount_rate": 0, "objectives": ["cost"]} | more | {
        "economics": ONLY_THE_CASE | more.get("economics", {})
    }


def site(components, **more):
    parts, keys = _keys(components, more)
    return study(1, parts, **keys)


def planned(components, **more):
    parts, keys = _keys(components, more)
    return solve(1, parts, **keys)


def case_of(components, **more):
    return planned(components, **more).summary["economics"]


def built(results, point=None):
    """(year, future, component) → what is built, or "close"."""
    rows = results.builds(point).itertuples()
    return {(r.year, r.future, r.component): round(r.amount, 4) if r.action == "build" else r.action for r in rows}


def near(value):
    return pytest.approx(value, rel=1e-5, abs=1e-4)


def yearly(**values):
    """`y2026=100` is 100 for a kW through the year 2026."""
    return {int(year[1:]): value / HOURS for year, value in values.items()}
