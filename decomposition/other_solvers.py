"""Another solver in the place of HiGHS, reached through linopy."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from decomposition.arrays import Array
from decomposition.clock import Clock
from decomposition.highs import Highs
from decomposition.problem import ProblemError

# Each solver's names for the relative gap, the absolute gap and the time limit.
_OPTIONS = {
    "scip": ("limits/gap", "limits/absgap", "limits/time"),
    "gurobi": ("MIPGap", "MIPGapAbs", "TimeLimit"),
    "cplex": ("mip.tolerances.mipgap", "mip.tolerances.absmipgap", "timelimit"),
    "xpress": ("miprelstop", "mipabsstop", "timelimit"),
    "copt": ("RelGap", "AbsGap", "TimeLimit"),
    "cbc": ("ratioGap", "allowableGap", "seconds"),
}


def other_solver(name: str) -> Callable[..., Highs]:
    import linopy

    if name not in linopy.available_solvers:
        raise ProblemError(f"The solver '{name}' is not installed. Installed: {', '.join(linopy.available_solvers)}.")
    return partial(Delegated, name)


class Delegated(Highs):
    """HiGHS only holds the model, and writes it out for the other solver at every run."""

    def __init__(self, name: str, *model: Any, **options: Any) -> None:
        super().__init__(*model, **options)
        self._name, self._bound = name, -np.inf
        self._point: Array | None = None

    def run(self, clock: Clock | None = None, watch: Callable[[float, float], bool] | None = None) -> str:
        import linopy

        self._bound, self._point = -np.inf, None
        if clock is not None and clock.expired:
            return "stopped"
        gaps = [self.core.getOptionValue(option)[1] for option in ("mip_rel_gap", "mip_abs_gap")]
        options = dict(zip(_OPTIONS.get(self._name, ()), [*gaps, min(clock.remaining if clock else np.inf, 1e8)]))
        solver = getattr(linopy.solvers, linopy.solvers.SolverName(self._name).name)(options=options)
        with tempfile.TemporaryDirectory() as folder, _silenced():
            path = Path(folder, "model.mps")
            for column in range(self.column_count):
                self.core.passColName(column, f"x{column}")
            self.core.writeModel(str(path))
            result = solver.solve_problem_from_file(problem_fn=path, solution_fn=path.with_suffix(".sol"))
        ending = result.status.termination_condition.value
        if ending in ("infeasible", "unbounded", "infeasible_or_unbounded"):
            return "unbounded" if ending == "unbounded" else "infeasible"
        found = result.solution
        if found is None or not len(found.primal) or not np.isfinite(found.objective):
            return "stopped"
        self._point = np.zeros(self.column_count)
        self._point[: len(found.primal)] = np.nan_to_num(np.asarray(found.primal))[: self.column_count]
        if self._name == "scip":
            self._bound = result.solver_model.getDualbound()
        elif ending == "optimal" and self._name in _OPTIONS:
            self._bound = found.objective - self.is_mip * max(gaps[0] * abs(found.objective), gaps[1])
        elif ending == "optimal" and (not self.is_mip or self._name == "glpk"):
            self._bound = found.objective  # Any other solver's own gap is unknown, so it proves nothing.
        return "optimal" if ending == "optimal" else "stopped"

    @property
    def bound(self) -> float:
        return self._bound

    def solution(self) -> Array | None:
        return self._point


@contextmanager
def _silenced() -> Iterator[None]:
    """Solvers print from C, and standard output may be reserved for JSON."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
