"""`decomposition.solve` against `model.solve()`."""

import logging

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from drawn_models import dual_objective, in_a_tree, in_blocks, in_scenarios, worst_miss
from hypothesis import given, settings
from hypothesis import strategies as st

from decomposition import ProblemError, from_linopy, make_solver, solve
from decomposition.benders.master import Master
from decomposition.formats.linopy_model import LinopyModel, Split
from decomposition.problem.blocks import Separation

pytestmark = pytest.mark.filterwarnings("ignore::linopy.LinopySemanticsWarning")
SHAPES = [in_scenarios, in_blocks, in_a_tree]
SCENARIO = pd.Index(["calm", "busy"], name="scenario")
CHANCE = xr.DataArray([0.8, 0.2], [SCENARIO])


def by_highs(model):
    return model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=1e-9)


def agrees_with_highs(model, options, methods):
    status, value = by_highs(model), model.objective.value
    gaps = {name: np.isnan(each.solution) for name, each in model.variables.items()} if status[0] == "ok" else {}
    for method in methods:
        answer = solve(model, method=method, gap=1e-6, **options)
        assert (model.status, model.termination_condition) == status
        if status[0] == "ok":
            assert model.objective.value == pytest.approx(answer.value) == pytest.approx(value, rel=2e-6, abs=2e-6)
            assert answer.gap <= 1e-6 and worst_miss(model) < 1e-5
            assert all(np.isnan(model[name].solution).equals(missing) for name, missing in gaps.items())
            assert len(model.integers) + len(model.binaries) or dual_objective(model) == pytest.approx(
                value, 3e-6, 3e-6
            )


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_random_linear_models(shape, seed):
    agrees_with_highs(*shape(seed), ["auto", "interior", "benders"])


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_random_integer_models(shape, seed):
    agrees_with_highs(*shape(seed, integer=True), ["auto", "benders"])


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(60))
def test_many_random_models(shape, seed):
    agrees_with_highs(*shape(seed), ["auto", "interior", "benders", "hedging", "extensive"])
    agrees_with_highs(*shape(seed, integer=True), ["auto", "benders"])


def ordering(integer=False, **scaling):
    model = linopy.Model()
    ahead = model.add_variables(0, name="ahead", integer=integer, **scaling)
    late = model.add_variables(0, coords=[SCENARIO], name="late")
    model.add_constraints(ahead + late >= xr.DataArray([10, 30], [SCENARIO]), name="need", **scaling)
    model.add_objective(ahead + (3 * CHANCE * late).sum(), **scaling)
    return model


@pytest.mark.parametrize("method", ["extensive", "interior", "benders", "hedging"])
def test_prices_hold_the_scarcity_rent(method, caplog):
    """10 are bought ahead at 1, and 20 late with chance 0.2 at 3. So the busy need is priced 0.6.

    With the order fixed, the calm need could have any price up to 2.4. Only 0.4 pays for the order.
    """
    caplog.set_level(logging.INFO, "decomposition")
    solve(model := ordering(), method=method, gap=1e-8)
    assert model.constraints["need"].dual.values == pytest.approx([0.4, 0.6])
    assert f"The method {method} ended as optimal" in caplog.text


@pytest.mark.parametrize("method", ["extensive", "interior", "benders"])
@pytest.mark.parametrize("scaling", [{}, {"scaling": 8}])
def test_limit_on_an_expected_value(method, scaling):
    """At most 2 may be late in the mean, so 20 are bought ahead: 20 + 3 × 2. One more late saves 5 and costs 3."""
    model = ordering(**scaling)
    model.add_constraints((CHANCE * model["late"]).sum() <= 2, name="expected")
    assert solve(model, {"busy": 0.2, "calm": 0.8}, method=method, gap=1e-8).value == pytest.approx(26)
    assert (model.objective.value, float(model["ahead"].solution)) == pytest.approx((26, 20))
    assert float(model.constraints["expected"].dual) == pytest.approx(-2)


