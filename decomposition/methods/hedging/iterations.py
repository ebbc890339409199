"""Progressive hedging (Rockafellar and Wets, 1991), with the devices of Watson and Woodruff (2011)."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from decomposition import tuning
from decomposition.clock import OutOfTime
from decomposition.methods.benders.relaxation import Estimate
from decomposition.methods.benders.sampling import SampleHierarchy
from decomposition.methods.benders.tree import BranchAndCut
from decomposition.methods.hedging.bundle import Choice, ProximalTerm, choose
from decomposition.problem.arrays import Array

_log = logging.getLogger(__name__)


def hedge(samples: SampleHierarchy, tree: BranchAndCut, known: Array | None) -> None:
    """Solve the LP relaxation for the limits' multipliers, iterate from there, and branch if that can close the gap."""
    hint, problem = samples.hint(tree, known), tree.problem
    if hint.plan is not None:
        tree.evaluate(hint.plan, hint.multipliers, hint.value)

    def rough(estimate: Estimate) -> bool:
        allowed = max(tree.tolerance(estimate.value), tuning.ROUGH_GAP * abs(estimate.value))
        return estimate.value - estimate.bound <= allowed < np.inf

    root = tree.relaxation.estimate(
        tree.question, problem.first_bounds, hint.centre, hint.multipliers, tree.cutoff, rough, tree.clock
    )
    tree.known_bound = max(tree.known_bound, root.bound)
    if root.centre is None or root.multipliers is None:
        return
    tree.report(tree.bound, tree.value)
    tree.plans.complete()
    # Without a first stage the bundles have nothing to agree on, and one pass gives both the plan and its bound.
    if problem.first_count or len(tree.question.limited):
        bundles = len(tree.relaxation.recourse.groups)
        _log.info("The LP relaxation is solved. Starting progressive hedging on %d bundles.", bundles)
        _Iterations(tree, root.centre, root.multipliers, root.value).run()
    provable = not problem.integer_recourse or problem.integer[problem.linking].all()
    if tree.bound < tree.cutoff() and (provable or np.isinf(tree.value)):
        _log.info("The gap is still open. Going on with branch and cut.")
        tree.run(root.centre, root.multipliers)


