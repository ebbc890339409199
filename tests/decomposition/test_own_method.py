"""A method is one class. This one serves a study's front, `solve` and a checkpoint with no change elsewhere."""

import linopy
import numpy as np
import pandas as pd
import pytest
from held_runs import STUDY
from random_problems import optimum, random_problem
from scipy import optimize

import decomposition
import mohub
from decomposition import METHODS, Checkpoint, Method, make_solver, register_method
from decomposition.problem.extensive_form import ExtensiveForm


class ByScipy(Method):
    """The extensive form on scipy's MILP solver. Its state is the number of its solves."""

    name = "scipy"
    solves = 0

    def solve(self, task):
        form, goal = ExtensiveForm.of(self.problem), task.goal
        rows = [(form.matrix, form.row_lower, form.row_upper), (form.costs, -np.inf, goal.limits - form.constants)]
        found = optimize.milp(
            goal.weights @ form.costs,
            constraints=rows,
            integrality=form.integer,
            bounds=(form.lower, form.upper),
            options={"mip_rel_gap": 0},
        )
        self.solves += 1
        if found.x is None:
            task.incumbent.prove(np.inf)
            return
        value = goal.value(form.values(found.x))
        task.incumbent.offer(found.x[form.places], value)
        task.incumbent.prove(value)

    def state(self):
        return {"solves": np.array(self.solves)}

    def restore(self, state):
        self.solves = int(state["solves"])


@pytest.fixture(autouse=True)
def registered():
    register_method(ByScipy)
    yield
    del METHODS[ByScipy.name]


def test_it_traces_the_front_of_a_study():
    without_store = {name: keys for name, keys in STUDY["components"].items() if name != "store"}
    study = mohub.Study.from_dict(STUDY | {"components": without_store})
    own, usual = (mohub.run(study.with_values({"solver.method": name})) for name in ("scipy", "extensive"))
    assert (own.status, own.summary["method"], own.summary["audit"]["passed"]) == ("optimal", "scipy", True)
    assert own.front["cost"].tolist() == pytest.approx(usual.front["cost"].tolist(), rel=2e-3)


def test_it_solves_a_linopy_model():
    """Buying 10 ahead at 1 and the other 20 of the busy half at 1.5 costs 10 + 0.5 × 30."""
    scenario = pd.Index(["calm", "busy"], name="scenario")
    model = linopy.Model()
    ahead = model.add_variables(0, 100, name="ahead")
    late = model.add_variables(0, coords=[scenario], name="late")
    model.add_constraints(ahead + late >= pd.Series([10, 30], scenario), name="demand")
    model.add_objective(ahead + (0.75 * late).sum())
    assert decomposition.solve(model, method="scipy").status == "optimal"
    assert model.objective.value == pytest.approx(25)
    assert model.constraints["demand"].dual.values == pytest.approx([0.25, 0.75])


def test_its_answers_and_its_state_are_kept_in_a_checkpoint(tmp_path):
    problem = random_problem(1)
    for weights, solves in (({"a": 1}, 1), ({"a": 1}, 1), ({"b": 1}, 2)):
        with make_solver(problem, "scipy") as solver:
            Checkpoint(tmp_path, solver)
            answer = solver.solve(weights)
            assert solver.algorithm.state()["solves"] == solves
    assert (answer.status, answer.value) == ("optimal", pytest.approx(optimum(problem, np.array([0, 1]))))
