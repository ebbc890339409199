"""One day planned, and then carried out with what was decided ahead held fixed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from decomposition import Answer, TwoStageProblem, Varying
from mohub.errors import InfeasibleError, NoPlanError, UnboundedError
from mohub.formulation.formulation import Formulation
from mohub.inputs.scenarios import forecast_only
from mohub.series.timeline import Array
from mohub.workflows.diagnosis import UNEXPLAINED, missed_in
from mohub.workflows.solving import solver_for
from mohub.workflows.windows import Window

# By variable, its values in a window's first steps, with `time` as the first axis.
Fixed = Mapping[str, Array]
_ROUNDING = 1e-6
_OFF_LIMITS = "what was decided ahead breaks the units' own limits."


@dataclass(frozen=True)
class Aim:
    weights: Mapping[str, float]
    limits: Mapping[str, float]


@dataclass(frozen=True)
class Operation:
    """A solution of one of a window's models. `faults` says why it is only the nearest to a feasible one, if it is."""

    formulation: Formulation
    answer: Answer
    faults: tuple[str, ...] = ()
    worst: Answer | None = None  # Of several solves, the one with the widest gap.

    @property
    def solution(self) -> Array:
        assert self.answer.plan is not None
        return np.asarray(self.answer.plan.solution)

    def values(self, steps: int, ahead_only: bool = False) -> dict[str, Array]:
        """The variables in the first steps."""
        formulation, first = self.formulation, self.solution[0]
        first = np.where(formulation.problem.integer, np.round(first), first)
        names = formulation.case.decisions if ahead_only else formulation.case.layout.places
        places = {
            name: _by_step(formulation, name) for name in names if "time" in formulation.case.layout.places[name].dims
        }
        return {name: first[columns[:steps]] for name, columns in places.items()}


def _by_step(formulation: Formulation, name: str) -> Array:
    return formulation.case.layout.places[name].transpose("time", ...).values


def _attempts(window: Window) -> Iterator[Formulation]:
    """Guides give way before balances do."""
    yield window.formulation("firm")
    yield window.formulation("soft")
    yield window.elastic()


def _solved(window: Window, formulation: Formulation, problem: TwoStageProblem | None, aim: Aim) -> Operation | None:
    """None if it is infeasible."""
    if problem is None:
        return None
    with solver_for(replace(formulation, problem=problem), window.tracker) as solver:
        answer = window.minimise(solver, aim.weights, aim.limits, window.tracker.clock)
    if answer.status == "unbounded":
        raise UnboundedError(f"The day from {_beginning(window)} is unbounded: some flow pays without end.")
    if window.tracker.clock.stop.is_set() or (answer.plan is None and answer.status != "infeasible"):
        raise NoPlanError(f"The solves of the day from {_beginning(window)} stopped before they had a plan.")
    return None if answer.plan is None else Operation(formulation, answer)


def _beginning(window: Window) -> str:
    return window.time.timeline.label(int(window.time.timeline.positions[0]))


def planned(window: Window, aim: Aim) -> Operation:
    """If no plan suits all scenarios, it is the one that misses least."""
    for formulation in _attempts(window):
        if found := _solved(window, formulation, formulation.problem, aim):
            return _with_faults(found, window) if formulation.context.elastic else found
    raise InfeasibleError(f"The day from {_beginning(window)} is infeasible: {UNEXPLAINED}")


def _with_faults(found: Operation, window: Window, steps: int | None = None) -> Operation:
    """With what an elastic model has missed. With `steps`, that is only in those, and in its only scenario."""
    formulation, scenarios = found.formulation, window.scenarios
    solution = np.broadcast_to(found.solution, (len(scenarios), found.solution.shape[1]))
    plan = formulation.case.quantities(solution)
    if steps is not None:
        plan, scenarios = plan.isel(scenario=[-1], time=slice(steps)), forecast_only()
    return replace(found, faults=(*found.faults, *missed_in(formulation.inputs, scenarios, plan)))


def settled(window: Window, decided: Fixed, steps: int, aim: Aim) -> Operation:
    """The recourse that sees all of the day, which is the window's first `steps`."""
    found = _operated(window, 0, decided, aim, steps)
    return _with_faults(found, window, steps) if found.formulation.context.elastic else found


def settled_step_by_step(window: Window, decided: Fixed, steps: int, aim: Aim) -> Operation:
    """The window has a scenario for each step, with what is known then. Of each solve, that step is carried out."""
    done: dict[str, Array] = {}
    worst, faults = None, tuple[str, ...]()
    for step in range(steps):
        found = _operated(window, step, done | dict(decided), aim, step + 1)
        done, faults = done | found.values(step + 1), tuple(dict.fromkeys([*faults, *found.faults]))
        worst = found.answer if worst is None or found.answer.gap > worst.gap else worst
    assert worst is not None
    found = replace(found, faults=faults, worst=worst)
    return _with_faults(found, window, steps) if found.formulation.context.elastic else found


def _operated(window: Window, scenario: int, fixed: Fixed, aim: Aim, steps: int) -> Operation:
    """An elastic model misses nothing in the first `steps` if it can miss it later instead."""
    for formulation in _attempts(window):
        spared = dict(fixed)
        for name in (name for name, record in formulation.case.records.items() if "missed" in record.attributes):
            if "time" in formulation.case.layout.places[name].dims:
                spared[name] = np.zeros(_by_step(formulation, name)[:steps].shape)
                spared[name][: len(fixed.get(name, ()))] = fixed.get(name, 0.0)
        if found := _solved(window, formulation, _fixed(formulation, scenario, spared), aim):
            return found
    if found := _solved(window, formulation, _fixed(formulation, scenario, fixed), aim):
        return found
    if found := _solved(window, formulation, _fixed(formulation, scenario, {}), aim):
        return replace(found, faults=(_OFF_LIMITS,))
    raise InfeasibleError(f"The day from {_beginning(window)} is infeasible: {UNEXPLAINED}")


def _fixed(formulation: Formulation, scenario: int, fixed: Fixed) -> TwoStageProblem | None:
    """One scenario with some values fixed, or None if they lie outside its bounds.

    A row that these values keep by themselves is dropped, as their rounding could make it infeasible.
    """
    problem, values = formulation.problem.take([scenario]), np.full(formulation.problem.column_count, np.nan)
    for name in fixed.keys() & formulation.case.layout.places.keys():
        values[_by_step(formulation, name)[: len(fixed[name])]] = fixed[name]
    columns = np.flatnonzero(~np.isnan(values))
    within = values[columns].clip(problem.lower.dense()[0, columns], problem.upper.dense()[0, columns])
    if not np.allclose(within, values[columns], _ROUNDING, _ROUNDING):
        return None
    whole = problem.matrix.at(0)
    matrix, sides = whole[:, columns], (problem.row_lower.dense()[0], problem.row_upper.dense()[0])
    reached, rounding = matrix @ within, _ROUNDING * (1 + abs(matrix) @ abs(within))
    is_kept = (abs(whole) @ np.isnan(values) == 0) & (abs(reached - reached.clip(*sides)) <= rounding)
    lower, upper = (Varying.same(np.where(is_kept, end, side), 1) for side, end in zip(sides, (-np.inf, np.inf)))
    return replace(problem, row_lower=lower, row_upper=upper).with_first_stage(within, columns)
