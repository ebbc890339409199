"""A component's capacity, which is a number, or a decision if the component is sized."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from mohub.modelling.arithmetic import annuity, is_expression, is_zero, scaled_limit
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner
from mohub.schema import Name, NonNegative, Positive, Problems, Quantity, Section, Share, key


class Size(Section):
    """Capacity that may be built on top of what exists. A horizon pays its share of the yearly cost."""

    max: NonNegative = key(..., "The most that can be added.")
    min: NonNegative = key(0.0, "The least that is added, if any is. With `min` equal to `max` it is build-or-not.")
    module: Positive = key(None, "Add only whole multiples of this.")
    capital_cost: NonNegative = key(0.0, "For each unit added.")
    fixed_cost: NonNegative = key(0.0, "Capital cost that is due once if anything is added.")
    lifetime: Positive = key(20.0, "In years.")
    discount_rate: Annotated[Any, Quantity(0, 1)] = key(None, "By default the study's.")
    upkeep: NonNegative = key(0.0, "For each unit added and each year.")
    embodied: dict[Name, NonNegative] = key({}, "Pollutant → kg for each unit added, spread over the lifetime.")
    chosen: NonNegative = key(None, "Add exactly this much, as when a design is replayed.")

    def structural_keys(self) -> set[str]:
        return set(Size.model_fields)

    def problems(self) -> Problems:
        if self.min > self.max:
            yield "min", f"is {self.min:g}, above 'max' ({self.max:g})."


@dataclass(frozen=True)
class Rating:
    """`existing` plus what is `added`, which is at most `room`; all of it times `factor`."""

    model: HubModel
    owner: Owner
    existing: Any
    added: Any = None
    room: float = 0.0
    factor: Any = 1.0

    @classmethod
    def of(
        cls, model: HubModel, owner: Owner, existing: Any, size: Size | None, unit: str, name: str = "size"
    ) -> Rating:
        if size is None:
            return cls(model, owner, np.inf if existing is None else existing)
        existing = 0.0 if existing is None else existing
        added = _add_size(model, owner, size, name)
        model.record(owner, name, added + existing, unit, design=1)
        if size.chosen is not None:
            return cls(model, owner, existing + size.chosen)
        return cls(model, owner, existing, added, size.max)

    def scaled(self, factor: Any) -> Rating:
        return replace(self, factor=self.factor * factor)

    def largest(self, amount: Any = Share(1.0)) -> Any:  # noqa: B008
        """An amount, or a share of the largest possible rating."""
        return (
            scaled_limit(self.existing + self.room, self.factor * amount.fraction)
            if isinstance(amount, Share)
            else amount
        )

    def value(self, amount: Any = Share(1.0)) -> Any:  # noqa: B008
        if self.added is None or not isinstance(amount, Share):
            return self.largest(amount)
        return (self.added + self.existing) * (self.factor * amount.fraction)

    def times(self, amount: Any, switch: Any) -> Any:
        """An amount, or a share of the rating, times a variable that is zero or one."""
        if self.added is None or not isinstance(amount, Share):
            return switch * self.largest(amount)
        return (switch * self.existing + self._added_while(switch)) * (self.factor * amount.fraction)

    def _added_while(self, switch: Any) -> Any:
        """The product of the added size and a switch, which is exact wherever the switch is 0 or 1 (McCormick)."""
        model, owner = self.model, self.owner
        name = f"{self.added.name}_while_{switch.name}".replace(f"{owner.name}.", "")
        if f"{owner.name}.{name}" in model.linopy.variables:
            return model.linopy.variables[f"{owner.name}.{name}"]
        over = {dim: size for dim, size in switch.sizes.items() if dim not in ("scenario", "period", "time")}
        product = model.variable(owner, name, 0, self.room, over=over)
        model.require(owner, f"{name}_size", product <= self.added)
        model.require(owner, f"{name}_off", product <= self.room * switch)
        model.require(owner, f"{name}_on", product - self.added - self.room * switch >= -self.room)
        return product


def at_most(model: HubModel, owner: Owner, name: str, variable: Any, limit: Any, where: Any = None) -> None:
    """A row for a limit that is a decision. A plain limit is the variable's bound already."""
    if is_expression(limit):
        model.require(owner, name, variable - limit <= 0, where)


def _add_size(model: HubModel, owner: Owner, size: Size, name: str) -> Any:
    fixed = size.chosen is not None
    low, high = (size.chosen, size.chosen) if fixed else (0, size.max)
    added = model.variable(owner, f"{name}_added", low, high, stage="design")
    rate = model.discount_rate if size.discount_rate is None else size.discount_rate
    investment = added * size.capital_cost
    if fixed:
        investment = investment + size.fixed_cost * (size.chosen > 0)
    if not fixed and size.module:
        modules = model.variable(
            owner, f"{name}_modules", 0, size.max / size.module + 1e-9, stage="design", integer=True
        )
        model.require(owner, f"{name}_in_modules", added == size.module * modules)
    if not fixed and (size.min or size.fixed_cost):
        built = model.variable(owner, f"{name}_built", 0, 1, stage="design", integer=True)
        model.require(owner, f"{name}_if_built", added <= size.max * built)
        model.require(owner, f"{name}_least", added >= size.min * built)
        investment = investment + size.fixed_cost * built
    model.record(owner, f"{name}_investment", investment, "money", investment=1)
    model.book(owner, "cost", "capital", investment * (annuity(rate, size.lifetime) * model.timeline.years))
    if not is_zero(size.upkeep):
        model.book(owner, "cost", "upkeep", added * (size.upkeep * model.timeline.years))
    for pollutant, factor in size.embodied.items():
        model.book(owner, "emissions", pollutant, added * (factor / size.lifetime * model.timeline.years), "_embodied")
    return added
