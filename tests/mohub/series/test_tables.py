"""Users' tables, as they were saved."""

import contextlib
import csv
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from mangling import EDITS, mangled
from series_files import checked
from support import SHARED, demand, market, shared

import mohub

DATED = {"steps": 3, "start": "2024-03-13 00:00"}
VALUES = [1234.5, 2.25, -3]


def read(folder, text, horizon=DATED, encoding="utf-8", **spec):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return checked({"file": str(folder / "t.csv"), "column": "load"} | spec, horizon)["series"]["x"]


def table(stamps, cells=VALUES, header="time,load", separator=","):
    return "\n".join([header, *(f"{stamp}{separator}{cell}" for stamp, cell in zip(stamps, cells))]) + "\n"


ISO = [f"2024-03-13 0{hour}:00" for hour in range(3)]
CLEAN = table(ISO)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        "sep=;\n" + CLEAN.replace(",", ";"),
        table(ISO, ["1.234,5", "2,25", "−3"], "time;load", ";"),
        table(ISO, ['"1,234.50"', "2.25", "(3)"]),
        table(ISO, ["1 234,5 kW", "2,25 kW", "-3 kW"], "time;load", ";"),
        "Site report, 2024\nMeter: 17\n\n" + CLEAN + "\nTotal,1233.75\nSource: the meter\n",
        CLEAN.replace("load\n", " LOAD [kW] \n,kW\n\n"),
        table(ISO[::-1], VALUES[::-1]),
        table([f"13.03.2024,0{h}:00" for h in range(3)], header="Date,Time,load"),
        table([f"2024-03-13,{h}" for h in (1, 2, 3)], header="date,hour ending,load"),
        table([f"2024,3,13,{h}" for h in range(3)], header="year,month,day,hour,load"),
        table([f"13/03/2024 0{h}:00 - 13/03/2024 0{h + 1}:00" for h in range(3)]),
        table([f"03/13/2024 {h}:00 AM" for h in (12, 1, 2)]),
        table([f"13-Mar-24 0{h}:00" for h in range(3)]),
        table([f'"Wed, March 13, 2024 0{h}:00"' for h in range(3)]),
        table([f"20240313T0{h}0000Z" for h in range(3)]),
        table([1710288000 + 3600 * h for h in range(3)]),
        table([45364 + h / 24 for h in range(3)]),
        table([f"2024-03-13 0{h}:00" for h in (1, 2, 3)], header="interval end,load"),
        table(ISO, ["1.2345E+03", "2.250E+00", "-３"], "time;load", ";"),
        "load\n1234,5\n2,25\n-3\n",
        "hour,load\n4,9\n3,-3\n2,2.25\n1,1234.5\n",
    ],
)
def test_spellings_give_the_clean_result(tmp_path, text):
    assert read(tmp_path, text) == pytest.approx(VALUES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert read(tmp_path, CLEAN.replace("load", "Wärme €"), encoding=encoding, column="wärme €") == VALUES


@pytest.mark.parametrize(
    ("text", "message", "cure"),
    [
        (table([f"01/02/2024 0{h}:00" for h in range(3)]), r"t\.csv:2: .* Set 'date_order'", None),
        (
            table(ISO, ["1.234", "2.250", "3.000"], "time;load", ";"),
            r"t\.csv:2: .*1234.* Set 'decimal'",
            ({"decimal": "."}, [1.234, 2.25, 3]),
        ),
        (
            table(ISO, [1, "", 3]),
            r"t\.csv:3: 'load' has an empty cell at 2024-03-13 01:00",
            ({"fill": "linear"}, [1, 2, 3]),
        ),
        (
            table([ISO[0], ISO[2], "2024-03-13 03:00"], [1, 3, 4]),
            r"t\.csv:3: Rows from 2024-03-13 01:00",
            ({"fill": "previous"}, [1, 1, 3]),
        ),
        (table([*ISO, ISO[2]], [1, 2, 3, 5]), r"t\.csv:5: .* is also on line 4", ({"duplicates": "mean"}, [1, 2, 4])),
        (
            table([f"{s},{k}" for s in ISO for k in ("in", "out")], range(6), "time,kind,load"),
            "where: {kind: 'in'}",
            ({"where": {"kind": "out"}}, [1, 3, 5]),
        ),
        (table(ISO, [1, "abc", 3]), r"t\.csv:3: In 'load', 'abc' is not a number", None),
        (table(ISO, [1, "2,5", 3]), r"t\.csv:3: This row has 3 cells", None),
        (table(ISO, ["1.5", "2,5", "3.5"], "time;load", ";"), r"t\.csv:3: .*does not fit the decimal mark", None),
        (CLEAN.replace("load", "lod"), r"t\.csv:1: There is no column 'load'. Did you mean 'lod'", None),
        (table(ISO[:2]), "covers 2024-03-13 00:00 to 2024-03-13 02:00, but the horizon needs", None),
        ("hour,load\n1,5\n2,5\nTotal,10\n", "has 2 rows, but the horizon has 3 steps", None),
        ("load\n1\n\n3\n4\n5\n", r"t\.csv:3: 'load' has an empty cell", None),
    ],
)
def test_doubt_is_an_error_that_names_its_place(tmp_path, text, message, cure):
    with pytest.raises(mohub.StudyError, match=message):
        read(tmp_path, text)
    if cure:
        assert read(tmp_path, text, **cure[0]) == pytest.approx(cure[1])


def test_finer_and_coarser_data_and_units(tmp_path):
    quarters = table(pd.date_range("2024-03-13", periods=12, freq="15min"), range(12))
    assert read(tmp_path, quarters) == [1.5, 5.5, 9.5]
    assert read(tmp_path, quarters, unit="kWh") == [6, 22, 38]
    assert read(tmp_path, CLEAN, DATED | {"step": "30min"}) == [1234.5, 1234.5, 2.25]
    for unit, factor in (("EUR/MWh", 1e-3), ("ct/kWh", 0.01), ("km/h", 1 / 3.6), ("MW", 1e3), ("g/kWh", 1e-3)):
        assert read(tmp_path, CLEAN, unit=unit) == pytest.approx(np.array(VALUES) * factor)


def test_fills_and_unit_slips_are_reported(tmp_path):
    (tmp_path / "t.csv").write_text(table(ISO, [80, "", 90], "time,price [EUR/MWh]"))
    found = checked({"file": str(tmp_path / "t.csv"), "fill": "zero"}, DATED, components={"m": market("gas", "x")})
    assert [
        words in " ".join(found["warnings"]) for words in ("filled by 'zero'", "Add 'unit: EUR/MWh'", "another unit")
    ] == [True] * 3


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M%z"])
@pytest.mark.parametrize("order", [1, -1])
def test_clock_changes(tmp_path, day, hours, spelling, order):
    stamps = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin").strftime(spelling)
    horizon = {"steps": hours, "start": f"{day} 00:00", "timezone": "Europe/Berlin"}
    assert read(tmp_path, table(stamps[::order], range(hours)[::order]), horizon) == list(range(hours))


def test_zone_in_the_header_is_honoured(tmp_path):
    horizon = {"steps": 2, "start": "2024-03-13 02:00", "timezone": "Europe/Berlin"}
    assert read(tmp_path, table(ISO, header="time_utc,load"), horizon) == VALUES[1:]


def test_workbooks_parquet_netcdf_and_objects(tmp_path):
    frame = pd.DataFrame({"load": VALUES}, pd.DatetimeIndex(ISO, name="time"))
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("data")
    for row in [["A title"], [], ["time", "load"], *([datetime.fromisoformat(s), v] for s, v in zip(ISO, VALUES))]:
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_xarray().to_netcdf(tmp_path / "t.nc")
    files = [{"file": str(tmp_path / name), "column": "load"} for name in ("t.xlsx", "t.parquet", "t.nc")]
    for spec in [
        *files,
        frame["load"][::-1],
        frame.to_xarray()["load"],
        {"data": frame, "column": "load"},
        np.array(VALUES),
    ]:
        assert checked(spec, DATED)["series"]["x"] == VALUES


def test_tariff_and_heat_pump_series():
    """Friday noon is peak, Saturday noon is not. Half of Carnot between 10 and 50 °C is 323.15 / 80."""
    rates = [{"value": 3, "hours": "12:00-24:00", "days": ["fri"], "months": [3]}, {"value": 1}]
    assert checked({"rates": rates}, {"steps": 4, "step": "12h", "start": "2024-03-15"})["series"]["x"] == [1, 3, 1, 1]
    assert checked({"heat_pump": {"source": 10, "sink": 50, "quality": 0.5}}, {"steps": 1})["series"][
        "x"
    ] == pytest.approx([4.039375])


def exports():
    if not (SHARED / "data/exports").exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason="../shared/data/exports is not there"))]
    with open(SHARED / "data/exports/expected.csv", encoding="utf-8") as rows:
        return list(csv.DictReader(rows))


