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

# An entry of a clique takes as long as so many multiplications in a band.
CLIQUE_WORK = 200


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
        size = self.end - self.start
        slots = len(self.border)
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
        """About the multiplications of one factorisation, with the border's sparse ones counted tenfold."""
        sparse_work = 10 * np.square(self.fronts, dtype=float).sum() + CLIQUE_WORK * self.products
        return float(sum(chunk.work for chunk in self.chunks) + sparse_work)


def partitioned(form: StandardForm, blocks: Array) -> Partition | None:
    """The cheapest partition that is found, or None if each would be too large to hold.

    `blocks` gives each column's block, or -1. Beside what joins those, long rows and columns go to the border. What
    counts as long is tried in a few ways.
    """
    pattern = sparse.csr_array((np.ones(form.matrix.nnz), form.matrix.indices, form.matrix.indptr), form.matrix.shape)
    blocks, shared = _settled(pattern, blocks)
    found = []
    tried = set()
    for long in (16, 64, 256):
        joining = shared | (pattern.sum(axis=0) > long)
        local = sparse.csr_array(pattern[:, np.flatnonzero(~joining)])
        counts = np.diff(local.indptr)
        is_bound = (counts <= 1) & (np.diff(pattern.indptr) <= long) & (np.arange(len(counts)) >= form.equations)
        neighbours = local @ (local.T @ ~is_bound - 1) * ~is_bound
        lowest, highest = row_extremes(local, blocks[~joining])
        joins = ~is_bound & ((counts == 0) | (lowest != highest) | (neighbours > long))
        sizes = joining.sum(), joins.sum()
        if sizes not in tried:
            tried.add(sizes)
            found.append(_banded(pattern, joining, joins, is_bound, highest))
    # More numbers for each entry would allow wider bands, at the risk of running out of memory.
    held = [each for each in found if each.numbers <= 300 * max(pattern.nnz, 100_000)]
    return min(held, key=lambda each: each.work, default=None)


def _settled(pattern: Any, blocks: Array) -> tuple[Array, Array]:
    """Each column's block, and whether it is shared. One without a block enters the only one that it meets."""
    owned = np.flatnonzero(blocks >= 0)
    lowest, highest = row_extremes(sparse.csr_array(pattern[:, owned]), blocks[owned])
    inner = np.flatnonzero((lowest == highest) & (lowest >= 0))
    lowest, highest = row_extremes(sparse.csr_array(pattern[inner].T), lowest[inner])
    return np.where(blocks >= 0, blocks, lowest), (blocks < 0) & (lowest != highest)


def _banded(pattern: Any, joining: Array, joins: Array, is_bound: Array, row_blocks: Array) -> Partition:
    """The partition with the columns `joining` and the rows `joins` in its border, and the rest in bands."""
    local_columns = np.flatnonzero(~joining)
    joining_columns = np.flatnonzero(joining)
    rows, joining_rows, bound_rows = (np.flatnonzero(kind) for kind in (~joins & ~is_bound, joins, is_bound))
    rows = rows[np.argsort(row_blocks[rows], kind="stable")]
    local = pattern[:, local_columns]
    shared = pattern[:, joining_columns]
    graph = sparse.csr_array(local[rows] @ local[rows].T)
    order, parts = _cuthill_mckee(graph)
    position = np.argsort(order)
    reach = (position - row_extremes(graph, position)[0])[order]
    rows = rows[order]

    # Each row of these is a set of border unknowns that elimination joins with each other.
    nothing = sparse.csr_array((len(bound_rows), len(joining_rows)))
    by_columns = sparse.hstack([local[bound_rows].T @ shared[bound_rows], local[joining_rows].T], format="csr")
    by_rows = sparse.bmat([[shared[bound_rows], nothing], [shared[joining_rows], sparse.eye_array(len(joining_rows))]])
    directly = sparse.hstack([shared[rows], sparse.csr_array((len(rows), len(joining_rows)))])
    chunks = _chunks(parts, reach, sparse.csr_array(local[rows] @ by_columns + directly))
    products = int(np.square(local[rows].sum(axis=0) + np.diff(by_columns.indptr)).sum())
    elimination = _elimination(chunks, sparse.vstack([by_columns, by_rows], format="csr"))
    return Partition(local_columns, joining_columns, joining_rows, bound_rows, rows, chunks, *elimination, products)


def _elimination(chunks: list[Chunk], cliques: Any) -> tuple[Array, Array]:
    """The border's order and fronts. As in a frontal method, an unknown goes once the last chunk that meets it has."""
    size = cliques.shape[1]
    met = np.concatenate([np.empty(0, dtype=int), *(chunk.border for chunk in chunks)])
    pointers = np.cumsum([0, *(len(chunk.border) for chunk in chunks)])
    by_chunks = sparse.csr_array((np.ones(len(met)), met, pointers), (len(chunks), size))
    earliest, latest = row_extremes(sparse.csr_array(by_chunks.T), np.arange(len(chunks)))
    order = np.lexsort((-earliest, np.where(latest < 0, len(chunks), latest)))
    rank = np.argsort(order)
    cliques = sparse.vstack([cliques, by_chunks], format="csr")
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
        indices = np.append(graph.indices, starts)
        pointers = np.append(graph.indptr, graph.nnz + len(starts))
        rooted = sparse.csr_matrix((np.ones(len(indices)), indices, pointers), (size + 1, size + 1))
        order = csgraph.breadth_first_order(rooted, size, return_predecessors=False)[1:]
    order = order[np.argsort(parts[order], kind="stable")]
    return order, parts[order]


def _chunks(parts: Array, reach: Array, meets: Any) -> list[Chunk]:
    """Gather small parts in chunks, to save calls. Further rows and border slots would only multiply zeros."""
    if not len(parts):
        return []
    edges = np.append(np.flatnonzero(np.diff(parts, prepend=-1)), len(parts)).tolist()
    widths = np.maximum.reduceat(reach, edges[:-1]).tolist()
    chunks = []
    start = width = 0
    slots: set[int] = set()
    for first, last, own_width in zip(edges, edges[1:], widths):
        own = set(meets.indices[meets.indptr[first] : meets.indptr[last]].tolist())
        widened = len(slots) + len(own - slots) > min(len(slots), len(own)) + 24
        if first > start and (last - start > 4000 or widened):
            chunks.append(Chunk(start, first, width, np.array(sorted(slots), dtype=int)))
            start = first
            width = 0
            slots = set()
        width = max(width, own_width)
        slots |= own
    return [*chunks, Chunk(start, len(parts), width, np.array(sorted(slots), dtype=int))]
