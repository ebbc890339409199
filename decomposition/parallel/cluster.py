"""Workers on a Dask cluster. Whatever the cluster cannot do is done on this machine, so that no run is lost to it."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from decomposition import tuning
from decomposition.parallel.local import Local
from decomposition.parallel.worker import WorkerLost, release
from decomposition.problem.two_stage import ProblemError

_log = logging.getLogger(__name__)
# The schedulers that have had a worker for this process. One that fails later is an accident, and no bad input.
_proven: set[Any] = set()


class Cluster:
    """Dask workers, through a client or the address of a scheduler.

    Args:
        scheduler: The client or the address.
        make_local: Makes the workers that stand in while the cluster has none.
        optional: Whether a cluster that never answers is no error.
    """

    def __init__(self, scheduler: Any, make_local: Callable[[], Local], optional: bool = False) -> None:
        self._owned, self._make_local = isinstance(scheduler, str), make_local
        self._key = scheduler if self._owned else scheduler.id
        self._optional = optional or self._key in _proven
        self._local: Local | None = None
        self._able: list[str] = []
        self._registered = False
        self._heard: dict[str, tuple[float, float]] = {}
        self._asked, self._losses, self._error = -float("inf"), 0, ""
        self.client = self._connect(scheduler) if self._owned else scheduler
        patience = time.monotonic() + tuning.FIRST_WORKER_SECONDS
        while not (self.remote_workers() or self._registered or self._optional):
            if time.monotonic() > patience:
                self.close("-")
                raise ProblemError(f"The Dask cluster has had no worker for {tuning.FIRST_WORKER_SECONDS} seconds.")
            time.sleep(0.2)
        self._first = self._able
        if self._registered:
            _proven.add(self._key)

    def _connect(self, address: str) -> Any:
        try:
            import distributed

            # It would print a traceback for a message that is on its way when the scheduler is lost.
            logging.getLogger("distributed.batched").setLevel(logging.WARNING)
            seconds = tuning.CLUSTER_REPLY_SECONDS if self._optional else tuning.SCHEDULER_SECONDS
            return distributed.Client(address, timeout=seconds, set_as_default=False)
        except (ImportError, OSError, ValueError) as error:
            if self._optional:
                return None
            if isinstance(error, ImportError):
                raise ProblemError("A scheduler needs Dask. Install mohub with its extra 'dask'.") from None
            raise ProblemError(f"The Dask scheduler at {address} cannot be reached: {error}") from None

    def remote_workers(self) -> list[str]:
        """Those that are running and have been heard from lately, as of the last few seconds."""
        if self.client is not None and time.monotonic() - self._asked > tuning.CLUSTER_POLL_SECONDS:
            state = _within(tuning.CLUSTER_REPLY_SECONDS, self._state)
            self._registered = bool(state and state["workers"])
            self._able = sorted(
                address
                for address, worker in (state or {}).get("workers", {}).items()
                if worker["status"] == "running" and self._is_heard(address, worker["last_seen"])
            )
            # A scheduler that does not answer is asked less often, as each question then takes its full time.
            self._asked = time.monotonic() + (0 if state else 10 * tuning.CLUSTER_REPLY_SECONDS)
        return self._able

    def _state(self) -> Any:
        return self.client.sync(self.client.scheduler.identity, n_workers=-1)

    def _is_heard(self, address: str, last_seen: float) -> bool:
        """By this machine's clock, since the scheduler's may differ."""
        if self._heard.get(address, (None,))[0] != last_seen:
            self._heard[address] = last_seen, time.monotonic()
        return time.monotonic() - self._heard[address][1] < tuning.SILENT_WORKER_SECONDS

    def workers(self) -> list[Any]:
        failing = self._losses >= tuning.WORKER_LOSSES + len(self._first)
        if not failing and (remote := self.remote_workers()):
            return remote
        if self._local is None:
            self._local = self._make_local()
            cause = f"lost workers {self._losses} times{self._error}" if failing else "had no worker that could be used"
            _log.warning("The Dask cluster %s, so work moved to this machine.", cause)
        return self._local.workers()

    def submit(self, worker: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._local and not isinstance(worker, str):
            return self._local.submit(worker, function, *arguments)
        with suppress(Exception):  # A closed client refuses in several ways, and `result` then reports the loss.
            task = _Task(function, arguments)
            return self.client.submit(_run, task, workers=[worker], allow_other_workers=False, pure=False)
        return None

    def result(self, worker: Any, future: Any, overdue: Callable[[], bool]) -> Any:
        """A task that raises counts as lost too. If the fault is the task's own, it shows again on this machine."""
        if self._local and not isinstance(worker, str):
            return self._local.result(worker, future, overdue)
        fetching = _in_background(lambda: future.result())
        while not wait([fetching], 0.2).done and worker in self.remote_workers() and not overdue():
            pass
        if fetching.done() and not (error := fetching.exception()):
            return fetching.result()
        self._error = f" ({str(error)[:200]})" if fetching.done() else ""
        self._losses, self._able = self._losses + 1, [other for other in self._able if other != worker]
        _in_background(lambda: future.cancel())
        raise WorkerLost

    def close(self, token: str) -> None:
        if self._local:
            self._local.close(token)
        if self.client is not None:
            if self._able:
                _within(tuning.CLUSTER_REPLY_SECONDS, lambda: self.client.run(release, token, on_error="ignore"))
            if self._owned:
                _within(tuning.CLUSTER_REPLY_SECONDS, self.client.close)


class _Task:
    """Keeps Dask from searching the arguments for tasks of its own."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def _run(task: _Task) -> Any:
    return task.function(*task.arguments)


def _in_background(call: Callable[[], Any]) -> Future[Any]:
    """A call in a thread that cannot keep the process alive. Dask waits for ever on a process that is frozen."""
    future: Future[Any] = Future()

    def attempt() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(RuntimeError(f"{type(error).__name__}: {error}"))

    threading.Thread(target=attempt, daemon=True).start()
    return future


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """A call's result, or None if it fails or takes longer."""
    with suppress(RuntimeError, TimeoutError):
        return _in_background(call).result(seconds)
    return None


def is_usable(scheduler: Any) -> bool:
    """Whether a cluster answers at once, and has a worker."""
    cluster = Cluster(scheduler, lambda: Local(1, False), optional=True)
    try:
        return bool(cluster.remote_workers())
    finally:
        cluster.close("-")
