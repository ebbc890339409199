"""A file or a Python object as rows of cells, before anything is known about their meaning."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mohub import limits
from mohub.errors import Fault, StudyError, quoted, suggestion
from mohub.series.spec import TableOptions
from mohub.text_files import decode, read_bytes


@dataclass(frozen=True)
class Grid:
    """`lines` holds each row's line in the file. `labelled` says that the first row is known to be the header."""

    name: str
    rows: list[list[Any]]
    lines: list[int]
    separator: str | None = None
    labelled: bool = False

    def error(self, message: str, line: int | None = None) -> StudyError:
        return StudyError(Fault(message, (), self.name, None if line is None else int(line)))


def read_grids(path: Path, name: str, options: TableOptions) -> list[Grid]:
    """A grid for each sheet or group of variables. The kind of file is told by its content."""
    content = read_bytes(path, name, limits.TABLE_BYTES)
    kinds = {b"PK\x03\x04": _workbook, b"PAR1": _parquet, b"CDF\x01": _netcdf, b"CDF\x02": _netcdf, b"\x89HDF": _netcdf}
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError(Fault("This is an old or a protected Excel file. Save it as .xlsx or .csv.", (), name))
    if content[:4] not in kinds:
        return [_text(decode(content, name, options.encoding), name, options.separator)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return kinds[content[:4]](path, name, options)
    except StudyError:
        raise
    except Exception as error:  # Each of these libraries has its own errors for a damaged file.
        raise StudyError(Fault(f"The file is damaged or of an unknown kind: {error}", (), name)) from None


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
    rows = [[str(column) for column in frame.columns], *frame.astype(object).where(frame.notna(), None).values.tolist()]
    return Grid(name, rows, list(range(len(rows))), labelled=True)


def _refuse_size(cells: int, name: str) -> None:
    if cells > limits.TABLE_CELLS:
        message = f"The table has {cells:,} cells or more, past the limit of {limits.TABLE_CELLS:,}."
        raise StudyError(Fault(message, (), name))


def _workbook(path: Path, name: str, options: TableOptions) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
            message = f"Unpacked, the workbook passes the limit of {limits.UNPACKED_BYTES // 10**6} MB."
            raise StudyError(Fault(message, (), name))
    with path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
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
            grids.append(Grid(title, rows, list(range(1, len(rows) + 1))))
    return grids


def _parquet(path: Path, name: str, _options: TableOptions) -> list[Grid]:
    from pyarrow import parquet

    description = parquet.read_metadata(path)
    _refuse_size(description.num_rows * description.num_columns, name)
    return [object_grid(pd.read_parquet(path), name)]


def _netcdf(path: Path, name: str, _options: TableOptions) -> list[Grid]:
    import xarray as xr

    with xr.open_dataset(path) as dataset:
        _refuse_size(sum(variable.size for variable in dataset.data_vars.values()), name)
        shapes: dict[Any, list[Any]] = {}
        for label, variable in dataset.data_vars.items():
            if variable.size > 1:
                shapes.setdefault(variable.dims, []).append(label)
        return [object_grid(dataset[labels], name) for labels in shapes.values()] or [Grid(name, [], [])]


def _text(text: str, name: str, separator: str | None) -> Grid:
    first_line = 0
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(\r\n?|\n)', text):
        separator, text, first_line = separator or declared[1], text[declared.end() :], 1
    separator = separator or _find_separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], first_line + 1
    try:
        for row in reader:
            if reader.line_num + first_line - line > 5:
                raise csv.Error
            rows.append([cell.strip() for cell in row])
            lines.append(line)
            line = reader.line_num + first_line + 1
    except csv.Error:
        message = "A quotation mark is opened here and not closed, or a cell is far too long."
        raise StudyError(Fault(message, (), name, line)) from None
    return Grid(name, rows, lines, separator)


def _find_separator(text: str) -> str:
    """The first candidate that splits most rows of numbers. A comma must also split a header, or it is a decimal."""
    sample = [line[:20_000].strip(" ") for line in text[:1_000_000].splitlines()[:400] if line.strip()]
    for separator in "\t;|, ":
        try:
            rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in sample]
        except csv.Error:
            continue
        counted = [any(re.match(r"\W{0,3}\d", cell) for cell in row) for row in rows]
        widths = Counter(len(row) for row, has_number in zip(rows, counted) if has_number)
        width = max(widths, key=lambda size: (widths[size], size), default=1)
        if width == 1:
            continue
        headers = [len(row) for row, has_number in zip(rows, counted) if not has_number]
        if separator == " " and width not in headers:
            continue
        if separator == "," and width == 2 and max(headers, default=1) == 1:
            pairs = [line for line, has_number in zip(sample, counted) if has_number]
            if all(re.fullmatch(r"[-+−]?[\d. ]+(,\d+)?", line) for line in pairs):
                continue
        return separator
    return "\x1f"
