"""Exact solves of an extensive form: branch and bound, with lazy exclusion binaries and outer approximation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from decomposition.backends import exclusions
from decomposition.backends.checked import CAREFUL_OPTIONS, EXTREME_VALUE, CheckedBranching, CheckedHighs
from decomposition.backends.highs import Highs
from decomposition.backends.other_solvers import OtherSolver
from decomposition.clock import Clock
from decomposition.problem import duality
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance, is_rounding
from decomposition.problem.outer_approximation import TANGENTS

# Options for a small program, such as one scenario's, where these steps of HiGHS take longer than the search itself.
SMALL_MIP_OPTIONS: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
# Options for runs that are wanted for their bound, where time spent on finding plans is lost.
NO_HEURISTICS_OPTIONS: dict[str, Any] = SMALL_MIP_OPTIONS | {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_effort": 0.0,
}
# Rounds of adding tangents and exclusion binaries. More close harder gaps; fewer report `stalled` sooner.
REFINEMENT_ROUNDS = 40
# The tolerance of a branch and bound on its objective.
_ROUNDING = 1e-6
Model = TypeVar("Model", bound=Highs)
# Is told the bound and the best value during a search.
Report = Callable[[float, float], None]


def no_report(_bound: float, _best: float) -> None:
    """Shows no progress."""


@dataclass(frozen=True)
class ProgramResult:
    """A status, a proven bound, and the best feasible point with its value, if there is one."""

    status: str
    bound: float = -np.inf
    point: Array | None = None
    value: float = np.inf
    multipliers: Array | None = None
    duals: Array | None = None  # Of the form's rows, if it is a plain LP.


class _Objective(NamedTuple):
    """A goal, with its weights multiplied out into a cost for each column."""

    goal: Goal
    costs: Array
    constant: float

    def at(self, point: Array) -> float:
        return float(self.costs @ point) + self.constant


def load_form(form: ExtensiveForm, kind: type[Model], **options: Any) -> Model:
    """A model of a form without its integers: its rows, a free row for each objective, and some first tangents."""
    free = np.full(len(form.costs), np.inf)
    matrix = sparse.vstack([form.matrix, sparse.csr_array(form.costs)])
    sides = np.append(form.row_lower, -free), np.append(form.row_upper, free)
    model = kind(matrix, *sides, form.lower, form.upper, **options)
    model.add_rows(form.squares.grid(TANGENTS, form.width), 0, np.inf)
    return model


class Program:
    """One extensive form, kept between solves with the rows that it has gained.

    Args:
        solver_name: The solver that runs the branch and bound. Any but HiGHS reads the model from it.
        careful: Whether to use the tightest tolerances from the start, and not only after a failed check.
        audited: Whether each bound of a branch and bound is compared with a checked LP, at the price of that LP.
        cores: If given, HiGHS may use its parallel search and its interior-point solver HiPO, on so many cores.
        options: Options of HiGHS for the branch and bound.
    """

    def __init__(
        self,
        form: ExtensiveForm,
        solver_name: str = "highs",
        careful: bool = False,
        audited: bool = False,
        cores: int | None = None,
        **options: Any,
    ) -> None:
        self.form = form
        self.audited = audited
        self._limit_rows = form.matrix.shape[0] + np.arange(len(form.costs))
        self._integers = np.flatnonzero(form.integer)
        self._is_plain_lp = not (len(self._integers) or len(form.exclusive) or len(form.squares))
        self._switched = np.zeros(len(form.exclusive), dtype=bool)  # Which exclusive pairs have gained a binary.
        self._pair_order = np.empty((0, 2), dtype=int)  # Those pairs, in the order of their binaries.
        self._fixed: Highs | None = None  # The LP of `_polish`.
        self._last_integers: Array = np.empty(0)
        self._careful = False
        if form.matrix.nnz <= 1000:
            # Nodes are so cheap that plain branching on one core beats every heuristic and cut.
            cores = None
            options |= NO_HEURISTICS_OPTIONS | {"mip_pscost_minreliable": 0, "mip_allow_cut_separation_at_nodes": False}
        self._model = self._load(CheckedHighs, **options)
        self._model.cores = cores
        self._engine: Highs | CheckedBranching | OtherSolver = self._model
        if solver_name != "highs":
            self._engine = OtherSolver(solver_name, self._model)
            self._is_plain_lp = False
        self._model.set_integer(self._integers)
        sizes = np.abs(form.matrix.data)
        largest = sizes.max(initial=0) if len(self._integers) else 0.0
        # Where coefficients span so wide a range, checked branching tries to refute each bound.
        self._delicate = largest > 1e7 * sizes[sizes > 0].min(initial=1)
        if careful or largest > EXTREME_VALUE:
            self._take_care()

    @property
    def _is_checked_lp(self) -> bool:
        """Whether HiGHS solves the model as an LP, whose bound is checked against its dual values."""
        return self._engine is self._model and not self._model.is_mip

    def _take_care(self) -> bool:
        """Go on to the tightest tolerances, and from those to checked branching. Says whether there was a next step."""
        if self._engine is not self._model or (self._careful and not self._model.is_mip):
            return False
        if self._careful:
            self._engine = CheckedBranching(self._model)
        self._careful = True
        self._model.cores = None
        self._fixed = None
        self._model.needs_rays = True
        self._model.set(**CAREFUL_OPTIONS)
        self._model.forget()
        return True

    def _load(self, kind: type[Model], **options: Any) -> Model:
        if self._careful:
            options |= CAREFUL_OPTIONS
        return load_form(self.form, kind, **options)

    def solve(
        self,
        goal: Goal,
        clock: Clock,
        *,
        start: Array | None = None,
        bound: float = -np.inf,
        watch: Report = no_report,
    ) -> ProgramResult:
        """Minimise the goal's objective, given a feasible `start` and a `bound` if they are known.

        Costs that would be lost in the solver's tolerances are magnified by a power of two: at once if all are small,
        and otherwise a thousandfold for each further search, until the largest is about 1e11.
        """
        largest = float(np.abs(self._objective(goal).costs).max(initial=0)) or 1.0
        factor = 1.0 if largest > 1e-2 else 1 / largest
        most = 1e11 / largest

        def shown(low: float, best: float) -> None:
            watch(low / factor, best / factor)

        while True:
            factor = 2.0 ** round(math.log2(factor))
            objective = self._objective(goal.times(factor))
            found, unseen = self._search(objective, clock, start, bound * factor, shown)
            if self.audited and self._delicate and self._engine is self._model and found.point is not None:
                found = self._challenged(found, objective, clock, bound * factor)
            if self.audited and not unseen and not clock.expired:
                unseen = self._overlooked(found, objective, clock)
            if not unseen or factor >= most / 2 or clock.expired:
                break
            factor = min(factor * 1e3, most)
            start = found.point
        multipliers = None if found.multipliers is None else found.multipliers / factor
        duals = None if found.duals is None else found.duals / factor
        proven = max((found.bound - unseen) / factor, bound)
        found = replace(found, bound=proven, value=found.value / factor, multipliers=multipliers, duals=duals)
        if found.status != "stalled":
            return found
        if goal.tolerance_near(multipliers).closed(found.value, found.bound):
            return replace(found, status="optimal")
        return replace(found, status=clock.reason if clock.expired else "stalled")

    def _search(
        self, objective: _Objective, clock: Clock, start: Array | None, bound: float, watch: Report
    ) -> tuple[ProgramResult, float]:
        """Run the branch and bound, adding binaries and tangents between its runs until the gap is closed.

        Returns the result, and by how much its bound could be too high for costs that the solver cannot see.
        """
        form = self.form
        self._pose(self._model, objective)
        best = self._first_result(objective, clock, start, bound)
        tolerance = objective.goal.tolerance_near(best.multipliers)
        # The share of the gap that the branch and bound is asked for. The rest is left for the tangents' error.
        share = 0.8 if len(form.squares) else 0.99
        unseen = 0.0

        # HiGHS keeps `observe` out of the garbage collector's sight, so it must not refer to this program.
        switched = self._switched

        def observe(reached: float, found: float) -> bool:
            # Where flows have broken their exclusions, the search's own plans may do so too.
            is_plan = switched.all() or not switched.any()
            watch(max(reached, best.bound), min(found, best.value) if is_plan else best.value)
            return tolerance.closed(best.value, reached)

        for _ in range(REFINEMENT_ROUNDS):
            if tolerance.closed(best.value, best.bound):
                break
            self._prepare_run(best, tolerance, share)
            status = self._engine.run(clock, observe)
            if status == "unbounded" and self._delicate and self._take_care():
                continue
            if status == "unbounded" or (status == "infeasible" and best.point is None):
                return ProgramResult(status), 0.0
            if status in ("infeasible", "failed"):
                if self._take_care():
                    continue
                break
            reached = self._engine.bound
            relaxed = self._engine.solution()
            if relaxed is not None:
                grace = clock.with_grace()
                best = _better(best, self._accept(relaxed[: form.width], objective, grace))
                best = self._with_other_integers(best, relaxed[: form.width], objective, grace)
                unseen = self._unseen(relaxed[: form.width], objective)
            if reached > best.value + _ROUNDING * (1 + abs(best.value)) and not unseen and self._take_care():
                continue
            best = replace(best, bound=max(best.bound, reached))
            if relaxed is None or unseen or clock.expired or tolerance.closed(best.value, best.bound):
                break
            if not self._tighten(relaxed, best.point):
                # With nothing to add, only a smaller gap or tighter tolerances can help.
                spent = share < 0.1
                if status == "stopped" or (spent and (is_rounding(best.value, best.bound) or not self._take_care())):
                    break
                share /= 3
        return best, unseen

    def _first_result(self, objective: _Objective, clock: Clock, start: Array | None, bound: float) -> ProgramResult:
        """What is known before a search: the bound, and the start with its continuous columns optimised."""
        if start is None:
            return ProgramResult("stalled", bound)
        given = ProgramResult("stalled", bound, start, objective.at(start))
        return given if self._is_plain_lp else _better(given, self._polish(start, objective, clock))

    def _prepare_run(self, best: ProgramResult, tolerance: Tolerance, share: float) -> None:
        """Give the branch and bound its share of the gap, and the incumbent to start from."""
        absolute = tolerance.at(best.value) if tolerance.worth and best.point is not None else tolerance.absolute
        self._model.set(mip_rel_gap=share * tolerance.relative, mip_abs_gap=share * absolute)
        if best.point is not None and self._model.is_mip:
            pairs = self._pair_order
            binaries = best.point[pairs[:, 0]] > best.point[pairs[:, 1]]
            self._model.suggest(np.concatenate([best.point, binaries.astype(float)]))

    def _challenged(self, found: ProgramResult, objective: _Objective, clock: Clock, bound: float) -> ProgramResult:
        """Search again by checked branching. The first result stands if that works and finds no plan below it."""
        branching = self._engine = CheckedBranching(self._model)
        other = self._search(objective, clock, found.point, bound, no_report)[0]
        if branching.has_failed or other.value < found.bound - _ROUNDING * (1 + abs(found.bound)):
            return other
        self._engine = self._model
        return found

    def _overlooked(self, found: ProgramResult, objective: _Objective, clock: Clock) -> float:
        """How far the checked LP with a plan's integers lies below the bound, as it may with tiny reduced costs."""
        if found.point is None or len(self.form.squares) or self._is_checked_lp:
            return 0.0
        lp = self._load(CheckedHighs)
        self._pose(lp, objective)
        lp.fix(self._integers, found.point[self._integers])
        exclusions.close_smaller(lp, self.form.exclusive, found.point)
        status = lp.run(clock)
        if status != "optimal":
            return np.inf if status == "unbounded" else 0.0
        below = found.bound - lp.bound
        negligible = max(_ROUNDING * (1 + abs(found.value)), objective.goal.tolerance.absolute)
        return below if below > negligible else 0.0

    def _unseen(self, point: Array, objective: _Objective) -> float:
        """What the columns whose costs lie within the tolerances of a branch and bound could still save."""
        goal, costs, _ = objective
        if self._is_checked_lp or not costs.any():
            return 0.0
        tiny = np.flatnonzero((costs != 0) & (np.abs(costs) < 1e-6))
        least = duality.box_minimum(costs[tiny], self.form.lower[tiny], self.form.upper[tiny], duality.near(point))
        unseen = max(float(costs[tiny] @ point[tiny] - least), _ROUNDING)
        negligible = max(_ROUNDING * abs(objective.at(point)), goal.tolerance.absolute)
        return unseen if unseen > negligible else 0.0

    def refit(self, point: Array, goal: Goal, clock: Clock) -> ProgramResult:
        """The best feasible point with the same integer values."""
        return self._polish(point, self._objective(goal), clock)

    def bound(self, goal: Goal, clock: Clock) -> float:
        """The lower bound from one run of the branch and bound, without refining or checking its plans."""
        self._pose(self._model, self._objective(goal))
        return self._engine.bound if self._engine.run(clock) in ("optimal", "stopped") else -np.inf

    def duals(self, point: Array, weights: Array) -> Array | None:
        """The rows' dual values with a point's integers and closed flows fixed."""
        form = self.form
        lp = self._load(Highs)
        self._add_tangents(lp, np.arange(len(form.squares)), point)
        lp.set_costs(weights @ form.costs)
        lp.fix(self._integers, np.round(point[self._integers]))
        if self._solve_exclusively(lp, [], None) is None:
            return None
        return lp.row_duals()[: form.matrix.shape[0]]

    def _objective(self, goal: Goal) -> _Objective:
        return _Objective(goal, goal.weights @ self.form.costs, goal.value(self.form.constants))

    def _pose(self, model: Highs, objective: _Objective) -> None:
        """Give a model the goal's costs and limits."""
        model.set_costs(objective.costs)
        model.set_constant(objective.constant)
        model.set_limits(self._limit_rows, objective.goal.limits - self.form.constants)

    def _multipliers(self, row_duals: Array) -> Array:
        return np.maximum(-row_duals[self._limit_rows], 0)

    def _add_tangents(self, model: Highs, chosen: Array, point: Array) -> None:
        """Add a tangent cut at the point to each of the chosen squares."""
        squares = self.form.squares
        model.add_rows(squares.tangents(chosen, point[squares.root[chosen]], model.column_count), 0, np.inf)

    def _solve_exclusively(self, lp: Highs, closed: list[Array], clock: Clock | None) -> Array | None:
        """Solve an LP, and close flows until no exclusive pair is broken. Those flows are appended to `closed`."""
        found = lp.solution() if lp.run(clock) == "optimal" else None
        if found is None:
            return None
        return exclusions.dive(lp, self.form.exclusive, found, closed, lambda: lp.run(clock))

    def _tighten(self, relaxed: Array, best: Array | None) -> bool:
        """Add the binaries and tangent cuts that cut off the relaxed point, and say whether there were any."""
        form = self.form
        wrong = exclusions.broken(form.exclusive, relaxed) & ~self._switched
        if wrong.any() and self._switched.any():
            # A pair that breaks in one scenario is likely to break next in the others.
            table = wrong.reshape(form.problem.scenario_count, -1)
            wrong = np.tile(table.any(axis=0), len(table)) & ~self._switched
        if wrong.any():
            exclusions.add_binaries(self._model, form.exclusive[wrong], form.upper)
            self._switched |= wrong
            self._pair_order = np.vstack([self._pair_order, form.exclusive[wrong]])
        short = np.flatnonzero(form.squares.shortfall(relaxed) > 2e-7)
        for point in (relaxed, best):
            if point is not None:
                self._add_tangents(self._model, short, point)
        return bool(wrong.any() or len(short))

    def _accept(self, point: Array, objective: _Objective, clock: Clock) -> ProgramResult:
        """Take the search's point as it is, unless it needs an LP to become feasible or to give multipliers."""
        form = self.form
        rounded = np.round(point[self._integers])
        moved = np.abs(point[self._integers] - rounded).max(initial=0)
        exact = moved < 1e-9 and moved * np.abs(form.matrix.data).max(initial=0) < 1e-7 and not len(form.squares)
        needs_multipliers = len(objective.goal.limited) and not form.integer.all()
        lacks_multipliers = needs_multipliers and not self._is_checked_lp
        if not exact or lacks_multipliers or exclusions.broken(form.exclusive, point).any():
            return self._polish(point, objective, clock)
        multipliers = self._multipliers(self._model.row_duals()) if needs_multipliers else np.zeros(len(form.costs))
        point = point.copy()
        point[self._integers] = rounded
        point = form.settle(point)
        duals = self._model.row_duals()[: form.matrix.shape[0]] if self._is_plain_lp else None
        return ProgramResult("stalled", -np.inf, point, objective.at(point), multipliers, duals)

    def _with_other_integers(
        self, best: ProgramResult, point: Array, objective: _Objective, clock: Clock
    ) -> ProgramResult:
        """If closing exclusive flows has cost a point over 2%, its integers may have suited only those flows.

        A short search then looks for others, with each pair flowing only as it does on balance now.
        """
        form = self.form
        tolerance = objective.goal.tolerance
        value = objective.at(point)
        has_lost_much = best.value - value > max(tolerance.at(value), 0.02 * abs(value))
        if not (has_lost_much and len(self._integers) and exclusions.broken(form.exclusive, point).any()):
            return best
        model = self._load(Highs, mip_max_nodes=20, mip_rel_gap=tolerance.relative)
        self._pose(model, objective)
        model.set_integer(self._integers)
        exclusions.close_smaller(model, form.exclusive[point[form.exclusive].max(axis=1) > 0], point)
        model.run(clock.part(0.3))
        found = model.solution()
        return best if found is None else _better(best, self._polish(found, objective, clock))

    def _polish(self, point: Array, objective: _Objective, clock: Clock) -> ProgramResult:
        """Fix the integers and solve the LP, adding tangents and closing exclusive flows until it is feasible."""
        form = self.form
        goal = objective.goal
        rounded = np.round(point[self._integers])
        lp = self._fixed = self._fixed or self._load(Highs)
        self._pose(lp, objective)
        lp.fix(self._integers, rounded)
        closed = [exclusions.close_smaller(lp, self._pair_order, point)]
        if not np.array_equal(rounded, self._last_integers):
            lp.forget()  # Presolve on the fixed program beats a basis from other integers.
        self._last_integers = rounded
        rows_before = lp.row_count
        result = ProgramResult("stalled")
        for _ in range(REFINEMENT_ROUNDS):
            found = self._solve_exclusively(lp, closed, clock)
            if found is None:
                break
            settled = form.settle(found)
            value = objective.at(settled)
            short = np.flatnonzero(form.squares.shortfall(found) > 1e-8)
            if goal.admits(form.values(settled), loosely=True):
                multipliers = self._multipliers(lp.row_duals())
                result = _better(result, ProgramResult("stalled", -np.inf, settled, value, multipliers))
                if value - lp.value <= 0.05 * goal.tolerance.at(value):  # The tangents' error is small beside the gap.
                    break
            if not len(short):
                break
            self._add_tangents(lp, short, found)
        reopened = np.unique(np.concatenate(closed))
        lp.set_bounds(reopened, form.lower[reopened], form.upper[reopened])
        lp.delete_rows(np.arange(rows_before, lp.row_count))
        return result


def _better(best: ProgramResult, other: ProgramResult) -> ProgramResult:
    """The result with the better point, with the bound of the first, and with multipliers if either has them."""
    if other.value <= best.value and other.point is not None:
        return replace(other, bound=best.bound)
    return best if best.multipliers is not None else replace(best, multipliers=other.multipliers)
