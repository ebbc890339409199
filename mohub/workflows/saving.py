"""Results written to their folder, and to other formats."""

from __future__ import annotations

import logging
from pathlib import Path

from mohub.report.page import render_report
from mohub.results.files import with_written_times, write_csv, write_dataset, write_study
from mohub.results.folder import replacing, staging, to_json
from mohub.results.results import Results

_log = logging.getLogger(__name__)


def write_results(results: Results, folder: str | Path) -> None:
    """Write a results folder: the summary, the dataset, CSV tables, the HTML report and a copy of the study.

    Args:
        results: The results of a run.
        folder: Where they go. It is created if need be, and earlier results in it are replaced.

    Raises:
        StudyError: The folder holds anything but mohub's results.
        WriteError: The files cannot be written.
    """
    _log.info("Writing the results to %s.", folder)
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
    """Write an Excel workbook with any investment case, the summary, the Pareto front, and one plan in detail.

    Args:
        results: The results of a run.
        path: The `.xlsx` file to write.
        point: The point whose cost breakdown and schedule are included. By default it is the chosen plan.
    """
    from mohub.report.workbook import write_excel  # Late, as only this needs the library for workbooks.

    with replacing(Path(path)) as scratch:
        write_excel(results, point, scratch)
