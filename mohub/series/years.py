"""The years that a horizon stands for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

USUAL_YEARS = 20


@dataclass(frozen=True)
class Years:
    """The years in which one can build, of which a model is for one. Without a pathway there is only the year 1.

    Attributes:
        listed: Each stands for every year up to the next.
        until: The last year.
        now: The position of the model's own year.
        is_pathway: Whether the listed years are those of a `pathway`.
        components: For each listed year, the components with that year's values, by name. It is empty unless the
            study has a pathway or futures.
        design: Decisions that have been taken, with a value for each listed year: what is built, as
            `NAME.size_added`, and whether existing plant is open, as `NAME.open`.
    """

    listed: tuple[int, ...] = (1,)
    until: int = USUAL_YEARS
    now: int = 0
    is_pathway: bool = False
    components: Sequence[Mapping[str, Any]] = ()
    design: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @property
    def year(self) -> int:
        return self.listed[self.now]

    @property
    def spans(self) -> NDArray[Any]:
        """How many years each listed one stands for."""
        return np.diff([*self.listed, self.until + 1])

    def present_worth(self, rate: float, growth: float = 0.0) -> NDArray[Any]:
        """For each listed year, what one unit at the end of each of its years is worth at the start of the first."""
        terms = ((1 + growth) / (1 + rate)) ** np.arange(1.0, self.spans.sum() + 1)
        return np.add.reduceat(terms, np.subtract(self.listed, self.listed[0]))

    def levelised(self, rate: float, growth: float) -> float:
        """The factor on a price that has the same present worth, over the model's own years, as its growth."""
        return float(self.present_worth(rate, growth)[self.now] / self.present_worth(rate)[self.now])

    def working(self, lifetimes: Sequence[float]) -> NDArray[Any]:
        """Whether what is built in a listed year (the column) works in a listed year (the row)."""
        ages = np.subtract.outer(self.listed, self.listed)
        return np.asarray((ages >= 0) & (ages < np.asarray(lifetimes)))

    def keys_by_year(self, component: str, name: str, present: Any) -> list[Any]:
        """One of a component's sections in each listed year, given that of the model's own."""
        found = [getattr(components.get(component), name, None) for components in self.components]
        return [keys if isinstance(keys, type(present)) else present for keys in found] or [present]
