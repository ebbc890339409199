"""Backtests. Days have four steps of 6 h, unless a test says otherwise."""

import json
import os
import signal

import numpy as np
import pandas as pd
import pytest
from support import battery, boiler, command, command_json, demand, market

import mohub
from mohub.analysis.backtesting import running
from mohub.analysis.backtesting.comparing import _estimate
from mohub.analysis.backtesting.knowledge import _updated

STRATEGIES = ("realised", "forecast_only", "perfect_foresight")


def recorded(components, happened, expected, kind="forecasts", step="6h", start="2025-01-01", zone=None, **more):
    """A study of one day, with records from `start` on."""

    def series(values):
        return pd.Series(np.ravel(values) * 1.0, pd.date_range(start, periods=np.size(values), freq=step, tz=zone))

    records = {
        name: series(own) if kind == "forecasts" else series(happened[name]) - series(own)
        for name, own in expected.items()
    }
    keys = {
        "horizon": {
            "start": start,
            "end": str(pd.Timestamp(start) + pd.Timedelta("1D")),
            "step": step,
            "timezone": zone,
        },
        "series": {name: series(values) for name, values in happened.items()},
        "carriers": {"electricity": {}, "gas": {}, "heat": {"surplus": "allowed"}},
        "components": components,
        "uncertainty": {"history": {kind: records}} if records else None,
        "solver": {"gap": 1e-7, "workers": 1},
    }
    return mohub.Study.from_dict(keys).with_values(more)


def costs(found, names=STRATEGIES):
    assert found.summary["audit"]["violations"] == []
    return [found.summary[name]["cost"] for name in names]


def buyer(**keys):
    grid = market("electricity", 2, max_import=50, day_ahead=True, imbalance={"buy_price": 5, "sell_price": 1}) | keys
    return {"grid": grid, "site": demand("electricity", "load")}


def by_day(*values):
    return np.repeat(values, 4)


@pytest.mark.parametrize("kind", ["forecasts", "errors"])
def test_three_ways_of_planning(kind):
    """The forecast is 10, and past errors are ±4. Being short is dearer, so scenarios buy 14. Then 13 and 8 are needed.

    Scenarios pay 28 − 1 and 28 − 6, the forecast 20 + 15 and 20 − 2, and perfect foresight 26 and 16, each for 24 h.
    """
    hub = recorded(buyer(), {"load": by_day(14, 6, 13, 8)}, {"load": by_day(10, 10, 10, 10)}, kind)
    found = mohub.backtest(hub, "2025-01-03", "2025-01-04")
    assert (found.summary["days"], costs(found)) == (2, pytest.approx([24 * 49, 24 * 53, 24 * 42]))
    assert found.summary["value_of_stochastic_solution"]["cost"]["value"] == pytest.approx(24 * 4)
    assert found.days.query("strategy == 'realised'")["scenarios"].tolist() == [2, 3]


def test_a_lead_keeps_the_day_before_out_of_the_scenarios():
    hub = recorded(buyer(), {"load": by_day(6, 14, 13)}, {"load": by_day(10, 10, 10)})
    found = mohub.backtest(hub, "2025-01-03", "2025-01-03", lead="12h")
    assert found.results["realised"].decisions()["value"].tolist() == pytest.approx([6] * 4)


def test_a_series_drawn_from_its_own_past_is_not_known_ahead():
    """After days of 6 and 14, the forecast is 10. Then 13 is needed."""
    hub = recorded(buyer(), {"load": by_day(6, 14, 13)}, {}, **{"uncertainty.history.series": ["load"]})
    assert costs(mohub.backtest(hub, "2025-01-03", "2025-01-03")) == pytest.approx([24 * 27, 24 * 35, 24 * 26])
    with pytest.raises(mohub.StudyError, match="holds no earlier day like 2025-01-01"):
        mohub.backtest(hub, "2025-01-01", "2025-01-03")


