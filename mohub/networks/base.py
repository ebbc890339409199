"""What every network has: nodes, branches between them, and parts that an outage can cut off."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mohub.errors import quoted, suggestion
from mohub.schema import Name, NonNegative, NonNegativeValue, Number, Problems, Section, key
from mohub.series.spec import Units
from mohub.series.timeline import Array
from mohub.verification.sheet import AuditSheet

if TYPE_CHECKING:
    from mohub.networks.scope import Scope

MOST_NODES = 300
# The share by which a limit may be passed under the full equations.
_ALLOWED_EXCESS = 1e-5


class NoFlow(Exception):
    """A flow calculation has no solution in some case."""


class Node(Section):
    load: NonNegative = key(
        0.0, "A passive load, times the network's `load_profile`. It is the demand `CARRIER_load_NODE`."
    )
    x: Number = key(None, "Where the report draws it.")
    y: Number = key(None, "See `x`.")


class Branch(Section):
    start: Name = key(..., "A node.", alias="from")
    end: Name = key(..., "Another node.", alias="to")
    capacity: NonNegative = key(None, "The most that it carries either way; for a line, in apparent power.")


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
    type: str = key(..., "Which kind of network.")
    nodes: dict[Name, Any] = key(..., "")
    branches: dict[Name, Any] = key(..., "")
    load_profile: NonNegativeValue = key(1.0, "Scales the nodes' passive loads.")
    lost_load_cost: NonNegativeValue = key(None, "The value of lost load, for passive loads.")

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
                    yield (
                        ("branches", name, label),
                        f"names the unknown node {quoted(node)}. {suggestion(node, self.nodes)}",
                    )
            if branch.start == branch.end:
                yield ("branches", name), "joins a node to itself."
        if not wrong:
            parts = self.parts(np.ones((1, len(self.branches)), dtype=bool))[0]
            main = parts[self.source] if self.source is not None else np.bincount(parts).argmax()
            for node in np.array(list(self.nodes))[parts != main][:5]:
                yield ("nodes", str(node)), "is not connected to the rest of the network."
        if (
            "slack" in type(next(iter(self.nodes.values()), Node())).model_fields
            and self.column("slack", nodes=True).sum() != 1
        ):
            yield "nodes", "needs exactly one node with 'slack: true'."

    @property
    def source(self) -> int | None:
        """The node without which a part of the network is dead."""
        return next((number for number, node in enumerate(self.nodes.values()) if getattr(node, "slack", False)), None)

    @property
    def ends(self) -> tuple[Array, Array]:
        number = {name: position for position, name in enumerate(self.nodes)}
        return np.array([number[b.start] for b in self.branches.values()]), np.array(
            [number[b.end] for b in self.branches.values()]
        )

    @property
    def incidence(self) -> Array:
        """Node by branch: 1 where the branch starts, and -1 where it ends."""
        start, end = self.ends
        return np.eye(len(self.nodes))[:, start] - np.eye(len(self.nodes))[:, end]

    def column(self, name: str, default: Any = np.nan, nodes: bool = False) -> Array:
        """One key of every branch, or of every node."""
        rows = (self.nodes if nodes else self.branches).values()
        return np.array([default if getattr(row, name) is None else getattr(row, name) for row in rows], dtype=float)

    def parts(self, working: Array) -> Array:
        """For each state of the branches, the number of the connected part that each node is in."""
        states, slots = np.unique(working.reshape(-1, working.shape[-1]), axis=0, return_inverse=True)
        (start, end), count = self.ends, len(self.nodes)
        graphs = (
            sparse.csr_array((np.ones(state.sum()), (start[state], end[state])), (count, count)) for state in states
        )
        labels = np.array([connected_components(graph, directed=False)[1] for graph in graphs])
        return labels[slots.ravel()].reshape(*working.shape[:-1], count)

    def live(self, working: Array) -> tuple[Array, Array]:
        """The nodes that are joined to the source, and the branches that work between them."""
        parts = self.parts(working)
        nodes = np.ones(parts.shape, dtype=bool) if self.source is None else parts == parts[..., [self.source]]
        return nodes, working & nodes[..., self.ends[0]]

    def loops(self, among: Array | bool = True) -> Array:
        """Which branches lie on a loop, if there are only those `among` which it is looked for."""
        count, (start, end) = len(self.branches), self.ends
        sides, every = self.parts(~np.eye(count, dtype=bool) & among), np.arange(count)
        return np.asarray((sides[every, start] == sides[every, end]) & among)

    def build(self, scope: Scope) -> Any:
        """Add the equations, and return what the network delivers at each node."""
        raise NotImplementedError

    def connection_problem(self, node: str) -> str | None:
        """Why nothing can be connected at a node, going on from the key that names it."""
        return None

    @property
    def books_drift(self) -> bool:
        """Whether it has settings that cost nothing, and that the tie-break `drift` keeps as low as they can be."""
        return False

    def audit_plan(self, sheet: AuditSheet, carrier: str, stored: Callable[[str], Array], working: Array) -> None:
        """Check what is linear in the network. `stored` gives its quantities by scenario, step and element."""

    def check(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        """`planned` holds the network's recorded quantities, like `working`, as case by element."""
        return Checked()

    def checked(self, planned: dict[str, Array], working: Array, units: Units) -> Checked:
        """As `check`, with a flow calculation that fails as the worst of its findings."""
        try:
            return self.check(planned, working, units)
        except NoFlow as failure:
            return Checked(excess=np.inf, worst=str(failure))

    def in_operation(self, planned: dict[str, Array], working: Array) -> tuple[Array, Array]:
        """The nodes that are not shut down, and the branches that work between those."""
        nodes = planned.get("shut_down", np.zeros((len(working), len(self.nodes)))) < 0.5
        return nodes, working & nodes[:, self.ends[0]] & nodes[:, self.ends[1]]

    def worst(self, **breaches: tuple[Array, bool]) -> tuple[float, str]:
        """The largest of some relative breaches, each by case and node (true) or branch (false), and its name."""
        found = [(0.0, "")]
        for rule, (amounts, at_nodes) in breaches.items():
            by_element = np.nan_to_num(amounts, nan=0).max(axis=0)
            name = list(self.nodes if at_nodes else self.branches)[int(by_element.argmax())]
            found.append(
                (float(by_element.max()), f"the {rule.replace('_', ' ')} of {'node' if at_nodes else 'branch'} {name}")
            )
        return max(found, key=lambda breach: breach[0])