def test_a_maximum_has_an_upper_bound_and_the_signs_of_linopy():
    model = ordering()
    model.add_objective(-model.objective.expression, overwrite=True, sense="max")
    by_highs(model)
    duals, answer = model.constraints["need"].dual, solve(model, method="benders", gap=0.01)
    assert answer.value <= -22 + 1e-9 and answer.bound >= -22 - 1e-9 and 0 <= answer.gap <= 0.01
    solve(model)
    xr.testing.assert_allclose(model.constraints["need"].dual, duals)


def test_integers_are_fixed_for_the_prices():
    """With 10 ahead, one more in the busy scenario costs 0.2 × 3."""
    solve(model := ordering(integer=True), method="benders")
    assert float(model.constraints["need"].dual.sel(scenario="busy")) == pytest.approx(0.6)


def test_neighbours_share_a_column_and_sums_get_budgets():
    """Three blocks share the three levels at their ends, and each has a budget for the total."""
    time, model = pd.RangeIndex(12, name="time"), linopy.Model()
    bought, level = (model.add_variables(0, 10, [time], name=name) for name in ("bought", "level"))
    model.add_constraints(level - level.roll(time=1) - bought == -4)
    model.add_constraints(bought.sum() <= 50)
    model.add_objective(bought.sum())
    problem = Separation.of(LinopyModel(model, [Split("time", 3)]).problem).problem
    assert (problem.scenario_count, problem.first_count, problem.column_count) == (3, 6, 6 + 7)


@pytest.mark.parametrize("method", ["extensive", "interior", "benders"])
@pytest.mark.parametrize("verdict", ["infeasible", "unbounded"])
def test_a_verdict_leaves_no_old_solution(method, verdict):
    solve(model := ordering())
    if verdict == "infeasible":
        model.add_constraints(model["ahead"] + model["late"].sum() <= 5)
    else:
        model.add_objective(model["late"].sum() - model["ahead"], overwrite=True)
    assert solve(model, method=method).status == verdict
    assert (model.status, model.termination_condition) == ("warning", verdict)
    assert "solution" not in model["late"].data and "dual" not in model.constraints["need"].data


def test_cuts_from_far_bounds_cut_off_no_plan():
    """The cut x ≥ 2.3 is made at -1e9, where its level has lost eight digits."""
    problem = from_linopy(ordering())[0]
    master, at = Master(problem, np.ones(1)), np.array([-1e9])
    for slope in np.linspace(0.1, 3, 30):
        master.add_cut(0, np.zeros(1), slope * (2.3 - at[0]), np.array([-slope]), at)
    rows, levels, _ = master.feasible_set()
    assert (rows @ [2.3] >= levels).all() and (rows @ [2.29] < levels).all()


def test_a_tree_that_cuts_cannot_finish_goes_to_the_extensive_form():
    """No integers give this expected value, which branching on the first stage is very slow to show."""
    model, options = in_scenarios(23, integer=True)
    assert solve(model, method="benders", **options).status == "infeasible"


def test_a_time_out_without_a_plan_is_not_ok():
    assert solve(model := ordering(), time_limit=0).status == "time_limit"
    assert (model.status, model.termination_condition) == ("warning", "time_limit")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda m: m.add_objective((m["late"] * m["late"]).sum(), overwrite=True), {}, "quadratic"),
        (lambda m: m.add_sos_constraints(m.add_variables(0, 1, [pd.RangeIndex(2, name="k")]), 1, "k"), {}, "SOS"),
        (lambda m: m.add_variables(np.nan, name="odd"), {}, "'odd' has a bound"),
        (lambda m: m.add_variables(binary=True), {"method": "interior"}, "no integer"),
        (id, {"blocks": 3}, "from 1 to the 2 labels of 'scenario', not 3"),
        (id, {"dimension": "time"}, "No variable has the dimension 'time'. Theirs are: scenario"),
        (id, {"probabilities": [0.5, 0.6]}, "sum to 1"),
        (id, {"method": "bender"}, "no method 'bender'"),
        (id, {"gap": None}, "gap is a share"),
        (id, {"time_limit": "10s"}, "number of seconds"),
    ],
)
def test_a_refusal_leaves_the_model_as_it_was(change, options, message):
    solve(model := ordering())
    change(model)
    with pytest.raises(ProblemError, match=message):
        solve(model, **options)
    assert (model.status, float(model["ahead"].solution)) == ("ok", 10)


