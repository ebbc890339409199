"""The one interface that all methods answer."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self

import numpy as np

from decomposition.clock import Clock
from decomposition.methods.answers import Answer, Plan, Progress
from decomposition.methods.scaling import Scaling
from decomposition.methods.task import Found, Task
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import ProblemError, TwoStageProblem


class Keeper(Protocol):
    """What a solver needs of a `Checkpoint`."""

    def save_answer(self, key: str, answer: Answer) -> None: ...

    def save_state(self, solver: Solver, now: bool) -> None: ...


class Solver(ABC):
    """Answers any number of questions on one problem, and keeps what it learns between them.

    This class scales the objectives, and remembers plans, bounds and answers. A subclass names its `method` and
    implements `_solve`. Use a solver in a `with` block, or call `close`, so that its workers end.

    Args:
        problem: The problem to solve.
        on_progress: Called with a `Progress` now and then during each solve.

    Attributes:
        method: The method's name, such as `benders`.
        original: The problem as it was given.
        problem: The same with its objectives scaled, which is what the method solves.
        plans: Every plan that has been kept, oldest first.
        answers: The answers to finished questions, which are not solved again.
        checkpoint: The `Checkpoint` that saves this solver's work, if one is attached.
    """

    method: str

    def __init__(self, problem: TwoStageProblem, on_progress: Callable[[Progress], None] | None = None) -> None:
        self.original = problem
        self.on_progress = on_progress
        self.plans: list[Plan] = []
        self._scaling = Scaling(problem)
        self.problem = self._scaling.problem
        self._proofs: dict[bytes, list[Array]] = {}
        self._unit, self._iteration, self._clock = 1.0, 0, Clock()
        self.answers: dict[str, Answer] = {}
        self.checkpoint: Keeper | None = None

    @property
    def objectives(self) -> tuple[str, ...]:
        """The names that weights and limits may use."""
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
        """Minimise `constant` plus a weighted sum of expected objectives, under upper limits on any of them.

        Args:
            weights: A non-negative weight for each objective that counts. By default the first objective is minimised.
            limits: The most that each named objective may be.
            gap: The solve ends once `value - bound` is at most this share of the value's size.
            absolute_gap: It also ends once `value - bound` is at most this.
            time_limit: Seconds, or a clock to end with. The answer then holds the best plan and bound so far.
            constant: Added to the value and the bound, so it counts in the relative gap.
            soft_limits: Whether to end also once `value - bound` is no more than what it would be worth to move the
                limits by the share `gap`. The plan still keeps the limits.

        Raises:
            ProblemError: If a name is not an objective, a weight is negative, or all weights are zero.
        """
        scales = self._scaling.scales
        asked = self._scaling.vector(weights or {self.objectives[0]: 1.0}, 0.0)
        if (asked < 0).any() or not asked.any():
            raise ProblemError("Weights must not be negative, and one must be positive.")
        unit = self._unit = float((asked * scales).max())
        tolerance = Tolerance(gap, absolute_gap / unit)
        ceilings = self._scaling.vector(limits or {}, np.inf) / scales
        question = Question(asked * scales / unit, ceilings, tolerance, constant / unit, soft_limits)
        self._clock = Clock.of(time_limit)
        self._iteration = 0
        key = repr((asked.tolist(), ceilings.tolist(), float(gap), float(absolute_gap), float(constant), soft_limits))
        if key in self.answers:
            return self.answers[key]
        answer = self._answer(question)
        if answer.status not in ("time_limit", "interrupted"):
            self.answers[key] = answer
        if self.checkpoint:
            self.checkpoint.save_answer(key, answer)
            self.checkpoint.save_state(self, now=True)
        return answer

    def _answer(self, question: Question) -> Answer:
        unit, tolerance = self._unit, question.tolerance
        best = self._best_known(question)
        known = self._known_bound(question)
        if best is not None and tolerance.closed(question.value(self._values(best)), known):
            found = Found("optimal", known)
        else:
            found = self._solve(question, self._clock, best, known)
        if found.solution is not None and (best is None or found.solution is not best.solution):
            plan = self._plan_of(found, question)
            if best is None or question.value(self._values(plan)) <= question.value(self._values(best)):
                best = plan
        if best is None or found.status == "unbounded":
            return Answer(found.status, bound=math.inf if found.status == "infeasible" else found.bound * unit)
        value = question.value(self._values(best))
        bound = min(max(found.bound, known), value)
        self._proofs.setdefault(question.weights.tobytes(), []).append(
            np.append(question.limits, bound - question.constant)
        )
        self.report(bound, value)
        status = "optimal" if tolerance.closed(value, bound) else found.status
        return Answer("stalled" if status == "infeasible" else status, best, value * unit, bound * unit)

    def _plan_of(self, found: Found, question: Question) -> Plan:
        assert found.solution is not None
        kept = next((plan for plan in self.plans[-1:] if plan.solution is found.solution), None)
        weights = question.weights if found.weights is None else found.weights
        return kept or self.adopt(found.solution, self._scaling.named_weights(weights))

    @abstractmethod
    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        """Improve on a feasible plan and a proven bound. The question and the result are those of `self.problem`."""

    def _task(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Task:
        """The arguments of `_solve`, packed for a method that this solver holds."""
        return Task(
            question,
            clock,
            start,
            bound,
            latest=self.plans[-1] if self.plans else None,
            report=self.report,
            keep=lambda found: self._plan_of(found, question),
            value_of=lambda plan: question.value(self._values(plan)),
        )

    def adopt(self, solution: Array, weights: dict[str, float]) -> Plan:
        """Keep a feasible solution as a plan that later questions can start from, and return that plan.

        Args:
            solution: All columns, a row for each scenario. Its feasibility is not checked.
            weights: The weights under which its recourse was chosen, by objective.
        """
        self.plans.append(self._scaling.plan(solution, weights))
        return self.plans[-1]

    def warm_start(self, solution: Array, weights: Mapping[str, float], clock: Clock) -> None:  # noqa: B027
        """Offer a similar problem's solution as a start. A method that has no use for it ignores it.

        Args:
            solution: All columns, a row for each scenario. It need not be feasible here.
            weights: The weights under which to complete it to a plan, by objective.
            clock: When to give up.
        """

    def report(self, bound: float, best: float) -> None:
        """Tell `on_progress` how the current solve stands, and let the checkpoint save.

        Args:
            bound: The lower bound so far, in the units of the question that `_solve` was given.
            best: The best plan's value in the same units, or infinity.
        """
        self._iteration += 1
        if self.checkpoint:
            self.checkpoint.save_state(self, now=False)
        if self.on_progress:
            self.on_progress(Progress(self._iteration, bound * self._unit, best * self._unit, self._clock.elapsed))

    def fork(self) -> Solver | None:
        """A solver that can work beside this one in another thread. None if this one keeps the cores busy itself."""
        return None

    def follow(self, earlier: Solver) -> None:  # noqa: B027
        """Take starting guesses from another solver. A method that has no use for them ignores it.

        Args:
            earlier: The solver of a problem with the same shape and slightly different numbers. It may be closed.
        """

    def state(self) -> dict[str, Array]:
        """What is worth keeping in a checkpoint, beside the plans."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:  # noqa: B027
        """Go on from saved work.

        Args:
            state: What `state()` returned for a solver of the same method on the same problem.
        """

    def close(self) -> None:  # noqa: B027
        """Release any workers."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def _values(self, plan: Plan) -> Array:
        return self._scaling.values(plan)

    def _best_known(self, question: Question) -> Plan | None:
        plans, scales = list(self.plans), self._scaling.scales
        values = np.array([list(plan.values.values()) for plan in plans]).reshape(-1, len(scales)) / scales
        admitted = np.flatnonzero((values <= question.limits + 1e-9 + 1e-12 * np.abs(values)).all(axis=1))
        return plans[admitted[np.argmin(values[admitted] @ question.weights)]] if len(admitted) else None

    def _known_bound(self, question: Question) -> float:
        """A bound proven for the same weights under limits that were no tighter."""
        proofs = self._proofs.get(question.weights.tobytes())
        if not proofs:
            return -math.inf
        table = np.array(proofs)
        return (
            float(table[(table[:, :-1] >= question.limits).all(axis=1), -1].max(initial=-math.inf)) + question.constant
        )
