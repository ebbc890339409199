"""The objectives that a problem carries, as the search sees them."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Inputs
from mohub.modelling.arithmetic import added
from mohub.modelling.hub_model import HubModel
from mohub.modelling.objectives import Objective
from mohub.study.binding import quantities
from uncertainty import ScenarioSet

# Lost energy counts as this many times the largest emission factor, so that shedding load never cuts emissions.
LOST_LOAD_FACTOR = 10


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
