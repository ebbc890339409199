"""Independent solves on threads, beside which HiGHS releases the interpreter."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Result = TypeVar("_Result")


def side_by_side(work: Callable[[int], _Result], numbers: Iterable[int], workers: int | None) -> list[_Result]:
    with ThreadPoolExecutor(workers or os.cpu_count()) as pool:
        try:
            return list(pool.map(work, numbers))
        finally:
            pool.shutdown(cancel_futures=True)
