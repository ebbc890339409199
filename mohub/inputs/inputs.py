"""A study with its series read."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from mohub.errors import Fault, Key, StudyError
from mohub.schema import Quantity
from mohub.series.reader import Reading, SeriesReader
from mohub.series.timeline import Array, Timeline
from mohub.study.binding import bind, quantities
from mohub.study.study import Study


@dataclass(frozen=True)
class Inputs:
    """`timeline` says which steps are modelled. `linearisation` corrects the networks where the scenarios do not."""

    study: Study
    timeline: Timeline
    readings: dict[str, Reading]
    reader: SeriesReader
    warnings: list[str] = field(default_factory=list)
    linearisation: dict[str, Array] = field(default_factory=dict)

    @property
    def series(self) -> dict[str, Array]:
        return {name: reading.values for name, reading in self.readings.items()}

    @cached_property
    def keys(self) -> list[tuple[Key, Any, Quantity]]:
        """Every numeric key of every component, with its path from the component's name on."""
        return [found for name, component in self.study.components.items() for found in quantities(component, (name,))]

    @cached_property
    def pollutants(self) -> list[str]:
        named = [str(at[-1]) for at, _, _ in self.keys if at[-2] in ("emissions", "embodied")]
        return list(dict.fromkeys([*self.study.pollutants, *named]))

    def weight(self, pollutant: str) -> float:
        return self.study.pollutants[pollutant].weight if pollutant in self.study.pollutants else 1.0

    def components(self, scenarios: xr.Dataset | None = None) -> list[Any]:
        """The components with their data in place, by default the forecast."""
        data, series = xr.Dataset() if scenarios is None else scenarios, self.series
        return [bind(component, name, self.timeline, series, data) for name, component in self.study.components.items()]

    def error(self, key: Key, message: str) -> StudyError:
        """`message` goes on from the key's path."""
        return self.study.origin.error(Fault(f"{'.'.join(map(str, key))} {message}", key))
