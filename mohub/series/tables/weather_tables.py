"""The weather, simulation and market files that are tables with a header, and the conventions of each."""

from __future__ import annotations

import io
import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone

from mohub.series.tables.conventions import Conventions
from mohub.series.tables.names import normal
from mohub.series.tables.remarks import stated_number
from mohub.series.tables.table import Table
from mohub.series.tables.weather_files import by_column, plain_line, stated_site

_ENDS = re.compile(r"(averaging method|stamps?)\W{1,3}((mark|are|at) the )?(end of|(hour|period|interval).ending)")
_DWD_SUMS = ("FG_LBERG", "FD_LBERG", "ATMO_LBERG", "SD_LBERG", "GS_10", "DS_10", "LS_10", "SD_10", "R1", "RWS_10")
_DWD_UNITS = {
    "TT_TU TT_10 TD_10 TT TD TMK TXK TNK": "°C",
    "F FF FF_10 FM FX": "m/s",
    "FG_LBERG FD_LBERG ATMO_LBERG GS_10 DS_10 LS_10 FG_STRAHL FD_STRAHL": "J/cm2",
}


def conventions_of(table: Table) -> Conventions:
    if table.grid.conventions.name:
        return table.grid.conventions
    names = [normal(name) for name in table.header]
    remarks = normal(" ".join(table.remark_lines))
    for recognise in (_tmy3, _nsrdb, _pvgis, _pvwatts, _dwd, _dwd_reference_year, _energyplus, _ninja, _aemo):
        if found := recognise(table, names, remarks):
            return found
    return Conventions(ends=bool(_ENDS.search(remarks)))


def _tmy3(table: Table, names: list[str], _remarks: str) -> Conventions | None:
    if names[:2] != ["date (mm/dd/yyyy)", "time (hh:mm)"]:
        return None
    from pvlib.iotools import read_tmy3

    for row in (row for row in table.remarks if len(row) >= 7):
        with suppress(ValueError, OverflowError):
            head = f"{plain_line([0, '', '', *row[3:7]])}\nDate (MM/DD/YYYY),Time (HH:MM)\n01/01/2001,01:00"
            site = stated_site(read_tmy3(io.StringIO(head))[1])
            return Conventions("TMY3", standard_time=True, typical=True, ends=True, missing=(-9900,), **site)
    return None


def _nsrdb(_table: Table, names: list[str], remarks: str) -> Conventions | None:
    """Its zone and units stand above the table, as they may in any file."""
    if not ("nsrdb" in remarks or "local time zone" in remarks) or not {"year", "month", "day", "hour"} <= set(names):
        return None
    return Conventions("NSRDB", standard_time=True, sampled=0, missing=(-9999,))


def _pvgis(table: Table, names: list[str], remarks: str) -> Conventions | None:
    """Its files are always in UTC, and seldom say so."""
    if "pvgis" not in remarks and "latitude (decimal degrees)" not in remarks:
        return None
    is_stamped = bool(re.fullmatch(r"\d{8}:\d{4}", str(table.rows[0][0])))
    if not (is_stamped or any(line.lower().startswith("pvgis") for line in table.remark_lines)):
        return None
    offset = stated_number(table, "irradiance time offset") or 0
    return Conventions("PVGIS", zone=UTC, typical="time(utc)" in names and "g(h)" in names, sampled=3600 * offset)


def _pvwatts(_table: Table, names: list[str], remarks: str) -> Conventions | None:
    if names[:3] == ["month", "day", "hour"] and ("pvwatts" in remarks or "ac system output (w)" in names):
        return Conventions("PVWatts", standard_time=True)
    return None


def _dwd(table: Table, names: list[str], _remarks: str) -> Conventions | None:
    """The station records of the Deutscher Wetterdienst. Temperatures are those at the stamp; radiation is a sum."""
    if "mess datum" not in names:
        return None
    return Conventions(
        "DWD",
        zone=UTC if len(str(table.rows[0][names.index("mess datum")])) > 8 else None,
        time=(table.header[names.index("mess datum")],),
        sums=_DWD_SUMS,
        missing=(-999,),
        units=by_column(_DWD_UNITS),
    )


def _dwd_reference_year(_table: Table, names: list[str], _remarks: str) -> Conventions | None:
    if names[:5] not in (["rw", "hw", "mm", "dd", "hh"], ["rg", "is", "mm", "dd", "hh"]):
        return None
    return Conventions(
        "DWD test reference year",
        zone=timezone(timedelta(hours=1)),
        standard_time=True,
        ends=True,
        missing_in={"WR": 999, "N": 9},
        units=by_column({"t": "°C", "WG": "m/s", "B D A E": "W/m2"}),
    )


def _energyplus(_table: Table, names: list[str], _remarks: str) -> Conventions | None:
    frequencies = {found[1] for name in names if (found := re.search(r"\] ?\((\w[\w ]*)(:\w+)?\)$", name))}
    if names[:1] != ["date/time"] or not frequencies:
        return None
    return Conventions(
        "EnergyPlus",
        standard_time=True,
        time=("Date/Time",),
        date_order="mdy",
        ends=frequencies != {"daily"},
        design_days=True,
        sparse=len(frequencies) > 1,
    )


def _ninja(_table: Table, _names: list[str], remarks: str) -> Conventions | None:
    """Its comments give each time column's zone, and each other column's unit."""
    return Conventions("Renewables.ninja") if "renewables.ninja" in remarks else None


def _aemo(_table: Table, names: list[str], _remarks: str) -> Conventions | None:
    """Australia's market keeps the standard time of Brisbane in all its regions."""
    if {"settlementdate", "rrp"} <= set(names):
        return Conventions("AEMO", zone=timezone(timedelta(hours=10)), ends=True)
    return None
