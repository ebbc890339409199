"""The subproblem of progressive hedging: a bundle of scenarios with its own copy of the first stage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition.backends.program import SMALL_MIP_OPTIONS, Program
from decomposition.backends.relax_and_fix import solve_with_relax_and_fix
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.recourse.group import ScenarioGroup

# Where the proximal term's slope changes, in spreads. More knots follow the square better, with more columns.
KNOTS = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4])


@dataclass(frozen=True)
class ProximalTerm:
    """The term `rho / 2 * (x - centre) ** 2`. `spread` is about how far the bundles lie apart in each column."""

    centre: Array
    rho: Array
    spread: Array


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
    problem = bundle.problem
    form = ExtensiveForm.of(problem)
    extra = costs - weights @ problem.first_costs
    if proximal is not None:
        form, extra = _with_proximal_term(form, extra, proximal)
    program = Program(form.priced(weights, extra), **SMALL_MIP_OPTIONS)
    found = solve_with_relax_and_fix(program, Goal.unlimited(weights, Tolerance(0, tolerance)), clock)
    return Choice(found.status, found.bound, None if found.point is None else found.point[: problem.first_count])


def _with_proximal_term(form: ExtensiveForm, extra: Array, proximal: ProximalTerm) -> tuple[ExtensiveForm, Array]:
    """HiGHS has no mixed-integer QP, so the square is linear for binaries and piecewise linear otherwise."""
    count = len(extra)
    lower = form.lower[:count]
    upper = form.upper[:count]
    binary = form.integer[:count] & (lower >= 0) & (upper <= 1)
    extra = extra + binary * proximal.rho * (0.5 - proximal.centre)
    others = np.flatnonzero(~binary & (lower < upper))
    # A column for each piece above the centre, and then for each below it.
    lengths = np.tile(np.outer(proximal.spread[others], np.append(np.diff(KNOTS)[:-1], np.inf)).ravel(), 2)
    slopes = np.tile(np.outer((proximal.rho * proximal.spread)[others], (KNOTS[:-1] + KNOTS[1:]) / 2).ravel(), 2)
    pieces = sparse.kron(sparse.eye(len(others)), np.ones((1, len(KNOTS) - 1)))
    picked = sparse.eye(count, form.width, format="csr")[others]
    zeros = sparse.csr_array((form.matrix.shape[0], len(lengths)))
    longer = replace(
        form,
        matrix=sparse.vstack([sparse.hstack([form.matrix, zeros]), sparse.hstack([picked, -pieces, pieces])]),
        row_lower=np.append(form.row_lower, proximal.centre[others]),
        row_upper=np.append(form.row_upper, proximal.centre[others]),
        lower=np.pad(form.lower, (0, len(lengths))),
        upper=np.append(form.upper, lengths),
        integer=np.pad(form.integer, (0, len(lengths))),
        costs=np.pad(form.costs, ((0, 0), (0, len(lengths)))),
    )
    return longer, np.concatenate([extra, np.zeros(form.width - count), slopes])
