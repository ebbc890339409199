"""Distributions, correlations and history."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from uncertainty import Input, Outage, ScenarioSet, UncertaintyError, fit, from_errors, from_history, sample

FORECAST = np.array([20.0, 50.0, 70.0])


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


@pytest.mark.parametrize("sampler", ["monte_carlo", "latin_hypercube", "sobol"])
@pytest.mark.parametrize(
    ("kind", "skew"), [("normal", 0), ("uniform", 0), ("lognormal", 0.608), ("weibull", -0.352), ("beta", 0)]
)
def test_moments(sampler, kind, skew):
    upper = 100 if kind == "beta" else np.inf
    table = sample({"x": Input(FORECAST, kind, 0.2, upper=upper)}, 20_000, sampler=sampler, seed=1).table("x")
    assert table.mean(axis=0) == pytest.approx(FORECAST, rel=0.005)
    assert table.std(axis=0) == pytest.approx(0.2 * FORECAST, rel=0.02)
    assert stats.skew(table[:, 1]) == pytest.approx(skew, abs=0.07)


def test_bernoulli():
    table = sample({"x": Input([0.1, 1.0], "bernoulli")}, 20_000).table("x")
    assert table.mean(axis=0) == pytest.approx([0.1, 1], abs=0.01)


@pytest.mark.parametrize("sampler", ["monte_carlo", "latin_hypercube", "sobol"])
def test_correlation_in_time_and_between_inputs(sampler):
    inputs = {
        "a": Input(FORECAST, std=1, autocorrelation=0.8),
        "b": Input(FORECAST, std=2, autocorrelation=0.5),
        "c": Input(5, std=1),
    }
    drawn = sample(inputs, 20_000, sampler=sampler, correlations=[("a", "b", -0.5), ("a", "c", 0.4)])
    a, b, c = (drawn.table(name) for name in "abc")
    assert [correlation(a[:, 1], a[:, 2]), correlation(b[:, 0], b[:, 1])] == pytest.approx([0.8, 0.5], abs=0.02)
    assert [
        correlation(a[:, 2], b[:, 2]),
        correlation(a[:, 2], c[:, 0]),
        correlation(b[:, 2], c[:, 0]),
    ] == pytest.approx([-0.5, 0.4, 0], abs=0.02)


def test_roulette_draws_seven_levels_by_their_chance():
    levels, counts = np.unique(
        sample({"x": Input(100, std=10)}, 50_000, sampler="roulette").table("x"), return_counts=True
    )
    assert levels == pytest.approx(range(70, 131, 10))
    assert counts / 50_000 == pytest.approx([0.006, 0.061, 0.242, 0.383, 0.242, 0.061, 0.006], abs=0.005)


def test_samples_stay_physical():
    inputs = {
        "sun": Input([0, 5], std=10, lower=0),
        "price": Input([0, 5], std=10),
        "cars": Input(3, std=2, lower=0, whole=True),
    }
    drawn = sample(inputs, 500)
    assert not drawn.table("sun")[:, 0].any() and drawn.table("sun").min() == 0
    assert drawn.table("price").min() < 0
    assert set(drawn.table("cars").ravel()) <= set(range(12))


@pytest.mark.parametrize("per_hour", [1, 4])
def test_outage_rate_and_repair_time(per_hour):
    """A repair takes 5 h on average, so an outage lasts an hour longer with chance 0.1 + 0.9 exp(-1 / 4.5)."""
    out = 1 - sample({"x": Outage(24 * per_hour, 0.1, 5 * per_hour)}, 10_000).table("x")
    assert out.mean() == pytest.approx(0.1, abs=0.005)
    assert (out[:, per_hour:] * out[:, :-per_hour]).mean() / out.mean() == pytest.approx(0.8207, abs=0.015)


def test_seed_decides_the_scenarios():
    first, again, other = (sample({"x": Input(FORECAST, std=1)}, 5, seed=seed).table("x") for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_impossible_inputs_are_named():
    three = {name: Input(1, std=1) for name in "abc"}
    with pytest.raises(UncertaintyError, match="between 'a', 'b', 'c' are impossible"):
        sample(three, 5, correlations=[("a", "b", 0.9), ("b", "c", 0.9), ("a", "c", -0.9)])
    with pytest.raises(UncertaintyError, match="'sun' cannot have a standard deviation of 45"):
        sample({"sun": Input(90, "beta", 0.5, upper=100)}, 5)
    with pytest.raises(UncertaintyError, match=r"sum to 0\.9"):
        ScenarioSet(xr.Dataset({"x": ("scenario", [1, 2])}), [0.5, 0.4])


def test_history_keeps_days_whole_and_leaves_out_gaps():
    values = np.arange(12.0)
    record = xr.Dataset(
        {"a": ("time", values), "b": ("time", np.where(values == 4, np.nan, -values))}, {"time": pd.RangeIndex(12)}
    )
    days = from_history(record, 3)
    assert days.table("a").tolist() == [[0, 1, 2], [6, 7, 8], [9, 10, 11]]
    assert np.array_equal(days.table("b"), -days.table("a"))
    assert from_errors({"a": [10, 10, 10]}, record).table("a")[1].tolist() == [13, 14, 15]


def test_fit_recovers_what_was_sampled():
    inputs = {
        "a": Input(FORECAST, "weibull", 0.3, autocorrelation=0.7),
        "b": Input(FORECAST, std=2, autocorrelation=0.7),
    }
    fitted, pairs = fit(sample(inputs, 5000, correlations=[("a", "b", 0.6)]), {"a": "weibull"})
    assert fitted["a"].std == pytest.approx(0.3 * FORECAST, rel=0.05)
    assert [fitted["a"].autocorrelation, pairs[0][2]] == pytest.approx([0.7, 0.6], abs=0.03)
    assert sample(fitted, 5000, correlations=pairs).table("a").mean(axis=0) == pytest.approx(FORECAST, rel=0.02)
