"""Where the variables of each future and year lie among the columns of the problem that joins them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mohub.formulation.case_model import CaseModel
from mohub.inputs.inputs import Case
from mohub.modelling.records import BUILD
from mohub.series.timeline import Array

# The regions of the columns, in their order: what the cases share, what links a case's subproblems, and the rest.
SHARED, LINKS, RECOURSE = range(3)
# A region, a variable's name, what tells apart the blocks of that name, and the block's length.
Block = tuple[int, str, Hashable, int]


@dataclass(frozen=True)
class JointColumns:
    """Variables of one name share their columns where they are one decision, or where cases are subproblems.

    Attributes:
        places: For each case, the joint column of each of its own.
        ends: Where each region ends.
        named: By region and name, the columns of all blocks.
    """

    places: list[Array]
    ends: list[int]
    named: dict[tuple[int, str], Array]

    @classmethod
    def of(cls, cases: Sequence[Case], parts: Sequence[CaseModel], whole: bool, more: Sequence[Block]) -> JointColumns:
        """With `whole`, each case is to become one subproblem, so its links need no columns of their own."""
        own = [list(_blocks(case, part, None if whole else n)) for n, (case, part) in enumerate(zip(cases, parts))]
        blocks = dict.fromkeys([*(block for listed in own for block, _ in listed), *more])
        rank = {key: number for number, key in enumerate(dict.fromkeys(block[:2] for block in blocks))}
        ordered = sorted(blocks, key=lambda block: (block[0], rank[block[:2]]))
        starts = np.cumsum([0, *(block[3] for block in ordered)])
        columns = {block: np.arange(start, start + block[3]) for block, start in zip(ordered, starts)}
        places = [np.empty(part.layout.width, dtype=int) for part in parts]
        for place, listed in zip(places, own):
            for block, own_columns in listed:
                place[own_columns] = columns[block]
        named: dict[tuple[int, str], list[Array]] = {}
        for block in ordered:
            named.setdefault(block[:2], []).append(columns[block])
        ends = [sum(block[3] for block in ordered if block[0] <= region) for region in (SHARED, LINKS, RECOURSE)]
        return cls(places, ends, {key: np.concatenate(listed) for key, listed in named.items()})


def link_count(part: CaseModel) -> int:
    """The columns of a case's first stage that are its own, such as its peaks or what it decides ahead."""
    return sum(len(own) for name, own in part.layout.first_stage.items() if name not in part.designs | part.standing)


def _blocks(case: Case, part: CaseModel, number: int | None) -> Iterator[tuple[Block, Array]]:
    pathway, first_stage = case.inputs.study.pathway, part.layout.first_stage
    for name, place in part.layout.places.items():
        columns = place.values
        if name in part.designs and BUILD in place.dims:
            assert pathway is not None
            for year, own in zip(pathway.years, np.moveaxis(columns, place.get_axis_num(BUILD), 0)):
                branch = case.future if year >= (pathway.known_from or np.inf) else None
                yield (SHARED, name, (year, branch), own.size), own.ravel()
        elif name in part.designs:
            yield (SHARED, name, None, columns.size), columns.ravel()
        elif name in first_stage and (number is None or name not in part.standing):
            yield (LINKS, name, number, columns.size), columns.ravel()
        else:
            yield (RECOURSE, name, None, columns.size), columns.ravel()
