"""AC networks, radial or meshed."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from mohub.modelling.apparent import limit_apparent
from mohub.modelling.arithmetic import added
from mohub.networks.base import Branch, Checked, Network, Node, Scope
from mohub.networks.power_flow import PowerFlow, power_flow
from mohub.schema import Name, NonNegative, Number, Positive, Problems, key
from mohub.series.spec import Units
from mohub.series.timeline import Array

# Where the slope of a line's loss changes, as shares of its largest likely flow.
_KNOTS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])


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
    """In ohm and siemens, or per unit if the network has a `base_power`."""

    resistance: NonNegative = key(0.0, "In series.")
    reactance: Number = key(0.0, "In series.")
    charging: NonNegative = key(0.0, "The whole susceptance to earth.")

    def problems(self) -> Problems:
        if not (self.resistance or self.reactance):
            yield (), "needs a 'resistance' or a 'reactance' other than zero."


class ElectricityNetwork(Network):
    """Balanced three-phase AC. A part that is cut off from the slack is dead: its hubs and nodes are on their own."""

    nodes: dict[Name, Bus] = key(..., "Name → its keys, or a table.")
    branches: dict[Name, Line] = key(..., "Name → its keys, or a table.")
    base_voltage: Positive = key(None, "Between phases, in kV, for lines in ohm.")
    base_power: Positive = key(None, "In place of it: the base of lines in per unit.")
    min_voltage: NonNegative = key(0.9, "At every node.")
    max_voltage: Positive = key(1.1, "At every node.")

    # If only the wasteful steps were pinned, or only for a round, the waste would move to others.
    lasting_corrections: ClassVar[tuple[str, ...]] = ("wasteful",)

    def problems(self) -> Problems:
        yield from super().problems()
        if (self.base_voltage is None) == (self.base_power is None):
            yield (), "needs either 'base_voltage' or 'base_power'."

    def _lines(self, units: Units) -> tuple[Array, Array]:
        """Impedance and charging, on a base of one unit of the study's power."""
        scale = 1 / self.base_power if self.base_power else units.watts / (1e3 * self.base_voltage) ** 2
        return (self.column("resistance") + 1j * self.column("reactance")) * scale, self.column("charging") / scale

    @property
    def _held(self) -> Array:
        held = self.column("voltage", nodes=True)
        return np.where(np.isnan(held) & (self.column("slack", nodes=True) > 0), 1.0, held)

    @property
    def _band(self) -> tuple[Array, Array]:
        return self.column("min_voltage", self.min_voltage, True), self.column("max_voltage", self.max_voltage, True)

    def _knots(self, units: Units) -> Array:
        """Branch by knot. A line is taken to carry at most its capacity, the passive load, or what drops 30%."""
        impedance = np.abs(self._lines(units)[0])
        likely = np.minimum(self.column("capacity", np.inf), self.column("load", nodes=True).sum() or np.inf)
        return np.minimum(likely, 0.3 / impedance).clip(1e-6)[:, None] * _KNOTS

    def build(self, scope: Scope) -> Any:
        """Branch flow equations in squared voltages, for flows taken at each line's middle (Baran and Wu, 1989)."""
        units, branch, node = scope.model.units, scope.branch, scope.node
        (impedance, charging), held, (low, high) = self._lines(units), self._held, self._band
        r, x = (scope.array(part, branch) for part in (impedance.real, impedance.imag))
        live, free = scope.array(scope.live_branches, branch), np.isnan(held)
        low, high = np.where(free, low + scope.margin, held), np.where(free, high - scope.margin, held)
        squared = scope.variable("voltage_squared", low**2, high**2, node, "1")

        unlimited = np.where(scope.live_branches, np.inf, 0)
        steered = any(str(name).endswith(".reactive_power") for name in scope.model.linopy.variables)
        active = scope.variable("flow", -unlimited, unlimited, branch, "power")
        reactive = scope.variable("reactive_flow", -unlimited, unlimited, branch, f"{units.power[:-1]}var" * steered)
        loss = self._loss(scope, {"flow": active} | ({"reactive_flow": reactive} if steered else {}))
        reactive_loss = scope.correction("reactive_loss", branch) * scope.live_branches

        scope.require("voltage_drop", scope.drop(squared) - active * (2 * r) - reactive * (2 * x) == 0, live)
        if len(self.branches) >= len(self.nodes):
            reach = np.where(np.arange(len(held)) == self.source, 0, np.pi)
            angle = scope.variable("angle", -reach, reach, node)
            scope.require(
                "angle_drop",
                scope.drop(angle) - active * x + reactive * r == scope.array(scope.correction("angle", branch), branch),
                live,
            )
        if (limited := np.isfinite(capacity := self.column("capacity", np.inf))).any():
            rating = scope.array(np.where(limited, capacity * (1 - scope.margin), 0), branch)
            limit_apparent(
                scope.model, scope.owner, "line_rating", active, reactive, rating, scope.array(limited, branch)
            )

        delivered = scope.gathered(active, -1, 1) - scope.gathered(loss, 0.5, 0.5)
        shunts = scope.array((scope.live_branches * charging / 2) @ np.abs(self.incidence).T, node)
        needed = (
            scope.gathered(reactive, 1, -1)
            + scope.array(reactive_loss @ np.abs(self.incidence).T / 2, node)
            - squared * shunts
        )
        given = [
            flow * scope.array(np.arange(len(held)) == list(self.nodes).index(name), node)
            for name, flow in scope.reactive.items()
        ]
        scope.record("reactive_injection", needed, f"{units.power[:-1]}var")
        scope.require(
            "reactive", added([needed, *(-flow for flow in given)]) == 0, scope.array(scope.live_nodes & free, node)
        )
        if (rated := np.isfinite(capacity := self.column("capacity", np.inf, True))).any():
            rating = scope.array(np.where(rated, capacity * (1 - scope.margin), 0), node)
            limit_apparent(
                scope.model, scope.owner, "station_rating", delivered, needed, rating, scope.array(rated, node)
            )
        return delivered

    def _loss(self, scope: Scope, flows: dict[str, Any]) -> Any:
        """Piecewise linear in the flows that a plan can steer. The rest of the loss is a correction."""
        branch, knots = scope.branch, self._knots(scope.model.units)
        resistance, live = self._lines(scope.model.units)[0].real, scope.live_branches
        index = {branch: pd.RangeIndex(len(knots)), "piece": pd.RangeIndex(len(_KNOTS) - 1)}
        lengths = xr.DataArray(np.column_stack([np.diff(knots)[:, :-1], 30 * knots[:, -1]]), index)
        slopes = xr.DataArray((knots[:, :-1] + knots[:, 1:]) * resistance[:, None], index)
        terms = []
        for name, flow in flows.items():
            forward, backward = (
                scope.variable(f"{name}_{side}", 0, lengths, branch, piece=len(_KNOTS) - 1)
                for side in ("forward", "backward")
            )
            scope.require(f"{name}_pieces", (forward - backward).sum("piece") - flow == 0)
            terms.append(((forward + backward) * slopes).sum("piece"))
        modelled, rest = added(terms), scope.correction("loss", branch)
        if (pinned := scope.correction("wasteful", branch) > 0.5).any():
            # Where power is in the way, the pieces can burn more than a line does. A tangent cannot.
            tangent = flows["flow"] * scope.array(2 * scope.correction("flow", branch) * resistance * pinned, branch)
            modelled = modelled * scope.array(1.0 - pinned, branch) + tangent
            rest = np.where(pinned, scope.correction("tangent_loss", branch), rest)
        loss = scope.variable("loss", -np.inf, np.inf, branch)
        scope.require("loss", loss - modelled * scope.array(1.0 * live, branch) == scope.array(rest * live, branch))
        return loss

    def flow(self, injections: Array, working: Array, units: Units) -> PowerFlow:
        """The AC flow for complex injections, by case and node."""
        nodes, branches = self.live(working)
        return power_flow(self.ends, *self._lines(units), branches, injections, self._held, self.source or 0, nodes)

    def check(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        live, (start, end), (low, high) = self.live(working)[0], self.ends, self._band
        flow = self.flow(planned["reactive_injection"] * 1j - planned["delivered"], working, units)
        voltage, (impedance, charging) = np.abs(flow.voltages), self._lines(units)
        loading = np.maximum(np.abs(flow.at_start), np.abs(flow.at_end)) / self.column("capacity").clip(1e-9)
        losses = (flow.at_start + flow.at_end).real
        charged = 0.5j * charging * self.live(working)[1]
        near, far = flow.at_start + charged * voltage[:, start] ** 2, flow.at_end + charged * voltage[:, end] ** 2
        middle = (near - far) / 2
        knots = self._knots(units)
        pieces = sum(
            np.maximum.reduce([(a + b) * np.abs(planned[name]) - a * b for a, b in zip(knots.T[:-1], knots.T[1:])])
            for name in ("flow", "reactive_flow")
            if name in planned
        )
        turn = np.angle(flow.voltages[:, start] * np.conj(flow.voltages[:, end]))
        excess, worst = self.worst(
            lowest_voltage=((low - voltage) * live, True),
            highest_voltage=(voltage - high, True),
            capacity=(loading - 1, False),
            station_capacity=(np.abs(flow.injections) / self.column("capacity", nodes=True).clip(1e-9) - 1, True),
        )
        wasted = -planned["delivered"].sum(axis=1) - losses.sum(axis=1)
        allowed = 0.002 * float(np.abs(planned["delivered"]).max()) + 1e-6
        return Checked(
            {
                "voltage": (float((np.abs(voltage - np.sqrt(planned["voltage_squared"])) * live).max()), 0.001),
                "losses": (float(np.abs(wasted).max()), allowed),
            },
            excess,
            worst,
            {
                "voltage": (voltage, "node", "1"),
                "loading": (loading, "branch", "1"),
                "losses": (losses, "branch", units.power),
            },
            {
                "loss": losses - pieces * impedance.real,
                "flow": middle.real,
                "tangent_loss": losses - 2 * impedance.real * middle.real**2,
                "wasteful": np.outer(wasted > 0.5 * losses.sum(axis=1) + allowed, np.ones(len(start))),
                "reactive_loss": (near + far).imag,
                "angle": turn - middle.real * impedance.imag + middle.imag * impedance.real,
            },
        )
