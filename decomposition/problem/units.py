"""Equilibration: scale factors for rows and columns, with which a solver's absolute tolerances suit all of them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decomposition.problem.arrays import Array, Varying
from decomposition.problem.two_stage import TwoStageProblem

# Rows and columns keep their units if their usual values lie in this range. Otherwise all are brought to this size.
UNSCALED_SIZES = (2**-7, 2**22)
USUAL_SIZE = 16


class ScaleFactors(NamedTuple):
    """The size of one unit of each column, first-stage row and scenario row. All are powers of two, which is exact."""

    columns: Array
    first_rows: Array
    rows: Array

    @classmethod
    def ones(cls, problem: TwoStageProblem) -> ScaleFactors:
        return cls(*map(np.ones, (problem.column_count, problem.first_matrix.shape[0], problem.matrix.shape[0])))

    @property
    def are_ones(self) -> bool:
        return all((units == 1).all() for units in self)


def risk_row(problem: TwoStageProblem) -> Array:
    """The row that defines the CVaR's excess, if there is one."""
    return problem.matrix.row[problem.matrix.column == (problem.risk.excess if problem.risk else -1)][:1]


def equilibrated(problem: TwoStageProblem, always: bool = False) -> ScaleFactors:
    """Units that bring the coefficients near one (Curtis and Reid, 1972), and the right-hand sides to a usual size.

    They are all ones if the problem's own are good enough, unless `always`. Integers and squares keep theirs.
    """
    ahead = sparse.coo_array(problem.first_matrix)
    first = ahead.shape[0]
    height = first + problem.matrix.shape[0]
    width = problem.column_count
    row = np.concatenate([ahead.row, first + problem.matrix.row])
    entries = np.concatenate([np.abs(ahead.data), problem.matrix.data.largest()])
    counted = (entries > 0) & ~np.isin(row, first + risk_row(problem))
    row = row[counted]
    column = np.concatenate([ahead.col, problem.matrix.column])[counted]
    logs = np.log2(entries[counted])
    pinned = _pinned(problem)
    free = ~pinned[column]
    rows, columns = _balanced(row[free], column[free], logs[free], height, width)

    # That leaves a common factor in each connected part. Right-hand sides settle it, or else integers and bounds.
    links = sparse.coo_array((np.ones(free.sum()), (row[free], height + column[free])), (height + width,) * 2)
    count, part = csgraph.connected_components(links, directed=False)
    first_sides = _usual_side(Varying.same(problem.first_row_lower, 1), Varying.same(problem.first_row_upper, 1))
    sides = np.concatenate([first_sides, _usual_side(problem.row_lower, problem.row_upper)])
    sides[first + risk_row(problem)] = 0
    bounds = np.maximum(problem.lower.largest(), problem.upper.largest())
    stated = np.flatnonzero(sides)
    bounded = np.flatnonzero(bounds)
    by_sides = _quartiles(part[stated], np.log2(sides[stated]) - rows[stated], count)
    by_others = _quartiles(
        np.concatenate([part[row[~free]], part[height + bounded]]),
        np.concatenate([logs[~free] - rows[row[~free]], np.log2(bounds[bounded]) - columns[bounded]]),
        count,
    )
    shift = np.nan_to_num(np.where(np.isnan(by_sides), by_others, by_sides) - np.log2(USUAL_SIZE))
    rows = rows + shift[part[:height]]
    columns = np.where(pinned, 0, columns + shift[part[height:]])
    # A stray tiny entry must not blow up the rest of its row, so no scaled coefficient of a continuous column exceeds
    # 2¹⁶. A higher cap would keep more of a row's small ones in sight.
    np.maximum.at(rows, row[free], logs[free] + columns[column[free]] - 16)

    sizes = USUAL_SIZE * 2 ** np.concatenate([rows[row], columns[column]])
    if not always and ((sizes >= UNSCALED_SIZES[0]) & (sizes <= UNSCALED_SIZES[1])).all():
        return ScaleFactors.ones(problem)
    # A column's whole range must not vanish within the tolerances.
    narrow = np.isfinite(problem.lower.base) & np.isfinite(problem.upper.base) & (bounds > 0) & ~pinned
    columns[narrow] = np.minimum(columns[narrow], np.log2(bounds[narrow]))
    return ScaleFactors(2 ** np.round(columns), 2 ** np.round(rows[:first]), 2 ** np.round(rows[first:]))


