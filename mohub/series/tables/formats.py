"""The known formats of weather, simulation and market files, and the conventions of each.

EPW, TMY2 and PVGIS's JSON are no tables with a header, so they go through pvlib's readers.
"""

from __future__ import annotations

import io
import re
import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np

from mohub.errors import Fault, StudyError
from mohub.series.tables.grid import Conventions, Grid, Rows, object_grid
from mohub.series.tables.table import Table, normal, stated_numbers

_EPW_HEAD = 20
# The markers are those of the data dictionary in EnergyPlus's "Auxiliary Programs".
_EPW_MISSING = {
    "temp_air temp_dew": 99.9,
    "relative_humidity wind_direction wind_speed precipitable_water snow_depth albedo liquid_precipitation_depth": 999,
    "etr etrn ghi_infrared ghi dni dhi zenith_luminance visibility": 9999,
    "atmospheric_pressure global_hor_illum direct_normal_illum diffuse_horizontal_illum": 999999,
    "total_sky_cover opaque_sky_cover days_since_last_snowfall liquid_precipitation_quantity": 99,
    "ceiling_height": 99999,
    "aerosol_optical_depth": 0.999,
}
_EPW_UNITS = {
    "temp_air temp_dew": "°C",
    "etr etrn ghi_infrared ghi dni dhi": "W/m2",
    "wind_speed": "m/s",
    "relative_humidity": "%",
    "atmospheric_pressure": "Pa",
}
_TMY2_UNITS = {"DryBulb DewPoint": "0.1 °C", "Wspd": "0.1 m/s", "ETR ETRN GHI DNI DHI": "W/m2", "RHum": "%"}
_PVGIS_UNITS = {"P": "W", "T2m": "°C", "WS10m": "m/s", "G(h) Gb(n) Gd(h) IR(h) G(i) Gb(i) Gd(i) Gr(i)": "W/m2"}
_TMY2_MISSING = {"Hvis": 9999, "CeilHgt": 99999, "SnowDepth": 999, "LastSnowfall": 99}
_TMY2 = re.compile(r" ?\d{5} .{20,40} [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+\s*\n ?\d{16}")
_PVGIS_EPW = (
    "PVGIS writes the hours of an EPW file in UTC, though its first line names another zone, which was followed. "
    "Add 'timezone: UTC'."
)
_ENDS = re.compile(r"(averaging method|stamps?)\W{1,3}((mark|are|at) the )?(end of|(hour|period|interval).ending)")
_DWD_SUMS = ("FG_LBERG", "FD_LBERG", "ATMO_LBERG", "SD_LBERG", "GS_10", "DS_10", "LS_10", "SD_10", "R1", "RWS_10")
_DWD_UNITS = {
    "TT_TU TT_10 TD_10 TT TD TMK TXK TNK": "°C",
    "F FF FF_10 FM FX": "m/s",
    "FG_LBERG FD_LBERG ATMO_LBERG GS_10 DS_10 LS_10 FG_STRAHL FD_STRAHL": "J/cm2",
}


def _by_column(groups: dict[str, Any]) -> dict[str, Any]:
    return {name: value for names, value in groups.items() for name in names.split()}


def _stated_site(site: dict[str, Any]) -> dict[str, Any]:
    """The `zone` and `place` of conventions, from what one of pvlib's readers found above the table."""
    place = {name: float(site[name]) for name in ("latitude", "longitude", "altitude")}
    return {"zone": timezone(timedelta(hours=site["TZ"])), "place": place}


def _plain_line(cells: list[Any]) -> str:
    """Cells as pvlib expects them, even if a spreadsheet has saved them with decimal commas."""
    return ",".join("" if cell is None else str(cell).replace(",", ".") for cell in cells)


