"""What passes between a solver and a method. All values and weights here are those of the scaled problem."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from decomposition.clock import Clock
from decomposition.methods.answers import Plan
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question


@dataclass(frozen=True)
class Found:
    """A method's result.

    Attributes:
        status: As in `Answer`.
        bound: The dual bound.
        solution: The incumbent, a row for each scenario. It is the start's own array if none is better.
        weights: The question's weights plus the Lagrange multipliers of its limits, if those are known.
        trouble: What went wrong numerically, if the method should have got further than it did.
        duals: The dual values of the extensive form's rows under `weights`, if those are known.
    """

    status: str
    bound: float = -math.inf
    solution: Array | None = None
    weights: Array | None = None
    trouble: str = ""
    duals: Array | None = None


@dataclass(frozen=True)
class Task:
    """One solve, with all that a method needs of the solver that holds it.

    Methods that work in turn pass on a copy with a better `start` and `bound`.

    Attributes:
        question: What to minimise, under which limits and to which gap.
        clock: When to stop.
        start: The best known plan that keeps the limits.
        bound: The best known lower bound.
        latest: The solver's newest plan, which may break the limits.
        report: Takes the bound and the best value whenever there is progress to show.
        keep: Checks a result's solution and adds it to the solver's plans. Returns the plan, or None if it fails.
        value_of: A plan's value under this question.
    """

    question: Question
    clock: Clock
    start: Plan | None
    bound: float
    latest: Plan | None
    report: Callable[[float, float], None]
    keep: Callable[[Found], Plan | None]
    value_of: Callable[[Plan], float]


class Method(Protocol):
    """Answers tasks on one problem, and may keep what it learns between them."""

    def solve(self, task: Task) -> Found: ...

    def close(self) -> None: ...
