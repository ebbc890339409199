"""Solvers hold their methods, and `auto` combines them."""

from dataclasses import replace
from itertools import count, pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from constants import set_constants
from random_problems import optimum, random_problem

from decomposition import Benders, Clock, Extensive, Hedging, Solver, make_solver
from decomposition.benders import method as cut_method
from decomposition.benders.joint_lp import JointLp
from decomposition.benders.switching import Pace
from decomposition.problem.arrays import Varying
from decomposition.problem.joining import stack
from decomposition.solver.method import Declined


@pytest.mark.parametrize(("kind", "name"), [(Extensive, "extensive"), (Benders, "benders"), (Hedging, "hedging")])
def test_a_subclass_of_the_solver_only_names_its_method(kind, name):
    assert set(Solver.__subclasses__()) == {Extensive, Benders, Hedging}
    assert [member for member, value in vars(kind).items() if callable(value)] == ["__init__"]
    with kind(random_problem(0)) as solver:
        assert solver.method == name


def stalling_problem(modes=()):
    """No decomposition can prove the optimum of this integer recourse below a mixed first stage."""
    problem = stack([random_problem(3, "mixed", True).take([0])] * 10, np.full(10, 0.1))
    return replace(problem, row_lower=Varying.of(np.random.default_rng(0).uniform(-3, 5, (10, 3))), modes=modes)


def test_auto_switches_before_any_pass_where_the_relaxation_misleads():
    problem = stalling_problem()
    with make_solver(problem, "auto", workers=1) as solver:
        answer = solver.solve()
        assert (solver.method, solver.passes, answer.status) == ("extensive", 0, "optimal")
    assert answer.value == pytest.approx(optimum(problem, np.array([1, 0])), rel=1e-4)


@pytest.mark.parametrize(("keeps_exclusions", "probes"), [(True, 0), (False, 1)])
def test_a_joint_lp_and_its_forks_probe_the_relaxation_at_most_once(keeps_exclusions, probes, monkeypatch):
    probed = []
    set_constants(monkeypatch.setattr, SMALL_ENTRIES=0)
    monkeypatch.setattr(JointLp, "keeps_exclusions", keeps_exclusions)
    monkeypatch.setattr(cut_method, "relaxation_misleads", lambda *_: probed.append(1) or False)
    with make_solver(random_problem(1, scenarios=10), "auto", workers=1) as solver, solver.fork() as fork:
        assert fork.solve({"a": 1}).status == "optimal"
        solver.follow(fork)
        assert solver.solve({"b": 1}).status == "optimal"
    assert len(probed) == probes


@pytest.mark.parametrize(
    ("gaps", "declined_after"),
    [
        ([np.inf, 40, 10, 2], None),  # A late first plan, and then a quarter of the gap for each doubling.
        ([40, 30], 32),  # Three more doublings would leave 30 × 0.75³ = 13 times the requested gap.
        ([np.inf, np.inf], 32),
        ([2, 2, 2, 2], 128),  # A narrow gap gets eight times the work of the first check.
    ],
)
def test_a_tree_is_given_up_by_the_rate_at_which_its_gap_closes(gaps, declined_after, monkeypatch):
    set_constants(monkeypatch.setattr, FEWEST_INTEGERS=0)
    relaxation = SimpleNamespace(problem=random_problem(2, "integer"), work=0, joint=None)
    incumbent = SimpleNamespace(is_closed=False, bound=0, tolerance=lambda _: 1)
    pace = Pace(relaxation, incumbent)
    declined = None
    try:
        for doublings, gap in enumerate(gaps):
            relaxation.work = 16 * 2**doublings
            incumbent.value = gap
            pace.check()
    except Declined:
        declined = relaxation.work
    assert declined == declined_after


def test_auto_leaves_a_tree_that_is_too_slow_and_keeps_its_plan(monkeypatch):
    set_constants(monkeypatch.setattr, SMALL_ENTRIES=0, FEWEST_INTEGERS=0)
    nodes = count()
    monkeypatch.setattr(Pace, "check", lambda pace: next(nodes) and pace.expect(np.inf))
    problem, shown = random_problem(2, "integer", scenarios=30), []
    with make_solver(problem, "auto", shown.append, workers=1) as solver:
        answer = solver.solve(gap=1e-7)
        assert (solver.method, answer.status) == ("extensive", "optimal") and solver.passes
    assert answer.value == pytest.approx(optimum(problem, np.array([1, 0])), rel=1e-6)
    assert all(later.best <= earlier.best + 1e-9 for earlier, later in pairwise(shown))


@pytest.mark.parametrize(("method", "modes"), [("benders", ()), ("hedging", (np.array([[3, 4]]),))])
def test_auto_closes_the_gap_where_its_method_stalls(method, modes, monkeypatch):
    monkeypatch.setattr(cut_method, "relaxation_misleads", lambda *_: False)
    problem, alone, together = stalling_problem(modes), [], []
    with make_solver(problem, method, alone.append, workers=1) as solver:
        assert solver.solve().status == "stalled"
        passes = solver.passes
    with make_solver(problem, "auto", together.append, workers=1) as solver:
        answer = solver.solve()
        assert (solver.method, solver.passes, answer.status) == (method, passes, "optimal")
        assert len(solver.algorithm.state()["levels"])
    assert answer.value == pytest.approx(optimum(problem, np.array([1, 0])), rel=1e-4)
    assert len(together) > len(alone)


@pytest.mark.parametrize(("make", "kept"), [(Extensive, 1), (Benders, 0), (Hedging, 0)])
def test_every_solver_takes_a_warm_start(make, kept):
    problem = random_problem(1)
    plan = Extensive(problem).solve().plan
    with make(problem) as solver:
        solver.warm_start(plan.solution, {"a": 1}, Clock())
        assert [own.values["a"] for own in solver.plans] == pytest.approx([plan.values["a"]] * kept, rel=1e-4)