@pytest.mark.parametrize("method", ["benders", "hedging"])
def test_a_wide_gap_leaves_no_price_on_a_row_with_slack(method):
    """The optimum is 22. Dual values that are exact for it would not fit a plan that is merely within the gap."""
    answer = solve(model := ordering(), method=method, gap=0.5)
    need = model.constraints["need"]
    assert answer.value == pytest.approx(22) == model.objective.value
    assert abs((need.lhs.solution - need.rhs) * need.dual).max() < 1e-9


def covering(unit):
    """Crates that must hold 500 in all, and the least that they can cost, from the cheapest way to each volume."""
    random = np.random.default_rng(5)
    volumes = random.integers(25, 90, 22)
    prices = volumes + random.integers(0, 15, 22)
    cheapest = {0: 0}
    for volume, price in zip(volumes, prices):
        for held, paid in list(cheapest.items()):
            more = min(held + volume, 500)
            cheapest[more] = min(cheapest.get(more, np.inf), paid + price)
    model = linopy.Model()
    taken = model.add_variables(binary=True, coords=[pd.RangeIndex(22, name="crate")])
    model.add_constraints((taken * volumes).sum() >= 500)
    model.add_objective((taken * (prices * unit)).sum())
    return model, cheapest[500] * unit


@pytest.mark.parametrize("unit", [1, 1e-9, 1e-14])
def test_the_unit_of_an_objective_does_not_change_what_is_proven(unit):
    model, optimum = covering(unit)
    assert solve(model).value / optimum == pytest.approx(1)


def test_a_tiny_objective_that_ends_early_shows_its_open_gap():
    steps = []
    with make_solver(from_linopy(covering(1e-9)[0])[0], on_progress=steps.append) as solver:
        for answer in (solver.solve(absolute_gap=1e-6), solver.solve(absolute_gap=1e-6)):
            assert 0 < answer.gap == steps[-1].gap == pytest.approx(1 - answer.bound / answer.value)


@pytest.mark.parametrize("method", ["extensive", "interior", "benders"])
@pytest.mark.parametrize("huge", [1e20, 1e30])
def test_huge_bounds_and_sides_hold_nothing_back(method, huge):
    model = linopy.Model()
    bought = model.add_variables(-huge, huge, name="bought")
    sold = model.add_variables(0, huge, [SCENARIO], name="sold")
    model.add_constraints(sold <= bought)
    model.add_constraints(sold <= huge)
    model.add_constraints(-bought >= -huge)
    model.add_objective(bought - (2 * CHANCE * sold).sum())
    assert solve(model, method=method).status == "unbounded"
    with make_solver(from_linopy(model)[0], method) as solver:
        assert solver.solve().status == "unbounded"


def test_huge_bounds_change_no_price():
    """The prices are those of `test_prices_hold_the_scarcity_rent`, and a row that cannot bind has none."""
    model = ordering()
    spare = model.add_variables(-1e30, 1e30, name="spare")
    model.add_constraints(2 * spare == -6, name="tied")
    model.add_constraints(model["late"] <= 1e30, name="roof")
    model.add_objective(model.objective.expression + 5 * spare, overwrite=True)
    assert solve(model).value == pytest.approx(22 - 15)
    duals = np.hstack([model.constraints[name].dual for name in ("need", "tied", "roof")])
    assert duals == pytest.approx([0.4, 0.6, 2.5, 0, 0])


@pytest.mark.parametrize("read", [solve, from_linopy])
@pytest.mark.parametrize(
    "change", [lambda m: m.add_variables(1e30, name="odd"), lambda m: m.add_constraints(m["late"] >= 1e20, name="odd")]
)
def test_a_huge_number_that_lifts_nothing_is_refused(read, change):
    change(model := ordering())
    with pytest.raises(ProblemError, match="'odd' has a"):
        read(model)
