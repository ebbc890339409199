"""Another solver in the place of HiGHS, reached through linopy."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends.highs import Highs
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


def other_solver(name: str) -> Callable[[Highs], OtherSolver]:
    """What makes the engine for a solver that linopy knows, or a `ProblemError` if it is not installed."""
    import linopy

    if name not in linopy.available_solvers:
        raise ProblemError(f"The solver '{name}' is not installed. Installed: {', '.join(linopy.available_solvers)}.")
    return partial(OtherSolver, name)


class OtherSolver:
    """An engine for `Program`. HiGHS only stores the model, which is handed to the named solver at every run."""

    def __init__(self, name: str, model: Highs) -> None:
        self._name, self._model, self._bound = name, model, -np.inf
        self._point: Array | None = None

    def run(self, clock: Clock | None = None, watch: Callable[[float, float], bool] | None = None) -> str:
        """As `Highs.run`, but linopy has no callbacks, so `watch` is never called."""
        self._bound, self._point = -np.inf, None
        if clock is not None and clock.expired:
            return "stopped"
        gaps = [self._model.core.getOptionValue(option)[1] for option in ("mip_rel_gap", "mip_abs_gap")]
        options = dict(zip(_OPTIONS.get(self._name, ()), [*gaps, min(clock.remaining if clock else np.inf, 1e8)]))
        model, order = _as_linopy(self._model.core.getLp())
        with _silenced():
            ending = model.solve(solver_name=self._name, progress=False, **options)[1]
        if ending in ("infeasible", "unbounded", "infeasible_or_unbounded"):
            return "unbounded" if ending == "unbounded" else "infeasible"
        value = model.objective.value
        if value is None or not np.isfinite(value):
            return "stopped"
        self._point = np.nan_to_num(
            np.concatenate([model.variables[name].solution.values for name in model.variables])
        )[order]
        if self._name == "scip":
            self._bound = model.solver_model.getDualbound()
        elif ending == "optimal" and self._name in _OPTIONS:
            self._bound = value - self._model.is_mip * max(gaps[0] * abs(value), gaps[1])
        elif ending == "optimal" and (not self._model.is_mip or self._name == "glpk"):
            self._bound = value  # Any other solver's own gap is unknown, so it proves nothing.
        return "optimal" if ending == "optimal" else "stopped"

    @property
    def bound(self) -> float:
        return self._bound

    def solution(self) -> Array | None:
        return self._point


def _as_linopy(lp: Any) -> tuple[Any, Array]:
    """A HiGHS model in linopy, and the label there of each column.

    A last column, fixed at one, carries the constant.
    """
    import linopy
    import pandas as pd
    import xarray as xr

    model, count = linopy.Model(), lp.num_col_
    integer = np.append([int(kind) == 1 for kind in lp.integrality_] or np.zeros(count), 0).astype(bool)
    lower, upper, labels = np.append(lp.col_lower_, 1), np.append(lp.col_upper_, 1), np.zeros(count + 1, dtype=int)
    for name, chosen in (("continuous", ~integer), ("integer", integer)):
        if chosen.any():
            index = [pd.RangeIndex(chosen.sum(), name=name)]
            low, high = (xr.DataArray(side[chosen], index) for side in (lower, upper))
            labels[chosen] = model.add_variables(low, high, name=name, integer=name == "integer").labels.values

    def expression(factors: Array, columns: Array, *dims: str) -> Any:
        data = xr.Dataset({"coeffs": ((*dims, "_term"), factors), "vars": ((*dims, "_term"), columns)})
        return linopy.LinearExpression(data.assign_coords({dim: np.arange(len(factors)) for dim in dims}), model)

    stored = lp.a_matrix_
    layout = sparse.csc_array if stored.format_.name == "kColwise" else sparse.csr_array
    matrix = sparse.csr_array(layout((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, count)))
    lengths = np.diff(matrix.indptr)
    widths = 2 ** np.ceil(np.log2(lengths.clip(1))).astype(int)  # linopy pads the rows of a block to one length.
    for sign, side in ((">=", np.array(lp.row_lower_)), ("<=", np.array(lp.row_upper_))):
        for width in np.unique(widths[np.isfinite(side) & (lengths > 0)]):
            rows = np.flatnonzero(np.isfinite(side) & (lengths > 0) & (widths == width))
            used = np.arange(width) < lengths[rows, None]
            at = np.where(used, matrix.indptr[rows, None] + np.arange(width), 0)
            block = expression(
                matrix.data[at] * used, np.where(used, labels[matrix.indices[at]], -1), f"rows{sign}{width}"
            )
            model.add_constraints(block, sign, side[rows])
    model.add_objective(expression(np.append(lp.col_cost_, lp.offset_), labels))
    return model, labels[:count]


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
