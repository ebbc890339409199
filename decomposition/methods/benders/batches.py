"""Benders by batch (Blanchot et al., 2023): the groups with the loosest cuts go first, and the rest only if need be."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from decomposition.methods.benders.master import Master
from decomposition.recourse.evaluation import Pass, Recourse
from decomposition.recourse.group import Reply, ScenarioGroup


class Batches:
    """A batch is one of the master's blocks. Its looseness is how far its cuts lay below it when it was last solved."""

    def __init__(self, recourse: Recourse, master: Master) -> None:
        self._recourse, self._master = recourse, master
        self._looseness, self._skipped = np.full(len(master.blocks), np.inf), np.zeros(len(master.blocks))

    def visit(self, arguments: tuple[Any, ...], learn: Callable[[Pass], None], is_enough: Callable[[], bool]) -> Pass:
        """Call `ScenarioGroup.relaxed` batch by batch, until that `is_enough` or some scenario is infeasible."""
        recourse, (first, weights, *_) = self._recourse, arguments
        replies, expected = [Reply("skipped")] * len(recourse.groups), np.full(len(recourse.groups), -np.inf)
        if self._master.scenario_cuts and (best := self._master.scenario_cuts.best_at(first, weights)):
            expected[best[0]] = best[1][:, 0]
        recourse.passes += 1
        self._skipped += 1
        order = np.lexsort((-self._skipped, -self._looseness * self._skipped))
        for number in order:
            block = self._master.blocks[number]
            learn(done := recourse.ask_some(block, ScenarioGroup.relaxed, *arguments))
            for group in block:
                replies[group] = done.replies[group]
            if any(reply.status == "infeasible" for reply in replies):
                break
            below = [replies[group].bound for group in block] - expected[block]
            self._looseness[number], self._skipped[number] = (
                np.average(below, weights=recourse.masses[block] + 1e-300),
                0,
            )
            if number != order[-1] and is_enough():
                break
        return recourse.gathered(first, weights, replies)
