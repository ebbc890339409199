"""Workers on this machine."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any

from decomposition.workers.worker import Worker, WorkerLost


@cache
def available_cores() -> int:
    """The cores that this process may use, within any limit of its container."""
    import loky

    return int(loky.cpu_count())


def process_pool(count: int) -> Any:
    """Processes that use one core each, and end with this one."""
    import loky

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return loky.ProcessPoolExecutor(count, initializer=_prepare_process, initargs=(os.getpid(),), env=one_thread)


def _prepare_process(parent: int) -> None:
    """Leave Ctrl-C and SIGTERM to the parent, and end when it does, even if it is killed."""
    from loky import process_executor

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # loky would take the growing store of bases for a leak, and restart the worker without it. It has no public
    # switch for that, so pyproject.toml pins its version and a test lets a worker grow.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


class _SerialLibraries:
    """Holds BLAS and OpenMP to one thread, from when the first of our threads enters until the last one leaves."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._inside:
                self._limits = threadpool_limits(1)
            self._inside += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


serial_libraries = _SerialLibraries()


class _Here:
    """The calling thread as a worker. It has finished a task when `submit` returns."""

    name = "here"

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def result(self, future: Any, overdue: Callable[[], bool]) -> Any:
        return future


class _Beside:
    """One more thread or process."""

    def __init__(self, name: str, is_process: bool) -> None:
        self.name = name
        self.is_lost = False
        self._is_process = is_process
        self._pool = process_pool(1) if is_process else ThreadPoolExecutor(1)
        self._pool.submit(int)  # A process then starts while the problem is still being prepared.

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._pool.submit(function, *arguments)
        except BrokenExecutor as error:
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def result(self, future: Future[Any], overdue: Callable[[], bool]) -> Any:
        """A process does not see the stop flag, so it is ended once it is `overdue`."""
        with suppress(BrokenExecutor):
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=0.2)
                if self._is_process and overdue():
                    break
        self.close()
        raise WorkerLost

    def close(self) -> None:
        self.is_lost = True
        options = {"kill_workers": True} if self._is_process else {}
        self._pool.shutdown(**options)


class Local:
    """The calling thread, and beside it either threads, which HiGHS lets run at once, or processes."""

    def __init__(self, cores: int, in_processes: bool) -> None:
        self._cores = cores
        self._in_processes = in_processes
        self._here = _Here()
        self._beside: list[_Beside] = []

    @property
    def started(self) -> list[_Beside]:
        """The threads or processes that are running."""
        return [worker for worker in self._beside if not worker.is_lost]

    def start(self, most: int) -> None:
        """Have up to so many workers in all, with new ones in the place of any that were lost."""
        for _ in range(len(self.started) + 1, min(most, self._cores)):
            self._beside.append(_Beside(str(len(self._beside)), self._in_processes))

    def workers(self, most: int) -> list[Worker]:
        """At most so many workers. The calling thread comes last, since it works before the next gets its task."""
        if not self._beside:
            self.start(most)
        return [*self.started[: most - 1], self._here]

    def close(self) -> None:
        for worker in self.started:
            worker.close()
