"""Reading ten times the rows."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import report, timed

import mohub


def seconds_for(rows: int, folder: Path) -> float:
    stamps = pd.date_range("2020-01-01", periods=rows, freq="15min", tz="Europe/Berlin").strftime("%d.%m.%Y %H:%M")
    table = pd.DataFrame({"time": stamps, "load": np.random.default_rng(0).uniform(0, 1e4, rows).round(2)})
    table.to_csv(folder / "table.csv", sep=";", decimal=",", index=False)
    keys = {
        "horizon": {"steps": rows, "step": "15min", "start": "2020-01-01", "timezone": "Europe/Berlin"},
        "carriers": ["gas"],
    }
    keys |= {"series": {"load": {"file": "table.csv"}}, "components": {"grid": {"type": "market", "carrier": "gas"}}}
    return timed(lambda: mohub.check(mohub.Study.from_dict(keys, folder)))[0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _, small, large = (seconds_for(rows, Path(scratch)) for rows in (100, 30_000, 300_000))
    report("300,000 rows against 30,000", small=small, large=large, ratio=large / small)
