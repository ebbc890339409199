"""One linear program on the interior-point method, with each plan and bound checked on the program as it was given."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock
from decomposition.interior.assembly import Assembly
from decomposition.interior.newton import Newton
from decomposition.interior.partition import Partition, partitioned
from decomposition.interior.path import CentralPath
from decomposition.interior.standard_form import Presolved, StandardForm
from decomposition.problem import duality, feasibility
from decomposition.problem.arrays import Array
from decomposition.workers.local import serial_libraries
from decomposition.workers.workers import Workers

# Below this relative gap each iterate is projected onto the optimal face, which costs some solves.
PROJECTION_GAP = 1e-7

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Proof:
    """Dual values, with those of the limits after those of the rows, and what the `rows` and `columns` add to a bound.

    `unbounded` is the sum of the reduced costs that point to a bound which their column lacks.
    """

    duals: Array
    rows: float
    columns: float
    unbounded: float

    def bound(self, reach: float) -> float:
        return self.rows + self.columns - self.unbounded * reach


@dataclass(frozen=True)
class InteriorResult:
    """A feasible `point` with its `value`, and the `proof` of `bound`, which is infinite if nothing is feasible.

    A point `is_exact` if it has been projected onto the optimal face, so that what should be zero is.
    """

    point: Array | None = None
    value: float = math.inf
    proof: Proof | None = None
    bound: float = -math.inf
    is_exact: bool = False

    @property
    def distance(self) -> float:
        return abs(self.value - self.bound)


class InteriorLp:
    """A program with further rows, the `limited`, whose upper sides may change from one solve to the next.

    It keeps nothing of a solve, so that several threads can use it at once.

    Args:
        program: Its `matrix`, `row_lower`, `row_upper`, `lower` and `upper`.
        limited: A table of the further rows.
        blocks: Each column's block, or -1.
    """

    def __init__(self, program: Any, limited: Array, blocks: Array) -> None:
        self._program = program
        self._limited = limited
        self._matrix = sparse.vstack([program.matrix, sparse.csr_array(limited)], format="csr")
        self._sizes = abs(self._matrix)
        small = Presolved(program.matrix, program.row_lower, program.row_upper, program.lower, program.upper)
        self._small = small
        rows = sparse.vstack([small.matrix, sparse.csr_array(limited[:, small.columns])], format="csr")
        self._form = StandardForm(rows, *_with_limits(small, np.zeros(len(limited))), small.lower, small.upper)
        usable = not small.is_contradictory and len(small.columns) and self._form.equations < len(self._form.source)
        self.partition: Partition | None = partitioned(self._form, blocks[small.columns]) if usable else None
        self._assembly: Assembly | None = None

    @property
    def entries(self) -> int:
        return int(self._form.matrix.nnz)

    def solve(
        self,
        costs: Array,
        limits: Array,
        enough: Callable[[InteriorResult], bool],
        clock: Clock,
        workers: Workers,
        report: Callable[[float, float], None],
    ) -> InteriorResult:
        """Iterate until the result is good `enough`, the clock ends, or the iterates stop making progress."""
        assert self.partition is not None
        self._assembly = self._assembly or Assembly(self._form.matrix, self.partition)
        small = self._small
        best = InteriorResult()
        sides = self._form.sides(*_with_limits(small, limits - self._limited @ small.fixed))
        with serial_libraries, suppress(NumericalFailure), np.errstate(all="ignore"):
            path = CentralPath(self._form, Newton(self._assembly, workers), costs[small.columns], sides)
            first = path.complementarity
            narrowest = math.inf
            idle = 0  # Counts the steps in a row that are short or useless.
            for iteration in range(400):
                if clock.expired or idle > 8 or enough(best):
                    break
                length = path.step()
                left = path.complementarity
                if not math.isfinite(left):
                    break
                point, duals = self._restored(path.point, path.duals, costs)
                best = self._improved(best, point, duals, costs, limits)
                # The optimum may be zero.
                size = np.abs(costs) @ np.abs(point) + PROJECTION_GAP * first
                if left < PROJECTION_GAP * size:
                    projected = self._restored(*path.projected(), costs)
                    best = self._improved(best, *projected, costs, limits, is_projected=True)
                if best.point is None and self._refutes(duals, limits):
                    return InteriorResult(bound=math.inf)
                message = "Interior-point iteration %d: step %.2f, dual %.9g, primal %.9g (scaled)."
                _log.debug(message, iteration, length, best.bound, best.value)
                report(best.bound, best.value)
                if left < 1e-11 * size and not best.distance < narrowest / 2:  # Rounding now rules the steps.
                    idle += 3
                else:
                    idle = idle + 1 if length < 0.02 else 0
                narrowest = min(narrowest, best.distance)
        return best

    def _restored(self, point: Array, duals: Array, costs: Array) -> tuple[Array, Array]:
        """A point and dual values of the standard form, as those of the program that was given."""
        own, of_limits = np.split(self._form.row_duals(duals), [len(self._small.rows)])
        return self._small.point(point), np.append(self._small.duals(own, costs - of_limits @ self._limited), of_limits)

    def _improved(
        self, best: InteriorResult, point: Array, duals: Array, costs: Array, limits: Array, is_projected: bool = False
    ) -> InteriorResult:
        """The best result so far, with this iterate's bound and its point where those are better."""
        # A bound charges for the columns that have none by the size of the point, so an old one is charged anew.
        reach = float(duality.near(point if best.point is None else best.point)[0])
        proofs = filter(None, (self._proof(duals, costs, limits), best.proof))
        proof = max(proofs, key=lambda proof: proof.bound(reach))
        best = replace(best, proof=proof, bound=proof.bound(reach))

        low, high = _with_limits(self._program, limits)
        activity = self._matrix @ point
        allowed = feasibility.OF_UNIT + feasibility.OF_TERMS * (self._sizes @ np.abs(point))
        # As a share of what a plan may miss a row by. A point is feasible at 2% of that, and exact at 0.02%.
        missed = float((np.maximum(low - activity, activity - high) / allowed).max(initial=0))
        new = replace(best, point=point, value=float(costs @ point), is_exact=is_projected and missed <= 2e-4)
        # A value below the bound is owed to missed rows, and so are the last digits of any point that is not exact.
        allowance = (new.is_exact - best.is_exact) * 1e-8 * abs(new.value)
        return new if missed <= 0.02 and new.distance <= best.distance + allowance else best

    def _proof(self, duals: Array, costs: Array, limits: Array) -> Proof:
        """The bound that any dual values prove by weak duality."""
        lower, upper = self._program.lower, self._program.upper
        duals, rows = duality.usable(duals, *_with_limits(self._program, limits))
        terms = np.abs(costs) + self._sizes.T @ np.abs(duals)
        reduced = duality.without_rounding(costs - self._matrix.T @ duals, terms)
        unbounded = np.abs(reduced) @ np.isinf(np.where(reduced > 0, lower, upper))
        return Proof(duals, float(rows), float(duality.box_minimum(reduced, lower, upper, 0)), float(unbounded))

    def _refutes(self, duals: Array, limits: Array) -> bool:
        """Whether the dual values have run so far along a ray that they prove the program infeasible."""
        ray = self._proof(duals, np.zeros(self._matrix.shape[1]), limits)
        return ray.bound(duality.FAR) > feasibility.OF_TERMS * (abs(ray.rows) + abs(ray.columns) + np.abs(duals).max())


def _with_limits(program: Any, limits: Array) -> tuple[Array, Array]:
    """The lower and upper bounds of a program's rows, followed by those of the limits."""
    return np.append(program.row_lower, np.full(len(limits), -np.inf)), np.append(program.row_upper, limits)
