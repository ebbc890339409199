"""The stoch file: independent factors, each with its outcomes."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from decomposition.formats.smps.core import BOUND_KINDS, Core, Place, sections
from decomposition.formats.smps.lines import MpsLine
from decomposition.problem.two_stage import ProblemError


@dataclass
class Factor:
    """Outcomes that exclude each other. Each changes some numbers of the core."""

    line: MpsLine
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[dict[Place, float]] = field(default_factory=list)

    def add(self, line: MpsLine, position: int, inherited: dict[Place, float]) -> dict[Place, float]:
        if (probability := line.value(position)) < 0:
            raise line.error("A probability cannot be negative.")
        self.probabilities.append(probability)
        self.outcomes.append(dict(inherited))
        return self.outcomes[-1]


def read_factors(path: str | Path, core: Core) -> list[Factor]:
    factors: dict[object, Factor] = {}
    scenarios: dict[str, dict[Place, float]] = {}
    outcome = None
    for heading, line in sections(path, ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")):
        section, *options = (word.upper() for word in heading.words)
        if section in ("STOCH", "NAME"):
            if line is not None:
                raise line.error("Expected one of the sections INDEP, BLOCKS and SCENARIOS.")
        elif line is None:
            outcome = None
            if unknown := set(options) - {"DISCRETE", "REPLACE", "ADD", "MULTIPLY"}:
                raise heading.error(f"Only DISCRETE distributions are supported, not {min(unknown)[:40]}.")
        elif section == "INDEP":
            changes = _changes(core, line, options, single=True)
            factors.setdefault(tuple(changes), Factor(line)).add(line, max(len(line.words) - 1, 3), changes)
        elif section == "BLOCKS" and line.words[0].upper() == "BL" and len(line.words) == 4:
            factor = factors.setdefault(line.words[1], Factor(line))
            outcome = factor.add(line, 3, factor.outcomes[0] if factor.outcomes else {})
        elif section == "SCENARIOS" and line.words[0].upper() == "SC" and line.word(2) not in core.rows:
            parent = line.words[2].strip("'")
            if parent.upper() != "ROOT" and parent not in scenarios:
                raise line.error(f"The parent scenario '{parent}' is not defined above.")
            outcome = scenarios[line.words[1]] = factors.setdefault(None, Factor(line)).add(
                line, 3, scenarios.get(parent, {})
            )
        elif outcome is None:
            raise line.error(f"This entry needs a {'BL' if section == 'BLOCKS' else 'SC'} line above it.")
        else:
            outcome.update(_changes(core, line, options, single=False))
    taken: set[Place] = set()
    for factor in factors.values():
        places = {place for changes in factor.outcomes for place in changes}
        if twice := places & taken:
            name = " ".join(filter(None, min(twice)))
            raise factor.line.error(f"The entries that begin here give '{name}' a second distribution.")
        taken |= places
        if abs(sum(factor.probabilities) - 1) > 1e-3:
            raise factor.line.error(
                f"The probabilities that begin here sum to {sum(factor.probabilities):g}, not to 1."
            )
    if not factors:
        raise ProblemError(f"{path}: The stoch file has no random entries.")
    return list(factors.values())


def _refuse_unused_set(core: Core, line: MpsLine, kind: str, name: str) -> None:
    if name in core.sets.get(kind, [])[1:]:
        raise line.error(f"The set '{name}' is not used: only the core's first, '{core.sets[kind][0]}', counts.")


def _changes(core: Core, line: MpsLine, options: list[str], single: bool) -> dict[Place, float]:
    name = line.words[0]
    if name.upper() in BOUND_KINDS[:3] and name not in core.columns and line.word(2) in core.columns:
        sides = {"UP": ["upper"], "LO": ["lower"], "FX": ["lower", "upper"]}[name.upper()]
        _refuse_unused_set(core, line, "bound", line.words[1])
        given = {(side, "", line.words[2]): line.value(3) for side in sides}
    else:
        kind = "entry" if name in core.columns else "range" if name in core.sets["range"] else "rhs"
        if kind == "rhs" and name not in core.sets["rhs"] and not name.upper().startswith(("RHS", "RIGHT")):
            core.column(line, name)
        _refuse_unused_set(core, line, kind, name)
        pairs = [(line.word(1), line.value(2))] if single else line.pairs(1)
        given = {(kind, core.row(line, row), name if kind == "entry" else ""): value for row, value in pairs}
    if "ADD" in options:
        return {place: core.get(place) + value for place, value in given.items()}
    return {place: core.get(place) * value for place, value in given.items()} if "MULTIPLY" in options else given
