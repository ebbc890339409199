"""Archives, wide tables, header rows, ranges, zones, units and markers."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from series_files import checked, found_in, hours, lines, values_in, warnings_on

import mohub
from mohub import limits
from mohub.series.tables import files

MAY = hours("2023-05-15", 2)
TWO = lines("time,v", "2023-05-15 00:00,1", "2023-05-15 01:00,2")
BERLIN = "Europe/Berlin"


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("__", "."), content)
    return packed.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (gzip.compress(TWO.encode()), {}),
        (zipped(README__txt="Made up", t__csv=TWO, logo__png=b"\0"), {}),
        (zipped(Metadaten__txt="id;name\n1;v\n", produkt_tu__txt=TWO), {"column": "v"}),
        (zipped(a__csv=TWO.replace("v", "w"), b__csv=TWO), {"column": "v"}),
        (zipped(a__csv=TWO.replace(",1", ",7"), b__csv=TWO), {"sheet": "b.csv"}),
        (zipped(t__xlsx=workbook([["v"], [1], [2]])), {}),
    ],
    ids=range(6),
)
def test_one_table_in_an_archive(tmp_path, content, keys):
    assert values_in(tmp_path, content, MAY, **keys) == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(a__csv=TWO, b__csv=TWO), "Set 'sheet'"),
        (zipped(a__csv="0" * 2000), "Unpacked, the file passes the limit"),
        (gzip.compress(b"0" * 2000), "Unpacked, the file passes the limit"),
        (gzip.compress(gzip.compress(TWO.encode())), "archive within an archive"),
        (gzip.compress(TWO.encode())[:-9], "damaged"),
        (zipped(a__csv=TWO.replace(",2", ",x")), r"t\.csv \[a\.csv\]:3: In 'v'"),
    ],
    ids=range(6),
)
def test_archives_that_are_refused(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(limits, "TABLE_BYTES", 1000)
    with pytest.raises(mohub.StudyError, match=message):
        values_in(tmp_path, content, MAY)


def wide(headers, days):
    return lines(",".join(["date", *headers]), *(",".join(map(str, [day, *cells])) for day, cells in days.items()))


@pytest.mark.parametrize(
    "headers",
    [
        [str(h) for h in range(24)],
        [f"HE{h + 1}" for h in range(24)],
        [f"Hour {h + 1:02} (kW)" for h in range(24)],
        [f"{h:02}:00" for h in range(24)],
        [f"{(h + 1) % 24}:00" for h in range(24)],
        [f"{h:02}-{h + 1:02}" for h in range(24)],
        [f"{h:02}:00 - {(h + 1) % 24:02}:00" for h in range(24)],
        [f"{(h + 11) % 12 + 1}:00 {'AP'[h // 12]}M" for h in range(24)],
        [f"{h + 1:02}00" for h in range(24)],
    ],
    ids=lambda headers: headers[0],
)
def test_a_day_in_each_row(tmp_path, headers):
    text = wide([*headers, "Total"], {"2023-05-16": [*range(24, 48), 9], "2023-05-15": [*range(24), 9]})
    assert values_in(tmp_path, text, hours("2023-05-15", 48)) == list(range(48))


@pytest.mark.parametrize("day", ["2023-05-15", "15 May 2023", "May 15 2023", "Monday 15 May 2023"])
@pytest.mark.parametrize("order", [1, -1])
def test_days_in_words_and_in_the_last_column(tmp_path, day, order):
    rows = [["date", *(f"{hour:02}:00" for hour in range(24))], [day, *map(str, range(24))]]
    text = lines(*(",".join(row[::order]) for row in rows))
    assert values_in(tmp_path, text, hours("2023-05-15", 24)) == list(range(24))


@pytest.mark.parametrize(("day", "count"), [("2023-03-26", 46), ("2023-10-29", 50)])
def test_numbered_periods_count_through_a_clock_change(tmp_path, day, count):
    horizon, cells = hours(day, count, "Europe/London", "30min"), [*range(count), *[""] * (50 - count)]
    across = wide([f"SP{n + 1}" for n in range(50)], {"2023-01-01": [*[0] * 48, "", ""], day: cells})
    down = lines("Settlement Date,Settlement Period,v", *(f"{day},{n + 1},{n}" for n in range(count)))
    assert values_in(tmp_path, across, horizon) == values_in(tmp_path, down, horizon) == list(range(count))


@pytest.mark.parametrize(
    ("day", "names"),
    [
        ("2023-10-29", range(1, 26)),
        ("2023-10-29", [1, 2, "3A", "3B", *range(4, 25)]),
        ("2023-10-29", [0, 1, 2, "2*", *range(3, 24)]),
        ("2023-10-29", [f"{h:02} - {(h + 1) % 24:02}" for h in (0, 1, 2, *range(2, 24))]),
        ("2023-10-29", ["00:00", "01:00", "2A:00", "2B:00", *(f"{h}:00" for h in range(3, 24))]),
        ("2023-10-29", ["00:00", "01:00", "02:00 CEST", "02:00 CET", *(f"{h}:00" for h in range(3, 24))]),
        ("2023-03-26", range(1, 24)),
        ("2023-03-26", [1, 2, *range(4, 25)]),
        ("2023-03-26", [f"{h}-{h + 1}" for h in (0, 1, *range(3, 24))]),
    ],
)
def test_hours_of_a_day_with_a_clock_change(tmp_path, day, names):
    earlier = [f"2023-01-01;{hour};0" for hour in range(1, 25) if names[0] == 1]
    text = lines("Date;Hour;v", *earlier, *(f"{day};{name};{n}" for n, name in enumerate(names)))
    assert values_in(tmp_path, text, hours(day, len(names), BERLIN)) == list(range(len(names)))


def test_one_column_of_a_wide_table_earns_a_warning(tmp_path):
    text = wide([f"kWh_{n + 1}" for n in range(48)], {"2023-05-15": range(48), "2023-05-16": range(48)})
    assert "Remove 'column'" in warnings_on(tmp_path, text, MAY, column="kWh_3")
    assert values_in(tmp_path, text, MAY, column="kWh", unit="kWh") == [1, 5]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            lines(
                ",East,,West,",
                "time,power,heat,power,heat",
                ",kW,kW,kW,kW",
                "2023-05-15 00:00,7,7,1,7",
                "2023-05-15 01:00,7,7,2,7",
            ),
            {"column": "West power"},
        ),
        (
            lines("region,DE,FR", "variable,load,load", "time,,", "2023-05-15 00:00,1,7", "2023-05-15 01:00,2,7"),
            {"column": "DE"},
        ),
        (lines("time,1001,1002", "2023-05-15 00:00,7,1", "2023-05-15 01:00,7,2"), {"column": 1002}),
        (lines("time,1001,1002", "2023-05-15 00:00,7,1", "2023-05-15 01:00,7,2"), {"column": 3}),
        (lines("2023,5,15,1,2", "2023,5,15,0,1"), {"column": 5, "time": [1, 2, 3, 4]}),
        (lines('# v, in 2023, by "us', "time,v", "# 1,2,3", "2023-05-15 00:00,1", "// 4,5", "2023-05-15 01:00,2"), {}),
        (lines("# made up", "# time;v", "2023-05-15 00:00;1", "2023-05-15 01:00;2"), {}),
        (lines("Column,v", "", "time,w,v", "2023-05-15 00:00,7,1", "2023-05-15 01:00,7,2"), {"column": "v"}),
        (lines("YYYYMMDD;hhmmss;v", "20230515;010000;2", "20230515;000000;1"), {}),
        (
            lines(
                "day;quarter;v",
                *(
                    f"15.05.2023;{q // 4:02}:{q % 4 * 15:02} - {(q + 1) // 4:02}:{(q + 1) % 4 * 15:02};{1 + q // 4}"
                    for q in range(8)
                ),
            ),
            {},
        ),
        (lines("time;v", "15.05.2023 00 - 01;1", "15.05.2023 01 - 02;2"), {}),
        (
            lines("time,meter,v", *(f"2023-05-15 0{h}:00,{m},{h + m}" for h in (0, 1) for m in (1, 5))),
            {"where": {2: 1}, "column": "v"},
        ),
    ],
)
def test_header_rows_comments_and_numbered_columns(tmp_path, text, keys):
    found = found_in(tmp_path, text, MAY, **keys)
    assert (found["series"]["x"], found["warnings"]) == ([1, 2], [])


def day_of_hours(*above, header="time,v", day="2023-07-01"):
    return lines(*above, header, *(f"{day} {h:02}:00,{h}" for h in range(24)))


@pytest.mark.parametrize(
    ("text", "at_noon_utc"),
    [
        (day_of_hours("Time Zone,-7"), 5),
        (day_of_hours("Time zone: 5.5"), 17.5),
        (day_of_hours("# timezone = -7 hours"), 5),
        (day_of_hours("Time zone: Etc/GMT+7"), 5),
        (day_of_hours("Standard time of use tariff", "Billing method: end of month"), 12),
        (day_of_hours("Site,Lat,TZ", "Home,40,-5"), 7),
        (day_of_hours("# All times are in UTC+2"), 14),
        (day_of_hours("# timezone: America/New_York"), 8),
        (day_of_hours("Exported 2024-01-01 10:00 UTC+9"), 12),
        (day_of_hours(header="Time (UTC-03:00),v"), 9),
        (day_of_hours(header="Time (CET/CEST),v"), 14),
        (day_of_hours(header="Time (EST),v"), 7),
        (day_of_hours(header="Time (GMT/BST),v"), 13),
    ],
)
def test_zones_that_a_file_states(tmp_path, text, at_noon_utc):
    assert values_in(tmp_path, text, hours("2023-07-01 12:00", 1, "UTC")) == [at_noon_utc]


def test_a_name_for_two_clocks_is_settled_by_the_rows_or_earns_a_warning(tmp_path):
    noon, stamps = hours("2023-07-01 12:00", 1, "UTC"), pd.date_range("2023-03-01", "2023-07-02", freq="h")
    assert "'timezone' settles it" in warnings_on(tmp_path, day_of_hours(header="Time (CET),v"), noon)
    found = found_in(tmp_path, lines("Time (CET),v", *(f"{stamp},{stamp.hour}" for stamp in stamps)), noon)
    assert (found["series"]["x"], found["warnings"]) == ([13], [])


def test_zone_of_another_column_is_not_applied(tmp_path):
    text = lines("time_utc,local time,v", *(f"2023-07-01 {h:02}:00,2023-07-01 {h + 2:02}:00,{h}" for h in range(20)))
    for keys in ({}, {"time": "local time"}, {"time": 1}):
        assert values_in(tmp_path, text, hours("2023-07-01 12:00", 1, BERLIN), **keys) == [10]


def test_autumn_without_its_repeated_hour_earns_a_warning(tmp_path):
    text = lines("time,v", *(f"{stamp},1" for stamp in pd.date_range("2023-10-20", "2023-11-02", freq="h")))
    assert "'timezone', such as UTC+01:00" in warnings_on(tmp_path, text, hours("2023-10-21", 2, BERLIN))


def test_stamps_from_one_step_after_midnight_to_midnight(tmp_path):
    text = lines("time,v", *(f"{s},{n}" for n, s in enumerate(pd.date_range("2023-05-15 01:00", periods=72, freq="h"))))
    for start, keys, first in [
        ("2023-05-15", {}, 0),
        ("2023-05-16", {}, 24),
        ("2023-05-16", {"stamps": "start"}, 23),
        ("2023-05-15 01:00", {}, 0),  # A horizon that starts with the first stamp takes it as a start.
    ]:
        found = found_in(tmp_path, text, hours(start, 1), **keys)
        assert found["series"]["x"] == [first]
        assert ("'stamps: end'" in " ".join(found["warnings"])) == (not keys)


@pytest.mark.parametrize(
    ("top", "advice"),
    [
        ("time,load_MW", "MW"),
        ("time,Load in MW", "MW"),
        ("time,load\n,MW", "MW"),
        (",MW\ntime,load", "MW"),
        ("time,Load [MW] (measured)", "MW"),
        ("time,Electricity:Facility [J](Hourly)", "J"),
        ("time,price_eur_mwh", "EUR/MWh"),
        ("time,Price EUR/MWh", "EUR/MWh"),
        ("Spot prices in NOK/MWh\ntime,North", "NOK/MWh"),
        ("Unit:,W\n\ntime,load", "W"),
        ("# load in MW\ntime,load", "MW"),
        ("time,use kWh", "kWh"),
        ("time,Load/MW", "MW"),
        ("time,LoadMW", "MW"),
        ("time,Load (MWe avg)", "MW"),
        ("time,Building W", None),
        ("time,Block (F)", None),
        ("time,Temperature (F)", "F"),
        ("time,load_kw", None),
        ("time,cost per kWh", None),
        ("time,kw_per_kwp", None),
        ("time,load [kWh/h]", None),
    ],
)
def test_units_in_any_header_are_compared(tmp_path, top, advice):
    said = warnings_on(tmp_path, lines(top, "2023-05-15 00:00,1", "2023-05-15 00:30,2"), hours("2023-05-15", 1))
    assert f"Add 'unit: {advice}'" in said if advice else not said


def test_energy_in_each_hour_is_power(tmp_path):
    assert not warnings_on(tmp_path, TWO.replace("v", "use kWh"), MAY)


def gappy(header, cells, *above):
    return lines(*above, f"time,{header}", *(f"2023-05-15 0{h}:00,{cell}" for h, cell in enumerate(cells)))


@pytest.mark.parametrize(
    ("text", "keys", "middle"),
    [
        (gappy("t", [2, -9999, 4]), {}, 3),
        (gappy("t", [2, -777, 4], "# Missing value: -777"), {}, 3),
        (gappy("t", [2, 7, 4], "Missing values: 7"), {}, 7),
        (gappy("t", [2, 0, 4]), {"missing": 0}, 3),
        (gappy("t", [2, -999, 4]), {"missing": []}, -999),
        (gappy("price", [2, -999, 4]), {}, -999),
        (gappy("net", [-800, -999, 4]), {}, -999),
    ],
)
def test_markers_become_gaps(tmp_path, text, keys, middle):
    assert values_in(tmp_path, text, hours("2023-05-15", 3), fill="linear", **keys)[1] == middle


def test_marker_without_fill_and_impossible_values(tmp_path):
    three = hours("2023-05-15", 3)
    with pytest.raises(mohub.StudyError, match=r"t\.csv:3: .*-999 marks a gap.*'fill'"):
        values_in(tmp_path, gappy("t", [2, -999, 4]), three)
    assert "add 'missing: [9999]'" in warnings_on(tmp_path, gappy("v", [2, 9999, 4]), three)
    assert "line 3: -120 °C is impossible" in warnings_on(tmp_path, gappy("air (°C)", [2, -120, 4]), three)
    kelvin = checked({"heat_pump": {"source": 283, "sink": 45}}, three)
    assert "'source' is 283 °C" in kelvin["warnings"][0]


def test_a_file_is_read_once_for_all_of_its_series(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text(lines("time,a,b", "2023-05-15 00:00,1,3", "2023-05-15 01:00,2,4"))
    reads, read_bytes = [], files.read_bytes
    monkeypatch.setattr(files, "read_bytes", lambda *given: reads.append(given) or read_bytes(*given))
    found = checked(None, MAY, series={name: {"file": str(tmp_path / "t.csv"), "column": name} for name in "ab"})
    assert (len(reads), np.array(list(found["series"].values())).tolist()) == (1, [[1, 2], [3, 4]])


def test_days_that_run_on_past_midnight(tmp_path):
    """A gas day starts at 06:00, and some meters stamp a day's last interval 00:00 under the old date."""
    gas = wide([f"{(h + 6) % 24:02}:00" for h in range(24)], {"2023-05-15": range(24), "2023-05-16": range(24, 48)})
    assert values_in(tmp_path, gas, hours("2023-05-15 06:00", 48)) == list(range(48))
    meter = lines("Date;Time;v", *(f"{15 + n // 24}.05.2023;{(n + 1) % 24:02}:00;{n}" for n in range(48)))
    assert values_in(tmp_path, meter, hours("2023-05-15", 48)) == list(range(48))


def test_hours_with_numbered_quarters(tmp_path):
    text = lines(
        "Date,Delivery Hour,Delivery Interval,v", *(f"2023-05-15,{n // 4 + 1},{n % 4 + 1},{n}" for n in range(96))
    )
    assert values_in(tmp_path, text, hours("2023-05-15", 96, step="15min")) == list(range(96))


def test_numbered_columns_beside_hourly_stamps_are_no_wide_table(tmp_path):
    header = ",".join(["time", "load", *(f"load_{n + 1}" for n in range(24))])
    text = lines(header, *(f"2023-05-15 0{h}:00,{h + 1}" + ",7" * 24 for h in range(2)))
    assert values_in(tmp_path, text, MAY, column="load") == [1, 2]
    assert not warnings_on(tmp_path, text, MAY, column="load_3")


def test_rows_may_differ_in_their_last_cells(tmp_path):
    assert values_in(tmp_path, lines("bus,load,limit", "1,1,7", "2,2,", "3,3,"), {"steps": 3}, column=2) == [1, 2, 3]
