"""Each scenario's own optimality cuts, aggregated afresh at whatever point the master proposes.

A group's cut is tight only near the first stage and the weights of its pass. Taking for each scenario its best cut
from any pass gives the strength of the multi-cut L-shaped method with a master of a few groups. A scenario's value is
concave in the weights, so a mix of its cuts under several weights is a cut under any weights between those.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.recourse.evaluation import SCENARIO_CUT_NUMBERS, SCENARIO_CUT_PASSES, Pass, Recourse

# One solve of the master may aggregate afresh once for each so many entries, up to 40 times. That spares passes.
AGGREGATION_ENTRIES = 40_000
# The level of a cut that a pass has not made. It is finite, so that a share of zero cancels it.
_MISSING = -1e200


def aggregates(problem: TwoStageProblem, on_lanes: bool) -> bool:
    """Whether to keep single scenarios' cuts. A small problem has small groups instead, unless it must fill lanes."""
    return on_lanes or entry_count(problem) >= AGGREGATION_ENTRIES


class ScenarioCuts:
    """Holds the passes that were of use most lately, each as a table with a row for each scenario.

    Args:
        problem: The scenarios.
        counts: How many cuts each group returns in a pass.
        effort: What a pass takes, as in `Recourse`.

    Attributes:
        rounds: How often one solve of the master may aggregate them.
        blocks: Four sets of groups, each of which enters the master as one. A set's groups are of similar size, and so
            are on different workers.
    """

    def __init__(self, problem: TwoStageProblem, counts: list[int], effort: int = 0) -> None:
        self.rounds = int(np.clip(effort // AGGREGATION_ENTRIES, 1, 40))
        self.blocks = np.array_split(np.argsort(-np.array(counts), kind="stable"), min(4, len(counts)))
        self._linking = problem.linking
        self._counts = counts
        self._groups = np.repeat(np.arange(len(counts)), counts)
        shape = sum(counts), 1 + len(problem.linking)
        slots = np.clip(SCENARIO_CUT_NUMBERS // math.prod(shape), *SCENARIO_CUT_PASSES)
        self._tables = np.empty((slots, *shape))
        self._weights = np.empty((0, len(problem.objectives)))
        self._last_used = np.empty(0)
        self._uses = 0
        self._latest_pass = b""
        self._latest_slot = 0

    @classmethod
    def if_useful(cls, recourse: Recourse) -> ScenarioCuts | None:
        """None if passes are cheaper than aggregating, or if every group has one cut anyway."""
        counts = recourse.cut_counts
        is_useful = aggregates(recourse.problem, recourse.on_lanes) and sum(counts) > len(counts)
        return cls(recourse.problem, counts, recourse.effort) if is_useful else None

    def add(self, done: Pass) -> None:
        """Take the cuts of a pass, or of a further batch of the latest one."""
        if all(reply.cuts is None for reply in done.replies):
            return
        key = done.first.tobytes() + done.weights.tobytes()
        if key != self._latest_pass:
            self._latest_pass = key
            self._latest_slot = self._cleared_slot()
        slot = self._latest_slot
        self._uses += 1
        self._weights[slot] = done.weights
        self._last_used[slot] = self._uses
        for rows, reply in zip(np.split(self._tables[slot], np.cumsum(self._counts)[:-1]), done.replies):
            if reply.cuts is not None:
                rows[:] = reply.cuts
                rows[:, 0] -= rows[:, 1:] @ done.first[self._linking]

    def _cleared_slot(self) -> int:
        """A new table if there is room, or else the one that was used longest ago."""
        if len(self._weights) < len(self._tables):
            self._weights = np.pad(self._weights, ((0, 1), (0, 0)))
            self._last_used = np.append(self._last_used, -1)
        slot = int(self._last_used.argmin())
        self._tables[slot] = np.append(_MISSING, np.zeros(len(self._linking)))
        return slot

    def best_at(self, first: Array, weights: Array) -> tuple[Array, Array] | None:
        """The groups that have a cut for these weights, and for each its level at `first` and its gradient."""
        if not len(self._weights):
            return None
        # Passes under the same weights are of one kind.
        numbers: dict[bytes, int] = {}
        kinds = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in self._weights])
        mixes = _mixes(self._weights[np.unique(kinds, return_index=True)[1]], weights)
        if not len(mixes):
            return None
        at = np.append(1, first[self._linking])
        involved = np.flatnonzero(mixes.any(axis=0))
        slots, levels = map(np.array, zip(*(self._best_of(np.flatnonzero(kinds == kind), at) for kind in involved)))
        shares = _best_mixes(mixes[:, involved], levels)
        scenario, kind = np.nonzero(shares)
        chosen = slots[kind, scenario]
        self._uses += 1
        self._last_used[chosen] = self._uses
        rows = self._tables[: len(self._weights)].reshape(-1, len(at))
        starts = np.searchsorted(self._groups[scenario], np.arange(len(self._counts) + 1))
        entries = shares[scenario, kind], chosen * len(self._groups) + scenario, starts
        cuts = sparse.csr_array(entries, (len(self._counts), len(rows))) @ rows
        groups = np.flatnonzero(cuts[:, 0] > -1e100)
        cuts[:, 0] = cuts @ at
        return groups, cuts[groups]

    def _best_of(self, slots: Array, at: Array) -> tuple[Array, Array]:
        """For each scenario, which of some tables has the highest cut at a point, and its level there."""
        levels = np.array([self._tables[slot] @ at for slot in slots])
        best = slots[levels.argmax(axis=0)] if len(slots) > 1 else np.repeat(slots, levels.shape[1])
        return best, levels.max(axis=0)


def _best_mixes(mixes: Array, levels: Array) -> Array:
    """Each scenario's mix with the highest level. Among many scenarios, 200 first choose 40 mixes for all."""
    step = -(-levels.shape[1] // 200)
    if len(mixes) > 40 and step > 1:
        votes = np.bincount((mixes @ levels[:, ::step]).argmax(axis=0), minlength=len(mixes))
        mixes = mixes[np.argsort(-votes, kind="stable")[:40]]
    return np.asarray(mixes[(levels.T @ mixes.T).argmax(axis=1)])


@cache
def _subsets(count: int, size: int) -> Array:
    return np.array(list(combinations(range(count), size)))


def _mixes(known: Array, weights: Array) -> Array:
    """Rows of non-negative shares, each of as few rows of `known` as will do, that add up to `weights`.

    Only the nearest rows take part, so that at most 1,200 sets of them are tried.
    """
    usable = np.flatnonzero(~known[:, weights == 0].any(axis=1))
    if not len(usable):
        return np.empty((0, len(known)))
    _, sizes, axes = np.linalg.svd(known[usable], full_matrices=False)
    axes = axes[sizes > 1e-12 * sizes[0]]
    nearest = usable[np.argsort(np.abs(known[usable] - weights).sum(axis=1), kind="stable")]
    while math.comb(len(nearest), len(axes)) > 1200:
        nearest = nearest[:-1]
    sets = nearest[_subsets(len(nearest), len(axes))]
    bases = (known @ axes.T)[sets].transpose(0, 2, 1)
    regular = np.abs(np.linalg.det(bases)) > 1e-14
    shares = np.linalg.solve(bases[regular], (axes @ weights)[None, :, None])[..., 0]
    mixes = np.zeros((len(shares), len(known)))
    np.put_along_axis(mixes, sets[regular], np.where(shares > 1e-13, shares, 0), axis=1)
    return np.asarray(mixes[(np.abs(mixes @ known - weights) <= 1e-10 * weights).all(axis=1)])
