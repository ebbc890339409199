"""Which rows and columns join the blocks, and an order for the other rows in which each block is a narrow band."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decomposition.interior.standard_form import StandardForm
from decomposition.problem.arrays import Array, row_extremes

# Its factors may hold so many numbers for each entry. More takes wider bands, at the risk of running out of memory.
INTERIOR_MOST_NUMBERS = 300
# Rows and columns count as long beyond one of these lengths. Each is tried, at the cost of one more ordering.
LONG_ROWS_AND_COLUMNS = (16, 64, 256)
# Small parts share a chunk up to so many rows and further border slots. More saves calls, but multiplies zeros.
CHUNK_ROWS = 4000
CHUNK_SPARE_SLOTS = 24
# An entry of a clique, and a multiplication in the border's sparse factor, take as long as so many in a band.
CLIQUE_WORK = 200
BORDER_WORK = 10


@dataclass(frozen=True)
class Chunk:
    """The band rows from `start` to `end`. They meet the `border` at these positions, and no other band row."""

    start: int
    end: int
    width: int
    border: Array

    @property
    def work(self) -> float:
        """About the multiplications of one factorisation."""
        size, slots = self.end - self.start, len(self.border)
        return size * ((self.width + 1) * (self.width + 2 * slots) + slots**2 / 2) + CLIQUE_WORK * slots**2


@dataclass(frozen=True)
class Partition:
    """The border consists of `joining_columns` and then `joining_rows`.

    Attributes:
        local_columns: The columns that are eliminated first, each on its own.
        bound_rows: Inequalities with at most one local column. They need no row in any factor.
        band_rows: All other rows, chunk by chunk.
        border_order: The order in which the border is eliminated.
        fronts: For each step of that order, at most how many later unknowns it touches.
        products: How many pairs of entries the local columns have, each of which adds to some matrix.
    """

    local_columns: Array
    joining_columns: Array
    joining_rows: Array
    bound_rows: Array
    band_rows: Array
    chunks: list[Chunk]
    border_order: Array
    fronts: Array
    products: int

    @property
    def border_size(self) -> int:
        return len(self.border_order)

    @property
    def numbers(self) -> float:
        """About how many numbers a factorisation holds. A product or an entry of a clique comes with ten indices."""
        own = sum(2 * (c.end - c.start) * c.width + 10 * len(c.border) ** 2 for c in self.chunks)
        return float(own + 10 * self.products + 3 * self.fronts.sum())

    @cached_property
    def work(self) -> float:
        """About the multiplications of one factorisation, with the border's."""
        sparse_work = BORDER_WORK * np.square(self.fronts, dtype=float).sum() + CLIQUE_WORK * self.products
        return float(sum(chunk.work for chunk in self.chunks) + sparse_work)


def partitioned(form: StandardForm, blocks: Array) -> Partition | None:
    """The cheapest partition that is found, or None if each would be too large to hold.

    `blocks` gives each column's block, or -1. Beside what joins those, long rows and columns go to the border. What
    counts as long is tried in a few ways.
    """
    pattern = sparse.csr_array((np.ones(form.matrix.nnz), form.matrix.indices, form.matrix.indptr), form.matrix.shape)
    blocks, shared = _settled(pattern, blocks)
    found, tried = [], set()
    for long in LONG_ROWS_AND_COLUMNS:
        joining = shared | (pattern.sum(axis=0) > long)
        local = sparse.csr_array(pattern[:, np.flatnonzero(~joining)])
        counts, lengths = np.diff(local.indptr), np.diff(pattern.indptr)
        is_bound = (counts <= 1) & (lengths <= long) & (np.arange(len(counts)) >= form.equations)
        neighbours = local @ (local.T @ ~is_bound - 1) * ~is_bound
        lowest, highest = row_extremes(local, blocks[~joining])
        joins = ~is_bound & ((counts == 0) | (lowest != highest) | (neighbours > long))
        if (sizes := (joining.sum(), joins.sum())) in tried:
            continue
        tried.add(sizes)
        found.append(_banded(pattern, joining, joins, is_bound, highest))
    held = [each for each in found if each.numbers <= INTERIOR_MOST_NUMBERS * max(pattern.nnz, 100_000)]
    return min(held, key=lambda each: each.work, default=None)


def _settled(pattern: Any, blocks: Array) -> tuple[Array, Array]:
    """A column without a block enters the only one that it meets. If it meets several, it is shared."""
    owned = np.flatnonzero(blocks >= 0)
    lowest, highest = row_extremes(sparse.csr_array(pattern[:, owned]), blocks[owned])
    inner = np.flatnonzero((lowest == highest) & (lowest >= 0))
    lowest, highest = row_extremes(sparse.csr_array(pattern[inner].T), lowest[inner])
    return np.where(blocks >= 0, blocks, lowest), (blocks < 0) & (lowest != highest)


