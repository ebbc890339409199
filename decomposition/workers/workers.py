"""The cores, or the Dask cluster, that all parallel work of a run shares."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import partial
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from decomposition.clock import Clock
from decomposition.workers.cluster import Cluster
from decomposition.workers.local import Local, available_cores, process_pool, serial_libraries
from decomposition.workers.worker import Overdue, Worker, WorkerLost, release

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_active: ContextVar[Workers | None] = ContextVar("workers", default=None)
# Beyond two, tasks on threads take at most this much memory together, however many cores there are.
_BYTES_AT_ONCE = 2_000_000_000


class Workers:
    """The local cores, or a Dask cluster, for everything that is solved within a `with` block.

    A solver or function that is given no `workers` and no `scheduler` of its own uses those of the enclosing block, so
    processes start once and a cluster is connected once. Work that is given to them runs on one core for each task.

    Args:
        cores: How many local cores to use; by default all.
        scheduler: A Dask client, or the address of a Dask scheduler. The local cores then do only what the cluster
            cannot.
        optional: Whether a cluster that does not answer is left out with a warning. By default that is an error.

    Attributes:
        cores: How many local cores may be used.

    Raises:
        ProblemError: If the scheduler does not answer, or has had no worker for a minute.
    """

    def __init__(self, cores: int | None = None, scheduler: Any = None, *, optional: bool = False) -> None:
        self.cores = cores or available_cores()
        self._is_limited = cores is not None
        self._cluster = None if scheduler is None else Cluster.connect(scheduler, optional)
        self._threads = Local(self.cores, in_processes=False)
        self._processes = Local(self.cores, in_processes=True)
        self._block = ExitStack()

    @staticmethod
    @contextmanager
    def of(cores: int | None = None, scheduler: Any = None) -> Iterator[Workers]:
        """The enclosing block's workers, unless others are asked for or there are none. New ones end on leaving."""
        active = _active.get()
        if active is not None and cores is None and scheduler is None:
            yield active
            return
        with closing(Workers(cores, scheduler)) as workers:
            yield workers

    @staticmethod
    @contextmanager
    def using(cores: int | None = None, scheduler: Any = None) -> Iterator[Workers]:
        """As `of`, and within the block they are the default workers."""
        with Workers.of(cores, scheduler) as workers, workers.active():
            yield workers

    @property
    def is_remote(self) -> bool:
        """Whether there is a cluster."""
        return self._cluster is not None

    @property
    def count(self) -> int:
        """How many tasks can run at once."""
        return len(self._remote()) or self.cores

    @contextmanager
    def active(self) -> Iterator[None]:
        """Within the block these are the default workers. If cores are limited, BLAS and OpenMP take no more."""
        with ExitStack() as stack:
            if self._is_limited and _active.get() is not self:
                stack.enter_context(serial_libraries)
            stack.callback(_active.reset, _active.set(self))
            yield

    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], clock: Clock, bytes_each: int = 1
    ) -> list[_Result]:
        """Call a function that spends its time in a solver for each item: on the cluster, or else on threads.

        The function must not change what it refers to, as the cluster has only a copy. A worker that has not answered
        shortly after `clock` ends is left behind. If each call takes about `bytes_each` of memory, and that is much,
        fewer threads are used.
        """
        items = list(items)
        count = min(len(self._remote()), len(items))
        if not count:
            return self.map_here(function, items, bytes_each)
        results: list[Any] = [None] * len(items)
        with self.jobs(clock) as submit:
            futures = [submit(_call_each, function, items[start::count]) for start in range(count)]
            for start, future in enumerate(futures):
                results[start::count] = future.result()
        return results

    def map_here(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], bytes_each: int = 1
    ) -> list[_Result]:
        """As `map`, but always on this process's threads, for work on shared memory."""
        if self.cores == 1:
            return _call_each(partial(_on_one_core, function), list(items))
        threads = min(self.cores, max(_BYTES_AT_ONCE // max(bytes_each, 1), 2))
        with serial_libraries, ThreadPoolExecutor(threads) as pool:
            try:
                return list(pool.map(partial(_on_one_core, function), items))
            finally:
                pool.shutdown(cancel_futures=True)

    @contextmanager
    def jobs(self, clock: Clock | None = None, most: int | None = None) -> Iterator[Callable[..., Future[Any]]]:
        """Gives `submit(function, *arguments)` for work that keeps Python busy, such as whole studies.

        The jobs run on the cluster, or else in local processes, of which there are at `most` so many. Those that are
        unfinished on leaving are dropped.
        """
        remote = self._remote()
        if not remote:
            processes = process_pool(min(self.cores, most or self.cores))
            try:
                yield partial(processes.submit, _on_one_core)
            finally:
                processes.shutdown(kill_workers=True)
            return
        idle: SimpleQueue[Worker] = SimpleQueue()
        for worker in remote:
            idle.put(worker)
        dropped = threading.Event()
        overdue = Overdue(clock or Clock())

        def run(*job: Any) -> Any:
            worker = idle.get()
            try:
                return _run_job(worker, job, dropped, overdue)
            finally:
                idle.put(worker)

        with ThreadPoolExecutor(len(remote)) as waiting:
            try:
                yield partial(waiting.submit, run)
            finally:
                dropped.set()
                waiting.shutdown(cancel_futures=True)

    def members(self, most: int, in_processes: bool) -> list[Worker]:
        """The workers that can hold subproblems now: the cluster's, or else at most so many local ones."""
        return self._remote() or self._local(in_processes).workers(most)

    def start(self, most: int, in_processes: bool) -> None:
        """Start so many local workers ahead of their first task, unless there is a cluster. Lost ones are replaced."""
        if self._cluster is None:
            self._local(in_processes).start(most)

    def release(self, token: str) -> None:
        """Drop the subproblems that the workers hold under a token."""
        for worker in (*self._threads.started, *self._processes.started):
            worker.submit(release, token)
        release(token)
        if self._cluster is not None:
            self._cluster.release(token)

    def close(self) -> None:
        """End the threads and processes, and disconnect from a scheduler that was named by its address."""
        self._threads.close()
        self._processes.close()
        if self._cluster is not None:
            self._cluster.close()

    def __enter__(self) -> Self:
        self._block.callback(self.close)
        self._block.enter_context(self.active())
        return self

    def __exit__(self, *_: Any) -> None:
        self._block.close()

    def _remote(self) -> list[Worker]:
        return [] if self._cluster is None else self._cluster.workers()

    def _local(self, in_processes: bool) -> Local:
        return self._processes if in_processes else self._threads


def _run_job(worker: Worker, job: tuple[Any, ...], dropped: threading.Event, overdue: Overdue) -> Any:
    """Run a job on a cluster's worker, or here if that is lost."""
    try:
        future = worker.submit(_result_or_error, *job)
        result, error = worker.result(future, lambda: dropped.is_set() or overdue())
    except WorkerLost:
        return None if dropped.is_set() else _on_one_core(*job)
    if error is not None:
        raise error
    return result


def _on_one_core(function: Callable[..., _Result], *arguments: Any) -> _Result:
    with Workers(1):
        return function(*arguments)


def _result_or_error(*job: Any) -> tuple[Any, Exception | None]:
    """A job's own error is returned, since a task that raises on a cluster counts as a lost worker."""
    try:
        return _on_one_core(*job), None
    except Exception as error:
        return None, error


def _call_each(function: Callable[[_Item], _Result], items: list[_Item]) -> list[_Result]:
    return [function(item) for item in items]
