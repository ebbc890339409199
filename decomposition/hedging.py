"""Progressive hedging for a mixed-integer recourse, with a cost-proportional ρ (Watson and Woodruff, 2011)."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition.backends.program import SMALL_MIP_OPTIONS, Program, ProgramResult
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.benders.master import CUT_TOLERANCE
from decomposition.benders.method import CutMethod
from decomposition.benders.plans import PlanFinder
from decomposition.benders.relaxation import ROUGH_GAP, Estimate, Relaxation
from decomposition.benders.tree import BranchAndCut
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Recourse
from decomposition.recourse.group import ScenarioGroup
from decomposition.workers.workers import Workers

_log = logging.getLogger(__name__)
# A bundle is filled up to this many entries and scenarios. Larger ones agree sooner and bound better, but solve slowly.
BUNDLE_ENTRIES = 2000
BUNDLE_SCENARIOS = 10
# Where the proximal term's slope changes, in spreads. More knots follow the square better, with more columns.
KNOTS = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4])
# Hedging ends after this many iterations in a row without progress. More close slow gaps, and fewer give up sooner.
IDLE_ITERATIONS = 8


class HedgingMethod(CutMethod):
    """Progressive hedging (Rockafellar and Wets, 1991) on bundles of scenarios, with a Lagrangian bound.

    Each bundle is dealt scenarios from all k-means clusters, to resemble the full set. The Lagrangian bounds also enter
    the cut pool, where they serve later solves.
    """

    name = "hedging"

    def __init__(self, problem: TwoStageProblem, workers: Workers, groups: int | None = None) -> None:
        size = int(np.clip(BUNDLE_ENTRIES // max(len(problem.matrix.row), 1), 1, BUNDLE_SCENARIOS))
        count = min(groups or max(-(-problem.scenario_count // size), 2), problem.scenario_count)
        order = np.concatenate(cluster(problem, size))
        bundles = [np.sort(order[start::count]) for start in range(count)]
        super().__init__(Relaxation(Recourse(problem, bundles, workers)), workers)

    def _search(self, plans: PlanFinder, is_guided: bool) -> None:
        """Solve the LP relaxation for the limits' multipliers, iterate from there, and branch if that can help."""
        problem = self.problem
        task = plans.task
        incumbent = task.incumbent
        hint = self.samples.hint(task, is_guided)
        if hint.plan is not None:
            plans.evaluate(hint.plan, hint.multipliers, hint.value)

        def is_rough(estimate: Estimate) -> bool:
            return estimate.gap <= max(incumbent.tolerance(estimate.value), ROUGH_GAP * abs(estimate.value)) < np.inf

        root = self.relaxation.estimate(
            task.goal, problem.first_bounds, hint.centre, hint.multipliers, is_rough, task.clock, incumbent.cutoff()
        )
        incumbent.prove(root.bound)
        if root.centre is None or root.multipliers is None:
            return
        task.show()
        plans.complete()
        # Without a first stage the bundles have nothing to agree on, and one pass gives both the plan and its bound.
        if problem.first_count or len(task.goal.limited):
            bundles = len(self.relaxation.recourse.groups)
            _log.info("The LP relaxation is solved. Starting progressive hedging on %d bundles.", bundles)
            Iterations(plans, root.multipliers, root.value).run(root.centre)
        can_prove = not problem.integer_recourse or problem.integer[problem.linking].all()
        if not incumbent.is_closed and (can_prove or incumbent.solution is None):
            _log.info("The gap is still open. Going on with branch and cut.")
            BranchAndCut(plans, is_guided).run(root.centre, root.multipliers)


@dataclass(frozen=True)
class ProximalTerm:
    """The term `rho / 2 * (x - centre) ** 2`. `spread` is about how far the bundles lie apart in each column."""

    centre: Array
    rho: Array
    spread: Array


def choose(
    bundle: ScenarioGroup, costs: Array, weights: Array, proximal: ProximalTerm | None, tolerance: float, clock: Clock
) -> ProgramResult:
    """Solve a bundle with its own copy of the first stage. Without a proximal term, its bound is Lagrangian."""
    problem = bundle.problem
    form = ExtensiveForm.of(problem)
    extra = costs - weights @ problem.first_costs
    if proximal is not None:
        form, extra = _with_proximal_term(form, extra, proximal)
    program = Program(form.priced(weights, extra), **SMALL_MIP_OPTIONS)
    found = solve_with_relax_and_fix(program, Goal.unlimited(weights, Tolerance(0, tolerance)), clock)
    return ProgramResult(found.status, found.bound, None if found.point is None else found.point[: problem.first_count])


