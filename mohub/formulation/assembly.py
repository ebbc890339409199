"""One linopy model for a set of scenarios: components, balances, shared rules and objectives."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mohub.inputs.inputs import Inputs
from mohub.modelling.arithmetic import added
from mohub.modelling.hub_model import HubModel, Named
from mohub.networks.conditions import Conditions
from mohub.networks.sites import add_networks
from mohub.series.timeline import Array
from mohub.study.binding import quantities
from uncertainty import ScenarioSet

Extension = Callable[[HubModel], None]
LOST_LOAD_FACTOR = 10


def positional(scenarios: xr.Dataset) -> xr.Dataset:
    """Scenarios numbered from zero, as the model has them."""
    return scenarios.reset_coords(drop=True).assign_coords(scenario=pd.RangeIndex(scenarios.sizes["scenario"]))


def build_model(
    hub: Inputs,
    scenarios: xr.Dataset,
    extend: Extension | None = None,
    history: Mapping[str, Array] | None = None,
    elastic: bool = False,
) -> HubModel:
    study, data = hub.study, positional(scenarios)
    ahead = study.uncertainty.decide_ahead
    model = HubModel(
        hub.timeline, data.get_index("scenario"), study.units, ahead, study.discount_rate, history, elastic
    )
    for component in hub.components(data):
        component.build(model)
    add_networks(model, study, Conditions(data, hub.linearisation, hub.timeline), study.flexibility)
    if extend:
        extend(model)
    for step in model.last_steps:
        step()
    for place in list(model.flows):
        _add_balance(model, place, hub.study.allows_surplus(place))
    for group in study.exclusive:
        _add_exclusion(model, group)
    for carrier, share in study.renewable_share.items():
        _add_renewable_share(model, carrier, share)
    for label, record in list(model.records.items()):
        entry = record.attributes
        if (
            entry.get("account") == "emissions"
            and entry["kind"] in study.pollutants
            and study.pollutants[entry["kind"]].price
        ):
            priced = record.expression * study.pollutants[entry["kind"]].price
            model.book(Named(entry["component"]), "cost", label.rpartition(".emissions.")[2], priced)
    return model


def _add_balance(model: HubModel, place: str, surplus_allowed: bool) -> None:
    carrier = Named(place)
    terms = [flow.expression * flow.sign for flow in model.flows[place]]
    net = added([*terms, model.constant(xr.DataArray(np.zeros(len(model.scenarios)), [model.scenarios]))])
    balance = model.leeway(carrier, "balance", net, model.hours)
    model.require(carrier, "balance", balance >= 0 if surplus_allowed else balance == 0)
    if surplus_allowed:
        model.record(carrier, "surplus", net, "power", carrier=place, sign=-1, role="surplus")


def _add_exclusion(model: HubModel, group: tuple[str, ...]) -> None:
    for first, second in combinations(dict.fromkeys(group), 2):
        switches = [model.switches.get(name) for name in (first, second)]
        owner = Named(f"{first}_or_{second}")
        if f"{owner.name}.first" in model.linopy.variables:
            continue
        flows = [*model.activity[first], *model.activity[second]]
        if all(switch is None for switch in switches) and not any("vehicle" in flow.dims for flow in flows):
            model.exclusive += product(model.activity[first], model.activity[second])
            continue
        ahead = all(switch is not None and "scenario" not in switch.dims for switch in switches)
        turn = model.variable(owner, "first", 0, 1, stage="ahead" if ahead else "recourse", whole=True)
        for name, switch, allowed in zip((first, second), switches, (turn * 1, 1 - turn)):
            limited = [(switch, 1)] if switch is not None else [(flow, flow.upper) for flow in model.activity[name]]
            for number, (variable, most) in enumerate(limited):
                model.require(owner, f"{name}_{number}", variable - allowed * most <= 0)


def _add_renewable_share(model: HubModel, carrier: str, share: float) -> None:
    flows = [flow for place, listed in model.flows.items() if place.split("@")[0] == carrier for flow in listed]
    other = [flow.expression for flow in flows if flow.sign > 0 and flow.role in ("import", "generation", "conversion")]
    used = [flow.expression * (share - 1) for flow in flows if flow.sign < 0 and flow.role in ("demand", "conversion")]
    if not other:
        return
    owner = Named(carrier)
    excess = model.leeway(owner, "renewable_share", model.energy(added(other + used)).sum("time"), 0.1)
    if model.timeline.sequence is None:
        model.require(owner, "renewable_share", excess <= 0)
        return
    weights = np.bincount(model.timeline.sequence)
    budget = model.variable(owner, "renewable_budget", -np.inf, stage="design", over={"slot": len(weights)})
    model.require(owner, "renewable_budget", excess - model.for_period(budget) <= 0)
    model.require(owner, "renewable_share", (budget * xr.DataArray(weights, budget.coords)).sum() <= 0)


def lost_load_penalties(hub: Inputs, scenarios: ScenarioSet) -> dict[str, float]:
    """What a lost unit of energy counts as in the search, for `emissions` and for each pollutant."""
    largest: dict[str, float] = defaultdict(float)
    for component in hub.components(positional(scenarios.data)):
        weighted: dict[Any, Any] = defaultdict(float)
        for at, factor, _ in quantities(component, (component.name,)):
            if at[-2] == "emissions":
                pollutant = str(at[-1])
                weighted[at[:-1]] = weighted[at[:-1]] + factor * hub.weight(pollutant)
                largest[pollutant] = max(largest[pollutant], float(np.max(factor)))
        largest["emissions"] = max([largest["emissions"], *(float(np.max(total)) for total in weighted.values())])
    return {name: LOST_LOAD_FACTOR * factor for name, factor in largest.items()}


def account_weights(hub: Inputs, objective: str, attributes: Mapping[str, Any]) -> float:
    """How much of an entry in the accounts belongs to an objective's physical value."""
    account, kind = attributes.get("account"), attributes.get("kind")
    if account == "emissions":
        return hub.weight(str(kind)) if objective == "emissions" else float(objective == kind)
    return float(account == {"lost_load": "lost"}.get(objective, objective))


def objective_expression(hub: Inputs, model: HubModel, objective: str, penalty: float) -> Any:
    """An objective's outcome in each scenario, as the search sees it."""
    terms = [model.constant(xr.DataArray(np.zeros(len(model.scenarios)), [model.scenarios]))]
    for record in model.records.values():
        weight = account_weights(hub, objective, record.attributes) + penalty * (
            record.attributes.get("account") == "lost"
        )
        if weight:
            term = record.expression if weight == 1 else record.expression * weight
            terms.append(term.sum("time") if "time" in term.dims else term)
    return added(terms)
