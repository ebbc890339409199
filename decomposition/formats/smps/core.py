"""The core file, which is one scenario in MPS format, and the time file, which splits that into stages."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from pathlib import Path

from decomposition.formats.smps.lines import MpsLine, sections
from decomposition.problem.two_stage import ProblemError

# A number of the problem: ("entry", row, column), ("rhs", row, ""), ("range", row, ""), ("lower" or "upper", "",
# column).
Place = tuple[str, str, str]


@dataclass
class Core:
    """The kind of each row (N, E, L or G), whether each column is integer, and the numbers that the file states."""

    objective: str = ""
    maximise: bool = False
    rows: dict[str, str] = field(default_factory=dict)
    columns: dict[str, bool] = field(default_factory=dict)
    numbers: dict[Place, float] = field(default_factory=dict)
    # The names of the sets under RHS, RANGES and BOUNDS, in their order. Only the first of each counts.
    sets: dict[str, list[str]] = field(default_factory=lambda: {"rhs": [], "range": [], "bound": []})

    def counts(self, kind: str, name: str | None) -> bool:
        """Note a line's set, and say whether it is the first of its kind. A line without a name always counts."""
        if name is not None and name not in self.sets[kind]:
            self.sets[kind].append(name)
        return name is None or name == self.sets[kind][0]

    def put(self, line: MpsLine, place: Place, value: float) -> None:
        """Store a number, which may be repeated but not contradicted."""
        self.check(line, place, value)
        if self.numbers.setdefault(place, value) != value:
            raise line.error(f"This gives row '{place[1]}' a second, different number in the same place.")

    def check(self, line: MpsLine, place: Place, value: float) -> None:
        """Refuse an infinite number, unless it lifts a bound, a range or the side of an inequality."""
        kind, row, _ = place
        side = self.rows[row] if kind == "rhs" else kind
        lifting = {"upper": math.inf, "L": math.inf, "lower": -math.inf, "G": -math.inf}.get(side)
        if not (math.isfinite(value) or value == lifting or kind == "range"):
            raise line.error("A number of 1e20 or more is infinite, so it can only lift a bound or an inequality.")

    def get(self, place: Place) -> float:
        """The number at a place, or the format's default. A row without a range has NaN."""
        return self.numbers.get(place, {"upper": math.inf, "range": math.nan}.get(place[0], 0.0))

    def row(self, line: MpsLine, name: str) -> str:
        """The name, if it is that of a row. Otherwise the line that gives it is refused."""
        if name not in self.rows:
            raise line.error(f"There is no row '{name}' in the core file.")
        return name

    def column(self, line: MpsLine, name: str) -> str:
        """As `row`, for a column."""
        if name not in self.columns:
            raise line.error(f"There is no column '{name}' in the core file.")
        return name


def read_core(path: str | Path, fixed: bool) -> Core:
    core = Core()
    is_integer = False
    known = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
    for section, heading, line in sections(path, known, fixed):
        if section == "OBJSENSE":
            sense = (line or heading).words[-1].upper()
            if not sense.startswith(("MAX", "MIN", "OBJSENSE")):
                raise (line or heading).error(f"The sense must be MIN or MAX, not '{sense[:40]}'.")
            core.maximise = sense.startswith("MAX")
        elif section == "OBJNAME":
            if line is not None or len(heading.words) > 1:
                core.objective = (line or heading).words[-1]
        elif line is None or section == "NAME":
            continue
        elif section == "ROWS":
            kind = line.words[0].upper()
            if kind not in ("N", "E", "L", "G") or line.word(1) in core.rows:
                raise line.error("A row needs a new name and one of the kinds N, E, L and G.")
            core.rows[line.words[1]] = kind
            if kind == "N" and not core.objective:
                core.objective = line.words[1]
        elif section == "COLUMNS" and "MARKER" in line.word(1).upper() and line.words[1] not in core.rows:
            is_integer = "INTORG" in line.word(2).upper()
        elif section == "COLUMNS":
            core.columns.setdefault(line.words[0], is_integer)
            for row, value in line.pairs(1):
                core.put(line, ("entry", core.row(line, row), line.words[0]), value)
        elif section == "BOUNDS":
            _read_bound(core, line)
        else:
            kind = "rhs" if section == "RHS" else "range"
            named = len(line.words) % 2
            if core.counts(kind, line.words[0] if named else None):
                for row, value in line.pairs(named):
                    core.put(line, (kind, core.row(line, row), ""), value)
    if core.rows.get(core.objective) != "N" or not core.columns:
        raise ProblemError(f"{path}: The core file needs an objective row (N) and columns.")
    for column, integer in core.columns.items():
        if integer and not any((side, "", column) in core.numbers for side in ("lower", "upper")):
            core.numbers["upper", "", column] = 1.0  # As in CPLEX, SCIP and HiGHS, a bare integer is binary.
    return core


def _read_bound(core: Core, line: MpsLine) -> None:
    """A line under BOUNDS: its kind, the name of its set if it has one, the column, and for some kinds a value."""
    kind = line.words[0].upper()
    if kind not in ("UP", "LO", "FX", "FR", "MI", "PL", "BV", "UI", "LI"):
        raise line.error(f"The kind of bound '{kind[:40]}' is not supported.")
    valued = kind in ("UP", "LO", "FX", "UI", "LI")
    at = 1 if len(line.words) == 2 + valued else 2
    column = core.column(line, line.word(at))
    if not core.counts("bound", line.words[1] if at == 2 else None):
        return
    value = line.value(at + 1, allow_infinite=True) if valued else 0.0
    lower = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}.get(kind)
    upper = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}.get(kind)
    if lower == math.inf or upper == -math.inf:
        raise line.error("This bound leaves the column no finite value.")
    if kind in ("UP", "UI") and value < 0 and ("lower", "", column) not in core.numbers:
        lower = -math.inf
    core.numbers |= {(side, "", column): end for side, end in (("lower", lower), ("upper", upper)) if end is not None}
    core.columns[column] |= kind in ("BV", "UI", "LI")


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
