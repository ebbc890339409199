"""What a kind of file means without saying so."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo


@dataclass(frozen=True)
class Conventions:
    """The defaults are those of an ordinary table. Columns go by their headers.

    Attributes:
        name: The format, as `mohub check` shows it.
        zone: The clock of its stamps.
        standard_time: Whether its clock ignores daylight saving time, in whatever zone.
        typical: Whether it is a typical year, whose months may come from different years.
        time: The columns that tell the time.
        rows_per_hour: If over 1, rows fill each hour in their order, whatever their minutes say.
        date_order: As the key of a series.
        ends: Whether stamps mark the end of their interval.
        sums: Columns whose stamps mark the end although those of the others do not.
        sampled: If values are those of an instant, the seconds from the stamp to it.
        design_days: Whether single days may come before the year, which are no part of it.
        sparse: Whether each column fills only the rows of its own step.
        missing: The numbers that stand for no value, in any column.
        missing_in: Likewise for single columns.
        units: The units of columns.
        place: Those of `latitude`, `longitude` and `altitude` that it states.
        zone_doubt: A warning for as long as the series does not set its own zone.
    """

    name: str | None = None
    zone: tzinfo | None = None
    standard_time: bool = False
    typical: bool = False
    time: tuple[str, ...] = ()
    rows_per_hour: int = 1
    date_order: str | None = None
    ends: bool = False
    sums: tuple[str, ...] = ()
    sampled: float | None = None
    design_days: bool = False
    sparse: bool = False
    missing: tuple[float, ...] = ()
    missing_in: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    place: Mapping[str, float] = field(default_factory=dict)
    zone_doubt: str | None = None
