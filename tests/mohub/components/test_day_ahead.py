"""Bids, imbalances and price bands."""

import numpy as np
import pytest
from support import cost, demand, market, study

import mohub


def on_scenarios(folder, components, **columns):
    """One step, with equally likely values of some series."""
    count = len(next(iter(columns.values())))
    rows = [f"{n},{1 / count},1,{','.join(str(own[n]) for own in columns.values())}" for n in range(count)]
    (folder / "scenarios.csv").write_text("\n".join([f"scenario,probability,step,{','.join(columns)}", *rows]))
    keys = {"series": {name: [np.mean(own)] for name, own in columns.items()}}
    results = mohub.run(
        study(1, components, uncertainty={"scenarios": {"file": str(folder / "scenarios.csv")}}, **keys)
    )
    assert results.summary["audit"]["violations"] == []
    return results


def site(load=10, **keys):
    grid = market("electricity", "price", export_price="price", max_import=20, max_export=20, day_ahead=True) | keys
    unit = {"type": "generator", "carrier": "electricity", "profile": 15, "cost": 3}
    return {"grid": grid, "site": demand("electricity", load), "engine": unit}


def test_bids_follow_the_price(tmp_path):
    """The engine costs 3. At 1 the site buys 10, and at 7 it runs flat out and sells 5: (10 + 45 − 35) / 2."""
    results = on_scenarios(tmp_path, site(bids={}), price=[1, 7])
    assert results.objectives["cost"] == pytest.approx(10)
    assert results.bids()[["price_above", "price_up_to", "quantity"]].values.tolist() == [
        [-np.inf, 4, 10],
        [4, np.inf, -5],
    ]
    orders = results.decisions()[["decision", "value", "price"]].values.tolist()
    assert orders == [["buy if the price is at most", 10, 4], ["sell if the price is above", 5, 4]]


def test_a_curve_cannot_rise_with_the_price(tmp_path):
    """The site would buy 4 at 1 and 12 at 2. As both must be 4, the engine gives 8 at 3: (4 + 8 + 24) / 2."""
    results = on_scenarios(tmp_path, site("load", bids={}), price=[1, 2], load=[4, 12])
    assert (results.objectives["cost"], results.bids()["quantity"].tolist()) == (pytest.approx(18), [4])


def test_stored_bids_clear_at_other_prices(tmp_path):
    """The curve buys 10 up to 2.5, and sells 5 above, also in ranges that no scenario reached."""
    results = on_scenarios(tmp_path, site(bids={"prices": [0, 2, 2.5, 9]}), price=[1, 2.2, 7])
    (tmp_path / "other.csv").write_text("scenario,probability,step,price\n1,.4,1,-1\n2,.3,1,2.6\n3,.3,1,10")
    other = {"uncertainty.scenarios.file": str(tmp_path / "other.csv")}
    assert mohub.evaluate(results, changes=other, worth=False).outcomes["cost"].tolist() == pytest.approx([-10, 32, -5])


@pytest.mark.parametrize(
    ("imbalance", "bought", "expected"),
    [
        ({"buy_price": 5, "sell_price": 1}, 14, 28 - 4),
        ({"buy_price": 2.5, "sell_price": 0}, 6, 12 + 10),
        ({"surcharge": 9, "buy_price": -6.5}, 6, 22),
    ],
)
def test_imbalances_have_their_own_prices(tmp_path, imbalance, bought, expected):
    """The load is 6 or 14, at 2 ahead. Being 8 long half of the time returns 4, and being short costs 4 × 2.5."""
    parts = {
        "grid": market("electricity", 2, max_import=20, day_ahead=True, imbalance=imbalance),
        "site": demand("electricity", "load"),
    }
    results = on_scenarios(tmp_path, parts, load=[6, 14])
    assert results.objectives["cost"] == pytest.approx(expected)
    assert results.plan()["grid.import"].values.ravel().tolist() == pytest.approx([6, 14]), "The meter has the load."
    assert results.decisions()[["decision", "value", "unit", "price"]].values.tolist() == [["buy", bought, "kW", 2]]


@pytest.mark.parametrize("risk", [{"band": [1, 0.5, 3]}, {"deviation": [0.5, 0.25, 1.5]}])
def test_a_price_band_differs_by_hour(risk):
    """10, 40 and 5 kW at 2 risk 10, 20 and 15. The worst hour and a half add 20 + 7.5."""
    parts = {
        "grid": market("electricity", 2, price_risk=risk | {"budget": 1.5}),
        "site": demand("electricity", [10, 40, 5]),
    }
    assert cost(3, parts) == 110 + 27.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bids": {}, "day_ahead": False}, "bids needs 'day_ahead: true'"),
        ({"imbalance": {}, "max_import": None}, "imbalance needs a finite 'max_import'"),
        ({"bids": {"prices": [3, 1]}}, "prices must rise"),
        ({"price_risk": {"budget": 1}}, "needs either 'deviation' or 'band'"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(mohub.StudyError, match=message):
        study(1, site(**keys), series={"price": [1]})
