"""Gas networks with Weymouth flow."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from mohub.networks.base import Branch, Checked, Network, Node, Scope
from mohub.networks.pipe_flow import pipe_flow
from mohub.schema import Fraction, Name, NonNegative, Positive, Problems, key
from mohub.series.spec import Units
from mohub.series.timeline import Array
from mohub.verification.sheet import AuditSheet


class GasNode(Node):
    """Pressures are in bar. Give equal limits to hold one."""

    min_pressure: NonNegative = key(None, "By default the network's.")
    max_pressure: Positive = key(None, "By default the network's.")


class GasPipe(Branch):
    """flow × |flow| = `weymouth` × (p_from² − p_to²)."""

    weymouth: Positive = key(..., "In (power unit / bar)².")
    compressor: bool = key(False, "It can raise the pressure, and carries gas only from `from` to `to`.")
    max_ratio: Positive = key(None, "Of a compressor's outlet pressure to its inlet pressure.")
    fuel_use: Fraction = key(0.0, "The share of its flow that a compressor burns, at its inlet.")

    def problems(self) -> Problems:
        if not self.compressor and (self.max_ratio or self.fuel_use):
            yield (), "has 'max_ratio' or 'fuel_use', which need 'compressor: true'."


class GasNetwork(Network):
    """Steady flow, with no line pack. A part that an outage cuts off goes on by itself."""

    nodes: dict[Name, GasNode] = key(..., "Name → its keys, a list of names, or a table.")
    branches: dict[Name, GasPipe] = key(..., "Name → its keys, or a table.")
    min_pressure: NonNegative = key(0.0, "At every node.")
    max_pressure: Positive = key(100.0, "At every node.")

    is_scheduled: ClassVar[bool] = False

    def problems(self) -> Problems:
        yield from super().problems()
        for name, low, high in zip(self.nodes, *self._band):
            if low > high:
                yield ("nodes", name), f"has a least pressure of {low:g}, above its highest ({high:g})."

    @property
    def _band(self) -> tuple[Array, Array]:
        return self.column("min_pressure", self.min_pressure, True), self.column(
            "max_pressure", self.max_pressure, True
        )

    def build(self, scope: Scope) -> Any:
        """Weymouth's curve is replaced by its tangent at the last flows; at first, by a line that loses little
        pressure.
        """
        branch, (low, high), constant = scope.branch, self._band, self.column("weymouth")
        margin, compressor = np.minimum(scope.margin * high, (high - low) / 2), self.column("compressor") > 0
        squared = scope.variable(
            "pressure_squared", (low + margin * (low > 0)) ** 2, (high - margin) ** 2, scope.node, "bar2"
        )
        most = scope.limit(self.column("capacity", np.inf))
        flow = scope.variable("flow", np.where(compressor, 0, -most), most, branch, "power")
        boost = scope.variable("boost", 0, compressor * high.max() ** 2, branch, "bar2")
        last = scope.correction("flow", branch)
        slope = np.maximum(2 * np.abs(last), 1e-3 * np.sqrt(constant) * high.max())
        tangent = flow * scope.array(slope / constant, branch) + scope.array(
            (last * np.abs(last) - slope * last) / constant, branch
        )
        live = scope.array(scope.live_branches, branch)
        scope.require("weymouth", scope.drop(squared) + boost - tangent == 0, live)
        if (capped := np.isfinite(ratio := self.column("max_ratio", np.inf))).any():
            inlet = (squared * (scope.incidence > 0)).sum(scope.node)
            scope.require(
                "ratio",
                boost - inlet * scope.array(np.where(capped, ratio**2 - 1, 0), branch) <= 0,
                scope.array(capped, branch),
            )

        above, below = (scope.variable(name, 0, np.inf, branch) for name in ("above", "below"))
        scope.require("drift", flow - above + below == scope.array(last, branch))
        scope.model.book(scope.owner, "drift", "flow", (above + below + boost / high.max() ** 2).sum(branch))
        return scope.gathered(flow, -1, 1) - scope.gathered(flow * scope.array(self.column("fuel_use"), branch), 1, 0)

    def has_flow_choices(self, stations: int) -> bool:
        return stations > 1 or len(self.branches) >= len(self.nodes) or bool(self.column("compressor").any())

    def audit_plan(self, sheet: AuditSheet, carrier: str, stored: Callable[[str], Array], working: Array) -> None:
        flow, squared, (low, high) = stored("flow"), stored("pressure_squared"), self._band
        sheet.at_most(
            carrier, "the capacity of a pipe", np.abs(flow), np.where(working, self.column("capacity", np.inf), 0)
        )
        arriving = -flow @ self.incidence.T - (flow * self.column("fuel_use")) @ (self.incidence > 0).T
        sheet.equal(carrier, "the balance of a node", stored("delivered"), arriving)
        sheet.equal(carrier, "the pressure limits", squared, squared.clip(low**2, high**2))
        sheet.at_most(carrier, "the boost", stored("boost"), self.column("compressor") * high.max() ** 2)

    def check(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        """The same injections and boosts under the true curve, at the level of pressure that suits each part best."""
        (low, high), parts = self._band, self.parts(working)
        injections = planned["flow"] @ self.incidence.T
        flows, potentials = pipe_flow(
            self.incidence, 1 / self.column("weymouth"), planned["boost"], injections, working, parts
        )
        together = parts[:, :, None] == parts[:, None, :]
        least = np.where(together, (low**2 - potentials)[:, None, :], -np.inf).max(axis=2)
        most = np.where(together, (high**2 - potentials)[:, None, :], np.inf).min(axis=2)
        level = (together @ (planned["pressure_squared"] - potentials)[:, :, None])[:, :, 0] / together.sum(axis=2)
        squared = potentials + np.minimum(np.maximum(level, least), most)
        pressure = np.sign(squared) * np.sqrt(np.abs(squared))
        loading, scale = np.abs(flows) / self.column("capacity").clip(1e-9), np.abs(flows).max() + 1e-9
        inlet = squared[:, self.ends[0]].clip(1e-9)
        excess, worst = self.worst(
            lowest_pressure=((low - pressure) / high, True),
            capacity=(loading - 1, False),
            direction=(-flows * self.column("compressor") / scale, False),
            pressure_ratio=(np.sqrt(1 + planned["boost"] / inlet) / self.column("max_ratio") - 1, False),
        )
        error = float(np.abs(pressure - np.sqrt(planned["pressure_squared"].clip(0))).max())
        values = {"pressure": (pressure, "node", "bar"), "loading": (loading, "branch", "1")}
        return Checked({"pressure": (error, 0.005 * float(high.max()))}, excess, worst, values, {"flow": flows})