def works(seed, days, steps=4, perfect=False):
    """A hub with all kinds of state and of decisions, and what is expected and happens there."""
    random = np.random.default_rng(seed)
    expected = {
        name: random.uniform(*span, days * steps)
        for name, span in {"price": (1, 4), "load": (8, 20), "heat": (0, 12)}.items()
    }
    happened = {name: own * (1 if perfect else random.uniform(0.6, 1.4, own.shape)) for name, own in expected.items()}
    tariff = {
        "price": "price",
        "bids": {"segments": 2},
        "imbalance": {"surcharge": 1},
        "demand_charges": {"all": {"price": 90}},
    }
    parts = buyer(**tariff) | {
        "gas": market("gas", 1.5),
        "district": market("heat", 4),
        "heating": demand("heat", "heat"),
        "boiler": boiler({"min_up": "12h", "start_cost": 9}, min=5, max=20),
        "store": battery(initial_level=20, charge={"max": 5, "efficiency": 0.9}, discharge={"max": 5}),
    }
    return parts, happened, expected


@pytest.mark.parametrize("more", [{}, pytest.param({"rolling.look_ahead": "12h"}, marks=pytest.mark.slow)])
def test_decisions_do_not_change_with_what_happens_after_them(more):
    parts, happened, expected = works(0, 6)

    def decided(since):
        changed = {name: np.where(np.arange(24) < since, own, own[::-1] + 3) for name, own in happened.items()}
        found = mohub.backtest(recorded(parts, changed, expected, **more), "2025-01-04", "2025-01-05")
        return [found.results[name].plan()[["grid.bid_quantity", "grid.bid_price", "boiler.on"]] for name in STRATEGIES]

    same, from_first, from_second = decided(24), decided(12), decided(16)
    for strategy in (0, 1):
        assert from_second[strategy].equals(same[strategy])
        assert from_first[strategy].isel(time=slice(4)).equals(same[strategy].isel(time=slice(4)))
    assert not from_first[0].equals(same[0]), "The second day learns from the first."
    assert not from_second[2].equals(same[2]), "Perfect foresight does see it."


def test_with_perfect_forecasts_the_costs_agree():
    found = mohub.backtest(recorded(*works(1, 4, perfect=True)), "2025-01-03", "2025-01-04", step_by_step=True)
    assert costs(found, (*STRATEGIES, "step_by_step")) == pytest.approx(
        [found.summary["realised"]["cost"]] * 4, rel=1e-6
    )


def test_step_by_step_does_not_see_the_rest_of_the_day():
    """The last step turns out to cost 9. Seeing that, the store buys its 60 kWh at 1.1; unwarned, it expects 1."""
    parts = {"grid": market("electricity", "price"), "site": demand("electricity", [0, 0, 0, 10]), "store": battery()}
    usual = [1.1, 1.2, 1.2, 1]
    hub = recorded(parts, {"price": [usual, [1.1, 1.2, 1.2, 9]]}, {"price": [usual] * 2})
    found = mohub.backtest(hub, "2025-01-02", "2025-01-02", step_by_step=True)
    assert costs(found, ("realised", "step_by_step")) == pytest.approx([66, 540])
    assert found.summary["cost_of_not_seeing_ahead"]["cost"] == {"value": pytest.approx(474), "interval": None}


def test_the_present_error_carries_over_as_it_did_in_the_draws():
    """Errors that lasted all day are expected to last, and those that alternated tell nothing."""
    lasting, alternating = np.array([[1, 1, 1], [-1, -1, -1]]), np.array([[1, -1, 1], [-1, 1, -1]])
    assert _updated(lasting, np.array([3, 5, 7]), 2).tolist() == [[3, 3, 3], [3, 5, 5]]
    assert _updated(alternating, np.array([3, 5, 7]), 2).tolist() == [[3, 0, 0], [3, 5, 0]]


