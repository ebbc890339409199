"""The interior-point method as a method of a solver: a whole LP, factorised block by block."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from decomposition.backends import exclusions
from decomposition.clock import OutOfTime
from decomposition.interior.lp import InteriorLp, InteriorResult
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal
from decomposition.problem.two_stage import ProblemError, TwoStageProblem
from decomposition.solver.method import Declined, Method, Task
from decomposition.workers.workers import Workers

# Unless it is asked for, it takes up to so many multiplications for each entry and factorisation: the first without
# long columns, where the simplex method keeps its factors sparse, and the second with them.
MOST_WORK = (4_000, 200_000)


def is_linear(problem: TwoStageProblem) -> bool:
    """Whether a problem has neither quadratic terms nor integers that are still free."""
    is_free = problem.upper.highest() > -problem.lower.times(-1).highest()
    return not len(problem.squares) and not (problem.integer & is_free).any()


class InteriorMethod(Method):
    """Solves a linear problem with its dual values. It declines a task on which it does not converge.

    The blocks are the scenarios, or else the problem's own `blocks`.

    Args:
        problem: The problem to solve.
        workers: Their local cores factorise the blocks.
        forced: Whether it also takes an LP whose blocks are expensive to factorise.
    """

    name = "interior"

    def __init__(self, problem: TwoStageProblem, workers: Workers, forced: bool = True) -> None:
        if not is_linear(problem):
            raise ProblemError("The method 'interior' takes no integer variables or quadratic terms. Choose 'auto'.")
        super().__init__(problem, workers)
        self._forced = forced
        self._form = ExtensiveForm.of(problem)
        self._blocks = _blocks_of(self._form)
        self._lps: dict[bytes, InteriorLp] = {}

    def suits(self, limited: Array) -> bool:
        """Whether the LP, with rows that limit these objectives, can be factorised at an acceptable price."""
        lp = self._lp(limited)
        if lp.partition is None:
            return False
        has_long_columns = bool(len(lp.partition.joining_columns))
        return self._forced or lp.partition.work <= MOST_WORK[has_long_columns] * lp.entries

    def _lp(self, limited: Array) -> InteriorLp:
        key = limited.tobytes()
        if key not in self._lps:
            self._lps[key] = InteriorLp(self._form, self._form.costs[limited], self._blocks)
        return self._lps[key]

    def solve(self, task: Task) -> None:
        goal = task.goal
        if not self.suits(goal.limited):
            raise Declined("its blocks are too expensive to factorise")
        result = self._run(self._lp(goal.limited), task, shows_plans=not len(self._form.exclusive))
        # Without a point, the iterates may have run along a ray, and then only a proof of infeasibility means anything.
        if result.point is not None or result.bound == np.inf:
            task.incumbent.prove(result.bound + goal.value(self._form.constants))
        self._offer(result, task)
        if task.incumbent.is_closed:
            return
        if task.clock.expired:
            raise OutOfTime
        raise Declined("it did not converge")

    def _offer(self, relaxed: InteriorResult, task: Task) -> None:
        """Offer the LP's solution, after closing one flow of every exclusive pair in which it uses both.

        An interior solution lies in the middle of ties, so it uses both flows wherever that costs nothing.
        """
        form = self._form
        goal = task.goal
        result = relaxed
        while result.point is not None and (broken := exclusions.broken(form.exclusive, result.point)).any():
            upper = form.upper.copy()
            upper[exclusions.smaller(form.exclusive[broken], result.point)] = 0
            form = replace(form, upper=upper)
            lp = InteriorLp(form, form.costs[goal.limited], self._blocks)
            if lp.partition is None:
                return
            unproven = replace(task, report=lambda _bound, _best: task.show())
            result = self._run(lp, unproven, shows_plans=False)
        if result.point is None or relaxed.proof is None:
            return
        # The relaxation's dual values prove the bound, so they fit any solution that closes the gap.
        multipliers = self._multipliers(goal, relaxed.proof.duals)
        duals = relaxed.proof.duals[: form.matrix.shape[0]]
        task.incumbent.offer(result.point[form.places], result.value + goal.value(form.constants), multipliers, duals)
        task.incumbent.price(multipliers)

    def _run(self, lp: InteriorLp, task: Task, shows_plans: bool) -> InteriorResult:
        """Iterate past the requested gap to an exact point. The last digits take few iterations, and settle prices."""
        form = self._form
        goal = task.goal
        constant = goal.value(form.constants)

        def is_enough(result: InteriorResult) -> bool:
            if result.proof is None or not result.is_exact:
                return False
            tolerance = goal.tolerance_near(self._multipliers(goal, result.proof.duals))
            return result.distance <= min(tolerance.at(result.value + constant), 1e-9 * (1 + abs(result.value)))

        def report(bound: float, value: float) -> None:
            task.report(bound + constant, value + constant if shows_plans else task.incumbent.value)

        limits = (goal.limits - form.constants)[goal.limited]
        return lp.solve(goal.weights @ form.costs, limits, is_enough, task.clock, self.workers, report)

    def _multipliers(self, goal: Goal, duals: Array) -> Array:
        """The multipliers of the limits, whose rows follow the form's own."""
        multipliers = np.zeros(len(goal.limits))
        multipliers[goal.limited] = np.maximum(-duals[self._form.matrix.shape[0] :], 0)
        return multipliers

    def fork(self, workers: Workers) -> InteriorMethod:
        """A fork shares the analysis of the LP, and has its own factors."""
        twin = copy.copy(self)
        twin.workers = workers
        return twin


def _blocks_of(form: ExtensiveForm) -> Array:
    """The block of each column, or -1 for the first stage."""
    problem = form.problem
    if problem.blocks is not None:
        return problem.blocks
    blocks = np.full(form.width, -1)
    blocks[form.places[:, problem.first_count :]] = np.arange(problem.scenario_count)[:, None]
    return blocks
