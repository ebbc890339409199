"""PyPSA networks against `n.optimize()`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from drawn_models import dual_objective, worst_miss
from drawn_pypsa import NETWORKS, capped, committed, coupled, dispatched, grid, in_periods, risk_averse, stochastic

import mohub
from decomposition import BlockSolver, ProblemError

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
QUICK = {
    capped: "benders",
    stochastic: "interior",
    risk_averse: "benders",
    in_periods: "interior",
    committed: "auto",
    coupled: "interior",
    dispatched: "auto",
}
CASES = [
    pytest.param(make, method, marks=() if QUICK[make] == method else pytest.mark.slow)
    for make in NETWORKS
    for method in ("auto", "interior", "benders")
    if (make, method) != (committed, "interior")
]


def by_pypsa(n, blocks=None, **options):
    assert (
        n.optimize(solver_name="highs", io_api="direct", log_to_console=False, mip_rel_gap=1e-9, **options)[0] == "ok"
    )
    return n


@pytest.mark.parametrize(("make", "method"), CASES)
def test_a_network_is_left_as_by_pypsa(make, method):
    n, options = make()
    reference = by_pypsa(make()[0], **options)
    options.pop("multi_investment_periods", None)
    answer = mohub.pypsa.optimize(n, method=method, gap=1e-7, **options)
    assert (answer.status, n.objective) == ("optimal", pytest.approx(reference.objective, rel=2e-7))
    assert worst_miss(n.model) < 1e-5
    assert n.generators.p_nom_opt.to_numpy() == pytest.approx(reference.generators.p_nom_opt.to_numpy(), abs=0.01)
    supplied = n.generators_t.p.sum(axis=1), reference.generators_t.p.sum(axis=1)
    assert supplied[0].sum() == pytest.approx(supplied[1].sum(), rel=0.02)  # Free power may be wasted in several ways.
    for costs in ("capex", "opex"):
        tables = (getattr(each.statistics, costs)(drop_zero=False).to_numpy() for each in (n, reference))
        assert next(tables) == pytest.approx(next(tables), abs=1e-5 * reference.objective, nan_ok=True)
    if make is not committed:
        assert dual_objective(n.model) == pytest.approx(reference.objective, rel=3e-7)
        pd.testing.assert_frame_equal(n.buses_t.marginal_price, reference.buses_t.marginal_price, atol=0.01)
        pd.testing.assert_frame_equal(n.global_constraints, reference.global_constraints, atol=0.01)


@pytest.mark.parametrize(
    "method",
    ["interior", pytest.param("benders", marks=pytest.mark.slow), pytest.param("auto", marks=pytest.mark.slow)],
)
def test_a_point_of_the_front_is_the_optimum_under_its_cap(method):
    n = grid()
    found = mohub.pypsa.pareto_front(n, points=4, blocks=2, method=method, gap=1e-6)
    table = found.table
    assert (found.front.status, n.global_constraints.empty, n.generators_t.p.empty) == ("optimal", True, True)
    assert table.emissions.to_numpy() == pytest.approx(
        np.linspace(table.emissions[0], 0, 4), abs=1e-3 * table.emissions[0]
    )
    assert table.cost.is_monotonic_increasing and (table.gap <= 1e-6).all()
    reference, copy = grid(), grid()
    reference.add("GlobalConstraint", "co2", sense="<=", constant=table.emissions[1])
    by_pypsa(reference)
    for written in (n, copy):
        found.write(1, written)
        assert written.objective == pytest.approx(table.cost[1]) == pytest.approx(reference.objective, rel=2e-6)
        pd.testing.assert_frame_equal(written.buses_t.marginal_price, reference.buses_t.marginal_price, atol=0.05)


@pytest.mark.slow
def test_a_front_counts_expected_emissions_and_refuses_another_network():
    n = stochastic()[0]
    found = mohub.pypsa.pareto_front(n, points=3)
    found.write(1)
    output = n.generators_t.p.sum().unstack() * n.snapshot_weightings.generators.iloc[0]
    emissions = (output.gas * 0.2 / 0.5 + output.coal * 0.34 / 0.4) @ n.scenario_weightings.weight
    assert emissions == pytest.approx(found.table.emissions[1])
    with pytest.raises(ProblemError, match="not the one that this front was found for"):
        found.write(1, grid())


def test_an_infeasible_network_keeps_its_tables():
    n = grid(4)
    n.add("GlobalConstraint", "co2", sense="<=", constant=-1)
    assert mohub.pypsa.optimize(n, blocks=2).status == "infeasible"
    assert n.generators_t.p.empty


def test_refusals():
    n = grid(4)
    with pytest.raises(ProblemError, match=r"no argument 'block'\. Did you mean 'blocks'"):
        mohub.pypsa.optimize(n, block=2)
    with pytest.raises(ProblemError, match="takes a PyPSA network, not a str"):
        mohub.pypsa.optimize("network.nc")
    n.carriers["co2_emissions"] = 0.0
    with pytest.raises(ProblemError, match="Nothing emits"):
        mohub.pypsa.pareto_front(n)
    assert n.global_constraints.empty


@pytest.mark.parametrize(
    ("keywords", "ignored"),
    [
        ({"output_flag": False, "solver_name": "highs", "solver_options": {}}, None),
        ({"solver": "ipm", "threads": 2, "keep_files": True}, "solver, threads, keep_files"),
        ({"solver_name": "gurobi", "BarConvTol": 1e-5}, "solver_name, BarConvTol"),
    ],
)
def test_keywords_for_a_solver_are_ignored(keywords, ignored, caplog):
    assert mohub.pypsa.optimize(grid(4), **keywords).status == "optimal"
    assert (f"no effect here: {ignored}." in caplog.text) if ignored else ("no effect" not in caplog.text)


def test_nothing_deprecated_is_called():
    n = grid(4)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            mohub.pypsa.optimize(n, include_objective_constant=False)
        mohub.pypsa.pareto_front(n, points=2, include_objective_constant=False).write(0)
    assert [str(each.message) for each in caught if each.filename == mohub.pypsa.__file__] == []


def test_a_huge_limit_on_a_capacity_is_none():
    n = grid(4)
    n.add("Generator", "subsidised", bus=n.buses.index[0], p_nom_extendable=True, p_nom_max=1e30, capital_cost=-1)
    assert mohub.pypsa.optimize(n).status == "unbounded"


@pytest.mark.parametrize("make", [capped, stochastic, in_periods])
def test_a_solution_without_dual_values_leaves_no_older_prices(make, monkeypatch):
    n = make()[0]
    mohub.pypsa.optimize(n, assign_all_duals=make is capped)
    assert not n.buses_t.marginal_price.empty
    assert make is not capped or (n.global_constraints.mu.any() and not n.generators_t.mu_upper.empty)
    monkeypatch.setattr(BlockSolver, "priced", lambda solver, plan, *_: (solver.point(plan), None))
    assert "without dual values" in mohub.pypsa.optimize(n).warnings[-1]
    assert n.buses_t.marginal_price.empty and n.generators_t.mu_upper.empty
    assert n.global_constraints.mu.abs().sum() == 0


def test_prices_of_other_snapshots_stay(monkeypatch):
    n = grid(4)
    mohub.pypsa.optimize(n)
    before = n.buses_t.marginal_price.copy()
    monkeypatch.setattr(BlockSolver, "priced", lambda solver, plan, *_: (solver.point(plan), None))
    mohub.pypsa.optimize(n, snapshots=n.snapshots[2:])
    pd.testing.assert_frame_equal(n.buses_t.marginal_price.dropna(how="all"), before.iloc[:2])
