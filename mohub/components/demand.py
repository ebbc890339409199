"""A load, with demand response and load shedding."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mohub.components.base import Component, FuelFactors, register_component
from mohub.modelling.arithmetic import is_zero
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Load
from mohub.schema import (
    Carrier,
    Factors,
    Fraction,
    NonNegative,
    NonNegativeValue,
    Number,
    Section,
    Total,
    key,
)
from mohub.schema.times import Stretch
from mohub.verification.sheet import AuditSheet


class Shifting(Section):
    """Demand response by load shifting: energy moves in time, and its total stays the same."""

    share: Fraction = key(..., "The largest upward or downward shift in a step, as a fraction of that step's load.")
    cost: NonNegativeValue = key(
        0.0, "The cost of demand response, in currency per unit of energy, paid on upward and on downward shifts."
    )
    window: Stretch = key(
        24.0,
        "The time within which upward and downward shifts must cancel, counted from the horizon's start, or each "
        "calendar `day`.",
    )

    @property
    def balance(self) -> Total:
        return Total.model_construct(min=0.0, max=0.0, per=self.window)


@register_component("demand")
class Demand(Component):
    """A load on one energy carrier. Without `lost_load_cost`, the value of lost load, it must be met in full."""

    carrier: Carrier = key(..., "The energy carrier that the load uses.")
    profile: NonNegativeValue = key(
        ..., "The load profile: the mean power that is demanded in each step, in the study's power unit."
    )
    scale: NonNegative = key(1.0, "A factor on the load profile, so that several demands can share one series.")
    lost_load_cost: NonNegativeValue = key(
        None,
        "The value of lost load (VoLL), in currency per unit of energy that is not served. It allows load shedding.",
    )
    shifting: Shifting | None = key(None, "Demand response: let part of the load shift in time.")
    reactive_share: Number = key(
        0.0, "On an electricity network: the reactive power that is drawn for each unit of active power (tan φ)."
    )
    emissions: Factors = key({}, "Emission factors: pollutant → kg for each unit of energy that is served.")

    @property
    def asked(self) -> Any:
        """The load before any shifting or shedding, `profile` × `scale`, in the study's power unit."""
        return self.profile * self.scale

    def fuel_factors(self) -> Iterator[FuelFactors]:
        yield FuelFactors(self.carrier, self.emissions, burns=True)

    def needs(self) -> list[str]:
        return [self.carrier]

    def can_take_turns(self) -> bool:
        return False

    def build(self, model: HubModel) -> None:
        """served = profile + shift up − shift down − lost load ≥ 0, and the shifts cancel within each window."""
        most = self.asked * (1 + (self.shifting.share if self.shifting else 0))
        served = model.constant(self.asked + 0 * model.step_is(0))
        down = lost = None
        if self.shifting:
            up, down = self._add_shifts(model, self.shifting)
            served = served + up - down
        if self.lost_load_cost is not None:
            lost = model.variable(self, "lost_load", 0, most, unit="power")
            served = served - lost
            if self.shifting:
                model.require(self, "served", served >= 0)
            model.pay(self, "lost_load", self.lost_load_cost, lost)
            model.book(self, "lost", self.carrier, model.energy(lost))
        model.use(self, "served", self.carrier, served, most, "demand")
        model.loads[self.place(self.carrier)].append(Load(self.asked, down, lost))
        if not is_zero(self.reactive_share):
            model.reactive[self.place(self.carrier)].append(served * -self.reactive_share)
        model.emit(self, self.emissions, served)

    def _add_shifts(self, model: HubModel, shifting: Shifting) -> tuple[Any, Any]:
        reach = self.asked * shifting.share
        up, down = (model.variable(self, name, 0, reach, unit="power") for name in ("shift_up", "shift_down"))
        model.time.limit_sum(self, "shifts", up - down, shifting.balance, key=f"components.{self.name}.shifting.window")
        model.pay(self, "shifting", shifting.cost, up + down)
        model.exclusive.append((up, down))
        return up, down

    def audit_plan(self, sheet: AuditSheet) -> None:
        asked = served = sheet.data(self.profile) * sheet.data(self.scale)
        if shifting := self.shifting:
            up, down = sheet.get(self, "shift_up"), sheet.get(self, "shift_down")
            sheet.at_most(self.name, "shifting.share", np.maximum(up, down), sheet.data(shifting.share) * asked)
            sheet.at_most(self.name, "one direction at a time", np.minimum(up, down), 0)
            sheet.within_total(self.name, "the balance of shifts", shifting.balance, (up - down) * sheet.hours)
            sheet.pay(self, "shifting", shifting.cost, up + down)
            served = served + up - down
        if self.lost_load_cost is not None:
            lost = sheet.get(self, "lost_load")
            sheet.at_most(self.name, "the lost load", lost, served)
            sheet.pay(self, "lost_load", self.lost_load_cost, lost)
            sheet.book(self, "lost", self.carrier, lost * sheet.hours)
            served = served - lost
        sheet.use(self, "served", self.carrier, served)
        sheet.emit(self, self.emissions, served)
