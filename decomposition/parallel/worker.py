"""What runs on a worker: the groups that it holds, and the watch on the process that started it."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from decomposition.problem.two_stage import TwoStageProblem

Calls = list[tuple[int, tuple[Any, ...]]]
_held: dict[tuple[str, int], Any] = {}


class WorkerLost(Exception):
    """A worker died, stopped answering, or came back without its groups."""


def serve(
    token: str,
    kind: Callable[..., Any],
    shipped: dict[int, TwoStageProblem],
    function: Callable[..., Any],
    calls: Calls,
    own: list[int],
) -> list[Any] | None:
    """Store the groups that were shipped, and make the calls. None means that a group is missing.

    `own` are all groups that the worker should hold, and it drops any others. Its `token` tells it from other workers.
    """
    for key in [key for key in list(_held) if key[0] == token and key[1] not in own]:
        del _held[key]
    _held.update({(token, number): kind(problem) for number, problem in shipped.items()})
    if any((token, number) not in _held for number, _ in calls):
        return None
    return [function(_held[token, number], *arguments) for number, arguments in calls]


def release(prefix: str) -> None:
    for key in [key for key in list(_held) if key[0].startswith(prefix)]:
        _held.pop(key, None)


def prepare_process(parent: int) -> None:
    """Leave Ctrl-C and SIGTERM to the parent, and end when it does, even if it is killed."""
    from loky import process_executor

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # loky would take the growing store of bases for a leak, and restart the worker without it.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
