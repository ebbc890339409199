"""The stoch file, whose INDEP, BLOCKS and SCENARIOS sections give independent sources of randomness (factors)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from decomposition.formats.smps.core import Core, Place
from decomposition.formats.smps.lines import MpsLine, sections
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import ProblemError

# What the two numbers of each continuous distribution mean, and when they are usable.
_LAWS: dict[str, tuple[str, Callable[[float, float], bool]]] = {
    "UNIFORM": ("a lower end, and an upper end that is no less", lambda low, high: low <= high),
    "NORMAL": ("a mean, and a variance that is not negative", lambda _, variance: variance >= 0),
    "LOGNORM": ("the mean of the logarithm, and its variance", lambda mean, variance: 0 <= variance < 100 > mean),
    "GAMMA": ("a scale and a shape, both positive", lambda scale, shape: min(scale, shape) > 0),
    "BETA": ("two positive shapes", lambda first, second: min(first, second) > 0),
}


@dataclass
class Discrete:
    """Outcomes that exclude each other. Each changes some numbers of the core.

    Attributes:
        periods: For each outcome, the period in which it becomes known, if the file names one.
        parents: In a SCENARIOS section, the outcome that each branches from, or -1 for the core.
    """

    line: MpsLine
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[dict[Place, float]] = field(default_factory=list)
    periods: list[str | None] = field(default_factory=list)
    parents: list[int] = field(default_factory=list)

    def add(
        self, line: MpsLine, position: int, period: str | None, inherited: dict[Place, float]
    ) -> dict[Place, float]:
        """Add an outcome whose probability is at this position in the line. Returns its values, to be filled in."""
        probability = line.value(position)
        if probability < 0:
            raise line.error("A probability cannot be negative.")
        self.probabilities.append(probability)
        self.periods.append(period)
        self.outcomes.append(dict(inherited))
        return self.outcomes[-1]

    @property
    def places(self) -> list[Place]:
        """The places that any outcome changes."""
        return list(dict.fromkeys(place for outcome in self.outcomes for place in outcome))

    @property
    def chances(self) -> Array:
        """The probabilities, rescaled to sum to 1."""
        return np.array(self.probabilities) / sum(self.probabilities)

    def values(self, core: Core, chosen: Array) -> dict[Place, Array]:
        """At each place, the values of the outcomes with these numbers."""
        table = {place: np.array([each.get(place, core.get(place)) for each in self.outcomes]) for place in self.places}
        return {place: values[chosen] for place, values in table.items()}

    def at_quantiles(self, core: Core, quantiles: Array) -> dict[Place, Array]:
        """At each place, the values that the inverse distribution function gives for these quantiles."""
        ends = np.cumsum(self.chances)
        return self.values(core, np.searchsorted(ends, quantiles * ends[-1]))


@dataclass(frozen=True)
class Continuous:
    """A continuous distribution. At each of its `places`, the value is a constant plus a factor times the draw."""

    line: MpsLine
    law: str
    first: float
    second: float
    places: dict[Place, tuple[float, float]]

    def at_quantiles(self, core: Core, quantiles: Array) -> dict[Place, Array]:
        draws = self._draws(quantiles)
        return {place: constant + factor * draws for place, (constant, factor) in self.places.items()}

    def _draws(self, quantiles: Array) -> Any:
        from scipy import special

        if self.law == "UNIFORM":
            return self.first + (self.second - self.first) * quantiles
        if self.law == "GAMMA":
            return self.first * special.gammaincinv(self.second, quantiles)
        if self.law == "BETA":
            return special.betaincinv(self.first, self.second, quantiles)
        normal = self.first + math.sqrt(self.second) * special.ndtri(quantiles)
        return normal if self.law == "NORMAL" else np.exp(normal)


Factor = Discrete | Continuous


def read_factors(path: str | Path, core: Core, stages: int, fixed: bool) -> tuple[list[Factor], list[str]]:
    """The independent factors, and warnings."""
    discrete: dict[object, Discrete] = {}
    continuous: list[Continuous] = []
    scenarios: dict[str, int] = {}
    outcome = None
    titles = ("STOCH", "STOCHASTIC", "NAME")
    for section, heading, line in sections(path, (*titles, "INDEP", "BLOCKS", "SCENARIOS"), fixed):
        options = [word.upper() for word in heading.words[1:]]
        law = next((option for option in options if option in _LAWS), None)
        if section in titles:
            if line is not None:
                raise line.error("Expected one of the sections INDEP, BLOCKS and SCENARIOS.")
        elif line is None:
            outcome = None
            laws = ["DISCRETE", *_LAWS] if section == "INDEP" else ["DISCRETE"]
            unknown = set(options) - {*laws, "REPLACE", "ADD", "MULTIPLY"}
            if unknown:
                raise heading.error(f"{section} takes {', '.join(laws)}, but not {min(unknown)[:40]}.")
        elif law:
            continuous.append(_continuous(core, line, law, options))
        elif section == "INDEP":
            changes = _changes(core, line, options, single=True)
            period, last = _ending(core, line)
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
    """Add the outcome that an SC line begins, with its parent's values. `known` numbers the scenarios by name."""
    name = line.word(2).strip("'\"")
    if name.upper() != "ROOT" and name not in known:
        raise line.error(f"The parent scenario '{name}' is not defined above.")
    parent = known.get(name, -1)
    known[line.words[1].strip("'\"")] = len(factor.outcomes)
    factor.parents.append(parent)
    period = line.words[4] if len(line.words) > 4 else None
    return factor.add(line, 3, period, factor.outcomes[parent] if parent >= 0 else {})