def with_weather_header(grid: Grid) -> Grid:
    """An EPW file's rows below pvlib's names for its fields. Any other grid stays as it is.

    pvlib reads the head. The body stays in cells, so that a faulty one is reported with its line.
    """
    leads = [str(cell).upper() for cell in grid.rows.take(np.arange(min(_EPW_HEAD, len(grid.rows)))).column(0).tolist()]
    if "LOCATION" not in leads or "DATA PERIODS" not in leads:
        return grid
    from pvlib.iotools import read_epw

    at, first = leads.index("LOCATION"), leads.index("DATA PERIODS") + 1
    location = grid.rows[at][: grid.rows.filled_widths[at]]
    try:
        head = [_plain_line([*[""] * 6, *location[-4:]]), *["-" + "," * 34] * 7, "2001,1,1,1" + ",0" * 31]
        empty, site = read_epw(io.StringIO("\n".join(head)))
        stated = _stated_site(site)
    except (KeyError, ValueError, OverflowError):
        message = "An EPW file's LOCATION must end in latitude, longitude, zone and elevation."
        raise grid.error(message, grid.lines[at]) from None
    names, body = list(empty.columns), first + np.flatnonzero(grid.rows.filled_widths[first:])
    rows = grid.rows.take(body)
    has_years = all(re.fullmatch(r"(19|20|21)\d\d", str(year)) for year in rows.column(0).distinct()[0])
    per_hour = str([*grid.rows[first - 1], "", ""][2])
    from_pvgis = "Irradiance Time Offset" in str(grid.rows[:first]) and site["TZ"] != 0
    conventions = Conventions(
        "EPW",
        standard_time=True,
        typical=True,
        time=tuple(names[1 - has_years : 4]),
        rows_per_hour=int(per_hour) if re.fullmatch(r"[1-6]?[0-9]", per_hour) else 1,
        ends=True,
        missing_in=_by_column(_EPW_MISSING),
        units=_by_column(_EPW_UNITS),
        zone_doubt=_PVGIS_EPW if from_pvgis else None,
        **stated,
    )
    lines = [grid.lines[first - 1], *np.array(grid.lines)[body].tolist()]
    starts, lengths = np.append(len(rows.cells), rows.starts), np.append(len(names), rows.lengths)
    headed = Rows(rows.cells.followed_by(names), starts, lengths)
    return replace(grid, rows=headed, lines=lines, labelled=True, conventions=conventions)


def untabulated_weather(text: str, name: str) -> Grid | None:
    """None unless the text is a TMY2 file or JSON from PVGIS."""
    is_json = text[:100].lstrip().startswith("{") and '"meteo_data"' in text
    if not is_json and not _TMY2.match(text):
        return None
    try:
        return _pvgis_json(text, name) if is_json else _tmy2(text, name)
    except (KeyError, ValueError, TypeError, IndexError, AttributeError, RecursionError) as error:
        kind = "PVGIS" if is_json else "TMY2"
        raise StudyError(Fault(f"This {kind} file is damaged or holds no hourly values: {error}", (), name)) from None


def _tmy2(text: str, name: str) -> Grid:
    from pvlib.iotools import read_tmy2

    head, _, body = text.replace("\r\n", "\n").rstrip().partition("\n")
    words = head.split()
    with tempfile.TemporaryDirectory() as folder:  # pvlib takes only a path, and a town's name only as one word.
        (path := Path(folder, "weather.tm2")).write_text(f"{words[0]} town {' '.join(words[-9:])}\n{body}", "ascii")
        frame, site = read_tmy2(path)
    grid = object_grid(frame.reset_index(drop=True), name)
    conventions = Conventions(
        "TMY2",
        standard_time=True,
        time=("month", "day", "hour"),
        ends=True,
        missing_in=_TMY2_MISSING,
        units=_by_column(_TMY2_UNITS),
        **_stated_site(site),
    )
    return replace(grid, lines=[line + 1 for line in grid.lines], conventions=conventions)


def _pvgis_json(text: str, name: str) -> Grid:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    typical = '"tmy_hourly"' in text
    read = read_pvgis_tmy if typical else read_pvgis_hourly
    frame, about = read(io.StringIO(text), pvgis_format="json", map_variables=False)
    inputs = about.get("inputs", about)
    site = inputs.get("location", inputs)
    conventions = Conventions(
        "PVGIS",
        zone=UTC,
        typical=typical,
        sampled=3600 * site.get("irradiance_time_offset", 0),
        units=_by_column(_PVGIS_UNITS),
        place={"latitude": site["latitude"], "longitude": site["longitude"], "altitude": site["elevation"]},
    )
    return replace(object_grid(frame, name), conventions=conventions)


