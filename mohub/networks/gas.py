"""Gas networks with Weymouth flow."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from decomposition import SignedSquare
from mohub.modelling.records import CurveRule
from mohub.networks.base import Branch, Checked, Network, Node, Scope
from mohub.networks.flows import pipe_flow
from mohub.networks.shutdown import Shutdown
from mohub.schema import Fraction, Name, NonNegative, Positive, Problems, key
from mohub.series.spec import Units
from mohub.series.timeline import Array
from mohub.verification.sheet import AuditSheet

# As a share of the largest flow. Near zero, a tiny error in the pressures is a larger one in the flow.
_FLOW_ERROR = 1e-3
# For the same reason, a narrow pipe may pass its capacity by this share of the largest flow.
_ROUNDING = 1e-5
# For idle networks, the largest flow counts as at least the narrowest pipe's at this relative drop in squared pressure.
_IDLE_DROP = 0.01


class GasNode(Node):
    """A node of a gas network. Give equal pressure limits to hold a pressure."""

    min_pressure: NonNegative = key(None, "The lower pressure limit at this node, in bar; by default the network's.")
    max_pressure: Positive = key(None, "The upper pressure limit at this node, in bar; by default the network's.")


class GasPipe(Branch):
    """A gas pipe, which obeys the Weymouth equation: flow × |flow| = `weymouth` × (p_from² − p_to²)."""

    weymouth: Positive = key(..., "The pipe's Weymouth constant, in (power unit / bar)².")
    compressor: bool = key(
        False, "Give the pipe a compressor, which can raise the pressure. It then carries gas only from `from` to `to`."
    )
    max_ratio: Positive = key(
        None,
        "The largest compression ratio, of outlet to inlet pressure; by default only the pressure limits bound it.",
    )
    fuel_use: Fraction = key(0.0, "The fraction of its flow that the compressor burns, taken at its inlet.")

    def problems(self) -> Problems:
        if not self.compressor and (self.max_ratio or self.fuel_use):
            yield (), "has 'max_ratio' or 'fuel_use', which need 'compressor: true'."


class GasNetwork(Network):
    """A gas network in steady state, with no line pack. A part that an outage cuts off goes on by itself."""

    nodes: dict[Name, GasNode] = key(
        ..., "The network's nodes: a list of names, or name → its keys. It may also be a table, as `{file: PATH}`."
    )
    branches: dict[Name, GasPipe] = key(
        ..., "The network's pipes and compressors: name → its keys. It may also be a table, as `{file: PATH}`."
    )
    min_pressure: NonNegative = key(0.0, "The lower pressure limit at every node, in bar.")
    max_pressure: Positive = key(100.0, "The upper pressure limit at every node, in bar.")

    is_scheduled: ClassVar[bool] = False

    def problems(self) -> Problems:
        yield from super().problems()
        for name, low, high in zip(self.nodes, *self._band):
            if low > high:
                yield ("nodes", name), f"has a least pressure of {low:g}, above its highest ({high:g})."

    @property
    def _band(self) -> tuple[Array, Array]:
        low = self.column("min_pressure", self.min_pressure, nodes=True)
        return low, self.column("max_pressure", self.max_pressure, nodes=True)

    @property
    def books_drift(self) -> bool:
        return bool(self.column("compressor").any())

    def build(self, scope: Scope) -> Any:
        """The drop in squared pressure, with a compressor's boost, is flow × |flow| / `weymouth`."""
        branch, (low, high), constant = scope.branch, self._band, self.column("weymouth")
        shutdown = Shutdown(scope, bool(low.max() > high.min()), by_part=True)
        squared, most_boost = shutdown.level("pressure_squared", low**2, high**2, "bar2"), self._most_boost
        forward, backward = self._largest_flows
        flow = scope.variable("flow", -scope.limit(backward), scope.limit(forward), branch, "power")
        boost = scope.variable("boost", 0, most_boost, branch, "bar2")
        friction = scope.variable("friction", -(backward**2) / constant, forward**2 / constant, branch)
        scope.require("weymouth", scope.drop(squared) + boost - friction == 0, scope.array(scope.live_branches, branch))
        if most_boost.any():
            shutdown.stop("boost", boost, most_boost)
        if (capped := np.isfinite(ratio := self.column("max_ratio", np.inf))).any():
            allowed = scope.at_start(squared) * scope.array(np.where(capped, ratio**2 - 1, 0), branch)
            scope.require("ratio", boost - allowed <= 0, scope.array(capped, branch))
        scope.model.book(scope.owner, "drift", "flow", (boost / high.max() ** 2).sum(branch))

        def add_curve() -> None:
            reach = dict(zip(("forward", "backward"), np.minimum((forward, backward), self._exchanged(scope))))
            every = np.ones(len(constant), dtype=bool)
            scope.model.curves.append(CurveRule(SignedSquare, [(friction, flow)], branch, every, 1 / constant, reach))

        scope.model.last_steps.append(add_curve)
        return scope.gathered(flow, -1, 1) - scope.gathered(flow * scope.array(self.column("fuel_use"), branch), 1, 0)

    @property
    def _most_boost(self) -> Array:
        return self.column("compressor") * self._band[1].max() ** 2

    @property
    def _largest_flows(self) -> Array:
        """Forward and backward, by the pressure limits and the capacities."""
        (low, high), (start, end) = self._band, self.ends
        forward = high[start] ** 2 + self._most_boost - low[end] ** 2
        backward = (high[end] ** 2 - low[start] ** 2) * (1 - self.column("compressor"))
        by_pressure = np.sqrt(np.array([forward, backward]).clip(0) * self.column("weymouth"))
        return np.minimum(by_pressure, self.column("capacity", np.inf))

    def _exchanged(self, scope: Scope) -> Array:
        """The same by what can be supplied on one side and used on the other. Only compressors drive gas in circles."""
        count, (start, end), loops = len(self.branches), self.ends, self.loops()
        supplied, used = scope.most_exchanged(1), scope.most_exchanged(-1)
        if self.column("fuel_use").any():
            used = np.where(self.incidence.clip(0) @ self.column("fuel_use") > 0, np.inf, used)
        sides = self.parts(~np.eye(count, dtype=bool))
        before, after = (sides == sides[np.arange(count), nodes][:, None] for nodes in (start, end))
        most = [
            np.minimum(np.where(source, supplied, 0).sum(axis=1), np.where(sink, used, 0).sum(axis=1))
            for source, sink in ((before, after), (after, before))
        ]
        return np.where(loops & self.column("compressor")[loops].any(), np.inf, most)

    def audit_plan(self, sheet: AuditSheet, carrier: str, stored: Callable[[str], Array], working: Array) -> None:
        flow, squared, (low, high) = stored("flow"), stored("pressure_squared"), self._band
        capacity = np.where(working, self.column("capacity", np.inf), 0)
        sheet.at_most(carrier, "the capacity of a pipe", np.abs(flow), capacity)
        arriving = -flow @ self.incidence.T - (flow * self.column("fuel_use")) @ (self.incidence > 0).T
        sheet.equal(carrier, "the balance of a node", stored("delivered"), arriving)
        on = stored("shut_down") < 0.5 if f"{carrier}.shut_down" in sheet.plan.variables else True
        sheet.equal(carrier, "the pressure limits", squared, squared.clip(low**2, high**2) * on)
        sheet.at_most(carrier, "the boost", stored("boost"), self._most_boost)

    def check(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        """The same injections and boosts under the true curve, at the level of pressure that suits each part best."""
        on, working = self.in_operation(planned, working)
        (low, high), parts = (limit * on for limit in self._band), self.parts(working)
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
        idle = self._band[1].min() * np.sqrt(_IDLE_DROP * self.column("weymouth").min())
        loading, scale = np.abs(flows) / self.column("capacity").clip(1e-9), max(np.abs(flows).max(), idle)
        inlet, own = squared[:, self.ends[0]].clip(1e-9), np.sqrt(planned["pressure_squared"].clip(0))
        # Pressures are judged against the drops that occur, which in a millibar network are tiny beside their level.
        drops = np.abs(potentials).max() + 0.01 * own.max() ** 2 + 1e-9
        excess, worst = self.worst(
            lowest_pressure=((low**2 - squared) / drops, True),
            capacity=(loading - 1 - _ROUNDING * scale / self.column("capacity").clip(1e-9), False),
            direction=(-flows * self.column("compressor") / scale - _FLOW_ERROR, False),
            pressure_ratio=(np.sqrt(1 + planned["boost"] * working / inlet) / self.column("max_ratio") - 1, False),
        )
        errors = {
            "pressure": (float(np.abs(pressure - own).max()), float(1e-3 * np.ptp(own) + 1e-6 * own.max() + 1e-6)),
            "flow": (float(np.abs(flows - planned["flow"]).max()), float(_FLOW_ERROR * scale + 1e-6)),
        }
        values = {"pressure": (pressure, "node", "bar"), "loading": (loading, "branch", "1")}
        return Checked(errors, excess, worst, values)
