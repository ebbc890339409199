"""The report's charts from Python, as Plotly figures or as image files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from mohub.errors import StudyError
from mohub.report.case_charts import bill_charts, case_charts
from mohub.report.certainty_charts import certainty_charts
from mohub.report.front_charts import front_charts
from mohub.report.plan_charts import plan_charts
from mohub.report.static_figures import save_figure
from mohub.report.style import Chart
from mohub.report.view import View
from mohub.results.folder import staging
from mohub.results.results import Results

FORMATS = ("svg", "pdf", "png")


def _descriptions(results: Results, point: int | None) -> dict[str, Chart]:
    results.plan(point)
    view = View(results)
    of_plan = plan_charts(view, results.chosen if point is None else point)
    technical = view.finished([*front_charts(view), *of_plan, *certainty_charts(view)])
    return technical | dict([*case_charts(results), *bill_charts(results)])


def charts(results: Results, point: int | None = None) -> dict[str, Any]:
    """Make every chart of the report as an interactive Plotly figure.

    Args:
        results: The results of a run.
        point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

    Returns:
        The figures, by name.
    """
    from plotly.graph_objects import Figure

    return {name: Figure(chart) for name, chart in _descriptions(results, point).items()}


def write_figures(results: Results, folder: str | Path, format: str = "svg", point: int | None = None) -> list[Path]:
    """Write every chart of the report but the Sankey diagram as an image file.

    Args:
        results: The results of a run.
        folder: Where the files go. Each is named after its chart.
        format: `svg`, `pdf` or `png`.
        point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

    Returns:
        The paths of the files.

    Raises:
        StudyError: The format is another, or the folder holds anything but mohub's files.
    """
    if format not in FORMATS:
        raise StudyError(f"Figures can be written as {', '.join(FORMATS)}, not as '{format}'.")
    drawn = {
        f"{re.sub(r'[^-0-9A-Za-z_]', '_', name)}.{format}": chart
        for name, chart in _descriptions(results, point).items()
        if name != "sankey"
    }
    with staging(Path(folder)) as scratch:
        for file, chart in drawn.items():
            save_figure(chart, scratch / file)
    return [Path(folder) / file for file in drawn]
