"""HiGHS with its results verified: a bound against the dual values, and infeasibility against a Farkas ray."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends.highs import Highs, Watch
from decomposition.clock import Clock
from decomposition.problem import duality
from decomposition.problem.arrays import Array

# Options after a failed check: slower, and nearer to what floating point can do.
CAREFUL_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
}
# Beyond this, rounding in a value exceeds the tolerances, so a search that finds no plan proves nothing.
# A search with such a coefficient starts with the careful options.
EXTREME_VALUE = 1e8


class CheckedHighs(Highs):
    """A verdict that fails its check is sought again with tighter tolerances, and at last becomes `failed`."""

    _proven = -np.inf
    needs_rays = False  # Whether a search's own word on infeasibility is not enough.

    def run(self, clock: Clock | None = None, watch: Watch | None = None) -> str:
        self._proven = -np.inf
        started = time.monotonic()
        status = super().run(clock, watch)
        if self.is_mip and status == "infeasible":
            return self._second_search(clock, watch, time.monotonic() - started)
        if self.is_mip:
            return status
        if status == "infeasible" and not self._is_infeasible(clock):
            self.forget()
            with self.options(presolve="off", simplex_strategy=4):  # The primal simplex method.
                status = super().run(clock)
            if status == "infeasible" and not self._is_infeasible(clock):
                return "stopped" if clock and clock.expired else "failed"
        if status == "cut off":
            self._take_dual_bound()
        if status == "optimal" and not self._take_dual_bound() and self.sharpen():
            status = super().run(clock)
            if status in ("failed", "infeasible"):
                self.blunt()
                status = super().run(clock)
            if status == "optimal":
                self._take_dual_bound()
        return "failed" if status == "infeasible" and self._proven > -np.inf else status

    @property
    def bound(self) -> float:
        return super().bound if self.is_mip else self._proven

    def _second_search(self, clock: Clock | None, watch: Watch | None, seconds: float) -> str:
        """Settle an infeasible search by its relaxation's ray. If there is none, another search tries to refute it."""
        clock = clock or Clock()
        with self.relaxed():
            relaxation = self.run(clock)
            point = self.solution()
        if relaxation == "infeasible":
            return relaxation
        allowed = 1 + 2 * seconds  # In proportion to what the first search took.
        before = self.option("presolve")
        self.set(presolve="on" if before == "off" else "off")
        self.forget()
        status = super().run(Clock(min(allowed, clock.remaining), clock.stop), watch)
        if self.solution() is None and status != "unbounded":
            self.set(presolve=before)
            extreme = point is not None and np.abs(point).max(initial=0) > EXTREME_VALUE
            return "failed" if extreme or self.needs_rays or relaxation == "failed" else "infeasible"
        return super().run(clock, watch) if status == "stopped" else status

    def _take_dual_bound(self) -> bool:
        """Work out the bound that the dual values prove, and say whether it confirms the LP's value."""
        found = self.core.getSolution()
        costs, lower, upper = self.columns()
        rows, reduced, terms = self._dual_terms(costs, np.array(found.row_dual))
        rows += self.constant
        bound = rows + duality.box_minimum(reduced, lower, upper, duality.FAR)
        if not duality.confirms(bound, self.value):
            reduced = duality.without_rounding(reduced, terms())
            bound = rows + duality.box_minimum(reduced, lower, upper, duality.FAR)
        confirmed = bool(duality.confirms(bound, self.value))
        if not confirmed:
            bound = rows + duality.box_minimum(reduced, lower, upper, duality.near(np.array(found.col_value)))
        self._proven = float(bound)
        return confirmed

    def _dual_terms(self, costs: Array, duals: Array) -> tuple[float, Array, Callable[[], Array]]:
        """What the rows add to a dual bound, the reduced costs, and a function for the sizes of those costs' terms."""
        active = np.flatnonzero(duals)
        (row, column, entries), lower, upper = self.rows(active)
        duals, rows = duality.usable(duals[active], lower, upper)
        products = entries * duals[row]
        count = len(costs)
        reduced = costs - np.bincount(column, products, count)
        return float(rows), reduced, lambda: np.abs(costs) + np.bincount(column, np.abs(products), count)

    def _is_infeasible(self, clock: Clock | None) -> bool:
        """Whether crossed bounds or a Farkas ray prove that the LP is infeasible."""
        _, lower, upper = self.columns()
        if (lower > upper).any() or self._is_proof(self.dual_ray(), lower, upper):
            return True
        # The duals of the least total violation are a ray as well.
        count = self.row_count
        (row, column, entries), low, high = self.rows(np.arange(count))
        if (low > high).any():
            return True
        matrix = sparse.coo_array((entries, (row, column)), (count, len(lower)))
        slacks = sparse.eye(count)
        bounds = np.append(lower, np.zeros(2 * count)), np.append(upper, np.full(2 * count, np.inf))
        elastic = Highs(sparse.hstack([matrix, slacks, -slacks]), low, high, *bounds, **CAREFUL_OPTIONS)
        elastic.set_costs(np.append(np.zeros(len(lower)), np.ones(2 * count)))
        return elastic.run(clock) == "optimal" and self._is_proof(elastic.row_duals(), lower, upper)

    def _is_proof(self, ray: Any, lower: Array, upper: Array) -> bool:
        """Whether the ray, with or without its tiny entries, sums the rows to one that no point in the box keeps."""
        if ray is None or not ray.any():
            return False
        ray = ray / np.abs(ray).max()
        for candidate in (ray, np.where(np.abs(ray) > 1e-11, ray, 0)):
            rows, reduced, terms = self._dual_terms(np.zeros(len(lower)), candidate)
            columns = duality.box_minimum(duality.without_rounding(reduced, terms()), lower, upper, duality.FAR)
            if rows + columns > 1e-12 * (abs(rows) + abs(columns)):
                return True
        return False


