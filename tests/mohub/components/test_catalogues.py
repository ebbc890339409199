"""Catalogues, and limits that sizes share. Prices are for a lifetime of one year, so they are yearly costs."""

import pytest
from investment_hubs import HOURS, built, near, planned, plant
from support import demand, market, solve, study

import mohub

MODELS = {"small": {"size": 2, "price": 50}, "large": {"size": 5, "price": 110}}


def choice(load, **keys):
    unit = {"type": "generator", "carrier": "electricity", "profile": 1, "size": {"lifetime": 1}}
    results = planned({"site": demand("electricity", load), "set": unit | {"catalogue": {"models": MODELS} | keys}})
    return {name.removeprefix("set "): size for (_, _, name), size in built(results).items()}, near(
        results.objectives["cost"] * HOURS
    )


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ({"large": 5, "small": 2}, 160 + 200)),
        ({"count": 2}, ({"large": 5, "small": 4}, 210)),
        ({"count": 2, "at_most": 1}, ({"large": 10}, 220)),
        ({"count": 2, "units": 1}, ({"large": 5}, 110 + 400)),
    ],
)
def test_models_are_chosen_whole(keys, expected):
    """9 kW are needed, and the grid asks 100 for each. Models have 2 kW for 50, or 5 kW for 110."""
    assert choice(9, **keys) == expected


def test_each_model_has_its_own_efficiency():
    """For 10 kWh of heat from gas at 1, 50% costs 20 + 1 and 100% costs 10 + 8. So the dearer model wins."""
    models = {
        "old": {"size": 10, "price": HOURS, "outputs.heat.efficiency": 0.5},
        "new": {"size": 10, "price": 8 * HOURS, "outputs": {"heat": {"efficiency": 1}}},
    }
    unit = {"type": "converter", "input": "gas", "size": {"lifetime": 1}, "catalogue": {"models": models}}
    parts = {"gas": market("gas", 1), "heating": demand("heat", 10, lost_load_cost=9), "boiler": unit}
    assert solve(1, parts, discount_rate=0).objectives["cost"] == near(18)


def engines(folder, text):
    (folder / "engines.csv").write_text(text, "utf-8")
    unit = {"type": "chp", "fuel": "gas", "size": {"lifetime": 1}, "catalogue": {"file": str(folder / "engines.csv")}}
    parts = {"gas": market("gas", 1), "grid": market("electricity", 5), "site": demand("electricity", 4), "chp": unit}
    return study(1, parts, discount_rate=0, surplus=["heat"])


TABLE = """Model;Price;fuel_use.power;Zones
A;8760;2,5;[[[1, 0], [1, 1], [4, 4], [4, 0]]]
B;8760;2,0;[[[5, 0], [5, 5], [8, 8], [8, 0]]]
"""


def test_models_come_from_a_table_with_their_zones(tmp_path):
    """B burns less, but cannot run as low as the 4 kW that are needed. A costs 4 × 2.5 + 1, against the grid's 20."""
    results = mohub.run(engines(tmp_path, TABLE))
    assert (built(results), results.objectives["cost"]) == ({(None, None, "chp A"): 4}, near(11))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("B;8760", "B;ask", r"engines.csv:3: .*Price"), ("B;", "A;", "engines.csv:3: .*name of its own")],
)
def test_mistake_in_a_table_names_its_row(tmp_path, old, new, message):
    with pytest.raises(mohub.StudyError, match=message):
        mohub.check(engines(tmp_path, TABLE.replace(old, new)))


@pytest.mark.parametrize(
    ("limit", "expected"),
    [({"of": {"a": 2, "b": 1}, "max": 6}, {"a": 1, "b": 4}), ({"of": ["a", "b"], "at_most": 1}, {"a": 4})],
)
def test_options_share_a_limit(limit, expected):
    """A kW of a saves 90 and one of b 70, and each can have 4.

    On an area of 6, a saves 45 for each unit of it, so b comes first and leaves room for 1 kW. Alone, a is better.
    """
    options = {"a": plant(max=4, capital_cost=10, lifetime=1), "b": plant(max=4, capital_cost=30, lifetime=1)}
    results = planned({"site": demand("electricity", 9)} | options, shared_limits={"roof": limit})
    assert {name: size for (_, _, name), size in built(results).items()} == expected
