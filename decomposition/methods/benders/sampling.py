"""Multilevel warm starts: each search is guided by the same search on a stratified sample of its scenarios.

A sample only suggests where to look. Every dual bound and every incumbent comes from passes over all scenarios.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.backends.program import Program
from decomposition.clock import OutOfTime
from decomposition.methods.benders.joint_lp import JointLp, suits_one_lp
from decomposition.methods.benders.relaxation import Estimate, Relaxation
from decomposition.methods.benders.tree import BranchAndCut, Scout
from decomposition.problem.arrays import Array
from decomposition.problem.clusters import cluster, stratified_sample
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Tolerance
from decomposition.problem.two_stage import entry_count
from decomposition.recourse.evaluation import Recourse, RecourseResult, Unbounded


@dataclass(frozen=True)
class Hint:
    """What a smaller problem suggests.

    Attributes:
        centre: The first stage at the optimum of its relaxation.
        multipliers: The prices of its limits.
        plan: Its best first stage, if that looks better than the best plan known.
        value: Its value for that first stage.
    """

    centre: Array
    multipliers: Array
    plan: Array | None = None
    value: float = np.inf


class SampleHierarchy:
    """A relaxation, and below it ever smaller samples of its scenarios, each made when it is first needed.

    Every level has its own cuts and workers, and all share their pseudocosts.
    """

    def __init__(self, relaxation: Relaxation, workers: int | None) -> None:
        self.relaxation, self._workers = relaxation, workers
        self._coarser: SampleHierarchy | None = None
        self.sampled: Array = np.empty(0, dtype=int)
        self._error: tuple[Array | None, Array] = None, np.empty(0)  # Of the sample, on the solution last asked about.

    def coarser(self) -> SampleHierarchy | None:
        """The next level, on the scenarios `sampled`, unless this one is too small to have one."""
        recourse = self.relaxation.recourse
        problem, count = recourse.problem, sample_size(recourse.problem.scenario_count)
        fewest = tuning.SAMPLE_FEWEST_SCENARIOS[problem.integer_recourse]
        has_sample = count >= fewest and problem.first_count and problem.families is None
        if self._coarser is None and self.relaxation.joint is None and has_sample:
            self.sampled, shares = stratified_sample(problem, recourse.groups, count)
            # Those that have refused a first stage join without weight, so that the sample's plans suit them.
            strict = np.setdiff1d(list(recourse.refused)[-count:], self.sampled).astype(int)
            self.sampled, shares = np.append(self.sampled, strict), np.append(shares, np.zeros(len(strict)))
            taken = problem.take(self.sampled, shares)
            groups = cluster(taken, tuning.GROUPS)
            if entry_count(taken) >= tuning.SUMMING_ENTRIES:
                count = np.clip(len(shares) // tuning.SAMPLE_GROUP_SIZE // 2 * 2, *tuning.SAMPLE_GROUPS)
                groups = np.array_split(np.concatenate(groups), min(count, len(shares)))
            sample = Recourse(taken, groups, self._workers, None)
            joint = JointLp(taken, checked=False) if suits_one_lp(taken) else None
            self._coarser = SampleHierarchy(Relaxation(sample, self.relaxation.pseudocosts, joint), self._workers)
        return self._coarser

    def renew(self) -> None:
        """Drop the sample if it lacks the scenario that has last refused a first stage."""
        refused = list(self.relaxation.recourse.refused)
        if self._coarser is not None and refused and refused[-1] not in self.sampled:
            self._coarser.close()
            self._coarser, self._error = None, (None, np.empty(0))

    def draft(self, tree: BranchAndCut, known: Array | None) -> None:
        """Search this level for a plan that is to guide a finer one."""
        tree.only_guides = True
        with suppress(OutOfTime, Unbounded, NumericalFailure):
            kind = 0 if self.relaxation.joint is not None else 1 if self.coarser() is not None else 2
            tree.aim_closer(tuning.SAMPLE_TOLERANCES[kind])
            self.search(tree, known, tuning.SAMPLE_PASSES[kind])

    def search(self, tree: BranchAndCut, known: Array | None, passes: float = np.inf) -> None:
        """Run a tree from the sample's hint. `known` is any solution, whether or not it keeps the limits."""
        if tree.guided and tree.is_closed_by_cuts():
            return
        hint = self.hint(tree, known)
        if self._coarser is not None and tree.is_steep(hint.multipliers):
            tree.multipliers, before = hint.multipliers, tree.value
            if hint.plan is not None and hint.value < before - tuning.SAMPLE_GAIN_TOLERANCE * tree.tolerance(before):
                tree.polish(hint.plan, hint.multipliers)
            if tree.value == before:
                tree.polish(tree.solution[0, : tree.problem.first_count], hint.multipliers)
            return
        if hint.plan is not None:
            if tree.only_guides and not tree.problem.integer_recourse:
                tree.polish(hint.plan, hint.multipliers)
            else:
                tree.evaluate(hint.plan, hint.multipliers, hint.value)
            tree.guided = bool(np.isfinite(tree.value))
        if self._coarser is not None and np.isfinite(tree.value) and not tree.problem.integer_recourse:
            tree.scout = self._scout(self._coarser, tree)
        elif hint.plan is not None and tree.known_bound < tree.cutoff():
            # After the plan, because the search stays near the centre, and each move between the two costs pivots.
            self.relaxation.visit(hint.centre, tree.question.weights + hint.multipliers, np.inf, tree.clock)
        tree.run(hint.centre, hint.multipliers, passes)

    def _scout(self, coarser: SampleHierarchy, tree: BranchAndCut) -> Scout:
        def scout(box: tuple[Array, Array], guess: Array, prices: Array, hold: bool) -> Estimate | None:
            with suppress(OutOfTime, Unbounded, NumericalFailure):
                return self._shifted(coarser, tree, tree.solution).relaxed_within(box, guess, prices, hold)
            return None

        return scout

    def hint(self, tree: BranchAndCut, known: Array | None) -> Hint:
        """Where a tree should start: from a sample, or else the last point visited, or else the mean-value problem."""
        problem, question = tree.problem, tree.question
        if (coarser := self.coarser()) is not None:
            small = self._on_sample(coarser, tree, known)
            plan = small.solution[0, : problem.first_count] if small.value < tree.value else None
            if small.root is not None and small.root.centre is not None and small.root.multipliers is not None:
                return Hint(small.root.centre, small.root.multipliers, plan, small.value)
            if np.isfinite(small.value):
                return Hint(small.solution[0, : problem.first_count], small.multipliers, plan, small.value)
        nothing = Hint(np.clip(0, *problem.first_bounds), np.zeros(len(question.weights)))
        if self.relaxation.joint is not None:
            return nothing
        if self.relaxation.points.count:
            return replace(nothing, centre=self.relaxation.points.rows[-1])
        mean = problem.averaged(np.zeros(problem.scenario_count, dtype=int)).relaxed()
        roughly = replace(question, tolerance=Tolerance(tuning.MEAN_VALUE_GAP, 1e-6))
        outcome = Program(ExtensiveForm.of(mean)).solve(roughly, tree.clock)
        if outcome.point is None or outcome.multipliers is None:
            return nothing
        return Hint(outcome.point[: problem.first_count], outcome.multipliers)

    def try_exact_sample(self, tree: BranchAndCut) -> None:
        """Try the first stage that is best for a few scenarios under their true rules, which no relaxation shows.

        The critical scenarios are among them, without weight. The limits move by the sample's error on the best plan.
        """
        problem, question, critical = tree.problem, tree.question, self.relaxation.repair.critical
        count = int(np.clip(tuning.EXACT_SAMPLE_ENTRIES // max(len(problem.matrix.row), 1), 1, tuning.EXACT_SAMPLE))
        chosen, shares = np.arange(problem.scenario_count), problem.probabilities
        if count < problem.scenario_count:
            chosen, shares = stratified_sample(problem, cluster(problem, count), count)
        others = np.setdiff1d(critical[-count:], chosen).astype(int)
        chosen = np.concatenate([chosen, others])
        sample = problem.take(chosen, np.append(shares, np.zeros(len(others))))
        form, start = ExtensiveForm.of(sample), None
        if np.isfinite(tree.value):
            outcomes, start = problem.outcomes(tree.solution), form.flatten(tree.solution[chosen])
            error = sample.probabilities @ outcomes[chosen] - problem.probabilities @ outcomes
            question = replace(question, limits=question.limits + error)
        program = Program(form, mip_max_nodes=tuning.EXACT_SAMPLE_NODES, **tuning.SMALL_MIP_OPTIONS)
        program.audited = count >= problem.scenario_count
        found = program.solve(question, tree.clock.part(tuning.SAMPLE_TIME), start=start)
        if count >= problem.scenario_count:
            # The sample is the whole problem, so its bound and its plan count.
            tree.known_bound = np.inf if found.status == "infeasible" else max(tree.known_bound, found.bound)
            if found.point is not None:
                tree.offer(RecourseResult([], found.bound, found.point[form.places], found.value, found.multipliers))
        elif found.point is not None:
            prices = tree.multipliers if found.multipliers is None else found.multipliers
            tree.evaluate(found.point[: problem.first_count], prices, found.value)

    def close(self) -> None:
        """Release the workers of every level."""
        self.relaxation.recourse.close()
        if self._coarser is not None:
            self._coarser.close()

    def _shifted(self, coarser: SampleHierarchy, tree: BranchAndCut, known: Array | None) -> BranchAndCut:
        """The same question on the next level. Its limits and its constant move by the sample's error on `known`."""
        problem, question, relaxation = tree.problem, tree.question, coarser.relaxation
        if known is not None:
            if self._error[0] is not known:
                outcomes, sample = problem.outcomes(known), relaxation.recourse.problem
                self._error = known, sample.probabilities @ outcomes[self.sampled] - problem.probabilities @ outcomes
            constant = question.constant - float(question.weights @ self._error[1])
            question = replace(question, limits=question.limits + self._error[1], constant=constant)
        return BranchAndCut(relaxation, question, tree.clock.part(tuning.SAMPLE_TIME), lambda _bound, _best: None)

    def _on_sample(self, coarser: SampleHierarchy, tree: BranchAndCut, known: Array | None) -> BranchAndCut:
        """The next level's search, or only its root if the tree's plan has come from there."""
        problem, relaxation, small = tree.problem, coarser.relaxation, self._shifted(coarser, tree, known)
        if np.isfinite(tree.value):
            small.value, small.solution = tree.value, tree.solution[self.sampled]
        if tree.guided:
            with suppress(OutOfTime, Unbounded, NumericalFailure):
                first = tree.solution[0, : problem.first_count]
                small.root = small.relaxed_within(problem.first_bounds, first, small.multipliers, False)
        else:
            coarser.draft(small, None if known is None else known[self.sampled])
            if (
                np.isfinite(small.value - small.bound)
                and not problem.integer_recourse
                and not tree.question.soft_limits
            ):
                tree.gap_on_sample = (small.value - small.bound) / tree.tolerance(small.value)
        critical = self.relaxation.repair.critical
        critical += [
            scenario for scenario in self.sampled[relaxation.repair.critical].tolist() if scenario not in critical
        ]
        return small


def sample_size(count: int) -> int:
    fine, coarse = (count // ratio for ratio in tuning.SAMPLE_RATIOS)
    return max(coarse, min(fine, tuning.SAMPLE_AMPLE))
