"""The optimum of a small mixed-integer program in rational arithmetic, with no tolerance anywhere."""

import math

import numpy as np
from gmpy2 import mpq


class Simplex:
    """A bounded-variable simplex method with Bland's rule. Each row's activity, and the cost, is one more variable."""

    def __init__(self, costs, matrix):
        self.table = [[mpq(entry) for entry in row] for row in [*matrix, costs]]
        self.free, self.basic = list(range(len(costs))), list(range(len(costs), len(costs) + len(self.table)))
        self.values = [mpq(0)] * (len(self.free) + len(self.basic))

    def move(self, column, step):
        self.values[self.free[column]] += step
        for variable, row in zip(self.basic, self.table):
            self.values[variable] += row[column] * step

    def pivot(self, position, column):
        factor = self.table[position][column]
        solved = [-entry / factor for entry in self.table[position]]
        solved[column] = 1 / factor
        for number, row in enumerate(self.table):
            if share := row[column]:
                row[column] = 0
                self.table[number] = [own + share * entry for own, entry in zip(row, solved)]
        self.table[position] = solved
        self.basic[position], self.free[column] = self.free[column], self.basic[position]

    def entering(self, row, sign, lower, upper):
        """The first column that can move the row in this direction, and which way it moves."""
        for variable, column in sorted(zip(self.free, range(len(row)))):
            slope, value = row[column] * sign, self.values[variable]
            if (slope > 0 and value < upper[variable]) or (slope < 0 and value > lower[variable]):
                return column, 1 if slope > 0 else -1
        return None, 0

    def minimum(self, lower, upper):
        values = self.values
        if any(low > high for low, high in zip(lower, upper)):
            return math.inf

        def outside(variable):
            return mpq(min(max(values[variable], lower[variable]), upper[variable])) - values[variable]

        for column, variable in enumerate(self.free):
            self.move(column, outside(variable))
        while broken := [(variable, at) for at, variable in enumerate(self.basic[:-1]) if outside(variable)]:
            variable, at = min(broken)
            column, _ = self.entering(self.table[at], outside(variable), lower, upper)
            if column is None:
                return math.inf
            self.move(column, outside(variable) / self.table[at][column])
            self.pivot(at, column)
        while True:
            column, way = self.entering(self.table[-1], -1, lower, upper)
            if column is None:
                return values[-1]
            movers = [(self.free[column], way, -1)]
            movers += [(self.basic[at], row[column] * way, at) for at, row in enumerate(self.table[:-1]) if row[column]]
            ends = [(variable, (upper if rate > 0 else lower)[variable], rate, at) for variable, rate, at in movers]
            stops = [((end - values[v]) / rate, v, at) for v, end, rate, at in ends if not isinstance(end, float)]
            if not stops:
                return -math.inf
            step, _, at = min(stops)
            self.move(column, step * way)
            if at >= 0:
                self.pivot(at, column)


def exact_minimum(costs, matrix, row_lower, row_upper, lower, upper, integer):
    """The optimum and its point, by branch and bound. Infeasible is infinity, and unbounded minus infinity."""
    lows, highs = (
        [mpq(bound) if math.isfinite(bound) else bound for bound in np.concatenate(side).tolist()]
        for side in ((lower, row_lower), (upper, row_upper))
    )
    simplex, best, point, boxes = Simplex(costs.tolist(), matrix.tolist()), math.inf, None, [(lows, highs)]
    while boxes:
        low, high = boxes.pop()
        if (value := simplex.minimum(low, high)) >= best:
            continue
        values = simplex.values
        if fractional := [column for column in np.flatnonzero(integer) if values[column].denominator != 1]:
            column, above, below = fractional[0], list(low), list(high)
            below[column] = mpq(values[column].numerator // values[column].denominator)
            above[column] = below[column] + 1
            boxes += [(above, high), (low, below)]
        else:
            best, point = value, np.array([float(value) for value in values[: len(costs)]])
    return float(best), point
