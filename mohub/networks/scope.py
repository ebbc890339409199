"""The model as one network sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.modelling.arithmetic import added, as_expression
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Named, Place
from mohub.networks.base import Network
from mohub.networks.conditions import Conditions
from mohub.series.timeline import Array


class Scope:
    """Variables and rows over a network's nodes and branches.

    Args:
        sites: For each node, its own name and those of the hubs that are joined to it.
        plants_out: True in the steps in which a plant that the network depends on is out. None if none can be.
        allows_surplus: Whether its carrier may be left over.
    """

    def __init__(
        self,
        model: HubModel,
        carrier: str,
        network: Network,
        conditions: Conditions,
        sites: Mapping[str, Sequence[str]],
        plants_out: Any,
        allows_surplus: bool,
    ) -> None:
        self.model, self.carrier, self.owner, self.network = model, carrier, Named(carrier), network
        self.conditions, self.sites, self.plants_out = conditions, sites, plants_out
        self._allows_surplus = allows_surplus
        self.node, self.branch = f"{carrier}_node", f"{carrier}_branch"
        self.sizes = {self.node: len(network.nodes), self.branch: len(network.branches)}
        self.working = conditions.working(carrier, network.branches)
        self.live_nodes, self.live_branches = network.live(self.working)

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
        if self.model.elastic or (sign < 0 and self._allows_surplus):
            return np.full(len(self.sites), np.inf)

        def most(site: str) -> float:
            flows = self.model.flows.get(Place(self.carrier, site), ())
            return sum(float(np.max(flow.most)) for flow in flows if flow.sign == sign and flow.role != "network")

        return np.array([sum(map(most, names)) for names in self.sites.values()], dtype=float)

    def array(self, values: Any, dim: str) -> xr.DataArray:
        """Values by element, or by scenario, step and element."""
        if np.ndim(values) < 2:
            return xr.DataArray(np.broadcast_to(values, self.sizes[dim]), {dim: pd.RangeIndex(self.sizes[dim])})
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

    def at_start(self, at_nodes: Any) -> Any:
        """For each branch, the value at the node that it comes from."""
        return self._picked(at_nodes, self.node, self.array(self.network.ends[0], self.branch))

    def at_end(self, at_nodes: Any) -> Any:
        return self._picked(at_nodes, self.node, self.array(self.network.ends[1], self.branch))

    def drop(self, at_nodes: Any) -> Any:
        """For each branch, the value at its start less that at its end."""
        return self.at_start(at_nodes) - self.at_end(at_nodes)

    def gathered(self, on_branches: Any, at_start: float, at_end: float) -> Any:
        """For each node, shares of the values on the branches that start or end there."""
        incidence = self.network.incidence
        shares = (incidence > 0) * at_start + (incidence < 0) * at_end
        own = np.argsort(shares == 0, axis=1, kind="stable")[:, : max((shares != 0).sum(axis=1).max(), 1)]
        coords = {self.node: pd.RangeIndex(len(own)), "slot": pd.RangeIndex(own.shape[1])}
        picked = self._picked(on_branches, self.branch, xr.DataArray(own, coords))
        return (picked * xr.DataArray(np.take_along_axis(shares, own, axis=1), coords)).sum("slot")

    @staticmethod
    def _picked(expression: Any, dim: str, positions: xr.DataArray) -> Any:
        return as_expression(expression).isel({dim: positions}).drop_vars(dim)
