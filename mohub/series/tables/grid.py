"""Rows of cells, before anything is known about their meaning."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mohub.errors import Fault, StudyError
from mohub.series.tables.cells import Cells, Rows
from mohub.series.tables.conventions import Conventions


@dataclass(frozen=True, eq=False)
class Grid:
    """`lines` holds each row's line in the file. `labelled` says that the first row is known to be the header.

    `tables` keeps the tables that were found in it, by the row of their header.
    """

    name: str
    rows: Rows
    lines: list[int]
    separator: str | None = None
    labelled: bool = False
    conventions: Conventions = field(default_factory=Conventions)
    tables: dict[Any, Any] = field(default_factory=dict, init=False)

    def error(self, message: str, line: int | None = None) -> StudyError:
        return StudyError(Fault(message, (), self.name, None if line is None else int(line)))


def object_grid(data: Any, name: str) -> Grid:
    """A pandas or xarray object. Its index becomes a column unless it is the plain row number."""
    if hasattr(data, "data_vars"):
        data = data.squeeze(drop=True).to_dataframe()
    elif hasattr(data, "to_series"):
        data = data.to_series()
    frame = data.to_frame(data.name or "value") if isinstance(data, pd.Series) else pd.DataFrame(data)
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.rename_axis(index=[level or "time" for level in frame.index.names])
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), None).to_numpy().ravel()
    cells = Cells.of([*map(str, frame.columns), *body])
    rows = Rows.end_to_end(cells, np.full(len(frame) + 1, frame.shape[1]))
    return Grid(name, rows, list(range(len(rows))), labelled=True)
