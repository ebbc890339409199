"""Ramp limits: how fast an output may change."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from mohub.modelling.arithmetic import is_zero
from mohub.modelling.commitment import Switch
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner
from mohub.modelling.sizes import Rating
from mohub.schema import Amount, Section, Share, key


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
    model: HubModel,
    owner: Owner,
    name: str,
    ramps: Ramps,
    flow: Any,
    rating: Rating,
    minimum: Any,
    switch: Switch | None,
    initial: Any,
    working: Any,
    key: str,
) -> None:
    """rise ≤ ramp × step × (on − start) + start limit × start, and likewise for falls and stops.

    `initial` is the output before the horizon, or None to leave the first step free. `key` leads to the `ramps` in
    the study.
    """
    if not ramps.has_ramps:
        return
    if switch is not None and not switch.initially_on:
        initial = 0.0
    keys = [f"{key}.{limit}" for limit in Ramps.model_fields if getattr(ramps, limit) is not None]
    rise, applies = model.time.change(flow, initial, name=f"{owner.name}.{name}", keys=keys)
    if isinstance(working, xr.DataArray):
        # A forced outage comes and goes at once.
        steady = (working * model.time.earlier(working, 1)) == 1
        applies = steady if applies is None else steady & applies

    for direction, change, rate, limit in (
        ("up", rise, ramps.ramp_up, ramps.start_limit),
        ("down", -rise, ramps.ramp_down, ramps.stop_limit),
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
