"""District heating at fixed mass flows, with a supply and a return pipe in each branch."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.errors import quoted
from mohub.networks.base import Branch, Checked, Network, Node, Scope
from mohub.networks.flows import pipe_flow
from mohub.networks.shutdown import Shutdown
from mohub.schema import Name, NonNegative, Number, Positive, Problems, key
from mohub.series.spec import Units
from mohub.series.timeline import Array

_HEAT_CAPACITY = 4182.0  # J/(kg K) of water


class HeatNode(Node):
    """A node that has no design load or supply is a junction, and exchanges no heat."""

    slack: bool = key(
        False, "Make this the slack node: the main plant, which supplies whatever mass flow the others do not."
    )
    design_load: NonNegative = key(
        None,
        "The design heat load, for which the node's mass flow is laid out, in the study's power unit; by default "
        "`load`.",
    )
    design_supply: NonNegative = key(
        0.0,
        "In place of `design_load`: the heat output for which a further plant at this node is laid out, in the "
        "study's power unit.",
    )

    def problems(self) -> Problems:
        if (self.slack or self.design_supply) and self.design_load:
            yield "design_load", "cannot be given at a plant. Put the load on a node of its own."


class HeatPipe(Branch):
    """A supply pipe and its return."""

    length: Positive = key(..., "The length of the route, in m, which the supply and the return pipe each have.")
    heat_loss: NonNegative = key(
        0.0,
        "The heat loss coefficient of each of the two pipes, in W for each m and each K above the ground's "
        "temperature.",
    )
    diameter: Positive = key(
        100.0, "The pipe's inner diameter, in mm, which decides how the mass flow divides in loops."
    )
    roughness: Positive = key(0.4, "The roughness of the pipe's wall, in mm, which sets its friction in loops.")


class HeatNetwork(Network):
    """A district heating network with variable temperatures, at the constant mass flows of its design point.

    A part that is cut off from the slack node is dead.
    """

    nodes: dict[Name, HeatNode] = key(
        ...,
        "The network's plants, substations and junctions: name → its keys. It may also be a table, as `{file: PATH}`.",
    )
    branches: dict[Name, HeatPipe] = key(
        ...,
        "The network's pairs of supply and return pipes: name → its keys. It may also be a table, as `{file: PATH}`.",
    )
    supply_temperature: Number = key(90.0, "The design supply (flow) temperature at the plants, in °C.")
    return_temperature: Number = key(50.0, "The design return temperature from the loads, in °C.")
    ground_temperature: Number = key(10.0, "The temperature of the ground around the pipes, in °C.")
    min_supply_temperature: Number = key(
        None, "The lowest supply temperature at the loads, in °C; by default 15 K below the design."
    )
    max_supply_temperature: Number = key(
        None, "The highest supply temperature anywhere, in °C; by default 10 K above the design."
    )
    min_return_temperature: Number = key(
        None, "The lowest return temperature from the loads, in °C; by default 10 K below the design."
    )

    def problems(self) -> Problems:
        yield from super().problems()
        if not self.ground_temperature < self.return_temperature < self.supply_temperature:
            yield "return_temperature", "must lie between the ground's and the supply's."

    @property
    def _limits(self) -> tuple[float, ...]:
        """Above the ground: the least supply, the highest temperature, and the least return."""
        given = self.min_supply_temperature, self.max_supply_temperature, self.min_return_temperature
        usual = self.supply_temperature - 15, self.supply_temperature + 10, self.return_temperature - 10
        return tuple((b if a is None else a) - self.ground_temperature for a, b in zip(given, usual))

    @property
    def design(self) -> tuple[Array, Array]:
        """Each node's design load and supply."""
        supply = self.column("design_supply", nodes=True)
        given = self.column("design_load", nodes=True)
        loads = np.where(np.isnan(given), self.column("load", nodes=True), given)
        return loads * (supply == 0) * (1 - self.column("slack", nodes=True)), supply

    def connection_problem(self, node: str) -> str | None:
        if self.nodes[node].slack or np.add(*self.design)[list(self.nodes).index(node)]:
            return None
        remedy = "Give it a 'design_load' or 'design_supply'."
        return f"names the junction {quoted(node)}, where no heat is exchanged. {remedy}"

    def _carriers(self, flows: Array, kept: Array | float) -> Array:
        """Case by node by node: the heat capacity flow that reaches the first from the second, as far as it
        stays warm.
        """
        (start, end), count = self.ends, len(self.nodes)
        matrix = np.zeros((len(flows), count, count))
        np.add.at(matrix.transpose(1, 2, 0), (end, start), (flows.clip(0) * kept).T)
        np.add.at(matrix.transpose(1, 2, 0), (start, end), ((-flows).clip(0) * kept).T)
        return matrix

    def _kept(self, flows: Array, units: Units) -> Array:
        """The share of its temperature above the ground that water keeps along each pipe."""
        return np.exp(-self.column("heat_loss") * self.column("length") / units.watts / np.abs(flows).clip(1e-12))

    def hydraulics(self, working: Array, units: Units) -> tuple[Array, Array, Array]:
        """Mass flows times heat capacity, in power per K: in each branch, through each load, and through each plant."""
        states, slots = np.unique(working.reshape(-1, working.shape[-1]), axis=0, return_inverse=True)
        hot, cold = (t - self.ground_temperature for t in (self.supply_temperature, self.return_temperature))
        (loads, supplies), diameter = self.design, self.column("diameter")
        smoothness = np.log10(3.7 * diameter / self.column("roughness")) ** 2
        resistance = self.column("length") / (diameter / 100) ** 5 / smoothness

        def flows_for(state: Array, taken: Array, given: Array) -> tuple[Array, Array, Array]:
            nodes, branches = self.live(state)
            taken, given = taken * nodes, given * nodes
            given = given * np.minimum(0.98 * taken.sum(axis=1) / given.sum(axis=1).clip(1e-12), 1)[:, None]
            given[:, self.source] = taken.sum(axis=1) - given.sum(axis=1)
            parts = self.parts(branches)
            flows, _ = pipe_flow(self.incidence, resistance, 0 * branches, given - taken, branches, parts)
            return np.where(np.abs(flows) > 1e-6 * taken.sum(), flows, 0), taken, given

        # The loads' water depends on how warm it arrives, and that on the flows, so the two are found in turn.
        intact = np.ones((1, len(self.branches)), dtype=bool)
        taken = loads / (hot - cold)
        given = supplies / (hot - cold)
        for _ in range(25):
            flows, taken, given = flows_for(intact, taken, given)
            through = self._carriers(flows, 1.0).sum(axis=2) + given
            warm, mixing = self._carriers(flows, self._kept(flows, units))[0], np.diag(np.maximum(through[0], 1e-12))
            supply = np.linalg.solve(mixing - warm, given[0] * hot)
            back = np.linalg.solve(mixing - warm.T, taken[0] * cold)
            taken, given = (taken[0] + loads / (supply - cold).clip(2)) / 2, supplies / (hot - back)
        return tuple(part[slots.ravel()].reshape(*working.shape[:-1], -1) for part in flows_for(states, taken, given))  # type: ignore[return-value]

    def build(self, scope: Scope) -> Any:
        """Water mixes at the nodes and cools along the pipes. At fixed mass flows that is linear as it stands."""
        node, branch, (least, most, coldest) = scope.node, scope.branch, self._limits
        flows, taken, given = self.hydraulics(scope.working, scope.model.units)
        warm, incidence = flows * self._kept(flows, scope.model.units), self.incidence
        through = flows.clip(0) @ (incidence < 0).T + (-flows).clip(0) @ (incidence > 0).T + given
        shutdown = Shutdown(scope, bool(self.column("heat_loss").any()))
        supply = shutdown.level("supply_above_ground", least * (taken > 0), most * (through > 0), "K")
        back = scope.variable("return_above_ground", 0, most * (through > 0), node)
        leaving = shutdown.level("leaving", coldest * (taken > 0), most * (taken + given > 0), "K")
        forward, backward = (scope.array(side.clip(0), branch) for side in (warm, -warm))
        drawn, fed, mixed = (scope.array(values, node) for values in (taken, given, through))

        at_start, at_end = scope.at_start, scope.at_end
        arriving = scope.gathered(at_start(supply) * forward, 0, 1) + scope.gathered(at_end(supply) * backward, 1, 0)
        returning = scope.gathered(at_end(back) * forward, 1, 0) + scope.gathered(at_start(back) * backward, 0, 1)
        scope.require("supply_mix", supply * mixed - arriving - leaving * fed == 0)
        scope.require("return_mix", back * mixed - returning - leaving * drawn == 0)
        if (limited := np.isfinite(capacity := self.column("capacity", np.inf))).any():
            ahead, behind = (scope.array(side.clip(0), branch) for side in (flows, -flows))
            carried = at_start(supply - back) * ahead + at_end(supply - back) * behind
            allowed = scope.array(np.where(limited, capacity, 0), branch)
            scope.require("capacity", carried <= allowed, scope.array(limited, branch))
        return (supply - leaving) * drawn + (back - leaving) * fed

    def temperatures(
        self, delivered: Array, slack_supply: Array, working: Array, units: Units
    ) -> tuple[Array, Array, Array, Array]:
        """Above the ground, for the heat taken at each node but the slack: the supply, the return, what leaves each
        node's exchanger, and the flows."""
        flows, taken, given = self.hydraulics(working, units)
        warm, count = self._carriers(flows, self._kept(flows, units)), len(self.nodes)
        through = self._carriers(flows, 1.0).sum(axis=2) + given
        slack = np.arange(count) == self.source
        unit = np.eye(count)
        mixing = np.where(through > 0, through, 1)[:, :, None] * unit
        supply_rows = [mixing - warm, -(given * ~slack)[:, :, None] * unit]
        return_rows = [-taken[:, :, None] * unit, mixing - warm.transpose(0, 2, 1)]
        fed = np.where(slack, given * slack_supply[:, None], -delivered * (given > 0))
        sides = np.hstack([fed, -delivered * (taken > 0)])
        solved = np.linalg.solve(np.block([supply_rows, return_rows]), sides[:, :, None])
        supply, back = np.split(solved[:, :, 0], 2, axis=1)
        leaving = np.where(taken > 0, supply, back) - delivered / (taken + given).clip(1e-12)
        return supply, back, np.where(slack, slack_supply[:, None], leaving) * (taken + given > 0), flows

    def check(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        (least, most, coldest), (start, end) = self._limits, self.ends
        own = planned["supply_above_ground"]
        supply, back, leaving, flows = self.temperatures(
            planned["delivered"], planned["leaving"][:, self.source], working, units
        )
        served = (self.design[0] > 0) & self.live(working)[0] & self.in_operation(planned, working)[0]
        upstream, downstream = np.where(flows > 0, start, end), np.where(flows > 0, end, start)
        hot, cold = np.take_along_axis(supply, upstream, 1), np.take_along_axis(back, downstream, 1)
        losses = np.abs(flows) * (1 - self._kept(flows, units)) * (hot + cold)
        loading = np.abs(flows) * np.take_along_axis(supply - back, upstream, 1) / self.column("capacity").clip(1e-9)
        excess, worst = self.worst(
            lowest_supply_temperature=((least - supply) * served / most, True),
            highest_temperature=(np.maximum(supply, leaving) / most - 1, True),
            lowest_return_temperature=((coldest - leaving) * served / most, True),
            capacity=(loading - 1, False),
        )
        values = {
            "temperature": (supply + self.ground_temperature, "node", "°C"),
            "loading": (loading, "branch", "1"),
            "losses": (losses, "branch", units.power),
        }
        return Checked({"temperature": (float(np.abs(supply - own).max()), 0.05)}, excess, worst, values)
