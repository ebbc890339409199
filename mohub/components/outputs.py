"""The keys and equations of an output: its cost, the reserve above it, and its ramp limits."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from mohub.components.base import Component
from mohub.modelling.arithmetic import is_zero
from mohub.modelling.commitment import Switch
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner
from mohub.modelling.sizes import Rating
from mohub.schema import (
    Amount,
    Duration,
    Factors,
    Limit,
    Section,
    Share,
    Total,
    Value,
    key,
)
from mohub.series.timeline import Array
from mohub.verification.sheet import AuditSheet


class Priced(Section):
    """The keys of an output with a variable cost, emission factors and limits on its energy."""

    cost: Value = key(0.0, "The variable operating cost of the output, in currency per unit of energy.")
    emissions: Factors = key({}, "Emission factors: pollutant → kg for each unit of energy that is put out.")
    total: Total | None = key(None, "Limits on the output's energy over a stretch of time, in the study's energy unit.")

    def price_flow(self, model: HubModel, owner: Owner, name: str, flow: Any, path: str = "") -> None:
        """Book a flow's variable cost and emissions, and limit its total energy.

        For messages, `path` leads from the owner's keys to these. It is dotted, with a final dot.
        """
        model.pay(owner, "operation", self.cost, flow)
        model.emit(owner, self.emissions, flow)
        if self.total:
            key = f"components.{owner.name}.{path}total"
            model.time.limit_sum(owner, f"{name}_total", flow * model.hours, self.total, key=key)

    def audit_priced(self, sheet: AuditSheet, owner: Owner, flow: Array) -> None:
        """Work out a flow's cost and emissions again, and check its total: the counterpart of `price_flow`."""
        sheet.pay(owner, "operation", self.cost, flow)
        sheet.emit(owner, self.emissions, flow)
        sheet.within_total(owner.name, "the total", self.total, flow * sheet.hours)


class Reserve(Section):
    """Upward operating reserve, an ancillary service that is sold before the scenario is known and never called."""

    price: Value = key(..., "The reserve capacity price, in currency for each unit of power that is held for an hour.")
    max: Limit = key(
        np.inf, "The most reserve that can be sold, in the study's power unit; by default only the headroom limits it."
    )
    duration: Duration = key(
        1.0, "How long a storage or a vehicle must be able to deliver the reserve from its state of charge."
    )

    def sell(self, model: HubModel, unit: Component, name: str = "reserve") -> Any:
        """The headroom that is held in each step."""
        held = model.variable(unit, f"{name}_sold", 0, self.max, stage="ahead") * unit.working
        model.record(unit, name, held, "power")
        model.pay(unit, "reserve", -self.price, held)
        return held


class Ramps(Section):
    """The keys of an output's ramp limits, and of its start-up and shut-down limits."""

    ramp_up: Amount = key(
        None,
        "The ramp-up limit: the largest rise of the output per hour, in the study's power unit or as a share of the "
        "maximum.",
    )
    ramp_down: Amount = key(
        None,
        "The ramp-down limit: the largest fall of the output per hour, in the study's power unit or as a share of "
        "the maximum.",
    )
    start_limit: Amount = key(
        None,
        "The start-up ramp limit: the highest output in the step of a start, in the study's power unit or as a share "
        "of the maximum; by default max(minimum, `ramp_up` × step).",
    )
    stop_limit: Amount = key(
        None,
        "The shut-down ramp limit: the highest output in the step before a stop, in the study's power unit or as a "
        "share of the maximum; by default max(minimum, `ramp_down` × step).",
    )

    @property
    def has_ramps(self) -> bool:
        """Whether any ramp, start-up or shut-down limit is given."""
        return any(limit is not None for limit in (self.ramp_up, self.ramp_down, self.start_limit, self.stop_limit))

    def limit_ramps(
        self, name: str, flow: Any, rating: Rating, minimum: Any, switch: Switch | None, initial: Any, key: str
    ) -> None:
        """rise ≤ ramp × step × (on − start) + start limit × start, and likewise for falls and stops.

        `initial` is the output before the horizon, or None to leave the first step free. `key` leads to these keys
        in the study.
        """
        if not self.has_ramps:
            return
        model, owner = rating.model, rating.owner
        if switch is not None and not switch.initially_on:
            initial = 0.0
        keys = [f"{key}.{limit}" for limit in Ramps.model_fields if getattr(self, limit) is not None]
        rise, applies = model.time.change(flow, initial, name=f"{owner.name}.{name}", keys=keys)
        if isinstance(owner.working, xr.DataArray):
            # A forced outage comes and goes at once.
            steady = (owner.working * model.time.earlier(owner.working, 1)) == 1
            applies = steady if applies is None else steady & applies

        for direction, change, rate, limit in (
            ("up", rise, self.ramp_up, self.start_limit),
            ("down", -rise, self.ramp_down, self.stop_limit),
        ):
            step = Share(1.0) if rate is None else _times(rate, model.hours)
            if switch is None:
                if rate is not None:
                    model.require(owner, f"{name}_ramp_{direction}", change - rating.value(step) <= 0, applies)
            elif rate is not None or limit is not None:
                event = switch.start if direction == "up" else switch.stop
                limit = _larger(rating, minimum, step) if limit is None else limit
                allowed = rating.times(step, switch.on) - rating.times(step, switch.start) + rating.times(limit, event)
                model.require(owner, f"{name}_ramp_{direction}", change - allowed <= 0, applies)


def _times(amount: Any, factor: float) -> Any:
    return Share(amount.fraction * factor) if isinstance(amount, Share) else amount * factor


def _larger(rating: Rating, minimum: Any, step: Any) -> Any:
    if is_zero(minimum):
        return step
    if isinstance(minimum, Share) and isinstance(step, Share):
        return Share(max(minimum.fraction, step.fraction))
    return np.maximum(rating.largest(minimum), rating.largest(step))
