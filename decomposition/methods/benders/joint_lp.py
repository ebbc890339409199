"""The LP relaxation of the extensive form of a few scenarios, which the dual simplex method follows from node to node.

On so few scenarios, that takes fewer pivots than Benders cuts do, and it gives exact bounds and multipliers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends import exclusions
from decomposition.backends.checked import CheckedHighs
from decomposition.backends.highs import Highs, NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.benders.master import MasterSolution
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.recourse.evaluation import RecourseResult, Unbounded


def suits_one_lp(problem: TwoStageProblem) -> bool:
    """An integer recourse needs cuts that no relaxation gives."""
    few = problem.scenario_count <= tuning.JOINT_LP_SCENARIOS and entry_count(problem) <= tuning.JOINT_LP_ENTRIES
    return few and not problem.integer_recourse


@dataclass(frozen=True)
class Root:
    """The optimum of an earlier question: its objectives, the tangents that the LP had gained, and its basis."""

    values: Array
    tangents: tuple[Any, ...]
    basis: Any


class JointLp:
    """The extensive form without its integers and exclusions. Its bounds are `checked` against their dual values.

    Each question starts from the nearest of the `roots`.
    """

    def __init__(self, problem: TwoStageProblem, checked: bool) -> None:
        self._problem, self._form = problem, ExtensiveForm.of(problem.relaxed())
        form, free = self._form, np.full(len(problem.costs), np.inf)
        self._lp = (CheckedHighs if checked else Highs)(
            sparse.vstack([sparse.csr_array(form.costs), form.matrix]),
            np.concatenate([-free, form.row_lower]),
            np.concatenate([free, form.row_upper]),
            form.lower,
            form.upper,
        )
        self._lp.add_rows(form.squares.grid(tuning.TANGENTS, form.width), 0, np.inf)
        self.roots: list[Root] = []
        self._own_rows, self._tangents = self._lp.row_count, list[Any]()
        self._bases: dict[bytes, Any] = {}
        self._point, self._prices = np.empty(0), np.empty(0)
        self._asked: Question | None = None

    @property
    def value(self) -> float:
        return self._lp.value

    @property
    def keeps_exclusions(self) -> bool:
        """Whether there is a last optimum, in which no two exclusive columns are both positive."""
        point = self._point
        return len(point) > 0 and not exclusions.broken(self._problem.exclusive, point[self._form.places]).any()

    def solve(
        self, question: Question, box: tuple[Array, Array], guess: Array, cutoff: float, clock: Clock
    ) -> MasterSolution:
        """The optimum within a box, or a bound beyond `cutoff`. If `guess` was an earlier optimum, it starts there."""
        lp, form, count = self._lp, self._form, len(guess)
        is_root = all(map(np.array_equal, box, self._problem.first_bounds))
        if question is not self._asked:
            lp.set_costs(question.weights @ form.costs)
            lp.set_constant(question.value(form.constants))
            rows = np.arange(len(question.limits))
            lp.set_row_bounds(rows, np.full(len(rows), -np.inf), question.limits - form.constants)
            self._asked = question
        lp.set_bounds(np.arange(count), *box)
        if is_root and self.roots:
            self._start_from(min(reversed(self.roots), key=lambda root: _distance(root.values, question)))
        elif guess.tobytes() in self._bases and not (len(self._point) and np.allclose(guess, self._point[:count])):
            lp.set_basis(self._bases[guess.tobytes()])
        for _ in range(tuning.REFINEMENT_ROUNDS):
            with lp.options(objective_bound=cutoff + 1e-7 * abs(cutoff)):
                status = lp.run(clock)
            if status == "cut off":
                if lp.bound >= cutoff:
                    self._point = np.empty(0)
                    return MasterSolution(lp.bound)
                status = lp.run(clock)
            # Devex pricing needs no weights worked out each time a stored basis is loaded.
            lp.set(simplex_dual_edge_weight_strategy=1)
            if status == "infeasible":
                self._point = np.empty(0)
                return MasterSolution(np.inf)
            if status != "optimal":
                failure = NumericalFailure("HiGHS could not solve the relaxation")
                raise {"stopped": OutOfTime(), "unbounded": Unbounded()}.get(status, failure)
            found, bound = lp.core.getSolution(), lp.bound
            self._point = np.array(found.col_value)
            self._prices = np.maximum(-np.array(found.row_dual[: len(question.limits)]), 0)
            if not self._refined(question):
                break
        first = self._point[:count].clip(*box)
        self._bases[first.tobytes()] = basis = lp.core.getBasis()
        if is_root:
            root = Root(form.values(self._point), tuple(self._tangents), basis)
            self.roots = [*self.roots[1 - tuning.JOINT_LP_BASES :], root]
        if len(self._bases) > tuning.JOINT_LP_BASES:
            del self._bases[next(iter(self._bases))]
        return MasterSolution(bound, first, self._prices)

    def _start_from(self, root: Root) -> None:
        lp = self._lp
        if list(map(id, root.tangents)) != list(map(id, self._tangents)):
            lp.delete_rows(np.arange(self._own_rows, lp.row_count))
            self._tangents, self._bases = list(root.tangents), {}
            for rows in self._tangents:
                lp.add_rows(rows, 0, np.inf)
        lp.set(simplex_dual_edge_weight_strategy=1)
        lp.set_basis(root.basis)

    def _refined(self, question: Question) -> bool:
        """Add outer-approximation cuts if the quadratic terms are understated by too much, and say whether it did."""
        form, squares = self._form, self._form.squares
        errors = squares.shortfall(self._point) * ((question.weights + self._prices) @ form.costs[:, squares.square])
        allowed = tuning.TANGENT_TOLERANCE * question.tolerance_near(self._prices).at(self._lp.value)
        which = np.flatnonzero((errors > errors.sum() / max(len(errors), 1) / 2) & (errors > 1e-9))
        if errors.sum() <= allowed or not len(which):
            return False
        self._tangents.append(squares.tangents(which, self._point[squares.root[which]], form.width))
        self._lp.add_rows(self._tangents[-1], 0, np.inf)
        self._bases.clear()
        return True

    def plan_at(self, first: Array, question: Question) -> RecourseResult | None:
        """The last optimum as a plan, if it has this first stage and keeps the rules that the LP leaves out."""
        problem = self._problem
        if question is not self._asked or not len(self._point):
            return None
        solution = self._point[self._form.places]
        if np.abs(solution[0, : len(first)] - first).max(initial=0) > 1e-9:
            return None
        solution[:, : len(first)] = first
        solution = problem.settle(solution)
        values = problem.probabilities @ problem.outcomes(solution)
        if not self.keeps_exclusions or not question.admits(values, loosely=True):
            return None
        return RecourseResult([], -np.inf, solution, question.value(values), self._prices)


def _distance(values: Array, question: Question) -> tuple[float, float]:
    limits = question.limits[question.limited]
    return float((np.abs(values[question.limited] - limits) / (1 + np.abs(limits))).sum()), question.value(values)
