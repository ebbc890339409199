"""A solver on a sample of the scenarios, whose solutions are candidates for the full problem."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.benders.method import CutMethod
from decomposition.benders.plans import PLAN_TOLERANCE
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.spilling import release_pages
from decomposition.problem.two_stage import Unbounded, by_objective
from decomposition.solver.answers import Answer, Plan, values_of
from decomposition.solver.solver import Solver
from decomposition.solver.verdicts import Evidence


@dataclass(frozen=True)
class Guide:
    """Solves the sample average approximation of another solver's problem, and carries its solutions over.

    Attributes:
        guided: The solver on all scenarios.
        method: Its method, which holds the sample.
        solver: The solver on the sample. Its solutions, the *drafts*, are only candidates, and its bounds and statuses
            say nothing of the full problem.
    """

    guided: Solver
    method: CutMethod
    solver: Solver

    @classmethod
    def of(cls, guided: Solver) -> Guide | None:
        """The guide of a solver that decomposes enough scenarios to have a sample."""
        method = guided.algorithm.in_charge
        if not isinstance(method, CutMethod):
            return None
        solver = method.sample_solver(guided)
        return None if solver is None else cls(guided, method, solver)

    def on_sample(self, plan: Plan) -> Plan:
        """Keep a plan of the guided solver, with the values that it has on the sample."""
        sampled = plan.solution[self.method.samples.sampled]
        release_pages([plan.solution])
        return self.solver.adopt(sampled, plan.weights)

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
        """
        guided = self.guided
        key = repr(("carried over", label, draft.values, dict(limits), dict(targets), gap))
        if key not in guided.answers:
            evidence = Evidence(guided.goal(weights, limits, Tolerance(gap, 1e-6)), guided.scaling)
            with suppress(OutOfTime, NumericalFailure, Unbounded):
                self._evaluate(draft, targets, evidence, clock)
            if evidence.plan is None:
                return None
            guided.plans.append(evidence.plan)
            guided.remember(key, Answer("stalled", evidence.plan, evidence.value))
        plan = guided.answers[key].plan
        assert plan is not None
        self.method.note_drafted(self._scaled(plan.first))
        return plan

    def _evaluate(
        self, draft: Plan, targets: Mapping[str, tuple[float, float]], evidence: Evidence, clock: Clock
    ) -> None:
        """Solve a draft's recourse in every scenario, near the targets, and offer it to the evidence."""
        scaling = self.guided.scaling
        aimed, windows = self._aimed(evidence.goal, targets)
        goal, _ = scaling.goal(aimed)
        given = scaling.weights(draft.weights)
        lead = goal.weights.argmax()
        multipliers = (given / given[lead] - goal.weights).clip(0) if given[lead] else 0 * given
        multipliers *= np.isfinite(goal.limits)
        tolerance = PLAN_TOLERANCE * goal.tolerance.at(goal.value(values_of(draft) / scaling.scales))
        first = self._scaled(draft.first)
        found = self.method.evaluate_draft(first, goal, multipliers, tolerance, windows / scaling.scales, clock)
        if found.solution is not None and found.multipliers is not None:
            weights = scaling.named_weights(goal.weights + found.multipliers)
            evidence.offer(scaling.plan(scaling.outer(found.solution), weights))

    def _aimed(self, goal: Goal, targets: Mapping[str, tuple[float, float]]) -> tuple[Goal, Array]:
        """A goal with the targets as further limits, and how far from each limit the plan may land."""
        problem = self.guided.problem
        aims = by_objective(problem, {name: aim for name, (aim, _) in targets.items()}, np.inf)
        windows = by_objective(problem, {name: window for name, (_, window) in targets.items()})
        # A mix of recourses may overstep its limits by the solver's tolerance.
        inside = goal.limits - 2e-6 * np.minimum(np.abs(goal.limits), self.guided.scaling.scales)
        windows = np.where(aims < inside, np.minimum(windows, inside - np.minimum(aims, 1e300)), 0)
        return replace(goal, limits=np.minimum(aims, inside)), windows

    def _scaled(self, first: Array) -> Array:
        return np.asarray(first / self.guided.scaling.units.columns[: len(first)])
