"""A plain branch and bound in which every node's bound or ray is checked. It is slow, and the last resort."""

from __future__ import annotations

import math

import numpy as np

from decomposition.backends.checked import CheckedHighs, Watch
from decomposition.clock import Clock
from decomposition.problem.arrays import Array

# Nodes of the branch and bound that checks each of them, after even those options have failed, and the most rows
# of all its nodes together.
CHECKED_NODES = 2000
CHECKED_ROWS = 200_000


class CheckedBranching:
    """An engine for `Program`. It has no integrality tolerance, through which a large coefficient could leak."""

    def __init__(self, model: CheckedHighs) -> None:
        self._model, self._bound = model, -math.inf
        self._point: Array | None = None
        self.has_failed = False  # Whether the LP of some node could not be solved.

    @property
    def bound(self) -> float:
        return self._bound

    def solution(self) -> Array | None:
        return self._point

    def run(self, clock: Clock | None = None, watch: Watch | None = None) -> str:
        model, integers = self._model, self._model.integers
        _, lower, upper = (values[integers] for values in model.columns())
        with model.relaxed():
            status = self._search(lower, upper, clock)
        model.set_bounds(integers, lower, upper)
        return status

    def _search(self, lower: Array, upper: Array, clock: Clock | None) -> str:
        """Depth first. A node whose LP fails keeps its parent's bound."""
        model, integers = self._model, self._model.integers
        relative, absolute = model.option("mip_rel_gap"), model.option("mip_abs_gap")
        nodes, closed, best, self._point = [(-math.inf, lower, upper)], math.inf, math.inf, None
        for _ in range(min(CHECKED_NODES, CHECKED_ROWS // model.row_count + 1)):
            if not nodes or (clock and clock.expired):
                break
            bound, low, high = nodes.pop()
            model.set_bounds(integers, low, high)
            if (status := model.run(clock)) == "unbounded":
                return status
            self.has_failed |= status == "failed"
            point = model.solution() if status == "optimal" else None
            bound = math.inf if status == "infeasible" else max(bound, model.bound)
            if point is not None and not best - bound <= max(relative * abs(bound), absolute):
                values = point[integers].clip(low, high)
                if (distance := np.abs(values - np.round(values))).any():
                    column, below, above = distance.argmax(), high.copy(), low.copy()
                    below[column], above[column] = np.floor(values[column]), np.ceil(values[column])
                    children = [(bound, low, below), (bound, above, high)]
                    nodes += children[:: 1 if values[column] % 1 > 0.5 else -1]
                    continue
                if model.value < best:
                    best, self._point = model.value, point
            closed = min(closed, bound)
        self._bound = min([closed, *(node[0] for node in nodes)])
        return "infeasible" if self._bound == math.inf else "stopped"
