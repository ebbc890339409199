"""Each scenario's own optimality cuts, aggregated afresh at whatever point the master proposes.

A group's cut is tight only near the first stage and the weights of its pass. Taking for each scenario its best cut
from any pass gives the strength of the multi-cut L-shaped method with a master of a few groups. A scenario's value is
concave in the weights, so a mix of its cuts at several prices is a cut at any price between those.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Pass

# The level of a cut that a pass has not made. It is finite, so that a share of zero cancels it.
_MISSING = -1e200


class ScenarioCuts:
    """Holds the passes that were of use most lately, as a table with a row for each scenario."""

    def __init__(self, problem: TwoStageProblem, counts: list[int]) -> None:
        self._linking, self._counts = problem.linking, counts
        self._groups, shape = np.repeat(np.arange(len(counts)), counts), (sum(counts), 1 + len(problem.linking))
        room = np.clip(tuning.SCENARIO_CUT_NUMBERS // math.prod(shape), *tuning.SCENARIO_CUT_PASSES)
        self._tables = np.empty((room, *shape))
        self._weights = np.empty((0, len(problem.objectives)))
        self._last_used, self._uses = np.empty(0), 0
        self._latest: tuple[bytes, int] = b"", 0

    def add(self, done: Pass) -> None:
        """Take the cuts of a pass, or of a further batch of the latest one."""
        if all(reply.cuts is None for reply in done.replies):
            return
        if (key := done.first.tobytes() + done.weights.tobytes()) != self._latest[0]:
            if len(self._weights) < len(self._tables):
                self._weights, self._last_used = (
                    np.vstack([self._weights, done.weights]),
                    np.append(self._last_used, -1),
                )
            self._latest = key, int(self._last_used.argmin())
            self._tables[self._latest[1]] = np.append(_MISSING, np.zeros(len(self._linking)))
        slot, self._uses = self._latest[1], self._uses + 1
        self._weights[slot], self._last_used[slot] = done.weights, self._uses
        for rows, reply in zip(np.split(self._tables[slot], np.cumsum(self._counts)[:-1]), done.replies):
            if reply.cuts is not None:
                rows[:] = reply.cuts
                rows[:, 0] -= rows[:, 1:] @ done.first[self._linking]

    def best_at(self, first: Array, weights: Array) -> tuple[Array, Array] | None:
        """The groups that have a cut for these weights, and for each its level at `first` and its gradient."""
        count, scenarios = len(self._weights), len(self._groups)
        numbers: dict[bytes, int] = {}
        kinds = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in self._weights])
        if not count or not len(mixes := _mixes(self._weights[np.unique(kinds, return_index=True)[1]], weights)):
            return None
        at, involved = np.append(1, first[self._linking]), np.flatnonzero(mixes.any(axis=0))
        mixes, slots, levels = mixes[:, involved], np.zeros((len(involved), scenarios), int), []
        for position, kind in enumerate(involved):
            own = np.flatnonzero(kinds == kind)
            reached = np.array([self._tables[slot] @ at for slot in own])
            slots[position] = own[reached.argmax(axis=0)] if len(own) > 1 else own[0]
            levels.append(reached.max(axis=0))
        step = -(-scenarios // tuning.SCENARIO_CUT_VOTERS)
        if len(mixes) > tuning.SCENARIO_CUT_MIXES and step > 1:
            votes = np.bincount((mixes @ np.array(levels)[:, ::step]).argmax(axis=0), minlength=len(mixes))
            mixes = mixes[np.argsort(-votes, kind="stable")[: tuning.SCENARIO_CUT_MIXES]]
        shares = mixes[(np.transpose(levels) @ mixes.T).argmax(axis=1)]
        scenario, column = np.nonzero(shares)
        chosen, self._uses = slots[column, scenario], self._uses + 1
        self._last_used[chosen] = self._uses
        starts = np.searchsorted(self._groups[scenario], np.arange(len(self._counts) + 1))
        adding = sparse.csr_array(
            (shares[scenario, column], chosen * scenarios + scenario, starts), (len(self._counts), count * scenarios)
        )
        cuts = adding @ self._tables[:count].reshape(-1, len(at))
        groups = np.flatnonzero(cuts[:, 0] > -1e100)
        cuts[:, 0] = cuts @ at
        return groups, cuts[groups]


@cache
def _subsets(count: int, size: int) -> Array:
    return np.array(list(combinations(range(count), size)))


def _mixes(prices: Array, weights: Array) -> Array:
    """Rows of non-negative shares, each of as few rows of `prices` as will do, that add up to `weights`."""
    usable = np.flatnonzero(~prices[:, weights == 0].any(axis=1))
    if not len(usable):
        return np.empty((0, len(prices)))
    _, sizes, axes = np.linalg.svd(prices[usable], full_matrices=False)
    axes = axes[sizes > 1e-12 * sizes[0]]
    rank, nearest = len(axes), usable[np.argsort(np.abs(prices[usable] - weights).sum(axis=1), kind="stable")]
    while math.comb(len(nearest), rank) > tuning.SCENARIO_CUT_COMBINATIONS:
        nearest = nearest[:-1]
    sets = nearest[_subsets(len(nearest), rank)]
    bases = (prices @ axes.T)[sets].transpose(0, 2, 1)
    regular = np.abs(np.linalg.det(bases)) > 1e-14
    shares = np.linalg.solve(bases[regular], (axes @ weights)[None, :, None])[..., 0]
    mixes = np.zeros((len(shares), len(prices)))
    np.put_along_axis(mixes, sets[regular], np.where(shares > 1e-13, shares, 0), axis=1)
    return np.asarray(mixes[(np.abs(mixes @ prices - weights) <= 1e-10 * weights).all(axis=1)])
