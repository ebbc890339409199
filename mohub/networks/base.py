"""What every network has: nodes, branches, parts that an outage can cut off, and its own view of the model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mohub.errors import quoted, suggestion
from mohub.modelling.arithmetic import added, as_expression, indexed
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Named, Place
from mohub.schema import Name, NonNegative, NonNegativeValue, Number, Problems, Section, key
from mohub.series.spec import Units
from mohub.series.timeline import Array, Timeline
from mohub.verification.sheet import AuditSheet

MOST_NODES = 300
# The share by which a limit may be passed under the full equations.
_ALLOWED_EXCESS = 1e-5


@dataclass(frozen=True)
class Conditions:
    """Which branches work in each scenario. `is_forecast` marks the scenario that schedules are for."""

    scenarios: xr.Dataset
    timeline: Timeline
    is_forecast: xr.DataArray | bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.scenarios.sizes["scenario"], self.timeline.horizon.steps

    def working(self, carrier: str, branches: Iterable[str]) -> Array:
        """Scenario by step by branch."""
        always = np.ones(self.shape, dtype=bool)
        tables = [self.scenarios.get(f"{carrier}.{branch}.working", always) for branch in branches]
        return np.stack([np.asarray(table) > 0.5 for table in tables], axis=-1)

    def may_fail(self, carrier: str, branches: Iterable[str]) -> bool:
        return any(f"{carrier}.{branch}.working" in self.scenarios for branch in branches)

    def labelled(self, values: Array, dim: str) -> xr.DataArray:
        """An array by scenario, step and element on the model's dimensions."""
        table = np.broadcast_to(values, (*self.shape, values.shape[-1]))
        return indexed(table[:, self.timeline.positions], "scenario", *self.timeline.coords, dim)


class NoFlow(Exception):
    """A flow calculation has no solution in some case."""


class Node(Section):
    load: NonNegative = key(
        0.0,
        "A passive load at the node, in the study's power unit, times the network's `load_profile`. It becomes the "
        "demand `CARRIER_load_NODE`.",
    )
    x: Number = key(None, "The node's horizontal coordinate in the report's drawing of the network, in any unit.")
    y: Number = key(None, "The node's vertical coordinate in the report's drawing of the network, in the unit of `x`.")


class Branch(Section):
    start: Name = key(..., "The node at which the branch starts. Flow away from it counts as positive.", alias="from")
    end: Name = key(..., "The node at which the branch ends.", alias="to")
    capacity: NonNegative = key(
        None,
        "The most that the branch carries either way, in the study's power unit; for a line, its thermal rating in "
        "apparent power. By default there is no limit.",
    )


@dataclass(frozen=True)
class Checked:
    """A plan under the full equations.

    `errors` pairs each largest difference from the plan with the one that is acceptable. `excess` is by how much,
    relatively, the `worst` limit is broken, or infinite if there is no flow at all. `values` are for the results.
    """

    errors: dict[str, tuple[float, float]] = field(default_factory=dict)
    excess: float = 0.0
    worst: str = ""
    values: dict[str, tuple[Array, str, str]] = field(default_factory=dict)

    @property
    def broken_limit(self) -> str | None:
        if np.isinf(self.excess):
            return self.worst
        return f"{self.worst} is broken by {self.excess:.2%}" if self.excess > _ALLOWED_EXCESS else None

    def faults(self) -> list[str]:
        off = [
            f"the plan errs by {error:.4g} in its {name}"
            for name, (error, allowed) in self.errors.items()
            if not error <= allowed
        ]
        return [*filter(None, [self.broken_limit]), *off]


