"""Relax-and-fix, against the same model handed plainly to HiGHS."""

import numpy as np
import pytest
from constants import set_constants
from support import battery, demand, market, study

from decomposition import Extensive
from decomposition.backends import relax_and_fix
from decomposition.formats.export import plain_program
from mohub.formulation.formulation import formulate
from mohub.workflows.checking import checked


@pytest.mark.parametrize("seed", range(6))
def test_relax_and_fix_keeps_the_optimum_between_bound_and_plan(seed, monkeypatch):
    random = np.random.default_rng(seed)
    ports = {side: {"min": 8, "max": 20, "efficiency": 0.95} for side in ("charge", "discharge")}
    cars = {"count": 3, "capacity": 40, "min_level": 10, "initial_level": 12, "away": ["02:00-03:00"]}
    hub = {
        "grid": market("electricity", random.uniform(1, 3, 6).tolist(), max_import=90),
        "load": demand("electricity", random.uniform(20, 80, 6).tolist(), lost_load_cost=9),
        "battery": battery(initial_level=30, **ports),
        "lot": {"type": "fleet", "carrier": "electricity", "standing_loss": 0.05, "groups": {"cars": cars}} | ports,
    }
    prepared, _, scenarios = checked(study(6, hub))
    problem = formulate(prepared, scenarios).problem
    assert [table.shape for table in problem.modes] == [(1, 12), (3, 12)]
    plain = plain_program(problem, {"cost": 1}, {})
    plain.set(mip_rel_gap=0.0)
    assert plain.run() == "optimal"

    outcomes, inner = [], relax_and_fix._relax_and_fix
    set_constants(monkeypatch.setattr, FIX_FEWEST_MODES=1)
    monkeypatch.setattr(relax_and_fix, "_relax_and_fix", lambda *given: outcomes.append(inner(*given)) or outcomes[-1])
    answer = Extensive(problem).solve(gap=0.02)
    assert answer.status == "optimal"
    assert -np.inf < outcomes[0].bound <= answer.bound <= plain.value + 1e-6 <= answer.value + 2e-6
