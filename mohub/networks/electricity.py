"""AC networks, radial or meshed."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.networks.base import Branch, Checked, Network, Node, Scope
from mohub.networks.branch_flow import AcGrid, add_branch_flow
from mohub.networks.power_flow import COLLAPSED, PowerFlow, power_flow
from mohub.schema import Name, NonNegative, Number, Positive, Problems, key
from mohub.series.spec import Units
from mohub.series.timeline import Array

# A branch is a coupler if a watt drops no more than this share of the voltage: a micro-ohm at 10 kV.
_COUPLER = 1e-14


class Bus(Node):
    """A bus of an electricity network. Voltages are per unit."""

    reactive_load: Number = key(0.0, "The reactive power of the passive `load`; in kvar if the study is in kW.")
    slack: bool = key(
        False,
        "Make this the slack (reference) bus, the substation: it holds its voltage, and angles are measured from it.",
    )
    voltage: Positive = key(
        None,
        "A voltage set point, per unit, which the bus holds with whatever reactive power that takes (a PV bus). At "
        "the slack bus it is 1 by default.",
    )
    capacity: NonNegative = key(
        None,
        "The most apparent power that a slack or voltage-controlled bus puts into the network; in kVA if the study "
        "is in kW.",
    )
    min_voltage: NonNegative = key(None, "The lower voltage limit at this bus, per unit; by default the network's.")
    max_voltage: Positive = key(None, "The upper voltage limit at this bus, per unit; by default the network's.")

    def problems(self) -> Problems:
        if self.reactive_load and not self.load:
            yield "reactive_load", "needs a 'load' above zero, with which it is shed."


class Line(Branch):
    """A line or cable (π model), in ohm and siemens, or per unit if the network has a `base_power`.

    With no impedance it is a closed switch.
    """

    resistance: NonNegative = key(0.0, "The line's series resistance, in ohm or per unit.")
    reactance: Number = key(0.0, "The line's series reactance, in ohm or per unit.")
    charging: NonNegative = key(0.0, "The line's total shunt (charging) susceptance, in siemens or per unit.")


class ElectricityNetwork(Network):
    """A radial or meshed electricity network with balanced three-phase AC power flow.

    A part that is cut off from the slack bus is dead: its hubs and nodes are on their own.
    """

    nodes: dict[Name, Bus] = key(
        ..., "The network's buses: name → its keys. It may also be a table, as `{file: PATH}`."
    )
    branches: dict[Name, Line] = key(
        ..., "The network's lines: name → its keys. It may also be a table, as `{file: PATH}`."
    )
    base_voltage: Positive = key(None, "The nominal line-to-line voltage, in kV, for impedances in ohm.")
    base_power: Positive = key(
        None, "In place of `base_voltage`: the base power of impedances in per unit, in the study's power unit."
    )
    min_voltage: NonNegative = key(0.9, "The lower voltage limit at every bus, per unit.")
    max_voltage: Positive = key(1.1, "The upper voltage limit at every bus, per unit.")

    def problems(self) -> Problems:
        yield from super().problems()
        if (self.base_voltage is None) == (self.base_power is None):
            yield (), "needs either 'base_voltage' or 'base_power'."

    def grid(self, units: Units) -> AcGrid:
        scale = 1 / self.base_power if self.base_power else units.watts / (1e3 * self.base_voltage) ** 2
        impedance = (self.column("resistance") + 1j * self.column("reactance")) * scale
        held = self.column("voltage", nodes=True)
        return AcGrid(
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
