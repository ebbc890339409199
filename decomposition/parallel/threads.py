"""Independent solves on threads, beside which HiGHS releases the interpreter."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from decomposition.parallel.local import available_cores

_Result = TypeVar("_Result")
# Calls a function with each number below a count, perhaps side by side.
Spread = Callable[[Callable[[int], None], int], None]


def side_by_side(work: Callable[[int], _Result], numbers: Iterable[int], workers: int | None) -> list[_Result]:
    with ThreadPoolExecutor(workers or os.cpu_count()) as pool:
        try:
            return list(pool.map(work, numbers))
        finally:
            pool.shutdown(cancel_futures=True)


class _SerialBlas:
    """BLAS on one thread, from when the first of our threads enters until the last one leaves."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._inside:
                self._limits = threadpool_limits(1, "blas")
            self._inside += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


_SERIAL_BLAS = _SerialBlas()


@contextmanager
def spreading(workers: int | None) -> Iterator[Spread]:
    """Threads for many short rounds of linear algebra. BLAS's own would only get in their way."""
    lanes = workers or available_cores()
    with _SERIAL_BLAS, ThreadPoolExecutor(lanes) as pool:

        def spread(work: Callable[[int], None], count: int) -> None:
            numbers = iter(range(count))

            def drain() -> None:
                for number in numbers:
                    work(number)

            helpers = [pool.submit(drain) for _ in range(min(lanes, count) - 1)]
            drain()
            for helper in helpers:
                helper.result()

        yield spread
