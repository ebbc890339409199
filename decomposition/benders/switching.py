"""What `auto` measures to switch from cuts to the extensive form. It counts work, not time, so runs are repeatable."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from decomposition.backends.exclusions import broken
from decomposition.backends.highs import NumericalFailure
from decomposition.backends.program import SMALL_MIP_OPTIONS, Program
from decomposition.benders.plans import is_convex
from decomposition.benders.relaxation import ROUGH_GAP, Relaxation
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster, stratified_sample
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.nearest import nearest_within
from decomposition.solver.method import Declined, Incumbent

# A tree's pace is first judged after so many passes, or so many solves of a joint LP. Fewer lose less, but misjudge.
PACE_WORK = (16, 60)
# A tree is not begun if the search on a sample has left a gap that is so many times as wide as it may be.
HOPELESS_GAP = 8
# A tree on no more integers than this is never given up, since the extensive form must branch on them as well.
FEWEST_INTEGERS = 20


def relaxation_misleads(problem: TwoStageProblem, goal: Goal, clock: Clock) -> bool:
    """Whether, on six scenarios, the recourse's integrality gap is more than Benders cuts could make up for.

    Below a continuous first stage, that is anything beyond the requested gap. Below an integer one it is 2%: each first
    stage that the LP relaxation cannot rule out takes a pass of its own, which pays while they are few.
    """
    if is_convex(problem):
        return False
    count = min(6, problem.scenario_count)
    ahead = problem.first_count
    sample = problem.take(*stratified_sample(problem, cluster(problem, count), count))
    roughly = Goal.unlimited(goal.weights, Tolerance(ROUGH_GAP, 1e-6))
    with suppress(NumericalFailure):
        form = ExtensiveForm.of(sample.relaxed())
        centre = Program(form).solve(roughly, clock).point
        if centre is None or not (problem.integer_recourse or broken(problem.exclusive, centre[form.places]).any()):
            return False
        rows = problem.first_matrix, problem.first_row_lower, problem.first_row_upper
        first = nearest_within(problem, centre[:ahead], rows, problem.first_bounds, clock, integer=True)
        if first is None or not _misleads_at(sample, first, goal, clock):
            return False
        if not problem.integer[problem.linking].all():
            return True
        # Rounding may have led far from the first stages that count.
        integer = np.pad(problem.integer[:ahead], (0, form.width - ahead))
        best = _short_search(replace(form, integer=integer)).solve(roughly, clock).point
        return best is None or _misleads_at(sample, best[:ahead], goal, clock)
    return False


def _misleads_at(sample: TwoStageProblem, first: Array, goal: Goal, clock: Clock) -> bool:
    fixed = sample.with_first_stage(first)
    relaxed = Program(ExtensiveForm.of(fixed.relaxed())).solve(Goal.unlimited(goal.weights, goal.tolerance), clock)
    if relaxed.point is None:
        return False
    allowed = goal.tolerance.at(relaxed.value + goal.constant)
    if sample.integer[sample.linking].all():
        allowed = max(allowed, 0.02 * abs(relaxed.value))
    closely = Goal.unlimited(goal.weights, Tolerance(0, 0.3 * allowed))
    bound = 0.0
    for scenario, probability in enumerate(sample.probabilities):
        found = _short_search(ExtensiveForm.of(fixed.take([scenario]))).solve(closely, clock)
        bound += probability * (np.inf if found.status == "infeasible" else found.bound)
    return bool(bound - relaxed.value > allowed)


def _short_search(form: ExtensiveForm) -> Program:
    return Program(form, mip_max_nodes=20, **SMALL_MIP_OPTIONS)


class Pace:
    """Declines a task, and all later ones, if a branch and cut is closing its gap too slowly.

    Gaps here are multiples of the requested one.
    """

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        problem = relaxation.problem
        integers = problem.integer[: problem.first_count] & np.not_equal(*problem.first_bounds)
        integers[problem.implied[problem.implied < len(integers)]] = False
        self._is_watching = integers.sum() > FEWEST_INTEGERS
        self._relaxation = relaxation
        self._incumbent = incumbent
        self._work_before = relaxation.work
        self._first_check = PACE_WORK[relaxation.joint is not None]
        self._next_check = self._first_check
        self._last_gap: float | None = None

    def expect(self, gap: float) -> None:
        """Give up if the gap that the tree can be expected to leave is hopelessly wide."""
        if self._is_watching and gap > HOPELESS_GAP and not self._incumbent.is_closed:
            raise Declined("its gap is closing too slowly", for_good=True)

    def check(self) -> None:
        """Each time that the work has doubled, give up unless three more doublings would close the gap at that rate.

        The first gap alone says little, as it is wide whenever the first good plan is still to come. And a narrow one
        often stands still for a while, until one better plan closes it.
        """
        incumbent = self._incumbent
        work = self._relaxation.work - self._work_before
        if not self._is_watching or work < self._next_check or incumbent.is_closed:
            return
        gap = (incumbent.value - incumbent.bound) / incumbent.tolerance(incumbent.value)
        is_slow = self._last_gap is not None and (np.isinf(gap) or gap * (gap / self._last_gap) ** 3 > 1)
        is_worth_waiting = gap < 3 and work < 8 * self._first_check
        if is_slow and not is_worth_waiting:
            self.expect(np.inf)
        self._next_check = 2 * work
        self._last_gap = gap
