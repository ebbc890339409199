"""Text as rows of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mohub.errors import Fault, StudyError
from mohub.series.tables.cells import Cells, Rows
from mohub.series.timeline import Array

_MOST_LINES_IN_A_ROW = 6
_SAMPLE_LINES = 400


def split_text(text: str, name: str, separator: str | None) -> tuple[Rows, Array, str]:
    """The rows, the line on which each starts, and the separator.

    Arrow splits all that lies below the last quotation mark, which in most files is the whole body.
    """
    text, first_line = text.replace("\r\n", "\n").replace("\r", "\n"), 1
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        separator, text, first_line = separator or declared[1], text[declared.end() :], 2
    separator = separator or _find_separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    cut = (text.find("\n", text.rfind('"')) + 1 or len(text)) if '"' in text else 0
    cells, lengths, lines = _quoted_rows(text[:cut], name, separator, first_line)
    plain = pc.split_pattern(
        pa.array([text[cut:].removesuffix("\n")] if text[cut:] else [], pa.string()), "\n"
    ).flatten()
    split = pc.split_pattern_regex(plain, " +") if separator == " " else pc.split_pattern(plain, separator)
    joined = pc.utf8_trim_whitespace(pa.concat_arrays([pa.array(cells, pa.string()), split.flatten()]))
    rows = Rows.end_to_end(Cells(joined), np.concatenate([lengths, split.value_lengths().to_numpy()]))
    below = first_line + text.count("\n", 0, cut) + np.arange(len(plain))
    return rows, np.concatenate([lines, below]).astype(np.int64), separator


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
        if (
            separator == " " or (separator == "|" and '"' in sample[-1]) or widths[width] == widths[1]
        ) and width not in headers:
            continue
        if separator == "," and width == 2 and max(headers, default=1) == 1:
            pairs = [line for line, has_number in zip(sample, counted) if has_number]
            if all(re.fullmatch(r"[-+−]?[\d. ]+(,\d+)?", line) for line in pairs):
                continue
        return separator
    return "\x1f"
