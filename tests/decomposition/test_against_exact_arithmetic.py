"""No false verdict on badly scaled problems, and a proof of nearly all."""

from collections import Counter

import numpy as np
import pytest
from constants import set_constants
from exact import exact_minimum
from hard_problems import hard_case

from decomposition.engine.lanes import Lanes

METHODS = ("extensive", "benders", "hedging", "auto", "cases")


def check(seeds, methods=METHODS):
    faults, meant, proven = [], Counter(), Counter()
    for seed in seeds:
        case = hard_case(seed)
        for method in methods:
            answer = case.answer(method)
            if fault := case.fault(answer) or (np.isfinite(case.optimum) and not answer.plan and "no plan"):
                faults.append(f"seed {seed}, {method}: {fault}")
            if case.provable_by(method):
                meant[method] += 1
                proven[method] += case.is_settled_by(answer)
    assert not faults
    assert all(proven[method] >= 0.99 * meant[method] for method in ("extensive", "benders", "cases")), (proven, meant)


def test_a_few_hard_problems():
    check(range(20))


@pytest.mark.parametrize("seeds", [range(40, 52), pytest.param(range(2000, 2300), marks=pytest.mark.slow)])
@pytest.mark.usefixtures("as_if_large")
def test_hard_problems_by_summed_cuts_and_the_joint_lp(seeds, monkeypatch):
    set_constants(monkeypatch.setattr, GROUPS=2)
    set_constants(monkeypatch.setattr, SMALL_ENTRIES=0)
    check(seeds, ("benders", "auto"))


@pytest.mark.parametrize("seeds", [range(60, 72), pytest.param(range(3000, 3500), marks=pytest.mark.slow)])
def test_hard_problems_on_the_engine(seeds, monkeypatch):
    set_constants(monkeypatch.setattr, GROUPS=2, SMALL_ENTRIES=0, ENGINE_ENTRIES=0, FEWEST_IN_LANES=1)
    passes = []
    begin = Lanes.begin
    monkeypatch.setattr(Lanes, "begin", lambda *arguments: passes.append(1) or begin(*arguments))
    check(seeds, ("benders", "hedging"))
    assert len(passes) > 5 * len(seeds)


def test_the_integer_master_of_cases_sees_a_faint_weight():
    """The second objective has a weight of 10⁻⁷ and a value of 10⁵. Presolve took that for a bound of 938, not 96."""
    check([22], ["cases"])


def test_the_integer_master_of_cases_is_not_infeasible_by_rounding():
    """The optimum is 3 × 10¹³, under a limit."""
    check([364], ["cases"])


def test_cases_give_way_to_the_fallback_when_their_cuts_stall():
    """The master proposes the same integers again and again, and no pass narrows the gap of the relaxation."""
    case = hard_case(311)
    answer = case.answer("cases")
    assert answer.status == "optimal"
    assert not case.fault(answer)


def test_problems_that_take_the_last_resorts():
    """Coefficients of 10¹³ on integers, a faint ray, values of 10¹¹, a penalty on a shut column, a wide CVaR row."""
    check([348, 551, 442, 550, 1387])


@pytest.mark.slow
@pytest.mark.parametrize("start", range(0, 2000, 250))
def test_two_thousand_hard_problems(start):
    check(range(start, start + 250))


@pytest.mark.parametrize(("least", "most", "expected"), [(2.5, 9, -13), (12.5, 13, np.inf), (2.5, np.inf, -np.inf)])
def test_the_exact_solver_itself(least, most, expected):
    """Minimise −3x − y with x whole, y ≤ 1 and 2x between two numbers: up to 9 that is x = 4, and near 13 none."""
    rows = np.array([[2.0, 0]]), np.array([least]), np.array([most])
    bounds = np.zeros(2), np.array([np.inf, 1])
    assert exact_minimum(np.array([-3.0, -1]), *rows, *bounds, np.array([most < np.inf, False]))[0] == expected
