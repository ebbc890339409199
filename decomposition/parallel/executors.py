"""Where groups of scenarios are solved: here, in threads, in local processes or on a Dask cluster.

A group is sent to its worker once and stays there with its bases. Each group has a solver of its own, so the
answers do not depend on the number of workers.
"""

from __future__ import annotations

import os
import signal
import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

from decomposition import tuning
from decomposition.problem.two_stage import ProblemError, TwoStageProblem, entry_count

Calls = list[tuple[int, tuple[Any, ...]]]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_held: dict[tuple[str, int], Any] = {}


def available_cores() -> int:
    import loky

    return int(loky.cpu_count())


class WorkerLost(Exception):
    """A worker died, or came back without its groups."""


def serve(
    token: str, kind: type, shipped: dict[int, TwoStageProblem], function: Callable[..., Any], calls: Calls
) -> list[Any] | None:
    """On the worker: store the groups that were shipped, and make the calls. None means that a group is missing."""
    _held.update({(token, number): kind(problem) for number, problem in shipped.items()})
    if any((token, number) not in _held for number, _ in calls):
        return None
    return [function(_held[token, number], *arguments) for number, arguments in calls]


def release(token: str) -> None:
    for key in [key for key in list(_held) if key[0] == token]:
        _held.pop(key, None)


def _prepare_worker() -> None:
    from loky import process_executor

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # loky would take the growing store of bases for a leak, and restart the worker without it.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize


class Local:
    """Threads, which HiGHS lets run side by side, or for large problems one thread here and processes beside it."""

    def __init__(self, count: int, processes: bool) -> None:
        self._pools: dict[Any, Any] = {0: None}
        for worker in range(1, count):
            if processes:
                import loky

                self._pools[worker] = loky.ProcessPoolExecutor(1, initializer=_prepare_worker, env=_ONE_THREAD)
                self._pools[worker].submit(release, "")
            else:
                self._pools[worker] = ThreadPoolExecutor(1)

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

    def result(self, worker: Any, future: Any) -> Any:
        try:
            return future.result()
        except BrokenExecutor:
            self._pools.pop(worker).shutdown(wait=False)
            raise WorkerLost from None

    def close(self, token: str) -> None:
        release(token)
        for pool in filter(None, self._pools.values()):
            pool.shutdown(wait=True)


class Cluster:
    """Dask workers, through a client or the address of a scheduler."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise ProblemError("A scheduler needs Dask. Install mohub with its extra 'dask'.") from None
        self._distributed, self._owned = distributed, isinstance(scheduler, str)
        try:
            self.client = (
                distributed.Client(scheduler, timeout=tuning.SCHEDULER_SECONDS, set_as_default=False)
                if self._owned
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise ProblemError(f"The Dask scheduler at {scheduler} cannot be reached: {error}") from None

    def workers(self) -> list[Any]:
        try:
            self.client.wait_for_workers(1, timeout=tuning.FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise ProblemError(
                f"The Dask cluster has had no worker for {tuning.FIRST_WORKER_SECONDS} seconds."
            ) from None
        return sorted(self.client.nthreads())

    def submit(self, worker: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        task = _Task(function, arguments)
        return self.client.submit(_run, task, workers=[worker], allow_other_workers=False, pure=False)

    def result(self, worker: Any, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if worker in self.client.nthreads():
                    continue
            except (self._distributed.KilledWorker, self._distributed.CancelledError):
                pass
            future.cancel()
            raise WorkerLost

    def close(self, token: str) -> None:
        if self.client.status == "running":
            self.client.run(release, token, on_error="ignore")
            if self._owned:
                self.client.close()


def worker_count(workers: int | None, scheduler: Any) -> int:
    """How many workers were asked for, or are in the cluster now."""
    if scheduler is None:
        return workers or 1
    cluster = Cluster(scheduler)
    try:
        return len(cluster.workers())
    finally:
        cluster.close("")


class _Task:
    """Keeps Dask from searching the arguments for tasks of its own."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def _run(task: _Task) -> Any:
    return task.function(*task.arguments)


class Executor:
    """Calls `function(group, *arguments)` for every group, on the worker that holds it.

    Each group is made there as `kind(part)`. The groups of a lost worker move to the others.
    """

    def __init__(
        self, kind: type, parts: Sequence[TwoStageProblem], workers: int | None, scheduler: Any = None
    ) -> None:
        self._kind, self._parts, self._token = kind, parts, f"{os.getpid()}-{uuid.uuid4().hex}"
        entries = sum(entry_count(part) for part in parts)
        count = min(workers or available_cores(), len(parts))
        self._backend = Local(count, entries >= tuning.PROCESS_ENTRIES) if scheduler is None else Cluster(scheduler)
        self._home: dict[int, Any] = {}
        self._order: list[Any] = []

    def call(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.call_each(function, [arguments] * len(self._parts))

    def call_each(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        results: dict[int, Any] = {}
        for _ in range(tuning.WORKER_ATTEMPTS):
            new = self._settle()
            futures = []
            for worker in self._order:
                calls = [(n, arguments[n]) for n, home in self._home.items() if home == worker and n not in results]
                shipped = {number: self._parts[number] for number in new if self._home[number] == worker}
                if calls or shipped:
                    future = self._backend.submit(worker, serve, self._token, self._kind, shipped, function, calls)
                    futures.append((worker, calls, future))
            for worker, calls, future in futures:
                try:
                    if (answers := self._backend.result(worker, future)) is None:
                        raise WorkerLost
                    results.update(zip((number for number, _ in calls), answers))
                except WorkerLost:
                    self._home = {number: home for number, home in self._home.items() if home != worker}
            if len(results) == len(self._parts):
                return [results[number] for number in range(len(self._parts))]
        raise RuntimeError("Workers keep dying on these scenarios. They may lack memory.")

    def _settle(self) -> list[int]:
        """Give each group that has no worker to the one with the fewest scenarios, largest group first."""
        homeless = [number for number in range(len(self._parts)) if number not in self._home]
        if homeless:
            workers = self._backend.workers()
            self._order = list(dict.fromkeys([*workers, *self._home.values()]))
            load = {
                w: sum(self._parts[n].scenario_count for n, home in self._home.items() if home == w) for w in workers
            }
            for number in sorted(homeless, key=lambda number: -self._parts[number].scenario_count):
                self._home[number] = min(workers, key=lambda worker: load[worker])
                load[self._home[number]] += self._parts[number].scenario_count
        return homeless

    def close(self) -> None:
        self._backend.close(self._token)
        self._home.clear()
