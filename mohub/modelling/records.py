"""What a model keeps about its expressions: who owns them, which balance they enter, and what results call them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from decomposition import Curve
from mohub.series.timeline import Array

Stage = Literal["design", "ahead", "recourse", "scenario"]
# The dimension of a pathway's decisions, with an entry for each listed year.
BUILD = "build_year"
# How a flow counts in `renewable_share`: as use of its carrier (less, if it is a supply), or as another source.
ShareRole = Literal["use", "other_source", "neither"]


class Place(str):
    """A balance: a carrier, at a hub or node if it has a network. As text it reads `carrier@site`."""

    carrier: str
    site: str | None

    def __new__(cls, carrier: str, site: str | None = None) -> Place:
        place = super().__new__(cls, carrier if site is None else f"{carrier}@{site}")
        place.carrier, place.site = carrier, site
        return place

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.carrier, self.site

    @classmethod
    def of(cls, place: str) -> Place:
        """For text from outside, such as stored results. No carrier's name holds an `@`."""
        return place if isinstance(place, Place) else cls(*place.split("@", 1))


class Owner(Protocol):
    @property
    def name(self) -> str: ...

    def place(self, carrier: str) -> str: ...


class Unit(Owner, Protocol):
    """An owner that may be on forced outage."""

    @property
    def working(self) -> Any: ...


@dataclass(frozen=True)
class Named:
    """The owner of variables and rows that belong to no component."""

    name: str

    def place(self, carrier: str) -> str:
        return carrier


@dataclass(frozen=True)
class Flow:
    """A term of a carrier's balance. `sign` is 1 for supply and -1 for use, and `most` is its largest value."""

    owner: str
    sign: int
    expression: Any
    most: Any
    role: str
    share_role: ShareRole


@dataclass(frozen=True)
class Load:
    """What a demand asks for, and the variables, if it has them, by which it takes less."""

    profile: Any
    shift_down: Any
    lost: Any


@dataclass(frozen=True)
class Recorded:
    """An expression for the results. With `parts`, each entry along `vehicle` goes there under its own name."""

    expression: Any
    attributes: dict[str, Any]
    parts: tuple[str, ...] = ()
    state: str = ""


def usual_share_role(role: str, sign: int) -> ShareRole:
    if sign > 0:
        return "other_source" if role in ("import", "generation", "conversion") else "neither"
    return "use" if role in ("demand", "conversion") else "neither"


@dataclass(frozen=True)
class CurveRule:
    """A non-linear rule, which linopy cannot hold, for every scenario and step and some entries along one dimension.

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
