"""A solver on a sample of the scenarios, whose solutions are candidates for the full problem."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.answers import Answer, Plan
from decomposition.methods.benders.integer_cuts import add_integer_cuts
from decomposition.methods.benders.method import CutMethod
from decomposition.methods.benders.sampling import SampleHierarchy
from decomposition.methods.benders.tree import BranchAndCut
from decomposition.methods.solver import Solver
from decomposition.methods.spilling import spilled_to_disk
from decomposition.methods.task import Found
from decomposition.methods.verdicts import Evidence, values_of
from decomposition.problem.question import Question, Tolerance
from decomposition.recourse.evaluation import Unbounded


class Guide(Solver):
    """Solves the sample average approximation of another solver's problem, within a budget of passes.

    Its solutions, the *drafts*, are only candidates: its bounds and statuses say nothing of the full problem. It shares
    the sample's cuts and workers with the solver that it guides, which releases them.
    """

    method = "sample"
    _verdict_level = logging.DEBUG

    def __init__(self, guided: Solver, cuts: CutMethod, sample: SampleHierarchy) -> None:
        scaling = guided._scaling.take(cuts.samples.sampled, sample.relaxation.recourse.problem.probabilities)
        self._set_up(scaling, guided.on_progress)
        self._guided, self._full, self._sample = guided, cuts, sample
        self._was_refused = False

    @classmethod
    def of(cls, solver: Solver) -> Guide | None:
        """The guide of a solver that decomposes enough scenarios to have a sample. It replaces any earlier one."""
        if solver._cuts is None or solver.method != solver._cuts.name:
            return None
        if isinstance(solver._guide, Guide) and solver._guide._was_refused:
            solver._cuts.samples.renew()
        if (sample := solver._cuts.samples.coarser()) is None:
            return None
        if not (isinstance(solver._guide, Guide) and solver._guide._sample is sample):
            solver._guide = cls(solver, solver._cuts, sample)
            if solver.checkpoint:
                solver.checkpoint.attach_guide(solver._guide)
        return solver._guide

    def _answer(self, question: Question) -> Answer:
        evidence = Evidence(question, self._scaling, self._best_known(question), -np.inf)
        self._try(self._attempts.first, evidence)
        return evidence.answer()

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        task = self._task(question, clock, start, bound)
        tree = BranchAndCut(self._sample.relaxation, question, clock, task.report)
        if start is not None:
            tree.value, tree.solution = task.value_of(start), start.solution
        self._sample.draft(tree, None if task.latest is None else task.latest.solution)
        status = clock.reason if clock.expired else "stalled"
        if np.isinf(tree.value):
            return Found("infeasible" if tree.bound == np.inf else status)
        return Found(status, tree.bound, tree.solution, question.weights + tree.multipliers)

    def on_sample(self, plan: Plan) -> Plan:
        """Keep a plan of the guided solver, with the values that it has on the sample."""
        return self.adopt(plan.solution[self._full.samples.sampled], plan.weights)

    def carry_over(
        self,
        label: str,
        draft: Plan,
        weights: Mapping[str, float],
        limits: Mapping[str, float],
        targets: Mapping[str, tuple[float, float]],
        gap: float,
        clock: Clock,
    ) -> Plan | None:
        """A draft's first stage with a recourse in every scenario, which the guided solver keeps. None if it has none.

        Args:
            label: What it is for. A checkpoint holds one plan for each label, draft, limits and targets.
            draft: A plan for the sample. The recourse is first chosen under its weights.
            weights: The objective that the plan is for, and the weights of others that stay as they are.
            limits: The most that some objectives may be.
            targets: For other objectives, a value and how far from it the plan may land.
            gap: The relative gap that the plan is to be proven to.
            clock: When to give up.
        """
        solver, scaling = self._guided, self._guided._scaling
        key = repr(("carried over", label, draft.values, dict(limits), dict(targets), gap))
        first, relaxation = draft.first / scaling.units.columns[: len(draft.first)], self._full.relaxation
        if key in solver.answers:
            self._full.note_drafted(solver.answers[key].plan)
            return solver.answers[key].plan
        asked, exact = scaling.vector(weights, 0.0), scaling.vector(limits, np.inf)
        aims = scaling.vector({name: aim for name, (aim, _) in targets.items()}, np.inf)
        windows = scaling.vector({name: window for name, (_, window) in targets.items()}, 0.0)
        # A blend may overstep its limits by the solver's tolerance.
        inside = exact - 2e-6 * np.minimum(np.abs(exact), scaling.scales)
        windows = np.where(aims < inside, np.minimum(windows, inside - np.minimum(aims, 1e300)), 0)
        question, _ = scaling.question(Question(asked, np.minimum(aims, inside), Tolerance(gap, 1e-6)))
        given, lead = scaling.weights(draft.weights), question.weights.argmax()
        prices = (given / given[lead] - question.weights).clip(0) if given[lead] else 0 * given
        tolerance = tuning.PLAN_TOLERANCE * question.tolerance.at(question.value(values_of(draft) / scaling.scales))
        with suppress(OutOfTime, NumericalFailure, Unbounded):
            prices *= np.isfinite(question.limits)
            found = relaxation.recourse.evaluate(
                first, question, prices, tolerance, clock, windows=windows / scaling.scales
            )
            for done in found.passes:
                relaxation.learn(done)
                add_integer_cuts(relaxation.master, done)
            if found.solution is None or found.multipliers is None:
                self._was_refused = True
                return None
            named = scaling.named_weights(question.weights + found.multipliers)
            plan = scaling.plan(scaling.outer(found.solution), named)
            evidence = Evidence(Question(asked, exact, question.tolerance), scaling, None, -np.inf)
            if evidence.keeps_the_rules(plan):
                evidence.offer(plan := spilled_to_disk(plan))
            if evidence.plan is not None:
                self._full.note_drafted(plan)
                solver.plans.append(plan)
                solver._remember(key, Answer("stalled", plan, evidence.value))
            return evidence.plan
        return None