def _with_proximal_term(form: ExtensiveForm, extra: Array, proximal: ProximalTerm) -> tuple[ExtensiveForm, Array]:
    """HiGHS has no mixed-integer QP, so the square is linear for binaries and piecewise linear otherwise."""
    count = len(extra)
    lower = form.lower[:count]
    upper = form.upper[:count]
    binary = form.integer[:count] & (lower >= 0) & (upper <= 1)
    extra = extra + binary * proximal.rho * (0.5 - proximal.centre)
    others = np.flatnonzero(~binary & (lower < upper))
    # A column for each piece above the centre, and then for each below it.
    lengths = np.tile(np.outer(proximal.spread[others], np.append(np.diff(KNOTS)[:-1], np.inf)).ravel(), 2)
    slopes = np.tile(np.outer((proximal.rho * proximal.spread)[others], (KNOTS[:-1] + KNOTS[1:]) / 2).ravel(), 2)
    pieces = sparse.kron(sparse.eye(len(others)), np.ones((1, len(KNOTS) - 1)))
    picked = sparse.eye(count, form.width, format="csr")[others]
    zeros = sparse.csr_array((form.matrix.shape[0], len(lengths)))
    longer = replace(
        form,
        matrix=sparse.vstack([sparse.hstack([form.matrix, zeros]), sparse.hstack([picked, -pieces, pieces])]),
        row_lower=np.append(form.row_lower, proximal.centre[others]),
        row_upper=np.append(form.row_upper, proximal.centre[others]),
        lower=np.pad(form.lower, (0, len(lengths))),
        upper=np.append(form.upper, lengths),
        integer=np.pad(form.integer, (0, len(lengths))),
        costs=np.pad(form.costs, ((0, 0), (0, len(lengths)))),
    )
    return longer, np.concatenate([extra, np.zeros(form.width - count), slopes])


