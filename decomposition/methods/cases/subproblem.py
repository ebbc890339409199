"""One case as an elastic subproblem, which penalised slacks let deviate (*stray*) from any first stage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.program import Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.group import Reply, ScenarioGroup

# HiGHS reads a budget of this size as none.
NO_BUDGET = 1e25


def elastic_case(problem: TwoStageProblem, scenario: int) -> tuple[TwoStageProblem, Array]:
    """A scenario by itself, and the first-stage columns that it depends on.

    Its own first stage is those columns, and then a budget for each objective. Its last columns say how far it strays
    above each of these, and then below. Each pair of them is an objective, after those of the recourse.
    """
    first, count, rows = problem.first_count, len(problem.objectives), problem.matrix.at(scenario)
    row_lower, row_upper = problem.row_lower.at(scenario), problem.row_upper.at(scenario)
    kept = np.isfinite(row_lower) | np.isfinite(row_upper)
    rows.eliminate_zeros()
    rows, switches = sparse.csc_array(rows[kept]), problem.squares.switch
    seen = np.union1d(np.flatnonzero(np.diff(rows.indptr[: first + 1])), switches[switches < first])
    costs, ahead = np.array([cost.at(scenario)[first:] for cost in problem.costs]), len(seen) + count
    links = sparse.block_diag([rows[:, seen], -sparse.eye(count)])
    matrix = sparse.hstack([links, sparse.vstack([rows[:, first:], sparse.csr_array(costs)]), links, -links])
    low, high = (side[seen] for side in problem.first_bounds)
    reach = np.where(np.isfinite(high - low), high - low, 0)
    free, nothing = np.full(count, np.inf), np.zeros(count)
    places = np.full(problem.column_count, -1)
    places[seen], places[first:] = np.arange(len(seen)), ahead + np.arange(problem.column_count - first)
    before, after = np.zeros((count, ahead)), np.zeros((count, 2 * ahead))
    straying = np.hstack([np.zeros((ahead, ahead + costs.shape[1])), np.eye(ahead), np.eye(ahead)])
    squares = {part: places[getattr(problem.squares, part)] for part in ("square", "root", "switch")}

    def vector(*parts: Array) -> Varying:
        return Varying.same(np.concatenate(parts), 1)

    return TwoStageProblem(
        objectives=(*problem.objectives, *(f"straying {number}" for number in range(ahead))),
        probabilities=np.ones(1),
        first_count=ahead,
        lower=vector(low, -free, problem.lower.at(scenario)[first:], np.zeros(2 * ahead)),
        upper=vector(high, free, problem.upper.at(scenario)[first:], reach, free, reach, nothing),
        integer=np.concatenate([np.zeros(ahead), problem.integer[first:], np.zeros(2 * ahead)]).astype(bool),
        first_matrix=sparse.csr_array((0, ahead)),
        first_row_lower=np.empty(0),
        first_row_upper=np.empty(0),
        matrix=VaryingMatrix.same(matrix, 1),
        row_lower=vector(row_lower[kept], -free),
        row_upper=vector(row_upper[kept], -problem.constants[scenario]),
        costs=tuple(map(vector, [*np.hstack([before, costs, after]), *straying])),
        constants=np.append(problem.constants[scenario], np.zeros(ahead))[None],
        exclusive=places[problem.exclusive],
        squares=replace(problem.squares, **squares),
        implied=places[problem.implied[problem.implied >= first]],
        modes=tuple(places[table] for table in problem.modes if (table >= first).all()),
    ), seen


@dataclass(frozen=True)
class CaseReply:
    """`bound` and `gradient` are as in a `Reply`, over the case's own first stage.

    Attributes:
        values: The recourse's objectives.
        strays: How far above each entry of its first stage it has gone.
        recourse: Its columns, if they keep every rule.
    """

    status: str
    bound: float = -np.inf
    gradient: Array | None = None
    values: Array | None = None
    strays: Array | None = None
    recourse: Array | None = None


class CaseGroup(ScenarioGroup):
    """Holds an `elastic_case`. The `weights` of its calls go on with the price of straying from each entry."""

    _last: Array | None = None

    def cut(self, first: Array, weights: Array, clock: Clock, refine: bool) -> CaseReply:
        solved = self._solve_lps(first, weights, clock)
        if isinstance(solved, Reply):
            return CaseReply(solved.status, solved.bound, solved.gradient)
        solution, bounds, gradients, _ = solved
        if refine and len(self.problem.squares):
            self._refine(solution)
        return replace(self._reply(solution[0]), bound=float(bounds[0]), gradient=gradients[0], recourse=None)

    def plan(self, first: Array, weights: Array, tolerance: float, clock: Clock) -> CaseReply:
        """A true recourse. It may exceed its budgets, but strays from the first stage only if there is no other.

        The integers are chosen with the budgets as prices, which is far easier than as rows. Those of the last plan
        serve again if they come within `tolerance` of the relaxation.
        """
        problem, ahead, seen = self.problem, self.problem.first_count, self.problem.first_count - self._count
        solved = self._solve_lps(first, weights, clock)
        if isinstance(solved, Reply):
            return CaseReply(solved.status)
        (point,), (bound,), (gradient,), _ = solved
        straying = problem.column_count - 2 * ahead + np.append(np.arange(seen), ahead + np.arange(seen))
        if not len(problem.squares) and self.lp.is_true(point[ahead:]) and not (point[straying] > 1e-9).any():
            return self._reply(np.where(problem.integer, np.round(point), point))
        prices, question = np.zeros(len(weights)), Question.unlimited(np.ones(1), Tolerance(0, tolerance))
        prices[: self._count] = np.maximum(-gradient[seen:], 0)
        level = bound + prices[: self._count] @ first[seen:]
        for closed in (straying, straying[:0]):
            priced = self._program_for(np.append(first[:seen], [NO_BUDGET] * self._count), weights + prices, closed)
            start = None if self._last is None else priced.refit(self._last, question, clock).point
            found = solve_with_relax_and_fix(priced, question, clock, start, level)
            if found.point is not None:
                self._last = found.point
                kept = (
                    self._program_for(first, weights, closed).refit(found.point, question, clock)
                    if prices.any()
                    else found
                )
                return self._reply(found.point if kept.point is None else kept.point)
            if found.status != "infeasible":
                break
        return CaseReply({"infeasible": "infeasible", "stalled": "failed"}.get(found.status, "stopped"))

    def _program_for(self, first: Array, weights: Array, closed: Array) -> Program:
        """A fixed column cannot be as large as a budget that is none, so its row is freed instead."""
        is_free = first >= NO_BUDGET
        form = ExtensiveForm.of(self.problem.with_first_stage(np.where(is_free, 0, first)))
        form.upper[closed], form.row_upper[np.flatnonzero(is_free) - len(first)] = 0, np.inf
        form = replace(form, costs=(weights @ form.costs)[None], constants=np.array([weights @ form.constants]))
        return Program(form, **tuning.CASE_MIP_OPTIONS)

    @property
    def _count(self) -> int:
        """The objectives of the whole problem."""
        return len(self.problem.objectives) - self.problem.first_count

    def _reply(self, point: Array) -> CaseReply:
        problem, ahead = self.problem, self.problem.first_count
        point = problem.settle(point[None])[0]
        values = [cost.base[ahead:] @ point[ahead:] for cost in problem.costs[: self._count]]
        above, below = point[-2 * ahead :].reshape(2, ahead)
        values_with_constants = np.array(values) + problem.constants[0, : self._count]
        return CaseReply(
            "optimal", values=values_with_constants, strays=above - below, recourse=point[ahead : -2 * ahead]
        )
