"""Non-linear rules between a model's expressions, which linopy cannot hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from decomposition import Curve
from mohub.series.timeline import Array


@dataclass(frozen=True)
class CurveRule:
    """A curve that holds in every scenario and step, for some entries along one dimension.

    Attributes:
        kind: Which curve.
        parts: Each has an expression for each of the curve's forms, with the same coefficients in every scenario.
        dim: The dimension, such as that of a network's branches.
        where: For each entry, whether the rule holds for it.
        factor: For each entry, the curve's constant.
        more: Likewise any other attributes of the curve.
    """

    kind: type[Curve]
    parts: Sequence[Sequence[Any]]
    dim: str
    where: Array
    factor: Array
    more: Mapping[str, Array] = field(default_factory=dict)
