"""What every kind of worker offers, and the subproblems that stay on one between calls."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

from decomposition.clock import GRACE_SECONDS, Clock
from decomposition.problem.two_stage import TwoStageProblem

_held: dict[tuple[str, int], Any] = {}


class WorkerLost(Exception):
    """A worker died, stopped answering, or came back without its subproblems."""


class Worker(Protocol):
    """A thread, a process or a Dask worker, which runs one task at a time."""

    @property
    def name(self) -> str:
        """What tells it from the other workers of a run."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task, and return a handle for `result`."""

    def result(self, future: Any, overdue: Callable[[], bool]) -> Any:
        """Wait for a task. Raises `WorkerLost` if the worker is gone, or is given up because it is `overdue`."""


class Overdue:
    """Says whether a clock ended so long ago that a worker which has not answered should be left behind."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._noticed = math.inf

    def __call__(self) -> bool:
        if self._clock.expired:
            self._noticed = min(self._noticed, time.monotonic())
        return time.monotonic() - self._noticed > GRACE_SECONDS


def serve(
    token: str,
    make: Callable[[TwoStageProblem], Any],
    shipped: dict[int, TwoStageProblem],
    own: list[int],
    function: Callable[..., Any],
    calls: dict[int, tuple[Any, ...]],
) -> dict[int, Any] | None:
    """On a worker: store the subproblems that were shipped, and make the calls. None means that one is missing.

    `own` are the numbers of all that it should hold under this token, and it drops any others.
    """
    for key in list(_held):
        if key[0] == token and key[1] not in own:
            del _held[key]
    for number, problem in shipped.items():
        _held[token, number] = make(problem)
    if any((token, number) not in _held for number in calls):
        return None
    return {number: function(_held[token, number], *arguments) for number, arguments in calls.items()}


def release(prefix: str) -> None:
    """On a worker: drop the subproblems whose token begins with a prefix."""
    for key in list(_held):
        if key[0].startswith(prefix):
            _held.pop(key, None)
