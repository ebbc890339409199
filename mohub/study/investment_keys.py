"""The sections of an investment case: finance, the years, the futures, and limits that several sizes share."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from mohub import limits
from mohub.errors import quoted
from mohub.schema import Count, Name, NonNegative, Number, OrPlainList, Positive, Problems, Quantity, Section, Year, key
from mohub.series.years import USUAL_YEARS


def year_of(value: Any) -> int:
    if not re.fullmatch(r"(19|2[0-2])\d\d", str(value)):
        raise ValueError(f"must be a year such as 2030, not {quoted(value)}.")
    return int(value)


def _not_empty(value: Any) -> Any:
    if not (isinstance(value, Mapping) and value):
        raise ValueError(f"must give numbers by year, as in {{2026: 0.06, 2040: 0.1}}, not {quoted(value)}.")
    return value


_Year = Annotated[int, PlainValidator(year_of), WithJsonSchema({"type": "string"})]
ByYear = Annotated[dict[_Year, Number], BeforeValidator(_not_empty)]
PathByYear = Annotated[dict[_Year, Annotated[Any, Quantity(share=True)]], BeforeValidator(_not_empty)]


class Economics(Section):
    """The investment appraisal of a study with sizes. All money is in today's prices, so rates are real ones."""

    years: Annotated[Any, Quantity(1, limits.YEARS, whole=True)] = key(
        USUAL_YEARS,
        "The appraisal period: the number of years whose cash flows count. With a pathway, `until` takes its place.",
    )
    baseline: dict[str, Any] = key(
        {},
        "Dotted keys with values that change the baseline (business as usual), which is otherwise the study with "
        "nothing added or limited.",
    )
    escalation: dict[Name, Annotated[Any, Quantity(-0.5, 0.5)]] = key(
        {},
        "Real price escalation, as a fraction per year on top of inflation, for a component's running costs, a "
        "market's `NAME.price` or `NAME.export_price`, or `pollutants.NAME.price`.",
    )
    whole_year: bool = key(
        True, "After sizing on representative periods, appraise the chosen design on all periods of the horizon."
    )
    measures: bool = key(
        True, "Work out the marginal value of each measure, by solving the chosen design again without it."
    )
    regret: bool = key(True, "Work out each plan's regret in each future, by also planning for that future alone.")


class Pathway(Section):
    """Multi-year investment planning. The horizon, with a listed year's values, stands for each year to the next."""

    years: tuple[Year, ...] = key(..., "The investment years, in which one can build, in rising order.")
    until: Year = key(None, "The last year whose costs and emissions count; by default the last listed one.")
    paths: dict[str, PathByYear] = key(
        {},
        "Values that change over the years: a dotted numeric key → year → its value, interpolated linearly between "
        "the years and constant outside them.",
    )
    limits: dict[Name, ByYear] = key(
        {},
        "Yearly limits, such as an emission trajectory: objective → year → the most in each listed year from that "
        "one on, in every future.",
    )
    known_from: Year = key(
        None,
        "The year in which it becomes known which future holds, and from which each has its own investments. By "
        "default all futures share them.",
    )

    @property
    def last_year(self) -> int:
        return int(self.years[-1] if self.until is None else self.until)

    def limits_in(self, year: int) -> dict[str, float]:
        """A later entry takes the place of an earlier one."""
        begun = {name: [first for first in by_year if first <= year] for name, by_year in self.limits.items()}
        return {name: self.limits[name][max(years)] for name, years in begun.items() if years}

    def problems(self) -> Problems:
        if not 1 <= len(self.years) <= limits.BUILD_YEARS:
            yield "years", f"needs at least one year, and at most the limit of {limits.BUILD_YEARS}."
            return
        for number, (earlier, later) in enumerate(pairwise(self.years), 1):
            if later <= earlier:
                yield ("years", number), f"is {later}, which is out of order: it must come after {earlier}."
                return
        if self.last_year < self.years[-1]:
            yield "until", f"is {self.until}, before the last listed year ({self.years[-1]})."
        if self.last_year - self.years[0] >= limits.YEARS:
            yield "until" if self.until else "years", f"spans more than the limit of {limits.YEARS} years."
        if "cvar" in self.limits:
            yield ("limits", "cvar"), "is no total of a year. Put it under the study's own 'limits'."


class Future(Section):
    """A long-term scenario, such as a path of prices. Which future holds is known when the hub is operated."""

    probability: Annotated[Any, Quantity(0, 1, above_low=True)] = key(
        None, "The probability of this future. Give it for all futures, or for none to make them equally likely."
    )
    values: dict[str, Any] = key(
        {},
        "What differs in this future: a dotted numeric key → its value, or with a pathway its values by year.",
        alias="set",
    )


class SharedLimit(Section):
    """A limit on what several components add, such as a roof's area. On a pathway it holds in each year."""

    of: Annotated[dict[Name, Positive], OrPlainList()] = key(
        ...,
        "The components or catalogues that share the limit → how much of it a unit of their `size` takes. In a plain "
        "list, each takes 1.",
    )
    max: NonNegative = key(
        None, "The most that their added sizes may take together, in the unit that `of` converts them to, such as m²."
    )
    at_most: Count = key(None, "The largest number of them that may be built. Each model of a catalogue counts as one.")

    def problems(self) -> Problems:
        if self.max is None and self.at_most is None:
            yield (), "needs 'max' or 'at_most'."
        if not self.of:
            yield "of", "is empty."
