"""A first-order start for large problems with many continuous first-stage variables, where cuts and simplex are slow.

PDLP (Applegate et al., 2021) solves the LP relaxation of the extensive form roughly. Nothing that it returns is
trusted: its dual values only serve as the multipliers of a Lagrangian bound, and its first stage is only a candidate.
Exact solves of single scenarios settle both.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition.backends.highs import NumericalFailure
from decomposition.backends.program import Program
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, Unbounded
from decomposition.recourse.evaluation import Recourse
from decomposition.recourse.nearest import nearest_for_scenario, nearest_within
from decomposition.solver.method import Method, Task
from decomposition.workers.workers import Workers


@dataclass(frozen=True)
class Guess:
    """A first stage, the limits' multipliers, and each scenario's multipliers on non-anticipativity (`prices`)."""

    first: Array
    multipliers: Array
    prices: Array | None


class FirstOrderStart(Method):
    """Looks for a plan and a bound without a branch and bound. It goes before the extensive form, under its name."""

    name = "extensive"

    def __init__(self, problem: TwoStageProblem, workers: Workers) -> None:
        super().__init__(problem, workers)
        # Many groups single out the scenarios that are infeasible.
        groups = np.array_split(np.arange(problem.scenario_count), min(problem.scenario_count, 32))
        self._recourse = Recourse(problem, groups, workers)
        self._relaxed = problem.relaxed()
        self._last: dict[bytes, Guess] = {}  # By weights.

    def solve(self, task: Task) -> None:
        incumbent = task.incumbent
        with suppress(Unbounded, NumericalFailure):
            for guess in self._guesses(task.goal, task.clock):
                incumbent.price(guess.multipliers)
                if guess.prices is not None:
                    incumbent.prove(self._lagrangian_bound(guess, guess.prices, task.goal, task.clock))
                self._evaluate(guess, task)
                task.show()
                if incumbent.is_closed:
                    return

    def _guesses(self, goal: Goal, clock: Clock) -> Iterator[Guess]:
        """Cheapest first: the last for these weights, two ever closer PDLP solves, and one with the integers fixed."""
        key = goal.weights.tobytes()
        if key in self._last:
            yield self._last[key]
        gap = float(np.clip(goal.tolerance.relative or 2e-3, 5e-5, 0.02))
        for precision in (gap, gap / 10):
            if guess := self._guess(self._relaxed, goal, precision, clock.part(0.6)):
                self._last[key] = guess
                yield guess
        if key in self._last:
            known = self._last[key]
            integers = np.flatnonzero(self.problem.integer[: self.problem.first_count])
            if guess := self._guess(
                self._relaxed.with_first_stage(known.first[integers], integers), goal, gap / 10, clock
            ):
                self._last[key] = replace(guess, prices=known.prices)
                yield replace(guess, prices=None)

    def _guess(self, relaxed: TwoStageProblem, goal: Goal, precision: float, clock: Clock) -> Guess | None:
        """Solve a relaxation by PDLP, round its first stage, and read each scenario's prices off its dual values."""
        problem = self.problem
        form = ExtensiveForm.of(relaxed)
        balanced, row_factors = _balanced(form)
        rough = Program(balanced).rough(goal, precision, clock)
        if rough is None:
            return None
        point, duals, multipliers = rough
        rows = problem.first_matrix, problem.first_row_lower, problem.first_row_upper
        first = nearest_within(problem, point[: problem.first_count], rows, problem.first_bounds, clock, integer=True)
        if first is None:
            return None
        ahead = relaxed.first_matrix.shape[0]
        by_scenario = sparse.kron(sparse.eye(problem.scenario_count), np.ones((1, problem.matrix.shape[0])), "csr")
        prices = by_scenario @ sparse.diags((duals * row_factors)[ahead:]) @ form.matrix[ahead:, : len(first)]
        return Guess(first, multipliers, prices.toarray())

    def _lagrangian_bound(self, guess: Guess, prices: Array, goal: Goal, clock: Clock) -> float:
        """Each scenario chooses its own first stage, at prices that sum to the true costs."""
        problem = self._relaxed
        weights = goal.weights + guess.multipliers
        unpriced = weights @ problem.first_costs - prices.sum(axis=0)
        exactly = Goal.unlimited(np.ones(1), Tolerance(0, 1e-7))

        def part(scenario: int) -> float:
            probability = problem.probabilities[scenario]
            form = ExtensiveForm.of(problem.take([scenario]))
            costs = probability * weights @ form.costs
            costs[: problem.first_count] = prices[scenario] + probability * unpriced
            unit = max(probability, 1e-3)
            alone = replace(form, costs=costs[None] / unit, constants=np.zeros(1))
            return float(Program(alone).solve(exactly, clock).bound * unit + probability * weights @ form.constants)

        owed = float(guess.multipliers[goal.limited] @ goal.limits[goal.limited])
        return goal.constant - owed + sum(self.workers.map(part, range(problem.scenario_count), clock))

    def _evaluate(self, guess: Guess, task: Task) -> None:
        """Offer a guess's recourse. Up to five times, its first stage moves to suit scenarios that are infeasible."""
        incumbent = task.incumbent
        tolerance = 0.05 * incumbent.tolerance(incumbent.bound)
        first = guess.first
        for _ in range(5):
            found = self._recourse.evaluate(first, task.goal, guess.multipliers, tolerance, task.clock)
            incumbent.offer(found.solution, found.value, found.multipliers)
            replies = zip(self._recourse.groups, found.passes[-1].replies)
            infeasible = [members for members, reply in replies if reply.status == "infeasible"]
            if not infeasible:
                return
            for scenario in np.concatenate(infeasible).tolist():
                moved = nearest_for_scenario(self.problem, scenario, first, task.clock)
                if moved is None:
                    return
                first = moved

    def close(self) -> None:
        self._recourse.close()


def _balanced(form: ExtensiveForm) -> tuple[ExtensiveForm, Array]:
    """The form with each scenario's rows and columns times the root of its probability, and the rows' factors.

    A scenario's dual values shrink with its probability and its columns do not, but PDLP has one step size for all.
    """
    problem = form.problem
    chances = np.where(problem.probabilities > 0, problem.probabilities, 1 / problem.scenario_count)
    roots = np.sqrt(np.maximum(chances / chances.max(), 1e-3))
    rows = np.concatenate([np.ones(problem.first_matrix.shape[0]), np.repeat(roots, problem.matrix.shape[0])])
    columns = np.ones(form.width)
    columns[form.places[:, problem.first_count :]] = roots[:, None]
    columns[np.concatenate([form.squares.square, form.squares.root, form.squares.switch])] = 1
    balanced = replace(
        form,
        matrix=sparse.csr_array(sparse.diags(rows) @ form.matrix @ sparse.diags(1 / columns)),
        row_lower=form.row_lower * rows,
        row_upper=form.row_upper * rows,
        lower=form.lower * columns,
        upper=form.upper * columns,
        costs=form.costs / columns,
    )
    return balanced, rows
