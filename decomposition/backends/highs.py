"""A thin, array-based handle on one HiGHS model."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import ProblemError

# Sees the bound and the best value during a mixed-integer search, and ends the search by returning true.
Watch = Callable[[float, float], bool]

_Status = highspy.HighsModelStatus
_NAMES = {
    _Status.kOptimal: "optimal",
    _Status.kModelEmpty: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kObjectiveBound: "cut off",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "stopped",
    _Status.kInterrupt: "stopped",
    _Status.kSolutionLimit: "stopped",
    _Status.kObjectiveTarget: "stopped",
}
_ERROR = highspy.HighsStatus.kError
# HiGHS leaves out coefficients up to the first size, and can be told to keep them down to the second.
_SMALL = 1e-9
SMALLEST = 1e-12
# The LPs within a search refuse coefficients of this size. Unless presolve has removed them, HiGHS 1.16 then crashes.
_HUGE = 1e15
# HiPO beats the simplex method on an LP without a basis that has at least so many rows, and so many coefficients.
HIPO_SIZE = (20_000, 200_000)
# HiGHS's work is bound by memory, so its manual expects no gain from more threads than this.
_MOST_THREADS = 8


class NumericalFailure(ProblemError):
    """HiGHS refuses a model, or cannot solve it."""


def _done(status: Any, doing: str) -> None:
    """Raise if HiGHS reports an error. Its warnings pass: a run or `Scaling` reports what they are about."""
    if status == _ERROR:
        raise NumericalFailure(f"HiGHS refused {doing}: a number in it is too large or not a number")


class Highs:
    """A model whose rows, columns and options can change between runs, while its basis is kept."""

    def __init__(self, matrix: Any, row_lower: Array, row_upper: Array, lower: Array, upper: Array, **options: Any):
        self.core: Any = highspy.Highs()
        self.set(output_flag=False, large_matrix_value=np.inf, **options)
        matrix = sparse.csc_array(matrix)
        rows, columns = matrix.shape
        self._has_huge_entries = False
        self._note_sizes(matrix.data)
        status = self.core.passModel(
            columns, rows, matrix.nnz, 1, 1, 0.0, np.zeros(columns), lower, upper, row_lower, row_upper,
            matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, dtype=np.int32),
        )  # fmt: skip
        _done(status, "the model")
        self.cores: int | None = None  # If given, runs use HiPO and the parallel search on them where those are faster.
        self.is_mip = False
        self.constant = 0.0
        self.integers: Array = np.empty(0, dtype=int)
        self._sharpened = False
        self._cancelled = threading.Event()
        # Beyond so many pivots, the simplex method is taken to be cycling.
        self.set(simplex_iteration_limit=min(50_000 + 100 * (rows + columns), 2**31 - 1))

    def _note_sizes(self, entries: Array) -> None:
        """Tell HiGHS to keep tiny coefficients, and remember whether there are huge ones."""
        sizes = np.abs(entries)
        small = sizes <= _SMALL
        if small.any() and (sizes[small] > SMALLEST).any():
            self.set(small_matrix_value=SMALLEST)
        self._has_huge_entries |= bool((sizes >= _HUGE).any())

    @property
    def column_count(self) -> int:
        return self.core.getNumCol()

    @property
    def row_count(self) -> int:
        return self.core.getNumRow()

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self.core.setOptionValue(name, value) == _ERROR:
                raise ValueError(f"HiGHS does not accept the option {name}={value!r}.")

    def option(self, name: str) -> Any:
        status, value = self.core.getOptionValue(name)
        _done(status, f"the option {name}")
        return value

    @contextmanager
    def options(self, **options: Any) -> Iterator[None]:
        """Set options for a while."""
        before = {name: self.option(name) for name in options}
        self.set(**options)
        try:
            yield
        finally:
            self.set(**before)

    def sharpen(self) -> bool:
        """Tighten the dual feasibility tolerance from now on, and say whether that is new."""
        if self._sharpened:
            return False
        self._sharpened = True
        self.set(dual_feasibility_tolerance=1e-10)
        return True

    def blunt(self) -> None:
        """Go back to the usual dual tolerance for good, as HiGHS cannot reach the tight one on this model."""
        self.set(dual_feasibility_tolerance=1e-7)
        self.forget()

    def forget(self) -> None:
        """Drop the basis and the solution."""
        _done(self.core.clearSolver(), "to start afresh")

    def set_costs(self, costs: Array, columns: Array | None = None) -> None:
        columns = np.arange(len(costs)) if columns is None else columns
        _done(self.core.changeColsCost(len(costs), columns, costs), "the costs")

    def set_constant(self, constant: float) -> None:
        _done(self.core.changeObjectiveOffset(constant), "the constant")
        self.constant = constant

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        _done(self.core.changeColsBounds(len(columns), columns, lower, upper), "the bounds")

    def fix(self, columns: Array, values: Array) -> None:
        self.set_bounds(columns, values, values)

    def set_row_bounds(self, rows: Array, lower: Array, upper: Array) -> None:
        _done(self.core.changeRowsBounds(len(rows), rows, lower, upper), "the right-hand sides")

    def set_limits(self, rows: Array, limits: Array) -> None:
        self.set_row_bounds(rows, np.full(len(rows), -np.inf), limits)

    def set_entry(self, row: int, column: int, value: float) -> None:
        if 0 < abs(value) <= _SMALL:
            self.set(small_matrix_value=SMALLEST)
        _done(self.core.changeCoeff(row, column, value), "a coefficient")

    def set_integer(self, columns: Array) -> None:
        if len(columns):
            kinds = np.ones(len(columns), dtype=np.uint8)
            _done(self.core.changeColsIntegrality(len(columns), columns, kinds), "the integers")
            self.is_mip = True
            self.integers = np.union1d(self.integers, columns)

    @contextmanager
    def relaxed(self) -> Iterator[None]:
        """Treat the model as an LP for a while."""
        before = self.is_mip
        self.is_mip = False
        try:
            with self.options(solve_relaxation=True):
                yield
        finally:
            self.is_mip = before

    def set_basis(self, basis: Any) -> None:
        if self.core.setBasis(basis) == _ERROR:
            self.forget()

    def add_columns(self, lower: Array, upper: Array) -> Array:
        first = self.column_count
        _done(self.core.addVars(len(lower), lower, upper), "new columns")
        return np.arange(first, self.column_count)

    def add_rows(self, matrix: Any, lower: Array | float, upper: Array | float) -> Array:
        matrix = sparse.csr_array(matrix)
        first = self.row_count
        count = matrix.shape[0]
        lower = np.broadcast_to(lower, count).astype(float)
        upper = np.broadcast_to(upper, count).astype(float)
        if count:
            self._note_sizes(matrix.data)
            entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
            _done(self.core.addRows(count, lower, upper, *entries), "new rows")
        return np.arange(first, self.row_count)

    def delete_rows(self, rows: Array) -> None:
        _done(self.core.deleteRows(len(rows), rows), "to delete rows")

    def columns(self) -> tuple[Array, Array, Array]:
        """Each column's cost and bounds."""
        count = self.column_count
        status, _, costs, lower, upper, _ = self.core.getCols(count, np.arange(count))
        _done(status, "to show its columns")
        return costs[:count], lower[:count], upper[:count]

    def rows(self, numbers: Array) -> tuple[tuple[Array, Array, Array], Array, Array]:
        """Some rows' entries, as position among them, column and value; and their bounds."""
        status, count, lower, upper, filled = self.core.getRows(len(numbers), numbers)
        _done(status, "to show its rows")
        status, starts, columns, values = self.core.getRowsEntries(len(numbers), numbers)
        _done(status, "to show its rows")
        positions = np.repeat(np.arange(count), np.diff(starts[:count], append=filled))
        return (positions, columns[:filled], values[:filled]), lower[:count], upper[:count]

    def dual_ray(self) -> Array | None:
        status, found, ray = self.core.getDualRay()
        return ray if found and status != _ERROR else None

    def suggest(self, solution: Array) -> bool:
        """Start the next mixed-integer run from these values of the leading columns, if HiGHS takes them."""
        return bool(self.core.setSolution(len(solution), np.arange(len(solution), dtype=np.int32), solution) != _ERROR)

    def run(self, clock: Clock | None = None, watch: Watch | None = None) -> str:
        """Solve, and say `optimal`, `infeasible`, `unbounded`, `stopped`, `failed` or `cut off` (by a bound)."""
        if clock is not None:
            if clock.expired:
                self.forget()
                return "stopped"
            self._listen(clock, watch)
        status = self._run() if self.cores is None else self._run_on(self.cores)
        if status not in _NAMES:
            status = self._retry(status)
        return _NAMES.get(status, "failed")

    def run_briefly(self, pivots: int, clock: Clock) -> str:
        """As `run`, but a basis that does not lead to a verdict within so many pivots is given up."""
        if not clock.expired and self.core.getBasis().valid:
            self._listen(clock, None)
            with self.options(simplex_iteration_limit=pivots):
                status = self._run()
            if status in _NAMES:
                return _NAMES[status]
            self.forget()
        return self.run(clock)

    def _run_on(self, cores: int) -> Any:
        """Run in a new thread, as HiGHS keeps one pool of threads for each caller and cannot resize it.

        That also keeps Ctrl-C out of the callbacks, where HiPO would take it for a failure of its own.
        """
        options: dict[str, Any] = {"threads": min(cores, _MOST_THREADS)}
        if self.is_mip and cores > 1:
            options["parallel"] = "on"
        if self._suits_hipo():
            options["mip_lp_solver" if self.is_mip else "solver"] = "hipo"
        with self.options(**options), ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(self._run).result()
            except BaseException:
                self._cancelled.set()
                raise
            finally:
                thread.submit(highspy.Highs.resetGlobalScheduler, False)

    def _suits_hipo(self) -> bool:
        """Whether a large LP starts cold. Runs without presolve settle numerical trouble, and keep to the simplex."""
        is_large = self.row_count >= HIPO_SIZE[0] and self.core.getNumNz() >= HIPO_SIZE[1]
        return is_large and self.option("presolve") != "off" and (self.is_mip or not self.core.getBasis().valid)

    def _run(self) -> Any:
        if self._has_huge_entries and self.is_mip and self._keeps_huge_entries():
            self.forget()
            return _Status.kSolveError
        return _Status.kSolveError if self.core.run() == _ERROR else self.core.getModelStatus()

    def _keeps_huge_entries(self) -> bool:
        """Whether huge coefficients would survive presolve, and so reach the search."""
        if self.option("presolve") == "off" or self.core.presolve() == _ERROR:
            return True
        ends = highspy.HighsPresolveStatus
        if self.core.getModelPresolveStatus() in (ends.kReducedToEmpty, ends.kInfeasible, ends.kUnboundedOrInfeasible):
            return False
        return bool((np.abs(self.core.getPresolvedLp().a_matrix_.value_) >= _HUGE).any())

    def _listen(self, clock: Clock, watch: Watch | None) -> None:
        """Set the time limit, and a callback through which Ctrl-C or `watch` can end the run."""
        kinds = highspy.cb.HighsCallbackType
        cancelled = self._cancelled = threading.Event()

        def poll(kind: int, _message: str, state: Any, reply: Any, _data: object) -> None:
            enough = False
            if watch is not None and kind == int(kinds.kCallbackMipInterrupt):
                enough = watch(state.mip_dual_bound, state.mip_primal_bound)
            reply.user_interrupt = bool(enough or clock.expired or cancelled.is_set())

        # An LP's time limit counts from the model's first run, and a mixed-integer one from its own start.
        self.set(time_limit=clock.remaining + (0 if self.is_mip else self.core.getRunTime()))
        _done(self.core.setCallback(poll, None), "a callback")
        _done(self.core.startCallback(kinds.kCallbackMipInterrupt), "a callback")
        # A callback in each simplex iteration is worth its cost only in a large LP.
        if self.row_count > 5000 and not self.is_mip:
            _done(self.core.startCallback(kinds.kCallbackSimplexInterrupt), "a callback")
            _done(self.core.startCallback(kinds.kCallbackIpmInterrupt), "a callback")

    def _retry(self, status: Any) -> Any:
        """Settle an undecided run: from scratch, then without presolve, then by asking for any feasible point."""
        for choice in ("on", "off"):
            if status not in _NAMES:
                self.forget()
                with self.options(presolve=choice):
                    status = self._run()
        if status == _Status.kUnboundedOrInfeasible:
            costs = self.columns()[0]
            self.set_costs(np.zeros_like(costs))
            status = self._run()
            self.set_costs(costs)
            return _Status.kUnbounded if status == _Status.kOptimal else status
        return status

    @property
    def value(self) -> float:
        return self.core.getObjectiveValue()

    @property
    def pivots(self) -> int:
        """The simplex iterations of the last run."""
        return int(self.core.getInfoValue("simplex_iteration_count")[1])

    @property
    def bound(self) -> float:
        """A proven lower bound from the last run."""
        if self.is_mip:
            return self.core.getInfo().mip_dual_bound if self.core.getInfo().valid else -np.inf
        return self.value if self.core.getModelStatus() in (_Status.kOptimal, _Status.kObjectiveBound) else -np.inf

    def solution(self) -> Array | None:
        """The last run's point, if it is feasible."""
        info = self.core.getInfo()
        solved = self.core.getModelStatus() == _Status.kOptimal
        if not solved and not (info.valid and info.primal_solution_status == highspy.kSolutionStatusFeasible):
            return None
        return np.array(self.core.getSolution().col_value)

    def row_duals(self) -> Array:
        return np.array(self.core.getSolution().row_dual)
