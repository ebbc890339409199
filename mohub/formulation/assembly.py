"""One linopy model for a set of scenarios: components, networks, balances and the rules that span components."""

from __future__ import annotations

from itertools import combinations, product

import numpy as np
import xarray as xr

from mohub.formulation.context import BuildContext
from mohub.formulation.escalation import book_escalation
from mohub.inputs.inputs import Inputs, positional
from mohub.modelling.arithmetic import added, is_zero, own_dims, times
from mohub.modelling.hub_model import HubModel
from mohub.modelling.objectives import priced_kind
from mohub.modelling.records import Named, Place
from mohub.modelling.sizes import decision, this_year
from mohub.networks.base import Conditions
from mohub.networks.sites import add_networks
from mohub.schema import Total
from mohub.study.investment import size_limits
from mohub.study.study import Study


def build_model(inputs: Inputs, scenarios: xr.Dataset, context: BuildContext) -> HubModel:
    study, data = inputs.study, positional(scenarios)
    index, ahead = data.get_index("scenario"), study.uncertainty.decide_ahead
    model = HubModel(
        inputs.timeline,
        index,
        study.units,
        ahead,
        study.discount_rate,
        elastic=context.elastic,
        time=context.time,
        years=inputs.years,
    )
    components = inputs.components(data)
    for component in components:
        component.build(model)
    is_forecast = xr.DataArray(scenarios["is_forecast"].values, [index]) if "is_forecast" in scenarios.coords else False
    add_networks(model, study, components, Conditions(data, inputs.timeline, is_forecast))
    if context.extend:
        context.extend(model)
    for step in model.last_steps:
        step()
    for place in list(model.flows):
        _add_balance(model, place, study.allows_surplus(place))
    pairs = {frozenset(pair): pair for group in study.exclusive for pair in combinations(dict.fromkeys(group), 2)}
    for pair in pairs.values():
        _add_exclusion(model, *pair)
    for carrier, share in study.renewable_share.items():
        _add_renewable_share(model, carrier, share, study.renewable_share_per)
    _add_shared_limits(model, study)
    _price_pollutants(model, study, data)
    book_escalation(model, inputs)
    return model


def _add_balance(model: HubModel, place: str, surplus_allowed: bool) -> None:
    """Supply equals use in every step, or is at least that where a surplus is allowed."""
    carrier = Named(str(place))
    terms = [times(flow.expression, flow.sign) for flow in model.flows[place]]
    net = added([*terms, model.constant(xr.DataArray(np.zeros(len(model.scenarios)), [model.scenarios]))])
    balance = model.with_slack(carrier, "balance", net, model.hours)
    model.balance_rows[place] = model.require(carrier, "balance", balance >= 0 if surplus_allowed else balance == 0)
    if surplus_allowed:
        model.record(carrier, "surplus", net, "power", carrier=str(place), sign=-1, role="surplus")


def _add_exclusion(model: HubModel, first: str, second: str) -> None:
    switches = [model.switches.get(name) for name in (first, second)]
    owner, flows = Named(f"{first}_or_{second}"), [*model.activity[first], *model.activity[second]]
    if all(switch is None for switch in switches) and not any(map(own_dims, flows)):
        model.exclusive += product(model.activity[first], model.activity[second])
        return
    ahead = all(switch is not None and "scenario" not in switch.dims for switch in switches)
    turn = model.variable(owner, "first", 0, 1, stage="ahead" if ahead else "recourse", integer=True)
    for name, switch, allowed in zip((first, second), switches, (turn * 1, 1 - turn)):
        limited = [(switch, 1)] if switch is not None else [(flow, flow.upper) for flow in model.activity[name]]
        for number, (variable, most) in enumerate(limited):
            model.require(owner, f"{name}_{number}", variable - allowed * most <= 0)


def _add_renewable_share(model: HubModel, carrier: str, share: float, per: float | None) -> None:
    """Σ other sources ≤ (1 − share) × Σ use, over the horizon or in each stretch of `per` hours."""
    flows = [flow for place, listed in model.flows.items() if Place.of(place).carrier == carrier for flow in listed]
    other = [flow.expression for flow in flows if flow.share_role == "other_source"]
    used = [flow.expression * (flow.sign * (1 - share)) for flow in flows if flow.share_role == "use"]
    if other:
        excess, none = added(other + used) * model.hours, Total.model_construct(max=0.0, per=per)
        model.time.limit_sum(Named(carrier), "renewable_share", excess, none, key=f"renewable_share.{carrier}")


def _price_pollutants(model: HubModel, study: Study, scenarios: xr.Dataset) -> None:
    """Where the scenarios are those of several futures, a price may be among their data."""
    for label, record in list(model.records.items()):
        entry = record.attributes
        if entry.get("account") == "emissions" and (keys := study.pollutants.get(entry["kind"])):
            price = scenarios.get(f"pollutants.{entry['kind']}.price", keys.price)
            if not is_zero(price):
                kind = priced_kind(label.removeprefix(f"{entry['component']}.emissions."))
                model.book(Named(entry["component"]), "cost", kind, record.expression * price)


def _add_shared_limits(model: HubModel, study: Study) -> None:
    """Σ use × added ≤ max, and with a binary for each option, added ≤ its largest × chosen and Σ chosen ≤ at most."""
    for limit in () if model.years.design else size_limits(study):
        owner = Named(limit.key)
        if limit.max is not None:
            taken = added(model.sizes[name, "size"] * use for option in limit.options for name, use in option.items())
            model.require(owner, "max", model.with_slack(owner, "limit", taken, 1, key=limit.key) <= limit.max)
        if limit.at_most is not None and limit.at_most < len(limit.options):
            chosen = this_year(model, decision(model, owner, "chosen", 0, 1, integer=True, option=len(limit.options)))
            for number, name in ((number, name) for number, option in enumerate(limit.options) for name in option):
                size = study.components[name].size
                allowed = chosen.isel(option=number, drop=True) * max(size.max, size.chosen or 0)
                model.require(owner, f"{name}_if_chosen", model.sizes[name, "size"] - allowed <= 0)
            count = model.with_slack(owner, "count", chosen.sum("option"), 1, key=limit.key)
            model.require(owner, "at_most", count <= limit.at_most)