class CheckedBranching:
    """A plain branch and bound in which every node's bound or ray is checked: a slow, last engine for `Program`.

    It has no integrality tolerance, through which a large coefficient could leak.
    """

    def __init__(self, model: CheckedHighs) -> None:
        self.bound = -math.inf
        self.has_failed = False  # Whether the LP of some node could not be solved.
        self._model = model
        self._point: Array | None = None

    def solution(self) -> Array | None:
        return self._point

    def run(self, clock: Clock | None = None, watch: Watch | None = None) -> str:
        model = self._model
        _, lower, upper = (values[model.integers] for values in model.columns())
        with model.relaxed():
            status = self._search(lower, upper, clock)
        model.set_bounds(model.integers, lower, upper)
        return status

    def _search(self, lower: Array, upper: Array, clock: Clock | None) -> str:
        """Search depth first. A node whose LP fails keeps its parent's bound."""
        model = self._model
        relative = model.option("mip_rel_gap")
        absolute = model.option("mip_abs_gap")
        nodes = [(-math.inf, lower, upper)]
        closed = best = math.inf
        self._point = None
        most_nodes = min(2000, 200_000 // model.row_count + 1)  # Fewer in a large model, as each is slow.
        for _ in range(most_nodes):
            if not nodes or (clock and clock.expired):
                break
            bound, low, high = nodes.pop()
            model.set_bounds(model.integers, low, high)
            status = model.run(clock)
            if status == "unbounded":
                return status
            self.has_failed |= status == "failed"
            point = model.solution() if status == "optimal" else None
            bound = math.inf if status == "infeasible" else max(bound, model.bound)
            if point is not None and not best - bound <= max(relative * abs(bound), absolute):
                children = _children(point[model.integers].clip(low, high), low, high)
                if children:
                    nodes += [(bound, *box) for box in children]
                    continue
                if model.value < best:
                    best = model.value
                    self._point = point
            closed = min(closed, bound)
        self.bound = min([closed, *(node[0] for node in nodes)])
        return "infeasible" if self.bound == math.inf else "stopped"


def _children(values: Array, lower: Array, upper: Array) -> list[tuple[Array, Array]]:
    """The two boxes on either side of the most fractional value, with the nearer one last. Whole values give none."""
    distance = np.abs(values - np.round(values))
    if not distance.any():
        return []
    column = distance.argmax()
    below = upper.copy()
    below[column] = np.floor(values[column])
    above = lower.copy()
    above[column] = np.ceil(values[column])
    boxes = [(lower, below), (above, upper)]
    return boxes if values[column] % 1 > 0.5 else boxes[::-1]
