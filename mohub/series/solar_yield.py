"""The output of a PV array for each unit of its peak power, from a table of weather, by pvlib's model chain.

The models are Perez for the sky, physical reflection losses, Sandia's for the cell temperature, and those of PVWatts
for the modules and the inverter (Dobos, "PVWatts Version 5 Manual", NREL, 2014).
"""

from __future__ import annotations

from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from mohub.errors import quoted
from mohub.series.record import Record, column_record
from mohub.series.spec import Series, SolarYield, Units
from mohub.series.tables.table import Table, stated_place, weather_column
from mohub.series.timeline import HOUR, Array
from mohub.series.units import POSSIBLE, conversion, stated_unit

_MOUNTINGS = {"open_rack": "open_rack_glass_polymer", "roof": "close_mount_glass_glass"}
_IRRADIANCES = ("ghi", "dni", "dhi")
_KINDS = dict.fromkeys(_IRRADIANCES, "irradiance") | {"temp_air": "temperature", "wind_speed": "speed"}
_ASSUMED = {"temp_air": (20.0, "air temperature, so 20 °C"), "wind_speed": (1.0, "wind speed, so 1 m/s")}
_DUSK = 10  # In W/m². The darkest day is brighter.
# Clouds shift a few days' light by more than this, in minutes, but hardly that of many.
_SHIFT, _MANY_DAYS, _SHARE_AT_NIGHT = 40, 20, 0.03


def weather_columns(table: Table, solar: SolarYield) -> dict[str, int]:
    """By pvlib's names. `bhi` is the direct irradiance on the horizontal, which test reference years give."""
    found = {name: weather_column(table.header, name) for name in _KINDS}
    if table.conventions.name == "DWD test reference year":
        found |= {"bhi": table.column("B"), "dhi": table.column("D"), "temp_air": table.column("t")}
    found |= {name: table.column(given) for name, given in solar.columns if given is not None}
    columns = {name: index for name, index in found.items() if index is not None}
    if not ("ghi" in columns or ("dhi" in columns and {"dni", "bhi"} & set(columns))):
        message = "'solar' needs the global horizontal irradiance, or the direct normal and the diffuse one."
        if any(name.endswith("(i)") for name in table.header):
            message += " This file's irradiance is on a tilted plane; its column 'P' is already a yield."
        raise table.grid.error(f"{message} Name the columns under 'solar.columns'.", table.header_line)
    return dict(sorted(columns.items(), key=lambda entry: _KINDS.get(entry[0], "irradiance") != "irradiance"))


def solar_record(record: Record, spec: Series, solar: SolarYield) -> Record:
    """The yield in the rows of a record that is in time. It is a gap wherever any of the weather is."""
    table, error = record.table, record.table.error
    if record.starts is None or record.lengths is None:
        raise error("'solar' needs time stamps, for the sun's position. Name their columns under 'time'.")
    if record.step > HOUR:
        raise error(f"'solar' needs the weather of each hour, but the rows are {record.step / HOUR:g} h apart.")
    place = stated_place(table) | solar.model_dump(include={"latitude", "longitude", "altitude"}, exclude_none=True)
    if not (abs(place.get("latitude", np.nan)) <= 90 and abs(place.get("longitude", np.nan)) <= 180):
        raise error("The file does not say where it is. Set 'solar.latitude' and 'solar.longitude'.")
    instants = record.starts + record.lengths // 2 if record.samples is None else record.samples
    if record.zone is None:
        zone = timezone(timedelta(hours=round(place["longitude"] / 15)))
        instants = instants - round(place["longitude"] / 15) * HOUR
        record = record.noting(f"it states no zone, so the sun's position is that of {zone}. 'timezone' settles it.")
    record, weather = _weather(record, spec, solar)
    weather.index = pd.DatetimeIndex(instants.astype("M8[s]"), tz="UTC").as_unit("ns")
    key = "solar", solar, spec.missing, spec.decimal, instants.tobytes()
    values, notes = table.once(key, lambda: _yield(weather, place, solar, record.step or HOUR))
    return replace(record, values=np.where(np.isnan(record.values), np.nan, values)).noting(*notes)


