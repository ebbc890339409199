"""Plain links, for when the physics does not matter."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from mohub.networks.base import Branch, Network, Node, Scope
from mohub.schema import Name, NonNegative, Quantity, key


class PlainNode(Node):
    """A place where links meet."""


class Link(Branch):
    """It never carries both ways in one step."""

    capacity: NonNegative = key(..., "The most that is sent.")
    loss: Annotated[Any, Quantity(0, 1, below_high=True)] = key(0.0, "The share of what is sent that does not arrive.")
    one_way: bool = key(False, "Only from `from` to `to`.")


class Links(Network):
    """Links with a capacity and a loss. A part that an outage cuts off goes on by itself."""

    nodes: dict[Name, PlainNode] = key(..., "Name → its keys, a list of names, or a table.")
    branches: dict[Name, Link] = key(..., "Name → its keys, or a table.")

    def build(self, scope: Scope) -> Any:
        capacity, kept = scope.limit(self.column("capacity")), scope.array(1 - self.column("loss"), scope.branch)
        forward = scope.variable("forward", 0, capacity, scope.branch)
        backward = scope.variable("backward", 0, capacity * (1 - self.column("one_way")), scope.branch)
        scope.model.exclusive.append((forward, backward))
        scope.record("flow", forward - backward, "power")
        scope.record(
            "loading", (forward + backward) / scope.array(np.maximum(self.column("capacity"), 1e-9), scope.branch), "1"
        )
        return scope.gathered(backward * kept - forward, 1, 0) + scope.gathered(forward * kept - backward, 0, 1)
