"""The subproblem of progressive hedging: a bundle of scenarios with its own copy of the first stage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.program import Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.recourse.group import ScenarioGroup


@dataclass(frozen=True)
class ProximalTerm:
    """The proximal term `rho / 2 * (x - centre) ** 2`, and bounds that fix the settled columns."""

    centre: Array
    rho: Array
    spread: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Choice:
    """A bundle's own first stage, if it found one, and a lower bound on its objective."""

    status: str
    bound: float
    first: Array | None


def choose(
    bundle: ScenarioGroup, costs: Array, weights: Array, proximal: ProximalTerm | None, tolerance: float, clock: Clock
) -> Choice:
    """A bundle's best first stage at these first-stage costs. Without a proximal term, its bound is Lagrangian."""
    problem, form = bundle.problem, ExtensiveForm.of(bundle.problem)
    extra = costs - weights @ problem.first_costs
    if proximal is not None:
        form, extra = _with_proximal_term(form, extra, proximal)
    question = Question.unlimited(weights, Tolerance(0, tolerance))
    program = Program(form.priced(weights, extra), **tuning.SMALL_MIP_OPTIONS)
    outcome = solve_with_relax_and_fix(program, question, clock)
    first = None if outcome.point is None else outcome.point[: problem.first_count]
    return Choice(outcome.status, outcome.bound, first)


def _with_proximal_term(form: ExtensiveForm, extra: Array, proximal: ProximalTerm) -> tuple[ExtensiveForm, Array]:
    """HiGHS has no mixed-integer QP, so the square is linear for binaries and piecewise linear otherwise."""
    count, knots = len(extra), np.array(tuning.PROXIMAL_KNOTS)
    binary = form.integer[:count] & (form.lower[:count] >= 0) & (form.upper[:count] <= 1)
    extra = extra + binary * proximal.rho * (0.5 - proximal.centre)
    others = np.flatnonzero(~binary & (proximal.lower < proximal.upper))
    lengths = np.tile(np.outer(proximal.spread[others], np.append(np.diff(knots)[:-1], np.inf)).ravel(), 2)
    slopes = np.tile(np.outer((proximal.rho * proximal.spread)[others], (knots[:-1] + knots[1:]) / 2).ravel(), 2)
    pieces = sparse.kron(sparse.eye(len(others)), np.ones((1, len(knots) - 1)))
    picked = sparse.eye(count, form.width, format="csr")[others]
    zeros = sparse.csr_array((form.matrix.shape[0], len(lengths)))
    longer = replace(
        form,
        matrix=sparse.vstack([sparse.hstack([form.matrix, zeros]), sparse.hstack([picked, -pieces, pieces])]),
        row_lower=np.concatenate([form.row_lower, proximal.centre[others]]),
        row_upper=np.concatenate([form.row_upper, proximal.centre[others]]),
        lower=np.concatenate([proximal.lower, form.lower[count:], np.zeros(len(lengths))]),
        upper=np.concatenate([proximal.upper, form.upper[count:], lengths]),
        integer=np.concatenate([form.integer, np.zeros(len(lengths), dtype=bool)]),
        costs=np.hstack([form.costs, np.zeros((len(form.costs), len(lengths)))]),
    )
    return longer, np.concatenate([extra, np.zeros(form.width - count), slopes])