def conventions_of(table: Table) -> Conventions:
    """Those of the first format that the header and the remarks fit."""
    if table.grid.conventions.name:
        return table.grid.conventions
    names = [normal(name) for name in table.header]
    remarks = normal(" ".join(table.remark_lines))
    if names[:2] == ["date (mm/dd/yyyy)", "time (hh:mm)"] and (site := _tmy3_site(table)):
        return Conventions("TMY3", standard_time=True, typical=True, ends=True, missing=(-9900,), **site)
    if ("nsrdb" in remarks or "local time zone" in remarks) and {"year", "month", "day", "hour"} <= set(names):
        # Its zone and units stand above the table, as they may in any file.
        return Conventions("NSRDB", standard_time=True, sampled=0, missing=(-9999,))
    if ("pvgis" in remarks or "latitude (decimal degrees)" in remarks) and _is_pvgis(table):
        # Its files are always in UTC, and seldom say so.
        offset = next((number for _, number in stated_numbers(table, "irradiance time offset")), 0)
        return Conventions("PVGIS", zone=UTC, typical="time(utc)" in names and "g(h)" in names, sampled=3600 * offset)
    if names[:3] == ["month", "day", "hour"] and ("pvwatts" in remarks or "ac system output (w)" in names):
        return Conventions("PVWatts", standard_time=True)
    if "mess datum" in names:
        # The station records of the Deutscher Wetterdienst. Temperatures are those at the stamp; radiation is a sum.
        stamps = names.index("mess datum")
        return Conventions(
            "DWD",
            zone=UTC if len(str(table.rows[0][stamps])) > 8 else None,
            time=(table.header[stamps],),
            sums=_DWD_SUMS,
            missing=(-999,),
            units=_by_column(_DWD_UNITS),
        )
    if names[:5] in (["rw", "hw", "mm", "dd", "hh"], ["rg", "is", "mm", "dd", "hh"]):
        return Conventions(
            "DWD test reference year",
            zone=timezone(timedelta(hours=1)),
            standard_time=True,
            ends=True,
            missing_in={"WR": 999, "N": 9},
            units=_by_column({"t": "°C", "WG": "m/s", "B D A E": "W/m2"}),
        )
    frequencies = {found[1] for name in names if (found := re.search(r"\] ?\((\w[\w ]*)(:\w+)?\)$", name))}
    if names[:1] == ["date/time"] and frequencies:
        return Conventions(
            "EnergyPlus",
            standard_time=True,
            time=("Date/Time",),
            date_order="mdy",
            ends=frequencies != {"daily"},
            design_days=True,
            sparse=len(frequencies) > 1,
        )
    if "renewables.ninja" in remarks:
        # Its comments give each time column's zone, and each other column's unit.
        return Conventions("Renewables.ninja")
    if {"settlementdate", "rrp"} <= set(names):
        # Australia's market keeps the standard time of Brisbane in all its regions.
        return Conventions("AEMO", zone=timezone(timedelta(hours=10)), ends=True)
    return Conventions(ends=bool(_ENDS.search(remarks)))


def _is_pvgis(table: Table) -> bool:
    is_stamped = bool(re.fullmatch(r"\d{8}:\d{4}", str(table.rows[0][0])))
    return is_stamped or any(line.lower().startswith("pvgis") for line in table.remark_lines)


def _tmy3_site(table: Table) -> dict[str, Any] | None:
    from pvlib.iotools import read_tmy3

    for row in (row for row in table.remarks if len(row) >= 7):
        with suppress(ValueError, OverflowError):
            head = f"{_plain_line([0, '', '', *row[3:7]])}\nDate (MM/DD/YYYY),Time (HH:MM)\n01/01/2001,01:00"
            return _stated_site(read_tmy3(io.StringIO(head))[1])
    return None