class Network(Section):
    """The base class of energy networks, which carry one carrier along branches between nodes.

    A subclass writes its flow equations in `build`, and solves them again in `check` to verify a plan. A "case" in its
    arrays is one step of one scenario.
    """

    type: str = key(..., "The kind of network, which sets its flow equations.")
    nodes: dict[Name, Any] = key(..., "The network's nodes: name → its keys.")
    branches: dict[Name, Any] = key(..., "The network's branches: name → its keys.")
    load_profile: NonNegativeValue = key(1.0, "A factor in each step on the passive loads of all nodes.")
    lost_load_cost: NonNegativeValue = key(
        None,
        "The value of lost load (VoLL) of the passive loads, in currency per unit of energy. Without it they must be "
        "met.",
    )

    # Whether `check` solves the flows again.
    has_flow_equations: ClassVar[bool] = True
    # Whether `flexibility` counts the hubs' exchanges with it by default.
    is_scheduled: ClassVar[bool] = True

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(nodes := data.get("nodes"), list) and all(isinstance(name, str | int) for name in nodes):
            nodes = dict.fromkeys(nodes)
        return data | {"nodes": {name: keys or {} for name, keys in nodes.items()}} if isinstance(nodes, dict) else data

    def problems(self) -> Problems:
        if not self.branches or len(self.nodes) > MOST_NODES or len(self.branches) > 2 * MOST_NODES:
            yield (), f"needs at least one branch, and may have up to {MOST_NODES} nodes and {2 * MOST_NODES} branches."
            return
        wrong = False
        for name, branch in self.branches.items():
            for label, node in (("from", branch.start), ("to", branch.end)):
                if node not in self.nodes:
                    wrong = True
                    hint = suggestion(node, self.nodes)
                    yield ("branches", name, label), f"names the unknown node {quoted(node)}. {hint}"
            if branch.start == branch.end:
                yield ("branches", name), "joins a node to itself."
        if not wrong:
            parts = self.parts(np.ones((1, len(self.branches)), dtype=bool))[0]
            main = parts[self.source] if self.source is not None else np.bincount(parts).argmax()
            for node in np.array(list(self.nodes))[parts != main][:5]:
                yield ("nodes", str(node)), "is not connected to the rest of the network."
        has_slack = "slack" in type(next(iter(self.nodes.values()), Node())).model_fields
        if has_slack and self.column("slack", nodes=True).sum() != 1:
            yield "nodes", "needs exactly one node with 'slack: true'."

    @property
    def source(self) -> int | None:
        """The number of the slack node, without which a part of the network is dead, or None if it has none."""
        return next((number for number, node in enumerate(self.nodes.values()) if getattr(node, "slack", False)), None)

    @property
    def ends(self) -> tuple[Array, Array]:
        """For each branch, the number of the node that it starts at, and that of the node that it ends at."""
        number = {name: position for position, name in enumerate(self.nodes)}
        start, end = np.array([(number[branch.start], number[branch.end]) for branch in self.branches.values()]).T
        return start, end

    @property
    def incidence(self) -> Array:
        """The incidence matrix, node by branch: 1 where the branch starts, and -1 where it ends."""
        start, end = self.ends
        return np.eye(len(self.nodes))[:, start] - np.eye(len(self.nodes))[:, end]

    def column(self, name: str, default: Any = np.nan, nodes: bool = False) -> Array:
        """One numeric key of every branch, or else of all `nodes`, in the study's order. `default` fills gaps."""
        rows = (self.nodes if nodes else self.branches).values()
        return np.array([default if getattr(row, name) is None else getattr(row, name) for row in rows], dtype=float)

    def parts(self, working: Array) -> Array:
        """The number of the connected part (island) that each node is in, for each state of the branches.

        `working` says whether each branch is in service, with the branches along the last axis.
        """
        states, slots = np.unique(working.reshape(-1, working.shape[-1]), axis=0, return_inverse=True)
        (start, end), count = self.ends, len(self.nodes)
        graphs = (
            sparse.csr_array((np.ones(state.sum()), (start[state], end[state])), (count, count)) for state in states
        )
        labels = np.array([connected_components(graph, directed=False)[1] for graph in graphs])
        return labels[slots.ravel()].reshape(*working.shape[:-1], count)

    def live(self, working: Array) -> tuple[Array, Array]:
        """Masks of the nodes that are still joined to the slack node, and of the working branches between them.

        Without a slack node, all nodes are live.
        """
        parts = self.parts(working)
        nodes = np.ones(parts.shape, dtype=bool) if self.source is None else parts == parts[..., [self.source]]
        return nodes, working & nodes[..., self.ends[0]]

    def loops(self, among: Array | bool = True) -> Array:
        """A mask of the branches that lie on a loop (mesh), which may use only those in the mask `among`."""
        count, (start, end) = len(self.branches), self.ends
        sides, every = self.parts(~np.eye(count, dtype=bool) & among), np.arange(count)
        return np.asarray((sides[every, start] == sides[every, end]) & among)

    def build(self, scope: Scope) -> Any:
        """Add the flow equations, and return an expression for the power that the network delivers at each node."""
        raise NotImplementedError

    def connection_problem(self, node: str) -> str | None:
        """Why nothing can be connected at a node, as a sentence that goes on from the key that names it."""
        return None

    @property
    def books_drift(self) -> bool:
        """Whether it has settings that cost nothing, and that the tie-break `drift` keeps as low as they can be."""
        return False

    def audit_plan(self, sheet: AuditSheet, carrier: str, stored: Callable[[str], Array], working: Array) -> None:
        """Check what is linear in the network, whose name in the results is its `carrier`.

        `stored` gives one of its quantities by name. These and `working` lie over scenario, step and element.
        """

    def check(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        """Solve the full non-linear flow equations for a plan's injections, and compare the result with the plan.

        The `planned` quantities and the mask of `working` branches lie over case and element. It raises `NoFlow` if the
        equations have no solution in some case.
        """
        return Checked()

    def checked(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        """Run `check`, and report a flow calculation that does not converge as an infinite excess."""
        try:
            return self.check(planned, working, units)
        except NoFlow as failure:
            return Checked(excess=np.inf, worst=str(failure))

    def in_operation(self, planned: dict[str, Array], working: Array) -> tuple[Array, Array]:
        """Masks, by case, of the nodes that the plan has not shut down, and of the working branches between those."""
        nodes = planned.get("shut_down", np.zeros((len(working), len(self.nodes)))) < 0.5
        return nodes, working & nodes[:, self.ends[0]] & nodes[:, self.ends[1]]

    def worst(self, **breaches: tuple[Array, bool]) -> tuple[float, str]:
        """The largest violation and words that name it, such as "the capacity of branch 3"; or 0 and no words.

        Each rule has its relative violations by case and element, and whether the elements are nodes or else branches.
        """
        found = [(0.0, "")]
        for rule, (amounts, at_nodes) in breaches.items():
            by_element = np.nan_to_num(amounts, nan=0).max(axis=0)
            name = list(self.nodes if at_nodes else self.branches)[int(by_element.argmax())]
            element = "node" if at_nodes else "branch"
            found.append((float(by_element.max()), f"the {rule.replace('_', ' ')} of {element} {name}"))
        return max(found, key=lambda breach: breach[0])


@dataclass(eq=False)
class Scope:
    """The model as one network sees it: variables and rows over its nodes and branches.

    Attributes:
        sites: For each node, its own name and those of the hubs that are joined to it.
        plants_out: True in the steps in which a plant that the network depends on is out. None if none can be.
        allows_surplus: Whether its carrier may be left over.
    """

    model: HubModel
    carrier: str
    network: Network
    conditions: Conditions
    sites: Mapping[str, Sequence[str]]
    plants_out: Any
    allows_surplus: bool

    def __post_init__(self) -> None:
        self.owner = Named(self.carrier)
        self.node = f"{self.carrier}_node"
        self.branch = f"{self.carrier}_branch"
        self.sizes = {self.node: len(self.network.nodes), self.branch: len(self.network.branches)}
        self.working = self.conditions.working(self.carrier, self.network.branches)
        self.live_nodes, self.live_branches = self.network.live(self.working)

    @property
    def reactive(self) -> dict[str, Any]:
        """The reactive power that is given at each node that has any."""
        given = {
            node: [flow for site in names for flow in self.model.reactive[Place(self.carrier, site)]]
            for node, names in self.sites.items()
        }
        return {node: added(flows) for node, flows in given.items() if flows}

    def most_exchanged(self, sign: int) -> Array:
        """The most that the components at each node can supply (1) or use (-1)."""
        if self.model.elastic or (sign < 0 and self.allows_surplus):
            return np.full(len(self.sites), np.inf)

        def most(site: str) -> float:
            flows = self.model.flows.get(Place(self.carrier, site), ())
            return sum(float(np.max(flow.most)) for flow in flows if flow.sign == sign and flow.role != "network")

        return np.array([sum(map(most, names)) for names in self.sites.values()], dtype=float)

    def array(self, values: Any, dim: str) -> xr.DataArray:
        """Values by element, or by scenario, step and element."""
        if np.ndim(values) < 2:
            return indexed(np.broadcast_to(values, self.sizes[dim]), dim)
        return self.conditions.labelled(values, dim)

    def variable(self, name: str, lower: Any, upper: Any, dim: str, unit: str | None = None) -> Any:
        lower, upper = (b if isinstance(b, xr.DataArray) else self.array(b, dim) for b in (lower, upper))
        variable = self.model.variable(self.owner, name, lower, upper, over={dim: self.sizes[dim]})
        return self.record(name, variable, unit) if unit else variable

    def record(self, name: str, expression: Any, unit: str) -> Any:
        self.model.record(self.owner, name, expression, unit, signed=1)
        return expression

    def require(self, name: str, constraint: Any, where: Any = None) -> None:
        self.model.require(self.owner, name, constraint, where)

    def limit(self, capacity: Array | float) -> Array:
        """A branch's capacity while it is live."""
        return np.where(self.live_branches, capacity, 0)

    def at(self, node: str, at_nodes: Any) -> Any:
        return at_nodes.isel({self.node: list(self.network.nodes).index(node)}, drop=True)

    def at_start(self, at_nodes: Any) -> Any:
        """For each branch, the value at the node that it comes from."""
        return self._picked(at_nodes, self.node, indexed(self.network.ends[0], self.branch))

    def at_end(self, at_nodes: Any) -> Any:
        return self._picked(at_nodes, self.node, indexed(self.network.ends[1], self.branch))

    def drop(self, at_nodes: Any) -> Any:
        """For each branch, the value at its start less that at its end."""
        return self.at_start(at_nodes) - self.at_end(at_nodes)

    def gathered(self, on_branches: Any, at_start: float, at_end: float) -> Any:
        """For each node, shares of the values on the branches that start or end there."""
        incidence = self.network.incidence
        shares = (incidence > 0) * at_start + (incidence < 0) * at_end
        own = np.argsort(shares == 0, axis=1, kind="stable")[:, : max((shares != 0).sum(axis=1).max(), 1)]
        picked = self._picked(on_branches, self.branch, indexed(own, self.node, "slot"))
        return (picked * indexed(np.take_along_axis(shares, own, axis=1), self.node, "slot")).sum("slot")

    @staticmethod
    def _picked(expression: Any, dim: str, positions: xr.DataArray) -> Any:
        return as_expression(expression).isel({dim: positions}).drop_vars(dim)
