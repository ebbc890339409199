"""The shortcuts of linear arithmetic give what linopy gives."""

import operator

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from mohub.modelling import linear

INDEXES = {"a": pd.RangeIndex(2, name="a"), "b": pd.RangeIndex(3, name="b"), "c": pd.Index(["x", "y"], name="c")}
DIMS = st.lists(st.sampled_from(list(INDEXES)), unique=True)
STEPS = st.tuples(st.sampled_from(["add", "sub", "radd", "mul", "truediv", "neg", "sum"]), st.integers(0, 4))


def worked_out(kind, dims, steps, comparison):
    model, random = linopy.Model(), np.random.default_rng(0)
    variables = [model.add_variables(coords=[INDEXES[dim] for dim in own] or None) for own in dims[:2]]
    for variable in variables:
        variable.__class__ = kind
    data = xr.DataArray(random.uniform(1, 2, [len(INDEXES[dim]) for dim in dims[2]]), [INDEXES[dim] for dim in dims[2]])
    value, operands = variables[0], [data, 2.5, variables[1], variables[1] * data + 1, variables[0]]
    for name, number in steps:
        if name == "sum":
            value = value.sum(list(value.coord_dims)[: number + 1] or None)
        elif name == "radd":
            value = operands[number] + value
        else:
            value = (
                -value
                if name == "neg"
                else getattr(operator, name)(value, operands[number % (5 if name in ("add", "sub") else 2)])
            )
    return value, model.add_constraints(comparison(value, operands[len(steps) % 4]))


@settings(max_examples=40)
@given(
    st.tuples(DIMS, DIMS, DIMS),
    st.lists(STEPS, min_size=1, max_size=4),
    st.sampled_from([operator.le, operator.ge, operator.eq]),
)
def test_drawn_arithmetic_agrees(dims, steps, comparison):
    with linopy.options as options:
        options(semantics="v1")
        ours, theirs = (worked_out(kind, dims, steps, comparison) for kind in (linear.Variable, linopy.Variable))
    for own, other in zip(ours, theirs):
        for name in other.data.data_vars:
            xr.testing.assert_allclose(own.data[name].transpose(*other.data[name].dims), other.data[name])


def test_gaps_and_other_labels_are_left_to_linopy():
    model = linopy.Model()
    with linopy.options as options:
        options(semantics="v1")
        masked = model.add_variables(coords=[INDEXES["a"]], mask=xr.DataArray([True, False], [INDEXES["a"]]))
        masked.__class__ = linear.Variable
        assert np.isnan((masked + 1).const.values).tolist() == [False, True]
        whole = model.add_variables(coords=[INDEXES["a"]])
        whole.__class__ = linear.Variable
        with pytest.raises(ValueError, match="'a'"):
            whole * xr.DataArray([1, 2], {"a": [1, 0]})
