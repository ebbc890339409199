"""The account of what was read for a series, which `mohub check` shows."""

from __future__ import annotations

from typing import Any

import numpy as np

from mohub.series.align import edges_for
from mohub.series.record import Record
from mohub.series.solar_yield import weather_columns
from mohub.series.spec import Series
from mohub.series.timeline import Timeline


def source_of(record: Record, spec: Series, unit: str | None, timeline: Timeline) -> dict[str, Any]:
    """`rows` and `total` are those of the table. `first_line` and `first_stamp` belong to the horizon's first step."""
    table = record.table
    columns = weather_columns(table, spec.solar).values() if spec.solar else [record.column]
    once = np.unique(record.rows, return_index=True)[1]
    source: dict[str, Any] = {
        "file": table.grid.name,
        "format": table.conventions.name,
        "column": ", ".join(table.header[index] for index in columns),
        "unit": unit,
        "rows": len(once),
        "total": float(np.nansum(record.values[once])),
        "calendar": "none" if record.starts is None else "typical" if record.typical else "actual",
        "first_line": record.line(record.rows[0]),
    }
    if record.starts is None or record.lengths is None or record.wall is None:
        return source
    first = record.rows[max(np.searchsorted(record.starts, edges_for(record, timeline)[0], "right") - 1, 0)]
    return source | {
        "first_line": record.line(first),
        "first_stamp": " ".join(str(table.rows[first][index] or 0) for index in record.wall.columns),
        "time_columns": [table.header[index] or index + 1 for index in record.wall.columns],
        "stamps": "end" if record.marks_end else "start",
        "step_minutes": (record.step or 0) / 60,
        "timezone": None if record.zone is None else str(record.zone),
        "from": record.when(record.starts[0]),
        "to": record.when(record.starts[-1] + record.lengths[-1]),
    }
