"""Primal heuristics: from a candidate first stage to an incumbent, by exact recourse, repair and local improvement."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from decomposition import tuning
from decomposition.backends.program import Program
from decomposition.methods.benders.integer_cuts import add_integer_cuts
from decomposition.methods.benders.relaxation import Estimate
from decomposition.methods.benders.repair import NoFirstStage
from decomposition.problem.arrays import Array, Varying
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.recourse.evaluation import RecourseResult, Unbounded

if TYPE_CHECKING:
    from decomposition.methods.benders.tree import BranchAndCut


class PlanFinder:
    """Offers incumbents to one tree. `idle_evaluations` counts those since the incumbent last got clearly better."""

    def __init__(self, tree: BranchAndCut) -> None:
        self._tree = tree
        self._evaluated: dict[bytes, float] = {}
        self.if_repair_fails: Callable[[], None] | None = None  # Another way to a first plan, which is tried once.
        self._dived: Array | None = None
        self._idle_repairs = self.idle_evaluations = 0

    def has_tried(self, first: Array) -> bool:
        return _key(first) in self._evaluated

    def evaluate(self, first: Array, multipliers: Array, near: float) -> float:
        """Try a first stage as a plan, and return a bound on what it can achieve.

        `near` is about the value to expect.
        """
        tree, problem = self._tree, self._tree.problem
        if (key := _key(first)) in self._evaluated:
            return self._evaluated[key]
        joint = tree.relaxation.joint
        if joint is not None and (found := joint.plan_at(first, tree.question)):
            tree.offer(found)
            return -np.inf
        many = problem.integer_recourse and problem.scenario_count > tuning.QUICK_SCENARIOS
        if many and (tree.only_guides or np.isinf(tree.value)):
            # Any feasible recourse will do for a first plan, and dives find one long before integer solves would end.
            bound = self._attempt(first, multipliers, near, quick=True)
            if tree.only_guides or np.isfinite(tree.value):
                self._dived = tree.solution
                return bound
        best = tree.value
        # If some scenario may refuse it, dives show that much sooner.
        may_be_infeasible = many and np.isfinite(best) and tree.relaxation.repair.critical
        if may_be_infeasible and np.isinf(bound := self._attempt(first, multipliers, near, quick=True)):
            self._evaluated[key], self._dived = bound, tree.solution if tree.value < best else self._dived
            return bound
        self._evaluated[key] = self._attempt(first, multipliers, near, quick=False)
        if problem.integer_recourse or tree.value - self._evaluated[key] > tuning.REFIT_GAIN_TOLERANCE * tree.tolerance(
            best
        ):
            self._improve(best)
        return self._evaluated[key]

    def complete(self) -> None:
        """If the best plan is still one of dives, solve its recourse exactly."""
        tree = self._tree
        if self._dived is tree.solution and not tree.only_guides and tree.bound < tree.cutoff():
            self._dived = None
            self._evaluate(tree.solution[0, : tree.problem.first_count], tree.multipliers, tree.value)
            self._improve(np.inf)

    def _attempt(self, first: Array, multipliers: Array, near: float, quick: bool) -> float:
        tree, found = self._tree, self._evaluate(first, multipliers, near, quick)
        self.idle_evaluations += 1
        if found.solution is None and self._idle_repairs < tuning.REPAIR_PATIENCE * (1 + np.isinf(tree.value)):
            before = tree.value
            try:
                self._repair(first, found, multipliers, near, quick)
            except NoFirstStage:
                tree.known_bound = np.inf
            self._idle_repairs = 0 if tree.value < before else self._idle_repairs + 1
            if np.isinf(tree.value) and self.if_repair_fails and tree.bound < np.inf:
                resort, self.if_repair_fails = self.if_repair_fails, None
                resort()
        return found.bound

    def _repair(self, target: Array, found: RecourseResult, multipliers: Array, near: float, quick: bool) -> None:
        """Move a first stage that has given no plan, until every scenario accepts it and the limits can be kept."""
        tree = self._tree
        margins, tried = iter(tuning.REPAIR_MARGINS), {target.tobytes()}
        first: Array | None = target
        for _ in range(tuning.REPAIR_ROUNDS):
            if refusing := tree.relaxation.recourse.refusing(found.passes[-1]):
                first = tree.relaxation.repair.moved(target, refusing, tree.clock)
            elif margin := next(margins, None):
                first = self._inside_limits(target, found, multipliers, margin)
                target = target if first is None else first
            if first is None or first.tobytes() in tried:
                return
            tried.add(first.tobytes())
            if (found := self._evaluate(first, multipliers, near, quick)).solution is not None:
                return

    def _inside_limits(self, start: Array, found: RecourseResult, multipliers: Array, margin: float) -> Array | None:
        """The relaxation's optimum under limits that are tighter by a multiple of what the true recourse missed."""
        tree = self._tree
        question, bounds, master = tree.question, tree.problem.first_bounds, tree.relaxation.master
        reached = np.array([done.values for done in found.passes if done.values is not None])
        missed = (reached - question.limits).clip(0)
        tighter = replace(question, limits=question.limits - margin * missed[missed.sum(axis=1).argmin()])
        steps = itertools.count()

        def enough(estimate: Estimate) -> bool:
            if np.isinf(estimate.value):
                return next(steps) >= tuning.IDLE_ROUNDS
            return estimate.value - estimate.bound <= tuning.ROUGH_GAP * abs(estimate.value)

        # If those cannot be kept, the limited objectives are made as low as they can be.
        lowest = Question.unlimited(np.isfinite(question.limits) * 1.0, question.tolerance)
        try:
            for aim, prices in ((tighter, multipliers), (lowest, 0 * multipliers)):
                master.ask(aim)
                centre = tree.relaxation.estimate(aim, bounds, start, prices, lambda: np.inf, enough, tree.clock).centre
                if centre is not None:
                    return master.nearest(centre, *bounds, tree.clock, integer=True)
        except Unbounded:
            pass
        finally:
            master.ask(question)
        return None

    def _evaluate(self, first: Array, multipliers: Array, near: float, quick: bool = False) -> RecourseResult:
        tree = self._tree
        recourse, tolerance = tree.relaxation.recourse, tree.tolerance(near if np.isfinite(near) else tree.value)
        enough = tree.bound + tuning.PLAN_CLOSING_TOLERANCE * tolerance
        gap = tuning.PLAN_TOLERANCE * tolerance
        found = recourse.evaluate(first, tree.question, multipliers, np.inf if quick else gap, tree.clock, enough)
        for done in found.passes:
            tree.relaxation.learn(done)
            add_integer_cuts(tree.relaxation.master, done)
        tree.offer(found)
        bound = found.bound
        acceptable = max(enough, bound + tuning.DUALITY_GAP_TOLERANCE * tolerance)
        left_open = not quick and bound < tree.cutoff() and found.value > acceptable
        if (
            left_open
            and len(tree.question.limited)
            and (joint := recourse.solve_jointly(first, tree.question, tree.clock, found.solution))
        ):
            tree.offer(joint)
            solution = found.solution if joint.solution is None else joint.solution
            return replace(found, bound=max(bound, joint.bound), solution=solution)
        return found

    def _improve(self, before: float) -> None:
        """Improve a new incumbent by turns: the first stage for its integers, and those for the first stage."""
        tree, problem = self._tree, self._tree.problem
        if (
            tree.is_convex
            or tree.only_guides
            or tree.integer[problem.linking].all()
            or entry_count(problem) > tuning.REFIT_ENTRIES
        ):
            return
        while (
            tree.value < before - tuning.REFIT_GAIN_TOLERANCE * tree.tolerance(tree.value)
            and tree.bound < tree.cutoff()
        ):
            before, form = tree.value, ExtensiveForm.of(_with_choices_of(problem, tree.solution))
            closely = replace(tree.question, tolerance=Tolerance(0, tuning.REFIT_TOLERANCE * tree.tolerance(before)))
            outcome = Program(form).solve(closely, tree.clock.part(tuning.SAMPLE_TIME))
            if outcome.point is None or outcome.value >= before:
                return
            tree.offer(RecourseResult([], -np.inf, outcome.point[form.places], outcome.value, outcome.multipliers))
            if tree.bound < tree.cutoff():
                self._evaluate(outcome.point[: problem.first_count], tree.multipliers, tree.value)


def _with_choices_of(problem: TwoStageProblem, solution: Array) -> TwoStageProblem:
    """The continuous problem that is left with a solution's integers fixed, and its idle exclusive flows closed."""
    lower, upper, (one, other) = problem.lower.dense(), problem.upper.dense(), problem.exclusive.T
    lower[:, problem.integer] = upper[:, problem.integer] = solution[:, problem.integer]
    lead = solution[:, one] - solution[:, other]
    # Where both are idle, the one that is more usual in that step stays open.
    lead = np.where(np.abs(lead) > 1e-7, lead, lead.mean(axis=0))
    np.put_along_axis(upper, np.where(lead > 0, other, one), 0, axis=1)
    return replace(problem.relaxed(), lower=Varying.of(lower), upper=Varying.of(upper), modes=())


def _key(first: Array) -> bytes:
    return (np.round(first, 9) + 0.0).tobytes()
