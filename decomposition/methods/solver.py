"""The interface that the extensive form, Benders decomposition and progressive hedging share."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock
from decomposition.methods.answers import Answer, Plan, Progress
from decomposition.methods.attempts import Attempt, Attempts
from decomposition.methods.benders.method import CutMethod
from decomposition.methods.extensive_method import ExtensiveMethod
from decomposition.methods.rays import any_solution, has_ray, may_hide_a_ray
from decomposition.methods.scaling import Scaling
from decomposition.methods.spilling import release_pages, spilled_to_disk
from decomposition.methods.task import Found, Method, Task
from decomposition.methods.verdicts import Evidence, values_of
from decomposition.problem.arrays import Array
from decomposition.problem.feasibility import worst_breach
from decomposition.problem.question import Question, Tolerance, is_rounding
from decomposition.problem.two_stage import ProblemError, TwoStageProblem

_log = logging.getLogger(__name__)


class Keeper(Protocol):
    """What a solver needs of a `Checkpoint`."""

    def save_answer(self, key: str, answer: Answer) -> None: ...

    def save_state(self, solver: Solver, now: bool) -> None: ...

    def attach_guide(self, guide: Solver) -> None: ...


class Solver(ABC):
    """The base class of all solvers: it solves one two-stage problem repeatedly, under different weights and limits.

    Incumbents, dual bounds, cuts and LP bases are kept between solves, so later ones are warm-started. This class also
    scales the problem and verifies every solution, bound and status that a method claims. A subclass names its `method`
    and implements `_solve`. Use a solver in a `with` block, or call `close`, so that its workers end.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.

    Attributes:
        method: The method's name, such as `benders`.
        original: The problem as it was given.
        problem: What the method solves: the same problem, rescaled if its own numbers do not suit the LP solver.
        plans: Every feasible solution that has been kept, oldest first.
        answers: The results of finished solves, which a call with the same arguments gets at once.
        checkpoint: The `Checkpoint` that saves this solver's work, if one is attached.
        on_progress: The progress callback, which may be replaced between solves.
    """

    method: str
    _current: Task
    _cuts: CutMethod | None = None  # The method, if it is one that keeps cuts.
    _guide: Solver | None = None
    _state_name = ""  # What its state is saved as, if not as that of its method.
    _verdict_level = logging.INFO  # The level at which the end of each solve is logged.

    def __init__(self, problem: TwoStageProblem, on_progress: Callable[[Progress], None] | None = None) -> None:
        self._set_up(Scaling(problem), on_progress)
        self.original = problem

    def _set_up(self, scaling: Scaling, on_progress: Callable[[Progress], None] | None) -> None:
        self._scaling, self.original, self.problem = scaling, scaling.original, scaling.problem
        self.on_progress = on_progress
        self.plans: list[Plan] = []
        self._proofs: dict[bytes, list[Array]] = {}
        self._unit, self._iteration, self._clock = 1.0, 0, Clock()
        self.answers: dict[str, Answer] = {}
        self.checkpoint: Keeper | None = None
        own = Attempt(self._scaling, lambda task: self._solve(task.question, task.clock, task.start, task.bound))
        self._attempts = Attempts(own, self._method_for)

    @property
    def objectives(self) -> tuple[str, ...]:
        """The names of the problem's objectives, which weights and limits may use."""
        return self.problem.objectives

    def solve(
        self,
        weights: Mapping[str, float] | None = None,
        limits: Mapping[str, float] | None = None,
        *,
        gap: float = 1e-4,
        absolute_gap: float = 1e-6,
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
            absolute_gap: The absolute optimality gap. The solve also ends once `value - bound` is at most this.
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
        asked, ceilings = (
            self._scaling.vector(weights or {self.objectives[0]: 1.0}, 0.0),
            self._scaling.vector(limits or {}, np.inf),
        )
        if (asked < 0).any() or not asked.any():
            raise ProblemError("Weights must not be negative, and one must be positive.")
        question = Question(asked, ceilings, Tolerance(gap, absolute_gap), constant, soft_limits)
        self._clock = Clock.of(time_limit)
        self._iteration = 0
        key = repr((asked.tolist(), ceilings.tolist(), float(gap), float(absolute_gap), float(constant), soft_limits))
        if key in self.answers:
            return self.answers[key]
        answer = self._remember(key, self._answer(question))
        _log.log(
            self._verdict_level,
            "The method %s ended as %s after %.1f s: objective %.9g, dual bound %.9g, optimality gap %.3g%%.",
            *(self.method, answer.status, self._clock.elapsed, answer.value, answer.bound, 100 * answer.gap),
        )
        return answer

    def _remember(self, key: str, answer: Answer) -> Answer:
        if answer.status not in ("time_limit", "interrupted"):
            self.answers[key] = answer
        if self.checkpoint:
            self.checkpoint.save_answer(key, answer)
            self.checkpoint.save_state(self, now=True)
        release_pages(self.plans)
        return answer

    def _answer(self, question: Question) -> Answer:
        evidence = Evidence(question, self._scaling, self._best_known(question), -math.inf)
        evidence.prove(math.inf if np.isneginf(question.limits).any() else self._known_bound(question))
        try:
            for attempt in () if evidence.is_settled else self._attempts.in_turn(evidence, self._clock):
                self._try(attempt, evidence)
                if evidence.is_settled or self._clock.expired or is_rounding(evidence.value, evidence.bound):
                    break
        except NumericalFailure as failure:
            evidence.failed_checks.append(str(failure))
        if self._clock.expired and evidence.failed_checks and evidence.status != "unbounded":
            evidence.status = self._clock.reason
        answer = evidence.answer()
        answer = replace(answer, warnings=(*answer.warnings, *self._scaling.warnings))
        for warning in answer.warnings:
            _log.warning(warning)
        if answer.plan is not None:
            unit = question.weights.max()
            proof = np.append(question.limits, (answer.bound - question.constant) / unit)
            self._proofs.setdefault((question.weights / unit).tobytes(), []).append(proof)
            self._unit = 1.0
            self.report(answer.bound, answer.value)
        return answer

    def _try(self, attempt: Attempt, evidence: Evidence) -> None:
        """Run one attempt, and enter into the evidence what passes the numerical checks."""
        scaling, failed_before = attempt.scaling, len(evidence.failed_checks)
        question, self._unit = scaling.question(evidence.question)
        start = None if evidence.plan is None or attempt.restricted else scaling.inner(evidence.plan)
        kept = [] if start is None else [start]

        def keep(found: Found) -> Plan | None:
            assert found.solution is not None
            if known := next((plan for plan in kept if plan.solution is found.solution), None):
                return known
            weights = question.weights if found.weights is None else found.weights
            plan = scaling.plan(scaling.outer(found.solution), scaling.named_weights(weights))
            if not evidence.keeps_the_rules(plan):
                return None
            if found.duals is not None:
                plan = replace(plan, duals=scaling.outer_duals(found.duals, weights))
            self.plans.append(plan := spilled_to_disk(plan))
            evidence.offer(plan)
            kept.append(scaling.inner(plan))
            return kept[-1]

        task = self._current = Task(
            question,
            self._clock,
            start,
            evidence.bound / self._unit,
            latest=start or (scaling.inner(self.plans[-1]) if self.plans else None),
            report=(lambda _, best: self.report(task.bound, best)) if attempt.restricted else self.report,
            keep=keep,
            value_of=lambda plan: question.value(values_of(plan)),
        )
        try:
            found = attempt.solve(task)
            if found.solution is not None:
                keep(found)
            if attempt.restricted:
                return
            suspect = found.solution is not None and may_hide_a_ray(
                scaling.problem, question.weights, bool(failed_before)
            )
            if found.status == "unbounded" or suspect:
                found = self._along_a_ray(found, attempt, evidence)
        except NumericalFailure as failure:
            found = Found("stalled", trouble=str(failure))
        if found.weights is not None:
            evidence.prices = (found.weights - question.weights).clip(0) * self._unit / scaling.scales
        evidence.status = found.status
        evidence.prove(math.inf if found.status == "infeasible" else found.bound * self._unit)
        if found.trouble:
            evidence.failed_checks.append(found.trouble)
        elif found.status == "optimal" and not evidence.is_settled and len(evidence.failed_checks) == failed_before:
            evidence.failed_checks.append("a solution was worse in the original units than in the scaled problem")
        if failed := evidence.failed_checks[failed_before:]:
            _log.info("A numerical check failed: %s.", "; ".join(failed))

    def _along_a_ray(self, found: Found, attempt: Attempt, evidence: Evidence) -> Found:
        """A result once it is known whether the problem, with its true penalties, is unbounded."""
        true = Scaling(self.original, self._scaling.units, 0 * self._scaling.scales)
        if not has_ray(true.problem, true.question(evidence.question)[0], self._clock):
            unproven = Found(
                "unproven ray",
                trouble="the problem seemed unbounded, but no feasible improving ray was found",
            )
            return unproven if found.status == "unbounded" else found
        if evidence.plan is None:
            found = any_solution(attempt.scaling, evidence.question, self._clock)
            if found.solution is not None:
                plan = attempt.scaling.plan(attempt.scaling.outer(found.solution), {})
                if evidence.keeps_the_rules(plan):
                    evidence.offer(plan)
        if evidence.plan is not None:
            return Found("unbounded")
        return (
            Found("infeasible")
            if found.status == "infeasible"
            else Found("stalled", trouble="there is an improving ray, but no feasible point was found")
        )

    @abstractmethod
    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        """Improve on an incumbent and a dual bound. The question and the result are in the units of `self.problem`."""

    def _method_for(self, problem: TwoStageProblem) -> Method:
        """The method that tries another form of the problem after a failed check."""
        return ExtensiveMethod(problem)

    def _task(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Task:
        """The arguments of `_solve`, packed for a method that this solver holds."""
        return replace(self._current, question=question, clock=clock, start=start, bound=bound)

    def _refit(self, method: ExtensiveMethod, solution: Array, weights: Mapping[str, float], clock: Clock) -> None:
        """Keep the best plan with the integer values of a similar problem's solution, if there is one."""
        scaling = self._scaling
        if solution.shape[1:] != scaling.units.columns.shape:
            return
        if (refitted := method.refit(solution / scaling.units.columns, scaling.weights(weights), clock)) is not None:
            plan = scaling.plan(scaling.outer(refitted), dict(weights))
            if worst_breach(scaling.original, plan.solution, scaling.units)[0] <= 1:
                self.plans.append(plan)

    def adopt(self, solution: Array, weights: dict[str, float]) -> Plan:
        """Keep a solution that is known to be feasible, so that later solves can start from it as their incumbent.

        Args:
            solution: All columns, a row for each scenario. Its feasibility is not checked.
            weights: The weights under which its recourse was optimised, by objective.

        Returns:
            The solution as a plan with its objective values, which is now the last of `plans`.
        """
        self.plans.append(self._scaling.plan(solution, weights))
        return self.plans[-1]

    def warm_start(self, solution: Array, weights: Mapping[str, float], clock: Clock) -> None:  # noqa: B027
        """Offer a similar problem's solution as a MIP start. Only the extensive form uses it; other methods ignore it.

        Args:
            solution: All columns, a row for each scenario. It need not be feasible here.
            weights: The weights under which to complete it to a feasible solution, by objective.
            clock: When to give up.
        """

    def report(self, bound: float, best: float) -> None:
        """Pass the state of the running solve to `on_progress`, the log and the checkpoint. Subclasses call this.

        Args:
            bound: The dual bound so far, in the scaled units that `_solve` works in.
            best: The incumbent's objective value in the same units, or infinity.
        """
        self._iteration += 1
        _log.debug(
            "Iteration %d: incumbent %.9g, dual bound %.9g.", self._iteration, best * self._unit, bound * self._unit
        )
        if self.checkpoint:
            self.checkpoint.save_state(self, now=False)
        if self.on_progress:
            self.on_progress(Progress(self._iteration, bound * self._unit, best * self._unit, self._clock.elapsed))

    def fork(self) -> Solver | None:
        """Make a solver for the same problem that can work beside this one, in another thread.

        Returns:
            The new solver, which the caller must close. None if this one keeps all cores busy by itself, as the
                decomposition methods do.
        """
        return None

    def follow(self, earlier: Solver) -> None:  # noqa: B027
        """Take starting guesses, such as LP bases, from another solver. A method that has no use for them ignores it.

        Args:
            earlier: The solver of a problem with the same shape and slightly different numbers. It may be closed.
        """

    def state(self) -> dict[str, Array]:
        """Export what is worth keeping in a checkpoint beside the plans.

        Returns:
            Named arrays for `restore`. For Benders decomposition and progressive hedging they hold the cuts and the
                first stages that have been evaluated. The extensive form has none.
        """
        return {} if self._cuts is None else self._cuts.relaxation.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        """Add the cuts of an earlier run. They are ignored if its scenarios were grouped in another way.

        Args:
            state: What `state()` returned for a solver of the same method on the same problem.
        """
        if self._cuts is not None:
            self._cuts.relaxation.restore(state)

    def close(self) -> None:
        """End the solver's worker threads and processes, and release its data on a Dask cluster."""
        if self._cuts is not None:
            self._cuts.close()
        self._attempts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def _best_known(self, question: Question) -> Plan | None:
        plans, grains = list(self.plans), self._scaling.grains
        values = np.array([values_of(plan) for plan in plans]).reshape(-1, len(grains))
        admitted = np.flatnonzero((values <= question.limits + 1e-9 * grains + 1e-12 * np.abs(values)).all(axis=1))
        return plans[admitted[np.argmin(values[admitted] @ question.weights)]] if len(admitted) else None

    def _known_bound(self, question: Question) -> float:
        """A bound proven for the same weights under limits that were no tighter."""
        unit = question.weights.max()
        if not (proofs := self._proofs.get((question.weights / unit).tobytes())):
            return -math.inf
        table = np.array(proofs)
        best = table[(table[:, :-1] >= question.limits).all(axis=1), -1].max(initial=-math.inf)
        return float(best * unit) + question.constant
