"""Exact solves of an extensive form: branch and bound, with lazy exclusion binaries and outer approximation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import sparse

from decomposition.backends import exclusions
from decomposition.backends.branching import CheckedBranching
from decomposition.backends.checked import CAREFUL_OPTIONS, EXTREME_VALUE, CheckedHighs
from decomposition.backends.highs import Highs
from decomposition.clock import Clock
from decomposition.problem import duality
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, is_rounding
from decomposition.problem.outer_approximation import TANGENTS

# A branch and bound may overlook costs below this. A program whose largest is below the second is magnified at once.
FAINT_COST = 1e-6
FAINT_LARGEST_COST = 1e-2
# Where overlooked costs matter, the objective grows by this factor for another search, up to this largest cost.
MAGNIFICATION = 1e3
MAGNIFIED_COST = 1e11
# If the coefficients span more than this, checked branching tries to refute a bound. Less is safer, but slower.
DELICATE_RANGE = 1e7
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
# With this few coefficients, nodes are so cheap that plain branching, by these options, beats every heuristic and cut.
TINY_MIP_ENTRIES = 1000
TINY_MIP_OPTIONS: dict[str, Any] = NO_HEURISTICS_OPTIONS | {
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}
# Rounds of adding tangents and exclusion binaries. More close harder gaps; fewer report `stalled` sooner.
REFINEMENT_ROUNDS = 40
# The gap that the branch and bound is asked for. With squares, the rest is left for the tangents' error.
MIP_TOLERANCE = 0.99
MIP_WITH_SQUARES_TOLERANCE = 0.8
# If the gap stays open with nothing to add, that share is divided by this, and given up once below the least.
MIP_TIGHTENING = 3
MIP_LEAST_TOLERANCE = 0.1
# With the integers fixed, tangents are added until they understate the value by no more than this.
REFIT_TOLERANCE = 0.05


# The tolerance of a branch and bound on its objective.
_ROUNDING = 1e-6
_Model = TypeVar("_Model", bound=Highs)


@dataclass(frozen=True)
class ProgramResult:
    """A status, a proven bound, and the best feasible point with its true value, if there is one."""

    status: str
    bound: float = -np.inf
    point: Array | None = None
    value: float = np.inf
    multipliers: Array | None = None
    duals: Array | None = None  # Of the form's rows, if it is a plain LP.


class Engine(Protocol):
    """What solves a model and reports the result: `Highs` itself, or another solver that reads the model from it."""

    def run(self, clock: Clock | None = None, watch: Callable[[float, float], bool] | None = None) -> str: ...

    @property
    def bound(self) -> float: ...

    def solution(self) -> Array | None: ...


class Program:
    """One extensive form, kept between solves with the rows that it has gained.

    Args:
        form: The program to solve.
        engine: Makes the solver that runs the branch and bound on the model. By default HiGHS runs it itself.
        careful: Whether to use the tightest tolerances from the start, and not only after a failed check.
        audited: Whether each bound of a branch and bound is compared with a checked LP, at the price of that LP.
        options: Options of HiGHS for the branch and bound.
    """

    def __init__(
        self,
        form: ExtensiveForm,
        engine: Callable[[Highs], Engine] | None = None,
        careful: bool = False,
        audited: bool = False,
        **options: Any,
    ) -> None:
        self.form = form
        self._limit_rows = form.matrix.shape[0] + np.arange(len(form.costs))
        self._integers = np.flatnonzero(form.integer)
        self._switched = np.zeros(len(form.exclusive), dtype=bool)
        tiny = form.matrix.nnz <= TINY_MIP_ENTRIES
        self._careful = False
        self.audited = audited
        self._is_plain_lp = not (len(self._integers) or len(form.exclusive) or len(form.squares)) and engine is None
        self._model = self._load(CheckedHighs, **(options | TINY_MIP_OPTIONS if tiny else options))
        self._engine: Engine = self._model if engine is None else engine(self._model)
        self._model.set_integer(self._integers)
        self._pair_order = np.empty((0, 2), dtype=int)
        self._fixed: Highs | None = None
        self._last_integers: Array = np.empty(0)
        sizes = np.abs(form.matrix.data)
        largest = sizes.max(initial=0) * bool(len(self._integers))
        self._delicate = largest > DELICATE_RANGE * sizes[sizes > 0].min(initial=1)
        if careful or largest > EXTREME_VALUE:
            self._take_care()

    def _take_care(self) -> bool:
        """Go on to the tightest tolerances, and from those to checked branching. Says whether there was a next step."""
        if self._engine is not self._model or (self._careful and not self._model.is_mip):
            return False
        if self._careful:
            self._engine = CheckedBranching(self._model)
        self._careful, self._fixed, self._model.needs_rays = True, None, True
        self._model.set(**CAREFUL_OPTIONS)
        self._model.forget()
        return True

    def _load(self, kind: type[_Model], **options: Any) -> _Model:
        form, free = self.form, np.full(len(self.form.costs), np.inf)
        matrix = sparse.vstack([form.matrix, sparse.csr_array(form.costs)])
        lower, upper = np.concatenate([form.row_lower, -free]), np.concatenate([form.row_upper, free])
        model = kind(
            matrix, lower, upper, form.lower, form.upper, **options | (CAREFUL_OPTIONS if self._careful else {})
        )
        model.add_rows(form.squares.grid(TANGENTS, form.width), 0, np.inf)
        return model

    def solve(
        self,
        goal: Goal,
        clock: Clock,
        *,
        start: Array | None = None,
        bound: float = -np.inf,
        watch: Callable[[float, float], None] | None = None,
    ) -> ProgramResult:
        """Answer the goal, given a feasible `start` and a `bound` if they are known.

        Costs that would be lost in the solver's tolerances are magnified.
        """
        largest = float(np.abs(self._objective(goal)[0]).max(initial=0)) or 1.0
        factor, most = 1.0 if largest > FAINT_LARGEST_COST else 1 / largest, MAGNIFIED_COST / largest

        def shown(low: float, best: float) -> None:
            if watch:
                watch(low / factor, best / factor)

        while True:
            factor = 2.0 ** round(math.log2(factor))
            found, unseen = self._search(goal.times(factor), clock, start, bound * factor, shown)
            if self.audited and self._delicate and self._engine is self._model and found.point is not None:
                found = self._challenged(found, goal.times(factor), clock, bound * factor)
            if self.audited and not unseen and not clock.expired:
                unseen = self._overlooked(found, goal.times(factor), clock)
            if unseen and factor < most / 2 and not clock.expired:
                factor, start = min(factor * MAGNIFICATION, most), found.point
                continue
            multipliers = None if found.multipliers is None else found.multipliers / factor
            proven = max((found.bound - unseen) / factor, bound)
            duals = None if found.duals is None else found.duals / factor
            found = replace(found, bound=proven, value=found.value / factor, multipliers=multipliers, duals=duals)
            if found.status != "stalled":
                return found
            if goal.tolerance_near(multipliers).closed(found.value, found.bound):
                return replace(found, status="optimal")
            return replace(found, status=clock.reason if clock.expired else "stalled")

    def _search(
        self,
        goal: Goal,
        clock: Clock,
        start: Array | None,
        bound: float,
        watch: Callable[[float, float], None],
    ) -> tuple[ProgramResult, float]:
        """The outcome, and by how much its bound could be off for costs too faint to be seen, if that matters."""
        form, unseen = self.form, 0.0
        costs, constant = self._objective(goal)
        self._ask(self._model, goal, costs, constant)
        best = ProgramResult("stalled", bound)
        if start is not None:
            best = ProgramResult("stalled", bound, start, float(costs @ start) + constant)
        if start is not None and not self._is_plain_lp:
            best = _better(best, self._polish(start, goal, costs, constant, clock))
        tolerance = goal.tolerance_near(best.multipliers)
        share = MIP_WITH_SQUARES_TOLERANCE if len(form.squares) else MIP_TOLERANCE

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
            absolute = tolerance.at(best.value) if tolerance.worth and best.point is not None else tolerance.absolute
            self._model.set(mip_rel_gap=share * tolerance.relative, mip_abs_gap=share * absolute)
            if best.point is not None and self._model.is_mip:
                self._model.suggest(self._with_switches(best.point))
            status = self._engine.run(clock, observe)
            if status == "unbounded" and self._delicate and self._take_care():
                continue
            if status == "unbounded" or (status == "infeasible" and best.point is None):
                return ProgramResult(status), 0.0
            if status in ("infeasible", "failed"):
                if self._take_care():
                    continue
                break
            reached, relaxed = self._engine.bound, self._engine.solution()
            if relaxed is not None:
                grace = clock.with_grace()
                best = _better(best, self._accept(relaxed[: form.width], goal, costs, constant, grace))
                unseen = self._unseen(relaxed[: form.width], costs, constant, goal)
            if reached > best.value + _ROUNDING * (1 + abs(best.value)) and not unseen and self._take_care():
                continue
            best = replace(best, bound=max(best.bound, reached))
            if relaxed is None or unseen or clock.expired or tolerance.closed(best.value, best.bound):
                break
            if not self._tighten(relaxed, best.point):
                spent = share < MIP_LEAST_TOLERANCE
                if status == "stopped" or (spent and (is_rounding(best.value, best.bound) or not self._take_care())):
                    break
                share /= MIP_TIGHTENING
        return best, unseen

    def _challenged(self, found: ProgramResult, goal: Goal, clock: Clock, bound: float) -> ProgramResult:
        """On far-spread coefficients a bound stands only if checked branching works, and finds no plan below it."""
        branching = self._engine = CheckedBranching(self._model)
        other = self._search(goal, clock, found.point, bound, lambda _bound, _best: None)[0]
        if branching.has_failed or other.value < found.bound - _ROUNDING * (1 + abs(found.bound)):
            return other
        self._engine = self._model
        return found

    def _overlooked(self, found: ProgramResult, goal: Goal, clock: Clock) -> float:
        """How far the checked LP with a plan's integers lies below the bound, as with faint reduced costs."""
        form, point = self.form, found.point
        if point is None or len(form.squares) or (self._engine is self._model and not self._model.is_mip):
            return 0.0
        lp, closed = self._load(CheckedHighs), np.unique(exclusions.smaller(form.exclusive, point))
        self._ask(lp, goal, *self._objective(goal))
        lp.set_bounds(self._integers, point[self._integers], point[self._integers])
        lp.set_bounds(closed, np.zeros(len(closed)), np.zeros(len(closed)))
        if (status := lp.run(clock)) != "optimal":
            return np.inf if status == "unbounded" else 0.0
        below = found.bound - lp.bound
        return below * (below > max(_ROUNDING * (1 + abs(found.value)), goal.tolerance.absolute))

    def _unseen(self, point: Array, costs: Array, constant: float, goal: Goal) -> float:
        """What the tolerances of a branch and bound may hide, unless it is only rounding. An LP's bound is verified."""
        if not self._model.is_mip and self._engine is self._model:
            return 0.0
        form, faint = self.form, np.flatnonzero((costs != 0) & (np.abs(costs) < FAINT_COST))
        best = duality.box_minimum(costs[faint], form.lower[faint], form.upper[faint], duality.near(point))
        unseen = max(float(costs[faint] @ point[faint] - best), _ROUNDING * costs.any())
        return unseen * (unseen > max(_ROUNDING * abs(costs @ point + constant), goal.tolerance.absolute))

    def refit(self, point: Array, goal: Goal, clock: Clock) -> ProgramResult:
        """The best truly feasible point with the same integer values."""
        return self._polish(point, goal, *self._objective(goal), clock)

    def bound(self, goal: Goal, clock: Clock) -> float:
        """The lower bound from one run of the branch and bound, without refining or checking its plans."""
        self._ask(self._model, goal, *self._objective(goal))
        return self._engine.bound if self._engine.run(clock) in ("optimal", "stopped") else -np.inf

    def rough(self, goal: Goal, precision: float, clock: Clock) -> tuple[Array, Array, Array] | None:
        """A nearly optimal point of a linear program by PDLP, with its rows' dual values and its limits' prices."""
        self._ask(self._model, goal, *self._objective(goal))
        if (found := self._model.run_roughly(precision, clock)) is None:
            return None
        duals = np.array(found.row_dual)
        multipliers = np.maximum(-duals[self._limit_rows], 0) * np.isfinite(goal.limits)
        return np.array(found.col_value), duals[: self.form.matrix.shape[0]], multipliers

    def duals(self, point: Array, weights: Array) -> Array | None:
        """The rows' dual values with a point's integers and closed flows fixed."""
        form, lp = self.form, self._load(Highs)
        every = np.arange(len(form.squares))
        lp.add_rows(form.squares.tangents(every, point[form.squares.root], form.width), 0, np.inf)
        lp.set_costs(weights @ form.costs)
        lp.set_bounds(self._integers, np.round(point[self._integers]), np.round(point[self._integers]))
        found = lp.solution() if lp.run() == "optimal" else None
        if found is None or exclusions.dive(lp, form.exclusive, found, [], lp.run) is None:
            return None
        return lp.row_duals()[: form.matrix.shape[0]]

    def _objective(self, goal: Goal) -> tuple[Array, float]:
        return goal.weights @ self.form.costs, goal.value(self.form.constants)

    def _ask(self, model: Highs, goal: Goal, costs: Array, constant: float) -> None:
        model.set_costs(costs)
        model.set_constant(constant)
        limits = goal.limits - self.form.constants
        model.set_row_bounds(self._limit_rows, np.full(len(limits), -np.inf), limits)

    def _with_switches(self, point: Array) -> Array:
        pairs = self._pair_order
        return np.concatenate([point, (point[pairs[:, 0]] > point[pairs[:, 1]]).astype(float)])

    def _tighten(self, relaxed: Array, best: Array | None) -> bool:
        """Add the binaries and tangent cuts that cut off the relaxed point, and say whether there were any."""
        form = self.form
        wrong = exclusions.broken(form.exclusive, relaxed) & ~self._switched
        if wrong.any():
            # A pair that breaks in one scenario is likely to break next in the others.
            table = wrong.reshape(form.problem.scenario_count, -1)
            wrong = np.tile(table.any(axis=0), len(table)) & ~self._switched if self._switched.any() else wrong
            exclusions.add_binaries(self._model, form.exclusive[wrong], form.upper)
            self._switched |= wrong
            self._pair_order = np.vstack([self._pair_order, form.exclusive[wrong]])
        short = np.flatnonzero(form.squares.shortfall(relaxed) > 2e-7)
        for point in (relaxed, best):
            if point is not None:
                tangents = form.squares.tangents(short, point[form.squares.root[short]], self._model.column_count)
                self._model.add_rows(tangents, 0, np.inf)
        return bool(wrong.any() or len(short))

    def _accept(self, point: Array, goal: Goal, costs: Array, constant: float, clock: Clock) -> ProgramResult:
        """Take the search's point as it is, unless it needs an LP to become feasible or to price the limits."""
        form, rounded = self.form, np.round(point[self._integers])
        moved = np.abs(point[self._integers] - rounded).max(initial=0)
        exact = moved < 1e-9 and moved * np.abs(form.matrix.data).max(initial=0) < 1e-7 and not len(form.squares)
        priced = len(goal.limited) and not form.integer.all()
        if exact and priced and self._engine is self._model and not self._model.is_mip:
            priced, multipliers = False, np.maximum(-self._model.row_duals()[self._limit_rows], 0)
        else:
            multipliers = np.zeros(len(form.costs))
        if not exact or priced or exclusions.broken(form.exclusive, point).any():
            return self._polish(point, goal, costs, constant, clock)
        point = point.copy()
        point[self._integers] = rounded
        point = form.settle(point)
        duals = self._model.row_duals()[: form.matrix.shape[0]] if self._is_plain_lp else None
        return ProgramResult("stalled", -np.inf, point, float(costs @ point) + constant, multipliers, duals)

    def _polish(self, point: Array, goal: Goal, costs: Array, constant: float, clock: Clock) -> ProgramResult:
        """Fix the integers and solve the LP, adding tangents and closing exclusive flows until it is feasible."""
        form, rounded = self.form, np.round(point[self._integers])
        lp = self._fixed = self._fixed or self._load(Highs)
        self._ask(lp, goal, costs, constant)
        lp.set_bounds(self._integers, rounded, rounded)
        closed = [np.unique(exclusions.smaller(self._pair_order, point))]
        lp.set_bounds(closed[0], np.zeros(len(closed[0])), np.zeros(len(closed[0])))
        rows_before, result = lp.row_count, ProgramResult("stalled")
        if not np.array_equal(rounded, self._last_integers):
            lp.forget()  # Presolve on the fixed program beats a basis from other integers.
        self._last_integers = rounded
        for _ in range(REFINEMENT_ROUNDS):
            found = lp.solution() if lp.run(clock) == "optimal" else None
            if found is not None:
                found = exclusions.dive(lp, form.exclusive, found, closed, lambda: lp.run(clock))
            if found is None:
                break
            true = form.settle(found)
            value = float(costs @ true) + constant
            short = np.flatnonzero(form.squares.shortfall(found) > 1e-8)
            if goal.admits(form.values(true), loosely=True):
                multipliers = np.maximum(-lp.row_duals()[self._limit_rows], 0)
                result = _better(result, ProgramResult("stalled", -np.inf, true, value, multipliers))
                if value - lp.value <= REFIT_TOLERANCE * goal.tolerance.at(value):
                    break
            if not len(short):
                break
            lp.add_rows(form.squares.tangents(short, found[form.squares.root[short]], form.width), 0, np.inf)
        reopened = np.unique(np.concatenate(closed))
        lp.set_bounds(reopened, form.lower[reopened], form.upper[reopened])
        lp.delete_rows(np.arange(rows_before, lp.row_count))
        return result


def _better(best: ProgramResult, other: ProgramResult) -> ProgramResult:
    if other.value <= best.value and other.point is not None:
        return replace(other, bound=best.bound)
    return best if best.multipliers is not None else replace(best, multipliers=other.multipliers)
