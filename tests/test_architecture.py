"""The rules of docs/architecture.md that `lint-imports` cannot state."""

import grimp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from decomposition import Incumbent
from decomposition.problem.goal import Goal, Tolerance


def test_no_modules_import_each_other_in_a_circle():
    """Imports for types, and those within functions, count. Only `mohub` itself publishes its names lazily."""
    graph = grimp.build_graph("mohub", "decomposition", "uncertainty", cache_dir=None)
    modules = sorted(graph.modules - {"mohub"})
    imports = np.array([np.isin(modules, list(graph.find_modules_directly_imported_by(each))) for each in modules])
    _, labels = connected_components(imports, connection="strong")
    circles = [np.array(modules)[labels == label].tolist() for label in np.flatnonzero(np.bincount(labels) > 1)]
    assert not circles


def test_only_a_better_offer_and_a_higher_proof_change_an_incumbent():
    incumbent = Incumbent(Goal.unlimited(np.ones(1), Tolerance(0.1, 0)))
    good, worse = np.zeros((1, 1)), np.ones((1, 1))
    assert incumbent.offer(good, 10) and not incumbent.offer(worse, 11) and not incumbent.offer(None, 0)
    for bound, is_closed in ((8, False), (9.5, True), (7, True)):
        incumbent.prove(bound)
        assert incumbent.is_closed == is_closed
    assert (incumbent.solution is good, incumbent.value, incumbent.bound) == (True, 10, 9.5)
    for name in ("solution", "value", "bound", "multipliers"):
        with pytest.raises(AttributeError):
            setattr(incumbent, name, None)
