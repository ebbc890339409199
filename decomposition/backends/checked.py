"""HiGHS with its results verified: a bound against the dual values, and infeasibility against a Farkas ray."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends.highs import Highs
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
# The search that tries to refute integer infeasibility gets these seconds, plus this multiple of the first one's.
SECOND_SEARCH_SECONDS = 1
SECOND_SEARCH_FACTOR = 2

Watch = Callable[[float, float], bool]


class CheckedHighs(Highs):
    """A verdict that fails its check is sought again with tighter tolerances, and at last becomes `failed`."""

    _proven = -np.inf
    needs_rays = False  # Whether a search's own word on infeasibility is not enough.

    def run(self, clock: Clock | None = None, watch: Watch | None = None) -> str:
        self._proven, started = -np.inf, time.monotonic()
        status = super().run(clock, watch)
        if self.is_mip:
            return self._second_search(clock, watch, time.monotonic() - started) if status == "infeasible" else status
        if status == "infeasible" and not self._is_infeasible(clock):
            self.forget()
            with self.options(presolve="off", simplex_strategy=4):
                status = super().run(clock)
            if status == "infeasible" and not self._is_infeasible(clock):
                return "stopped" if clock and clock.expired else "failed"
        if status == "cut off":
            self._take_dual_bound()
        if status == "optimal" and not self._take_dual_bound() and self.sharpen():
            if (status := super().run(clock)) in ("failed", "infeasible"):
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
            relaxation, point = self.run(clock), self.solution()
        if relaxation == "infeasible":
            return relaxation
        allowed = SECOND_SEARCH_SECONDS + SECOND_SEARCH_FACTOR * seconds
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
        found, (costs, lower, upper) = self.core.getSolution(), self.columns()
        rows, reduced, terms = self._priced(costs, np.array(found.row_dual))
        rows += self.constant
        if not duality.confirms(bound := rows + duality.box_minimum(reduced, lower, upper, duality.FAR), self.value):
            reduced = duality.without_rounding(reduced, terms())
            bound = rows + duality.box_minimum(reduced, lower, upper, duality.FAR)
        confirmed = bool(duality.confirms(bound, self.value))
        if not confirmed:
            bound = rows + duality.box_minimum(reduced, lower, upper, duality.near(np.array(found.col_value)))
        self._proven = float(bound)
        return confirmed

    def _priced(self, costs: Array, duals: Array) -> tuple[float, Array, Callable[[], Array]]:
        """What the rows add to a bound, the reduced costs, and the size of their terms."""
        active = np.flatnonzero(duals)
        (row, column, entries), lower, upper = self.rows(active)
        duals, rows = duality.usable(duals[active], lower, upper)
        products, count = entries * duals[row], len(costs)
        reduced = costs - np.bincount(column, products, count)
        return float(rows), reduced, lambda: np.abs(costs) + np.bincount(column, np.abs(products), count)

    def _is_infeasible(self, clock: Clock | None) -> bool:
        _, lower, upper = self.columns()
        if (lower > upper).any() or self._is_proof(self.dual_ray(), lower, upper):
            return True
        # The duals of the least total violation are a ray as well.
        (row, column, entries), low, high = self.rows(np.arange(count := self.row_count))
        matrix, slacks = sparse.coo_array((entries, (row, column)), (count, len(lower))), sparse.eye(count)
        if (low > high).any():
            return True
        bounds = np.append(lower, np.zeros(2 * count)), np.append(upper, np.full(2 * count, np.inf))
        elastic = Highs(sparse.hstack([matrix, slacks, -slacks]), low, high, *bounds, **CAREFUL_OPTIONS)
        elastic.set_costs(np.append(np.zeros(len(lower)), np.ones(2 * count)))
        return elastic.run(clock) == "optimal" and self._is_proof(elastic.row_duals(), lower, upper)

    def _is_proof(self, ray: Any, lower: Array, upper: Array) -> bool:
        if ray is None or not ray.any():
            return False
        ray = ray / np.abs(ray).max()
        for candidate in (ray, np.where(np.abs(ray) > 1e-11, ray, 0)):
            rows, reduced, terms = self._priced(np.zeros(len(lower)), candidate)
            columns = duality.box_minimum(duality.without_rounding(reduced, terms()), lower, upper, duality.FAR)
            if rows + columns > 1e-12 * (abs(rows) + abs(columns)):
                return True
        return False
