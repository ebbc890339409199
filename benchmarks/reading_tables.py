"""Reading a meter export of 300,000 quarter-hours, against a tenth of the rows."""

from __future__ import annotations

import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import report, result_of

REPEATS = 3
# The first study loads the libraries, so that only the second is timed.
TIMED_CHECK = """
import json, sys, time
import mohub
mohub.check(mohub.load(sys.argv[1]))
started = time.perf_counter()
mohub.check(mohub.load(sys.argv[2]))
seconds = time.perf_counter() - started
json.dump({"seconds": seconds}, open("result.json", "w"))
"""


def written(rows: int, series: int, folder: Path) -> Path:
    """A study whose table has local stamps, semicolons and decimal commas."""
    stamps = pd.date_range("2020-01-01", periods=rows, freq="15min", tz="Europe/Berlin").strftime("%d.%m.%Y %H:%M")
    names, file = [f"load{number}" for number in range(series)], f"{rows}_{series}.csv"
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 1e4, (rows, series)).round(2), stamps, names)
    table.to_csv(folder / file, sep=";", decimal=",", index_label="time")
    keys = {
        "horizon": {"steps": rows, "step": "15min", "start": "2020-01-01", "timezone": "Europe/Berlin"},
        "series": {name: {"file": file, "column": name} for name in names},
        "carriers": ["gas"],
        "components": {"grid": {"type": "market", "carrier": "gas"}},
    }
    (study := (folder / file).with_suffix(".yaml")).write_text(json.dumps(keys))
    return study


def checked(first: Path, study: Path) -> float:
    """The median seconds of `mohub.check`."""
    runs = [result_of([sys.executable, "-c", TIMED_CHECK, first, study]) for _ in range(REPEATS)]
    return statistics.median(run["seconds"] for run in runs)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for series in (1, 4):
            tiny, small, large = (written(rows, series, Path(scratch)) for rows in (500, 30_000, 300_000))
            tenth, ours = (checked(tiny, study) for study in (small, large))
            report(f"{series} series", seconds=ours, a_tenth=tenth, growth=ours / tenth)
