"""Limits on a sum over stretches of time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.modelling.hub_model import HubModel, Owner
from mohub.schema import Duration, NonNegative, Problems, Section, key
from mohub.series.timeline import Array


class Total(Section):
    """Limits on a sum; a bare number is `max`. A stretch that the horizon cuts short gets its share of them."""

    min: NonNegative = key(None, "The least in each stretch.")
    max: NonNegative = key(None, "The most in each stretch.")
    per: Duration = key(None, "The length of a stretch, counted from the start; by default the horizon.")

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"max": data} if isinstance(data, int | float) else data

    def problems(self) -> Problems:
        if None not in (self.min, self.max) and self.min > self.max:
            yield "min", f"is {self.min:g}, above 'max' ({self.max:g})."
        if self.per == 0:
            yield "per", "must be longer than zero."


def block_sums(model: HubModel, amounts: Any, hours: float | None, past: Array | None) -> tuple[Any, xr.DataArray]:
    """The sum over each stretch that the model touches, past steps included, and the hours that it spans so far."""
    timeline = model.timeline
    positions = np.arange(timeline.steps) if model.periodic else timeline.positions
    blocks = timeline.blocks(hours)[: positions[-1] + 1]
    first = blocks[positions[0]]
    labels, local = np.unique(blocks[positions], return_inverse=True)
    sums = amounts.groupby(timeline.along(local).rename("block")).sum()
    index = {"block": pd.RangeIndex(len(labels), name="block")}
    if past is not None:
        done = past[blocks[: len(past)] == first].sum()
        sums = sums + xr.DataArray(done * (labels == first), index)
    return sums, xr.DataArray(np.bincount(blocks)[labels] * model.hours, index)


def limit_total(model: HubModel, owner: Owner, name: str, total: Total | None, rate: Any, per_step: float) -> None:
    """Keep the sum of `rate` times `per_step` within a total. The results must hold `rate` under this `name`."""
    if total is None:
        return
    timeline = model.timeline
    per = total.per or timeline.horizon.steps * model.hours
    if timeline.sequence is not None and per > timeline.steps * model.hours:
        _limit_across_periods(model, owner, name, total, (rate * per_step).sum("time"), per)
        return
    past = model.past(owner, name)
    sums, spanned = block_sums(model, rate * per_step, total.per, None if past is None else past * per_step)
    sums = model.leeway(owner, f"{name}_total", sums, 0.5)
    if total.min is not None:
        model.require(owner, f"{name}_total_min", sums >= total.min * spanned / per)
    if total.max is not None:
        model.require(owner, f"{name}_total_max", sums <= total.max * spanned / per)


def _limit_across_periods(model: HubModel, owner: Owner, name: str, total: Total, sums: Any, per: float) -> None:
    """Each period gets a budget, decided with the design, and the budgets share the total."""
    timeline, sequence = model.timeline, model.timeline.sequence
    assert sequence is not None
    slots = len(timeline.positions)
    blocks = timeline.blocks(per)[:: timeline.steps][: len(sequence)]
    counts = np.zeros((blocks[-1] + 1, slots))
    np.add.at(counts, (blocks, sequence), 1)
    uses = xr.DataArray(counts, {"block": pd.RangeIndex(len(counts)), "slot": pd.RangeIndex(slots)})
    share = uses.sum("slot") * timeline.steps * model.hours / per
    for side, sign, limit in (("min", -1, total.min), ("max", 1, total.max)):
        if limit is not None:
            budget = model.variable(owner, f"{name}_budget_{side}", stage="design", over={"slot": slots})
            model.require(owner, f"{name}_within_budget_{side}", sign * (sums - model.for_period(budget)) <= 0)
            model.require(owner, f"{name}_total_{side}", sign * (budget * uses).sum("slot") <= sign * limit * share)
