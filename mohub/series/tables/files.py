"""A user's file as bytes, as text in any common encoding, or as grids whatever its kind."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mohub import limits
from mohub.errors import Fault, StudyError, closest, quoted, suggestion
from mohub.series.spec import TableOptions
from mohub.series.tables.formats import untabulated_weather, with_weather_header
from mohub.series.tables.grid import Cells, Grid, Rows, object_grid

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_MOST_TABLES = 100
# The first of these that any member's name fits. DWD and the publishers of EPW files pack notes beside the table.
_TABLE_NAMES = (
    r"produkt_.*",
    r".*\.epw",
    r"(?!readme|licen[cs]e).*\.(csv|tsv|txt|dat|tm2|json|xlsx|parquet|nc)",
    r".*",
)
_MOST_LINES_IN_A_ROW = 6
_SAMPLE_LINES = 400
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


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
            if not _is_archive(content):
                return kinds[content[:4]](content, name, options)
        if not may_unpack:
            raise StudyError(Fault("This is an archive within an archive. Unpack it.", (), name))
        members = _unpacked(content, name, options.sheet)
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
    return untabulated_weather(text, name) or with_weather_header(_split(text, name, separator))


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


def _is_archive(content: bytes) -> bool:
    """A workbook is a zip file too, but is none."""
    if not content.startswith(ZIP):
        return content.startswith(GZIP)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())


def _unpacked(content: bytes, name: str, wanted: str | None) -> dict[str, bytes]:
    """The content of each table, by what messages call it. `wanted` may name a member."""
    if content.startswith(GZIP):
        return {name: _at_most(gzip.GzipFile(fileobj=io.BytesIO(content)), limits.TABLE_BYTES, name)}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        tables, room = {}, limits.TABLE_BYTES
        for member in _table_members(archive.namelist(), name, wanted):
            table = tables[f"{name} [{member}]"] = _at_most(archive.open(member), room, name)
            room -= len(table)
    return tables


def _table_members(members: list[str], name: str, wanted: str | None) -> list[str]:
    files = {member: PurePosixPath(member).name for member in members if not re.search(r"/$|(^|/)(\.|__MAC)", member)}
    if named := [member for member, short in files.items() if wanted in (member, short)]:
        return named[:1]
    fitting = ([m for m, short in files.items() if re.fullmatch(form, short.lower())] for form in _TABLE_NAMES)
    tables = next(filter(None, fitting), [])
    if wanted is not None and not any(member.lower().endswith(".xlsx") for member in tables):
        problem = f"The archive has no file {quoted(wanted)}. {suggestion(wanted, files)}"
    elif not 1 <= len(tables) <= _MOST_TABLES:
        problem = f"The archive has {len(tables)} tables." + " Set 'sheet' to the name of one." * bool(tables)
    else:
        return tables
    raise StudyError(Fault(problem, (), name))


def _at_most(stream: Any, room: int, name: str) -> bytes:
    """An archive may understate its size, so the bytes are counted as they come."""
    with stream:
        content = bytes(stream.read(room + 1))
    if len(content) > room:
        raise StudyError(Fault(f"Unpacked, the file passes the limit of {limits.TABLE_BYTES / 1e6:.0f} MB.", (), name))
    return content


def _split(text: str, name: str, separator: str | None) -> Grid:
    """Arrow splits all that lies below the last quotation mark, which in most files is the whole body."""
    text, first_line = text.replace("\r\n", "\n").replace("\r", "\n"), 1
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        separator, text, first_line = separator or declared[1], text[declared.end() :], 2
    separator = separator or _find_separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    cut = (text.find("\n", text.rfind('"')) + 1 or len(text)) if '"' in text else 0
    cells, lengths, lines = _quoted_rows(text[:cut], name, separator, first_line)
    body = pa.array([text[cut:].removesuffix("\n")] if text[cut:] else [], pa.string())
    plain = pc.split_pattern(body, "\n").flatten()
    split = pc.split_pattern_regex(plain, " +") if separator == " " else pc.split_pattern(plain, separator)
    joined = pc.utf8_trim_whitespace(pa.concat_arrays([pa.array(cells, pa.string()), split.flatten()]))
    rows = Rows.end_to_end(Cells(joined), np.concatenate([lengths, split.value_lengths().to_numpy()]))
    below = first_line + text.count("\n", 0, cut) + np.arange(len(plain))
    return Grid(name, rows, lines + below.tolist(), separator)


def _quoted_rows(text: str, name: str, separator: str, first_line: int) -> tuple[list[str], list[int], list[int]]:
    """All cells end to end, and each row's length and line. A comment's quotation marks need not pair up."""
    written = text.removesuffix("\n").split("\n") if text else []
    source = (f"{line}\n".replace('"', "") if line.startswith(("# ", "#{")) else f"{line}\n" for line in written)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    cells: list[str] = []
    lengths, lines, line = [], [], first_line
    try:
        for row in reader:
            is_open = reader.line_num == len(written) and bool(row) and row[-1].endswith("\n")
            if is_open or reader.line_num + first_line - line > _MOST_LINES_IN_A_ROW:
                raise csv.Error
            cells += row
            lengths.append(len(row))
            lines.append(line)
            line = reader.line_num + first_line
    except csv.Error:
        message = "A quotation mark is opened here and not closed, or a cell is far too long."
        raise StudyError(Fault(message, (), name, line)) from None
    return cells, lengths, lines


def _find_separator(text: str) -> str:
    """The first candidate that splits most rows of numbers. A comma must also split a header, or it is a decimal."""
    lines = [line[:20_000].strip(" ") for line in text[:1_000_000].splitlines()[:_SAMPLE_LINES] if line.strip()]
    # Of the comments above lines of numbers, only the last may be a header.
    plain = [line for line, below in zip(lines, [*lines[1:], "#"]) if line[0] != "#" or below[0].isdigit()]
    sample = plain if any(line[0].isdigit() for line in plain) else lines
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
        is_doubtful = separator == " " or (separator == "|" and '"' in sample[-1]) or widths[width] == widths[1]
        if is_doubtful and width not in headers:
            continue
        if separator == "," and width == 2 and max(headers, default=1) == 1:
            pairs = [line for line, has_number in zip(sample, counted) if has_number]
            if all(re.fullmatch(r"[-+−]?[\d. ]+(,\d+)?", line) for line in pairs):
                continue
        return separator
    return "\x1f"


def read_bytes(path: Path, name: str, limit: int) -> bytes:
    try:
        if not path.exists():
            beside = path.parent.iterdir() if path.parent.is_dir() else []
            meant = closest(path.name, [entry.name for entry in beside])
            problem = "The file does not exist." + (f" Did you mean '{meant}'?" if meant else "")
            if not meant and Path(name).is_file():
                problem += " A study's paths start from the study's own folder."
        elif not path.is_file():
            problem = "This is not a file."
        elif (size := path.stat().st_size) > limit:
            problem = f"The file has {size / 1e6:.0f} MB, past the limit of {limit / 1e6:.0f} MB."
        else:
            return path.read_bytes()
    except (OSError, ValueError) as error:
        problem = f"The file cannot be read: {getattr(error, 'strerror', error)}."
    raise StudyError(Fault(problem, (), name))


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    if encoding:
        try:
            return content.decode(encoding).lstrip("\ufeff")
        except (LookupError, ValueError):
            raise StudyError(Fault(f"The file cannot be read in the encoding {quoted(encoding)}.", (), name)) from None
    candidates = [codec for mark, codec in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not candidates and head.count(0) > len(head) / 3:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for candidate in candidates or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(candidate).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise StudyError(Fault("This is not a text file, or it is damaged.", (), name))
