"""The examples of the five papers: their variants are valid, and docs/published_hubs.md gives their true figures."""

import numpy as np
import pytest
from support import ROOT

import mohub

EXAMPLES = [
    "ev_parking",
    "ev_parking_uncertain",
    "hydrogen_vehicles",
    "hydrogen_uncertain",
    "tradeoff",
    "tradeoff_cases",
    "robust_hub",
    "robust_uncertain",
    "networked_hubs",
]
PAGE = ROOT / "docs" / "published_hubs.md"
GAS_FACTOR, GRID_FACTOR = 0.202, 0.37095  # kg for each kWh bought; the grid's is the sum of its three pollutants


def variant(example, name, changes=None):
    study = mohub.example(example)
    return study.with_values((study.variants[name] if name else {}) | {"solver.workers": 1} | (changes or {}))


@pytest.mark.parametrize("example", EXAMPLES)
def test_variants_pass_the_checks(example):
    study = mohub.example(example)
    few_samples = {"uncertainty.samples": 20}
    assert study.variants
    for changes in study.variants.values():
        changed = study.with_values(changes)
        assert mohub.check(changed.with_values(few_samples) if changed.uncertainty.inputs else changed)["steps"] == 24


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "name", "cost"),
    [
        ("ev_parking", None, 896.8),
        ("ev_parking", "printed values", 881.0),
        ("hydrogen_vehicles", None, 992.2),
        ("hydrogen_vehicles", "printed values", 1188.6),
        ("robust_hub", None, 587.5),
        ("robust_hub", "printed demand response", 597.0),
        ("robust_hub", "printed values", 551.8),
        ("robust_uncertain", "table 3, everything", 530.4),
        ("robust_uncertain", "table 5, 30% and 14 hours", 562.2),
        ("networked_hubs", "case I, power flow", 1876),
        ("networked_hubs", "printed hubs", 2123),
        ("networked_hubs", "case II, printed values", 2150),
    ],
)
def test_cost_on_the_page(example, name, cost):
    """Two plans that are each proven to a gap differ by at most that gap."""
    study = variant(example, name)
    results = mohub.run(study)
    assert (results.status, results.summary["audit"]["passed"]) == ("optimal", True)
    assert results.objectives["cost"] == pytest.approx(cost, rel=study.solver.gap)
    assert f"{cost:,}" in PAGE.read_text("utf-8")


@pytest.mark.slow
def test_cheap_reserve_lowers_the_cost_of_case_3():
    """Reserve at 80% of the grid's price saves well over the gaps of the two solves."""
    least_cost = {"objectives": ["cost"], "solver.gap": 0.002}
    costs = [
        mohub.run(variant("tradeoff_cases", name, least_cost)).objectives["cost"]
        for name in ("case 2, vehicles and uncertainty", "case 3, cheap reserve")
    ]
    assert costs[1] < 0.99 * costs[0]


def emissions_of_purchases(results):
    """For each point, the expected kg that the gas and the electricity bought stand for."""
    bought = {
        market: results.expected(results.dataset[f"{market}.import"].sum("time")).to_numpy()
        for market in ("gas_grid", "grid", "reserve_market")
    }
    return GAS_FACTOR * bought["gas_grid"] + GRID_FACTOR * (bought["grid"] + bought["reserve_market"])


@pytest.mark.slow
def test_saving_of_tradeoff_is_mostly_bookkeeping():
    results = mohub.run(variant("tradeoff", None, {"front.points": 2, "uncertainty.reduce.evaluate": False}))
    booked, bought = results.points["emissions"].to_numpy(), emissions_of_purchases(results)
    savings = [1 - emissions[results.chosen] / emissions[0] for emissions in (booked, bought)]
    assert savings == pytest.approx([0.26, 0.025], abs=0.01)


def test_emissions_on_fuel_are_those_of_the_purchases():
    results = mohub.run(variant("tradeoff", "emissions on fuel", {"uncertainty": None, "objectives": ["cost"]}))
    np.testing.assert_allclose(results.objectives["emissions"], emissions_of_purchases(results), rtol=1e-6)
