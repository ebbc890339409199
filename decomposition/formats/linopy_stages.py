"""A two-stage problem from any linopy model that has a scenario dimension."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.formats.infinity import with_infinities
from decomposition.formats.layout import Layout
from decomposition.formats.linopy_reader import Axis, LinopyReader, Split, refuse_quadratic
from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.outer_approximation import OuterApproximation
from decomposition.problem.two_stage import ProblemError, TwoStageProblem, with_cvar


def from_linopy(
    model: Any,
    objectives: Mapping[str, Any] | None = None,
    *,
    probabilities: Any = None,
    dimension: str = "scenario",
    risk: tuple[str, float] | None = None,
    exclusive: Sequence[tuple[Any, Any]] = (),
    squares: Sequence[tuple[Any, Any, Any, float, float]] = (),
    keep_empty_rows: bool = False,
) -> tuple[TwoStageProblem, Layout]:
    """Read a linopy model as a two-stage stochastic MILP.

    Variables over `dimension` are the recourse (second stage), and all others are the first stage. The model is not
    changed.

    Args:
        model: The linopy model. No constraint may link several scenarios; `solve` takes such models. A variable or a
            constraint may exist in some scenarios only, by a mask or by selection.
        objectives: Linear expressions to minimise, by name. The default is the model's own, named `objective` and
            negated if it is maximised. An expression that keeps `dimension` is each scenario's outcome, whose expected
            value counts. A scalar one is taken to be weighted by the probabilities already.
        probabilities: One for each scenario; equal by default. A series, a data array or a mapping is aligned by its
            labels.
        dimension: The name of the scenario dimension. Only `scenario` may be absent, which leaves one scenario.
        risk: An objective's name and a level from 0 to below 1, such as `("cost", 0.95)`. This adds the objective
            `cvar`, the conditional value at risk of that objective.
        exclusive: Complementarity constraints: pairs of non-negative, bounded recourse variables that must not both be
            positive.
        squares: `(square, root, switch, low, high)` for each convex constraint `square >= root ** 2`, which is enforced
            by outer approximation. The variable `root` lies between the numbers `low` and `high` if the binary variable
            `switch` is one, and is zero otherwise.
        keep_empty_rows: Whether a constraint whose variables are all masked must still hold. By default it is dropped,
            as in linopy.

    Returns:
        problem: The arrays for `make_solver`.
        layout: The map whose `label` method turns a plan's solution back into the model's variables.

    Raises:
        ProblemError: If the model is quadratic, has SOS, indicator or semi-continuous parts, or links scenarios; or if
            the probabilities do not fit the scenarios.
    """
    import pandas as pd  # Late, so that worker processes start without it.

    reader = LinopyReader(model)
    if not reader.variables:
        raise ProblemError("The model has no variables.")
    split = Split(dimension, probabilities=probabilities)
    is_single = dimension == "scenario" and not reader.uses(dimension)
    axis = Axis(split, pd.RangeIndex(1)) if is_single else reader.axis(split, join=False)
    layout = Layout(reader, axis, spare=risk is not None)
    if objectives is None:
        objectives = {"objective": reader.sign * model.objective.expression}
    costs, constants = zip(*(_objective(layout, name, value, axis.weights) for name, value in objectives.items()))
    lower, upper, integer = _columns(reader, layout, spare=risk is not None)
    first, second = _rows(reader, layout, keep_empty_rows)
    problem = TwoStageProblem(
        objectives=tuple(objectives),
        probabilities=axis.weights,
        first_count=layout.first_count,
        lower=lower,
        upper=upper,
        integer=integer,
        first_matrix=first[0].at(0)[:, : layout.first_count],
        first_row_lower=first[1].base,
        first_row_upper=first[2].base,
        matrix=second[0],
        row_lower=second[1],
        row_upper=second[2],
        costs=costs,
        constants=np.column_stack(constants),
    )
    if exclusive:
        pairs = [np.column_stack([layout.columns(a), layout.columns(b, a.labels)]) for a, b in exclusive]
        problem = replace(problem, exclusive=np.vstack(pairs))
    if squares:
        problem = replace(problem, squares=_outer_approximation(layout, squares))
    if risk:
        problem = with_cvar(problem, *risk, layout.first_count - 1, layout.width - 1)
    return problem, layout


def _objective(layout: Layout, name: str, expression: Any, weights: Array) -> tuple[Varying, Array]:
    """An objective's costs and its constant in each scenario, not weighted by probability."""
    if not hasattr(expression, "const"):
        expression = expression.to_linexpr()
    refuse_quadratic(expression, f"The objective '{name}'")
    others = [dim for dim in expression.const.dims if dim != layout.dimension]
    expression = expression.sum(others) if others else expression
    if layout.dimension not in expression.const.dims:
        return layout.expectation(expression, weights), np.full(layout.count, np.nan_to_num(float(expression.const)))
    readout = layout.readout(name, expression)
    return readout.matrix.data.spread(readout.matrix.column, layout.width), readout.constant.dense()[:, 0]


