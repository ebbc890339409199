"""A model split into a first stage and subproblems, which are its scenarios or its periods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from decomposition import Curve, Layout, TwoStageProblem, from_linopy
from mohub.modelling.arithmetic import as_expression
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import CurveRule, Named
from mohub.series.timeline import Array

# Cutting planes converge slowly on more first-stage columns than this.
_MOST_LINKS = 200


def subproblem_dimension(model: HubModel) -> str:
    """Periods, unless what links them in every scenario would make a wider first stage than the scenarios do."""
    if "period" not in model.timeline.coords or model.time.joins_periods:
        return "scenario"
    variables = [(set(variable.dims), variable.size) for variable in model.linopy.variables.data.values()]
    links, ahead = (
        sum(size for dims, size in variables if {"scenario", "period"} & dims == {own})
        for own in ("scenario", "period")
    )
    return "scenario" if len(model.scenarios) > 1 and links > max(_MOST_LINKS, ahead) else "period"


def split(
    model: HubModel, objectives: Mapping[str, Any], dimension: str, probabilities: Array, risk: tuple[str, float] | None
) -> tuple[TwoStageProblem, Layout]:
    """Each subproblem's objectives are the means over the other dimension, if there is one."""
    shares = model.timeline.period_weights / model.timeline.repeats
    if dimension == "period":
        weights = xr.DataArray(probabilities, [model.scenarios]) * xr.ones_like(shares)
        objectives = {name: (value * weights).sum("scenario") for name, value in objectives.items()}
    elif shares.ndim:
        objectives = {name: (value * shares).sum("period") for name, value in objectives.items()}
    if not any({"scenario", dimension} <= set(variable.dims) for variable in model.linopy.variables.data.values()):
        model.variable(Named("hub"), "idle", 0, 0)  # The split into stages needs one recourse variable.
    problem, layout = from_linopy(
        model.linopy,
        objectives,
        probabilities=shares.values if dimension == "period" else None,
        dimension=dimension,
        risk=risk,
        exclusive=model.exclusive,
        squares=model.squares,
        keep_empty_rows=True,  # A demand that nothing can serve must make the study infeasible.
    )

    def by_device(mode: Any) -> Array:
        place = layout.places[mode.name]
        return place.transpose("vehicle", ..., missing_dims="ignore").values.reshape(place.sizes.get("vehicle", 1), -1)

    implied = [layout.places[variable.name].values.ravel() for variable in model.implied]
    modes = tuple(np.hstack([by_device(mode) for mode in modes]) for modes in model.modes)
    curves = tuple(_curve_of(rule, layout) for rule in model.curves if rule.where.any())
    return replace(problem, implied=np.concatenate([problem.implied, *implied]), modes=modes, curves=curves), layout


def _curve_of(rule: CurveRule, layout: Layout) -> Curve:
    """A non-linear rule on the columns of the problem."""
    like = as_expression(rule.parts[0][0]).const
    numbers = xr.DataArray(np.arange(len(rule.where)), dims=rule.dim)
    entries = layout.table(numbers, like)[0]
    kept = np.flatnonzero(rule.where[entries])

    def form(expression: Any) -> Any:
        matrix = sparse.csr_array(layout.rows(rule.dim, as_expression(expression), like).at(0))[kept]
        matrix.eliminate_zeros()
        return matrix

    forms = tuple(sparse.csr_array(sparse.vstack([form(each) for each in same])) for same in zip(*rule.parts))
    chosen = np.tile(entries[kept], len(rule.parts))
    group = chosen + len(rule.where) * np.repeat(np.arange(len(rule.parts)), len(kept))
    return rule.kind(forms, rule.factor[chosen], group, **{name: values[chosen] for name, values in rule.more.items()})
