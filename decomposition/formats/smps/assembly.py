"""The three files of an SMPS problem joined into a two-stage problem."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from decomposition.formats.smps.core import Core, Place, read_core, read_stages
from decomposition.formats.smps.stoch import Factor, read_factors
from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.two_stage import ProblemError, TwoStageProblem

MOST_SCENARIOS = 1_000_000
MOST_VALUES = 100_000_000


def read_smps(core: str | Path, time: str | Path, stoch: str | Path) -> TwoStageProblem:
    """Read a two-stage problem with discrete distributions from the three files of the SMPS format.

    Args:
        core: The core file, which holds one scenario in MPS format.
        time: The time file, which splits its rows and columns into two stages.
        stoch: The stoch file, with INDEP, BLOCKS or SCENARIOS sections.

    Returns:
        A problem with the one objective `objective`; if the core is maximised, with its negative, `-objective`.

    Raises:
        ProblemError: If a file is malformed or unsupported, or describes too many scenarios.
    """
    model = read_core(core)
    first_columns, first_rows = read_stages(time, model)
    probabilities, random = _scenarios(model, read_factors(stoch, model), str(stoch))
    count = len(probabilities)

    def vector(places: list[Place]) -> Varying:
        index = [position for position, place in enumerate(places) if place in random]
        values = np.column_stack([np.empty((count, 0))] + [random[places[position]] for position in index])
        return Varying(
            np.array([model.get(place) for place in places], dtype=float), np.array(index, dtype=int), values
        )

    names = sorted(model.columns, key=lambda name: name not in first_columns)
    columns = {name: position for position, name in enumerate(names)}
    entries = [place for place in dict.fromkeys([*model.numbers, *random]) if place[0] == "entry"]
    # A first-stage row that is random, or that holds recourse, must hold in each scenario.
    first_rows -= {row for _, row, _ in random} | {row for _, row, column in entries if column not in first_columns}

    def block(ahead: bool) -> tuple[VaryingMatrix, Varying, Varying]:
        chosen = [name for name, kind in model.rows.items() if kind != "N" and (name in first_rows) == ahead]
        rows = {name: position for position, name in enumerate(chosen)}
        own = [place for place in entries if place[1] in rows]
        at = np.array([(rows[row], columns[column]) for _, row, column in own], dtype=int).reshape(-1, 2)
        sides = (vector([(kind, name, "") for name in chosen]) for kind in ("rhs", "range"))
        lower, upper = _row_bounds(np.array([model.rows[name] for name in chosen], dtype=str), *sides)
        return VaryingMatrix(at[:, 0], at[:, 1], vector(own), (len(rows), len(columns))), lower, upper

    first, second, sign = block(True), block(False), -1 if model.maximise else 1
    return TwoStageProblem(
        objectives=("-objective" if model.maximise else "objective",),
        probabilities=probabilities,
        first_count=len(first_columns),
        lower=vector([("lower", "", name) for name in names]),
        upper=vector([("upper", "", name) for name in names]),
        integer=np.array([model.columns[name] for name in names]),
        first_matrix=first[0].at(0)[:, : len(first_columns)],
        first_row_lower=first[1].base,
        first_row_upper=first[2].base,
        matrix=second[0],
        row_lower=second[1],
        row_upper=second[2],
        costs=(vector([("entry", model.objective, name) for name in names]).times(sign),),
        constants=-sign * vector([("rhs", model.objective, "")]).dense(),
    )


def _scenarios(core: Core, factors: list[Factor], file: str) -> tuple[Array, dict[Place, Array]]:
    """Every combination of the factors' outcomes: its probability, and the value at each random place."""
    places = [list(dict.fromkeys(place for outcome in factor.outcomes for place in outcome)) for factor in factors]
    count = math.prod(len(factor.outcomes) for factor in factors)
    if count > MOST_SCENARIOS or count * sum(map(len, places)) > MOST_VALUES:
        size = f"{count:,}" if count < 1e15 else f"about 10^{math.log10(count):.0f}"
        raise ProblemError(
            f"{file}: The outcomes combine to {size} scenarios, past the limit of {MOST_SCENARIOS:,} scenarios "
            f"or {MOST_VALUES:,} random values. Sample some of them into a SCENARIOS section."
        )
    probabilities, random, stride = np.ones(count), {}, count
    for factor, own in zip(factors, places):
        stride //= len(factor.outcomes)
        chosen = np.arange(count) // stride % len(factor.outcomes)
        probabilities *= np.array(factor.probabilities)[chosen] / sum(factor.probabilities)
        for place in own:
            random[place] = np.array([outcome.get(place, core.get(place)) for outcome in factor.outcomes])[chosen]
            if not np.isfinite(random[place]).all() and place[0] not in ("lower", "upper", "range"):
                raise factor.line.error("The entries that begin here give a value that is not finite.")
    return probabilities, random


def _row_bounds(kinds: Array, rhs: Varying, ranges: Varying) -> tuple[Varying, Varying]:
    def bounds(kind: Array, side: Array, span: Array) -> tuple[Array, Array]:
        width = np.where(np.isnan(span), np.where(kind == "E", 0, np.inf), np.abs(span))
        downwards = (kind == "L") | ((kind == "E") & (span < 0))
        return np.where(downwards, side - width, side), np.where(downwards, side, side + width)

    index = np.union1d(rhs.index, ranges.index)
    bases = bounds(kinds, rhs.base, ranges.base)
    tables = bounds(kinds[index], rhs.entries(index).dense(), ranges.entries(index).dense())
    return Varying(bases[0], index, tables[0]), Varying(bases[1], index, tables[1])
