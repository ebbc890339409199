"""How a study describes its horizon and its series."""

from __future__ import annotations

from datetime import datetime
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, StrictInt
from pydantic.json_schema import SkipJsonSchema

from mohub import limits
from mohub.schema import (
    Duration,
    Fraction,
    Months,
    Name,
    Number,
    Positive,
    Problems,
    Quantity,
    Section,
    Stamp,
    Value,
    Weekdays,
    Windows,
    Zone,
    key,
)

_SHORTEST_STEP, _LONGEST_STEP = 1 / 3600, 8784
_ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, str | int | float) else given)
_STEP_RANGE = "must be between one second and one year."


class Units(Section):
    """Energies are these units times hours, prices are per energy unit, and emissions are in kg."""

    power: Literal["W", "kW", "MW", "GW"] = key("kW", "The unit of every flow.")
    currency: Name = key("USD", "A label; money is never converted.")

    @property
    def energy(self) -> str:
        return f"{self.power}h"

    @property
    def watts(self) -> float:
        return {"W": 1.0, "kW": 1e3, "MW": 1e6, "GW": 1e9}[self.power]


class Horizon(Section):
    """The steps that are planned."""

    steps: Annotated[Any, Quantity(1, limits.STEPS, whole=True)] = key(None, "How many. Required without `end`.")
    step: Duration = key(1.0, "The length of each.")
    start: Stamp = key(None, "When the first begins. Without it that is 00:00, and rows are taken in order.")
    end: Stamp = key(None, "In place of `steps`: when the last ends. A day with a clock change has 23 or 25 hours.")
    timezone: Zone = key(None, "The clock of `start` and `end`, of windows, and of tables that state none.")

    def model_post_init(self, _context: Any) -> None:
        if self.steps is None and self.start and self.end and self.step:
            self.__dict__["steps"] = round(self._hours_to_end / self.step)

    @property
    def zone(self) -> Any:
        return self.timezone or (self.start and self.start.tzinfo)

    def instant(self, stamp: datetime) -> int:
        """Seconds since 1970: in UTC if the horizon has a zone, else on its plain clock."""
        moment = pd.Timestamp(stamp)
        if self.zone is None:
            moment = moment.tz_localize(None)
        elif moment.tzinfo is None:
            moment = moment.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        return round(moment.timestamp())

    @property
    def _hours_to_end(self) -> float:
        return (self.instant(self.end) - self.instant(self.start)) / 3600

    def problems(self) -> Problems:
        if not _SHORTEST_STEP <= self.step <= _LONGEST_STEP:
            yield "step", _STEP_RANGE
        elif self.end is not None and (fault := self._fault_of_end()):
            yield "end", fault
        elif self.steps is None:
            yield (), "needs the key 'steps', or 'start' and 'end'."
        elif self.steps * self.step > 8766 * 50:
            yield "end" if self.end else "steps", "makes the horizon longer than the limit of 50 years."

    def _fault_of_end(self) -> str | None:
        if self.start is None:
            return "needs 'start'."
        hours, steps = self._hours_to_end, self._hours_to_end / self.step
        if hours <= 0:
            return "must lie after 'start'. For one whole day, write the next day's date."
        if abs(steps - round(steps)) > 1e-6 or not round(steps):
            return f"lies {hours:g} h after 'start', which is no whole number of steps of {self.step:g} h."
        if round(steps) != self.steps:
            return f"makes {round(steps):,} steps, but 'steps' is {self.steps:,}. Remove one of the two."
        return f"makes {self.steps:,} steps, past the limit of {limits.STEPS:,}." if steps > limits.STEPS else None


class TableOptions(Section):
    """Ordinary files need none of these."""

    sheet: Name | None = key(
        None, "The sheet of a workbook, or the file in a zip; by default the one that has the column."
    )
    separator: str | None = key(None, "The character between cells.")
    encoding: str | None = key(None, "The text encoding, such as `cp1252`.")
    decimal: Literal[".", ","] | None = key(None, "The decimal mark, where `1.234` could be read both ways.")


class Rate(Section):
    """A value for some hours, weekdays and months. Each condition left out always holds."""

    value: Number = key(..., "The series' value then.")
    hours: Windows = key((), "Windows.")
    days: Weekdays = key((), "Weekdays.")
    months: Months = key((), "Months, from 1.")


class HeatPumpEfficiency(Section):
    """A share of the Carnot efficiency between two temperatures in °C."""

    source: Value = key(..., "The temperature that heat is taken from.")
    sink: Value = key(..., "The temperature that it is delivered at.")
    quality: Annotated[Any, Quantity(0, 1, above_low=True)] = key(0.45, "The share of Carnot that is reached.")
    max: Positive = key(8.0, "The highest efficiency.")


class WeatherColumns(Section):
    """Headers or numbers of columns, for a table in which they are not found by their usual names."""

    ghi: StrictInt | str | None = key(None, "Global horizontal irradiance.")
    dni: StrictInt | str | None = key(None, "Direct normal irradiance.")
    dhi: StrictInt | str | None = key(None, "Diffuse horizontal irradiance.")
    temp_air: StrictInt | str | None = key(None, "Air temperature.")
    wind_speed: StrictInt | str | None = key(None, "Wind speed.")


