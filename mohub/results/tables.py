"""Tables for spreadsheets, in which users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# From this size on, Arrow writes the rows. It is ten times faster than pandas, but puts all text in quotes.
_LARGE_CELLS = 500_000


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def column_for(objective: str, taken: Iterable[str]) -> str:
    """An objective that has the name of one of a table's own columns is called as in the dataset."""
    return f"total.{objective}" if objective in taken else objective


def set_apart(objectives: pd.DataFrame, taken: Iterable[str]) -> pd.DataFrame:
    taken = set(taken)
    return objectives.rename(columns=lambda name: column_for(name, taken))


def with_written_times(table: pd.DataFrame) -> pd.DataFrame:
    """With its time stamps in ISO 8601, as in schedule.csv."""
    written = {}
    for column in table.select_dtypes(["datetime", "datetimetz"]):
        which, stamps = pd.factorize(table[column])
        written[column] = stamps.map(pd.Timestamp.isoformat).to_numpy()[which]
    return table.assign(**written)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A spreadsheet would run a cell that starts like a formula, so such text gets a leading apostrophe."""
    table = table.rename(columns=_as_text)
    for column in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        table[column] = table[column].map(_as_text)
    is_plain = table.columns.is_unique and table.select_dtypes(["bool", "datetime", "datetimetz"]).empty
    large = is_plain and table.size > _LARGE_CELLS
    table.iloc[: 0 if large else None].to_csv(path, index=False, lineterminator="\n", encoding="utf-8")
    if large:
        with path.open("ab") as file:
            rows = pa.Table.from_pandas(table, preserve_index=False)
            csv.write_csv(rows, file, csv.WriteOptions(include_header=False))
