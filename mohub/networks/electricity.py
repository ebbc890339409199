"""AC networks, radial or meshed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from decomposition import Angle, Cone, Disc
from mohub.modelling.arithmetic import added
from mohub.modelling.records import CurveRule
from mohub.networks.base import Branch, Checked, Network, Node, Scope
from mohub.networks.flows import COLLAPSED, PowerFlow, power_flow
from mohub.networks.shutdown import Shutdown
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
        grid = self.grid(units)
        size = float(np.abs(injections).max() + grid.charging.sum()) or 1.0
        impedance = np.where(grid.is_coupler, grid.coupler_shares * 1e-7 / size, grid.impedance)
        impedance = impedance * np.maximum(1e-9 / size / np.abs(impedance), 1)
        count = max(4_000_000 // len(self.nodes) ** 2, 1)
        chunks = [slice(first, first + count) for first in range(0, len(injections), count)]
        parts = [power_flow(self, impedance, grid.charging, grid.held, injections[at], working[at]) for at in chunks]
        return PowerFlow(*map(np.concatenate, zip(*parts)))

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
            "voltage": ((np.abs(voltage - np.sqrt(planned["voltage_squared"].clip(0))) * live).max(), 1e-4),
            "losses": (np.abs(delivered + flow.injections.real).max(), 1e-4 * size + 1e-6),
            "flow": (np.abs((flow.at_start - flow.at_end).real / 2 - planned["flow"]).max(), 1e-3 * size + 1e-6),
        }
        values = {
            "voltage": (voltage, "node", "1"),
            "loading": (loading, "branch", "1"),
            "losses": (losses, "branch", units.power),
        }
        return Checked({name: (float(error), most) for name, (error, most) in errors.items()}, excess, worst, values)


@dataclass(frozen=True)
class AcGrid:
    """A network's numbers per unit, on a base of one unit of the study's power.

    Attributes:
        impedance, charging: Of each branch.
        is_coupler: Whether its drop and its loss are too small to count.
        held: Each node's voltage if that is controlled, and else NaN.
        low, high: The limits of the other voltages.
    """

    impedance: Array
    charging: Array
    is_coupler: Array
    held: Array
    low: Array
    high: Array

    @property
    def band(self) -> tuple[Array, Array]:
        free = np.isnan(self.held)
        return np.where(free, self.low, self.held), np.where(free, self.high, self.held)

    @property
    def coupler_shares(self) -> Array:
        """The impedances by which couplers share out the flow in a loop of their own, from 0.01 to 1."""
        own = np.where(self.impedance == 0, 1e-200, self.impedance)
        largest = np.abs(own[self.is_coupler]).max(initial=1e-200)
        return own / np.abs(own) * (np.abs(own) / largest).clip(0.01, 1)


def add_branch_flow(scope: Scope, grid: AcGrid) -> Any:
    """The exact AC equations in squared voltages and the power sent into each line (Farivar and Low, 2013)."""
    network, branch, node, units = scope.network, scope.branch, scope.node, scope.model.units
    (low, high), (start, end), is_line = grid.band, network.ends, ~grid.is_coupler
    size, capacity = np.where(is_line, np.abs(grid.impedance), 1), network.column("capacity", np.inf)
    r, x = (scope.array(part * is_line, branch) for part in (grid.impedance.real, grid.impedance.imag))
    shutdown = Shutdown(scope, bool(grid.charging.any() or low.max() > high.min()))
    squared = shutdown.level("voltage_squared", low**2, high**2, "1")
    sending, receiving = scope.at_start(squared), scope.at_end(squared)

    # No line passes more than it would against the reversed voltage of its far end.
    shorted = high[start] * (high[start] + high[end]) / size
    most = np.minimum(np.where(is_line, shorted, np.inf), capacity + grid.charging / 2 * high[start] ** 2)
    active, reactive = (scope.variable(name, -scope.limit(most), scope.limit(most), branch) for name in ("p", "q"))
    if shutdown.on is not None and is_line.any():
        for name, flow in (("p", active), ("p_back", -active), ("q", reactive), ("q_back", -reactive)):
            shutdown.stop(name, flow, np.minimum(most, 2 * shorted[is_line].sum()))

    # The apparent power that a line absorbs, |z| (p² + q²) / v, has a part for each of the two flows.
    most_absorbed = np.where(is_line, np.minimum(size * (most / low[start]) ** 2, 2 * shorted), 0)
    parts = [scope.variable(name, 0, scope.limit(most_absorbed), branch) for name in ("p_absorbed", "q_absorbed")]
    forms = [(part, flow, sending) for part, flow in zip(parts, (active, reactive))]
    scope.model.curves.append(CurveRule(Cone, forms, branch, is_line, size))
    absorbed, sizes = added(parts), scope.array(size, branch)
    loss, reactive_loss = absorbed * (r / sizes), absorbed * (x / sizes)
    along, across = active * r + reactive * x, active * x - reactive * r
    drop = along * 2 - absorbed * (sizes * scope.array(1.0 * is_line, branch))
    scope.require("voltage_drop", sending - receiving - drop == 0, scope.array(scope.live_branches, branch))
    _close_loops(scope, grid, active, reactive, across, sending - along)

    reactive_unit = f"{units.power[:-1]}var"
    scope.record("flow", active - loss / 2, "power")
    scope.record("reactive_flow", reactive - reactive_loss / 2, reactive_unit)
    if (rated := np.isfinite(capacity)).any():
        half = scope.array(grid.charging / 2, branch)
        at_ends = [(active, reactive - sending * half), (active - loss, reactive - reactive_loss + receiving * half)]
        scope.model.curves.append(CurveRule(Disc, at_ends, branch, rated, capacity))

    delivered = scope.gathered(active, -1, 1) - scope.gathered(loss, 0, 1)
    shunts = scope.array((scope.live_branches * grid.charging / 2) @ np.abs(network.incidence).T, node)
    needed = scope.gathered(reactive, 1, -1) + scope.gathered(reactive_loss, 0, 1) - squared * shunts
    scope.record("reactive_injection", needed, reactive_unit)
    names = np.array(list(network.nodes))
    given = [flow * scope.array(1.0 * (names == name), node) for name, flow in scope.reactive.items()]
    balance = scope.model.with_slack(
        scope.owner, "reactive", added([-needed, *given]), scope.model.hours, nodes=list(network.nodes)
    )
    scope.require("reactive", balance == 0, scope.array(scope.live_nodes & np.isnan(grid.held), node))
    _rate_stations(scope, delivered, needed)
    return delivered


def _close_loops(scope: Scope, grid: AcGrid, active: Any, reactive: Any, across: Any, along: Any) -> None:
    """Round each loop the angles sum to zero, and so do the drops round a loop of couplers."""
    network, branch, node = scope.network, scope.branch, scope.node
    loops, live = network.loops(), scope.live_branches
    if (turning := loops & ~grid.is_coupler).any():
        reach = np.where(np.arange(len(network.nodes)) == network.source, 0, np.pi)
        angle = scope.variable("angle", -reach, reach, node)
        turn = scope.variable("turn", -np.pi / 2 * turning, np.pi / 2 * turning, branch)
        scope.require("angle_drop", scope.drop(angle) - turn == 0, scope.array(live & loops, branch))
        scope.model.curves.append(CurveRule(Angle, [(turn, across, along)], branch, turning, np.ones(len(loops))))
    if (coupled := network.loops(grid.is_coupler)).any():
        r, x = (scope.array(part, branch) for part in (grid.coupler_shares.real, grid.coupler_shares.imag))
        for name, drop in (("along", active * r + reactive * x), ("across", active * x - reactive * r)):
            potential = scope.variable(f"coupled_{name}", -np.inf, np.inf, node)
            scope.require(f"coupled_{name}", scope.drop(potential) - drop == 0, scope.array(live & coupled, branch))


def _rate_stations(scope: Scope, delivered: Any, needed: Any) -> None:
    capacity = scope.network.column("capacity", np.inf, nodes=True)
    if not (rated := np.isfinite(capacity)).any():
        return
    most, powers = np.where(rated, capacity, 0), []
    for name, power in (("station_p", delivered), ("station_q", needed)):
        powers.append(scope.variable(name, -most, most, scope.node))
        scope.require(name, power - powers[-1] == 0, scope.array(rated, scope.node))
    scope.model.curves.append(CurveRule(Disc, [powers], scope.node, rated, capacity))
