"""A first-order start for large problems with many continuous first-stage variables, where cuts and simplex are slow.

PDLP (Applegate et al., 2021) solves the LP relaxation of the extensive form roughly. Nothing that it returns is
trusted: its dual values only serve as the multipliers of a Lagrangian bound, and its first stage is only a candidate.
Exact solves of single scenarios settle both.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.backends.program import Program
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.answers import Plan, Progress
from decomposition.methods.extensive_method import ExtensiveMethod
from decomposition.methods.solver import Solver
from decomposition.methods.task import Found, Task
from decomposition.parallel.threads import side_by_side
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Recourse, RecourseResult, Unbounded
from decomposition.recourse.nearest import nearest_for_scenario, nearest_within

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Guess:
    """A first stage, the limits' multipliers, and each scenario's multipliers on non-anticipativity (`prices`)."""

    first: Array
    multipliers: Array
    prices: Array


class FirstOrderStart:
    """Looks for a plan and a bound without a branch and bound. `guesses` holds the last one for each set of weights."""

    def __init__(self, problem: TwoStageProblem, workers: int | None) -> None:
        self.problem, self._workers = problem, workers
        count = min(problem.scenario_count, tuning.FIRST_ORDER_GROUPS)
        groups = np.array_split(np.arange(problem.scenario_count), count)
        self._recourse = Recourse(problem, groups, workers, None)
        self._relaxed = problem.relaxed()
        self.guesses: dict[bytes, Guess] = {}

    def close(self) -> None:
        self._recourse.close()

    def solve(self, task: Task, then: Callable[[Task], Found]) -> Found:
        """Try each guess, and hand the best plan and bound to `then` if the gap stays open.

        Under soft limits, a plan is returned as it is, because a proof is seldom worth a branch and bound this large.
        """
        question, clock, start, bound = task.question, task.clock, task.start, task.bound
        key, tolerance = question.weights.tobytes(), question.tolerance
        value = np.inf if start is None else task.value_of(start)
        with suppress(OutOfTime, Unbounded, NumericalFailure):
            for step, guess in self._candidates(question, clock):
                if guess is None or (guess := self._rounded(guess, clock)) is None:
                    continue
                self.guesses[key], tolerance = guess, question.tolerance_near(guess.multipliers)
                if step != "rounded":
                    bound = max(bound, self._lagrangian(guess, question, clock))
                found = self._evaluate(guess, question, tolerance.at(bound if np.isfinite(bound) else 0), clock)
                if found.solution is not None and found.value < value:
                    weights = question.weights + (0 if found.multipliers is None else found.multipliers)
                    if kept := task.keep(Found("stalled", bound, found.solution, weights)):
                        start, value = kept, found.value
                task.report(bound, value)
                if tolerance.closed(value, bound):
                    break
        if start is not None and (tolerance.closed(value, bound) or (question.soft_limits and not clock.expired)):
            return Found("optimal" if tolerance.closed(value, bound) else "stalled", bound, start.solution)
        _log.info("The first-order start (PDLP) has left the gap open. Going on with branch and bound.")
        return then(replace(task, start=start, bound=bound))

    def _candidates(self, question: Question, clock: Clock) -> Iterator[tuple[str, Guess | None]]:
        """Guesses, cheapest first: the last for these weights, ever closer PDLP solves, and one with integers fixed."""
        key = question.weights.tobytes()
        yield "known", self.guesses.get(key)
        for share in tuning.PDLP_TOLERANCES:
            yield "relaxed", self._guess(self._relaxed, question, share, clock.part(tuning.PDLP_TIME))
        if known := self.guesses.get(key):
            integers = np.flatnonzero(self.problem.integer[: self.problem.first_count])
            guess = self._guess(self._relaxed.with_first_stage(known.first[integers], integers), question, share, clock)
            yield "rounded", guess and replace(guess, prices=known.prices)

    def _guess(self, relaxed: TwoStageProblem, question: Question, share: float, clock: Clock) -> Guess | None:
        """Solve a relaxation by PDLP, to a `share` of the asked gap, and read each scenario's prices off its duals."""
        form, first = ExtensiveForm.of(relaxed), relaxed.first_count
        gap = np.clip(question.tolerance.relative or tuning.PDLP_DEFAULT_GAP, *tuning.PDLP_GAP_RANGE)
        precision = float(share * gap)
        balanced, row_factors = _balanced(form)
        if (rough := Program(balanced).rough(question, precision, clock)) is None:
            return None
        point, duals, multipliers = rough[0], rough[1] * row_factors, rough[2]
        ahead, count = relaxed.first_matrix.shape[0], relaxed.scenario_count
        by_scenario = sparse.kron(sparse.eye(count), np.ones((1, relaxed.matrix.shape[0])), format="csr")
        prices = (by_scenario @ sparse.diags(duals[ahead:]) @ form.matrix[ahead:, :first]).toarray()
        return Guess(point[:first], multipliers, prices)

    def _rounded(self, guess: Guess, clock: Clock) -> Guess | None:
        """The guess with the nearest integer-feasible first stage that keeps the first stage's own rules."""
        problem = self.problem
        rules = problem.first_matrix, problem.first_row_lower, problem.first_row_upper
        first = nearest_within(problem, guess.first, rules, problem.first_bounds, clock, integer=True)
        return None if first is None else replace(guess, first=first)

    def _lagrangian(self, guess: Guess, question: Question, clock: Clock) -> float:
        """A Lagrangian bound: each scenario chooses its own first stage, at prices that sum to the true costs."""
        problem, limited = self._relaxed, question.limited
        weights, exact = question.weights + guess.multipliers, Question.unlimited(np.ones(1), Tolerance(0, 1e-7))
        bound = question.constant - float(guess.multipliers[limited] @ question.limits[limited])
        left = weights @ problem.first_costs - guess.prices.sum(axis=0)

        def part(scenario: int) -> float:
            probability = problem.probabilities[scenario]
            form, unit = ExtensiveForm.of(problem.take([scenario])), max(probability, 1e-3)
            costs = probability * weights @ form.costs
            costs[: problem.first_count] = guess.prices[scenario] + probability * left
            alone = replace(form, costs=costs[None] / unit, constants=np.zeros(1))
            return float(Program(alone).solve(exact, clock).bound * unit + probability * weights @ form.constants)

        return bound + sum(side_by_side(part, range(problem.scenario_count), self._workers))

    def _evaluate(self, guess: Guess, question: Question, tolerance: float, clock: Clock) -> RecourseResult:
        """The guess's recourse. If a scenario is infeasible, the first stage moves to the nearest one that suits it."""
        first: Array | None = guess.first
        found = RecourseResult([], np.inf)
        for _ in range(tuning.FIRST_ORDER_PROJECTIONS):
            if first is None:
                break
            found = self._recourse.evaluate(
                first, question, guess.multipliers, tuning.FIRST_ORDER_RECOURSE_TOLERANCE * tolerance, clock
            )
            replies = zip(self._recourse.groups, found.passes[-1].replies)
            refusing = [members for members, reply in replies if reply.status == "infeasible"]
            if not refusing:
                break
            for scenario in np.concatenate(refusing).tolist():
                first = None if first is None else nearest_for_scenario(self.problem, scenario, first, clock)
        return found


