"""One extensive form on HiGHS."""

import gc
import weakref

import linopy
import numpy as np
import pytest
from constants import set_constants
from random_problems import random_problem

from decomposition import Clock, from_linopy, make_solver
from decomposition.backends.highs import Highs
from decomposition.backends.program import Program
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance


def test_a_solved_program_is_freed():
    """A decomposition makes thousands, and one that its own callback refers to would stay in memory."""
    model = linopy.Model()
    count = model.add_variables(0, 9, coords={"scenario": [0]}, integer=True)
    model.add_constraints(2 * count >= 3)
    program = Program(ExtensiveForm.of(from_linopy(model, {"cost": 1 * count})[0]))
    assert program.solve(Goal.unlimited(np.ones(1), Tolerance(0, 1e-6)), Clock()).value == 2
    left = weakref.ref(program)
    del program
    gc.collect()
    assert left() is None


def test_a_model_is_freed_without_the_garbage_collector():
    """The collector does not see the memory that HiGHS holds, so it would come too late."""
    model = Highs(np.ones((1, 1)), np.zeros(1), np.ones(1), np.zeros(1), np.ones(1))
    assert model.run(Clock()) == "optimal"
    left = weakref.ref(model.core)
    del model
    assert left() is None


@pytest.mark.parametrize(
    ("first", "cores", "expected"),
    [
        ("continuous", 2, ("hipo", "choose", "choose")),
        ("integer", 2, ("choose", "hipo", "on")),
        ("integer", 1, ("choose", "hipo", "choose")),
    ],
)
def test_a_large_program_starts_with_hipo_on_the_cores_that_it_has(first, cores, expected, monkeypatch):
    problem = random_problem(3, first, scenarios=80)
    with make_solver(problem, "benders", workers=1) as solver:
        optimum = solver.solve(gap=1e-7).value
    set_constants(monkeypatch.setattr, HIPO_SIZE=(1, 1))
    runs = []
    run = Highs._run

    def recorded(model):
        runs.append([model.option(name) for name in ("threads", "solver", "mip_lp_solver", "parallel")])
        return run(model)

    monkeypatch.setattr(Highs, "_run", recorded)
    with make_solver(problem, "extensive", workers=cores) as solver:
        answer = solver.solve(gap=1e-7)
    assert runs[0] == [cores, *expected]
    assert (answer.status, answer.value) == ("optimal", pytest.approx(optimum, rel=1e-6))


def test_hipo_proves_that_a_limit_is_out_of_reach(monkeypatch):
    set_constants(monkeypatch.setattr, HIPO_SIZE=(1, 1))
    with make_solver(random_problem(3, "continuous", scenarios=80), "extensive") as solver:
        assert solver.solve({"a": 1}, {"b": -1e4}).status == "infeasible"
