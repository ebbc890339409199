"""Each verdict is checked in the problem's own units, and a failed check is never hidden."""

from dataclasses import replace

import highspy
import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from random_problems import optimum, random_problem
from scipy import sparse

from decomposition import Benders, Checkpoint, Extensive, Method, ProblemError, Solver, from_linopy, make_solver
from decomposition.backends.checked import CheckedHighs
from decomposition.backends.highs import Highs, NumericalFailure
from decomposition.problem.two_stage import Unbounded
from decomposition.solver.extensive import ExtensiveMethod

METHODS = ["extensive", "benders", "hedging"]
SCENARIO = pd.RangeIndex(4, name="scenario")


def solved(model, objectives, method, *question):
    with make_solver(from_linopy(model, objectives)[0], method, workers=1) as solver:
        return solver.solve(*question)


def capacity(penalty, most=np.inf):
    model = linopy.Model()
    built = model.add_variables(0, most, name="built")
    used, unserved = (model.add_variables(0, coords=[SCENARIO], name=name) for name in ("used", "unserved"))
    model.add_constraints(used <= built)
    model.add_constraints(used + unserved == xr.DataArray([1e4, 2e4, 3e4, 4e4], [SCENARIO]))
    return model, {"cost": 0.02 * built + 0.04 * used + penalty * unserved}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", [1e9, 1e12, 1e15])
def test_unused_penalty_does_not_move_the_optimum(penalty, method):
    """40,000 are built at 0.02, and on average 25,000 are used at 0.04."""
    answer = solved(*capacity(penalty), method)
    assert (answer.status, answer.value) == ("optimal", pytest.approx(1800, rel=1e-4))
    assert answer.bound <= 1800 * (1 + 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_penalty_that_must_be_paid_is_paid_in_full(method):
    """One unit too few can be built, which one scenario in four misses."""
    answer = solved(*capacity(1e12, most=39_999), method)
    assert (answer.status, answer.value) == ("optimal", pytest.approx(2.5e11, rel=1e-4))


def seller():
    model = linopy.Model()
    ahead, sold = model.add_variables(0, 10, name="ahead"), model.add_variables(0, coords=[SCENARIO], name="sold")
    model.add_constraints(sold + ahead >= xr.DataArray([1, 2, 3, 4], [SCENARIO]))
    return model, {"cost": ahead - 5 * sold, "co2": 1 * sold, "faint": ahead - 1e-12 * sold, "size": 1 * ahead}


@pytest.mark.parametrize("method", METHODS)
def test_a_ray_counts_only_under_the_limits_and_from_a_plan(method):
    """Selling gains 5 a unit without end, unless 100 may be sold. No plan has a negative size."""
    assert solved(*seller(), method, {"cost": 1}, {"co2": 100}).value == pytest.approx(-500, rel=1e-4)
    assert solved(*seller(), method, {"cost": 1}, {"size": 5}).status == "unbounded"
    assert solved(*seller(), method, {"cost": 1}, {"size": -1}).status == "infeasible"
    assert solved(*seller(), method, {"faint": 1}).status == "unbounded"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-9, 1e-14])
def test_a_limit_with_tiny_coefficients_is_kept(factor, method):
    """Each unit made gains 1, and the limit allows 0.5 / factor of them."""
    model = linopy.Model()
    ahead, made = model.add_variables(0, 1, name="ahead"), model.add_variables(0, 1 / factor, [SCENARIO], name="made")
    model.add_constraints(made + ahead <= 1 / factor)
    answer = solved(model, {"cost": ahead - made, "trace": ahead + factor * made}, method, {"cost": 1}, {"trace": 0.5})
    assert (answer.status, answer.value) == ("optimal", pytest.approx(-0.5 / factor, rel=1e-4))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
