"""The core file, which is one scenario in MPS format."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from decomposition.formats.smps.lines import MpsLine, read_lines
from decomposition.problem.two_stage import ProblemError

# A number of the problem: ("entry", row, column), ("rhs", row, ""), ("range", row, ""), ("lower" or "upper", "",
# column).
Place = tuple[str, str, str]
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
BOUND_KINDS = ("UP", "LO", "FX", "FR", "MI", "PL", "BV", "UI", "LI")


@dataclass
class Core:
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
        if self.numbers.setdefault(place, value) != value:
            raise line.error(f"This gives row '{place[1]}' a second, different number in the same place.")

    def get(self, place: Place) -> float:
        return self.numbers.get(place, {"upper": math.inf, "range": math.nan}.get(place[0], 0.0))

    def row(self, line: MpsLine, name: str) -> str:
        if name not in self.rows:
            raise line.error(f"There is no row '{name}' in the core file.")
        return name

    def column(self, line: MpsLine, name: str) -> str:
        if name not in self.columns:
            raise line.error(f"There is no column '{name}' in the core file.")
        return name


def sections(path: str | Path, known: tuple[str, ...], fixed: bool) -> Iterator[tuple[MpsLine, MpsLine | None]]:
    """Each heading on its own, then with each of its lines."""
    heading = None
    for line in read_lines(path, fixed):
        if (
            (line.heading or len(line.words) == 1)
            and line.words[0].upper() in known
            and not (heading and line.words[0].upper() == heading.words[0].upper() == "RHS")
        ):
            heading = line
            yield heading, None
        elif heading is None or (line.heading and len(line.words) == 1 and heading.words[0].upper() != "OBJSENSE"):
            raise line.error(f"Expected one of the sections {', '.join(known)}, not '{line.words[0][:40]}'.")
        else:
            yield heading, line


def read_core(path: str | Path, fixed: bool) -> Core:
    core, marked = Core(), False
    for heading, line in sections(path, _SECTIONS, fixed):
        section = heading.words[0].upper()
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
            if line.word(0).upper() not in ("N", "E", "L", "G") or line.word(1) in core.rows:
                raise line.error("A row needs a new name and one of the kinds N, E, L and G.")
            core.rows[line.words[1]] = line.words[0].upper()
            core.objective = core.objective or (line.words[1] if line.words[0].upper() == "N" else "")
        elif section == "COLUMNS" and "MARKER" in line.word(1).upper() and line.words[1] not in core.rows:
            marked = "INTORG" in line.word(2).upper()
        elif section == "COLUMNS":
            core.columns.setdefault(line.words[0], marked)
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
    kind = line.words[0].upper()
    if kind not in BOUND_KINDS:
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