def around(problem: TwoStageProblem, units: ScaleFactors, solution: Array) -> ScaleFactors:
    """Units that are enlarged where a solution's values, or a row's terms there, are far above the usual size."""
    values = np.abs(solution)
    matrix = problem.matrix
    sizes = (
        np.where(_pinned(problem), 0, values.max(axis=0)),
        abs(problem.first_matrix) @ values[0, : problem.first_count],
        matrix.with_data(matrix.data.absolute()).dot(np.where(problem.integer, 0, values)).max(axis=0),
    )
    most = UNSCALED_SIZES[1]
    return ScaleFactors(*(2 ** np.ceil(np.log2(np.maximum(unit, size / most))) for unit, size in zip(units, sizes)))


def _pinned(problem: TwoStageProblem) -> Array:
    """Whether each column must keep its unit, as an integer or as part of a square."""
    pinned = problem.integer.copy()
    pinned[np.concatenate([problem.squares.square, problem.squares.root])] = True
    return pinned


def _balanced(row: Array, column: Array, logs: Array, height: int, width: int) -> tuple[Array, Array]:
    """The logarithms of units with `logs + columns − rows` near zero. Later sweeps weigh stray entries less."""
    rows = np.zeros(height)
    columns = np.zeros(width)
    weights = np.ones(len(logs))
    sweeps = 12  # More balance long chains of rows better.
    for sweep in range(sweeps):
        totals = np.bincount(row, weights * (logs + columns[column]), height)
        rows = totals / (np.bincount(row, weights, height) + 1e-99)
        left = rows[row] - logs
        columns = np.bincount(column, weights * left, width) / (np.bincount(column, weights, width) + 1e-99)
        if 2 * sweep >= sweeps:
            weights = 1 / np.maximum(np.abs(left - columns[column]), 1)
    return rows, columns


def _usual_side(lower: Varying, upper: Varying) -> Array:
    """Each row's smaller side, in a middling scenario, or zero if it has none."""
    sides = []
    for side in (lower, upper):
        sizes = np.abs(side.base)
        sizes[side.index] = np.quantile(np.abs(side.values), 0.5, axis=0, method="lower") if len(side.index) else 0
        sides.append(np.where(sizes > 0, sizes, np.inf))
    return np.nan_to_num(np.minimum(*sides), posinf=0)


def _quartiles(labels: Array, values: Array, count: int) -> Array:
    """The lower quartile of each label's values, or NaN, since large values often stand for infinity."""
    sizes = np.bincount(labels, minlength=count)
    quartiles = np.full(count, np.nan)
    position = np.cumsum(sizes) - sizes + (sizes - 1) // 4
    quartiles[sizes > 0] = values[np.lexsort((values, labels))][position[sizes > 0]]
    return quartiles


def in_units(problem: TwoStageProblem, units: ScaleFactors) -> TwoStageProblem:
    """The same problem, whose solution times `units.columns` is the original's."""
    if units.are_ones:
        return problem
    matrix = problem.matrix
    ahead = units.columns[: problem.first_count]
    first_matrix = sparse.diags_array(1 / units.first_rows) @ problem.first_matrix @ sparse.diags_array(ahead)
    return replace(
        problem,
        lower=problem.lower.times(1 / units.columns),
        upper=problem.upper.times(1 / units.columns),
        first_matrix=sparse.csr_array(first_matrix),
        first_row_lower=problem.first_row_lower / units.first_rows,
        first_row_upper=problem.first_row_upper / units.first_rows,
        matrix=matrix.with_data(matrix.data.times(units.columns[matrix.column] / units.rows[matrix.row])),
        row_lower=problem.row_lower.times(1 / units.rows),
        row_upper=problem.row_upper.times(1 / units.rows),
        costs=tuple(cost.times(units.columns) for cost in problem.costs),
    )
