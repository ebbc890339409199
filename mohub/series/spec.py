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
    """The study's units. Energy is the power unit times hours, prices are per energy unit, and emissions are in kg."""

    power: Literal["W", "kW", "MW", "GW"] = key(
        "kW", "The unit of power, of every flow and rating. The energy unit is this times hours."
    )
    currency: Name = key("USD", "The currency of all prices and costs. It is only a label: money is never converted.")

    @property
    def energy(self) -> str:
        return f"{self.power}h"

    @property
    def watts(self) -> float:
        return {"W": 1.0, "kW": 1e3, "MW": 1e6, "GW": 1e9}[self.power]


class Horizon(Section):
    """The planning horizon: the time steps that are optimised."""

    steps: Annotated[Any, Quantity(1, limits.STEPS, whole=True)] = key(
        None, "The number of time steps. Required without `end`."
    )
    step: Duration = key(1.0, "The length of each time step (the time resolution), such as `15min` or `1h`.")
    start: Stamp = key(
        None,
        "The time at which the first step begins. Without it that is 00:00 of no date, and the rows of tables are "
        "taken in order.",
    )
    end: Stamp = key(
        None,
        "In place of `steps`: the time at which the last step ends. A day with a daylight saving change has 23 or 25 "
        "hours.",
    )
    timezone: Zone = key(
        None,
        "The time zone of `start` and `end`, of time windows, and of tables that state none, such as `Europe/Berlin`.",
    )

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
    """How a table is read. Ordinary files need none of these keys."""

    sheet: Name | None = key(
        None, "The sheet of an Excel workbook, or the file in a zip archive; by default the one that has the column."
    )
    separator: str | None = key(None, "The delimiter between the cells of a CSV file; by default it is detected.")
    encoding: str | None = key(None, "The file's text encoding, such as `cp1252`; by default it is detected.")
    decimal: Literal[".", ","] | None = key(
        None, "The file's decimal mark, needed only where `1.234` could be read both ways."
    )


class Rate(Section):
    """One rate of a time-of-use tariff, for some hours, weekdays and months. Each condition left out always holds."""

    value: Number = key(
        ..., "The series' value while this rate applies, such as a price in currency per unit of energy."
    )
    hours: Windows = key((), "The time windows in which the rate applies; by default all day.")
    days: Weekdays = key((), "The weekdays on which the rate applies; by default all.")
    months: Months = key((), "The months in which the rate applies, from 1 for January; by default all.")


class HeatPumpEfficiency(Section):
    """A heat pump's coefficient of performance (COP), as a share of the Carnot COP between two temperatures."""

    source: Value = key(..., "The source temperature, at which heat is taken from the air or the ground, in °C.")
    sink: Value = key(..., "The sink (supply) temperature, at which heat is delivered, in °C.")
    quality: Annotated[Any, Quantity(0, 1, above_low=True)] = key(
        0.45, "The quality grade (second-law efficiency): the fraction of the Carnot COP that is reached."
    )
    max: Positive = key(8.0, "The highest coefficient of performance, which caps it at small temperature lifts.")


class WeatherColumns(Section):
    """Headers or numbers of columns, for a table in which they are not found by their usual names."""

    ghi: StrictInt | str | None = key(None, "The column with the global horizontal irradiance (GHI).")
    dni: StrictInt | str | None = key(None, "The column with the direct normal irradiance (DNI).")
    dhi: StrictInt | str | None = key(None, "The column with the diffuse horizontal irradiance (DHI).")
    temp_air: StrictInt | str | None = key(None, "The column with the ambient air temperature.")
    wind_speed: StrictInt | str | None = key(None, "The column with the wind speed, which cools the modules.")


