"""A catalogue's models from a table."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mohub.components.equipment import Catalogue, Model, Plant
from mohub.errors import Key, StudyError, dotted, quoted
from mohub.series.reader import SeriesReader
from mohub.series.spec import Units
from mohub.series.tables.numbers import is_blank
from mohub.series.tables.table import Table, matches
from mohub.study.yaml_reader import read_yaml


def read_models(
    kind: type[Plant], keys: Catalogue, folder: Path, at: Key
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each row's keys by its name, and warnings. An empty cell leaves its key out."""
    assert keys.file is not None
    try:
        table = SeriesReader(folder, Units()).table(keys.file, keys, keys.columns.get("price", "price"))
        columns = {key: table.column(header) for key, header in keys.columns.items()}
        name_column = columns.pop("name", 0)
        columns = _by_header(kind, table, {name_column, *columns.values()}) | columns
        names = ["" if is_blank(cell) else str(cell).strip().removesuffix(".0") for cell in table.cells(name_column)]
        for position in (p for p, name in enumerate(names) if not name or name in names[:p]):
            raise table.grid.error("Each model needs a name of its own.", table.lines[position])
        cells = {key: _values(table, index, key, keys) for key, index in columns.items()}
    except StudyError as error:
        raise StudyError(*(replace(fault, key=(*at, "file")) for fault in error.faults)) from None
    notes = []
    if unused := [quoted(h) for i, h in enumerate(table.header) if h and i not in (name_column, *columns.values())]:
        notes.append(f"{dotted(at)}: the columns {', '.join(unused)} are no keys, and are not used. See 'columns'.")
    rows = {name: {key: column[row] for key, column in cells.items()} for row, name in enumerate(names)}
    return {name: {key: value for key, value in row.items() if value is not None} for name, row in rows.items()}, notes


def _by_header(kind: type[Plant], table: Table, taken: set[int]) -> dict[str, int]:
    """The columns that are named after a key of a model, or after a dotted key of the component."""
    own = [field.alias or name for name, field in kind.model_fields.items() if name not in ("type", "catalogue")]
    found = {key: index for key in (*Model.model_fields, *own) for index in matches(table.header, key)[:1]}
    for index, header in enumerate(table.header):
        if "." in header and header.split(".")[0].strip() in own:
            found = {key: at for key, at in found.items() if at != index} | {header.strip(): index}
    return {key: index for key, index in found.items() if index not in taken}


def _values(table: Table, index: int, key: str, keys: Catalogue) -> list[Any]:
    """Numbers in the table's own notation. The component's keys may also hold a share, a name or a list."""
    numbers, wrong = table.numbers(index, keys.decimal)
    values: list[Any] = [None if np.isnan(number) else float(number) for number in numbers]
    for position, cell in enumerate(table.cells(index)):
        text, line = str(cell).strip(), table.lines[position]
        if key in Model.model_fields:
            if position in wrong or (key == "price" and values[position] is None):
                problem = wrong.get(position, "a cell is empty")
                raise table.grid.error(f"In {quoted(table.header[index])}, {problem}.", line)
        elif text.endswith("%"):
            values[position] = text.replace(",", ".")
        elif position in wrong:
            try:
                values[position] = read_yaml(text)[0]
            except StudyError as error:
                raise table.grid.error(f"In {quoted(table.header[index])}: {error.faults[0].message}", line) from None
    return values
