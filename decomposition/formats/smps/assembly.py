"""The core, with the values of its random numbers in some scenarios, as a problem.

With more than two stages, it has each decision once for each node of its scenario tree.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from decomposition.formats.smps.core import Core, Place, Stages
from decomposition.formats.smps.stoch import Discrete, Factor
from decomposition.problem.arrays import Array, Varying, VaryingMatrix
from decomposition.problem.blocks import BlockProblem, block_weights
from decomposition.problem.two_stage import ProblemError, TwoStageProblem

MOST_ENTRIES = 50_000_000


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


def nodes_of(core: Core, stages: Stages, factors: list[Discrete], chosen: list[Array]) -> Array:
    """The node of each scenario in each stage, as stage by scenario. `chosen` are their outcomes of each factor."""
    nodes = np.zeros((len(stages.names), len(chosen[0])), dtype=int)
    for factor, outcomes in zip(factors, chosen):
        for stage, known in enumerate(_known(core, stages, factor)):
            nodes[stage] = np.unique(nodes[stage] * (len(known) + 1) + known[outcomes], return_inverse=True)[1]
    return nodes


def _known(core: Core, stages: Stages, factor: Discrete) -> Array:
    """As stage by outcome, a number that is the same for the outcomes that cannot yet be told apart."""
    last = len(stages.names) - 1
    known = np.zeros((last + 1, len(factor.outcomes)), dtype=int)
    needed = min((stages.of_place(core, place) for place in factor.places), default=last)
    for number, (outcome, period) in enumerate(zip(factor.outcomes, factor.periods)):
        if not factor.parents:
            stage = stages.named(factor.periods[0]) or needed
        else:
            parent = factor.parents[number]
            before = {}
            if parent >= 0:
                known[:, number] = known[:, parent]
                before = factor.outcomes[parent]
            changed = (place for place, value in outcome.items() if value != before.get(place, core.get(place)))
            named = stages.named(period)
            stage = min((stages.of_place(core, place) for place in changed), default=last) if named is None else named
        known[max(stage, 1) :, number] = number + 1
    return known


def known_too_late(core: Core, stages: Stages, factors: list[Factor]) -> list[str]:
    """Warnings of INDEP entries and blocks whose period comes after a later-stage row that needs them."""
    warnings = []
    for factor in factors:
        if isinstance(factor, Discrete) and not factor.parents:
            rows = (place for place in factor.places if place[1] not in ("", core.objective))
            needed = min((stages.of_place(core, place) for place in rows), default=0)
            if 0 < needed < (stages.named(factor.periods[0]) or 0):
                message = f"This is known in {factor.periods[0]} but needed in {stages.names[needed]}"
                warnings.append(str(factor.line.error(f"{message}, so its row must hold for all outcomes.")))
    return warnings


def splitting_stage(nodes: Array, integer_stages: Array) -> int:
    """The earliest stage with several nodes from which on no decision is integer, or else the last.

    Few columns link the subtrees that begin there, whereas the leaves are linked by nearly all the rest of the tree.
    """
    is_suitable = (nodes.max(axis=1) > 0) & (np.arange(len(nodes)) > integer_stages.max(initial=0))
    return int(is_suitable.argmax()) if is_suitable.any() else len(nodes) - 1


def on_tree(paths: TwoStageProblem, nodes: Array, column_stages: Array, row_stages: Array, split: int) -> BlockProblem:
    """The problem on a tree, from `paths`, in which each scenario has all columns to itself.

    Each node of the stage `split` makes a block, together with all nodes below it.
    """
    leaves = [np.unique(row, return_index=True)[1] for row in nodes]  # One scenario through each node.
    counts = np.array([len(each) for each in leaves])
    matrix = paths.matrix
    row_stages = _row_stages(paths, nodes, leaves, column_stages, row_stages)
    size = counts[row_stages[matrix.row]].sum() + counts[column_stages].sum()
    if size > MOST_ENTRIES:
        raise ProblemError(
            f"The scenario tree has {size:,} columns and coefficients, past the limit of {MOST_ENTRIES:,}."
        )
    # The copies of a row or a column lie together, by node.
    first_row, first_column = (np.cumsum(counts[each]) - counts[each] for each in (row_stages, column_stages))
    height = int(counts[row_stages].sum())
    width = int(counts[column_stages].sum())
    sides = np.empty((2, height))
    bounds = np.empty((2, width))
    costs = np.empty(width)
    blocks = np.full(width, -1)
    entries = []
    for stage, through in enumerate(leaves):
        numbers = np.arange(len(through))[:, None]
        rows = np.flatnonzero(row_stages == stage)
        columns = np.flatnonzero(column_stages == stage)
        for side, vector in zip(sides, (paths.row_lower, paths.row_upper)):
            side[first_row[rows] + numbers] = vector.take(through).entries(rows).dense()
        for bound, vector, tighter in zip(bounds, (paths.lower, paths.upper), (np.maximum, np.minimum)):
            own = vector.entries(columns)
            tightest = own.values[through]
            tighter.at(tightest, nodes[stage], own.values)
            bound[first_column[columns] + numbers] = Varying(own.base, own.index, tightest).dense()
        if stage >= split:
            blocks[first_column[columns] + numbers] = nodes[split, through][:, None]
        own_costs = paths.costs[0].entries(columns)
        costs[first_column[columns] + numbers] = _weighted(own_costs, nodes[stage], paths.probabilities)
        used = np.flatnonzero(row_stages[matrix.row] == stage)
        ancestors = nodes[:, through][column_stages[matrix.column[used]]].T
        values = matrix.data.take(through).entries(used).dense()
        entries.append((values, first_row[matrix.row[used]] + numbers, first_column[matrix.column[used]] + ancestors))
    values, row, column = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*entries))
    tree_matrix = sparse.csr_array((values, (row, column)), (height, width))
    tree_matrix.eliminate_zeros()
    roles = np.repeat(np.arange(len(column_stages)), counts[column_stages])
    return BlockProblem(
        objectives=paths.objectives,
        costs=costs[None],
        constants=paths.probabilities @ paths.constants,
        matrix=tree_matrix,
        row_lower=sides[0],
        row_upper=sides[1],
        lower=bounds[0],
        upper=bounds[1],
        integer=paths.integer[roles],
        blocks=blocks,
        weights=block_weights(np.bincount(nodes[split], paths.probabilities)),
        column_roles=roles,
        row_roles=np.repeat(np.arange(len(row_stages)), counts[row_stages]),
    )


def _row_stages(paths: TwoStageProblem, nodes: Array, leaves: list[Array], of_columns: Array, stated: Array) -> Array:
    """A row belongs to the stage by which all of its columns are decided and all of its numbers are known."""
    stages = stated.copy()
    matrix = paths.matrix
    np.maximum.at(stages, matrix.row, of_columns[matrix.column])
    every = np.arange(len(stages))
    for vector, rows in ((matrix.data, matrix.row), (paths.row_lower, every), (paths.row_upper, every)):
        for stage, through in enumerate(leaves[:-1]):
            unknown = (vector.values != vector.values[through[nodes[stage]]]).any(axis=0)
            np.maximum.at(stages, rows[vector.index[unknown]], stage + 1)
    return stages


def _weighted(costs: Varying, nodes: Array, probabilities: Array) -> Array:
    """For each node, the sum of its scenarios' costs times their probabilities."""
    shares = sparse.csr_array((probabilities, (nodes, np.arange(len(nodes)))))
    table = np.outer(shares.sum(axis=1), costs.base)
    table[:, costs.index] = shares @ costs.values
    return table
