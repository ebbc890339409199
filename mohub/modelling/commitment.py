"""Units that switch on and off."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mohub.modelling.arithmetic import is_zero
from mohub.modelling.hub_model import HubModel, Owner, Stage
from mohub.modelling.totals import Total, limit_total
from mohub.schema import Duration, Name, NonNegative, NonNegativeValue, Problems, Section, key


class Commitment(Section):
    """When a unit may switch, and what that costs."""

    initially_on: bool = key(False, "Its state before the first step.")
    initial_duration: Duration = key(None, "How long it has been in that state; by default long enough.")
    initial_output: NonNegative = key(None, "Its (first) output before the first step, which ramps then start from.")
    initial_outputs: dict[Name, NonNegative] = key({}, "The same by carrier, for `one_output_at_a_time`.")
    start_cost: NonNegativeValue = key(0.0, "For each start.")
    stop_cost: NonNegativeValue = key(0.0, "For each stop.")
    start_fuel: NonNegative = key(0.0, "Energy for each start.")
    stop_fuel: NonNegative = key(0.0, "Energy for each stop.")
    min_up: Duration = key(0.0, "Rounded up to whole steps, and cut off at the horizon's end.")
    min_down: Duration = key(0.0, "Likewise.")
    must_run: bool = key(False, "On in every step in which it is available.")
    running_hours: Total | None = key(None, "Limits on the hours that it is on.")
    starts: Total | None = key(None, "Limits on the number of starts.")

    def problems(self) -> Problems:
        if not self.initially_on and (self.initial_output or any(self.initial_outputs.values())):
            yield "initial_output", "is above zero, but the unit starts off. Add 'initially_on: true'."


@dataclass(frozen=True)
class Switch:
    """`start` and `stop` are one in the first step that is on, and off. `was_on` is None where periods wrap round."""

    on: Any
    start: Any
    stop: Any
    was_on: bool | None


def add_switch(
    model: HubModel,
    owner: Owner,
    prefix: str,
    stage: Stage,
    was_on: bool,
    bounds: tuple[Any, Any] = (0, 1),
    least_steps: tuple[int, int] = (1, 1),
) -> Switch:
    """Minimum times in the form of Rajan and Takriti (2005)."""
    on = model.variable(owner, f"{prefix}on", *bounds, stage=stage, whole=True, unit="1")
    start, stop = (
        model.variable(owner, prefix + name, 0, 1, stage=stage, whole=True, unit="1") for name in ("start", "stop")
    )
    model.implied += [start, stop]
    before = None if model.periodic else float(was_on)
    model.require(owner, f"{prefix}switching", on - model.previous(on, before) - start + stop == 0)
    model.require(owner, f"{prefix}min_up", model.recent(start, least_steps[0]) - on <= 0)
    model.require(owner, f"{prefix}min_down", model.recent(stop, least_steps[1]) + on <= 1)
    return Switch(on, start, stop, None if model.periodic else was_on)


def add_commitment(model: HubModel, owner: Owner, rules: Commitment, stage: Stage, available: Any) -> Switch:
    timeline = model.timeline
    was_on, held = _state_before(model, owner, rules)
    least = rules.min_up if was_on else rules.min_down
    bound_steps = 0 if model.periodic else timeline.whole_steps(least - min(held, least))
    bound = timeline.along(np.arange(timeline.steps) < bound_steps)
    lower = ((bound & was_on) | rules.must_run) & (available > 0)
    steps = timeline.whole_steps(rules.min_up), timeline.whole_steps(rules.min_down)
    switch = add_switch(model, owner, "", stage, was_on, (lower, ~bound | was_on), steps)
    model.pay(owner, "starts", rules.start_cost / model.hours, switch.start)
    model.pay(owner, "stops", rules.stop_cost / model.hours, switch.stop)
    limit_total(model, owner, "on", rules.running_hours, switch.on, model.hours)
    limit_total(model, owner, "start", rules.starts, switch.start, 1.0)
    model.switches[owner.name] = switch.on
    return switch


def with_switching_fuel(model: HubModel, fuel: Any, rules: Commitment, switch: Switch, working: Any) -> Any:
    for energy, event in ((rules.start_fuel, switch.start), (rules.stop_fuel, switch.stop)):
        if not is_zero(energy):
            fuel = fuel + event * (energy / model.hours * working)
    return fuel


def _state_before(model: HubModel, owner: Owner, rules: Commitment) -> tuple[bool, float]:
    """Whether the unit was on, and for how many hours it had been so."""
    held = np.inf if rules.initial_duration is None else rules.initial_duration
    past = model.past(owner, "on")
    if past is None:
        return rules.initially_on, held
    states = np.concatenate([[rules.initially_on], past > 0.5])
    changes = np.flatnonzero(states != states[-1])
    return bool(states[-1]), (len(past) - changes[-1]) * model.hours if changes.size else held + len(past) * model.hours