def _is_bound(core: Core, line: MpsLine) -> bool:
    """Whether a line gives a random bound, and not an entry of a column whose name is that of a kind of bound."""
    name = line.words[0]
    return name.upper() in ("UP", "LO", "FX") and name not in core.columns and line.word(2) in core.columns


def _ending(core: Core, line: MpsLine) -> tuple[str | None, int]:
    """After an INDEP line's value come its period, which may be missing, and a last number at this position."""
    after = 3 + _is_bound(core, line)
    return (line.words[after], len(line.words) - 1) if len(line.words) > after + 1 else (None, after)


def _continuous(core: Core, line: MpsLine, law: str, options: list[str]) -> Continuous:
    given = _changes(core, line, [], single=True)
    meaning, is_usable = _LAWS[law]
    first = next(iter(given.values()))
    second = line.value(_ending(core, line)[1])
    if math.isinf(first) or not is_usable(first, second):
        raise line.error(f"{law} takes {meaning}, not {first:g} and {second:g}.")
    if "MULTIPLY" in options and any(math.isinf(core.get(place)) for place in given):
        raise line.error("The core's number is infinite, so a draw cannot multiply it.")
    places = {
        place: (core.get(place) if "ADD" in options else 0.0, core.get(place) if "MULTIPLY" in options else 1.0)
        for place in given
    }
    return Continuous(line, law, first, second, places)


def _refuse_second_distributions(factors: list[Factor]) -> None:
    taken: set[Place] = set()
    for factor in factors:
        twice = taken.intersection(factor.places)
        if twice:
            name = " ".join(filter(None, min(twice)))
            raise factor.line.error(f"The entries that begin here give '{name}' a second distribution.")
        taken.update(factor.places)


def _checked_sum(factor: Discrete) -> list[str]:
    """Probabilities may miss a sum of 1 by 0.1% in silence, and by 2% with the warning that is returned."""
    total = sum(factor.probabilities)
    error = factor.line.error(f"The probabilities that begin here sum to {total:g}, not to 1.")
    if abs(total - 1) > 0.02:
        raise error
    return [f"{error} They are rescaled."] if abs(total - 1) > 1e-3 else []


def _refuse_unused_set(core: Core, line: MpsLine, kind: str, name: str) -> None:
    if name in core.sets.get(kind, [])[1:]:
        raise line.error(f"The set '{name}' is not used: only the core's first, '{core.sets[kind][0]}', counts.")


def _changes(core: Core, line: MpsLine, options: list[str], single: bool) -> dict[Place, float]:
    """The values that a line gives, after any ADD or MULTIPLY. A `single` line names only one row."""
    name = line.words[0]
    if _is_bound(core, line):
        sides = {"UP": ["upper"], "LO": ["lower"], "FX": ["lower", "upper"]}[name.upper()]
        _refuse_unused_set(core, line, "bound", line.words[1])
        given = {(side, "", line.words[2]): line.value(3, allow_infinite=True) for side in sides}
    else:
        is_rhs = name.upper().startswith(("RHS", "RIGHT")) or name.upper() in map(str.upper, core.sets["rhs"])
        if name not in core.columns and name in core.sets["range"]:
            kind = "range"
        elif name not in core.columns and is_rhs:
            kind = "rhs"
        else:
            kind = "entry"
            core.column(line, name)
        _refuse_unused_set(core, line, kind, name)
        pairs = [(line.word(1), line.value(2, allow_infinite=True))] if single else line.pairs(1)
        given = {(kind, core.row(line, row), name if kind == "entry" else ""): value for row, value in pairs}
    if "ADD" in options:
        given = {place: core.get(place) + value for place, value in given.items()}
    elif "MULTIPLY" in options:
        given = {place: core.get(place) * value for place, value in given.items()}
    for place, value in given.items():
        core.check(line, place, value)
    return given