def _weather(record: Record, spec: Series, solar: SolarYield) -> tuple[Record, pd.DataFrame]:
    """The columns in W/m², °C and m/s, and the record with the faults and gaps of all."""
    assert record.lengths is not None
    weather: dict[str, Array] = {}
    table, values, hours = record.table, record.values, record.lengths / HOUR
    for name, index in weather_columns(table, solar).items():
        own, kind = column_record(table, index, spec, None), _KINDS.get(name, "irradiance")
        cells, unit = own.values[record.rows], conversion(stated_unit(table, index) or "", Units())
        if np.isnan(cells).all() and "ghi" in weather:
            continue  # Some files hold only markers in a column that they do not measure.
        if unit and unit.kind == kind:
            cells = (cells * unit.factor + unit.shift) / (hours if unit.per_row else 1)
        low, high, shown = POSSIBLE[kind]
        if (impossible := np.flatnonzero((cells < low) | (cells > high))).size:
            line, value = record.line(record.rows[impossible[0]]), cells[impossible[0]]
            record = record.noting(f"line {line}: {own.title} cannot be {value:g} {shown}. Is it in another unit?")
        faults = {row: f"{problem} under {quoted(table.header[index])}" for row, problem in own.faults.items()}
        record = replace(record, faults=faults | record.faults, markers=own.markers | record.markers)
        weather[name], values = cells.clip(0) if kind != "temperature" else cells, values + 0 * cells
    for name, (value, words) in _ASSUMED.items():
        if name not in weather:
            weather[name] = np.full(len(values), value)
            record = record.noting(f"it has no {words} is assumed. 'solar.columns.{name}' can name a column.")
    return replace(record, values=values), pd.DataFrame(weather).fillna(0)


def _yield(weather: pd.DataFrame, place: dict[str, float], solar: SolarYield, step: int) -> tuple[Array, list[str]]:
    from pvlib import location, modelchain, pvsystem, temperature

    site = location.Location(place["latitude"], place["longitude"], altitude=place.get("altitude", 0))
    weather, codes = weather[~weather.index.duplicated()], pd.factorize(weather.index)[0]
    sun = site.get_solarposition(weather.index)
    weather = _with_all_components(weather, sun)
    other_losses = ("shading", "snow", "mismatch", "wiring", "connections", "lid", "nameplate_rating", "availability")
    system = pvsystem.PVSystem(
        surface_tilt=solar.tilt,
        surface_azimuth=(180 if site.latitude >= 0 else 0) if solar.azimuth is None else solar.azimuth,
        albedo=solar.albedo,
        module_parameters={"pdc0": 1, "gamma_pdc": solar.temperature_coefficient},
        temperature_model_parameters=temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"][_MOUNTINGS[solar.mounting]],
        inverter_parameters={
            "pdc0": 1 / solar.dc_ac_ratio / solar.inverter_efficiency,
            "eta_inv_nom": solar.inverter_efficiency,
        },
        losses_parameters={"soiling": 100 * solar.losses} | dict.fromkeys(other_losses, 0),
    )
    chain = modelchain.ModelChain.with_pvwatts(system, site).run_model(weather[list(_KINDS)])
    return chain.results.ac.fillna(0).clip(lower=0).to_numpy()[codes], _timing_notes(weather["ghi"], sun, step)


def _with_all_components(weather: pd.DataFrame, sun: pd.DataFrame) -> pd.DataFrame:
    """Two of the global, the direct and the diffuse irradiance give the third. Erbs's model splits the global alone."""
    from pvlib import irradiance

    if "bhi" in weather and "ghi" not in weather:
        weather = weather.assign(ghi=weather["bhi"] + weather["dhi"])
    known = {name: weather[name] for name in _IRRADIANCES if name in weather}
    if len(known) == 3:
        return weather
    if len(known) == 1:
        parts = irradiance.erbs(known["ghi"], sun["zenith"], weather.index)
    else:
        parts = irradiance.complete_irradiance(sun["apparent_zenith"], **known)
    missing = {name: parts[name].fillna(0).clip(lower=0) for name in _IRRADIANCES if name not in known}
    if "dni" in missing:  # With a low sun, the quotient that gives it knows no bounds.
        missing["dni"] = missing["dni"].clip(upper=irradiance.get_extra_radiation(weather.index) * 0.8)
    return weather.assign(**missing)


def _timing_notes(light: pd.Series, sun: pd.DataFrame, step: int) -> list[str]:
    """The light must come when the sun is up, and over many days be centred on noon."""
    if light.max() < _DUSK and (sun["zenith"] < 70).any():
        return [f"its irradiance peaks at {light.max():.3g} W/m². Put its unit into the header, as in 'ghi [kW/m2]'."]
    if not light.sum():
        return []
    height = np.cos(np.radians(sun["zenith"])).clip(lower=0)
    turns = np.exp(2j * np.pi * (light.index.hour * 60 + light.index.minute).to_numpy() / 1440)
    shift = np.angle((light.to_numpy() @ turns) * np.conj(height.to_numpy() @ turns)) / (2 * np.pi) * 1440
    at_night = light[sun["zenith"] > 98].sum() / light.sum()
    if at_night < _SHARE_AT_NIGHT and (abs(shift) < _SHIFT or len(light) * step < _MANY_DAYS * 24 * HOUR):
        return []
    return [
        f"its light comes {abs(shift):.0f} min {'after' if shift > 0 else 'before'} the sun's. "
        "Check 'timezone', 'stamps' and 'solar.longitude', which is negative in the west."
    ]
