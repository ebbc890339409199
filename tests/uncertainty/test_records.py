"""Records with gaps and sites, and labelled probabilities."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from uncertainty import Input, ScenarioSet, UncertaintyError, fit, from_errors, from_history, sample

SITES = pd.Index(["north", "south", "east"], name="site")


def hours(time):
    return xr.Dataset({"hour": ("time", time.hour.to_numpy(float))}, {"time": time})


@settings(max_examples=40)
@given(st.sets(st.integers(1, 191), max_size=6), st.booleans(), st.booleans())
def test_blocks_keep_the_time_of_day_whatever_rows_are_missing(missing, repeated, backwards):
    time = pd.date_range("2020", periods=240, freq="h").delete(sorted(missing))
    time = time.insert(50, time[50]) if repeated else time
    drawn = from_history(hours(time[::-1] if backwards else time), 24)
    assert len(drawn) == 10 - len({hour // 24 for hour in missing})
    assert (drawn.table("hour") == np.arange(24)).all()


def test_rows_missing_between_two_blocks_do_not_shift_the_later_ones():
    time = pd.date_range("2020", periods=120, freq="h").delete(range(24, 29))
    assert from_history(hours(time), 24).table("hour")[:, 0].tolist() == [0] * 4


def test_chosen_stretches_stay_back_to_back():
    time = pd.date_range("2024-01-01", periods=24 * 21, freq="h")
    assert len(from_history(hours(time[time.day_of_week < 5]), 120)) == 3
    assert len(from_history(hours(time[(time.hour >= 6) & (time.hour < 18)]), 12)) == 21
    assert len(from_history(hours(pd.date_range("2020", periods=36, freq="MS")), 12)) == 3


def test_given_starts_lose_the_blocks_that_span_a_gap():
    time = pd.date_range("2020", periods=72, freq="h").delete(30)
    assert from_history(hours(time), 24, starts=[0, 24, 47]).table("hour").tolist() == [list(range(24))] * 2


def test_a_stamp_between_two_steps_is_refused():
    time = pd.date_range("2020", periods=72, freq="h").insert(5, pd.Timestamp("2020-01-01 04:20"))
    with pytest.raises(UncertaintyError, match="04:20"):
        from_history(hours(time), 24)


def test_errors_meet_the_forecast_of_their_own_site():
    errors = xr.Dataset({"wind": (("site", "time"), np.repeat([[1.0], [2.0], [3.0]], 8, axis=1))}, {"site": SITES})
    forecast = xr.DataArray(np.tile([30.0, 20.0, 10.0], (4, 1)), {"site": SITES[::-1]}, ("time", "site"))
    drawn = from_errors({"wind": forecast}, errors).data["wind"]
    assert drawn.sizes == {"scenario": 2, "time": 4, "site": 3}
    assert drawn.isel(scenario=0, time=0).to_series().to_dict() == {"north": 11, "south": 22, "east": 33}


@pytest.mark.parametrize("order", [("time", "site"), ("site", "time")])
def test_fit_keeps_memory_in_time_and_the_likeness_of_sites(order):
    shocks = np.random.default_rng(0).normal(size=(4800, 3))
    shocks[:, 1] = 0.8 * shocks[:, 0] + 0.6 * shocks[:, 1]
    for step in range(1, 4800):
        shocks[step] = 0.9 * shocks[step - 1] + 0.436 * shocks[step]
    wind = xr.DataArray(shocks.reshape(200, 24, 3), {"site": SITES}, ("scenario", "time", "site"))
    days = xr.Dataset({"wind": wind.transpose("scenario", *order) + xr.DataArray([0, 10, 20], [SITES])})
    inputs, pairs = fit(ScenarioSet(days.assign(load=wind.isel(site=2, drop=True), price=wind.isel(time=0))))
    assert inputs["wind"].autocorrelation == pytest.approx(0.9, abs=0.03)
    inputs, pairs = fit(ScenarioSet(days))
    drawn = sample(inputs, 1000, correlations=pairs).data["wind"]
    assert drawn.dims == ("scenario", "time", "site")
    assert drawn.mean(["scenario", "time"]).sel(site=SITES).values == pytest.approx([0, 10, 20], abs=0.3)
    assert xr.corr(drawn.sel(site="north"), drawn.sel(site="south")) == pytest.approx(0.8, abs=0.06)
    assert xr.corr(drawn, drawn.shift(time=1), ["scenario", "time"]).values == pytest.approx([0.9] * 3, abs=0.03)


def test_families_pair_up_by_label():
    forecast = xr.DataArray(np.ones((2, 3)), {"site": SITES}, ("time", "site"))
    inputs = {"wind": Input(forecast, std=1), "sun": Input(forecast.sel(site=SITES[::-1]), std=1)}
    drawn = sample(inputs, 2000, correlations=[("wind", "sun", -0.9)]).data
    assert xr.corr(drawn["wind"], drawn["sun"], ["scenario", "time"]).values == pytest.approx([-0.9] * 3, abs=0.03)


def test_probabilities_follow_their_labels():
    data = xr.Dataset({"load": ("scenario", [10.0, 30.0])}, {"scenario": ["low", "high"]})
    assert ScenarioSet(data, pd.Series({"high": 0.2, "low": 0.8})).mean()["load"] == pytest.approx(14)
    with pytest.raises(UncertaintyError, match="labels"):
        ScenarioSet(data, {"hgih": 0.2, "low": 0.8})
