"""A network that cannot stand idle within its limits is shut down when nothing feeds it."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from mohub.modelling.arithmetic import added
from mohub.modelling.records import Place
from mohub.networks.base import Scope


class Shutdown:
    """In each step the network is in operation, or all its levels are zero.

    It may be shut down only where a plant is out, or where all load at its live nodes is lost.

    Args:
        is_needed: Whether it takes any supply to keep the network within its limits without load.
        by_part: Whether each part that an outage cuts off is shut down by itself.
    """

    def __init__(self, scope: Scope, is_needed: bool, by_part: bool = False) -> None:
        self.scope, self.by_part, self.on = scope, by_part, None
        model, network, out = scope.model, scope.network, scope.plants_out
        if by_part and scope.conditions.may_fail(scope.carrier, network.branches):
            is_cut = scope.array(~scope.working, scope.branch).any(scope.branch)
            out = is_cut if out is None else out | is_cut
        lost = self._lost_share() if is_needed else None
        if not is_needed or (out is None and lost is None):
            return
        over, allowed = {scope.node: len(network.nodes)} if by_part else None, 0.0 if out is None else 1.0 * out
        self.on = model.variable(scope.owner, "in_operation", 0, 1, over=over)
        self.off = model.variable(scope.owner, "shut_down", 0, allowed if lost is None else 1, over=over)
        model.exclusive.append((self.on, self.off))
        scope.require("one_state", self.on + self.off == 1)
        scope.record("shut_down", self.off * scope.array(1.0, scope.node), "1")
        if lost is not None:
            scope.require("cause_of_shutdown", self.off - lost - allowed <= 0)
        if by_part:
            scope.require("whole_parts", scope.drop(self.off) == 0, scope.array(scope.working, scope.branch))

    def _lost_share(self) -> Any:
        """Of the load at the live nodes; None if none of that can be lost."""
        scope, asked, lost = self.scope, xr.DataArray(0.0), []
        live = scope.array(1.0 * scope.live_nodes, scope.node)
        for node in scope.network.nodes:
            for load in scope.model.loads.get(Place(scope.carrier, node), ()):
                counts = scope.at(node, live)
                asked = asked + counts * load.profile
                lost += [] if load.lost is None else [load.lost * counts]
        return added(lost) * ((asked > 1e-9) / asked.clip(1e-9)) if lost else None

    def level(self, name: str, low: Any, high: Any, unit: str) -> Any:
        """A variable for each node that lies within its limits, or is zero while the network is shut down."""
        scope = self.scope
        if self.on is None:
            return scope.variable(name, low, high, scope.node, unit)
        variable, span = scope.variable(name, low, high, scope.node), np.asarray(high - low, dtype=float)
        least, weights = scope.array(low, scope.node), scope.array(1 / np.where(span > 0, span, np.inf), scope.node)
        share = (variable - least) * weights
        used = share - self.on if self.by_part else share.sum(scope.node) - self.on * scope.sizes[scope.node]
        scope.require(f"{name}_in_operation", used <= 0)
        return scope.record(name, variable - self.off * least, unit)

    def stop(self, name: str, on_branches: Any, most: Any) -> None:
        """Keep something on each branch below a finite limit, and at most zero while the network is shut down."""
        if self.on is not None:
            scope = self.scope
            on = scope.at_start(self.on) if self.by_part else self.on
            scope.require(f"{name}_in_operation", on_branches - on * scope.array(most, scope.branch) <= 0)
