"""The exact AC equations in squared voltages and the power sent into each line (Farivar and Low, 2013)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from decomposition import Angle, Cone, Disc
from mohub.modelling.arithmetic import added
from mohub.modelling.curve_rules import CurveRule
from mohub.networks.base import Scope
from mohub.networks.shutdown import Shutdown
from mohub.series.timeline import Array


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
    """Returns what the network delivers at each node."""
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
