"""Each scenario's own cuts, summed afresh, and passes by batch."""

import numpy as np
import pytest
from constants import set_constants
from hypothesis import given, settings
from hypothesis import strategies as st
from random_problems import optimum, random_problem

from decomposition import Benders, Clock, Workers
from decomposition.benders.relaxation import Relaxation
from decomposition.benders.scenario_cuts import ScenarioCuts
from decomposition.recourse.evaluation import Pass, Recourse
from decomposition.recourse.group import ScenarioGroup
from decomposition.recourse.simplex import Reply


def passes_of(*given):
    """Two scenarios in one group. Each pass is its weights and each scenario's level and slope in the first column."""
    cuts = ScenarioCuts(random_problem(0), [2])
    for weights, rows in given:
        table = np.hstack([np.array(rows, float), np.zeros((2, 2))])
        cuts.add(Pass(np.zeros(3), np.array(weights, float), [Reply("optimal", cuts=table)], None))
    return cuts


def test_each_scenario_takes_its_own_best_cut():
    """At x = 1 both passes add up to 3 + 1 = 4. The best of each scenario add up to 3 + 3, with slope 1 + 2."""
    cuts = passes_of(([1, 0], [[2, 1], [1, 0]]), ([1, 1e-30], [[0, 0], [0, 0]]), ([1, 0], [[1, 0], [1, 2]]))
    assert cuts.best_at(np.array([1.0, 0, 0]), np.array([1.0, 0]))[1][0, :2].tolist() == [6, 3]


def test_cuts_at_two_prices_give_one_between_and_none_beyond():
    """The price 0.3 is three quarters of 0.2 and a quarter of 0.6, so the level is 0.75 × 8 + 0.25 × 16."""
    cuts = passes_of(([1, 0.2], [[3, 0], [5, 0]]), ([1, 0.6], [[7, 0], [9, 0]]))
    assert cuts.best_at(np.zeros(3), np.array([1, 0.3]))[1][0, 0] == pytest.approx(10)
    assert cuts.best_at(np.zeros(3), np.array([1, 0.7])) is None


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from([10**9, 300]))
def test_summed_cuts_lie_below_the_recourse(seed, room):
    """With little room, scenarios share cuts."""
    problem, random = random_problem(seed, "continuous", scenarios=12), np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        set_constants(patch.setattr, SCENARIO_CUT_NUMBERS=room)
        recourse = Recourse.clustered(problem, Workers(1), count=3)
        cuts = ScenarioCuts(problem, recourse.cut_counts)
    for price in [0, 1, *random.random(18)]:
        cuts.add(recourse.ask(ScenarioGroup.relaxed, random.uniform(0, 2, 3), np.array([1, price]), Clock()))
    first, weights = random.uniform(0, 2, 3), np.array([1, random.uniform(0.4, 0.6)])
    groups, summed = cuts.best_at(first, weights)
    elsewhere = random.uniform(0, 2, 3)
    true = [reply.bound for reply in recourse.ask(ScenarioGroup.relaxed, elsewhere, weights, Clock()).replies]
    recourse.close()
    assert len(groups) == len(true) and (summed @ np.append(1, elsewhere - first) <= np.array(true) + 1e-9).all()


@pytest.mark.usefixtures("as_if_large")
def test_a_pass_ends_with_the_batch_that_is_enough():
    recourse = Recourse.clustered(random_problem(3, scenarios=60), Workers(1))
    relaxation, visited = Relaxation(recourse), set()
    for _ in relaxation.master.blocks:
        done = relaxation.visit(np.ones(3), np.array([1.0, 0]), np.inf, Clock(), lambda: True)
        solved = {group for group, reply in enumerate(done.replies) if reply.status == "optimal"}
        assert done.values is None and solved and not solved & visited
        visited |= solved
    recourse.close()
    assert len(visited) == len(recourse.groups)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("seed", range(6))
def test_benders_with_samples_batches_and_summed_cuts_encloses_the_optimum(seed):
    problem = random_problem(seed, ("mixed", "continuous", "integer")[seed % 3], scenarios=60)
    with Benders(problem, workers=1) as solver:
        limit = (solver.solve({"a": 1}).plan.values["b"] + solver.solve({"b": 1}).value) / 2
        answer = solver.solve({"a": 1}, {"b": limit}, gap=1e-5)
    true = optimum(problem, np.array([1, 0]), limit)
    assert answer.status == "optimal" and answer.bound - 1e-5 <= true <= answer.value + 1e-4
