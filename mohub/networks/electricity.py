"""AC networks, radial or meshed."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.networks.base import Branch, Checked, Network, Node
from mohub.networks.branch_flow import Grid, add_branch_flow
from mohub.networks.power_flow import COLLAPSED, PowerFlow, power_flow
from mohub.networks.scope import Scope
from mohub.schema import Name, NonNegative, Number, Positive, Problems, key
from mohub.series.spec import Units
from mohub.series.timeline import Array

# A branch is a coupler if a watt drops no more than this share of the voltage: a micro-ohm at 10 kV.
_COUPLER = 1e-14


class Bus(Node):
    """Voltages are per unit."""

    reactive_load: Number = key(0.0, "The reactive part of `load`.")
    slack: bool = key(False, "The substation: it holds its voltage, and the angles are measured from it.")
    voltage: Positive = key(None, "Hold the voltage here, with whatever reactive power that takes. 1 at the slack.")
    capacity: NonNegative = key(None, "The most apparent power that such a node puts into the network.")
    min_voltage: NonNegative = key(None, "By default the network's.")
    max_voltage: Positive = key(None, "By default the network's.")

    def problems(self) -> Problems:
        if self.reactive_load and not self.load:
            yield "reactive_load", "needs a 'load' above zero, with which it is shed."


class Line(Branch):
    """In ohm and siemens, or per unit if the network has a `base_power`. With no impedance it is a closed switch."""

    resistance: NonNegative = key(0.0, "In series.")
    reactance: Number = key(0.0, "In series.")
    charging: NonNegative = key(0.0, "The whole susceptance to earth.")


class ElectricityNetwork(Network):
    """Balanced three-phase AC. A part that is cut off from the slack is dead: its hubs and nodes are on their own."""

    nodes: dict[Name, Bus] = key(..., "Name → its keys, or a table.")
    branches: dict[Name, Line] = key(..., "Name → its keys, or a table.")
    base_voltage: Positive = key(None, "Between phases, in kV, for lines in ohm.")
    base_power: Positive = key(None, "In place of it: the base of lines in per unit.")
    min_voltage: NonNegative = key(0.9, "At every node.")
    max_voltage: Positive = key(1.1, "At every node.")

    def problems(self) -> Problems:
        yield from super().problems()
        if (self.base_voltage is None) == (self.base_power is None):
            yield (), "needs either 'base_voltage' or 'base_power'."

    def grid(self, units: Units) -> Grid:
        scale = 1 / self.base_power if self.base_power else units.watts / (1e3 * self.base_voltage) ** 2
        impedance = (self.column("resistance") + 1j * self.column("reactance")) * scale
        held = self.column("voltage", nodes=True)
        return Grid(
            impedance,
            self.column("charging") / scale,
            np.abs(impedance) <= _COUPLER * units.watts,
            np.where(np.isnan(held) & (self.column("slack", nodes=True) > 0), 1.0, held),
            self.column("min_voltage", self.min_voltage, True).clip(COLLAPSED),
            self.column("max_voltage", self.max_voltage, True),
        )

    def build(self, scope: Scope) -> Any:
        return add_branch_flow(scope, self.grid(scope.model.units))

    def flow(self, injections: Array, working: Array, units: Units) -> PowerFlow:
        """The AC flow for complex injections, by case and node.

        Admittances are capped where the drop would be lost in rounding, which adds 1e-7 of the power at the most.
        """
        (nodes, branches), grid = self.live(working), self.grid(units)
        size = float(np.abs(injections).max() + grid.charging.sum()) or 1.0
        impedance = np.where(grid.is_coupler, grid.coupler_shares * 1e-7 / size, grid.impedance)
        impedance = impedance * np.maximum(1e-9 / size / np.abs(impedance), 1)
        return power_flow(self.ends, impedance, grid.charging, branches, injections, grid.held, self.source or 0, nodes)

    def check(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        (on, working), grid = self.in_operation(planned, working), self.grid(units)
        live, delivered = self.live(working)[0] & on, planned["delivered"]
        flow = self.flow(planned["reactive_injection"] * 1j - delivered, working, units)
        voltage, losses = np.abs(flow.voltages) * on, (flow.at_start + flow.at_end).real
        loading = np.maximum(np.abs(flow.at_start), np.abs(flow.at_end)) / self.column("capacity").clip(1e-9)
        steered = live & np.isnan(grid.held)
        excess, worst = self.worst(
            lowest_voltage=((grid.low - voltage) * steered, True),
            highest_voltage=((voltage - grid.high) * steered, True),
            capacity=(loading - 1, False),
            station_capacity=(np.abs(flow.injections) / self.column("capacity", nodes=True).clip(1e-9) - 1, True),
        )
        size = float(np.abs(flow.injections).max())
        errors = {
            "voltage": (np.abs(voltage - np.sqrt(planned["voltage_squared"].clip(0))) * live, 1e-4),
            "losses": (np.abs(delivered + flow.injections.real), 1e-4 * size + 1e-6),
            "flow": (np.abs((flow.at_start - flow.at_end).real / 2 - planned["flow"]), 1e-3 * size + 1e-6),
        }
        return Checked(
            {name: (float(error.max()), allowed) for name, (error, allowed) in errors.items()},
            excess,
            worst,
            {
                "voltage": (voltage, "node", "1"),
                "loading": (loading, "branch", "1"),
                "losses": (losses, "branch", units.power),
            },
        )
