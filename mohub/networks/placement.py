"""Checks that hubs and components are placed where there is a network."""

from __future__ import annotations

from typing import Any

from mohub.errors import quoted, suggestion
from mohub.schema import Problems


def placement_problems(study: Any) -> Problems:
    networks = study.networks
    for carrier in study.carriers:
        if "@" in carrier:
            yield ("carriers", carrier), "may not hold '@', which marks places in a network."
    for name, nodes in study.hubs.items():
        if name in study.components or name in networks or any(name in network.nodes for network in networks.values()):
            yield ("hubs", name), "has the name of a component, a network or a node. Rename it."
        for carrier, node in nodes.items():
            yield from _connection(study, ("hubs", name, carrier), carrier, node)
    for name, component in study.components.items():
        at, carriers = ("components", name), component.connected_carriers()
        if name in networks:
            yield at, "has the name of a network. Rename it."
        if component.hub and component.node:
            yield at, "has both 'hub' and 'node'. Keep one."
        elif component.hub and component.hub not in study.hubs:
            yield (
                (*at, "hub"),
                f"names the unknown hub {quoted(component.hub)}. {suggestion(component.hub, study.hubs)}",
            )
        elif component.node:
            for carrier in carriers:
                yield from _connection(study, (*at, "node"), carrier, component.node)
        elif not component.hub and (carried := [carrier for carrier in carriers if carrier in networks]):
            yield at, f"uses {quoted(carried[0])}, which has a network, so it needs a 'hub' or a 'node'."
    if study.flexibility and not study.hubs:
        yield "flexibility", "needs 'hubs', whose exchanges it measures."


def _connection(study: Any, at: tuple[str, ...], carrier: str, node: str) -> Problems:
    network = study.networks.get(carrier)
    if network is None:
        yield at, f"needs a network for {quoted(carrier)}, but there is none under 'networks'."
    elif node not in network.nodes:
        yield at, f"names the unknown node {quoted(node)} of the {carrier} network. {suggestion(node, network.nodes)}"
    elif problem := network.connection_problem(node):
        yield at, problem
