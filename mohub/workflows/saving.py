"""Results written to their folder, and to other formats."""

from __future__ import annotations

from pathlib import Path

from mohub.report.page import render_report
from mohub.results.folder import replacing, staging, to_json
from mohub.results.netcdf import write_dataset
from mohub.results.results import Results
from mohub.results.study_copy import write_study
from mohub.results.tables import with_written_times, write_csv


def write_results(results: Results, folder: str | Path) -> None:
    """Write a results folder. One that holds anything but mohub's results is refused."""
    tables = {name: getattr(results, name)() for name in ("decisions", "bids", "sessions", "charging")}
    with staging(Path(folder)) as scratch:
        for name, table in tables.items():
            # An empty table takes the place of an earlier run's, so that no stale decisions are left.
            if len(table) or (Path(folder) / f"{name}.csv").exists():
                write_csv(with_written_times(table), scratch / f"{name}.csv")
        write_study(results.study, scratch)
        write_dataset(results.dataset, scratch / "results.nc")
        write_csv(results.schedule(), scratch / "schedule.csv")
        write_csv(results.front.reset_index(), scratch / "front.csv")
        (scratch / "report.html").write_text(render_report(results), "utf-8")
        (scratch / "details.json").write_text(to_json(results.details, indent=None), "utf-8")
        (scratch / "summary.json").write_text(to_json(results.summary), "utf-8")


def write_workbook(results: Results, path: str | Path, point: int | None = None) -> None:
    """An Excel workbook with any investment case, the summary, the front, and one point's breakdown and schedule."""
    from mohub.report.workbook import write_excel  # Late, as only this needs the library for workbooks.

    with replacing(Path(path)) as scratch:
        write_excel(results, point, scratch)
