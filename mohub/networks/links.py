"""Plain links, for when the physics does not matter."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import numpy as np

from mohub.networks.base import Branch, Network, Node, Scope
from mohub.schema import Name, NonNegative, Quantity, key
from mohub.series.timeline import Array
from mohub.verification.sheet import AuditSheet


class PlainNode(Node):
    """A place where links meet."""


class Link(Branch):
    """A transport link between two nodes. It never carries both ways in one step."""

    capacity: NonNegative = key(
        ..., "The transfer capacity: the most that is sent either way, in the study's power unit."
    )
    loss: Annotated[Any, Quantity(0, 1, below_high=True)] = key(
        0.0, "The transmission loss: the fraction of what is sent that does not arrive."
    )
    one_way: bool = key(False, "Let the link carry energy only from `from` to `to`.")


class Links(Network):
    """A transport model: links with a capacity and a loss. A part that an outage cuts off goes on by itself."""

    nodes: dict[Name, PlainNode] = key(
        ..., "The network's nodes: a list of names, or name → its keys. It may also be a table, as `{file: PATH}`."
    )
    branches: dict[Name, Link] = key(
        ..., "The network's links: name → its keys. It may also be a table, as `{file: PATH}`."
    )

    has_flow_equations: ClassVar[bool] = False

    def build(self, scope: Scope) -> Any:
        capacity, kept = scope.limit(self.column("capacity")), scope.array(1 - self.column("loss"), scope.branch)
        forward = scope.variable("forward", 0, capacity, scope.branch)
        backward = scope.variable("backward", 0, capacity * (1 - self.column("one_way")), scope.branch)
        scope.model.exclusive.append((forward, backward))
        scope.record("flow", forward - backward, "power")
        rated = scope.array(np.maximum(self.column("capacity"), 1e-9), scope.branch)
        scope.record("loading", (forward + backward) / rated, "1")
        return scope.gathered(backward * kept - forward, 1, 0) + scope.gathered(forward * kept - backward, 0, 1)

    def audit_plan(self, sheet: AuditSheet, carrier: str, stored: Callable[[str], Array], working: Array) -> None:
        flow, capacity, incidence = stored("flow"), self.column("capacity"), self.incidence
        sheet.at_most(carrier, "the capacity of a link", np.abs(flow), capacity * working)
        sheet.at_most(carrier, "the direction of a link", -flow * self.column("one_way"), 0)
        sheet.equal(carrier, "the stored loading", stored("loading"), np.abs(flow) / np.maximum(capacity, 1e-9))
        lost = flow * self.column("loss")
        arriving = -flow @ incidence.T - lost.clip(0) @ (incidence < 0).T + lost.clip(max=0) @ (incidence > 0).T
        sheet.equal(carrier, "the balance of a node", stored("delivered"), arriving)
