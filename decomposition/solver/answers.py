"""What a solve returns, and what it reports on the way."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from decomposition.problem.arrays import Array
from decomposition.problem.goal import relative_gap


@dataclass(frozen=True)
class Plan:
    """A feasible solution: a first stage, with its recourse in every scenario.

    Attributes:
        first: The values of the first-stage columns.
        values: Each objective's expected value, by name.
        weights: The objective weights under which the recourse is optimised: those of the solve plus the Lagrange
            multipliers of its limits, scaled so that the largest is 1.
        solution: The values of all columns, with a row for each scenario. `Layout.label` gives them their names.
        duals: The dual values of the extensive form's constraints under `weights`. None unless the method finds them on
            its way.
    """

    first: Array = field(repr=False)
    values: dict[str, float]
    weights: dict[str, float]
    solution: Array = field(repr=False)
    duals: Array | None = field(default=None, repr=False)


def values_of(plan: Plan) -> Array:
    """A plan's objective values, in the order of the problem's objectives."""
    return np.array(list(plan.values.values()))


@dataclass(frozen=True)
class Answer:
    """The result of a solve: a status, the incumbent and a dual bound.

    Attributes:
        status: `optimal` if the requested optimality gap is proven; `stalled` if the method cannot narrow its gap any
            further; or `time_limit`, `interrupted`, `infeasible` or `unbounded`.
        plan: The incumbent, which is the best feasible solution found, or None if there is none.
        value: The incumbent's objective value: the weighted sum of objectives, plus the constant. It is infinite
            without a plan.
        bound: The dual bound: a proven lower bound on the objective value of any solution within the limits.
        warnings: Sentences on numerical trouble that limits what the answer claims.
        maximised: Whether this is the answer of `solve` for a maximised model. Its `bound` is then an upper bound.
        grain: 1, or less for an objective with small coefficients. A value within a millionth of it counts as zero.
    """

    status: str
    plan: Plan | None = None
    value: float = math.inf
    bound: float = -math.inf
    warnings: tuple[str, ...] = ()
    maximised: bool = False
    grain: float = field(default=1.0, repr=False)

    @property
    def gap(self) -> float:
        """The relative optimality gap, `abs(value - bound) / abs(value)`. It is infinite without a plan or a bound."""
        sign = -1 if self.maximised else 1
        return relative_gap(sign * self.value, sign * self.bound, self.grain)


@dataclass(frozen=True)
class Progress:
    """The state of a running solve, as passed to `on_progress`.

    Attributes:
        iteration: The number of this report within the solve, from 1.
        bound: The dual (lower) bound proven so far, or minus infinity.
        best: The incumbent's objective value, or infinity while there is none.
        seconds: The wall-clock time since the solve began.
        grain: As in `Answer`.
    """

    iteration: int
    bound: float
    best: float
    seconds: float
    grain: float = field(default=1.0, repr=False)

    @property
    def gap(self) -> float:
        """The relative optimality gap, `(best - bound) / abs(best)`. It is infinite without an incumbent or a bound."""
        return relative_gap(self.best, self.bound, self.grain)
