"""Two sites, each from its tables to the report by commands alone."""

import json
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import command

pytestmark = pytest.mark.slow


def cold_store(folder):
    """Quarter-hours on the local clock, with American dates."""
    shutil.copytree(Path(__file__).parent / "cold_store", folder)
    stamps = pd.date_range("2025-01-01", "2026-01-01", freq="15min", tz="America/Chicago", inclusive="left")
    random, hour = np.random.default_rng(0), (stamps.hour + stamps.minute / 60).to_numpy()
    summer = -np.cos(2 * np.pi * (stamps.day_of_year.to_numpy() - 20) / 365)
    clouds = random.uniform(0.35, 1, 366)[stamps.day_of_year - 1]
    day = np.cos(2 * np.pi * (hour - 13) / 24)
    table = {
        "Interval start": stamps.strftime("%m/%d/%Y %I:%M %p"),
        "Site (kW)": 120 + 150 * ((stamps.day_of_week < 5) & (day > 0)) + random.normal(0, 12, len(hour)),
        "Refrigeration (kW)": 650 + 230 * summer + 200 * day * clouds + random.normal(0, 25, len(hour)),
        "Sun": (0.7 * day + 0.15 * summer).clip(0) * clouds,
    }
    pd.DataFrame(table).round(3).to_csv(folder / "meter.csv", index=False)


def hospital(folder):
    assert command("new", folder, "--example", "hospital").returncode == 0


@pytest.mark.parametrize("write", [cold_store, hospital])
def test_site_goes_from_tables_to_the_report(write, tmp_path):
    write(tmp_path / "site")
    for arguments in (["run", "site"], ["export", "site-results", "--excel", "case.xlsx"]):
        done = command(*arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr[-2000:]
    summary = json.loads((tmp_path / "site-results/summary.json").read_text())
    case = summary["economics"]
    assert (summary["status"], summary["audit"]["violations"], case["basis"]) == ("optimal", [], "whole year")
    assert case["measures"] and None not in [own["regret"] for own in summary["futures"].values()]
    assert f"{abs(case['investment']) / 1e6:.2f}"[:3] in (tmp_path / "site-results/report.html").read_text("utf-8")
    assert "Cash flows" in openpyxl.load_workbook(tmp_path / "case.xlsx").sheetnames
