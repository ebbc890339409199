"""The hedging method (Rockafellar and Wets, 1991), with the devices of Watson and Woodruff (2011)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from decomposition.backends.program import Program
from decomposition.clock import OutOfTime
from decomposition.methods.benders.relaxation import Estimate
from decomposition.methods.benders.solver import Benders
from decomposition.methods.benders.tree import BranchAndCut
from decomposition.methods.hedging.bundle import Choice, Pull, choose
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.recourse.evaluation import Recourse, RecourseResult

_BUNDLE_ENTRIES, _BUNDLE_SCENARIOS = 2000, 10
_BOUND_EVERY, _SETTLED_AFTER, _PATIENCE = 2, 4, 8
_LARGEST_POLISH = 300_000


class Hedging(Benders):
    """Best for an integer recourse below a first stage that is not all integer. `groups` counts the bundles.

    The relaxation prices the limits first. Each Lagrangian bound also enters the pool of cuts, where it serves later
    questions. Where the first stage or the recourse allows a proof, the tree of Benders closes what hedging leaves.
    """

    method = "hedging"

    def _make_recourse(self, groups: int | None, scheduler: Any) -> Recourse:
        """Each bundle is dealt scenarios from all k-means clusters, so that it resembles the whole problem."""
        problem = self.problem
        size = int(np.clip(_BUNDLE_ENTRIES // max(len(problem.matrix.row), 1), 1, _BUNDLE_SCENARIOS))
        count = min(groups or max(-(-problem.scenario_count // size), 2), problem.scenario_count)
        order = np.concatenate(cluster(problem, size))
        return Recourse(problem, [np.sort(order[start::count]) for start in range(count)], self._workers, scheduler)

    def _search(self, search: BranchAndCut, known: Array | None) -> None:
        hint, problem = self._hint(search, known), self.problem

        def rough(estimate: Estimate) -> bool:
            return (
                estimate.value - estimate.bound
                <= max(search.tolerance(estimate.value), 2e-3 * abs(estimate.value))
                < np.inf
            )

        root = self._relaxation.estimate(
            search.question, problem.first_bounds, hint.centre, hint.multipliers, search.cutoff, rough, search.clock
        )
        search.known_bound = max(search.known_bound, root.bound)
        if root.centre is None or root.multipliers is None:
            return
        _Iterations(search, root.centre, root.multipliers, root.value).run()
        provable = not problem.integer_recourse or problem.integer[problem.linking].all()
        if search.bound < search.cutoff() and (provable or np.isinf(search.value)):
            search.run(root.centre, root.multipliers)


class _Iterations:
    def __init__(self, search: BranchAndCut, centre: Array, multipliers: Array, near: float) -> None:
        self.search, self.centre, self.multipliers, self.near = search, centre, multipliers, near
        self.recourse, self.master = search.relaxation.recourse, search.relaxation.master
        self.prices = np.zeros((len(self.recourse.groups), len(centre)))

    @property
    def weights(self) -> Array:
        return self.search.question.weights + self.multipliers

    def run(self) -> None:
        search, masses = self.search, self.recourse.masses
        if not search.problem.integer_recourse:
            self._try(self.centre)
        if search.bound >= search.cutoff():
            return
        choices = self._bound()
        firsts = np.array([self.centre if choice.first is None else choice.first for choice in choices])
        pull = self._first_pull(firsts)
        agreed, seen, idle, iteration = np.zeros(len(self.centre)), set(), 0, 0
        while search.bound < search.cutoff() and idle < _PATIENCE:
            iteration, before = iteration + 1, (search.value, search.bound)
            self.centre = masses @ firsts
            self.prices += pull.rho * (firsts - self.centre)
            nearest = np.argsort((np.abs(firsts - self.centre) / pull.spread).sum(axis=1))
            self._try(firsts[nearest[(iteration - 1) % min(3, len(firsts))]])
            if search.bound < search.cutoff() and iteration % _BOUND_EVERY == 1:
                self._try(self.centre)
            if search.bound < search.cutoff() and iteration % _BOUND_EVERY == 0:
                self._bound()
            if search.bound >= search.cutoff():
                return
            gain = max(before[0] - search.value if np.isfinite(search.value) else 0, search.bound - before[1])
            left = search.value - search.bound if np.isfinite(search.value) else 0
            idle = 0 if gain > max(0.05 * search.tolerance(self.near), 0.03 * left) else idle + 1

            agreed = np.where(search.integer & (np.ptp(firsts, axis=0) < 1e-6), agreed + 1, 0)
            settled = agreed >= _SETTLED_AFTER
            low, high = search.problem.first_bounds
            pull = replace(
                pull,
                centre=self.centre,
                lower=np.where(settled, np.round(firsts[0]), low),
                upper=np.where(settled, np.round(firsts[0]), high),
            )
            if (state := np.round(firsts, 6).tobytes()) in seen:
                pull = replace(pull, rho=2 * pull.rho)  # The bundles are going round in a cycle.
            seen.add(state)
            firsts = np.array([old if new.first is None else new.first for old, new in zip(firsts, self._choose(pull))])

    def _first_pull(self, firsts: Array) -> Pull:
        """Rho is each column's cost over its spread. A column without a cost takes what the recourse makes it worth."""
        search, masses = self.search, self.recourse.masses
        centre = masses @ firsts
        spread = np.maximum(masses @ np.abs(firsts - centre), 0.02 * np.abs(centre) + 1e-3)
        spread = np.where(search.integer, np.ptp(firsts, axis=0) + 1, spread)
        cost = np.abs(self.weights @ search.problem.first_costs)
        worth = 0.002 * abs(self.near) / spread / np.sqrt(max(len(centre), 1))
        return Pull(centre, np.maximum(0.5 * cost, worth + 1e-6) / spread, spread, *search.problem.first_bounds)

    def _choose(self, pull: Pull | None) -> list[Choice]:
        search, unit = self.search, self.weights.max()
        costs = (self.weights @ search.problem.first_costs + self.prices) / unit
        pull = pull and replace(pull, rho=pull.rho / unit)
        tolerance = (0.3 if pull is None else 0.5) * search.tolerance(self.near) / unit
        arguments = [(own, self.weights / unit, pull, tolerance, search.clock) for own in costs]
        choices = self.recourse.executor.call_each(choose, arguments)
        if search.clock.expired and pull is not None:
            raise OutOfTime
        return choices

    def _bound(self) -> list[Choice]:
        """The prices sum to zero over the bundles, so their separate optima bound the whole (Gade et al., 2016)."""
        search, question, unit = self.search, self.search.question, self.weights.max()
        choices = self._choose(None)
        if any(choice.status == "infeasible" for choice in choices):
            search.known_bound = np.inf
            return choices
        bounds = np.array([choice.bound for choice in choices])
        costs = (self.weights @ search.problem.first_costs + self.prices) / unit
        for bundle in np.flatnonzero(np.isfinite(bounds)).tolist():
            self.master.add_cut(bundle, self.weights / unit, bounds[bundle], -costs[bundle], 0 * costs[bundle])
        outer = self.master.solve(*search.problem.first_bounds, 0.01 * search.tolerance(self.near))
        search.known_bound = max(search.known_bound, outer.bound)
        if np.isfinite(bounds).all():
            owed = self.multipliers[question.limited] @ question.limits[question.limited]
            search.known_bound = max(
                search.known_bound, self.recourse.masses @ bounds * unit - owed + question.constant
            )
            self.near = search.known_bound
        search.report(search.bound, search.value)
        return choices

    def _try(self, first: Array) -> None:
        """Evaluate the nearest integer-feasible first stage on all scenarios, and improve it with its integers fixed."""
        search, problem = self.search, self.search.problem
        rounded = self.master.nearest(first, *problem.first_bounds, search.clock, integer=True)
        if rounded is None:
            return
        before = search.value
        if problem.integer_recourse:
            search.evaluate(rounded, self.multipliers, self.near)
        if not problem.integer_recourse or np.isinf(search.value):
            search.polish(rounded, self.multipliers)
        if search.value >= before:
            return
        self.multipliers = (self.multipliers + search.multipliers) / 2
        small = problem.scenario_count * len(problem.matrix.row) <= _LARGEST_POLISH
        if problem.integer_recourse and small and not search.integer.all():
            form = ExtensiveForm.of(problem)
            outcome = Program(form).refit(form.flatten(search.solution), search.question, search.clock)
            if outcome.point is not None:
                search.offer(
                    RecourseResult([], -np.inf, outcome.point[form.places], outcome.value, outcome.multipliers)
                )
