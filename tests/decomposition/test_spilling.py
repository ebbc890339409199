"""Large plans in temporary files."""

import pickle
import tempfile

import numpy as np
import pytest
from constants import set_constants
from random_problems import random_problem

from decomposition import Benders, Checkpoint


def ends(problem, folder=None):
    with Benders(problem, workers=1) as solver:
        if folder:
            Checkpoint(folder, solver)
        return [solver.solve({name: 1}).plan for name in "ab"]


@pytest.mark.parametrize("has_room", [True, False])
def test_plans_are_the_same_on_disk_and_without_room_for_it(has_room, tmp_path, monkeypatch):
    problem = random_problem(1, "continuous", scenarios=12)
    expected = ends(problem)
    (scratch := tmp_path / "scratch").mkdir()
    set_constants(monkeypatch.setattr, SPILL_BYTES=1)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch if has_room else tmp_path / "missing"))
    for _ in ("solved", "restored"):
        for plan, known in zip(ends(problem, tmp_path / "checkpoint"), expected):
            assert (type(plan.solution.base).__name__ == "_Pages") == has_room
            assert np.array_equal(pickle.loads(pickle.dumps(plan)).solution, known.solution)
    assert not list(scratch.iterdir())
