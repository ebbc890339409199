"""The two-stage problem of a study, with the models of its futures and years."""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from decomposition import ProblemError, Readout, Solver, TwoStageProblem, make_solver
from mohub.errors import Key, dotted
from mohub.formulation import joining
from mohub.formulation.assembly import BuildContext, lost_load_penalties
from mohub.formulation.case_model import CaseModel, case_model
from mohub.inputs.inputs import Case, Inputs
from mohub.modelling.records import Recorded
from mohub.progress import Tracker
from mohub.series.timeline import Array, Timeline
from mohub.study.binding import quantities
from mohub.study.investment import size_limits
from uncertainty import ScenarioSet

# These bound nothing that is decided ahead. Such a bound would be the strictest of all the futures in a model.
_BY_SCENARIO = (
    "price", "export_price", "cost", "lost_load_cost", "cycling_cost", "start_cost", "stop_cost", "profile", "scale",
    "irradiance", "module_efficiency", "speed", "efficiency",
)  # fmt: skip
_DECISIONS = ("size", "power_size", "existing")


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


def models_in_batches(cases: Sequence[Case], context: BuildContext) -> list[CaseModel]:
    """Each case's model, with its scenarios as the subproblems.

    Futures that differ only in prices, loads or efficiencies are built as the scenarios of one model. Each call of
    linopy takes milliseconds whatever its size, so this spares all but one build for each listed year.
    """
    context, years = replace(context, by_scenario=True), len(cases[0].inputs.years.listed)
    values, batches = list(map(_values, cases)), dict[Hashable, list[int]]()
    for number, case in enumerate(cases):
        start = number - case.inputs.years.now
        batches.setdefault(_shape(case, values[number], values[start : start + years]), []).append(number)
    parts: dict[int, CaseModel] = {}
    for numbers in batches.values():
        first, count = cases[numbers[0]], len(cases[numbers[0]].scenarios)
        stacked = _stacked([cases[n] for n in numbers], [values[n] for n in numbers])
        together = case_model(first.inputs, stacked, context)
        for position, number in enumerate(numbers):
            parts[number] = _taken(together, cases[number], position * count + np.arange(count))
    return [parts[number] for number in range(len(cases))]


def _values(case: Case) -> dict[Key, Any]:
    """Every numeric key of the components on the whole horizon, and the pollutants' prices."""
    inputs = case.inputs
    components = inputs.components(case.scenarios.data, Timeline.of(inputs.study.horizon))
    found = {at: value for component in components for at, value, _ in quantities(component, (component.name,))}
    return found | {("pollutants", name, "price"): keys.price for name, keys in inputs.study.pollutants.items()}


def _content(value: Any) -> Hashable:
    return (value.dims, hash(value.values.tobytes())) if isinstance(value, xr.DataArray) else repr(value)


def _may_differ(case: Case, at: Key) -> bool:
    owner = case.inputs.study.components.get(str(at[0]))
    is_ours = owner is None or type(owner).__module__.startswith("mohub.")
    is_listed = at[-1] in _BY_SCENARIO or at[-2] == "emissions"
    return is_ours and is_listed and not (owner and at[1] in owner.structural_keys())


def _shape(case: Case, values: dict[Key, Any], of_all_years: Sequence[dict[Key, Any]]) -> Hashable:
    """All that the cases of one model must have in common."""
    study, data = case.inputs.study, case.scenarios.data
    return (
        case.inputs.years.now,
        tuple((at, None if _may_differ(case, at) else _content(value)) for at, value in values.items()),
        tuple((at, repr(value)) for own in of_all_years for at, value in own.items() if at[1] in _DECISIONS),
        tuple(_content(data[name]) for name in case.scenarios.names if name.endswith(".working")),
        pickle.dumps(case.inputs.fitted),
        repr((study.renewable_share, [keys.weight for keys in study.pollutants.values()], [*size_limits(study)])),
        # The keys within lists, such as zones and tiers.
        repr([value for own in study.components.values() for _, value in own if isinstance(value, tuple)]),
    )


def _stacked(cases: Sequence[Case], values: Sequence[dict[Key, Any]]) -> ScenarioSet:
    """The first case's scenarios once for each case, with every key that differs as an uncertain input."""
    own, steps = cases[0].scenarios, cases[0].inputs.study.horizon.steps
    data = own.data.isel(scenario=np.tile(np.arange(len(own)), len(cases))).drop_vars("scenario")
    for at in (at for at in values[0] if len({_content(each[at]) for each in values}) > 1):
        listed = [xr.DataArray(each[at]).variable for each in values]
        sizes = {"scenario": len(own)} | ({"time": steps} if any("time" in value.dims for value in listed) else {})
        data[dotted(at)] = tuple(sizes), np.concatenate([value.set_dims(sizes).values for value in listed])
    data = data.assign_coords(scenario=np.arange(len(own) * len(cases)))
    return ScenarioSet(data, np.tile(own.probabilities, len(cases)) / len(cases))


def _taken(together: CaseModel, case: Case, rows: Array) -> CaseModel:
    def own(record: Recorded) -> Recorded:
        readout: Readout = record.expression
        matrix = readout.matrix.with_data(readout.matrix.data.take(rows))
        return replace(record, expression=replace(readout, matrix=matrix, constant=readout.constant.take(rows)))

    return replace(
        together,
        inputs=case.inputs,
        scenarios=case.scenarios,
        problem=together.problem.take(rows, case.scenarios.probabilities),
        records={name: own(record) for name, record in together.records.items()},
        handed_on={name: own(record) for name, record in together.handed_on.items()},
    )
