"""Unit commitment: units that switch on and off, and valid inequalities on their states."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mohub.errors import StudyError
from mohub.modelling.arithmetic import added, is_zero
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner, Stage, Unit
from mohub.schema import Duration, Name, NonNegative, NonNegativeValue, Problems, Section, Total, key
from mohub.series.state import State

_PAID_BY_THE_SWITCH = ("start_cost", "stop_cost", "start_fuel", "stop_fuel", "starts")


class Commitment(Section):
    """Unit commitment: when a unit may start up and shut down, and what that costs."""

    initially_on: bool = key(False, "Whether the unit is on before the first step.")
    initial_duration: Duration = key(
        None,
        "How long the unit has been in its initial state, which counts towards its minimum up or down time; by "
        "default long enough.",
    )
    initial_output: NonNegative = key(
        None,
        "The unit's (first) output before the first step, in the study's power unit, from which the ramp limits then "
        "start.",
    )
    initial_outputs: dict[Name, NonNegative] = key(
        {}, "With `one_output_at_a_time`: carrier → that output before the first step, in the study's power unit."
    )
    start_cost: NonNegativeValue = key(0.0, "The start-up cost, in currency for each start.")
    stop_cost: NonNegativeValue = key(0.0, "The shut-down cost, in currency for each stop.")
    start_fuel: NonNegative = key(0.0, "The start-up fuel that is burnt for each start, in the study's energy unit.")
    stop_fuel: NonNegative = key(0.0, "The shut-down fuel that is burnt for each stop, in the study's energy unit.")
    min_up: Duration = key(
        0.0,
        "The minimum up time: how long the unit stays on after a start. It is rounded up to whole steps, and cut off "
        "at the horizon's end.",
    )
    min_down: Duration = key(
        0.0,
        "The minimum down time: how long the unit stays off after a stop. It is rounded up to whole steps, and cut "
        "off at the horizon's end.",
    )
    must_run: bool = key(False, "Make it a must-run unit, which is on in every step in which it is available.")
    running_hours: Total | None = key(None, "Limits on the unit's operating hours over a stretch of time.")
    starts: Total | None = key(None, "Limits on the number of start-ups over a stretch of time.")

    @property
    def forces_running(self) -> bool:
        """Whether these rules may keep even a unit of no size on."""
        has_least = any(total and total.min for total in (self.running_hours, self.starts))
        return self.must_run or self.initially_on or has_least

    @property
    def pays_for_starts(self) -> bool:
        return not all(is_zero(getattr(self, name)) for name in _PAID_BY_THE_SWITCH)

    def problems(self) -> Problems:
        if not self.initially_on and (self.initial_output or any(self.initial_outputs.values())):
            yield "initial_output", "is above zero, but the unit starts off. Add 'initially_on: true'."

    def commit(self, model: HubModel, owner: Owner, stage: Stage, available: Any) -> Switch:
        """Add a unit's switch, with these rules and costs."""
        timeline, key = model.timeline, f"components.{owner.name}.commitment"
        steps = timeline.whole_steps(self.min_up), timeline.whole_steps(self.min_down)
        joining = [name for name, count in zip(("min_up", "min_down"), steps) if count > 1]
        joining += [name for name in _PAID_BY_THE_SWITCH if not is_zero(getattr(self, name))]
        switch = add_switch(model, owner, "", stage, self.initially_on, steps, [f"{key}.{name}" for name in joining])
        self._hold_state(model, switch.on, available)
        model.pay(owner, "starts", self.start_cost / model.hours, switch.start)
        model.pay(owner, "stops", self.stop_cost / model.hours, switch.stop)
        hours = model.hours
        for name, amounts, granule in (("running_hours", switch.on * hours, hours), ("starts", switch.start, 1.0)):
            model.time.limit_sum(owner, name, amounts, getattr(self, name), key=f"{key}.{name}", granule=granule)
        model.switches[owner.name] = switch.on
        return switch

    def _hold_state(self, model: HubModel, on: Any, available: Any) -> None:
        """Bounds for `must_run`, and for what is left of a minimum time that began earlier. An outage ends a run."""
        timeline = model.timeline
        before = np.inf if self.initial_duration is None else self.initial_duration
        was_on, hours = model.time.hours_in_state(on, self.initially_on, before)
        left = xr.where(was_on, self.min_up, self.min_down) - hours
        held = timeline.along(np.arange(timeline.steps) + 1e-9) < left / timeline.hours
        if not (held.any() or self.must_run):
            return
        offered = timeline.along(np.ones(timeline.steps, dtype=bool)) & (available > 0)
        unbroken = offered.copy(data=np.logical_and.accumulate(offered.values, offered.get_axis_num("time")))
        model.tighten(on, (held & unbroken & was_on) | (offered & self.must_run), ~held | was_on)

    def with_fuel(self, model: HubModel, unit: Unit, switch: Switch, fuel: Any, most: Any) -> tuple[Any, Any]:
        """A unit's fuel and its largest value, with what its starts and stops burn."""
        for energy, event in ((self.start_fuel, switch.start), (self.stop_fuel, switch.stop)):
            if not is_zero(energy):
                fuel = fuel + event * (energy / model.hours * unit.working)
        return fuel, most + np.maximum(self.start_fuel, self.stop_fuel) / model.hours


