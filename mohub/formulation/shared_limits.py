"""Limits that several sizes share."""

from __future__ import annotations

from mohub.modelling.arithmetic import added
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Named
from mohub.modelling.sizes import decision, this_year
from mohub.study.size_limits import size_limits
from mohub.study.study import Study


def add_shared_limits(model: HubModel, study: Study) -> None:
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
