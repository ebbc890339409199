"""The example that the README runs."""

import numpy as np
import pandas as pd
import pytest

import mohub
from mohub.examples import example_folder


def test_emissions_are_those_of_what_it_buys():
    """Gas has 0.202 kg/kWh, and the grid the table's factor. The README's savings hold when they are counted so."""
    results = mohub.run(mohub.example("campus"))
    grid_factor = pd.read_csv(example_folder("campus") / "day.csv")["grid co2 [g/kWh]"].to_numpy() / 1000
    emitted = []
    for point in results.points.index:
        plan = results.plan(point).transpose("scenario", "time", ...)
        by_step = 0.202 * plan["gas_supply.import"].values + grid_factor * plan["grid.import"].values
        emitted.append(plan["probability"].values @ by_step.sum(axis=1))
        burnt = plan["chp.fuel"] + plan["boiler.heat"] / 0.92
        assert np.allclose(burnt, plan["gas_supply.import"], atol=1e-3)
    assert emitted == pytest.approx(results.points["emissions"].tolist(), rel=1e-6)

    front, chosen = results.front, results.chosen
    assert (results.status, results.summary["warnings"], len(front)) == ("optimal", [], 7)
    assert results.summary["evaluation"]["scenarios"] == 1000
    assert 1 - emitted[chosen] / emitted[0] == pytest.approx(0.11, abs=0.015)
    assert results.objectives["cost"] / front["cost"][0] - 1 == pytest.approx(0.10, abs=0.015)
    assert front["abatement_cost"].dropna().is_monotonic_increasing
