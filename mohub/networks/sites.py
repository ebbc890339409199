"""Networks joined to the balances at their nodes, and hubs joined to the networks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from mohub.errors import quoted, suggestion
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Named, Place
from mohub.networks.base import Conditions, Network, Scope
from mohub.schema import Carrier, NonNegative, Problems, Section, key
from mohub.series.timeline import Array
from mohub.verification.sheet import AuditSheet


class Flexibility(Section):
    """The expected energy by which the hubs' exchanges deviate from a schedule that is feasible for the forecast."""

    price: NonNegative = key(
        0.0,
        "The penalty on deviations from the schedule, in currency per unit of energy. The deviation can also be the "
        "objective `flexibility`.",
    )
    carriers: tuple[Carrier, ...] = key(
        (), "The carriers whose exchanges count; by default all but those of gas networks."
    )

    def counts(self, study: Any, carrier: str) -> bool:
        """Whether exchanges of a carrier count towards the deviation. Without `carriers`, its network decides."""
        return carrier in self.carriers if self.carriers else study.networks[carrier].is_scheduled


def add_networks(model: HubModel, study: Any, components: Sequence[Any], conditions: Conditions) -> None:
    flexibility = study.flexibility
    for carrier, network in study.networks.items():
        joined = {name: nodes[carrier] for name, nodes in study.hubs.items() if carrier in nodes}
        sites = {node: [node, *(name for name, at in joined.items() if at == node)] for node in network.nodes}
        at_source = [] if network.source is None else list(sites.values())[network.source]
        plants_out = _plants_out(model, components, carrier, at_source)
        scope = Scope(model, carrier, network, conditions, sites, plants_out, study.allows_surplus(carrier))
        # A variable for what each node gets keeps the nodes' balances short.
        occupied = [len(names) > 1 or bool(model.flows.get(Place(carrier, node))) for node, names in sites.items()]
        reach = np.where(occupied, np.inf, 0)
        delivered = scope.variable("delivered", -reach, reach, scope.node, "power")
        scope.require("delivered", network.build(scope) - delivered == 0)
        for node in compress(network.nodes, occupied):
            _signed_supply(model, scope.owner, f"at_{node}", Place(carrier, node), scope.at(node, delivered))
        for name, node in joined.items():
            hub = Named(name)
            reach = xr.where(scope.at(node, scope.array(scope.live_nodes, scope.node)), np.inf, 0)
            exchange = model.variable(hub, f"{carrier}_exchange", -reach, reach)
            # No exchange comes near this. A finite schedule keeps the bounds of decomposition finite.
            most = 2 * sum(float(np.max(flow.most)) for flow in model.flows[Place(carrier, name)])
            most = np.inf if study.carriers[carrier].surplus == "allowed" else most
            _signed_supply(model, hub, f"{carrier}_exchange", Place(carrier, name), exchange)
            _signed_supply(model, hub, f"{carrier}_fed_in", Place(carrier, node), -exchange)
            if flexibility and flexibility.counts(study, carrier):
                _add_deviation(model, hub, carrier, exchange, most, flexibility, conditions)


def _plants_out(model: HubModel, components: Sequence[Any], carrier: str, at_source: Sequence[str]) -> Any:
    """The steps in which a station, a plant at the slack, or the station of such a plant's fuel is out."""
    plants = [
        part
        for part in components
        if carrier in part.supplies()
        and ((part.is_supply_point() and part.node) or (part.hub or part.node) in at_source)
    ]
    fuels = {fuel for plant in plants for fuel in plant.needs()}
    plants += [part for part in components if part.is_supply_point() and fuels & set(part.supplies())]
    outages = [plant.available(model.timeline) == 0 for plant in plants if getattr(plant, "may_be_out", False)]
    return reduce(np.logical_or, outages) if outages else None


def _signed_supply(model: HubModel, owner: Named, name: str, place: str, flow: Any) -> None:
    model.supply(owner, name, place, flow, np.inf, "network")
    model.records[f"{owner.name}.{name}"].attributes["signed"] = 1


