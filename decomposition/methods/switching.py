"""What `auto` measures to switch from cuts to the extensive form.

It counts work, not time, so runs are reproducible.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from decomposition import tuning
from decomposition.backends.exclusions import broken
from decomposition.backends.highs import NumericalFailure
from decomposition.backends.program import Program
from decomposition.clock import Clock
from decomposition.methods.benders.tree import BranchAndCut
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster, stratified_sample
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.nearest import nearest_within


def relaxation_misleads(problem: TwoStageProblem, question: Question, clock: Clock) -> bool:
    """Whether, on a few scenarios, the recourse's integrality gap is more than Benders cuts could make up for.

    Below a continuous first stage, that is anything beyond the requested gap. Below an integer one, each first stage
    that the LP relaxation cannot rule out takes a pass of its own, which pays while they are few.
    """
    if not (problem.integer_recourse or len(problem.exclusive)):
        return False
    count, ahead = min(tuning.PROBE_SCENARIOS, problem.scenario_count), problem.first_count
    sample = problem.take(*stratified_sample(problem, cluster(problem, count), count))
    roughly = Question.unlimited(question.weights, Tolerance(tuning.ROUGH_GAP, 1e-6))
    with suppress(NumericalFailure):
        form = ExtensiveForm.of(sample.relaxed())
        centre = Program(form).solve(roughly, clock).point
        if centre is None or not (problem.integer_recourse or broken(problem.exclusive, centre[form.places]).any()):
            return False
        rules = problem.first_matrix, problem.first_row_lower, problem.first_row_upper
        first = nearest_within(problem, centre[:ahead], rules, problem.first_bounds, clock, integer=True)
        if first is None or not _misleads_at(sample, first, question, clock):
            return False
        if not problem.integer[problem.linking].all():
            return True
        # Rounding may have led far from the first stages that count.
        integer = np.pad(problem.integer[:ahead], (0, form.width - ahead))
        program = Program(replace(form, integer=integer), mip_max_nodes=tuning.PROBE_NODES, **tuning.SMALL_MIP_OPTIONS)
        best = program.solve(roughly, clock).point
        return best is None or _misleads_at(sample, best[:ahead], question, clock)
    return False


def _misleads_at(sample: TwoStageProblem, first: Array, question: Question, clock: Clock) -> bool:
    fixed, exactly = sample.with_first_stage(first), Question.unlimited(question.weights, question.tolerance)
    relaxed = Program(ExtensiveForm.of(fixed.relaxed())).solve(exactly, clock)
    if relaxed.point is None:
        return False
    allowed = question.tolerance.at(relaxed.value + question.constant)
    if sample.integer[sample.linking].all():
        allowed = max(allowed, tuning.PROBE_INTEGER_GAP * abs(relaxed.value))
    closely, bound = replace(exactly, tolerance=Tolerance(0, tuning.PROBE_TOLERANCE * allowed)), 0.0
    for scenario, probability in enumerate(sample.probabilities):
        form = ExtensiveForm.of(fixed.take([scenario]))
        true = Program(form, mip_max_nodes=tuning.PROBE_NODES, **tuning.SMALL_MIP_OPTIONS).solve(closely, clock)
        bound += probability * (np.inf if true.status == "infeasible" else true.bound)
    return bool(bound - relaxed.value > allowed)


class Pace:
    """Judges, each time that a branch and cut has doubled its work, whether its gap is closing too slowly to go on."""

    def __init__(self, tree: BranchAndCut) -> None:
        self._before, self._gap = tree.relaxation.work, np.inf
        self._next = tuning.PACE_WORK[tree.relaxation.joint is not None]
        integers = tree.integer & np.not_equal(*tree.problem.first_bounds)
        integers[tree.problem.implied[tree.problem.implied < len(integers)]] = False
        self._is_small = integers.sum() <= tuning.PACE_FEWEST_INTEGERS

    def __call__(self, tree: BranchAndCut) -> bool:
        if self._is_small or (work := tree.relaxation.work - self._before) < self._next:
            return not self._is_small and tree.gap_on_sample > tuning.PACE_HOPELESS_TOLERANCE
        gap, before = (tree.value - tree.bound) / tree.tolerance(tree.value), self._gap
        self._next, self._gap = 2 * work, gap
        # At the same rate, would so many more doublings close it?
        return bool(gap > tuning.PACE_HOPELESS_TOLERANCE or gap * (gap / before) ** tuning.PACE_DOUBLINGS > 1)