class SolarYield(Section):
    """The AC output of a fixed PV array for each unit of its peak (DC) power, from the weather in the series' table."""

    tilt: Annotated[Any, Quantity(0, 90)] = key(..., "The modules' tilt angle, in degrees from the horizontal.")
    azimuth: Annotated[Any, Quantity(0, 360)] = key(
        None, "The modules' azimuth, in degrees from north: east is 90, south 180. By default they face the equator."
    )
    latitude: Annotated[Any, Quantity(-90, 90)] = key(
        None, "The site's latitude, in degrees north; by default the weather file's."
    )
    longitude: Annotated[Any, Quantity(-180, 180)] = key(
        None, "The site's longitude, in degrees east; by default the weather file's."
    )
    altitude: Annotated[Any, Quantity(-500, 9000)] = key(
        None, "The site's altitude above sea level, in m; by default the weather file's, or 0."
    )
    mounting: Literal["open_rack", "roof"] = key(
        "open_rack", "How the modules are mounted, which sets their cell temperature: close to a roof they run hotter."
    )
    temperature_coefficient: Annotated[Any, Quantity(-0.02, 0)] = key(
        -0.0037,
        "The temperature coefficient of power: its change, as a fraction, for each K that the cells are above 25 °C.",
    )
    losses: Fraction = key(
        0.14, "The system losses: the fraction lost to soiling, shading, mismatch, wiring and downtime."
    )
    inverter_efficiency: Annotated[Any, Quantity(0.5, 1)] = key(
        0.96, "The inverter's efficiency at its rated power. It is lower at part load."
    )
    dc_ac_ratio: Annotated[Any, Quantity(0.1, 10)] = key(
        1.2, "The DC/AC ratio: the peak power over the inverter's rating, at which the output is clipped."
    )
    albedo: Fraction = key(0.2, "The ground albedo: the fraction of the light that the ground reflects.")
    columns: WeatherColumns = key(
        WeatherColumns.model_construct(),
        "The columns of the table that hold the weather, where they lack their usual names.",
    )


class Series(TableOptions):
    """A time series with one value for each step, from a list, a file, a tariff or weather. A list is `values`."""

    values: Value = key(None, "The series' values, as a list with one entry for each time step.")
    data: SkipJsonSchema[Any] = key(None, "From Python only: the series as a pandas or xarray object.")
    file: str | None = key(
        None, "The path of a CSV, Excel, Parquet, netCDF or weather file, which may be in a zip or gzip file."
    )
    column: StrictInt | str | None = key(
        None, "The column of `file`, by its header or its number from 1. It is not needed if there is only one."
    )
    scale: Number = key(
        1.0, "A factor on the values: each is cell × `scale` + `offset`, after any conversion by `unit`."
    )
    offset: Number = key(0.0, "A constant that is added to each value after `scale`, in the study's units.")
    unit: str | None = key(
        None,
        "The unit of the cells, from which they are converted to the study's: `MW`, `kWh` (per row), `EUR/MWh`, "
        "`km/h` and so on.",
    )
    where: dict[Name, Name] = key(
        {},
        "A row filter: column → text. Only rows whose cell in each of these columns is, or holds, that text are kept.",
    )
    time: Annotated[tuple[Name, ...], _ONE_OR_MORE] = key(
        (), "The column or columns with the time stamps, by header or by number; by default they are detected."
    )
    timezone: Zone = key(
        None, "The time zone of time stamps without an offset; by default what the file or the horizon says."
    )
    stamps: Literal["start", "end"] | None = key(
        None, "Whether a time stamp marks the start or the end of its interval (hour-beginning or hour-ending)."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(
        None, "The order of day, month and year in dates, needed only where `01/02/2024` could be read both ways."
    )
    calendar: Literal["actual", "typical", "none"] | None = key(
        None,
        "How rows are placed on the horizon: by their `actual` dates, as a `typical` (meteorological) year by month, "
        "day and time, or with `none` in order. By default the file shows which.",
    )
    missing: Annotated[tuple[Number, ...] | None, _ONE_OR_MORE] = key(
        None, "The numbers that stand for missing data; by default the format's own, or a lone -999 or the like."
    )
    fill: Literal["linear", "previous", "zero"] | None = key(
        None,
        "How gaps in the data are filled: by linear interpolation, with the previous value or with zero. By default "
        "they are errors.",
    )
    duplicates: Literal["first", "last", "mean"] | None = key(
        None, "Which value is used where a time stamp is repeated: the first, the last or their mean."
    )
    step: Duration = key(
        None,
        "The time resolution of a list or an undated table: how long each value lasts. By default it is one step of "
        "the horizon.",
    )
    repeat: bool = key(False, "Start a list or an undated table again when it ends, as for a daily profile.")
    rates: tuple[Rate, ...] = key((), "A time-of-use (TOU) tariff: each step takes the first rate that applies.")
    heat_pump: HeatPumpEfficiency | None = key(
        None, "A heat pump's coefficient of performance (COP) in each step, computed from temperatures."
    )
    solar: SolarYield | None = key(
        None, "In place of `column`: the capacity factor of a PV array in each step, computed from the table's weather."
    )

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
