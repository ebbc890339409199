"""One extensive form on HiGHS."""

import gc
import weakref

import linopy
import numpy as np

from decomposition import Clock, from_linopy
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
