"""The two-stage problem of a study, with the models of its futures and years."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from decomposition import ProblemError, Solver, TwoStageProblem, make_solver
from mohub.formulation import joining
from mohub.formulation.assembly import BuildContext, lost_load_penalties
from mohub.formulation.batches import models_in_batches
from mohub.formulation.case_model import CaseModel, case_model
from mohub.inputs.inputs import Inputs
from mohub.progress import Tracker
from mohub.series.timeline import Array
from uncertainty import ScenarioSet


@dataclass(frozen=True)
class Formulation:
    """A problem, and the cases that it is made of. A study without a pathway or futures is one case.

    Attributes:
        cases: The model of each future and listed year.
        first_stage: The columns of each variable in the first stage.
        places: For each case, the index of its own solution within the problem's.
        overruns: Columns, fixed at zero, by which each case could miss each of `pathway.limits`.
    """

    inputs: Inputs
    scenarios: ScenarioSet
    context: BuildContext
    cases: Sequence[CaseModel]
    problem: TwoStageProblem
    first_stage: dict[str, Array]
    places: Sequence[tuple[Any, Any]]
    overruns: Array

    @classmethod
    def of(cls, case: CaseModel) -> Formulation:
        """One case by itself. Its problem is taken as it is, and its solution is a view of the whole."""
        whole = (slice(None), slice(None))
        first_stage = case.layout.first_stage
        return cls(case.inputs, case.scenarios, case.context, [case], case.problem, first_stage, [whole], np.arange(0))

    @classmethod
    def joined(
        cls, inputs: Inputs, scenarios: ScenarioSet, context: BuildContext, cases: Sequence[CaseModel]
    ) -> Formulation:
        """The cases of a pathway or of several futures, which share what is built."""
        return cls(inputs, scenarios, context, cases, *joining.join(inputs, context, cases))

    @property
    def case(self) -> CaseModel:
        """The only case, where there cannot be more."""
        [only] = self.cases
        return only

    @property
    def approximated(self) -> dict[str, dict[str, None]]:
        """The time mode's sentences on what it cannot do exactly in any case, each with its keys."""
        return all_approximated(case.approximated for case in self.cases)

    @property
    def columns(self) -> dict[str, Array]:
        """The columns of each variable. Outside the first stage, every case has its own in the same ones."""
        numbers = np.arange(self.problem.column_count)
        found = {}
        for case, (_, columns) in zip(self.cases, self.places):
            own = np.atleast_2d(numbers[columns])
            for name, place in case.layout.places.items():
                found[name] = np.unique(own[:, place.values.ravel()])
        return found | self.first_stage

    def decisions(self, first: Array) -> dict[str, Array]:
        """The values of a first stage by variable."""
        return {name: first[columns] for name, columns in self.first_stage.items()}

    def without_yearly_limits(self) -> Formulation:
        """The same, but free to miss `pathway.limits`."""
        upper = self.problem.upper.base.copy()
        upper[self.overruns] = np.inf
        return replace(self, problem=replace(self.problem, upper=replace(self.problem.upper, base=upper)))

    def solutions(self, solution: Array, cases: slice = slice(None)) -> list[Array]:
        """Each case's part of a solution, as its own model reads it."""
        return [np.asarray(solution[place]) for place in self.places[cases]]

    def joint_solution(self, solutions: Sequence[Array]) -> Array:
        """The reverse of `solutions`. Columns that no case has are zero."""
        joint = np.zeros((self.problem.scenario_count, self.problem.column_count))
        numbers = np.broadcast_to(np.arange(self.problem.column_count), joint.shape)
        for place, own in zip(self.places, solutions):
            joint[place] = own
            columns = numbers[place]
            is_first = columns < self.problem.first_count
            joint[:, columns[is_first]] = own[is_first]
        return joint


def all_approximated(parts: Iterable[Mapping[str, Mapping[str, None]]]) -> dict[str, dict[str, None]]:
    """The sentences of several models, each with the keys that it has in any."""
    found: dict[str, dict[str, None]] = {}
    for part in parts:
        for sentence, keys in part.items():
            found.setdefault(sentence, {}).update(keys)
    return found


def formulate(inputs: Inputs, scenarios: ScenarioSet, context: BuildContext | None = None) -> Formulation:
    """Build the problem of a study, or of one of its cases."""
    context = context or BuildContext()
    if not inputs.cases:
        return Formulation.of(case_model(inputs, scenarios, context))
    if context.penalties is None:
        context = replace(context, penalties=_largest_penalties(inputs))
    # A user's `extend` and networks may do anything with the scenarios that a model has.
    is_plain = not (context.extend or inputs.study.networks)
    if is_plain and inputs.timeline.period_weights.size < joining.MANY_SUBPROBLEMS:
        return Formulation.joined(inputs, scenarios, context, models_in_batches(inputs.cases, context))
    cases = [case_model(case.inputs, case.scenarios, context) for case in inputs.cases]
    if len({case.layout.dimension for case in cases}) > 1:
        return formulate(inputs, scenarios, replace(context, by_scenario=True))
    return Formulation.joined(inputs, scenarios, context, cases)


def _largest_penalties(inputs: Inputs) -> dict[str, float]:
    """Lost load counts alike in all cases."""
    each = [lost_load_penalties(case.inputs, case.scenarios) for case in inputs.cases]
    return {name: max(own.get(name, 0.0) for own in each) for one in each for name in one}


@contextmanager
def solver_for(formulation: Formulation, tracker: Tracker | None = None) -> Iterator[Solver]:
    """The solver that a formulation's study asks for, on the workers of the run."""
    keys = formulation.inputs.study.solver
    try:
        with tracker.outside_the_limit() if tracker else nullcontext():
            solver = make_solver(formulation.problem, keys.method, tracker.step if tracker else None, name=keys.name)
        with solver:
            yield solver
    except ProblemError as error:
        raise formulation.inputs.error(("solver",), f"cannot go on. {error}") from None
