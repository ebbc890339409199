"""Linear programs with their dual values: by the interior-point method where that suits, or else by HiGHS."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.checked import CheckedHighs
from decomposition.clock import Clock
from decomposition.interior.lp import InteriorLp, InteriorResult
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.solver import Solver
from decomposition.methods.task import Found, Method, Task
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem

_log = logging.getLogger(__name__)


class LinearMethod:
    """Solves a problem without integers. HiGHS takes over wherever the interior-point method does not converge.

    Args:
        problem: The problem to solve.
        blocks: The block of each column of its extensive form, or -1.
        choice: `interior`, `extensive` for HiGHS alone, or `auto`.
        workers: How many local cores to use.
    """

    def __init__(self, problem: TwoStageProblem, blocks: Array, choice: str, workers: int | None) -> None:
        self._form, self._blocks = ExtensiveForm.of(problem), blocks
        self._choice, self._workers = choice, workers
        self._interiors: dict[bytes, InteriorLp] = {}
        self._highs: CheckedHighs | None = None
        self.name = "extensive"

    def fork(self) -> LinearMethod:
        """A method for another thread, which shares what has been prepared."""
        twin = copy.copy(self)
        twin._highs, twin._workers = None, 1
        return twin

    def solve(self, task: Task) -> Found:
        question = task.question
        if (lp := self.interior(question.limited)) is not None:
            self.name, found = "interior", self._by_interior(lp, task)
            if found.status != "stalled":
                return found
            _log.info("The interior-point method did not converge. Going on with HiGHS on the extensive form.")
            if found.solution is not None:
                task.keep(found)
            other = self._by_highs(task)
            return other if other.status == "infeasible" else replace(other, bound=max(other.bound, found.bound))
        return self._by_highs(task)

    def interior(self, limited: Array) -> InteriorLp | None:
        """The program with these objectives limited, if it is one for the interior-point method."""
        form, forced = self._form, self._choice == "interior"
        if self._choice == "extensive" or (form.matrix.nnz < tuning.INTERIOR_FEWEST_ENTRIES and not forced):
            return None
        if (key := limited.tobytes()) not in self._interiors:
            self._interiors[key] = InteriorLp(form, form.costs[limited], self._blocks)
        if (partition := (lp := self._interiors[key]).partition) is None:
            return None
        most = tuning.INTERIOR_MOST_WORK[bool(len(partition.joining_columns))] * lp.entries
        return lp if forced or partition.work <= most else None

    def _by_interior(self, lp: InteriorLp, task: Task) -> Found:
        form, question, limited = self._form, task.question, task.question.limited
        constant = question.value(form.constants)

        def is_within(outcome: InteriorResult) -> bool:
            if outcome.point is None or outcome.proof is None:
                return False
            tolerance = question.tolerance_near(self._multipliers(question, outcome.proof.duals))
            return outcome.distance <= tolerance.at(outcome.value + constant)

        def is_enough(outcome: InteriorResult) -> bool:
            is_exact = outcome.is_exact and outcome.distance <= tuning.INTERIOR_GAP * (1 + abs(outcome.value))
            return is_exact and is_within(outcome)

        def report(bound: float, value: float) -> None:
            task.report(bound + constant, value + constant)

        limits = (question.limits - form.constants)[limited]
        outcome = lp.solve(question.weights @ form.costs, limits, is_enough, task.clock, self._workers, report)
        if outcome.bound == math.inf:
            return Found("infeasible")
        status = "optimal" if is_within(outcome) else task.clock.reason if task.clock.expired else "stalled"
        # Without a point, the iterates may have run along a ray, and then their bound means nothing.
        if outcome.point is None or outcome.proof is None:
            return Found(status)
        return self._found(status, question, outcome.point, outcome.proof.duals, outcome.bound + constant)

    def _by_highs(self, task: Task) -> Found:
        form, question, self.name = self._form, task.question, "extensive"
        height, free = form.matrix.shape[0], np.full(len(form.costs), np.inf)
        if self._highs is None:
            # One objective is never limited, and needs no row.
            rows = sparse.csr_array(form.costs * (len(form.costs) > 1))
            sides = np.append(form.row_lower, -free), np.append(form.row_upper, free)
            self._highs = CheckedHighs(sparse.vstack([form.matrix, rows]), *sides, form.lower, form.upper)
        lp = self._highs
        lp.set_costs(question.weights @ form.costs)
        lp.set_constant(question.value(form.constants))
        lp.set_row_bounds(height + np.arange(len(free)), -free, question.limits - form.constants)
        status = lp.run(task.clock)
        if status in ("infeasible", "unbounded"):
            return Found(status)
        if status == "stopped":
            point = lp.solution()
            return Found(task.clock.reason, solution=None if point is None else point[form.places])
        if status != "optimal" or (point := lp.solution()) is None:
            return Found("stalled", trouble="HiGHS could not solve the linear program")
        duals = lp.row_duals()
        return self._found(
            status, question, point, np.append(duals[:height], duals[height:][question.limited]), lp.bound
        )

    def _multipliers(self, question: Question, duals: Array) -> Array:
        multipliers = np.zeros(len(question.limits))
        multipliers[question.limited] = np.maximum(-duals[self._form.matrix.shape[0] :], 0)
        return multipliers

    def _found(self, status: str, question: Question, point: Array, duals: Array, bound: float) -> Found:
        weights = question.weights + self._multipliers(question, duals)
        return Found(status, bound, point[self._form.places], weights, duals=duals[: self._form.matrix.shape[0]])

    def close(self) -> None:
        """It has no workers to release."""


class LinearSolver(Solver):
    """Holds a `LinearMethod`, whose arguments it takes. Its plans carry their dual values."""

    def __init__(
        self,
        problem: TwoStageProblem,
        blocks: Array,
        choice: str = "auto",
        workers: int | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        super().__init__(problem, on_progress)
        self._options = blocks, choice, workers
        self._linear = LinearMethod(self.problem, *self._options)
        self.method = "interior" if self._linear.interior(np.empty(0, dtype=int)) else "extensive"

    def _method_for(self, problem: TwoStageProblem) -> Method:
        return LinearMethod(problem, *self._options)

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        found = self._linear.solve(self._task(question, clock, start, bound))
        self.method = self._linear.name
        return found

    def fork(self) -> LinearSolver:
        """A solver for another thread, with the plans and bounds so far."""
        twin = copy.copy(self)
        twin._set_up(self._scaling, self.on_progress)
        twin.original, twin.plans, twin.answers = self.original, list(self.plans), self.answers
        twin._proofs, twin._linear = copy.deepcopy(self._proofs), self._linear.fork()
        return twin
