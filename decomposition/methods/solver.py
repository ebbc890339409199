"""The one interface that all methods answer."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from decomposition.clock import Clock
from decomposition.problem.arrays import Array, Varying
from decomposition.problem.question import Question, Tolerance, relative_gap
from decomposition.problem.risk import value_at_risk
from decomposition.problem.two_stage import ProblemError, TwoStageProblem


@dataclass(frozen=True)
class Plan:
    """A feasible first stage with its recourse in every scenario.

    Attributes:
        first: The first-stage values.
        values: Each objective's expected value.
        weights: The weights under which the recourse is chosen: those asked, plus the prices of the limits.
        solution: All columns, a row for each scenario.
    """

    first: Array = field(repr=False)
    values: dict[str, float]
    weights: dict[str, float]
    solution: Array = field(repr=False)


@dataclass(frozen=True)
class Answer:
    """`status` is `optimal`, `time_limit`, `interrupted`, `stalled`, `infeasible` or `unbounded`.

    `value` belongs to `plan`, which is None if none was found. No plan is better than `bound`.
    """

    status: str
    plan: Plan | None = None
    value: float = math.inf
    bound: float = -math.inf

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)


@dataclass(frozen=True)
class Progress:
    """The state of a solve, as passed to `on_progress`."""

    iteration: int
    bound: float
    best: float
    seconds: float

    @property
    def gap(self) -> float:
        return relative_gap(self.best, self.bound)


@dataclass(frozen=True)
class Found:
    """A method's result, on the scaled problem."""

    status: str
    bound: float = -math.inf
    solution: Array | None = None
    weights: Array | None = None


class Keeper(Protocol):
    def save_answer(self, key: str, answer: Answer) -> None: ...

    def save_state(self, solver: Solver, now: bool) -> None: ...


class Solver(ABC):
    """Answers any number of questions on one problem, and keeps what it learns between them."""

    method: ClassVar[str]

    def __init__(self, problem: TwoStageProblem, on_progress: Callable[[Progress], None] | None = None) -> None:
        self.original = problem
        self.on_progress = on_progress
        self.plans: list[Plan] = []
        self._scales = _scales(problem)
        self.problem = _scaled(problem, self._scales)
        self._proofs: dict[bytes, list[Array]] = {}
        self._unit, self._iteration, self._clock = 1.0, 0, Clock()
        self.answers: dict[str, Answer] = {}
        self.checkpoint: Keeper | None = None

    @property
    def objectives(self) -> tuple[str, ...]:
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

        Without weights, the first objective is minimised. The solve ends once either gap is proven. With
        `soft_limits`, it also ends once it is as close as a change of `gap` in the limits is worth.
        """
        asked = self._vector(weights or {self.objectives[0]: 1.0}, 0.0)
        if (asked < 0).any() or not asked.any():
            raise ProblemError("Weights must not be negative, and one must be positive.")
        unit = self._unit = float((asked * self._scales).max())
        tolerance = Tolerance(gap, absolute_gap / unit)
        ceilings = self._vector(limits or {}, np.inf) / self._scales
        question = Question(asked * self._scales / unit, ceilings, tolerance, constant / unit, soft_limits)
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
        return kept or self.adopt(found.solution, self._named(found.weights, question.weights))

    @abstractmethod
    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        """Improve on a feasible plan and a proven bound."""

    def adopt(self, solution: Array, weights: dict[str, float]) -> Plan:
        """Keep a feasible solution as a plan that later questions can start from."""
        problem = self.problem
        if risk := problem.risk:
            solution = solution.copy()
            outcomes = problem.outcomes(problem.settle(solution))[:, risk.of] * risk.unit
            solution[:, risk.threshold] = value_at_risk(outcomes, problem.probabilities, risk.level)
        solution = problem.settle(solution)
        values = problem.probabilities @ problem.outcomes(solution) * self._scales
        named = dict(zip(self.objectives, values.tolist()))
        self.plans.append(Plan(solution[0, : problem.first_count].copy(), named, weights, solution))
        return self.plans[-1]

    def report(self, bound: float, best: float) -> None:
        self._iteration += 1
        if self.checkpoint:
            self.checkpoint.save_state(self, now=False)
        if self.on_progress:
            self.on_progress(Progress(self._iteration, bound * self._unit, best * self._unit, self._clock.elapsed))

    def fork(self) -> Solver | None:
        """A solver that can work beside this one in another thread. None if this one keeps the cores busy itself."""
        return None

    def follow(self, earlier: Solver) -> None:  # noqa: B027
        """Take guesses from the solver of a problem with the same shape and slightly different numbers."""

    def state(self) -> dict[str, Array]:
        """What is worth keeping in a checkpoint, beside the plans."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:  # noqa: B027
        """Take up a `state` of a solver of the same method on the same problem."""

    def close(self) -> None:  # noqa: B027
        """Release any workers."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def _vector(self, named: Mapping[str, float], default: float) -> Array:
        for name in named:
            if name not in self.objectives:
                raise ProblemError(f"There is no objective '{name}'; the problem has {', '.join(self.objectives)}.")
        return np.array([named.get(name, default) for name in self.objectives], dtype=float)

    def _named(self, weights: Array | None, fallback: Array) -> dict[str, float]:
        natural = (fallback if weights is None else weights) / self._scales
        return {name: float(weight / natural.max()) for name, weight in zip(self.objectives, natural) if weight > 0}

    def _values(self, plan: Plan) -> Array:
        return self._vector(plan.values, 0.0) / self._scales

    def _best_known(self, question: Question) -> Plan | None:
        plans = list(self.plans)
        values = np.array([list(plan.values.values()) for plan in plans]).reshape(-1, len(self._scales)) / self._scales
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


def _scales(problem: TwoStageProblem) -> Array:
    """A power of two for each objective that brings extreme coefficients within the solver's tolerances."""
    largest = np.array([max(np.abs(c.base).max(initial=0), np.abs(c.values).max(initial=0)) for c in problem.costs])
    usual = (largest == 0) | ((largest >= 0.1) & (largest <= 1e5))
    scales = np.where(usual, 1.0, 2.0 ** np.round(np.log2(np.where(usual, 1, largest / np.clip(largest, 1, 1e4)))))
    if problem.risk:
        scales[problem.risk.objective] = scales[problem.risk.of]
    return scales


def _scaled(problem: TwoStageProblem, scales: Array) -> TwoStageProblem:
    if (scales == 1).all():
        return problem
    costs: list[Varying] = [cost.times(1 / scale) for cost, scale in zip(problem.costs, scales)]
    risk = problem.risk and replace(problem.risk, unit=float(scales[problem.risk.of]))
    return replace(problem, costs=tuple(costs), constants=problem.constants / scales, risk=risk)
