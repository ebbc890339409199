"""Tables of charging sessions, as users save them."""

from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest

import mohub
from mohub.inputs.preparing import prepare

WEEK = {"start": "2025-03-28", "end": "2025-04-04", "timezone": "Europe/Berlin"}


def hub(folder, sessions, horizon=WEEK, **more):
    parts = {
        "grid": {"type": "market", "carrier": "electricity", "price": 0.2},
        "depot": {"type": "fleet", "carrier": "electricity", "charge": {"max": 50}, "sessions": sessions},
    }
    return mohub.Study.from_dict({"horizon": horizon, "carriers": ["electricity"], "components": parts} | more, folder)


def read(folder, text, encoding="utf-8", **keys):
    (folder / "sessions.csv").write_text(text, encoding)
    return listed(hub(folder, {"file": "sessions.csv"} | keys))


def listed(study):
    inputs = prepare(study)
    table, moment = inputs.tables["depot"], inputs.timeline.moment
    return [
        (moment(int(a))[5:], moment(int(d))[5:], e) for a, d, e in zip(table.arrival, table.departure, table.energy)
    ]


NIGHT = [("03-29 21:10", "03-30 05:00", 120.5)]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("arrival,departure,energy\n2025-03-29 21:10,2025-03-30 05:00,120.5\n", {}),
        ("Depot North\n\nVehicle;Arrival;Departure;Energy [kWh]\n7;29.03.2025 21:10;30.03.2025 05:00;120,5\n", {}),
        ("arrival,departure,energy (MWh)\n3/29/2025 9:10 PM,3/30/2025 5:00 AM,0.1205\n", {}),
        ("arrival,departure,energy\n2025-03-29T20:10:00Z,2025-03-30T03:00:00Z,120.5\n", {}),
        ("arrival,departure,energy\n2025-03-29 20:10,2025-03-30 03:00,120.5\n", {"timezone": "UTC"}),
        ("date,arrival,departure,energy\n2025-03-29,21:10,05:00,120.5\n", {}),
        ("days,arrival,departure,energy\nSaturday,21:10,29:00,120.5\n", {}),
        (
            "in,out,kWh\n2025-03-29 21:10,2025-03-30 05:00,120.5\n",
            {"columns": {"arrival": "in", "departure": "out", "energy": "kWh"}},
        ),
    ],
)
def test_each_spelling_gives_the_same_session(tmp_path, text, keys):
    assert read(tmp_path, text, **keys) == [(*NIGHT[0][:2], pytest.approx(120.5))]


def test_a_workbook_and_a_data_frame_are_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["arrival", "departure", "energy"])
    book.active.append([datetime(2025, 3, 29, 21, 10), time(5), 120.5])
    book.save(tmp_path / "sessions.xlsx")
    frame = pd.DataFrame(
        {"arrival": [pd.Timestamp("2025-03-29 20:10Z")], "departure": "2025-03-30 05:00", "energy": 120.5}
    )
    assert listed(hub(tmp_path, {"file": "sessions.xlsx"})) == listed(hub(tmp_path, frame)) == NIGHT


def test_a_timetable_repeats_on_the_days_of_arrival(tmp_path):
    found = read(tmp_path, 'days,arrival,departure,energy\n"thu, Sun - Mon",22:00,01:00,10\n')
    assert [arrival[:5] for arrival, _, _ in found] == ["03-27", "03-30", "03-31", "04-03"]


@pytest.mark.parametrize(("header", "cell"), [("initial_level", "40%"), ("initial_level (%)", "40")])
def test_a_level_may_be_in_percent_but_no_amount_in_a_foreign_unit(tmp_path, header, cell):
    read(tmp_path, f"arrival,departure,energy,capacity,{header}\n08:00,09:00,5,50,{cell}\n")
    assert set(prepare(hub(tmp_path, {"file": "sessions.csv"})).tables["depot"].initial_level) == {20}
    with pytest.raises(mohub.StudyError, match="is in km, but must be in a unit such as kWh"):
        read(tmp_path, "arrival,departure,energy (km)\n08:00,09:00,5\n")


def test_a_vehicle_is_no_footer_whatever_its_name(tmp_path):
    rows = "".join(f"{name},2025-03-29 21:10,2025-03-30 05:00,120.5\n" for name in ("101", "Max", "#3", "Spare"))
    assert read(tmp_path, f"vehicle,arrival,departure,energy\n{rows}Total,,,482\n") == NIGHT * 4
    assert read(tmp_path, f"vehicle,arrival,departure,energy\nBus{rows}Total,,,482\n") == NIGHT * 4


def test_a_column_that_is_nearly_known_earns_a_warning(tmp_path):
    read(tmp_path, "weekdays,arrival,departure,energy\nmon,08:00,09:00,5\n")
    assert "'weekdays'. If it is 'days'" in " ".join(mohub.check(hub(tmp_path, {"file": "sessions.csv"}))["warnings"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025-03-29 21:10,2025-03-29 05:00,5,,", "The departure, '2025-03-29 05:00', is not after the arrival"),
        ("21:10,21:10,5,,", "is not after the arrival"),
        ("21:10,soon,5,,", "In 'departure', 'soon' is no time"),
        (",05:00,5,,", "In 'arrival', a cell is empty"),
        ("21:10,05:00,-5,,", "In 'energy', -5 is negative"),
        ("21:10,05:00,,,", "In 'energy', a cell is empty"),
        ("21:10,05:00,50,40,", r"The 'energy' \(50\) is more than the 'capacity' \(40\)"),
        ("21:10,05:00,5,,mon-fry", "'mon-fry' names no weekdays"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    good = "2025-03-29 21:10,2025-03-30 05:00,5,,\n"
    with pytest.raises(mohub.StudyError, match=rf"sessions\.csv:3: .*{message}"):
        read(tmp_path, f"arrival,departure,energy,capacity,days\n{good}{row}\n{good}")


def test_dates_are_read_the_one_way_that_fits_or_not_at_all(tmp_path):
    text = "arrival,departure,energy\n01/04/2025 08:00,01/04/2025 09:00,5\n"
    assert read(tmp_path, text) == [("04-01 08:00", "04-01 09:00", 5)]
    with pytest.raises(mohub.StudyError, match="Set 'date_order'"):
        prepare(hub(tmp_path, {"file": "sessions.csv"}, {"start": "2025-01-01", "end": "2025-05-01"}))


def test_results_keep_their_sessions(tmp_path):
    read(tmp_path, "vehicle,arrival,departure,energy\n=1+1,2025-03-29 21:10,2025-03-30 05:00,120.5\n")
    results = mohub.run(hub(tmp_path, {"file": "sessions.csv"}), tmp_path / "out")
    (tmp_path / "sessions.csv").unlink()
    assert mohub.read_results(tmp_path / "out").charging().equals(results.charging())
    assert "'=1+1,2,2025-03-29T21:10:00+01:00,2025-03-30T05:00:00+02:00" in (tmp_path / "out/sessions.csv").read_text()
