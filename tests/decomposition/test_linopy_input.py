"""Labels, masks and selections mean what they mean in linopy, and a fixed first stage is checked."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from decomposition import ProblemError, from_linopy, make_solver, policy_of, replay

pytestmark = pytest.mark.filterwarnings("ignore::linopy.LinopySemanticsWarning")
METHODS = ["extensive", "benders", "hedging"]
SCENARIO = pd.Index(["low", "high"], name="scenario")
COST = [(1, {"cost": 1})]


def newsvendor(scenario=SCENARIO):
    """Demand is 10 or 30. Buying ahead costs 1 and buying late 3."""
    model = linopy.Model()
    ahead, late = model.add_variables(0, 100, name="ahead"), model.add_variables(0, coords=[scenario], name="late")
    model.add_constraints(ahead + late >= xr.DataArray([10, 30], [scenario]))
    return model, ahead + 3 * late


def solved(model, cost, method="extensive", **options):
    problem, layout = from_linopy(model, {"cost": cost}, **options)
    with make_solver(problem, method, workers=1) as solver:
        return solver.solve(gap=1e-8), layout


@pytest.mark.parametrize(
    "probabilities",
    [
        pd.Series({"high": 0.2, "low": 0.8}),
        {"high": 0.2, "low": 0.8},
        xr.DataArray([0.2, 0.8], [SCENARIO[::-1]]),
        xr.DataArray([0.8, 0.2], dims="scenario"),
        pd.Series([0.8, 0.2]),
    ],
)
def test_probabilities_follow_their_labels(probabilities):
    """10 ahead, and 20 late with chance 0.2: 10 + 0.2 x 3 x 20."""
    assert solved(*newsvendor(), probabilities=probabilities)[0].value == pytest.approx(22)


def test_probabilities_with_other_labels_are_refused():
    with pytest.raises(ProblemError, match="no entry for the scenario 'high'"):
        solved(*newsvendor(), probabilities=pd.Series({"hgih": 0.2, "low": 0.8}))


def test_what_is_no_model_is_refused():
    with pytest.raises(ProblemError, match="takes a linopy model, not a dict"):
        from_linopy({})
    with pytest.raises(ProblemError, match="no variables"):
        from_linopy(linopy.Model())


def test_variables_must_agree_on_the_scenarios():
    model, cost = newsvendor()
    model.add_variables(0, coords=[pd.Index(["hgih"], name="scenario")], name="spare")
    with pytest.raises(ProblemError, match="must name some of the same scenarios"):
        solved(model, cost)


def test_a_named_dimension_must_exist():
    with pytest.raises(ProblemError, match=r"'csae'.*case"):
        solved(*newsvendor(SCENARIO.rename("case")), dimension="csae")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("selection", ["high", ["high"], ["high", "low"]])
def test_a_row_may_hold_some_scenarios_in_any_order(selection, method):
    """Only 5 can be bought late when demand is high, so 25 are bought ahead: 25 + 0.2 x 3 x 5."""
    model, cost = newsvendor()
    most = xr.DataArray([100, 5], [SCENARIO]).sel(scenario=selection)
    model.add_constraints(model["late"].sel(scenario=selection) <= most)
    assert solved(model, cost, method, probabilities=[0.8, 0.2])[0].value == pytest.approx(28)


def test_a_row_that_joins_scenarios_is_refused_unless_it_is_masked():
    model, cost = newsvendor()
    model.add_constraints(
        model["late"] - model["late"].roll(scenario=1) == 0, mask=xr.DataArray([False] * 2, [SCENARIO])
    )
    assert solved(model, cost)[0].value == pytest.approx(30)
    model.add_constraints(model["late"].sum() <= 5, name="total")
    with pytest.raises(ProblemError, match="'total' joins several scenarios"):
        solved(model, cost)


def test_an_objective_needs_every_scenario():
    model, cost = newsvendor()
    with pytest.raises(ProblemError, match="'cost' has no value for the scenario 'low'"):
        solved(model, cost.sel(scenario=["high"]))


def test_rows_without_variables_are_dropped_unless_they_are_to_be_kept():
    model, cost = newsvendor()
    spare = model.add_variables(0, 5, coords=[pd.RangeIndex(2, name="slot")], name="spare")
    model.add_constraints(spare.shift(slot=1) >= 1)
    assert solved(model, cost)[0].value == pytest.approx(30)
    assert solved(model, cost, keep_empty_rows=True)[0].status == "infeasible"


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_masked_models_agree_with_linopy(seed):
    random, model = np.random.default_rng(seed), linopy.Model()
    scenario, item = pd.RangeIndex(3, name="scenario"), pd.RangeIndex(3, name="item")

    def drawn(*coords):
        return xr.DataArray(random.uniform(1, 2, [len(index) for index in coords]), coords)

    ahead = model.add_variables(0, 9, coords=[item], name="ahead", mask=drawn(item) > 1.3)
    late = model.add_variables(0, 9, coords=[scenario, item], name="late", mask=drawn(scenario, item) > 1.3)
    always = model.add_variables(1, 2, coords=[scenario], name="always")
    model.add_constraints(late + ahead >= drawn(scenario, item), mask=drawn(scenario, item) > 1.2)
    model.add_constraints(late.sel(scenario=[2, 0]).shift(item=1) >= 0.5)
    model.add_constraints(late.sel(scenario=1) >= drawn(item))
    model.add_objective((drawn(item) * ahead).sum() + (drawn(scenario, item) * late).sum() / 3 + always.sum() / 3)
    answer, layout = solved(model, model.objective.expression)
    model.solve("highs", io_api="direct", output_flag=False)
    assert answer.value == pytest.approx(model.objective.value)
    xr.testing.assert_allclose(layout.label(answer.plan.solution)["late"], model.solution["late"], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_an_integer_may_have_fractional_bounds(method):
    """30 for the newsvendor, 3 of the first kind earn 1 each, and 1 of the second costs 1."""
    model, cost = newsvendor()
    earning, costing = (model.add_variables(0.2, 3.7, integer=True, name=name) for name in ("earning", "costing"))
    assert solved(model, cost - earning + costing, method)[0].value == pytest.approx(28)


@pytest.mark.parametrize(
    ("first", "policy", "message"),
    [
        ([500, 0], COST, "column 0 is 500, outside its bounds 0 to 100"),
        ([10, 0.5], COST, "an integer"),
        ([99, 3], COST, "violates its row 0 by 2"),
        ([10], COST, "2 finite numbers"),
        ([np.nan, 0], COST, "2 finite numbers"),
        ([10, 0], [(1, {"csot": 1})], "no objective 'csot'"),
        ([10, 0], [(0.5, {"cost": 1})], "sum to 1"),
        ([10, 0], [(1, {"cost": -1})], "must not be negative"),
        ([10, 0], [(1, {"waste": 1})], "unbounded"),
    ],
)
def test_replay_refuses_what_is_no_plan(first, policy, message):
    model, cost = newsvendor()
    model.add_constraints(model["ahead"] + model.add_variables(0, 3, integer=True, name="units") <= 100)
    problem, _ = from_linopy(model, {"cost": cost, "waste": -1 * model["late"]})
    with pytest.raises(ProblemError, match=message):
        replay(problem, np.array(first), policy, workers=1)


def test_policy_refuses_an_unknown_objective():
    model, cost = newsvendor()
    with pytest.raises(ProblemError, match="no objective 'csot'"):
        policy_of(from_linopy(model, {"cost": cost})[0], np.array([10.0]), {"csot": 1}, {"cost": 22}, workers=1)
