"""The files of a results folder: the dataset, tables for spreadsheets, and a copy of the study."""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Mapping
from datetime import date, timedelta, tzinfo
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow import csv
from ruamel.yaml import YAML

from mohub.errors import Fault, StudyError
from mohub.results.migrations import migrated
from mohub.results.results import Results
from mohub.series.tables.grid import object_grid
from mohub.study.study import FORMAT, Study, load

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# From this size on, Arrow writes the rows. It is ten times faster than pandas, but puts all text in quotes.
_LARGE_CELLS = 500_000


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


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """netCDF is strict about names, so odd ones are escaped in the file. `read_dataset` restores them."""
    import netCDF4

    safe = dataset.copy()
    names = {}
    for number, name in enumerate(map(str, dataset.data_vars)):
        if not re.fullmatch(r"\w[^/]{0,120}", name) or name != name.strip() or len(name.encode()) > 250:
            names[name] = f"v{number}_" + re.sub(r"[^\w.]", "_", name, flags=re.ASCII)[:100]
            safe[name].attrs["original_name"] = name
    safe = safe.rename_vars(names)
    packed = {name: {"zlib": True, "complevel": 1} for name, variable in safe.data_vars.items() if variable.size > 1000}
    # Each chunk goes to the file at once. A cache for each variable would hold a second copy of the dataset.
    cache = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**16)
    try:
        safe.to_netcdf(path, engine="netcdf4", encoding=packed)
    except (RuntimeError, OSError) as error:  # The library does not pass on the operating system's reason.
        raise OSError(f"the disk may be full ({getattr(error, 'strerror', None) or error})") from None
    finally:
        netCDF4.set_chunk_cache(*cache)


def read_dataset(path: Path) -> xr.Dataset:
    dataset = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    escaped = [name for name, variable in dataset.data_vars.items() if "original_name" in variable.attrs]
    return dataset.rename_vars({name: dataset[name].attrs.pop("original_name") for name in escaped})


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
