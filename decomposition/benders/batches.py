"""Benders by batch (Blanchot et al., 2023): a pass that may prune a node ends as soon as it has."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from decomposition.benders.scenario_cuts import ScenarioCuts
from decomposition.recourse.evaluation import Pass, Recourse
from decomposition.recourse.group import ScenarioGroup
from decomposition.recourse.simplex import Reply

# From this effort on, asking the master after each batch costs less than the batches that it saves.
BATCH_ENTRIES = 1_000_000


class Batches:
    """Solves first the blocks of groups whose cuts underestimated their cost most, times the passes since."""

    def __init__(self, recourse: Recourse, cuts: ScenarioCuts) -> None:
        self._recourse = recourse
        self._cuts = cuts
        self._underestimates = np.full(len(cuts.blocks), np.inf)
        self._skipped = np.zeros(len(cuts.blocks))

    def visit(self, arguments: tuple[Any, ...], learn: Callable[[Pass], None], is_enough: Callable[[], bool]) -> Pass:
        """Call `ScenarioGroup.relaxed` batch by batch, until that `is_enough` or some scenario is infeasible."""
        recourse = self._recourse
        first, weights, *_ = arguments
        expected = np.full(len(recourse.groups), -np.inf)
        if best := self._cuts.best_at(first, weights):
            expected[best[0]] = best[1][:, 0]
        replies = [Reply("skipped")] * len(recourse.groups)
        self._skipped += 1
        order = np.lexsort((-self._skipped, -self._underestimates * self._skipped))
        for number in order:
            block = self._cuts.blocks[number]
            done = recourse.ask_some(block, number == order[0], ScenarioGroup.relaxed, *arguments)
            learn(done)
            for group in block:
                replies[group] = done.replies[group]
            if any(reply.status == "infeasible" for reply in replies):
                break
            below = [replies[group].bound for group in block] - expected[block]
            self._underestimates[number] = np.average(below, weights=recourse.masses[block] + 1e-300)
            self._skipped[number] = 0
            if number != order[-1] and is_enough():
                break
        return recourse.gathered(first, weights, replies)
