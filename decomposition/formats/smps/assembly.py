"""The core, with the values of its random numbers in some scenarios, as a two-stage problem."""

from __future__ import annotations

import numpy as np

from decomposition.formats.smps.core import Core, Place
from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.two_stage import TwoStageProblem


def assembled(
    core: Core, first_columns: set[str], first_rows: set[str], probabilities: Array, random: dict[Place, Array]
) -> TwoStageProblem:
    """The problem whose `random` places have a value for each scenario. Within a stage, the core's order is kept."""
    count = len(probabilities)

    def vector(places: list[Place]) -> Varying:
        index = [position for position, place in enumerate(places) if place in random]
        values = np.column_stack([np.empty((count, 0))] + [random[places[position]] for position in index])
        return Varying(np.array([core.get(place) for place in places], dtype=float), np.array(index, dtype=int), values)

    names = sorted(core.columns, key=lambda name: name not in first_columns)
    columns = {name: position for position, name in enumerate(names)}
    entries = [place for place in dict.fromkeys([*core.numbers, *random]) if place[0] == "entry"]
    # A first-stage row that is random, or that holds recourse, must hold in each scenario.
    first_rows = (
        first_rows - {row for _, row, _ in random} - {row for _, row, column in entries if column not in first_columns}
    )

    def block(ahead: bool) -> tuple[VaryingMatrix, Varying, Varying]:
        """The matrix and the row bounds of the first stage, or else of the recourse."""
        chosen = [name for name, kind in core.rows.items() if kind != "N" and (name in first_rows) == ahead]
        rows = {name: position for position, name in enumerate(chosen)}
        own = [place for place in entries if place[1] in rows]
        at = np.array([(rows[row], columns[column]) for _, row, column in own], dtype=int).reshape(-1, 2)
        sides = (vector([(kind, name, "") for name in chosen]) for kind in ("rhs", "range"))
        lower, upper = _row_bounds(np.array([core.rows[name] for name in chosen], dtype=str), *sides)
        return VaryingMatrix(at[:, 0], at[:, 1], vector(own), (len(rows), len(columns))), lower, upper

    first = block(True)
    second = block(False)
    sign = -1 if core.maximise else 1
    return TwoStageProblem(
        objectives=("-objective" if core.maximise else "objective",),
        probabilities=probabilities,
        first_count=len(first_columns),
        lower=vector([("lower", "", name) for name in names]),
        upper=vector([("upper", "", name) for name in names]),
        integer=np.array([core.columns[name] for name in names]),
        first_matrix=first[0].at(0)[:, : len(first_columns)],
        first_row_lower=first[1].base,
        first_row_upper=first[2].base,
        matrix=second[0],
        row_lower=second[1],
        row_upper=second[2],
        costs=(vector([("entry", core.objective, name) for name in names]).times(sign),),
        constants=-sign * vector([("rhs", core.objective, "")]).dense(),
    )


def _row_bounds(kinds: Array, rhs: Varying, ranges: Varying) -> tuple[Varying, Varying]:
    """The rows' lower and upper bounds. A range extends an L row downwards, a G row upwards, an E row by its sign."""

    def bounds(kind: Array, side: Array, span: Array) -> tuple[Array, Array]:
        width = np.where(np.isnan(span), np.where(kind == "E", 0, np.inf), np.abs(span))
        downwards = (kind == "L") | ((kind == "E") & (span < 0))
        width = np.where(np.isinf(side), np.inf, width)  # An infinite side frees the row, whatever its range.
        other = np.nan_to_num(side) + np.where(downwards, -width, width)
        return np.where(downwards, other, side), np.where(downwards, side, other)

    index = np.union1d(rhs.index, ranges.index)
    bases = bounds(kinds, rhs.base, ranges.base)
    tables = bounds(kinds[index], rhs.entries(index).dense(), ranges.entries(index).dense())
    return Varying(bases[0], index, tables[0]), Varying(bases[1], index, tables[1])
