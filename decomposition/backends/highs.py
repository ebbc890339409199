"""A thin, array-based handle on one HiGHS model."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.clock import Clock
from decomposition.problem.arrays import Array

_Status = highspy.HighsModelStatus
_NAMES = {
    _Status.kOptimal: "optimal",
    _Status.kModelEmpty: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kObjectiveBound: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "stopped",
    _Status.kInterrupt: "stopped",
    _Status.kSolutionLimit: "stopped",
    _Status.kObjectiveTarget: "stopped",
}


class Highs:
    """Rows, columns and options can change between runs, and the basis is kept."""

    def __init__(self, matrix: Any, row_lower: Array, row_upper: Array, lower: Array, upper: Array, **options: Any):
        self.core: Any = highspy._core._Highs()
        self.set(output_flag=False, **options)
        matrix = sparse.csc_array(matrix)
        rows, columns = matrix.shape
        status = self.core.passModel(
            columns, rows, matrix.nnz, 1, 1, 0.0, np.zeros(columns), lower, upper, row_lower, row_upper,
            matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, dtype=np.int32),
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refuses the model: a coefficient or a bound is too large or not a number.")
        self.is_mip = False

    @property
    def column_count(self) -> int:
        return self.core.getNumCol()

    @property
    def row_count(self) -> int:
        return self.core.getNumRow()

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self.core.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS does not accept the option {name}={value!r}.")

    def set_costs(self, costs: Array, columns: Array | None = None) -> None:
        self.core.changeColsCost(len(costs), np.arange(len(costs)) if columns is None else columns, costs)

    def set_constant(self, constant: float) -> None:
        self.core.changeObjectiveOffset(constant)

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self.core.changeColsBounds(len(columns), columns, lower, upper)

    def set_row_bounds(self, rows: Array, lower: Array, upper: Array) -> None:
        self.core.changeRowsBounds(len(rows), rows, lower, upper)

    def set_integer(self, columns: Array, integer: bool = True) -> None:
        if len(columns):
            self.core.changeColsIntegrality(len(columns), columns, np.full(len(columns), integer, dtype=np.uint8))
            self.is_mip = self.is_mip or integer

    def add_columns(self, lower: Array, upper: Array) -> Array:
        first = self.column_count
        self.core.addVars(len(lower), lower, upper)
        return np.arange(first, self.column_count)

    def add_rows(self, matrix: Any, lower: Array | float, upper: Array | float) -> Array:
        matrix, first = sparse.csr_array(matrix), self.row_count
        count = matrix.shape[0]
        lower, upper = np.broadcast_to(lower, count).astype(float), np.broadcast_to(upper, count).astype(float)
        if count:
            self.core.addRows(count, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        return np.arange(first, self.row_count)

    def delete_rows(self, rows: Array) -> None:
        self.core.deleteRows(len(rows), rows)

    def suggest(self, solution: Array) -> None:
        """Start the next mixed-integer run from these values of the leading columns."""
        self.core.setSolution(len(solution), np.arange(len(solution), dtype=np.int32), solution)

    def run(self, clock: Clock | None = None, watch: Callable[[float, float], bool] | None = None) -> str:
        """Solve, and say `optimal`, `infeasible`, `unbounded`, `stopped` or `failed`.

        `watch` sees the bound and the best value during a mixed-integer search, and ends it by returning true.
        """
        if clock is not None:
            if clock.expired:
                self.core.clearSolver()
                return "stopped"
            self._listen(clock, watch)
        self.core.run()
        status = self.core.getModelStatus()
        if status not in _NAMES:
            status = self._retry(status)
        return _NAMES.get(status, "failed")

    def run_roughly(self, precision: float, clock: Clock) -> Any:
        """PDLP's last point and dual values, or None. It cannot be interrupted, so Ctrl-C leaves it behind."""
        if clock.expired:
            return None
        self.set(solver="pdlp", pdlp_optimality_tolerance=precision, time_limit=clock.remaining)
        feasibility = precision / tuning.PDLP_FEASIBILITY_RATIO
        self.set(primal_feasibility_tolerance=feasibility, dual_feasibility_tolerance=feasibility)
        thread = threading.Thread(target=self.core.run, daemon=True)
        thread.start()
        while thread.is_alive():
            if clock.stop.is_set():
                return None
            thread.join(0.2)
        found = self.core.getSolution()
        return found if found.value_valid and found.dual_valid else None

    def _listen(self, clock: Clock, watch: Callable[[float, float], bool] | None) -> None:
        kinds = highspy.cb.HighsCallbackType

        def poll(kind: int, _message: str, state: Any, reply: Any, _data: object) -> None:
            searching = watch is not None and kind == int(kinds.kCallbackMipInterrupt)
            enough = searching and watch is not None and watch(state.mip_dual_bound, state.mip_primal_bound)
            reply.user_interrupt = bool(enough or clock.expired)

        # An LP's time limit counts from the model's first run, and a mixed-integer one from its own start.
        self.set(time_limit=clock.remaining + (0 if self.is_mip else self.core.getRunTime()))
        self.core.setCallback(poll, None)
        self.core.startCallback(kinds.kCallbackMipInterrupt)
        if self.row_count > tuning.INTERRUPTIBLE_ROWS and not self.is_mip:
            self.core.startCallback(kinds.kCallbackSimplexInterrupt)

    def _retry(self, status: Any) -> Any:
        """Settle an undecided run: from scratch, then without presolve, then by asking for any feasible point."""
        presolve = self.core.getOptionValue("presolve")[1]
        for choice in ("on", "off"):
            if status not in _NAMES:
                self.core.clearSolver()
                self.set(presolve=choice)
                self.core.run()
                status = self.core.getModelStatus()
        self.set(presolve=presolve)
        if status == _Status.kUnboundedOrInfeasible:
            costs = np.array(self.core.getLp().col_cost_)
            self.set_costs(np.zeros_like(costs))
            self.core.run()
            status = self.core.getModelStatus()
            self.set_costs(costs)
            return _Status.kUnbounded if status == _Status.kOptimal else status
        return status

    @property
    def value(self) -> float:
        return self.core.getObjectiveValue()

    @property
    def bound(self) -> float:
        """A proven lower bound from the last run."""
        if self.is_mip:
            return self.core.getInfo().mip_dual_bound if self.core.getInfo().valid else -np.inf
        return self.value if self.core.getModelStatus() == _Status.kOptimal else -np.inf

    def solution(self) -> Array | None:
        """The last run's point, if it is feasible."""
        info = self.core.getInfo()
        solved = self.core.getModelStatus() == _Status.kOptimal
        if not solved and not (info.valid and info.primal_solution_status == 2):
            return None
        return np.array(self.core.getSolution().col_value)

    def row_duals(self) -> Array:
        return np.array(self.core.getSolution().row_dual)