def _balanced(form: ExtensiveForm) -> tuple[ExtensiveForm, Array]:
    """The form with each scenario's rows and columns times the root of its probability, and the rows' factors.

    A scenario's dual values shrink with its probability and its columns do not, but PDLP has one step size for all.
    """
    problem = form.problem
    chances = np.where(problem.probabilities > 0, problem.probabilities, 1 / problem.scenario_count)
    roots = np.sqrt(np.maximum(chances / chances.max(), tuning.PDLP_LEAST_WEIGHT))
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


class FirstOrder(Solver):
    """The extensive form, whose branch and bound runs only if a first-order start leaves the gap open."""

    method = "extensive"

    def __init__(
        self, problem: TwoStageProblem, on_progress: Callable[[Progress], None] | None, workers: int | None
    ) -> None:
        super().__init__(problem, on_progress)
        self._extensive = ExtensiveMethod(self.problem)
        self.first_order = FirstOrderStart(self.problem, workers)

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        return self.first_order.solve(self._task(question, clock, start, bound), then=self._extensive.solve)

    def warm_start(self, solution: Array, weights: Mapping[str, float], clock: Clock) -> None:
        self._refit(self._extensive, solution, weights, clock)

    def follow(self, earlier: Solver) -> None:
        if isinstance(earlier, FirstOrder) and earlier.problem.matrix.shape == self.problem.matrix.shape:
            self.first_order.guesses = dict(earlier.first_order.guesses)

    def close(self) -> None:
        self.first_order.close()
        super().close()
