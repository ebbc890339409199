"""Workers on a Dask cluster. Whatever the cluster cannot do is done on this machine, so that no run is lost to it."""

from __future__ import annotations

import asyncio
import logging
import math
import operator
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from decomposition.problem.two_stage import ProblemError
from decomposition.workers.worker import Worker, WorkerLost, release

_log = logging.getLogger(__name__)
# Seconds to wait for a scheduler's reply, for a worker's heartbeat, and for the first worker of a new cluster.
REPLY_SECONDS = 5
SILENT_WORKER_SECONDS = 20
FIRST_WORKER_SECONDS = 60
# A cluster is given up after this many more losses than it had workers. Each loss costs a pass.
WORKER_LOSSES = 5


class Cluster:
    """The workers of a Dask client that are running and have been heard from lately."""

    def __init__(self, client: Any, is_owned: bool) -> None:
        self.client = client
        self._is_owned = is_owned
        self._addresses: list[str] = []
        self._has_registered = False
        self._heard: dict[str, tuple[float, float]] = {}
        self._next_poll = -math.inf
        self._losses = 0
        self._most_losses = WORKER_LOSSES
        self._last_error = ""
        self._has_warned = False

    @classmethod
    def connect(cls, scheduler: Any, optional: bool) -> Cluster | None:
        """Connect to a client or an address, and wait for a worker. An `optional` cluster must have one at once."""
        try:
            is_address = isinstance(scheduler, str)
            seconds = REPLY_SECONDS if optional else 3 * REPLY_SECONDS
            cluster = cls(_client_at(scheduler, seconds) if is_address else scheduler, is_address)
            cluster._await_first_worker(optional)
        except ProblemError:
            if not optional:
                raise
            _log.warning("The Dask cluster does not answer or has no worker, so this machine did the work.")
            return None
        return cluster

    def _await_first_worker(self, optional: bool) -> None:
        deadline = time.monotonic() + FIRST_WORKER_SECONDS
        while not (self.addresses() or (self._has_registered and not optional)):
            if optional or time.monotonic() > deadline:
                self.close()
                raise ProblemError(f"The Dask cluster has had no worker for {FIRST_WORKER_SECONDS} seconds.")
            time.sleep(0.2)
        self._most_losses += len(self._addresses)

    def addresses(self) -> list[str]:
        """Those of the usable workers, as of the last second."""
        if time.monotonic() > self._next_poll:
            state = _within(REPLY_SECONDS, lambda: self.client.sync(self.client.scheduler.identity, n_workers=-1))
            workers = state["workers"] if state else {}
            self._has_registered = bool(workers)
            self._addresses = sorted(
                address
                for address, worker in workers.items()
                if worker["status"] == "running" and self._is_heard(address, worker["last_seen"])
            )
            # A scheduler that does not answer is asked less often, as each request then takes its full time.
            self._next_poll = time.monotonic() + (1 if state else 10 * REPLY_SECONDS)
        return self._addresses

    def _is_heard(self, address: str, last_seen: float) -> bool:
        """Whether a worker's heartbeat has changed lately by this machine's clock, since the scheduler's may differ."""
        if address not in self._heard or self._heard[address][0] != last_seen:
            self._heard[address] = last_seen, time.monotonic()
        return time.monotonic() - self._heard[address][1] < SILENT_WORKER_SECONDS

    def workers(self) -> list[Worker]:
        """The usable workers. There are none once the cluster has lost too many, and the first lack is logged."""
        if self._losses >= self._most_losses:
            cause = f"lost workers {self._losses} times{self._last_error}"
        elif addresses := self.addresses():
            return [_DaskWorker(self, address) for address in addresses]
        else:
            cause = "had no worker that could be used"
        if not self._has_warned:
            self._has_warned = True
            _log.warning("The Dask cluster %s, so work moved to this machine.", cause)
        return []

    def note_loss(self, address: str, error: BaseException | None) -> None:
        """Count a worker as lost until the scheduler is next asked."""
        self._losses += 1
        self._last_error = f" ({str(error)[:200]})" if error else ""
        self._addresses = [other for other in self._addresses if other != address]

    def release(self, token: str) -> None:
        """Drop the subproblems that the workers hold under a token."""
        if self._addresses:
            _within(REPLY_SECONDS, lambda: self.client.run(release, token, on_error="ignore"))

    def close(self) -> None:
        if self._is_owned:
            _within(REPLY_SECONDS, self.client.close)


@dataclass(frozen=True)
class _DaskWorker:
    cluster: Cluster
    name: str

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with suppress(Exception):  # A closed client refuses in several ways, and `result` then reports the loss.
            task = partial(function, *arguments)  # Keeps Dask from searching the arguments for tasks of its own.
            return self.cluster.client.submit(operator.call, task, workers=[self.name], pure=False)
        return None

    def result(self, future: Any, overdue: Callable[[], bool]) -> Any:
        """A task that raises counts as lost too. If the fault is the task's own, it shows again on this machine."""
        fetching = _in_background(lambda: future.result())
        while not fetching.done() and self.name in self.cluster.addresses() and not overdue():
            wait([fetching], 0.2)
        if fetching.done() and not fetching.exception():
            return fetching.result()
        self.cluster.note_loss(self.name, fetching.exception() if fetching.done() else None)
        _in_background(lambda: future.cancel())
        raise WorkerLost


def _client_at(address: str, seconds: float) -> Any:
    try:
        import distributed
    except ImportError:
        raise ProblemError("A scheduler needs Dask. Install mohub with its extra 'dask'.") from None
    # When the scheduler is lost, Dask would print tracebacks: for a message that is on its way, and for the attempt to
    # reconnect that closing the client cancels.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    logging.getLogger("distributed.client").addFilter(_is_no_cancellation)
    try:
        return distributed.Client(address, timeout=seconds, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"The Dask scheduler at {address} cannot be reached: {error}") from None


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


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