def test_the_interval_is_students_and_widens_for_days_that_persist():
    """1, 3, 1, 3 have a standard deviation of 1.155, so their total of 8 is within 4 × 3.182 × 1.155 / 2."""
    assert _estimate(np.array([1.0, 3, 1, 3]))["interval"] == pytest.approx([8 - 7.35, 8 + 7.35], abs=0.01)
    assert _estimate(np.array([1.0, 1, 3, 3]))["interval"][1] > 16


def test_the_state_and_the_bill_are_handed_on():
    """The boiler starts for the first day's last step, and burns 5 through the next 12 h: 3 × 30.

    The peak of 20 is billed once, for the 2 of January's 31 days, on the day that sets it.
    """
    parts = {
        "grid": market("electricity", 0, demand_charges={"all": {"price": 31}}),
        "site": demand("electricity", "load"),
        "gas": market("gas", 1),
        "heating": demand("heat", "heat"),
        "boiler": boiler({"min_up": "18h"}, min=5, max=20),
    }
    found = mohub.backtest(
        recorded(parts, {"load": by_day(20, 15), "heat": [0, 0, 0, 5, 0, 0, 0, 0]}, {}), "2025-01-01", "2025-01-02"
    )
    assert found.days.query("strategy == 'realised'")["cost"].tolist() == pytest.approx([40 + 30, 60])


@pytest.mark.parametrize("step_by_step", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_day_without_a_settlement_is_reported(step_by_step):
    """Without imbalances, 10 kW that were bought cannot serve 12. The other two days cost 480 each."""
    hub = recorded(buyer(imbalance=None), {"load": by_day(10, 10, 10, 12)}, {"load": by_day(10, 10, 10, 10)})
    found = mohub.backtest(hub, "2025-01-02", "2025-01-04", step_by_step=step_by_step)
    summary = found.summary
    assert (summary["days"], summary["days_compared"], costs(found)) == (3, 2, pytest.approx([960] * 3))
    assert [summary[name]["infeasible_days"] for name in STRATEGIES] == [["2025-01-04"], ["2025-01-04"], []]
    assert "no feasible settlement on 2025-01-04" in summary["warnings"][0]
    notes = found.days.query("status == 'infeasible'")["note"]
    assert notes.tolist() == ["electricity is short by 2 kW from 2025-01-04 00:00 to 2025-01-05 00:00."] * (
        2 + step_by_step
    )


@pytest.mark.parametrize(
    ("start", "day", "hours"), [("2025-03-28", "2025-03-30", 23), ("2025-10-24", "2025-10-26", 25)]
)
def test_a_day_with_a_clock_change(start, day, hours):
    """A daily list follows the clock: 10 kW cost 1, but 3 at 02:00, which such a day has never or twice."""
    parts = buyer(price=[1, 1, 3] + [1] * 21, imbalance={"surcharge": 1})
    hub = recorded(parts, {"load": [10] * 80}, {"load": [9] * 80}, step="1h", start=start, zone="Europe/Berlin")
    found = mohub.backtest(hub, day, day)
    assert costs(found)[::2] == pytest.approx([10 * (hours + 2 * (hours - 23))] * 2)
    assert len(found.results["realised"].decisions()) == hours


def test_limits_and_totals_of_the_study_hold_for_each_day():
    """Of 240 kWh a day, at most 100 may come at 1 and 60 at 2, which emit. The rest costs 3."""
    parts = {
        "cheap": market("electricity", 1, total=100, emissions={"co2": 1}),
        "middle": market("electricity", 2, emissions={"co2": 1}),
        "clean": market("electricity", 3),
        "site": demand("electricity", "load"),
    }
    hub = recorded(parts, {"load": by_day(10, 10)}, {}, limits={"emissions": 160})
    assert mohub.backtest(hub, "2025-01-01", "2025-01-02").days["cost"].tolist() == pytest.approx([100 + 120 + 240] * 6)


def test_a_days_total_is_whole_across_a_clock_change():
    """100 kWh a day come at 1, also on the day of 23 h and the one after it. The rest of 10 kW costs 3."""
    parts = {
        "cheap": market("electricity", 1, total=100),
        "dear": market("electricity", 3),
        "site": demand("electricity", "load"),
    }
    hub = recorded(parts, {"load": [10] * 80}, {}, step="1h", start="2025-03-29", zone="Europe/Berlin")
    found = mohub.backtest(hub, "2025-03-30", "2025-03-31")
    assert (costs(found)[0], found.days["cost"][0]) == pytest.approx((200 + 3 * 270, 100 + 3 * 130))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "point"), [({"objectives": ["cost", "emissions"], "front.points": 3}, 2), ({"objectives": ["cvar"]}, None)]
)
def test_fronts_and_risk_set_the_weights(keys, point):
    parts, happened, expected = works(2, 5)
    parts["gas"]["emissions"] = {"co2": 1}
    found = mohub.backtest(
        recorded(parts, happened, expected, **keys), "2025-01-04", "2025-01-05", point=point, step_by_step=True
    )
    assert found.summary["audit"] == {"passed": True, "violations": [], "strategies": list(found.results)}
    assert found.summary["realised"]["emissions"] == 0 if point else found.summary["weights"] == {"cvar": 1}


