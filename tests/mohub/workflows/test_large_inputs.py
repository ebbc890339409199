"""Input within the stated limits is solved or refused, and the time limit is for the solves."""

import time
import tracemalloc

import numpy as np
import pytest
from support import boiler, demand, market, solve, study

import mohub
from mohub.formulation.formulation import formulate
from mohub.inputs import preparing
from mohub.modelling.time import mode
from mohub.pareto import Band
from mohub.workflows.checking import checked


def test_long_minimum_time_takes_few_coefficients():
    hub = {"gas": market("gas", 1), "unit": boiler({"min_up": "30d"}, min=1, max=3), "load": demand("heat", 2)}
    inputs, _, scenarios = checked(study(35_040, hub, step="15min"))
    assert formulate(inputs, scenarios).problem.first_matrix.nnz < 20 * 35_040


@pytest.mark.parametrize("time_mode", [{}, {"periods": {"length": "8h"}}, {"rolling": {"window": "5h"}}])
@pytest.mark.slow
def test_running_counter_is_the_trailing_sum(time_mode, monkeypatch):
    unit = boiler({"min_up": "4h", "min_down": "3h"}, min=8, max=10)
    hub = {
        "gas": market("gas", [1, 0, 1, 9, 9, 9, 0, 9, 9, 1, 9, 9, 0, 0, 1, 3]),
        "other": market("heat", 2),
        "unit": unit,
    }
    hub["load"] = demand("heat", 10)
    summed = solve(16, hub, **time_mode)
    monkeypatch.setattr(mode, "_MOST_TRAILING_STEPS", 1)
    monkeypatch.setattr(mode, "_MOST_TRAILING_TERMS", 1)
    counted = solve(16, hub, **time_mode)
    assert counted.objectives == pytest.approx(summed.objectives) and counted.plan()["unit.start"].sum() >= 1


def test_fleet_that_cannot_fit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(preparing, "usable_bytes", lambda: 8e9)
    cars = {"count": 2000, "capacity": 50}
    lot = {"type": "fleet", "carrier": "gas", "charge": {"min": 1, "max": 9}, "groups": {"cars": cars}}
    with pytest.raises(mohub.StudyError, match=r"components\.lot has 2,000 vehicles .* past the limit of 8 GB"):
        mohub.check(study(8760, {"grid": market("gas", 1), "lot": lot}))


@pytest.mark.parametrize("method", ["epsilon", "augmented_epsilon"])
def test_grid_over_five_objectives_is_thinned(method):
    """It would have 100⁴ limits."""
    hub = {f"no_{n}": market("gas", 2 + i, emissions=dict.fromkeys(set("abcd") - {n}, 1)) for i, n in enumerate("abcd")}
    hub |= {"dirty": market("gas", 1, emissions=dict.fromkeys("abcd", 1)), "load": demand("gas", 1)}
    keys = {"objectives": ["cost", *"abcd"], "front": {"points": 100, "method": method}}
    results = mohub.run(study(1, hub, solver={"workers": 1}, **keys))
    assert results.status == "optimal" and "traced with 5 along each" in results.summary["warnings"][0]
    assert results.front["cost"].iloc[[0, -1]].tolist() == pytest.approx([1, 5], abs=0.01)


def test_band_over_thirty_objectives_has_a_width():
    tracemalloc.start()
    width = Band(np.eye(30), np.full((30, 30), np.inf), np.zeros(30), 1 - np.eye(30)).width
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert width == 1 and peak < 1e8


@pytest.mark.parametrize("time_mode", [{}, {"rolling": {"window": "1h"}}])
def test_building_comes_on_top_of_the_time_limit(time_mode):
    hub = study(2, {"grid": market("gas", 1), "load": demand("gas", 1)}, solver={"time_limit": "1s"}, **time_mode)
    assert mohub.run(hub, extend=lambda _: time.sleep(1.1)).objectives["cost"] == pytest.approx(2)
