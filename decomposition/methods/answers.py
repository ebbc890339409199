"""What a solve returns, and what it reports on the way."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from decomposition.problem.arrays import Array
from decomposition.problem.question import relative_gap


@dataclass(frozen=True)
class Plan:
    """A feasible first stage with its recourse in every scenario.

    Attributes:
        first: The first-stage values.
        values: Each objective's expected value.
        weights: The weights under which the recourse is chosen: those asked, plus the prices of the limits.
        solution: All columns, a row for each scenario.
        duals: The dual values of the extensive form's rows under `weights`, from a method that finds them.
    """

    first: Array = field(repr=False)
    values: dict[str, float]
    weights: dict[str, float]
    solution: Array = field(repr=False)
    duals: Array | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Answer:
    """The result of `Solver.solve`.

    Attributes:
        status: `optimal` if the asked gap is proven; `stalled` if the method cannot narrow its gap any further;
            or `time_limit`, `interrupted`, `infeasible` or `unbounded`.
        plan: The best plan, or None if none was found.
        value: The plan's weighted sum of objectives, plus the constant. It is infinite without a plan.
        bound: A proven lower bound on the value of any plan that keeps the limits.
        warnings: Numerical trouble that limits what the answer claims.
        maximised: Whether this is the answer of `solve` for a maximised model. Its `bound` is then an upper bound.
    """

    status: str
    plan: Plan | None = None
    value: float = math.inf
    bound: float = -math.inf
    warnings: tuple[str, ...] = ()
    maximised: bool = False

    @property
    def gap(self) -> float:
        """`abs(value - bound) / abs(value)`, which is infinite without a plan or a bound."""
        return relative_gap(-self.value, -self.bound) if self.maximised else relative_gap(self.value, self.bound)


@dataclass(frozen=True)
class Progress:
    """The state of a solve, as passed to `on_progress`.

    Attributes:
        iteration: The number of this report within the solve, from 1.
        bound: The lower bound proven so far.
        best: The value of the best plan so far, or infinity.
        seconds: The time since the solve began.
    """

    iteration: int
    bound: float
    best: float
    seconds: float

    @property
    def gap(self) -> float:
        """`(best - bound) / abs(best)`, which is infinite without a plan or a bound."""
        return relative_gap(self.best, self.bound)
