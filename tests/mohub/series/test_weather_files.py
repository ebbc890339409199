"""Typical years and the formats of weather files, also against pvlib's own readers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from series_files import YEAR, checked, code, epw, found_in, hours, lines, values_in, warnings_on, year_of
from support import command

import mohub

PVLIB = Path(pvlib.__file__).parent / "data"
BERLIN = "Europe/Berlin"


def rows(spelling):
    return [spelling(stamp, value) for stamp, value in zip(YEAR, code(YEAR))]


def energyplus(*stretches):
    stamps = [stamp for stretch in stretches for stamp in stretch]
    values = [*[-1] * (len(stamps) - len(stretches[-1])), *code(stretches[-1])]
    cells = (f" {s:%m/%d}  {s.hour + 1:02}:00:00,{value}" for s, value in zip(stamps, values))
    return lines("Date/Time,Site:v [W](Hourly)", *cells)


def day(date):
    return pd.date_range(f"2001-{date}", periods=24, freq="h")


def pvgis_json():
    site = {"latitude": 50.0, "longitude": 10.0, "elevation": 100.0}
    hourly = rows(lambda s, v: {"time(UTC)": f"{year_of(s)}{s:%m%d:%H%M}", "T2m": v, "G(h)": 0})
    outputs = {"months_selected": [], "tmy_hourly": hourly}
    meta = {"inputs": {}, "outputs": {}}
    return json.dumps({"inputs": {"location": site, "meteo_data": {}}, "outputs": outputs, "meta": meta})


# Each format's text, a column, and its clock's hours ahead of UTC.
FORMATS = {
    "EPW": (epw, "Dry Bulb Temperature", 1),
    "TMY3": (
        lambda: lines(
            '1,"TOWN, OLD",XX,-5.0,40.0,-80.0,100',
            "Date (MM/DD/YYYY),Time (HH:MM),v",
            *rows(lambda s, v: f"{s:%m/%d}/{year_of(s)},{s.hour + 1:02}:00,{v}"),
        ),
        "v",
        -5,
    ),
    "PVGIS": (
        lambda: lines(
            "Latitude (decimal degrees): 50.000",
            "Longitude (decimal degrees): 10.000",
            "month,year",
            *(f"{month},{1990 + 7 * month % 12}" for month in range(1, 13)),
            "time(UTC),T2m,G(h)",
            *rows(lambda s, v: f"{year_of(s)}{s:%m%d:%H%M},{v},0"),
        ),
        "temp_air",
        0,
    ),
    "PVGIS as JSON": (pvgis_json, "T2m", 0),
    "NSRDB": (
        lambda: lines(
            "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone",
            "NSRDB,40,-105,0,1500,-7",
            "Year,Month,Day,Hour,Minute,v",
            *rows(lambda s, v: f"{year_of(s)},{s.month},{s.day},{s.hour},30,{v}"),
        ),
        None,
        0,
    ),
    "PVWatts": (
        lambda: lines(
            "PVWatts: Hourly PV Performance Data,,,",
            "Lat (deg N):,50,,",
            "Month,Day,Hour,AC System Output (W)",
            *rows(lambda s, v: f"{s.month},{s.day},{s.hour},{v}"),
            "Totals, , ,1",
        ),
        "AC System Output",
        1,
    ),
    "DWD test reference year": (
        lambda: lines(
            "Rechtswert        : 3936500 Meter",
            "HH Stunde (MEZ)       {1..24}",
            "t  Lufttemperatur in 2m Hoehe [GradC]",
            "     RW      HW MM DD HH     t    p",
            "*** ",
            *rows(lambda s, v: f"3936500 2449500 {s.month:2} {s.day:2} {s.hour + 1:2} {v:5}  990"),
        ),
        "t",
        1,
    ),
    "EnergyPlus": (lambda: energyplus(day("01-21"), day("07-21"), YEAR), "Site:v", 1),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_typical_year_from_july_through_a_leap_day_and_both_clock_changes(tmp_path, name):
    text, column, ahead = FORMATS[name]
    found = found_in(tmp_path, text(), hours("2023-07-01", 8784, BERLIN), column=column)
    clock = pd.date_range("2023-06-30 22:00", periods=8784, freq="h") + pd.Timedelta(hours=ahead)
    expected = np.array(code(clock)) - 100 * ((clock.month == 2) & (clock.day == 29))
    assert found["series"]["x"] == expected.tolist()
    assert [found["sources"]["x"][key] for key in ("format", "calendar", "rows")] == [
        name.split(" as")[0],
        "typical",
        8760,
    ]
    assert "no 29 February" in " ".join(found["warnings"])


@pytest.mark.parametrize("name", ["EPW", "TMY3", "EnergyPlus"])
def test_without_dates_a_typical_year_starts_in_january(tmp_path, name):
    text, column, _ = FORMATS[name]
    assert values_in(tmp_path, text(), {"steps": 8760}, column=column) == code(YEAR)


@pytest.mark.parametrize("before", [["01-21", "07-21"], ["07-21", "12-21"], ["07-21"], ["07-21", "07-21"], []])
def test_design_days_are_left_out(tmp_path, before):
    run = pd.date_range("2001-07-21", periods=48, freq="h")
    assert values_in(tmp_path, energyplus(*map(day, before), run), hours("2025-07-21", 48)) == code(run)


def test_energyplus_columns_with_steps_of_their_own(tmp_path):
    header = "Date/Time,a [W](TimeStep),b [W](Hourly) "
    text = lines(header, *(f" 01/02  {m // 60:02}:{m % 60:02}:00,{m},{'' if m % 60 else m}" for m in (30, 60, 90, 120)))
    assert values_in(tmp_path, text, hours("2025-01-02", 2), column="a") == [45, 105]
    assert values_in(tmp_path, text, hours("2025-01-02", 2), column="b") == [60, 120]


def test_dates_without_a_year_are_in_standard_time_unless_they_are_given_a_clock(tmp_path):
    text = lines("Month,Day,Hour,v", *rows(lambda s, v: f"{s.month},{s.day},{s.hour},{v}"))
    autumn = hours("2025-10-26 01:00", 4, BERLIN)
    assert values_in(tmp_path, text, autumn) == [102600, 102601, 102602, 102603]
    assert "add 'timezone: Europe/Berlin'" in warnings_on(tmp_path, text, autumn)
    assert values_in(tmp_path, text, autumn, timezone=BERLIN) == [102601, 102602, 102602, 102603]
    assert values_in(tmp_path, text, autumn, calendar="none") == [10100, 10101, 10102, 10103]
    assert values_in(tmp_path, text, hours("2025-01-01", 2, step="30min"), step="1h") == [10100, 10100]


def test_profiles_with_a_month_and_a_day_stay_in_order(tmp_path):
    one_day = lines("Month,Day,Hour,v", *(f"1,15,{h},{h}" for h in range(24)))
    assert values_in(tmp_path, one_day, hours("2025-06-01", 48), repeat=True) == [*range(24)] * 2
    two_seasons = one_day + lines(*(f"7,15,{h},{24 + h}" for h in range(24)))
    assert values_in(tmp_path, two_seasons, hours("2025-01-15", 48)) == list(range(48))
    with pytest.raises(mohub.StudyError, match="'calendar: none'"):
        values_in(tmp_path, one_day, hours("2025-06-01", 24))


def test_a_real_year_serves_another_only_if_asked(tmp_path):
    stamps = pd.date_range("2020-01-01", "2020-12-31 23:00", freq="h")
    text, horizon = lines("time,v", *map("{},{}".format, stamps, code(stamps))), hours("2025-02-28 23:00", 2)
    with pytest.raises(mohub.StudyError, match="set 'calendar: typical'"):
        values_in(tmp_path, text, horizon)
    assert values_in(tmp_path, text, horizon, calendar="typical") == [22823, 30100]


def test_each_field_of_an_epw_file_has_its_own_marker(tmp_path):
    text, three = epw(YEAR[:3], [1, 99.9, 3]), hours("2025-01-01", 3)
    with pytest.raises(mohub.StudyError, match=r"t\.csv:10: .*99\.9 marks a gap"):
        values_in(tmp_path, text, three, column=7)
    assert values_in(tmp_path, text, three, column="temp_air", fill="linear") == [1, 2, 3]
    assert values_in(tmp_path, text.replace(",300,0,", ",300,99.9,"), three, column="GHI") == [99.9] * 3


def test_dwd_radiation_is_summed_over_hours_of_the_sun(tmp_path):
    """36 J/cm² in an hour are 100 W/m². The hours end at 20 and then 21 minutes past, in UTC."""
    ends = ["10:20", "11:20", "12:21", "13:21"]
    text = lines("STATIONS_ID;MESS_DATUM;FG_LBERG;eor", *(f"1;20230701{e};{36 * n};eor" for n, e in enumerate(ends)))
    horizon = hours("2023-07-01 12:00", 1, BERLIN)
    assert values_in(tmp_path, text, horizon, unit="J/cm2") == pytest.approx([100 * 40 / 60])
    assert "Add 'unit: J/cm2'" in warnings_on(tmp_path, text, horizon)


@pytest.mark.parametrize("file", ["703165TY.csv", "723170TYA.CSV", "12839.tm2"])
def test_pvlibs_samples_agree_with_its_readers(file):
    """pvlib stamps TMY3 with the end of each hour, and TMY2 with its start."""
    if file.endswith("tm2"):
        (theirs, site), names = pvlib.iotools.read_tmy2(PVLIB / file), ["GHI", "DNI", "DHI", "DryBulb", "Wspd"]
        starts = theirs.index.map(lambda stamp: stamp.replace(year=2025))
    else:
        theirs, site = pvlib.iotools.read_tmy3(PVLIB / file, coerce_year=2025)
        starts, names = theirs.index - pd.Timedelta(hours=1), ["ghi", "dni", "dhi", "temp_air", "wind_speed"]
    assert (np.diff(starts) == pd.Timedelta(hours=1)).all()
    horizon = hours(str(starts[0].tz_convert("UTC").tz_localize(None)), 8760, "UTC")
    ours = checked(None, horizon, series={name: {"file": str(PVLIB / file), "column": name} for name in names})
    assert ours["series"] == {name: pytest.approx(theirs[name].tolist()) for name in names}
    assert ours["sources"][names[0]]["timezone"] == f"UTC-{-site['TZ']:02.0f}:00"


def test_epw_agrees_with_pvlibs_reader(tmp_path):
    ours = values_in(tmp_path, epw(zone=5.5), hours("2024-12-31 18:30", 8760, "UTC"), column="temp_air")
    theirs = pvlib.iotools.read_epw(tmp_path / "t.csv", coerce_year=2025)[0]
    assert (ours, theirs.index[0]) == (theirs["temp_air"].tolist(), pd.Timestamp("2024-12-31 18:30Z"))


def test_check_shows_and_charts_what_it_used(tmp_path):
    (tmp_path / "site.epw").write_text(epw(cells=[20] * 8760))
    (tmp_path / "study.yaml").write_text(
        "horizon: {start: 2025-07-01, steps: 72, timezone: Europe/Berlin}\n"
        "series: {'<b>air': {file: site.epw, column: 7}}\n"
        "carriers: [gas]\ncomponents: {gas: {type: market, carrier: gas}}\n"
    )
    said = command("check", "study.yaml", "--chart", "series.html", cwd=tmp_path).stdout
    for words in ("(EPW), column 'temp_air' in °C", "60 min", "zone UTC+01:00", "'1996 6 30 24' marks the end"):
        assert words in said
    page = (tmp_path / "series.html").read_text()
    assert "&lt;b&gt;air: mean day" in page and "<b>air" not in page
    assert command("check", "study.yaml", "--chart", "study.yaml", cwd=tmp_path).returncode == 2


def test_typical_days_out_of_order_are_no_design_days(tmp_path):
    text = lines("month,day,hour,v", *(f"{month},15,{h},{month}" for month in (4, 7, 1) for h in range(24)))
    assert values_in(tmp_path, text, {"steps": 72})[::24] == [4, 7, 1]


@pytest.mark.parametrize("minutes", [(15, 30, 45, 60), (0, 15, 30, 45), (15, 30, 45, 0)])
def test_epw_rows_fill_their_hour_in_order(tmp_path, minutes):
    head, (first, second) = epw(YEAR[:2]).splitlines()[:8], epw(YEAR[:2], ["{}", "{}"]).splitlines()[8:]
    quarters = [row.replace(",60,", f",{minute},") for row in (first, second) for minute in minutes]
    text = lines(*head, *quarters).replace("PERIODS,1,1", "PERIODS,1,4").format(*range(8))
    assert values_in(tmp_path, text, hours("2025-01-01", 8, step="15min"), column=7) == list(range(8))
