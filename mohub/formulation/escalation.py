"""Rising prices, as the constant ones with the same present worth. The other entries stay at today's prices."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from mohub.inputs.inputs import Inputs
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Named
from mohub.study.investment import escalation_of


def _surcharges(inputs: Inputs, entries: Iterable[tuple[Any, Mapping[str, Any]]]) -> dict[str, list[Any]]:
    """For each component, what the rise adds to each of its entries."""
    found = defaultdict(list)
    for amount, attributes in entries:
        if growth := escalation_of(inputs.study, attributes):
            factor = inputs.years.levelised(inputs.study.discount_rate, growth)
            found[attributes["component"]].append(amount * (factor - 1))
    return found


def book_escalation(model: HubModel, inputs: Inputs) -> None:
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
