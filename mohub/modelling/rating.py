"""A component's capacity, which is a number, or a decision if the component is sized or may be closed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mohub.modelling.arithmetic import is_expression, is_zero, scaled_limit
from mohub.modelling.commitment import Commitment, Switch
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner
from mohub.modelling.sizes import Existing, Size, add_opening, add_size, pay_while_open, this_year
from mohub.schema import Share

__all__ = ["Rating", "Size", "at_most"]


@dataclass(frozen=True)
class Rating:
    """`existing` plus what is `added`, which is at most `room`; all of it times `factor`.

    Existing plant that may be closed counts among what is added, times `is_open`. With `is_one_unit`, what is added
    is zero or all of the room.
    """

    model: HubModel
    owner: Owner
    existing: Any
    added: Any = None
    room: Any = 0.0
    factor: Any = 1.0
    name: str = "size"
    is_open: Any = 1.0
    is_one_unit: bool = False
    is_off_unless_there: bool = False

    @classmethod
    def of(
        cls, model: HubModel, owner: Owner, existing: Any, size: Size | None, unit: str, name: str = "size"
    ) -> Rating:
        is_open, keys = 1.0, getattr(owner, "existing", None)
        if name == "size" and isinstance(keys, Existing):
            by_year = model.years.keys_by_year(owner.name, "existing", keys)
            is_open = add_opening(model, owner, any(each.is_closable for each in by_year), keys.retires)
            pay_while_open(model, owner, "upkeep", keys.upkeep)
        unstated = np.inf if size is None else 0.0
        rating = cls(model, owner, 0.0, name=name, is_open=is_open).beside(unstated if existing is None else existing)
        if size is None:
            return rating
        added = add_size(model, owner, size, name)
        stands = model.sizes[owner.name, name] + rating.existing
        if rating.added is not None:
            stands = stands + model[f"{owner.name}.open"] * rating.room
        model.record(owner, name, stands, unit, design=1)
        built = this_year(model, model.linopy.variables[f"{owner.name}.{name}_added"])
        model.record(owner, f"{name}_built", built, unit, built=1)
        if not is_expression(added):
            return replace(rating, existing=rating.existing + added)
        all_or_nothing = all(
            each.is_all_or_nothing and each.max == size.max for each in model.years.keys_by_year(owner.name, name, size)
        )
        rating = replace(rating, is_one_unit=all_or_nothing and rating.added is None and is_zero(rating.existing))
        return replace(
            rating, added=added if rating.added is None else added + rating.added, room=rating.room + size.max
        )

    def beside(self, existing: Any, name: str | None = None) -> Rating:
        """Another capacity of the same existing plant, which is closed with it."""
        other = Rating(self.model, self.owner, 0.0, name=name or self.name, is_open=self.is_open)
        if is_expression(self.is_open):
            return replace(other, added=self.is_open * existing, room=existing, is_one_unit=isinstance(existing, float))
        return replace(other, existing=existing if self.is_open else 0.0)

    def switched_by(self, switch: Switch, rules: Commitment) -> Rating:
        """The rating of a unit with this switch, after rows that keep its relaxation close to its true operation.

        One whole unit is off unless it stands, which makes each product with a switch a plain multiple of that.
        """
        model, owner = self.model, self.owner
        if self.added is None or not np.any(self.room):
            return self
        if self.is_one_unit and not rules.forces_running:
            model.require(owner, "off_unless_there", switch.on * self.room - self.added <= 0)
            return replace(self, is_off_unless_there=True)
        if rules.pays_for_starts:
            running = self._added_while(switch.on)
            rise, applies = model.time.change(running, None, name=running.name, keys=())
            model.require(owner, "start_for_rise", rise - switch.start * self.room <= 0, applies)
        return self

    def split_over(self, name: str, choices: Any, dim: str, on: Any) -> None:
        """Where exactly one of some choices is taken while a unit is on, each has the whole added size or none."""
        if self.added is not None and not self.is_off_unless_there:
            self.model.require(self.owner, name, self._added_while(choices).sum(dim) - self._added_while(on) == 0)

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
        if self.is_off_unless_there:
            return switch * self.largest(amount)
        return (switch * self.existing + self._added_while(switch)) * (self.factor * amount.fraction)

    def _added_while(self, switch: Any) -> Any:
        """The product of the added size and a switch, which is exact wherever the switch is 0 or 1 (McCormick)."""
        model, owner = self.model, self.owner
        name = f"{self.name}_added_while_{switch.name}".replace(f"{owner.name}.", "")
        if f"{owner.name}.{name}" in model.linopy.variables:
            return model.linopy.variables[f"{owner.name}.{name}"]
        over = {dim: size for dim, size in switch.sizes.items() if dim not in ("scenario", "period", "time")}
        product = model.variable(owner, name, 0, self.room, over=over)
        model.require(owner, f"{name}_size", product - self.added <= 0)
        model.require(owner, f"{name}_off", product - switch * self.room <= 0)
        model.require(owner, f"{name}_on", product - self.added - switch * self.room >= -self.room)
        return product


def at_most(model: HubModel, owner: Owner, name: str, variable: Any, limit: Any, where: Any = None) -> None:
    """A row for a limit that is a decision. A plain limit is the variable's bound already."""
    if is_expression(limit):
        model.require(owner, name, variable - limit <= 0, where)
