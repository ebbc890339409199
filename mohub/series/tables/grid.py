"""A file as rows of cells, before its header and its body are known.

The cells lie in Arrow arrays, so that a long column is searched and converted as a whole.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mohub.errors import Fault, StudyError
from mohub.series.timeline import Array


@dataclass(frozen=True, eq=False)
class Cells:
    """`text` is null where a cell holds none. Unless all came as text, `objects` holds every cell as it came."""

    text: Any
    objects: Array | None = None

    @classmethod
    def of(cls, cells: Sequence[Any] | Array) -> Cells:
        objects = np.fromiter(cells, dtype=object, count=len(cells))
        return cls(pa.array([cell if isinstance(cell, str) else None for cell in cells], pa.string()), objects)

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, position: Any) -> Any:
        return self.text[int(position)].as_py() if self.objects is None else self.objects[position]

    def tolist(self) -> list[Any]:
        return list(self.text.to_pylist() if self.objects is None else self.objects)

    def take(self, positions: Array) -> Cells:
        """A negative position gives an empty cell."""
        absent = positions < 0
        text = self.text.take(pa.array(positions, pa.int64(), mask=absent))
        if self.objects is None:
            return Cells(text)
        objects = np.full(len(positions), None, dtype=object)
        objects[~absent] = self.objects[positions[~absent]]
        return Cells(text, objects)

    def followed_by(self, words: list[str]) -> Cells:
        text = pa.concat_arrays([self.text, pa.array(words, pa.string())])
        return Cells(text, None if self.objects is None else np.append(self.objects, np.array(words, dtype=object)))

    def first(self, count: int) -> list[Any]:
        return self.take(np.arange(min(count, len(self)))).tolist()

    def matching(self, pattern: str) -> Array:
        """Whether each cell is text in which a regular expression, in RE2's syntax, is found."""
        return _flags(pc.match_substring_regex(self.text, pattern))

    @cached_property
    def blank(self) -> Array:
        is_none = _flags(self.text.is_null()) if self.objects is None else np.equal(self.objects, np.array(None))
        return np.asarray(is_none | _flags(pc.equal(self.text, "")))

    def of_type(self, *kinds: type) -> Array:
        """Whether each cell came as an object of one of these types, and not as text."""
        if self.objects is None:
            return np.zeros(len(self), dtype=bool)
        return np.array([isinstance(cell, kinds) for cell in self.objects], dtype=bool)

    def distinct(self) -> tuple[list[Any], Array]:
        """The different cells, and each cell's position among them."""
        if self.objects is None:
            coded = self.text.dictionary_encode(null_encoding="encode")
            return coded.dictionary.to_pylist(), coded.indices.to_numpy()
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in self.objects], dtype=np.int64)
        return list(seen), codes


@dataclass(frozen=True, eq=False)
class Rows(Sequence[list[Any]]):
    """Rows of any lengths, each a stretch of `cells`. With a `width`, every row is cut or padded to it."""

    cells: Cells
    starts: Array
    lengths: Array
    width: int | None = None

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> Rows:
        return cls.end_to_end(Cells.of(list(chain.from_iterable(rows))), [len(row) for row in rows])

    @classmethod
    def end_to_end(cls, cells: Cells, lengths: Sequence[int] | Array) -> Rows:
        counts = np.asarray(lengths, dtype=np.int64)
        return cls(cells, np.cumsum(counts) - counts, counts)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return list(self.take(np.arange(*at.indices(len(self)))))
        return next(iter(self.take(np.array([at]))))

    def __iter__(self) -> Iterator[list[Any]]:
        widths = self.lengths if self.width is None else np.full(len(self), self.width)
        ends, rows = np.cumsum(widths), np.repeat(np.arange(len(self)), widths)
        cells = self.at(rows, np.arange(len(rows)) - (ends - widths)[rows]).tolist()
        return (cells[end - width : end] for end, width in zip(ends.tolist(), widths.tolist()))

    def take(self, positions: Array) -> Rows:
        return replace(self, starts=self.starts[positions], lengths=self.lengths[positions])

    def at(self, rows: Array, columns: Array | int) -> Cells:
        return self.cells.take(np.where(columns < self.lengths[rows], self.starts[rows] + columns, -1))

    def column(self, index: int) -> Cells:
        return self.at(np.arange(len(self)), index)

    @cached_property
    def filled_widths(self) -> Array:
        """Each row's length without the blank cells at its end."""
        numbered = np.where(self.cells.blank, 0, np.arange(1, len(self.cells) + 1))
        last_filled = np.concatenate([[0], np.maximum.accumulate(numbered)])
        return np.asarray(np.maximum(last_filled[self.starts + self.lengths] - self.starts, 0))


def _flags(found: Any) -> Array:
    return np.asarray(found.fill_null(False).to_numpy(zero_copy_only=False))


@dataclass(frozen=True)
class Conventions:
    """The defaults are those of an ordinary table. Columns go by their headers.

    Attributes:
        name: The format, as `mohub check` shows it.
        zone: The clock of its stamps.
        standard_time: Whether its clock ignores daylight saving time, in whatever zone.
        typical: Whether it is a typical year, whose months may come from different years.
        time: The columns that tell the time.
        rows_per_hour: If over 1, rows fill each hour in their order, whatever their minutes say.
        date_order: As the key of a series.
        ends: Whether stamps mark the end of their interval.
        sums: Columns whose stamps mark the end although those of the others do not.
        sampled: If values are those of an instant, the seconds from the stamp to it.
        design_days: Whether single days may come before the year, which are no part of it.
        sparse: Whether each column fills only the rows of its own step.
        missing: The numbers that stand for no value, in any column.
        missing_in: Likewise for single columns.
        units: The units of columns.
        place: Those of `latitude`, `longitude` and `altitude` that it states.
        zone_doubt: A warning for as long as the series does not set its own zone.
    """

    name: str | None = None
    zone: tzinfo | None = None
    standard_time: bool = False
    typical: bool = False
    time: tuple[str, ...] = ()
    rows_per_hour: int = 1
    date_order: str | None = None
    ends: bool = False
    sums: tuple[str, ...] = ()
    sampled: float | None = None
    design_days: bool = False
    sparse: bool = False
    missing: tuple[float, ...] = ()
    missing_in: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    place: Mapping[str, float] = field(default_factory=dict)
    zone_doubt: str | None = None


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
