"""Scenarios from a record keep the calendar, and do not show a plan its own outcome."""

import numpy as np
import pandas as pd
import pytest
from support import cost, demand, market, solve, study

import mohub
from mohub.inputs.preparing import prepare
from mohub.inputs.scenarios import all_scenarios

HUB = {"grid": market("gas", "price"), "load": demand("gas", "load")}
WINTER = {"rates": [{"value": 0.1, "months": [11, 12, 1, 2, 3]}, {"value": 0.04}]}
WEEKEND = {"rates": [{"value": 1, "days": ["sat", "sun"]}, {"value": 3}]}


def keys(record, horizon, price, **history):
    return {
        "horizon": horizon,
        "series": {"load": record, "price": price},
        "uncertainty": {"history": {"series": ["load"]} | history},
    }


@pytest.mark.parametrize(
    ("start", "days", "count"), [("2023-01-01", 365, 4), ("2020-01-01", 366, 4), ("2022-10-15", 150, 3)]
)
def test_equal_weather_years_cost_what_one_does(start, days, count):
    dates = pd.date_range("2020-01-01", "2023-12-31")
    record = pd.Series(20 + 10 * np.cos(dates.month / 2) + dates.day.where(dates.day < 28, 28), dates)
    given = keys(record, {"start": start, "steps": days, "step": "1d"}, WINTER)
    results = solve(1, HUB, **given)
    assert (results.summary["scenarios"], results.summary["warnings"]) == (count, [])
    assert cost(1, HUB, **given | {"uncertainty": None}) == results.objectives["cost"]


@pytest.mark.parametrize("days", [2, 7])
def test_equal_weeks_cost_what_one_does_across_a_clock_change(days):
    stamps = pd.date_range("2024-03-04", "2024-04-29", freq="h", tz="Europe/Berlin", inclusive="left")
    record = pd.Series(1.0 + 5 * stamps.day_of_week + (stamps.hour > 7), stamps)
    horizon = {"start": "2024-04-20", "steps": 24 * days, "timezone": "Europe/Berlin"}
    given = keys(record, horizon, WEEKEND, to="2024-04-20")
    assert solve(1, HUB, **given).dataset["total.cost"].values == pytest.approx(
        solve(1, HUB, **given | {"uncertainty": None}).objectives["cost"]
    )


def test_short_record_falls_back_with_a_warning_unless_the_alignment_is_given():
    record = pd.Series(1.0, pd.date_range("2024-01-01", "2024-04-30"))
    horizon = {"start": "2024-04-01", "steps": 30, "step": "1d"}
    found = mohub.check(study(1, HUB, **keys(record, horizon, WINTER, to="2024-04-01")))
    assert found["samples"] == 9 and "horizon's date" in found["warnings"][0]
    assert not mohub.check(study(1, HUB, **keys(record, horizon, WINTER, to="2024-04-01", align="day")))["warnings"]
    with pytest.raises(mohub.StudyError, match="no complete stretch"):
        mohub.check(study(1, HUB, **keys(record, horizon, WINTER, to="2024-04-01", align="year")))


def test_record_that_reaches_into_the_horizon_earns_a_warning():
    record = pd.Series(1.0, pd.date_range("2024-01-01", periods=4))
    found = mohub.check(study(1, HUB, **keys(record, {"start": "2024-01-04", "steps": 1, "step": "1d"}, [1])))
    assert "own outcome" in found["warnings"][0]


@pytest.mark.parametrize("until", ["2025-01-04", None])
@pytest.mark.parametrize("outcome", ["50", ""])
def test_plan_sees_the_forecast_and_not_the_outcome(outcome, until, tmp_path):
    """Forecasts of 10 have always been right, so 24 h × 10 are bought ahead at 1."""
    stamps = pd.date_range("2025-01-01", periods=16, freq="6h")
    rows = [f"{stamp},{outcome if stamp.day == 4 else 10},10" for stamp in stamps]
    (tmp_path / "r.csv").write_text("\n".join(["time,outcome,forecast", *rows]))
    hub = {
        "load": demand("gas", "load"),
        "ahead": market("gas", 1, day_ahead=True),
        "late": market("gas", 3, max_export=99),
    }
    history = {"forecasts": {"load": {"file": str(tmp_path / "r.csv"), "column": "forecast"}}, "to": until}
    given = {
        "series": {"load": {"file": str(tmp_path / "r.csv"), "column": "outcome"}},
        "uncertainty": {"history": history},
    }
    assert cost(1, hub, horizon={"start": "2025-01-04", "steps": 4, "step": "6h"}, **given) == 240


@pytest.mark.parametrize("hours", [1, 2, 3, 5, 12])
@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
def test_long_steps_keep_the_time_of_day_across_seasons(hours, zone):
    """The record is the hour on the clock, so a June step that starts at h has the mean h + (hours − 1) / 2."""
    stamps = pd.date_range("2024-01-01", "2024-06-12", freq="h", tz=zone, inclusive="left")
    horizon = {"start": "2024-06-10", "steps": 24 // hours, "step": f"{hours}h", "timezone": zone}
    given = keys(pd.Series(stamps.hour * 1.0, stamps), horizon, [1] * (24 // hours), to="2024-01-11")
    drawn = all_scenarios(prepare(study(1, HUB, **given))).table("load")
    assert drawn == pytest.approx(np.tile(np.arange(24 // hours) * hours + (hours - 1) / 2, (10, 1)))