def output_in(state: State, name: str, most: float) -> Any:
    value = state.last(name)
    if isinstance(value, str) or (value is not None and not 0 <= value <= most * (1 + 1e-6)):
        raise StudyError(f"In the initial state, {name} is {value}, but must be a number from 0 to {most:g}.")
    return value


def switch_keys(name: str, state: State, outputs: Mapping[str, tuple[str, float]]) -> Iterator[tuple[str, Any]]:
    """The keys that start a unit in a state. `outputs` has, by key, a quantity and its largest value."""
    is_on, earlier = state.last(f"{name}.on"), state.components.get(name)
    rules = getattr(earlier, "commitment", None) or Commitment()
    hours = state.hours_in_state(name, None if earlier is None else (rules.initially_on, rules.initial_duration))
    values = {key: output_in(state, f"{name}.{quantity}", most) for key, (quantity, most) in outputs.items()}
    if is_on is None:
        return
    if isinstance(is_on, str) or not 0 <= is_on <= 1:
        raise StudyError(f"In the initial state, {name}.on must be on or off, 1 or 0, not {is_on}.")
    yield "commitment.initially_on", is_on > 0.5
    yield "commitment.initial_duration", None if hours is None else f"{hours:f}h"
    yield from (("commitment.initial_output", None), ("commitment.initial_outputs", None))
    yield from ((f"commitment.{key}", value) for key, value in values.items() if value is not None and is_on > 0.5)


@dataclass(frozen=True)
class Switch:
    """`start` and `stop` are one in the first step that is on, and off. `initially_on` is before the horizon."""

    on: Any
    start: Any
    stop: Any
    initially_on: bool


def add_switch(
    model: HubModel,
    owner: Owner,
    prefix: str,
    stage: Stage,
    initially_on: bool,
    least_steps: tuple[int, int] = (1, 1),
    keys: Sequence[str] = (),
) -> Switch:
    """on − previous on = start − stop, with minimum up and down times in the form of Rajan and Takriti (2005).

    The starts within the last `least_steps[0]` sum to at most on, and the stops within `least_steps[1]` to at most
    1 − on. `keys` are those of the study that depend on the previous state.
    """
    on, start, stop = (
        model.variable(owner, prefix + name, 0, 1, stage=stage, integer=True, unit="1")
        for name in ("on", "start", "stop")
    )
    model.implied += [start, stop]
    before = model.time.previous(on, float(initially_on), keys=keys)
    model.require(owner, f"{prefix}switching", on - before - start + stop == 0)
    started = model.time.recent(owner, f"{prefix}recent_starts", start, least_steps[0])
    model.require(owner, f"{prefix}min_up", started - on <= 0)
    stopped = model.time.recent(owner, f"{prefix}recent_stops", stop, least_steps[1])
    model.require(owner, f"{prefix}min_down", stopped + on <= 1)
    return Switch(on, start, stop, initially_on)


def add_cover_inequalities(model: HubModel, owner: Owner, carrier: str, on: Any, chosen: Any, output: Any) -> None:
    """Valid inequalities, which cut off no plan but stop a relaxation from blending a unit's states.

    A CHP unit that is half in one zone and half in another can meet a heat load that neither zone meets well. In a
    real plan the unit is in one state, and whatever that state leaves of the load must come from elsewhere.

    `chosen` and `output` lie over `zone`: which one the unit is in, and what it gives there.
    """
    place = owner.place(carrier)
    loads = model.loads[place]
    others = [flow for flow in model.flows[place] if flow.sign > 0 and flow.owner != owner.name]
    if not loads or any(flow.role == "network" for flow in model.flows[place]):
        return
    asked = sum(load.profile for load in loads)
    lost = [load.lost for load in loads if load.lost is not None]
    buffers = [(load.shift_down, load.shift_down.upper) for load in loads if load.shift_down is not None]
    buffers += [(flow.expression, flow.most) for flow in others if flow.role == "storage"]
    firm = lost + [flow.expression for flow in others if flow.role != "storage"]
    cases = {"cover": (asked, firm + [flow for flow, _ in buffers])}
    if buffers:
        cases["firm_cover"] = (asked - sum(most for _, most in buffers), firm)
    for name, (load, sources) in cases.items():
        short = model.variable(owner, f"{carrier}_{name}_short", over={"zone": output.sizes["zone"]})
        model.require(owner, f"{carrier}_{name}_short", short + output - chosen * load >= 0)
        needed = (load + abs(load)) / 2
        model.require(owner, f"{carrier}_{name}", added([*sources, -short.sum("zone"), on * needed]) >= needed)


def add_idle_cover(model: HubModel, owner: Owner, carrier: str, on: Any) -> None:
    """While a unit is off, other sources meet the load. So one that is half on cannot give half of its least output."""
    place = owner.place(carrier)
    loads = model.loads[place]
    others = [flow.expression for flow in model.flows[place] if flow.sign > 0 and flow.owner != owner.name]
    if loads and not any(flow.role == "network" for flow in model.flows[place]):
        asked = sum(load.profile for load in loads)
        others += [less for load in loads for less in (load.lost, load.shift_down) if less is not None]
        model.require(owner, f"{carrier}_idle_cover", added([*others, on * asked]) >= asked)
