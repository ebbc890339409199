"""Which basis a scenario's LP starts from."""

from __future__ import annotations

# So many solves from a neighbour's basis are remembered from earlier passes. More judge more steadily, but lag.
START_MEMORY = 4


class Starts:
    """Chooses by the pivots counted whether a scenario starts from its own last basis or from the scenario before it.

    Its own is nearer after a short move of the first stage and the weights, and its neighbour's after a long one.
    """

    def __init__(self) -> None:
        self._pivots, self._solves = [0.0, 0.0], [0.0, 0.0]  # From the neighbour's basis, and from its own.

    def begin_pass(self) -> None:
        self._pivots[True] = self._solves[True] = 0
        if self._solves[False] > START_MEMORY:
            self._pivots[False] *= START_MEMORY / self._solves[False]
            self._solves[False] = START_MEMORY

    def record(self, own: bool, pivots: int) -> None:
        self._pivots[own] += pivots
        self._solves[own] += 1

    @property
    def prefers_own(self) -> bool:
        return self._pivots[True] * self._solves[False] <= self._pivots[False] * (self._solves[True] + 0.3)
