"""Pathways by decomposition, in batches, and through the analyses."""

import numpy as np
import pytest
from investment_hubs import built, near, planned, plant, site
from support import battery, demand, market, study

import mohub
from decomposition import Solver
from decomposition.problem.feasibility import worst_violation
from mohub.formulation import formulation, joining


def works(seed, **more):
    """A CHP unit, a store and a heat pump to build over three years, under two futures."""
    random = np.random.default_rng(seed)

    def series(low, high):
        return random.uniform(low, high, 8).round(2).tolist()

    def size(most, price):
        return {"max": most, "capital_cost": price * random.uniform(0.5, 1.5), "lifetime": int(random.integers(4, 20))}

    models = {"A": {"price": 9000, "zones": [[[3, 0], [3, 4], [8, 9], [8, 0]]]}}
    pump = {"type": "converter", "input": "electricity", "outputs": {"heat": {"efficiency": 3}}, "size": size(30, 1500)}
    old = {"type": "converter", "input": "gas", "outputs": {"heat": {"efficiency": 0.8, "max": 30}}}
    parts = {
        "grid": market("electricity", series(0.1, 0.4), emissions={"co2": 0.3}, peak_charge={"price": 0.2}),
        "gas": market("gas", 0.06, emissions={"co2": 0.2}),
        "site": demand("electricity", series(4, 15)),
        "heating": demand("heat", series(2, 28)),
        "boiler": old | {"existing": {"upkeep": 300, "retires": 2040}},
        "pump": pump,
        "chp": {"type": "chp", "fuel": "gas", "fuel_use": {"power": 2.2}, "catalogue": {"models": models}},
        "store": battery(carrier="heat", capacity=0, initial_level="cyclic", size=size(200, 20)),
    }
    keys = {
        "pathway": {"years": [2030, 2035, 2040], "until": 2044, "known_from": 2035},
        "uncertainty": {"futures": {"same": {}, "dear": {"set": {"gas.price": {2030: 0.06, 2035: 0.15}}}}},
        "economics": {"measures": False, "regret": False, "whole_year": False},
        "periods": {"length": "1d"},
    }
    return study(8, parts, step="6h", **keys).with_values(more)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_benders_brackets_the_extensive_form(seed):
    free = (
        mohub.run(works(seed, objectives=["emissions"], **{"solver.method": "extensive", "solver.gap": 0.05}))
        if seed
        else None
    )
    limits = {"limits.emissions": 1.15 * free.objectives["emissions"]} if free else {}
    exact = mohub.run(works(seed, **{"solver.method": "extensive", "solver.gap": 1e-5} | limits)).objectives["cost"]
    results = mohub.run(works(seed, **{"solver.method": "benders", "solver.gap": 0.01} | limits))
    assert (results.status, results.summary["audit"]["violations"]) == ("optimal", [])
    assert results.objectives["cost"] * (1 - results.summary["gap"]) <= exact * (1 + 1e-6)
    assert exact * (1 - 2e-5) <= results.objectives["cost"] <= exact / 0.99


@pytest.mark.slow
def test_batches_give_the_problem_of_single_builds(monkeypatch):
    together = mohub.run(works(2))
    monkeypatch.setattr(formulation, "_BY_SCENARIO", ())
    assert mohub.run(works(2)).objectives == near(together.objectives)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "benders", "hedging"])
def test_front_with_scenarios_regrets_and_measures(method, tmp_path):
    sampled = {"uncertainty.samples": 2, "uncertainty.inputs": {"pump.outputs.heat.efficiency": {"relative_std": 0.05}}}
    keys = {"objectives": ["cost", "emissions"], "front.points": 3, "solver.gap": 0.01, "economics": {}}
    results = mohub.run(works(1, **{"solver.method": method} | keys | sampled), tmp_path / "out")
    assert (results.status, results.summary["audit"]["violations"]) == ("optimal", [])
    assert (results.futures["regret"] <= results.futures["regret_at_most"] + 1e-6).all()
    assert mohub.read_results(tmp_path / "out").builds().equals(results.builds())


@pytest.mark.slow
@pytest.mark.parametrize("many", [2, 50], ids=["periods as subproblems", "cases whole"])
def test_regret_starts_from_a_feasible_plan(many, monkeypatch):
    """One future's part of a plan keeps every row of that future's own problem, which has no CVaR."""
    breaches, adopt = [], Solver.adopt

    def checked(solver, solution, weights):
        breaches.append(worst_violation(solver.original, solution, solver.scaling.units)[0])
        return adopt(solver, solution, weights)

    monkeypatch.setattr(joining, "MANY_SUBPROBLEMS", many)
    monkeypatch.setattr(Solver, "adopt", checked)
    mohub.run(works(3, objectives=["cvar"], **{"economics.regret": True, "solver.gap": 0.01}))
    assert len(breaches) >= 2 and max(breaches) <= 1


KEYS = {
    "pathway": {"years": [2030, 2035], "until": 2039, "known_from": 2035},
    "uncertainty": {"futures": {"same": {}, "cheap": {"set": {"grid.price": {2030: 100 / 8760, 2035: 0}}}}},
}


def test_stored_pathway_is_evaluated_with_its_builds_fixed(tmp_path):
    """Both futures pay 60 for five years. One builds again, and the other has free power: 300 + 150.

    At twice the load, the grid adds 5 × 100, and as much again in the first future.
    """
    mohub.run(site({"pv": plant(capital_cost=300, lifetime=5)}, **KEYS), tmp_path / "out")
    results = mohub.read_results(tmp_path / "out")
    assert built(results) == {(2030, None, "pv"): 1, (2035, "same", "pv"): 1}
    assert results.objectives["cost"] == near(450)
    evaluated = mohub.evaluate(results, changes={"site.profile": 2})
    assert evaluated.summary["objectives"]["cost"]["mean"] == near(450 + 500 + 250)
    assert evaluated.summary["objectives"]["cost"]["interval"] == near([1200, 1200]), "Futures are no sample."


def test_infeasible_year_is_named():
    with pytest.raises(mohub.InfeasibleError, match="2035"):
        planned({}, pathway={"years": [2030, 2035], "paths": {"grid.max_import": {2030: 1, 2035: 0.5}}})
