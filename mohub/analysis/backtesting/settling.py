"""One day planned, and then carried out with what was decided ahead held fixed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from decomposition import Plan
from mohub.errors import InfeasibleError, NoPlanError, UnboundedError
from mohub.formulation.formulation import Formulation
from mohub.inputs.scenarios import forecast_only
from mohub.series.timeline import Array
from mohub.simulation.policy import Aim, Policy
from mohub.simulation.simulating import simulate
from mohub.workflows.diagnosis import UNEXPLAINED, missed_in
from mohub.workflows.windows import Window

# By variable, its values in a window's first steps, with `time` as the first axis.
Fixed = Mapping[str, Array]
_OFF_LIMITS = "what was decided ahead breaks the units' own limits."


@dataclass(frozen=True)
class Operation:
    """A solution of one of a window's models. `faults` says why it is only the nearest to a feasible one, if it is.

    Of several solves, `status` and `gap` are those of the one with the widest gap.
    """

    formulation: Formulation
    plan: Plan
    status: str
    gap: float
    faults: tuple[str, ...] = ()

    @property
    def solution(self) -> Array:
        return np.asarray(self.plan.solution)

    def values(self, steps: int, ahead_only: bool = False) -> dict[str, Array]:
        """The variables in the first steps."""
        case = self.formulation.case
        first = np.where(case.problem.integer, np.round(self.solution[0]), self.solution[0])
        names = case.decisions if ahead_only else case.layout.places
        timed = [name for name in names if "time" in case.layout.places[name].dims]
        return {name: first[_by_step(self.formulation, name)[:steps]] for name in timed}


def _by_step(formulation: Formulation, name: str) -> Array:
    return formulation.case.layout.places[name].transpose("time", ...).values


def _attempts(window: Window) -> Iterator[Formulation]:
    """Guides give way before balances do."""
    yield window.formulation("firm")
    yield window.formulation("soft")
    yield window.elastic()


def _simulated(window: Window, formulation: Formulation, policy: Policy) -> Operation | None:
    """None if it is infeasible."""
    found = simulate(policy, formulation, window.tracker.clock, window.tracker)
    if found.status == "unbounded":
        raise UnboundedError(f"The day from {window.beginning} is unbounded: some flow pays without end.")
    if window.tracker.clock.stop.is_set() or (found.plan is None and found.status != "infeasible"):
        raise NoPlanError(f"The solves of the day from {window.beginning} stopped before they had a plan.")
    return None if found.plan is None else Operation(formulation, found.plan, found.status, found.gap)


def planned(window: Window, aim: Aim) -> Operation:
    """If no plan suits all scenarios, it is the one that misses least."""
    for formulation in _attempts(window):
        if found := _simulated(window, formulation, Policy(aim)):
            return _with_faults(found, window) if formulation.context.elastic else found
    raise InfeasibleError(f"The day from {window.beginning} is infeasible: {UNEXPLAINED}")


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
    faults: dict[str, None] = {}
    ends = []
    for step in range(steps):
        found = _operated(window, step, done | dict(decided), aim, step + 1)
        done |= found.values(step + 1)
        faults |= dict.fromkeys(found.faults)
        ends.append((found.gap, found.status))
    gap, status = max(ends, key=lambda end: end[0])
    found = replace(found, faults=tuple(faults), gap=gap, status=status)
    return _with_faults(found, window, steps) if found.formulation.context.elastic else found


def _operated(window: Window, scenario: int, fixed: Fixed, aim: Aim, steps: int) -> Operation:
    """An elastic model misses nothing in the first `steps` if it can miss it later instead."""
    for formulation in _attempts(window):
        spared = dict(fixed)
        for name in (name for name, record in formulation.case.records.items() if "missed" in record.attributes):
            if "time" in formulation.case.layout.places[name].dims:
                spared[name] = np.zeros(_by_step(formulation, name)[:steps].shape)
                spared[name][: len(fixed.get(name, ()))] = fixed.get(name, 0.0)
        if found := _with_fixed(window, formulation, scenario, spared, aim):
            return found
    if found := _with_fixed(window, formulation, scenario, fixed, aim):
        return found
    if found := _with_fixed(window, formulation, scenario, {}, aim):
        return replace(found, faults=(_OFF_LIMITS,))
    raise InfeasibleError(f"The day from {window.beginning} is infeasible: {UNEXPLAINED}")


def _with_fixed(window: Window, formulation: Formulation, scenario: int, fixed: Fixed, aim: Aim) -> Operation | None:
    """Simulate one of the window's scenarios, with some variables fixed in its first steps."""
    decisions = {}
    for name in fixed.keys() & formulation.case.layout.places.keys():
        place = formulation.case.layout.places[name]
        values = np.full(place.shape, np.nan)
        np.moveaxis(values, place.get_axis_num("time"), 0)[: len(fixed[name])] = fixed[name]
        decisions[name] = values.ravel()
    alone = replace(formulation, problem=formulation.problem.take([scenario]))
    return _simulated(window, alone, Policy(aim, decisions, is_rounded=True))
