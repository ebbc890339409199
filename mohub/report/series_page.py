"""The page on which a study's series can be looked at as they were read."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mohub.inputs.inputs import Inputs
from mohub.report.page import render_page
from mohub.report.style import BLUE, ORANGE, Chart, chart, line, text
from mohub.results.dataset import series_unit
from mohub.series.timeline import Array, Timeline

_MOST_POINTS = 20_000  # Beyond these, a chart shows the lowest and the highest value of each stretch of steps.
_COLUMNS = {
    "file": "File",
    "column": "Column",
    "unit": "Unit in the file",
    "timezone": "Zone",
    "step_minutes": "Step (min)",
    "first_stamp": "First stamp",
    "stamps": "It marks the",
    "calendar": "Calendar",
}


def render_series(inputs: Inputs) -> str:
    """Each series over the horizon and, if that has several days, its mean day, in which a wrong zone shows."""
    timeline, charts = Timeline.of(inputs.study.horizon), {}
    for number, (name, values) in enumerate(inputs.series.items()):
        unit = series_unit(inputs, name)
        unit = "" if unit == "1" else text(unit)
        charts[f"series{number}"] = _course(name, values, unit, timeline)
        if timeline.steps * timeline.hours >= 48 and timeline.hours < 24:
            charts[f"day{number}"] = _mean_day(name, values, unit, timeline)
    rows = [
        {"Series": name} | {title: reading.source.get(key) or "" for key, title in _COLUMNS.items()}
        for name, reading in inputs.readings.items()
    ]
    span = f"{timeline.steps:,} steps from {timeline.label(0)} to {timeline.label(timeline.steps)}"
    lead = [f"Each series in the study's units, on its {span}."]
    table = pd.DataFrame(rows, columns=["Series", *_COLUMNS.values()])
    return render_page(f"{inputs.study.name}: series", lead, charts, table, inputs.warnings)


def _course(name: str, values: Array, unit: str, timeline: Timeline) -> Chart:
    starts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
    if len(starts) < len(values):
        values = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]).ravel()
        starts = np.repeat(starts, 2)
    edges = timeline.edges[[*starts, -1]]
    times: list[Any] = ((edges - edges[0]) / 3600).tolist()
    if timeline.dated:
        times = list(timeline.clock_times(edges).strftime("%Y-%m-%d %H:%M:%S"))
    trace = line(times, [*values, values[-1]], text(name), BLUE, line={"shape": "hv", "width": 1})
    return chart(text(name), [trace], None if timeline.dated else "Hours from the start", unit)


def _mean_day(name: str, values: Array, unit: str, timeline: Timeline) -> Chart:
    means = pd.Series(values).groupby(np.round(timeline.stamps.hour + timeline.stamps.minute / 60, 3)).mean()
    trace = line([*means.index, 24], [*means, means.iloc[-1]], text(name), ORANGE, line={"shape": "hv"})
    return chart(f"{text(name)}: mean day", [trace], {"title": "Hour on the local clock", "dtick": 3}, unit)
