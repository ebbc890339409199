"""The trust region of successive linear programming: how far each steered column may move in one step."""

from __future__ import annotations

import numpy as np

from decomposition.problem.arrays import Array

# They widen so much without a solution and narrow so much to finish, but keep this multiple of the misses.
MOVE_WIDENING = 8.0
MOVE_NARROWING = 30.0
# So many steps in a row without a solution widen only the limits of the curves that were missed.
OWN_WIDENINGS = 2


class MoveLimits:
    """Each limit halves when its column turns back, and doubles while it keeps going (Baker and Lasdon, 1985).

    Args:
        sizes: For each column, a long move.
        widest: The longest move that may be needed.
        share: The first limits, as a share of the sizes.
    """

    def __init__(self, sizes: Array, widest: Array, share: float) -> None:
        self.widest, self.reach = widest, np.minimum(share * sizes, widest)
        self._direction, self._streak = np.zeros(len(sizes)), np.zeros(len(sizes))
        self._failures = 0

    def allow(self, moves: Array) -> None:
        self.reach = np.minimum(np.maximum(self.reach, moves), self.widest)

    def widen(self, strained: Array) -> bool:
        """After a step without a solution. Says whether there was any room left.

        At first only the `strained` columns gain room, so that one network does not keep another from settling.
        """
        self._failures += 1
        has_room = self.reach < self.widest
        among = strained if self._failures <= OWN_WIDENINGS and (strained & has_room).any() else has_room
        least = self.widest * MOVE_WIDENING * np.min(self.reach / self.widest, initial=1, where=among)
        wider = np.minimum(np.maximum(self.reach * MOVE_WIDENING, least), self.widest)
        self.reach = np.where(among, wider, self.reach)
        return bool(has_room.any())

    def way_to_go(self, moves: Array, sizes: Array) -> Array:
        """How much further each column might have moved without its limit."""
        held = np.abs(moves) >= 0.999 * self.reach
        return held * np.where(moves * self._direction < 0, self.reach, np.maximum(self.reach, sizes / 3))

    def follow(self, moves: Array, least: Array, finishing: bool) -> None:
        """Adapt to a step's moves. `least` is the room that the next needs to make up for the errors of this one."""
        self._failures = 0
        direction = np.sign(moves) * (np.abs(moves) > 1e-3 * np.minimum(self.reach, least))
        turned, held = direction * self._direction < 0, np.abs(moves) >= 0.999 * self.reach
        self._streak = np.where(held & ~turned, self._streak + 1, 0)
        self._direction = np.where(direction == 0, self._direction, direction)
        if finishing:
            self.reach = self.reach / MOVE_NARROWING
        else:
            self.reach = np.where(turned, np.maximum(np.abs(moves), self.reach / 8) / 2, self.reach)
            self.reach = np.where(self._streak >= 2, 2 * self.reach, self.reach)
        self.reach = np.minimum(np.maximum(self.reach, least), self.widest)