def test_big_m_does_not_let_a_closed_plant_run(big, method):
    """Opening costs 100 and serves the mean demand of 2.5 at 1, which beats buying it at 50."""
    model = linopy.Model()
    opened = model.add_variables(binary=True, name="opened")
    made, bought = (model.add_variables(0, coords=[SCENARIO], name=name) for name in ("made", "bought"))
    model.add_constraints(made <= big * opened)
    model.add_constraints(made + bought >= xr.DataArray([1, 2, 3, 4], [SCENARIO]))
    answer = solved(model, {"cost": 100 * opened + made + 50 * bought}, method)
    assert (answer.status, answer.value) == ("optimal", pytest.approx(102.5, rel=1e-4))


def too_high_a_bound(known, incumbent):
    incumbent.offer(known.plan.solution, known.value)
    incumbent.prove(known.value + 1)


def infeasible_solution(known, incumbent):
    incumbent.offer(0 * known.plan.solution, -1e3)
    incumbent.prove(-1e3)


def false_ray(known, incumbent):
    raise Unbounded


LIES = {
    "above the incumbent's": too_high_a_bound,
    "a solution violated row": infeasible_solution,
    "no feasible improving ray": false_ray,
}


@pytest.mark.parametrize("lie", LIES)
def test_false_claim_leads_to_another_method_and_at_last_to_a_warning(lie, monkeypatch):
    problem = random_problem(1)
    known = Extensive(problem).solve()

    class Liar(Method):
        name = "liar"

        def solve(self, task):
            LIES[lie](known, task.incumbent)

    answer = Solver(problem, Liar).solve()
    assert (answer.status, answer.warnings) == ("optimal", ())
    assert answer.value == pytest.approx(optimum(problem, np.array([1, 0])), rel=1e-4)
    monkeypatch.setattr(ExtensiveMethod, "solve", lambda _self, _task: LIES[lie](known, _task.incumbent))
    answer = Solver(problem, Liar).solve()
    assert answer.status == "stalled" and answer.bound <= known.value and lie in answer.warnings[0]


def test_bound_comes_from_the_dual_values_and_not_from_the_solvers_value():
    """Minimise −x / 10¹¹ for x ≤ 10¹², in a row. At HiGHS's tolerances x = 0 looks optimal, but the optimum is −10."""
    given = sparse.csr_array([[1.0, 1]]), np.array([-np.inf]), np.array([1e12]), np.zeros(2), np.full(2, 1e12)
    plain, checked = Highs(*given, presolve="off"), CheckedHighs(*given, presolve="off")
    for lp in (plain, checked):
        lp.set_costs(np.array([-1e-11, 1]))
        assert lp.run() == "optimal"
    assert plain.bound == 0 and checked.bound == pytest.approx(-10)


def test_infeasibility_without_a_ray_is_no_verdict(monkeypatch):
    lp = CheckedHighs(sparse.csr_array([[1.0]]), np.array([1.0]), np.array([2.0]), np.zeros(1), np.full(1, 5.0))
    monkeypatch.setattr(lp, "_run", lambda: type(lp.core.getModelStatus()).kInfeasible)
    assert lp.run() == "failed"


def test_refusal_by_highs_is_not_ignored():
    lp = Highs(sparse.csr_array([[1.0]]), np.zeros(1), np.ones(1), np.zeros(1), np.ones(1))
    with pytest.raises(NumericalFailure, match="the bounds"):
        lp.set_bounds(np.array([0]), np.array([1e30]), np.array([np.inf]))


def test_scaled_problem_resumes_from_its_checkpoint(tmp_path):
    problem = from_linopy(*capacity(1e12))[0]
    passes = []
    for gap in (1e-4, 2e-4):
        with Benders(problem, workers=1) as solver:
            Checkpoint(tmp_path, solver)
            assert solver.solve(gap=gap).value == pytest.approx(1800, rel=2e-4)
            passes.append(solver.passes)
    assert passes[1] < passes[0]