def test_a_stopped_backtest_goes_on(tmp_path):
    hub, tasks = recorded(buyer(), {"load": by_day(14, 6, 13, 8)}, {"load": by_day(10, 10, 10, 10)}), []

    def stop_on_the_second_day(update):
        if update.task.startswith("2025-01-04") and update.progress is None:
            os.kill(os.getpid(), signal.SIGINT)

    stopped = mohub.backtest(hub, "2025-01-03", "2025-01-04", out=tmp_path / "out", progress=stop_on_the_second_day)
    assert (stopped.summary["status"], stopped.summary["days"]) == ("interrupted", 1)
    found = mohub.backtest(
        hub, "2025-01-03", "2025-01-04", out=tmp_path / "out", progress=lambda u: tasks.append(u.task)
    )
    assert costs(found) == pytest.approx([24 * 49, 24 * 53, 24 * 42]) and "2025-01-03" not in " ".join(tasks)
    assert json.loads((tmp_path / "out/summary.json").read_text()) == found.summary
    assert not list((tmp_path / "out").glob("days-*"))


@pytest.mark.parametrize(
    ("days", "changes", "message"),
    [
        (("2025-01-02", "2025-01-01"), {}, "lies before the first"),
        (("2025-01-02", "tomorrow"), {}, "The last day must be a date"),
        (("2025-01-02", "2025-01-09"), {}, "covers 2025-01-01 00:00 to 2025-01-03 00:00"),
        (("2025-01-02", "2025-01-02"), {"grid.size": {"max": 5}}, "size cannot be decided day by day"),
        (("2025-01-02", "2025-01-02"), {"pathway.years": [2030]}, "pathway has no place in a backtest"),
    ],
)
def test_what_cannot_be_backtested_is_refused(days, changes, message):
    with pytest.raises(mohub.StudyError, match=message):
        mohub.backtest(recorded(buyer(), {"load": by_day(14, 6)}, {"load": by_day(10, 10)}, **changes), *days)


@pytest.mark.slow
def test_a_second_process_changes_nothing(monkeypatch):
    monkeypatch.setattr(running, "_DAYS_FOR_A_PROCESS", 1)
    found = [
        mohub.backtest(recorded(*works(3, 9), **{"solver.workers": count}), "2025-01-03", "2025-01-09")
        for count in (1, 2)
    ]
    assert found[0].days.equals(found[1].days)


@pytest.mark.slow
def test_the_example_by_command(tmp_path):
    days = ["--example", "tomorrow", "--from", "2025-03-29", "--to", "2025-03-31"]
    summary = command_json("backtest", *days, cwd=tmp_path)
    assert summary["days"] == 3 and summary["perfect_foresight"]["cost"] < summary["realised"]["cost"]
    assert "Running total of cost" in (tmp_path / "tomorrow-backtest/report.html").read_text("utf-8")
    assert command("backtest", *days[:-1], "2025-05-01", cwd=tmp_path).returncode == 2