@pytest.mark.parametrize("row", exports())
def test_portal_exports(row):
    spec = {"file": str(SHARED / "data/exports" / row["file"]), "column": row["column"]}
    spec |= {"where": {"Read Type": "Active Import"}} if "import_export" in row["file"] else {}
    horizon = {
        "steps": int(row["rows"]),
        "step": f"{row['step_minutes']}min",
        "start": row["first_interval_start_utc"],
        "timezone": row["timezone"],
    }
    found = checked(spec, horizon)
    assert sum(found["series"]["x"]) == pytest.approx(float(row["sum"]), abs=1e-4)
    assert [found["sources"]["x"][key] for key in ("rows", "step_minutes")] == [
        int(row["rows"]),
        int(row["step_minutes"]),
    ]


def german_day(day, steps, **spec):
    series = {"heat": {"file": str(shared("data/years/germany_2024/hourly.csv")), "column": "flensburg_heat_mw"} | spec}
    keys = {
        "horizon": {"steps": steps, "start": day, "timezone": "Europe/Berlin"},
        "series": series,
        "carriers": ["heat"],
    }
    return mohub.run(
        mohub.Study.from_dict(keys | {"components": {"plant": market("heat", 1), "town": demand("heat", "heat")}})
    )


def test_real_year_across_both_clock_changes():
    with pytest.raises(mohub.StudyError, match=r"hourly\.csv:7204: .* empty cell at 2024-10-27 01:00 UTC"):
        german_day("2024-10-27", 25)
    for results in (german_day("2024-03-31", 23), german_day("2024-10-27", 25, fill="linear")):
        assert results.status == "optimal"
        assert results.schedule()["time"].iloc[-1][11:16] == "23:00"


