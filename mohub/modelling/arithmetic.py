"""Helpers for values that may be plain numbers, labelled arrays or linopy expressions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import linopy
import numpy as np

from mohub.modelling.linear import summed
from mohub.schema import Share


def is_zero(value: Any) -> bool:
    """True only for a plain zero, so that the model's structure never depends on a scenario's data."""
    value = value.fraction if isinstance(value, Share) else value
    return value is None or (isinstance(value, int | float) and value == 0)


def is_expression(value: Any) -> bool:
    return isinstance(value, linopy.Variable | linopy.LinearExpression)


def as_expression(value: Any) -> Any:
    return value.to_linexpr() if isinstance(value, linopy.Variable) else value


def times(value: Any, factor: Any) -> Any:
    """A product, which leaves a value as it is for a factor of one."""
    return value if isinstance(factor, int | float) and factor == 1 else value * factor


def added(terms: Iterable[Any]) -> Any:
    """The sum of linopy variables and expressions."""
    terms = list(terms)
    if len(terms) == 1:
        return as_expression(terms[0])
    total = summed(terms[0].model, terms)
    return linopy.merge(list(map(as_expression, terms))) if total is None else total


def scaled_limit(limit: Any, factor: Any) -> Any:
    """A limit times a factor, where a factor of zero closes even an infinite limit."""
    product = np.minimum(limit, 1e200) * factor
    return product + np.where(np.asarray(product) > 1e100, np.inf, 0)


def retention(standing_loss: Any, hours: float) -> tuple[Any, Any]:
    """The share of a level that one step keeps, and the hours' worth of a steady inflow that is left at its end."""
    rate = -np.log1p(-standing_loss) * hours + 1e-300
    return np.exp(-rate), hours * -np.expm1(-rate) / rate


def annuity(discount_rate: float, years: float) -> float:
    """The yearly payment that repays one unit of capital over a lifetime."""
    return discount_rate / -math.expm1(-years * math.log1p(discount_rate)) if discount_rate else 1 / years
