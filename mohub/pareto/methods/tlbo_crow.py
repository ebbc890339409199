"""Teaching-learning-based optimisation followed by crow search (Dini et al., 2022), as a pymoo algorithm."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.initialization import Initialization
from pymoo.core.population import Population
from pymoo.operators.sampling.rnd import FloatRandomSampling
from pymoo.util.optimum import filter_optimum

_FLIGHT_LENGTH = 2.0
_AWARENESS = 0.1


class TlboCrow(Algorithm):
    """Generations take the teacher phase, the learner phase and a crow flight in turn.

    A move is kept if it is better. With several objectives, the teacher is any non-dominated member, and a move that
    is neither better nor worse is kept half of the time.
    """

    def __init__(self, pop_size: int = 50, sampling: Any = None, **options: Any) -> None:
        super().__init__(**options)
        self.pop_size = pop_size
        self.initialization = Initialization(FloatRandomSampling() if sampling is None else sampling)
        self._phase = 0

    def _initialize_infill(self) -> Any:
        return self.initialization.do(self.problem, self.pop_size, algorithm=self, random_state=self.random_state)

    def _infill(self) -> Any:
        random = self.random_state
        positions = self.pop.get("X")
        count = len(positions)
        low, high = self.problem.bounds()
        others = (np.arange(count) + random.integers(1, count, count)) % count
        if self._phase == 0:
            leaders = filter_optimum(self.pop, least_infeasible=True).get("X")
            teachers = leaders[random.integers(len(leaders), size=count)]
            steps = random.random(positions.shape)
            moved = positions + steps * (teachers - random.integers(1, 3, (count, 1)) * positions.mean(axis=0))
        elif self._phase == 1:
            towards = np.where([_compare(self.pop[other], own) > 0 for own, other in zip(self.pop, others)], 1, -1)
            moved = positions + random.random(positions.shape) * towards[:, None] * (positions[others] - positions)
        else:
            moved = positions + random.random((count, 1)) * _FLIGHT_LENGTH * (positions[others] - positions)
            noticed = random.random(count) < _AWARENESS
            moved[noticed] = random.uniform(low, high, (noticed.sum(), len(low)))
        self._phase = (self._phase + 1) % 3
        return Population.new(X=moved.clip(low, high))

    def _advance(self, infills: Any = None, **_: Any) -> None:
        for position, moved in enumerate(infills):
            verdict = _compare(moved, self.pop[position])
            if verdict > 0 or (verdict == 0 and self.random_state.random() < 0.5):
                self.pop[position] = moved


def _compare(one: Any, other: Any) -> int:
    """1 if the first is better, -1 if it is worse, and 0 if neither dominates."""
    if one.CV[0] > 0 or other.CV[0] > 0:
        return int(np.sign(other.CV[0] - one.CV[0]))
    return int((one.F < other.F).any()) - int((one.F > other.F).any())
