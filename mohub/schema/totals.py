"""Limits on a sum over stretches of time, as a study writes them."""

from __future__ import annotations

from typing import Any

from mohub.schema.quantities import NonNegative
from mohub.schema.section import Problems, Section, key
from mohub.schema.times import Stretch


class Total(Section):
    """Limits on a sum over time, such as of energy, running hours or starts. A bare number is `max`.

    A stretch that the horizon cuts short gets its share of them.
    """

    min: NonNegative = key(None, "The lower limit on the sum in each stretch of time, in the unit of what is summed.")
    max: NonNegative = key(None, "The upper limit on the sum in each stretch of time, in the unit of what is summed.")
    per: Stretch = key(
        None,
        "The length of each stretch, counted from the horizon's start, or a calendar `day`; by default the whole "
        "horizon.",
    )

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"max": data} if isinstance(data, int | float) else data

    def structural_keys(self) -> set[str]:
        return {"min", "max"}

    def problems(self) -> Problems:
        if None not in (self.min, self.max) and self.min > self.max:
            yield "min", f"is {self.min:g}, above 'max' ({self.max:g})."
        if self.per == 0:
            yield "per", "must be longer than zero."
