"""Results written to their folder, and to other formats."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from mohub.errors import StudyError
from mohub.report.page import render_report
from mohub.results.folder import replacing, staging, to_json
from mohub.results.netcdf import write_dataset
from mohub.results.results import Results
from mohub.results.study_copy import write_study
from mohub.results.tables import write_csv, write_excel

_EXCEL_ROWS = 1_048_575


def write_results(results: Results, folder: str | Path) -> None:
    """Write a results folder. One that holds anything but mohub's results is refused."""
    with staging(Path(folder)) as scratch:
        write_study(results.study, scratch)
        write_dataset(results.dataset, scratch / "results.nc")
        write_csv(results.schedule(), scratch / "schedule.csv")
        write_csv(results.front.reset_index(), scratch / "front.csv")
        (scratch / "report.html").write_text(render_report(results), "utf-8")
        (scratch / "details.json").write_text(to_json(results.details, indent=None), "utf-8")
        (scratch / "summary.json").write_text(to_json(results.summary), "utf-8")


def write_workbook(results: Results, path: str | Path, point: int | None = None) -> None:
    """An Excel workbook with the summary, the front, and one point's breakdown and schedule."""
    schedule = results.schedule(point)
    if len(schedule) > _EXCEL_ROWS:
        raise StudyError(f"The schedule has {len(schedule):,} rows, more than a sheet holds. Use schedule.csv.")
    facts = pd.json_normalize({key: value for key, value in results.summary.items() if key != "front"}).iloc[0]
    summary = facts.map(lambda cell: "; ".join(map(str, cell)) if isinstance(cell, list) else cell)
    sheets = {
        "summary": summary.rename_axis("key").reset_index(name="value"),
        "front": results.front.reset_index(),
        "breakdown": results.breakdown(point),
        "energies": results.energies().reset_index(),
        "schedule": schedule,
    }
    with replacing(Path(path)) as scratch:
        write_excel(sheets, scratch)
