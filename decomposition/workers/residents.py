"""Subproblems that are sent to a worker once, and stay there with their LP bases."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import Any

from decomposition.clock import Clock, OutOfTime
from decomposition.problem.two_stage import TwoStageProblem, entry_count
from decomposition.workers.worker import Overdue, Worker, WorkerLost, serve
from decomposition.workers.workers import Workers

# From this size on, local workers are processes, not threads. Starting one takes about as long as a pass of this size.
PROCESS_ENTRIES = 1_500_000


class Residents:
    """Calls `function(subproblem, *arguments)` for every part of a problem, on the worker that holds it.

    Each subproblem is made there as `make(part)`, and has an LP solver of its own, so the results do not depend on the
    number of workers. Subproblems move when a worker is lost, and when one joins. Work that `is_compiled` needs no
    processes, since it does not hold the interpreter's lock.
    """

    def __init__(
        self,
        make: Callable[[TwoStageProblem], Any],
        parts: Sequence[TwoStageProblem],
        workers: Workers,
        is_compiled: bool = False,
    ) -> None:
        self._make = make
        self._parts = parts
        self._workers = workers
        self._token = uuid.uuid4().hex
        self._in_processes = not is_compiled and sum(map(entry_count, parts)) >= PROCESS_ENTRIES
        self._members: list[Worker] = []
        self._homes: dict[int, Worker] = {}
        workers.start(len(parts), self._in_processes)

    def call(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Call a function with the same arguments on every subproblem."""
        return self.call_each(function, [arguments] * len(self._parts))

    def call_each(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...] | None]) -> list[Any]:
        """Call a function with each subproblem's own arguments. One whose arguments are None answers None.

        Raises:
            OutOfTime: If a clock among the arguments has ended, and a worker still does not answer.
        """
        waiting = {number: own for number, own in enumerate(arguments) if own is not None}
        clocks = (each for own in waiting.values() for each in own if isinstance(each, Clock))
        overdue = Overdue(next(clocks, Clock()))
        results: dict[int, Any] = {}
        while waiting:
            for worker, future in self._submit(function, waiting):
                results |= self._collect(worker, future, overdue)
            waiting = {number: own for number, own in waiting.items() if number not in results}
            if waiting and overdue():
                raise OutOfTime
        return [results.get(number) for number in range(len(self._parts))]

    def close(self) -> None:
        """Free the workers' memory."""
        self._workers.release(self._token)
        self._homes.clear()

    def _submit(self, function: Callable[..., Any], waiting: dict[int, tuple[Any, ...]]) -> list[tuple[Worker, Any]]:
        """Send each worker its calls, with the parts that are new to it."""
        moved = self._assign()
        futures = []
        for worker in self._members:
            own = [number for number, home in self._homes.items() if home == worker]
            calls = {number: waiting[number] for number in own if number in waiting}
            shipped = {number: self._parts[number] for number in own if number in moved}
            if calls or shipped:
                token = f"{self._token}-{worker.name}"
                futures.append((worker, worker.submit(serve, token, self._make, shipped, own, function, calls)))
        return futures

    def _collect(self, worker: Worker, future: Any, overdue: Overdue) -> dict[int, Any]:
        """A worker's results. If it is lost there are none, and its subproblems need a new home."""
        try:
            results = worker.result(future, overdue)
        except WorkerLost:
            results = None
        if results is None:
            self._homes = {number: home for number, home in self._homes.items() if home != worker}
        return results or {}

    def _assign(self) -> set[int]:
        """Give each part without a home to the worker with the fewest scenarios, largest first. Returns those moved.

        If a worker has joined, the others first give up what they hold beyond an even share.
        """
        members = self._workers.members(len(self._parts), self._in_processes)
        sizes = [part.scenario_count for part in self._parts]
        has_joined = bool(set(members) - set(self._members))
        share = sum(sizes) / len(members) if has_joined else sum(sizes)
        loads = dict.fromkeys(members, 0)
        homes = {}
        for number, home in self._homes.items():
            if home in loads and (not loads[home] or loads[home] + sizes[number] <= share):
                homes[number] = home
                loads[home] += sizes[number]
        homeless = set(range(len(sizes))) - homes.keys()
        for number in sorted(homeless, key=lambda number: (-sizes[number], number)):
            homes[number] = min(members, key=loads.__getitem__)
            loads[homes[number]] += sizes[number]
        moved = {number for number, home in homes.items() if self._homes.get(number) != home}
        self._members = members
        self._homes = homes
        return moved