@settings(max_examples=600)
@given(EDITS)
def test_malformed_tables_never_crash(tmp_path_factory, edits):
    text = table(
        [f"13.03.2024 0{h}:00;0{h + 1}:00" for h in range(3)], ["1.234,5", "2,25", "3"], "Title\nfrom;to;load", ";"
    )
    with contextlib.suppress(mohub.StudyError):
        assert np.isfinite(
            read(tmp_path_factory.mktemp("table"), mangled(text, edits), DATED | {"timezone": "Europe/Berlin"})
        ).all()


@pytest.mark.parametrize(
    ("horizon", "keys", "expected"),
    [
        ({"steps": 4, "step": "30min"}, {"step": "1h"}, [2, 2, 6, 6]),
        ({"steps": 5}, {"repeat": True}, [2, 6, 2, 6, 2]),
        ({"steps": 2, "step": "90min"}, {"step": "1h", "repeat": True}, [10 / 3, 10 / 3]),
        ({"steps": 1}, {"step": "30min", "unit": "kWh"}, [8]),
    ],
)
def test_undated_values_with_a_step_of_their_own(tmp_path, horizon, keys, expected):
    assert read(tmp_path, "load\n2\n6\n", horizon, **keys) == pytest.approx(expected)
    assert checked({"values": [2, 6]} | keys, horizon)["series"]["x"] == pytest.approx(expected)


def test_hours_taken_as_quarters_earn_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text(table(range(1, 25), range(24), "hour,load"))
    found = checked({"file": str(tmp_path / "t.csv"), "column": "load"}, {"steps": 24, "step": "15min"})
    assert "add 'step: 1h'" in " ".join(found["warnings"])


def test_dated_table_cannot_repeat(tmp_path):
    with pytest.raises(mohub.StudyError, match="has dates"):
        read(tmp_path, CLEAN, repeat=True)
