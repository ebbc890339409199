"""A file of any kind as grids."""

from __future__ import annotations

import io
import warnings
import zipfile
from pathlib import Path

import pandas as pd

from mohub import limits
from mohub.errors import Fault, StudyError, quoted, suggestion
from mohub.series.spec import TableOptions
from mohub.series.tables.archives import GZIP, ZIP, is_archive, unpacked
from mohub.series.tables.cells import Rows
from mohub.series.tables.delimited import split_text
from mohub.series.tables.grid import Grid, object_grid
from mohub.series.tables.weather_files import untabulated_weather, with_weather_header
from mohub.text_files import decode, read_bytes


def read_grids(path: Path, name: str, options: TableOptions) -> list[Grid]:
    """A grid for each sheet, group of variables or table in an archive. The kind of file is told by its content."""
    return _grids(read_bytes(path, name, limits.TABLE_BYTES), name, options, may_unpack=True)


def _grids(content: bytes, name: str, options: TableOptions, may_unpack: bool) -> list[Grid]:
    kinds = {ZIP: _workbook, b"PAR1": _parquet, b"CDF\x01": _netcdf, b"CDF\x02": _netcdf, b"\x89HDF": _netcdf}
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError(Fault("This is an old or a protected Excel file. Save it as .xlsx or .csv.", (), name))
    if not content.startswith((GZIP, *kinds)):
        return [_text(decode(content, name, options.encoding), name, options.separator)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not is_archive(content):
                return kinds[content[:4]](content, name, options)
        if not may_unpack:
            raise StudyError(Fault("This is an archive within an archive. Unpack it.", (), name))
        members = unpacked(content, name, options.sheet)
    except StudyError:
        raise
    except Exception as error:  # Each of these libraries has its own errors for a damaged file.
        raise StudyError(Fault(f"The file is damaged or of an unknown kind: {error}", (), name)) from None
    if any(title.endswith(f"{options.sheet}]") for title in members):
        options = options.model_copy(update={"sheet": None})
    return [grid for title, member in members.items() for grid in _grids(member, title, options, may_unpack=False)]


def _refuse_size(cells: int, name: str) -> None:
    if cells > limits.TABLE_CELLS:
        message = f"The table has {cells:,} cells or more, past the limit of {limits.TABLE_CELLS:,}."
        raise StudyError(Fault(message, (), name))


def _text(text: str, name: str, separator: str | None) -> Grid:
    _refuse_size(text.count("\n") + max(map(text.count, separator or "\t;|,")), name)
    if (weather := untabulated_weather(text, name)) is not None:
        return weather
    rows, lines, separator = split_text(text, name, separator)
    return with_weather_header(Grid(name, rows, lines.tolist(), separator))


def _workbook(content: bytes, name: str, options: TableOptions) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
            message = f"Unpacked, the workbook passes the limit of {limits.UNPACKED_BYTES // 10**6} MB."
            raise StudyError(Fault(message, (), name))
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = [sheet for sheet in book.worksheets if options.sheet in (None, sheet.title)]
    if not sheets:
        message = f"There is no sheet {quoted(options.sheet)}. {suggestion(options.sheet, book.sheetnames)}"
        raise StudyError(Fault(message, (), name))
    grids, cells = [], 0
    for sheet in sheets:
        sheet.reset_dimensions()
        rows = []
        for row in sheet.iter_rows(values_only=True):
            _refuse_size(cells := cells + len(row), name)
            rows.append([cell.strip() if isinstance(cell, str) else cell for cell in row])
        title = f"{name} [{sheet.title}]" if len(book.sheetnames) > 1 else name
        grids.append(with_weather_header(Grid(title, Rows.of(rows), list(range(1, len(rows) + 1)))))
    return grids


def _parquet(content: bytes, name: str, _options: TableOptions) -> list[Grid]:
    from pyarrow import parquet

    description = parquet.read_metadata(io.BytesIO(content))
    _refuse_size(description.num_rows * description.num_columns, name)
    return [object_grid(pd.read_parquet(io.BytesIO(content)), name)]


def _netcdf(content: bytes, name: str, _options: TableOptions) -> list[Grid]:
    import netCDF4
    import xarray as xr

    with xr.open_dataset(xr.backends.NetCDF4DataStore(netCDF4.Dataset("table.nc", memory=content))) as dataset:
        _refuse_size(sum(variable.size for variable in dataset.data_vars.values()), name)
        shapes: dict[object, list[object]] = {}
        for label, variable in dataset.data_vars.items():
            if variable.size > 1:
                shapes.setdefault(variable.dims, []).append(label)
        return [object_grid(dataset[labels], name) for labels in shapes.values()] or [Grid(name, Rows.of([]), [])]
