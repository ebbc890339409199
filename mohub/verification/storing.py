"""Audits of what storages and vehicles share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mohub.verification.calendar import Array
from mohub.verification.sheet import AuditSheet, share_of


@dataclass(frozen=True)
class Ported:
    """One battery's flows, the most that each could be in a whole step, and what they do to the level."""

    charge: Array
    discharge: Array
    most: tuple[Any, Any]
    keep: Any
    gain: Any
    inflow: Array


def audit_ports(
    sheet: AuditSheet,
    store: Any,
    prefix: str,
    capacity: Any,
    open_share: Any,
    added_power: Any = None,
    one_way: Any = True,
) -> Ported:
    """`open_share` is what is on offer of one battery's maxima, and `added_power` what was built on top of them."""
    charge, discharge = sheet.get(store, f"{prefix}charge"), sheet.get(store, f"{prefix}discharge")
    sheet.at_most(store.name, "one direction at a time", np.minimum(charge, discharge), 0, one_way)
    maxima = []
    for flow, port, side in ((charge, store.charge, "charge"), (discharge, store.discharge, "discharge")):
        most = sheet.amount(port.max, capacity) if port.max is not None else np.inf if added_power is None else 0
        maxima.append(most if added_power is None else most + added_power)
        sheet.at_most(store.name, f"the maximum {side}", flow, share_of(maxima[-1], open_share))
        sheet.at_most(store.name, f"the minimum {side}", sheet.amount(port.min, capacity), flow, flow > 1e-4)
    keep, gain = retention_of(sheet, store)
    inflow = charge * sheet.data(store.charge.efficiency) - discharge / sheet.data(store.discharge.efficiency)
    return Ported(charge, discharge, (maxima[0], maxima[1]), keep, gain, inflow)


def retention_of(sheet: AuditSheet, store: Any) -> tuple[Any, Any]:
    """The share of a level that a step keeps, and the hours' worth of an inflow that is left at its end."""
    hourly = 1 - np.asarray(sheet.data(store.standing_loss))
    keep = hourly**sheet.hours
    return keep, np.where(hourly < 1, (keep - 1) / np.log(np.where(hourly < 1, hourly, 0.5)), sheet.hours)


def audit_exchange(sheet: AuditSheet, store: Any, charge: Any, discharge: Any, keeps_energy: bool) -> None:
    """A store's flows in the balances and the accounts."""
    source, kept = store.charge.source or store.carrier, "use" if keeps_energy else "neither"
    sheet.use(store, "charge", source, charge, kept if source == store.carrier else "use")
    sheet.supply(store, "discharge", store.carrier, discharge, kept if source == store.carrier else "other_source")
    sheet.pay(store, "cycling", store.cycling_cost, charge + discharge)
    sheet.active[store.name] = charge + discharge