class SolarYield(Section):
    """The AC output of a fixed PV array for each unit of its peak (DC) power, from the weather in the series' table."""

    tilt: Annotated[Any, Quantity(0, 90)] = key(..., "Degrees from the horizontal.")
    azimuth: Annotated[Any, Quantity(0, 360)] = key(
        None, "Degrees from north: east is 90, south 180. By default it faces the equator."
    )
    latitude: Annotated[Any, Quantity(-90, 90)] = key(None, "Degrees north; by default the file's.")
    longitude: Annotated[Any, Quantity(-180, 180)] = key(None, "Degrees east; by default the file's.")
    altitude: Annotated[Any, Quantity(-500, 9000)] = key(None, "In m; by default the file's, or 0.")
    mounting: Literal["open_rack", "roof"] = key("open_rack", "Modules close to a roof run hotter.")
    temperature_coefficient: Annotated[Any, Quantity(-0.02, 0)] = key(
        -0.0037, "The change of power, as a share, for each K that the cells are above 25 °C."
    )
    losses: Fraction = key(0.14, "The share lost to soiling, shading, mismatch, wiring and downtime.")
    inverter_efficiency: Annotated[Any, Quantity(0.5, 1)] = key(0.96, "At its rated power. It is less at low loads.")
    dc_ac_ratio: Annotated[Any, Quantity(0.1, 10)] = key(
        1.2, "Peak power over the inverter's rating, where output is clipped."
    )
    albedo: Fraction = key(0.2, "The share of light that the ground reflects.")
    columns: WeatherColumns = key(WeatherColumns.model_construct(), "Where the weather is.")


class Series(TableOptions):
    """One value for each step: from a list, a file, a tariff or weather. A bare list stands for `values`."""

    values: Annotated[Any, Quantity(series=True)] = key(None, "A list with one entry for each step.")
    data: SkipJsonSchema[Any] = key(None, "From Python: a pandas or xarray object.")
    file: str | None = key(None, "A CSV, Excel, Parquet, netCDF or weather file, which may be in a zip or gzip file.")
    column: StrictInt | str | None = key(None, "Its header, or its number from 1. Not needed if there is only one.")
    scale: Number = key(1.0, "Each value is cell × scale + offset, after any conversion by `unit`.")
    offset: Number = key(0.0, "See `scale`.")
    unit: str | None = key(None, "The cells' unit, to convert from: `MW`, `kWh` (per row), `EUR/MWh`, `km/h`, ...")
    where: dict[Name, Name] = key({}, "Keep only rows whose cell in each of these columns is, or holds, this text.")
    time: Annotated[tuple[Name, ...], _ONE_OR_MORE] = key(
        (), "The column or columns with the time stamps, by header or by number."
    )
    timezone: Zone = key(None, "The clock of stamps without an offset; by default what the file or the horizon says.")
    stamps: Literal["start", "end"] | None = key(None, "Which end of its interval a stamp marks.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(None, "Where `01/02/2024` could be read both ways.")
    calendar: Literal["actual", "typical", "none"] | None = key(
        None,
        "Rows are placed by their `actual` dates, as a `typical` year by month, day and time, or with `none` in "
        "order. By default the file shows which.",
    )
    missing: Annotated[tuple[Number, ...] | None, _ONE_OR_MORE] = key(
        None, "The numbers that stand for no value; by default the format's own, or a lone -999 or the like."
    )
    fill: Literal["linear", "previous", "zero"] | None = key(None, "How to fill gaps; by default they are errors.")
    duplicates: Literal["first", "last", "mean"] | None = key(None, "Which of repeated stamps to use.")
    step: Duration = key(None, "How long each value of a list or an undated table lasts; by default one step.")
    repeat: bool = key(False, "Start a list or an undated table again when it ends, as for a daily profile.")
    rates: tuple[Rate, ...] = key((), "A time-of-use tariff: each step takes the first rate that applies.")
    heat_pump: HeatPumpEfficiency | None = key(None, "A heat pump's efficiency, from temperatures.")
    solar: SolarYield | None = key(None, "In place of `column`: the yield of a PV array, from the table's weather.")

    @classmethod
    def expand(cls, data: Any) -> Any:
        if hasattr(data, "to_pandas") or hasattr(data, "iloc"):
            return {"data": data}
        return data if isinstance(data, dict | str) else {"values": data}

    def problems(self) -> Problems:
        sources = [self.values, self.data, self.file, self.rates or None, self.heat_pump]
        if sum(source is not None for source in sources) != 1:
            yield (), "needs exactly one of 'file', 'values', 'rates' and 'heat_pump'."
        if self.solar and self.file is None and self.data is None:
            yield "solar", "needs the series' 'file', with the weather."
        for name in ("column", "unit") if self.solar else ():
            if getattr(self, name) is not None:
                yield name, "has no place beside 'solar', which reads several columns. See 'solar.columns'."
        if self.solar and self.calendar == "none":
            yield "calendar", "cannot be 'none' beside 'solar', which needs the sun's position."
        if self.step is not None and not _SHORTEST_STEP <= self.step <= _LONGEST_STEP:
            yield "step", _STEP_RANGE
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            yield "separator", "must be one character."
