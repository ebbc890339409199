"""Solvers hold their methods, and `auto` combines them."""

from dataclasses import replace

import numpy as np
import pytest
from random_problems import optimum, random_problem

from decomposition import Benders, Clock, Extensive, Hedging, Solver, make_solver
from decomposition.methods.first_order import FirstOrder
from decomposition.methods.solver import Found
from decomposition.problem.arrays import Varying
from decomposition.problem.two_stage import stack


@pytest.mark.parametrize("kind", [Extensive, Benders, Hedging])
def test_a_named_method_gives_its_own_class(kind):
    with make_solver(random_problem(0), kind.method, workers=1) as solver:
        assert (type(solver), kind.__bases__) == (kind, (Solver,))


@pytest.mark.parametrize(("method", "modes"), [("benders", ()), ("hedging", (np.array([[3, 4]]),))])
def test_auto_closes_the_gap_where_its_method_stalls(method, modes):
    """Neither method can prove the optimum of an integer recourse below a mixed first stage."""
    problem = stack([random_problem(3, "mixed", True).take([0])] * 10, np.full(10, 0.1))
    problem = replace(problem, row_lower=Varying.of(np.random.default_rng(0).uniform(-3, 5, (10, 3))), modes=modes)
    alone, together = [], []
    with make_solver(problem, method, alone.append, workers=1) as solver:
        assert solver.solve().status == "stalled"
        passes = solver.passes
    with make_solver(problem, "auto", together.append, workers=1) as solver:
        answer = solver.solve()
        assert (solver.method, solver.passes, answer.status) == (method, passes, "optimal")
        assert len(solver.state()["cuts"])
    assert answer.value == pytest.approx(optimum(problem, np.array([1, 0])), rel=1e-4)
    assert len(together) > len(alone)


@pytest.mark.parametrize(
    ("make", "kept"), [(Extensive, 1), (lambda problem: FirstOrder(problem, None, 1), 1), (Benders, 0), (Hedging, 0)]
)
def test_every_solver_takes_a_warm_start(make, kept):
    problem = random_problem(1)
    plan = Extensive(problem).solve().plan
    with make(problem) as solver:
        solver.warm_start(plan.solution, {"a": 1}, Clock())
        assert [own.values["a"] for own in solver.plans] == pytest.approx([plan.values["a"]] * kept, rel=1e-4)


def test_a_subclass_needs_only_to_solve():
    problem = random_problem(1)
    known = Extensive(problem).solve()

    class Recalled(Solver):
        method = "recalled"

        def _solve(self, question, clock, start, bound):
            return Found("stalled", known.bound, known.plan.solution)

    answer = Recalled(problem).solve()
    assert (answer.status, answer.value) == ("optimal", pytest.approx(known.value))
