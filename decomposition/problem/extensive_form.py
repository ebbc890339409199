"""The extensive form (deterministic equivalent): all scenarios of a two-stage problem written out as one program."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array
from decomposition.problem.outer_approximation import OuterApproximation
from decomposition.problem.two_stage import TwoStageProblem


@dataclass(frozen=True)
class ExtensiveForm:
    """The first stage once, and then each scenario's recourse, with costs weighted by probability.

    A *point* has a value for each column here, and a *solution* a row for each scenario. `places` maps one to the
    other: `solution = point[places]`.
    """

    problem: TwoStageProblem
    places: Array
    matrix: Any
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    costs: Array
    constants: Array
    exclusive: Array
    squares: OuterApproximation

    @classmethod
    def of(cls, problem: TwoStageProblem) -> ExtensiveForm:
        count = problem.scenario_count
        first = problem.first_count
        recourse = problem.column_count - first
        height = problem.matrix.shape[0]
        places = np.tile(np.arange(problem.column_count), (count, 1))
        places[:, first:] += recourse * np.arange(count)[:, None]

        ahead = sparse.coo_array(problem.first_matrix)
        rows = np.append(ahead.row, ahead.shape[0] + problem.matrix.row + height * np.arange(count)[:, None])
        columns = np.append(ahead.col, places[:, problem.matrix.column])
        shape = (ahead.shape[0] + count * height, first + count * recourse)
        matrix = sparse.csr_array((np.append(ahead.data, problem.matrix.data.dense()), (rows, columns)), shape)
        matrix.eliminate_zeros()
        del rows, columns  # They are larger than the matrix.

        def joined(head: Array, table: Array) -> Array:
            return np.concatenate([head, table[:, first:].ravel()])

        weights = problem.probabilities[:, None]
        squares = problem.squares
        return cls(
            problem=problem,
            places=places,
            matrix=matrix,
            row_lower=np.concatenate([problem.first_row_lower, problem.row_lower.dense().ravel()]),
            row_upper=np.concatenate([problem.first_row_upper, problem.row_upper.dense().ravel()]),
            lower=joined(problem.first_bounds[0], problem.lower.dense()),
            upper=joined(problem.first_bounds[1], problem.upper.dense()),
            integer=joined(problem.integer[:first], np.tile(problem.integer, (count, 1))),
            costs=np.array([joined(c, q.dense() * weights) for c, q in zip(problem.first_costs, problem.costs)]),
            constants=problem.probabilities @ problem.constants,
            exclusive=places[:, problem.exclusive].reshape(-1, 2),
            squares=OuterApproximation(
                places[:, squares.square].ravel(),
                places[:, squares.root].ravel(),
                places[:, squares.switch].ravel(),
                np.tile(squares.low, count),
                np.tile(squares.high, count),
            ),
        )

    @property
    def width(self) -> int:
        return len(self.lower)

    def priced(self, weights: Array, extra: Array) -> ExtensiveForm:
        """The form in which the leading columns cost `extra` more under these weights."""
        costs = self.costs.copy()
        costs[np.argmax(weights), : len(extra)] += extra / weights.max()
        return replace(self, costs=costs)

    def flatten(self, solution: Array) -> Array:
        """A solution as a point."""
        point = np.zeros(self.width)
        point[self.places] = solution
        return point

    def settle(self, point: Array) -> Array:
        """As `TwoStageProblem.settle`, for a point."""
        point = point.copy()
        point[self.places] = self.problem.settle(point[self.places])
        return point

    def values(self, point: Array) -> Array:
        """A point's expected objectives."""
        return self.costs @ point + self.constants
