"""Boilers, heat pumps, chillers, electrolysers, fuel cells and the like."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import xarray as xr

from mohub.components.base import FuelFactors, register_component
from mohub.components.equipment import Plant
from mohub.components.outputs import Priced, Ramps, Reserve
from mohub.errors import Key
from mohub.modelling.arithmetic import added, exceeds, indexed, is_zero, scaled_limit, times, written
from mohub.modelling.commitment import (
    Commitment,
    Switch,
    add_switch,
    output_in,
    switch_keys,
)
from mohub.modelling.hub_model import HubModel
from mohub.modelling.sizes import Rating, Size
from mohub.schema import Amount, Carrier, Efficiency, Fraction, NonNegative, OrPlainList, Positive, Problems, Share, key
from mohub.series.state import State
from mohub.verification.plants import audit_commitment, audit_ramps, audit_reserve, audit_size, audit_switch
from mohub.verification.sheet import AuditSheet, share_of

_RESERVED = ("on", "start", "stop", "input", "size", "cost", "emissions")


class Output(Priced, Ramps):
    """One output of a converter. A percentage is a share of its `max`."""

    efficiency: Efficiency = key(
        1.0,
        "The conversion efficiency: output for each unit of input. For a heat pump or a chiller it is the "
        "coefficient of performance (COP).",
    )
    min: Amount = key(
        0.0,
        "The minimum stable output while the unit is on, in the study's power unit or as a share of `max`. It brings "
        "in unit commitment.",
    )
    max: NonNegative = key(
        None, "The maximum output (rated capacity), in the study's power unit. By default there is no limit."
    )
    reserve: Reserve | None = key(None, "Sell the headroom between this output and its maximum as operating reserve.")

    def problems(self) -> Problems:
        if exceeds(self.min, Share(1.0)):
            yield "min", f"is {written(self.min)}, above the maximum."


@register_component("converter")
class Converter(Plant):
    """An energy converter, such as a boiler, heat pump, chiller, electrolyser or fuel cell.

    Outputs come together in a fixed ratio, or with `one_output_at_a_time` exactly one is active while it is on.
    """

    input: Carrier | None = key(None, "The carrier that the converter draws, such as its fuel.")
    inputs: Annotated[dict[Carrier, Positive], OrPlainList()] = key(
        {}, "In place of `input`, for several: carrier → its share of the converter's input."
    )
    inputs_are_alternatives: bool = key(
        False, "Let the optimiser choose any mix of the `inputs` (fuel switching), which may then be a plain list."
    )
    outputs: dict[Carrier, Output] = key(..., "The converter's outputs: carrier → its efficiency, limits and costs.")
    one_output_at_a_time: bool = key(
        False, "Let only one output be active in each step, as with a reversible heat pump's heating and cooling modes."
    )
    commitment: Commitment | None = key(
        None,
        "The unit commitment rules: start-up costs, minimum up and down times, and the initial state. They give the "
        "unit an on/off state.",
    )
    part_load: tuple[tuple[Fraction, Positive], ...] = key(
        (),
        "A piecewise-linear part-load efficiency curve: `[share of max, factor on the efficiencies]` points, from "
        "the minimum load to 1. The input is linear between them.",
    )
    size: Size | None = key(
        None,
        "Let the optimiser add capacity to the first output's `max`, which then defaults to 0, in the study's power "
        "unit. The other outputs follow it.",
    )

    def problems(self) -> Problems:
        if (self.input is None) == (not self.inputs):
            yield (), "needs either 'input' or 'inputs'."
        if not self.outputs:
            yield "outputs", "needs at least one carrier."
            return
        taken = self._other_quantities()
        for carrier, output in self.outputs.items():
            shares = any(isinstance(value, Share) for value in dict(output).values())
            unlimited = output.max is None and not self.size and (self.one_output_at_a_time or self._lead_is_unlimited)
            if unlimited and (self.switchable or shares or output.reserve):
                yield ("outputs", carrier), "needs a 'max', because it switches, sells reserve or uses shares."
            elif unlimited and self.existing and self.existing.is_closable:
                yield ("outputs", carrier), "needs a 'max', because the plant may be closed."
            if output.max is not None and not self.size and exceeds(output.min, output.max):
                yield ("outputs", carrier, "min"), f"is {written(output.min)}, above 'max' ({output.max:g})."
            if carrier in taken:
                yield ("outputs", carrier), "has a name that the results use for something else. Rename the carrier."
            rates = [rate for rate in (output.ramp_up, output.ramp_down) if rate is not None]
            mixed = output.min and any(isinstance(rate, Share) != isinstance(output.min, Share) for rate in rates)
            if self.size and mixed and None in (output.start_limit, output.stop_limit):
                yield ("outputs", carrier), "is sized, so write 'min' and the ramps all as shares or all as numbers."
        loads = [load for load, _ in self.part_load]
        if loads and (len(loads) < 2 or (np.diff(loads) <= 0).any() or loads[-1] != 1):
            yield "part_load", "needs at least two points, with rising loads that end at 1."
        scales = self.size and (self.outputs[self.lead].max or not self.size.is_all_or_nothing)
        if loads and (scales or self.one_output_at_a_time):
            yield "part_load", "cannot be combined with 'one_output_at_a_time', or a 'size' that is not one whole unit."
        if self.size and self.one_output_at_a_time and any(o.max is not None for o in list(self.outputs.values())[1:]):
            yield "size", "applies to every output of this unit, so only the first may have a 'max'."

    def _other_quantities(self) -> set[str]:
        """The names in the results that an output, which is called by its carrier, must leave free."""
        names = {*_RESERVED, *(f"input_{carrier}" for carrier in self.inputs), *["size_investment"] * bool(self.size)}
        names |= {"open"} if self.existing else set()
        for carrier, output in self.outputs.items():
            suffixes = ["on", "start", "stop"] * self.one_output_at_a_time + ["reserve"] * bool(output.reserve)
            names |= {f"{carrier}_{suffix}" for suffix in suffixes}
        return names

    @property
    def _lead_is_unlimited(self) -> bool:
        return all(output.max is None for output in self.outputs.values())

    @property
    def lead(self) -> str:
        """The output that the unit is rated by."""
        rated = [carrier for carrier, output in self.outputs.items() if self.size or output.max is not None]
        return (rated or list(self.outputs))[0]

    @property
    def switchable(self) -> bool:
        """Whether it has unit commitment, with a binary on/off state in each step."""
        least = any(not is_zero(output.min) for output in self.outputs.values())
        return bool(self.commitment or least or self.one_output_at_a_time or self.part_load)

    def rated_key(self) -> Key:
        return "outputs", self.lead, "max"

    @classmethod
    def units_run_as_one(cls, keys: Mapping[str, Any]) -> bool:
        outputs = keys["outputs"].values() if isinstance(keys.get("outputs"), Mapping) else ()
        plain = all(isinstance(own, Mapping) and own.keys() <= {"efficiency", "cost", "emissions"} for own in outputs)
        return plain and not keys.keys() & {"commitment", "part_load", "one_output_at_a_time"}

    def fuel_factors(self) -> Iterator[FuelFactors]:
        factors = {name: factor for output in self.outputs.values() for name, factor in output.emissions.items()}
        free = [carrier for carrier, output in self.outputs.items() if not output.emissions]
        left_out = f"its {free[0]}" if free and self.one_output_at_a_time else None
        for carrier in [self.input] if self.input else self.inputs:
            yield FuelFactors(carrier, factors, burns=True, left_out=left_out)

    def supplies(self) -> list[str]:
        return list(self.outputs)

    def needs(self) -> list[str]:
        return [self.input] if self.input else [] if self.inputs_are_alternatives else list(self.inputs)

    def connected_carriers(self) -> list[str]:
        return list(dict.fromkeys([*self.inputs, *super().connected_carriers()]))

    def state_keys(self, name: str, state: State) -> Iterator[tuple[str, Any]]:
        """A unit that does not switch has a state only if it has ramps. It then becomes one that must run."""
        most = {carrier: np.inf if self.size or own.max is None else own.max for carrier, own in self.outputs.items()}
        first = next(iter(most.items()))
        if self.switchable:
            each = {f"initial_outputs.{carrier}": (carrier, most[carrier]) for carrier in most}
            yield from switch_keys(name, state, each if self.one_output_at_a_time else {"initial_output": first})
            return
        ramps = any(output.has_ramps for output in self.outputs.values()) and (self.size or not self._lead_is_unlimited)
        if ramps and (output := output_in(state, f"{name}.{first[0]}", first[1])) is not None:
            yield "commitment", {"initially_on": True, "must_run": True, "initial_output": output}

    def decided_ahead(self, ahead: Collection[str]) -> Iterator[tuple[str, str, Key]]:
        switches = self.switchable and "commitment" in ahead
        if switches:
            yield "on", "on", ()
        for carrier, output in self.outputs.items():
            if switches and self.one_output_at_a_time:
                yield f"{carrier}_on", f"on for {carrier}", ()
            if output.reserve:
                yield f"{carrier}_reserve", f"hold {carrier} in reserve", ("outputs", carrier, "reserve", "price")

    def build(self, model: HubModel) -> None:
        """output = efficiency × intake, with min × on ≤ output ≤ max × availability × on."""
        rules = self.commitment or Commitment()
        switch = None
        if self.switchable:
            switch = rules.commit(model, self, model.stage_of("commitment"), self.planned(model.timeline))
        rating = Rating.of(model, self, self.outputs[self.lead].max, self.size, "power")
        rating = rating.switched_by(switch, rules) if switch else rating
        if self.one_output_at_a_time and switch:
            intake, most = self._add_modes(model, rating, switch)
        else:
            intake, most = self._add_joint_outputs(model, rating, switch, rules)
        if switch:
            intake, most = rules.with_fuel(model, self, switch, intake, most)
        self._draw(model, intake, most)

    def _own_rating(self, model: HubModel, carrier: str, lead: Rating, ratio: Any) -> Rating:
        own = self.outputs[carrier].max
        if own is None or carrier == self.lead:
            return lead.scaled(ratio)
        # Outputs that come together end with the first, but each mode must be closed for itself.
        return lead.beside(own, carrier) if self.one_output_at_a_time else Rating(model, self, own)

    def _add_joint_outputs(self, model: HubModel, rating: Rating, switch: Switch | None, rules: Commitment) -> Any:
        efficiency, available = self.outputs[self.lead].efficiency, self.available(model.timeline)
        ratios = {carrier: output.efficiency / efficiency for carrier, output in self.outputs.items()}
        ratings = {carrier: self._own_rating(model, carrier, rating, ratios[carrier]) for carrier in self.outputs}
        most, least = np.inf, 0.0
        for carrier, output in self.outputs.items():
            most = np.minimum(most, scaled_limit(ratings[carrier].largest(), available) / ratios[carrier])
            least = np.maximum(least, ratings[carrier].largest(output.min) / ratios[carrier])
        if self.part_load:
            least = np.maximum(least, rating.largest() * self.part_load[0][0])
        load = model.variable(self, "load", 0, most)
        model.activity[self.name].append(load)
        first = ratios[next(iter(self.outputs))]
        for carrier, output in self.outputs.items():
            # One output's minimum binds the others too, and their start must allow for it.
            minimum = output.min if rating.added is not None and not is_zero(output.min) else least * ratios[carrier]
            initial = None if rules.initial_output is None else rules.initial_output / first * ratios[carrier]
            initial = rules.initial_outputs.get(carrier, initial)
            flow = load * ratios[carrier]
            self._operate(carrier, flow, ratings[carrier], switch, minimum, initial)
            model.supply(self, carrier, carrier, flow, most * ratios[carrier])
        if self.part_load and switch:
            worst = min(factor for _, factor in self.part_load)
            return self._part_load_intake(model, load, rating.largest(), switch) / efficiency, most / efficiency / worst
        return load / efficiency, most / efficiency

    @property
    def _initial_outputs(self) -> dict[str, Any]:
        """With one output at a time: what the study says of each before the horizon."""
        rules = self.commitment or Commitment()
        first = {} if rules.initial_output is None else {next(iter(self.outputs)): rules.initial_output}
        return first | rules.initial_outputs

    def _was_active(self, carrier: str) -> bool:
        return bool(np.any(self._initial_outputs.get(carrier, 0)))

    def _add_modes(self, model: HubModel, rating: Rating, switch: Switch) -> Any:
        intakes, modes, most = [], [], 0.0
        known = self._initial_outputs
        for carrier, output in self.outputs.items():
            own = self._own_rating(model, carrier, rating, 1.0)
            mode = add_switch(model, self, f"{carrier}_", model.stage_of("commitment"), self._was_active(carrier))
            if switch.initially_on and not known:
                mode = replace(mode, initially_on=True)  # It may have been any output, so the first step is free.
            flow = model.variable(self, f"{carrier}_load", 0, own.largest() * self.available(model.timeline))
            self._operate(carrier, flow, own, mode, output.min, known.get(carrier, 0.0) if known else None)
            model.supply(self, carrier, carrier, flow, flow.upper)
            model.activity[self.name].append(flow)
            intakes.append(flow / output.efficiency)
            modes.append(mode.on)
            most = np.maximum(most, flow.upper / output.efficiency)
        model.require(self, "one_output", added(modes) - switch.on == 0)
        return added(intakes), most

    def _operate(self, carrier: str, flow: Any, rating: Rating, switch: Switch | None, least: Any, before: Any) -> None:
        model, output = rating.model, self.outputs[carrier]
        offered, claimed = rating.scaled(self.available(model.timeline)), flow
        if output.reserve:
            claimed = flow + output.reserve.sell(model, self, f"{carrier}_reserve")
        if switch:
            model.require(self, f"{carrier}_max", claimed - offered.times(Share(1.0), switch.on) <= 0)
            if not is_zero(output.min):
                floor = times(rating.times(output.min, switch.on), self.working)
                model.require(self, f"{carrier}_min", flow - floor >= 0)
        elif output.reserve or rating.added is not None:
            model.require(self, f"{carrier}_max", claimed - offered.value() <= 0)
        path = f"components.{self.name}.outputs.{carrier}"
        output.limit_ramps(carrier, flow, rating, least, switch, before, path)
        output.price_flow(model, self, carrier, flow, f"outputs.{carrier}.")

    def _part_load_intake(self, model: HubModel, load: Any, full: Any, switch: Switch) -> Any:
        """The load lies on one segment of the curve, as a mix of its two ends."""
        shares, factors = np.array(self.part_load).T
        count = len(shares) - 1

        def at_ends(values: Any) -> xr.DataArray:
            return indexed(np.column_stack([values[:-1], values[1:]]), "segment", "end")

        mix = model.variable(self, "curve_mix", 0, 1, over={"segment": count, "end": 2})
        model.require(self, "on_curve", mix.sum(["segment", "end"]) - switch.on * self.working == 0)
        model.require(self, "curve_load", (mix * (at_ends(shares) * full)).sum(["segment", "end"]) - load == 0)
        if count > 1:
            segment = model.variable(self, "segment", 0, 1, integer=True, over={"segment": count})
            model.require(self, "one_segment", mix.sum("end") - segment == 0)
        return (mix * (at_ends(shares / factors) * full)).sum(["segment", "end"])

    def _draw(self, model: HubModel, intake: Any, most: Any) -> None:
        if self.input:
            model.use(self, "input", self.input, intake, most)
            return
        model.record(self, "input", intake, "power")
        drawn = {
            carrier: model.variable(self, f"mix_{carrier}", 0, most) if self.inputs_are_alternatives else intake * share
            for carrier, share in self.inputs.items()
        }
        if self.inputs_are_alternatives:
            model.require(self, "mix", added(drawn.values()) - intake == 0)
        for carrier, flow in drawn.items():
            share = 1 if self.inputs_are_alternatives else self.inputs[carrier]
            model.use(self, f"input_{carrier}", carrier, flow, most * share)

    def audit_plan(self, sheet: AuditSheet) -> None:
        rules, (planned, available) = self.commitment or Commitment(), self.audited_offer(sheet)
        on, intake = audit_commitment(sheet, self, rules, planned) if self.switchable else (None, 0.0)
        apart, first = self.one_output_at_a_time, next(iter(self.outputs))
        rated = audit_size(sheet, self, self.size, self.outputs[self.lead].max)
        yields = {carrier: sheet.data(output.efficiency) for carrier, output in self.outputs.items()}
        flows = {carrier: sheet.get(self, carrier) for carrier in self.outputs}
        is_open = sheet.get(self, "open") if self.existing and apart else 1
        maxima = {
            carrier: sheet.data(output.max) * is_open if output.max is not None and carrier != self.lead
            else rated * (1 if apart else yields[carrier] / yields[self.lead])
            for carrier, output in self.outputs.items()
        }  # fmt: skip
        minima = {carrier: sheet.amount(output.min, maxima[carrier]) for carrier, output in self.outputs.items()}
        least_intake = np.max(np.broadcast_arrays(*(minima[carrier] / yields[carrier] for carrier in flows)), axis=0)
        if self.part_load:
            least_intake = np.maximum(least_intake, self.part_load[0][0] * rated / yields[self.lead])
        modes = {c: audit_switch(sheet, self, f"{c}_", self._was_active(c))[0] if apart else on for c in flows}
        for carrier, output in self.outputs.items():
            flow, active = flows[carrier], modes[carrier]
            least = minima[carrier] if apart else least_intake * yields[carrier]
            claimed = flow + audit_reserve(sheet, self, output.reserve, f"{carrier}_reserve")
            most = share_of(maxima[carrier], available * (1 if active is None else active))
            sheet.at_most(self.name, f"the maximum of {carrier}", claimed, most)
            if active is not None:
                sheet.at_most(self.name, f"the minimum of {carrier}", least * active * sheet.data(self.working), flow)
            initial = self._audited_initial_output(sheet, carrier, yields[carrier] / yields[first])
            was_on = self._was_active(carrier) if apart else rules.initially_on
            audit_ramps(sheet, self, output, flow, (least, maxima[carrier]), active, initial, was_on)
            sheet.supply(self, carrier, carrier, flow)
            output.audit_priced(sheet, self, flow)
            if not apart:
                sheet.equal(self.name, "the ratio of the outputs", flow / yields[carrier], flows[first] / yields[first])
        if apart:
            running = sum(mode * 1 for mode in modes.values() if mode is not None)
            sheet.equal(self.name, "one output at a time", running, on)
        burnt = sum(flows[carrier] / yields[carrier] for carrier in (flows if apart else [first]))
        if self.part_load:
            loads, factors = np.array(self.part_load).T
            share = np.interp(flows[self.lead] / np.maximum(rated, 1e-300), loads, loads / factors)
            burnt = share * rated / yields[self.lead] * on * sheet.data(self.working)
        self._audit_draw(sheet, intake + burnt)
        sheet.active[self.name] = sum(flows.values())

    def _audited_initial_output(self, sheet: AuditSheet, carrier: str, ratio_to_first: Any) -> Any:
        rules = self.commitment or Commitment()
        if self.switchable and not rules.initially_on:
            return 0.0
        if self.one_output_at_a_time:
            return self._initial_outputs.get(carrier, 0.0) if self._initial_outputs else None
        if carrier in rules.initial_outputs or rules.initial_output is None:
            return rules.initial_outputs.get(carrier)
        return sheet.data(rules.initial_output) * ratio_to_first

    def _audit_draw(self, sheet: AuditSheet, intake: Any) -> None:
        if self.input:
            sheet.use(self, "input", self.input, intake)
            return
        sheet.confirm(self, "input", intake)
        drawn = {
            carrier: sheet.get(self, f"input_{carrier}") if self.inputs_are_alternatives else intake * sheet.data(share)
            for carrier, share in self.inputs.items()
        }
        if self.inputs_are_alternatives:
            sheet.equal(self.name, "the mix of inputs", sum(drawn.values()), intake)
        for carrier, flow in drawn.items():
            sheet.use(self, f"input_{carrier}", carrier, flow)
