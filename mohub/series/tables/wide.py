"""Tables with a day in each row and its intervals across, turned into an interval in each row."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from mohub.series.tables.grid import Rows
from mohub.series.tables.table import Table, matches, normal

INTERVALS_IN_A_DAY = (24, 48, 96, 144, 288)
_CLOCK = r"\d\d?[AaBb]?:\d\d(?::\d\d)?(?: ?[apAP][mM])?"
# A header around a time of day, a range of them or a number. The repeated hour may have a suffix.
_SLOT = re.compile(
    rf"(\D*?)({_CLOCK}(?: ?[-–] ?{_CLOCK})?|\d\d? ?[-–] ?\d\d?|\d\d? ?[apAP][mM]|\d{{1,4}})(?:\.0)?"
    r"(?: ?(?:[AaBbXx]\b|\*|DST))?(\D*(?:2\W?)?)"
)


@dataclass(frozen=True)
class Across:
    """The columns that hold a day's intervals, the words that their headers share, and the time of each.

    `times` are clock times, or with `numbered` the intervals' numbers.
    """

    columns: list[int]
    stem: str
    times: list[str]
    numbered: bool


def intervals_across(table: Table) -> list[Across]:
    """Each set of headers that counts through a day."""
    if len(table.header) <= min(INTERVALS_IN_A_DAY):
        return []
    slots = [_SLOT.fullmatch(_with_plain_clock(name)) for name in table.header]
    stems = [slot and " ".join(f"{slot[1]} {slot[3]}".replace("_", " ").split()) for slot in slots]
    found = []
    for stem in dict.fromkeys(stem for stem in stems if stem is not None):
        columns = [index for index, own in enumerate(stems) if own == stem]
        if across := _across(columns, stem, [slot[2] for at in columns if (slot := slots[at])]):
            found.append(across)
    return found


def _with_plain_clock(name: str) -> str:
    """A spreadsheet writes the time 24:00 as a date. A period's number may be followed by its time."""
    name = re.sub(r"^1900-01-01 |^1 day, |(?<=\d) ?\([\d: -]+\)$", "", name).replace(" to ", "-")
    return re.sub(r"(?<!\d)(\d\d?)[._](\d[05])(?!\d)", r"\1:\2", name).replace("23:59", "24:00")


def _across(columns: list[int], stem: str, times: list[str]) -> Across | None:
    different = list(dict.fromkeys(times))
    if not any(len(different) in (count, count + count // 24) for count in INTERVALS_IN_A_DAY):
        return None
    if all(re.fullmatch(r"\d{4}", time) for time in times):
        times = [f"{time[:2]}:{time[2:]}" for time in times]
        if min(times) > "01:00":
            return None
    if not any(time.isdigit() for time in times):
        ends_at_midnight = re.fullmatch(r"0?0:00(:00)?|12(:00)? ?[aA][mM]", times[-1]) and times[-2][:2] in ("23", "11")
        return Across(columns, stem, [*times[:-1], "24:00"] if ends_at_midnight else times, numbered=False)
    if (times[0], times[-1]) == ("1", "0"):
        times = different = [*times[:-1], str(len(times))]
    numbers = sorted(int(time) if time.isdigit() else -1 for time in different)
    if numbers[0] not in (0, 1) or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return None
    ordered = sorted(zip(map(int, times), columns))
    return Across([at for _, at in ordered], stem, [str(number + 1 - numbers[0]) for number, _ in ordered], True)


def is_meant(table: Table, across: Across, column: str | int | None) -> bool:
    """Whether a series asks for all intervals: it names no column, or the words that their headers share."""
    return column is None or (normal(column) == normal(across.stem) and not matches(table.header, column))


def unpivoted(table: Table, across: Across) -> Table:
    """The other columns, then the time of day, then the value. The repeated hour's columns count where not zero."""
    others = [index for index in range(len(table.header)) if index not in across.columns]
    slots = len(across.columns)
    day, slot = np.divmod(np.arange(len(table.rows) * slots), slots)
    written = table.rows.at(day, np.array(across.columns)[slot])
    empty = written.blank | written.matching(r"^[^1-9]*$")
    usual = max(count for count in INTERVALS_IN_A_DAY if count <= slots)
    if across.numbered and int(across.times[-1]) > usual:
        is_extra = np.arange(slots) >= usual
    else:
        is_extra = np.array([across.times.index(time) < at for at, time in enumerate(across.times)])
    day, slot = day[~(empty & is_extra[slot])], slot[~(empty & is_extra[slot])]

    # The times are added to the cells, so that each new row can point to all of its own.
    source, width = table.rows, len(others) + 2
    cells = source.cells.followed_by(across.times)
    columns = np.column_stack([np.tile(others, (len(day), 1)), slot, np.array(across.columns)[slot]]).astype(np.int64)
    positions = np.where(columns < source.lengths[day, None], source.starts[day, None] + columns, -1)
    positions[:, -2] = len(source.cells) + slot
    rows = Rows.end_to_end(cells.take(positions.ravel()), np.full(len(day), width))

    def narrowed(row: list[str], time: str, value: str) -> list[str]:
        return [*(row[index] for index in others), time, value]

    return replace(
        table,
        header=narrowed(table.header, "period" if across.numbered else "time of day", across.stem or "value"),
        rows=rows,
        lines=np.array(table.lines)[day].tolist(),
        above=[narrowed(row, "", row[across.columns[0]]) for row in table.above],
        below=[narrowed(row, "", row[across.columns[0]]) for row in table.below],
    )
