"""Samples of SMPS problems, and the intervals that they give."""

import json
import math

import numpy as np
import pytest
from support import command, command_json, shared
from test_smps import CORE, INDEP, files

from decomposition import Clock
from decomposition.formats.smps.reading import Smps
from decomposition.sample_average import interval
from mohub.progress import Tracker
from mohub.workflows.smps import solve_samples

UNIFORM = "INDEP UNIFORM\n rhs need 0 two 30\n"


def sampled(paths, samples, replications=5, seed=0):
    return solve_samples(Smps.read(*paths), "auto", 1e-6, Tracker(Clock(), None), samples, replications, seed)


@pytest.mark.parametrize(
    ("stoch", "mean", "variance"),
    [
        (UNIFORM, 15, 75),
        ("INDEP NORMAL\n rhs need 5 4\n", 5, 4),
        ("INDEP NORMAL ADD\n rhs need 1 two 4\n", 11, 4),
        ("INDEP LOGNORM\n rhs need 0 0.25\n", math.exp(0.125), math.exp(0.5) - math.exp(0.25)),
        ("INDEP GAMMA\n rhs need 2 3\n", 6, 12),
        ("INDEP BETA MULTIPLY\n rhs need 1 3\n", 2.5, 3.75),
        (INDEP, 14, 64),
    ],
)
def test_samples_have_the_moments_of_their_distribution(tmp_path, stoch, mean, variance):
    needs = Smps.read(*files(tmp_path, stoch)).sampled(20_000, np.random.default_rng(0)).row_lower.dense()[:, 0]
    assert (needs.mean(), needs.var()) == pytest.approx((mean, variance), rel=0.01)


def test_students_interval():
    """The mean is 2 and its standard error 1 / √3. With two degrees of freedom, t is 4.303."""
    assert interval([1, 2, 3]) == pytest.approx((2 - 4.303 / 3**0.5, 2 + 4.303 / 3**0.5), abs=1e-3)
    assert interval([1]) is interval([1, math.inf]) is None


def test_intervals_enclose_the_optimum_and_repeat(tmp_path):
    """At 1 ahead and 3 late, a third of the needs may exceed the order: 20 ahead, and 3 × 10² / 60 late, is 25."""
    summaries = [sampled(files(tmp_path, UNIFORM), 30, seed=seed) for seed in (1, 1, 2)]
    for summary in summaries:
        assert 24.5 < summary["lower"][0] <= 25 <= summary["upper"][1] < 25.5
        assert (summary["status"], summary["evaluated"]) == ("sampled", 600)
    assert summaries[0]["upper"] == summaries[1]["upper"] != summaries[2]["upper"]


def test_the_plan_gives_the_lower_bound_of_a_maximum(tmp_path):
    core = CORE.replace("cost 1", "cost -1").replace("cost 3", "cost -3")
    options = "--maximise", "--samples", 30, "--replications", 5, "--seed", 1, "--gap", 1e-6
    most, least = (
        command_json("smps", *files(tmp_path, UNIFORM, core), *options),
        sampled(files(tmp_path, UNIFORM), 30, seed=1),
    )
    assert most["lower"] == pytest.approx([-end for end in reversed(least["upper"])])
    assert most["upper"] == pytest.approx([-end for end in reversed(least["lower"])])


def test_a_plan_without_recourse_in_fresh_scenarios_bounds_nothing(tmp_path):
    summary = sampled(files(tmp_path, UNIFORM, CORE.replace("y 50", "y 0")), 5, replications=2)
    assert (summary["upper"], summary["objective"]) == (None, math.inf)
    assert "no feasible recourse in" in summary["warnings"][0]


def test_the_command_warns_on_standard_error_beside_its_json(tmp_path):
    paths = files(tmp_path, UNIFORM, CORE.replace("y 50", "y 0"))
    done = command("smps", *paths, "--samples", 5, "--replications", 2, "--json", "--quiet")
    assert f"Warning: {json.loads(done.stdout)['warnings'][0]}" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stem", "lower", "upper"),
    [("20term/20", (254298.57, 38.74), (254311.55, 5.56)), ("ssn/ssn", (9.84, 0.10), (9.913, 0.022))],
)
def test_intervals_overlap_the_published_ones(stem, lower, upper):
    paths = (shared(f"data/smps_sampled/{stem}.{ending}") for ending in ("cor", "tim", "sto"))
    summary = command_json("smps", *paths, "--samples", 500, "--replications", 5)
    for (start, end), (middle, half) in ((summary["lower"], lower), (summary["upper"], upper)):
        assert start <= middle + half and middle - half <= end
