"""What storages and vehicles share: charging, discharging and the state of charge between them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from mohub.components.equipment import Equipment
from mohub.errors import Key
from mohub.modelling.arithmetic import exceeds, is_zero, retention, scaled_limit, times, written
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import ShareRole
from mohub.modelling.sizes import Rating
from mohub.schema import Amount, Carrier, Efficiency, NonNegativeValue, Problems, Quantity, Section, Share, key

# In an elastic model a level is missed last, so that it gets the blame only if no balance can take it.
LEVEL_SLACK_WEIGHT = 20


class Port(Section):
    """Charging or discharging, measured on the hub's side. A percentage is of the capacity per hour (C-rate)."""

    min: Amount = key(
        0.0,
        "The minimum power while it flows in this direction, in the study's power unit or as a share of the capacity "
        "per hour.",
    )
    max: Amount = key(
        None,
        "The maximum power in this direction, in the study's power unit or as a share of the capacity per hour "
        "(C-rate). By default only the capacity limits it.",
    )
    efficiency: Efficiency = key(
        1.0, "The one-way efficiency in this direction. The round-trip efficiency is the product of both."
    )

    def problems(self) -> Problems:
        if self.max is not None and exceeds(self.min, self.max):
            yield "min", f"is {written(self.min)}, above 'max' ({written(self.max)})."


class ChargePort(Port):
    """Charging, with the same keys as `discharge`. It may draw another carrier than the storage delivers."""

    source: Carrier | None = key(
        None, "The carrier that charging draws, if that is not the storage's own, as with power-to-gas.", alias="from"
    )


class Store(Equipment):
    """The keys and equations of charging and discharging, which storages and vehicles share."""

    carrier: Carrier = key(..., "The energy carrier that is stored and delivered.")
    charge: ChargePort = key(
        ChargePort.model_construct(), "The limits and the efficiency of charging, the flow that is drawn from the hub."
    )
    discharge: Port = key(
        Port.model_construct(),
        "The limits and the efficiency of discharging, the flow that is delivered to the hub. It never flows in one "
        "step with `charge`.",
    )
    standing_loss: Annotated[Any, Quantity(0, 1, below_high=True)] = key(
        0.0, "The self-discharge (standing loss): the fraction of the state of charge that is lost in an idle hour."
    )
    cycling_cost: NonNegativeValue = key(
        0.0, "The degradation (cycling) cost, in currency per unit of energy, paid on both charging and discharging."
    )

    @property
    def has_minimum(self) -> bool:
        """Whether charging or discharging has a minimum power, which needs binary variables."""
        return not (is_zero(self.charge.min) and is_zero(self.discharge.min))

    @property
    def source(self) -> str:
        """The carrier that charging draws."""
        return self.charge.source or self.carrier

    def connected_carriers(self) -> list[str]:
        return list(dict.fromkeys([*super().connected_carriers(), self.source]))

    def warnings(self) -> Iterator[str]:
        round_trip = float(np.max(self.charge.efficiency * self.discharge.efficiency))
        if round_trip > 1 + 1e-9 and self.source == self.carrier:
            yield f"returns more {self.carrier} than it takes: its round trip is {round_trip:.3g}."

    def decided_ahead(self, ahead: Collection[str]) -> Iterator[tuple[str, str, Key]]:
        if getattr(self, "reserve", None):
            yield "reserve", "hold in reserve", ("reserve", "price")

    def exchange(self, model: HubModel, charge: Any, discharge: Any, most: tuple[Any, Any], keeps_energy: bool) -> None:
        """Enter both flows, with the `most` that each can be, into the balances and the accounts.

        For `renewable_share` they are a conversion across carriers. Otherwise their difference is use if the storage
        keeps energy for good, as vehicles do that take it out of the hub. The losses of one that only shifts energy
        are not, or wasting power would raise the share.
        """
        kept: ShareRole = "use" if keeps_energy else "neither"
        roles: tuple[ShareRole, ShareRole] = (kept, kept) if self.source == self.carrier else ("use", "other_source")
        model.use(self, "charge", self.source, charge, most[0], "storage", roles[0])
        model.supply(self, "discharge", self.carrier, discharge, most[1], "storage", roles[1])
        model.pay(self, "cycling", self.cycling_cost, charge + discharge)

    def add_ports(
        self, prefix: str, capacity: Rating, offered: Any, count: Any = 1, power: Rating | None = None, over: Any = None
    ) -> list[Any]:
        """Charge and discharge of `count` stores that act as one. `power` is sized on top of both maxima.

        `offered` is the share of the maxima that is on offer, and `over` has any further dimensions.
        """
        model = capacity.model
        gain = retention(self.standing_loss, model.hours)[1]
        whole_store = capacity.largest() / gain
        fills = {"charge": whole_store / self.charge.efficiency, "discharge": whole_store * self.discharge.efficiency}
        flows: list[Any] = []
        modes: list[Any] = []
        for side, port in (("charge", self.charge), ("discharge", self.discharge)):
            rating, amount = capacity, np.inf if port.max is None else port.max
            if power is not None:
                rating, amount = replace(power, existing=power.existing + (port.max or 0.0)), Share(1.0)
            most = np.minimum(scaled_limit(rating.largest(amount), offered), fills[side]) * count
            flow = model.variable(self, f"{prefix}{side}_flow", 0, most, over=over)
            if rating.added is not None and isinstance(amount, Share):
                model.require(self, f"{prefix}{side}_rate", flow - rating.value(amount) * offered <= 0)
            if modes and not self.has_minimum:
                # Without a minimum, idling fits either mode, so one binary serves both.
                model.require(self, f"{prefix}{side}_max", flow + modes[0] * most <= most)
            elif self.has_minimum or "storage_mode" in model.decide_ahead:
                stage = model.stage_of("storage_mode")
                mode = model.variable(self, f"{prefix}{side}_mode", 0, 1, stage=stage, integer=True, over=over)
                model.require(self, f"{prefix}{side}_max", flow - mode * most <= 0)
                if not is_zero(port.min):
                    least = times(capacity.times(port.min, mode), self.working)
                    model.require(self, f"{prefix}{side}_min", flow - least >= 0)
                modes.append(mode)
            flows.append(flow)
        if self.has_minimum:
            model.require(self, f"{prefix}one_direction", modes[0] + modes[1] <= 1)
        if modes:
            model.modes.append(modes)
        else:
            model.exclusive.append((flows[0], flows[1]))
        model.activity[self.name] += flows
        return flows

    def level_after(self, model: HubModel, before: Any, charge: Any, discharge: Any, drain: Any = 0.0) -> Any:
        """State of charge: level = keep × before + gain × (charge × efficiency − discharge / efficiency − drain).

        `keep` is the share that survives one step's standing loss, and `gain` the step's length net of that loss.
        """
        keep, gain = retention(self.standing_loss, model.hours)
        inflow = charge * (gain * self.charge.efficiency) - discharge * (gain / self.discharge.efficiency)
        level = times(before, keep) + inflow
        return level if is_zero(drain) else level - gain * drain
