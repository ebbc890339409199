"""How a solve is retried after a failed numerical check: with other scaling, tighter tolerances or another method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from decomposition import tuning
from decomposition.backends.program import Program
from decomposition.clock import Clock
from decomposition.methods.answers import Plan
from decomposition.methods.extensive_method import ExtensiveMethod
from decomposition.methods.scaling import Scaling
from decomposition.methods.task import Found, Method, Task
from decomposition.methods.verdicts import Evidence
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.problem.units import ScaleFactors, around, equilibrated


@dataclass(frozen=True)
class Attempt:
    """A method on one form of the problem. If that form is a restriction, only its plans count."""

    scaling: Scaling
    solve: Callable[[Task], Found]
    restricted: bool = False


class Attempts:
    """A solver's further attempts, each made when it is first needed.

    Args:
        first: The solver's own method on its own problem.
        make_method: Makes another of that kind for a problem.
    """

    def __init__(self, first: Attempt, make_method: Callable[[TwoStageProblem], Method]) -> None:
        self.first, self._make_method = first, make_method
        self._made: dict[str, Attempt] = {}
        self._methods: dict[str, Method] = {}

    def in_turn(self, evidence: Evidence, clock: Clock) -> Iterator[Attempt]:
        """The caller enters each one's result into `evidence`, and stops once that is settled."""
        yield self.first
        usual = self.first.scaling
        if not evidence.failed_checks and not len(usual.capped):
            return
        original, ones = usual.original, ScaleFactors.ones(usual.original)
        if len(usual.capped):
            yield self._attempt("without penalties", usual, self._make_method, restricted=True)
        if evidence.has_rejected_a_plan and not equilibrated(original).are_ones:
            yield self._attempt("unscaled", Scaling(original, ones), self._make_method)

        def refitted() -> Scaling:
            units, plan = equilibrated(original, always=True), evidence.plan or self._relaxed(evidence.question, clock)
            if plan is None:
                return Scaling(original, units, np.zeros(len(original.costs)))
            return Scaling(original, around(original, units, plan.solution), usual.sizes(plan))

        if evidence.status != "unproven ray":
            yield self._attempt("refitted", refitted(), self._make_method)
        if not evidence.failed_checks or entry_count(original) > tuning.WIDE_MOST_ENTRIES:
            return
        yield self._attempt("extensive", usual, ExtensiveMethod)
        yield self._attempt("careful", refitted(), _careful)
        yield self._attempt("own units", Scaling(original, ones, 0 * usual.scales), _careful)

    def _attempt(
        self, name: str, scaling: Scaling, make_method: Callable[[TwoStageProblem], Method], restricted: bool = False
    ) -> Attempt:
        """An earlier question's method serves again if the scaling is still the same."""
        if name in self._made and not self._made[name].scaling.equals(scaling):
            del self._made[name]
            self._methods.pop(name).close()
        if name not in self._made:
            method = self._methods[name] = make_method(scaling.without_penalties() if restricted else scaling.problem)
            self._made[name] = Attempt(scaling, method.solve, restricted)
        return self._made[name]

    def _relaxed(self, asked: Question, clock: Clock) -> Plan | None:
        """The relaxation's optimum, which is no plan, but shows how large the values will be."""
        scaling = self.first.scaling
        if entry_count(scaling.problem) > tuning.TRACTABLE_ENTRIES:
            return None
        form = ExtensiveForm.of(scaling.problem.relaxed())
        point = Program(form).solve(scaling.question(asked)[0], clock.part(tuning.SAMPLE_TIME)).point
        return None if point is None else scaling.plan(scaling.outer(point[form.places]), {})

    def close(self) -> None:
        for method in self._methods.values():
            method.close()


def _careful(problem: TwoStageProblem) -> ExtensiveMethod:
    return ExtensiveMethod(problem, careful=True)