def test_coefficient_that_no_units_can_save_is_reported():
    """10⁻³⁰ cannot matter. An integer keeps its unit, so its 10⁻¹⁴ stays, and times 10¹⁵ it would."""
    model = linopy.Model()
    x, y = (model.add_variables(0, 1e12, name=name) for name in "xy")
    for least in range(1, 9):
        model.add_constraints(x + y >= least)
    model.add_constraints(x + 1e-30 * y >= 0)
    assert not solved(model, {"cost": x + 2 * y}, "extensive").warnings
    model.add_variables(0, 1e15, integer=True, name="z")
    model.add_constraints(x + 1e-14 * model["z"] >= 1)
    assert "too small" in solved(model, {"cost": x + 2 * y}, "extensive").warnings[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loose_rows", [2, 12])
def test_rows_that_stand_for_no_limit_do_not_loosen_the_others(loose_rows, method):
    """The demand of 1 to 4 is bought late, at 1."""
    model = linopy.Model()
    ahead, late = model.add_variables(0, name="ahead"), model.add_variables(0, coords=[SCENARIO], name="late")
    model.add_constraints(ahead + late >= xr.DataArray([1, 2, 3, 4], [SCENARIO]))
    for number in range(loose_rows):
        model.add_constraints(late + (-1) ** number * ahead <= 1e14)
    answer = solved(model, {"cost": 3 * ahead + late}, method)
    assert (answer.status, answer.value) == ("optimal", pytest.approx(2.5, rel=1e-4))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("large", [1, 3])
def test_large_scenarios_do_not_hide_a_row_in_the_others(large, method):
    """Only the scenarios with a demand of 1 pay for it, at 100."""
    model, is_large = linopy.Model(), xr.DataArray(np.arange(4) < large, [SCENARIO])
    ahead, late = model.add_variables(0, 1, name="ahead"), model.add_variables(0, coords=[SCENARIO], name="late")
    model.add_constraints(ahead + late >= xr.where(is_large, 1e12, 1))
    answer = solved(model, {"cost": 200 * ahead + late * xr.where(is_large, 0, 100)}, method)
    assert (answer.status, answer.value) == ("optimal", pytest.approx(25 * (4 - large), rel=1e-4))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("most", [1e10, np.inf])
def test_faint_margin_on_a_large_trade_is_seen_beside_integers(most, method):
    """Each unit traded gains 10⁻⁸, beside three whole units that gain 1."""
    model = linopy.Model()
    units = model.add_variables(0, 3.5, integer=True, name="units")
    bought, sold = (model.add_variables(0, most, coords=[SCENARIO], name=name) for name in ("bought", "sold"))
    model.add_constraints(sold <= bought)
    answer = solved(model, {"cost": bought - (1 + 1e-8) * sold - units}, method)
    assert answer.status == ("optimal" if most < np.inf else "unbounded")
    assert most == np.inf or answer.value == pytest.approx(-103, rel=1e-4)


def test_impossible_limit_is_an_answer():
    assert solved(*seller(), "extensive", {"co2": 1}, {"size": -np.inf}).status == "infeasible"
    assert solved(*seller(), "extensive", {"co2": 1}, {"size": -1e30}).plan is None


def test_checkpoint_is_refused_for_a_problem_with_other_exclusions(tmp_path):
    problem = random_problem(1)
    Checkpoint(tmp_path, solver := Extensive(problem))
    solver.solve()
    with pytest.raises(ProblemError, match="another problem"):
        Checkpoint(tmp_path, Extensive(replace(problem, exclusive=np.array([[3, 4]]))))


def test_search_with_coefficients_that_would_crash_highs_fails():
    """Presolve can fix the first binary, and with it the huge coefficient. Without presolve, there is no verdict."""
    matrix, sides = np.array([[1e16, 1, 1], [0, 2, 3]]), (np.array([-np.inf, 1]), np.array([2, np.inf]))
    mip = Highs(matrix, *sides, np.zeros(3), np.ones(3))
    mip.set_integer(np.arange(3))
    assert mip.run() == "optimal"
    with mip.options(presolve="off"):
        mip.forget()
        assert mip._run() == highspy.HighsModelStatus.kSolveError