def _banded(pattern: Any, joining: Array, joins: Array, is_bound: Array, row_blocks: Array) -> Partition:
    local_columns, joining_columns = np.flatnonzero(~joining), np.flatnonzero(joining)
    rows, joining_rows, bound_rows = (np.flatnonzero(kind) for kind in (~joins & ~is_bound, joins, is_bound))
    rows = rows[np.argsort(row_blocks[rows], kind="stable")]
    local, shared = pattern[:, local_columns], pattern[:, joining_columns]
    graph = sparse.csr_array(local[rows] @ local[rows].T)
    order, parts = _cuthill_mckee(graph)
    position = np.argsort(order)
    reach = (position - row_extremes(graph, position)[0])[order]
    rows = rows[order]

    # Each row of these is a set of border unknowns that elimination joins with each other.
    nothing = sparse.csr_array((len(bound_rows), len(joining_rows)))
    by_columns = sparse.hstack([local[bound_rows].T @ shared[bound_rows], local[joining_rows].T], format="csr")
    by_rows = sparse.bmat([[shared[bound_rows], nothing], [shared[joining_rows], sparse.eye_array(len(joining_rows))]])
    meets = sparse.csr_array(
        local[rows] @ by_columns + sparse.hstack([shared[rows], sparse.csr_array((len(rows), len(joining_rows)))])
    )
    chunks = _chunks(parts, reach, meets)
    products = int(np.square(local[rows].sum(axis=0) + np.diff(by_columns.indptr)).sum())
    elimination = _elimination(chunks, sparse.vstack([by_columns, by_rows], format="csr"))
    return Partition(local_columns, joining_columns, joining_rows, bound_rows, rows, chunks, *elimination, products)


def _elimination(chunks: list[Chunk], cliques: Any) -> tuple[Array, Array]:
    """The border's order and fronts. As in a frontal method, an unknown goes once the last chunk that meets it has."""
    size, met = cliques.shape[1], np.concatenate([np.empty(0, dtype=int), *(chunk.border for chunk in chunks)])
    pointers = np.cumsum([0, *(len(chunk.border) for chunk in chunks)])
    by_chunks = sparse.csr_array((np.ones(len(met)), met, pointers), (len(chunks), size))
    earliest, latest = row_extremes(sparse.csr_array(by_chunks.T), np.arange(len(chunks)))
    order = np.lexsort((-earliest, np.where(latest < 0, len(chunks), latest)))
    rank, cliques = np.argsort(order), sparse.vstack([cliques, by_chunks], format="csr")
    entering = row_extremes(sparse.csr_array(cliques.T), row_extremes(cliques, rank)[0])[0]
    return order, np.cumsum(np.bincount(np.where(entering < 0, rank, entering), minlength=size)) - np.arange(size)


def _cuthill_mckee(graph: Any) -> tuple[Array, Array]:
    """Each connected part in breadth-first order from one of its far ends, and the parts' numbers in that order."""
    size = graph.shape[0]
    parts = csgraph.connected_components(graph, directed=False)[1]
    order = np.arange(size)
    for _ in range(2 if size else 0):
        starts = order[::-1][np.unique(parts[order[::-1]], return_index=True)[1]]
        # One further node leads to all parts, so that one search covers them.
        indices, pointers = np.append(graph.indices, starts), np.append(graph.indptr, graph.nnz + len(starts))
        rooted = sparse.csr_matrix((np.ones(len(indices)), indices, pointers), (size + 1, size + 1))
        order = csgraph.breadth_first_order(rooted, size, return_predecessors=False)[1:]
    order = order[np.argsort(parts[order], kind="stable")]
    return order, parts[order]


def _chunks(parts: Array, reach: Array, meets: Any) -> list[Chunk]:
    """Small parts share a chunk for as long as that adds little work, since each chunk costs some calls."""
    edges = np.append(np.flatnonzero(np.diff(parts, prepend=-1)), len(parts)).tolist()
    widths = np.maximum.reduceat(reach, edges[:-1]).tolist() if len(parts) else []
    chunks, start, width, slots = [], 0, 0, set[int]()
    for first, last, own_width in zip(edges, edges[1:], widths):
        own = set(meets.indices[meets.indptr[first] : meets.indptr[last]].tolist())
        widened = len(slots) + len(own - slots) > min(len(slots), len(own)) + CHUNK_SPARE_SLOTS
        if first > start and (last - start > CHUNK_ROWS or widened):
            chunks.append(Chunk(start, first, width, np.array(sorted(slots), dtype=int)))
            start, width, slots = first, 0, set()
        width = max(width, own_width)
        slots |= own
    return [*chunks, Chunk(start, len(parts), width, np.array(sorted(slots), dtype=int))] if len(parts) else []
