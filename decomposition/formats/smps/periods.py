"""The time file, which splits the core's rows and columns into stages."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

from decomposition.formats.smps.core import Core, Place
from decomposition.formats.smps.lines import MpsLine, sections
from decomposition.problem.two_stage import ProblemError


@dataclass(frozen=True)
class Stages:
    """The stages' names, and the stage of each column and row, from 0."""

    names: list[str]
    columns: dict[str, int]
    rows: dict[str, int]

    def named(self, name: str | None) -> int | None:
        """The number of the stage with this name, in any case, or None if there is none."""
        names = [each.upper() for each in self.names]
        return names.index(name.upper()) if name and name.upper() in names else None

    def of_place(self, core: Core, place: Place) -> int:
        """The earliest stage whose rows or columns use this entry."""
        _, row, column = place
        return max(self.rows.get(row, 0) if row != core.objective else 0, self.columns.get(column, 0))


def read_stages(path: str | Path, core: Core, fixed: bool) -> Stages:
    starts: list[MpsLine] = []
    listed: dict[str, list[MpsLine]] = {"ROWS": [], "COLUMNS": []}
    for section, _, line in sections(path, ("TIME", "NAME", "PERIODS", "PERIOD", "ROWS", "COLUMNS"), fixed):
        if line is not None and (section not in ("TIME", "NAME") or len(line.words) > 1):
            listed.get(section, starts).append(line)
    if len(starts) < 2:
        raise ProblemError(f"{path}: The time file must name two or more stages under PERIODS.")
    if listed["COLUMNS"]:
        return _explicit([line.words[0] for line in starts], core, listed)
    names = [line.words[2] if len(line.words) > 2 else str(number) for number, line in enumerate(starts, 1)]
    columns = [(line, core.column(line, line.word(0))) for line in starts[1:]]
    rows = [(line, core.row(line, line.word(1))) for line in starts[1:]]
    return Stages(names, _implicit(list(core.columns), columns), _implicit(list(core.rows), rows))


def _implicit(names: list[str], starts: list[tuple[MpsLine, str]]) -> dict[str, int]:
    """The stage of each row or column, where each stage after the first runs from its own start to the next one's."""
    positions: list[int] = []
    for line, name in starts:
        positions.append(names.index(name))
        if positions[-1] < max(positions):
            raise line.error(f"In the core file, '{name}' comes before the start of the previous stage.")
    return {name: bisect_right(positions, position) for position, name in enumerate(names)}


def _explicit(names: list[str], core: Core, listed: dict[str, list[MpsLine]]) -> Stages:
    """The stages of a file that lists rows and columns one by one. What is not listed belongs to the last stage."""
    stages = Stages(names, dict.fromkeys(core.columns, len(names) - 1), dict.fromkeys(core.rows, len(names) - 1))
    for section, table, checked in (("COLUMNS", stages.columns, core.column), ("ROWS", stages.rows, core.row)):
        for line in listed[section]:
            stage = stages.named(line.word(1))
            if stage is None and len(names) > 2:
                raise line.error(f"There is no period '{line.words[1][:40]}' under PERIODS.")
            table[checked(line, line.words[0])] = 1 if stage is None else stage
    return stages
