"""The solver: one problem, solved for many goals by any method, with every result checked."""

from __future__ import annotations

import copy
import itertools
import logging
import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.backends.program import Report
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.goal import ABSOLUTE_GAP, Goal, Tolerance
from decomposition.problem.spilling import release_pages
from decomposition.problem.two_stage import TwoStageProblem, Unbounded, by_objective, checked_weights
from decomposition.solver.answers import Answer, Plan, Progress, values_of
from decomposition.solver.attempts import Attempt, Attempts
from decomposition.solver.method import MakeMethod, Method
from decomposition.solver.scaling import Scaling
from decomposition.solver.verdicts import Evidence
from decomposition.workers.workers import Workers

_log = logging.getLogger(__name__)


class Keeper(Protocol):
    """What a solver needs of a `Checkpoint`."""

    def save_answer(self, key: str, answer: Answer) -> None: ...

    def save_state(self, solver: Solver, now: bool) -> None: ...

    def attach_guide(self, guide: Solver) -> None: ...


class Solver:
    """Solves one two-stage problem repeatedly, under different weights and limits. `make_solver` makes one by name.

    Incumbents, dual bounds, cuts and LP bases are kept between solves, so later ones are warm-started. The solver
    scales the problem for its method, and verifies every solution, bound and status that the method claims. Use it in
    a `with` block, or call `close`, so that its workers end.

    Args:
        problem: The problem to solve.
        make_method: Makes the method, given the scaled problem and the workers. A subclass of `Method` will do.
        on_progress: Called with a `Progress` now and then during each solve.
        workers: How many local cores to use; by default all, or those of an enclosing `Workers`.
        scheduler: A Dask client, or the address of a Dask scheduler, in place of local workers.

    Attributes:
        original: The problem as it was given.
        problem: What the method solves: the same problem, rescaled if its own numbers do not suit the LP solver.
        plans: Every feasible solution that has been kept, oldest first.
        answers: The results of finished solves, which a call with the same arguments gets at once.
        checkpoint: The `Checkpoint` that saves this solver's work, if one is attached.
        on_progress: The progress callback, which may be replaced between solves.
    """

    def __init__(
        self,
        problem: TwoStageProblem | Scaling,
        make_method: MakeMethod,
        on_progress: Callable[[Progress], None] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
    ) -> None:
        self.scaling = problem if isinstance(problem, Scaling) else Scaling.of(problem)
        self.original = problem.original if isinstance(problem, Scaling) else problem
        self.problem = self.scaling.problem
        self.on_progress = on_progress
        self.plans: list[Plan] = []
        self.answers: dict[str, Answer] = {}
        self.checkpoint: Keeper | None = None
        # By weights: the limits of each earlier solve, followed by its bound.
        self._proofs: dict[bytes, list[Array]] = {}
        self._make_method = make_method
        with ExitStack() as resources:
            own_workers = resources.enter_context(Workers.of(workers, scheduler))
            with own_workers.active():
                self._hold(make_method(self.problem, own_workers))
            self._resources = resources.pop_all()

    def _hold(self, method: Method) -> None:
        self.algorithm = method
        self._attempts = Attempts(Attempt(self.scaling, method), self._make_method)

    @property
    def method(self) -> str:
        """The name of the method that is in charge, such as `benders`."""
        return self.algorithm.name

    @property
    def objectives(self) -> tuple[str, ...]:
        """The names of the problem's objectives, which weights and limits may use."""
        return self.problem.objectives

    @property
    def workers(self) -> Workers:
        """The cores or the cluster that the method uses."""
        return self.algorithm.workers

    @property
    def passes(self) -> int:
        """How many passes the method has made. A pass solves the recourse of all scenarios for one first stage."""
        return self.algorithm.passes

    def solve(
        self,
        weights: Mapping[str, float] | None = None,
        limits: Mapping[str, float] | None = None,
        *,
        gap: float = 1e-4,
        absolute_gap: float | None = None,
        time_limit: float | Clock = math.inf,
        constant: float = 0.0,
        soft_limits: bool = False,
    ) -> Answer:
        """Minimise a weighted sum of the expected objectives, under upper limits (epsilon-constraints) on any of them.

        Args:
            weights: A non-negative weight for each objective that counts, by name. By default the first objective is
                minimised alone.
            limits: An upper limit on the expected value of each named objective, in its own unit. By default there are
                none.
            gap: The relative optimality gap, as a fraction. The solve ends once `value - bound` is at most this times
                `abs(value)`.
            absolute_gap: The absolute optimality gap. The solve also ends once `value - bound` is at most this. By
                default it is 1e-6, and less in proportion if the objective's coefficients are small.
            time_limit: Seconds, or a clock to end with. The answer then holds the incumbent and the dual bound so far.
                By default there is no limit.
            constant: An offset that is added to the value and the bound, and so counts in the relative gap.
            soft_limits: Whether to end also once `value - bound` is no more than what moving the limits by the fraction
                `gap` would be worth, up to ten times the gap. This suits the later steps of a lexicographic
                optimisation, whose limits are themselves inexact. The plan still satisfies the limits.

        Returns:
            The status, the incumbent and the dual bound. An infeasible or unbounded problem is a status, not an error.

        Raises:
            ProblemError: If a name is not an objective, a weight is negative, or all weights are zero.
        """
        weights = weights or {self.objectives[0]: 1.0}
        if absolute_gap is None:
            absolute_gap = ABSOLUTE_GAP * self.scaling.grain(checked_weights(self.problem, weights))
        goal = self.goal(weights, limits or {}, Tolerance(gap, absolute_gap))
        return self.answer(replace(goal, constant=constant, soft_limits=soft_limits), Clock.of(time_limit))

    def goal(self, weights: Mapping[str, float], limits: Mapping[str, float], tolerance: Tolerance) -> Goal:
        """Weights and limits by name as a goal, in the user's units."""
        return Goal(checked_weights(self.problem, weights), by_objective(self.problem, limits, np.inf), tolerance)

    def answer(self, goal: Goal, clock: Clock) -> Answer:
        """As `solve`, for a goal in the user's units."""
        key = _key(goal)
        grain = self.scaling.grain(goal.weights)
        if key in self.answers:
            return replace(self.answers[key], grain=grain)  # A checkpoint does not store the grain.
        report = self._reporter(clock, grain)
        evidence = Evidence(goal, self.scaling, self._best_known(goal))
        evidence.prove(self._known_bound(goal))
        if not evidence.is_settled:
            with self.workers.active():
                self._attempts.settle(evidence, self.plans[-1] if self.plans else None, clock, report)
        self.plans += evidence.feasible
        answer = replace(evidence.answer(clock), grain=grain)
        if not self.algorithm.only_drafts:
            answer = self._conclude(answer, evidence, report)
        self.remember(key, answer)
        _log.log(
            logging.DEBUG if self.algorithm.only_drafts else logging.INFO,
            "The method %s ended as %s after %.1f s: objective %.9g, dual bound %.9g, optimality gap %.3g%%.",
            *(self.method, answer.status, clock.elapsed, answer.value, answer.bound, 100 * answer.gap),
        )
        return answer

    def _conclude(self, answer: Answer, evidence: Evidence, report: Report) -> Answer:
        """Log an answer's warnings, and keep its bound for later solves."""
        answer = replace(answer, warnings=(*answer.warnings, *self.scaling.warnings))
        for warning in answer.warnings:
            _log.warning(warning)
        if answer.plan is not None:
            goal = evidence.goal
            unit = goal.weights.max()
            proof = np.append(goal.limits, (min(answer.bound, evidence.bound) - goal.constant) / unit)
            self._proofs.setdefault((goal.weights / unit).tobytes(), []).append(proof)
            report(answer.bound, answer.value)
        return answer

    def remember(self, key: str, answer: Answer) -> None:
        """Keep an answer unless time has cut it short, and save it in the checkpoint in any case."""
        if answer.status not in ("time_limit", "interrupted"):
            self.answers[key] = answer
        if self.checkpoint:
            self.checkpoint.save_answer(key, answer)
            self.checkpoint.save_state(self, now=True)
        release_pages(plan.solution for plan in self.plans)

    def _reporter(self, clock: Clock, grain: float) -> Report:
        """What passes the progress of one solve to the log, the checkpoint and `on_progress`."""
        iterations = itertools.count(1)

        def report(bound: float, best: float) -> None:
            iteration = next(iterations)
            _log.debug("Iteration %d: incumbent %.9g, dual bound %.9g.", iteration, best, bound)
            if self.checkpoint:
                self.checkpoint.save_state(self, now=False)
            if self.on_progress:
                self.on_progress(Progress(iteration, bound, best, clock.elapsed, grain))

        return report

    def _best_known(self, goal: Goal) -> Plan | None:
        """The best of the kept plans that are within a goal's limits."""
        plans = list(self.plans)  # A fork in another thread may be adding to them.
        values = np.array([values_of(plan) for plan in plans]).reshape(-1, len(goal.weights))
        rounding = 1e-9 * self.scaling.grains + 1e-12 * np.abs(values)
        admitted = np.flatnonzero((values <= goal.limits + rounding).all(axis=1))
        if not len(admitted):
            return None
        return plans[admitted[np.argmin(values[admitted] @ goal.weights)]]

    def _known_bound(self, goal: Goal) -> float:
        """A bound that was proven for the same weights, under limits that were no tighter."""
        if np.isneginf(goal.limits).any():
            return math.inf
        unit = goal.weights.max()
        proofs = np.array(self._proofs.get((goal.weights / unit).tobytes(), [])).reshape(-1, len(goal.limits) + 1)
        holds = (proofs[:, :-1] >= goal.limits).all(axis=1)
        return float(proofs[holds, -1].max(initial=-math.inf) * unit) + goal.constant

    def line_below(
        self, weights: Mapping[str, float], limits: Mapping[str, float], gap: float, clock: Clock
    ) -> tuple[dict[str, float], float] | None:
        """A valid inequality in objective space from the Benders cuts alone, which takes no pass.

        It is some weights, and a lower bound on that weighted sum for every solution, which is tightest for the given
        weights and limits. None if the method keeps no cuts.
        """
        if not self.plans:
            return None
        asked = self.goal(weights, limits, Tolerance(gap, 1e-6))
        goal, unit = self.scaling.goal(asked)
        values = np.array([values_of(plan) for plan in self.plans])
        slack = 0.05 * goal.tolerance.at(float((values @ asked.weights).min()) / unit)
        found = None
        with suppress(NumericalFailure, OutOfTime, Unbounded):
            found = self.algorithm.known_bound(goal, slack, clock)
        if found is None:
            return None
        multipliers = found[1] * np.isfinite(goal.limits)
        line = (goal.weights + multipliers) * unit / self.scaling.scales
        bound = float(found[0] + multipliers[goal.limited] @ goal.limits[goal.limited]) * unit
        if bound > (values @ line).min():
            return None
        return {name: float(weight) for name, weight in zip(self.objectives, line) if weight > 0}, bound

    def adopt(self, solution: Array, weights: dict[str, float]) -> Plan:
        """Keep a solution that is known to be feasible, so that later solves can start from it as their incumbent.

        Args:
            solution: All columns, a row for each scenario. Its feasibility is not checked.
            weights: The weights under which its recourse was optimised, by objective.

        Returns:
            The solution as a plan with its objective values, which is now the last of `plans`.
        """
        self.plans.append(self.scaling.plan(solution, weights))
        return self.plans[-1]

    def warm_start(self, solution: Array, weights: Mapping[str, float], clock: Clock) -> None:
        """Offer a similar problem's solution as a MIP start. Only the extensive form uses it; other methods ignore it.

        Args:
            solution: All columns, a row for each scenario. Only its integers count, and it need not be feasible here.
            weights: The weights under which to complete it to a feasible solution, by objective.
            clock: When to give up.
        """
        scaling = self.scaling
        if solution.shape != (self.problem.scenario_count, self.problem.column_count):
            return
        completed = self.algorithm.completed(solution / scaling.units.columns, scaling.weights(weights), clock)
        if completed is not None:
            evidence = Evidence(self.goal(weights, {}, Tolerance(0, 0)), scaling)
            evidence.offer(scaling.plan(scaling.outer(completed), dict(weights)))
            self.plans += evidence.feasible

    def repaired(self, target: Array, weights: Mapping[str, float], absolute_gap: float, clock: Clock) -> Plan | None:
        """Project a proposed first stage onto the feasible ones, and complete it with its optimal recourse.

        This is a repair operator for searches by other means, such as evolutionary algorithms. It needs Benders
        decomposition or progressive hedging. The plan is not added to `plans`.

        Args:
            target: The proposal: a value for each first-stage column, or NaN where any will do.
            weights: The weights under which the recourse is optimised, by objective.
            absolute_gap: How far each scenario's recourse may be from its optimum, in the unit of the weighted
                objectives.
            clock: When to give up.

        Returns:
            The plan with the nearest feasible first stage, or None if none is found in time.
        """
        scaling = self.scaling
        scaled = scaling.weights(weights)
        unit = scaled.max()
        target = target / scaling.units.columns[: len(target)]
        with suppress(OutOfTime, NumericalFailure), self.workers.active():
            solution = self.algorithm.repaired(target, scaled / unit, absolute_gap / unit, clock)
            if solution is not None:
                return scaling.plan(scaling.outer(solution), dict(weights))
        return None

    def fork(self) -> Self | None:
        """A solver with the plans and bounds so far, to work on one core in another thread. The caller must close it.

        None if this one keeps all cores busy by itself, as the decomposition methods do.
        """
        method = self.algorithm.fork(Workers(1))
        if method is None:
            return None
        twin = copy.copy(self)
        twin._hold(method)
        twin.plans = list(self.plans)
        twin._proofs = copy.deepcopy(self._proofs)
        twin._resources = ExitStack()
        return twin

    def follow(self, earlier: Solver) -> None:
        """Take starting guesses, such as LP bases, from a fork or another solver of this problem, even a closed one."""
        if earlier.original is self.original:
            self.algorithm.follow(earlier.algorithm)

    def close(self) -> None:
        """End the solver's worker threads and processes, and release its data on a Dask cluster."""
        with self._resources:
            self._attempts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()


def _key(goal: Goal) -> str:
    """The text by which `Solver.answers` and checkpoints identify a solve."""
    gaps = float(goal.tolerance.relative), float(goal.tolerance.absolute)
    return repr((goal.weights.tolist(), goal.limits.tolist(), *gaps, float(goal.constant), goal.soft_limits))