class Iterations:
    """The iterations of one solve, whose solutions and Lagrangian bounds go to the task's incumbent.

    The `multipliers` are those of the limits, and `near` is about the optimal value.
    """

    def __init__(self, plans: PlanFinder, multipliers: Array, near: float) -> None:
        self._plans = plans
        self._task = plans.task
        self._incumbent = plans.task.incumbent
        self._problem = plans.relaxation.problem
        self._recourse = plans.relaxation.recourse
        self._master = plans.relaxation.master
        self._multipliers = multipliers
        self._near = near
        # Each bundle's multipliers w on the non-anticipativity constraints.
        self._prices = np.zeros((len(self._recourse.groups), self._problem.first_count))

    @property
    def _weights(self) -> Array:
        return self._task.goal.weights + self._multipliers

    def run(self, start: Array) -> None:
        """Iterate from the relaxation's first stage. A bound and the consensus take turns, as each costs a pass."""
        incumbent = self._incumbent
        if not self._problem.integer_recourse:
            self._try(start)
        if incumbent.is_closed:
            return
        firsts = _updated(np.tile(start, (len(self._prices), 1)), self._bound())
        proximal = self._first_proximal_term(firsts)
        iteration = 0
        idle = 0
        while not incumbent.is_closed and idle < IDLE_ITERATIONS:
            iteration += 1
            _log.debug("Progressive hedging iteration %d, after %d without progress.", iteration, idle)
            before = incumbent.value, incumbent.bound
            consensus = self._recourse.masses @ firsts
            self._prices += proximal.rho * (firsts - consensus)
            self._try(firsts[np.argmin((np.abs(firsts - consensus) / proximal.spread).sum(axis=1))])
            if iteration % 2:
                self._try(consensus)
            elif not incumbent.is_closed:
                self._bound()
            if incumbent.is_closed:
                return
            idle = 0 if self._has_progressed(*before) else idle + 1
            firsts = _updated(firsts, self._choose(replace(proximal, centre=consensus)))
        if self._problem.integer_recourse:
            # Slamming: the cost jumps where a capacity falls just short, as it does at the bundles' mean.
            self._try(firsts.max(axis=0))
            self._try(firsts.min(axis=0))

    def _has_progressed(self, value_before: float, bound_before: float) -> bool:
        """Whether an iteration has gained both 5% of the requested gap and 3% of the open one."""
        incumbent = self._incumbent
        needed = 0.05 * incumbent.tolerance(self._near)
        gain = incumbent.bound - bound_before
        if incumbent.solution is not None:
            needed = max(needed, 0.03 * (incumbent.value - incumbent.bound))
            gain = max(value_before - incumbent.value, gain)
        return gain > needed

    def _first_proximal_term(self, firsts: Array) -> ProximalTerm:
        """ρ is half of each column's cost over its spread. More forces agreement sooner, for worse plans and bounds."""
        masses = self._recourse.masses
        centre = masses @ firsts
        # Early agreement must not freeze a column.
        spread = np.maximum(masses @ np.abs(firsts - centre), 0.02 * np.abs(centre) + 1e-3)
        spread = np.where(self._plans.integer, np.ptp(firsts, axis=0) + 1, spread)
        cost = np.abs(self._weights @ self._problem.first_costs)
        # A cheap or free column is given a cost from the objective's value, so that it converges as well.
        least = 0.002 * abs(self._near) / spread / np.sqrt(max(len(centre), 1)) + 1e-6
        return ProximalTerm(centre, np.maximum(cost / 2, least) / spread, spread)

    def _first_costs(self) -> Array:
        """Each bundle's first-stage costs with its multipliers, in the unit of the largest weight."""
        return (self._weights @ self._problem.first_costs + self._prices) / self._weights.max()

    def _choose(self, proximal: ProximalTerm | None) -> list[ProgramResult]:
        clock = self._task.clock
        unit = self._weights.max()
        tolerance = (0.3 if proximal is None else 0.5) * self._incumbent.tolerance(self._near) / unit
        proximal = proximal and replace(proximal, rho=proximal.rho / unit)
        arguments = [(costs, self._weights / unit, proximal, tolerance, clock) for costs in self._first_costs()]
        choices = self._recourse.residents.call_each(choose, arguments)
        if clock.expired and proximal is not None:
            raise OutOfTime
        return choices

    def _bound(self) -> list[ProgramResult]:
        """Solve without the proximal term. The multipliers sum to zero, so that is a bound (Gade et al., 2016)."""
        incumbent = self._incumbent
        goal = self._task.goal
        unit = self._weights.max()
        choices = self._choose(None)
        if any(choice.status == "infeasible" for choice in choices):
            incumbent.prove(np.inf)
            return choices
        bounds = np.array([choice.bound for choice in choices])
        bounded = np.flatnonzero(np.isfinite(bounds))
        origin = np.zeros(self._problem.first_count)
        self._master.add_cuts(bounded, self._weights / unit, bounds[bounded], -self._first_costs()[bounded], origin)
        slack = CUT_TOLERANCE * incumbent.tolerance(self._near)
        incumbent.prove(self._master.solve(goal, self._problem.first_bounds, slack).bound)
        if len(bounded) == len(bounds):
            owed = self._multipliers[goal.limited] @ goal.limits[goal.limited]
            incumbent.prove(self._recourse.masses @ bounds * unit - owed + goal.constant)
            self._near = incumbent.bound
        self._task.show()
        return choices

    def _try(self, first: Array) -> None:
        """Round a first stage, evaluate it on all scenarios, and improve it with its integers fixed."""
        incumbent = self._incumbent
        if incumbent.is_closed:
            return
        rounded = self._master.nearest(first, self._problem.first_bounds, self._task.clock, integer=True)
        if rounded is None:
            return
        before = incumbent.value
        if self._problem.integer_recourse:
            self._plans.evaluate(rounded, self._multipliers, self._near)
        if not self._problem.integer_recourse or incumbent.solution is None:
            self._plans.polish(rounded, self._multipliers)
        if incumbent.value < before:
            self._multipliers = (self._multipliers + incumbent.multipliers) / 2


def _updated(firsts: Array, choices: list[ProgramResult]) -> Array:
    """The bundles' first stages, of which one stays as it was if its solve has found none."""
    return np.array([old if new.point is None else new.point for old, new in zip(firsts, choices)])
