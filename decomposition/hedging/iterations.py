"""The iterations of progressive hedging, with a cost-proportional ρ (Watson and Woodruff, 2011)."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from decomposition.benders.master import CUT_TOLERANCE
from decomposition.benders.plans import PlanFinder
from decomposition.clock import OutOfTime
from decomposition.hedging.bundle import Choice, ProximalTerm, choose
from decomposition.problem.arrays import Array

_log = logging.getLogger(__name__)
# Hedging ends after this many iterations in a row without progress. More close slow gaps, and fewer give up sooner.
IDLE_ITERATIONS = 8


class Iterations:
    """The iterations of one solve, whose solutions and Lagrangian bounds go to the task's incumbent.

    Args:
        plans: The task, and its primal heuristics.
        multipliers: Those of the limits.
        near: About the optimal value.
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

    def _choose(self, proximal: ProximalTerm | None) -> list[Choice]:
        clock = self._task.clock
        unit = self._weights.max()
        tolerance = (0.3 if proximal is None else 0.5) * self._incumbent.tolerance(self._near) / unit
        proximal = proximal and replace(proximal, rho=proximal.rho / unit)
        arguments = [(costs, self._weights / unit, proximal, tolerance, clock) for costs in self._first_costs()]
        choices = self._recourse.residents.call_each(choose, arguments)
        if clock.expired and proximal is not None:
            raise OutOfTime
        return choices

    def _bound(self) -> list[Choice]:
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


def _updated(firsts: Array, choices: list[Choice]) -> Array:
    """The bundles' first stages, of which one stays as it was if its solve has found none."""
    return np.array([old if new.first is None else new.first for old, new in zip(firsts, choices)])
