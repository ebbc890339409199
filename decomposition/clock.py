"""Deadlines, and Ctrl-C or SIGTERM as a request to stop with the best plan."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Seconds by which a limit may be overrun rather than lose a nearly finished plan.
GRACE_SECONDS = 5
_excused = 0.0  # The seconds that no limit counts.


class Clock:
    """A wall-clock time limit, with a flag that ends the work early.

    Pass one clock as the `time_limit` of several solves to give them a common deadline.

    Args:
        seconds: The time from now until the deadline. By default there is none.
        stop: An event that ends the work once it is set, as from another thread. Clocks may share one. By default the
            clock makes its own.

    Attributes:
        started: When the clock was made, in seconds of `time.monotonic`.
        deadline: When it expires, on the same scale.
        stop: The event that ends the work.
    """

    def __init__(self, seconds: float = math.inf, stop: threading.Event | None = None) -> None:
        self.started = time.monotonic()
        self.deadline = self.started + seconds
        self.stop = stop or threading.Event()
        self._excused_before = _excused

    @classmethod
    def of(cls, limit: float | Clock) -> Clock:
        """A clock that starts now, from a duration in seconds or with another clock's deadline and stop flag."""
        return limit.part(1) if isinstance(limit, Clock) else cls(limit)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another machine's clock has another origin, so only the time left travels.
        return Clock, (self.remaining,)

    @property
    def elapsed(self) -> float:
        """The seconds since the start."""
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        """The seconds until the deadline, or zero once the stop flag is set."""
        if self.stop.is_set():
            return 0.0
        return max(self.deadline + _excused - self._excused_before - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        """Whether the deadline has passed or the stop flag is set."""
        return self.remaining <= 0

    @property
    def reason(self) -> str:
        """The status of work that this clock has ended: `interrupted` or `time_limit`."""
        return "interrupted" if self.stop.is_set() else "time_limit"

    def part(self, share: float) -> Clock:
        """A clock that starts now and has this share of the remaining time, with the same stop flag."""
        return Clock(self.remaining * share, self.stop)

    def with_grace(self) -> Clock:
        """A clock for finishing a nearly complete solution after the deadline or Ctrl-C, with its own stop flag."""
        return Clock(max(self.remaining, GRACE_SECONDS + self.elapsed / 10))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Move the deadline by the time that a `with` block takes."""
        started = time.monotonic() - _excused
        try:
            yield
        finally:
            self.deadline += time.monotonic() - _excused - started

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Within a `with` block, let the first Ctrl-C or SIGTERM set the stop flag.

        A solve on this clock then returns its incumbent with the status `interrupted`. A second signal acts as usual.
        Outside the main thread, where Python delivers no signals, this does nothing.
        """
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def restore() -> None:
            for number, handler in previous.items():
                signal.signal(number, handler)

        def handle(*_: object) -> None:
            self.stop.set()
            restore()

        previous = {number: signal.getsignal(number) or signal.SIG_DFL for number in (signal.SIGINT, signal.SIGTERM)}
        for number in previous:
            signal.signal(number, handle)
        try:
            yield
        finally:
            restore()


def excuse(seconds: float) -> None:
    """Give every running clock back the time of a wait that is no part of its work, such as compiling."""
    global _excused
    _excused += seconds


class OutOfTime(Exception):
    """The clock ran out inside a step that has no partial answer."""