class _Iterations:
    """The iterations of progressive hedging in one solve. Incumbents and Lagrangian bounds go to the tree.

    `centre` is the consensus x̄, `multipliers` are those of the limits, and `near` is about the optimal value. `prices`
    has each bundle's multipliers w on the non-anticipativity constraints, by which all first stages agree.
    """

    def __init__(self, tree: BranchAndCut, centre: Array, multipliers: Array, near: float) -> None:
        self.tree, self.centre, self.multipliers, self.near = tree, centre, multipliers, near
        self.recourse, self.master = tree.relaxation.recourse, tree.relaxation.master
        self.prices = np.zeros((len(self.recourse.groups), len(centre)))

    @property
    def weights(self) -> Array:
        return self.tree.question.weights + self.multipliers

    def run(self) -> None:
        tree, masses = self.tree, self.recourse.masses
        if not tree.problem.integer_recourse:
            self._try(self.centre)
        if tree.bound >= tree.cutoff():
            return
        choices = self._bound()
        firsts = np.array([self.centre if choice.first is None else choice.first for choice in choices])
        proximal = self._first_proximal_term(firsts)
        agreed, seen, idle, iteration = np.zeros(len(self.centre)), set(), 0, 0
        while tree.bound < tree.cutoff() and idle < tuning.HEDGING_IDLE_ITERATIONS:
            iteration, before = iteration + 1, (tree.value, tree.bound)
            _log.debug("Progressive hedging iteration %d, after %d without progress.", iteration, idle)
            self.centre = masses @ firsts
            self.prices += proximal.rho * (firsts - self.centre)
            nearest = np.argsort((np.abs(firsts - self.centre) / proximal.spread).sum(axis=1))
            self._try(firsts[nearest[(iteration - 1) % min(tuning.HEDGING_CANDIDATES, len(firsts))]])
            if tree.bound < tree.cutoff() and iteration % tuning.HEDGING_BOUND_EVERY == 1:
                self._try(self.centre)
            if tree.bound < tree.cutoff() and iteration % tuning.HEDGING_BOUND_EVERY == 0:
                self._bound()
            if tree.bound >= tree.cutoff():
                return
            gain = max(before[0] - tree.value if np.isfinite(tree.value) else 0, tree.bound - before[1])
            left = tree.value - tree.bound if np.isfinite(tree.value) else 0
            needed = max(tuning.HEDGING_GAIN_TOLERANCE * tree.tolerance(self.near), tuning.HEDGING_GAIN_SHARE * left)
            idle = 0 if gain > needed else idle + 1

            agreed = np.where(tree.integer & (np.ptp(firsts, axis=0) < 1e-6), agreed + 1, 0)
            settled = agreed >= tuning.HEDGING_FIX_AFTER
            low, high = tree.problem.first_bounds
            proximal = replace(
                proximal,
                centre=self.centre,
                lower=np.where(settled, np.round(firsts[0]), low),
                upper=np.where(settled, np.round(firsts[0]), high),
            )
            if (state := np.round(firsts, 6).tobytes()) in seen:
                # The bundles are cycling, and a larger rho breaks the cycle.
                proximal = replace(proximal, rho=tuning.RHO_CYCLE_GROWTH * proximal.rho)
            seen.add(state)
            firsts = np.array(
                [old if new.first is None else new.first for old, new in zip(firsts, self._choose(proximal))]
            )
        self._slam(firsts)

    def _slam(self, firsts: Array) -> None:
        """Try each column at the bundles' largest value, and then at their smallest.

        With an integer recourse the cost jumps where a capacity falls just short, as it does at the bundles' mean.
        """
        for extreme in (firsts.max(axis=0), firsts.min(axis=0)):
            if self.tree.problem.integer_recourse and self.tree.bound < self.tree.cutoff():
                self._try(extreme)

    def _first_proximal_term(self, firsts: Array) -> ProximalTerm:
        """Rho is each column's cost over its spread. A column without a cost takes what the recourse makes it worth."""
        tree, masses = self.tree, self.recourse.masses
        centre = masses @ firsts
        least = tuning.SPREAD_LEAST_SHARE * np.abs(centre) + tuning.SPREAD_LEAST
        spread = np.maximum(masses @ np.abs(firsts - centre), least)
        spread = np.where(tree.integer, np.ptp(firsts, axis=0) + 1, spread)
        cost = np.abs(self.weights @ tree.problem.first_costs)
        worth = tuning.RHO_VALUE_SHARE * abs(self.near) / spread / np.sqrt(max(len(centre), 1))
        rho = np.maximum(tuning.RHO_COST_SHARE * cost, worth + 1e-6) / spread
        return ProximalTerm(centre, rho, spread, *tree.problem.first_bounds)

    def _choose(self, proximal: ProximalTerm | None) -> list[Choice]:
        tree, unit = self.tree, self.weights.max()
        costs = (self.weights @ tree.problem.first_costs + self.prices) / unit
        proximal = proximal and replace(proximal, rho=proximal.rho / unit)
        share = tuning.BUNDLE_BOUND_TOLERANCE if proximal is None else tuning.BUNDLE_ITERATION_TOLERANCE
        tolerance = share * tree.tolerance(self.near) / unit
        arguments = [(own, self.weights / unit, proximal, tolerance, tree.clock) for own in costs]
        choices = self.recourse.executor.call_each(choose, arguments)
        if tree.clock.expired and proximal is not None:
            raise OutOfTime
        return choices

    def _bound(self) -> list[Choice]:
        """Solve without the proximal term.

        The multipliers sum to zero, so that is a Lagrangian bound (Gade et al., 2016).
        """
        tree, question, unit = self.tree, self.tree.question, self.weights.max()
        choices = self._choose(None)
        if any(choice.status == "infeasible" for choice in choices):
            tree.known_bound = np.inf
            return choices
        bounds = np.array([choice.bound for choice in choices])
        costs = (self.weights @ tree.problem.first_costs + self.prices) / unit
        for bundle in np.flatnonzero(np.isfinite(bounds)).tolist():
            self.master.add_cut(bundle, self.weights / unit, bounds[bundle], -costs[bundle], 0 * costs[bundle])
        outer = self.master.solve(*tree.problem.first_bounds, tuning.CUT_TOLERANCE * tree.tolerance(self.near))
        tree.known_bound = max(tree.known_bound, outer.bound)
        if np.isfinite(bounds).all():
            owed = self.multipliers[question.limited] @ question.limits[question.limited]
            tree.known_bound = max(tree.known_bound, self.recourse.masses @ bounds * unit - owed + question.constant)
            self.near = tree.known_bound
        tree.report(tree.bound, tree.value)
        return choices

    def _try(self, first: Array) -> None:
        """Round a first stage, evaluate it on all scenarios, and improve it with its integers fixed."""
        tree, problem = self.tree, self.tree.problem
        rounded = self.master.nearest(first, *problem.first_bounds, tree.clock, integer=True)
        if rounded is None:
            return
        before = tree.value
        if problem.integer_recourse:
            tree.evaluate(rounded, self.multipliers, self.near)
        if not problem.integer_recourse or np.isinf(tree.value):
            tree.polish(rounded, self.multipliers)
        if tree.value < before:
            self.multipliers = (self.multipliers + tree.multipliers) / 2
