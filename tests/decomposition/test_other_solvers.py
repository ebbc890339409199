"""Verdicts of a solver other than HiGHS."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from decomposition import Extensive, from_linopy

pytest.importorskip("pyscipopt")


def solved(model, cost, time_limit=60, **options):
    with Extensive(from_linopy(model, {"cost": cost}, **options)[0], name="scip") as solver:
        return solver.solve(time_limit=time_limit)


def market_split():
    """Equalities on 50 binaries that have a solution, which no solver finds in a second."""
    random, item, row = np.random.default_rng(0), pd.RangeIndex(50, name="item"), pd.RangeIndex(6, name="row")
    sizes, model = xr.DataArray(random.integers(0, 100, (6, 50)), [row, item]), linopy.Model()
    taken = model.add_variables(binary=True, coords=[item], name="taken")
    halves = (sizes * xr.DataArray(random.integers(0, 2, 50), [item])).sum("item")
    model.add_constraints((sizes * taken).sum("item") == halves)
    return model, taken.sum()


def test_a_stop_before_any_plan_is_a_time_limit():
    answer = solved(*market_split(), time_limit=1)
    assert (answer.status, answer.plan) == ("time_limit", None)


@pytest.mark.parametrize(("total", "status"), [(4, "unbounded"), (3, "infeasible")])
def test_infeasible_or_unbounded_is_settled(total, status):
    """A free ray, beside 2 (a + b) = total in whole numbers."""
    model = linopy.Model()
    a, b = (model.add_variables(0, integer=True, name=name) for name in "ab")
    ray = model.add_variables(0, name="ray")
    model.add_constraints(2 * a + 2 * b == total)
    model.add_constraints(ray - a >= 0)
    assert solved(model, a - ray).status == status


def test_a_row_without_variables_still_counts():
    model = linopy.Model()
    bought = model.add_variables(0, 5, name="bought")
    model.add_constraints(0 * bought >= 1)
    model.add_constraints(bought >= 1)
    assert solved(model, 1 * bought).status == "infeasible"
