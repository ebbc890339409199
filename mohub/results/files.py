"""The files of a results folder: tables for spreadsheets, and a copy of the study."""

from __future__ import annotations

import io
import json
import shutil
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv
from ruamel.yaml import YAML

from decomposition import Workers
from mohub.errors import Fault, StudyError
from mohub.results.dataset import release
from mohub.results.migrations import migrated
from mohub.results.netcdf import read_dataset
from mohub.results.results import Results
from mohub.series.tables.grid import object_grid
from mohub.study.study import FORMAT, Study, load

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# From this size on, Arrow writes the rows. It is ten times faster than pandas, but puts all text in quotes.
_LARGE_CELLS = 500_000
# So many cells of a schedule are one task for a thread.
_CELLS_IN_A_PART = 2_000_000


def read_results(folder: str | Path) -> Results:
    """Open the results folder of an earlier run, without solving anything.

    Args:
        folder: A folder that `run` or `write_results` wrote, in this release or an earlier one.

    Returns:
        The results, with the study that was stored beside them.

    Raises:
        StudyError: The folder holds no results, damaged ones, or those of a later release.
    """
    folder = Path(folder)
    if not (folder / "summary.json").is_file():
        raise StudyError(Fault("This is no results folder: it has no summary.json.", (), str(folder)))
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        details = json.loads((folder / "details.json").read_text("utf-8"))
        if summary["format"] > FORMAT:
            message = "These results were written by a later release of mohub. Upgrade it."
            raise StudyError(Fault(message, (), str(folder)))
        dataset = read_dataset(folder / "results.nc")
    except (OSError, KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise StudyError(Fault(f"The results are damaged or incomplete: {error}", (), str(folder))) from None
    return migrated(Results(load(folder / "study.yaml"), summary, dataset, details))


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def with_written_times(table: pd.DataFrame) -> pd.DataFrame:
    """With its time stamps in ISO 8601, as in schedule.csv."""
    written = {}
    for column in table.select_dtypes(["datetime", "datetimetz"]):
        which, stamps = pd.factorize(table[column])
        written[column] = stamps.map(pd.Timestamp.isoformat).to_numpy()[which]
    return table.assign(**written)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    path.write_bytes(_as_csv(table, has_header=True))


def _as_csv(table: pd.DataFrame, has_header: bool) -> bytes:
    """A spreadsheet would run a cell that starts like a formula, so such text gets a leading apostrophe."""
    table = table.rename(columns=_as_text)
    for column in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        table[column] = table[column].map(_as_text)
    is_plain = table.columns.is_unique and table.select_dtypes(["bool", "datetime", "datetimetz"]).empty
    if not (is_plain and table.size > _LARGE_CELLS):
        return str(table.to_csv(index=False, header=has_header, lineterminator="\n")).encode()
    text = io.BytesIO()
    if has_header:
        table.iloc[:0].to_csv(text, index=False, lineterminator="\n", encoding="utf-8")
    csv.write_csv(pa.Table.from_pandas(table, preserve_index=False), text, csv.WriteOptions(include_header=False))
    return text.getvalue()


def write_schedule(results: Results, path: Path) -> None:
    """Write the chosen plan's schedule some scenarios at a time, on threads."""
    dataset = results.dataset
    years, scenarios = dataset.sizes.get("year", 1), dataset.sizes["scenario"]

    def schedule(year: int, positions: slice) -> pd.DataFrame:
        part = dataset.isel(year=slice(year, year + 1), scenario=positions, missing_dims="ignore")
        return replace(results, dataset=part).schedule()

    def text(part: tuple[int, slice]) -> bytes:
        return _as_csv(schedule(*part), has_header=part is parts[0])

    count = min(scenarios * schedule(0, slice(1)).size // _CELLS_IN_A_PART, scenarios)
    if count < 2:
        write_csv(results.schedule(), path)
        return
    edges = [scenarios * number // count for number in range(count + 1)]
    parts = [(year, slice(*ends)) for year in range(years) for ends in pairwise(edges)]
    with Workers.of() as workers, path.open("wb") as file:
        for start in range(0, len(parts), workers.cores):
            file.writelines(workers.map_here(text, parts[start : start + workers.cores]))
            release(dataset)


def write_study(study: Study, folder: Path) -> None:
    """Write it with copies of its tables, so that it runs again wherever the folder goes."""
    copies: dict[Any, str] = {}

    def reserve(source: Any, name: str) -> Path:
        taken = {Path(path).name.lower() for path in copies.values()}
        copies[source] = f"data/{len(copies) + 1}-{name}" if name.lower() in taken else f"data/{name}"
        (folder / "data").mkdir(exist_ok=True)
        return folder / copies[source]

    def stored_file(file: str) -> str:
        places = [study.origin.folder / written for written in (file, file.replace("\\", "/"))]
        source = next(filter(Path.is_file, places), None)
        if source is not None and source not in copies:
            shutil.copyfile(source, reserve(source, source.name))
        return file if source is None else copies[source]

    def stored(node: Any, name: str = "") -> Any:
        if hasattr(node, "iloc") or hasattr(node, "to_pandas"):
            node = {"data": node}
        if isinstance(node, Mapping):
            if hasattr(data := node.get("data"), "ndim") or hasattr(data, "data_vars"):
                header, *rows = object_grid(data, name).rows
                path = reserve(id(node), f"table-{len(copies) + 1}.csv")
                pd.DataFrame(rows, columns=header).to_csv(path, index=False)
                others = {key: stored(value, key) for key, value in node.items() if key != "data"}
                return {"file": copies[id(node)], "decimal": "."} | others
            return {str(k): stored(v, str(k)) for k, v in node.items() if k != "scheduler" or isinstance(v, str)}
        if isinstance(node, str):
            return stored_file(node) if name.rpartition(".")[2] == "file" else str(node)
        if isinstance(node, list | tuple):
            return [stored(entry) for entry in node]
        if isinstance(node, timedelta):
            return f"{node.total_seconds():.0f}s"
        return str(node) if isinstance(node, date | tzinfo) else node.tolist() if hasattr(node, "tolist") else node

    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style, yaml.width = None, 120
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.ignore_aliases = lambda _: True
    yaml.dump({"format": study.format} | stored(study.origin.data), folder / "study.yaml")
