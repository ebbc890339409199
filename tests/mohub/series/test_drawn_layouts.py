"""A known series, written in a drawn layout, zone and convention, comes back, or is refused with the name of a key."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from series_files import values_in

import mohub
from mohub.series.spec import Series

ZONES = ["Europe/Berlin", "America/Chicago", "Australia/Sydney", "Asia/Kolkata", "UTC"]
DAYS = ["2023-01-02", "2023-03-11", "2023-03-25", "2023-04-01", "2023-07-06", "2023-10-28", "2023-11-04", "2024-02-27"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%y", "%Y/%m/%d"]
LAYOUTS = ["stamp", "offset", "two columns", "range", "clock range", "parts", "hour", "period", "wide", "unix"]
KEY = re.compile("'(" + "|".join(Series.model_fields) + ")[':]")


def time_cells(layout, starts, step, date, ends, suffix):
    """The headers and the columns that tell the time."""
    shown, finish = starts + step * int(ends), starts + step
    repeated = np.where(shown.tz_localize(None).duplicated(), suffix, "")
    if layout == "stamp":
        return {"Time": shown.strftime(f"{date} %H:%M") + repeated}
    if layout == "offset":
        return {"Time": shown.strftime("%Y-%m-%dT%H:%M:%S%z")}
    if layout == "two columns":
        return {"Date": shown.strftime(date), "Time": shown.strftime("%H:%M") + repeated}
    if layout == "range":
        return {"Time": starts.strftime(f"{date} %H:%M - ") + finish.strftime(f"{date} %H:%M")}
    if layout == "clock range":
        clock = "%H" if step == pd.Timedelta(hours=1) else "%H:%M"
        return {"Date": starts.strftime(date), "Time": starts.strftime(f"{clock} - ") + finish.strftime(clock)}
    if layout == "parts":
        return {name: getattr(shown, name.lower()) for name in ("Year", "Month", "Day", "Hour", "Minute")}
    if layout == "unix":
        return {"Timestamp": starts.as_unit("s").asi8}
    number = (starts - starts.normalize()) // step + 1
    is_hour = layout == "hour" and step == pd.Timedelta(hours=1)
    return {"Date": starts.strftime(date), "Hour" if is_hour else "Period": number}


def written(data, starts, values, step, zone):
    """The file's text, and the keys that a user who knows the file would add."""

    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    layout, ends = pick(*LAYOUTS), data.draw(st.booleans())
    table = pd.DataFrame(time_cells(layout, starts, step, pick(*DATES), ends, pick("", " DST", "*", " B")))
    table["load"], keys, above = values, {}, pick([], ["Meter report"], ["# made up; 3 lines, or 4", ""])
    if layout == "wide":
        table = table.pivot(index="Date", columns="Period", values="load").loc[table["Date"].unique()]
        table = table.add_prefix(pick("", "P", "kW_")).reset_index()
    elif pick(False, True):
        table.insert(len(table.columns) - 1, "other", 7.5)
        keys["column"] = pick("load", len(table.columns))
    if layout not in ("offset", "unix"):
        said = pick("key", "above", "header")
        keys |= {"timezone": zone} if said == "key" else {}
        above = [*above, f"Time zone: {zone}"] if said == "above" or (said == "header" and layout == "parts") else above
        if said == "header" and layout != "parts":
            table = table.rename(columns={table.columns[0]: f"{table.columns[0]} ({zone})"})
    if ends and step == pd.Timedelta(hours=1) and starts[0].utcoffset() == step:
        # An hour ahead of UTC, the starts of whole days in UTC look the same. That earns a warning.
        keys |= {"stamps": "end"} if layout in ("stamp", "offset", "two columns", "parts") else {}
    separator, decimal = pick((",", "."), (";", ","), ("\t", "."))
    body = table[:: pick(1, -1)].to_csv(sep=separator, decimal=decimal, index=False, quoting=pick(0, 1))
    text = "\n".join([*above, body]).encode()
    return pick(text, text.replace(b"\n", b"\r\n"), gzip.compress(text)), keys


def comes_back(folder, data):
    zone, step = data.draw(st.sampled_from(ZONES)), pd.Timedelta(data.draw(st.sampled_from(["15min", "30min", "1h"])))
    first = pd.Timestamp(data.draw(st.sampled_from(DAYS)))
    starts = pd.date_range(first, first + pd.Timedelta(days=4), freq=step, tz=zone, inclusive="left")
    values = np.random.default_rng(data.draw(st.integers(0, 99))).uniform(-50, 5000, len(starts)).round(2)
    local = data.draw(st.sampled_from(ZONES))
    content, keys = written(data, starts, values, step, zone)
    # A horizon that begins on the second interval would begin on the first stamp, if those mark ends.
    begin = data.draw(st.sampled_from([0, *range(2, 40)]))
    count = data.draw(st.integers(30, len(starts) - begin))
    horizon = {"start": starts[begin].isoformat(), "steps": count, "step": f"{step.seconds}s"}
    try:
        read = values_in(folder, content, horizon | {"timezone": local}, **keys)
    except mohub.StudyError as error:
        assert KEY.search(str(error)), error
        assert "date_order" in str(error), error
    else:
        assert read == pytest.approx(values[begin : begin + count].tolist())


@settings(max_examples=250)
@given(st.data())
def test_series_comes_back(tmp_path_factory, data):
    comes_back(tmp_path_factory.mktemp("layout"), data)


@pytest.mark.slow
@settings(max_examples=5000)
@given(st.data())
def test_series_comes_back_from_many_more(tmp_path_factory, data):
    comes_back(tmp_path_factory.mktemp("layout"), data)
