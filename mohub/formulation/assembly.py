"""One linopy model for a set of scenarios: components, networks, balances, the rules between them, and objectives."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Inputs, positional
from mohub.modelling.arithmetic import added, is_zero, own_dims, times
from mohub.modelling.hub_model import HubModel
from mohub.modelling.objectives import Objective, priced_kind
from mohub.modelling.records import Named, Place
from mohub.modelling.sizes import decision, this_year
from mohub.modelling.time import TimeMode
from mohub.networks.base import Conditions
from mohub.networks.sites import add_networks
from mohub.schema import Total
from mohub.study.binding import quantities
from mohub.study.investment import escalation_of, size_limits
from mohub.study.study import Study
from uncertainty import ScenarioSet

Extension = Callable[[HubModel], None]
# Lost energy counts as this many times the largest emission factor, so that shedding load never cuts emissions.
LOST_LOAD_FACTOR = 10


@dataclass(frozen=True)
class BuildContext:
    """All that shapes a model beside its inputs and scenarios. A derived model starts from its origin's context.

    Attributes:
        extend: The user's own rows and costs.
        time: The time mode, if it is not the one that the inputs' timeline implies.
        penalties: What a unit of lost energy counts as in each objective. By default they follow from the scenarios.
        more_objectives: Those that the problem carries beside the study's.
        elastic: Let rules be missed, and put that in the place of the study's objectives.
        by_scenario: Make the scenarios the subproblems even with periods, so that the first stage is what is
            decided ahead and nothing else.
        without_risk: Leave `cvar` out, even if the study has it.
    """

    extend: Extension | None = None
    time: TimeMode | None = None
    penalties: Mapping[str, float] | None = None
    more_objectives: tuple[Objective, ...] = ()
    elastic: bool = False
    by_scenario: bool = False
    without_risk: bool = False

    def carries_risk(self, study: Study) -> bool:
        return "cvar" in (*study.objectives, *study.limits) and not (self.elastic or self.without_risk)


def build_model(inputs: Inputs, scenarios: xr.Dataset, context: BuildContext) -> HubModel:
    study, data = inputs.study, positional(scenarios)
    index, ahead = data.get_index("scenario"), study.uncertainty.decide_ahead
    time = context.time or inputs.time
    model = HubModel(
        inputs.timeline, index, study.units, ahead, study.discount_rate, context.elastic, time, inputs.years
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
    _book_escalation(model, inputs)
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


def _surcharges(inputs: Inputs, entries: Iterable[tuple[Any, Mapping[str, Any]]]) -> dict[str, list[Any]]:
    """For each component, what a rise of prices adds to each of its entries, which stay at today's prices.

    A rising price counts as the constant one with the same present worth.
    """
    found = defaultdict(list)
    for amount, attributes in entries:
        if growth := escalation_of(inputs.study, attributes):
            factor = inputs.years.levelised(inputs.study.discount_rate, growth)
            found[attributes["component"]].append(amount * (factor - 1))
    return found


def _book_escalation(model: HubModel, inputs: Inputs) -> None:
    entries = [(record.expression, record.attributes) for record in model.records.values()]
    for owner, amounts in _surcharges(inputs, entries).items():
        for amount in amounts:
            model.book(Named(owner), "cost", "escalation", amount)


def finish_escalation(results: xr.Dataset, inputs: Inputs) -> None:
    """Follow the entries that their components have restated."""
    entries = [(variable, variable.attrs) for variable in results.variables.values()]
    for owner, amounts in _surcharges(inputs, entries).items():
        entry = results.variables[f"{owner}.cost.escalation"]
        entry.values = sum(amounts[1:], amounts[0]).set_dims(entry.sizes).transpose(*entry.dims).values.copy()


def tie_breaks(inputs: Inputs) -> list[Objective]:
    """What chooses among equal plans, in turn. Cost is always reported, so it is never left to chance."""
    study, known = inputs.study, inputs.objectives
    wanted = [known[name].tie_break for name in study.objectives if known[name].tie_break != "cost"]
    for name in set(wanted) - known.keys():
        raise inputs.error(("objectives",), f"has one whose tie-break is '{name}', which is no objective.")
    breaks = [known[name] for name in dict.fromkeys([*wanted, "cost"]) if name not in study.objectives]
    if any(network.books_drift for network in study.networks.values()):
        breaks.append(inputs.own_objective("drift"))
    return breaks


def searched_objectives(inputs: Inputs) -> list[Objective]:
    """`cvar` is not among them, as the problem derives it. Cost and emissions always are."""
    study = inputs.study
    names = [*study.objectives, "cost", "emissions", *study.limits, *([study.risk.of] if study.risk else [])]
    names += study.pathway.limits if study.pathway else ()
    listed = [*(inputs.objectives[name] for name in names), *tie_breaks(inputs)]
    return list({objective.name: objective for objective in listed if objective.name != "cvar"}.values())


def lost_load_penalties(inputs: Inputs, scenarios: ScenarioSet) -> dict[str, float]:
    """What a lost unit of energy counts as in the search, for each objective."""
    largest: dict[str, float] = defaultdict(float)
    factors, emissions = {at for at in inputs.factors if at[-2] == "emissions"}, inputs.objectives["emissions"]
    for component in inputs.components(scenarios.data):
        weighted: dict[Any, Any] = defaultdict(float)
        for at, factor, _ in quantities(component, (component.name,)):
            if at in factors:
                pollutant = str(at[-1])
                weight = emissions.weight_of({"account": "emissions", "kind": pollutant})
                weighted[at[:-1]] = weighted[at[:-1]] + factor * weight
                largest[pollutant] = max(largest[pollutant], float(np.max(factor)))
        largest["emissions"] = max([largest["emissions"], *(float(np.max(total)) for total in weighted.values())])
    stated = {name: objective.lost_load_penalty for name, objective in inputs.objectives.items()}
    return stated | {name: LOST_LOAD_FACTOR * factor for name, factor in largest.items()}


def objective_expression(model: HubModel, objective: Objective, penalty: float) -> Any:
    """An objective's outcome in each scenario, and in each period as if all were like it."""
    terms = [model.constant(xr.DataArray(np.zeros(len(model.scenarios)), [model.scenarios]))]
    for record in model.records.values():
        if weight := objective.weight_of(record.attributes) + penalty * (record.attributes.get("account") == "lost"):
            term = record.expression if weight == 1 else record.expression * weight
            terms.append(term.sum("time") if "time" in term.dims else term)
    return added(terms)
