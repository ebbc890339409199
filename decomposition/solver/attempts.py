"""A method's run with its checks, and the further attempts after a failed one, on other scalings of the problem."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from decomposition.backends.highs import NumericalFailure
from decomposition.backends.program import Program, Report
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, is_rounding
from decomposition.problem.two_stage import LARGEST_ENTRIES, TRACTABLE_ENTRIES, Unbounded, entry_count
from decomposition.problem.units import ScaleFactors, around, equilibrated
from decomposition.solver.answers import Plan, values_of
from decomposition.solver.extensive import ExtensiveMethod
from decomposition.solver.method import Incumbent, MakeMethod, Method, Task
from decomposition.solver.scaling import Scaling
from decomposition.solver.verdicts import Evidence, check_for_a_ray, may_hide_a_ray

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Attempt:
    """A method on one scaling of the problem. If it solves only a `restriction` of that, its bounds do not count."""

    scaling: Scaling
    method: Method
    restriction: bool = False

    def run(self, evidence: Evidence, latest: Plan | None, clock: Clock, report: Report) -> None:
        """Run the method from the evidence so far, and enter there what passes the checks."""
        task, unit = self._task(evidence, latest, clock, report)
        incumbent = task.incumbent
        start = incumbent.solution
        failed_before = len(evidence.failed_checks)
        ending = self._ending(task)
        if incumbent.solution is not start:
            evidence.offer(self._plan(incumbent))
        if self.restriction:
            return
        evidence.is_out_of_time = isinstance(ending, OutOfTime)
        evidence.multipliers = incumbent.multipliers * unit / self.scaling.scales
        seems_unbounded = isinstance(ending, Unbounded)
        could_be_unbounded = incumbent.solution is not None and may_hide_a_ray(
            self.scaling.problem, task.goal.weights, after_failed_check=failed_before > 0
        )
        if (seems_unbounded or could_be_unbounded) and check_for_a_ray(evidence, self.scaling, seems_unbounded, clock):
            return
        evidence.prove(incumbent.bound * unit, incumbent.local_bound * unit)
        if isinstance(ending, NumericalFailure):
            evidence.failed_checks.append(str(ending))
        elif incumbent.is_closed and not evidence.is_settled and len(evidence.failed_checks) == failed_before:
            evidence.failed_checks.append("a solution was worse in the original units than in the scaled problem")
        if failed := evidence.failed_checks[failed_before:]:
            _log.info("A numerical check failed: %s.", "; ".join(failed))

    def _task(self, evidence: Evidence, latest: Plan | None, clock: Clock, report: Report) -> tuple[Task, float]:
        """The task in scaled units, and what one unit of its value is to the user."""
        goal, unit = self.scaling.goal(evidence.goal)
        incumbent = Incumbent(goal)
        if evidence.plan is not None and not self.restriction:
            start = self.scaling.inner(evidence.plan)
            incumbent.offer(start.solution, goal.value(values_of(start)))
        incumbent.prove(evidence.bound / unit)
        known = incumbent.solution
        if known is None and latest is not None:
            known = self.scaling.inner(latest).solution

        def report_unscaled(bound: float, best: float) -> None:
            report(evidence.bound if self.restriction else bound * unit, best * unit)

        return Task(incumbent, clock, report_unscaled, known), unit

    def _ending(self, task: Task) -> Exception | None:
        """Run the method, and return what has cut it short, if anything has."""
        try:
            self.method.solve(task)
        except (OutOfTime, NumericalFailure, Unbounded) as ending:
            return ending.with_traceback(None)
        return None

    def _plan(self, incumbent: Incumbent) -> Plan:
        """The incumbent's solution in the user's units."""
        assert incumbent.solution is not None
        weights = incumbent.goal.weights + incumbent.multipliers
        duals = None if incumbent.duals is None else self.scaling.outer_duals(incumbent.duals, weights)
        return self.scaling.plan(self.scaling.outer(incumbent.solution), self.scaling.named_weights(weights), duals)


class Attempts:
    """A solver's own attempt, the `first`, and the further ones, each made when it is first needed."""

    def __init__(self, first: Attempt, make_method: MakeMethod) -> None:
        self._first = first
        self._make_method = make_method
        self._further: dict[str, Attempt] = {}

    def settle(self, evidence: Evidence, latest: Plan | None, clock: Clock, report: Report) -> None:
        """Run attempts until the evidence is settled, or none is left that could help."""
        try:
            for attempt in self._in_turn(evidence, clock):
                attempt.run(evidence, latest, clock, report)
                if evidence.is_settled or clock.expired or is_rounding(evidence.value, evidence.bound):
                    return
        except NumericalFailure as failure:
            evidence.failed_checks.append(str(failure))

    def _in_turn(self, evidence: Evidence, clock: Clock) -> Iterator[Attempt]:
        yield self._first
        usual = self._first.scaling
        original = usual.original
        # The linear problems under curves have solvers of their own, which have made these attempts.
        if self._first.method.only_drafts or original.curves:
            return
        if len(usual.capped):
            yield self._attempt("without penalties", usual, self._make_method, restriction=True)
        elif not evidence.failed_checks:
            return
        ones = ScaleFactors.ones(original)
        if evidence.has_rejected_a_plan and not equilibrated(original).are_ones:
            yield self._attempt("unscaled", Scaling(original, ones), self._make_method)
        if not evidence.lacks_a_ray:
            yield self._attempt("refitted", self._refitted(evidence, clock), self._make_method)
        if not evidence.failed_checks or entry_count(original) > LARGEST_ENTRIES:
            return
        careful = partial(ExtensiveMethod, careful=True)
        yield self._attempt("extensive", usual, ExtensiveMethod)
        yield self._attempt("careful", self._refitted(evidence, clock), careful)
        yield self._attempt("own units", Scaling(original, ones, 0 * usual.scales), careful)

    def _attempt(self, name: str, scaling: Scaling, make_method: MakeMethod, restriction: bool = False) -> Attempt:
        """An attempt by name. An earlier goal's serves again if the scaling is still the same."""
        if name in self._further and not self._further[name].scaling.equals(scaling):
            self._further.pop(name).method.close()
        if name not in self._further:
            problem = scaling.without_penalties() if restriction else scaling.problem
            self._further[name] = Attempt(scaling, make_method(problem, self._first.method.workers), restriction)
        return self._further[name]

    def _refitted(self, evidence: Evidence, clock: Clock) -> Scaling:
        """A scaling that suits the values of the incumbent, or else of the LP relaxation's optimum."""
        usual = self._first.scaling
        original = usual.original
        units = equilibrated(original, always=True)
        plan = evidence.plan or self._relaxed_optimum(evidence.goal, clock)
        if plan is None:
            return Scaling(original, units, 0 * usual.scales)
        return Scaling(original, around(original, units, plan.solution), usual.sizes(plan))

    def _relaxed_optimum(self, goal: Goal, clock: Clock) -> Plan | None:
        scaling = self._first.scaling
        if entry_count(scaling.problem) > TRACTABLE_ENTRIES:
            return None
        form = ExtensiveForm.of(scaling.problem.relaxed())
        point = Program(form).solve(scaling.goal(goal)[0], clock.part(0.3)).point
        return None if point is None else scaling.plan(scaling.outer(point[form.places]), {})

    def close(self) -> None:
        for attempt in (self._first, *self._further.values()):
            attempt.method.close()