def _add_deviation(
    model: HubModel, hub: Named, carrier: str, exchange: Any, most: float, keys: Flexibility, conditions: Conditions
) -> None:
    schedule = model.variable(hub, f"{carrier}_schedule", -most, most, stage="ahead")
    model.record(hub, f"{carrier}_schedule", schedule, "power", signed=1)
    most_off = xr.where(conditions.is_forecast, 0, np.inf)
    more, less = (model.variable(hub, f"{carrier}_{side}", 0, most_off) for side in ("more", "less"))
    model.require(hub, f"{carrier}_deviation", exchange - schedule - more + less == 0)
    model.book(hub, "flexibility", carrier, model.energy(more + less))
    model.pay(hub, f"{carrier}_flexibility", keys.price, more + less)


def finish_networks(results: xr.Dataset, study: Any, hours: float) -> None:
    """Deviations are tight in the model only where they have weight, so they are worked out from the exchanges."""
    for name, nodes in study.hubs.items():
        for carrier in nodes:
            if (label := f"{name}.flexibility.{carrier}") in results:
                deviation = abs(results[f"{name}.{carrier}_exchange"] - results[f"{name}.{carrier}_schedule"])
                energy = deviation.sum("time") * hours
                for entry, factor in ((label, 1), (f"{name}.cost.{carrier}_flexibility", study.flexibility.price)):
                    if entry in results:
                        results[entry] = results[entry].copy(data=energy.values * factor)


def audit_networks(sheet: AuditSheet, study: Any, conditions: Conditions) -> None:
    """What each network delivers at its nodes, and what the hubs take from there."""
    for carrier, network in study.networks.items():
        owner = Named(carrier)
        stored = partial(sheet.by_element, owner)
        working = conditions.working(carrier, network.branches)[:, sheet.unrolling.source]
        network.audit_plan(sheet, carrier, stored, working)
        if network.has_flow_equations and sheet.as_planned:
            _audit_flows(sheet, carrier, network, working)
        delivered, live = stored("delivered"), network.live(working)[0]
        for number, node in enumerate(network.nodes):
            if f"{carrier}.at_{node}" in sheet.plan.variables:
                sheet.confirm(owner, f"at_{node}", delivered[..., number])
            else:
                sheet.equal(carrier, f"the balance of node {node}", delivered[..., number], 0)
        for name, nodes in study.hubs.items():
            if carrier in nodes:
                number = list(network.nodes).index(nodes[carrier])
                _audit_exchange(sheet, study, Named(name), carrier, live[..., number])


def _audit_flows(sheet: AuditSheet, carrier: str, network: Network, working: Array) -> None:
    """The full flow equations, once for each step that was planned."""
    steps = np.unique(sheet.unrolling.source, return_index=True)[1]
    planned = {
        name: sheet.by_element(Named(carrier), name)[:, steps].reshape(len(working) * len(steps), -1)
        for name in quantities_of(sheet.plan, carrier)
    }
    checked = network.checked(planned, working[:, steps].reshape(-1, working.shape[-1]), sheet.units)
    sheet.violations += [f"{carrier}: under the full flow equations, {fault}." for fault in checked.faults()]
    for name in (name for name in checked.values if name in planned):
        sheet.equal(carrier, f"the stored {name}", np.nan_to_num(planned[name]), np.nan_to_num(checked.values[name][0]))


def quantities_of(plan: xr.Dataset, carrier: str) -> list[str]:
    """The names of what a plan holds for each node or branch of a network."""
    dims, prefix = {f"{carrier}_node", f"{carrier}_branch"}, f"{carrier}."
    return [
        str(name).removeprefix(prefix)
        for name, variable in plan.variables.items()
        if str(name).startswith(prefix) and dims & set(variable.dims) and "time" in variable.dims
    ]


def _audit_exchange(sheet: AuditSheet, study: Any, hub: Named, carrier: str, live: Array) -> None:
    exchange = sheet.get(hub, f"{carrier}_exchange")
    sheet.equal(hub.name, f"no exchange of {carrier} while cut off", exchange, 0, ~live)
    sheet.confirm(hub, f"{carrier}_fed_in", -exchange)
    if study.flexibility and study.flexibility.counts(study, carrier):
        deviation = np.abs(exchange - sheet.get(hub, f"{carrier}_schedule"))
        sheet.book(hub, "flexibility", carrier, deviation * sheet.hours)
        sheet.pay(hub, f"{carrier}_flexibility", study.flexibility.price, deviation)


def placement_problems(study: Any) -> Problems:
    """Check that hubs and components are placed where there is a network."""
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
            hint = suggestion(component.hub, study.hubs)
            yield (*at, "hub"), f"names the unknown hub {quoted(component.hub)}. {hint}"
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
