"""Rows on one recourse column, which the LP holds as bounds."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from decomposition import Clock, from_linopy
from decomposition.recourse.group import ScenarioGroup
from decomposition.recourse.simplex import Simplex


def unit(shed_most):
    """A unit makes 2 to 10 while on, at 1 each, and at most `cap`. Loads of 4 and 12 are otherwise shed at 5."""
    scenario, model = pd.RangeIndex(2, name="scenario"), linopy.Model()
    on, cap = model.add_variables(0, 1, name="on"), model.add_variables(0, 20, name="cap")
    power = model.add_variables(0, coords=[scenario], name="power")
    shed = model.add_variables(0, shed_most, coords=[scenario], name="shed")
    for rule in (
        power <= 10 * on,
        -2 * power <= -4 * on,
        power <= cap,
        power + shed >= xr.DataArray([4, 12], [scenario]),
    ):
        model.add_constraints(rule)
    return ScenarioGroup(from_linopy(model, {"cost": power + 5 * shed + 0 * on + 0 * cap})[0])


@pytest.mark.parametrize(
    ("first", "value", "gradient"), [([0.5, 20], 22, [-20, 0]), ([1, 3], 28, [0, -4]), ([0, 20], 40, [-40, 0])]
)
def test_the_tightest_row_gets_the_dual_value(first, value, gradient):
    """Half on, the costs are 4 and 5 + 35. Only the second load gains 4 from each of the 10 that `on` would add."""
    group = unit(99)
    reply = group.relaxed(np.array(first, float), np.ones(1), Clock())
    assert Simplex(group.problem).lp.lp.row_count == 1
    assert (reply.bound, reply.gradient.tolist()) == (pytest.approx(value), pytest.approx(gradient))


@pytest.mark.parametrize(("first", "normal", "edge"), [([1, 1], [2, -1], 0), ([0.5, 20], [-10, 0], -8)])
def test_feasibility_cuts_come_from_crossed_bounds_and_from_rays(first, normal, edge):
    """The least output needs 2 × on ≤ cap. With at most 4 shed, the second load needs 10 × on ≥ 8."""
    reply = unit(4).relaxed(np.array(first, float), np.ones(1), Clock())
    factor = normal[0] / reply.gradient[0]
    assert reply.status == "infeasible" and (factor * reply.gradient).tolist() == pytest.approx(normal)
    assert factor * reply.bound == pytest.approx(np.dot(normal, first) - edge)
