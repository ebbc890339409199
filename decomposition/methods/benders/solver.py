"""The Benders method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from decomposition.backends.program import Program
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.benders.relaxation import Relaxation
from decomposition.methods.benders.tree import BranchAndCut
from decomposition.methods.solver import Found, Plan, Progress, Solver
from decomposition.parallel.executors import worker_count
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster, stratified_sample
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Recourse, Unbounded
from decomposition.recourse.group import ScenarioGroup

_GROUPS = 16
_THINNING = 8
_MOST_REPAIRS = 100
_FEWEST_THINNED = 10


@dataclass(frozen=True)
class Hint:
    """From a smaller problem: the optimum of its relaxation, the prices of its limits, and its best first stage."""

    centre: Array
    multipliers: Array
    plan: Array | None = None
    value: float = np.inf


class Benders(Solver):
    """Best for many scenarios with continuous recourse, or with a first stage of integers.

    Args:
        workers: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a scheduler, in place of local workers.
        groups: How many clusters of scenarios get cuts of their own: 16, or one for each worker if they are more.
    """

    method = "benders"

    def __init__(
        self,
        problem: TwoStageProblem,
        on_progress: Callable[[Progress], None] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        groups: int | None = None,
    ) -> None:
        super().__init__(problem, on_progress)
        self._workers = workers
        self._recourse = self._make_recourse(groups, scheduler)
        self._relaxation = Relaxation(self._recourse)
        self._coarse: Benders | None = None
        self._sampled: Array = np.empty(0, dtype=int)

    def _make_recourse(self, groups: int | None, scheduler: Any) -> Recourse:
        count = groups or max(_GROUPS, worker_count(self._workers, scheduler))
        return Recourse(self.problem, cluster(self.problem, count), self._workers, scheduler)

    @property
    def passes(self) -> int:
        """How often all scenarios have been solved so far."""
        return self._recourse.passes

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        search = BranchAndCut(self._relaxation, question, clock, self.report)
        search.known_bound = bound
        if start is not None:
            search.value, search.solution = question.value(self._values(start)), start.solution
        try:
            self._search(search, start.solution if start else self.plans[-1].solution if self.plans else None)
            status = "infeasible" if search.bound == np.inf else "stalled"
        except OutOfTime:
            status = clock.reason if clock.expired else "stalled"
        except Unbounded:
            return Found("unbounded")
        if np.isinf(search.value):
            return Found(status, search.bound)
        if search.value - search.bound <= search.tolerance(search.value):
            status = "optimal"
        return Found(status, search.bound, search.solution, question.weights + search.multipliers)

    def _search(self, search: BranchAndCut, known: Array | None) -> None:
        """`known` is any solution, whether or not it keeps the limits."""
        hint = self._hint(search, known)
        if self._coarse is not None and search.is_at_an_edge(hint.multipliers):
            search.multipliers, before = hint.multipliers, search.value
            if hint.plan is not None and hint.value < before - 0.5 * search.tolerance(before):
                search.polish(hint.plan, hint.multipliers)
            if search.value == before:
                search.polish(search.solution[0, : self.problem.first_count], hint.multipliers)
            return
        if hint.plan is not None:
            search.evaluate(hint.plan, hint.multipliers, hint.value)
            search.guided = bool(np.isfinite(search.value))
            if search.known_bound < search.cutoff():
                # After the plan, because the search stays near the centre, and each move between the two costs pivots.
                self._relaxation.visit(hint.centre, search.question.weights + hint.multipliers, np.inf, search.clock)
        search.run(hint.centre, hint.multipliers)

    def _on_sample(self, search: BranchAndCut, known: Array | None) -> BranchAndCut:
        """The same search on an eighth of the scenarios. Limits move by what the sample misjudges in `known`."""
        problem, question = self.problem, search.question
        if self._coarse is None:
            self._sampled, shares = stratified_sample(
                problem, self._recourse.groups, problem.scenario_count // _THINNING
            )
            self._coarse = Benders(problem.take(self._sampled, shares), workers=self._workers)
            self._coarse._relaxation.pseudocosts = self._relaxation.pseudocosts
        if known is not None:
            outcomes = problem.outcomes(known)
            error = self._coarse.problem.probabilities @ outcomes[self._sampled] - problem.probabilities @ outcomes
            constant = question.constant - float(question.weights @ error)
            question = replace(question, limits=question.limits + error, constant=constant)
        small = BranchAndCut(self._coarse._relaxation, question, search.clock.part(0.3), lambda _bound, _best: None)
        if np.isfinite(search.value):
            small.value, small.solution = search.value, search.solution[self._sampled]
        with suppress(OutOfTime, Unbounded):
            self._coarse._search(small, None if known is None else known[self._sampled])
            small.look_further(3 * _THINNING)
        return small

    def _hint(self, search: BranchAndCut, known: Array | None) -> Hint:
        """Coarse to fine: converge on a sample of the scenarios, and below that on their mean."""
        problem, question, clock = self.problem, search.question, search.clock
        if problem.scenario_count >= _THINNING * _FEWEST_THINNED and problem.first_count:
            small = self._on_sample(search, known)
            plan = small.solution[0, : problem.first_count] if small.value < search.value else None
            if small.root is not None and small.root.centre is not None and small.root.multipliers is not None:
                return Hint(small.root.centre, small.root.multipliers, plan, small.value)
            if np.isfinite(small.value):
                return Hint(small.solution[0, : problem.first_count], small.multipliers, plan, small.value)
        nothing = Hint(np.clip(0, *problem.first_bounds), np.zeros(len(question.weights)))
        if self._relaxation.points.count:
            return replace(nothing, centre=self._relaxation.points.rows[-1])
        mean = problem.averaged(np.zeros(problem.scenario_count, dtype=int)).relaxed()
        outcome = Program(ExtensiveForm.of(mean)).solve(replace(question, tolerance=Tolerance(0.05, 1e-6)), clock)
        if outcome.point is None or outcome.multipliers is None:
            return nothing
        return Hint(outcome.point[: problem.first_count], outcome.multipliers)

    def repaired(self, wish: Array, weights: Mapping[str, float], absolute_gap: float, clock: Clock) -> Plan | None:
        """The plan with the feasible first stage nearest to a wish, and the best recourse under these weights.

        Entries of the wish that are NaN are free. This is what a search by other means, such as an evolutionary one,
        needs of the problem. The plan is not kept.
        """
        relaxation, scaled = self._relaxation, self._vector(weights, 0.0) * self._scales
        with suppress(OutOfTime):
            for _ in range(_MOST_REPAIRS):
                first = relaxation.master.nearest(wish, *self.problem.first_bounds, clock, integer=True)
                if first is None:
                    break
                done = self._recourse.ask(
                    ScenarioGroup.exact, first, scaled / scaled.max(), absolute_gap / scaled.max(), clock
                )
                if done.values is not None:
                    self.adopt(self._recourse.solution(done), dict(weights))
                    return self.plans.pop()
                if all(reply.gradient is None for reply in done.replies):
                    break
                relaxation.learn(done)
        return None

    def state(self) -> dict[str, Array]:
        relaxation = self._relaxation
        return {
            "cuts": relaxation.master.pool.rows,
            "points": relaxation.points.rows,
            "values": relaxation.values.rows,
        } | {"groups": np.concatenate([np.append(members, -1) for members in self._recourse.groups])}

    def restore(self, state: Mapping[str, Array]) -> None:
        relaxation = self._relaxation
        if "groups" in state and np.array_equal(state["groups"], self.state()["groups"]):
            relaxation.master.pool.append(state["cuts"])
            relaxation.points.append(state["points"])
            relaxation.values.append(state["values"])

    def close(self) -> None:
        self._recourse.close()
        if self._coarse is not None:
            self._coarse.close()
