"""The stoch file, with its INDEP, BLOCKS and SCENARIOS sections."""

from __future__ import annotations

from pathlib import Path

from decomposition.formats.smps.core import BOUND_KINDS, Core, Place, sections
from decomposition.formats.smps.factors import LAWS, Continuous, Discrete, Factor
from decomposition.formats.smps.lines import MpsLine
from decomposition.problem.two_stage import ProblemError

_TITLES, _SECTIONS = ("STOCH", "STOCHASTIC", "NAME"), ("INDEP", "BLOCKS", "SCENARIOS")
# Probabilities are rescaled to sum to 1: in silence if they miss by the first share, and with a warning by the second.
_ROUNDED, _NEARLY = 1e-3, 0.02


def read_factors(path: str | Path, core: Core, stages: int, fixed: bool) -> tuple[list[Factor], list[str]]:
    """The independent factors, and warnings."""
    discrete: dict[object, Discrete] = {}
    continuous: list[Continuous] = []
    scenarios: dict[str, int] = {}
    outcome = None
    for heading, line in sections(path, (*_TITLES, *_SECTIONS), fixed):
        section, *options = (word.upper() for word in heading.words)
        law = next((option for option in options if option in LAWS), None)
        if section in _TITLES:
            if line is not None:
                raise line.error("Expected one of the sections INDEP, BLOCKS and SCENARIOS.")
        elif line is None:
            outcome, laws = None, ["DISCRETE", *(LAWS if section == "INDEP" else ())]
            if unknown := set(options) - {*laws, "REPLACE", "ADD", "MULTIPLY"}:
                raise heading.error(f"{section} takes {', '.join(laws)}, but not {min(unknown)[:40]}.")
        elif law:
            continuous.append(_continuous(core, line, law, options))
        elif section == "INDEP":
            changes, (period, last) = _changes(core, line, options, single=True), _ending(core, line)
            discrete.setdefault(tuple(changes), Discrete(line)).add(line, last, period, changes)
        elif section == "BLOCKS" and _begins(core, line, "BL"):
            period = line.words[2] if len(line.words) > 3 else None
            factor = discrete.setdefault((line.word(1), period if stages > 2 else None), Discrete(line))
            outcome = factor.add(line, 3 if period else 2, period, factor.outcomes[0] if factor.outcomes else {})
        elif section == "SCENARIOS" and _begins(core, line, "SC"):
            outcome = _scenario(discrete.setdefault(None, Discrete(line)), line, scenarios)
        elif outcome is None:
            raise line.error(f"This entry needs a {'BL' if section == 'BLOCKS' else 'SC'} line above it.")
        else:
            outcome.update(_changes(core, line, options, single=False))
    factors: list[Factor] = [*discrete.values(), *continuous]
    if not factors:
        raise ProblemError(f"{path}: The stoch file has no random entries.")
    _refuse_second_distributions(factors)
    return factors, [warning for factor in discrete.values() for warning in _checked_sum(factor)]


def _begins(core: Core, line: MpsLine, code: str) -> bool:
    """Whether a line begins a block or a scenario, and is not an entry of a column with the same name."""
    is_entry = line.words[0] in core.columns and line.word(1) in core.rows and len(line.words) != 4
    return line.words[0].upper() == code and not is_entry


def _scenario(factor: Discrete, line: MpsLine, known: dict[str, int]) -> dict[Place, float]:
    name = line.word(2).strip("'\"")
    if name.upper() != "ROOT" and name not in known:
        raise line.error(f"The parent scenario '{name}' is not defined above.")
    parent = known.get(name, -1)
    known[line.words[1].strip("'\"")] = len(factor.outcomes)
    factor.parents.append(parent)
    period = line.words[4] if len(line.words) > 4 else None
    return factor.add(line, 3, period, factor.outcomes[parent] if parent >= 0 else {})


def _is_bound(core: Core, line: MpsLine) -> bool:
    name = line.words[0]
    return name.upper() in BOUND_KINDS[:3] and name not in core.columns and line.word(2) in core.columns


def _ending(core: Core, line: MpsLine) -> tuple[str | None, int]:
    """After an INDEP line's value come its period, which may be missing, and a last number at this position."""
    after = 3 + _is_bound(core, line)
    return (line.words[after], len(line.words) - 1) if len(line.words) > after + 1 else (None, after)


def _continuous(core: Core, line: MpsLine, law: str, options: list[str]) -> Continuous:
    given, (meaning, is_usable) = _changes(core, line, [], single=True), LAWS[law]
    first, second = next(iter(given.values())), line.value(_ending(core, line)[1])
    if not is_usable(first, second):
        raise line.error(f"{law} takes {meaning}, not {first:g} and {second:g}.")
    places = {
        place: (core.get(place) if "ADD" in options else 0.0, core.get(place) if "MULTIPLY" in options else 1.0)
        for place in given
    }
    return Continuous(line, law, first, second, places)


def _refuse_second_distributions(factors: list[Factor]) -> None:
    taken: set[Place] = set()
    for factor in factors:
        if twice := taken.intersection(factor.places):
            name = " ".join(filter(None, min(twice)))
            raise factor.line.error(f"The entries that begin here give '{name}' a second distribution.")
        taken.update(factor.places)


def _checked_sum(factor: Discrete) -> list[str]:
    total = sum(factor.probabilities)
    error = factor.line.error(f"The probabilities that begin here sum to {total:g}, not to 1.")
    if abs(total - 1) > _NEARLY:
        raise error
    return [f"{error} They are rescaled."] if abs(total - 1) > _ROUNDED else []


def _refuse_unused_set(core: Core, line: MpsLine, kind: str, name: str) -> None:
    if name in core.sets.get(kind, [])[1:]:
        raise line.error(f"The set '{name}' is not used: only the core's first, '{core.sets[kind][0]}', counts.")


def _changes(core: Core, line: MpsLine, options: list[str], single: bool) -> dict[Place, float]:
    name = line.words[0]
    if _is_bound(core, line):
        sides = {"UP": ["upper"], "LO": ["lower"], "FX": ["lower", "upper"]}[name.upper()]
        _refuse_unused_set(core, line, "bound", line.words[1])
        given = {(side, "", line.words[2]): line.value(3) for side in sides}
    else:
        kind = "entry" if name in core.columns else "range" if name in core.sets["range"] else "rhs"
        if (
            kind == "rhs"
            and not name.upper().startswith(("RHS", "RIGHT"))
            and name.upper() not in map(str.upper, core.sets["rhs"])
        ):
            core.column(line, name)
        _refuse_unused_set(core, line, kind, name)
        pairs = [(line.word(1), line.value(2))] if single else line.pairs(1)
        given = {(kind, core.row(line, row), name if kind == "entry" else ""): value for row, value in pairs}
    if "ADD" in options:
        return {place: core.get(place) + value for place, value in given.items()}
    return {place: core.get(place) * value for place, value in given.items()} if "MULTIPLY" in options else given
