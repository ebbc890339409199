"""Operating reserve: capacity that is held back for pay."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner
from mohub.modelling.time.expressions import own_dims
from mohub.schema import Duration, Limit, Section, Value, key


class Reserve(Section):
    """Upward operating reserve, an ancillary service that is sold before the scenario is known and never called."""

    price: Value = key(..., "The reserve capacity price, in currency for each unit of power that is held for an hour.")
    max: Limit = key(
        np.inf, "The most reserve that can be sold, in the study's power unit; by default only the headroom limits it."
    )
    duration: Duration = key(
        1.0, "How long a storage or a vehicle must be able to deliver the reserve from its state of charge."
    )


def add_reserve(model: HubModel, owner: Owner, name: str, reserve: Reserve, working: Any) -> Any:
    """The headroom that is held in each step."""
    held = model.variable(owner, f"{name}_sold", 0, reserve.max, stage="ahead") * working
    model.record(owner, name, held, "power")
    model.pay(owner, "reserve", -reserve.price, held)
    return held


def vehicle_headroom(model: HubModel, fleet: Any, prefix: str, most: Any, discharge: Any, above_floor: Any) -> Any:
    """Each vehicle's part of a fleet's reserve: part + discharge ≤ `most`, backed by its level for the duration.

    `most` is zero unless the vehicle is there throughout the step. The parts may differ between scenarios.
    """
    part = model.variable(fleet, f"{prefix}reserve_part", 0, most, over=own_dims(discharge))
    model.require(fleet, f"{prefix}reserve_headroom", part + discharge <= discharge.upper)
    backing = part * (fleet.reserve.duration / fleet.discharge.efficiency)
    model.require(fleet, f"{prefix}reserve_energy", backing - above_floor <= 0)
    return part
