"""One case as an elastic subproblem, which penalised slacks let deviate from any first stage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition.backends.program import SMALL_MIP_OPTIONS, Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.simplex import Reply, Simplex

# HiGHS reads a budget of this size as none.
NO_BUDGET = 1e25


def elastic_case(problem: TwoStageProblem, scenario: int) -> tuple[TwoStageProblem, Array]:
    """A scenario by itself, and the first-stage columns that it depends on.

    Its own first stage is those columns, and then a budget for each objective. Its last columns say how far it deviates
    above each of these, and then below. Each pair of them is an objective, after those of the recourse.
    """
    first = problem.first_count
    count = len(problem.objectives)
    row_lower = problem.row_lower.at(scenario)
    row_upper = problem.row_upper.at(scenario)
    kept = np.isfinite(row_lower) | np.isfinite(row_upper)
    rows = sparse.csc_array(problem.matrix.at(scenario)[kept])
    rows.eliminate_zeros()
    switches = problem.squares.switch
    used = np.union1d(np.flatnonzero(np.diff(rows.indptr[: first + 1])), switches[switches < first])
    ahead = len(used) + count
    costs = np.array([cost.at(scenario)[first:] for cost in problem.costs])
    links = sparse.block_diag([rows[:, used], -sparse.eye(count)])
    matrix = sparse.hstack([links, sparse.vstack([rows[:, first:], sparse.csr_array(costs)]), links, -links])
    lower, upper = (side[used] for side in problem.first_bounds)
    reach = np.where(np.isfinite(upper - lower), upper - lower, 0)
    free = np.full(count, np.inf)
    places = np.full(problem.column_count, -1)
    places[used] = np.arange(len(used))
    places[first:] = ahead + np.arange(problem.column_count - first)
    deviations = np.hstack([np.zeros((ahead, ahead + costs.shape[1])), np.eye(ahead), np.eye(ahead)])
    squares = {part: places[getattr(problem.squares, part)] for part in ("square", "root", "switch")}

    def vector(*parts: Array) -> Varying:
        return Varying.same(np.concatenate(parts), 1)

    case = TwoStageProblem(
        objectives=(*problem.objectives, *(f"deviation {number}" for number in range(ahead))),
        probabilities=np.ones(1),
        first_count=ahead,
        lower=vector(lower, -free, problem.lower.at(scenario)[first:], np.zeros(2 * ahead)),
        upper=vector(upper, free, problem.upper.at(scenario)[first:], reach, free, reach, np.zeros(count)),
        integer=np.pad(problem.integer[first:], (ahead, 2 * ahead)),
        first_matrix=sparse.csr_array((0, ahead)),
        first_row_lower=np.empty(0),
        first_row_upper=np.empty(0),
        matrix=VaryingMatrix.same(matrix, 1),
        row_lower=vector(row_lower[kept], -free),
        row_upper=vector(row_upper[kept], -problem.constants[scenario]),
        costs=tuple(map(vector, [*np.pad(costs, ((0, 0), (ahead, 2 * ahead))), *deviations])),
        constants=np.append(problem.constants[scenario], np.zeros(ahead))[None],
        exclusive=places[problem.exclusive],
        squares=replace(problem.squares, **squares),
        implied=places[problem.implied[problem.implied >= first]],
        modes=tuple(places[table] for table in problem.modes if (table >= first).all()),
    )
    return case, used


@dataclass(frozen=True)
class CaseReply:
    """`bound` and `gradient` are as in a `Reply`, over the case's own first stage.

    Attributes:
        values: The recourse's objectives.
        deviations: How far above each entry of its first stage it has gone.
        recourse: Its columns, if they keep every constraint.
    """

    status: str
    bound: float = -np.inf
    gradient: Array | None = None
    values: Array | None = None
    deviations: Array | None = None
    recourse: Array | None = None


class CaseGroup(Simplex):
    """Holds an `elastic_case`. The `weights` of its calls go on with the penalty on deviating from each entry."""

    _last: Array | None = None

    def cut(self, first: Array, weights: Array, clock: Clock, refine: bool) -> CaseReply:
        """A cut from the LP relaxation. `refine` tightens the outer approximation of quadratic terms."""
        solved = self.solve(first, weights, clock)
        if isinstance(solved, Reply):
            return CaseReply(solved.status, solved.bound, solved.gradient)
        solution, bounds, gradients, _ = solved
        if refine and len(self.problem.squares):
            self.refine(solution)
        return replace(self._reply(solution[0]), bound=float(bounds[0]), gradient=gradients[0], recourse=None)

    def plan(self, first: Array, weights: Array, tolerance: float, clock: Clock) -> CaseReply:
        """A feasible recourse. It may exceed its budgets, but deviates from the first stage only if there is no other.

        The integers are chosen with the budgets as prices, which is far easier than as rows. Those of the last plan
        serve again if they come within `tolerance` of the relaxation.
        """
        problem = self.problem
        ahead = problem.first_count
        used = ahead - self._count
        solved = self.solve(first, weights, clock)
        if isinstance(solved, Reply):
            return CaseReply(solved.status)
        (point,), (bound,), (gradient,), _ = solved
        slacks = problem.column_count - 2 * ahead + np.append(np.arange(used), ahead + np.arange(used))
        if not len(problem.squares) and self.lp.is_feasible(point[ahead:]) and not (point[slacks] > 1e-9).any():
            return self._reply(np.where(problem.integer, np.round(point), point))
        prices = np.zeros(len(weights))
        prices[: self._count] = np.maximum(-gradient[used:], 0)
        level = bound + prices[: self._count] @ first[used:]
        goal = Goal.unlimited(np.ones(1), Tolerance(0, tolerance))
        for closed in (slacks, slacks[:0]):
            priced = self._program_for(np.append(first[:used], [NO_BUDGET] * self._count), weights + prices, closed)
            start = None if self._last is None else priced.refit(self._last, goal, clock).point
            found = solve_with_relax_and_fix(priced, goal, clock, start, level)
            if found.point is not None:
                self._last = found.point
                budgeted = None
                if prices.any():
                    budgeted = self._program_for(first, weights, closed).refit(found.point, goal, clock).point
                return self._reply(found.point if budgeted is None else budgeted)
            if found.status != "infeasible":
                break
        return CaseReply({"infeasible": "infeasible", "stalled": "failed"}.get(found.status, "stopped"))

    def _program_for(self, first: Array, weights: Array, closed: Array) -> Program:
        """The case at a first stage, with some slacks `closed`. Only its plan is wanted, so its search is short."""
        # A fixed column cannot be as large as a budget that is none, so its row is freed instead.
        is_free = first >= NO_BUDGET
        form = ExtensiveForm.of(self.problem.with_first_stage(np.where(is_free, 0, first)))
        form.row_upper[np.flatnonzero(is_free) - len(first)] = np.inf
        form.upper[closed] = 0
        form = replace(form, costs=(weights @ form.costs)[None], constants=np.array([weights @ form.constants]))
        return Program(form, mip_max_nodes=20, **SMALL_MIP_OPTIONS)

    @property
    def _count(self) -> int:
        """The objectives of the whole problem."""
        return len(self.problem.objectives) - self.problem.first_count

    def _reply(self, point: Array) -> CaseReply:
        problem = self.problem
        ahead = problem.first_count
        point = problem.settle(point[None])[0]
        costs = np.array([cost.base[ahead:] for cost in problem.costs[: self._count]])
        values = costs @ point[ahead:] + problem.constants[0, : self._count]
        above, below = point[-2 * ahead :].reshape(2, ahead)
        return CaseReply("optimal", values=values, deviations=above - below, recourse=point[ahead : -2 * ahead])
