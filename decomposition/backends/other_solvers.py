"""Another solver in the place of HiGHS, reached through linopy."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends.highs import Highs, Watch
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import ProblemError

# Each solver's names for the relative gap, the absolute gap and the time limit.
_OPTIONS = {
    "scip": ("limits/gap", "limits/absgap", "limits/time"),
    "gurobi": ("MIPGap", "MIPGapAbs", "TimeLimit"),
    "cplex": ("mip.tolerances.mipgap", "mip.tolerances.absmipgap", "timelimit"),
    "xpress": ("miprelstop", "mipabsstop", "timelimit"),
    "copt": ("RelGap", "AbsGap", "TimeLimit"),
    "cbc": ("ratioGap", "allowableGap", "seconds"),
}
# From this size on, solvers mean infinity.
_INFINITE = 1e20


def check_installed(name: str) -> None:
    """Raise a `ProblemError` unless linopy finds a solver of this name."""
    import linopy

    if name not in linopy.available_solvers:
        raise ProblemError(f"The solver '{name}' is not installed. Installed: {', '.join(linopy.available_solvers)}.")


class OtherSolver:
    """An engine for `Program`. HiGHS only stores the model, which is handed to the named solver at every run."""

    def __init__(self, name: str, model: Highs) -> None:
        self.bound = -np.inf
        self._name = name
        self._model = model
        self._point: Array | None = None

    def run(self, clock: Clock | None = None, watch: Watch | None = None) -> str:
        """As `Highs.run`, but linopy has no callbacks, so `watch` is never called."""
        self.bound = -np.inf
        self._point = None
        if clock is not None and clock.expired:
            return "stopped"
        lp = self._model.core.getLp()
        gaps = [self._model.option("mip_rel_gap"), self._model.option("mip_abs_gap")]
        if _has_impossible_empty_row(lp):
            return "infeasible"
        ending, model, point = self._solve(lp, gaps, clock)
        if ending in ("unbounded", "infeasible_or_unbounded"):
            # A ray alone says nothing: the model is unbounded only if it also has a feasible point.
            lp.col_cost_ = np.zeros(lp.num_col_)
            ending, _, point = self._solve(lp, gaps, clock)
            if point is not None:
                return "unbounded"
        if ending in ("infeasible", "infeasible_or_unbounded"):
            return "infeasible"
        solved = ending == "optimal" and point is not None
        self._point = point
        self.bound = self._proven(model, solved, gaps)
        if solved:
            return "optimal"
        limits = ("time_limit", "iteration_limit", "terminated_by_limit", "user_interrupt", "resource_interrupt")
        return "stopped" if point is not None or ending in limits else "failed"

    def _solve(self, lp: Any, gaps: list[float], clock: Clock | None) -> tuple[str, Any, Array | None]:
        """How the solver ended, the solved linopy model, and its point if it has one."""
        options = dict(zip(_OPTIONS.get(self._name, ()), [*gaps, min(clock.remaining if clock else np.inf, 1e8)]))
        model, order = _as_linopy(lp)
        with _silenced():
            try:
                status, ending = model.solve(solver_name=self._name, progress=False, sanitize_zeros=False, **options)
            except (IndexError, Warning):
                # linopy asks SCIP for its best solution even where a limit has left it without one.
                if self._name != "scip":
                    raise
                return "time_limit", None, None
        value = model.objective.value
        if status != "ok" or value is None or not abs(value) < _INFINITE:
            return str(ending), model, None
        values = np.concatenate([model.variables[name].solution.values for name in model.variables])
        return str(ending), model, np.nan_to_num(values)[order]

    def _proven(self, model: Any, solved: bool, gaps: list[float]) -> float:
        """The solver's own bound where it gives one, or else what the gap that it was asked for implies."""
        if model is None:
            return -np.inf
        reported = getattr(getattr(model.solver, "report", None), "dual_bound", None)
        if self._name == "scip":
            reported = model.solver_model.getDualbound()
        if reported is not None and abs(reported) < _INFINITE and (self._model.is_mip or self._name == "scip"):
            return float(reported)
        if not solved:
            return -np.inf
        value = float(model.objective.value)
        if not self._model.is_mip or self._name == "glpk":
            return value
        # Any other solver's own gap is unknown, so it proves nothing.
        return value - max(gaps[0] * abs(value), gaps[1]) if self._name in _OPTIONS else -np.inf

    def solution(self) -> Array | None:
        return self._point


def _matrix(lp: Any) -> Any:
    stored = lp.a_matrix_
    layout = sparse.csc_array if stored.format_.name == "kColwise" else sparse.csr_array
    return sparse.csr_array(layout((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_)))


def _has_impossible_empty_row(lp: Any) -> bool:
    """Whether a row without variables excludes zero. linopy drops such rows, so the solver would never see it."""
    empty = np.diff(_matrix(lp).indptr) == 0
    return bool((empty & ((np.array(lp.row_lower_) > 1e-7) | (np.array(lp.row_upper_) < -1e-7))).any())


def _as_linopy(lp: Any) -> tuple[Any, Array]:
    """A HiGHS model in linopy, and each column's label there. A last column, fixed at one, carries the constant."""
    import linopy
    import pandas as pd
    import xarray as xr

    model = linopy.Model()
    count = lp.num_col_
    integer = np.append([int(kind) == 1 for kind in lp.integrality_] or np.zeros(count), 0).astype(bool)
    lower = np.append(lp.col_lower_, 1)
    upper = np.append(lp.col_upper_, 1)
    labels = np.zeros(count + 1, dtype=int)
    for name, chosen in (("continuous", ~integer), ("integer", integer)):
        if chosen.any():
            index = [pd.RangeIndex(chosen.sum(), name=name)]
            low, high = (xr.DataArray(side[chosen], index) for side in (lower, upper))
            labels[chosen] = model.add_variables(low, high, name=name, integer=name == "integer").labels.values

    def expression(factors: Array, columns: Array, *dims: str) -> Any:
        data = xr.Dataset({"coeffs": ((*dims, "_term"), factors), "vars": ((*dims, "_term"), columns)})
        return linopy.LinearExpression(data.assign_coords({dim: np.arange(len(factors)) for dim in dims}), model)

    matrix = _matrix(lp)
    lengths = np.diff(matrix.indptr)
    widths = 2 ** np.ceil(np.log2(lengths.clip(1))).astype(int)  # linopy pads the rows of a block to one length.
    for sign, side in ((">=", np.array(lp.row_lower_)), ("<=", np.array(lp.row_upper_))):
        for width in np.unique(widths[np.isfinite(side) & (lengths > 0)]):
            rows = np.flatnonzero(np.isfinite(side) & (lengths > 0) & (widths == width))
            used = np.arange(width) < lengths[rows, None]
            at = np.where(used, matrix.indptr[rows, None] + np.arange(width), 0)
            factors = np.where(used, matrix.data[at], 0.0)
            columns = np.where(used, labels[matrix.indices[at]], -1)
            model.add_constraints(expression(factors, columns, f"rows{sign}{width}"), sign, side[rows])
    model.add_objective(expression(np.append(lp.col_cost_, lp.offset_), labels))
    return model, labels[:count]


@contextmanager
def _silenced() -> Iterator[None]:
    """Discard what solvers print from C, as standard output may be reserved for JSON."""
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
