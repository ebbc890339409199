"""Where groups of scenarios are solved: here, in threads, in local processes or on a Dask cluster.

A group is sent to its worker once and stays there with its bases. Each group has a solver of its own, so the
answers do not depend on the number of workers.
"""

from __future__ import annotations

import os
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from decomposition import tuning
from decomposition.clock import Clock, OutOfTime
from decomposition.parallel.cluster import Cluster
from decomposition.parallel.local import Local, available_cores
from decomposition.parallel.worker import WorkerLost, serve
from decomposition.problem.two_stage import TwoStageProblem, entry_count


def worker_count(workers: int | None, scheduler: Any) -> int:
    """How many workers were asked for, or are in the cluster now."""
    if scheduler is None:
        return workers or 1
    cluster = Cluster(scheduler, lambda: Local(1, False))
    try:
        return len(cluster.remote_workers())
    finally:
        cluster.close("-")


class Executor:
    """Calls `function(group, *arguments)` for every group, on the worker that holds it.

    Each group is made there as `kind(part)`. Groups move when a worker is lost, and when one joins.
    """

    def __init__(
        self, kind: Callable[..., Any], parts: Sequence[TwoStageProblem], workers: int | None, scheduler: Any = None
    ) -> None:
        self._kind, self._parts, self._token = kind, parts, f"{os.getpid()}-{uuid.uuid4().hex}"
        entries = sum(entry_count(part) for part in parts)

        def local() -> Local:
            return Local(min(workers or available_cores(), len(parts)), entries >= tuning.PROCESS_ENTRIES)

        self._backend = local() if scheduler is None else Cluster(scheduler, local)
        self._home: dict[int, Any] = {}
        self._workers: list[Any] = []

    def call(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.call_each(function, [arguments] * len(self._parts))

    def call_each(self, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        """A group whose arguments are None is left out, and answers None.

        If a clock among the arguments has ended and a worker still does not answer, it raises `OutOfTime`.
        """
        results: dict[int, Any] = {number: None for number, own in enumerate(arguments) if own is None}
        clocks = (each for own in arguments for each in own or () if isinstance(each, Clock))
        overdue = _Overdue(next(clocks, Clock()))
        while len(results) < len(self._parts):
            new, futures = self._settle(), []
            for worker in self._workers:
                own = [number for number, home in self._home.items() if home == worker]
                calls = [(number, arguments[number]) for number in own if number not in results]
                shipped = {number: self._parts[number] for number in own if number in new}
                if calls or shipped:
                    task = f"{self._token}-{worker}", self._kind, shipped, function, calls, own
                    futures.append((worker, calls, self._backend.submit(worker, serve, *task)))
            for worker, calls, future in futures:
                try:
                    if (answers := self._backend.result(worker, future, overdue)) is None:
                        raise WorkerLost
                    results.update(zip((number for number, _ in calls), answers))
                except WorkerLost:
                    self._home = {number: home for number, home in self._home.items() if home != worker}
            if len(results) < len(self._parts) and overdue():
                raise OutOfTime
        return [results[number] for number in range(len(self._parts))]

    def _settle(self) -> set[int]:
        """Give each group that has no worker to the one with the fewest scenarios, largest group first.

        If a worker has joined, the others first give up what they hold beyond an even share.
        """
        workers, sizes = self._backend.workers(), [part.scenario_count for part in self._parts]
        share = sum(sizes) / len(workers) if set(workers) - set(self._workers) else sum(sizes)
        before, self._home, self._workers, load = self._home, {}, workers, dict.fromkeys(workers, 0)
        for number, home in before.items():
            if home in load and (not load[home] or load[home] + sizes[number] <= share):
                self._home[number] = home
                load[home] += sizes[number]
        for number in sorted(set(range(len(sizes))) - self._home.keys(), key=lambda number: (-sizes[number], number)):
            self._home[number] = min(workers, key=lambda worker: load[worker])
            load[self._home[number]] += sizes[number]
        return {number for number, home in self._home.items() if number not in before or before[number] != home}

    def close(self) -> None:
        self._backend.close(self._token)
        self._home.clear()


class _Overdue:
    """Says whether a clock ended so long ago that a worker which has not answered should be left behind."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._noticed = clock, float("inf")

    def __call__(self) -> bool:
        if self._clock.expired:
            self._noticed = min(self._noticed, time.monotonic())
        return time.monotonic() - self._noticed > tuning.GRACE_SECONDS