def _columns(reader: LinopyReader, layout: Layout, spare: bool) -> tuple[Varying, Varying, Array]:
    """The lower and upper bounds of all columns, and which are integer. A masked entry is fixed at zero."""
    lowers = []
    uppers = []
    integer = np.zeros(layout.width, dtype=bool)
    for name, place in layout.places.items():
        variable = reader.variables[name]
        present = layout.labels(variable.labels) >= 0
        lower = np.where(present, with_infinities(layout.table(variable.lower, variable.labels)), 0)
        upper = np.where(present, with_infinities(layout.table(variable.upper, variable.labels)), 0)
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise ProblemError(f"The variable '{name}' has a bound that is not a number.")
        if np.isposinf(lower).any() or np.isneginf(upper).any():
            raise ProblemError(f"The variable '{name}' has a bound that leaves it no finite value.")
        lowers.append(layout.varying(lower))
        uppers.append(layout.varying(upper))
        integer[place.values.ravel()] = variable.attrs.get("binary") or variable.attrs.get("integer")
    positions = np.concatenate([place.values.ravel() for place in layout.places.values()])
    lower_bounds = Varying.join(lowers).spread(positions, layout.width)
    upper_bounds = Varying.join(uppers).spread(positions, layout.width)
    if spare:
        lower_bounds.base[layout.first_count - 1] = -np.inf
        upper_bounds.base[[layout.first_count - 1, layout.width - 1]] = np.inf
    return lower_bounds, upper_bounds, integer


def _rows(reader: LinopyReader, layout: Layout, keep_empty: bool) -> list[tuple[VaryingMatrix, Varying, Varying]]:
    """The matrix and the row bounds of the first stage, and of the recourse. A masked row stays, without bounds."""
    nothing = Varying.same([], layout.count)
    empty = (VaryingMatrix.same(sparse.csr_array((0, layout.width)), layout.count), nothing, nothing)
    stages = [[empty], [empty]]
    for name, constraint in reader.constraints.items():
        labels = constraint.labels
        active = layout.labels(labels) >= 0
        by_scenario = layout.dimension in labels.dims
        if not active.any() and not by_scenario:
            continue
        sign = layout.table(constraint.sign, labels)
        bound = with_infinities(layout.table(constraint.rhs, labels))
        active &= ~np.isnan(bound)
        if not keep_empty:
            active &= (layout.labels(constraint.vars, labels, terms=True) >= 0).any(axis=-1)
        own = None if by_scenario else layout.scenarios_of(constraint)
        matrix = layout.rows(name, constraint, labels, active, own)
        recourse = own is None or bool((own >= 0).any())
        if own is not None and recourse:
            # Every scenario gets the row, and it binds only in its own.
            active = active & ((own < 0) | (own == np.arange(layout.count)[:, None]))
        lower = np.where(active & (sign != "<="), bound, -np.inf)
        upper = np.where(active & (sign != ">="), bound, np.inf)
        if np.isposinf(lower).any() or np.isneginf(upper).any():
            raise ProblemError(f"The constraint '{name}' has an infinite right-hand side that it cannot reach.")
        if by_scenario:
            dims = tuple(dim for dim in labels.dims if dim != layout.dimension)
            start = sum(matrix.shape[0] for matrix, _, _ in stages[1])
            layout.row_places[name] = start, dims, tuple(labels.sizes[dim] for dim in dims)
        stages[recourse].append((matrix, layout.varying(lower), layout.varying(upper)))
    return [
        (VaryingMatrix.join(matrices), Varying.join(lowers), Varying.join(uppers))
        for matrices, lowers, uppers in (zip(*blocks) for blocks in stages)
    ]


def _outer_approximation(layout: Layout, squares: Sequence[tuple[Any, Any, Any, float, float]]) -> OuterApproximation:
    parts = []
    for square, root, switch, low, high in squares:
        columns = [layout.columns(variable, square.labels) for variable in (square, root, switch)]
        parts.append([*columns, np.full(len(columns[0]), low), np.full(len(columns[0]), high)])
    return OuterApproximation(*(np.concatenate(arrays) for arrays in zip(*parts)))
