"""Workers on this machine."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

from decomposition.parallel.worker import WorkerLost, prepare_process, release

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
HERE = 0


def available_cores() -> int:
    import loky

    return int(loky.cpu_count())


def process_pool(count: int) -> Any:
    """Processes that end with this one."""
    import loky

    return loky.ProcessPoolExecutor(count, initializer=prepare_process, initargs=(os.getpid(),), env=_ONE_THREAD)


class Local:
    """Threads, which HiGHS lets run side by side, or for large problems one thread here and processes beside it."""

    def __init__(self, count: int, processes: bool) -> None:
        self._pools: dict[Any, Any] = {HERE: None}
        self._processes = processes
        for worker in range(1, count):
            self._pools[worker] = process_pool(1) if processes else ThreadPoolExecutor(1)
            self._pools[worker].submit(int)  # A process then starts while the problem is still being prepared.

    def workers(self) -> list[Any]:
        return sorted(self._pools, reverse=True)

    def submit(self, worker: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        future: Future[Any] = Future()
        try:
            if self._pools[worker] is not None:
                return self._pools[worker].submit(function, *arguments)
            future.set_result(function(*arguments))
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def result(self, worker: Any, future: Any, overdue: Callable[[], bool]) -> Any:
        """A process does not see the stop flag, so it is ended once it is `overdue`."""
        while True:
            try:
                return future.result(timeout=0.2)
            except TimeoutError:
                if not (self._processes and overdue()):
                    continue
            except BrokenExecutor:
                pass
            self._pools.pop(worker).shutdown(wait=False, kill_workers=True)
            raise WorkerLost

    def close(self, token: str) -> None:
        for pool in filter(None, self._pools.values()):
            pool.shutdown(**{"kill_workers": True} if self._processes else {})
        release(token)
