"""A model's non-linear rules on the columns of its two-stage problem."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from decomposition import Curve, Layout
from mohub.modelling.arithmetic import as_expression
from mohub.modelling.curve_rules import CurveRule


def curve_of(rule: CurveRule, layout: Layout) -> Curve:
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
